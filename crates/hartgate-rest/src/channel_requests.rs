//! What the REST server asks the binary about the channels that admins define.

use hartgate_assets::error::ServiceError;
use hartgate_core::access::Caller;
use serde::{Deserialize, Serialize};
use tokio::sync::{mpsc, oneshot};
use utoipa::ToSchema;

/// A channel as an admin defines it. The fields are the keys of a `[[channel]]` table, with the same defaults.
#[derive(Debug, Clone, Default, PartialEq, Eq, Hash, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct ChannelDefinition {
    /// Unique in any letter case.
    #[schema(example = "tanks")]
    pub name: String,
    /// modem (the default), multiplexer, hartip, profibus, m1100s or board.
    pub kind: Option<String>,
    /// A device's full path, or a network address.
    #[schema(example = "/dev/serial/by-id/usb-example-modem")]
    pub port: String,
    /// The line's speed.
    pub baud: Option<u32>,
    /// Where to look for instruments or multiplexers, as in "0-15".
    pub poll_addresses: Option<String>,
    /// A modem's master role: auto, primary or secondary.
    pub master: Option<String>,
    /// Refuses every write on this channel.
    #[serde(default)]
    pub read_only: bool,
    /// Any other keys of the channel, in TOML.
    #[serde(default)]
    pub other_keys: String,
}

/// A channel that an admin has defined.
#[derive(Debug, Clone, Serialize, ToSchema)]
pub struct ChannelEntry {
    /// What the admin gave.
    pub settings: ChannelDefinition,
    /// Changes with the settings. Pass it back with a change, so that no other admin's change is lost.
    pub revision: String,
    /// Why the channel is not in use, as when the configuration file has taken its name or port.
    pub problem: Option<String>,
}

/// A serial port of the gateway's machine.
#[derive(Debug, Clone, Serialize, ToSchema)]
pub struct MachinePort {
    /// The name that is most likely to stay the same.
    pub port: String,
    /// The channel that uses it.
    pub channel: Option<String>,
}

/// An instrument that answered a test scan.
#[derive(Debug, Clone, PartialEq, Serialize, ToSchema)]
pub struct FoundInstrument {
    /// The ten hex digits of its unique address.
    pub id: String,
    /// Its tag or long tag, once that is read.
    pub tag: Option<String>,
    /// Where it answered.
    pub poll_address: Option<u8>,
    /// Its maker's name, if the gateway knows it.
    pub manufacturer: Option<String>,
}

/// How far a test scan has come.
#[derive(Debug, Clone, Default, PartialEq, Serialize, ToSchema)]
pub struct ScanProgress {
    /// The poll address that is being tried.
    pub searching: Option<u8>,
    /// All that have answered so far.
    pub instruments: Vec<FoundInstrument>,
    /// Whether this is the last line.
    pub done: bool,
    /// Why the scan failed, or what seems wrong with the loop.
    pub problem: Option<String>,
}

/// A change to the channels that admins define.
#[derive(Debug, Clone)]
pub enum ChannelEdit {
    /// Adds a channel.
    Add(ChannelDefinition),
    /// Changes the settings of a channel, or removes it.
    Replace {
        /// The channel's name, in any letter case.
        name: String,
        /// The revision that the admin saw.
        revision: Option<String>,
        /// `None` removes the channel.
        settings: Option<ChannelDefinition>,
    },
}

type Reply<T> = oneshot::Sender<Result<T, ServiceError>>;

/// A request of an admin, with where its outcome goes. An edit goes on if its client hangs up, and a scan stops.
pub enum ChannelRequest {
    /// Lists the defined channels, and tells whether the configuration allows edits.
    List(Reply<(Vec<ChannelEntry>, bool)>),
    /// Lists the machine's serial ports.
    Ports(Reply<Vec<MachinePort>>),
    /// Checks, records and applies a change. Gives the channel as it is afterwards.
    Edit(Caller, ChannelEdit, Reply<Option<ChannelEntry>>),
    /// Starts a search for instruments with these settings.
    Scan(Caller, ChannelDefinition, Reply<mpsc::Receiver<ScanProgress>>),
}
