//! The audit trail.

use axum::{Json, extract::State, http::StatusCode, response::Response};
use hartgate_core::{
    audit::{Event, EventFilter, EventKind, StoredEvent, WriteOutcome},
    page::Window,
};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;

use super::Routes;
use crate::{
    Api,
    access::Viewer,
    csv_export::{self, Cell, Csv, CsvOptions},
    event_wording,
    extract::{DeviceFilter, IdPath, ListWindow, Paging, Path, Period, PointFilter, Query, QueryDevice, QueryPoint},
    problem::Problem,
    schema::{self, Paged, Timestamp},
};

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(list_events))
        .routes(routes!(get_event))
        .routes(routes!(export_events))
        .routes(routes!(read_head))
        .routes(routes!(verify))
}

/// A record in the audit trail.
#[derive(Serialize, ToSchema)]
#[schema(as = Event)]
struct EventView {
    id: i64,
    time: Timestamp,
    #[schema(value_type = schema::EventKind)]
    kind: EventKind,
    device: Option<String>,
    channel: Option<String>,
    /// The user, token or part of the gateway that caused the event.
    actor: String,
    /// The front end, and the client's address.
    source: String,
    /// What happened, in plain words.
    message: String,
    /// The same in the words of the plant, such as "Loop fixed at 12 mA", with a comment or the reason for a failure.
    summary: String,
    /// The HART command of a write or a refusal.
    command: Option<u16>,
    /// How a write ended.
    #[schema(value_type = Option<schema::WriteOutcome>)]
    outcome: Option<WriteOutcome>,
    /// Further data that depends on the kind of event, such as `changes`, a list of `field`, `old` and `new`.
    #[schema(value_type = Object)]
    details: Map<String, Value>,
}

/// Adds what the instrument, if it is still listed, tells about a row: its tag and the labels of its parameters.
fn complete(api: &Api, mut stored: StoredEvent) -> StoredEvent {
    let id = stored.event.device.as_ref().and_then(|id| id.parse().ok());
    if let Some(device) = id.and_then(|id| api.gateway.plant.device(&id)) {
        event_wording::label_changes(&mut stored.event, &device);
        // Alarm rows of release 1cf1fde have no tag.
        if let Some(tag) = device.configuration.name().filter(|_| stored.event.details.contains_key("alarm")) {
            stored.event.details.entry("tag").or_insert_with(|| tag.into());
        }
    }
    stored
}

impl EventView {
    fn new(api: &Api, stored: StoredEvent) -> Self {
        let summary = event_wording::summary(&stored);
        let StoredEvent { id, outcome, event } = complete(api, stored);
        let Event { time, kind, device, channel, actor, source, command, message, details } = event;
        let time = Timestamp(time);
        Self { id, time, kind, device, channel, actor, source, message, summary, command, outcome, details }
    }
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct EventQuery {
    /// Selects the events of one kind.
    #[param(value_type = Option<schema::EventKind>)]
    kind: Option<EventKind>,
    /// Selects the events of one actor, in any letter case.
    actor: Option<String>,
}

/// List the audit trail
#[utoipa::path(get, path = "/events", tag = "audit", params(Paging, Period, DeviceFilter, PointFilter, EventQuery),
    responses((status = 200, description = "Events, newest first", body = Paged<EventView>)))]
async fn list_events(
    _: Viewer,
    State(api): State<Api>,
    ListWindow(window): ListWindow,
    QueryDevice(device): QueryDevice,
    QueryPoint(point): QueryPoint,
    Query(EventQuery { kind, actor }): Query<EventQuery>,
) -> Result<Json<Paged<EventView>>, Problem> {
    let filter = EventFilter { window, device: device.map(|id| id.to_string()), kind, actor };
    Ok(Json(Paged::from_page(api.gateway.events(point.as_deref(), &filter).await?, |stored| {
        EventView::new(&api, stored)
    })))
}

/// Read one row of the audit trail
///
/// The id of a write's outcome gives that write, whose `details` name the row as `outcome_row`.
#[utoipa::path(get, path = "/events/{id}", tag = "audit", params(IdPath), responses((status = 200, description = "The event", body = EventView)))]
async fn get_event(
    _: Viewer,
    State(api): State<Api>,
    Path(IdPath { id }): Path<IdPath>,
) -> Result<Json<EventView>, Problem> {
    match api.gateway.audit.event(id).await? {
        Some(stored) => Ok(Json(EventView::new(&api, stored))),
        None => Err(Problem::new(StatusCode::NOT_FOUND, format!("row {id} is not in the audit trail"))),
    }
}

/// Export the audit trail
#[utoipa::path(get, path = "/events.csv", tag = "audit", params(Period, DeviceFilter, PointFilter, EventQuery, CsvOptions),
    responses((status = 200, description = "Every matching event, newest first", content_type = "text/csv", body = String)))]
async fn export_events(
    _: Viewer,
    State(api): State<Api>,
    ListWindow(window): ListWindow,
    QueryDevice(device): QueryDevice,
    QueryPoint(point): QueryPoint,
    Query(EventQuery { kind, actor }): Query<EventQuery>,
    csv: Csv,
) -> Result<Response, Problem> {
    let row = |stored: StoredEvent| {
        let summary = Cell::text(event_wording::summary(&stored));
        let StoredEvent { id, outcome, event } = stored;
        let Event { time, kind, device, channel, actor, source, command, message, details } = event;
        let tag = details.get("tag").and_then(Value::as_str).map(String::from);
        let texts = [tag, channel, Some(actor), Some(source), Some(message)].map(Cell::Text);
        let write = [Cell::Number(command.map(f64::from)), Cell::Text(outcome.map(|outcome| outcome.to_string()))];
        let start = [
            Cell::Time(time),
            Cell::Number(Some(id as f64)),
            Cell::text(kind),
            device.map_or(Cell::Text(None), Cell::id),
        ];
        start.into_iter().chain(texts).chain(write).chain([Cell::text(Value::Object(details)), summary]).collect()
    };
    let filter = EventFilter { window, device: device.map(|id| id.to_string()), kind, actor };
    let fetch = move |cursor| {
        let api = api.clone();
        let point = point.clone();
        let filter =
            EventFilter { window: Window { limit: csv_export::BATCH_SIZE, cursor, ..window }, ..filter.clone() };
        async move { Ok(api.gateway.events(point.as_deref(), &filter).await?.map(|stored| row(complete(&api, stored)))) }
    };
    let headings = [
        "time_utc", "id", "kind", "device", "tag", "channel", "actor", "source", "message", "command", "outcome",
        "details", "summary",
    ];
    csv.download("audit-trail", &headings, fetch).await
}

/// The last row of the audit trail, whose hash seals every row before it.
#[derive(Serialize, ToSchema)]
struct Head {
    /// The row's id, a colon and the row's hash.
    head: String,
}

/// Read the head of the audit trail's hash chain
///
/// Store it outside the gateway. A later verification can then show whether rows were removed from the end.
#[utoipa::path(get, path = "/audit/head", tag = "audit", responses((status = 200, description = "The head", body = Head)))]
async fn read_head(_: Viewer, State(api): State<Api>) -> Result<Json<Head>, Problem> {
    Ok(Json(Head { head: api.gateway.audit.head().await?.to_string() }))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct VerificationQuery {
    /// A head that was read earlier and stored outside the gateway. The chain must still contain it.
    #[param(pattern = "^[0-9]{1,18}:[0-9a-f]{64}$")]
    head: Option<String>,
}

#[derive(Serialize, ToSchema)]
struct Verification {
    intact: bool,
    /// The number of rows that passed the check.
    rows: u64,
    /// The last row that passed: its id, a colon and its hash.
    head: String,
    /// The id of the first row that failed the check.
    row: Option<i64>,
    /// Why that row failed.
    fault: Option<String>,
}

/// Check that no row was changed, removed or inserted
#[utoipa::path(get, path = "/audit/verification", tag = "audit", params(VerificationQuery), responses((status = 200, description = "The result of the check", body = Verification)))]
async fn verify(
    _: Viewer,
    State(api): State<Api>,
    Query(VerificationQuery { head }): Query<VerificationQuery>,
) -> Result<Json<Verification>, Problem> {
    let saved_head = head
        .map(|head| head.parse())
        .transpose()
        .map_err(|cause: String| Problem::new(StatusCode::BAD_REQUEST, cause).with_field("head"))?;
    let found = api.gateway.audit.verify(saved_head.as_ref()).await?;
    let (row, fault) = found.fault.map(|(row, reason)| (row, format!("row {row} {reason}"))).unzip();
    Ok(Json(Verification { intact: row.is_none(), rows: found.rows, head: found.head.to_string(), row, fault }))
}
