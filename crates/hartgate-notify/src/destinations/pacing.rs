//! When a destination is sent what waits. Nothing here reads a clock.

use std::time::{Duration, Instant};

use hartgate_core::rate_limit::RateLimit;

/// Changes that keep coming delay a message no longer than this, or than `gather` if that is longer.
const MAX_GATHER_TIME: Duration = Duration::from_secs(60);
/// Teams takes 100 messages in an hour and 150 in two, and people take fewer.
const MESSAGE_RATE: RateLimit = RateLimit { burst: 5, period: Duration::from_secs(60) };
const MIN_RETRY_INTERVAL: Duration = Duration::from_secs(1);
/// Longer than a webhook would need, since repeated sign-ins with a wrong password can lock a mail account.
const MAX_RETRY_INTERVAL: Duration = Duration::from_secs(300);

#[derive(Debug)]
pub(super) struct Pacing {
    gather: Duration,
    /// When the first and the last change arrived that no try has taken along yet.
    arrivals: Option<(Instant, Instant)>,
    next_free: Instant,
    /// After a failed try: when to try again, and the pause before that.
    retry: Option<(Instant, Duration)>,
}

impl Pacing {
    pub(super) fn new(gather: Duration, now: Instant) -> Self {
        Self { gather, arrivals: None, next_free: now, retry: None }
    }

    pub(super) fn on_change(&mut self, now: Instant) {
        let first = self.arrivals.map_or(now, |(first, _)| first);
        self.arrivals = Some((first, now));
    }

    /// Whether what waits should be sent now.
    pub(super) fn is_due(&self, now: Instant) -> bool {
        if let Some((retry_at, _)) = self.retry {
            return now >= retry_at;
        }
        let is_gathered = self
            .arrivals
            .is_none_or(|(first, last)| now >= last + self.gather || now >= first + self.gather.max(MAX_GATHER_TIME));
        is_gathered && MESSAGE_RATE.has_room(self.next_free, now)
    }

    pub(super) fn on_try(&mut self) {
        self.arrivals = None;
    }

    pub(super) fn on_sent(&mut self, now: Instant) {
        self.retry = None;
        MESSAGE_RATE.spend(&mut self.next_free, now);
    }

    pub(super) fn on_failure(&mut self, now: Instant) {
        let pause = self.retry.map_or(MIN_RETRY_INTERVAL, |(_, pause)| MAX_RETRY_INTERVAL.min(2 * pause));
        self.retry = Some((now + pause, pause));
    }

    /// The server is known to work again, so the pause after a failure ends.
    pub(super) fn on_recovery(&mut self) {
        self.retry = None;
    }
}
