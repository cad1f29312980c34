//! One instrument: its state, which frames it answers, and the controls that a test has over it.

mod burst;
mod common;
mod condition;
mod device_specific;
mod habit;
mod replay;
mod trim;
mod universal;

use std::{
    collections::BTreeSet,
    sync::Arc,
    time::{Duration, Instant},
};

use hartgate_proto::{
    Address, DamagedFrame, Date, Frame, Layout, LongTag, MasterRole, Message, PollAddress, Reply, Request,
    ResponseCode, U24, UniqueAddress,
    command::{self, Effect, TagDescriptorDate},
};

use self::burst::Burst;
pub(crate) use self::condition::{Disturbance, RecurringDisturbance};
pub use self::{condition::Fault, habit::Habit};
use crate::{
    Model,
    model::{FURTHER_SENSORS, Unit},
    variable::Variable,
};

/// How long a command with a delayed response runs.
const DELAYED_RESPONSE_TIME: Duration = Duration::from_millis(1500);
/// How long its result waits for the master to come back.
const DELAYED_RESULT_TIMEOUT: Duration = Duration::from_secs(30);

/// What an instrument keeps for each master.
#[derive(Debug, Clone, Default)]
struct Flags {
    changed: bool,
    cold_start: bool,
    /// The additional status that the master has sent back with command 48.
    acknowledged: Vec<u8>,
}

#[derive(Debug, Clone, Copy)]
struct Delayed {
    seat: MasterRole,
    command: u16,
    done: Instant,
}

/// A HART 5, 6 or 7 field device. Its time starts with the first frame that it hears, or when its loop is served.
#[derive(Debug, Clone)]
pub struct Instrument {
    model: Model,
    revision: u8,
    device_type: u16,
    device_id: U24,
    /// The byte and the bit of command 48 that show any fault, in place of the made-up maker's.
    fault_bit: Option<(usize, u8)>,
    started: Option<Instant>,

    poll_address: PollAddress,
    parked: bool,
    names: TagDescriptorDate,
    long_tag: LongTag,
    message: Message,
    assembly_number: U24,
    variables: Vec<Variable>,
    /// The values at 4 mA and 20 mA, in the quantity's first unit.
    range: [f64; 2],
    range_unit: Unit,
    damping: f32,
    square_root: bool,
    /// What trims have added to the real current at 4 mA and 20 mA.
    current_trim: [f32; 2],
    preambles: u8,
    burst: Burst,
    output_settings: device_specific::Output,
    change_counter: u16,

    flags: [Flags; 2],
    fixed_current: Option<f32>,
    delayed: Option<Delayed>,

    silent: bool,
    fault: Option<Fault>,
    disturbance: Option<RecurringDisturbance>,
    held: Option<f64>,
    write_protected: bool,
    busy: u32,
    unsupported: BTreeSet<u16>,
    habits: BTreeSet<Habit>,
    /// The recording that gives its replies, in place of the model.
    replay: Option<Arc<replay::Replay>>,
}

impl Instrument {
    /// An instrument at poll address 0 that has just been switched on. The device id seeds its process.
    ///
    /// # Panics
    /// If the revision is not 5, 6 or 7, or the tag is not up to eight characters of packed ASCII.
    pub fn new(model: Model, hart_revision: u8, tag: &str, device_id: u32) -> Self {
        assert!((5..=7).contains(&hart_revision), "HART {hart_revision} is not simulated (use 5, 6 or 7)");
        let primary = &model.sensors()[0];
        let flags = Flags { cold_start: true, ..Flags::default() };
        Self {
            model,
            revision: hart_revision,
            device_type: model.device_type(),
            device_id: U24::truncate(device_id),
            fault_bit: None,
            started: None,
            poll_address: PollAddress::ZERO,
            parked: false,
            names: TagDescriptorDate {
                tag: tag.parse().expect("the tag fits eight packed characters"),
                descriptor: model.tag_prefix_and_descriptor().1.parse().expect("the descriptor fits"),
                date: Date::decode(&[14, 3, 124]).expect("a date has three bytes"),
            },
            long_tag: tag.parse().expect("a tag is a valid long tag"),
            message: "SIMULATED INSTRUMENT".parse().expect("the message fits"),
            assembly_number: U24::truncate(device_id),
            variables: model.sensors().iter().map(Variable::new).collect(),
            range: primary.typical_range,
            range_unit: primary.quantity.base_unit(),
            damping: 0.5,
            square_root: false,
            current_trim: [0.0; 2],
            preambles: 5,
            burst: Burst::default(),
            output_settings: device_specific::Output::default(),
            change_counter: 1,
            flags: [flags.clone(), flags],
            fixed_current: None,
            delayed: None,
            silent: false,
            fault: None,
            disturbance: None,
            held: None,
            write_protected: false,
            busy: 0,
            unsupported: BTreeSet::new(),
            habits: BTreeSet::new(),
            replay: None,
        }
    }

    /// The same instrument at this poll address. Away from 0, its current is parked at 4 mA.
    ///
    /// # Panics
    /// If the address is above 63, or above 15 in HART 5.
    pub fn at(self, poll_address: u8) -> Self {
        let address = self.valid_poll_address(poll_address).expect("the poll address exists in this revision");
        Self { poll_address: address, parked: poll_address != 0, ..self }
    }

    /// The same instrument as it leaves the factory, with no tag, long tag or descriptor.
    pub fn untagged(self) -> Self {
        let names = TagDescriptorDate { date: self.names.date, ..TagDescriptorDate::default() };
        Self { names, long_tag: LongTag::default(), ..self }
    }

    /// The same instrument with at least this many device variables, up to 240. The added ones are not dynamic.
    pub fn with_device_variables(mut self, count: u8) -> Self {
        let missing = usize::from(count.min(240)).saturating_sub(self.variables.len());
        self.variables.extend(FURTHER_SENSORS.iter().cycle().take(missing).map(Variable::new));
        self
    }

    fn dynamic_count(&self) -> usize {
        self.model.sensors().len()
    }

    pub(crate) fn with_disturbance(self, disturbance: RecurringDisturbance) -> Self {
        Self { disturbance: Some(disturbance), ..self }
    }

    /// The same instrument with a real product's type, and one of that product's status bits for its faults.
    pub(crate) fn with_device_type(self, device_type: u16, (byte, bit): (usize, u8)) -> Self {
        Self { device_type, fault_bit: Some((byte, bit)), ..self }
    }

    /// The unique address that long frames carry, made of the device type and the device id.
    pub fn address(&self) -> UniqueAddress {
        UniqueAddress::new(self.device_type, self.device_id.get())
    }

    /// The address at which the instrument answers command 0 in a short frame.
    pub fn poll_address(&self) -> PollAddress {
        self.poll_address
    }

    /// Its eight-character tag, without padding.
    pub fn tag(&self) -> String {
        self.names.tag.text().unwrap_or_default()
    }

    /// The current of the loop test that is running, in mA.
    pub fn fixed_current(&self) -> Option<f32> {
        self.fixed_current
    }

    /// Disconnects the instrument from the loop, or connects it again.
    pub fn set_silent(&mut self, silent: bool) {
        self.silent = silent;
    }

    /// Gives the instrument a fault, or with `None` clears the fault.
    pub fn set_fault(&mut self, fault: Option<Fault>) {
        self.fault = fault;
    }

    /// Pins the process at this value, in the primary variable's present unit. Trims still apply.
    pub fn hold(&mut self, pv: f32) {
        self.held = Some(self.variables[0].unit.to_base(pv));
    }

    /// Sets the write protection switch. While it is on, writes other than commands 38 and 41 are refused.
    pub fn set_write_protected(&mut self, protected: bool) {
        self.write_protected = protected;
    }

    /// Makes the instrument answer this many requests with "busy".
    pub fn set_busy(&mut self, requests: u32) {
        self.busy = requests;
    }

    /// Makes the instrument answer this command with "not implemented".
    pub fn set_unsupported(&mut self, command: u16) {
        self.unsupported.insert(command);
    }

    /// Starts burst mode with this command, or with `None` stops it.
    pub fn set_bursting(&mut self, command: Option<u16>) {
        self.burst.on = command.is_some();
        self.burst.command = command.unwrap_or(self.burst.command);
    }

    /// Cycles its power: the configuration stays, tests and forced values end, and both masters see a cold start.
    pub fn restart(&mut self, now: Instant) {
        self.start(now);
        self.fixed_current = None;
        self.delayed = None;
        for variable in &mut self.variables {
            variable.forced = None;
        }
        for flags in &mut self.flags {
            flags.cold_start = true;
        }
    }

    /// Carries out a request as if at the local display, with no frame on the wire.
    pub fn local_write(&mut self, request: &Request, now: Instant) -> Reply {
        self.start(now);
        let reply = match self.rejection_code(request) {
            Some(code) => Reply::error(code),
            None => self.execute(request, MasterRole::Primary, now),
        };
        reply.with_status(self.status(MasterRole::Primary, now))
    }

    /// What it would tell the primary master for a command without data. Nothing changes.
    pub fn read(&self, command: u16, now: Instant) -> Reply {
        self.clone().local_write(&Request::bare(command), now)
    }

    /// Its reply to a frame on the wire, if the frame is a request for it.
    pub fn answer(&mut self, frame: &Frame, now: Instant) -> Option<Frame> {
        self.start(now);
        let request = frame.to_request()?;
        if !self.is_addressed(frame.address, &request, now) || self.ignores(&request) {
            return None;
        }
        if let Some(replay) = &self.replay {
            let mut answer = frame.answer(&replay.reply(&request, self.age(now))?);
            answer.bursting = self.burst.on;
            return Some(answer);
        }
        let reply = match self.rejection_code(&request).or_else(|| self.busy_or_delayed_code(&request, frame.seat, now))
        {
            Some(code) => Reply::error(code),
            None => self.execute(&request, frame.seat, now),
        };
        let reply = self.distort(&request, reply).with_status(self.status(frame.seat, now));
        self.flags_mut(frame.seat).cold_start = false;
        if request.command() == 42 && reply.code.succeeded() {
            // The reset follows the reply, so the cold start shows in the next one.
            self.restart(now);
        }
        let mut answer = frame.answer(&reply);
        answer.bursting = self.burst.on;
        Some(answer)
    }

    /// The communication error for a damaged request that still bears its address.
    pub(crate) fn communication_error_reply(&self, damaged: &DamagedFrame, now: Instant) -> Option<Frame> {
        let frame = &damaged.frame;
        let request = damaged.frame.to_request()?;
        let addressed =
            frame.address != UniqueAddress::BROADCAST.into() && self.is_addressed(frame.address, &request, now);
        if !addressed {
            return None;
        }
        let mut answer = frame.answer(&Reply::error(damaged.error));
        answer.bursting = self.burst.on;
        Some(answer)
    }

    pub(crate) fn start(&mut self, now: Instant) {
        self.started.get_or_insert(now);
    }

    pub(crate) fn preambles(&self) -> u8 {
        self.preambles
    }

    fn age(&self, now: Instant) -> Duration {
        self.started.map_or(Duration::ZERO, |started| now.saturating_duration_since(started))
    }

    fn valid_poll_address(&self, number: u8) -> Option<PollAddress> {
        if self.revision <= 5 && number >= 16 {
            return None;
        }
        PollAddress::try_from(number).ok()
    }

    fn is_addressed(&self, address: Address, request: &Request, now: Instant) -> bool {
        let named = |name: Vec<u8>| request.data().starts_with(&name);
        let listens = |long| long == self.address() || long == UniqueAddress::BROADCAST;
        !self.is_silent(now)
            && match (address, request.command()) {
                (Address::Short(short), command) => short == self.poll_address && command == 0,
                (Address::Long(long), 11) => listens(long) && named(self.names.tag.encode()),
                (Address::Long(long), 21) if self.revision >= 6 => listens(long) && named(self.long_tag.encode()),
                (Address::Long(long), _) => long == self.address(),
            }
    }

    fn rejection_code(&self, request: &Request) -> Option<ResponseCode> {
        let command = request.command();
        let since = match command {
            0..=3 | 6 | 11..=19 | 33..=38 | 40..=48 | 50 | 53 | 54 | 59 | 79..=83 | 105 | 107..=109 => 5,
            device_specific::READ_OUTPUT..=device_specific::READ_RUNNING_TIME => 5,
            7..=9 | 20..=22 => 6,
            103 | 104 => 7,
            _ => u8::MAX,
        };
        if self.revision < since || self.unsupported.contains(&command) {
            return Some(ResponseCode::NOT_IMPLEMENTED);
        }
        let protected = self.write_protected && writes(request) && !matches!(command, 38 | 41);
        if protected { Some(ResponseCode::WRITE_PROTECTED) } else { None }
    }

    /// The response code that tells a master to retry, while the instrument is busy or a slow command runs.
    fn busy_or_delayed_code(&mut self, request: &Request, seat: MasterRole, now: Instant) -> Option<ResponseCode> {
        if self.busy > 0 {
            self.busy -= 1;
            return Some(ResponseCode::BUSY);
        }
        let command = request.command();
        if self.revision < 7 || !matches!(command, 41 | 43) {
            return None;
        }
        match self.delayed.filter(|delayed| now < delayed.done + DELAYED_RESULT_TIMEOUT) {
            None => {
                self.delayed = Some(Delayed { seat, command, done: now + DELAYED_RESPONSE_TIME });
                Some(ResponseCode::DELAY_INITIATED)
            }
            Some(other) if (other.seat, other.command) != (seat, command) => Some(ResponseCode::DELAY_CONFLICT),
            Some(running) if now < running.done => Some(ResponseCode::DELAY_RUNNING),
            Some(_) => {
                self.delayed = None;
                None
            }
        }
    }

    fn execute(&mut self, request: &Request, seat: MasterRole, now: Instant) -> Reply {
        let command = request.command();
        let data = request.data();
        let reply = match command {
            0..=22 | 38 | 48 => self.universal(command, data, seat, now),
            43 | 45 | 46 | 80..=83 => self.trim(command, data, now),
            103..=109 => self.configure_burst(command, data),
            device_specific::READ_OUTPUT..=device_specific::READ_RUNNING_TIME => {
                self.device_specific(command, data, now)
            }
            _ => self.common(command, data, now),
        };
        let configures = writes(request) && !matches!(command, 38 | 40..=42 | 79);
        if configures && reply.code.succeeded() {
            self.change_counter = self.change_counter.wrapping_add(1);
            for flags in &mut self.flags {
                flags.changed = true;
            }
        }
        reply
    }

    /// HART 5 has one set of flags for both masters.
    fn flags_index(&self, seat: MasterRole) -> usize {
        usize::from(self.revision > 5 && seat == MasterRole::Secondary)
    }

    fn flags_mut(&mut self, seat: MasterRole) -> &mut Flags {
        &mut self.flags[self.flags_index(seat)]
    }
}

fn writes(request: &Request) -> bool {
    command::effect(request) != Effect::Read
        && !matches!(request.command(), device_specific::READ_OUTPUT | device_specific::READ_RUNNING_TIME)
}

/// Passes if the condition holds, and otherwise fails with this response code.
fn require(condition: bool, code: ResponseCode) -> Result<(), ResponseCode> {
    if condition { Ok(()) } else { Err(code) }
}

/// Passes a value within the bounds, and otherwise fails with the first code if it is above and the second if not.
fn within(value: f64, min: f64, max: f64, [high, low]: [ResponseCode; 2]) -> Result<(), ResponseCode> {
    // A limit that was read as an `f32` in another unit must be accepted when it is written back.
    let rounding = (max - min) * 1e-6;
    require(value <= max + rounding, high)?;
    require(value >= min - rounding, low)
}

const PARAMETER: [ResponseCode; 2] = [ResponseCode::TOO_LARGE, ResponseCode::TOO_SMALL];
const APPLIED_PROCESS: [ResponseCode; 2] = [ResponseCode(9), ResponseCode(10)];
const IN_MULTIDROP: ResponseCode = ResponseCode(11);
const INVALID_VARIABLE: ResponseCode = ResponseCode(17);
const INVALID_UNIT: ResponseCode = ResponseCode(18);

#[cfg(test)]
mod tests;
