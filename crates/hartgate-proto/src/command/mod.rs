//! The commands: each one's number, its effect on an instrument, and the layouts of its request and reply.

mod burst;
mod common;
mod deprecated;
mod further_reads;
mod identity;
mod io_system;
mod radio_health;
mod server;
mod universal;
mod wireless;

use serde::Serialize;
use serde_json::Value;

pub use self::deprecated::*;
pub use self::{
    burst::*, common::*, further_reads::*, identity::*, io_system::*, radio_health::*, server::*, universal::*,
    wireless::*,
};
pub use crate::additional_status::AdditionalStatus;
use crate::{Layout, Reply, Request, ResponseCode};

/// What a command does to an instrument. The order is that of the care it needs.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Effect {
    /// Changes nothing.
    Read,
    /// Sets something to a given value, so that doing it twice equals doing it once.
    Set,
    /// Anything else, such as a trim, a reset or an unknown command. It is never repeated on a guess.
    Act,
}

/// A command whose layouts are known.
pub trait Command {
    /// The command number. Numbers above 255 are sent inside command 31.
    const NUMBER: u16;
    /// What a master sends.
    type Request: Layout;
    /// What an instrument answers.
    type Reply: Layout;

    /// The request with these fields.
    ///
    /// # Panics
    /// If the fields are a list too long for a frame.
    fn request(fields: &Self::Request) -> Request {
        Request::new(Self::NUMBER, &fields.encode()).expect("a command's fields fit in a frame")
    }

    /// The fields of a reply, if the command succeeded and the reply holds them.
    fn reply(reply: &Reply) -> Option<Self::Reply> {
        if !reply.code.succeeded() {
            return None;
        }
        Self::Reply::decode(&reply.data)
    }

    /// Answers a request as an instrument does: with code 5 if it is too short, else with what `act` returns.
    fn respond(data: &[u8], act: impl FnOnce(Self::Request) -> Result<Self::Reply, ResponseCode>) -> Reply {
        match Self::Request::decode(data).ok_or(ResponseCode::TOO_FEW_BYTES).and_then(act) {
            Ok(fields) => Reply::success(fields.encode()),
            Err(code) => Reply::error(code),
        }
    }
}

/// A command's number, name, effect and decoders.
#[derive(Debug)]
struct Entry {
    number: u16,
    name: &'static str,
    effect: Effect,
    request: fn(&[u8]) -> Option<Value>,
    reply: fn(&[u8]) -> Option<Value>,
}

/// Declares commands as `Type = number, effect, name, request => reply;`, and lists them in the module's `CATALOGUE`.
macro_rules! commands {
    ($($command:ident = $number:literal, $effect:ident, $name:literal, $request:ty => $reply:ty;)+) => {
        $(
            #[doc = concat!("Command ", $number, ": ", $name, ".")]
            #[derive(Debug)]
            pub struct $command;

            impl $crate::command::Command for $command {
                const NUMBER: u16 = $number;
                type Request = $request;
                type Reply = $reply;
            }
        )+

        pub(super) const CATALOGUE: &[$crate::command::Entry] = &[$($crate::command::Entry {
            number: $number,
            name: $name,
            effect: $crate::command::Effect::$effect,
            request: $crate::command::fields::<$request>,
            reply: $crate::command::fields::<$reply>,
        },)+];
    };
}

use commands;

fn fields<T: Layout + Serialize>(data: &[u8]) -> Option<Value> {
    // By way of text, since `to_value` would show an `f32` with the digits of an `f64`.
    let text = serde_json::to_string(&T::decode(data)?).ok()?;
    serde_json::from_str(&text).ok().filter(|value: &Value| !value.is_null())
}

fn catalogue() -> impl Iterator<Item = &'static Entry> {
    [
        universal::CATALOGUE,
        common::CATALOGUE,
        burst::CATALOGUE,
        io_system::CATALOGUE,
        server::CATALOGUE,
        wireless::CATALOGUE,
        further_reads::CATALOGUE,
    ]
    .into_iter()
    .flatten()
}

fn entry(command: u16) -> Option<&'static Entry> {
    catalogue().find(|entry| entry.number == command)
}

/// The command's name, if it is a known one.
pub fn name(command: u16) -> Option<&'static str> {
    entry(command).map(|entry| entry.name)
}

/// The numbers of the known commands that only read.
pub fn reads() -> impl Iterator<Item = u16> {
    catalogue().filter(|entry| entry.effect == Effect::Read).map(|entry| entry.number)
}

/// What a request does. One that carries others is judged by them, and an unknown one is taken to act.
pub fn effect(request: &Request) -> Effect {
    match nested_requests(request) {
        Some(inner) => inner.iter().map(effect).max().unwrap_or(Effect::Read),
        // With the event's number alone, it reads the event and acknowledges nothing.
        None if request.command() == AcknowledgeEvent::NUMBER && request.data().len() == 1 => Effect::Read,
        None => entry(request.command()).map_or(Effect::Act, |entry| entry.effect),
    }
}

/// A request's fields by name, if the command is known and the data holds them.
pub fn explain_request(request: &Request) -> Option<Value> {
    (entry(request.command())?.request)(request.data())
}

/// A reply's fields by name, if the command is known, succeeded and the data holds them.
pub fn explain_reply(command: u16, reply: &Reply) -> Option<Value> {
    if !reply.code.succeeded() {
        return None;
    }
    (entry(command)?.reply)(&reply.data)
}

#[cfg(test)]
mod tests;
