//! Recording a loop, playing it, and the gateway against every recording in `tests/recordings`.

use std::{
    collections::{BTreeMap, BTreeSet},
    fs,
    path::Path,
};

use hartgate_proto::{
    Layout, MasterRole, ResponseCode,
    command::{self, Effect},
    recording::Recording,
};
use hartgate_sim::Habit;
use serde_json::{Value, json};

use super::*;

const POLL_ADDRESSES: &str = "0-3";

async fn record_with(wire: &Loop, options: RecordOptions) -> Recorded {
    let mut settings = ModemSettings::new(Endpoint::Serial("modem".into()));
    settings.poll_addresses = POLL_ADDRESSES.parse().unwrap();
    let port = Box::new(UnpluggableModem(wire.clone(), tokio::sync::watch::Sender::new(true)));
    Modem { port, ..Modem::new("loop1", settings) }.record(options, |_| {}).await.unwrap()
}

/// A complete recording that has been through its file, made without a write or a request out of turn.
async fn record(wire: &Loop) -> Recording {
    let Recorded { recording, failures } = record_with(wire, RecordOptions::default()).await;
    assert!(failures.is_empty(), "{failures:?}");
    assert!(wire.report().writes.is_empty() && wire.report().out_of_turn == 0, "{:?}", wire.report());
    recording.to_json().parse().unwrap()
}

/// What the gateway makes of a loop: each instrument's state, with every reading of the second minute.
async fn observe(wire: Loop, baud: u32, poll_addresses: &str) -> Vec<Value> {
    let bench = Bench::with(wire, |settings| {
        settings.baud = Baud(baud);
        settings.poll_addresses = poll_addresses.parse().unwrap();
    })
    .await;
    sleep(seconds(60.0)).await;
    let mut readings = BTreeMap::<String, BTreeMap<String, BTreeSet<String>>>::new();
    for _ in 0..240 {
        sleep(seconds(0.25)).await;
        for device in bench.gateway.plant.devices() {
            let further = device.further_variables().map(|(code, variable)| (VariableName::Device(code), variable));
            for (name, variable) in device.variables().chain(further) {
                let reading = format!("{} unit {} {}", variable.value, variable.unit.0, variable.quality());
                let seen = readings.entry(device.id.to_string()).or_default();
                seen.entry(name.to_string()).or_default().insert(reading);
            }
        }
    }
    bench.stop.cancel();
    assert!(bench.wire.report().writes.is_empty() && bench.wire.report().out_of_turn == 0, "{:?}", bench.wire.report());
    let describe = |device: &Arc<Device>| {
        json!({
            "id": device.id.to_string(),
            "tag": device.configuration.name(),
            "settled": device.is_settled(),
            "health": device.health.to_string(),
            "values_command": device.scan.values_command,
            "notes": device.scan_notes(),
            "readings": readings.get(&device.id.to_string()),
        })
    };
    bench.gateway.plant.devices().iter().map(describe).collect()
}

async fn observe_replay(recording: &Recording) -> Vec<Value> {
    let addresses: Vec<_> =
        recording.instruments.iter().map(|instrument| instrument.poll_address.to_string()).collect();
    observe(Loop::replaying(recording), recording.baud, &addresses.join(",")).await
}

/// Of the variables that drift, only the names.
fn without_drift(mut observed: Vec<Value>) -> Vec<Value> {
    for device in &mut observed {
        for (name, readings) in device["readings"].as_object_mut().unwrap() {
            let is_good =
                readings.as_array().unwrap().iter().all(|reading| reading.as_str().unwrap().ends_with(" good"));
            if name != "pv" {
                *readings = json!(is_good);
            }
        }
    }
    observed
}

#[tokio::test(start_paused = true)]
async fn the_gateway_reads_each_kept_recording_as_expected() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../tests/recordings");
    let mut count = 0;
    for entry in fs::read_dir(&folder).unwrap() {
        let path = entry.unwrap().path();
        if path.is_dir() || path.ends_with("README.md") {
            continue;
        }
        let recording = fs::read_to_string(&path).unwrap().parse::<Recording>();
        let recording = recording.unwrap_or_else(|error| panic!("{}: {error}", path.display()));
        let observed = observe_replay(&recording).await;
        assert_eq!(observed.len(), recording.instruments.len(), "{}", path.display());
        let expected_path = folder.join("expected").join(path.file_name().unwrap());
        if !expected_path.exists() {
            fs::write(&expected_path, format!("{:#}\n", json!(observed))).unwrap();
            panic!("{} was missing, and has been written: check it, and run again", expected_path.display());
        }
        let expected: Vec<Value> = serde_json::from_slice(&fs::read(&expected_path).unwrap()).unwrap();
        assert_eq!(observed, expected, "{}", path.display());
        count += 1;
    }
    assert!(count > 0);
}

#[tokio::test(start_paused = true)]
async fn a_replay_shows_the_gateway_the_same_values_and_habits_as_the_instrument() {
    let habits = Habit::ALL.iter().map(|habit| (7, Some(*habit)));
    for (revision, habit) in [(5, None), (6, None), (7, None)].into_iter().chain(habits) {
        let mut instrument = level(revision).with_device_variables(7);
        instrument.hold(4.0);
        instrument.set_habits(habit);
        let recording = record(&Loop::new(vec![instrument.clone()])).await;
        let original = observe(Loop::new(vec![instrument]), 1200, "0").await;
        let replayed = observe_replay(&recording).await;
        assert_eq!(without_drift(replayed), without_drift(original), "HART {revision}, {habit:?}");
    }
}

#[tokio::test(start_paused = true)]
async fn timing_echo_and_bursts_are_recorded_beside_another_master_and_played() {
    let mut instruments = hartgate_sim::sample_loop(2, None, 1);
    instruments[0].set_bursting(Some(3));
    let wire = Loop::new(instruments).echo(true).reply_delay(seconds(0.1)).other_master(MasterRole::Primary);
    let first = record(&wire).await;
    let second = record(&Loop::replaying(&first)).await;
    // The simulator hands characters over in pairs, so each recording adds one character's time.
    for (recording, delay) in [(first, 105..=115), (second, 113..=126)] {
        let bursts: Vec<_> = recording.instruments.iter().map(|one| one.burst.as_ref().map(|burst| burst.0)).collect();
        assert_eq!((recording.echo, bursts), (true, vec![Some(3), None]));
        for exchange in recording.instruments[1].exchanges.iter().filter(|exchange| exchange.reply.is_some()) {
            assert!(delay.contains(&exchange.delay.as_millis()), "{exchange:?}");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn with_all_reads_every_standard_read_is_sent_and_nothing_else() {
    let wire = Loop::new(vec![level(7)]);
    record_with(&wire, RecordOptions { all_reads: true, blank_names: false }).await;
    let requests: Vec<_> = wire.requests().iter().map(|heard| heard.frame.to_request().unwrap()).collect();
    assert!(requests.iter().all(|request| command::effect(request) == Effect::Read));
    let sent: BTreeSet<_> = requests.iter().map(Request::command).collect();
    assert_eq!(command::reads().filter(|read| !sent.contains(read)).collect::<Vec<_>>(), [64531, 64600]);
}

#[tokio::test(start_paused = true)]
async fn a_key_never_reaches_the_file_and_names_do_only_if_they_may() {
    const KEY: [u8; 16] = [0xA5; 16];
    let tag = "LT-101".parse::<hartgate_proto::Tag>().unwrap().encode();
    let message = "SIMULATED INSTRUMENT".parse::<hartgate_proto::Message>().unwrap().encode();
    for blank_names in [false, true] {
        let wire = Loop::new(vec![level(7)]).reply_filter(|request, reply| match request.command() {
            98 => request.answer(&Reply::success([&[0, 3, 0, 16], &KEY[..]].concat())).encode(5),
            _ => reply,
        });
        let file = record_with(&wire, RecordOptions { all_reads: true, blank_names }).await.recording.to_json();
        assert!(!file.contains(&hex::encode(KEY)) && file.contains("\"blanked\":true"));
        for name in [&tag[..], &message, b"LT-101"] {
            assert_eq!(file.contains(&hex::encode(name)), !blank_names);
        }
        assert_eq!(observe_replay(&file.parse().unwrap()).await[0]["tag"].is_null(), blank_names);
    }
}

#[tokio::test(start_paused = true)]
async fn lost_and_busy_replies_are_asked_for_again() {
    let mut count = 0;
    let wire = Loop::new(vec![level(7)]).reply_filter(move |request, reply| {
        count += 1;
        match count % 7 {
            3 => Vec::new(),
            5 => request.answer(&Reply::error(ResponseCode::BUSY)).encode(5),
            _ => reply,
        }
    });
    let exchanges = record(&wire).await.instruments.remove(0).exchanges;
    assert!(exchanges.iter().all(|exchange| exchange.reply.as_ref().is_some_and(|reply| !reply.code.is_busy())));
    assert!(exchanges.iter().any(|exchange| exchange.lost == 1));
}

#[tokio::test(start_paused = true)]
async fn an_instrument_that_stops_answering_is_left_out_and_named() {
    let wire = multidrop(2);
    let unplug = async {
        sleep(seconds(10.0)).await;
        wire.with_instruments(|instruments| instruments[0].set_silent(true));
    };
    let (recorded, ()) = tokio::join!(record_with(&wire, RecordOptions::default()), unplug);
    assert_eq!(recorded.failures, ["the instrument at poll address 1 stopped answering"]);
    assert_eq!(recorded.recording.instruments.iter().map(|one| one.poll_address.get()).collect::<Vec<_>>(), [2]);
}

#[tokio::test(start_paused = true)]
async fn a_replay_refuses_writes() {
    let bench = Bench::new(Loop::replaying(&record(&Loop::new(vec![level(7)])).await)).await;
    sleep(seconds(20.0)).await;
    let reply = bench.send(Request::new(17, &[0; 24]).unwrap()).await.unwrap();
    assert_eq!(reply.code, ResponseCode::WRITE_PROTECTED);
}
