//! Calibration records.

use axum::{Json, extract::State, http::StatusCode, response::Response};
use chrono::NaiveTime;
use hartgate_assets::calibrations::{CalibrationPoint, NewCalibration, ReadingUnit};
use hartgate_core::{access::Caller, clock::Time, device::Device, input, page::Window};
use hartgate_proto::command::{ReadTag, ReadTransducer};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::{Routes, calibration_view::CalibrationView, commands::resolve_unit, run_to_completion};
use crate::{
    Api,
    access::{AtLeast, Engineer, Viewer},
    csv_export::{BATCH_SIZE, Cell, Csv, CsvOptions},
    extract::{
        Body, DeviceFilter, DevicePath, IdPath, ListWindow, Paging, Path, PathDevice, Period, PointFilter, QueryDevice,
        QueryPoint,
    },
    problem::{OrProblem, Problem},
    schema::Paged,
};

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(list_calibrations))
        .routes(routes!(export_calibrations))
        .routes(routes!(get_certificate))
        .routes(routes!(record_calibration))
        .routes(routes!(preview_calibration))
        .routes(routes!(approve_calibration))
        .routes(routes!(void_calibration))
}

/// List calibration records
#[utoipa::path(get, path = "/calibrations", tag = "calibration", params(Paging, Period, DeviceFilter, PointFilter),
    responses((status = 200, description = "Records, newest first, void ones too", body = Paged<CalibrationView>)))]
async fn list_calibrations(
    _: Viewer,
    State(api): State<Api>,
    ListWindow(window): ListWindow,
    QueryDevice(device): QueryDevice,
    QueryPoint(point): QueryPoint,
) -> Result<Json<Paged<CalibrationView>>, Problem> {
    let page = api.gateway.records(point.as_deref(), device, window).await?;
    Ok(Json(Paged::from_page(page, |record| CalibrationView::new(&api, record))))
}

const CSV_HEADINGS: [&str; 19] = [
    "id",
    "date",
    "point",
    "tag",
    "device",
    "actor",
    "lower",
    "upper",
    "unit",
    "tolerance",
    "error_as_found",
    "error_as_left",
    "result",
    "due",
    "reference",
    "notes",
    "approved_by",
    "voided_by",
    "void_reason",
];

fn csv_row(view: CalibrationView) -> Vec<Cell> {
    vec![
        Cell::text(view.id),
        Cell::text(view.date),
        Cell::Text(view.point),
        Cell::Text(view.tag),
        Cell::id(view.device),
        Cell::text(view.actor),
        Cell::Number(Some(view.lower)),
        Cell::Number(Some(view.upper)),
        Cell::Text(view.unit.map(String::from)),
        Cell::Number(Some(view.tolerance)),
        Cell::Number(Some(view.as_found.max_error)),
        Cell::Number(view.as_left.map(|run| run.max_error)),
        Cell::text(if view.passed { "passed" } else { "failed" }),
        Cell::Text(view.due.map(|due| due.to_string())),
        Cell::Text(view.reference),
        Cell::Text(view.notes),
        Cell::Text(view.approved.map(|approval| approval.actor)),
        Cell::Text(view.voided.as_ref().map(|voided| voided.actor.clone())),
        Cell::Text(view.voided.and_then(|voided| voided.comment)),
    ]
}

/// Export calibration records
#[utoipa::path(get, path = "/calibrations.csv", tag = "calibration", params(Period, DeviceFilter, PointFilter, CsvOptions),
    responses((status = 200, description = "Records, newest first", content_type = "text/csv", body = String)))]
async fn export_calibrations(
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
            Ok(page.await?.map(|record| csv_row(CalibrationView::new(&api, record))))
        }
    };
    csv.download("calibrations", &CSV_HEADINGS, fetch).await
}

/// A record, with what else its certificate shows.
#[derive(Serialize, ToSchema)]
#[schema(as = CalibrationCertificate)]
struct Certificate {
    #[serde(flatten)]
    record: CalibrationView,
    manufacturer: Option<&'static str>,
    /// The number by which its maker tells the instrument from others of its type.
    device_id: Option<u32>,
    sensor_serial_number: Option<u32>,
    /// The instrument's present descriptor.
    descriptor: Option<String>,
    /// The IANA name of the plant's time zone.
    time_zone: String,
}

async fn certificate(api: &Api, caller: &Caller, id: i64) -> Result<Json<Certificate>, Problem> {
    let record = api.gateway.calibrations.get(id).await.or_problem(caller)?;
    let device = api.find_device_or_retired(&record.device.to_string()).ok();
    let device = device.as_deref();
    let transducer = device.and_then(|device| device.configuration.get::<ReadTransducer>());
    Ok(Json(Certificate {
        record: CalibrationView::new(api, record),
        manufacturer: device.and_then(|device| device.identity.manufacturer()),
        device_id: device.map(|device| device.identity.0.device_id.get()),
        sensor_serial_number: transducer.map(|reply| reply.serial_number.get()).filter(|number| *number != 0),
        descriptor: device.and_then(|device| device.configuration.get::<ReadTag>()?.descriptor.text()),
        time_zone: api.gateway.calendar.zone().to_string(),
    }))
}

/// Read a calibration record
#[utoipa::path(get, path = "/calibrations/{id}", tag = "calibration", params(IdPath),
    responses((status = 200, description = "The record and its instrument", body = Certificate)))]
async fn get_certificate(
    AtLeast(caller): Viewer,
    State(api): State<Api>,
    Path(IdPath { id }): Path<IdPath>,
) -> Result<Json<Certificate>, Problem> {
    certificate(&api, &caller, id).await
}

/// A calibration of the primary variable.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct CalibrationRequest {
    /// The greatest error that passes, in percent of the span.
    #[schema(exclusive_minimum = 0, maximum = 100)]
    tolerance: f64,
    /// The points measured before any adjustment.
    #[schema(min_items = 1, max_items = 50)]
    as_found: Vec<Point>,
    /// The points measured after the adjustment, if one was made. They must cover those that failed as found.
    #[serde(default)]
    #[schema(max_items = 50)]
    as_left: Vec<Point>,
    /// The calibrated range. The default is the instrument's present range.
    range: Option<CalibrationRange>,
    /// "mA" if the readings are the loop current. The default is the range's unit.
    #[schema(example = "mA")]
    reading_unit: Option<String>,
    /// For readings in mA: 0 is linear, and 1 is square root. The default is the instrument's present one.
    #[schema(maximum = 1)]
    transfer_function: Option<u8>,
    /// Days until the next calibration is due. The default is the point's interval, or the last one given.
    #[schema(minimum = 1, maximum = 65535)]
    interval_days: Option<u16>,
    /// When the calibration was done. The default is now. A date alone is a day in the plant's time zone.
    #[schema(example = "2026-01-31T09:00:00Z")]
    time: Option<String>,
    /// The reference instrument used.
    #[schema(max_length = 200)]
    reference: Option<String>,
    #[schema(max_length = 2000)]
    notes: Option<String>,
}

/// What the reference applied, in the range's unit, and what the instrument read, in the `reading_unit`.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct Point {
    applied: f64,
    reading: f64,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct CalibrationRange {
    lower: f64,
    upper: f64,
    unit: Option<String>,
    #[schema(maximum = 255)]
    unit_code: Option<u8>,
}

/// `None` stands for now, so that a record dated today counts as later than those that were filed before it.
fn resolve_time(api: &Api, text: &str) -> Result<Option<Time>, Problem> {
    let calendar = &api.gateway.calendar;
    match input::date(text) {
        Ok(date) if date == calendar.today() => Ok(None),
        Ok(date) if date > calendar.today() => Err(Problem::invalid("time", "must lie between 1970 and today")),
        Ok(date) => Ok(Some(calendar.start_of(date))),
        Err(_) => input::time(text, NaiveTime::MIN).map(Some).map_err(|cause| Problem::invalid("time", cause)),
    }
}

impl CalibrationRequest {
    fn resolve(self, api: &Api, device: &Device) -> Result<NewCalibration, Problem> {
        let points = |points: Vec<Point>| {
            points.into_iter().map(|Point { applied, reading }| CalibrationPoint { applied, reading }).collect()
        };
        let range = self.range.map(|range| {
            resolve_unit("range", range.unit.as_deref(), range.unit_code, device)
                .map(|unit| (range.lower, range.upper, unit))
        });
        let reading_unit = match self.reading_unit.as_deref().map(str::trim) {
            Some(symbol) if symbol.eq_ignore_ascii_case("mA") => Some(ReadingUnit::Milliampere),
            symbol => resolve_unit("reading_unit", symbol, None, device)
                .map_err(|_| Problem::invalid("reading_unit", "use \"mA\" or the range's unit"))?
                .map(ReadingUnit::Process),
        };
        Ok(NewCalibration {
            time: self.time.map(|time| resolve_time(api, &time)).transpose()?.flatten(),
            range: range.transpose()?,
            reading_unit,
            transfer_function: self.transfer_function,
            tolerance: self.tolerance,
            as_found: points(self.as_found),
            as_left: points(self.as_left),
            interval_days: self.interval_days,
            reference: self.reference,
            notes: self.notes,
        })
    }
}

/// Record a calibration
///
/// Nothing is sent to the instrument.
#[utoipa::path(post, path = "/devices/{id}/calibrations", tag = "calibration", params(DevicePath), request_body = CalibrationRequest,
    responses((status = 201, description = "The record, with its errors", body = CalibrationView)))]
async fn record_calibration(
    AtLeast(caller): Engineer,
    State(api): State<Api>,
    PathDevice(device): PathDevice,
    Body(body): Body<CalibrationRequest>,
) -> Result<(StatusCode, Json<CalibrationView>), Problem> {
    let new = body.resolve(&api, &device)?;
    run_to_completion(async move {
        let record = api.gateway.calibrations.record(&caller, &device, new).await.or_problem(&caller)?;
        Ok((StatusCode::CREATED, Json(CalibrationView::new(&api, record))))
    })
    .await
}

/// Judge a calibration without recording it
#[utoipa::path(post, path = "/devices/{id}/calibrations/preview", tag = "calibration", params(DevicePath), request_body = CalibrationRequest,
    responses((status = 200, description = "The record as it would be filed, with the id 0", body = CalibrationView)))]
async fn preview_calibration(
    AtLeast(caller): Engineer,
    State(api): State<Api>,
    PathDevice(device): PathDevice,
    Body(body): Body<CalibrationRequest>,
) -> Result<Json<CalibrationView>, Problem> {
    let new = body.resolve(&api, &device)?;
    let record = api.gateway.calibrations.preview(&caller, &device, new).or_problem(&caller)?;
    Ok(Json(CalibrationView::new(&api, record)))
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct CalibrationApproval {
    #[schema(max_length = 500)]
    comment: Option<String>,
}

/// Approve a calibration record
///
/// The caller must have signed in, and must not be who filed the record.
#[utoipa::path(post, path = "/calibrations/{id}/approve", tag = "calibration", params(IdPath), request_body = CalibrationApproval,
    responses((status = 200, description = "The record", body = Certificate)))]
async fn approve_calibration(
    AtLeast(caller): Engineer,
    State(api): State<Api>,
    Path(IdPath { id }): Path<IdPath>,
    Body(body): Body<CalibrationApproval>,
) -> Result<Json<Certificate>, Problem> {
    run_to_completion(async move {
        api.gateway.calibrations.approve(&caller, id, body.comment.as_deref()).await.or_problem(&caller)?;
        certificate(&api, &caller, id).await
    })
    .await
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct CalibrationVoiding {
    /// Why the record does not count.
    #[schema(min_length = 1, max_length = 500)]
    reason: String,
}

/// Void a calibration record
///
/// The record stays listed, and no longer counts for the due date. This cannot be undone.
#[utoipa::path(post, path = "/calibrations/{id}/void", tag = "calibration", params(IdPath), request_body = CalibrationVoiding,
    responses((status = 200, description = "The record", body = Certificate)))]
async fn void_calibration(
    AtLeast(caller): Engineer,
    State(api): State<Api>,
    Path(IdPath { id }): Path<IdPath>,
    Body(body): Body<CalibrationVoiding>,
) -> Result<Json<Certificate>, Problem> {
    run_to_completion(async move {
        api.gateway.calibrations.void(&caller, id, &body.reason).await.or_problem(&caller)?;
        certificate(&api, &caller, id).await
    })
    .await
}
