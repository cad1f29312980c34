//! The history of the variables of an instrument or a point.

use axum::{Json, extract::State, http::StatusCode, response::Response};
use chrono::{TimeDelta, Utc};
use hartgate_assets::history::{Sample, Timeline};
use hartgate_core::{
    device::{Condition, DeviceId, Quality, VariableName},
    page::{Page, Window},
};
use hartgate_proto::widen;
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;

use super::Routes;
use crate::{
    Api,
    access::Viewer,
    csv_export::{self, Cell, Csv, CsvOptions},
    extract::{DevicePath, ListWindow, Paging, PathDeviceOrRetired, PathPoint, Period, PointPath, Query},
    problem::Problem,
    schema::{self, Paged, Timestamp},
};

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(read_history))
        .routes(routes!(export_history))
        .routes(routes!(read_point_history))
        .routes(routes!(export_point_history))
}

/// A value, which holds until the next sample. A gap starts with a sample of bad quality that has no value.
#[derive(Serialize, ToSchema)]
#[schema(as = Sample)]
struct SampleView {
    time: Timestamp,
    value: Option<f32>,
    unit: Option<&'static str>,
    #[schema(value_type = schema::Quality)]
    quality: Quality,
    #[schema(value_type = schema::Condition)]
    condition: Condition,
    /// In a point's history, the instrument that gave the value.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<String>)]
    device: Option<DeviceId>,
}

impl From<Sample> for SampleView {
    fn from(sample: Sample) -> Self {
        let time = Timestamp(sample.time());
        let condition = sample.condition;
        Self { time, value: sample.number(), unit: sample.symbol(), quality: sample.quality(), condition, device: None }
    }
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct VariableQuery {
    /// The variable to read, such as `sv`, or `dv/7` for device variable 7. The default is the primary variable.
    #[param(value_type = Option<schema::VariableName>)]
    variable: Option<VariableName>,
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct DownsampleQuery {
    /// Gives the whole period, by default the last day, in at most this many samples, keeping peaks and gaps.
    #[param(minimum = 4, maximum = 10000)]
    points: Option<u32>,
}

async fn samples(api: &Api, timeline: &Timeline, window: Window, points: Option<u32>) -> Result<Page<Sample>, Problem> {
    let history = &api.gateway.history;
    match points {
        None => Ok(history.page(timeline, &window).await?),
        Some(points @ 4..=10_000) => {
            let to = window.to.unwrap_or_else(Utc::now);
            let from = window.from.or(to.checked_sub_signed(TimeDelta::days(1))).unwrap_or(to);
            Ok(Page { items: history.trend(timeline, from, to, points).await?, next: None })
        }
        Some(_) => {
            Err(Problem::new(StatusCode::BAD_REQUEST, "points: must lie between 4 and 10000").with_field("points"))
        }
    }
}

/// Read a variable's history
#[utoipa::path(get, path = "/devices/{id}/history", tag = "history", params(DevicePath, VariableQuery, DownsampleQuery, Paging, Period),
    responses((status = 200, description = "Samples, newest first", body = Paged<SampleView>)))]
async fn read_history(
    _: Viewer,
    State(api): State<Api>,
    PathDeviceOrRetired(device): PathDeviceOrRetired,
    ListWindow(window): ListWindow,
    Query(VariableQuery { variable }): Query<VariableQuery>,
    Query(DownsampleQuery { points }): Query<DownsampleQuery>,
) -> Result<Json<Paged<SampleView>>, Problem> {
    let timeline = Timeline::from(&(device.id.clone(), device.resolve(variable.unwrap_or(VariableName::Pv))));
    Ok(Json(Paged::from_page(samples(&api, &timeline, window, points).await?, SampleView::from)))
}

/// Read the history of a point's variable, across all its instruments
#[utoipa::path(get, path = "/points/{tag}/history", tag = "history", params(PointPath, VariableQuery, DownsampleQuery, Paging, Period),
    responses((status = 200, description = "Samples, newest first", body = Paged<SampleView>)))]
async fn read_point_history(
    _: Viewer,
    State(api): State<Api>,
    PathPoint(point): PathPoint,
    ListWindow(window): ListWindow,
    Query(VariableQuery { variable }): Query<VariableQuery>,
    Query(DownsampleQuery { points }): Query<DownsampleQuery>,
) -> Result<Json<Paged<SampleView>>, Problem> {
    let timeline = api.gateway.timeline(&point, variable.unwrap_or(VariableName::Pv));
    let view = |sample: Sample| SampleView { device: timeline.device_at(sample.at).cloned(), ..sample.into() };
    Ok(Json(Paged::from_page(samples(&api, &timeline, window, points).await?, view)))
}

const HEADINGS: [&str; 7] = ["time_utc", "tag", "variable", "value", "unit", "quality", "condition"];

fn row(tag: &str, variable: VariableName, sample: Sample) -> Vec<Cell> {
    let value = Cell::Number(sample.number().map(widen));
    let unit = Cell::Text(sample.symbol().map(String::from));
    let quality = Cell::text(sample.quality());
    let condition = Cell::text(sample.condition);
    vec![Cell::Time(sample.time()), Cell::text(tag), Cell::text(variable), value, unit, quality, condition]
}

/// Export a variable's history
#[utoipa::path(get, path = "/devices/{id}/history.csv", tag = "history", params(DevicePath, VariableQuery, Period, CsvOptions),
    responses((status = 200, description = "Every sample of the period, newest first", content_type = "text/csv", body = String)))]
async fn export_history(
    _: Viewer,
    State(api): State<Api>,
    PathDeviceOrRetired(device): PathDeviceOrRetired,
    ListWindow(window): ListWindow,
    Query(VariableQuery { variable }): Query<VariableQuery>,
    csv: Csv,
) -> Result<Response, Problem> {
    let label = device.label();
    let variable = variable.unwrap_or(VariableName::Pv);
    let name = format!("{label}-{variable}");
    let fetch = move |cursor| {
        let history = api.gateway.history.clone();
        let series = (device.id.clone(), device.resolve(variable));
        let label = label.clone();
        let window = Window { limit: csv_export::BATCH_SIZE, cursor, ..window };
        async move { Ok(history.page(&series, &window).await?.map(|sample| row(&label, variable, sample))) }
    };
    csv.download(&name, &HEADINGS, fetch).await
}

/// Export the history of a point's variable
#[utoipa::path(get, path = "/points/{tag}/history.csv", tag = "history", params(PointPath, VariableQuery, Period, CsvOptions),
    responses((status = 200, description = "Every sample of the period with its instrument, newest first", content_type = "text/csv", body = String)))]
async fn export_point_history(
    _: Viewer,
    State(api): State<Api>,
    PathPoint(point): PathPoint,
    ListWindow(window): ListWindow,
    Query(VariableQuery { variable }): Query<VariableQuery>,
    csv: Csv,
) -> Result<Response, Problem> {
    let variable = variable.unwrap_or(VariableName::Pv);
    let name = format!("{}-{variable}", point.tag);
    let fetch = move |cursor| {
        let history = api.gateway.history.clone();
        let timeline = api.gateway.timeline(&point, variable);
        let tag = point.tag.clone();
        let window = Window { limit: csv_export::BATCH_SIZE, cursor, ..window };
        async move {
            Ok(history.page(&timeline, &window).await?.map(|sample| {
                let mut cells = row(&tag, variable, sample);
                cells.push(timeline.device_at(sample.at).map_or(Cell::Text(None), Cell::id));
                cells
            }))
        }
    };
    csv.download(&name, &[&HEADINGS[..], &["device"]].concat(), fetch).await
}
