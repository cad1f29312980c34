//! Kind `modem`: a wired loop behind a HART modem.

mod diagnosis;
mod recorder;
mod stopwatch;

use std::{
    io,
    sync::Arc,
    time::{Duration, Instant},
};

use async_trait::async_trait;
use hartgate_core::{
    bounds::millis,
    channel::{ChannelSettings, Probing},
    clock::now,
    engine::{Engine, Job, Link},
    line_fault::LineFault,
};
use hartgate_proto::{
    PollAddresses,
    master::{self, Action, Master, RoleChoice},
};
use serde::{Deserialize, Serialize};
use tokio::{io::DuplexStream, sync::mpsc::UnboundedSender, time::sleep_until};
use tokio_util::sync::CancellationToken;

use self::{diagnosis::Diagnosis, stopwatch::Stopwatch};
pub use self::{
    recorder::{RecordOptions, Recorded},
    stopwatch::{ReplyTiming, TimedRequest},
};
use crate::{
    line::Line,
    port::{Baud, Endpoint, InMemoryPort, LineSettings, Parity, PortOpener, Rts},
    supervise::{LineDriver, supervise},
};

/// The engine's tick wakes the link every 250 ms, so a wait of this length means that the link did not run.
const MIN_STALL: Duration = Duration::from_millis(400);
/// Longer than a master may take to use its turn at 1200 bit/s.
const STALL_HOLD_OFF: Duration = Duration::from_millis(40);

/// The keys of a `modem` channel.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ModemSettings {
    /// The modem's port.
    pub port: Endpoint,
    /// Whether to act as the primary or the secondary master.
    #[serde(default)]
    pub master: RoleChoice,
    /// Where to look for instruments.
    #[serde(default = "defaults::poll_addresses")]
    pub poll_addresses: PollAddresses,
    /// The line's speed.
    #[serde(default = "defaults::baud")]
    pub baud: Baud,
    /// How the RTS line is driven.
    #[serde(default)]
    pub rts: Rts,
    /// From raising RTS to the first bit.
    #[serde(
        default = "defaults::rts_lead",
        serialize_with = "humantime_serde::serialize",
        deserialize_with = "millis::<_, 0, 100>"
    )]
    pub rts_lead: Duration,
    /// From the last bit to lowering RTS.
    #[serde(
        default = "defaults::rts_tail",
        serialize_with = "humantime_serde::serialize",
        deserialize_with = "millis::<_, 0, 100>"
    )]
    pub rts_tail: Duration,
    /// The longest that the adapter or the network holds characters back.
    #[serde(
        default = "defaults::frame_gap",
        serialize_with = "humantime_serde::serialize",
        deserialize_with = "millis::<_, 0, 2000>"
    )]
    pub frame_gap: Duration,
}

mod defaults {
    use super::*;

    pub(super) fn poll_addresses() -> PollAddresses {
        PollAddresses::ALL
    }

    pub(super) fn baud() -> Baud {
        Baud(1200)
    }

    pub(super) fn rts_lead() -> Duration {
        Duration::from_millis(5)
    }

    pub(super) fn rts_tail() -> Duration {
        Duration::from_millis(3)
    }

    pub(super) fn frame_gap() -> Duration {
        Duration::from_millis(100)
    }
}

impl ModemSettings {
    /// The default settings for a modem on this port.
    pub fn new(port: Endpoint) -> Self {
        Self {
            port,
            master: RoleChoice::default(),
            poll_addresses: defaults::poll_addresses(),
            baud: defaults::baud(),
            rts: Rts::default(),
            rts_lead: defaults::rts_lead(),
            rts_tail: defaults::rts_tail(),
            frame_gap: defaults::frame_gap(),
        }
    }
}

/// The link of a `modem` channel.
pub struct Modem {
    name: Arc<str>,
    settings: ModemSettings,
    pub(crate) port: Box<dyn PortOpener>,
    eager: bool,
    timings: Option<UnboundedSender<TimedRequest>>,
}

impl Modem {
    /// The link of the channel with this name.
    pub fn new(name: &str, settings: ModemSettings) -> Self {
        Self { name: name.into(), port: Box::new(settings.port.clone()), settings, eager: false, timings: None }
    }

    /// The same link on a stream in place of its port, for a simulation on a virtual clock. The stream marks parity
    /// errors as a terminal driver does: `FF 00` comes before such a character, and a true `FF` is doubled.
    pub fn over(self, stream: DuplexStream) -> Self {
        Self { port: Box::new(InMemoryPort::marked(stream)), ..self }
    }

    /// Lets the first search use the loop's full capacity, for a user who is waiting for the list of instruments.
    pub fn eager(self) -> Self {
        Self { eager: true, ..self }
    }

    /// Reports every request with its outcome and timing, for a check of the loop.
    pub fn timed(self, timings: UnboundedSender<TimedRequest>) -> Self {
        Self { timings: Some(timings), ..self }
    }

    /// Sends every known read to each instrument on the loop, in place of running as a channel. It never writes.
    pub async fn record(self, options: RecordOptions, progress: impl FnMut(&str)) -> Result<Recorded, String> {
        let poll_addresses = self.settings.poll_addresses;
        recorder::record(&*self.port, self.line(), self.master(), poll_addresses, options, progress).await
    }

    fn line(&self) -> LineSettings {
        let ModemSettings { baud, rts, rts_lead: lead, rts_tail: tail, .. } = self.settings;
        LineSettings { baud, parity: Parity::Odd, rts, lead, tail }
    }

    fn master(&self) -> master::Settings {
        let ModemSettings { master: seat, baud, frame_gap, .. } = self.settings;
        master::Settings { baud: baud.0, seat, frame_gap }
    }
}

#[async_trait]
impl Link for Modem {
    fn settings(&self) -> ChannelSettings {
        ChannelSettings {
            name: self.name.clone(),
            kind: "modem",
            port: self.settings.port.to_string(),
            probing: Some(Probing { addresses: self.settings.poll_addresses, eager: self.eager }),
            scan_interval: Duration::ZERO,
        }
    }

    async fn run(self: Box<Self>, engine: &mut Engine, stop: CancellationToken) {
        let mut master = Master::new(self.master(), now());
        if engine.was_losing_turns() {
            master.begin_trial();
        }
        let mut driver = LoopDriver {
            master,
            is_raw_tcp: matches!(self.settings.port, Endpoint::Tcp(_)),
            baud: self.settings.baud,
            timings: self.timings.clone(),
        };
        supervise(&*self.port, self.line(), &mut driver, engine, &stop).await;
    }
}

/// What outlives one opening of the port.
struct LoopDriver {
    master: Master,
    is_raw_tcp: bool,
    baud: Baud,
    timings: Option<UnboundedSender<TimedRequest>>,
}

#[async_trait]
impl LineDriver for LoopDriver {
    async fn drive(&mut self, line: &mut Line, engine: &mut Engine, stop: &CancellationToken) -> io::Result<()> {
        engine.set_line_fault(self.master.is_losing_turns().then_some(LineFault::LostTurns));
        engine.link_up(now());
        let mut diagnosis = Diagnosis::new(self.is_raw_tcp, now());
        let master = &mut self.master;
        master.rejoin(now());
        let mut in_flight = None::<Job>;
        let mut stopwatch = None::<Stopwatch>;
        let mut received = Vec::new();
        let mut resume_at = now();
        // A request in flight is completed even after `stop`, so that a write's outcome is known.
        while in_flight.is_some() || !stop.is_cancelled() {
            let at = now();
            let action = if engine.has_release() { master.poll_urgent(at) } else { master.poll(at) };
            let wake = match action {
                Action::Wait(until) => Some(until),
                Action::Turn if at < resume_at => Some(resume_at),
                Action::Turn => match next_job(master, engine, at) {
                    Some(job) => {
                        let bytes = master.send(job.address, &job.request, job.preambles, at);
                        in_flight = Some(job);
                        diagnosis.on_send(&bytes, at);
                        let first_bit = line.send(&bytes).await?;
                        master.delayed(first_bit - at);
                        if self.timings.is_some() {
                            stopwatch = Some(Stopwatch::start(self.baud.0, &bytes, first_bit));
                        }
                        continue;
                    }
                    None => None,
                },
                Action::Done(outcome) => {
                    diagnosis.on_outcome(&outcome);
                    if let Some(job) = in_flight.take() {
                        if let (Some(timings), Some(Stopwatch { timing, .. })) = (&self.timings, stopwatch.take()) {
                            let request = job.request.clone();
                            timings
                                .send(TimedRequest { address: job.address, request, outcome: outcome.clone(), timing })
                                .ok();
                        }
                        engine.finish(job, outcome, at);
                    }
                    continue;
                }
                Action::Heard(frame) => {
                    engine.on_foreign_frame(&frame, at);
                    continue;
                }
                Action::Damaged => {
                    engine.count_damage();
                    continue;
                }
            };
            engine.set_masters(master.loop_masters(at));
            engine.set_line_fault(match diagnosis.fault(at) {
                Some(LineFault::Telnet) => Some(LineFault::Telnet),
                _ if master.is_losing_turns() => Some(LineFault::LostTurns),
                fault => fault,
            });
            tokio::select! {
                // What has arrived counts before any timer, or we might talk over it.
                biased;
                read = line.receive(&mut received) => {
                    read?;
                    diagnosis.on_receive(&received, now());
                    if let Some(stopwatch) = &mut stopwatch {
                        stopwatch.on_receive(&received, now());
                    }
                    master.receive(received.drain(..), now());
                }
                () = sleep_until(wake.unwrap_or(at).into()), if wake.is_some() => {}
                () = engine.poll_inbox() => {}
            }
            // After a stall, a frame that seems to have just ended may be older, and its turn long gone.
            if now() > at + MIN_STALL {
                resume_at = now() + STALL_HOLD_OFF;
            }
        }
        Ok(())
    }
}

fn next_job(master: &Master, engine: &mut Engine, now: Instant) -> Option<Job> {
    if master.only_listens(now) { engine.next_release(now) } else { engine.next(now) }
}

#[cfg(test)]
mod tests;
