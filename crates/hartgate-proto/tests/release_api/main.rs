//! The public API of release 1cf1fde, under the names and with the types that it had then.
//!
//! The test is that this file compiles. If it stops compiling, a program written against the release would stop too:
//! restore the item, or give it a deprecated alias. Do not edit this list to match the crate.

#![allow(deprecated, dead_code, unused_imports, clippy::type_complexity)]

#[macro_use]
#[path = "../../../../tests/release/api_macros.rs"]
mod api_macros;

/// Commands with their numbers and the types of their requests and replies.
macro_rules! commands {
    ($($name:ident = $number:literal: $request:ty => $reply:ty;)+) => {$(
        const _: () = {
            const fn check<C: Command<Request = $request, Reply = $reply>>(_: &C) {}
            check(&$name);
            assert!($name::NUMBER == $number);
        };
    )+};
}

/// The two traits can be implemented with the items that they required, and have the methods that they provided.
mod traits {
    use hartgate_proto::{Layout, Reply, Request, ResponseCode, command::Command};

    struct Outside;

    impl Layout for Outside {
        fn read(_: &mut &[u8]) -> Option<Self> {
            Some(Self)
        }

        fn write(&self, _: &mut Vec<u8>) {}
    }

    impl Command for Outside {
        const NUMBER: u16 = 200;
        type Request = Self;
        type Reply = Self;
    }

    const _: fn(&[u8]) -> Option<Outside> = Outside::decode;
    const _: fn(&Outside) -> Vec<u8> = Outside::encode;
    const _: fn(&Outside) -> Request = Outside::request;
    const _: fn(&Reply) -> Option<Outside> = Outside::reply;
    const _: fn(&[u8], fn(Outside) -> Result<Outside, ResponseCode>) -> Reply = Outside::respond;
}

mod root;

mod command;

mod command_variable_code {
    use hartgate_proto::command::variable_code::{DYNAMIC, LOOP_CURRENT, NOT_USED, PERCENT_OF_RANGE};

    const _: [u8; 4] = DYNAMIC;
    const _: u8 = LOOP_CURRENT;
    const _: u8 = NOT_USED;
    const _: u8 = PERCENT_OF_RANGE;
}

mod hartip;

mod m1100s;

mod master {
    use hartgate_proto::master::{Action, Company, Master, Outcome, SeatChoice, Settings};
    use hartgate_proto::{Address, Character, Frame, Reply, Request, Seat};
    use serde::Serialize;
    use std::fmt::Debug;
    use std::time::{Duration, Instant};

    const _: fn(Outcome) -> Action = Action::Done;
    const _: fn(Frame) -> Action = Action::Heard;
    const _: fn(Instant) -> Action = Action::Wait;
    variants!(Action: Turn, Done, Heard, Damaged, Wait);
    all_fields!(Company { seat: Option<Seat>, other_primary: bool, other_secondary: bool, bursting: bool });
    const _: fn(Settings, Instant) -> Master = Master::new;
    const _: fn(&Master, Instant) -> Company = Master::company;
    fn master_receive(this: &mut Master, characters: impl IntoIterator<Item = Character>, now: Instant) {
        Master::receive(this, characters, now)
    }
    const _: fn(&mut Master, Instant) -> Action = Master::poll;
    const _: fn(&mut Master, Address, &Request, u8, Instant) -> Vec<u8> = Master::send;
    const _: fn(&mut Master, Duration) = Master::delayed;
    const _: fn(Reply) -> Outcome = Outcome::Reply;
    variants!(Outcome: Reply, Garbled, Silence);
    variants!(SeatChoice: Primary, Secondary, Auto);
    all_fields!(Settings { baud: u32, seat: SeatChoice, frame_gap: Duration });
    implements!([Clone + Debug + Eq + Send + Sync] for Action, Outcome);
    implements!([Copy + Debug + Default + Eq + Send + Sync] for Company);
    implements!([Debug + Send + Sync] for Master);
    implements!([Copy + Debug + Default + Eq + Send + Serialize + Sync + serde::de::DeserializeOwned] for SeatChoice);
    implements!([Copy + Debug + Send + Sync] for Settings);
}

mod multiplexer {
    use hartgate_proto::command::Command;
    use hartgate_proto::multiplexer::{
        Items, ListPage, Parameters, Place, ReadList, ReadParameters, ReadPlaces, ReadScanned, Scanned,
    };
    use hartgate_proto::{Layout, Reply, UniqueAddress};
    use serde::Serialize;
    use std::fmt::Debug;

    const _: fn(&[UniqueAddress]) -> Items = Items::naming;
    const _: fn(&Items, &[UniqueAddress]) -> Option<Vec<Option<Place>>> = Items::places;
    all_fields!(ListPage { index: Option<u16>, addresses: Vec<UniqueAddress> });
    all_fields!(Parameters {
        delayed_responses: [u8; 4],
        signalling: u8,
        loops: u8,
        capacity: u16,
        instruments: u16,
        scanned: u16,
        master_mode: u8,
        search_mode: u8,
        scan_command: u8,
        scan_state: u8,
    });
    const _: fn(&Parameters) -> bool = Parameters::scans_values;
    all_fields!(Place { loop_number: u8, poll_address: u8, hart_revision: u8, preambles: u8 });
    const _: usize = ReadPlaces::MOST;
    const _: usize = ReadScanned::MOST;
    public_fields!(Scanned { command: u8 });
    const _: fn(&Scanned, &[UniqueAddress]) -> Option<Vec<Option<Reply>>> = Scanned::replies;
    implements!([Clone + Debug + Eq + Layout + Send + Sync] for Items, ListPage, Scanned);
    implements!([Clone + Debug + Layout + PartialEq + Send + Serialize + Sync] for Parameters, Place);
    commands! {
        ReadParameters = 128: () => Parameters;
        ReadList = 130: u16 => ListPage;
        ReadPlaces = 131: Items => Items;
        ReadScanned = 135: Items => Scanned;
    }
}

mod profibus;

mod tables {
    use hartgate_proto::command::AdditionalStatus;
    use hartgate_proto::tables::{Diagnostic, Unit, diagnostics, manufacturer, unit, unit_by_symbol};
    use hartgate_proto::{DeviceStatus, ExtendedStatus, UnitCode};
    use std::fmt::Debug;

    all_fields!(Diagnostic { name: &'static str, meaning: &'static str, advice: &'static str });
    all_fields!(Unit {
        code: u8, classification: u8, symbol: &'static str, name: &'static str, quantity: &'static str,
        unece: &'static str,
    });
    const _: fn(DeviceStatus, ExtendedStatus, Option<&AdditionalStatus>) -> Vec<Diagnostic> = diagnostics;
    const _: fn(u16) -> Option<&'static str> = manufacturer;
    const _: fn(UnitCode, Option<u8>) -> Option<&'static Unit> = unit;
    const _: fn(&str, Option<u8>) -> Option<&'static Unit> = unit_by_symbol;
    implements!([Copy + Debug + Eq + Send + Sync] for Diagnostic);
    implements!([Debug + Eq + Send + Sync] for Unit);
}
