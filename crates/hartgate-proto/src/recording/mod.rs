//! What the instruments of a loop replied to each read, kept so that a simulator can play them.

mod blanking;
mod file;

use std::time::Duration;

pub use self::{
    blanking::reply_may_hold_secret,
    file::{MAX_FILE_BYTES, RecordingError},
};
use crate::{PollAddress, Reply, Request, command::Identity};

/// The recording of one loop.
#[derive(Debug, Clone, PartialEq)]
pub struct Recording {
    /// The program that made it, with its version.
    pub recorded_by: String,
    /// When it was made, in RFC 3339.
    pub time: String,
    /// The loop's bit rate.
    pub baud: u32,
    /// Whether the modem heard its own requests.
    pub echo: bool,
    /// The instruments, in order of poll address.
    pub instruments: Vec<RecordedInstrument>,
}

/// One instrument of a recording.
#[derive(Debug, Clone, PartialEq)]
pub struct RecordedInstrument {
    /// Where it was found.
    pub poll_address: PollAddress,
    /// Its reply to command 0.
    pub identity: Identity,
    /// The preambles before its replies.
    pub preambles: u8,
    /// The command and the content of one of its burst messages, if it was in burst mode.
    pub burst: Option<(u16, Reply)>,
    /// Each request with its reply, in the order of sending.
    pub exchanges: Vec<Exchange>,
}

/// One request, and what came of it.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Exchange {
    /// The request, which is a read.
    pub request: Request,
    /// The final reply, or `None` if no try got a readable one.
    pub reply: Option<Reply>,
    /// The time from the request's end to the reply's start.
    pub delay: Duration,
    /// The tries that got no readable reply, or one that reports a communication error.
    pub lost: u8,
    /// Some of its data was replaced with zeros.
    pub blanked: bool,
}

impl RecordedInstrument {
    /// The exchange with exactly this request.
    pub fn exchange(&self, request: &Request) -> Option<&Exchange> {
        self.exchanges.iter().find(|exchange| exchange.request == *request)
    }

    /// The exchanges of one command.
    pub fn exchanges_of(&self, command: u16) -> impl Iterator<Item = &Exchange> {
        self.exchanges.iter().filter(move |exchange| exchange.request.command() == command)
    }

    /// The reply to a command without data.
    pub fn reply_to(&self, command: u16) -> Option<&Reply> {
        self.exchange(&Request::bare(command))?.reply.as_ref()
    }
}

#[cfg(test)]
mod tests;
