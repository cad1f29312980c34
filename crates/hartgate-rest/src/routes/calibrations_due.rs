//! The plant's calibration schedule.

use axum::{Json, extract::State, response::Response};
use chrono::NaiveDate;
use hartgate_assets::{
    calibrations::{DueState, Schedule},
    instrument_list::Placement,
    points::Criticality,
};
use hartgate_core::{device::DeviceId, page::Page};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;

use super::{
    Routes,
    area_filter::{AreaFilter, areas, locate},
    calibration_view::{CalibrationRun, CalibrationView},
};
use crate::{
    Api,
    access::Viewer,
    csv_export::{Cell, Csv, CsvOptions},
    extract::{PointFilter, Query, QueryPoint},
    problem::Problem,
    schema::{self, Timestamp},
};

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(list_due)).routes(routes!(export_due))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct DueFilter {
    /// Also lists the points that have passed a calibration and have no interval.
    all: Option<bool>,
}

#[derive(Serialize, ToSchema)]
#[schema(as = CalibrationSchedule)]
struct DueList {
    items: Vec<DueView>,
    /// The plant's date.
    today: NaiveDate,
    /// Every area of the plant.
    areas: Vec<String>,
}

/// Where a point stands with its calibration. From `id` on, the fields are those of its latest record that is not
/// void, and are null if it has none.
#[derive(Serialize, ToSchema)]
#[schema(as = CalibrationDue)]
struct DueView {
    /// Null for an instrument that has no point.
    point: Option<String>,
    /// The point's tag, or the tag or id of an instrument that has no point.
    tag: String,
    /// The installed instrument; null at a vacant point.
    #[schema(value_type = Option<String>)]
    device: Option<DeviceId>,
    area: Option<String>,
    #[schema(value_type = Option<schema::Criticality>)]
    criticality: Option<Criticality>,
    #[schema(value_type = schema::DueState)]
    state: DueState,
    /// The last day for the next calibration. It is today for an instrument that has never passed one.
    due: Option<NaiveDate>,
    /// Whether that day has passed. An instrument that has failed can be overdue too.
    overdue: bool,
    interval_days: Option<u16>,
    id: Option<i64>,
    time: Option<Timestamp>,
    date: Option<NaiveDate>,
    actor: Option<String>,
    lower: Option<f64>,
    upper: Option<f64>,
    unit: Option<&'static str>,
    unit_code: Option<u8>,
    reading_unit: Option<&'static str>,
    tolerance: Option<f64>,
    as_found: Option<CalibrationRun>,
    as_left: Option<CalibrationRun>,
    passed: Option<bool>,
    reference: Option<String>,
    notes: Option<String>,
    approved_by: Option<String>,
}

impl DueView {
    fn new(api: &Api, schedule: Schedule, latest: Option<CalibrationView>) -> Self {
        let placement = placement(api, &schedule);
        let record = latest.as_ref();
        let mut view = Self {
            point: schedule.point.as_ref().map(|point| point.tag.to_string()),
            tag: schedule.name,
            device: schedule.device,
            area: placement.area,
            criticality: schedule.point.and_then(|point| api.gateway.hierarchy.attributes(&point).criticality),
            state: schedule.state,
            due: schedule.due,
            overdue: schedule.overdue,
            interval_days: schedule.interval_days,
            id: record.map(|record| record.id),
            time: record.map(|record| record.time),
            date: record.map(|record| record.date),
            actor: record.map(|record| record.actor.clone()),
            lower: record.map(|record| record.lower),
            upper: record.map(|record| record.upper),
            unit: record.and_then(|record| record.unit),
            unit_code: record.map(|record| record.unit_code),
            reading_unit: record.and_then(|record| record.reading_unit),
            tolerance: record.map(|record| record.tolerance),
            as_found: None,
            as_left: None,
            passed: record.map(|record| record.passed),
            reference: record.and_then(|record| record.reference.clone()),
            notes: record.and_then(|record| record.notes.clone()),
            approved_by: record.and_then(|record| Some(record.approved.as_ref()?.actor.clone())),
        };
        if let Some(record) = latest {
            view.as_found = Some(record.as_found);
            view.as_left = record.as_left;
        }
        view
    }
}

fn placement(api: &Api, schedule: &Schedule) -> Placement {
    if let Some(point) = &schedule.point {
        return locate(api, point).1;
    }
    let device = schedule.device.as_ref().and_then(|id| api.gateway.plant.device(id));
    device.map(|device| api.gateway.hierarchy.placement(&device)).unwrap_or_default()
}

async fn select(api: &Api, area: AreaFilter, point: QueryPoint, filter: DueFilter) -> Result<Vec<DueView>, Problem> {
    let calibrations = &api.gateway.calibrations;
    let mut schedules = match point.0 {
        Some(point) => vec![calibrations.schedule(&point)],
        None => calibrations.due_list(),
    };
    schedules.retain(|schedule| schedule.due.is_some() || filter.all == Some(true));
    schedules.retain(|schedule| placement(api, schedule).is_in(area.area()));
    let records = calibrations.latest_records(&schedules).await?;
    let view = |schedule: Schedule| {
        let latest = schedule.latest.and_then(|id| records.get(&id));
        let latest = latest.map(|record| CalibrationView::new(api, record.clone()));
        DueView::new(api, schedule, latest)
    };
    Ok(schedules.into_iter().map(view).collect())
}

/// List when each point is due for calibration
///
/// Only a pass moves a due date. An instrument that was never calibrated is due today.
#[utoipa::path(get, path = "/calibrations/due", tag = "calibration", params(AreaFilter, PointFilter, DueFilter),
    responses((status = 200, description = "The most urgent first, and then the soonest", body = DueList)))]
async fn list_due(
    _: Viewer,
    State(api): State<Api>,
    Query(area): Query<AreaFilter>,
    point: QueryPoint,
    Query(filter): Query<DueFilter>,
) -> Result<Json<DueList>, Problem> {
    let items = select(&api, area, point, filter).await?;
    Ok(Json(DueList { items, today: api.gateway.calendar.today(), areas: areas(&api) }))
}

/// Export the calibration schedule
#[utoipa::path(get, path = "/calibrations/due.csv", tag = "calibration", params(AreaFilter, PointFilter, DueFilter, CsvOptions),
    responses((status = 200, description = "The most urgent first", content_type = "text/csv", body = String)))]
async fn export_due(
    _: Viewer,
    State(api): State<Api>,
    Query(area): Query<AreaFilter>,
    point: QueryPoint,
    Query(filter): Query<DueFilter>,
    csv: Csv,
) -> Result<Response, Problem> {
    let items = select(&api, area, point, filter).await?;
    let row = |item: &DueView| {
        vec![
            Cell::text(&item.tag),
            item.device.as_ref().map_or(Cell::Text(None), Cell::id),
            Cell::Text(item.area.clone()),
            Cell::Text(item.criticality.map(|criticality| criticality.to_string())),
            Cell::text(item.state),
            Cell::Text(item.due.map(|due| due.to_string())),
            Cell::Number(item.interval_days.map(f64::from)),
            Cell::Text(item.date.map(|date| date.to_string())),
            Cell::Text(item.actor.clone()),
            Cell::Text(item.approved_by.clone()),
        ]
    };
    let headings =
        ["tag", "device", "area", "criticality", "state", "due", "interval_days", "last_date", "actor", "approved_by"];
    let fetch = move |_| std::future::ready(Ok(Page { items: items.iter().map(row).collect(), next: None }));
    csv.download("calibrations-due", &headings, fetch).await
}
