//! One calibration, and how it is judged.

use chrono::NaiveDate;
use hartgate_core::clock::Time;

/// An as-left point stands for an as-found one if their applied values are this close, in percent of the span.
const SAME_POINT: f64 = 2.0;
const ZERO_CURRENT: f64 = 4.0;
const CURRENT_SPAN: f64 = 16.0;

/// What a reference applied, and what was read.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct CalibrationPoint {
    /// The true value, in the range's unit.
    pub applied: f64,
    /// What the instrument gave. [`Output`] says in which unit.
    pub reading: f64,
}

/// What a calibration's readings are.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Output {
    /// The primary variable, in the range's unit.
    ProcessValue,
    /// The loop current in mA, in proportion to the process value.
    LinearCurrent,
    /// The loop current in mA, in proportion to the square root of the process value.
    SquareRootCurrent,
}

/// One calibration of an instrument's primary variable.
#[derive(Debug, Clone, PartialEq)]
pub struct Calibration {
    /// The instrument's tag at the time.
    pub tag: Option<String>,
    /// The tag of its point at the time.
    pub point: Option<String>,
    /// Who recorded it.
    pub actor: String,
    /// The range against whose span errors are measured.
    pub lower: f64,
    /// The upper end of that range.
    pub upper: f64,
    /// The HART code of the unit of the range and the applied values.
    pub unit_code: u8,
    /// What the readings are.
    pub output: Output,
    /// The greatest error that passes, in percent of the span.
    pub tolerance: f64,
    /// The points measured before any adjustment.
    pub as_found: Vec<CalibrationPoint>,
    /// The points measured after the adjustment; empty if none was made.
    pub as_left: Vec<CalibrationPoint>,
    /// The days until the next, as of the time of filing.
    pub interval_days: Option<u16>,
    /// No interval was entered with the record, so the schedule follows the point's.
    pub inherits_interval: bool,
    /// When the next was due, as of the time of filing.
    pub due: Option<NaiveDate>,
    /// The reference instrument used.
    pub reference: Option<String>,
    /// The technician's remarks.
    pub notes: Option<String>,
}

/// Who approved or voided a record.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Decision {
    /// The user or token.
    pub actor: String,
    /// When they decided.
    pub time: Time,
    /// The approver's comment, or the reason for voiding.
    pub comment: Option<String>,
}

/// What was decided about a record after it was filed. The record itself never changes.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Review {
    /// Its approval by a second person.
    pub approved: Option<Decision>,
    /// The decision that it does not count.
    pub voided: Option<Decision>,
}

/// A difference in percent of a span. A reading right on the tolerance must not fail by the last bit of a binary
/// fraction, so it is rounded.
pub(crate) fn percent_of_span(difference: f64, span: f64) -> f64 {
    (difference / span.abs() * 100.0 * 1e6).round() / 1e6
}

impl Calibration {
    /// The interval that was entered with a record of this time.
    pub(super) fn own_interval_days(&self, time: Time) -> Option<u16> {
        if self.inherits_interval {
            return None;
        }
        // A record of version 1 has only the date, which was counted in UTC.
        self.interval_days.or_else(|| u16::try_from((self.due? - time.date_naive()).num_days()).ok())
    }

    /// What a perfect instrument reads when this value is applied.
    pub fn expected(&self, applied: f64) -> f64 {
        let share = (applied - self.lower) / (self.upper - self.lower);
        match self.output {
            Output::ProcessValue => applied,
            Output::LinearCurrent => ZERO_CURRENT + CURRENT_SPAN * share,
            Output::SquareRootCurrent => ZERO_CURRENT + CURRENT_SPAN * share.max(0.0).sqrt(),
        }
    }

    /// A point's error, in percent of the span of its readings.
    pub fn error(&self, point: &CalibrationPoint) -> f64 {
        let span = if self.output == Output::ProcessValue { self.upper - self.lower } else { CURRENT_SPAN };
        percent_of_span(point.reading - self.expected(point.applied), span)
    }

    /// The largest absolute error of these points.
    pub fn max_error(&self, points: &[CalibrationPoint]) -> f64 {
        points.iter().map(|point| self.error(point).abs()).fold(0.0, f64::max)
    }

    /// Whether every one of these points is within the tolerance.
    pub fn passes(&self, points: &[CalibrationPoint]) -> bool {
        points.iter().all(|point| self.error(point).abs() <= self.tolerance)
    }

    /// The applied values that failed as found, and were not measured again as left.
    pub fn uncovered(&self) -> Vec<f64> {
        let is_repeated = |applied: &f64| {
            let distance = |left: &CalibrationPoint| percent_of_span(left.applied - applied, self.upper - self.lower);
            self.as_left.iter().any(|left| distance(left).abs() <= SAME_POINT)
        };
        let failed = self.as_found.iter().filter(|point| !self.passes(&[**point]));
        failed.map(|point| point.applied).filter(|applied| !is_repeated(applied)).collect()
    }

    /// Whether the instrument was left within the tolerance, also at every point that failed as found.
    pub fn passed(&self) -> bool {
        self.passes(&self.as_left) && self.uncovered().is_empty()
    }
}
