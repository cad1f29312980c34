//! Files for a bug report: a channel's trace as pcapng, and the support bundle.

use axum::{
    extract::State,
    http::{StatusCode, header},
    response::{IntoResponse, Response},
};
use hartgate_assets::gateway::Gateway;
use hartgate_core::page::Window;
use serde_json::{Value, json};
use utoipa_axum::routes;

use super::{Routes, alarms::AlarmView, channels::ChannelView, devices::DeviceView};
use crate::{
    Api,
    access::{Admin, Viewer},
    capture::{self, Disclosure},
    extract::Path,
    problem::Problem,
};

/// The most instruments and alarms in a support bundle.
const MAX_ITEMS: usize = 1000;

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(download_trace)).routes(routes!(download_support_bundle))
}

/// A running gateway's state, for a support bundle.
pub struct Diagnostics {
    /// The channels, instruments and alarms as the API lists them, each list with its name.
    pub lists: Vec<(&'static str, Value)>,
    /// Each channel's trace with a file name. Only standard reads have their data.
    pub traces: Vec<(String, Vec<u8>)>,
}

impl Diagnostics {
    /// The state at this moment.
    pub fn of(gateway: &Gateway) -> Self {
        let channels = gateway.plant.channels();
        let channel_views: Vec<_> = channels.iter().map(|channel| ChannelView::new(channel, gateway)).collect();
        let mut devices = gateway.plant.devices();
        // If not all fit, those in trouble matter most.
        devices.sort_by_key(|device| device.is_settled());
        let devices: Vec<_> =
            devices.iter().take(MAX_ITEMS).map(|device| DeviceView::new(device, Default::default())).collect();
        let alarms = gateway.alarms.list(&Window { limit: MAX_ITEMS as u32, ..Window::default() }, |_| true);
        let alarms = alarms.map(AlarmView::from).items;
        let mut traces = Vec::new();
        for (number, channel) in (1..).zip(&channels) {
            if let Some(file) = capture::pcapng(&gateway.plant, &channel.name, Disclosure::StandardReads) {
                // Two channels' names can give the same file name.
                traces.push((format!("{number}-{}", capture::file_name(&channel.name)), file));
            }
        }
        let lists = vec![("channels", json!(channel_views)), ("devices", json!(devices)), ("alarms", json!(alarms))];
        Self { lists, traces }
    }
}

fn attachment(content_type: &str, name: &str, content: Vec<u8>) -> Response {
    let headers = [
        (header::CONTENT_TYPE, content_type.to_owned()),
        (header::CONTENT_DISPOSITION, format!("attachment; filename=\"{name}\"")),
    ];
    (headers, content).into_response()
}

/// Download the recent frames of a channel for Wireshark
///
/// The file is pcapng, with each frame wrapped as HART-IP over UDP. Data that may be a secret is left out.
#[utoipa::path(get, path = "/channels/{name}/trace.pcapng", tag = "channels", params(("name" = String, Path, example = "loop1")),
    responses((status = 200, description = "A capture file", content_type = "application/x-pcapng")))]
async fn download_trace(_: Viewer, State(api): State<Api>, Path(name): Path<String>) -> Result<Response, Problem> {
    let unknown = || Problem::new(StatusCode::NOT_FOUND, format!("there is no channel {name:?}"));
    let file = capture::pcapng(&api.gateway.plant, &name, Disclosure::AllButSecrets).ok_or_else(unknown)?;
    Ok(attachment("application/x-pcapng", &capture::file_name(&name), file))
}

/// Download a support bundle
///
/// A ZIP archive with the version, the configuration, the recent log, channels, instruments, alarms and traces. It
/// holds no password, token or key.
#[utoipa::path(get, path = "/support-bundle", tag = "gateway",
    responses((status = 200, description = "A ZIP archive", content_type = "application/zip")))]
async fn download_support_bundle(_: Admin, State(api): State<Api>) -> Result<Response, Problem> {
    let gather = api.wiring.support_bundle.clone();
    let bundle = tokio::task::spawn_blocking(move || gather()).await?;
    let bundle = bundle.map_err(|cause| Problem::new(StatusCode::SERVICE_UNAVAILABLE, cause))?;
    Ok(attachment("application/zip", "hartgate-support.zip", bundle))
}
