//! The instrument list, the placement of instruments in the plant, and retiring instruments.

use std::{collections::HashSet, sync::Arc};

use axum::{Json, extract::State, http::StatusCode, response::Response};
use hartgate_assets::instrument_list::{Column, Criticality, Details, ListedInstrument, ListedRange, Placement};
use hartgate_core::{
    device::{Device, DeviceId},
    page::Page,
};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::{Routes, devices::DeviceView, run_to_completion};
use crate::{
    Api,
    access::{AtLeast, Engineer, Viewer},
    csv_export::{BATCH_SIZE, Cell, Csv, CsvOptions},
    extract::{Body, DevicePath, PathDevice},
    problem::{OrProblem, Problem},
    schema::{self, List},
};

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(read_list))
        .routes(routes!(export_list))
        .routes(routes!(report))
        .routes(routes!(place))
        .routes(routes!(retire))
}

/// Where an instrument belongs.
#[derive(Serialize, ToSchema)]
#[schema(as = Placement)]
pub(super) struct PlacementView {
    area: Option<String>,
    /// The process unit within the area.
    plant_unit: Option<String>,
    notes: Option<String>,
}

impl From<Placement> for PlacementView {
    fn from(Placement { area, plant_unit, notes }: Placement) -> Self {
        Self { area, plant_unit, notes }
    }
}

#[derive(Serialize, ToSchema)]
#[schema(as = ListedRange)]
pub(super) struct RangeView {
    lower: f64,
    upper: f64,
    unit: Option<String>,
}

impl From<ListedRange> for RangeView {
    fn from(ListedRange { lower, upper, unit }: ListedRange) -> Self {
        Self { lower, upper, unit }
    }
}

/// A row's other cells, by heading.
pub(super) fn other_columns(details: &Details) -> Map<String, Value> {
    details.other_columns.iter().map(|(heading, text)| (heading.to_string(), text.as_str().into())).collect()
}

/// An instrument that the plant should have.
#[derive(Serialize, ToSchema)]
#[schema(as = Listed)]
pub(super) struct ListEntry {
    tag: String,
    #[serde(flatten)]
    placement: PlacementView,
    range: Option<RangeView>,
    service: Option<String>,
    /// The text for the instrument's descriptor, if that is not to be the service.
    descriptor: Option<String>,
    channel: Option<String>,
    poll_address: Option<u8>,
    multiplexer: Option<String>,
    multiplexer_loop: Option<String>,
    serial_number: Option<String>,
    /// In seconds.
    damping: Option<f64>,
    #[schema(value_type = Option<schema::Criticality>)]
    criticality: Option<Criticality>,
    calibration_interval_days: Option<u16>,
    /// The row's other cells as text, by heading.
    #[schema(value_type = Object)]
    other_columns: Map<String, Value>,
}

impl From<ListedInstrument> for ListEntry {
    fn from(ListedInstrument { tag, placement, range, details }: ListedInstrument) -> Self {
        Self {
            tag,
            placement: placement.into(),
            range: range.map(RangeView::from),
            service: details.service.clone(),
            descriptor: details.descriptor.clone(),
            channel: details.channel.clone(),
            poll_address: details.poll_address,
            multiplexer: details.multiplexer.clone(),
            multiplexer_loop: details.multiplexer_loop.clone(),
            serial_number: details.serial_number.clone(),
            damping: details.damping,
            criticality: details.criticality,
            calibration_interval_days: details.calibration_interval_days,
            other_columns: other_columns(&details),
        }
    }
}

/// Read the instrument list
#[utoipa::path(get, path = "/instrument-list", tag = "plant", responses((status = 200, description = "The list", body = List<ListEntry>)))]
async fn read_list(_: Viewer, State(api): State<Api>) -> Json<List<ListEntry>> {
    Json(api.gateway.hierarchy.list().into_iter().map(ListEntry::from).collect())
}

/// An entry's cells under [`Column::EXPORTED`], and then under the other headings.
fn exported_row(entry: &ListedInstrument, other_headings: &[Arc<str>]) -> Vec<Cell> {
    let ListedInstrument { tag, placement, range, details } = entry;
    let text = |text: &Option<String>| Cell::Text(text.clone());
    let mut row = vec![
        Cell::text(tag),
        text(&placement.area),
        text(&placement.plant_unit),
        text(&placement.notes),
        Cell::Number(range.as_ref().map(|range| range.lower)),
        Cell::Number(range.as_ref().map(|range| range.upper)),
        Cell::Text(range.as_ref().and_then(|range| range.unit.clone())),
        text(&details.service),
        text(&details.descriptor),
        text(&details.channel),
        Cell::Number(details.poll_address.map(f64::from)),
        text(&details.multiplexer),
        text(&details.multiplexer_loop),
        text(&details.serial_number),
        Cell::Number(details.damping),
        Cell::Text(details.criticality.map(|criticality| criticality.to_string())),
        Cell::Number(details.calibration_interval_days.map(f64::from)),
    ];
    for heading in other_headings {
        let found = details.other_columns.iter().find(|(own, _)| own == heading);
        row.push(Cell::Text(found.map(|(_, text)| text.clone())));
    }
    row
}

/// Export the instrument list
#[utoipa::path(get, path = "/instrument-list.csv", tag = "plant", params(CsvOptions),
    responses((status = 200, description = "A file that can be imported again", content_type = "text/csv", body = String)))]
async fn export_list(_: Viewer, State(api): State<Api>, csv: Csv) -> Result<Response, Problem> {
    let entries = Arc::new(api.gateway.hierarchy.list());
    let mut seen = HashSet::new();
    let all = entries.iter().flat_map(|entry| &entry.details.other_columns).map(|(heading, _)| heading.clone());
    let others: Arc<[Arc<str>]> = all.filter(|heading| seen.insert(heading.clone())).collect();
    let known = Column::EXPORTED.iter().map(|column| column.as_str());
    let mut headings: Vec<&str> = known.collect();
    headings.extend(others.iter().map(|heading| &**heading));
    let other_headings = others.clone();
    let fetch = move |cursor: Option<i64>| {
        let start = cursor.unwrap_or_default() as usize;
        let end = entries.len().min(start + BATCH_SIZE as usize);
        let items = entries[start..end].iter().map(|entry| exported_row(entry, &other_headings)).collect();
        std::future::ready(Ok(Page { items, next: (end < entries.len()).then_some(end as i64) }))
    };
    csv.download("instrument-list", &headings, fetch).await
}

/// How the plant differs from its list.
#[derive(Serialize, ToSchema)]
struct Report {
    /// How many instruments the list has.
    listed: usize,
    /// Instruments that are in the list, but are offline or were never found.
    missing: Vec<InstrumentRef>,
    /// Instruments that were found, but are not in the list.
    unlisted: Vec<InstrumentRef>,
    ranged_differently: Vec<RangeMismatch>,
    damped_differently: Vec<DampingMismatch>,
    near_matches: Vec<NearMatch>,
}

/// Damping times, in seconds.
#[derive(Serialize, ToSchema)]
struct DampingMismatch {
    #[serde(flatten)]
    instrument: InstrumentRef,
    listed: f64,
    actual: f64,
}

/// A listed tag that was never found, and an unlisted instrument whose tag is spelt nearly the same.
#[derive(Serialize, ToSchema)]
pub(super) struct NearMatch {
    /// The tag in the list.
    tag: String,
    /// The instrument's own tag.
    device_tag: String,
    #[schema(value_type = String)]
    device: DeviceId,
    /// The instrument's point. Renaming it to `tag` accepts the match.
    #[schema(value_type = Option<String>)]
    point: Option<Arc<str>>,
}

impl NearMatch {
    pub(super) fn all(api: &Api, found: Vec<(String, Arc<Device>)>) -> Vec<Self> {
        let view = |(tag, device): (String, Arc<Device>)| Self {
            tag,
            device_tag: device.label(),
            device: device.id.clone(),
            point: api.point_tag(&device),
        };
        found.into_iter().map(view).collect()
    }
}

#[derive(Serialize, ToSchema)]
#[schema(as = Mention)]
struct InstrumentRef {
    tag: Option<String>,
    /// Null for an instrument that was never found.
    #[schema(value_type = Option<String>)]
    device: Option<DeviceId>,
}

#[derive(Serialize, ToSchema)]
#[schema(as = OtherRange)]
struct RangeMismatch {
    #[serde(flatten)]
    instrument: InstrumentRef,
    listed: RangeView,
    actual: RangeView,
}

/// Compare the instrument list with the instruments found
#[utoipa::path(get, path = "/instrument-list/report", tag = "plant", responses((status = 200, description = "The differences", body = Report)))]
async fn report(_: Viewer, State(api): State<Api>) -> Json<Report> {
    let found = api.gateway.hierarchy.discrepancies(&api.gateway.plant);
    let reference = |device: &Device| InstrumentRef {
        tag: device.configuration.name().map(String::from),
        device: Some(device.id.clone()),
    };
    let missing = found
        .missing
        .into_iter()
        .map(|(entry, device)| InstrumentRef { tag: Some(entry.tag), device: device.map(|device| device.id.clone()) });
    let ranges = found.ranged_differently.into_iter();
    let ranges = ranges.map(|(device, listed, actual)| RangeMismatch {
        instrument: reference(&device),
        listed: listed.into(),
        actual: actual.into(),
    });
    let dampings = found.damped_differently.into_iter();
    let dampings =
        dampings.map(|(device, listed, actual)| DampingMismatch { instrument: reference(&device), listed, actual });
    Json(Report {
        listed: api.gateway.hierarchy.list_length(),
        damped_differently: dampings.collect(),
        near_matches: NearMatch::all(&api, found.near_matches),
        missing: missing.collect(),
        unlisted: found.unlisted.iter().map(|device| reference(device)).collect(),
        ranged_differently: ranges.collect(),
    })
}

/// An instrument's placement. A field that is null takes its value from the instrument list.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct NewPlacement {
    #[schema(max_length = 100)]
    area: Option<String>,
    #[schema(max_length = 100)]
    plant_unit: Option<String>,
    #[schema(max_length = 2000)]
    notes: Option<String>,
}

/// Set an instrument's area, unit and notes
#[utoipa::path(put, path = "/devices/{id}/placement", tag = "plant", params(DevicePath), request_body = NewPlacement,
    responses((status = 200, description = "The instrument", body = DeviceView)))]
async fn place(
    AtLeast(caller): Engineer,
    State(api): State<Api>,
    PathDevice(device): PathDevice,
    Body(new): Body<NewPlacement>,
) -> Result<Json<DeviceView>, Problem> {
    let placement = Placement { area: new.area, plant_unit: new.plant_unit, notes: new.notes };
    run_to_completion(async move {
        api.gateway.hierarchy.place(&caller, &device, placement).await.or_problem(&caller)?;
        Ok(Json(api.device_view(&device)))
    })
    .await
}

/// Retire an instrument that is gone for good
///
/// It must be offline. Its point becomes vacant. Its last configuration, its history and its records stay.
#[utoipa::path(delete, path = "/devices/{id}", tag = "plant", params(DevicePath), responses((status = 204, description = "It is no longer listed")))]
async fn retire(
    AtLeast(caller): Engineer,
    State(api): State<Api>,
    PathDevice(device): PathDevice,
) -> Result<StatusCode, Problem> {
    run_to_completion(async move { api.gateway.inventory.retire(&caller, &device).await.or_problem(&caller) }).await?;
    Ok(StatusCode::NO_CONTENT)
}
