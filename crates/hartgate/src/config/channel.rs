//! A `[[channel]]` table. Its `kind` decides which other keys it has.

use std::sync::Arc;

use hartgate_assets::gateway::Gateway;
use hartgate_core::engine::Link;
use hartgate_link::{
    BoardLink, BoardServices, BoardSettings, HartIp, HartIpSettings, M1100s, M1100sSettings, Modem, ModemSettings,
    MultiplexerSettings, Multiplexers,
};
use hartgate_proto::U24;
use serde::{Deserialize, Serialize};
use toml::{
    Spanned,
    de::{DeTable, DeValue},
};

use super::{
    file::{ConfigError, take},
    value_keys::ValueKeys,
};

/// The keys that every kind has.
const COMMON: [&str; 7] =
    ["name", "kind", "read_only", "max_age", "poor_communication_percent", "device_variables", "fast_variables"];

#[derive(Debug, Clone, Serialize)]
pub(crate) struct Channel {
    pub(crate) name: String,
    #[serde(flatten)]
    pub(crate) kind: Kind,
    pub(crate) read_only: bool,
    #[serde(flatten)]
    pub(crate) values: ValueKeys,
}

#[derive(Debug, Clone, Serialize)]
#[serde(tag = "kind", rename_all = "lowercase")]
pub(crate) enum Kind {
    Modem(ModemSettings),
    HartIp(HartIpSettings),
    M1100s(M1100sSettings),
    Board(BoardSettings),
    Multiplexer(MultiplexerSettings),
    #[cfg(feature = "profibus")]
    Profibus(hartgate_link::ProfibusSettings),
}

#[derive(Default, Deserialize)]
#[serde(rename_all = "lowercase")]
enum KindName {
    #[default]
    Modem,
    HartIp,
    M1100s,
    Board,
    Multiplexer,
    #[cfg(feature = "profibus")]
    Profibus,
}

impl Channel {
    pub(crate) fn modem(name: &str, settings: ModemSettings) -> Self {
        Self { name: name.into(), kind: Kind::Modem(settings), read_only: false, values: ValueKeys::default() }
    }

    /// Its link, in a gateway that has this device id.
    pub(crate) fn link(&self, gateway: &Gateway, device_id: U24) -> Box<dyn Link> {
        match &self.kind {
            Kind::Modem(settings) => Box::new(Modem::new(&self.name, settings.clone())),
            Kind::HartIp(settings) => Box::new(HartIp::new(&self.name, settings.clone(), device_id)),
            Kind::M1100s(settings) => Box::new(M1100s::new(&self.name, settings.clone(), board_services(gateway))),
            Kind::Board(settings) => Box::new(BoardLink::new(&self.name, settings.clone())),
            Kind::Multiplexer(settings) => Box::new(Multiplexers::new(&self.name, settings.clone())),
            #[cfg(feature = "profibus")]
            Kind::Profibus(settings) => Box::new(hartgate_link::Profibus::new(&self.name, settings.clone())),
        }
    }

    /// What is allowed in its settings, but could do harm.
    pub(crate) fn warnings(&self) -> Vec<String> {
        match &self.kind {
            #[cfg(feature = "profibus")]
            Kind::Profibus(settings) => settings.warnings(),
            _ => Vec::new(),
        }
    }

    /// Whether both would open the same port, under whatever names.
    pub(crate) fn shares_port_with(&self, other: &Self) -> bool {
        self.uses_port(&other.port())
    }

    pub(crate) fn uses_port(&self, port: &str) -> bool {
        let resolve = |port: &str| std::fs::canonicalize(port).unwrap_or_else(|_| port.into());
        resolve(&self.port()) == resolve(port)
    }

    pub(crate) fn port(&self) -> String {
        match &self.kind {
            Kind::Modem(settings) => settings.port.to_string(),
            Kind::HartIp(settings) => settings.port.to_string(),
            Kind::M1100s(settings) => settings.port.to_string(),
            Kind::Board(settings) => settings.port.to_string(),
            Kind::Multiplexer(settings) => settings.port.to_string(),
            #[cfg(feature = "profibus")]
            Kind::Profibus(settings) => settings.port.to_string(),
        }
    }

    fn board_address(&self) -> Option<hartgate_proto::UniqueAddress> {
        match &self.kind {
            Kind::M1100s(settings) => Some(settings.board.address()),
            _ => None,
        }
    }

    /// Reads one table, given the channels before it.
    pub(super) fn read(table: Spanned<DeTable<'_>>, earlier: &[Self]) -> Result<Self, ConfigError> {
        let span = table.span();
        let mut table = table.into_inner();
        let at = |table: &DeTable<'_>, key: &str| table.get(key).map_or(span.start, |value| value.span().start);
        let name_at = at(&table, "name");
        let port_at = at(&table, "port");
        let [name, kind, read_only, max_age, poor_percent, device_variables, fast_variables] =
            COMMON.map(|key| table.remove(key));
        let rest = Spanned::new(span.clone(), DeValue::Table(table));
        let kind = match kind.map(|kind| take(kind, &[])).transpose()?.unwrap_or_default() {
            KindName::Modem => Kind::Modem(take(rest, &COMMON)?),
            KindName::M1100s => Kind::M1100s(take(rest, &COMMON)?),
            KindName::Board => Kind::Board(take(rest, &COMMON)?),
            KindName::HartIp => Kind::HartIp(take(rest, &COMMON)?),
            KindName::Multiplexer => Kind::Multiplexer(take(rest, &COMMON)?),
            #[cfg(feature = "profibus")]
            KindName::Profibus => {
                let settings: hartgate_link::ProfibusSettings = take(rest, &COMMON)?;
                settings.validate().map_err(|cause| ConfigError::new(span.start, cause))?;
                Kind::Profibus(settings)
            }
        };
        let name = name.ok_or(ConfigError::new(span.start, "this channel has no name (add name = \"loop1\")"))?;
        let read_only = read_only.map(|value| take(value, &[])).transpose()?.unwrap_or(false);
        let values = ValueKeys {
            max_age: max_age.map(|value| take(value, &[])).transpose()?,
            poor_communication_percent: poor_percent.map(|value| take(value, &[])).transpose()?,
            device_variables: device_variables.map(|value| take(value, &[])).transpose()?.unwrap_or(true),
            fast_variables: fast_variables.map(|value| take(value, &[])).transpose()?.unwrap_or_default(),
        };
        let channel = Self { name: take(name, &[])?, kind, read_only, values };

        // A name becomes part of ids, paths and node ids.
        let odd = |character: char| character.is_control() || "/@".contains(character);
        if !(1..=64).contains(&channel.name.trim().chars().count()) || channel.name.contains(odd) {
            return Err(ConfigError::new(name_at, "a channel's name has 1 to 64 characters, and neither / nor @"));
        }
        if earlier.iter().any(|other| other.name.eq_ignore_ascii_case(&channel.name)) {
            return Err(ConfigError::new(name_at, format!("there is already a channel named {:?}", channel.name)));
        }
        // Two boards with one address would share their stored settings, and pass for each other on a network.
        if let Some(address) = channel.board_address()
            && let Some(other) = earlier.iter().find(|other| other.board_address() == Some(address))
        {
            let cause = format!("channel {:?} has a board with the same device_id (give each its own)", other.name);
            return Err(ConfigError::new(name_at, cause));
        }
        let port = channel.port();
        match earlier.iter().find(|other| other.port() == port) {
            Some(other) => Err(ConfigError::new(port_at, format!("channel {:?} already uses {port}", other.name))),
            None => Ok(channel),
        }
    }
}

fn board_services(gateway: &Gateway) -> BoardServices {
    let Gateway { plant, points, commands, audit, state, .. } = gateway.clone();
    BoardServices { plant, sources: Arc::new(points), commands, audit, state }
}
