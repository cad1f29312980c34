//! The latency timer of an FTDI adapter. At its usual 16 ms, it holds characters back for most of a master's turn.

use std::{
    fs, io,
    path::{Path, PathBuf},
};

/// The least that the driver takes, in milliseconds.
const MIN_LATENCY: u8 = 1;

/// Lowers a port's timer if it has one, and warns if that is not allowed.
pub(super) fn lower(port: &Path) {
    let Some(timer) = timer_of(port) else { return };
    if let Err(error) = lower_at(&timer) {
        tracing::warn!(
            "the latency timer of {} cannot be set to {MIN_LATENCY} ms, so replies may be late: {error} \
             (install the udev rule 70-hartgate.rules, and plug the adapter in again)",
            port.display()
        );
    }
}

fn timer_of(port: &Path) -> Option<PathBuf> {
    let device = fs::canonicalize(port).ok()?;
    Some(Path::new("/sys/class/tty").join(device.file_name()?).join("device/latency_timer"))
}

fn lower_at(timer: &Path) -> io::Result<()> {
    let present = fs::read_to_string(timer).ok().and_then(|text| text.trim().parse::<u8>().ok());
    if present.is_none_or(|milliseconds| milliseconds <= MIN_LATENCY) {
        return Ok(());
    }
    fs::write(timer, MIN_LATENCY.to_string())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_high_timer_is_lowered_and_a_port_without_one_gets_none() {
        let folder = tempfile::tempdir().unwrap();
        let timer = folder.path().join("latency_timer");
        lower_at(&timer).unwrap();
        assert!(!timer.exists());
        fs::write(&timer, "16\n").unwrap();
        lower_at(&timer).unwrap();
        assert_eq!(fs::read_to_string(&timer).unwrap(), "1");
    }
}
