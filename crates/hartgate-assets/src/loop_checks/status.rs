//! Whether a point's loop is checked.

use std::collections::HashMap;

use hartgate_core::{
    device::{Device, VariableName},
    named,
};
use hartgate_proto::{
    PollAddress,
    command::{ReadLoopConfiguration, ReadOutput},
};

use super::record::{LoopCheck, OutputRange};
use crate::{
    ledger::Record,
    points::{Point, PointId},
};

named! {
    /// Where a point stands with its loop check.
    pub enum CheckState {
        /// It has no check.
        NotChecked = "not_checked",
        /// Its latest check passed.
        Passed = "passed",
        /// Its latest check failed.
        Failed = "failed",
        /// Its instrument or that instrument's range has changed since its latest check.
        Outdated = "outdated",
        /// Its instrument does not signal by its current, so there is nothing to check.
        NoSignal = "no_signal",
    }
}

/// Why an instrument has no 4 to 20 mA signal, if it is known to have none.
pub(super) fn lacks_signal(device: &Device) -> Option<&'static str> {
    let mode = device.configuration.get::<ReadLoopConfiguration>().and_then(|reply| reply.loop_current_mode);
    let is_multidrop = device.poll_address.is_some_and(|address| address != PollAddress::ZERO);
    if mode == Some(0) || device.identity.revision() < 6 && is_multidrop {
        return Some("its current is parked");
    }
    let flags = device.configuration.get::<ReadOutput>().and_then(|output| output.analog_channel_flags);
    if flags.is_some_and(|flags| flags & 1 != 0) {
        return Some("its current is an input");
    }
    let reports_none = device.variable(VariableName::LoopCurrent).is_some_and(|current| current.number().is_none());
    if device.wireless.is_some() && reports_none {
        return Some("it is wireless");
    }
    None
}

/// The latest check of each point, at one moment.
pub struct LatestChecks(HashMap<PointId, Vec<Record<LoopCheck>>>);

impl LatestChecks {
    /// From the latest check of each instrument.
    pub(super) fn new(records: Vec<Record<LoopCheck>>) -> Self {
        let mut by_point: HashMap<_, Vec<_>> = HashMap::new();
        for record in records {
            by_point.entry(record.body.point_id).or_default().push(record);
        }
        Self(by_point)
    }

    /// Where a point stands, and its latest check. `device` is its instrument.
    pub fn of(&self, point: &Point, device: Option<&Device>) -> (CheckState, Option<&Record<LoopCheck>>) {
        let latest = self.0.get(&point.id).and_then(|records| records.iter().max_by_key(|record| record.id));
        let still_holds = |record: &Record<LoopCheck>| {
            point.current().is_some_and(|own| own.device == record.device && own.covers(record.time))
                && device.and_then(OutputRange::of).is_none_or(|range| range == record.body.range)
        };
        let state = match latest {
            _ if device.is_some_and(|device| lacks_signal(device).is_some()) => CheckState::NoSignal,
            None => CheckState::NotChecked,
            Some(record) if !still_holds(record) => CheckState::Outdated,
            Some(record) if record.body.passed() => CheckState::Passed,
            Some(_) => CheckState::Failed,
        };
        (state, latest)
    }
}
