//! Measures when the characters of a reply arrive.

use std::time::{Duration, Instant};

use hartgate_proto::{Address, Character, Deframer, FrameKind, Request, character_time, master::Outcome};

/// More characters than an echo and a reply have.
const MAX_CHARACTERS: usize = 1024;
const PREAMBLE: u8 = 0xFF;

/// How a reply arrived at the gateway, after the modem, the adapter and any network.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct ReplyTiming {
    /// The time from the request's end to the reply's start.
    pub delay: Duration,
    /// The longest time between two of its characters.
    pub longest_gap: Duration,
    /// The preambles that arrived before it.
    pub preambles: u8,
    /// Whether the request was heard back.
    pub echo: bool,
}

/// One request on the wire, and how it ended.
#[derive(Debug, Clone)]
pub struct TimedRequest {
    /// Whom it was for.
    pub address: Address,
    /// The command and its data.
    pub request: Request,
    /// The reply, or the way in which there was none.
    pub outcome: Outcome,
    /// The reply's timing, which means nothing if there was none.
    pub timing: ReplyTiming,
}

/// Follows one request.
pub(super) struct Stopwatch {
    character: Duration,
    sent: Vec<u8>,
    request_end: Instant,
    deframer: Deframer,
    /// The characters since the last whole frame.
    heard: Vec<(Instant, u8)>,
    pub(super) timing: ReplyTiming,
}

impl Stopwatch {
    pub(super) fn start(baud: u32, sent: &[u8], first_bit: Instant) -> Self {
        let character = character_time(baud);
        Self {
            character,
            sent: sent.to_vec(),
            request_end: first_bit + character * sent.len() as u32,
            deframer: Deframer::default(),
            heard: Vec::new(),
            timing: ReplyTiming::default(),
        }
    }

    pub(super) fn on_receive(&mut self, characters: &[Character], now: Instant) {
        for character in characters {
            if self.heard.len() == MAX_CHARACTERS {
                self.heard.clear();
            }
            self.heard.push((now, character.byte));
            let Some(Ok(frame)) = self.deframer.push(*character) else { continue };
            let bytes = frame.encode(0);
            match frame.kind {
                FrameKind::Request => self.timing.echo |= self.sent.ends_with(&bytes),
                FrameKind::Reply => self.measure(bytes.len()),
                FrameKind::Burst => {}
            }
            self.heard.clear();
        }
    }

    /// Measures the frame of this length that has just ended.
    fn measure(&mut self, length: usize) {
        let delimiter = self.heard.len().saturating_sub(length);
        let preambles = self.heard[..delimiter].iter().rev().take_while(|(_, byte)| *byte == PREAMBLE).count();
        let reply = &self.heard[delimiter - preambles..];
        // A character arrives when it has ended.
        self.timing.delay = reply[0].0.saturating_duration_since(self.request_end + self.character);
        self.timing.longest_gap = reply.windows(2).map(|pair| pair[1].0 - pair[0].0).max().unwrap_or_default();
        self.timing.preambles = preambles.try_into().unwrap_or(u8::MAX);
    }
}
