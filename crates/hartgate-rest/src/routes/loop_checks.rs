//! Loop checks. They move the loop current, so the control loop must be in manual.

use axum::{Json, extract::State, http::StatusCode, response::Response};
use hartgate_assets::{
    ledger::Record,
    loop_checks::{CheckState, LoopCheck, NewLoopCheck, OutputRange, Progress, RunningCheck, ShownIn, Step},
    points::fold_tag,
};
use hartgate_core::{device::DeviceId, page::Window};
use hartgate_proto::UnitCode;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::{
    Routes,
    area_filter::{AreaFilter, areas, locate},
    run_to_completion,
};
use crate::{
    Api,
    access::{AtLeast, Engineer, Viewer},
    csv_export::{BATCH_SIZE, Cell, Csv, CsvOptions},
    extract::{
        Body, DeviceFilter, ListWindow, Paging, PathPoint, Period, PointFilter, PointPath, Query, QueryDevice,
        QueryPoint,
    },
    problem::{OrProblem, Problem},
    schema::{self, Paged, Timestamp},
};

/// In percent of the span.
const DEFAULT_TOLERANCE: f64 = 0.5;

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(list_loop_checks))
        .routes(routes!(export_loop_checks))
        .routes(routes!(loop_check_status))
        .routes(routes!(start_loop_check, cancel_loop_check))
        .routes(routes!(add_loop_check_reading))
}

/// A loop check that is filed, or one that is under way.
#[derive(Serialize, ToSchema)]
#[schema(as = LoopCheck)]
struct CheckView {
    /// Null while it is under way.
    id: Option<i64>,
    /// The point's tag at the time.
    point: String,
    #[schema(value_type = String)]
    device: DeviceId,
    /// When it was filed, or when its present step began.
    time: Timestamp,
    actor: String,
    technician: Option<String>,
    witness: Option<String>,
    #[schema(value_type = schema::ShownIn)]
    shown_in: ShownIn,
    /// The unit of `expected` and `shown`.
    unit: Option<String>,
    /// In percent of the span.
    tolerance: f64,
    steps: Vec<StepView>,
    /// The largest absolute error so far, in percent of the span.
    max_error: f64,
    /// Null while it is under way.
    passed: Option<bool>,
    /// While it is under way: the current that is fixed, in mA.
    current: Option<f32>,
    /// While it is under way: when the gateway releases the loop if no reading comes.
    until: Option<Timestamp>,
}

#[derive(Serialize, ToSchema)]
#[schema(as = LoopCheckStep)]
struct StepView {
    /// In mA.
    current: f32,
    /// What the control system should show.
    expected: f64,
    /// What it showed; null if the check has not got this far.
    shown: Option<f64>,
    /// In percent of the span.
    error: Option<f64>,
    passed: Option<bool>,
}

impl CheckView {
    fn new(check: LoopCheck, device: DeviceId, time: Timestamp) -> Self {
        let step =
            |Step { current, expected, shown, error, passed }| StepView { current, expected, shown, error, passed };
        Self {
            id: None,
            device,
            time,
            shown_in: check.shown_in,
            unit: check.shown_unit().map(String::from),
            tolerance: check.tolerance,
            steps: check.steps().into_iter().map(step).collect(),
            max_error: check.max_error(),
            passed: None,
            current: None,
            until: None,
            point: check.point,
            actor: check.actor,
            technician: check.technician,
            witness: check.witness,
        }
    }
}

impl From<Record<LoopCheck>> for CheckView {
    fn from(Record { id, device, time, body }: Record<LoopCheck>) -> Self {
        let passed = Some(body.passed());
        Self { id: Some(id), passed, ..Self::new(body, device, Timestamp(time)) }
    }
}

impl From<RunningCheck> for CheckView {
    fn from(RunningCheck { check, test }: RunningCheck) -> Self {
        let view = Self::new(check, test.device, Timestamp(test.started));
        Self { current: Some(test.current), until: Some(Timestamp(test.until)), ..view }
    }
}

/// List loop check records
#[utoipa::path(get, path = "/loop-checks", tag = "loop checks", params(Paging, Period, DeviceFilter, PointFilter),
    responses((status = 200, description = "Records, newest first", body = Paged<CheckView>)))]
async fn list_loop_checks(
    _: Viewer,
    State(api): State<Api>,
    ListWindow(window): ListWindow,
    QueryDevice(device): QueryDevice,
    QueryPoint(point): QueryPoint,
) -> Result<Json<Paged<CheckView>>, Problem> {
    let page = api.gateway.records::<LoopCheck>(point.as_deref(), device, window).await?;
    Ok(Json(Paged::from_page(page, CheckView::from)))
}

const CSV_HEADINGS: [&str; 13] = [
    "time_utc",
    "point",
    "device",
    "actor",
    "technician",
    "witness",
    "result",
    "max_error",
    "tolerance",
    "unit",
    "shown_at_4_ma",
    "shown_at_12_ma",
    "shown_at_20_ma",
];

fn csv_row(Record { device, time, body, .. }: Record<LoopCheck>) -> Vec<Cell> {
    let mut cells = vec![
        Cell::Time(time),
        Cell::text(&body.point),
        Cell::id(device),
        Cell::text(&body.actor),
        Cell::Text(body.technician.clone()),
        Cell::Text(body.witness.clone()),
        Cell::text(if body.passed() { "passed" } else { "failed" }),
        Cell::Number(Some(body.max_error())),
        Cell::Number(Some(body.tolerance)),
        Cell::Text(body.shown_unit().map(String::from)),
    ];
    cells.extend(body.steps().iter().map(|step| Cell::Number(step.shown)));
    cells
}

/// Export loop check records
#[utoipa::path(get, path = "/loop-checks.csv", tag = "loop checks", params(Period, DeviceFilter, PointFilter, CsvOptions),
    responses((status = 200, description = "Records, newest first", content_type = "text/csv", body = String)))]
async fn export_loop_checks(
    _: Viewer,
    State(api): State<Api>,
    ListWindow(window): ListWindow,
    QueryDevice(device): QueryDevice,
    QueryPoint(point): QueryPoint,
    csv: Csv,
) -> Result<Response, Problem> {
    let fetch = move |cursor| {
        let api = api.clone();
        let point = point.clone();
        let device = device.clone();
        async move {
            let page = api.gateway.records(point.as_deref(), device, Window { limit: BATCH_SIZE, cursor, ..window });
            Ok(page.await?.map(csv_row))
        }
    };
    csv.download("loop-checks", &CSV_HEADINGS, fetch).await
}

#[derive(Serialize, ToSchema)]
#[schema(as = LoopCheckStatus)]
struct StatusList {
    items: Vec<PointStatus>,
    /// Every area of the plant.
    areas: Vec<String>,
}

/// Where a point stands with its loop check.
#[derive(Serialize, ToSchema)]
#[schema(as = LoopCheckPoint)]
struct PointStatus {
    tag: String,
    area: Option<String>,
    #[schema(value_type = Option<String>)]
    device: Option<DeviceId>,
    online: bool,
    range: Option<SignalRange>,
    #[schema(value_type = schema::CheckState)]
    state: CheckState,
    latest: Option<CheckView>,
    running: Option<CheckView>,
}

/// What an instrument's 4 and 20 mA stand for.
#[derive(Serialize, ToSchema)]
struct SignalRange {
    lower: f64,
    upper: f64,
    unit: Option<&'static str>,
    /// 0 is linear, and 1 is square root.
    transfer_function: u8,
}

/// List which loops are checked
#[utoipa::path(get, path = "/loop-checks/status", tag = "loop checks", params(AreaFilter),
    responses((status = 200, description = "Every point, by tag", body = StatusList)))]
async fn loop_check_status(
    _: Viewer,
    State(api): State<Api>,
    Query(filter): Query<AreaFilter>,
) -> Result<Json<StatusList>, Problem> {
    let checks = api.gateway.loop_checks.latest().await?;
    let mut items = Vec::new();
    for point in api.gateway.points.all() {
        let (device, placement) = locate(&api, &point);
        if !placement.is_in(filter.area()) {
            continue;
        }
        let device = device.as_deref();
        let (state, latest) = checks.of(&point, device);
        let range = device.and_then(|device| {
            let OutputRange { lower, upper, unit_code, transfer_function } = OutputRange::of(device)?;
            Some(SignalRange {
                lower,
                upper,
                unit: UnitCode(unit_code).symbol(device.classification()),
                transfer_function,
            })
        });
        items.push(PointStatus {
            tag: point.tag.to_string(),
            area: placement.area,
            device: point.device().cloned(),
            online: device.is_some_and(|device| device.online),
            range,
            state,
            latest: latest.cloned().map(CheckView::from),
            running: api.gateway.loop_checks.running(&point).map(CheckView::from),
        });
    }
    items.sort_by_cached_key(|item| fold_tag(&item.tag));
    Ok(Json(StatusList { items, areas: areas(&api) }))
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct LoopCheckRequest {
    /// The scale on which the control system shows the signal. The default is `process_value`.
    #[schema(value_type = Option<schema::ShownIn>)]
    shown_in: Option<ShownIn>,
    /// The greatest error that passes, in percent of the span.
    #[schema(exclusive_minimum = 0, maximum = 100, default = 0.5)]
    tolerance: Option<f64>,
    /// Who does the check, if the account does not say.
    #[schema(max_length = 100)]
    technician: Option<String>,
    /// Who witnesses it.
    #[schema(max_length = 100)]
    witness: Option<String>,
}

/// Start a loop check
///
/// The current is fixed at 4 mA. The gateway releases the loop if a step gets no reading for five minutes.
#[utoipa::path(post, path = "/points/{tag}/loop-check", tag = "loop checks", params(PointPath), request_body = LoopCheckRequest,
    responses((status = 200, description = "The check", body = CheckView)))]
async fn start_loop_check(
    AtLeast(caller): Engineer,
    State(api): State<Api>,
    PathPoint(point): PathPoint,
    Body(body): Body<LoopCheckRequest>,
) -> Result<Json<CheckView>, Problem> {
    let new = NewLoopCheck {
        shown_in: body.shown_in.unwrap_or(ShownIn::ProcessValue),
        tolerance: body.tolerance.unwrap_or(DEFAULT_TOLERANCE),
        technician: body.technician,
        witness: body.witness,
    };
    let starting = async move { api.gateway.loop_checks.start(&caller, &point, new).await.or_problem(&caller) };
    Ok(Json(run_to_completion(starting).await?.into()))
}

/// Cancel a loop check
///
/// The loop is released, and nothing is filed.
#[utoipa::path(delete, path = "/points/{tag}/loop-check", tag = "loop checks", params(PointPath),
    responses((status = 204, description = "No check is under way")))]
async fn cancel_loop_check(
    AtLeast(caller): Engineer,
    State(api): State<Api>,
    PathPoint(point): PathPoint,
) -> Result<StatusCode, Problem> {
    run_to_completion(async move { api.gateway.loop_checks.cancel(&caller, &point).await.or_problem(&caller) }).await?;
    Ok(StatusCode::NO_CONTENT)
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct LoopCheckReading {
    /// The current at which the reading was taken, in mA. It must be the one that is fixed.
    #[schema(example = 4)]
    current: f32,
    /// What the control system showed.
    shown: f64,
}

#[derive(Serialize, ToSchema)]
#[schema(as = LoopCheckProgress)]
struct ProgressView {
    #[serde(flatten)]
    check: CheckView,
    /// Whether the instrument has confirmed the release. If the check is filed and this is false, the gateway goes on
    /// trying.
    released: bool,
}

/// Give what the control system shows
///
/// The gateway then fixes the next current. After 20 mA it releases the loop, and files the check.
#[utoipa::path(post, path = "/points/{tag}/loop-check/readings", tag = "loop checks", params(PointPath), request_body = LoopCheckReading,
    responses((status = 200, description = "The check, under way or filed", body = ProgressView)))]
async fn add_loop_check_reading(
    AtLeast(caller): Engineer,
    State(api): State<Api>,
    PathPoint(point): PathPoint,
    Body(LoopCheckReading { current, shown }): Body<LoopCheckReading>,
) -> Result<Json<ProgressView>, Problem> {
    let reading =
        async move { api.gateway.loop_checks.read(&caller, &point, current, shown).await.or_problem(&caller) };
    Ok(Json(match run_to_completion(reading).await? {
        Progress::Running(running) => ProgressView { check: running.into(), released: false },
        Progress::Filed { record, released } => ProgressView { check: record.into(), released },
    }))
}
