//! A recording as a JSON file. It holds whole frames, so that their checksums show damage.

use std::{collections::HashSet, ops::Not, str::FromStr, time::Duration};

use serde::{Deserialize, Serialize};

use super::{Exchange, RecordedInstrument, Recording};
use crate::{
    Frame, FrameKind, MAX_PREAMBLES, MasterRole, PollAddress, Reply, UniqueAddress,
    command::{Command, ReadIdentity},
};

/// The largest file that is read as a recording.
pub const MAX_FILE_BYTES: usize = 32 << 20;
const FORMAT: &str = "hartgate recording";
const VERSION: u32 = 1;
const MAX_EXCHANGES: usize = 2048;
const MAX_DELAY_MS: u32 = 10_000;
const MIN_PREAMBLES: u8 = 2;
const BAUDS: std::ops::RangeInclusive<u32> = 300..=4_000_000;

/// Why a text is not a usable recording.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum RecordingError {
    /// It is some other kind of file.
    #[error("this is not a recording (make one with `hartgate record`)")]
    NotARecording,
    /// Its format is newer than this program.
    #[error("the recording has format version {0}, and this hartgate reads version {VERSION} (use a newer hartgate)")]
    Version(u32),
    /// It is a recording, but a part of it is missing or wrong.
    #[error("the recording is damaged: {0} (copy the file again, or record the loop again)")]
    Damaged(String),
}

#[derive(Deserialize)]
struct Header {
    format: String,
    version: u32,
}

#[derive(Deserialize)]
struct StoredLoop {
    recorded_by: String,
    time: String,
    baud: u32,
    echo: bool,
    instruments: Vec<StoredInstrument>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct StoredInstrument {
    poll_address: PollAddress,
    preambles: u8,
    burst: Option<String>,
    exchanges: Vec<StoredExchange>,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct StoredExchange {
    command: u16,
    request: String,
    // With this attribute a missing field is an error, and does not pass for silence.
    #[serde(deserialize_with = "Option::deserialize")]
    reply: Option<String>,
    delay_ms: u32,
    lost: u8,
    #[serde(default, skip_serializing_if = "Not::not")]
    blanked: bool,
}

impl Recording {
    /// The file's text, with one line for each exchange.
    pub fn to_json(&self) -> String {
        let instruments: Vec<_> = self.instruments.iter().map(instrument_json).collect();
        format!(
            "{{\n  \"format\": \"{FORMAT}\",\n  \"version\": {VERSION},\n  \"recorded_by\": {},\n  \"time\": {},\n  \
             \"baud\": {},\n  \"echo\": {},\n  \"instruments\": [\n{}\n  ]\n}}\n",
            json(&self.recorded_by),
            json(&self.time),
            self.baud,
            self.echo,
            instruments.join(",\n")
        )
    }
}

fn json(value: &impl Serialize) -> String {
    serde_json::to_string(value).expect("texts and numbers can be written as JSON")
}

fn frame_text(frame: &Frame) -> String {
    hex::encode(frame.encode(0))
}

fn instrument_json(instrument: &RecordedInstrument) -> String {
    let address = instrument.identity.address();
    let line = |exchange: &Exchange| {
        let request = Frame::request(MasterRole::Primary, address, &exchange.request);
        let stored = StoredExchange {
            command: exchange.request.command(),
            request: frame_text(&request),
            reply: exchange.reply.as_ref().map(|reply| frame_text(&request.answer(reply))),
            delay_ms: exchange.delay.as_millis().min(MAX_DELAY_MS.into()) as u32,
            lost: exchange.lost,
            blanked: exchange.blanked,
        };
        format!("        {}", json(&stored))
    };
    let burst = instrument.burst.as_ref();
    let burst = burst.map(|(command, reply)| frame_text(&Frame::burst(MasterRole::Primary, address, *command, reply)));
    format!(
        "    {{\n      \"poll_address\": {},\n      \"preambles\": {},\n      \"burst\": {},\n      \
         \"exchanges\": [\n{}\n      ]\n    }}",
        instrument.poll_address,
        instrument.preambles.clamp(MIN_PREAMBLES, MAX_PREAMBLES),
        json(&burst),
        instrument.exchanges.iter().map(line).collect::<Vec<_>>().join(",\n")
    )
}

impl FromStr for Recording {
    type Err = RecordingError;

    fn from_str(text: &str) -> Result<Self, RecordingError> {
        if text.trim().is_empty() {
            return Err(RecordingError::Damaged("the file is empty".into()));
        }
        match serde_json::from_str::<Header>(text) {
            Ok(header) if header.format != FORMAT => return Err(RecordingError::NotARecording),
            Ok(header) if header.version != VERSION => return Err(RecordingError::Version(header.version)),
            Ok(_) => {}
            Err(error) if error.is_eof() || text.contains(FORMAT) => return Err(syntax_error(error)),
            Err(_) => return Err(RecordingError::NotARecording),
        }
        read_loop(serde_json::from_str(text).map_err(syntax_error)?).map_err(RecordingError::Damaged)
    }
}

fn syntax_error(error: serde_json::Error) -> RecordingError {
    if error.is_eof() {
        return RecordingError::Damaged(format!("the file is cut short at line {}", error.line()));
    }
    RecordingError::Damaged(crate::printable(&error.to_string()))
}

fn read_loop(stored: StoredLoop) -> Result<Recording, String> {
    if !BAUDS.contains(&stored.baud) {
        return Err(format!("{} is not a bit rate", stored.baud));
    }
    if stored.instruments.is_empty() {
        return Err("it holds no instrument".into());
    }
    let mut poll_addresses = HashSet::new();
    let mut instruments = Vec::new();
    for instrument in stored.instruments {
        let poll_address = instrument.poll_address;
        if !poll_addresses.insert(poll_address) {
            return Err(format!("two instruments have poll address {poll_address}"));
        }
        let instrument = read_instrument(instrument);
        instruments.push(instrument.map_err(|cause| format!("at poll address {poll_address}, {cause}"))?);
    }
    Ok(Recording {
        recorded_by: stored.recorded_by,
        time: stored.time,
        baud: stored.baud,
        echo: stored.echo,
        instruments,
    })
}

fn read_instrument(stored: StoredInstrument) -> Result<RecordedInstrument, String> {
    if !(MIN_PREAMBLES..=MAX_PREAMBLES).contains(&stored.preambles) {
        return Err(format!("{} preambles are not {MIN_PREAMBLES} to {MAX_PREAMBLES}", stored.preambles));
    }
    if stored.exchanges.len() > MAX_EXCHANGES {
        return Err(format!("there are more than {MAX_EXCHANGES} exchanges"));
    }
    let identity = stored.exchanges.iter().find(|exchange| exchange.command == ReadIdentity::NUMBER);
    let identity =
        identity.and_then(|exchange| exchange.reply.as_deref()).ok_or("the reply to command 0 is missing")?;
    let identity = read_frame(identity, FrameKind::Reply).map_err(|cause| format!("the reply to command 0 {cause}"))?;
    let identity = identity.to_reply().as_ref().and_then(ReadIdentity::reply);
    let identity = identity.ok_or("the reply to command 0 holds no identity")?;
    let exchanges = stored.exchanges.iter().map(|exchange| read_exchange(exchange, identity.address()));
    let exchanges = exchanges.collect::<Result<_, _>>()?;
    let burst = stored.burst.as_deref().map(read_burst).transpose();
    let burst = burst.map_err(|cause| format!("the burst message {cause}"))?;
    Ok(RecordedInstrument {
        poll_address: stored.poll_address,
        identity,
        preambles: stored.preambles,
        burst,
        exchanges,
    })
}

fn read_burst(text: &str) -> Result<(u16, Reply), String> {
    let frame = read_frame(text, FrameKind::Burst)?;
    Ok((frame.command(), frame.to_reply().ok_or("has no status bytes")?))
}

fn read_exchange(stored: &StoredExchange, address: UniqueAddress) -> Result<Exchange, String> {
    let command = stored.command;
    let request_frame = read_frame(&stored.request, FrameKind::Request);
    let request_frame = request_frame.map_err(|cause| format!("a request for command {command} {cause}"))?;
    let request = request_frame.to_request().filter(|request| request.command() == command);
    let Some(request) = request.filter(|_| request_frame.address == address.into()) else {
        return Err(format!("a request for command {command} has another command or address"));
    };
    let mut reply = None;
    if let Some(text) = &stored.reply {
        let frame =
            read_frame(text, FrameKind::Reply).map_err(|cause| format!("a reply to command {command} {cause}"))?;
        if !frame.answers(&request_frame) {
            return Err(format!("a reply to command {command} does not belong to its request"));
        }
        reply = frame.to_reply();
    }
    if stored.delay_ms > MAX_DELAY_MS {
        return Err(format!("the delay of command {command} is more than {MAX_DELAY_MS} ms"));
    }
    let delay = Duration::from_millis(stored.delay_ms.into());
    Ok(Exchange { request, reply, delay, lost: stored.lost, blanked: stored.blanked })
}

fn read_frame(text: &str, kind: FrameKind) -> Result<Frame, String> {
    let bytes = hex::decode(text).map_err(|_| "is not whole bytes in hex")?;
    let frame = Frame::decode(&bytes).map_err(|error| format!("is wrong: {error}"))?;
    if frame.kind != kind {
        return Err("is another kind of frame".into());
    }
    Ok(frame)
}
