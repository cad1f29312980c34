//! The Modbus register map, for whoever programs the PLC.

use std::sync::Arc;

use axum::{extract::State, http::StatusCode, response::Response};
use hartgate_assets::register_map::{RegisterBlock, RegisterField};
use hartgate_core::page::Page;
use utoipa_axum::routes;

use super::Routes;
use crate::{
    Api,
    access::Viewer,
    csv_export::{BATCH_SIZE, Cell, Csv, CsvOptions},
    problem::Problem,
};

const HEADINGS: [&str; 12] = [
    "block",
    "device",
    "tag",
    "channel",
    "field",
    "unit_id",
    "address",
    "reference",
    "type",
    "unit",
    "meaning",
    "point",
];
/// Many PLCs count holding registers from here.
const FIRST_REFERENCE: u32 = 400_001;

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(register_map))
}

fn row(block: &RegisterBlock, field: &RegisterField) -> Vec<Cell> {
    let device = block.device.as_deref();
    let address = u32::from(block.address + field.offset);
    // In the points' area the point's tag counts, so that a tag finds one block in each column.
    let own_tag = device.filter(|_| block.point.is_none()).and_then(|device| device.configuration.name());
    let number = |number: u32| Cell::Number(Some(number.into()));
    vec![
        number(block.number.into()),
        block.id.as_ref().map_or_else(|| Cell::text(&block.holder), Cell::id),
        Cell::Text(own_tag.map(String::from)),
        Cell::Text(device.map(|device| device.channel.to_string())),
        Cell::text(&field.name),
        number(block.unit_id.into()),
        number(address),
        number(FIRST_REFERENCE + address),
        Cell::text(field.format),
        Cell::Text(field.variable.and_then(|name| device?.variable(name)?.symbol()).map(String::from)),
        Cell::text(&field.meaning),
        Cell::Text(block.point.as_deref().map(String::from)),
    ]
}

/// Download the Modbus register map
///
/// One row for each value of each instrument, and then of each point. The response is 404 while Modbus is off.
#[utoipa::path(get, path = "/modbus/registers.csv", tag = "gateway", params(CsvOptions),
    responses((status = 200, description = "The map", content_type = "text/csv", body = String)))]
async fn register_map(_: Viewer, State(api): State<Api>, csv: Csv) -> Result<Response, Problem> {
    let off = || Problem::new(StatusCode::NOT_FOUND, "Modbus is off; set listen under [modbus]");
    let map = api.wiring.register_map.get().ok_or_else(off)?;
    let blocks = Arc::new(map.blocks());
    let fields = map.fields();
    let page = move |cursor: Option<i64>| {
        let first = cursor.unwrap_or(0) as usize;
        let end = blocks.len().min(first + BATCH_SIZE as usize / fields.len());
        let mut items = Vec::new();
        for block in &blocks[first..end] {
            items.extend(fields.iter().map(|field| row(block, field)));
            if let Some((area, fields)) = map.device_variables(block) {
                items.extend(fields.iter().map(|field| row(&area, field)));
            }
        }
        std::future::ready(Ok(Page { items, next: if end < blocks.len() { Some(end as i64) } else { None } }))
    };
    csv.download("modbus-registers", &HEADINGS, page).await
}
