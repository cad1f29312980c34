//! What the instrument list says of one instrument.

use std::sync::Arc;

use hartgate_core::named;
use hartgate_proto::tables::{self, Unit};
use serde::Serialize;

use crate::error::{ServiceError, check_length};

pub(super) const MAX_NOTES_LENGTH: usize = 2000;
/// The classification of a pressure, which alone has units of its own that plants use.
const PRESSURE: u8 = 65;

named! {
    /// How much the plant depends on a point, least first.
    pub enum Criticality {
        /// Its loss can wait.
        Low = "low",
        /// Its loss affects production or quality.
        Medium = "medium",
        /// Its loss affects safety, or stops the plant.
        High = "high",
    }
}

/// Where an instrument belongs.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize)]
pub struct Placement {
    /// The area of the plant.
    pub area: Option<String>,
    /// The process unit within it.
    pub plant_unit: Option<String>,
    /// Anything that people should know.
    pub notes: Option<String>,
}

impl Placement {
    /// Trims each text, and refuses one that is too long.
    pub(crate) fn normalize(self) -> Result<Self, ServiceError> {
        let normalize = |field, text: Option<String>, max| {
            let text = text.map(|text| text.trim().replace("\r\n", "\n")).filter(|text| !text.is_empty());
            check_length(field, text.as_deref(), max).map(|()| text)
        };
        Ok(Self {
            area: normalize("area", self.area, 100)?,
            plant_unit: normalize("plant_unit", self.plant_unit, 100)?,
            notes: normalize("notes", self.notes, MAX_NOTES_LENGTH)?,
        })
    }
}

/// A range as the list gives it.
#[derive(Debug, Clone, PartialEq)]
pub struct ListedRange {
    /// The value at 4 mA.
    pub lower: f64,
    /// The value at 20 mA.
    pub upper: f64,
    /// The unit, as written.
    pub unit: Option<String>,
}

/// What a unit of the list can stand for, as long as no instrument is known.
pub(super) fn unit_choices(written: &str) -> Vec<&'static Unit> {
    let general = tables::units_by_spelling(written, None);
    if general.is_empty() { tables::units_by_spelling(written, Some(PRESSURE)) } else { general }
}

/// All that a row gives besides its tag, placement and range.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Details {
    /// What the instrument measures, in the plant's words.
    pub service: Option<String>,
    /// The text for the instrument's descriptor, if that is not to be the service.
    pub descriptor: Option<String>,
    /// The name of the gateway's channel.
    pub channel: Option<String>,
    /// The poll address on a wired loop.
    pub poll_address: Option<u8>,
    /// The multiplexer or station.
    pub multiplexer: Option<String>,
    /// The place on it, such as "7" or "card 1, loop 7".
    pub multiplexer_loop: Option<String>,
    /// The instrument's serial number.
    pub serial_number: Option<String>,
    /// The damping time, in seconds.
    pub damping: Option<f64>,
    /// How much the plant depends on the point.
    pub criticality: Option<Criticality>,
    /// The days from one calibration to the next.
    pub calibration_interval_days: Option<u16>,
    /// The other cells of the row, each under its heading.
    pub other_columns: Vec<(Arc<str>, String)>,
}

/// An instrument that the plant should have.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct ListedInstrument {
    /// Its tag or long tag.
    pub tag: String,
    /// Where it belongs.
    pub placement: Placement,
    /// How it should be ranged.
    pub range: Option<ListedRange>,
    /// The rest of its row.
    pub details: Arc<Details>,
}

/// Takes `other` if `own` is empty. Returns whether the two disagree.
fn fill<T: PartialEq>(own: &mut Option<T>, other: Option<T>) -> bool {
    if own.is_none() {
        *own = other;
        return false;
    }
    other.is_some() && *own != other
}

impl ListedInstrument {
    /// Fills in what another sheet says of the same tag. The error names a setting or place on which they disagree.
    pub(super) fn merge(&self, other: Self) -> Result<Self, &'static str> {
        let mut merged = self.clone();
        let own = Arc::make_mut(&mut merged.details);
        let theirs = Arc::unwrap_or_clone(other.details);
        let conflicts = [
            ("range", fill(&mut merged.range, other.range)),
            ("damping", fill(&mut own.damping, theirs.damping)),
            ("channel", fill(&mut own.channel, theirs.channel)),
            ("poll address", fill(&mut own.poll_address, theirs.poll_address)),
            ("multiplexer", fill(&mut own.multiplexer, theirs.multiplexer)),
            ("multiplexer loop", fill(&mut own.multiplexer_loop, theirs.multiplexer_loop)),
            ("serial number", fill(&mut own.serial_number, theirs.serial_number)),
        ];
        if let Some((what, _)) = conflicts.into_iter().find(|(_, disagree)| *disagree) {
            return Err(what);
        }
        fill(&mut merged.placement.area, other.placement.area);
        fill(&mut merged.placement.plant_unit, other.placement.plant_unit);
        fill(&mut merged.placement.notes, other.placement.notes);
        fill(&mut own.service, theirs.service);
        fill(&mut own.descriptor, theirs.descriptor);
        fill(&mut own.criticality, theirs.criticality);
        fill(&mut own.calibration_interval_days, theirs.calibration_interval_days);
        for (heading, text) in theirs.other_columns {
            if own.other_columns.iter().all(|(known, _)| *known != heading) {
                own.other_columns.push((heading, text));
            }
        }
        Ok(merged)
    }
}
