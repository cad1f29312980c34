//! The wire as a state machine: who speaks when, and whether the master was in turn.
//!
//! The token rules are stated here a second time on purpose, so that a mistake in the gateway's master shows.

use std::{
    collections::VecDeque,
    mem,
    time::{Duration, Instant},
};

use hartgate_proto::{Address, DamagedFrame, Deframer, Frame, FrameKind, MasterRole, PollAddress, Request};

use super::{HeardRequest, SharedState};

/// In character times: the gap after a master's own reply (RT2), and after a burst frame (BT).
const LINK_GRANT: u32 = 8;
/// Characters handed over at a time, as by a USB adapter.
const BATCH_SIZE: usize = 2;
/// How much too early a request may come and still count as in turn.
const TIMER_TOLERANCE: Duration = Duration::from_millis(2);
/// Silence after which the master's unfinished frame is given up.
const FRAME_GAP: Duration = Duration::from_millis(100);
/// More characters than any frame with its preambles.
const MAX_TRANSMISSION_LENGTH: usize = 600;
const PREAMBLES: u8 = 5;

/// In character times: the silence after which a master may send without the token (RT1).
fn quiet_time(seat: MasterRole) -> u32 {
    if seat == MasterRole::Primary { 33 } else { 41 }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Sender {
    Master,
    OtherMaster,
}

/// What the wire carried last.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Last {
    Nothing,
    /// An unanswered request, or anything broken.
    Unfinished,
    Reply(Sender, MasterRole),
    Burst(MasterRole),
}

/// Who speaks next if the master does not.
#[derive(Debug, Clone, Copy)]
enum NextSender {
    Burster(usize),
    OtherMaster(MasterRole),
}

pub(super) struct Line {
    last: Last,
    /// When the wire fell silent, or will.
    ended: Instant,
    /// Characters on their way to the master, each with the time at which it is handed over.
    outgoing: VecDeque<(Instant, u8)>,
    deframer: Deframer,
    /// The master's transmission so far.
    incoming: Vec<u8>,
    began: Instant,
    last_heard: Instant,
    /// The master has been shown that an instrument is in burst mode.
    burst_shown: bool,
    burst_seat: MasterRole,
    other_master_turns: usize,
    /// What the instrument that is about to reply adds to the loop's reply delay.
    instrument_delay: Duration,
}

impl Line {
    pub(super) fn new(shared: &mut SharedState, now: Instant) -> Self {
        for instrument in &mut shared.instruments {
            instrument.start(now);
        }
        Self {
            last: Last::Nothing,
            ended: now,
            outgoing: VecDeque::new(),
            deframer: Deframer::default(),
            incoming: Vec::new(),
            began: now,
            last_heard: now,
            burst_shown: false,
            burst_seat: MasterRole::Secondary,
            other_master_turns: 0,
            instrument_delay: Duration::ZERO,
        }
    }

    /// When [`Line::advance`] next has something to do.
    pub(super) fn deadline(&self, shared: &SharedState, now: Instant) -> Option<Instant> {
        match self.outgoing.front() {
            Some((due, _)) => Some(*due),
            None if !self.incoming.is_empty() => Some(self.last_heard + FRAME_GAP),
            None => self.next_sender(shared, now).map(|(due, _)| due),
        }
    }

    /// Appends the characters that are due to `out`, or lets the next talker begin.
    pub(super) fn advance(&mut self, out: &mut Vec<u8>, shared: &mut SharedState, now: Instant) {
        if !self.outgoing.is_empty() {
            let due = self.outgoing.iter().take_while(|(due, _)| *due <= now).count();
            out.extend(self.outgoing.drain(..due).map(|(_, byte)| byte));
            if self.last != Last::Unfinished {
                // The master's turn counts from when it was handed the frame, however late that was.
                self.ended = self.ended.max(now);
            }
        } else if !self.incoming.is_empty() {
            self.abandon(shared);
        } else {
            match self.next_sender(shared, now).filter(|(due, _)| *due <= now) {
                Some((_, NextSender::Burster(index))) => self.burst(index, shared, now),
                Some((_, NextSender::OtherMaster(seat))) => self.other_master(seat, shared, now),
                None => {}
            }
        }
    }

    /// Takes characters from the master.
    pub(super) fn receive(&mut self, bytes: &[u8], shared: &mut SharedState, now: Instant) {
        self.last_heard = now;
        for &byte in bytes {
            if self.incoming.is_empty() {
                self.began = now;
            }
            self.incoming.push(byte);
            match self.deframer.push(byte.into()) {
                Some(Ok(frame)) if frame.kind == FrameKind::Request => self.request(frame, shared, now),
                Some(Err(damaged)) => self.damaged(&damaged, shared, now),
                Some(Ok(_)) => self.abandon(shared),
                None if self.incoming.len() >= MAX_TRANSMISSION_LENGTH => self.abandon(shared),
                None => {}
            }
        }
    }

    fn next_sender(&self, shared: &SharedState, now: Instant) -> Option<(Instant, NextSender)> {
        let after = |characters: u32| self.ended + shared.character * characters;
        let at_once = self.ended + shared.character / 2;
        let burster = shared.instruments.iter().position(|instrument| instrument.is_bursting(now));
        Some(match (self.last, burster.map(NextSender::Burster), shared.other_master) {
            (Last::Burst(named), _, Some(seat)) if named != seat => (at_once, NextSender::OtherMaster(seat)),
            (Last::Burst(_), Some(burster), _) => (after(LINK_GRANT), burster),
            (Last::Reply(..), Some(burster), _) => (at_once, burster),
            (_, Some(burster), _) => (after(quiet_time(MasterRole::Primary)), burster),
            (Last::Reply(_, answered), _, Some(seat)) if answered != seat => (at_once, NextSender::OtherMaster(seat)),
            (Last::Reply(Sender::OtherMaster, _), _, Some(seat)) => (after(LINK_GRANT), NextSender::OtherMaster(seat)),
            (_, _, seat) => (after(quiet_time(seat?)), NextSender::OtherMaster(seat?)),
        })
    }

    /// The characters of silence that must come before the master sends from this seat.
    fn required_silence(&self, seat: MasterRole) -> u32 {
        match self.last {
            Last::Nothing => 0,
            Last::Burst(named) if named != seat => 0,
            _ if self.burst_shown => 2 * quiet_time(seat),
            Last::Reply(_, answered) if answered != seat => 0,
            Last::Reply(Sender::Master, _) => LINK_GRANT,
            _ => quiet_time(seat),
        }
    }

    /// Ends the master's transmission. Returns whether it had the wire to itself.
    fn end_transmission(&mut self, shared: &SharedState) -> bool {
        let bytes = mem::take(&mut self.incoming);
        let clear = self.began + TIMER_TOLERANCE >= self.ended;
        if clear && shared.echo {
            self.send(&bytes, self.began, shared);
        }
        let ends = self.began + shared.character * bytes.len() as u32;
        self.last = Last::Unfinished;
        self.ended = self.ended.max(ends).max(self.last_heard);
        clear
    }

    fn abandon(&mut self, shared: &SharedState) {
        self.deframer.abandon();
        self.end_transmission(shared);
    }

    fn damaged(&mut self, damaged: &DamagedFrame, shared: &SharedState, now: Instant) {
        let error_reply =
            shared.instruments.iter().find_map(|instrument| instrument.communication_error_reply(damaged, now));
        let had_wire_alone = self.end_transmission(shared);
        if had_wire_alone && let Some(reply) = error_reply {
            self.send_reply(&reply.encode(PREAMBLES), Sender::Master, shared);
        }
    }

    fn request(&mut self, frame: Frame, shared: &mut SharedState, now: Instant) {
        let time = self.began;
        let length = self.incoming.len();
        let first = self.last == Last::Nothing;
        let earliest = self.ended + shared.character * self.required_silence(frame.seat);
        let mut reply = None;
        if self.end_transmission(shared) {
            reply = self.answer(&frame, shared, now);
        }
        if let Some(reply_filter) = &mut shared.reply_filter {
            reply = reply.map(|bytes| reply_filter(&frame, bytes));
        }
        let reply = reply.unwrap_or_default();
        self.send_reply(&reply, Sender::Master, shared);

        let answered = !reply.is_empty();
        // Only an instrument that the master does not know yet is worth more than the fewest preambles.
        let known = answered && matches!(frame.address, Address::Long(_));
        let spare = if known { length.saturating_sub(frame.encode(PREAMBLES).len()) } else { 0 };
        let pause = if answered { LINK_GRANT } else { quiet_time(MasterRole::Primary) };
        let needed = shared.character * ((length - spare + reply.len()) as u32 + pause);
        let late = if first { Duration::ZERO } else { time.saturating_duration_since(earliest) };
        let heard = HeardRequest { time, frame, answered, in_turn: time + TIMER_TOLERANCE >= earliest };
        shared.record.add(heard, needed, late + shared.character * spare as u32);
    }

    /// The bytes that the instruments send back.
    fn answer(&mut self, request: &Frame, shared: &mut SharedState, now: Instant) -> Option<Vec<u8>> {
        let mut replies = shared.instruments.iter_mut().filter_map(|instrument| {
            let reply = instrument.answer(request, now)?;
            let delay = instrument.reply_delay(&request.to_request()?);
            Some((reply.encode(instrument.preambles()), reply.bursting, delay))
        });
        let (mut bytes, bursting, delay) = replies.next()?;
        self.instrument_delay = delay;
        if replies.count() > 0 {
            // Instruments that share an address talk over each other.
            *bytes.last_mut()? ^= 0x55;
        }
        let anybody_bursts = shared.instruments.iter().any(|instrument| instrument.is_bursting(now));
        self.burst_shown = bursting || self.burst_shown && anybody_bursts;
        Some(bytes)
    }

    fn send_reply(&mut self, bytes: &[u8], to: Sender, shared: &SharedState) {
        let delay = shared.reply_delay + mem::take(&mut self.instrument_delay);
        if bytes.is_empty() {
            return;
        }
        self.send(bytes, self.ended + delay, shared);
        let mut deframer = Deframer::default();
        let readable = bytes.iter().find_map(|byte| deframer.push((*byte).into())?.ok());
        self.last = readable.map_or(Last::Unfinished, |reply| Last::Reply(to, reply.seat));
    }

    fn burst(&mut self, index: usize, shared: &mut SharedState, now: Instant) {
        self.burst_seat = self.burst_seat.other();
        let instrument = &mut shared.instruments[index];
        instrument.start(now);
        let bytes = instrument.burst(self.burst_seat, now).encode(instrument.preambles());
        self.send(&bytes, now, shared);
        self.last = Last::Burst(self.burst_seat);
        self.burst_shown = true;
    }

    /// The other master reads each instrument's primary variable in turn.
    fn other_master(&mut self, seat: MasterRole, shared: &mut SharedState, now: Instant) {
        let request = match self.other_master_turns.checked_rem(shared.instruments.len()) {
            Some(index) => Frame::request(seat, shared.instruments[index].address(), &Request::bare(1)),
            None => Frame::request(seat, PollAddress::ZERO, &Request::bare(0)),
        };
        self.other_master_turns = self.other_master_turns.wrapping_add(1);
        shared.record.count_other_master_request();
        self.send(&request.encode(PREAMBLES), now, shared);
        self.last = Last::Unfinished;
        let reply = self.answer(&request, shared, now).unwrap_or_default();
        self.send_reply(&reply, Sender::OtherMaster, shared);
    }

    fn send(&mut self, bytes: &[u8], start: Instant, shared: &SharedState) {
        let mut due = start;
        for batch in bytes.chunks(BATCH_SIZE) {
            due += shared.character * batch.len() as u32;
            self.outgoing.extend(batch.iter().map(|byte| (due, *byte)));
        }
        self.ended = due;
    }
}
