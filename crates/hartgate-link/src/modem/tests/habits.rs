//! Instruments that depart from the standard still give all that they have.

use hartgate_core::device::ReadFailure;
use hartgate_proto::command::{Command as _, ReadDynamicVariables};
use hartgate_sim::Habit;
use proptest::{prelude::*, sample::subsequence, test_runner::RngSeed};

use super::*;

async fn with_habits(mut instrument: Instrument, habits: &[Habit]) -> Bench {
    instrument.set_habits(habits.iter().copied());
    Bench::new(Loop::new(vec![instrument])).await
}

/// Asserts that the first value comes, that none turns bad or raises an alarm, and that all follow the process.
#[tokio::main(flavor = "current_thread", start_paused = true)]
async fn assert_copes(model: Model, revision: u8, habits: &[Habit]) {
    let has = |habit| habits.contains(&habit);
    let mut instrument = Instrument::new(model, revision, "ODD", 1);
    instrument.hold(2.0);
    let bench = with_habits(instrument, habits).await;
    let limit = if habits.len() <= 1 { 15.0 } else { 20.0 };
    bench.within(limit, |bench| bench.pv().is_some_and(|pv| pv.quality() == Quality::Good)).await;
    let mut changes = bench.gateway.plant.subscribe();
    // Long enough for the better methods to be tried again.
    sleep(seconds(70.0)).await;
    bench.instrument(|instrument| instrument.hold(3.0));
    sleep(seconds(20.0)).await;
    while let Ok(change) = changes.try_recv() {
        if let Change::Device(device) = change {
            for (name, variable) in device.variables() {
                assert_eq!(variable.condition_when_published(), Condition::Normal, "{name}");
            }
        }
    }
    let device = bench.device();
    assert!(device.is_settled() && bench.gateway.alarms.open().is_empty());
    assert_eq!(bench.events(EventKind::ConfigurationChanged), []);

    let truth = ReadDynamicVariables::reply(&bench.instrument(|instrument| instrument.read(3, now()))).unwrap();
    let needs_50 = revision == 6 || has(Habit::NoStandardCodes);
    let lacks_9 = revision == 5 || has(Habit::SilentOn9) || has(Habit::ErrorOn9) || needs_50 && has(Habit::SilentOn50);
    let (command, count) = match (!lacks_9, has(Habit::SilentOn3)) {
        (true, _) => (9, truth.variables.len()),
        (false, false) => (3, truth.variables.len()),
        (false, true) => (1, 1),
    };
    assert_eq!(device.scan.values_command, Some(command));
    let is_near = |name, truth: f32| device.variable(name).is_some_and(|read| (read.value - truth).abs() < 0.5);
    for (at, name) in VariableName::DYNAMIC.into_iter().enumerate() {
        if at < count {
            assert!(is_near(name, truth.variables[at].value), "{name}: {device:#?}");
        } else {
            assert_eq!(device.variable(name), None);
        }
    }
    if !has(Habit::SilentOn2) || !has(Habit::SilentOn3) {
        assert!(is_near(VariableName::LoopCurrent, truth.loop_current), "{device:#?}");
    }
    if !has(Habit::SilentOn2) {
        assert!(is_near(VariableName::PercentOfRange, (truth.loop_current - 4.0) * 6.25), "{device:#?}");
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(17),
        cases: 24,
        max_shrink_iters: 32,
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn any_combination_of_habits_gives_every_value_and_no_alarm(
        habits in prop_oneof![subsequence(Habit::ALL, 0..=3), subsequence(Habit::ALL, 0..=Habit::ALL.len())],
        model in prop_oneof![Just(Model::Level), Just(Model::Pressure)],
        revision in prop_oneof![1 => Just(5), 2 => Just(6), 5 => Just(7)],
    ) {
        assert_copes(model, revision, &habits);
    }
}

#[test]
fn the_time_stamp_of_a_cut_and_padded_reply_is_not_taken_for_a_variable() {
    assert_copes(Model::Pressure, 7, &[Habit::OwnCodes, Habit::OneSlot, Habit::ExtraBytes]);
}

#[test]
#[ignore = "it takes minutes, even with --release"]
fn every_combination_of_habits_gives_every_value_and_no_alarm() {
    let mut failed = Vec::new();
    for bits in 0..1_u32 << Habit::ALL.len() {
        let chosen = Habit::ALL.iter().enumerate().filter(|(at, _)| bits >> at & 1 == 1);
        let habits: Vec<Habit> = chosen.map(|(_, habit)| *habit).collect();
        let model = if bits.count_ones().is_multiple_of(2) { Model::Level } else { Model::Pressure };
        for revision in 5..=7 {
            if std::panic::catch_unwind(|| assert_copes(model, revision, &habits)).is_err() {
                failed.push(format!("{model:?}, HART {revision}, {habits:?}"));
            }
        }
    }
    assert!(failed.is_empty(), "{} failed:\n{}", failed.len(), failed.join("\n"));
}

#[tokio::test(start_paused = true)]
async fn a_method_that_fails_later_is_left_and_taken_up_again_when_it_works() {
    let bench = Bench::settled(level(7)).await;
    bench.instrument(|instrument| instrument.set_habits([Habit::SilentOn9]));
    bench.within(20.0, |bench| bench.device().scan.values_command == Some(3)).await;
    assert_eq!(bench.device().scan.failing.get(&9), Some(&ReadFailure::Silence));
    assert_eq!(bench.device().scan_notes(), ["Command 9 gets no reply. The gateway tries it again now and then."]);
    bench.instrument(|instrument| instrument.set_habits([]));
    bench.within(90.0, |bench| bench.device().scan.values_command == Some(9)).await;
    sleep(seconds(5.0)).await;
    assert!(bench.device().scan_notes().is_empty() && bench.events(EventKind::DeviceOffline).is_empty());
}

#[tokio::test(start_paused = true)]
async fn trying_a_silent_command_again_costs_little() {
    let bench = with_habits(level(7), &[Habit::SilentOn9]).await;
    sleep(seconds(300.0)).await;
    bench.wire.reset_report();
    sleep(seconds(900.0)).await;
    assert!((1..=9).contains(&bench.sent(9)), "{}", bench.sent(9));
}
