//! The form in which the instrument list is stored.

use std::sync::Arc;

use hartgate_core::storage::StoredRecord;
use serde::{Deserialize, Serialize};

use super::entry::{Criticality, Details, ListedInstrument, ListedRange, Placement};

#[derive(Serialize, Deserialize)]
pub(crate) struct StoredPlacement {
    area: Option<String>,
    plant_unit: Option<String>,
    notes: Option<String>,
}

impl From<Placement> for StoredPlacement {
    fn from(Placement { area, plant_unit, notes }: Placement) -> Self {
        Self { area, plant_unit, notes }
    }
}

impl From<StoredPlacement> for Placement {
    fn from(StoredPlacement { area, plant_unit, notes }: StoredPlacement) -> Self {
        Self { area, plant_unit, notes }
    }
}

#[derive(Default, Serialize, Deserialize)]
pub(crate) struct StoredList(Vec<StoredEntry>);

impl StoredRecord for StoredList {
    const VERSION: u32 = 1;
}

impl StoredList {
    pub(crate) fn of(entries: &[ListedInstrument]) -> Self {
        Self(entries.iter().cloned().map(Into::into).collect())
    }

    pub(crate) fn into_entries(self) -> Vec<ListedInstrument> {
        self.0.into_iter().map(Into::into).collect()
    }
}

#[derive(Serialize, Deserialize)]
struct StoredEntry {
    tag: String,
    placement: StoredPlacement,
    range: Option<StoredRange>,
    #[serde(default)]
    details: StoredDetails,
}

#[derive(Serialize, Deserialize)]
struct StoredRange {
    lower: f64,
    upper: f64,
    unit: Option<String>,
}

#[derive(Default, Serialize, Deserialize)]
struct StoredDetails {
    service: Option<String>,
    descriptor: Option<String>,
    channel: Option<String>,
    poll_address: Option<u8>,
    multiplexer: Option<String>,
    multiplexer_loop: Option<String>,
    serial_number: Option<String>,
    damping: Option<f64>,
    criticality: Option<Criticality>,
    calibration_interval_days: Option<u16>,
    other_columns: Vec<(Arc<str>, String)>,
}

impl From<ListedInstrument> for StoredEntry {
    fn from(ListedInstrument { tag, placement, range, details }: ListedInstrument) -> Self {
        let range = range.map(|ListedRange { lower, upper, unit }| StoredRange { lower, upper, unit });
        let details = Arc::unwrap_or_clone(details);
        let details = StoredDetails {
            service: details.service,
            descriptor: details.descriptor,
            channel: details.channel,
            poll_address: details.poll_address,
            multiplexer: details.multiplexer,
            multiplexer_loop: details.multiplexer_loop,
            serial_number: details.serial_number,
            damping: details.damping,
            criticality: details.criticality,
            calibration_interval_days: details.calibration_interval_days,
            other_columns: details.other_columns,
        };
        Self { tag, placement: placement.into(), range, details }
    }
}

impl From<StoredEntry> for ListedInstrument {
    fn from(StoredEntry { tag, placement, range, details }: StoredEntry) -> Self {
        let range = range.map(|StoredRange { lower, upper, unit }| ListedRange { lower, upper, unit });
        let details = Details {
            service: details.service,
            descriptor: details.descriptor,
            channel: details.channel,
            poll_address: details.poll_address,
            multiplexer: details.multiplexer,
            multiplexer_loop: details.multiplexer_loop,
            serial_number: details.serial_number,
            damping: details.damping,
            criticality: details.criticality,
            calibration_interval_days: details.calibration_interval_days,
            other_columns: details.other_columns,
        };
        Self { tag, placement: placement.into(), range, details: Arc::new(details) }
    }
}
