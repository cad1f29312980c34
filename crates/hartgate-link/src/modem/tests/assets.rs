//! Alarms, remembered instruments and loop tests, where time matters.

use hartgate_proto::command::{Command as _, MessageOnly, WriteMessage};
use hartgate_sim::Fault;

use super::*;

/// The kind and count of each active alarm.
fn active_alarms(bench: &Bench) -> Vec<(AlarmKind, u32)> {
    let alarms = bench.gateway.alarms.open().into_iter().filter(|alarm| alarm.is_active());
    alarms.map(|alarm| (alarm.key.kind, alarm.count)).collect()
}

fn fixed_current(bench: &Bench) -> Option<f32> {
    bench.instrument(|instrument| instrument.fixed_current())
}

#[tokio::test(start_paused = true)]
async fn a_flapping_instrument_makes_one_alarm_with_a_count() {
    let bench = Bench::settled(level(7)).await;
    for silent in [true, false, true, false, true] {
        bench.instrument(|instrument| instrument.set_silent(silent));
        sleep(seconds(20.0)).await;
    }
    assert_eq!(active_alarms(&bench), vec![(AlarmKind::Offline, 3)]);
    assert_eq!(bench.gateway.alarms.open().len(), 1);
}

#[tokio::test(start_paused = true)]
async fn a_channel_outage_raises_one_alarm_and_recovery_raises_none() {
    let bench = Bench::new(multidrop(8)).await;
    sleep(seconds(120.0)).await;
    bench.plug.1.send_replace(false);
    sleep(seconds(120.0)).await;
    assert_eq!(active_alarms(&bench), [(AlarmKind::ChannelDown, 1)]);
    bench.plug.1.send_replace(true);
    sleep(seconds(120.0)).await;
    assert_eq!(active_alarms(&bench), vec![]);
    assert_eq!(bench.gateway.alarms.open().len(), 1);
}

#[tokio::test(start_paused = true)]
async fn a_health_alarm_says_what_is_wrong_and_outlasts_a_silence_and_a_restart() {
    let bench = Bench::settled(level(7)).await;
    bench.instrument(|instrument| instrument.set_fault(Some(Fault::Failure)));
    sleep(seconds(10.0)).await;
    let wording = bench.gateway.alarms.open()[0].text.clone();
    assert!(wording.message.starts_with("LT-101 has failed: the instrument has found a serious fault"), "{wording:?}");
    assert!(wording.advice.starts_with("Check the sensor"));
    let bench = bench.restart().await;
    sleep(seconds(30.0)).await;
    bench.instrument(|instrument| instrument.set_silent(true));
    sleep(seconds(10.0)).await;
    assert_eq!(active_alarms(&bench), [(AlarmKind::Failure, 1), (AlarmKind::Offline, 1)]);
}

#[tokio::test(start_paused = true)]
async fn an_instrument_that_is_dead_at_the_start_is_offline_not_absent() {
    let bench = Bench::settled(level(7)).await;
    bench.instrument(|instrument| instrument.set_silent(true));
    let bench = bench.restart().await;
    assert!(!bench.device().online && bench.device().configuration.tag() == Some("LT-101"));
    bench.within(15.0, |bench| active_alarms(bench) == [(AlarmKind::Offline, 1)]).await;
    bench.gateway.inventory.retire(&engineer(0), &bench.device()).await.unwrap();
    bench.within(1.0, |bench| active_alarms(bench).is_empty()).await;
    assert!(bench.restart().await.gateway.plant.devices().is_empty());
}

#[tokio::test(start_paused = true)]
async fn only_external_changes_raise_an_alarm_after_a_restart() {
    let message = |text: &str| WriteMessage::request(&MessageOnly { message: text.parse().unwrap() });
    for revision in [5, 7] {
        let bench = Bench::settled(level(revision)).await;
        bench.send(message("OURS")).await.unwrap();
        let bench = bench.restart().await;
        sleep(seconds(30.0)).await;
        assert_eq!(active_alarms(&bench), []);
        bench.stop.cancel();
        bench.instrument(|instrument| instrument.local_write(&message("THEIRS"), now()));
        let bench = bench.restart().await;
        bench.within(30.0, |bench| active_alarms(bench) == [(AlarmKind::ConfigurationChanged, 1)]).await;
    }
}

#[tokio::test(start_paused = true)]
async fn a_swap_and_a_duplicate_each_raise_their_alarm() {
    let bench = Bench::settled(level(7)).await;
    let new = || Instrument::new(Model::Level, 7, "LT-101", 102);
    bench.instrument(|instrument| *instrument = new());
    bench.within(20.0, |bench| active_alarms(bench) == [(AlarmKind::Swapped, 1)]).await;
    let _plug = Bench::add_loop(&bench.gateway, "loop2", Loop::new(vec![new()]), &bench.stop, |_| {});
    bench
        .within(20.0, |bench| active_alarms(bench) == [(AlarmKind::Swapped, 1), (AlarmKind::DuplicateAddress, 1)])
        .await;
}

#[tokio::test(start_paused = true)]
async fn a_loop_test_ends_at_its_time_limit_and_a_new_current_restarts_the_limit() {
    let bench = Bench::settled(level(7)).await;
    for current in [4.0, 20.0] {
        bench.gateway.loop_tests.start(&engineer(0), &bench.device(), current, seconds(60.0)).await.unwrap();
        sleep(seconds(55.0)).await;
        assert_eq!(fixed_current(&bench), Some(current));
    }
    bench.within(7.0, |bench| fixed_current(bench).is_none() && bench.gateway.loop_tests.list().is_empty()).await;
    assert_eq!(bench.events(EventKind::Write).last().unwrap().actor, "hartgate");
}

#[tokio::test(start_paused = true)]
async fn a_loop_is_released_after_a_crash_a_silence_and_a_refusal_even_if_read_only() {
    let bench = Bench::settled(level(7)).await;
    bench.gateway.loop_tests.start(&engineer(0), &bench.device(), 12.0, seconds(60.0)).await.unwrap();
    bench.instrument(|instrument| instrument.set_silent(true));
    let bench = bench.restart().await;
    bench.gateway.commands.make_read_only(None);
    sleep(seconds(600.0)).await;
    assert_eq!(bench.events(EventKind::Write).len(), 1, "nothing is recorded while there is nobody to send it to");
    bench.instrument(|instrument| {
        instrument.set_silent(false);
        instrument.set_busy(30);
    });
    bench.within(90.0, |bench| fixed_current(bench).is_none() && bench.gateway.loop_tests.list().is_empty()).await;
}

#[tokio::test(start_paused = true)]
async fn a_loop_is_released_on_time_with_the_disk_full_and_that_is_recorded_later() {
    let bench = Bench::settled(level(7)).await;
    bench.gateway.loop_tests.start(&engineer(0), &bench.device(), 12.0, seconds(60.0)).await.unwrap();
    bench.store.set_full(true);
    bench.within(63.0, |bench| fixed_current(bench).is_none() && bench.gateway.loop_tests.list().is_empty()).await;
    bench.store.set_full(false);
    bench.within(3.0, |bench| bench.store.journal.outcomes.lock().len() == 2).await;
    assert_eq!(bench.events(EventKind::Write)[1].actor, "hartgate");
}

#[tokio::test(start_paused = true)]
async fn a_loop_test_whose_start_is_in_doubt_is_released_at_once() {
    let bench = Bench::settled(level(7)).await;
    let is_start = |request: &hartgate_proto::Frame| request.command() == 40 && request.payload() != [0; 4];
    bench.wire.set_reply_filter(move |request, reply| if is_start(request) { Vec::new() } else { reply });
    let refusal =
        bench.gateway.loop_tests.start(&engineer(0), &bench.device(), 12.0, seconds(600.0)).await.unwrap_err();
    assert_eq!(refusal.command_error(), Some(&CommandError::OutcomeUnknown));
    assert_eq!(fixed_current(&bench), Some(12.0));
    bench.within(5.0, |bench| fixed_current(bench).is_none()).await;
}

#[tokio::test(start_paused = true)]
async fn a_tag_finds_an_instrument_outside_the_poll_addresses() {
    let mut hidden = level(7).at(40);
    hidden.hold(1.0);
    let bench = Bench::with(Loop::new(vec![hidden]), |settings| settings.poll_addresses = "0-3".parse().unwrap()).await;
    sleep(seconds(30.0)).await;
    assert_eq!(bench.gateway.procedures.find_by_tag(&engineer(0), "nobody").await, Ok(Vec::new()));
    assert_eq!(bench.gateway.procedures.find_by_tag(&engineer(0), "lt-101").await.unwrap().len(), 1);
    bench.within(20.0, |bench| bench.device().poll_address.is_some_and(|address| address.get() == 40)).await;
    assert_eq!(bench.pv().unwrap().value, 1.0);
}

#[tokio::test(start_paused = true)]
async fn a_silent_instrument_is_detected_while_another_primary_master_polls_continuously() {
    let bench = Bench::new(Loop::new(vec![level(7)]).other_master(hartgate_proto::MasterRole::Primary)).await;
    sleep(seconds(30.0)).await;
    bench.instrument(|instrument| instrument.set_silent(true));
    bench.within(3.0, |bench| active_alarms(bench) == [(AlarmKind::Offline, 1)]).await;
}

#[tokio::test(start_paused = true)]
async fn samples_that_a_full_disk_loses_are_reported_in_one_row() {
    let store = Arc::new(MemoryStore::default());
    let gateway = Gateway::load(store.clone()).await.unwrap();
    let stop = CancellationToken::new();
    Bench::add_loop(&gateway, "loop1", Loop::new(vec![level(7)]), &stop, |_| {});
    let sampling = hartgate_assets::history::Sampling { deadband: 0.0, max_interval: seconds(60.0) };
    tokio::spawn(gateway.run_subscribers(Some(sampling), stop));
    sleep(seconds(30.0)).await;
    assert_eq!(store.events_of(EventKind::SamplesDropped), []);
    store.set_full(true);
    sleep(seconds(60.0)).await;
    store.set_full(false);
    sleep(seconds(60.0)).await;
    let [row] = &store.events_of(EventKind::SamplesDropped)[..] else { panic!("not one row") };
    assert!(row.details["count"].as_u64().unwrap() >= 30, "{row:?}");
}
