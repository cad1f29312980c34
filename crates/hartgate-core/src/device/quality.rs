//! How far a value can be trusted, and how well an instrument is.

use hartgate_proto::{
    DeviceStatus, ExtendedStatus, PollAddress, ProcessStatus, VariableStatus, command::ReadLoopConfiguration,
};

use super::{Device, Variable, VariableName};
use crate::{clock::BootTime, named};

/// The current of an instrument in multidrop, and how far its reading may differ from that, in mA.
const PARKED_CURRENT: f32 = 4.0;
const PARKED_TOLERANCE: f32 = 0.01;

named! {
    /// How far a value can be trusted, best first.
    pub enum Quality {
        /// Fit for use.
        Good = "good",
        /// Current, but less accurate than specified, or not measured.
        Uncertain = "uncertain",
        /// Not to be used.
        Bad = "bad",
    }
}

named! {
    /// The reason for a value's quality.
    pub enum Condition {
        /// Nothing is wrong.
        Normal = "normal",
        /// The instrument reports it as beyond its limits.
        OutOfLimits = "out_of_limits",
        /// The instrument reports poor accuracy.
        PoorAccuracy = "poor_accuracy",
        /// It was set by hand, or is simulated.
        Fixed = "fixed",
        /// It is not a number, or the instrument calls it bad.
        SensorFailure = "sensor_failure",
        /// The instrument reports a malfunction.
        DeviceFailure = "device_failure",
        /// It is a point's value, and comes from a replacement that has not been accepted.
        AwaitingAcceptance = "awaiting_acceptance",
        /// It was not renewed when it should have been.
        Stale = "stale",
        /// The instrument does not answer.
        NoCommunication = "no_communication",
    }
}

impl Condition {
    /// The quality that follows from it.
    pub fn quality(self) -> Quality {
        match self {
            Self::Normal => Quality::Good,
            Self::OutOfLimits | Self::PoorAccuracy | Self::Fixed => Quality::Uncertain,
            Self::SensorFailure | Self::DeviceFailure | Self::Stale | Self::NoCommunication => Quality::Bad,
            Self::AwaitingAcceptance => Quality::Bad,
        }
    }
}

named! {
    /// An instrument's state after NAMUR NE 107, best first.
    pub enum Health {
        /// Nothing is wrong.
        Normal = "normal",
        /// Its values are valid, but it needs attention.
        MaintenanceRequired = "maintenance_required",
        /// It works outside its specification.
        OutOfSpecification = "out_of_specification",
        /// Somebody is working on it.
        FunctionCheck = "function_check",
        /// It has failed.
        Failure = "failure",
        /// It does not answer.
        Unknown = "unknown",
    }
}

impl Device {
    /// Works out the health, and each value's condition, from all else that is known.
    pub(crate) fn assess(&mut self, alone_on_its_loop: bool) {
        let is_fixed = self.status.contains(DeviceStatus::LOOP_CURRENT_FIXED);
        if self.online && !is_fixed {
            self.current_followed_at = Some(self.config_changes);
        }
        self.in_loop_test = is_fixed && self.signals_by_current(alone_on_its_loop);
        self.health = self.judge_health().max(self.described_health());
        // A value that is read seldom must not outlive the evidence that the scan is running.
        let primary_deadline = self.variable(VariableName::Pv).map(|pv| pv.own_deadline);
        let names: Vec<_> = self.all_variables().map(|(name, _)| name).collect();
        for name in names {
            let Some(mut variable) = self.variable(name).copied() else { continue };
            variable.assessed = self.judge(self.resolve(name), &variable);
            variable.deadline = variable.own_deadline.min(primary_deadline.unwrap_or(variable.own_deadline));
            self.set_variable(name, variable);
        }
        self.expire(BootTime::now());
    }

    /// Whether a deadline has passed that this snapshot does not show yet.
    pub(crate) fn is_overdue(&self, now: BootTime) -> bool {
        self.all_variables().any(|(_, variable)| variable.is_overdue(now))
    }

    /// Makes the values stale whose deadline has passed. Only a new reading makes them good again.
    pub(crate) fn expire(&mut self, now: BootTime) {
        for variable in self.all_variables_mut().filter(|variable| variable.is_overdue(now)) {
            variable.assessed = Condition::Stale;
            variable.current = false;
        }
    }

    /// Whether its current is fixed, although the loop signals by it. A current that is parked for multidrop is not.
    pub fn has_fixed_current(&self) -> bool {
        self.in_loop_test
    }

    /// Whether the device status says that this value is beyond its limits.
    pub fn is_out_of_limits(&self, name: VariableName) -> bool {
        self.status.contains(match name {
            VariableName::Pv | VariableName::PercentOfRange => DeviceStatus::PRIMARY_OUT_OF_LIMITS,
            VariableName::LoopCurrent => DeviceStatus::LOOP_CURRENT_SATURATED,
            _ => DeviceStatus::NON_PRIMARY_OUT_OF_LIMITS,
        })
    }

    fn judge(&self, name: VariableName, variable: &Variable) -> Condition {
        let is_fixed = self.may_be_simulated(name) || name == VariableName::LoopCurrent && self.in_loop_test;
        match variable.status.map_or(ProcessStatus::Good, VariableStatus::process) {
            _ if !self.online => Condition::NoCommunication,
            _ if !variable.current => Condition::Stale,
            _ if self.status.contains(DeviceStatus::MALFUNCTION) => Condition::DeviceFailure,
            _ if variable.number().is_none() => Condition::SensorFailure,
            ProcessStatus::Bad => Condition::SensorFailure,
            ProcessStatus::Fixed => Condition::Fixed,
            _ if is_fixed => Condition::Fixed,
            ProcessStatus::PoorAccuracy => Condition::PoorAccuracy,
            ProcessStatus::Good if self.is_out_of_limits(name) => Condition::OutOfLimits,
            ProcessStatus::Good => Condition::Normal,
        }
    }

    /// This snapshot as a point shows it until the instrument is accepted there: with no value that can be used.
    pub fn awaiting_acceptance(&self) -> Self {
        let mut device = self.clone();
        for variable in device.all_variables_mut() {
            // A client that ignores the quality must not get a number in another unit.
            variable.value = f32::NAN;
            variable.assessed = variable.assessed.max(Condition::AwaitingAcceptance);
        }
        device
    }

    fn judge_health(&self) -> Health {
        let status = self.status;
        let extended = self.extended_status;
        let simulating = self.reports_simulation() || !self.simulations.is_empty();
        let beyond_limits = DeviceStatus::PRIMARY_OUT_OF_LIMITS
            | DeviceStatus::NON_PRIMARY_OUT_OF_LIMITS
            | DeviceStatus::LOOP_CURRENT_SATURATED;
        if !self.online {
            Health::Unknown
        } else if status.contains(DeviceStatus::MALFUNCTION) || extended.contains(ExtendedStatus::FAILURE) {
            Health::Failure
        } else if extended.contains(ExtendedStatus::FUNCTION_CHECK) || simulating || self.in_loop_test {
            Health::FunctionCheck
        } else if extended.contains(ExtendedStatus::OUT_OF_SPECIFICATION) || status.intersects(beyond_limits) {
            Health::OutOfSpecification
        } else if extended.intersects(ExtendedStatus::MAINTENANCE_REQUIRED | ExtendedStatus::CRITICAL_POWER_FAILURE)
            || self.wireless.as_ref().is_some_and(super::Wireless::needs_maintenance)
        {
            Health::MaintenanceRequired
        } else {
            Health::Normal
        }
    }

    /// In multidrop the current is always fixed, and that says nothing about the instrument.
    fn signals_by_current(&self, alone: bool) -> bool {
        let at_zero = self.poll_address == Some(PollAddress::ZERO);
        match self.configuration.get::<ReadLoopConfiguration>() {
            Some(place) if place.loop_current_mode == Some(0) => false,
            Some(place) if place.loop_current_mode.is_some() => at_zero || alone || self.poll_address.is_none(),
            _ if self.poll_address.is_some() => at_zero,
            _ => self.remote_address_is_zero || self.shows_unparked_current(),
        }
    }

    /// Before HART 6 an instrument does not tell its poll address. But a parked current is 4 mA, and only a change of
    /// the configuration can park a current that has followed the process.
    fn shows_unparked_current(&self) -> bool {
        let current = self.variable(VariableName::LoopCurrent).and_then(Variable::number);
        self.current_followed_at == Some(self.config_changes)
            || current.is_some_and(|current| (current - PARKED_CURRENT).abs() > PARKED_TOLERANCE)
    }
}
