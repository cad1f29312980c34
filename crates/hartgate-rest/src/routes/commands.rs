//! Raw HART commands, and changes of settings by name. The command service checks the caller's role.

use axum::{Json, extract::State};
use hartgate_assets::points::tag_warnings;
use hartgate_core::{
    command::settings::{NewRange, Settings},
    device::Device,
    input,
};
use hartgate_proto::{Request, UnitCode, tables};
use serde::{Deserialize, Serialize};
use serde_json::Value;
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::{Routes, run_to_completion, warnings::ChangedDevice};
use crate::{
    Api,
    access::{AtLeast, Viewer},
    extract::{Body, DevicePath, PathDevice},
    problem::Problem,
};

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(send_command)).routes(routes!(change_device))
}

/// A HART command.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct CommandRequest {
    /// The command number. A number above 255 is sent as command 31.
    #[schema(maximum = 65535, example = 13)]
    command: u16,
    /// The request's data bytes, in hex.
    #[schema(example = "")]
    data: Option<String>,
}

/// An instrument's reply.
#[derive(Serialize, ToSchema)]
struct CommandReply {
    response_code: u8,
    /// The response code in plain words.
    meaning: String,
    device_status: u8,
    /// The reply's data in hex, without the status bytes and without command 31's extended number.
    data: String,
    /// The data's fields by name, if the command is standard or described, and succeeded.
    #[schema(value_type = Option<Object>)]
    decoded: Option<Value>,
}

/// Send a command
///
/// The reply always comes from the wire. A command known to read needs the viewer role, any other the engineer role.
#[utoipa::path(post, path = "/devices/{id}/commands", tag = "devices", params(DevicePath), request_body = CommandRequest,
    responses((status = 200, description = "The instrument's reply, whatever its response code", body = CommandReply)))]
async fn send_command(
    AtLeast(caller): Viewer,
    State(api): State<Api>,
    PathDevice(device): PathDevice,
    Body(body): Body<CommandRequest>,
) -> Result<Json<CommandReply>, Problem> {
    let data = input::hex(&body.data.unwrap_or_default()).map_err(|cause| Problem::invalid("data", cause))?;
    let request = Request::new(body.command, &data).map_err(|cause| Problem::invalid("data", cause))?;
    let number = request.command();
    let request_data = request.data().to_vec();
    let catalog = device.catalog();
    let reply = api.gateway.commands.send(&caller, &device, request).await;
    let reply = reply.map_err(|error| Problem::from_command_error(&error, &caller))?;
    Ok(Json(CommandReply {
        response_code: reply.code.0,
        meaning: catalog.meaning(number, reply.code).into(),
        device_status: reply.status.bits(),
        data: hex::encode(&reply.data),
        decoded: catalog.explain_reply(number, Some(&request_data), &reply),
    }))
}

/// New values for some settings. A field that is left out or null is not changed. An empty text blanks its field.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct DeviceChange {
    /// Up to 8 characters. Lower case becomes upper case.
    tag: Option<String>,
    /// Up to 32 Latin-1 characters; from HART 6.
    long_tag: Option<String>,
    /// Up to 16 characters. Lower case becomes upper case.
    descriptor: Option<String>,
    /// Up to 32 characters. Lower case becomes upper case.
    message: Option<String>,
    /// The instrument's date field, in the years 1900 to 2155.
    #[schema(example = "2011-05-03")]
    date: Option<String>,
    final_assembly_number: Option<u32>,
    /// The primary variable's unit, by symbol.
    unit: Option<String>,
    /// The primary variable's unit, by HART code.
    unit_code: Option<u8>,
    range: Option<RangeChange>,
    /// The primary variable's damping time, in seconds.
    damping: Option<f64>,
    /// The HART transfer function code: 0 is linear, and 1 is square root.
    transfer_function: Option<u8>,
}

/// The values for 4 mA and 20 mA. Without a unit, they are in the unit of the present range.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct RangeChange {
    lower: Option<f64>,
    upper: Option<f64>,
    unit: Option<String>,
    unit_code: Option<u8>,
}

/// Finds the unit for a symbol, a code or both. If both are given, they must agree.
pub(super) fn resolve_unit(
    field: &str,
    symbol: Option<&str>,
    code: Option<u8>,
    device: &Device,
) -> Result<Option<UnitCode>, Problem> {
    let Some(symbol) = symbol else { return Ok(code.map(UnitCode)) };
    let units = tables::units_by_spelling(symbol, device.classification());
    let cause = match (&units[..], code) {
        (_, Some(code)) if units.iter().any(|unit| unit.code == code) => return Ok(Some(UnitCode(code))),
        ([only], None) => return Ok(Some(UnitCode(only.code))),
        ([only], Some(_)) => format!("{symbol:?} has the unit code {}, and another was given", only.code),
        ([], _) => format!("{symbol:?} is not a known unit (give its unit_code instead)"),
        _ => {
            let choices: Vec<_> = units.iter().map(|unit| unit.symbol).collect();
            format!("{symbol:?} can be {}; say which", choices.join(" or "))
        }
    };
    Err(Problem::invalid(field, cause))
}

impl DeviceChange {
    fn into_settings(self, device: &Device) -> Result<Settings, Problem> {
        let range = self.range.map(|RangeChange { lower, upper, unit: symbol, unit_code }| {
            resolve_unit("range", symbol.as_deref(), unit_code, device).map(|unit| NewRange { lower, upper, unit })
        });
        Ok(Settings {
            date: self.date.as_deref().map(input::date).transpose().map_err(|cause| Problem::invalid("date", cause))?,
            unit: resolve_unit("unit", self.unit.as_deref(), self.unit_code, device)?,
            range: range.transpose()?,
            tag: self.tag,
            long_tag: self.long_tag,
            descriptor: self.descriptor,
            message: self.message,
            final_assembly_number: self.final_assembly_number,
            damping: self.damping,
            transfer_function: self.transfer_function,
        })
    }
}

/// Change an instrument's settings
///
/// Needs the engineer role. Nothing is written unless HART can hold every value. A new tag does not rename the
/// instrument's point.
#[utoipa::path(patch, path = "/devices/{id}", tag = "devices", params(DevicePath), request_body = DeviceChange,
    responses((status = 200, description = "The instrument, as read back", body = ChangedDevice)))]
async fn change_device(
    AtLeast(caller): Viewer,
    State(api): State<Api>,
    PathDevice(device): PathDevice,
    Body(change): Body<DeviceChange>,
) -> Result<Json<ChangedDevice>, Problem> {
    let settings = change.into_settings(&device)?;
    let gateway = &api.gateway;
    let warnings =
        tag_warnings(&gateway.plant, &gateway.points, &device, settings.tag.as_deref(), settings.long_tag.as_deref());
    run_to_completion(async move {
        let changed = api.gateway.commands.configure(&caller, &device, &settings).await;
        changed.map_err(|error| Problem::from_setting_error(error, &caller))?;
        let device = api.gateway.plant.device(&device.id).unwrap_or(device);
        Ok(Json(ChangedDevice::new(api.device_view(&device), warnings)))
    })
    .await
}
