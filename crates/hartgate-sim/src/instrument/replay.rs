//! An instrument that answers from a recording.

use std::{
    collections::BTreeSet,
    sync::Arc,
    time::{Duration, Instant},
};

use hartgate_proto::{
    Layout, Reply, Request, ResponseCode, Ticks,
    command::{self, Command, Effect, ReadLongTag, ReadTag, ReadVariables, ReadVariablesWithStatus},
    recording::{Exchange, RecordedInstrument},
};

use super::Instrument;
use crate::Model;

/// Instruments often treat a request with more slots than these differently.
const BASIC_SLOTS: usize = 4;
const MAX_SLOTS: usize = 8;
const STAMP_BYTES: usize = 4;
const TICKS_PER_MILLISECOND: u128 = 32;
const TICKS_PER_DAY: u128 = 86_400_000 * TICKS_PER_MILLISECOND;

/// Where the slots are in a reply to command 9 or 33.
#[derive(Clone, Copy)]
struct SlotLayout {
    start: usize,
    length: usize,
}

impl SlotLayout {
    const WITH_STATUS: Self = Self { start: 1, length: 8 };
    const PLAIN: Self = Self { start: 0, length: 6 };

    fn of(command: u16) -> Option<Self> {
        match command {
            ReadVariablesWithStatus::NUMBER => Some(Self::WITH_STATUS),
            ReadVariables::NUMBER => Some(Self::PLAIN),
            _ => None,
        }
    }

    /// Where this many slots end.
    fn end(self, slots: usize) -> usize {
        self.start + slots * self.length
    }

    /// The slots in a reply. Whatever follows them is as long as in a reply with a single slot.
    fn count(self, reply: &Reply, single: &Reply) -> usize {
        1 + reply.data.len().saturating_sub(single.data.len()) / self.length
    }

    /// The reply, if it succeeded and holds a slot.
    fn usable(self, exchange: &Exchange) -> Option<&Reply> {
        exchange.reply.as_ref().filter(|reply| reply.code.succeeded() && reply.data.len() >= self.end(1))
    }
}

#[derive(Debug)]
pub(super) struct Replay {
    recorded: RecordedInstrument,
    /// A reply to command 9 with a single slot and the first time stamp, if the time stamps advanced.
    clock: Option<(Reply, Ticks)>,
}

impl Instrument {
    /// An instrument that gives the replies of a recorded one, each after the recorded delay. It refuses every write.
    pub fn replaying(recorded: RecordedInstrument) -> Self {
        let identity = &recorded.identity;
        let mut instrument = Self::new(Model::Level, identity.revision().clamp(5, 7), "", identity.0.device_id.get());
        instrument.device_type = identity.0.expanded_device_type;
        instrument.poll_address = recorded.poll_address;
        instrument.preambles = recorded.preambles;
        instrument.set_bursting(recorded.burst.as_ref().map(|(command, _)| *command));
        if let Some(names) = recorded.reply_to(ReadTag::NUMBER).and_then(ReadTag::reply) {
            instrument.names = names;
        }
        if let Some(fields) = recorded.reply_to(ReadLongTag::NUMBER).and_then(ReadLongTag::reply) {
            instrument.long_tag = fields.long_tag;
        }
        instrument.replay = Some(Arc::new(Replay { clock: running_clock(&recorded), recorded }));
        instrument
    }

    /// How long it takes to start its reply to this request.
    pub(crate) fn reply_delay(&self, request: &Request) -> Duration {
        let Some(replay) = &self.replay else { return Duration::ZERO };
        let recorded = &replay.recorded;
        let similar = || recorded.exchanges_of(request.command()).find(|exchange| exchange.reply.is_some());
        let exchange = recorded.exchange(request).or_else(similar).or(recorded.exchanges.first());
        exchange.map_or(Duration::ZERO, |exchange| exchange.delay)
    }

    pub(super) fn recorded_burst(&self, now: Instant) -> Option<Reply> {
        let replay = self.replay.as_ref()?;
        let (command, reply) = replay.recorded.burst.clone()?;
        Some(replay.with_running_stamp(command, reply, self.age(now)))
    }
}

fn running_clock(recorded: &RecordedInstrument) -> Option<(Reply, Ticks)> {
    if recorded.identity.revision() < 7 {
        return None;
    }
    let layout = SlotLayout::WITH_STATUS;
    let exchanges = recorded.exchanges_of(ReadVariablesWithStatus::NUMBER);
    let singles = exchanges.filter(|exchange| exchange.request.data().len() == 1);
    let stamped: Vec<_> = singles
        .filter_map(|exchange| layout.usable(exchange))
        .filter_map(|reply| Some((reply.clone(), Ticks::decode(&reply.data[layout.end(1)..])?)))
        .collect();
    let distinct: BTreeSet<u32> = stamped.iter().map(|(_, stamp)| stamp.0).collect();
    if distinct.len() < 2 {
        return None;
    }
    stamped.into_iter().next()
}

impl Replay {
    /// The reply to a request, or `None` for silence. `age` is the time since the playing began.
    pub(super) fn reply(&self, request: &Request, age: Duration) -> Option<Reply> {
        let command = request.command();
        let reply = match self.recorded.exchange(request) {
            Some(exchange) => exchange.reply.clone(),
            None => self.infer(request),
        };
        Some(self.with_running_stamp(command, reply?, age))
    }

    fn error(&self, code: ResponseCode) -> Option<Reply> {
        let status = self.recorded.reply_to(0).map(|reply| reply.status).unwrap_or_default();
        Some(Reply::error(code).with_status(status))
    }

    /// What the instrument would most likely do with a request that is not in the recording.
    fn infer(&self, request: &Request) -> Option<Reply> {
        let command = request.command();
        let Some(first) = self.recorded.exchanges_of(command).next() else {
            let is_known_write = command::name(command).is_some() && command::effect(request) != Effect::Read;
            return self.error(if is_known_write {
                ResponseCode::WRITE_PROTECTED
            } else {
                ResponseCode::NOT_IMPLEMENTED
            });
        };
        let never_works = !self.recorded.exchanges_of(command).any(|exchange| succeeded(&exchange.reply));
        // An instrument ignores bytes that a command does not need.
        if never_works || first.request.data().is_empty() {
            return first.reply.clone();
        }
        if request.data().is_empty() {
            return self.error(ResponseCode::TOO_FEW_BYTES);
        }
        match SlotLayout::of(command) {
            Some(layout) => self.assemble(command, request.data(), layout),
            None => self.error(ResponseCode::INVALID_SELECTION),
        }
    }

    fn single(&self, command: u16, code: u8) -> Option<&Exchange> {
        self.recorded.exchanges_of(command).find(|exchange| exchange.request.data() == [code])
    }

    /// Builds a reply to command 9 or 33 from the replies for single variables. A recorded request of similar length
    /// shows whether the instrument fails on so many slots, or cuts its reply.
    fn assemble(&self, command: u16, codes: &[u8], layout: SlotLayout) -> Option<Reply> {
        let has_long_form = command == ReadVariablesWithStatus::NUMBER && self.recorded.identity.revision() >= 7;
        let codes = &codes[..codes.len().min(if has_long_form { MAX_SLOTS } else { BASIC_SLOTS })];
        let mut singles = Vec::new();
        for code in codes {
            let Some(exchange) = self.single(command, *code) else {
                return self.error(ResponseCode::INVALID_SELECTION);
            };
            let Some(reply) = layout.usable(exchange) else { return exchange.reply.clone() };
            singles.push(reply);
        }
        let first = singles[0];
        let mut code = first.code;
        if let Some(similar) = self.similar_request(command, codes.len(), layout) {
            let Some(reply) = layout.usable(similar) else { return similar.reply.clone() };
            let answered = layout.count(reply, first);
            if answered < similar.request.data().len() && answered < singles.len() {
                singles.truncate(answered);
                code = reply.code;
            }
        }
        let mut data = first.data[..layout.start].to_vec();
        for single in singles {
            data.extend(&single.data[layout.start..layout.end(1)]);
        }
        data.extend(&first.data[layout.end(1)..]);
        Some(Reply { code, status: first.status, data })
    }

    /// The longest recorded request on the same side of [`BASIC_SLOTS`], all of whose codes work alone.
    fn similar_request(&self, command: u16, slots: usize, layout: SlotLayout) -> Option<&Exchange> {
        if slots < 2 {
            return None;
        }
        let works = |code: &u8| self.single(command, *code).is_some_and(|single| layout.usable(single).is_some());
        let similar = self.recorded.exchanges_of(command).filter(|exchange| {
            let codes = exchange.request.data();
            codes.len() > 1 && (codes.len() > BASIC_SLOTS) == (slots > BASIC_SLOTS) && codes.iter().all(works)
        });
        similar.max_by_key(|exchange| exchange.request.data().len())
    }

    /// A time stamp that stood still or went back would tell a master that the measurement has stopped.
    fn with_running_stamp(&self, command: u16, mut reply: Reply, age: Duration) -> Reply {
        let Some((single, Ticks(first))) = &self.clock else { return reply };
        if command != ReadVariablesWithStatus::NUMBER || !reply.code.succeeded() {
            return reply;
        }
        let at = SlotLayout::WITH_STATUS.end(SlotLayout::WITH_STATUS.count(&reply, single));
        if let Some(stamp) = reply.data.get_mut(at..at + STAMP_BYTES) {
            let ticks = (u128::from(*first) + age.as_millis() * TICKS_PER_MILLISECOND) % TICKS_PER_DAY;
            stamp.copy_from_slice(&(ticks as u32).to_be_bytes());
        }
        reply
    }
}

fn succeeded(reply: &Option<Reply>) -> bool {
    reply.as_ref().is_some_and(|reply| reply.code.succeeded())
}
