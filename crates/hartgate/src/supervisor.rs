//! Starts the front ends and channels that the configuration names, and restarts those that a reload changes.
//!
//! A start is the step from nothing to the first. Only what differs is touched, and only once all of it can be.

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use hartgate_assets::{alarms::AlarmText, error::ServiceError, gateway::Gateway};
use hartgate_core::{
    access::{Caller, Role},
    audit::{Event, EventKind},
};
use hartgate_proto::U24;
use hartgate_rest::{Reloaded, Wiring};
use tokio::{
    sync::{Mutex, MutexGuard, watch},
    task::JoinHandle,
    time::{Instant, timeout_at},
};
use tokio_util::sync::CancellationToken;

use crate::{
    config::{Channel, Config},
    front_ends::{Announcement, FrontEnd, ServerTask},
    link_runtime::LinkRuntime,
    setup_link::SetupLink,
    test_scan::TestScans,
};

/// How long a part may take to end at a reload, before it is cut off.
const STOP_TIMEOUT: Duration = Duration::from_secs(3);

/// Gives the configuration as it is now.
pub(crate) type Source = Box<dyn Fn() -> anyhow::Result<Config> + Send + Sync>;

struct Task {
    stop: CancellationToken,
    running: JoinHandle<()>,
}

async fn end(tasks: Vec<Task>, within: Duration) {
    for task in tasks.iter() {
        task.stop.cancel();
    }
    let deadline = Instant::now() + within;
    for Task { mut running, .. } in tasks {
        if timeout_at(deadline, &mut running).await.is_err() {
            running.abort();
            running.await.ok();
        }
    }
}

type Prepared = (FrontEnd, CancellationToken, (ServerTask, Option<Announcement>));

/// The front ends and channels that run.
pub(crate) struct Supervisor {
    gateway: Gateway,
    links: Arc<LinkRuntime>,
    wiring: Wiring,
    device_id: U24,
    config: Config,
    front_ends: BTreeMap<FrontEnd, Task>,
    channels: BTreeMap<String, Task>,
    setup_link: SetupLink,
    test_scans: TestScans,
    stop: CancellationToken,
}

impl Supervisor {
    /// Takes every port before serving on any, so that a start either works whole or says why not.
    /// `before_scanning` is called once the plant is listed, and before anything happens in it.
    pub(crate) async fn start(
        config: Config,
        gateway: Gateway,
        wiring: Wiring,
        links: Arc<LinkRuntime>,
        stop: CancellationToken,
        before_scanning: impl AsyncFnOnce(),
    ) -> anyhow::Result<Self> {
        let device_id = hartgate_hartip::device_id(&gateway.state).await?;
        let front_ends = BTreeMap::new();
        let channels = BTreeMap::new();
        let setup_link = SetupLink::new(gateway.users.clone(), &config.data_dir);
        let test_scans = TestScans::default();
        let mut supervisor =
            Self { gateway, links, wiring, device_id, config, front_ends, channels, setup_link, test_scans, stop };
        supervisor.gateway.users.set_min_password_length(supervisor.config.min_password_length);
        supervisor.restrict_writes(&supervisor.config);
        supervisor.gateway.calendar.set_zone(supervisor.config.time_zone);
        let channels: Vec<_> =
            supervisor.config.channels.iter().map(|channel| supervisor.add_channel(channel)).collect();
        let front_ends = supervisor.prepare(&FrontEnd::ALL, &supervisor.config).await?;
        supervisor.serve(front_ends);
        supervisor.renew_sign_in().await;
        supervisor.report_unused_channels();
        before_scanning().await;
        for channel in channels {
            supervisor.spawn_channel(channel);
        }
        Ok(supervisor)
    }

    /// Ends them all.
    async fn end(&mut self, within: Duration) {
        self.setup_link.withdraw();
        let front_ends = std::mem::take(&mut self.front_ends);
        let channels = std::mem::take(&mut self.channels);
        end(front_ends.into_values().chain(channels.into_values()).collect(), within).await;
    }

    pub(crate) fn config(&self) -> &Config {
        &self.config
    }

    pub(crate) fn gateway(&self) -> &Gateway {
        &self.gateway
    }

    pub(crate) fn test_scans(&mut self) -> &mut TestScans {
        &mut self.test_scans
    }

    /// Applies the rules on passwords, and gives a gateway without users a new link to its first admin.
    async fn renew_sign_in(&mut self) {
        let users = &self.gateway.users;
        users.set_min_password_length(self.config.min_password_length);
        if let Err(error) = users.store_min_password_length().await {
            tracing::warn!("commands without --config will not know min_password_length: {error}");
        }
        match self.config.ldap {
            Some(_) => self.setup_link.withdraw(),
            None => self.setup_link.renew().await,
        }
    }

    /// Keeps an alarm raised while a channel that an admin defined cannot run, as when the file has taken its port.
    fn report_unused_channels(&self) {
        let unused = self.config.defined_channels.iter().filter_map(|defined| {
            Some(format!("channel {:?} is not in use: {}", defined.definition.name, defined.problem.as_ref()?))
        });
        let message = unused.collect::<Vec<_>>().join("; ");
        let mut alarm = None;
        if !message.is_empty() {
            tracing::warn!("{message}");
            alarm = Some(AlarmText { message, advice: "Change or remove it in the dashboard, under Channels.".into() });
        }
        self.gateway.alarms.set_connection("dashboard channels", alarm);
    }

    fn add_channel(&self, channel: &Channel) -> (String, CancellationToken, ServerTask) {
        let link = channel.link(&self.gateway, self.device_id);
        let stop = self.stop.child_token();
        let engine = self.gateway.add_channel(link.settings()).with_value_settings(channel.values.settings());
        (channel.name.clone(), stop.clone(), Box::pin(engine.run(link, stop)))
    }

    fn spawn_channel(&mut self, (name, stop, ready): (String, CancellationToken, ServerTask)) {
        let running = self.links.spawn(self.watch(channel_part(&name), ready));
        self.channels.insert(name, Task { stop, running });
    }

    /// Marks a part as down if it panics, so that [`Supervisor::restart_failed_parts`] starts it again.
    fn watch(&self, part: String, task: ServerTask) -> impl Future<Output = ()> + use<> {
        let supervision = self.gateway.supervision.clone();
        supervision.mark_up(&part);
        async move {
            supervision.watch(&part, task).await;
        }
    }

    async fn restart_failed_parts(&mut self) {
        let supervision = self.gateway.supervision.clone();
        for front_end in FrontEnd::ALL {
            let part = front_end_part(front_end);
            if !supervision.is_due_for_restart(&part) {
                continue;
            }
            self.stop_front_ends(&[front_end]).await;
            match self.prepare(&[front_end], &self.config).await {
                Ok(prepared) => self.serve(prepared),
                Err(error) => {
                    tracing::error!("{error:#}");
                    supervision.mark_down(&part);
                }
            }
        }
        let mut failed = self.config.channels.clone();
        failed.retain(|channel| supervision.is_due_for_restart(&channel_part(&channel.name)));
        for channel in failed {
            end(self.channels.remove(&channel.name).into_iter().collect(), STOP_TIMEOUT).await;
            let prepared = self.add_channel(&channel);
            self.spawn_channel(prepared);
        }
    }

    async fn prepare(&self, front_ends: &[FrontEnd], config: &Config) -> anyhow::Result<Vec<Prepared>> {
        let mut prepared = Vec::new();
        for front_end in front_ends {
            let stop = self.stop.child_token();
            prepared.push((
                *front_end,
                stop.clone(),
                front_end.prepare(config, &self.gateway, &self.wiring, stop).await?,
            ));
        }
        Ok(prepared)
    }

    fn serve(&mut self, prepared: Vec<Prepared>) {
        for (front_end, stop, (ready, announcement)) in prepared {
            if let Some(announcement) = announcement {
                if front_end == FrontEnd::Http {
                    self.setup_link.set_dashboard_url(announcement.url());
                }
                announcement.log();
            }
            let running = tokio::spawn(self.watch(front_end_part(front_end), ready));
            self.front_ends.insert(front_end, Task { stop, running });
        }
    }

    async fn stop_front_ends(&mut self, front_ends: &[FrontEnd]) {
        end(front_ends.iter().filter_map(|front_end| self.front_ends.remove(front_end)).collect(), STOP_TIMEOUT).await;
    }

    /// Adds a configuration's restrictions to those in force.
    fn restrict_writes(&self, config: &Config) {
        let commands = &self.gateway.commands;
        for scope in config.read_only_scopes() {
            commands.make_read_only(scope);
        }
        for origin in config.read_only_origins() {
            commands.set_origin_read_only(origin, true);
        }
        commands.set_configured_roles(config.configured_roles());
    }

    /// Lifts the restrictions that another configuration has and the running one does not.
    fn lift_restrictions(&self, other: &Config) {
        self.restrict_writes(&self.config);
        for scope in other.read_only_scopes().difference(&self.config.read_only_scopes()) {
            self.gateway.commands.make_writable(*scope);
        }
        for origin in other.read_only_origins().difference(&self.config.read_only_origins()) {
            self.gateway.commands.set_origin_read_only(*origin, false);
        }
    }

    async fn change_to(&mut self, mut new: Config) -> Result<Reloaded, ServiceError> {
        new.define_channels(self.config.channel_definitions());
        let needs_restart = new.keep_what_needs_a_restart(&self.config);
        self.check_no_loop_test_is_cut_off(&new)?;
        let changed = self.apply(new).await?;
        self.renew_sign_in().await;
        Ok(Reloaded { changed, needs_restart })
    }

    /// The names of the running channels that are among these differences.
    fn ending_channels(&self, changed: &[String]) -> Vec<String> {
        let ending = self.config.channels.iter().filter(|channel| changed.contains(&channel.title()));
        ending.map(|channel| channel.name.clone()).collect()
    }

    pub(crate) fn check_no_loop_test_is_cut_off(&self, new: &Config) -> Result<(), ServiceError> {
        let ending = self.ending_channels(&self.config.differences(new));
        let mut tested =
            self.gateway.loop_tests.list().into_iter().filter_map(|test| self.gateway.plant.device(&test.device));
        if let Some(device) = tested.find(|device| device.online && ending.iter().any(|name| **name == *device.channel))
        {
            let label = device.label();
            let channel = &device.channel;
            return Err(ServiceError::Conflict(format!(
                "{label} on channel {channel:?} is in a loop test (end it first)"
            )));
        }
        Ok(())
    }

    /// Restarts what differs, and names it. Only a change to a front end can fail.
    pub(crate) async fn apply(&mut self, new: Config) -> Result<Vec<String>, ServiceError> {
        let changed = self.config.differences(&new);
        let ending = self.ending_channels(&changed);
        let front_ends =
            FrontEnd::ALL.into_iter().filter(|front_end| changed.iter().any(|name| name == front_end.table()));
        // The restrictions of both hold until the last part has changed, so that no write slips between them.
        self.restrict_writes(&new);
        if let Err(error) = self.change_front_ends(front_ends.collect(), &new).await {
            self.lift_restrictions(&new);
            return Err(unusable(error));
        }
        let old = std::mem::replace(&mut self.config, new);
        self.config.log.apply();
        self.gateway.calendar.set_zone(self.config.time_zone);
        crate::support::set_configuration(&self.config);
        end(ending.iter().filter_map(|name| self.channels.remove(name)).collect(), STOP_TIMEOUT).await;
        self.lift_restrictions(&old);
        let is_gone = |name: &&String| self.config.channels.iter().all(|channel| channel.name != **name);
        for name in ending.iter().filter(is_gone) {
            self.gateway.remove_channel(name);
            self.gateway.supervision.mark_up(&channel_part(name));
        }
        self.test_scans.make_way_for(&self.config.channels).await;
        let starting = self.config.channels.iter().filter(|channel| !self.channels.contains_key(&channel.name));
        for channel in starting.map(|channel| self.add_channel(channel)).collect::<Vec<_>>() {
            self.spawn_channel(channel);
        }
        self.report_unused_channels();
        Ok(changed)
    }

    async fn change_front_ends(&mut self, front_ends: Vec<FrontEnd>, new: &Config) -> anyhow::Result<()> {
        // Most are tried beside the running ones. One that keeps its port has to give it up first.
        let keeps_port = |front_end: &&FrontEnd| {
            front_end.port(new).is_some() && front_end.port(new) == front_end.port(&self.config)
        };
        let (in_place, beside): (Vec<FrontEnd>, Vec<FrontEnd>) = front_ends.iter().partition(keeps_port);
        let mut prepared = self.prepare(&beside, new).await?;
        self.stop_front_ends(&in_place).await;
        match self.prepare(&in_place, new).await {
            Ok(more) => prepared.extend(more),
            Err(error) => {
                for front_end in in_place {
                    match self.prepare(&[front_end], &self.config).await {
                        Ok(old) => self.serve(old),
                        Err(error) => {
                            tracing::error!("{error:#}; it is off until the next reload");
                            self.config.forget(front_end.table());
                        }
                    }
                }
                return Err(error);
            }
        }
        self.stop_front_ends(&beside).await;
        self.serve(prepared);
        Ok(())
    }
}

fn front_end_part(front_end: FrontEnd) -> String {
    format!("the front end [{}]", front_end.table())
}

fn channel_part(name: &str) -> String {
    format!("channel {name:?}")
}

fn unusable(error: anyhow::Error) -> ServiceError {
    ServiceError::Invalid("configuration", format!("{error:#}"))
}

/// Lets SIGHUP and REST reload, one at a time.
pub(crate) struct Reloader {
    source: Source,
    supervisor: Mutex<Supervisor>,
    reloads: watch::Sender<()>,
}

impl Reloader {
    pub(crate) fn new(source: Source, supervisor: Supervisor) -> Self {
        Self { source, supervisor: Mutex::new(supervisor), reloads: watch::Sender::new(()) }
    }

    /// Changes after each reload.
    pub(crate) fn subscribe(&self) -> watch::Receiver<()> {
        self.reloads.subscribe()
    }

    /// The configuration that is in force.
    pub(crate) async fn running_config(&self) -> Config {
        self.supervisor.lock().await.config.clone()
    }

    /// Ends every part, and cuts off what takes longer than this.
    pub(crate) async fn end(&self, within: Duration) {
        self.supervisor.lock().await.end(within).await;
    }

    /// The supervisor, which nothing else changes meanwhile.
    pub(crate) async fn lock(&self) -> Result<MutexGuard<'_, Supervisor>, ServiceError> {
        let supervisor = self.supervisor.lock().await;
        if supervisor.stop.is_cancelled() {
            return Err(ServiceError::Conflict("the gateway is stopping".into()));
        }
        Ok(supervisor)
    }

    /// Starts the front ends and channels again that have panicked, each once its pause is over.
    pub(crate) async fn restart_failed_parts(&self) {
        let mut supervisor = self.supervisor.lock().await;
        if !supervisor.stop.is_cancelled() {
            supervisor.restart_failed_parts().await;
        }
    }

    /// Applies all of the configuration that can be applied while running, or nothing.
    pub(crate) async fn reload(&self, caller: &Caller) -> Result<Reloaded, ServiceError> {
        let mut supervisor = self.supervisor.lock().await;
        let audit = supervisor.gateway.audit.clone();
        hartgate_assets::error::require_role(&audit, caller, Role::Admin, "reloading the configuration")?;
        let reloaded = match tokio::task::block_in_place(&self.source) {
            _ if supervisor.stop.is_cancelled() => {
                return Err(ServiceError::Conflict("the gateway is stopping".into()));
            }
            Ok(config) => supervisor.change_to(config).await,
            Err(error) => Err(unusable(error)),
        };
        let event = match &reloaded {
            Ok(Reloaded { changed, needs_restart }) => {
                if !needs_restart.is_empty() {
                    tracing::warn!("the changes to {} wait for the next start", needs_restart.join(", "));
                }
                let what = if changed.is_empty() { "nothing".into() } else { changed.join(", ") };
                let event = Event::new(EventKind::Reloaded, format!("the configuration was reloaded; changed: {what}"));
                event.with("changed", changed).with("needs_restart", needs_restart)
            }
            Err(error) => {
                tracing::error!("the reload failed, and the old configuration stays");
                Event::new(EventKind::ReloadFailed, error.to_string())
            }
        };
        audit.log_async(event.by(caller));
        self.reloads.send_replace(());
        reloaded
    }
}

#[cfg(test)]
mod tests {
    use hartgate_assets::memory_store::MemoryStore;
    use hartgate_link::{Endpoint, ModemSettings};

    use super::*;

    fn panicking() -> ServerTask {
        Box::pin(async { panic!("a planned failure") })
    }

    #[tokio::test]
    async fn a_front_end_and_a_channel_that_panic_are_down_until_they_are_started_again() {
        let mut config = Config::default();
        config.modbus.listen = Some(([127, 0, 0, 1], 0).into());
        config.channels.push(Channel::modem("loop1", ModemSettings::new(Endpoint::Serial("/nonexistent".into()))));
        let gateway = Gateway::load(Arc::new(MemoryStore::default())).await.unwrap();
        let stop = CancellationToken::new();
        let mut supervisor = Supervisor {
            gateway: gateway.clone(),
            links: Arc::new(LinkRuntime::start().unwrap()),
            wiring: Wiring {
                reload: tokio::sync::mpsc::channel(1).0,
                register_map: Default::default(),
                support_bundle: Arc::new(|| Ok(Vec::new())),
                channels: tokio::sync::mpsc::channel(1).0,
                destinations: Default::default(),
            },
            device_id: U24::default(),
            config,
            front_ends: BTreeMap::new(),
            channels: BTreeMap::new(),
            setup_link: SetupLink::new(gateway.users.clone(), "unused".as_ref()),
            test_scans: TestScans::default(),
            stop: stop.clone(),
        };
        let mut failures = gateway.supervision.subscribe();
        supervisor.serve(vec![(FrontEnd::Modbus, stop.child_token(), (panicking(), None))]);
        supervisor.spawn_channel(("loop1".into(), stop.child_token(), panicking()));
        failures.recv().await.unwrap();
        failures.recv().await.unwrap();
        assert_eq!(gateway.supervision.parts_down(), ["channel \"loop1\"", "the front end [modbus]"]);

        tokio::time::sleep(Duration::from_millis(1100)).await;
        supervisor.restart_failed_parts().await;
        assert!(gateway.supervision.parts_down().is_empty());
        assert!(gateway.plant.channel("loop1").is_some());
        assert!(!supervisor.front_ends[&FrontEnd::Modbus].running.is_finished());
    }
}
