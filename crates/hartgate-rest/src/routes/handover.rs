//! The handover report, and its signatures.

use axum::{Json, extract::State, http::StatusCode, response::Response};
use chrono::NaiveDate;
use hartgate_assets::{
    calibrations::DueState,
    handover::{CalibrationResult, Change, CheckResult, Comparison, NewSignature, OpenItem, Report, Row, Signature},
    loop_checks::CheckState,
};
use hartgate_core::{access::Caller, device::DeviceId, page::Page};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;

use super::{
    Routes,
    area_filter::{AreaFilter, areas},
    run_to_completion,
};
use crate::{
    Api,
    access::{AtLeast, Operator, Viewer},
    csv_export::{Cell, Csv, CsvOptions},
    extract::{Body, Query},
    problem::{OrProblem, Problem},
    schema::{self, Timestamp},
};

/// How many changes are listed with one signature.
const MAX_CHANGES: usize = 1000;

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(get_handover)).routes(routes!(export_handover)).routes(routes!(sign_handover))
}

#[derive(Serialize, ToSchema)]
#[schema(as = HandoverReport)]
struct ReportView {
    /// Null for the whole plant.
    area: Option<String>,
    /// The moment that the report shows.
    time: Timestamp,
    /// The IANA name of the plant's time zone.
    time_zone: String,
    /// Identifies the report's content. Send it with a signature.
    digest: String,
    items: Vec<RowView>,
    /// Oldest first.
    signatures: Vec<SignatureView>,
    /// Every area of the plant.
    areas: Vec<String>,
}

#[derive(Serialize, ToSchema)]
#[schema(as = HandoverPoint)]
struct RowView {
    tag: String,
    plant_unit: Option<String>,
    /// Null at a vacant point.
    #[schema(value_type = Option<String>)]
    device: Option<DeviceId>,
    manufacturer: Option<String>,
    configuration: Vec<ComparisonView>,
    #[schema(value_type = schema::CheckState)]
    loop_check_state: CheckState,
    loop_check: Option<CheckView>,
    #[schema(value_type = schema::DueState)]
    calibration_state: DueState,
    calibration: Option<CalibrationView>,
    /// Empty if the point is ready.
    #[schema(value_type = Vec<schema::OpenItem>)]
    open_items: Vec<OpenItem>,
}

/// A setting, as the instrument list gives it and as the instrument has it.
#[derive(Serialize, ToSchema)]
#[schema(as = HandoverSetting)]
struct ComparisonView {
    field: String,
    listed: Option<String>,
    actual: Option<String>,
    differs: bool,
}

#[derive(Serialize, ToSchema)]
#[schema(as = HandoverLoopCheck)]
struct CheckView {
    id: i64,
    time: Timestamp,
    actor: String,
    technician: Option<String>,
    witness: Option<String>,
    /// What the control system showed at 4, 12 and 20 mA.
    shown: Vec<f64>,
    unit: Option<String>,
    max_error: f64,
    tolerance: f64,
}

#[derive(Serialize, ToSchema)]
#[schema(as = HandoverCalibration)]
struct CalibrationView {
    id: i64,
    time: Timestamp,
    actor: String,
    approved_by: Option<String>,
    /// As the instrument was left, in percent of the span.
    max_error: f64,
    tolerance: f64,
    due: Option<NaiveDate>,
}

#[derive(Serialize, ToSchema)]
#[schema(as = HandoverSignature)]
struct SignatureView {
    /// Counts from 1 within its area.
    number: u32,
    /// The user or token, or "anonymous".
    actor: String,
    name: String,
    capacity: Option<String>,
    comment: Option<String>,
    time: Timestamp,
    /// That of the report that was signed.
    digest: String,
    points: usize,
    /// How many of the points had open items.
    open_points: usize,
    /// Whether the plant has changed since.
    changed: bool,
    /// The first 1,000 changes.
    changes: Vec<ChangeView>,
}

#[derive(Serialize, ToSchema)]
#[schema(as = HandoverChange)]
struct ChangeView {
    tag: String,
    message: String,
}

impl From<Row> for RowView {
    fn from(row: Row) -> Self {
        let setting = |Comparison { field, listed, actual, differs }| ComparisonView { field, listed, actual, differs };
        let check = |CheckResult { id, time, actor, technician, witness, shown, unit, max_error, tolerance }| {
            CheckView { id, time: Timestamp(time), actor, technician, witness, shown, unit, max_error, tolerance }
        };
        let calibration = |CalibrationResult { id, time, actor, approved_by, max_error, tolerance, due }| {
            CalibrationView { id, time: Timestamp(time), actor, approved_by, max_error, tolerance, due }
        };
        Self {
            tag: row.tag,
            plant_unit: row.plant_unit,
            device: row.instrument.as_ref().map(|instrument| instrument.id.clone()),
            manufacturer: row.instrument.and_then(|instrument| instrument.manufacturer),
            configuration: row.configuration.into_iter().map(setting).collect(),
            loop_check_state: row.check_state,
            loop_check: row.check.map(check),
            calibration_state: row.calibration_state,
            calibration: row.calibration.map(calibration),
            open_items: row.open_items,
        }
    }
}

impl SignatureView {
    fn new(signature: Signature, changes: &[Change]) -> Self {
        let Signature { number, actor, name, capacity, comment, time, digest, points, open_points } = signature;
        let changed = !changes.is_empty();
        let changes = changes.iter().take(MAX_CHANGES).cloned();
        let changes = changes.map(|Change { tag, message }| ChangeView { tag, message }).collect();
        let time = Timestamp(time);
        Self { number, actor, name, capacity, comment, time, digest, points, open_points, changed, changes }
    }
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct SignatureFilter {
    /// Gives the report as it was when the signature with this number was made.
    #[param(minimum = 1, maximum = 4294967295u32)]
    signature: Option<u32>,
}

async fn report(api: &Api, caller: &Caller, area: Option<&str>, signature: Option<u32>) -> Result<Report, Problem> {
    match signature {
        Some(number) => api.gateway.handover.signed_report(area, number).await.or_problem(caller),
        None => Ok(api.gateway.handover.report(area).await?),
    }
}

/// Read the handover report
///
/// It lists each point with its configuration against the instrument list, its loop check and its calibration.
#[utoipa::path(get, path = "/handover", tag = "handover", params(AreaFilter, SignatureFilter),
    responses((status = 200, description = "The report", body = ReportView)))]
async fn get_handover(
    AtLeast(caller): Viewer,
    State(api): State<Api>,
    Query(filter): Query<AreaFilter>,
    Query(SignatureFilter { signature }): Query<SignatureFilter>,
) -> Result<Json<ReportView>, Problem> {
    let Report { time, digest, rows, signatures } = report(&api, &caller, filter.area(), signature).await?;
    Ok(Json(ReportView {
        area: filter.area().map(String::from),
        time: Timestamp(time),
        time_zone: api.gateway.calendar.zone().to_string(),
        digest,
        items: rows.into_iter().map(RowView::from).collect(),
        signatures: signatures
            .into_iter()
            .map(|(signature, changes)| SignatureView::new(signature, &changes))
            .collect(),
        areas: areas(&api),
    }))
}

const CSV_HEADINGS: [&str; 12] = [
    "tag",
    "device",
    "range",
    "differences",
    "loop_check",
    "checked_utc",
    "checked_by",
    "witness",
    "calibration",
    "calibrated_utc",
    "approved_by",
    "open_items",
];

fn csv_row(row: &Row) -> Vec<Cell> {
    let range = row.configuration.iter().find(|setting| setting.field == "range");
    let differences = row.configuration.iter().filter(|setting| setting.differs);
    let differences: Vec<_> = differences.map(|setting| setting.field.as_str()).collect();
    let open_items: Vec<_> = row.open_items.iter().map(|item| item.as_str()).collect();
    let check = row.check.as_ref();
    let calibration = row.calibration.as_ref();
    vec![
        Cell::text(&row.tag),
        row.instrument.as_ref().map_or(Cell::Text(None), |instrument| Cell::id(&instrument.id)),
        Cell::Text(range.and_then(|range| range.actual.clone())),
        Cell::text(differences.join(" ")),
        Cell::text(row.check_state),
        check.map_or(Cell::Text(None), |check| Cell::Time(check.time)),
        Cell::Text(check.map(|check| check.technician.clone().unwrap_or_else(|| check.actor.clone()))),
        Cell::Text(check.and_then(|check| check.witness.clone())),
        Cell::text(row.calibration_state),
        calibration.map_or(Cell::Text(None), |calibration| Cell::Time(calibration.time)),
        Cell::Text(calibration.and_then(|calibration| calibration.approved_by.clone())),
        Cell::text(open_items.join(" ")),
    ]
}

/// Export the handover report's points
#[utoipa::path(get, path = "/handover.csv", tag = "handover", params(AreaFilter, SignatureFilter, CsvOptions),
    responses((status = 200, description = "The points, by tag", content_type = "text/csv", body = String)))]
async fn export_handover(
    AtLeast(caller): Viewer,
    State(api): State<Api>,
    Query(filter): Query<AreaFilter>,
    Query(SignatureFilter { signature }): Query<SignatureFilter>,
    csv: Csv,
) -> Result<Response, Problem> {
    let rows = report(&api, &caller, filter.area(), signature).await?.rows;
    let fetch = move |_| std::future::ready(Ok(Page { items: rows.iter().map(csv_row).collect(), next: None }));
    csv.download("handover", &CSV_HEADINGS, fetch).await
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct SignatureRequest {
    /// The default is the whole plant.
    area: Option<String>,
    /// That of the report that the signer has read.
    digest: String,
    /// The signer's name. The default is that of the user or token.
    #[schema(max_length = 100)]
    name: Option<String>,
    /// For whom or as what they sign, such as "Operations".
    #[schema(max_length = 100)]
    capacity: Option<String>,
    #[schema(max_length = 500)]
    comment: Option<String>,
    /// Must be true if any point has open items.
    #[serde(default)]
    with_open_items: bool,
}

/// Sign the handover report
///
/// It fails with status 409 if the report no longer has this digest.
#[utoipa::path(post, path = "/handover/signatures", tag = "handover", request_body = SignatureRequest,
    responses((status = 201, description = "The signature", body = SignatureView)))]
async fn sign_handover(
    AtLeast(caller): Operator,
    State(api): State<Api>,
    Body(body): Body<SignatureRequest>,
) -> Result<(StatusCode, Json<SignatureView>), Problem> {
    let SignatureRequest { area, digest, name, capacity, comment, with_open_items } = body;
    let filter = AreaFilter { area };
    let new = NewSignature { digest, name, capacity, comment, with_open_items };
    let signing = async move { api.gateway.handover.sign(&caller, filter.area(), new).await.or_problem(&caller) };
    Ok((StatusCode::CREATED, Json(SignatureView::new(run_to_completion(signing).await?, &[]))))
}
