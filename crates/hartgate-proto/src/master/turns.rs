//! Judges from the wire whether our requests arrive in their turn, and keeps the master silent while they do not.
//!
//! A master cannot measure how late its port is. But a request that comes late meets the next sender's frame, and
//! that can be heard.

use std::{
    collections::VecDeque,
    time::{Duration, Instant},
};

use crate::{Address, Frame, FrameKind};

/// Collisions among the last 32 requests at which the master stops sending.
const MAX_COLLISIONS: u32 = 3;
/// Doubtful requests, with no reply between them, at which the master stops sending.
const MAX_DOUBTFUL_RUN: u32 = 8;
const MAX_DOUBTFUL_RUN_ON_TRIAL: u32 = 2;
/// Requests without a collision that end a trial.
const TRIAL_REQUESTS: u32 = 16;
const MIN_LISTEN_TIME: Duration = Duration::from_secs(10);
const MAX_LISTEN_TIME: Duration = Duration::from_secs(600);
/// After this long without another sender, there is nobody left to disturb.
const QUIET_TIMEOUT: Duration = Duration::from_secs(30);
/// How long after its last frame another sender is taken to compete for the wire.
const PRESENCE_TIMEOUT: Duration = Duration::from_secs(10);
const MAX_OVERHEARD_INSTRUMENTS: usize = 64;

/// What the end of one request says about its turn.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Evidence {
    /// It was answered, readably or not.
    Won,
    /// Another sender was on the wire at the same time.
    Collided,
    /// It failed as a collision would make it fail, but noise or the instrument could be the cause too.
    Doubtful,
    /// Nothing answered, and nothing had to.
    Neutral,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum State {
    Sending,
    Listening { until: Instant },
    Trial { requests_left: u32 },
}

#[derive(Debug)]
pub(super) struct TurnJudge {
    state: State,
    /// One bit for each of the last requests, set if it collided.
    collisions: u32,
    doubtful_run: u32,
    listen_time: Duration,
    /// When the last time of listening was to end.
    listened_until: Option<Instant>,
    other_sender_at: Option<Instant>,
    /// The instruments that were last heard to answer others, or to burst.
    overheard: VecDeque<(Address, Instant)>,
}

impl TurnJudge {
    pub(super) fn new() -> Self {
        Self {
            state: State::Sending,
            collisions: 0,
            doubtful_run: 0,
            listen_time: MIN_LISTEN_TIME,
            listened_until: None,
            other_sender_at: None,
            overheard: VecDeque::new(),
        }
    }

    /// Makes the next requests a trial, which one collision ends.
    pub(super) fn begin_trial(&mut self) {
        self.state = State::Trial { requests_left: TRIAL_REQUESTS };
    }

    /// Notes a frame that is part of another sender's traffic.
    pub(super) fn overhear(&mut self, frame: &Frame, now: Instant) {
        self.other_sender_at = Some(now);
        if frame.kind == FrameKind::Request {
            return;
        }
        self.overheard.retain(|(address, _)| *address != frame.address);
        if self.overheard.len() == MAX_OVERHEARD_INSTRUMENTS {
            self.overheard.pop_front();
        }
        self.overheard.push_back((frame.address, now));
    }

    /// Whether another master or a bursting instrument competes for the wire.
    pub(super) fn is_contested(&self, now: Instant) -> bool {
        self.other_sender_at.is_some_and(|at| now < at + PRESENCE_TIMEOUT)
    }

    pub(super) fn answers_others(&self, address: Address, now: Instant) -> bool {
        self.overheard.iter().any(|(heard, at)| *heard == address && now < *at + PRESENCE_TIMEOUT)
    }

    /// Until when the master must not send, if it must not now.
    pub(super) fn listens_until(&self, now: Instant) -> Option<Instant> {
        let State::Listening { until } = self.state else { return None };
        let end = self.other_sender_at.map_or(until, |at| until.min(at + QUIET_TIMEOUT));
        Some(end).filter(|end| now < *end)
    }

    /// True from the fall back to listening until a trial has been passed.
    pub(super) fn is_losing(&self) -> bool {
        self.state != State::Sending
    }

    /// Notes that a request starts. The first after a time of listening begins a trial.
    pub(super) fn on_send(&mut self, now: Instant) {
        if matches!(self.state, State::Listening { .. }) && self.listens_until(now).is_none() {
            self.begin_trial();
        }
    }

    pub(super) fn record(&mut self, evidence: Evidence, now: Instant) {
        let (max_collisions, max_doubtful_run) = match self.state {
            State::Listening { .. } => return,
            State::Sending => (MAX_COLLISIONS, MAX_DOUBTFUL_RUN),
            State::Trial { .. } => (1, MAX_DOUBTFUL_RUN_ON_TRIAL),
        };
        self.collisions = self.collisions << 1 | u32::from(evidence == Evidence::Collided);
        match evidence {
            Evidence::Won => self.doubtful_run = 0,
            Evidence::Doubtful => self.doubtful_run += 1,
            Evidence::Collided | Evidence::Neutral => {}
        }
        if self.collisions.count_ones() >= max_collisions || self.doubtful_run >= max_doubtful_run {
            self.fall_back(now);
        } else if let State::Trial { requests_left } = self.state {
            self.state = match requests_left {
                1 => State::Sending,
                _ => State::Trial { requests_left: requests_left - 1 },
            };
        }
    }

    fn fall_back(&mut self, now: Instant) {
        let is_relapse = self.listened_until.is_some_and(|until| now < until + MAX_LISTEN_TIME);
        self.listen_time = if is_relapse { (self.listen_time * 2).min(MAX_LISTEN_TIME) } else { MIN_LISTEN_TIME };
        let until = now + self.listen_time;
        self.state = State::Listening { until };
        self.listened_until = Some(until);
        self.collisions = 0;
        self.doubtful_run = 0;
    }
}
