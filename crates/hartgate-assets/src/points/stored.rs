//! The form in which points are stored.

use std::sync::Arc;

use hartgate_core::{clock::Time, device::DeviceId, storage::StoredRecord};
use hartgate_proto::PollAddress;
use serde::{Deserialize, Serialize};

use super::model::{Acceptance, Attributes, Installation, Place, Point, PointId, Scaling};
use crate::instrument_list::{Criticality, Placement};

/// The number of the next point. A data directory without it is from before points.
#[derive(Serialize, Deserialize)]
pub(super) struct StoredNextId(pub(super) PointId);

impl StoredRecord for StoredNextId {
    const VERSION: u32 = 1;
}

#[derive(Serialize, Deserialize)]
pub(super) struct StoredPoint {
    id: PointId,
    tag: Arc<str>,
    former_tags: Vec<Arc<str>>,
    installations: Vec<StoredInstallation>,
    area: Option<String>,
    plant_unit: Option<String>,
    notes: Option<String>,
    criticality: Option<Criticality>,
    calibration_interval_days: Option<u16>,
    predecessor_may_return: bool,
    declined: Vec<DeviceId>,
}

#[derive(Serialize, Deserialize)]
struct StoredInstallation {
    device: DeviceId,
    from: Time,
    to: Option<Time>,
    accepted: Option<Time>,
    accepted_by: Option<String>,
    tag: Option<Arc<str>>,
    confirmed_tag: Option<Arc<str>>,
    records_from: Option<Time>,
    place: Option<StoredPlace>,
    scaling: Option<StoredScaling>,
}

#[derive(Serialize, Deserialize)]
struct StoredPlace {
    channel: Arc<str>,
    poll_address: Option<PollAddress>,
    path: Option<(Arc<str>, Arc<str>)>,
}

#[derive(Serialize, Deserialize)]
struct StoredScaling {
    unit: u8,
    range_unit: u8,
    range_bits: [u32; 2],
    transfer_function: u8,
}

impl StoredRecord for StoredPoint {
    const VERSION: u32 = 1;

    fn validate(&self) -> Result<(), String> {
        let mut earlier = self.installations.iter().rev().skip(1);
        if earlier.any(|earlier| earlier.to.is_none() || earlier.accepted.is_none()) {
            return Err("it has two instruments at once".into());
        }
        Ok(())
    }
}

impl From<&Point> for StoredPoint {
    fn from(point: &Point) -> Self {
        let Point { id, tag, former_tags, installations, attributes, predecessor_may_return, declined } = point.clone();
        let Attributes { placement, criticality, calibration_interval_days } = attributes;
        Self {
            id,
            tag,
            former_tags,
            installations: installations.into_iter().map(Into::into).collect(),
            area: placement.area,
            plant_unit: placement.plant_unit,
            notes: placement.notes,
            criticality,
            calibration_interval_days,
            predecessor_may_return,
            declined,
        }
    }
}

impl From<StoredPoint> for Point {
    fn from(stored: StoredPoint) -> Self {
        Self {
            id: stored.id,
            tag: stored.tag,
            former_tags: stored.former_tags,
            installations: stored.installations.into_iter().map(Into::into).collect(),
            attributes: Attributes {
                placement: Placement { area: stored.area, plant_unit: stored.plant_unit, notes: stored.notes },
                criticality: stored.criticality,
                calibration_interval_days: stored.calibration_interval_days,
            },
            predecessor_may_return: stored.predecessor_may_return,
            declined: stored.declined,
        }
    }
}

impl From<Installation> for StoredInstallation {
    fn from(installation: Installation) -> Self {
        let Installation { device, from, to, acceptance, tag, confirmed_tag, records_from, place, scaling } =
            installation;
        Self {
            device,
            from,
            to,
            accepted: acceptance.as_ref().map(|acceptance| acceptance.time),
            accepted_by: acceptance.and_then(|acceptance| acceptance.actor),
            tag,
            confirmed_tag,
            records_from,
            place: place.map(|Place { channel, poll_address, path }| StoredPlace { channel, poll_address, path }),
            scaling: scaling.map(|Scaling { unit, range_unit, range, transfer_function }| StoredScaling {
                unit,
                range_unit,
                range_bits: range,
                transfer_function,
            }),
        }
    }
}

impl From<StoredInstallation> for Installation {
    fn from(stored: StoredInstallation) -> Self {
        Self {
            device: stored.device,
            from: stored.from,
            to: stored.to,
            acceptance: stored.accepted.map(|time| Acceptance { time, actor: stored.accepted_by }),
            tag: stored.tag,
            confirmed_tag: stored.confirmed_tag,
            records_from: stored.records_from,
            place: stored.place.map(|StoredPlace { channel, poll_address, path }| Place {
                channel,
                poll_address,
                path,
            }),
            scaling: stored.scaling.map(|StoredScaling { unit, range_unit, range_bits, transfer_function }| Scaling {
                unit,
                range_unit,
                range: range_bits,
                transfer_function,
            }),
        }
    }
}
