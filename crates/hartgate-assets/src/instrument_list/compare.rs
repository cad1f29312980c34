//! Compares what the list says with what an instrument has.

use std::{collections::HashMap, sync::Arc};

use hartgate_core::device::Device;
use hartgate_proto::{
    command::ReadOutput,
    tables::{self, Unit},
    widen,
};

use super::entry::ListedRange;
use crate::tags::{is_placeholder, skeleton, skeleton_without_area};

/// Ranges are the same if each end is within this share of the span. HART's numbers have seven digits.
const SAME_RANGE: f64 = 1e-4;
/// Damping times are the same within this share, since instruments round them to a multiple of their cycle.
const SAME_DAMPING: f64 = 0.05;
/// How many instruments are offered for one tag.
const MAX_NEAR_MATCHES: usize = 3;

/// What a unit of the list can stand for in this instrument.
pub(crate) fn units_for(device: &Device, written: &str) -> Vec<&'static Unit> {
    tables::units_by_spelling(written, device.classification())
}

/// Whether the list's unit can stand for this code. An absolute transmitter may well show psi for psia.
pub(crate) fn can_be(device: &Device, written: &str, code: u8) -> bool {
    let general = tables::units_by_spelling(written, None);
    general.into_iter().chain(units_for(device, written)).any(|unit| unit.code == code)
}

impl ListedRange {
    /// An instrument's range, once that has been read.
    pub fn of(device: &Device) -> Option<Self> {
        let range = device.configuration.get::<ReadOutput>()?.range;
        let unit = range.unit.symbol(device.classification()).map(String::from);
        Some(Self { lower: widen(range.lower), upper: widen(range.upper), unit })
    }

    /// Whether it has these ends, whatever its unit.
    pub(crate) fn has_ends(&self, lower: f64, upper: f64) -> bool {
        let is_near = |a: f64, b: f64| (a - b).abs() <= (self.upper - self.lower).abs() * SAME_RANGE;
        is_near(self.lower, lower) && is_near(self.upper, upper)
    }

    /// The instrument's own range, if that differs. Units are not converted.
    pub(crate) fn other_in(&self, device: &Device) -> Option<Self> {
        let own = Self::of(device)?;
        let code = device.configuration.get::<ReadOutput>()?.range.unit.0;
        let has_unit = self.unit.as_deref().is_none_or(|written| can_be(device, written, code));
        if has_unit && self.has_ends(own.lower, own.upper) { None } else { Some(own) }
    }
}

/// An instrument's damping time, once that has been read.
pub fn damping_of(device: &Device) -> Option<f64> {
    device.configuration.get::<ReadOutput>()?.damping.map(widen).filter(|seconds| seconds.is_finite())
}

/// Whether an instrument's damping time counts as the listed one.
pub fn is_same_damping(listed: f64, own: f64) -> bool {
    (listed - own).abs() <= listed * SAME_DAMPING
}

/// Finds instruments whose tags are spelt nearly as a listed one.
pub(crate) struct NearMatches {
    by_skeleton: HashMap<String, Vec<Arc<Device>>>,
}

impl NearMatches {
    pub(crate) fn among(devices: &[Arc<Device>]) -> Self {
        let mut by_skeleton: HashMap<String, Vec<Arc<Device>>> = HashMap::new();
        for device in devices {
            let own = [device.configuration.long_tag(), device.configuration.tag()];
            if let Some(tag) = own.into_iter().flatten().find(|tag| !is_placeholder(tag)) {
                by_skeleton.entry(skeleton(tag)).or_default().push(device.clone());
            }
        }
        Self { by_skeleton }
    }

    pub(crate) fn of(&self, tag: &str) -> &[Arc<Device>] {
        if self.by_skeleton.is_empty() {
            return &[];
        }
        let found = self.by_skeleton.get(&skeleton(tag)).or_else(|| self.by_skeleton.get(&skeleton_without_area(tag)));
        found.map_or(&[], |found| &found[..found.len().min(MAX_NEAR_MATCHES)])
    }
}
