//! Sends the audit trail, and the head of its chain, to a syslog collector as RFC 5424 messages.
//!
//! It sends stored rows only, and never a line of the log.

mod connection;
mod forwarder;
mod message;
mod progress;
mod settings;
#[cfg(test)]
mod tests;

use std::io;

use hartgate_assets::{alarms::ConnectionAlarm, gateway::Gateway};
use hartgate_net::{Tls, certificate::Machine};
use tokio_util::sync::CancellationToken;

pub use self::settings::{Server, Settings};
use self::{
    connection::Connection,
    forwarder::Forwarder,
    message::{Formatter, MAX_DATAGRAM_BYTES, MAX_STREAM_BYTES},
    progress::StoredProgress,
    settings::Protocol,
};

/// The name of its table, and of its own alarm.
pub const NAME: &str = "syslog";

/// A syslog sender whose settings are usable.
pub struct Syslog {
    server: Server,
    settings: Settings,
    tls: Option<Tls>,
    gateway: Gateway,
    /// The head when it was made. A gateway that has never used syslog sends the rows after it.
    first_row: i64,
}

impl Syslog {
    /// `None` if it is off.
    pub async fn new(settings: Settings, gateway: Gateway) -> io::Result<Option<Self>> {
        let Some(server) = settings.server.clone() else { return Ok(None) };
        let Settings { ca, certificate, key, .. } = &settings;
        if key.is_some() && certificate.is_none() {
            return Err(io::Error::other("key is set, and certificate is not"));
        }
        let tls = if server.protocol == Protocol::Tls {
            Some(Tls::new(ca.as_deref(), certificate.as_deref(), key.as_deref())?)
        } else if ca.is_some() || certificate.is_some() {
            return Err(io::Error::other("ca and certificate need a server that starts with tls://"));
        } else {
            None
        };
        let first_row = gateway.audit.head().await.map_err(io::Error::other)?.id;
        Ok(Some(Self { server, settings, tls, gateway, first_row }))
    }

    /// Sends until `stop`.
    pub async fn run(self, stop: CancellationToken) {
        // The starting point must outlast a restart, even if the collector has not been reached by then.
        let state = &self.gateway.state;
        if let Ok(None) = state.load::<StoredProgress>(progress::KEY).await {
            state.save(progress::KEY, &StoredProgress { delivered_row: self.first_row }).await.ok();
        }
        let alarm = ConnectionAlarm::new(self.gateway.alarms.clone(), NAME);
        let server = self.server.to_string();
        self.forwarder().await.run(&server, || self.connect(), alarm, stop).await;
    }

    /// Sends the rows that came after [`Syslog::run`] had ended, such as that of the gateway's stop, and the last head.
    pub async fn finish(self) -> io::Result<()> {
        let connection = self.connect().await?;
        self.forwarder().await.finish(connection).await
    }

    async fn connect(&self) -> io::Result<Connection> {
        Connection::open(&self.server, self.settings.framing, self.tls.as_ref()).await
    }

    async fn forwarder(&self) -> Forwarder {
        let max_bytes = if self.server.protocol == Protocol::Udp { MAX_DATAGRAM_BYTES } else { MAX_STREAM_BYTES };
        let formatter = Formatter::new(self.settings.facility, &Machine::this().host, max_bytes);
        Forwarder::load(self.gateway.audit.clone(), self.gateway.state.clone(), formatter, self.first_row).await
    }
}
