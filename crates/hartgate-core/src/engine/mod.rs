//! The engine of one channel: what to send next, and what each reply means.
//!
//! It does no I/O. Its link asks for a [`Job`] whenever it may send, and the answer takes microseconds, so the
//! choice is made as late as it can be and no turn is lost over it.

mod apply_values;
mod arrival;
mod background_reads;
mod budget;
mod command_queue;
mod device_variables;
mod instrument;
mod inventory;
mod line_faults;
mod parameters;
mod read_method;
mod renewal;
mod replies;
mod reply_losses;
mod reply_matching;
mod reply_shapes;
mod schedule;
mod shared_addresses;
mod silence;
mod sweep;
mod values;
mod wireless;

use std::{
    collections::{HashMap, HashSet},
    panic::AssertUnwindSafe,
    sync::Arc,
    time::{Duration, Instant},
};

use async_trait::async_trait;
use futures_util::FutureExt;
use hartgate_proto::{Address, Reply, Request, UniqueAddress, command::effect, master::LoopMasters};
use tokio_util::sync::CancellationToken;

use self::{
    arrival::StallDetector,
    command_queue::{CommandQueue, PendingCommand},
    instrument::Instrument,
    line_faults::LineHealth,
    renewal::Neighbours,
    schedule::{Purpose, Schedule},
};
use crate::{
    access::Caller,
    audit::{Audit, Event, EventKind},
    channel::{Channel, ChannelSettings, ValueSettings},
    command::{CommandError, Inbox, Message},
    descriptions::Descriptions,
    line_fault::LineFault,
    plant::{Change, Plant, Slot},
    trace::Tap,
};

const TICK: Duration = Duration::from_millis(250);
/// With no turn on the wire for this long, values of that age are stale. At twice that, their instrument is offline.
const BUS_ACCESS_TIMEOUT: Duration = Duration::from_secs(5);

/// The wire side of a channel. There is one implementation for each kind of channel.
#[async_trait]
pub trait Link: Send + 'static {
    /// What the engine needs to know about this channel.
    fn settings(&self) -> ChannelSettings;

    /// Carries the engine's jobs until `stop`. It opens its port again whenever that fails, and tells the engine.
    async fn run(self: Box<Self>, engine: &mut Engine, stop: CancellationToken);
}

/// A request for the link to carry. Every job goes back to [`Engine::finish`], unless the link goes down first.
#[derive(Debug)]
pub struct Job {
    /// The address to put into the frame.
    pub address: Address,
    /// The command number and its data.
    pub request: Request,
    /// The number of preambles that the instrument needs.
    pub preambles: u8,
    /// Whose command it is. `None` for the scan's own.
    pub caller: Option<Caller>,
    /// Set by a link that keeps flags for each master. Those in the reply are then the caller's, and not the scan's.
    pub has_own_flags: bool,
    purpose: Purpose,
    /// The known instrument that it concerns.
    instrument: Option<UniqueAddress>,
    started: Instant,
}

/// Scans one channel, and carries clients' commands to it.
pub struct Engine {
    settings: ChannelSettings,
    value_settings: ValueSettings,
    stalls: StallDetector,
    plant: Plant,
    audit: Audit,
    descriptions: Descriptions,
    inbox: Inbox,
    channel: Channel,
    slot: Slot<Channel>,
    tap: Tap,
    /// When the last job ended, so that jobs that overlap count once towards the wire's use.
    busy_until: Instant,
    instruments: Vec<Instrument>,
    /// Where each is in `instruments`.
    positions: HashMap<UniqueAddress, usize>,
    /// The job that goes next, once its sync request has been answered.
    held: Option<Job>,
    queue: CommandQueue,
    schedule: Schedule,
    line_health: LineHealth,
    reports: HashSet<String>,
    /// The instrument that another master has just asked for something that every instrument answers.
    asked_by_other: Option<UniqueAddress>,
    /// The last frame that was not for us was a request.
    other_awaits_reply: bool,
    last_turn: Instant,
    no_bus_access: bool,
    next_tick: Instant,
}

impl Engine {
    pub(crate) fn new(
        settings: ChannelSettings,
        plant: Plant,
        audit: Audit,
        descriptions: Descriptions,
        inbox: Inbox,
    ) -> Self {
        let now = crate::clock::now();
        let channel = Channel {
            name: settings.name.clone(),
            kind: settings.kind,
            port: settings.port.clone(),
            up: false,
            since: chrono::Utc::now(),
            reason: None,
            equipment_faults: Vec::new(),
            line_fault: None,
            poor_communication: false,
            masters: None,
            searching: settings.probing.and_then(|probing| probing.addresses.iter().next()),
            queue: 0,
            traffic: crate::device::Traffic::default(),
        };
        Self {
            slot: plant.add_channel(channel.clone()),
            tap: plant.add_tap(settings.name.clone()),
            busy_until: now,
            schedule: Schedule::new(&settings, now),
            settings,
            value_settings: ValueSettings::default(),
            stalls: StallDetector::new(),
            other_awaits_reply: false,
            plant,
            audit,
            descriptions,
            inbox,
            channel,
            instruments: Vec::new(),
            positions: HashMap::new(),
            held: None,
            queue: CommandQueue::default(),
            line_health: LineHealth::new(now),
            reports: Default::default(),
            asked_by_other: None,
            last_turn: now,
            no_bus_access: false,
            next_tick: now,
        }
    }

    /// The same engine with the configuration's settings for values.
    pub fn with_value_settings(mut self, settings: ValueSettings) -> Self {
        for instrument in self.instruments.iter_mut() {
            instrument.configure(&self.settings, &settings);
        }
        self.value_settings = settings;
        self
    }

    /// Runs a link until `stop`. Should the link panic, its channel goes down before the panic goes on to the
    /// supervisor.
    pub async fn run(mut self, link: Box<dyn Link>, stop: CancellationToken) {
        if let Err(panic) = AssertUnwindSafe(link.run(&mut self, stop)).catch_unwind().await {
            self.link_down("an internal error stopped it (report this)", crate::clock::now());
            std::panic::resume_unwind(panic);
        }
    }

    /// The port is open.
    pub fn link_up(&mut self, now: Instant) {
        self.channel.up = true;
        self.channel.reason = None;
        self.channel.since = chrono::Utc::now();
        self.last_turn = now;
        self.no_bus_access = false;
        self.schedule = Schedule::new(&self.settings, now);
        self.channel.line_fault = self.line_fault().filter(|fault| *fault == LineFault::LostTurns);
        let message = format!("channel {:?} is up on {}", self.channel.name, self.channel.port);
        self.audit.log_async(Event::new(EventKind::ChannelUp, message).on(&self.channel.name));
        self.publish_channel();
    }

    /// The port has failed, or cannot be opened. Jobs that the link still holds are void.
    /// The same reason again is no news.
    pub fn link_down(&mut self, reason: &str, now: Instant) {
        if !self.channel.up && self.channel.reason.as_deref() == Some(reason) {
            return;
        }
        if self.channel.up {
            self.channel.since = chrono::Utc::now();
        }
        self.channel.up = false;
        self.channel.reason = Some(reason.into());
        self.channel.masters = None;
        self.channel.line_fault = None;
        let message = format!("channel {:?}: {reason}", self.channel.name);
        self.audit.log_async(Event::new(EventKind::ChannelDown, message).on(&self.channel.name));
        self.publish_channel();
        self.abandon_commands(reason);
        for at in 0..self.instruments.len() {
            self.instruments[at].in_flight = false;
            self.instruments[at].cut_off(now);
            self.publish(at);
        }
    }

    /// Records which masters are on the loop, and which role is ours.
    pub fn set_masters(&mut self, masters: LoopMasters) {
        self.channel.masters = Some(masters);
    }

    /// Counts a frame that arrived damaged.
    pub fn count_damage(&mut self) {
        self.channel.traffic.damaged += 1;
        self.tap.damaged();
    }

    /// Waits for a client's command or for the next tick, and deals with it. A link keeps this in its `select!`,
    /// also while its port is down, and asks for a job afterwards if it is idle. It is safe to cancel.
    pub async fn poll_inbox(&mut self) {
        tokio::select! {
            Some(message) = self.inbox.recv() => self.receive(message, crate::clock::now()),
            () = tokio::time::sleep_until(self.next_tick.into()) => {}
        }
        let now = crate::clock::now();
        self.attend(now);
        if now >= self.next_tick {
            self.tick(now);
        }
    }

    fn receive(&mut self, message: Message, now: Instant) {
        let (effect, caller, address, request, waiter) = match message {
            Message::Command(command, waiter) => {
                (command.effect(), command.caller, command.device.id.address, command.request, waiter)
            }
            Message::Broadcast(caller, request, waiter) => {
                (effect(&request), caller, UniqueAddress::BROADCAST, request, waiter)
            }
            Message::Release(release, waiter) => {
                // It waits for its turn even where a client is told that there are none.
                if self.channel.up && self.position(release.device.id.address).is_some() {
                    self.queue.push_release(release, waiter, now);
                } else {
                    waiter.send(Err(CommandError::NotSent("the instrument cannot be reached".into()))).ok();
                }
                return;
            }
            Message::Retire(address, done) => return done.send(self.retire(address)).unwrap_or_default(),
        };
        let obstacle = match (&self.channel.reason, self.position(address)) {
            (Some(reason), _) if !self.channel.up || self.no_bus_access => Some(reason.clone()),
            _ if !self.channel.up => Some("the channel is starting".into()),
            (_, Some(at)) => self.parent_fault(&self.instruments[at].device),
            _ if address == UniqueAddress::BROADCAST && self.settings.probing.is_some() => None,
            _ => Some("the instrument is no longer listed".into()),
        };
        match obstacle {
            Some(reason) => drop(waiter.send(Err(CommandError::NotSent(reason)))),
            None => self.queue.push(caller, address, request, effect, waiter, now),
        }
    }

    /// Notes that the link is running. Every entry that takes a reply or gives a job calls it first.
    fn attend(&mut self, now: Instant) {
        if self.stalls.attend(now) {
            for instrument in self.instruments.iter_mut() {
                instrument.renewal.interrupt();
            }
        }
    }

    /// Tells each instrument how many share its wire, multiplexer or station.
    fn count_neighbours(&mut self) {
        let parent = |instrument: &Instrument| instrument.device.path.as_ref().map(|path| path.parent.clone());
        let mut counts = HashMap::<_, u32>::new();
        for instrument in self.instruments.iter().filter(|instrument| instrument.device.replaced_by.is_none()) {
            *counts.entry(parent(instrument)).or_default() += 1;
        }
        for instrument in self.instruments.iter_mut() {
            let count = counts.get(&parent(instrument)).copied().unwrap_or_default();
            let take_turns = instrument.wired || instrument.device.path.is_some();
            instrument.renewal.neighbours = Neighbours { count, take_turns };
        }
    }

    fn tick(&mut self, now: Instant) {
        self.next_tick = now + TICK;
        self.count_neighbours();
        let expired = self.queue.expire(now);
        self.end_commands(expired);
        self.end_refused_writes();
        for instrument in self.instruments.iter_mut() {
            instrument.plan_watch(now);
        }
        let library = self.descriptions.library();
        for at in 0..self.instruments.len() {
            if self.instruments[at].take_description(&library) {
                self.publish(at);
            }
        }
        if self.channel.up {
            self.channel.line_fault = self.line_fault();
            // A link that announces its instruments has no token to wait for, and times its requests out itself.
            self.no_bus_access = self.settings.probing.is_some() && now >= self.last_turn + BUS_ACCESS_TIMEOUT;
            let silence = self.check_silence(now);
            self.channel.reason = self.blocked_reason().or(silence);
            if self.no_bus_access {
                self.drop_held("the wire was not free");
                self.age_values(now);
            }
        }
        self.publish_channel();
    }

    fn blocked_reason(&self) -> Option<String> {
        use hartgate_proto::MasterRole::{Primary, Secondary};

        match self.channel.masters? {
            LoopMasters { seat: None, other_primary: true, other_secondary: true, .. } => {
                Some("two other masters are on the loop, so the gateway only listens".into())
            }
            LoopMasters { seat: Some(seat @ Primary), other_primary: true, .. }
            | LoopMasters { seat: Some(seat @ Secondary), other_secondary: true, .. } => {
                Some(format!("another {seat} master is on the loop (set master = \"auto\")"))
            }
            _ if self.channel.line_fault.is_some() => self.channel.line_fault.map(|fault| fault.to_string()),
            _ => self.no_bus_access.then(|| "the wire is never quiet (look for noise or a faulty instrument)".into()),
        }
    }

    /// Without turns nothing can be asked, so only the clock can tell that a value is no longer current.
    fn age_values(&mut self, now: Instant) {
        for at in 0..self.instruments.len() {
            let instrument = &mut self.instruments[at];
            if instrument.device.online && now >= instrument.heard_at + 2 * BUS_ACCESS_TIMEOUT {
                instrument.go_missing("is not heard, and cannot be asked", now);
            } else if !instrument.mark_stale(|variable| now >= variable.read_at + BUS_ACCESS_TIMEOUT) {
                continue;
            }
            self.publish(at);
        }
    }

    fn drop_held(&mut self, reason: &str) {
        if let Some(job) = self.held.take() {
            self.give_up(job, reason, false);
        }
    }

    /// Checks the right of every waiting write again. No job is given out without this.
    fn end_refused_writes(&mut self) {
        let held = match self.held {
            Some(Job { purpose: Purpose::Client(id), .. }) => Some(id),
            _ => None,
        };
        let ended = self.queue.end_refused(held, |caller| self.inbox.rules.write_refusal(caller, &self.channel.name));
        if ended.iter().any(|(pending, _)| Some(pending.id) == held) {
            self.drop_held("the write is no longer allowed");
        }
        self.end_commands(ended);
    }

    fn abandon_commands(&mut self, reason: &str) {
        self.drop_held(reason);
        let queue = self.queue.abandon(reason);
        self.end_commands(queue);
    }

    fn end_commands(&mut self, ended: Vec<(PendingCommand, Result<Reply, CommandError>)>) {
        for (pending, answer) in ended {
            if let Some(at) = self.position(pending.address).filter(|_| pending.may_have_changed(&answer)) {
                self.instruments[at].written(&pending.request, None);
                self.publish(at);
            }
            pending.answer(&answer);
        }
    }

    fn position(&self, address: UniqueAddress) -> Option<usize> {
        self.positions.get(&address).copied()
    }

    fn publish(&mut self, at: usize) {
        let mut placed = self.instruments.iter().filter(|instrument| instrument.device.poll_address.is_some());
        let alone = self.settings.probing.is_none() || placed.nth(1).is_none();
        self.instruments[at].take_description(&self.descriptions.library());
        self.instruments[at].publish(&self.plant, alone);
    }

    fn publish_channel(&mut self) {
        self.channel.queue = self.queue.len();
        self.channel.searching = self.schedule.progress();
        let new = Arc::new(self.channel.clone());
        let old = self.slot.swap(new.clone());
        if *old != (Channel { queue: old.queue, traffic: old.traffic, ..self.channel.clone() }) {
            if let Some(blocked_reason) = new.reason.as_ref().filter(|_| new.up && old.reason != new.reason) {
                tracing::warn!("channel {:?}: {blocked_reason}", new.name);
            }
            self.plant.announce(Change::Channel(new));
        }
    }
}

/// Commands that are still waiting learn that they were not sent.
impl Drop for Engine {
    fn drop(&mut self) {
        self.inbox.close();
        while let Ok(message) = self.inbox.try_recv() {
            self.receive(message, crate::clock::now());
        }
        self.abandon_commands("the gateway is stopping");
    }
}
