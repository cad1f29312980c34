//! The public API of release 1cf1fde, under the names and with the types that it had then.
//!
//! The test is that this file compiles. If it stops compiling, a program written against the release would stop too:
//! restore the item, or give it a deprecated alias. Do not edit this list to match the crate.

#![allow(deprecated, dead_code, unused_imports, clippy::type_complexity)]

#[macro_use]
#[path = "../../../tests/release/api_macros.rs"]
mod api_macros;

mod root {
    use hartgate_proto::command::JoinKey;
    use hartgate_proto::m1100s::{ModuleMemory, StatusStore};
    use hartgate_proto::{Frame, PollAddress, Reply, Request, Seat, UniqueAddress};
    use hartgate_sim::{
        Conduct, Fault, HeardRequest, Instrument, Loop, Model, Module, Multiplexer, MultiplexerBus, MultiplexerKind,
        Needs, Pty, Report, Segment, Station, demo_multiplexers, demo_plant, demo_segment, sample_instruments,
        sample_loop,
    };
    use std::collections::{BTreeMap, BTreeSet};
    use std::fmt::Debug;
    use std::path::Path;
    use std::time::{Duration, Instant};
    use tokio::io::{AsyncRead, AsyncWrite};
    use tokio::net::TcpListener;

    all_fields!(Conduct {
        out_of_turn: u64,
        trespasses: u64,
        tokens_missed: u64,
        tokens_returned: u64,
        most_requests: u32,
        longest_hold: Duration,
    });
    variants!(Fault: MaintenanceRequired, OutOfSpecification, FunctionCheck, Failure);
    all_fields!(HeardRequest { time: Instant, frame: Frame, answered: bool, in_turn: bool });
    const _: fn(&Instrument, Instant) -> f32 = Instrument::metered_current;
    const _: fn(Model, u8, &str, u32) -> Instrument = Instrument::new;
    const _: fn(Instrument, u8) -> Instrument = Instrument::at;
    const _: fn(&Instrument) -> UniqueAddress = Instrument::address;
    const _: fn(&Instrument) -> PollAddress = Instrument::poll_address;
    const _: fn(&Instrument) -> String = Instrument::tag;
    const _: fn(&Instrument) -> Option<f32> = Instrument::fixed_current;
    const _: fn(&mut Instrument, bool) = Instrument::set_silent;
    const _: fn(&mut Instrument, Option<Fault>) = Instrument::set_fault;
    const _: fn(&mut Instrument, f32) = Instrument::hold;
    const _: fn(&mut Instrument, bool) = Instrument::set_write_protected;
    const _: fn(&mut Instrument, u32) = Instrument::set_busy;
    const _: fn(&mut Instrument, u16) = Instrument::set_unsupported;
    const _: fn(&mut Instrument, Option<u16>) = Instrument::set_bursting;
    const _: fn(&mut Instrument, Instant) = Instrument::restart;
    const _: fn(&mut Instrument, &Request, Instant) -> Reply = Instrument::local_write;
    const _: fn(&Instrument, u16, Instant) -> Reply = Instrument::read;
    const _: fn(&mut Instrument, &Frame, Instant) -> Option<Frame> = Instrument::answer;
    const _: fn(Vec<Instrument>) -> Loop = Loop::new;
    const _: fn(Loop, u32) -> Loop = Loop::baud;
    const _: fn(Loop, bool) -> Loop = Loop::echo;
    const _: fn(Loop, Seat) -> Loop = Loop::rival;
    const _: fn(Loop, Duration) -> Loop = Loop::reply_delay;
    fn loop_mangle(this: Loop, mangle: impl FnMut(&Frame, Vec<u8>) -> Vec<u8> + Send + 'static) -> Loop {
        Loop::mangle(this, mangle)
    }
    const _: fn(&Loop, Option<Seat>) = Loop::set_rival;
    fn loop_set_mangle(this: &Loop, mangle: impl FnMut(&Frame, Vec<u8>) -> Vec<u8> + Send + 'static) {
        Loop::set_mangle(this, mangle)
    }
    fn loop_with_instruments<T>(this: &Loop, act: impl FnOnce(&mut Vec<Instrument>) -> T) -> T {
        Loop::with_instruments(this, act)
    }
    const _: fn(&Loop) -> Vec<HeardRequest> = Loop::requests;
    const _: fn(&Loop) -> Report = Loop::report;
    const _: fn(&Loop) = Loop::reset_report;
    async fn loop_serve(this: &Loop, stream: impl AsyncRead + AsyncWrite + Unpin) -> std::io::Result<()> {
        Loop::serve(this, stream).await
    }
    async fn loop_serve_tcp(this: &Loop, listener: TcpListener) -> std::io::Result<()> {
        Loop::serve_tcp(this, listener).await
    }
    variants!(Model: Pressure, Temperature, Level, Flow, Valve, Hydrostatic, GuidedRadar, Ultrasonic);
    const _: u16 = Module::NETWORK_ID;
    const _: JoinKey = Module::JOIN_KEY;
    const _: fn() -> Module = Module::commissioned;
    fn module_with_memory<T>(this: &Module, act: impl FnOnce(&mut ModuleMemory) -> T) -> T {
        Module::with_memory(this, act)
    }
    fn module_with_status<T>(this: &Module, act: impl FnOnce(&mut StatusStore<()>) -> T) -> T {
        Module::with_status(this, act)
    }
    const _: fn(&Module, bool) = Module::set_silent;
    const _: fn(&Module) = Module::restart;
    async fn module_ask(this: &Module, request: Request) -> Option<Reply> {
        Module::ask(this, request).await
    }
    const _: fn(&Module) -> Vec<Request> = Module::asked;
    const _: fn(&Module) -> Vec<(u16, Reply)> = Module::bursts;
    async fn module_serve(this: &Module, stream: impl AsyncRead + AsyncWrite + Unpin) -> std::io::Result<()> {
        Module::serve(this, stream).await
    }
    public_fields!(Multiplexer { loops: BTreeMap<u8, Instrument> });
    const _: fn(MultiplexerKind, u8, Vec<Instrument>) -> Multiplexer = Multiplexer::new;
    const _: fn(Multiplexer, u8) -> Multiplexer = Multiplexer::scanning;
    const _: fn(&mut Multiplexer, bool) = Multiplexer::set_silent;
    const _: fn(&mut Multiplexer, bool) = Multiplexer::set_busy;
    const _: fn(u32, Vec<Multiplexer>) -> MultiplexerBus = MultiplexerBus::new;
    const _: fn(&MultiplexerBus) -> u32 = MultiplexerBus::baud;
    fn multiplexer_bus_with_multiplexers<T>(this: &MultiplexerBus, act: impl FnOnce(&mut Vec<Multiplexer>) -> T) -> T {
        MultiplexerBus::with_multiplexers(this, act)
    }
    fn multiplexer_bus_set_mangle(
        this: &MultiplexerBus,
        mangle: impl FnMut(&Frame, Frame) -> Option<Frame> + Send + 'static,
    ) {
        MultiplexerBus::set_mangle(this, mangle)
    }
    const _: fn(&MultiplexerBus) -> Vec<Frame> = MultiplexerBus::requests;
    const _: fn(&MultiplexerBus) -> Needs = MultiplexerBus::take_needs;
    async fn multiplexer_bus_serve(
        this: &MultiplexerBus,
        stream: impl AsyncRead + AsyncWrite + Unpin,
    ) -> std::io::Result<()> {
        MultiplexerBus::serve(this, stream).await
    }
    variants!(MultiplexerKind: IoSystem, Indexed, ByLoop);
    all_fields!(Needs { bus: Duration, multiplexers: Vec<Duration> });
    const _: fn() -> std::io::Result<Pty> = Pty::open;
    const _: fn(&Pty) -> &Path = Pty::path;
    all_fields!(Report {
        requests: u64, answered: u64, out_of_turn: u64, share_of_wire_limit: f64, share_unanswered: f64,
        rival_requests: u64, writes: BTreeSet<u16>,
    });
    const _: fn(u32, u16, Vec<Station>) -> Segment = Segment::new;
    const _: fn(Segment, u8) -> Segment = Segment::highest_address;
    const _: fn(Segment, usize) -> Segment = Segment::batch;
    const _: fn(Segment, bool) -> Segment = Segment::echo;
    const _: fn(&Segment) -> (u32, u16) = Segment::timing;
    const _: fn(&Segment) -> Vec<(u8, u8, u8)> = Segment::wired;
    const _: fn(&Segment, bool) = Segment::set_running;
    fn segment_set_mangle(this: &Segment, mangle: impl FnMut(&[u8], Vec<u8>) -> Vec<u8> + Send + 'static) {
        Segment::set_mangle(this, mangle)
    }
    fn segment_with_stations<T>(this: &Segment, act: impl FnOnce(&mut Vec<Station>) -> T) -> T {
        Segment::with_stations(this, act)
    }
    const _: fn(&Segment) -> Vec<Vec<u8>> = Segment::telegrams;
    const _: fn(&Segment) -> Conduct = Segment::conduct;
    async fn segment_serve(this: &Segment, stream: impl AsyncRead + AsyncWrite + Unpin) -> std::io::Result<()> {
        Segment::serve(this, stream).await
    }
    public_fields!(Station { channels: BTreeMap<(u8, u8), Instrument> });
    fn station_new(address: u8, channels: impl IntoIterator<Item = ((u8, u8), Instrument)>) -> Station {
        Station::new(address, channels)
    }
    const _: fn(Station, u8) -> Station = Station::records_from;
    const _: fn(&Station) -> usize = Station::connections;
    const _: fn(&mut Station, bool) = Station::set_silent;
    const _: fn(&mut Station, u16) = Station::abort_after;
    const _: fn() -> MultiplexerBus = demo_multiplexers;
    const _: fn() -> Vec<(&'static str, Loop)> = demo_plant;
    const _: fn() -> Segment = demo_segment;
    const _: fn(usize, u32) -> Vec<Instrument> = sample_instruments;
    const _: fn(usize, Option<u8>, u32) -> Vec<Instrument> = sample_loop;
    implements!([Clone + Debug + Default + Eq + Send + Sync] for Conduct);
    implements!([Copy + Debug + Eq + Send + Sync] for Fault, Model, MultiplexerKind);
    implements!([Clone + Debug + Send + Sync] for HeardRequest, Instrument, Multiplexer, Station);
    implements!([Clone + Send + Sync] for Loop, MultiplexerBus, Segment);
    implements!([Clone + Default + Send + Sync] for Module);
    implements!([Clone + Debug + Default + Send + Sync] for Needs);
    implements!([AsyncRead + AsyncWrite + Debug + Send + Sync] for Pty);
    implements!([Clone + Debug + Default + PartialEq + Send + Sync] for Report);
}
