//! A loop behind a slow serial server.

use hartgate_proto::{DeviceStatus, MasterRole};

use super::*;

/// A loop with one instrument, which the gateway has read, and a busy control system.
async fn beside_a_control_system() -> Bench {
    let bench = Bench::settled(level(7)).await;
    bench.wire.set_other_master(Some(MasterRole::Primary));
    sleep(seconds(5.0)).await;
    bench
}

fn round_trip(bench: &Bench, milliseconds: u64) {
    bench.wire.set_path_delay(Duration::from_millis(milliseconds) / 2);
}

fn only_listens(bench: &Bench) -> bool {
    bench.active_alarms().contains(&AlarmKind::ListenOnly)
}

#[tokio::test(start_paused = true)]
async fn a_round_trip_of_50_ms_disturbs_no_control_system() {
    let bench = beside_a_control_system().await;
    round_trip(&bench, 50);
    sleep(seconds(300.0)).await;
    let report = bench.wire.report();
    assert!(report.out_of_turn == 0 && report.answered > 200, "{report:?}");
    assert_eq!(bench.active_alarms(), []);
}

#[tokio::test(start_paused = true)]
async fn with_more_delay_the_gateway_listens_says_why_and_returns_when_the_delay_has_gone() {
    for delay in [80, 120, 200, 300, 600] {
        let bench = beside_a_control_system().await;
        round_trip(&bench, delay);
        bench.within(15.0, only_listens).await;
        assert!(bench.gateway.plant.channels()[0].reason.as_ref().unwrap().contains("delay"));
        bench.wire.reset_report();
        sleep(seconds(600.0)).await;
        let report = bench.wire.report();
        assert!(report.out_of_turn <= 10 && report.rival_requests > 1000, "{delay} ms: {report:?}");
        assert_eq!(bench.pv().unwrap().quality(), Quality::Good, "{delay} ms");
        assert!(now() - bench.pv().unwrap().read_at < seconds(2.0));

        round_trip(&bench, 0);
        bench.within(630.0, |bench| !only_listens(bench)).await;
        assert_eq!(bench.gateway.plant.channels()[0].reason, None);
        bench.stop.cancel();
    }
}

#[tokio::test(start_paused = true)]
async fn a_bursting_instrument_is_not_talked_over_either() {
    let mut instrument = level(7);
    instrument.set_bursting(Some(3));
    let bench = Bench::new(Loop::new(vec![instrument]).path_delay(seconds(0.1))).await;
    bench.within(15.0, only_listens).await;
    bench.wire.reset_report();
    sleep(seconds(300.0)).await;
    assert!(bench.wire.report().out_of_turn <= 8, "{:?}", bench.wire.report());
}

#[tokio::test(start_paused = true)]
async fn delay_does_no_harm_on_a_loop_with_no_other_sender() {
    let wire = Loop::new(vec![level(7)]).path_delay(seconds(0.15));
    let bench = Bench::with(wire, |settings| settings.frame_gap = seconds(0.7)).await;
    sleep(seconds(120.0)).await;
    assert!(bench.device().is_settled());
    assert_eq!(bench.active_alarms(), []);
    assert_eq!(bench.wire.report().out_of_turn, 0);
}

#[tokio::test(start_paused = true)]
async fn a_loop_test_is_ended_while_the_gateway_only_listens() {
    for delay in [100, 200, 300] {
        let bench = beside_a_control_system().await;
        bench.gateway.loop_tests.start(&engineer(0), &bench.device(), 12.0, seconds(100.0)).await.unwrap();
        round_trip(&bench, delay);
        sleep(seconds(90.0)).await;
        assert!(only_listens(&bench));
        assert!(matches!(bench.send(Request::bare(1)).await, Err(CommandError::NotSent(_))));
        let is_fixed = |bench: &Bench| {
            bench.instrument(|instrument| instrument.read(2, now()).status.contains(DeviceStatus::LOOP_CURRENT_FIXED))
        };
        assert!(is_fixed(&bench));
        bench.within(40.0, |bench| !is_fixed(bench)).await;
        bench.stop.cancel();
    }
}

#[tokio::test(start_paused = true)]
async fn a_restart_behind_a_delay_costs_one_collision_and_keeps_the_alarm() {
    let bench = beside_a_control_system().await;
    round_trip(&bench, 200);
    bench.within(15.0, only_listens).await;
    sleep(seconds(3.0)).await;
    bench.wire.reset_report();
    let bench = bench.restart().await;
    sleep(seconds(8.0)).await;
    assert_eq!(bench.wire.requests().iter().filter(|heard| heard.frame.seat == MasterRole::Secondary).count(), 1);
    let alarms = bench.gateway.alarms.open();
    let alarm = alarms.iter().find(|alarm| alarm.key.kind == AlarmKind::ListenOnly).unwrap();
    assert!(alarm.is_active() && alarm.raised == alarm.first_raised, "{alarm:?}");

    round_trip(&bench, 0);
    let bench = bench.restart().await;
    bench.within(25.0, |bench| !only_listens(bench)).await;
}
