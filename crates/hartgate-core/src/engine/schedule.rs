//! Whose turn it is: clients first, then values, with everything else kept to a share of the wire.

use std::time::{Duration, Instant};

use hartgate_proto::{
    Address, MAX_PREAMBLES, PollAddress, Request, UniqueAddress,
    command::{Command, ReadAssignments, ReadIdentity},
};

use super::{
    Engine, Job,
    budget::Budget,
    device_variables::{self, Pace},
    instrument::Instrument,
    parameters::ParameterBudget,
    sweep::Sweep,
};
use crate::{channel::ChannelSettings, device::Device};

/// Clients' commands in a row, after which the scan gets a turn.
const MAX_CLIENT_RUN: u32 = 2;
/// The same for a batch, while no values are near their deadline. Each write makes the scan read the configuration
/// anew, so most of what it would read between two of them is wasted.
const MAX_BATCH_RUN: u32 = 32;
/// Requests of any other kind in a row, after which values get a turn.
const MAX_OTHER_RUN: u32 = 3;

/// A transaction drawn out by a babbling instrument must not stop its kind of request for minutes.
const MAX_CHARGE: Duration = Duration::from_secs(1);

// Shares of the wire's time.
const FIRST_SWEEP: f64 = 0.5;
const PROBES: f64 = 0.09;
/// Beside one instrument whose many variables already take nearly all the time that a fresh value allows.
const PROBES_SPARING: f64 = 0.05;
const RETRIES: f64 = 0.5;
const ROUTINE: f64 = 0.09;
/// HART 5 gives the loop current with its values, so command 2 adds only the percent of range.
const SIGNAL_HART_5: f64 = 0.05;
const SIGNAL: f64 = 0.08;
const UNLIMITED: f64 = f64::INFINITY;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Purpose {
    Client(u64),
    Values,
    BackgroundRead(BackgroundRead),
    DeviceVariables(Pace),
    /// One of the reads that a description has.
    Parameters,
    /// Looking for an instrument that is offline.
    Retry,
    /// Looking for a new one.
    Probe,
    /// Coming between two requests whose replies look alike.
    SyncRequest,
    /// Finding out whether any part of a silent loop is alive.
    SilenceProbe,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum BackgroundRead {
    Urgent,
    Routine,
    Signal,
}

/// Where a command waits for its turn.
#[derive(Debug, Clone, Copy)]
pub(super) enum Lane {
    /// Before everything else: the end of a loop test.
    Release,
    Queue,
}

#[derive(Debug)]
pub(super) struct Schedule {
    sweep: Option<Sweep>,
    probes: Budget,
    retries: Budget,
    routine: Budget,
    signal: Budget,
    device_variables: Budget,
    parameters: ParameterBudget,
    client_run: u32,
    /// The last client's command belonged to a batch.
    in_batch: bool,
    other_run: u32,
    /// The scan's last turn went to values.
    values_last: bool,
}

impl Schedule {
    pub(super) fn new(settings: &ChannelSettings, now: Instant) -> Self {
        let sweep = settings.probing.map(|probing| Sweep::new(probing.addresses));
        let free = Budget::new(now);
        Self {
            sweep,
            probes: free,
            retries: free,
            routine: free,
            signal: free,
            device_variables: free,
            parameters: ParameterBudget::new(now),
            client_run: 0,
            in_batch: false,
            other_run: 0,
            values_last: false,
        }
    }

    pub(super) fn covers(&self, address: PollAddress) -> bool {
        self.sweep.as_ref().is_some_and(|sweep| sweep.covers(address))
    }

    pub(super) fn progress(&self) -> Option<PollAddress> {
        self.sweep.as_ref()?.progress()
    }

    pub(super) fn probe_again(&mut self, address: PollAddress, now: Instant) {
        // On the first sweep a user is waiting. Later, two instruments at one address must not hog the wire.
        if self.sweep.as_mut().is_some_and(|sweep| sweep.try_again(address) && sweep.progress().is_some()) {
            self.probes = Budget::new(now);
        }
    }
}

impl Job {
    fn for_unlisted_address(address: Address, request: Request, purpose: Purpose, started: Instant) -> Self {
        Self {
            address,
            request,
            preambles: MAX_PREAMBLES,
            caller: None,
            has_own_flags: false,
            purpose,
            instrument: None,
            started,
        }
    }
}

fn is_free(instrument: &Instrument) -> bool {
    instrument.device.online && instrument.is_reachable()
}

impl Engine {
    /// The request to send now, if there is one. A link that can carry several at once asks again; it never gets
    /// two for one instrument.
    pub fn next(&mut self, now: Instant) -> Option<Job> {
        self.next_among(now, |_| true)
    }

    /// As [`Engine::next`], for a link that can reach only some instruments at this turn.
    pub fn next_among(&mut self, now: Instant, among: impl Fn(&Device) -> bool) -> Option<Job> {
        self.attend(now);
        self.last_turn = now;
        self.no_bus_access = false;
        self.asked_by_other = None;
        for at in 0..self.instruments.len() {
            let device = &self.instruments[at].device;
            self.instruments[at].excluded = !among(device) || self.parent_fault(device).is_some();
        }
        while let Ok(message) = self.inbox.try_recv() {
            self.receive(message, now);
        }
        self.end_refused_writes();
        // Clients' commands to a dead instrument must not delay the finding that the whole loop is cut.
        let probe = if self.queue.has_release() { None } else { self.probe_silence(now) };
        let job = probe
            .or_else(|| self.held.take())
            .or_else(|| self.client_command(Lane::Release, now))
            .or_else(|| self.choose(now))?;
        let job = self.insert_sync_request(job, now);
        self.channel.traffic.requests += 1;
        self.tap.sent(job.address, &job.request);
        Some(job)
    }

    /// On a loop, holds a job back while an earlier request's reply could pass for its own, and asks for the
    /// instrument's identity instead.
    fn insert_sync_request(&mut self, mut job: Job, now: Instant) -> Job {
        let at = job.instrument.filter(|_| self.settings.probing.is_some()).and_then(|address| self.position(address));
        let Some(at) = at else { return job };
        let Instrument { outstanding, device, .. } = &self.instruments[at];
        let effect = || device.catalog().effect(&job.request);
        // With the assignments known, the codes in a reply show which of the scan's requests it answers.
        let knows_codes = device.configuration.replies().contains_key(&ReadAssignments::NUMBER);
        let for_values =
            job.purpose == Purpose::Values || matches!(job.purpose, Purpose::DeviceVariables(_)) && knows_codes;
        let must_wait = outstanding.resembles(&job.request, for_values, effect, now);
        if must_wait {
            let sync_request = self.job(at, Request::bare(ReadIdentity::NUMBER), Purpose::SyncRequest, now);
            self.held = Some(std::mem::replace(&mut job, sync_request));
        }
        self.instruments[at].outstanding.sent(&job.request, for_values && !must_wait, now);
        Job { started: now, ..job }
    }

    fn choose(&mut self, now: Instant) -> Option<Job> {
        let is_pressing = |instrument: &Instrument| {
            is_free(instrument) && instrument.values_are_pressing(now) && instrument.wants_values(now)
        };
        let max_run = if !self.schedule.in_batch {
            MAX_CLIENT_RUN
        } else if self.instruments.iter().any(is_pressing) {
            // On a full loop, the deadlines follow each other as fast as the values can be read.
            0
        } else {
            MAX_BATCH_RUN
        };
        let job = if self.schedule.client_run < max_run {
            self.client_command(Lane::Queue, now).or_else(|| self.scan(now))
        } else {
            self.scan(now).or_else(|| self.client_command(Lane::Queue, now))
        }?;
        let schedule = &mut self.schedule;
        schedule.in_batch = job.caller.as_ref().map_or(schedule.in_batch, |caller| caller.is_batch);
        schedule.client_run = if job.caller.is_some() { schedule.client_run + 1 } else { 0 };
        schedule.other_run = if job.purpose == Purpose::Values { 0 } else { schedule.other_run.saturating_add(1) };
        if job.caller.is_none() {
            schedule.values_last = job.purpose == Purpose::Values;
        }
        Some(job)
    }

    fn job(&mut self, at: usize, request: Request, purpose: Purpose, now: Instant) -> Job {
        let instrument = &mut self.instruments[at];
        instrument.in_flight = true;
        instrument.device.traffic.requests += 1;
        let address = instrument.address();
        let preambles = instrument.device.identity.preambles();
        Job {
            address: address.into(),
            request,
            preambles,
            caller: None,
            has_own_flags: false,
            purpose,
            instrument: Some(address),
            started: now,
        }
    }

    pub(super) fn client_command(&mut self, lane: Lane, now: Instant) -> Option<Job> {
        // Some instruments ignore a command that they do not know. Asking for values between the tries keeps that
        // from looking like their loss.
        let ready = |address| {
            let instrument = self.positions.get(&address).map(|at| &self.instruments[*at]);
            instrument.map_or(address == UniqueAddress::BROADCAST, |instrument| {
                instrument.is_reachable() && !instrument.is_suspect()
            })
        };
        let pending = match lane {
            Lane::Release => self.queue.next_release(ready, now)?,
            Lane::Queue => self.queue.next(ready, now)?,
        };
        let id = pending.id;
        let address = pending.address;
        let request = pending.request.clone();
        let caller = pending.caller.clone();
        let job = match self.position(address) {
            Some(at) => self.job(at, request, Purpose::Client(id), now),
            None => Job::for_unlisted_address(address.into(), request, Purpose::Client(id), now),
        };
        Some(Job { caller: Some(caller), ..job })
    }

    fn probe_silence(&mut self, now: Instant) -> Option<Job> {
        let at = self.silence_probe().or_else(|| self.starved_probe(now))?;
        Some(self.job(at, Request::bare(ReadIdentity::NUMBER), Purpose::SilenceProbe, now))
    }

    fn scan(&mut self, now: Instant) -> Option<Job> {
        if let Some(job) = self.probe_silence(now) {
            return Some(job);
        }
        let pressing = |instrument: &Instrument| instrument.is_suspect() || instrument.values_are_pressing(now);
        if let Some(job) = self.values(pressing, now) {
            return Some(job);
        }
        if self.schedule.other_run >= MAX_OTHER_RUN && !self.schedule.values_last {
            return self.values(|_| true, now).or_else(|| self.other(now)).or_else(|| self.idle(now));
        }
        self.other(now).or_else(|| self.values(|_| true, now)).or_else(|| self.idle(now))
    }

    fn values(&mut self, among: impl Fn(&Instrument) -> bool, now: Instant) -> Option<Job> {
        let (at, _) = self.pick(|instrument| {
            (among(instrument) && instrument.wants_values(now))
                .then_some((!instrument.is_suspect(), instrument.values.asked_at))
        })?;
        let request = self.instruments[at].values_request(now);
        Some(self.job(at, request, Purpose::Values, now))
    }

    fn other(&mut self, now: Instant) -> Option<Job> {
        // The first sweep goes before the configuration, or it would wait for each instrument that it finds.
        let first_sweep = self.schedule.progress().is_some() && self.probe_share() >= FIRST_SWEEP;
        let Schedule { routine, signal, .. } = self.schedule;
        self.retry(now)
            .or_else(|| if first_sweep { self.probe(now) } else { None })
            .or_else(|| self.background_read(BackgroundRead::Urgent, now))
            .or_else(|| if routine.allows(now) { self.background_read(BackgroundRead::Routine, now) } else { None })
            .or_else(|| if signal.allows(now) { self.background_read(BackgroundRead::Signal, now) } else { None })
            .or_else(|| self.probe(now))
            .or_else(|| self.parameters(false, now))
            .or_else(|| self.device_variables(Pace::Slow, now))
            .or_else(|| self.device_variables(Pace::Fast, now))
    }

    fn device_variables(&mut self, pace: Pace, now: Instant) -> Option<Job> {
        if pace == Pace::Slow && !self.schedule.device_variables.allows(now) {
            return None;
        }
        let (at, _) = self.pick(|instrument| instrument.device_variables_due(pace, now))?;
        let request = self.instruments[at].device_variables_request(pace, now)?;
        Some(self.job(at, request, Purpose::DeviceVariables(pace), now))
    }

    fn parameters(&mut self, idle: bool, now: Instant) -> Option<Job> {
        if !self.schedule.parameters.allows(idle, now) {
            return None;
        }
        let (at, (_, read)) = self.pick(|instrument| instrument.parameter_read_due(now))?;
        let request = self.instruments[at].device.description.as_ref()?.reads[read].request.clone();
        self.schedule.parameters.start(now);
        Some(self.job(at, request, Purpose::Parameters, now))
    }

    /// With no values to read, background reads take nothing from them.
    fn idle(&mut self, now: Instant) -> Option<Job> {
        self.background_read(BackgroundRead::Routine, now).or_else(|| self.parameters(true, now)).or_else(|| {
            // One that is scanned gently is not asked after each value that it sends.
            let (at, (_, command)) = self.pick(|instrument| {
                let command = instrument.signal_read(now).filter(|_| instrument.scan_interval.is_none())?;
                Some((instrument.signal_asked_at(), command))
            })?;
            Some(self.job(at, Request::bare(command), Purpose::BackgroundRead(BackgroundRead::Signal), now))
        })
    }

    fn background_read(&mut self, background_read: BackgroundRead, now: Instant) -> Option<Job> {
        let (at, command) = match background_read {
            BackgroundRead::Urgent => {
                self.pick(|instrument| instrument.urgent_read(now)).map(|(at, (_, command))| (at, command))?
            }
            BackgroundRead::Routine => {
                self.pick(|instrument| instrument.routine_read(now)).map(|(at, (_, command))| (at, command))?
            }
            BackgroundRead::Signal => self
                .pick(|instrument| Some((instrument.signal_asked_at(), instrument.signal_read(now)?)))
                .map(|(at, (_, command))| (at, command))?,
        };
        Some(self.job(at, Request::bare(command), Purpose::BackgroundRead(background_read), now))
    }

    /// The online instrument with the least key.
    fn pick<K: Ord + Copy>(&self, key: impl Fn(&Instrument) -> Option<K>) -> Option<(usize, K)> {
        let free = self.instruments.iter().enumerate().filter(|(_, instrument)| is_free(instrument));
        free.filter_map(|(at, instrument)| Some((at, key(instrument)?))).min_by_key(|(_, key)| *key)
    }

    fn retry(&mut self, now: Instant) -> Option<Job> {
        let due = self.instruments.iter().enumerate().filter(|(_, instrument)| {
            !instrument.device.online
                && instrument.is_reachable()
                && instrument.device.replaced_by.is_none()
                && now >= instrument.retry_at
        });
        let (at, _) =
            due.min_by_key(|(_, instrument)| instrument.retry_at).filter(|_| self.schedule.retries.allows(now))?;
        let job = self.job(at, Request::bare(ReadIdentity::NUMBER), Purpose::Retry, now);
        let instrument = &mut self.instruments[at];
        instrument.back_off(now);
        // Its poll address finds a replacement too. Now and then its long address finds it at another poll address.
        let by_poll_address = self.settings.probing.is_some() && !instrument.retries.is_multiple_of(4);
        Some(match instrument.device.poll_address.filter(|_| by_poll_address) {
            Some(address) => Job { address: address.into(), preambles: MAX_PREAMBLES, ..job },
            None => job,
        })
    }

    fn probe(&mut self, now: Instant) -> Option<Job> {
        if self.schedule.probes.allows(now)
            && let Some(address) = self.address_to_check(now)
        {
            let request = Request::bare(ReadIdentity::NUMBER);
            return Some(Job::for_unlisted_address(address.into(), request, Purpose::Probe, now));
        }
        let sweep = self.schedule.sweep.as_mut().filter(|_| self.schedule.probes.allows(now))?;
        let eager = self.settings.probing.is_some_and(|probing| probing.eager);
        let favour_zero = !eager && (sweep.progress().is_none() || self.instruments.is_empty());
        let is_free =
            |address| self.instruments.iter().all(|instrument| instrument.device.poll_address != Some(address));
        let address = Address::Short(sweep.next(is_free, favour_zero)?);
        Some(Job::for_unlisted_address(address, Request::bare(ReadIdentity::NUMBER), Purpose::Probe, now))
    }

    fn probe_share(&self) -> f64 {
        let first_sweep = self.schedule.progress().is_some();
        // One that is only remembered does not slow the first search for what is there now.
        let seen = |device: &Device| device.online || device.variables().next().is_some() || !first_sweep;
        let mut placed = self
            .instruments
            .iter()
            .filter(|instrument| instrument.device.poll_address.is_some() && seen(&instrument.device));
        match (placed.next(), placed.next()) {
            _ if first_sweep && self.settings.probing.is_some_and(|probing| probing.eager) => UNLIMITED,
            // On an empty loop there is nothing to take the time from.
            (None, _) if first_sweep => UNLIMITED,
            (None, _) => FIRST_SWEEP,
            (Some(only), None) if only.device.poll_address == Some(PollAddress::ZERO) => {
                if only.has_many_variables() {
                    PROBES_SPARING
                } else {
                    PROBES
                }
            }
            _ if first_sweep => FIRST_SWEEP,
            _ => PROBES,
        }
    }

    /// Charges a finished job to its kind's budget, and to the wire's use.
    pub(super) fn charge(&mut self, job: &Job, now: Instant) {
        let from = std::mem::replace(&mut self.busy_until, now).max(job.started);
        self.channel.traffic.busy_ms += (now.saturating_duration_since(from).as_micros() as u64 + 500) / 1000;
        let wires = || self.instruments.iter().filter(|instrument| instrument.in_flight).count().max(1);
        let (share, budget) = match job.purpose {
            Purpose::Values => return self.schedule.parameters.count_values(),
            Purpose::Parameters => return self.schedule.parameters.charge(job.started, now, wires()),
            Purpose::DeviceVariables(Pace::Slow) => {
                let at = job.instrument.and_then(|address| self.position(address));
                let configuration = at.map(|at| &self.instruments[at].device.configuration);
                // Without the assignments, a sync request comes before and after it, and each takes nearly as long.
                let is_synced = configuration.is_some_and(|own| !own.replies().contains_key(&ReadAssignments::NUMBER));
                (device_variables::SHARE / if is_synced { 2.5 } else { 1.0 }, &mut self.schedule.device_variables)
            }
            Purpose::Probe => (self.probe_share(), &mut self.schedule.probes),
            Purpose::Retry if self.instruments.iter().any(|instrument| instrument.device.online) => {
                (RETRIES, &mut self.schedule.retries)
            }
            Purpose::BackgroundRead(BackgroundRead::Routine) => (ROUTINE, &mut self.schedule.routine),
            Purpose::BackgroundRead(BackgroundRead::Signal) => {
                let at = job.instrument.and_then(|address| self.position(address));
                let hart_5 = at.is_some_and(|at| self.instruments[at].device.identity.revision() < 6);
                (if hart_5 { SIGNAL_HART_5 } else { SIGNAL }, &mut self.schedule.signal)
            }
            _ => return,
        };
        // Where several jobs are out at once, each wire starts one of a kind before the first is charged, so the
        // share holds for each. But a job then takes longer, since it waits for the others on their common bus.
        budget.charge(job.started, now.min(job.started + MAX_CHARGE * wires().min(8) as u32), share);
    }
}
