//! `hartgate run` and `hartgate demo`: from the command line to a configuration.

use std::{
    net::SocketAddr,
    path::{Path, PathBuf},
    time::Duration,
};

use anyhow::{Context, bail};
use clap::Args;
use hartgate_core::access::Role;
use hartgate_link::{Endpoint, M1100sSettings, ModemSettings, MultiplexerSettings};
use hartgate_sim::{Module, Pty};

use crate::{
    config::{Channel, Config, Kind},
    link_runtime::LinkRuntime,
    logging::Format,
    service,
};

/// Modbus's own port, 502, needs privileges.
const DEMO_MODBUS: u16 = 5020;

/// What may be given without a file, or in place of what the file says.
#[derive(Args)]
pub(crate) struct Options {
    /// The configuration file
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// Where the database and the certificates are kept [default: ./data, or ./demo-data for the demo]
    #[arg(long, value_name = "FOLDER")]
    data_dir: Option<PathBuf>,
    /// The folder of device descriptions [default: ./descriptions]
    #[arg(long, value_name = "FOLDER")]
    descriptions: Option<PathBuf>,
    /// Where REST listens [default: 127.0.0.1:8080]
    #[arg(long, value_name = "ADDRESS")]
    http: Option<SocketAddr>,
    /// Where HART-IP listens [default: 127.0.0.1:5094]
    #[arg(long, value_name = "ADDRESS")]
    hartip: Option<SocketAddr>,
    /// Where OPC UA listens [default: 127.0.0.1:4840]
    #[arg(long, value_name = "ADDRESS")]
    opcua: Option<SocketAddr>,
    /// Where Modbus TCP listens [default: off, or 127.0.0.1:5020 for the demo]
    #[arg(long, value_name = "ADDRESS")]
    modbus: Option<SocketAddr>,
    /// The form of the log on standard error [default: text]
    #[arg(long, value_name = "FORMAT")]
    log_format: Option<Format>,
    /// The role of callers who have not signed in: none, viewer, operator or engineer [default: viewer]
    #[arg(long, value_name = "ROLE")]
    anonymous: Option<Role>,
}

#[derive(Args)]
pub(crate) struct Run {
    /// A HART modem's port, such as /dev/ttyUSB0 or tcp://host:4001; may be given several times
    #[arg(long, value_name = "PORT")]
    serial: Vec<Endpoint>,
    #[command(flatten)]
    options: Options,
}

impl Options {
    fn config(&self, data_dir: &str) -> anyhow::Result<Config> {
        let mut config = match &self.config {
            Some(path) => Config::load(path)?,
            None => Config { data_dir: data_dir.into(), ..Config::default() },
        };
        config.data_dir = self.data_dir.clone().unwrap_or(config.data_dir);
        config.descriptions = self.descriptions.clone().unwrap_or(config.descriptions);
        config.http.listen = self.http.unwrap_or(config.http.listen);
        config.hartip.listen = self.hartip.unwrap_or(config.hartip.listen);
        config.opcua.listen = self.opcua.unwrap_or(config.opcua.listen);
        config.modbus.listen = self.modbus.or(config.modbus.listen);
        config.log.format = self.log_format.unwrap_or(config.log.format);
        match self.anonymous {
            Some(Role::Admin) => bail!("anonymous callers can be at most \"engineer\""),
            Some(role) => {
                config.http.anonymous = role;
                config.hartip.anonymous = role;
                config.opcua.anonymous = role;
            }
            None => {}
        }
        Ok(config)
    }
}

impl Run {
    pub(crate) async fn start(self) -> anyhow::Result<()> {
        let is_bare = self.serial.is_empty() && self.options.config.is_none() && self.options.data_dir.is_none();
        if is_bare && Path::new("hartgate.toml").exists() {
            bail!(
                "this folder has a hartgate.toml (use it with --config hartgate.toml, or give --data-dir to run without it)"
            );
        }
        service::serve(Box::new(move || self.config()), LinkRuntime::start()?).await
    }

    fn config(&self) -> anyhow::Result<Config> {
        let mut config = self.options.config("data")?;
        for port in self.serial.iter().cloned() {
            let free = |name: &String| config.channels.iter().all(|channel| !channel.name.eq_ignore_ascii_case(name));
            let name = (1..).map(|number| format!("loop{number}")).find(free).unwrap_or_default();
            config.channels.push(Channel::modem(&name, ModemSettings::new(port)));
        }
        Ok(config)
    }
}

/// The simulated loops are on pseudo-terminals, so the gateway reaches them as it does real ones.
pub(crate) async fn demo(options: Options) -> anyhow::Result<()> {
    let mut channels = Vec::new();
    let links = LinkRuntime::start()?;
    let mut plug = |name: &str, kind: &dyn Fn(Endpoint) -> Kind| {
        let pty = links.inside(Pty::open).context("cannot open a pseudo-terminal")?;
        channels.push(Channel {
            name: name.into(),
            kind: kind(Endpoint::Serial(pty.path().into())),
            read_only: false,
            values: Default::default(),
        });
        anyhow::Ok(pty)
    };
    for (name, simulated) in hartgate_sim::demo_plant() {
        let pty = plug(name, &|port| Kind::Modem(ModemSettings::new(port)))?;
        links.spawn(async move { simulated.serve(pty).await });
    }
    let pty = plug("radio1", &|port| {
        let sources = ["LT-101/pv", "FT-301/pv", "TT-402/pv", "PT-501/pv"].iter().flat_map(|source| source.parse());
        let board = M1100sSettings::new(port, 1, "RADIO-1", sources.collect());
        // The simulated module needs none of the real one's rest between requests.
        Kind::M1100s(M1100sSettings { request_gap: Duration::from_millis(250), ..board })
    })?;
    links.spawn(async move { Module::commissioned().serve(pty).await });
    let pty = plug("rs485", &|port| Kind::Multiplexer(MultiplexerSettings::new(port)))?;
    links.spawn(async move { hartgate_sim::demo_multiplexers().serve(pty).await });
    #[cfg(feature = "profibus")]
    {
        use hartgate_link::{HartModule, ProfibusSettings};

        let segment = hartgate_sim::demo_segment();
        let (baud, slot_time) = segment.timing();
        let wired = segment.instrument_locations().into_iter();
        let modules: Vec<_> = wired.map(|(station, slot, channel)| HartModule::new(station, slot, [channel])).collect();
        let settings = |port| ProfibusSettings::new(port, baud, slot_time, modules.clone()).expect("a PROFIBUS rate");
        let pty = plug("profibus", &|port| Kind::Profibus(settings(port)))?;
        links.spawn(async move { segment.serve(pty).await });
    }
    // Whoever runs several demos moves the REST port, and should not have to know of this one.
    let is_alone = options.http.is_none() && options.config.is_none();
    let modbus = SocketAddr::from(([127, 0, 0, 1], if is_alone { DEMO_MODBUS } else { 0 }));
    let source = move || {
        let mut config = options.config("demo-data")?;
        config.modbus.listen.get_or_insert(modbus);
        for own in &channels {
            if config.channels.iter().any(|channel| channel.name.eq_ignore_ascii_case(&own.name)) {
                bail!("the demo has a channel named {:?} of its own; rename the one in the file", own.name);
            }
        }
        config.channels.extend(channels.iter().cloned());
        Ok(config)
    };
    service::serve(Box::new(source), links).await
}
