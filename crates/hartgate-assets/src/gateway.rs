//! The services of a running gateway, as front ends see them.

use std::sync::Arc;

use futures_util::FutureExt;
use hartgate_core::{
    acquisition::Acquisition,
    audit::{Audit, EventFilter, Journal, StoredEvent},
    channel::ChannelSettings,
    command::Commands,
    descriptions::Descriptions,
    device::{DeviceId, VariableName},
    engine::Engine,
    metrics::{Counter, Metric, Metrics},
    page::{Page, Window},
    plant::Plant,
    storage::{State, StateStore, StoreError},
    supervision::Supervision,
};
use tokio::{runtime::Handle, task::JoinSet};
use tokio_util::sync::CancellationToken;

use crate::{
    alarms::{Alarm, AlarmKind, AlarmSubscriber, Alarms},
    calendar::Calendar,
    calibrations::Calibrations,
    commissioning::CommissioningJobs,
    handover::{Handover, Survey},
    hierarchy::AssetHierarchy,
    history::{Archive, History, Recorder, Sampling, Timeline},
    inventory::{Inventory, InventorySubscriber},
    ledger::{Ledger, LedgerStore, Ledgers, Record, Selection},
    loop_checks::LoopChecks,
    loop_tests::LoopTests,
    points::{Point, PointSubscriber, Points},
    procedures::Procedures,
    restore::Restorer,
    retired::Retired,
    snapshots::SnapshotSubscriber,
    subscriber::{self, ChangeSubscriber},
    upgrade,
    users::Users,
    wireless::Commissioning,
};

/// Handles on every service of a running gateway. Clones share them.
#[derive(Clone)]
pub struct Gateway {
    /// The status store, with what is known of every instrument and channel.
    pub plant: Plant,
    /// The service through which every command passes.
    pub commands: Commands,
    /// The audit trail, to add to and to list.
    pub audit: Audit,
    /// The device descriptions in use.
    pub descriptions: Descriptions,
    /// The numbers that parts of the gateway keep about themselves.
    pub metrics: Metrics,
    /// Restarts the tasks that fail, and knows which are down.
    pub supervision: Supervision,
    /// Small records that are kept over restarts.
    pub state: State,
    /// The snapshots and calibrations of each instrument.
    pub ledgers: Ledgers,
    /// Users, their sessions, and bearer tokens.
    pub users: Users,
    /// The alarms, with their acknowledgement and shelving.
    pub alarms: Alarms,
    /// The history of every variable.
    pub history: History,
    /// Areas, notes and the instrument list.
    pub hierarchy: AssetHierarchy,
    /// The instruments that are remembered over restarts.
    pub inventory: Inventory,
    /// The places in the plant, and the instrument that is installed in each.
    pub points: Points,
    /// The instruments that were retired.
    pub retired: Retired,
    /// Fixes loop currents, and releases them again.
    pub loop_tests: LoopTests,
    /// Trims, self tests and other maintenance commands.
    pub procedures: Procedures,
    /// Writes a snapshot back to an instrument.
    pub restorer: Restorer,
    /// Writes the instrument list or a snapshot to many instruments.
    pub commissioning: CommissioningJobs,
    /// The plant's time zone, and its days.
    pub calendar: Calendar,
    /// Takes calibration records, and knows what is due.
    pub calibrations: Calibrations,
    /// Runs loop checks.
    pub loop_checks: LoopChecks,
    /// Makes handover reports, and keeps their signatures.
    pub handover: Handover,
    /// Sets wireless devices up.
    pub wireless: Commissioning,
    acquisition: Acquisition,
}

impl Gateway {
    /// A gateway with the records of this store, and no channels yet.
    pub async fn load(store: Arc<impl Journal + StateStore + LedgerStore + Archive>) -> Result<Self, StoreError> {
        let acquisition = Acquisition::new(store.clone());
        let plant = acquisition.plant.clone();
        let commands = acquisition.commands.clone();
        let audit = acquisition.audit.clone();
        let state = State::new(store.clone());
        let ledgers = Ledgers::new(store.clone(), state.clone());
        let users = Users::new(state.clone(), audit.clone());
        // Accounts are read when they are used. Reading them now reports a damaged one before somebody needs it.
        users.users().await?;
        users.tokens().await?;
        let alarms = Alarms::load(state.clone(), audit.clone(), plant.clone()).await?;
        let points = Points::load(state.clone(), plant.clone(), audit.clone(), alarms.clone()).await?;
        let retired = Retired::load(state.clone(), plant.clone()).await?;
        let hierarchy = AssetHierarchy::load(state.clone(), audit.clone(), points.clone()).await?;
        let commissioning =
            CommissioningJobs::load(&acquisition, state.clone(), ledgers.clone(), hierarchy.clone(), points.clone())
                .await?;
        let loop_tests = LoopTests::load(state.clone(), &acquisition, alarms.clone()).await?;
        let inventory = Inventory::load(state.clone(), &acquisition, points.clone(), retired.clone()).await?;
        if points.needs_migration().await {
            points.migrate(&upgrade::known_instruments(inventory.remembered(), &audit, &ledgers, &retired).await?);
            hierarchy.make_listed_points();
        }
        let calendar = Calendar::default();
        let calibrations = Calibrations::load(
            &acquisition,
            state.clone(),
            ledgers.clone(),
            points.clone(),
            hierarchy.clone(),
            alarms.clone(),
            calendar.clone(),
        )
        .await?;
        let loop_checks = LoopChecks::new(&acquisition, ledgers.clone(), loop_tests.clone());
        let survey = Survey {
            plant: plant.clone(),
            points: points.clone(),
            hierarchy: hierarchy.clone(),
            loop_checks: loop_checks.clone(),
            calibrations: calibrations.clone(),
        };
        let metrics = Metrics::default();
        metrics
            .show(Metric::new("events_dropped_total", "Events left out of the audit trail."), audit.dropped_events());
        Ok(Self {
            descriptions: acquisition.descriptions.clone(),
            supervision: acquisition.supervision.clone(),
            metrics,
            alarms,
            history: History::new(store),
            inventory,
            commissioning,
            points,
            retired,
            procedures: Procedures::new(&acquisition, loop_tests.clone()),
            restorer: Restorer::new(commands.clone(), audit.clone()),
            calendar,
            calibrations,
            loop_checks,
            handover: Handover::new(survey, state.clone(), audit.clone()),
            wireless: Commissioning::new(plant.clone(), commands.clone()),
            plant,
            commands,
            audit,
            state,
            ledgers,
            users,
            hierarchy,
            loop_tests,
            acquisition,
        })
    }

    /// Adds a channel with the instruments remembered on it, and returns the engine for its link to run.
    /// It takes the place of a channel of its name, whose engine must have ended, and keeps that one's instruments.
    pub fn add_channel(&self, settings: ChannelSettings) -> Engine {
        let remembered = self.inventory.take_remembered(&settings.name);
        let is_listen_only = |alarm: &Arc<Alarm>| {
            alarm.key.kind == AlarmKind::ListenOnly
                && alarm.key.channel.as_ref() == Some(&settings.name)
                && alarm.is_active()
        };
        let was_losing_turns = self.alarms.open().iter().any(is_listen_only);
        let mut engine = self.acquisition.add_channel(settings);
        if was_losing_turns {
            engine.remember_lost_turns();
        }
        for device in remembered {
            engine.remember(device);
        }
        engine
    }

    /// Takes a channel whose engine has ended off the list, with its instruments. Their records stay.
    pub fn remove_channel(&self, name: &str) {
        self.acquisition.remove_channel(name);
        self.alarms.clear_channel(name);
    }

    /// Lists snapshots or calibrations, newest first: all, or only a point's, an instrument's, or those of both.
    pub async fn records<T: Ledger>(
        &self,
        point: Option<&Point>,
        device: Option<DeviceId>,
        window: Window,
    ) -> Result<Page<Record<T>>, StoreError> {
        match point {
            Some(point) => point.records(&self.ledgers, device.as_ref(), &window).await,
            None => self.ledgers.list(&Selection::Range(device, window)).await,
        }
    }

    /// Where the history of a point's variable is. Each of its instruments keeps a device variable that serves as a
    /// dynamic variable under that name.
    pub fn timeline(&self, point: &Point, variable: VariableName) -> Timeline {
        point.timeline(|id| {
            let device = self.plant.device(id).or_else(|| Some(self.retired.get(id)?.device));
            device.map_or(variable, |device| device.resolve(variable))
        })
    }

    /// Lists the events that pass a filter, newest first: all, or only a point's.
    pub async fn events(&self, point: Option<&Point>, filter: &EventFilter) -> Result<Page<StoredEvent>, StoreError> {
        match point {
            Some(point) => point.events(&self.audit, filter).await,
            None => self.audit.events(filter).await,
        }
    }

    /// Keeps the alarms, the history, the snapshots and the loop tests until `stop`. Call it once the channels are
    /// added and before they run. Without `sampling` no history is recorded.
    pub fn run_subscribers(
        &self,
        sampling: Option<Sampling>,
        stop: CancellationToken,
    ) -> impl Future<Output = ()> + use<> {
        self.run_services(sampling, &Handle::current(), stop)
    }

    /// As [`Gateway::run_subscribers`], with the release of loop tests on a runtime that serves no client.
    pub fn run_services(
        &self,
        sampling: Option<Sampling>,
        release_runtime: &Handle,
        stop: CancellationToken,
    ) -> impl Future<Output = ()> + use<> {
        let mut tasks = JoinSet::new();
        tasks.spawn(self.subscribe(&stop, |it| AlarmSubscriber::new(it.alarms.clone(), it.plant.clone())));
        tasks.spawn(self.subscribe(&stop, |it| InventorySubscriber::new(it.state.clone())));
        tasks.spawn(self.subscribe(&stop, |it| SnapshotSubscriber::new(it.ledgers.clone())));
        tasks.spawn(self.subscribe(&stop, |it| PointSubscriber::new(it.points.clone())));
        if let Some(sampling) = sampling {
            let dropped = Counter::default();
            self.metrics
                .show(Metric::new("history_samples_dropped_total", "Samples left out of the history."), &dropped);
            let recorder =
                move |it: &Self| Recorder::new(it.history.clone(), sampling, it.audit.clone(), dropped.clone());
            tasks.spawn(self.subscribe(&stop, recorder));
        }
        tasks.spawn(
            self.keep_running("the check of accounts", &stop, |it| it.users.clone().keep_reviewing_credentials()),
        );
        tasks.spawn(self.keep_running("the calibration alarms", &stop, |it| it.calibrations.clone().run()));
        let releasing = self.keep_running("the release of loop tests", &stop, |it| it.loop_tests.clone().run());
        let loop_tests = self.loop_tests.clone();
        let releasing = async move {
            releasing.await;
            loop_tests.save().await.ok();
        };
        tasks.spawn_on(releasing, release_runtime);
        let supervision = self.supervision.clone();
        async move {
            while let Some(ended) = tasks.join_next().await {
                if ended.is_err_and(|error| error.is_panic()) {
                    supervision.give_up("a service of the gateway");
                }
            }
        }
    }

    /// Runs a subscriber to the status store until `stop`, and makes a new one if it panics.
    fn subscribe<K, M>(&self, stop: &CancellationToken, make: M) -> impl Future<Output = ()> + Send + use<K, M>
    where
        K: ChangeSubscriber,
        M: Fn(&Self) -> K + Send + 'static,
    {
        let missed = Counter::default();
        let metric = Metric::new("changes_missed_total", "Changes of instruments that a service was too slow to see.");
        self.metrics.show(Metric { label: Some(("service", K::DESCRIPTION)), ..metric }, &missed);
        let gateway = self.clone();
        let stop = stop.clone();
        let start = move || subscriber::run(make(&gateway), gateway.plant.follow(), missed.clone(), stop.clone());
        self.supervision.keep_running(K::DESCRIPTION, start)
    }

    /// Runs a service until `stop`, and starts it again if it panics.
    fn keep_running<F, S>(
        &self,
        name: &'static str,
        stop: &CancellationToken,
        start: S,
    ) -> impl Future<Output = ()> + Send + use<F, S>
    where
        F: Future<Output = ()> + Send + 'static,
        S: Fn(&Self) -> F + Send + 'static,
    {
        let gateway = self.clone();
        let running = self.supervision.keep_running(name, move || start(&gateway));
        stop.clone().run_until_cancelled_owned(running).map(drop)
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use hartgate_core::access::{Caller, Role};

    use super::*;
    use crate::{calibrations::Calibration, memory_store::MemoryStore};

    const KEYS: [&str; 9] = [
        "alarm/1",
        "instrument/264e000001",
        "instrument_list",
        "loop_test/264e000001",
        "placement/264e000001",
        "point/0",
        "retired/264e000001",
        "token/00",
        "user/lead",
    ];

    #[tokio::test(start_paused = true)]
    async fn unreadable_records_raise_alarms_and_survive_being_replaced() {
        let store = Arc::new(MemoryStore::default());
        let damaged = |key: &str| format!("{{\"was\": \"{key}\"");
        store.save(&KEYS.map(|key| (key.into(), Some(damaged(key))))).await.unwrap();
        let device = "264e000001".parse().unwrap();
        store.append_record("calibration", &device, chrono::Utc::now(), "{}", 10, None).await.unwrap();

        let gateway = Gateway::load(store.clone()).await.unwrap();
        tokio::spawn(gateway.run_subscribers(None, CancellationToken::new()));
        assert!(gateway.ledgers.list::<Calibration>(&Selection::Latest).await.unwrap().items.is_empty());
        tokio::time::sleep(Duration::from_secs(2)).await;
        let alarms = gateway.alarms.open();
        assert!(alarms.iter().all(|alarm| alarm.key.kind == AlarmKind::UnreadableRecord && alarm.is_active()));
        let mut named: Vec<_> = alarms.iter().filter_map(|alarm| alarm.key.equipment.as_deref()).collect();
        named.retain(|name| *name != "calibration 1");
        named.sort_unstable();
        assert_eq!((named, alarms.len()), (KEYS.to_vec(), KEYS.len() + 1));
        assert_eq!(gateway.loop_tests.list()[0].device, device, "the loop may still be fixed");

        gateway.hierarchy.replace_list(&Caller::gateway(), Vec::new()).await.unwrap();
        gateway.users.add_user(&Caller::gateway(), "lead", Role::Admin, "a new password").await.unwrap();
        let texts: Vec<_> = store.load_all("").await.unwrap().into_iter().map(|(_, text)| text).collect();
        for key in KEYS {
            assert_eq!(texts.iter().filter(|text| **text == damaged(key)).count(), 1, "{key}");
        }
    }
}
