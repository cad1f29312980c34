//! Ports: a serial device, or a serial server on the network.

mod holder;
mod latency_timer;
mod marks;
mod rfc2217;
mod serial;
mod stream;
pub(crate) mod telnet;

use std::{fmt, io, path::PathBuf, str::FromStr, time::Duration};

use async_trait::async_trait;
use hartgate_proto::Character;
use serde::{Deserialize, Serialize};
pub(crate) use tokio_serial::Parity;

pub(crate) use self::stream::InMemoryPort;
#[cfg(test)]
pub(crate) use self::stream::StreamPort;

/// Where a channel's wire is: a device path, `tcp://host:port` or `rfc2217://host:port`.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Endpoint {
    /// A serial device.
    Serial(PathBuf),
    /// The `host:port` of a serial server in raw TCP mode.
    Tcp(String),
    /// The `host:port` of a serial server in Telnet mode, with the port control of RFC 2217.
    Rfc2217(String),
}

impl FromStr for Endpoint {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let text = text.trim();
        let has_port = |address: &str| {
            address.rsplit_once(':').is_some_and(|(host, port)| !host.is_empty() && port.parse::<u16>().is_ok())
        };
        match text.split_once("://").map(|(scheme, address)| (scheme, address.trim_end_matches('/'))) {
            Some((scheme, address)) if scheme.eq_ignore_ascii_case("tcp") && has_port(address) => {
                Ok(Self::Tcp(address.into()))
            }
            Some((scheme, address)) if scheme.eq_ignore_ascii_case("rfc2217") && has_port(address) => {
                Ok(Self::Rfc2217(address.into()))
            }
            None if !text.is_empty() => Ok(Self::Serial(text.into())),
            _ => Err(format!(
                "{text:?} is not a port (use a path such as \"/dev/ttyUSB0\", \"tcp://host:4001\" or \
                 \"rfc2217://host:4001\")"
            )),
        }
    }
}

impl fmt::Display for Endpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Serial(path) => path.display().fmt(f),
            Self::Tcp(address) => write!(f, "tcp://{address}"),
            Self::Rfc2217(address) => write!(f, "rfc2217://{address}"),
        }
    }
}

hartgate_proto::serde_as_text!(Endpoint);

/// A line's speed in bits a second.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "u32")]
pub struct Baud(pub(crate) u32);

impl FromStr for Baud {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        text.parse::<u32>().map_err(|error| error.to_string())?.try_into()
    }
}

impl Baud {
    /// The speed as a number.
    pub fn get(self) -> u32 {
        self.0
    }
}

impl TryFrom<u32> for Baud {
    type Error = String;

    fn try_from(baud: u32) -> Result<Self, String> {
        if !(300..=1_000_000).contains(&baud) {
            return Err(format!("{baud} is not a usable baud rate (HART's is 1200, or 9600 with C8PSK)"));
        }
        Ok(Self(baud))
    }
}

/// How the RTS line is driven.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Rts {
    /// RTS is high during each frame. The kernel's RS-485 mode drives it if the port has one; otherwise as `Keyed`.
    #[default]
    Auto,
    /// The gateway raises RTS for each frame.
    Keyed,
    /// RTS stays low.
    Low,
    /// RTS stays high, for a modem that draws power from it. This jams the loop if RTS keys the modem.
    High,
}

/// How a serial line is set up.
#[derive(Debug, Clone, Copy)]
pub(crate) struct LineSettings {
    pub(crate) baud: Baud,
    pub(crate) parity: Parity,
    pub(crate) rts: Rts,
    /// The time from raising RTS to the first bit.
    pub(crate) lead: Duration,
    /// The time from the last bit to lowering RTS.
    pub(crate) tail: Duration,
}

/// Who raises RTS for each frame.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Keying {
    Nobody,
    Gateway,
    Kernel,
}

/// An open port. None of its methods holds up the runtime for longer than a system call.
#[async_trait]
pub(crate) trait Port: Send {
    /// Waits for characters, and appends them. It is safe to cancel. The end of the stream is an error.
    async fn read(&mut self, into: &mut Vec<Character>) -> io::Result<()>;

    /// Hands bytes to the port. It returns before they have left.
    async fn write(&mut self, bytes: &[u8]) -> io::Result<()>;

    fn keying(&self) -> Keying {
        Keying::Nobody
    }

    /// Whether the CD line is active. False where the port has none.
    fn carrier_detected(&mut self) -> bool {
        false
    }

    /// Only called where the gateway does the keying.
    fn set_rts(&mut self, _high: bool) -> io::Result<()> {
        Ok(())
    }
}

/// Something that a port can be opened on.
#[async_trait]
pub(crate) trait PortOpener: fmt::Display + Send + Sync {
    /// Opens the port. The error names the cause and the remedy.
    async fn open(&self, settings: LineSettings) -> Result<Box<dyn Port>, String>;
}

#[async_trait]
impl PortOpener for Endpoint {
    async fn open(&self, settings: LineSettings) -> Result<Box<dyn Port>, String> {
        let (verb, port) = match self {
            Self::Serial(path) => ("open", serial::open(path.clone(), settings).await),
            Self::Tcp(address) => ("connect to", stream::connect(address).await),
            Self::Rfc2217(address) => ("connect to", rfc2217::connect(address, settings).await),
        };
        port.map_err(|cause| format!("cannot {verb} {self}: {cause}"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_port_is_a_path_or_a_serial_server() {
        assert_eq!(" /dev/ttyUSB0".parse(), Ok(Endpoint::Serial("/dev/ttyUSB0".into())));
        assert_eq!("TCP://[::1]:4001/".parse(), Ok(Endpoint::Tcp("[::1]:4001".into())));
        assert_eq!("RFC2217://host:4001".parse(), Ok(Endpoint::Rfc2217("host:4001".into())));
        for wrong in ["", "rfc2217://host", "tcp://host", "tcp://:4001", "udp://host:4001", "tcp://host:70000"] {
            assert!(wrong.parse::<Endpoint>().is_err(), "{wrong}");
        }
    }
}
