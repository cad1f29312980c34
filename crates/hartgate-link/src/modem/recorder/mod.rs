//! Records what the instruments of a loop reply to every known read.

mod plan;
mod reader;

use std::time::Duration;

use hartgate_core::clock::{format_time, now};
use hartgate_proto::{
    Address, MAX_PREAMBLES, PollAddress, PollAddresses, Request, ResponseCode,
    command::{Command, Identity, ReadIdentity},
    master::{self, Master, Outcome},
    recording::{Exchange, RecordedInstrument, Recording},
};

use self::reader::Reader;
use crate::{
    line::Line,
    port::{LineSettings, PortOpener},
};

/// Tries of one request that get no readable reply, before it is recorded as unanswered.
const MAX_LOST_TRIES: u8 = 3;
/// An empty poll address is asked once. This many tries are for one at which something answers unreadably.
const MAX_PROBES: u8 = 4;
/// Unanswered requests after which a command that was never answered is given up.
const MAX_UNANSWERED_REQUESTS: usize = 2;
/// How long an instrument may be busy with one request, and how often it is asked meanwhile.
const BUSY_TIMEOUT: Duration = Duration::from_secs(5);
const BUSY_POLL_INTERVAL: Duration = Duration::from_millis(250);
const DEFAULT_PREAMBLES: u8 = 5;

/// What goes into a recording.
#[derive(Debug, Clone, Copy, Default)]
pub struct RecordOptions {
    /// Also send the standard reads that are known only by name.
    pub all_reads: bool,
    /// Leave out tags, messages and other names.
    pub blank_names: bool,
}

/// A recording, and what is missing from it.
#[derive(Debug)]
pub struct Recorded {
    /// The instruments that were read to the end. There may be none.
    pub recording: Recording,
    /// Why others are not in it.
    pub failures: Vec<String>,
}

struct Recorder<P> {
    reader: Reader,
    options: RecordOptions,
    progress: P,
    recorded: Recorded,
    /// The preambles before the last reply.
    preambles: u8,
}

pub(super) async fn record(
    port: &dyn PortOpener,
    line: LineSettings,
    master: master::Settings,
    poll_addresses: PollAddresses,
    options: RecordOptions,
    progress: impl FnMut(&str),
) -> Result<Recorded, String> {
    let line = Line::new(port.open(line).await?, line);
    let recording = Recording {
        recorded_by: concat!("hartgate ", env!("CARGO_PKG_VERSION")).into(),
        time: format_time(chrono::Utc::now()),
        baud: master.baud,
        echo: false,
        instruments: Vec::new(),
    };
    let mut recorder = Recorder {
        reader: Reader::new(line, Master::new(master, now()), master.baud),
        options,
        progress,
        recorded: Recorded { recording, failures: Vec::new() },
        preambles: DEFAULT_PREAMBLES,
    };
    for poll_address in poll_addresses.iter() {
        if let Err(cause) = recorder.visit(poll_address).await {
            recorder.recorded.failures.push(cause);
            break;
        }
    }
    Ok(recorder.recorded)
}

impl<P: FnMut(&str)> Recorder<P> {
    /// Records the instrument at a poll address, if there is one. An error means that the loop cannot be used.
    async fn visit(&mut self, poll_address: PollAddress) -> Result<(), String> {
        let found = self.recorded.recording.instruments.len();
        (self.progress)(&format!("trying poll address {poll_address}; {found} recorded"));
        let Some(identity) = self.probe(poll_address).await? else { return Ok(()) };
        let Some(mut instrument) = self.read_all(poll_address, identity).await? else {
            self.recorded.failures.push(format!("the instrument at poll address {poll_address} stopped answering"));
            return Ok(());
        };
        instrument.blank_secrets();
        if self.options.blank_names {
            instrument.blank_names();
        }
        self.recorded.recording.instruments.push(instrument);
        Ok(())
    }

    async fn probe(&mut self, poll_address: PollAddress) -> Result<Option<Identity>, String> {
        let request = Request::bare(ReadIdentity::NUMBER);
        for probe in 0..MAX_PROBES {
            match self.reader.read(poll_address.into(), &request, MAX_PREAMBLES).await?.0 {
                // Most instruments are at address 0, so one lost frame must not hide them.
                Outcome::Silence if poll_address == PollAddress::ZERO && probe == 0 => {}
                Outcome::Silence => return Ok(None),
                Outcome::Garbled => {}
                Outcome::Reply(reply) => match ReadIdentity::reply(&reply) {
                    Some(identity) => return Ok(Some(identity)),
                    None => self.reader.pause(BUSY_POLL_INTERVAL).await?,
                },
            }
        }
        self.recorded.failures.push(format!(
            "poll address {poll_address} gives no usable reply (`hartgate scan --check` looks for the cause)"
        ));
        Ok(None)
    }

    /// `None` if the instrument stopped answering, since its silence would pass for a habit.
    async fn read_all(
        &mut self,
        poll_address: PollAddress,
        identity: Identity,
    ) -> Result<Option<RecordedInstrument>, String> {
        let mut instrument = RecordedInstrument {
            poll_address,
            identity,
            preambles: DEFAULT_PREAMBLES,
            burst: None,
            exchanges: Vec::new(),
        };
        self.reader.bursts.clear();
        let commands = plan::commands(self.options.all_reads);
        for (done, command) in commands.iter().copied().enumerate() {
            (self.progress)(&format!("poll address {poll_address}: command {command}, {done} of {}", commands.len()));
            for request in plan::requests(command, &instrument) {
                if instrument.exchange(&request).is_some() || is_given_up(&instrument, command) {
                    continue;
                }
                let exchange = self.exchange(&instrument.identity, request).await?;
                // The check also keeps a late reply from passing for the reply to the command's next request.
                if exchange.lost > 0 && !self.is_answering(&instrument.identity).await? {
                    return Ok(None);
                }
                instrument.exchanges.push(exchange);
            }
        }
        let Some(identity) = instrument.reply_to(ReadIdentity::NUMBER).and_then(ReadIdentity::reply) else {
            return Ok(None);
        };
        instrument.burst = self.reader.bursts.remove(&identity.address().into());
        instrument.identity = identity;
        instrument.preambles = self.preambles;
        Ok(Some(instrument))
    }

    async fn is_answering(&mut self, identity: &Identity) -> Result<bool, String> {
        Ok(self.exchange(identity, Request::bare(ReadIdentity::NUMBER)).await?.reply.is_some())
    }

    /// Repeats a request until it has a final reply, or has been lost too often.
    async fn exchange(&mut self, identity: &Identity, request: Request) -> Result<Exchange, String> {
        let address = Address::from(identity.address());
        let busy_deadline = now() + BUSY_TIMEOUT;
        let mut exchange = Exchange { request, reply: None, delay: Duration::ZERO, lost: 0, blanked: false };
        while exchange.lost < MAX_LOST_TRIES {
            let (outcome, timing) = self.reader.read(address, &exchange.request, identity.preambles()).await?;
            let reply = match outcome {
                Outcome::Reply(reply) if !reply.code.is_communication_error() => reply,
                _ => {
                    exchange.lost += 1;
                    continue;
                }
            };
            if (reply.code.is_busy() || reply.code.is_delayed()) && now() < busy_deadline {
                self.reader.pause(BUSY_POLL_INTERVAL).await?;
                continue;
            }
            self.recorded.recording.echo |= timing.echo;
            self.preambles = timing.preambles;
            exchange.reply = Some(reply);
            exchange.delay = timing.delay;
            break;
        }
        Ok(exchange)
    }
}

/// Whether further requests of a command would only get the same answer.
fn is_given_up(instrument: &RecordedInstrument, command: u16) -> bool {
    let replies: Vec<_> = instrument.exchanges_of(command).map(|exchange| exchange.reply.as_ref()).collect();
    if replies.iter().all(Option::is_none) {
        return replies.len() >= MAX_UNANSWERED_REQUESTS;
    }
    replies.iter().flatten().all(|reply| reply.code == ResponseCode::NOT_IMPLEMENTED)
}
