//! A value that is old, repeated or simulated is never good.

use hartgate_core::{channel::ValueSettings, clock::simulate_suspend};
use hartgate_proto::{
    Frame, MasterRole, PollAddress, UnitCode, VariableStatus,
    command::{Command as _, FixLoopCurrent, LoopCurrent, VariableOverride, WriteVariable},
    master::Outcome,
};

use super::*;

fn good_count(bench: &Bench) -> usize {
    let is_good =
        |device: &&Arc<Device>| device.variable(VariableName::Pv).is_some_and(|pv| pv.quality() == Quality::Good);
    bench.gateway.plant.devices().iter().filter(is_good).count()
}

fn quality(device: &Device, name: VariableName) -> Quality {
    device.variable(name).unwrap().quality()
}

/// An engine whose link is the test itself, so that the link can get stuck.
struct ManualLink {
    gateway: Gateway,
    engine: Engine,
    instrument: Instrument,
    /// Gives each reply to a read of values the code "update failure".
    update_fails: bool,
}

impl ManualLink {
    async fn new(instrument: Instrument, max_age: Option<Duration>) -> Self {
        let gateway = Gateway::load(Arc::new(MemoryStore::default())).await.unwrap();
        let name = "manual".into();
        let settings =
            ChannelSettings { name, kind: "test", port: String::new(), probing: None, scan_interval: Duration::ZERO };
        let values = ValueSettings { max_age, ..ValueSettings::default() };
        let mut engine = gateway.add_channel(settings).with_value_settings(values);
        engine.link_up(now());
        engine.announce(&instrument.read(0, now()), None, now());
        let mut link = Self { gateway, engine, instrument, update_fails: false };
        link.run(30.0).await;
        link
    }

    /// The next job, with the instrument's reply to it.
    fn ask(&mut self) -> (Job, Outcome) {
        let job = self.engine.next(now()).unwrap();
        let request = Frame::request(MasterRole::Primary, job.address, &job.request);
        let mut reply = self.instrument.answer(&request, now()).unwrap().to_reply().unwrap();
        if self.update_fails && [1, 2, 3, 9].contains(&job.request.command()) {
            reply.code.0 = 8;
        }
        (job, Outcome::Reply(reply))
    }

    async fn run(&mut self, duration: f64) {
        let end = now() + seconds(duration);
        while now() < end {
            let (job, outcome) = self.ask();
            sleep(seconds(0.5)).await;
            self.engine.finish(job, outcome, now());
            self.engine.poll_inbox().await;
        }
    }

    fn device(&self) -> Arc<Device> {
        self.gateway.plant.devices().remove(0)
    }

    fn all_are(&self, quality: Quality) -> bool {
        self.device().variables().filter(|(_, variable)| variable.quality() == quality).count() == 6
    }
}

#[tokio::test(start_paused = true)]
async fn values_expire_and_subscribers_are_told_while_the_link_is_stuck() {
    for revision in 5..=7 {
        let link = ManualLink::new(level(revision), None).await;
        let held = link.device();
        let mut changes = link.gateway.plant.subscribe();
        assert!(link.all_are(Quality::Good));
        sleep(seconds(10.0)).await;
        let Ok(Change::Device(told)) = changes.try_recv() else { panic!("HART {revision}: nobody was told") };
        assert!(told.variables().all(|(_, variable)| variable.condition_when_published() == Condition::Stale));
        assert!(changes.try_recv().is_err(), "once is enough");
        assert!(held.variables().all(|(_, variable)| variable.condition() == Condition::Stale));
        assert_eq!(held.cached_reply(&Request::bare(1), Duration::MAX, now()), None);
    }
}

#[tokio::test(start_paused = true)]
async fn values_are_bad_at_once_after_a_suspend_and_a_buffered_reply_does_not_renew_them() {
    let mut link = ManualLink::new(level(5), None).await;
    let burst = Frame::burst(MasterRole::Primary, link.instrument.address(), 3, &link.instrument.read(3, now()));
    let (job, outcome) = link.ask();
    sleep(seconds(0.1)).await;
    simulate_suspend(seconds(600.0));
    assert!(link.all_are(Quality::Bad));
    link.engine.finish(job, outcome, now());
    link.engine.on_foreign_frame(&burst, now());
    assert!(link.all_are(Quality::Bad));
    let age = chrono::Utc::now() - link.device().variable(VariableName::Pv).unwrap().time;
    assert!(age.num_seconds() >= 600);
    link.run(15.0).await;
    assert!(link.all_are(Quality::Good));
}

#[tokio::test(start_paused = true)]
async fn max_age_is_a_ceiling_that_a_healthy_instrument_stays_under() {
    let mut link = ManualLink::new(level(7), Some(seconds(3.0))).await;
    for _ in 0..100 {
        link.run(0.1).await;
        assert!(link.all_are(Quality::Good));
    }
    sleep(seconds(3.0)).await;
    assert!(link.all_are(Quality::Bad));
}

#[tokio::test(start_paused = true)]
async fn an_update_failure_is_no_new_reading() {
    for revision in 5..=7 {
        let mut link = ManualLink::new(level(revision), None).await;
        let read = link.device().variable(VariableName::Pv).unwrap().time;
        link.update_fails = true;
        link.run(10.0).await;
        assert!(link.all_are(Quality::Bad) && link.device().online, "HART {revision}");
        assert_eq!(link.device().variable(VariableName::Pv).unwrap().time, read);
        link.update_fails = false;
        link.run(15.0).await;
        assert!(link.all_are(Quality::Good), "HART {revision}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_fixed_hart_5_current_at_an_unknown_poll_address_is_a_function_check_unless_it_is_parked() {
    let fix = |loop_current| FixLoopCurrent::request(&LoopCurrent { loop_current });
    let mut link = ManualLink::new(level(5), None).await;
    link.instrument.local_write(&fix(4.0), now());
    link.run(3.0).await;
    assert_eq!(link.device().health, Health::FunctionCheck);
    assert_eq!(quality(&link.device(), VariableName::LoopCurrent), Quality::Uncertain);

    let mut fixed_from_the_start = level(5);
    fixed_from_the_start.local_write(&fix(12.0), now());
    assert_eq!(ManualLink::new(fixed_from_the_start, None).await.device().health, Health::FunctionCheck);
    assert_eq!(ManualLink::new(level(5).at(3), None).await.device().health, Health::Normal);
}

async fn settled_multidrop(count: usize) -> Bench {
    let bench = Bench::with(multidrop(count), |settings| settings.poll_addresses = "0-40".parse().unwrap()).await;
    bench.within(10.0 * count as f64, |bench| good_count(bench) == count).await;
    bench
}

#[tokio::test(start_paused = true)]
async fn a_cut_loop_is_bad_within_5_s_and_the_channel_says_why() {
    for count in [2, 5, 32] {
        let bench = settled_multidrop(count).await;
        let reason = |bench: &Bench| bench.gateway.plant.channels()[0].reason.clone();
        bench.wire.with_instruments(|all| all.iter_mut().for_each(|each| each.set_silent(true)));
        // The reply that is on the wire still arrives.
        bench.within(5.5, |bench| good_count(bench) == 0 && reason(bench).is_some()).await;
        assert!(reason(&bench).unwrap().contains("the whole loop is silent"));
        bench.wire.with_instruments(|all| all.iter_mut().for_each(|each| each.set_silent(false)));
        bench.within(120.0, |bench| good_count(bench) == count && reason(bench).is_none()).await;
    }
}

#[tokio::test(start_paused = true)]
async fn commands_for_an_offline_instrument_do_not_hide_a_cut() {
    for cut_after in [20.0, 21.3, 22.6, 23.9] {
        let bench = settled_multidrop(2).await;
        bench.instrument(|instrument| instrument.set_silent(true));
        bench.within(30.0, |bench| bench.gateway.plant.devices().iter().any(|device| !device.online)).await;
        let offline = bench.gateway.plant.devices().into_iter().find(|device| !device.online).unwrap();
        for code in 0..60 {
            let commands = bench.gateway.commands.clone();
            let offline = offline.clone();
            let request = Request::new(54, &[code]).unwrap();
            tokio::spawn(async move { commands.send(&engineer(code.into()), &offline, request).await });
        }
        sleep(seconds(cut_after)).await;
        assert_eq!(good_count(&bench), 1);
        bench.wire.with_instruments(|all| all[1].set_silent(true));
        bench.within(5.5, |bench| good_count(bench) == 0).await;
        bench.stop.cancel();
    }
}

#[tokio::test(start_paused = true)]
async fn a_busy_or_partly_dead_loop_keeps_its_live_values_good() {
    let bench = Bench::new(multidrop(16)).await;
    let mut changes = bench.gateway.plant.subscribe();
    sleep(seconds(90.0)).await;
    let is_live = |address: Option<PollAddress>| address.unwrap().get() <= 3;
    bench
        .wire
        .with_instruments(|all| all.iter_mut().for_each(|each| each.set_silent(!is_live(Some(each.poll_address())))));
    sleep(seconds(90.0)).await;
    assert_eq!(good_count(&bench), 3);
    while let Ok(change) = changes.try_recv() {
        match change {
            Change::Device(device) if is_live(device.poll_address) => {
                assert!(
                    device.variables().all(|(_, v)| v.condition_when_published() < Condition::Stale),
                    "{device:#?}"
                );
            }
            Change::Channel(channel) => assert_eq!(channel.reason, None),
            _ => {}
        }
    }
}

fn simulate(mode: u8) -> Request {
    WriteVariable::request(&VariableOverride {
        code: 0,
        mode,
        unit: UnitCode(45),
        value: 5.0,
        status: VariableStatus::GOOD,
    })
}

#[tokio::test(start_paused = true)]
async fn a_value_simulated_through_the_gateway_is_uncertain_also_after_a_restart() {
    for revision in 5..=7 {
        let mut bench = Bench::settled(level(revision)).await;
        assert!(bench.send(simulate(1)).await.unwrap().code.succeeded());
        assert_eq!(bench.pv().unwrap().condition(), Condition::Fixed);
        sleep(seconds(5.0)).await;
        bench.plug.1.send_replace(false);
        bench = bench.restart().await;
        sleep(seconds(30.0)).await;
        assert_eq!((bench.pv().unwrap().condition(), bench.device().health), (Condition::Fixed, Health::FunctionCheck));
        let others = if revision == 5 { Quality::Uncertain } else { Quality::Good };
        assert_eq!(quality(&bench.device(), VariableName::Sv), others);
        bench.instrument(|instrument| instrument.local_write(&simulate(0), now()));
        bench.within(10.0, |bench| good_count(bench) == 1 && bench.device().health == Health::Normal).await;
    }
}

#[tokio::test(start_paused = true)]
async fn a_hart_7_value_simulated_at_the_instrument_is_never_good() {
    let bench = Bench::settled(level(7)).await;
    let mut changes = bench.gateway.plant.subscribe();
    bench.instrument(|instrument| instrument.local_write(&simulate(1), now()));
    sleep(seconds(10.0)).await;
    assert_eq!(bench.pv().unwrap().value, 5.0);
    while let Ok(change) = changes.try_recv() {
        if let Change::Device(device) = change {
            let pv = device.variable(VariableName::Pv).unwrap();
            assert!(pv.value != 5.0 || pv.condition_when_published() == Condition::Fixed);
        }
    }
}
