//! Which of an instrument's values are simulated.
//!
//! Command 79 replaces a measurement with any value and any status, so a simulated value can call itself good.
//! HART 7 reports that some variable is simulated. Earlier revisions report nothing.

use hartgate_proto::{
    ExtendedStatus, ProcessStatus,
    command::{Command, Measurement, ReadAdditionalStatus, ReadAssignments, VariableOverride, variable_code},
};

use super::{Device, Variable, VariableName};

/// Command 79's mode that lets a variable follow the process again.
const NORMAL_MODE: u8 = 0;

/// A device variable that was fixed with command 79.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Simulation {
    /// The device variable code in the command.
    pub code: u8,
    /// What was put in the measurement's place.
    pub forced: Measurement,
    /// A reading has shown that value. Another value after that means that the simulation has ended.
    pub shown: bool,
}

impl Device {
    /// Notes a command 79. One that is not `confirmed` may start a simulation, and cannot end one.
    pub(crate) fn apply_override(&mut self, fields: &VariableOverride, confirmed: bool) {
        if fields.mode == NORMAL_MODE && !confirmed {
            return;
        }
        let code = self.own_code(fields.code);
        let mut simulations = std::mem::take(&mut self.simulations);
        simulations.retain(|simulation| self.own_code(simulation.code) != code);
        if fields.mode != NORMAL_MODE {
            // Only a value that is a number can be recognised, or stored.
            let value = if fields.value.is_finite() { fields.value } else { f32::MAX };
            let forced = Measurement { unit: fields.unit, value };
            simulations.push(Simulation { code: fields.code, forced, shown: false });
        }
        self.simulations = simulations;
    }

    /// Forgets the simulations that the values show to have ended, as when somebody ends one at the instrument.
    pub(crate) fn review_simulations(&mut self) {
        let mut simulations = std::mem::take(&mut self.simulations);
        simulations.retain_mut(|simulation| {
            let Measurement { unit, value } = simulation.forced;
            let names = VariableName::DYNAMIC.into_iter().chain([VariableName::Device(simulation.code)]);
            let names = names.filter(|name| self.may_be(*name, simulation.code));
            let comparable: Vec<&Variable> =
                names.filter_map(|name| self.variable(name)).filter(|variable| variable.unit == unit).collect();
            let shows = comparable.iter().any(|variable| (variable.value - value).abs() <= value.abs() * 1e-5);
            let has_ended = simulation.shown && !shows && !comparable.is_empty();
            simulation.shown = shows || simulation.shown && !comparable.is_empty();
            !has_ended
        });
        self.simulations = simulations;
    }

    /// Whether one of its variables is known to be simulated, by whatever hand.
    pub fn is_simulating(&self) -> bool {
        !self.simulations.is_empty() || self.reports_simulation() || self.is_marked_fixed(VariableName::Pv)
    }

    /// Whether command 48 says that a variable is simulated.
    pub(crate) fn reports_simulation(&self) -> bool {
        self.identity.revision() >= 7 && self.additional_status.as_ref().is_some_and(|s| s.simulation_active())
    }

    /// Whether this value is simulated, or could be as far as the gateway can tell.
    pub(super) fn may_be_simulated(&self, name: VariableName) -> bool {
        let is_signal = matches!(name, VariableName::LoopCurrent | VariableName::PercentOfRange);
        let source = if is_signal { VariableName::Pv } else { name };
        self.simulations.iter().any(|simulation| self.may_be(source, simulation.code))
            || self.is_marked_fixed(source)
            || self.has_unexplained_simulation()
    }

    /// Whether the instrument may be simulating a variable, and nothing shows which.
    pub(super) fn has_unexplained_simulation(&self) -> bool {
        // A function check shows in every reply, and its cause only in the next reply to command 48.
        let cause_is_pending = self.extended_status.contains(ExtendedStatus::FUNCTION_CHECK)
            && self.additional_status_read.is_none()
            && self.configuration.supports(ReadAdditionalStatus::NUMBER);
        (self.reports_simulation() || cause_is_pending)
            && self.simulations.is_empty()
            && !VariableName::DYNAMIC.into_iter().any(|name| self.is_marked_fixed(name))
    }

    fn is_marked_fixed(&self, name: VariableName) -> bool {
        self.variable(name).and_then(|variable| variable.status).is_some_and(|s| s.process() == ProcessStatus::Fixed)
    }

    /// Whether a device variable code may stand for this variable. Without command 50, any may.
    fn may_be(&self, name: VariableName, code: u8) -> bool {
        let Some(&standard) = name.position().and_then(|at| variable_code::DYNAMIC.get(at)) else {
            return name == VariableName::Device(code);
        };
        if code == standard {
            return true;
        }
        let assigned = self.own_code(standard);
        if assigned == standard { !variable_code::DYNAMIC.contains(&code) } else { assigned == self.own_code(code) }
    }

    /// The instrument's own code for a dynamic variable's standard code, if that is known. Any other code is unchanged.
    fn own_code(&self, code: u8) -> u8 {
        let position = variable_code::DYNAMIC.iter().position(|standard| *standard == code);
        position
            .and_then(|at| self.configuration.replies().get(&ReadAssignments::NUMBER)?.get(at).copied())
            .unwrap_or(code)
    }
}
