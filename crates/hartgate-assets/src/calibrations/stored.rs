//! The forms in which calibrations and their reviews are stored.

use chrono::NaiveDate;
use hartgate_core::{clock::Time, storage::StoredRecord};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::record::{Calibration, CalibrationPoint, Decision, Output, Review};
use crate::ledger::Ledger;

impl Ledger for Calibration {
    const NAME: &str = "calibration";
    /// A calibration is never deleted. The service refuses a record beyond its own limit.
    const MAX_PER_DEVICE: u32 = u32::MAX;
    type Stored = StoredCalibration;
}

/// The form in which a calibration is stored, in its ledger and in the audit trail.
#[derive(Serialize, Deserialize)]
pub struct StoredCalibration {
    tag: Option<String>,
    point: Option<String>,
    actor: String,
    lower: f64,
    upper: f64,
    unit_code: u8,
    #[serde(default)]
    output: StoredOutput,
    tolerance: f64,
    as_found: Vec<StoredPoint>,
    as_left: Vec<StoredPoint>,
    interval_days: Option<u16>,
    #[serde(default)]
    inherits_interval: bool,
    due: Option<NaiveDate>,
    reference: Option<String>,
    notes: Option<String>,
}

#[derive(Default, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum StoredOutput {
    #[default]
    ProcessValue,
    LinearCurrent,
    SquareRootCurrent,
}

#[derive(Serialize, Deserialize)]
struct StoredPoint {
    applied: f64,
    reading: f64,
}

impl StoredRecord for StoredCalibration {
    /// A program that knows only version 1 would take readings in mA for process values.
    const VERSION: u32 = 2;

    /// Version 1 has no `point`, `output` or interval.
    fn upgrade(_: u32, record: Value) -> Result<Self, String> {
        serde_json::from_value(record).map_err(|_| "it does not have the fields of version 1".into())
    }
}

impl From<&Calibration> for StoredCalibration {
    fn from(calibration: &Calibration) -> Self {
        let point = |&CalibrationPoint { applied, reading }| StoredPoint { applied, reading };
        Self {
            tag: calibration.tag.clone(),
            point: calibration.point.clone(),
            actor: calibration.actor.clone(),
            lower: calibration.lower,
            upper: calibration.upper,
            unit_code: calibration.unit_code,
            output: match calibration.output {
                Output::ProcessValue => StoredOutput::ProcessValue,
                Output::LinearCurrent => StoredOutput::LinearCurrent,
                Output::SquareRootCurrent => StoredOutput::SquareRootCurrent,
            },
            tolerance: calibration.tolerance,
            as_found: calibration.as_found.iter().map(point).collect(),
            as_left: calibration.as_left.iter().map(point).collect(),
            interval_days: calibration.interval_days,
            inherits_interval: calibration.inherits_interval,
            due: calibration.due,
            reference: calibration.reference.clone(),
            notes: calibration.notes.clone(),
        }
    }
}

impl From<StoredCalibration> for Calibration {
    fn from(stored: StoredCalibration) -> Self {
        let point = |StoredPoint { applied, reading }| CalibrationPoint { applied, reading };
        Self {
            tag: stored.tag,
            point: stored.point,
            actor: stored.actor,
            lower: stored.lower,
            upper: stored.upper,
            unit_code: stored.unit_code,
            output: match stored.output {
                StoredOutput::ProcessValue => Output::ProcessValue,
                StoredOutput::LinearCurrent => Output::LinearCurrent,
                StoredOutput::SquareRootCurrent => Output::SquareRootCurrent,
            },
            tolerance: stored.tolerance,
            as_found: stored.as_found.into_iter().map(point).collect(),
            as_left: stored.as_left.into_iter().map(point).collect(),
            interval_days: stored.interval_days,
            inherits_interval: stored.inherits_interval,
            due: stored.due,
            reference: stored.reference,
            notes: stored.notes,
        }
    }
}

#[derive(Serialize, Deserialize)]
pub(super) struct StoredReview {
    pub(super) id: i64,
    /// The record's time. After a damaged database was replaced, its id may be given to another record.
    pub(super) calibrated: Time,
    approved: Option<StoredDecision>,
    voided: Option<StoredDecision>,
}

#[derive(Serialize, Deserialize)]
struct StoredDecision {
    actor: String,
    time: Time,
    comment: Option<String>,
}

impl StoredRecord for StoredReview {
    const VERSION: u32 = 1;
}

impl StoredReview {
    pub(super) fn new(id: i64, calibrated: Time, review: Review) -> Self {
        let decision = |Decision { actor, time, comment }| StoredDecision { actor, time, comment };
        Self { id, calibrated, approved: review.approved.map(decision), voided: review.voided.map(decision) }
    }

    pub(super) fn into_review(self) -> Review {
        let decision = |StoredDecision { actor, time, comment }| Decision { actor, time, comment };
        Review { approved: self.approved.map(decision), voided: self.voided.map(decision) }
    }
}
