//! A master on a wired loop: when it may send, and which frame is its reply.
//!
//! The token is never sent; every frame's end implies whose turn it is. A master may be primary or secondary, and
//! one instrument may be bursting:
//!
//! | frame just ended | nobody bursts | an instrument bursts |
//! |---|---|---|
//! | a reply | the other master at once, the same one after RT2 | the bursting instrument |
//! | a burst frame | | the master that the frame does not name |
//! | an unanswered request, or a broken frame | a master after its RT1 | the bursting instrument |
//!
//! A master that lets its turn pass waits for the next frame, or for twice its RT1 of silence.
//!
//! A master whose requests collide with other senders' frames, as they do behind a slow port, only listens. It tries
//! again at growing intervals.

mod deprecated;
mod role;
mod turns;

use std::{
    collections::VecDeque,
    time::{Duration, Instant},
};

pub use self::deprecated::*;
pub use self::role::{LoopMasters, RoleChoice};
use self::{
    role::RoleSelector,
    turns::{Evidence, TurnJudge},
};
use crate::{
    Address, Character, Deframer, Frame, FrameKind, MAX_PREAMBLES, MasterRole, Reply, Request, character_time,
};

// Timers, in character times.
const STO: u32 = 28;
const RT1_PRIMARY: u32 = 33;
const RT1_SECONDARY: u32 = 41;
const RT2: u32 = 8;
const HOLD: u32 = 2;
/// Time for another master to start, and for its first characters to get through our adapter.
const DETECTION_TIME: u32 = 4;

/// Modems add a few characters of noise as their carrier ends. More than this is somebody sending.
const MAX_DRIBBLE_CHARACTERS: u32 = 3;
/// Characters heard after our request that show somebody tried to answer.
const MIN_GARBLED_CHARACTERS: u32 = 8;
/// The longest transmission: 20 preambles and a full frame.
const MAX_TRANSMISSION_CHARACTERS: u32 = 20 + 267;
/// An operating system's timers are no finer than this, however fast the line is.
const MIN_HOLD: Duration = Duration::from_millis(4);
/// How often an automatic master leaves room for another in its own role. With a long request it stays under 30 s.
const GAP_PERIOD: Duration = Duration::from_secs(25);
/// How much later each try of an urgent request starts, in character times. It is less than RT2, so one try falls into
/// a gap of the other master.
const URGENT_OFFSET_STEP: u32 = 5;
const URGENT_OFFSETS: u32 = 16;

fn rt1(role: MasterRole) -> u32 {
    match role {
        MasterRole::Primary => RT1_PRIMARY,
        MasterRole::Secondary => RT1_SECONDARY,
    }
}

/// How a master is set up.
#[derive(Debug, Clone, Copy)]
pub struct Settings {
    /// The bit rate in bit/s. All timers scale with it.
    pub baud: u32,
    /// Which role to take.
    pub seat: RoleChoice,
    /// The longest that an adapter holds characters back. A frame is abandoned after this much silence.
    pub frame_gap: Duration,
}

/// How a request ended.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Outcome {
    /// The instrument answered.
    Reply(Reply),
    /// Something answered, but not readably.
    Garbled,
    /// Nothing answered.
    Silence,
}

/// What the driver should do next.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Action {
    /// The wire is ours: call [`Master::send`] now, or let the turn pass.
    Turn,
    /// The open request has ended.
    Done(Outcome),
    /// A frame that is not the reply to our request.
    Heard(Frame),
    /// A frame failed its checksum or parity, or broke off.
    Damaged,
    /// Poll again at this time, or when characters arrive.
    Wait(Instant),
}

/// What the wire carried last.
#[derive(Debug, Clone, Copy)]
enum LastActivity {
    Nothing,
    OurRequest,
    /// Another master's request, or anything broken.
    Unfinished,
    OurReply,
    Reply(MasterRole),
    Burst(MasterRole),
}

#[derive(Debug)]
struct PendingRequest {
    request: Frame,
    ends: Instant,
    heard_since: u32,
    /// Characters heard while the request was leaving, unless they were its echo.
    heard_during: u32,
    /// Another sender's frame came before the instrument's time to answer was over.
    interrupted: bool,
    /// A damaged reply in our role came, so the request did reach an instrument.
    understood: bool,
}

/// The state machine of one master.
#[derive(Debug)]
pub struct Master {
    settings: Settings,
    character: Duration,
    role_selector: RoleSelector,
    judge: TurnJudge,
    /// Requests in a row that were sent while listening, and got no reply.
    urgent_failures: u32,
    /// When the next of those is to start.
    urgent_at: Option<Instant>,
    deframer: Deframer,
    actions: VecDeque<Action>,
    pending: Option<PendingRequest>,
    last: LastActivity,
    /// When the last whole frame ended.
    frame_end: Instant,
    /// When the last character ended. It lies ahead while our own request is leaving.
    quiet_since: Instant,
    last_heard: Instant,
    /// Characters since the last whole frame.
    stray: u32,
    burst_device: Option<Address>,
    /// Our requests since the last one that was answered.
    unanswered: u32,
    last_gap: Instant,
    /// We had the turn and are leaving it to a master in our own role.
    yielding: bool,
}

impl Master {
    /// A master that has just joined the loop.
    pub fn new(settings: Settings, now: Instant) -> Self {
        Self {
            settings,
            character: character_time(settings.baud),
            role_selector: RoleSelector::new(settings.seat, now),
            judge: TurnJudge::new(),
            urgent_failures: 0,
            urgent_at: None,
            deframer: Deframer::default(),
            actions: VecDeque::new(),
            pending: None,
            last: LastActivity::Nothing,
            frame_end: now,
            quiet_since: now,
            last_heard: now,
            stray: 0,
            burst_device: None,
            unanswered: 0,
            last_gap: now,
            yielding: false,
        }
    }

    /// Starts afresh on a port that was opened again, but remembers whether turns were being lost.
    pub fn rejoin(&mut self, now: Instant) {
        let before = std::mem::replace(self, Self::new(self.settings, now));
        self.judge = before.judge;
    }

    /// Stops sending at the first collision until a trial has been passed, as on a loop where an earlier master of ours
    /// was losing its turns.
    pub fn begin_trial(&mut self) {
        self.judge.begin_trial();
    }

    /// Whether our requests were found to collide with other senders' frames, and no trial has been passed since.
    pub fn is_losing_turns(&self) -> bool {
        self.judge.is_losing()
    }

    /// Whether [`Master::poll`] gives no turn for now, because turns were lost or both roles are taken.
    pub fn only_listens(&self, now: Instant) -> bool {
        self.judge.listens_until(now).is_some() || self.role_selector.both_taken(now)
    }

    /// Our role, and which other masters have been heard lately.
    pub fn loop_masters(&self, now: Instant) -> LoopMasters {
        let mut masters = self.role_selector.loop_masters(self.burst_device.is_some(), now);
        if self.settings.seat == RoleChoice::Auto && self.only_listens(now) {
            masters.seat = None;
        }
        masters
    }

    /// Feeds characters heard on the loop.
    pub fn receive(&mut self, characters: impl IntoIterator<Item = Character>, now: Instant) {
        self.abandon_stalled_frame(now);
        for character in characters {
            self.last_heard = now;
            self.quiet_since = self.quiet_since.max(now);
            self.stray = self.stray.saturating_add(1);
            match &mut self.pending {
                Some(pending) if now > pending.ends => pending.heard_since += 1,
                Some(pending) => pending.heard_during += 1,
                None => {}
            }
            match self.deframer.push(character) {
                Some(Ok(frame)) => self.on_frame(frame, now),
                Some(Err(damaged)) => {
                    if let Some(pending) = &mut self.pending {
                        pending.understood |=
                            damaged.frame.kind == FrameKind::Reply && damaged.frame.seat == pending.request.seat;
                    }
                    self.actions.push_back(Action::Damaged);
                }
                None => {}
            }
        }
        if (self.deframer.in_frame() || self.stray > MAX_DRIBBLE_CHARACTERS)
            && !matches!(self.last, LastActivity::OurRequest)
        {
            self.last = LastActivity::Unfinished;
        }
    }

    fn abandon_stalled_frame(&mut self, now: Instant) {
        if now >= self.last_heard + self.settings.frame_gap && self.deframer.abandon() {
            self.actions.push_back(Action::Damaged);
        }
    }

    fn on_frame(&mut self, frame: Frame, now: Instant) {
        let characters = std::mem::take(&mut self.stray);
        self.frame_end = now;
        if let Some(pending) = &mut self.pending
            && pending.request == frame
        {
            // The modem's echo.
            pending.heard_since = 0;
            pending.heard_during = 0;
            return;
        }
        if std::mem::take(&mut self.yielding) {
            self.last_gap = now;
        }
        if frame.kind == FrameKind::Burst || frame.kind == FrameKind::Reply && frame.bursting {
            // A reply at a poll address must not replace the long address under which the end of bursting shows.
            if self.burst_device.is_none() || matches!(frame.address, Address::Long(_)) {
                self.burst_device = Some(frame.address);
            }
        } else if frame.kind == FrameKind::Reply && self.burst_device == Some(frame.address) {
            self.burst_device = None;
        }
        if let Some(pending) = &self.pending
            && frame.answers(&pending.request)
            && let Some(reply) = frame.to_reply()
        {
            self.last = LastActivity::OurReply;
            self.unanswered = 0;
            let done = self.end_request(Outcome::Reply(reply), now);
            self.actions.push_back(done);
            return;
        }
        if frame.kind != FrameKind::Reply || frame.seat != self.role_selector.last_used() {
            self.on_other_sender(&frame, characters, now);
        }
        // A stray reply may be a late one to an earlier request, with ours still to come. Any other frame shows that
        // the wire has moved on.
        if self.pending.is_some() && frame.kind == FrameKind::Reply {
            self.actions.push_back(Action::Heard(frame));
            return;
        }
        if let Some(pending) = &self.pending {
            let outcome = if pending.understood { Outcome::Garbled } else { Outcome::Silence };
            let done = self.end_request(outcome, now);
            self.actions.push_back(done);
        }
        self.last = match frame.kind {
            FrameKind::Request => {
                self.role_selector.heard(frame.seat, now);
                LastActivity::Unfinished
            }
            FrameKind::Reply => LastActivity::Reply(frame.seat),
            FrameKind::Burst => LastActivity::Burst(frame.seat),
        };
        self.actions.push_back(Action::Heard(frame));
    }

    /// Takes a frame of somebody else's traffic, and the number of characters since the frame before it.
    fn on_other_sender(&mut self, frame: &Frame, characters: u32, now: Instant) {
        self.judge.overhear(frame, now);
        let Some(pending) = &mut self.pending else { return };
        let length = frame.encode(0).len() as u32;
        // The other master rightly follows a reply that only we could not read.
        let follows_garbled_reply = characters > length + u32::from(MAX_PREAMBLES);
        if !follows_garbled_reply && now < pending.ends + self.character * (STO + length) {
            pending.interrupted = true;
        }
    }

    fn end_request(&mut self, outcome: Outcome, now: Instant) -> Action {
        let Some(pending) = self.pending.take() else { return Action::Done(outcome) };
        let contested = self.judge.is_contested(now);
        let evidence = match outcome {
            Outcome::Reply(_) => Evidence::Won,
            _ if pending.understood => Evidence::Won,
            _ if pending.interrupted => Evidence::Collided,
            _ if contested && pending.heard_during > MAX_DRIBBLE_CHARACTERS => Evidence::Collided,
            Outcome::Garbled if contested => Evidence::Doubtful,
            _ if self.judge.answers_others(pending.request.address, now) => Evidence::Doubtful,
            _ => Evidence::Neutral,
        };
        let urgent_failed = evidence != Evidence::Won && self.only_listens(now);
        self.urgent_failures = if urgent_failed { self.urgent_failures.wrapping_add(1) } else { 0 };
        self.judge.record(evidence, now);
        Action::Done(outcome)
    }

    /// What the driver should do next. After anything but [`Action::Wait`] and a turn let pass, poll again at once.
    pub fn poll(&mut self, now: Instant) -> Action {
        self.urgent_at = None;
        self.next_action(false, now)
    }

    /// As [`Master::poll`], for a request that matters more than the other senders' traffic, such as the end of a loop
    /// test. It gets turns even while the master [only listens](Master::only_listens).
    pub fn poll_urgent(&mut self, now: Instant) -> Action {
        if !self.only_listens(now) {
            return self.poll(now);
        }
        let action = self.next_action(true, now);
        // A request that always starts equally late would always collide, so each try starts at another moment.
        if action == Action::Turn && self.urgent_at.is_none() {
            let offset = self.urgent_failures % URGENT_OFFSETS * URGENT_OFFSET_STEP;
            self.urgent_at = Some(now + self.character * offset);
        }
        match (action, self.urgent_at) {
            (Action::Turn | Action::Wait(_), Some(at)) if now >= at => {
                self.urgent_at = None;
                Action::Turn
            }
            (Action::Turn | Action::Wait(_), Some(at)) => Action::Wait(at),
            (action, _) => action,
        }
    }

    fn next_action(&mut self, urgent: bool, now: Instant) -> Action {
        self.abandon_stalled_frame(now);
        if let Some(action) = self.actions.pop_front() {
            return action;
        }
        if let Some(pending) = &self.pending {
            let reply_timeout = (self.character * RT1_PRIMARY).max(self.settings.frame_gap);
            // The second limit ends the wait for an instrument that never stops sending.
            let deadline =
                self.quiet_since.min(pending.ends + self.character * MAX_TRANSMISSION_CHARACTERS) + reply_timeout;
            if now < deadline {
                return Action::Wait(deadline);
            }
            let outcome =
                if pending.heard_since >= MIN_GARBLED_CHARACTERS { Outcome::Garbled } else { Outcome::Silence };
            return self.end_request(outcome, now);
        }
        if self.deframer.in_frame() {
            return Action::Wait(self.last_heard + self.settings.frame_gap);
        }
        if let Some(until) = self.judge.listens_until(now).filter(|_| !urgent) {
            return Action::Wait(until);
        }
        match self.role_selector.role(now) {
            Ok(role) => self.turn(role, now),
            Err(_) if urgent => self.turn(self.role_selector.last_used(), now),
            Err(retry) => Action::Wait(retry),
        }
    }

    fn turn(&mut self, role: MasterRole, now: Instant) -> Action {
        let after = |characters: u32| self.quiet_since + self.character * characters;
        let hold = (self.character * HOLD).max(MIN_HOLD);
        let mut opens =
            self.silence_needed(role).map(|silence| if silence == 0 { self.frame_end } else { after(silence) });
        if self.gap_due(now) && opens.is_some_and(|opens| now >= opens) {
            self.yielding = true;
            opens = if self.burst_device.is_some() { None } else { opens.max(Some(after(rt1(role) + DETECTION_TIME))) };
        }
        let unsynchronised = after(2 * rt1(role));
        match opens {
            Some(opens) if now < opens => Action::Wait(opens),
            Some(opens) if now <= opens + hold => Action::Turn,
            _ if now < unsynchronised => Action::Wait(unsynchronised),
            _ => {
                // No instrument in burst mode is quiet for so long.
                self.burst_device = None;
                self.last = LastActivity::Nothing;
                Action::Turn
            }
        }
    }

    /// The silence after which the last frame gives this role the turn, if it does.
    fn silence_needed(&self, role: MasterRole) -> Option<u32> {
        match self.last {
            LastActivity::Nothing => None,
            LastActivity::Burst(named) if named == role => None,
            LastActivity::Burst(_) => Some(0),
            _ if self.burst_device.is_some() => None,
            LastActivity::OurReply if self.role_selector.last_used() == role => Some(RT2),
            LastActivity::Reply(other) if other != role => Some(0),
            LastActivity::OurReply | LastActivity::Reply(_) | LastActivity::Unfinished => Some(rt1(role)),
            // A primary would win every race after an unanswered request, and shut a handheld out.
            LastActivity::OurRequest if self.unanswered.is_multiple_of(4) => Some(RT1_SECONDARY + DETECTION_TIME),
            // This silence is nearly the gap that is soon due, so it is made that.
            LastActivity::OurRequest if self.gap_due(self.quiet_since + GAP_PERIOD / 2) => {
                Some(rt1(role) + DETECTION_TIME)
            }
            // The adapter may have started our request a little late.
            LastActivity::OurRequest => Some(rt1(role) + 1),
        }
    }

    fn gap_due(&self, now: Instant) -> bool {
        self.settings.seat == RoleChoice::Auto && !self.only_listens(now) && now >= self.last_gap + GAP_PERIOD
    }

    /// Takes the turn that [`Master::poll`] has just given, at the same `now`. Returns the bytes for the port.
    pub fn send(&mut self, address: Address, request: &Request, preambles: u8, now: Instant) -> Vec<u8> {
        let role = self.role_selector.take(now);
        self.judge.on_send(now);
        if now >= self.quiet_since + self.character * (rt1(role) + DETECTION_TIME) {
            self.last_gap = now;
            self.yielding = false;
        }
        let request = Frame::request(role, address, request);
        let bytes = request.encode(preambles);
        // Ports report "sent" at once, so the end is worked out.
        let ends = now + self.character * bytes.len() as u32;
        self.pending = Some(PendingRequest {
            request,
            ends,
            heard_since: 0,
            heard_during: 0,
            interrupted: false,
            understood: false,
        });
        self.last = LastActivity::OurRequest;
        self.quiet_since = ends;
        self.stray = 0;
        self.unanswered = self.unanswered.wrapping_add(1);
        self.deframer.abandon();
        bytes
    }

    /// Reports that the request started later than the turn, as after keying a modem. Timers count from its real end.
    pub fn delayed(&mut self, by: Duration) {
        if let Some(pending) = &mut self.pending {
            pending.ends += by;
            self.quiet_since = self.quiet_since.max(pending.ends);
        }
    }
}

#[cfg(test)]
mod tests;
