//! The engine and the link against simulated loops, on a virtual clock.

mod assets;
mod change_detection;
mod commands;
mod commissioning;
mod delay;
mod device_variables;
mod diagnosis;
mod freshness;
mod habits;
mod recordings;
mod release;
mod rights;
mod scan;
mod wire;

use std::fmt;

use hartgate_assets::{alarms::AlarmKind, gateway::Gateway, memory_store::MemoryStore};
use hartgate_core::{
    access::{Caller, Origin, Role},
    audit::{Event, EventKind, WriteOutcome},
    clock::now,
    command::CommandError,
    device::{Condition, Device, Health, Quality, Variable, VariableName},
    plant::{Change, FindError},
    storage::StoreError,
};
use hartgate_proto::{Reply, Request};
use hartgate_sim::{Instrument, Loop, Model};
use tokio::time::sleep;

use super::*;
use crate::port::{Port, StreamPort};

fn seconds(seconds: f64) -> Duration {
    Duration::from_secs_f64(seconds)
}

fn level(revision: u8) -> Instrument {
    Instrument::new(Model::Level, revision, "LT-101", 101)
}

fn multidrop(count: usize) -> Loop {
    Loop::new(hartgate_sim::sample_loop(count, None, 1))
}

/// A modem on a simulated loop, which can be unplugged.
#[derive(Clone)]
struct UnpluggableModem(Loop, tokio::sync::watch::Sender<bool>);

impl fmt::Display for UnpluggableModem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("the modem")
    }
}

#[async_trait]
impl PortOpener for UnpluggableModem {
    async fn open(&self, _: LineSettings) -> Result<Box<dyn Port>, String> {
        let wire = self.0.clone();
        let mut plugged = self.1.subscribe();
        if !*plugged.borrow() {
            return Err("it is unplugged".into());
        }
        let (ours, theirs) = tokio::io::duplex(4096);
        tokio::spawn(async move {
            tokio::select! {
                _ = wire.serve(theirs) => {}
                _ = plugged.wait_for(|plugged| !plugged) => {}
            }
        });
        Ok(Box::new(StreamPort(ours)))
    }
}

/// A gateway with one loop.
struct Bench {
    gateway: Gateway,
    wire: Loop,
    plug: UnpluggableModem,
    store: Arc<MemoryStore>,
    stop: CancellationToken,
}

impl Bench {
    async fn new(wire: Loop) -> Self {
        Self::with(wire, |_| {}).await
    }

    async fn with(wire: Loop, change: impl FnOnce(&mut ModemSettings)) -> Self {
        Self::start(Arc::default(), wire, change).await
    }

    async fn start(store: Arc<MemoryStore>, wire: Loop, change: impl FnOnce(&mut ModemSettings)) -> Self {
        let gateway = Gateway::load(store.clone()).await.unwrap();
        let stop = CancellationToken::new();
        let plug = Self::add_loop(&gateway, "loop1", wire.clone(), &stop, change);
        tokio::spawn(gateway.run_subscribers(None, stop.clone()));
        Self { gateway, wire, plug, store, stop }
    }

    /// Stops without releasing anything, and starts again on the same records.
    async fn restart(self) -> Self {
        self.stop.cancel();
        sleep(seconds(2.0)).await;
        Self::start(self.store, self.wire, |_| {}).await
    }

    fn add_loop(
        gateway: &Gateway,
        name: &str,
        wire: Loop,
        stop: &CancellationToken,
        change: impl FnOnce(&mut ModemSettings),
    ) -> UnpluggableModem {
        let mut settings = ModemSettings::new(Endpoint::Serial("modem".into()));
        change(&mut settings);
        let plug = UnpluggableModem(wire, tokio::sync::watch::Sender::new(true));
        let link = Box::new(Modem { port: Box::new(plug.clone()), ..Modem::new(name, settings) });
        tokio::spawn(gateway.add_channel(link.settings()).run(link, stop.clone()));
        plug
    }

    /// A bench with one instrument whose values and configuration have been read.
    async fn settled(instrument: Instrument) -> Self {
        let bench = Self::new(Loop::new(vec![instrument])).await;
        sleep(seconds(30.0)).await;
        assert!(bench.device().is_settled());
        bench.wire.reset_report();
        bench
    }

    fn device(&self) -> Arc<Device> {
        self.gateway.plant.devices().remove(0)
    }

    fn pv(&self) -> Option<Variable> {
        self.gateway.plant.devices().first()?.variable(VariableName::Pv).copied()
    }

    fn instrument<T>(&self, act: impl FnOnce(&mut Instrument) -> T) -> T {
        self.wire.with_instruments(|instruments| act(&mut instruments[0]))
    }

    /// Asserts that something comes true within this many seconds.
    async fn within(&self, limit: f64, condition: impl Fn(&Self) -> bool) {
        let deadline = now() + seconds(limit);
        while !condition(self) {
            assert!(now() < deadline, "not within {limit} s: {:#?}", self.gateway.plant.devices());
            sleep(seconds(0.02)).await;
        }
    }

    /// The mean time between new primary values of the first instrument, over this many seconds.
    async fn value_period(&self, over: f64) -> f64 {
        let end = now() + seconds(over);
        let mut times = std::collections::BTreeSet::new();
        while now() < end {
            times.extend(self.pv().map(|pv| pv.read_at));
            sleep(seconds(0.1)).await;
        }
        over / (times.len() - 1) as f64
    }

    fn active_alarms(&self) -> Vec<AlarmKind> {
        self.gateway.alarms.open().iter().filter(|alarm| alarm.is_active()).map(|alarm| alarm.key.kind).collect()
    }

    fn events(&self, kind: EventKind) -> Vec<Event> {
        self.store.events_of(kind)
    }

    /// How often a command has been on the wire.
    fn sent(&self, command: u16) -> usize {
        self.wire.requests().iter().filter(|request| request.frame.command() == command).count()
    }

    async fn send(&self, request: Request) -> Result<Reply, CommandError> {
        self.gateway.commands.send(&engineer(0), &self.device(), request).await
    }
}

fn engineer(session: u64) -> Caller {
    Caller { session, ..Caller::anonymous(Origin::Rest, Role::Engineer, None) }
}
