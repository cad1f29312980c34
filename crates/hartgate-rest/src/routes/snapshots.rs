//! Configuration snapshots: listing, comparing and restoring them.

use axum::{Json, extract::State, http::StatusCode};
use hartgate_assets::{
    ledger::{Record, Selection},
    restore::{FieldOutcome, RestoredField},
    snapshots::Snapshot,
};
use hartgate_core::device::{DeviceId, FieldChange};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;

use super::{Routes, run_to_completion};
use crate::{
    Api,
    access::{AtLeast, Engineer, Viewer},
    extract::{
        Body, DeviceFilter, DevicePath, IdPath, ListWindow, Paging, Path, PathDevice, Period, PointFilter, Query,
        QueryDevice, QueryPoint,
    },
    problem::{OrProblem, Problem},
    schema::{self, List, Paged, Timestamp},
};

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(list_snapshots))
        .routes(routes!(get_snapshot))
        .routes(routes!(compare))
        .routes(routes!(restore))
}

/// An instrument's configuration at one time.
#[derive(Serialize, ToSchema)]
#[schema(as = Snapshot)]
struct SnapshotView {
    id: i64,
    #[schema(value_type = String)]
    device: DeviceId,
    time: Timestamp,
    /// Whether the change that led to this snapshot was made outside the gateway.
    outside: bool,
    config_change_counter: Option<u16>,
    /// Each field that the instrument has, by name.
    #[schema(value_type = Object)]
    fields: Map<String, Value>,
}

impl From<Record<Snapshot>> for SnapshotView {
    fn from(Record { id, device, time, body }: Record<Snapshot>) -> Self {
        let config_change_counter = body.identity().and_then(|identity| identity.0.config_change_counter);
        Self {
            id,
            device,
            time: Timestamp(time),
            outside: body.outside,
            config_change_counter,
            fields: body.configuration().fields(),
        }
    }
}

async fn load_snapshot(api: &Api, id: i64) -> Result<Record<Snapshot>, Problem> {
    let found = api.gateway.ledgers.list(&Selection::One(id)).await?.items.pop();
    found.ok_or_else(|| Problem::new(StatusCode::NOT_FOUND, format!("there is no snapshot {id}")))
}

/// The configuration that `snapshot:<id>`, or an instrument's id or tag, stands for.
async fn resolve_source(api: &Api, name: &str) -> Result<Snapshot, Problem> {
    match name.strip_prefix("snapshot:").and_then(|id| id.parse().ok()) {
        Some(id) => Ok(load_snapshot(api, id).await?.body),
        None => Ok(Snapshot::of(&*api.find_device_or_retired(name)?)),
    }
}

/// List configuration snapshots
///
/// A snapshot is stored when an instrument is first read, and whenever its configuration changes.
#[utoipa::path(get, path = "/snapshots", tag = "configuration", params(Paging, Period, DeviceFilter, PointFilter),
    responses((status = 200, description = "Snapshots, newest first", body = Paged<SnapshotView>)))]
async fn list_snapshots(
    _: Viewer,
    State(api): State<Api>,
    ListWindow(window): ListWindow,
    QueryDevice(device): QueryDevice,
    QueryPoint(point): QueryPoint,
) -> Result<Json<Paged<SnapshotView>>, Problem> {
    Ok(Json(Paged::from_page(api.gateway.records(point.as_deref(), device, window).await?, SnapshotView::from)))
}

/// Read one snapshot
#[utoipa::path(get, path = "/snapshots/{id}", tag = "configuration", params(IdPath), responses((status = 200, description = "The snapshot", body = SnapshotView)))]
async fn get_snapshot(
    _: Viewer,
    State(api): State<Api>,
    Path(IdPath { id }): Path<IdPath>,
) -> Result<Json<SnapshotView>, Problem> {
    Ok(Json(load_snapshot(&api, id).await?.into()))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct CompareQuery {
    /// `snapshot:<id>`, or an instrument's id or tag for its present configuration.
    #[param(example = "snapshot:1")]
    old: String,
    /// The configuration to compare with `old`, named in the same way.
    #[param(example = "LT-101")]
    new: String,
}

/// A field that differs. It is null on a side that does not have it.
#[derive(Serialize, ToSchema)]
pub(super) struct Difference {
    pub(super) field: String,
    pub(super) old: Value,
    pub(super) new: Value,
}

impl From<FieldChange> for Difference {
    fn from(FieldChange { field, old, new }: FieldChange) -> Self {
        Self { field, old, new }
    }
}

/// Compare two snapshots, two instruments, or one of each
#[utoipa::path(get, path = "/comparison", tag = "configuration", params(CompareQuery), responses((status = 200, description = "The fields that differ", body = List<Difference>)))]
async fn compare(
    _: Viewer,
    State(api): State<Api>,
    Query(query): Query<CompareQuery>,
) -> Result<Json<List<Difference>>, Problem> {
    let old = resolve_source(&api, &query.old).await?.configuration();
    let new = resolve_source(&api, &query.new).await?.configuration();
    Ok(Json(old.differences(&new).into_iter().map(Difference::from).collect()))
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct RestoreRequest {
    /// `snapshot:<id>`, or the id or tag of another instrument, such as the one that this replaces.
    #[schema(example = "snapshot:1")]
    from: String,
    /// The fields to restore. The default is all of them.
    fields: Option<Vec<String>>,
    /// Unless this is true, the reply is a preview and nothing is written.
    #[serde(default)]
    write: bool,
}

#[derive(Serialize, ToSchema)]
struct RestoreReport {
    /// False for a preview.
    written: bool,
    /// True if no field failed or was read back with a different value.
    succeeded: bool,
    warnings: Vec<String>,
    fields: Vec<FieldReport>,
}

#[derive(Serialize, ToSchema)]
pub(super) struct FieldReport {
    field: String,
    before: Value,
    wanted: Value,
    /// The value read back after the write; null if the field was not written.
    read_back: Value,
    #[schema(value_type = schema::FieldOutcome)]
    outcome: FieldOutcome,
    /// Why the field failed or was skipped.
    reason: Option<String>,
}

impl From<RestoredField> for FieldReport {
    fn from(RestoredField { field, before, wanted, read_back, outcome, reason }: RestoredField) -> Self {
        Self { field, before, wanted, read_back: read_back.unwrap_or_default(), outcome, reason }
    }
}

/// Restore a snapshot, or transfer another instrument's configuration
#[utoipa::path(post, path = "/devices/{id}/restore", tag = "configuration", params(DevicePath), request_body = RestoreRequest,
    responses((status = 200, description = "What became, or would become, of each field", body = RestoreReport)))]
async fn restore(
    AtLeast(caller): Engineer,
    State(api): State<Api>,
    PathDevice(device): PathDevice,
    Body(body): Body<RestoreRequest>,
) -> Result<Json<RestoreReport>, Problem> {
    let snapshot = resolve_source(&api, &body.from).await?;
    let written = body.write;
    let restore = run_to_completion(async move {
        let gateway = &api.gateway;
        let only = body.fields.as_deref();
        if written {
            gateway.restorer.restore(&caller, &device, &snapshot, only).await.or_problem(&caller)
        } else {
            gateway.restorer.preview(&caller, &device, &snapshot, only).await.or_problem(&caller)
        }
    });
    let restore = restore.await?;
    let succeeded =
        !restore.fields.iter().any(|field| matches!(field.outcome, FieldOutcome::Failed | FieldOutcome::Differs));
    Ok(Json(RestoreReport {
        written,
        succeeded,
        warnings: restore.warnings,
        fields: restore.fields.into_iter().map(FieldReport::from).collect(),
    }))
}
