//! The filter by area, which the due list, the loop checks and the handover report share.

use std::sync::Arc;

use hartgate_assets::{instrument_list::Placement, points::Point};
use hartgate_core::device::Device;
use serde::Deserialize;
use utoipa::IntoParams;

use crate::Api;

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub(super) struct AreaFilter {
    /// Selects the points of one area, in any letter case. The default is the whole plant.
    pub(super) area: Option<String>,
}

impl AreaFilter {
    pub(super) fn area(&self) -> Option<&str> {
        self.area.as_deref().map(str::trim).filter(|area| !area.is_empty())
    }
}

/// A point's instrument, accepted or not, and where the point belongs.
pub(super) fn locate(api: &Api, point: &Point) -> (Option<Arc<Device>>, Placement) {
    let device = point.device().and_then(|id| api.gateway.plant.device(id));
    let placement = api.gateway.hierarchy.point_placement(point, device.as_deref());
    (device, placement)
}

/// Every area that has a point, in one spelling each.
pub(super) fn areas(api: &Api) -> Vec<String> {
    let mut areas: Vec<_> = api.gateway.points.all().iter().filter_map(|point| locate(api, point).1.area).collect();
    areas.sort_by_cached_key(|area| area.to_lowercase());
    areas.dedup_by_key(|area| area.to_lowercase());
    areas
}
