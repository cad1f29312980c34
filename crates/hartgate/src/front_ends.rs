//! The front ends, each of which can be started and stopped by itself.

use std::{io, net::SocketAddr, pin::Pin};

use anyhow::{Context, anyhow};
use hartgate_assets::gateway::Gateway;
use hartgate_core::access::Role;
use hartgate_rest::Wiring;
use tokio_util::sync::CancellationToken;

use crate::{config::Config, ldap};

/// A front end that has its port and its certificates, and serves once it is polled.
pub(crate) type ServerTask = Pin<Box<dyn Future<Output = ()> + Send>>;

/// Where a front end listens. It is not said before all have their ports, since the start may yet fail.
pub(crate) struct Announcement {
    front_end: &'static str,
    scheme: &'static str,
    address: SocketAddr,
    anonymous: Role,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum FrontEnd {
    Http,
    HartIp,
    OpcUa,
    Modbus,
    Syslog,
    Mqtt,
    Webhook,
    /// No front end in the strict sense, but started and stopped as one.
    Ldap,
    Notify,
}

impl FrontEnd {
    pub(crate) const ALL: [Self; 9] = [
        Self::Ldap,
        Self::Http,
        Self::HartIp,
        Self::OpcUa,
        Self::Modbus,
        Self::Syslog,
        Self::Mqtt,
        Self::Webhook,
        Self::Notify,
    ];

    /// Its table in the configuration.
    pub(crate) fn table(self) -> &'static str {
        match self {
            Self::Http => "http",
            Self::HartIp => "hartip",
            Self::OpcUa => "opcua",
            Self::Modbus => "modbus",
            Self::Syslog => hartgate_syslog::NAME,
            Self::Mqtt => hartgate_mqtt::NAME,
            Self::Webhook => hartgate_notify::NAME,
            Self::Ldap => ldap::NAME,
            Self::Notify => "notify",
        }
    }

    pub(crate) fn port(self, config: &Config) -> Option<u16> {
        let address = match self {
            Self::Http => config.http.listen,
            Self::HartIp => config.hartip.listen,
            Self::OpcUa => config.opcua.listen,
            Self::Modbus => config.modbus.listen?,
            Self::Syslog | Self::Mqtt | Self::Webhook | Self::Notify | Self::Ldap => return None,
        };
        Some(address.port()).filter(|port| *port != 0)
    }

    /// Does all that can fail. The front end runs until `stop`.
    pub(crate) async fn prepare(
        self,
        config: &Config,
        gateway: &Gateway,
        wiring: &Wiring,
        stop: CancellationToken,
    ) -> anyhow::Result<(ServerTask, Option<Announcement>)> {
        let table = self.table();
        let data_dir = &config.data_dir;
        let alarms = gateway.alarms.clone();
        let gateway = gateway.clone();
        // An alarm from when it was on would never clear.
        let off: ServerTask = Box::pin(async move { alarms.set_connection(table, None) });
        let mut announcement = None;
        let mut announce = |front_end, scheme, address, anonymous| {
            announcement = Some(Announcement { front_end, scheme, address, anonymous })
        };
        let ready: ServerTask = match self {
            Self::Http => {
                let server = hartgate_rest::Server::bind(config.http.clone(), data_dir, gateway, wiring.clone());
                let server = server.map_err(cannot_listen(table, config.http.listen))?;
                announce("REST", server.scheme(), server.local_addr(), config.http.anonymous);
                Box::pin(server.run(stop))
            }
            Self::HartIp => {
                let server = hartgate_hartip::Server::bind(config.hartip.clone(), gateway).await;
                let server = server.map_err(cannot_listen(table, config.hartip.listen))?;
                announce("HART-IP", "tcp+udp://", server.local_addr(), config.hartip.anonymous);
                Box::pin(server.run(stop))
            }
            Self::OpcUa => {
                let server = hartgate_opcua::Server::bind(config.opcua.clone(), data_dir, gateway).await;
                let server = server.map_err(cannot_listen(table, config.opcua.listen))?;
                announce("OPC UA", "opc.tcp://", server.local_addr(), config.opcua.anonymous);
                Box::pin(server.run(stop))
            }
            Self::Modbus => {
                let Some(listen) = config.modbus.listen else { return Ok((off, None)) };
                let server =
                    hartgate_modbus::Server::bind(listen, config.modbus.clone(), gateway, wiring.register_map.clone());
                let server = server.map_err(cannot_listen(table, listen))?;
                announce("Modbus", "tcp://", server.local_addr(), Role::Viewer);
                Box::pin(server.run(stop))
            }
            Self::Syslog => {
                match hartgate_syslog::Syslog::new(config.syslog.clone(), gateway).await.context("[syslog]")? {
                    Some(syslog) => Box::pin(syslog.run(stop)),
                    None => off,
                }
            }
            Self::Ldap => match &config.ldap {
                Some(settings) => Box::pin(ldap::Client::new(settings.clone()).context("[ldap]")?.run(gateway, stop)),
                None => off,
            },
            Self::Mqtt => {
                match hartgate_mqtt::Publisher::new(config.mqtt.clone(), data_dir, gateway).context("[mqtt]")? {
                    Some(publisher) => Box::pin(publisher.run(stop)),
                    None => off,
                }
            }
            Self::Webhook => {
                match hartgate_notify::Webhook::new(config.webhook.clone(), gateway).context("[webhook]")? {
                    Some(webhook) => Box::pin(webhook.run(stop)),
                    None => off,
                }
            }
            Self::Notify => {
                let notifier = hartgate_notify::Notifier::new(&config.notify, gateway, wiring.destinations.clone());
                Box::pin(notifier.context("[[notify]]")?.run(stop))
            }
        };
        Ok((ready, announcement))
    }
}

impl Announcement {
    /// The address of the front end for a person at another machine, as far as the gateway can know it.
    pub(crate) fn url(&self) -> String {
        let Self { scheme, address, .. } = self;
        match nix::unistd::gethostname() {
            Ok(host) if address.ip().is_unspecified() => format!("{scheme}{}:{}", host.display(), address.port()),
            _ => format!("{scheme}{address}"),
        }
    }

    pub(crate) fn log(self) {
        let Self { front_end, scheme, address, anonymous } = self;
        tracing::info!("{front_end} listens on {scheme}{address}");
        if anonymous >= Role::Engineer && !address.ip().is_loopback() {
            tracing::warn!(
                "anonymous writes are open to the network: anyone who reaches {address} can change instruments"
            );
        }
    }
}

fn cannot_listen(table: &str, address: SocketAddr) -> impl FnOnce(io::Error) -> anyhow::Error {
    move |error| {
        let choose = format!("choose another with --{table} or with listen under [{table}]");
        let cause = match error.kind() {
            io::ErrorKind::AddrInUse => {
                format!("the port is already in use (stop the program that has it, or {choose})")
            }
            io::ErrorKind::AddrNotAvailable => format!("this machine has no such address ({choose})"),
            io::ErrorKind::PermissionDenied if address.port() < 1024 => {
                format!("ports below 1024 need privileges ({choose})")
            }
            _ => error.to_string(),
        };
        anyhow!("[{table}] cannot listen on {address}: {cause}")
    }
}
