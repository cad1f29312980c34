//! One loop check, and how it is judged and stored.

use hartgate_core::{device::Device, named, storage::StoredRecord};
use hartgate_proto::{command::ReadOutput, widen};
use serde::{Deserialize, Serialize};

use crate::{calibrations::percent_of_span, ledger::Ledger, points::PointId};

/// The currents that a check steps through, in mA.
pub const CURRENTS: [f32; 3] = [4.0, 12.0, 20.0];

named! {
    /// The scale on which the control system shows the signal.
    pub enum ShownIn {
        /// The instrument's range, in its unit.
        ProcessValue = "process_value",
        /// 0 to 100 %.
        Percent = "percent",
        /// 0 to 100 %, after the control system has taken the square root.
        PercentSquareRoot = "percent_square_root",
        /// 4 to 20 mA.
        Current = "current",
    }
}

/// The settings that decide what an instrument's current means. Its fields are a file format.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct OutputRange {
    /// The value at 4 mA.
    pub lower: f64,
    /// The value at 20 mA.
    pub upper: f64,
    /// The HART code of their unit.
    pub unit_code: u8,
    /// 0 is linear, and 1 square root.
    pub transfer_function: u8,
}

impl OutputRange {
    /// `None` if the instrument has no range, or if that has not been read.
    pub fn of(device: &Device) -> Option<Self> {
        let output = device.configuration.get::<ReadOutput>()?;
        let lower = widen(output.range.lower);
        let upper = widen(output.range.upper);
        if !(upper - lower).is_normal() {
            return None;
        }
        Some(Self { lower, upper, unit_code: output.range.unit.0, transfer_function: output.transfer_function })
    }
}

/// A check that the control system shows what a point's instrument signals. Its fields are a file format.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct LoopCheck {
    /// The point's number, which a new tag does not change.
    pub point_id: PointId,
    /// The point's tag at the time.
    pub point: String,
    /// The user or token that ran the check.
    pub actor: String,
    /// Who did it, if the account does not say.
    pub technician: Option<String>,
    /// Who witnessed it.
    pub witness: Option<String>,
    /// The instrument's range at the time.
    pub range: OutputRange,
    /// The symbol of that range's unit.
    pub unit: Option<String>,
    /// The scale of `shown`.
    pub shown_in: ShownIn,
    /// The greatest error that passes, in percent of the span.
    pub tolerance: f64,
    /// What the control system showed at each of the [`CURRENTS`].
    pub shown: Vec<f64>,
}

impl StoredRecord for LoopCheck {
    const VERSION: u32 = 1;
}

impl From<&Self> for LoopCheck {
    fn from(check: &Self) -> Self {
        check.clone()
    }
}

impl Ledger for LoopCheck {
    const NAME: &str = "loop_check";
    const MAX_PER_DEVICE: u32 = 200;
    type Stored = Self;
}

/// One current of a check.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Step {
    /// The fixed current, in mA.
    pub current: f32,
    /// What the control system should show.
    pub expected: f64,
    /// What it showed; `None` if the check has not got this far.
    pub shown: Option<f64>,
    /// The difference, in percent of the span.
    pub error: Option<f64>,
    /// Whether that is within the tolerance.
    pub passed: Option<bool>,
}

impl LoopCheck {
    fn expected(&self, current: f32) -> f64 {
        let share = (f64::from(current) - 4.0) / 16.0;
        let OutputRange { lower, upper, transfer_function, .. } = self.range;
        match self.shown_in {
            // The instrument has taken the square root, so the process value is the square of the signal.
            ShownIn::ProcessValue if transfer_function == 1 => lower + (upper - lower) * share * share,
            ShownIn::ProcessValue => lower + (upper - lower) * share,
            ShownIn::Percent => 100.0 * share,
            ShownIn::PercentSquareRoot => 100.0 * share.sqrt(),
            ShownIn::Current => current.into(),
        }
    }

    /// Each current, with what was shown and how it is judged.
    pub fn steps(&self) -> Vec<Step> {
        let span = self.expected(20.0) - self.expected(4.0);
        let step = |(index, current): (usize, f32)| {
            let expected = self.expected(current);
            let shown = self.shown.get(index).copied();
            let error = shown.map(|shown| percent_of_span(shown - expected, span));
            Step { current, expected, shown, error, passed: error.map(|error| error.abs() <= self.tolerance) }
        };
        CURRENTS.into_iter().enumerate().map(step).collect()
    }

    /// Whether every step was taken, and is within the tolerance.
    pub fn passed(&self) -> bool {
        self.steps().iter().all(|step| step.passed == Some(true))
    }

    /// The largest absolute error so far, in percent of the span.
    pub fn max_error(&self) -> f64 {
        self.steps().iter().filter_map(|step| step.error).map(f64::abs).fold(0.0, f64::max)
    }

    /// The unit of what the control system shows.
    pub fn shown_unit(&self) -> Option<&str> {
        match self.shown_in {
            ShownIn::ProcessValue => self.unit.as_deref(),
            ShownIn::Percent | ShownIn::PercentSquareRoot => Some("%"),
            ShownIn::Current => Some("mA"),
        }
    }
}

#[cfg(test)]
mod tests {
    use hartgate_core::storage::{decode, encode};

    use super::*;

    const STORED: &str = concat!(
        r#"{"point_id":3,"point":"FT-1","actor":"ada","technician":null,"witness":"bo","#,
        r#""range":{"lower":-50.0,"upper":150.0,"unit_code":8,"transfer_function":0},"unit":"mbar","#,
        r#""shown_in":"process_value","tolerance":0.5,"shown":[-50.0,51.0,148.9]}"#
    );

    #[test]
    fn the_stored_form_stays_as_it_is() {
        assert_eq!(encode(&decode::<LoopCheck>(STORED).unwrap()).unwrap(), STORED);
    }

    #[test]
    fn a_step_passes_up_to_the_tolerance() {
        let mut check: LoopCheck = decode(STORED).unwrap();
        let verdicts: Vec<_> = check.steps().iter().map(|step| (step.error.unwrap(), step.passed.unwrap())).collect();
        assert_eq!(verdicts, [(0.0, true), (0.5, true), (-0.55, false)]);
        check.shown.pop();
        assert!(!check.passed(), "a check that is not complete has not passed");
    }

    #[test]
    fn the_expected_value_follows_the_scale_and_the_square_root() {
        let mut check: LoopCheck = decode(STORED).unwrap();
        for (transfer_function, shown_in, at_12_ma) in [
            (0, ShownIn::ProcessValue, 50.0),
            (1, ShownIn::ProcessValue, 0.0),
            (1, ShownIn::Percent, 50.0),
            (0, ShownIn::PercentSquareRoot, 70.71),
            (0, ShownIn::Current, 12.0),
        ] {
            check.range.transfer_function = transfer_function;
            check.shown_in = shown_in;
            assert!((check.steps()[1].expected - at_12_ma).abs() < 0.01, "{shown_in}");
        }
    }
}
