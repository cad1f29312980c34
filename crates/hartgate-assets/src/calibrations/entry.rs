//! A calibration as a technician enters it, and the checks that it must pass to become a record.

use hartgate_core::{clock::Time, device::Device};
use hartgate_proto::{UnitCode, command::ReadOutput, widen};

use super::record::{Calibration, CalibrationPoint, Output};
use crate::error::{ServiceError, check_length};

const MAX_POINTS: usize = 50;
/// Beyond HART's own numbers, and far from what would overflow the sums here.
const MAX_MAGNITUDE: f64 = f32::MAX as f64;
/// Readings are taken for currents that were entered by mistake if, in percent of the span, they are this close to the
/// loop current and ten times as far from the process value.
const LOOKS_LIKE_CURRENT: f64 = 2.0;

/// The unit of a calibration's readings.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum ReadingUnit {
    /// They are the loop current.
    Milliampere,
    /// They are the process value, in this unit, which must be the range's.
    Process(UnitCode),
}

/// A calibration as a technician enters it.
#[derive(Debug, Clone, Default)]
pub struct NewCalibration {
    /// When it was done; now if `None`.
    pub time: Option<Time>,
    /// Lower end, upper end and unit; the instrument's present range if `None`.
    pub range: Option<(f64, f64, Option<UnitCode>)>,
    /// The range's unit if `None`.
    pub reading_unit: Option<ReadingUnit>,
    /// For readings in mA: 0 is linear, and 1 square root. The instrument's present one if `None`.
    pub transfer_function: Option<u8>,
    /// In percent of the span.
    pub tolerance: f64,
    /// The points measured before any adjustment.
    pub as_found: Vec<CalibrationPoint>,
    /// The points measured after the adjustment.
    pub as_left: Vec<CalibrationPoint>,
    /// Days until the next; the point's interval if `None`.
    pub interval_days: Option<u16>,
    /// The reference instrument used.
    pub reference: Option<String>,
    /// The technician's remarks.
    pub notes: Option<String>,
}

impl NewCalibration {
    /// The record, without its point and its due date.
    pub(super) fn into_calibration(self, device: &Device, actor: &str) -> Result<Calibration, ServiceError> {
        let (lower, upper, unit) = self.resolve_range(device)?;
        let output = self.resolve_output(device, unit)?;
        self.check_fields()?;
        let calibration = Calibration {
            tag: device.configuration.name().map(str::to_owned),
            point: None,
            actor: actor.into(),
            lower,
            upper,
            unit_code: unit.0,
            output,
            tolerance: self.tolerance,
            as_found: self.as_found,
            as_left: self.as_left,
            interval_days: self.interval_days,
            inherits_interval: self.interval_days.is_none(),
            due: None,
            reference: self.reference,
            notes: self.notes,
        };
        if self.reading_unit.is_none() && looks_like_current(&calibration) {
            let reason = "these readings look like loop currents; give \"mA\", or the range's unit if they are not";
            return Err(ServiceError::invalid("reading_unit", reason));
        }
        let uncovered: Vec<_> = calibration.uncovered().iter().map(f64::to_string).collect();
        if !calibration.as_left.is_empty() && !uncovered.is_empty() {
            let reason = format!("measure again every point that failed as found; missing: {}", uncovered.join(", "));
            return Err(ServiceError::invalid("as_left", reason));
        }
        Ok(calibration)
    }

    fn resolve_range(&self, device: &Device) -> Result<(f64, f64, UnitCode), ServiceError> {
        let present = device.configuration.get::<ReadOutput>().map(|output| output.range);
        let (lower, upper, unit) = match (self.range, present) {
            (Some((lower, upper, Some(unit))), _) => (lower, upper, unit),
            (Some((lower, upper, None)), Some(present)) => (lower, upper, present.unit),
            (None, Some(present)) => (widen(present.lower), widen(present.upper), present.unit),
            (_, None) => {
                let reason = "the instrument's own is not known, so give one with its unit";
                return Err(ServiceError::invalid("range", reason));
            }
        };
        if !(1e-30..MAX_MAGNITUDE).contains(&(upper - lower).abs()) {
            return Err(ServiceError::invalid("range", "needs a lower and an upper value that differ"));
        }
        Ok((lower, upper, unit))
    }

    fn resolve_output(&self, device: &Device, range_unit: UnitCode) -> Result<Output, ServiceError> {
        match self.reading_unit {
            Some(ReadingUnit::Milliampere) => {}
            Some(ReadingUnit::Process(unit)) if unit != range_unit => {
                return Err(ServiceError::invalid("reading_unit", "use \"mA\" or the range's unit"));
            }
            _ => return Ok(Output::ProcessValue),
        }
        let present = || device.configuration.get::<ReadOutput>().map(|output| output.transfer_function);
        match self.transfer_function.or_else(present) {
            Some(0) => Ok(Output::LinearCurrent),
            Some(1) => Ok(Output::SquareRootCurrent),
            _ => Err(ServiceError::invalid("transfer_function", "give 0 for linear, or 1 for square root")),
        }
    }

    fn check_fields(&self) -> Result<(), ServiceError> {
        let are_usable = |points: &[CalibrationPoint]| {
            points.len() <= MAX_POINTS
                && points.iter().all(|point| point.applied.abs().max(point.reading.abs()) < MAX_MAGNITUDE)
        };
        check_tolerance(self.tolerance)?;
        if self.as_found.is_empty() || !are_usable(&self.as_found) {
            return Err(ServiceError::invalid("as_found", "needs 1 to 50 points, with numbers that HART can hold"));
        }
        if !are_usable(&self.as_left) {
            return Err(ServiceError::invalid("as_left", "may have 50 points, with numbers that HART can hold"));
        }
        if self.interval_days == Some(0) {
            return Err(ServiceError::invalid("interval_days", "must be at least 1"));
        }
        check_length("reference", self.reference.as_deref(), 200)?;
        check_length("notes", self.notes.as_deref(), 2000)
    }
}

pub(crate) fn check_tolerance(tolerance: f64) -> Result<(), ServiceError> {
    if tolerance > 0.0 && tolerance <= 100.0 {
        return Ok(());
    }
    Err(ServiceError::invalid("tolerance", "must be above 0 and at most 100 percent of the span"))
}

fn looks_like_current(calibration: &Calibration) -> bool {
    let points = &calibration.as_found;
    let fits = |output| Calibration { output, ..calibration.clone() }.max_error(points) <= LOOKS_LIKE_CURRENT;
    points.len() >= 3
        && calibration.max_error(points) > 10.0 * LOOKS_LIKE_CURRENT
        && (fits(Output::LinearCurrent) || fits(Output::SquareRootCurrent))
}
