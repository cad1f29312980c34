//! `hartgate send`: one command to a HART-IP server or a serial port, and its reply in plain words.

use std::{path::PathBuf, sync::Arc, time::Duration};

use anyhow::{anyhow, bail};
use clap::Args;
use hartgate_core::{
    access::{Caller, Origin, Role},
    acquisition::Acquisition,
    audit::Journal,
    device::Device,
    input,
    plant::{FindError, Plant},
};
use hartgate_link::{Baud, Credentials, HartIpSettings, ModemSettings};
use hartgate_proto::{
    PollAddress, PollAddresses, Reply, Request,
    command::{self, Effect},
};
use serde_json::json;

use crate::{
    decode::outline,
    print, records,
    standalone::{BUS_ACCESS_TIMEOUT, run_standalone},
};

/// How long the search may take: all 64 poll addresses, and the names of a full loop.
const SEARCH_TIMEOUT: Duration = Duration::from_secs(300);

#[derive(Args)]
pub(crate) struct Send {
    /// A HART-IP server, as tcp://host:5094 or udp://host:5094, or a modem's port, as /dev/ttyUSB0
    port: String,
    /// The command's number
    command: u16,
    /// Its data in hex
    #[arg(value_name = "HEX")]
    data: Vec<String>,
    /// The instrument's id or tag [default: the server itself, or the instrument at poll address 0]
    #[arg(long, value_name = "NAME")]
    device: Option<String>,
    /// Allow a command that changes the instrument, or is not known to only read
    #[arg(long)]
    write: bool,
    /// Print JSON
    #[arg(long)]
    json: bool,
    /// The name of a pre-shared key, for version 2
    #[arg(long, value_name = "NAME", requires = "key", help_heading = "HART-IP")]
    key_name: Option<String>,
    /// That key in hex; other users can see a command line, so prefer the variable
    #[arg(long, value_name = "HEX", env = "HARTGATE_KEY", hide_env_values = true, help_heading = "HART-IP")]
    key: Option<String>,
    /// The tcp:// port is a serial server with a modem behind it
    #[arg(long, help_heading = "Modem")]
    modem: bool,
    /// The instrument's poll address
    #[arg(long, value_name = "NUMBER", help_heading = "Modem")]
    poll_address: Option<PollAddress>,
    /// The line's speed
    #[arg(long, default_value = "1200", help_heading = "Modem")]
    baud: Baud,
    /// The folder in whose audit trail a write is recorded
    #[arg(long, default_value = "data", value_name = "FOLDER", help_heading = "Modem")]
    data_dir: PathBuf,
}

impl Send {
    pub(crate) async fn start(self) -> anyhow::Result<()> {
        let data = input::hex(&self.data.join(" ")).map_err(|cause| anyhow!(cause))?;
        let request = Request::new(self.command, &data).map_err(|error| anyhow!("the data {error}"))?;
        let number = request.command();
        let writes = command::effect(&request) != Effect::Read;
        if writes && !self.write {
            bail!("command {number} may change the instrument (add --write to send it)");
        }
        let reply = if self.modem
            || !self.port.contains("://")
            || matches!(self.port.parse(), Ok(hartgate_link::Endpoint::Rfc2217(_)))
        {
            self.over_modem(request, writes).await?
        } else {
            self.over_hartip(&request).await?
        };
        let meaning = reply.code.meaning(number);
        let status = Some(reply.status);
        let status = status.filter(|_| !reply.code.is_communication_error());
        let shown = json!({
            "command": number,
            "name": command::name(number),
            "response_code": reply.code,
            "meaning": meaning,
            "device_status": status,
            "status_flags": status.map(|status| status.names()),
            "data": hex::encode(&reply.data),
            "decoded": command::explain_reply(number, &reply),
        });
        if self.json { print(format!("{shown:#}")) } else { print(outline(&shown, 0).trim_end()) }?;
        if !reply.code.succeeded() {
            bail!("command {number} failed: {meaning} (response code {})", reply.code);
        }
        Ok(())
    }

    async fn over_hartip(&self, request: &Request) -> anyhow::Result<Reply> {
        if self.poll_address.is_some() {
            bail!("--poll-address is for a modem (name an instrument behind a HART-IP server with --device)");
        }
        let key = match (&self.key_name, &self.key) {
            (Some(name), Some(key)) => Some(Credentials {
                name: name.parse().map_err(anyhow::Error::msg)?,
                key: key.parse().map_err(anyhow::Error::msg)?,
            }),
            (None, Some(_)) => bail!("a key is given, but not its name (add --key-name, or unset HARTGATE_KEY)"),
            _ => None,
        };
        let settings = HartIpSettings::new(self.port.parse().map_err(anyhow::Error::msg)?, key);
        hartgate_link::send_once(&settings, self.device.as_deref(), request).await.map_err(anyhow::Error::msg)
    }

    async fn over_modem(&self, request: Request, writes: bool) -> anyhow::Result<Reply> {
        let poll_addresses = match (self.poll_address, &self.device) {
            (None, Some(_)) => PollAddresses::ALL,
            (address, _) => address.unwrap_or_default().into(),
        };
        let port = self.port.parse().map_err(anyhow::Error::msg)?;
        let settings = ModemSettings { poll_addresses, baud: self.baud, ..ModemSettings::new(port) };
        let mut store = None;
        if writes {
            records::announce_directory(&self.data_dir)?;
            store = Some(Arc::new(records::open_or_create(&self.data_dir).await?));
        }
        let send = async |acquisition: &Acquisition| {
            let device = self.search(&acquisition.plant, poll_addresses).await?;
            let name = std::env::var("USER").ok().map(Arc::from);
            let caller = Caller { name, ..Caller::anonymous(Origin::CommandLine, Role::Engineer, None) };
            Ok(acquisition.commands.send(&caller, &device, request).await?)
        };
        let journal = store.clone().map(|store| store as Arc<dyn Journal>);
        let (acquisition, reply) = run_standalone("send", settings, journal, send).await?;
        if let Some(store) = store {
            tokio::time::timeout(BUS_ACCESS_TIMEOUT, acquisition.audit.flush()).await.ok();
            store.close().await;
        }
        reply
    }

    async fn search(&self, plant: &Plant, poll_addresses: PollAddresses) -> anyhow::Result<Arc<Device>> {
        let started = hartgate_core::clock::now();
        loop {
            tokio::time::sleep(Duration::from_millis(20)).await;
            let channel = plant.channels().remove(0);
            let devices = plant.devices();
            let spent = started.elapsed();
            if let Some(reason) = channel.reason.as_ref().filter(|_| !channel.up || spent > BUS_ACCESS_TIMEOUT) {
                bail!("{reason}");
            }
            let found = match self.device.as_deref().map(|name| plant.find(name)) {
                Some(Err(error @ FindError::Ambiguous(..))) => return Err(error.into()),
                Some(found) => found.ok(),
                None => devices.first().cloned(),
            };
            // The search has gone round, and its last probe has had its time.
            let searched = channel.searching.is_none() && devices.iter().all(|d| d.is_settled() || !d.online);
            match (found, &self.device) {
                (Some(device), _) => return Ok(device),
                _ if !searched && spent < SEARCH_TIMEOUT => {}
                (None, Some(name)) => bail!("no instrument on {} has the id or tag {name:?}", self.port),
                (None, None) => {
                    bail!("no instrument answers at poll address {poll_addresses} (`hartgate scan` lists a loop)")
                }
            }
        }
    }
}
