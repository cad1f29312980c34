//! Adding, changing and removing channels, with the machine's ports and a test scan. All of this needs the admin role.

use std::convert::Infallible;

use axum::{
    Json,
    extract::State,
    http::{StatusCode, header},
    response::{IntoResponse, Response},
};
use futures_util::{StreamExt, stream};
use hartgate_assets::error::ServiceError;
use hartgate_core::access::Caller;
use serde::{Deserialize, Serialize};
use tokio::sync::oneshot;
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;

use super::Routes;
use crate::{
    Api,
    access::{Admin, AtLeast},
    channel_requests::{ChannelDefinition, ChannelEdit, ChannelEntry, ChannelRequest, MachinePort, ScanProgress},
    extract::{Body, Path, Query},
    problem::{OrProblem, Problem},
    schema::List,
};

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(list_channel_settings, add_channel))
        .routes(routes!(change_channel, remove_channel))
        .routes(routes!(list_ports))
        .routes(routes!(scan_port))
}

async fn ask<T>(
    api: &Api,
    caller: &Caller,
    request: impl FnOnce(oneshot::Sender<Result<T, ServiceError>>) -> ChannelRequest,
) -> Result<T, Problem> {
    let stopping = || Problem::new(StatusCode::CONFLICT, "the gateway is starting or stopping");
    let (reply, outcome) = oneshot::channel();
    api.wiring.channels.send(request(reply)).await.map_err(|_| stopping())?;
    outcome.await.map_err(|_| stopping())?.or_problem(caller)
}

async fn edit(api: &Api, caller: &Caller, edit: ChannelEdit) -> Result<Option<ChannelEntry>, Problem> {
    ask(api, caller, |reply| ChannelRequest::Edit(caller.clone(), edit, reply)).await
}

#[derive(Serialize, ToSchema)]
struct ChannelEntries {
    items: Vec<ChannelEntry>,
    /// False if the configuration forbids changes and test scans.
    editable: bool,
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct Revision {
    /// The channel's `revision` as you read it. If the channel has changed since, the answer is 409.
    revision: Option<String>,
}

/// List the channels that admins have defined
///
/// The channels of the configuration file and the command line are not among them, and cannot be changed here.
#[utoipa::path(get, path = "/channel-settings", tag = "channels",
    responses((status = 200, description = "Their settings", body = ChannelEntries)))]
async fn list_channel_settings(
    AtLeast(caller): Admin,
    State(api): State<Api>,
) -> Result<Json<ChannelEntries>, Problem> {
    let (items, editable) = ask(&api, &caller, ChannelRequest::List).await?;
    Ok(Json(ChannelEntries { items, editable }))
}

/// Add a channel
///
/// The channel starts at once, and is kept in the data directory.
#[utoipa::path(post, path = "/channel-settings", tag = "channels", request_body = ChannelDefinition,
    responses((status = 201, description = "The channel", body = ChannelEntry)))]
async fn add_channel(
    AtLeast(caller): Admin,
    State(api): State<Api>,
    Body(settings): Body<ChannelDefinition>,
) -> Result<Response, Problem> {
    Ok((StatusCode::CREATED, Json(edit(&api, &caller, ChannelEdit::Add(settings)).await?)).into_response())
}

/// Change a channel
///
/// The settings replace the old ones whole, and the name must stay. During a loop test on the channel, a change that
/// would restart it is answered with 409.
#[utoipa::path(put, path = "/channel-settings/{name}", tag = "channels", params(("name" = String, Path), Revision),
    request_body = ChannelDefinition, responses((status = 200, description = "The channel", body = ChannelEntry)))]
async fn change_channel(
    AtLeast(caller): Admin,
    State(api): State<Api>,
    Path(name): Path<String>,
    Query(Revision { revision }): Query<Revision>,
    Body(settings): Body<ChannelDefinition>,
) -> Result<Json<Option<ChannelEntry>>, Problem> {
    Ok(Json(edit(&api, &caller, ChannelEdit::Replace { name, revision, settings: Some(settings) }).await?))
}

/// Remove a channel
///
/// Its instruments leave the lists, and their records are kept.
#[utoipa::path(delete, path = "/channel-settings/{name}", tag = "channels", params(("name" = String, Path), Revision),
    responses((status = 204, description = "The channel is gone")))]
async fn remove_channel(
    AtLeast(caller): Admin,
    State(api): State<Api>,
    Path(name): Path<String>,
    Query(Revision { revision }): Query<Revision>,
) -> Result<StatusCode, Problem> {
    edit(&api, &caller, ChannelEdit::Replace { name, revision, settings: None }).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// List the serial ports of the gateway's machine
///
/// No port is opened.
#[utoipa::path(get, path = "/ports", tag = "channels",
    responses((status = 200, description = "Every port", body = List<MachinePort>)))]
async fn list_ports(AtLeast(caller): Admin, State(api): State<Api>) -> Result<Json<List<MachinePort>>, Problem> {
    Ok(Json(ask(&api, &caller, ChannelRequest::Ports).await?.into_iter().collect()))
}

/// Try a modem's settings
///
/// Searches the loop once, with read commands only, and adds no channel. The scan stops if the client disconnects.
#[utoipa::path(post, path = "/test-scan", tag = "channels", request_body = ChannelDefinition,
    responses((status = 200, description = "A line of JSON for each step", content_type = "application/x-ndjson", body = ScanProgress)))]
async fn scan_port(
    AtLeast(caller): Admin,
    State(api): State<Api>,
    Body(settings): Body<ChannelDefinition>,
) -> Result<Response, Problem> {
    let mut progress = ask(&api, &caller, |reply| ChannelRequest::Scan(caller.clone(), settings, reply)).await?;
    let line =
        |progress: ScanProgress| Ok::<_, Infallible>(serde_json::to_string(&progress).unwrap_or_default() + "\n");
    let lines = stream::poll_fn(move |context| progress.poll_recv(context))
        .map(line)
        .take_until(api.stop.clone().cancelled_owned());
    Ok(([(header::CONTENT_TYPE, "application/x-ndjson")], axum::body::Body::from_stream(lines)).into_response())
}
