//! A calibration record as REST gives it.

use chrono::NaiveDate;
use hartgate_assets::{
    calibrations::{Calibration, CalibrationPoint, Decision, Output},
    ledger::Record,
};
use hartgate_core::device::DeviceId;
use hartgate_proto::UnitCode;
use serde::Serialize;
use utoipa::ToSchema;

use crate::{Api, schema::Timestamp};

#[derive(Serialize, ToSchema)]
#[schema(as = Calibration)]
pub(super) struct CalibrationView {
    pub(super) id: i64,
    #[schema(value_type = String)]
    pub(super) device: DeviceId,
    /// The instrument's tag at the time of the calibration.
    pub(super) tag: Option<String>,
    /// The tag of its point at that time.
    pub(super) point: Option<String>,
    pub(super) time: Timestamp,
    /// The day of `time` in the plant's time zone.
    pub(super) date: NaiveDate,
    pub(super) actor: String,
    pub(super) lower: f64,
    pub(super) upper: f64,
    pub(super) unit: Option<&'static str>,
    pub(super) unit_code: u8,
    /// "mA", or the range's unit.
    pub(super) reading_unit: Option<&'static str>,
    /// For readings in mA: 0 is linear, and 1 is square root.
    pub(super) transfer_function: Option<u8>,
    /// The largest error that passes, in percent of the span.
    pub(super) tolerance: f64,
    pub(super) as_found: CalibrationRun,
    /// Null if no adjustment was made.
    pub(super) as_left: Option<CalibrationRun>,
    /// Whether the instrument was left within the tolerance, also at every point that failed as found.
    pub(super) passed: bool,
    pub(super) interval_days: Option<u16>,
    /// When the next was due, as of the time of filing. `calibrations/due` has the date that holds now.
    pub(super) due: Option<NaiveDate>,
    /// Whether that date has passed.
    pub(super) overdue: bool,
    pub(super) reference: Option<String>,
    pub(super) notes: Option<String>,
    pub(super) approved: Option<DecisionView>,
    /// A void record does not count for the due date.
    pub(super) voided: Option<DecisionView>,
}

/// One run over the calibration's points.
#[derive(Serialize, ToSchema)]
#[schema(as = Pass)]
pub(super) struct CalibrationRun {
    points: Vec<PointResult>,
    /// The largest absolute error, in percent of the span.
    pub(super) max_error: f64,
    passed: bool,
}

#[derive(Serialize, ToSchema)]
struct PointResult {
    applied: f64,
    /// What a perfect instrument would read.
    expected: f64,
    reading: f64,
    /// The reading's error, in percent of the span.
    error: f64,
    passed: bool,
}

/// Who approved or voided a record.
#[derive(Serialize, ToSchema)]
#[schema(as = CalibrationDecision)]
pub(super) struct DecisionView {
    pub(super) actor: String,
    time: Timestamp,
    /// The approver's comment, or the reason for voiding.
    pub(super) comment: Option<String>,
}

impl From<Decision> for DecisionView {
    fn from(Decision { actor, time, comment }: Decision) -> Self {
        Self { actor, time: Timestamp(time), comment }
    }
}

impl CalibrationRun {
    fn new(calibration: &Calibration, points: &[CalibrationPoint]) -> Self {
        let result = |point: &CalibrationPoint| PointResult {
            applied: point.applied,
            expected: calibration.expected(point.applied),
            reading: point.reading,
            error: calibration.error(point),
            passed: calibration.passes(&[*point]),
        };
        Self {
            points: points.iter().map(result).collect(),
            max_error: calibration.max_error(points),
            passed: calibration.passes(points),
        }
    }
}

impl CalibrationView {
    pub(super) fn new(api: &Api, record: Record<Calibration>) -> Self {
        let calendar = &api.gateway.calendar;
        let review = api.gateway.calibrations.review(&record);
        let Record { id, device, time, body } = record;
        let classification = api.find_device_or_retired(&device.to_string()).ok().and_then(|own| own.classification());
        let unit = UnitCode(body.unit_code).symbol(classification);
        let transfer_function = match body.output {
            Output::ProcessValue => None,
            Output::LinearCurrent => Some(0),
            Output::SquareRootCurrent => Some(1),
        };
        Self {
            id,
            device,
            time: Timestamp(time),
            date: calendar.date_of(time),
            lower: body.lower,
            upper: body.upper,
            unit,
            unit_code: body.unit_code,
            reading_unit: if transfer_function.is_some() { Some("mA") } else { unit },
            transfer_function,
            tolerance: body.tolerance,
            as_found: CalibrationRun::new(&body, &body.as_found),
            as_left: if body.as_left.is_empty() { None } else { Some(CalibrationRun::new(&body, &body.as_left)) },
            passed: body.passed(),
            interval_days: body.interval_days,
            due: body.due,
            overdue: body.due.is_some_and(|due| due < calendar.today()),
            tag: body.tag,
            point: body.point,
            actor: body.actor,
            reference: body.reference,
            notes: body.notes,
            approved: review.approved.map(Into::into),
            voided: review.voided.map(Into::into),
        }
    }
}
