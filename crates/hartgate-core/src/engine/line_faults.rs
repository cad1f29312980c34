//! What a wired link has found wrong with its loop, and the one kind of job that is sent all the same.

use std::time::Instant;

use hartgate_proto::{PollAddress, Reply, Request};

use super::{Engine, Job, reply_losses::LoopLosses, schedule::Lane, shared_addresses::SharedAddresses};
use crate::line_fault::LineFault;

const DEFAULT_POOR_COMMUNICATION_PERCENT: u8 = 10;

/// The evidence about a channel's wire.
pub(super) struct LineHealth {
    found_by_link: Option<LineFault>,
    was_losing_turns: bool,
    pub(super) shared_addresses: SharedAddresses,
    losses: LoopLosses,
}

impl LineHealth {
    pub(super) fn new(now: Instant) -> Self {
        Self {
            found_by_link: None,
            was_losing_turns: false,
            shared_addresses: SharedAddresses::new(now),
            losses: LoopLosses::default(),
        }
    }
}

impl Engine {
    /// Records what the link has found wrong with its loop. It shows at the next tick.
    pub fn set_line_fault(&mut self, fault: Option<LineFault>) {
        self.line_health.found_by_link = fault;
        if fault.is_some_and(|fault| fault != LineFault::OnlyEcho) {
            self.line_health.shared_addresses.clear();
        }
    }

    /// Notes that the channel was losing its turns when it last ran.
    pub fn remember_lost_turns(&mut self) {
        self.line_health.was_losing_turns = true;
    }

    /// Whether the channel was losing its turns when it last ran. Its link need not collide as often to learn it again.
    pub fn was_losing_turns(&self) -> bool {
        self.line_health.was_losing_turns
    }

    /// The fault to report.
    pub(super) fn line_fault(&self) -> Option<LineFault> {
        // Many modems echo, which means nothing until every address has been tried.
        let may_be_healthy =
            self.schedule.progress().is_some() || self.instruments.iter().any(|instrument| instrument.device.online);
        let shared = self.line_health.shared_addresses.first().map(LineFault::SharedAddress);
        match self.line_health.found_by_link {
            Some(LineFault::OnlyEcho) if shared.is_some() || may_be_healthy => shared,
            found => found.or(shared),
        }
    }

    /// A poll address to ask again, in case two instruments share it.
    pub(super) fn address_to_check(&mut self, now: Instant) -> Option<PollAddress> {
        self.settings.probing?;
        let online = self.instruments.iter().filter(|instrument| instrument.device.online);
        self.line_health
            .shared_addresses
            .next_check(online.filter_map(|instrument| instrument.device.poll_address), now)
    }

    /// Counts how a request to a known instrument ended, and judges its communication and its loop's.
    pub(super) fn count_reply(&mut self, at: usize, request: &Request, reply: Option<&Reply>, now: Instant) {
        let instrument = &mut self.instruments[at];
        if !instrument.device.online {
            return;
        }
        let percent = self.value_settings.poor_communication_percent.unwrap_or(DEFAULT_POOR_COMMUNICATION_PERCENT);
        let lost = reply.is_none_or(|reply| reply.code.is_communication_error());
        instrument.losses.count(lost, now);
        // The cause of these losses has an alarm of its own.
        if self.line_health.found_by_link.is_some() {
            return;
        }
        let lost_before = instrument.losses.record(request, lost);
        if let Some(lost_before) = lost_before.filter(|_| instrument.wired) {
            self.line_health.losses.record(instrument.address(), lost_before);
            self.channel.poor_communication = self.line_health.losses.is_poor(self.channel.poor_communication, percent);
        }
        let was_poor = instrument.device.poor_communication;
        instrument.device.poor_communication =
            !self.channel.poor_communication && instrument.losses.is_poor(was_poor, percent);
    }

    /// Whether the gateway's own release of a loop waits for the wire.
    pub fn has_release(&self) -> bool {
        self.queue.has_release()
    }

    /// As [`Engine::next`], for a link that only listens: it gives nothing but the gateway's own release of a loop.
    pub fn next_release(&mut self, now: Instant) -> Option<Job> {
        let job = self.client_command(Lane::Release, now)?;
        self.channel.traffic.requests += 1;
        self.tap.sent(job.address, &job.request);
        Some(job)
    }
}
