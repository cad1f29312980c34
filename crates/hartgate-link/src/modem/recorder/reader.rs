//! Sends single reads on a loop, by the rules of the gateway's own master.

use std::{collections::HashMap, time::Duration};

use hartgate_core::clock::now;
use hartgate_proto::{
    Address, FrameKind, Reply, Request,
    command::{self, Effect},
    master::{Action, Master, Outcome},
};
use tokio::time::sleep_until;

use crate::{
    line::Line,
    modem::stopwatch::{ReplyTiming, Stopwatch},
};

const BUS_ACCESS_TIMEOUT: Duration = Duration::from_secs(15);
/// A wait that ends this much too late means that the program did not run.
const MIN_STALL: Duration = Duration::from_millis(150);
/// Longer than a master may take to use its turn at 1200 bit/s.
const STALL_HOLD_OFF: Duration = Duration::from_millis(40);

pub(super) struct Reader {
    line: Line,
    master: Master,
    baud: u32,
    /// The first burst message of each instrument, which is nearest in time to the replies with values.
    pub(super) bursts: HashMap<Address, (u16, Reply)>,
}

impl Reader {
    pub(super) fn new(line: Line, master: Master, baud: u32) -> Self {
        Self { line, master, baud, bursts: HashMap::new() }
    }

    /// Sends a request once. Every frame of a recording passes here, and only a read without a secret does.
    pub(super) async fn read(
        &mut self,
        address: Address,
        request: &Request,
        preambles: u8,
    ) -> Result<(Outcome, ReplyTiming), String> {
        if command::effect(request) != Effect::Read || command::is_secret(request) {
            return Err(format!("command {} is not a read, so it was not sent", request.command()));
        }
        let lost_port = |error| format!("lost the port: {error}");
        let deadline = now() + BUS_ACCESS_TIMEOUT;
        let mut stopwatch = None::<Stopwatch>;
        let mut received = Vec::new();
        let mut resume_at = now();
        loop {
            let at = now();
            if stopwatch.is_none() && at >= deadline {
                return Err(format!(
                    "the loop gave no turn for {} s (`hartgate scan --check` looks for the cause)",
                    BUS_ACCESS_TIMEOUT.as_secs()
                ));
            }
            let wake = match self.master.poll(at) {
                Action::Wait(until) if stopwatch.is_some() => until,
                Action::Wait(until) => until.min(deadline),
                Action::Turn if at < resume_at => resume_at,
                Action::Turn => {
                    let bytes = self.master.send(address, request, preambles, at);
                    let first_bit = self.line.send(&bytes).await.map_err(lost_port)?;
                    self.master.delayed(first_bit - at);
                    stopwatch = Some(Stopwatch::start(self.baud, &bytes, first_bit));
                    continue;
                }
                Action::Done(outcome) => {
                    return Ok((outcome, stopwatch.map(|stopwatch| stopwatch.timing).unwrap_or_default()));
                }
                Action::Heard(frame) => {
                    if let Some(reply) = frame.to_reply().filter(|_| frame.kind == FrameKind::Burst) {
                        self.bursts.entry(frame.address).or_insert((frame.command(), reply));
                    }
                    continue;
                }
                Action::Damaged => continue,
            };
            tokio::select! {
                // What has arrived counts before any timer, or we might talk over it.
                biased;
                read = self.line.receive(&mut received) => {
                    read.map_err(lost_port)?;
                    if let Some(stopwatch) = &mut stopwatch {
                        stopwatch.on_receive(&received, now());
                    }
                    self.master.receive(received.drain(..), now());
                }
                () = sleep_until(wake.into()) => {}
            }
            // After a stall, a frame that seems to have just ended may be older, and its turn long gone.
            if now() > wake + MIN_STALL {
                resume_at = now() + STALL_HOLD_OFF;
            }
        }
    }

    /// Lets time pass, and goes on listening.
    pub(super) async fn pause(&mut self, length: Duration) -> Result<(), String> {
        let end = now() + length;
        let mut received = Vec::new();
        while let Ok(read) = tokio::time::timeout_at(end.into(), self.line.receive(&mut received)).await {
            read.map_err(|error| format!("lost the port: {error}"))?;
            self.master.receive(received.drain(..), now());
        }
        Ok(())
    }
}
