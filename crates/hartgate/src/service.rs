//! Puts a gateway together, runs it, and takes it apart in order.

use std::{sync::Arc, time::Duration};

use hartgate_assets::gateway::Gateway;
use hartgate_core::{
    access::Caller,
    audit::{Event, EventKind},
    metrics::{Counter, Metric, Metrics},
};
use hartgate_rest::{ReloadRequest, Wiring};
use hartgate_store::Store;
use sd_notify::NotifyState;
use tokio::{
    runtime::Handle,
    signal::unix::{Signal, SignalKind, signal},
    sync::{broadcast, mpsc},
    task::JoinSet,
    time::{sleep, timeout},
};
use tokio_util::sync::CancellationToken;

use crate::{
    backup, channel_editing, control, expiry,
    link_runtime::LinkRuntime,
    ownership, signals, stored_channels,
    supervisor::{Reloader, Source, Supervisor},
    support::{self, Collector},
};

/// By then the front ends have built their tables, and freed some megabytes that nothing will need again.
const TRIM_HEAP_AFTER: Duration = Duration::from_secs(1);

/// How often to look for a front end or channel that is due to be started again.
const RESTART_POLL_INTERVAL: Duration = Duration::from_millis(250);

/// The steps of a stop, which together stay under 5 s.
const RELEASE_TIMEOUT: Duration = Duration::from_millis(1500);
const SHUTDOWN_GRACE: Duration = Duration::from_millis(2100);
const ABORT_TIMEOUT: Duration = Duration::from_millis(100);
const FLUSH_TIMEOUT: Duration = Duration::from_millis(1000);
/// This is a part of `FLUSH_TIMEOUT`.
const LAST_SYSLOG_TIMEOUT: Duration = Duration::from_millis(500);

/// Each session and each port takes a descriptor, and the usual soft limit of 1,024 is below `max_sessions`.
pub(crate) fn raise_descriptor_limit() {
    use nix::sys::resource::{Resource, getrlimit, setrlimit};

    getrlimit(Resource::RLIMIT_NOFILE).and_then(|(_, hard)| setrlimit(Resource::RLIMIT_NOFILE, hard, hard)).ok();
}

pub(crate) async fn serve(source: Source, links: LinkRuntime) -> anyhow::Result<()> {
    serve_and_announce(source, links, |_| {
        sd_notify::notify(&[NotifyState::Ready]).ok();
    })
    .await
}

/// Calls `announce` once the gateway serves.
async fn serve_and_announce(source: Source, links: LinkRuntime, announce: impl FnOnce(&Gateway)) -> anyhow::Result<()> {
    let terminated = signals::termination()?;
    let hangups = signal(SignalKind::hangup())?;
    let mut config = source()?;
    let links = Arc::new(links);
    config.log.apply();
    raise_descriptor_limit();
    ownership::note_use(&config.data_dir);
    let store = Arc::new(Store::claim(&config.data_dir, config.limits()).await?);
    let support = Collector::new(&config);
    let gateway = support.note_failure(Gateway::load(store.clone()).await.map_err(Into::into)).await?;
    config.define_channels(stored_channels::load(&gateway.state).await?);
    support::set_configuration(&config);
    let control_socket = control::listen()?;
    for damage in store.damage() {
        gateway.alarms.report_damage(damage.file, damage.message.clone()).await?;
    }
    register_metrics(&gateway.metrics, &store, &links);
    let releases = Arc::new(LinkRuntime::named("release")?);
    let supervision = gateway.supervision.clone();
    let failures = supervision.subscribe();

    let stop = CancellationToken::new();
    let mut tasks = JoinSet::new();
    let sampling = config.sampling();
    let descriptions = config.descriptions.clone();
    let data_dir = std::path::absolute(&config.data_dir)?;
    let begin_records = async || {
        tracing::info!("the data directory is {}", data_dir.display());
        let version = env!("CARGO_PKG_VERSION");
        let started = Event::new(EventKind::Started, format!("hartgate {version} started")).with("version", version);
        gateway.audit.log_async(started);
        timeout(FLUSH_TIMEOUT, gateway.audit.flush()).await.ok();
        let following = gateway.descriptions.follow(descriptions, gateway.audit.clone(), stop.clone()).await;
        tasks.spawn(supervision.require("the loading of descriptions", following));
        tasks.spawn(gateway.run_services(sampling, &releases.inside(Handle::current), stop.clone()));
    };
    let (reload, reload_requests) = mpsc::channel(1);
    let (channels, channel_requests) = mpsc::channel(1);
    let wiring = Wiring {
        reload,
        channels,
        register_map: Default::default(),
        destinations: Default::default(),
        support_bundle: support.gatherer(gateway.clone()),
    };
    let supervisor =
        Supervisor::start(config, gateway.clone(), wiring, links.clone(), stop.clone(), begin_records).await;
    let supervisor = support.note_failure(supervisor).await?;
    let reloader = Arc::new(Reloader::new(source, supervisor));

    // The front ends have made their certificates by now.
    ownership::give_back();
    announce(&gateway);
    let mut background_tasks = JoinSet::new();
    background_tasks.spawn(supervision.require("the reloading", reload_on(hangups, reloader.clone())));
    background_tasks.spawn(supervision.require("the reloading", reload_on_request(reload_requests, reloader.clone())));
    background_tasks
        .spawn(supervision.require("the supervisor", supervise(failures, gateway.clone(), reloader.clone())));
    background_tasks.spawn(support.clone().run(gateway.clone()));
    let editing = channel_editing::serve(channel_requests, reloader.clone());
    background_tasks.spawn(supervision.require("the editing of channels", editing));
    if let Some(socket) = control_socket {
        background_tasks.spawn(supervision.require("the reloading", control::serve(socket, reloader.clone())));
    }
    background_tasks.spawn(supervision.keep_running("the scheduled backups", {
        let store = store.clone();
        let gateway = gateway.clone();
        let reloader = reloader.clone();
        move || backup::run_schedule(store.clone(), gateway.clone(), reloader.clone())
    }));
    background_tasks.spawn(supervision.keep_running("the check of certificates", {
        let gateway = gateway.clone();
        let reloader = reloader.clone();
        move || expiry::watch(gateway.clone(), reloader.clone())
    }));
    let given_up = supervision.given_up();
    background_tasks.spawn(feed_watchdog([links, releases.clone()], given_up.clone()));
    background_tasks.spawn(async {
        sleep(TRIM_HEAP_AFTER).await;
        hartgate_heap::return_free_pages();
    });

    given_up.run_until_cancelled(terminated).await;
    sd_notify::notify(&[NotifyState::Stopping]).ok();
    let saving_state = support.save_state(gateway.clone());
    timeout(RELEASE_TIMEOUT, gateway.loop_tests.release_all()).await.ok();
    for test in gateway.loop_tests.list() {
        tracing::warn!("the loop of {} is still fixed at {} mA; the next start releases it", test.device, test.current);
    }
    stop.cancel();
    let records = async { while tasks.join_next().await.is_some() {} };
    timeout(SHUTDOWN_GRACE + ABORT_TIMEOUT, async { tokio::join!(reloader.end(SHUTDOWN_GRACE), records) }).await.ok();
    background_tasks.shutdown().await;
    let syslog = reloader.running_config().await.syslog;
    drop(reloader);
    let record = async {
        gateway.commands.wait_for_writes().await;
        gateway.audit.log_async(Event::new(EventKind::Stopped, "hartgate stopped"));
        gateway.audit.flush().await;
        if let Ok(head) = gateway.audit.head().await {
            tracing::info!("the audit trail's head is {head}");
        }
        // What is not sent in time follows at the next start.
        timeout(LAST_SYSLOG_TIMEOUT, finish_syslog(syslog, gateway.clone())).await.ok();
        tokio::join!(store.close(), support.save_log());
        saving_state.await.ok();
    };
    if timeout(FLUSH_TIMEOUT, record).await.is_err() {
        tracing::warn!("the last events could not be stored in time");
    }
    anyhow::ensure!(!given_up.is_cancelled(), "the gateway stopped because of an internal error (see the log above)");
    Ok(())
}

async fn finish_syslog(settings: hartgate_syslog::Settings, gateway: Gateway) {
    if let Ok(Some(syslog)) = hartgate_syslog::Syslog::new(settings, gateway).await {
        syslog.finish().await.ok();
    }
}

async fn reload_on(mut hangups: Signal, reloader: Arc<Reloader>) {
    while hangups.recv().await.is_some() {
        // The log and the audit trail have the outcome.
        reloader.reload(&Caller::gateway()).await.ok();
    }
}

async fn reload_on_request(mut requests: mpsc::Receiver<ReloadRequest>, reloader: Arc<Reloader>) {
    while let Some(ReloadRequest { caller, result }) = requests.recv().await {
        result.send(reloader.reload(&caller).await).ok();
    }
}

/// Raises an alarm for each part that fails, and starts front ends and channels again.
async fn supervise(mut failures: broadcast::Receiver<String>, gateway: Gateway, reloader: Arc<Reloader>) {
    let count = Counter::default();
    gateway.metrics.show(Metric::new("internal_errors_total", "Times that an internal error stopped a part."), &count);
    loop {
        let is_any_down = !gateway.supervision.parts_down().is_empty();
        tokio::select! {
            Ok(part) = failures.recv() => {
                count.add(1);
                gateway.alarms.report_internal_error(&part);
            }
            () = sleep(RESTART_POLL_INTERVAL), if is_any_down => reloader.restart_failed_parts().await,
            else => {}
        }
    }
}

/// Tells systemd that the gateway lives, as long as the front ends' threads and each of these do their work, and the
/// gateway has not given up.
async fn feed_watchdog(runtimes: [Arc<LinkRuntime>; 2], given_up: CancellationToken) {
    let Some(watchdog_timeout) = sd_notify::watchdog_enabled() else { return };
    loop {
        for runtime in &runtimes {
            if runtime.spawn(async move { sleep(watchdog_timeout / 6).await }).await.is_err() {
                return;
            }
        }
        if given_up.is_cancelled() {
            return;
        }
        sd_notify::notify(&[NotifyState::Watchdog]).ok();
    }
}

fn register_metrics(metrics: &Metrics, store: &Arc<Store>, links: &Arc<LinkRuntime>) {
    for (at, database) in ["records", "history"].into_iter().enumerate() {
        let metric = Metric::new("database_size_bytes", "A database's size on disk.");
        metrics.watch(Metric { label: Some(("database", database)), ..metric }, store, move |store| store.sizes()[at]);
    }
    let free = Metric::new("disk_free_bytes", "Room left on the data directory's disk.");
    metrics.watch(free, store, |store| store.free_bytes().unwrap_or(0));
    let runtimes = [Handle::current(), links.inside(Handle::current)];
    metrics.watch(Metric::new("tasks", "Tasks that are alive."), links, move |_| {
        runtimes.iter().map(|runtime| runtime.metrics().num_alive_tasks() as u64).sum()
    });
}

#[cfg(test)]
mod tests {
    use std::net::{SocketAddr, TcpListener};

    use hartgate_link::{Endpoint, ModemSettings};
    use hartgate_sim::{Instrument, Loop, Model, Pty};
    use tokio::{sync::oneshot, task::spawn_blocking};

    use super::*;
    use crate::config::{Channel, Config};

    /// Far off, since the machine may be busy.
    const TEST_TIMEOUT: Duration = Duration::from_secs(120);
    const POLL_INTERVAL: Duration = Duration::from_millis(50);

    async fn readiness(rest: SocketAddr) -> Result<(), ureq::Error> {
        let agent: ureq::Agent = ureq::Agent::config_builder().proxy(None).build().into();
        spawn_blocking(move || agent.get(format!("http://{rest}/readyz")).call().map(drop)).await.unwrap()
    }

    #[tokio::test(flavor = "multi_thread")]
    async fn a_service_that_keeps_failing_ends_readiness_and_then_the_gateway_with_its_loops_released() {
        let folder = tempfile::tempdir().unwrap();
        let links = LinkRuntime::start().unwrap();
        let wire = Loop::new(vec![Instrument::new(Model::Level, 7, "LT-101", 101)]);
        let pty = links.inside(Pty::open).unwrap();
        let modem = ModemSettings::new(Endpoint::Serial(pty.path().into()));
        let served = wire.clone();
        links.spawn(async move { served.serve(pty).await });
        let rest = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
        let data_dir = folder.path().to_owned();
        let source = move || {
            let mut config = Config { data_dir: data_dir.clone(), ..Config::default() };
            config.http.listen = rest;
            config.hartip.listen.set_port(0);
            config.opcua.listen.set_port(0);
            config.channels.push(Channel::modem("loop1", modem.clone()));
            Ok(config)
        };
        let (announce, announced) = oneshot::channel();
        let serving = serve_and_announce(Box::new(source), links, |gateway| drop(announce.send(gateway.clone())));

        let fixed_current = || wire.with_instruments(|instruments| instruments[0].fixed_current());
        let failing = async {
            let gateway = announced.await.unwrap();
            while !gateway.plant.devices().first().is_some_and(|device| device.is_settled()) {
                sleep(POLL_INTERVAL).await;
            }
            let device = gateway.plant.devices().remove(0);
            gateway.loop_tests.start(&Caller::gateway(), &device, 20.0, Duration::from_secs(3600)).await.unwrap();
            assert_eq!(fixed_current(), Some(20.0));
            readiness(rest).await.unwrap();

            gateway.supervision.mark_down("the history");
            assert!(matches!(readiness(rest).await, Err(ureq::Error::StatusCode(503))));
            tokio::spawn(gateway.supervision.keep_running("the history", || async { panic!("a planned failure") }));
        };
        let (ended, ()) = timeout(TEST_TIMEOUT, async { tokio::join!(serving, failing) }).await.unwrap();
        assert!(ended.unwrap_err().to_string().contains("internal error"));
        assert_eq!(fixed_current(), None);
    }
}
