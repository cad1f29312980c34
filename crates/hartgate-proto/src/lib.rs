//! HART as data: frames, commands, code tables and the link's state machines.
//!
//! Nothing here does I/O or reads a clock. State machines take bytes and the time, and return what to do next.

mod additional_status;
mod address;
pub mod command;
mod deframer;
mod deprecated;
mod field;
mod frame;
pub mod hartip;
mod layout;
pub mod m1100s;
pub mod master;
mod message;
pub mod multiplexer;
mod poll_delay;
pub mod profibus;
pub mod recording;
mod status;
pub mod tables;
mod text;

pub use address::{Address, AddressError, MasterRole, PollAddress, PollAddresses, UniqueAddress};
pub use deframer::{Character, DamagedFrame, Deframer};
pub use deprecated::*;
pub use field::{Date, Ticks, U24, widen};
pub use frame::{Frame, FrameError, FrameKind, MAX_PREAMBLES, character_time};
pub use layout::{Layout, Octets};
pub use message::{Reply, Request, TooLong};
pub use poll_delay::PollDelayEstimator;
pub use status::{DeviceStatus, ExtendedStatus, ProcessStatus, ResponseCode, VariableStatus};
pub use tables::unit_code::UnitCode;
pub use text::{Descriptor, LongTag, Message, Packed, Tag, TextError, printable};

/// Property tests start from one seed, so that a failure repeats on every machine.
#[cfg(test)]
fn seeded() -> proptest::test_runner::Config {
    proptest::test_runner::Config {
        rng_seed: proptest::test_runner::RngSeed::Fixed(1200),
        failure_persistence: None,
        ..Default::default()
    }
}

/// Bytes from hex digits, with any spacing.
#[cfg(test)]
fn bytes(digits: &str) -> Vec<u8> {
    hex::decode(digits.split_whitespace().collect::<String>()).unwrap()
}
