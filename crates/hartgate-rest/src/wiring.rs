//! What the binary gives the REST server besides the gateway: its connections to the supervisor and to other front ends.

use std::sync::Arc;

use hartgate_assets::{error::ServiceError, notifications::Destinations, register_map::SharedRegisterMap};
use hartgate_core::access::Caller;
use tokio::sync::{mpsc, oneshot};

use crate::channel_requests::ChannelRequest;

/// The REST server's connections to other parts of the binary.
#[derive(Clone)]
pub struct Wiring {
    /// Takes requests to read the configuration again. A reload goes on if its client hangs up.
    pub reload: mpsc::Sender<ReloadRequest>,
    /// Takes requests about the channels that admins define.
    pub channels: mpsc::Sender<ChannelRequest>,
    /// The Modbus server's register map, for the export.
    pub register_map: SharedRegisterMap,
    /// Makes a support bundle.
    pub support_bundle: GatherBundle,
    /// The destinations of notifications, to list and to test.
    pub destinations: Destinations,
}

/// Gives a support bundle as a ZIP archive, or the reason that there is none. It may wait for the disk.
pub type GatherBundle = Arc<dyn Fn() -> Result<Vec<u8>, String> + Send + Sync>;

/// A request to read the configuration again.
pub struct ReloadRequest {
    /// The user who asks, whose role is checked and whose name is recorded.
    pub caller: Caller,
    /// Where the outcome goes.
    pub result: oneshot::Sender<Result<Reloaded, ServiceError>>,
}

/// What a reload did.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Reloaded {
    /// The tables and channels whose changes are now in force.
    pub changed: Vec<String>,
    /// Those whose changes wait for the next start.
    pub needs_restart: Vec<String>,
}
