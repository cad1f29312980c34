//! The REST front end. The OpenAPI document comes from the handlers.

mod access;
mod capture;
mod channel_requests;
mod csv_export;
mod dashboard;
mod event_wording;
mod extract;
mod json_cache;
mod list_export;
mod openapi;
mod problem;
mod routes;
mod schema;
mod server;
mod sse;
mod tls;
mod wiring;

use std::{net::SocketAddr, path::PathBuf, sync::Arc};

use axum::{body::Bytes, http::StatusCode};
use hartgate_assets::{
    gateway::Gateway,
    instrument_list::{ListedInstrument, Placement},
    points::Point,
};
use hartgate_core::{access::Role, device::Device, plant::FindError};
use serde::{Deserialize, Serialize};
use tokio_util::sync::CancellationToken;

use self::problem::Problem;
pub use self::{
    channel_requests::{
        ChannelDefinition, ChannelEdit, ChannelEntry, ChannelRequest, FoundInstrument, MachinePort, ScanProgress,
    },
    routes::{devices::DeviceView, support::Diagnostics},
    server::Server,
    wiring::{GatherBundle, ReloadRequest, Reloaded, Wiring},
};

/// The `[http]` table of the configuration.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    /// The address and port to listen on.
    pub listen: SocketAddr,
    /// The role of a request that carries no token.
    pub anonymous: Role,
    /// Refuses every write to an instrument through this front end, whatever the role.
    pub read_only: bool,
    /// Lets admins add, change and remove channels, and scan ports.
    pub edit_channels: bool,
    /// Serves HTTPS, with a certificate made at the first start unless `certificate` is set.
    pub tls: bool,
    /// A PEM file with the server's certificate and then its issuers'. Setting it switches HTTPS on.
    pub certificate: Option<PathBuf>,
    /// A PEM file with its private key, if that is not in the certificate's file.
    pub key: Option<PathBuf>,
    /// The maximum number of open connections. Further ones get 503.
    pub max_connections: std::num::NonZeroU16,
}

impl Default for Settings {
    fn default() -> Self {
        let max_connections = const { std::num::NonZeroU16::new(1024).unwrap() };
        Self {
            listen: ([127, 0, 0, 1], 8080).into(),
            anonymous: Role::Viewer,
            read_only: false,
            edit_channels: true,
            tls: false,
            certificate: None,
            key: None,
            max_connections,
        }
    }
}

/// The state that all handlers share.
struct Context {
    gateway: Gateway,
    wiring: Wiring,
    anonymous: Role,
    stop: CancellationToken,
    json_cache: json_cache::JsonCache<Device, (Placement, Option<Arc<str>>)>,
    /// Of points, by the snapshot of their instrument.
    point_cache: json_cache::JsonCache<Device, (Arc<Point>, Option<ListedInstrument>)>,
}

impl Context {
    fn new(gateway: Gateway, wiring: Wiring, anonymous: Role, stop: CancellationToken) -> Api {
        Arc::new(Self {
            gateway,
            wiring,
            anonymous,
            stop,
            json_cache: json_cache::JsonCache::new(),
            point_cache: json_cache::JsonCache::new(),
        })
    }

    fn device_view(&self, device: &Device) -> DeviceView {
        DeviceView::new(device, self.gateway.hierarchy.placement(device)).at_point(self.point_tag(device))
    }

    fn point_tag(&self, device: &Device) -> Option<Arc<str>> {
        self.gateway.points.of(&device.id).map(|point| point.tag.clone())
    }

    /// The instrument's [`DeviceView`] as JSON, from the cache if the instrument has not changed.
    fn device_json(&self, device: &Arc<Device>) -> Bytes {
        let serialize = |(placement, point)| {
            serde_json::to_vec(&DeviceView::new(device, placement).at_point(point)).unwrap_or_default().into()
        };
        let context = (self.gateway.hierarchy.placement(device), self.point_tag(device));
        self.json_cache.get_or_insert_with(&device.id, device, context, serialize)
    }

    fn find_point(&self, tag: &str) -> Result<Arc<Point>, Problem> {
        let unknown = || Problem::new(StatusCode::NOT_FOUND, format!("no point has the tag {tag:?}"));
        self.gateway.points.find(tag).ok_or_else(unknown)
    }

    /// The listed instrument with this id or tag, or failing that the one at the point with this tag.
    fn find_device(&self, name: &str) -> Result<Arc<Device>, FindError> {
        let plant = &self.gateway.plant;
        let installed = || plant.device(self.gateway.points.find(name)?.device()?);
        match plant.find(name) {
            Err(unknown @ FindError::Unknown(_)) => installed().ok_or(unknown),
            found => found,
        }
    }

    /// For reading: the same, or failing that a retired instrument.
    fn find_device_or_retired(&self, name: &str) -> Result<Arc<Device>, FindError> {
        match self.find_device(name) {
            Err(unknown @ FindError::Unknown(_)) => {
                self.gateway.retired.find(name).map(|retired| retired.device).ok_or(unknown)
            }
            found => found,
        }
    }
}

type Api = Arc<Context>;
