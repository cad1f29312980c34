//! One point of a handover report. A signed report is stored as its rows, so their fields are a file format.

use std::collections::BTreeMap;

use chrono::NaiveDate;
use hartgate_core::{clock::Time, device::DeviceId, named};
use serde::{Deserialize, Serialize};

use crate::{calibrations::DueState, loop_checks::CheckState, points::PointId};

named! {
    /// Something that keeps a point from being ready.
    pub enum OpenItem {
        /// It has no instrument.
        Vacant = "vacant",
        /// Its replacement has not been accepted.
        AwaitingAcceptance = "awaiting_acceptance",
        /// Its instrument does not answer.
        Offline = "offline",
        /// Its instrument reports a failure, or a function check such as a fixed current.
        Unhealthy = "unhealthy",
        /// The instrument list does not have it.
        NotListed = "not_listed",
        /// Its configuration is not what the list says, or has not been read.
        Differs = "differs",
        /// Its loop has no check that holds for the present instrument and range.
        LoopNotChecked = "loop_not_checked",
        /// Its latest loop check failed.
        LoopCheckFailed = "loop_check_failed",
        /// Its instrument has no calibration.
        NotCalibrated = "not_calibrated",
        /// Its instrument failed its latest calibration.
        CalibrationFailed = "calibration_failed",
        /// Its calibration is overdue.
        CalibrationOverdue = "calibration_overdue",
    }
}

/// A point with its instrument, its loop check and its calibration.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Row {
    /// The point's number, which a new tag does not change.
    pub point_id: PointId,
    /// The point's tag.
    pub tag: String,
    /// The process unit within the area.
    pub plant_unit: Option<String>,
    /// `None` if the point is vacant.
    pub instrument: Option<Instrument>,
    /// The instrument's settings beside those of the list.
    pub configuration: Vec<Comparison>,
    /// Where it stands with its loop check.
    pub check_state: CheckState,
    /// Its latest loop check.
    pub check: Option<CheckResult>,
    /// Where it stands with its calibration.
    pub calibration_state: DueState,
    /// Its instrument's latest calibration that is not void.
    pub calibration: Option<CalibrationResult>,
    /// Empty if the point is ready.
    pub open_items: Vec<OpenItem>,
}

/// The instrument that is installed at a point.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Instrument {
    /// Its id.
    pub id: DeviceId,
    /// Its maker's name.
    pub manufacturer: Option<String>,
    /// Every field of its configuration that has been read, as JSON.
    pub settings: BTreeMap<String, String>,
}

/// One setting, as the list gives it and as the instrument has it.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Comparison {
    /// The setting's name, as REST gives it.
    pub field: String,
    /// `None` if the list does not give it.
    pub listed: Option<String>,
    /// `None` if it is blank or has not been read.
    pub actual: Option<String>,
    /// Whether the list gives it, and the instrument has something else.
    pub differs: bool,
}

/// A loop check in brief.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct CheckResult {
    /// The record's id.
    pub id: i64,
    /// When it was filed.
    pub time: Time,
    /// The user or token that ran it.
    pub actor: String,
    /// Who did it, if the account does not say.
    pub technician: Option<String>,
    /// Who witnessed it.
    pub witness: Option<String>,
    /// What the control system showed at 4, 12 and 20 mA.
    pub shown: Vec<f64>,
    /// The unit of those values.
    pub unit: Option<String>,
    /// In percent of the span.
    pub max_error: f64,
    /// In percent of the span.
    pub tolerance: f64,
}

/// A calibration in brief.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct CalibrationResult {
    /// The record's id.
    pub id: i64,
    /// When it was done.
    pub time: Time,
    /// Who filed it.
    pub actor: String,
    /// Who approved it.
    pub approved_by: Option<String>,
    /// As the instrument was left, in percent of the span.
    pub max_error: f64,
    /// In percent of the span.
    pub tolerance: f64,
    /// When the next is due. `None` after a failure, and without an interval.
    pub due: Option<NaiveDate>,
}
