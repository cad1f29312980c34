//! When a point's next calibration is due. Nothing here reads a clock or a disk.

use std::sync::Arc;

use chrono::{Days, NaiveDate};
use hartgate_core::{clock::Time, device::DeviceId, named};

use super::record::{Calibration, Review};
use crate::{calendar::Calendar, ledger::Record, points::Point};

/// A calibration counts as due soon from this many days before its date.
const DUE_SOON_DAYS: i64 = 30;

named! {
    /// Where a point stands with its calibration, the most urgent first.
    pub enum DueState {
        /// The installed instrument failed its latest calibration.
        Failed = "failed",
        /// The due date has passed.
        Overdue = "overdue",
        /// The installed instrument has no calibration, so one is due now.
        NeverCalibrated = "never_calibrated",
        /// The due date is at most 30 days away.
        DueSoon = "due_soon",
        /// The due date is further away, or there is no interval.
        Valid = "valid",
    }
}

/// The calibration status of a point, or of an instrument that has none.
#[derive(Debug, Clone, PartialEq)]
pub struct Schedule {
    /// `None` for an instrument without a point.
    pub point: Option<Arc<Point>>,
    /// `None` at a vacant point.
    pub device: Option<DeviceId>,
    /// The point's tag, or the instrument's tag or id.
    pub name: String,
    /// What needs doing.
    pub state: DueState,
    /// The last day for the next calibration. It is today for an instrument that has never passed one.
    pub due: Option<NaiveDate>,
    /// Whether that day has passed. An instrument that has failed can be overdue too.
    pub overdue: bool,
    /// The days from a pass to the next calibration.
    pub interval_days: Option<u16>,
    /// The id of the latest record that is not void: the installed instrument's, if that has one.
    pub latest: Option<i64>,
}

impl Schedule {
    /// Whether a calibration is needed now or soon.
    pub fn is_due(&self) -> bool {
        self.state != DueState::Valid
    }
}

/// What is kept in memory of each record.
#[derive(Debug, Clone)]
pub(super) struct Summary {
    pub(super) id: i64,
    pub(super) time: Time,
    pub(super) passed: bool,
    pub(super) interval_days: Option<u16>,
    pub(super) review: Option<Box<Review>>,
}

impl Summary {
    pub(super) fn of(Record { id, time, body, .. }: &Record<Calibration>) -> Self {
        let interval_days = body.own_interval_days(*time);
        Self { id: *id, time: *time, passed: body.passed(), interval_days, review: None }
    }

    pub(super) fn is_void(&self) -> bool {
        self.review.as_ref().is_some_and(|review| review.voided.is_some())
    }
}

/// The records that count at one point.
#[derive(Default)]
pub(super) struct Past<'a> {
    /// Those of the installed instrument.
    pub(super) own: Vec<&'a Summary>,
    /// Those of its predecessors.
    pub(super) earlier: Vec<&'a Summary>,
    /// The point's own interval.
    pub(super) interval_days: Option<u16>,
}

fn latest<'a>(records: &[&'a Summary], wanted: impl Fn(&Summary) -> bool) -> Option<&'a Summary> {
    records.iter().copied().filter(|record| wanted(record)).max_by_key(|record| (record.time, record.id))
}

impl Past<'_> {
    fn latest(&self, wanted: impl Fn(&Summary) -> bool) -> Option<&Summary> {
        latest(&self.own, &wanted).or_else(|| latest(&self.earlier, &wanted))
    }

    /// The interval for a pass that has none of its own: the point's, or failing that the last one given with a
    /// record. So leaving the interval out never ends the schedule.
    pub(super) fn default_interval(&self) -> Option<u16> {
        let given = |wanted: fn(&Summary) -> bool| self.latest(wanted)?.interval_days;
        self.interval_days
            .or_else(|| given(|record| record.passed && record.interval_days.is_some()))
            .or_else(|| given(|record| record.interval_days.is_some()))
    }

    pub(super) fn schedule(
        &self,
        point: Option<Arc<Point>>,
        device: Option<DeviceId>,
        name: String,
        calendar: &Calendar,
        today: NaiveDate,
    ) -> Schedule {
        let pass = self.latest(|record| record.passed);
        let interval_days = pass.and_then(|pass| pass.interval_days).or_else(|| self.default_interval());
        let date = pass.zip(interval_days).and_then(|(pass, days)| due_after(calendar.date_of(pass.time), days));
        let overdue = date.is_some_and(|date| date < today);
        let state = match latest(&self.own, |_| true) {
            Some(own) if !own.passed => DueState::Failed,
            _ if overdue => DueState::Overdue,
            None => DueState::NeverCalibrated,
            Some(_) if date.is_some_and(|date| (date - today).num_days() <= DUE_SOON_DAYS) => DueState::DueSoon,
            Some(_) => DueState::Valid,
        };
        let due = match state {
            DueState::NeverCalibrated => Some(today),
            DueState::Failed => date.or(Some(today)),
            _ => date,
        };
        let latest = self.latest(|_| true).map(|record| record.id);
        Schedule { point, device, name, state, due, overdue, interval_days, latest }
    }
}

pub(super) fn due_after(date: NaiveDate, interval_days: u16) -> Option<NaiveDate> {
    date.checked_add_days(Days::new(interval_days.into()))
}
