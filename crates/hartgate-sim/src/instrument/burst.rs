//! Burst mode, with one burst message.

use std::time::Instant;

use hartgate_proto::{Frame, MasterRole, Reply, Request, ResponseCode, Ticks, UnitCode, command::*};

use super::{Instrument, require};

const NO_SUCH_MESSAGE: ResponseCode = ResponseCode(9);
const INVALID_TRIGGER: ResponseCode = ResponseCode(13);
const SECOND: u32 = 32_000;

#[derive(Debug, Clone)]
pub(super) struct Burst {
    pub(super) on: bool,
    pub(super) command: u16,
    variables: [u8; 8],
    periods: [Ticks; 2],
    trigger: Trigger,
}

impl Default for Burst {
    fn default() -> Self {
        Self {
            on: false,
            command: 3,
            variables: std::array::from_fn(|slot| if slot == 0 { 0 } else { variable_code::NOT_USED }),
            periods: [Ticks(SECOND / 2), Ticks(60 * SECOND)],
            trigger: Trigger { mode: 0, classification: 0, unit: UnitCode::NOT_USED, level: f32::NAN },
        }
    }
}

/// The shortest period that HART allows and that is no shorter than this one.
fn allowed_period(Ticks(wanted): Ticks) -> Ticks {
    let stepped = (0..7).map(|doublings| (SECOND / 2) << doublings).find(|period| *period >= wanted);
    Ticks(stepped.unwrap_or(wanted.clamp(60 * SECOND, 3600 * SECOND)))
}

impl Instrument {
    pub(crate) fn is_bursting(&self, now: Instant) -> bool {
        self.burst.on && !self.is_silent(now)
    }

    /// Its next burst frame, which names this master.
    pub(crate) fn burst(&mut self, seat: MasterRole, now: Instant) -> Frame {
        let Burst { command, variables, .. } = self.burst;
        if let Some(reply) = self.recorded_burst(now) {
            return Frame::burst(seat, self.address(), command, &reply);
        }
        let codes = variables.into_iter().filter(|code| matches!(command, 9 | 33) && *code != variable_code::NOT_USED);
        let request = Request::new(command, &codes.collect::<Vec<_>>()).expect("eight codes fit in a frame");
        let reply = match self.rejection_code(&request) {
            Some(code) => Reply::error(code),
            None => self.execute(&request, seat, now),
        };
        Frame::burst(seat, self.address(), command, &reply.with_status(self.status(seat, now)))
    }

    pub(super) fn configure_burst(&mut self, command: u16, data: &[u8]) -> Reply {
        let since_hart7 = self.revision >= 7;
        let slots = if since_hart7 { 8 } else { 4 };
        // Earlier revisions have no message numbers, and ignore the byte like any other that is left over.
        let numbered = |message: Option<u8>| match message {
            _ if !since_hart7 => Ok(None),
            Some(1..) => Err(NO_SUCH_MESSAGE),
            message => Ok(message),
        };
        let mut adjusted = false;
        let reply = match command {
            103 => WriteBurstPeriod::respond(data, |new| {
                numbered(Some(new.message))?;
                let period = allowed_period(new.period);
                let maximum_period = allowed_period(new.maximum_period).max(period);
                self.burst.periods = [period, maximum_period];
                adjusted = self.burst.periods != [new.period, new.maximum_period];
                Ok(BurstPeriod { period, maximum_period, ..new })
            }),
            104 => WriteBurstTrigger::respond(data, |new| {
                numbered(Some(new.message))?;
                require(new.trigger.mode <= 4, INVALID_TRIGGER)?;
                self.burst.trigger = new.trigger;
                Ok(new)
            }),
            105 => ReadBurstConfiguration::respond(data, |asked| {
                let Burst { on, command, variables, periods, trigger } = self.burst;
                Ok(BurstConfiguration {
                    control: on.into(),
                    short_command: if numbered(asked.message)?.is_some() { 31 } else { command as u8 },
                    variables: BurstSlots(variables[..slots].to_vec()),
                    message: since_hart7.then_some(0),
                    messages: since_hart7.then_some(1),
                    command: since_hart7.then_some(command),
                    period: since_hart7.then_some(periods[0]),
                    maximum_period: since_hart7.then_some(periods[1]),
                    trigger: since_hart7.then_some(trigger),
                })
            }),
            107 => WriteBurstVariables::respond(data, |new| {
                numbered(new.message)?;
                let codes = &new.variables.0[..new.variables.0.len().min(slots)];
                let known = |code: &u8| self.index_of(*code).is_some() || since_hart7 && matches!(code, 244 | 245);
                let valid =
                    known(&codes[0]) && codes.iter().all(|code| known(code) || *code == variable_code::NOT_USED);
                require(valid, ResponseCode::INVALID_SELECTION)?;
                self.burst.variables = std::array::from_fn(|at| *codes.get(at).unwrap_or(&variable_code::NOT_USED));
                let variables = BurstSlots(self.burst.variables[..slots].to_vec());
                Ok(BurstVariables { variables, message: since_hart7.then_some(0) })
            }),
            108 => WriteBurstCommand::respond(if since_hart7 { data } else { &data[..data.len().min(1)] }, |new| {
                numbered(new.message)?;
                let offered = matches!(new.command, 1..=3 | 9 | 33 | 48);
                require(
                    offered && self.rejection_code(&Request::bare(new.command)).is_none(),
                    ResponseCode::INVALID_SELECTION,
                )?;
                self.burst.command = new.command;
                Ok(new)
            }),
            109 => ControlBurst::respond(data, |new| {
                let message = numbered(new.message)?;
                require(new.control <= 1, ResponseCode::INVALID_SELECTION)?;
                self.burst.on = new.control == 1;
                Ok(BurstControl { message, ..new })
            }),
            _ => Reply::error(ResponseCode::NOT_IMPLEMENTED),
        };
        if adjusted { Reply { code: ResponseCode::SET_TO_NEAREST, ..reply } } else { reply }
    }
}
