//! Instruments, as the status store has them. Nothing here touches the wire.

use std::sync::Arc;

use axum::{
    Json,
    extract::State,
    http::{HeaderValue, header},
    response::{IntoResponse, Response},
};
use chrono::NaiveDate;
use hartgate_assets::{instrument_list::Placement, retired::RetiredDevice};
use hartgate_core::device::{
    Condition, Device, DeviceId, Diagnostic, ErrorCount, Health, Quality, Variable, VariableName,
};
use hartgate_proto::{PollAddress, UnitCode, command::*};
use serde::Serialize;
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::{
    Routes, device_filter::DeviceQuery, device_variables::DeviceVariableView, instrument_list::PlacementView,
    scan_report::ScanView, wireless_view::WirelessView,
};
use crate::{
    Api,
    access::Viewer,
    extract::{DevicePath, PathDeviceOrRetired, Query},
    problem::Problem,
    schema::{self, List, Timestamp},
};

/// From here up, HART's tables have "not used", "none" and "unknown".
const FIRST_RESERVED_CODE: u8 = 250;

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(list_devices)).routes(routes!(get_device)).routes(routes!(list_retired))
}

/// An instrument. What is unknown, unsupported, never set or not a number is null.
#[derive(Serialize, ToSchema)]
#[schema(as = Device)]
pub struct DeviceView {
    /// Its unique address in hex, with `@channel` if another channel has that address too.
    #[schema(value_type = String, example = "22e66c4476")]
    id: DeviceId,
    channel: String,
    poll_address: Option<u8>,
    /// The instrument's position, if it is behind a multiplexer or station.
    path: Option<PathView>,
    #[serde(flatten)]
    placement: PlacementView,
    /// The tag of the point at which it is installed.
    #[schema(value_type = Option<String>)]
    point: Option<Arc<str>>,
    /// When it was retired; null for an instrument that is listed.
    retired: Option<Timestamp>,
    online: bool,
    last_heard: Timestamp,
    /// Whether the instrument is online, its configuration has been read, and no change is waiting to be read.
    settled: bool,
    /// The instrument that has taken its poll address.
    #[schema(value_type = Option<String>)]
    replaced_by: Option<DeviceId>,
    #[schema(value_type = schema::Health)]
    health: Health,
    /// The conditions that its status bits report, the most severe first.
    diagnostics: Vec<DiagnosticView>,
    tag: Option<String>,
    long_tag: Option<String>,
    descriptor: Option<String>,
    message: Option<String>,
    date: Option<NaiveDate>,
    hart_revision: u8,
    manufacturer_id: Option<u16>,
    manufacturer: Option<&'static str>,
    /// The device type code: two bytes from HART 7 on, and one byte in earlier revisions.
    device_type: u16,
    device_id: u32,
    device_revision: u8,
    software_revision: u8,
    hardware_revision: u8,
    /// The file of its device description.
    description: Option<String>,
    final_assembly_number: Option<u32>,
    config_change_counter: Option<u16>,
    device_status: u8,
    /// The extended device status byte; null before HART 6.
    extended_status: Option<u8>,
    /// Its reply to command 48, in hex.
    additional_status: Option<String>,
    /// The loop current in mA; null if the value is stale or the instrument does not answer.
    loop_current: Option<f32>,
    loop_current_time: Option<Timestamp>,
    #[schema(value_type = Option<schema::Quality>)]
    loop_current_quality: Option<Quality>,
    #[schema(value_type = Option<schema::Condition>)]
    loop_current_condition: Option<Condition>,
    /// The primary variable in percent of its range; null if the value is stale or the instrument does not answer.
    percent_of_range: Option<f32>,
    percent_of_range_time: Option<Timestamp>,
    #[schema(value_type = Option<schema::Quality>)]
    percent_of_range_quality: Option<Quality>,
    #[schema(value_type = Option<schema::Condition>)]
    percent_of_range_condition: Option<Condition>,
    range: Option<RangeView>,
    sensor_limits: Option<RangeView>,
    /// The primary variable's damping time, in seconds.
    damping: Option<f32>,
    /// The HART transfer function code: 0 is linear, and 1 is square root.
    transfer_function: Option<u8>,
    write_protected: Option<bool>,
    variables: VariablesView,
    /// All that it measures, in order of code; empty before HART 6.
    device_variables: Vec<DeviceVariableView>,
    scan: ScanView,
    wireless: Option<WirelessView>,
    error_rates: ErrorRatesView,
}

/// The gateway's failed requests to the instrument while it was online, since the gateway started.
#[derive(Serialize, ToSchema)]
#[schema(as = ErrorRates)]
struct ErrorRatesView {
    last_hour: ErrorRateView,
    last_day: ErrorRateView,
}

#[derive(Serialize, ToSchema)]
#[schema(as = ErrorRate)]
struct ErrorRateView {
    requests: u32,
    /// The requests that got no readable reply, or a reply that reports a communication error.
    errors: u32,
    /// The errors in percent of the requests; null without requests.
    percent: Option<f32>,
}

impl From<ErrorCount> for ErrorRateView {
    fn from(ErrorCount { requests, errors }: ErrorCount) -> Self {
        let percent = if requests == 0 { None } else { Some(100.0 * errors as f32 / requests as f32) };
        Self { requests, errors, percent }
    }
}

#[derive(Serialize, ToSchema)]
#[schema(as = Path)]
struct PathView {
    #[schema(example = "multiplexer 3")]
    carrier: String,
    #[schema(example = "loop 7")]
    place: String,
}

#[derive(Serialize, ToSchema)]
#[schema(as = Diagnostic)]
struct DiagnosticView {
    name: String,
    /// The fault, in plain words.
    meaning: String,
    /// What a technician should check to find the cause.
    advice: String,
}

impl From<Diagnostic> for DiagnosticView {
    fn from(Diagnostic { name, meaning, advice }: Diagnostic) -> Self {
        Self { name: name.into(), meaning: meaning.into(), advice: advice.into() }
    }
}

/// A lower and an upper value, with their unit.
#[derive(Serialize, ToSchema)]
#[schema(as = Range)]
struct RangeView {
    lower: Option<f32>,
    upper: Option<f32>,
    unit: Option<&'static str>,
    unit_code: u8,
}

/// The dynamic variables that the instrument has.
#[derive(Default, Serialize, ToSchema)]
#[schema(as = Variables)]
pub(super) struct VariablesView {
    #[serde(skip_serializing_if = "Option::is_none")]
    pv: Option<VariableView>,
    #[serde(skip_serializing_if = "Option::is_none")]
    sv: Option<VariableView>,
    #[serde(skip_serializing_if = "Option::is_none")]
    tv: Option<VariableView>,
    #[serde(skip_serializing_if = "Option::is_none")]
    qv: Option<VariableView>,
}

/// The last value read. It stays when its quality turns bad.
#[derive(Serialize, ToSchema)]
#[schema(as = Variable)]
struct VariableView {
    value: Option<f32>,
    unit: Option<&'static str>,
    unit_code: u8,
    #[schema(value_type = schema::Quality)]
    quality: Quality,
    /// The reason for the quality.
    #[schema(value_type = schema::Condition)]
    condition: Condition,
    /// When the value was read from the instrument.
    time: Timestamp,
}

impl From<&Variable> for VariableView {
    fn from(variable: &Variable) -> Self {
        Self {
            value: variable.number(),
            unit: variable.symbol(),
            unit_code: variable.unit.0,
            quality: variable.quality(),
            condition: variable.condition(),
            time: Timestamp(variable.time),
        }
    }
}

impl VariablesView {
    pub(super) fn of(device: &Device) -> Self {
        let [pv, sv, tv, qv] = VariableName::DYNAMIC.map(|name| device.variable(name).map(VariableView::from));
        Self { pv, sv, tv, qv }
    }
}

impl DeviceView {
    pub(crate) fn at_point(self, point: Option<Arc<str>>) -> Self {
        Self { point, ..self }
    }

    /// Builds the view of an instrument and its placement in the plant.
    pub fn new(device: &Device, placement: Placement) -> Self {
        let configuration = &device.configuration;
        let identity = &device.identity;
        let names = configuration.get::<ReadTag>();
        let output = configuration.get::<ReadOutput>();
        let range = |lower, upper, unit: UnitCode| RangeView {
            lower: Some(lower),
            upper: Some(upper),
            unit: unit.symbol(device.classification()),
            unit_code: unit.0,
        };
        // Clients that do not look at the quality of these two must not get an old number.
        let signal = |name| {
            device
                .variable(name)
                .filter(|signal| ![Condition::Stale, Condition::NoCommunication].contains(&signal.condition()))
        };
        let current = signal(VariableName::LoopCurrent);
        let percent = signal(VariableName::PercentOfRange);
        let current_condition = device.variable(VariableName::LoopCurrent).map(Variable::condition);
        let percent_condition = device.variable(VariableName::PercentOfRange).map(Variable::condition);
        Self {
            id: device.id.clone(),
            channel: device.channel.to_string(),
            poll_address: device.poll_address.map(PollAddress::get),
            path: device
                .path
                .as_ref()
                .map(|path| PathView { carrier: path.parent.to_string(), place: path.place.to_string() }),
            placement: placement.into(),
            point: None,
            retired: None,
            error_rates: ErrorRatesView {
                last_hour: device.error_rates.last_hour.into(),
                last_day: device.error_rates.last_day.into(),
            },
            online: device.online,
            last_heard: Timestamp(device.last_heard),
            settled: device.is_settled(),
            replaced_by: device.replaced_by.clone(),
            health: device.health,
            diagnostics: device.diagnostics().into_iter().map(DiagnosticView::from).collect(),
            tag: configuration.tag().map(str::to_owned),
            long_tag: configuration.long_tag().map(str::to_owned),
            descriptor: names.as_ref().and_then(|names| names.descriptor.text()),
            message: configuration.get::<ReadMessage>().and_then(|reply| reply.message.text()),
            date: names.and_then(|names| names.date.get()),
            hart_revision: identity.revision(),
            manufacturer_id: identity.manufacturer_id(),
            manufacturer: identity.manufacturer(),
            device_type: identity.device_type(),
            device_id: identity.0.device_id.get(),
            device_revision: identity.0.device_revision,
            software_revision: identity.0.software_revision,
            hardware_revision: identity.hardware_revision(),
            description: device.description.as_ref().map(|description| description.file.clone()),
            final_assembly_number: configuration
                .get::<ReadAssemblyNumber>()
                .map(|reply| reply.final_assembly_number.get()),
            config_change_counter: identity.0.config_change_counter,
            device_status: device.status.bits(),
            extended_status: if identity.revision() >= 6 { Some(device.extended_status.bits()) } else { None },
            additional_status: device.additional_status.as_ref().map(|status| hex::encode(&status.0)),
            loop_current: current.and_then(Variable::number),
            loop_current_time: current.map(|current| Timestamp(current.time)),
            loop_current_quality: current_condition.map(Condition::quality),
            loop_current_condition: current_condition,
            percent_of_range_quality: percent_condition.map(Condition::quality),
            percent_of_range_condition: percent_condition,
            percent_of_range: percent.and_then(Variable::number),
            percent_of_range_time: percent.map(|percent| Timestamp(percent.time)),
            range: output.as_ref().map(|output| range(output.range.lower, output.range.upper, output.range.unit)),
            sensor_limits: configuration
                .get::<ReadTransducer>()
                .map(|sensor| range(sensor.lower_limit, sensor.upper_limit, sensor.unit)),
            damping: output.as_ref().and_then(|output| output.damping),
            transfer_function: output
                .as_ref()
                .map(|output| output.transfer_function)
                .filter(|code| *code < FIRST_RESERVED_CODE),
            write_protected: output
                .and_then(|output| output.write_protect)
                .filter(|code| *code <= 1)
                .map(|code| code == 1),
            variables: VariablesView::of(device),
            device_variables: DeviceVariableView::all(device),
            scan: device.into(),
            wireless: device.wireless.as_ref().map(WirelessView::from),
        }
    }
}

/// List the instruments
#[utoipa::path(get, path = "/devices", tag = "devices", params(DeviceQuery), responses((status = 200, description = "The instruments that pass every filter, by channel and poll address", body = List<DeviceView>)))]
async fn list_devices(
    _: Viewer,
    State(api): State<Api>,
    Query(query): Query<DeviceQuery>,
) -> Result<Json<List<DeviceView>>, Problem> {
    let mut devices = query.select(&api.gateway).await?;
    devices.sort_by(|a, b| {
        (&a.channel, a.poll_address.is_none(), a.poll_address).cmp(&(
            &b.channel,
            b.poll_address.is_none(),
            b.poll_address,
        ))
    });
    Ok(Json(devices.iter().map(|device| api.device_view(device)).collect()))
}

fn retired_view(api: &Api, RetiredDevice { device, retired }: RetiredDevice) -> DeviceView {
    DeviceView { retired: Some(Timestamp(retired)), ..api.device_view(&device) }
}

/// List the retired instruments
#[utoipa::path(get, path = "/retired-devices", tag = "devices", responses((status = 200, description = "Each with its last configuration, the latest first", body = List<DeviceView>)))]
async fn list_retired(_: Viewer, State(api): State<Api>) -> Json<List<DeviceView>> {
    Json(api.gateway.retired.all().into_iter().map(|retired| retired_view(&api, retired)).collect())
}

/// Read one instrument, listed or retired
#[utoipa::path(get, path = "/devices/{id}", tag = "devices", params(DevicePath), responses((status = 200, description = "The instrument", body = DeviceView)))]
async fn get_device(_: Viewer, State(api): State<Api>, PathDeviceOrRetired(device): PathDeviceOrRetired) -> Response {
    if !device.online
        && let Some(retired) = api.gateway.retired.get(&device.id)
    {
        return Json(retired_view(&api, retired)).into_response();
    }
    ([(header::CONTENT_TYPE, HeaderValue::from_static("application/json"))], api.device_json(&device)).into_response()
}
