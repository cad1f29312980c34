//! Puts an instrument's settings beside its row of the instrument list.

use hartgate_core::device::Device;
use hartgate_proto::{
    command::{ReadOutput, ReadTag},
    widen,
};

use super::row::Comparison;
use crate::{
    commissioning::listed_descriptor,
    hierarchy::AssetHierarchy,
    instrument_list::{ListedInstrument, damping_of, is_same_damping},
    points::{Point, fold_tag, is_placeholder},
};

/// The length of HART's short tag.
const SHORT_TAG_LENGTH: usize = 8;

fn comparison(field: &str, listed: Option<String>, actual: Option<String>, is_same: bool) -> Comparison {
    let differs = listed.is_some() && (actual.is_none() || !is_same);
    Comparison { field: field.into(), listed, actual, differs }
}

fn range_text(lower: f64, upper: f64, unit: Option<&str>) -> String {
    format!("{lower} to {upper} {}", unit.unwrap_or_default()).trim_end().into()
}

fn has_tag(point: &Point, device: &Device, listed: &str) -> bool {
    let configuration = &device.configuration;
    if [configuration.long_tag(), configuration.tag()]
        .into_iter()
        .flatten()
        .any(|own| fold_tag(own) == fold_tag(listed))
    {
        return true;
    }
    // HART 5 cannot hold a longer tag, so the one that was confirmed at the point stands for it.
    let cannot_hold = device.identity.revision() < 6 && listed.chars().count() > SHORT_TAG_LENGTH;
    cannot_hold && !point.tag_differs() && configuration.tag().is_some_and(|own| !is_placeholder(own))
}

pub(super) fn compare(
    hierarchy: &AssetHierarchy,
    point: &Point,
    listed: Option<&ListedInstrument>,
    device: Option<&Device>,
) -> Vec<Comparison> {
    let output = device.and_then(|device| device.configuration.get::<ReadOutput>());
    let tag = comparison(
        "tag",
        listed.map(|listed| listed.tag.clone()),
        device.and_then(|device| device.configuration.name()).map(String::from),
        device.zip(listed).is_some_and(|(device, listed)| has_tag(point, device, &listed.tag)),
    );
    let own_descriptor = device.and_then(|device| device.configuration.get::<ReadTag>()?.descriptor.text());
    let wanted_descriptor = listed.and_then(listed_descriptor);
    let has_descriptor = own_descriptor == wanted_descriptor;
    let descriptor = comparison("descriptor", wanted_descriptor, own_descriptor, has_descriptor);
    let own_range = output.as_ref().map(|output| output.range).filter(|range| !range.lower.is_nan());
    let classification = device.and_then(Device::classification);
    let range = comparison(
        "range",
        listed
            .and_then(|listed| listed.range.as_ref())
            .map(|range| range_text(range.lower, range.upper, range.unit.as_deref())),
        own_range.map(|range| range_text(widen(range.lower), widen(range.upper), range.unit.symbol(classification))),
        device.is_some_and(|device| hierarchy.range_unlike_listed(point, device).is_none()),
    );
    let own_damping = device.and_then(damping_of);
    let listed_damping = listed.and_then(|listed| listed.details.damping);
    let seconds = |seconds: f64| format!("{seconds} s");
    let damping = comparison(
        "damping",
        listed_damping.map(seconds),
        own_damping.map(seconds),
        listed_damping.zip(own_damping).is_some_and(|(listed, own)| is_same_damping(listed, own)),
    );
    vec![tag, descriptor, range, damping]
}
