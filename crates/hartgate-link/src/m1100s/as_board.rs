//! Kind `m1100s`: the gateway as a module's instrument board, and as the maintenance interface of the two.

use std::{
    collections::VecDeque,
    io,
    sync::Arc,
    time::{Duration, Instant},
};

use async_trait::async_trait;
use hartgate_core::{
    access::Origin,
    channel::ChannelSettings,
    clock::now,
    device::Wireless,
    engine::{Engine, Job, Link},
};
use hartgate_proto::{
    Address, Frame, Layout, MasterRole, Reply, Request, ResponseCode, UniqueAddress,
    command::*,
    m1100s::{Route, Uart, UartAction, route},
    master::Outcome,
};
use tokio_util::sync::CancellationToken;

use super::{M1100sSettings, board::Board, finish, join_watch::JoinWatch, listen, master_of, next_job, transmit};
use crate::{
    line::Line,
    m1100s::services::BoardServices,
    port::PortOpener,
    supervise::{LineDriver, supervise, while_serving},
};

/// How often the board's values and status are brought up to date for the front ends.
const REFRESH_INTERVAL: Duration = Duration::from_millis(500);
/// A module that has just started speaks first. One that was running already must be spoken to.
const FIRST_REQUEST_DELAY: Duration = Duration::from_secs(1);
/// A module that has been heard within this time is there, even if it misses our request.
const PRESENCE_TIMEOUT: Duration = Duration::from_secs(2);
/// A change that the module reports within this time of a write to it is due to that write.
const OWN_CHANGE_WINDOW: Duration = Duration::from_secs(15);
/// The least time between two resets of a module that asks for another board's address.
const READDRESS_INTERVAL: Duration = Duration::from_secs(60);
const NO_ANSWER_MESSAGE: &str =
    "the module does not answer (check its 3.3 V supply, that TXD and RXD are crossed, and RTS)";

/// The link of an `m1100s` channel.
pub struct M1100s {
    name: Arc<str>,
    settings: M1100sSettings,
    services: BoardServices,
    pub(super) port: Box<dyn PortOpener>,
}

impl M1100s {
    /// The link of the channel with this name, which mirrors instruments of this gateway.
    pub fn new(name: &str, settings: M1100sSettings, services: BoardServices) -> Self {
        Self { name: name.into(), port: Box::new(settings.port.clone()), settings, services }
    }
}

#[async_trait]
impl Link for M1100s {
    fn settings(&self) -> ChannelSettings {
        let port = self.settings.port.to_string();
        ChannelSettings {
            name: self.name.clone(),
            kind: "m1100s",
            port,
            probing: None,
            scan_interval: REFRESH_INTERVAL,
        }
    }

    async fn run(self: Box<Self>, engine: &mut Engine, stop: CancellationToken) {
        let mut board = loop {
            match while_serving(engine, &stop, Board::load(&self.name, &self.settings, &self.services)).await {
                Some(Ok(board)) => break board,
                Some(Err(error)) => engine.link_down(&format!("the board's settings cannot be read: {error}"), now()),
                None => return,
            }
            while_serving(engine, &stop, tokio::time::sleep(PRESENCE_TIMEOUT)).await;
        };
        supervise(&*self.port, self.settings.line(), &mut board, engine, &stop).await;
        board.close().await;
    }
}

/// The request that has been sent to the module and awaits its reply.
enum PendingRequest {
    Status(Indication),
    Internal(Request),
    Client(Job),
}

/// The state of the link from opening the port until it fails or the channel stops.
struct Session<'a> {
    board: &'a mut Board,
    engine: &'a mut Engine,
    uart: Uart,
    up: bool,
    last_received_at: Option<Instant>,
    /// The earliest time to send a request to a module that has not been heard yet.
    first_request_at: Instant,
    in_flight: Option<PendingRequest>,
    /// A client's command that waits for the request gap.
    waiting_job: Option<Job>,
    /// The gateway's own requests that configure or reset the module.
    setup_requests: VecDeque<Request>,
    /// The gateway's own reads, which are sent when nothing else waits.
    read_requests: VecDeque<Request>,
    signal_read_at: Instant,
    refresh_at: Instant,
    last_write_at: Option<Instant>,
    readdressed_at: Option<Instant>,
    join_watch: JoinWatch,
    wireless: Wireless,
}

/// A command that was still waiting has certainly not reached the module.
impl Drop for Session<'_> {
    fn drop(&mut self) {
        self.give_up_waiting_job("the channel has stopped");
    }
}

#[async_trait]
impl LineDriver for Board {
    async fn drive(&mut self, line: &mut Line, engine: &mut Engine, stop: &CancellationToken) -> io::Result<()> {
        let mut session = Session::new(self, engine, now());
        while session.in_flight.is_some() || !stop.is_cancelled() {
            let at = now();
            let wake = match session.uart.poll(at) {
                UartAction::Transmit(bytes) => {
                    transmit(line, &mut session.uart, &bytes).await?;
                    continue;
                }
                UartAction::Request(frame) => {
                    session.answer(&frame, at);
                    continue;
                }
                UartAction::Damaged(damaged) => {
                    session.engine.count_damage();
                    if let Some(damaged) = damaged.filter(|damaged| session.board.is_addressed(&damaged.frame)) {
                        session.uart.answer(&damaged.frame, Reply::error(damaged.error), at);
                    }
                    continue;
                }
                UartAction::Done(outcome) => {
                    session.on_outcome(outcome, at);
                    continue;
                }
                UartAction::Wait(until) => {
                    session.run_local_jobs(at);
                    Some(until)
                }
                UartAction::Turn => {
                    session.run_local_jobs(at);
                    if session.uart.defers(line.carrier_detected(), at) || session.send_next(at) {
                        continue;
                    }
                    None
                }
            };
            listen(line, &mut session.uart, wake, session.engine.poll_inbox()).await?;
        }
        Ok(())
    }
}

/// The board's replies to commands 1, 8, 14, 15 and 50 follow the instruments whose values it carries.
const MIRRORED_READS: [u16; 5] = [1, 8, 14, 15, 50];

impl<'a> Session<'a> {
    fn new(board: &'a mut Board, engine: &'a mut Engine, now: Instant) -> Self {
        let known = engine.device(board.address()).and_then(|device| device.wireless.as_ref());
        let absences = known.map_or(0, |wireless| wireless.absences);
        let sources = board.settings.board.variables.iter().map(|source| source.device.clone()).collect();
        let mut session = Self {
            uart: Uart::new(MasterRole::Secondary, board.settings.timing(), now),
            board,
            engine,
            up: false,
            last_received_at: None,
            first_request_at: now + FIRST_REQUEST_DELAY,
            in_flight: None,
            waiting_job: None,
            setup_requests: VecDeque::new(),
            read_requests: VecDeque::new(),
            signal_read_at: now,
            refresh_at: now,
            last_write_at: None,
            readdressed_at: None,
            join_watch: JoinWatch::default(),
            wireless: Wireless { absences, sources, ..Wireless::default() },
        };
        session.reset_module_state(now);
        session
    }

    /// Forgets the module's state and queues the requests that set it up, as is needed after either side restarts.
    fn reset_module_state(&mut self, now: Instant) {
        let settings = &self.board.settings;
        let protection = WriteModuleProtection::request(&Protection { write_protect: settings.write_protect.into() });
        self.setup_requests = [protection, WritePowerSettings::request(&settings.power.fields())].into();
        self.read_requests =
            [ReadNetworkTag::NUMBER, ReadJoinStatus::NUMBER, ReadModuleProtection::NUMBER].map(Request::bare).into();
        self.signal_read_at = now;
        self.board.status.other_half_restarted();
        self.update_wireless(|wireless| {
            wireless.join_state = None;
            wireless.signal_dbm = None;
            wireless.network_tag = None;
        });
    }

    fn give_up_waiting_job(&mut self, reason: &str) {
        if let Some(job) = self.waiting_job.take() {
            self.engine.give_up(job, reason, false);
        }
    }

    /// Passes on what has come to be wrong with the joining or with the sources, or has ceased to be.
    fn report_problems(&mut self, now: Instant) {
        let wireless = Wireless {
            join_problem: self.join_watch.problem(self.board.settings.join_timeout, now),
            join_disabled: self.join_watch.disabled,
            source_faults: self.board.source_faults(now),
            ..self.wireless.clone()
        };
        if wireless != self.wireless {
            self.update_wireless(|old| *old = wireless);
        }
    }

    /// A module learns the board's address only when it starts, so one that uses another address is reset.
    fn on_unanswered_request(&mut self, frame: &Frame, now: Instant) {
        let Address::Long(address) = frame.address else { return };
        let is_foreign = address != self.board.address() && address != UniqueAddress::BROADCAST;
        if is_foreign && self.readdressed_at.is_none_or(|at| now >= at + READDRESS_INTERVAL) {
            self.readdressed_at = Some(now);
            self.setup_requests.push_front(ResetDevice::request(&()));
            let message = format!("it asks for the board at {address}, and is reset to learn the present address");
            self.engine.report("the module", &message);
        }
    }

    fn update_wireless(&mut self, change: impl FnOnce(&mut Wireless)) {
        change(&mut self.wireless);
        self.engine.set_wireless(self.board.address(), self.wireless.clone());
    }

    fn on_module_heard(&mut self, now: Instant) {
        self.last_received_at = Some(now);
        if !self.up {
            self.up = true;
            self.engine.link_up(now);
            self.board.refresh();
            let identity = self.board.execute(Origin::Gateway, None, &ReadIdentity::request(&()), now);
            self.engine.announce(&identity, None, now);
            self.engine.set_mirrored_reads(self.board.address(), &MIRRORED_READS);
            self.engine.expect_change(self.board.address());
            self.update_wireless(|_| {});
        }
    }

    fn answer(&mut self, frame: &Frame, now: Instant) {
        let Some((request, reply)) = self.board.answer_radio(frame, now) else {
            return self.on_unanswered_request(frame, now);
        };
        self.uart.set_preambles(self.board.preambles());
        self.uart.answer(frame, reply.clone(), now);
        match request.command() {
            ReadIdentity::NUMBER if frame.address != self.board.address().into() => {
                self.wireless.absences += 1;
                self.reset_module_state(now);
            }
            JoinStateChanged::NUMBER => self.apply_reply(&request, &reply, now),
            ModuleStatusChanged::NUMBER
                if self.last_write_at.is_some_and(|last_write_at| now < last_write_at + OWN_CHANGE_WINDOW) =>
            {
                self.engine.expect_change(self.board.address());
            }
            // The network manager may have given it another network tag.
            ModuleStatusChanged::NUMBER => self.queue_read(ReadNetworkTag::NUMBER),
            _ => {}
        }
        self.on_module_heard(now);
    }

    fn queue_read(&mut self, command: u16) {
        if !self.read_requests.contains(&Request::bare(command)) {
            self.read_requests.push_back(Request::bare(command));
        }
    }

    /// Refreshes the board's values and runs the jobs that need no request to the module.
    fn run_local_jobs(&mut self, now: Instant) {
        if now >= self.refresh_at {
            self.refresh_at = now + REFRESH_INTERVAL;
            self.board.refresh();
            self.report_problems(now);
            // The engine does not scan an instrument while a command for it is out, which here can be for seconds.
            if self.waiting_job.is_some() || matches!(self.in_flight, Some(PendingRequest::Client(_))) {
                let values = self.board.dynamic_variables();
                self.engine.on_foreign_frame(
                    &Frame::burst(MasterRole::Primary, self.board.address(), ReadVariablesWithStatus::NUMBER, &values),
                    now,
                );
            }
        }
        loop {
            if self.board.take_change() {
                self.engine.expect_change(self.board.address());
            }
            if self.board.take_reset() {
                self.setup_requests.push_back(ResetDevice::request(&()));
            }
            if !self.up {
                return;
            }
            let Some(job) = next_job(self.engine, now) else { return };
            // A board that is remembered from before its identity was changed is no longer there.
            if job.address != self.board.address().into() {
                finish(self.engine, job, Outcome::Silence, now);
            } else if route(job.request.command()) == Route::Module {
                self.waiting_job = Some(job);
            } else {
                // The engine must learn of a change in the sources before it sees one in a reply.
                self.board.refresh();
                if self.board.take_change() {
                    self.engine.expect_change(self.board.address());
                }
                let reply = self.board.execute(master_of(&job), job.caller.as_ref(), &job.request, now);
                self.engine.finish(job, Outcome::Reply(reply), now);
            }
        }
    }

    /// Sends the next request, if there is one, and returns whether there was. Status changes go first and reads last.
    fn send_next(&mut self, now: Instant) -> bool {
        if !self.up && now < self.first_request_at {
            return false;
        }
        let Some(in_flight) = self.next_request(now) else { return false };
        let request = match &in_flight {
            PendingRequest::Status(indication) => BoardStatusChanged::request(indication),
            PendingRequest::Internal(request) | PendingRequest::Client(Job { request, .. }) => request.clone(),
        };
        if request.command() == ForceJoin::NUMBER {
            self.join_watch.on_join_command(now);
        }
        let sent = self.uart.send(UniqueAddress::BROADCAST.into(), &request, now).is_ok();
        self.in_flight = if sent { Some(in_flight) } else { None };
        true
    }

    fn next_request(&mut self, now: Instant) -> Option<PendingRequest> {
        if let Some(indication) = self.board.status.indication() {
            return Some(PendingRequest::Status(indication));
        }
        if let Some(request) = self.setup_requests.pop_front() {
            return Some(PendingRequest::Internal(request));
        }
        if let Some(job) = self.waiting_job.take() {
            return Some(PendingRequest::Client(job));
        }
        if let Some(request) = self.read_requests.pop_front() {
            return Some(PendingRequest::Internal(request));
        }
        if now < self.signal_read_at {
            return None;
        }
        self.signal_read_at = now + self.board.settings.signal_interval;
        Some(PendingRequest::Internal(ReadModuleDiagnostics::request(&DiagnosticId { id: SignalLevel::ID })))
    }

    fn on_outcome(&mut self, outcome: Outcome, now: Instant) {
        let Some(in_flight) = self.in_flight.take() else { return };
        let Outcome::Reply(mut reply) = outcome else { return self.on_no_reply(in_flight, outcome, now) };
        self.on_module_heard(now);
        match in_flight {
            PendingRequest::Status(_) => {
                if let Some(indication) = BoardStatusChanged::reply(&reply) {
                    self.board.apply_module_status(indication);
                }
            }
            PendingRequest::Internal(request) => self.apply_reply(&request, &reply, now),
            PendingRequest::Client(job) => {
                self.apply_reply(&job.request, &reply, now);
                if effect(&job.request) != Effect::Read {
                    self.last_write_at = Some(now);
                }
                reply.status = self.board.status.report(&master_of(&job));
                self.engine.finish(job, Outcome::Reply(reply), now);
            }
        }
    }

    fn on_no_reply(&mut self, in_flight: PendingRequest, outcome: Outcome, now: Instant) {
        let absent = self.last_received_at.is_none_or(|last_received_at| now >= last_received_at + PRESENCE_TIMEOUT);
        match in_flight {
            PendingRequest::Status(indication) if absent => self.board.status.undelivered(indication),
            // The manual allows a trigger to get lost. A module that talks but ignores 64520 must not block the rest.
            PendingRequest::Status(_) | PendingRequest::Internal(_) => {
                self.signal_read_at = self.signal_read_at.min(now + PRESENCE_TIMEOUT)
            }
            PendingRequest::Client(job) => finish(self.engine, job, outcome, now),
        }
        if absent {
            self.up = false;
            self.first_request_at = now + FIRST_REQUEST_DELAY;
            self.give_up_waiting_job(NO_ANSWER_MESSAGE);
            self.engine.link_down(NO_ANSWER_MESSAGE, now);
            self.reset_module_state(now);
        }
    }

    /// Updates the wireless status from a reply, and reports settings that the module did not accept.
    fn apply_reply(&mut self, request: &Request, reply: &Reply, now: Instant) {
        match request.command() {
            JoinStateChanged::NUMBER | ReadJoinStatus::NUMBER => {
                let Some(JoinStateOnly { join_state }) = JoinStateChanged::reply(reply) else { return };
                if self.wireless.join_state != Some(join_state.name()) {
                    self.signal_read_at = now;
                    self.join_watch.on_state(join_state, now);
                    self.wireless.absences += u32::from(join_state != JoinState::OPERATIONAL);
                    let problem = self.join_watch.problem(self.board.settings.join_timeout, now);
                    self.update_wireless(|wireless| {
                        wireless.join_state = Some(join_state.name());
                        wireless.join_problem = problem;
                    });
                }
            }
            ForceJoin::NUMBER if reply.code.succeeded() => {
                if let Some(mode) = u8::decode(request.data()) {
                    self.join_watch.on_join_mode(mode, now);
                }
            }
            ReadNetworkTag::NUMBER | WriteNetworkTag::NUMBER => {
                let Some(NetworkTag { network_tag }) = ReadNetworkTag::reply(reply) else { return };
                self.update_wireless(|wireless| wireless.network_tag = network_tag.text());
            }
            ReadModuleDiagnostics::NUMBER => {
                // No radio receives at 0 dBm or more, so that means that it hears nobody.
                let level =
                    ReadModuleDiagnostics::reply(reply).map(|level| level.signal_dbm).filter(|level| *level < 0);
                self.update_wireless(|wireless| wireless.signal_dbm = level);
            }
            ReadModuleProtection::NUMBER => {
                let protected = ReadModuleProtection::reply(reply).map(|state| state.write_protect == 1);
                if protected.is_some_and(|protected| protected != self.board.settings.write_protect) {
                    self.engine.report("the module", "its write protection is not as the configuration says");
                }
            }
            command if route(command) == Route::Restricted && reply.code != ResponseCode::SUCCESS => {
                self.engine
                    .report("the module", &format!("it answered command {command} with response code {}", reply.code));
            }
            _ => {}
        }
    }
}
