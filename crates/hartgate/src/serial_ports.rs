//! The serial ports of this machine.

use std::{
    collections::HashSet,
    fs,
    path::{Path, PathBuf},
};

/// Each serial port once, under the name that is most likely to stay.
pub(crate) fn serial_ports(root: &Path) -> Vec<PathBuf> {
    let list = |folder: &str| {
        let entries = fs::read_dir(root.join(folder)).into_iter().flatten().flatten();
        let mut paths: Vec<_> = entries.map(|entry| entry.path()).collect();
        paths.sort();
        paths
    };
    // A terminal without a device is virtual, and type 0 is a UART that the kernel expected and did not find.
    let is_real = |port: &PathBuf| {
        port.join("device").exists() && !fs::read_to_string(port.join("type")).is_ok_and(|kind| kind.trim() == "0")
    };
    let plain = list("sys/class/tty").into_iter().filter(is_real);
    let plain = plain.filter_map(|port| Some(root.join("dev").join(port.file_name()?)));
    let mut seen = HashSet::new();
    let all = list("dev/serial/by-id").into_iter().chain(list("dev/serial/by-path")).chain(plain);
    all.filter(|name| name.canonicalize().is_ok_and(|device| seen.insert(device))).collect()
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::symlink;

    use super::*;

    #[test]
    fn each_real_port_is_listed_once_under_its_most_stable_name() {
        let root = tempfile::tempdir().unwrap();
        let at = |path: &str| root.path().join(path);
        for folder in ["dev/serial/by-id", "dev/serial/by-path"].iter() {
            fs::create_dir_all(at(folder)).unwrap();
        }
        for (name, below) in
            [("ttyUSB0", "device"), ("ttyUSB1", "device"), ("ttyS0", "device"), ("ttyS1", "device"), ("tty1", "")]
        {
            fs::create_dir_all(at("sys/class/tty").join(name).join(below)).unwrap();
            fs::write(at("dev").join(name), "").unwrap();
        }
        fs::write(at("sys/class/tty/ttyS0/type"), "4\n").unwrap();
        fs::write(at("sys/class/tty/ttyS1/type"), "0\n").unwrap();
        for (name, port) in [("by-id/modem", "0"), ("by-path/usb-1", "0"), ("by-path/usb-2", "1"), ("by-id/gone", "7")]
        {
            symlink(format!("../../ttyUSB{port}"), at("dev/serial").join(name)).unwrap();
        }
        assert_eq!(
            serial_ports(root.path()),
            ["dev/serial/by-id/modem", "dev/serial/by-path/usb-2", "dev/ttyS0"].map(at)
        );
    }
}
