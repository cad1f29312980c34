//! `hartgate init`: from the ports of this machine to a first configuration.

use std::{
    collections::HashSet,
    fs,
    io::{self, Write},
    os::unix::fs::PermissionsExt,
    path::{Path, PathBuf},
    sync::Arc,
};

use anyhow::{Context, bail};
use clap::Args;
use hartgate_core::device::Device;
use hartgate_link::{Baud, Endpoint, ModemSettings};
use hartgate_proto::{PollAddresses, printable};

use crate::{config::Config, print, scan, serial_ports::serial_ports, signals};

const TEMPLATE: &str = include_str!("init.toml");
/// Where the systemd unit expects its files.
const SERVICE_CONFIG: &str = "/etc/hartgate/hartgate.toml";
const SERVICE_DATA_DIR: &str = "/var/lib/hartgate";

#[derive(Args)]
pub(crate) struct Init {
    /// The file to write
    #[arg(long, default_value = "hartgate.toml", value_name = "FILE")]
    config: PathBuf,
    /// A port to search, without being asked; may be given several times
    #[arg(long, value_name = "PORT")]
    port: Vec<Endpoint>,
    /// Where to look; all 64 take about 45 s on each port
    #[arg(long, default_value = "0-63", value_name = "LIST")]
    poll_addresses: PollAddresses,
    /// The lines' speed
    #[arg(long, default_value = "1200")]
    baud: Baud,
    /// The data directory to name in the file, relative to it [default: that of the file it replaces, or data]
    #[arg(long, value_name = "FOLDER")]
    data_dir: Option<String>,
    /// Replace the file if it exists
    #[arg(long)]
    force: bool,
}

impl Init {
    pub(crate) async fn start(self) -> anyhow::Result<()> {
        let shown = self.config.display();
        if self.config.exists() && !self.force {
            bail!("{shown} exists (choose another with --config, or replace it with --force)");
        }
        let is_for_service = std::path::absolute(&self.config).is_ok_and(|path| path == Path::new(SERVICE_CONFIG));
        // A gateway whose file is replaced must not lose sight of its records.
        let data_dir = match (self.data_dir, Config::data_dir_as_written(&self.config)) {
            (Some(chosen), _) => chosen,
            (None, Ok(present)) => present.display().to_string(),
            (None, Err(_)) if is_for_service => SERVICE_DATA_DIR.into(),
            (None, Err(_)) => "data".into(),
        };
        let mut ports = if self.port.is_empty() { ask(&serial_ports(Path::new("/")))? } else { self.port };
        let mut seen = HashSet::new();
        ports.retain(|port| seen.insert(port.to_string()));

        let mut text = TEMPLATE.replacen("\"data\"", &quoted(&data_dir), 1);
        let mut interrupted = std::pin::pin!(signals::termination()?);
        for (number, port) in (1..).zip(ports) {
            eprintln!("Searching {port}");
            let settings =
                ModemSettings { poll_addresses: self.poll_addresses, baud: self.baud, ..ModemSettings::new(port) };
            let mut given_up = false;
            let interruption = async {
                interrupted.as_mut().await;
                given_up = true;
            };
            let (devices, fault, searched) = scan::search(settings.clone(), interruption).await?;
            if given_up {
                bail!("interrupted; {shown} was not written");
            }
            let mut found = findings(&devices, searched);
            found.extend(fault.map(|fault| fault.to_string()));
            for line in found.iter() {
                eprintln!("  {line}");
            }
            text += &channel(number, &settings, &found);
        }
        let is_new = !self.config.exists();
        fs::write(&self.config, text).with_context(|| format!("cannot write {shown}"))?;
        if is_for_service {
            if is_new {
                // Root's umask may keep the service's user out.
                fs::set_permissions(&self.config, fs::Permissions::from_mode(0o644))?;
            }
            let start = "sudo systemctl enable hartgate && sudo systemctl restart hartgate";
            return print(format!("Wrote {shown}. Start the gateway with: {start}"));
        }
        print(format!("Wrote {shown}. Start the gateway with: hartgate run --config {shown}"))
    }
}

/// A search sends on the port, so none is tried that the user has not picked.
fn ask(ports: &[PathBuf]) -> anyhow::Result<Vec<Endpoint>> {
    eprintln!("{}", if ports.is_empty() { "This machine has no serial port." } else { "Serial ports:" });
    for (number, port) in (1..).zip(ports) {
        eprintln!("{number:3}  {}", port.display());
    }
    loop {
        eprint!("Which have a HART modem? Give numbers, paths or tcp://host:port, or nothing for none: ");
        io::stderr().flush()?;
        let mut answer = String::new();
        io::stdin().read_line(&mut answer)?;
        match picked(&answer, ports) {
            Ok(picked) => return Ok(picked),
            Err(cause) => eprintln!("{cause}"),
        }
    }
}

fn picked(answer: &str, ports: &[PathBuf]) -> Result<Vec<Endpoint>, String> {
    let pick = |word: &str| match word.parse::<usize>().ok().and_then(|number| ports.get(number.checked_sub(1)?)) {
        Some(port) => Ok(Endpoint::Serial(port.clone())),
        None if word.contains('/') => word.parse(),
        None => Err(format!("{word:?} is neither a number from the list nor a path")),
    };
    answer.split([',', ' ', '\t', '\r', '\n']).filter(|word| !word.is_empty()).map(pick).collect()
}

/// Lines that are safe on a terminal and in a comment.
fn findings(devices: &[Arc<Device>], searched: anyhow::Result<()>) -> Vec<String> {
    let describe = |device: &Arc<Device>| {
        let place = device.poll_address.map(|address| format!(" at poll address {address}")).unwrap_or_default();
        format!("Found {} ({}, HART {}){place}.", device.label(), device.id, device.identity.revision())
    };
    let remark = match searched {
        Err(cause) => Some(format!("The search failed: {cause}")),
        Ok(()) => devices.is_empty().then(|| "No instrument answered. The gateway goes on looking.".into()),
    };
    devices.iter().map(describe).chain(remark).map(|line| printable(&line)).collect()
}

fn channel(number: usize, settings: &ModemSettings, found: &[String]) -> String {
    let found: String = found.iter().map(|line| format!("# {line}\n")).collect();
    let port = quoted(&settings.port.to_string());
    let addresses = settings.poll_addresses;
    let baud = settings.baud.get();
    format!(
        "\n{found}[[channel]]\nname = \"loop{number}\"\nkind = \"modem\"\nport = {port}\nbaud = {baud}\n\
         poll_addresses = \"{addresses}\"  # fewer addresses make the search shorter\n\
         master = \"auto\"  # takes the master role that the control system leaves free\n"
    )
}

fn quoted(text: &str) -> String {
    toml::Value::from(text).to_string()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_what_is_named_is_picked() {
        let ports = ["/dev/a", "/dev/b"].map(PathBuf::from);
        let shown =
            |answer| picked(answer, &ports).map(|ports| ports.iter().map(Endpoint::to_string).collect::<Vec<_>>());
        assert_eq!(shown("2, tcp://host:4001\r\n").unwrap(), ["/dev/b", "tcp://host:4001"]);
        assert!(shown("\n").unwrap().is_empty());
        assert!(["0", "3", "yes"].into_iter().all(|answer| shown(answer).is_err()));
    }
}
