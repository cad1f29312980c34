//! The `[syslog]` table of the configuration.

use std::{fmt, path::PathBuf, str::FromStr};

use http::uri::Authority;
use serde::{Deserialize, Serialize};

/// The `[syslog]` table of the configuration.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    pub(crate) server: Option<Server>,
    pub(crate) facility: Facility,
    /// Without it, line feeds over TCP and octet counting over TLS.
    pub(crate) framing: Option<Framing>,
    /// A PEM file with the authorities to trust in place of the system's.
    pub ca: Option<PathBuf>,
    /// A PEM file with the gateway's certificate, for a collector that asks for one.
    pub certificate: Option<PathBuf>,
    /// That certificate's key, unless it is in the same file.
    pub key: Option<PathBuf>,
}

/// The facilities that suit an audit trail, with their numbers from RFC 5424.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Facility {
    User = 1,
    Daemon = 3,
    Auth = 4,
    Authpriv = 10,
    Audit = 13,
    #[default]
    Local0 = 16,
    Local1,
    Local2,
    Local3,
    Local4,
    Local5,
    Local6,
    Local7,
}

/// How a stream tells one message from the next (RFC 6587).
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Framing {
    LineFeed,
    OctetCounting,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Protocol {
    Udp,
    Tcp,
    Tls,
}

/// Where a collector listens, such as `tls://logs.example.com:6514`.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Server {
    pub(crate) protocol: Protocol,
    /// An IPv6 address is in brackets.
    pub(crate) host: String,
    pub(crate) port: u16,
}

impl FromStr for Server {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        const EXPECTED: &str = "write the collector as \"udp://host:514\", \"tcp://host:514\" or \"tls://host:6514\"";
        let text = text.trim().to_lowercase();
        let (protocol, usual_port, address) = match text.split_once("://") {
            Some(("udp", address)) => (Protocol::Udp, 514, address),
            Some(("tcp", address)) => (Protocol::Tcp, 514, address),
            Some(("tls", address)) => (Protocol::Tls, 6514, address),
            _ => return Err(EXPECTED),
        };
        let address = address.trim_end_matches('/');
        let authority: Authority = address.parse().map_err(|_| EXPECTED)?;
        let host = authority.host();
        let port = match address.strip_prefix(host) {
            Some("") => Some(usual_port),
            Some(rest) => rest.strip_prefix(':').and_then(|port| port.parse().ok()),
            None => None,
        };
        match port {
            Some(port @ 1..) if !host.is_empty() => Ok(Self { protocol, host: host.into(), port }),
            _ => Err(EXPECTED),
        }
    }
}

impl TryFrom<String> for Server {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        text.parse()
    }
}

impl fmt::Display for Server {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let scheme = match self.protocol {
            Protocol::Udp => "udp",
            Protocol::Tcp => "tcp",
            Protocol::Tls => "tls",
        };
        write!(f, "{scheme}://{}:{}", self.host, self.port)
    }
}

impl From<Server> for String {
    fn from(server: Server) -> Self {
        server.to_string()
    }
}

#[cfg(test)]
mod tests {
    use proptest::{prelude::*, test_runner::RngSeed};

    use super::*;

    #[test]
    fn a_server_needs_its_protocol_but_no_port() {
        let shown = |text: &str| text.parse::<Server>().map(String::from).ok();
        assert_eq!(shown(" UDP://Logs ").unwrap(), "udp://logs:514");
        assert_eq!(shown("tls://[fd00::7]/").unwrap(), "tls://[fd00::7]:6514");
        assert_eq!(shown("tcp://192.0.2.1:601").unwrap(), "tcp://192.0.2.1:601");
        for wrong in ["logs:514", "http://logs", "udp://", "udp://:514", "tcp://a:0", "tcp://a:65536", "tls://me@a"] {
            assert_eq!(shown(wrong), None, "{wrong}");
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(514), failure_persistence: None, ..Default::default() })]

        #[test]
        fn a_server_is_read_back_as_it_is_printed(text in "(udp|tcp|TLS)://[a1.:@/\\[\\] ü]{0,8}") {
            if let Ok(server) = text.parse::<Server>() {
                prop_assert_eq!(server.to_string().parse(), Ok(server));
            }
        }
    }
}
