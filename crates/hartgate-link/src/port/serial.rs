//! A serial device. All that is specific to Linux's terminals is here.

use std::{
    fs::{File, OpenOptions, TryLockError},
    io::{self, ErrorKind},
    os::{fd::OwnedFd, unix::fs::OpenOptionsExt},
    path::{Path, PathBuf},
};

use async_trait::async_trait;
use hartgate_proto::Character;
use nix::{
    fcntl::OFlag,
    sys::termios::{self, ControlFlags, FlushArg, InputFlags, SetArg},
};
use rs485::Rs485;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio_serial::{ClearBuffer, SerialPort as _, SerialStream};

use super::{Keying, LineSettings, Port, Rts, holder, latency_timer, marks::Marks};

const PORT_BUSY_MESSAGE: &str = "another program has it open (stop that program; ModemManager is a common one)";

struct SerialPort {
    /// `None` only while it is being dropped.
    stream: Option<SerialStream>,
    marks: Marks,
    keying: Keying,
    has_control_lines: bool,
}

pub(super) async fn open(path: PathBuf, settings: LineSettings) -> Result<Box<dyn Port>, String> {
    // Opening a USB adapter takes many round trips to it.
    let port = tokio::task::spawn_blocking(move || open_blocking(&path, settings)).await;
    Ok(Box::new(port.map_err(|error| error.to_string())??))
}

fn open_blocking(path: &Path, settings: LineSettings) -> Result<SerialPort, String> {
    if holder::is_held(path) {
        return Err(PORT_BUSY_MESSAGE.into());
    }
    // A second descriptor gives the exact cause of a failure, and reaches the flags that the crate does not.
    let flags = (OFlag::O_NOCTTY | OFlag::O_NONBLOCK).bits();
    let terminal =
        OpenOptions::new().read(true).write(true).custom_flags(flags).open(path).map_err(describe_open_error)?;
    if termios::tcgetattr(&terminal).is_err() {
        return Err("it is not a serial port (look in /dev/serial/by-id/)".into());
    }
    restore_rts(&terminal, settings);
    // The holder may be one that /proc does not show. The crate would clear its exclusive flag on being refused.
    if let Err(TryLockError::WouldBlock) = terminal.try_lock() {
        return Err(PORT_BUSY_MESSAGE.into());
    }
    terminal.unlock().ok();
    let builder = tokio_serial::new(path.to_string_lossy(), settings.baud.0).parity(settings.parity);
    let opened = SerialStream::open(&builder);
    restore_rts(&terminal, settings);
    let mut stream = opened.map_err(|error| match error.kind() {
        tokio_serial::ErrorKind::NoDevice => PORT_BUSY_MESSAGE.into(),
        _ => error.to_string(),
    })?;
    let has_control_lines = stream.write_request_to_send(settings.rts == Rts::High).is_ok();
    if has_control_lines {
        // Many modems draw their power from DTR.
        stream.write_data_terminal_ready(true).ok();
    } else {
        // A pseudo-terminal would stay exclusive after a crash. The file lock still keeps a second gateway out.
        stream.set_exclusive(false).ok();
    }
    latency_timer::lower(path);
    let keying = match settings.rts {
        Rts::Auto if has_control_lines && enable_kernel_rs485(&stream, settings).is_ok() => Keying::Kernel,
        Rts::Auto if has_control_lines => Keying::Gateway,
        Rts::Keyed => Keying::Gateway,
        _ => Keying::Nobody,
    };
    mark_parity_errors(&terminal).map_err(|error| format!("its parity check cannot be set: {error}"))?;
    Ok(SerialPort { stream: Some(stream), marks: Marks::default(), keying, has_control_lines })
}

/// Linux raises RTS at every open, which switches a keyed modem's carrier on and jams the loop.
fn restore_rts(terminal: &File, settings: LineSettings) {
    if let Ok(terminal) = terminal.try_clone() {
        // It fails on a port without control lines.
        serial2::SerialPort::from(OwnedFd::from(terminal)).set_rts(settings.rts == Rts::High).ok();
    }
}

fn describe_open_error(error: io::Error) -> String {
    match error.kind() {
        ErrorKind::NotFound => "there is no such device (plug the adapter in, and look in /dev/serial/by-id/)".into(),
        ErrorKind::PermissionDenied => "permission denied (add this user to the dialout group)".into(),
        ErrorKind::ResourceBusy => PORT_BUSY_MESSAGE.into(),
        _ => error.to_string(),
    }
}

fn enable_kernel_rs485(stream: &SerialStream, settings: LineSettings) -> io::Result<()> {
    stream.update_rs485_conf(|mode| {
        mode.set_enabled(true)
            .set_rts_on_send(true)
            .set_rts_after_send(false)
            .delay_rts_before_send_ms(settings.lead.as_millis() as u32)
            .delay_rts_after_send_ms(settings.tail.as_millis() as u32);
    })
}

/// Without `PARMRK` a character with a parity error arrives as a zero, and HART's error detection needs to see it.
fn mark_parity_errors(terminal: &File) -> nix::Result<()> {
    let mut modes = termios::tcgetattr(terminal)?;
    modes.input_flags.insert(InputFlags::INPCK | InputFlags::PARMRK);
    modes.input_flags.remove(InputFlags::IGNPAR | InputFlags::ISTRIP);
    // The kernel then lowers RTS even if the gateway is killed in the middle of a frame.
    modes.control_flags.insert(ControlFlags::HUPCL);
    termios::tcsetattr(terminal, SetArg::TCSANOW, &modes)?;
    // Bytes from before the open may be waiting.
    termios::tcflush(terminal, FlushArg::TCIOFLUSH)
}

impl SerialPort {
    fn stream(&mut self) -> io::Result<&mut SerialStream> {
        self.stream.as_mut().ok_or(ErrorKind::NotConnected.into())
    }
}

#[async_trait]
impl Port for SerialPort {
    async fn read(&mut self, into: &mut Vec<Character>) -> io::Result<()> {
        let mut bytes = [0; 512];
        let count = self.stream()?.read(&mut bytes).await?;
        into.extend(bytes[..count].iter().filter_map(|byte| self.marks.push(*byte)));
        if count == 0 { Err(io::Error::other("it was unplugged")) } else { Ok(()) }
    }

    // Never `flush`: that is a blocking `tcdrain`, which would hold up every channel for the length of the frame.
    async fn write(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.stream()?.write_all(bytes).await
    }

    fn keying(&self) -> Keying {
        self.keying
    }

    fn carrier_detected(&mut self) -> bool {
        self.has_control_lines && self.stream().is_ok_and(|stream| stream.read_carrier_detect().unwrap_or(false))
    }

    fn set_rts(&mut self, high: bool) -> io::Result<()> {
        if self.has_control_lines { Ok(self.stream()?.write_request_to_send(high)?) } else { Ok(()) }
    }
}

impl Drop for SerialPort {
    fn drop(&mut self) {
        // Closing waits for what is still unsent, and for the adapter.
        if let Some(stream) = self.stream.take() {
            std::thread::Builder::new().spawn(move || stream.clear(ClearBuffer::Output)).ok();
        }
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use hartgate_sim::Pty;

    use super::*;
    use crate::port::{Baud, Parity};

    const SETTINGS: LineSettings = LineSettings {
        baud: Baud(1200),
        parity: Parity::Odd,
        rts: Rts::Auto,
        lead: Duration::ZERO,
        tail: Duration::ZERO,
    };

    async fn open_error(path: &Path) -> String {
        open(path.into(), SETTINGS).await.err().unwrap()
    }

    #[tokio::test]
    async fn a_port_without_control_lines_works_and_passes_every_byte() {
        let mut pty = Pty::open().unwrap();
        let mut port = open(pty.path().into(), SETTINGS).await.unwrap();
        assert_eq!(port.keying(), Keying::Nobody);
        let sent: Vec<u8> = (0..=255).chain([0xFF, 0xFF, 0x00, 0x01]).collect();
        pty.write_all(&sent).await.unwrap();
        let mut heard = Vec::new();
        while heard.len() < sent.len() {
            port.read(&mut heard).await.unwrap();
        }
        assert_eq!(heard, sent.into_iter().map(Character::from).collect::<Vec<_>>());
    }

    #[tokio::test]
    async fn each_open_error_names_a_remedy() {
        assert!(open_error(Path::new("/dev/no-such-port")).await.contains("plug the adapter in"));
        assert!(open_error(Path::new("/dev/null")).await.contains("not a serial port"));
        assert!(describe_open_error(ErrorKind::PermissionDenied.into()).contains("dialout"));
        let pty = Pty::open().unwrap();
        let _first = open(pty.path().into(), SETTINGS).await.unwrap();
        assert_eq!(open_error(pty.path()).await, PORT_BUSY_MESSAGE);
    }

    #[tokio::test]
    async fn an_unplugged_port_fails_instead_of_reading_nothing_for_ever() {
        let pty = Pty::open().unwrap();
        let mut port = open(pty.path().into(), SETTINGS).await.unwrap();
        drop(pty);
        assert!(port.read(&mut Vec::new()).await.is_err());
    }
}
