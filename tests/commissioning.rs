//! Commissioning from the instrument list, and from a saved configuration.

use std::time::Instant;

use hartgate_proto::command::{Command, Damping, LongTagOnly, ReadOutput, WriteDamping, WriteLongTag};
use hartgate_sim::{Instrument, Model};
use nix::sys::signal::Signal;
use serde_json::{Value, json};

use crate::harness::{Client, Gateway, Wired, wait_until};

const APPLY: &str = "instrument-list/apply";
const HEADINGS: &str = "Tag,Service,Channel,Poll address,Serial no.,Range,Damping,Criticality,Cal. interval,P&ID";

fn pressure(revision: u8, tag: &str, id: u8) -> Instrument {
    Instrument::new(Model::Pressure, revision, tag, id.into()).at(id)
}

/// A gateway that has read these instruments, and has this list.
fn start(instruments: Vec<Instrument>, rows: &str) -> (Wired, Gateway) {
    let ids: Vec<_> = instruments.iter().map(|instrument| instrument.address().to_string()).collect();
    let wired = Wired::new(instruments);
    let gateway = Gateway::open_to_all(&wired);
    for id in ids {
        gateway.device_when(&id, |device| device["settled"] == true);
    }
    gateway.rest().send("PUT", "instrument-list", format!("{HEADINGS}\n{rows}")).ok();
    (wired, gateway)
}

fn ended(rest: &Client, job: &Value) -> Value {
    rest.when(&format!("commissioning-jobs/{}", job["id"]), |job| job["state"] != "running")
}

fn states(list: &Value) -> Vec<&str> {
    list["items"].as_array().unwrap().iter().map(|item| item["state"].as_str().unwrap()).collect()
}

fn chosen(preview: &Value) -> Value {
    let items = preview["items"].as_array().unwrap().iter();
    items.map(|item| json!({"device": item["device"], "fingerprint": item["fingerprint"]})).collect()
}

/// Each instrument's own tag, upper range value and damping.
fn settings(wired: &Wired) -> Vec<(String, f32, f32)> {
    let read = |instrument: &Instrument| {
        let output = ReadOutput::reply(&instrument.read(ReadOutput::NUMBER, Instant::now())).unwrap();
        (instrument.tag(), output.range.upper, output.damping.unwrap())
    };
    wired.wire.with_instruments(|instruments| instruments.iter().map(read).collect())
}

#[test]
fn new_instruments_are_commissioned_and_one_in_service_is_left_alone() {
    let rows = "PT-1,Feed,loop1,1,,0-100 psig,2,high,12 months,D-100\n21-PIT-1002A,Steam,,,2,0-16 barg,1\n\
                PT-3,,loop1,3,,0-25 bar,4\nPT-4,,loop1,4,,0-400 bar\nPT-5,,loop1,9,,0-1 bar";
    let plant = vec![pressure(7, "", 1), pressure(5, "TAG", 2), pressure(6, "PT-3", 3), pressure(7, "", 4)];
    let (wired, gateway) = start(plant, rows);
    let rest = gateway.rest();
    let preview = rest.post(APPLY, json!({})).ok();
    assert_eq!(states(&preview), ["ready", "ready", "needs_choice", "ready", "not_found"]);
    assert!(wired.wire.report().writes.is_empty());

    let job = ended(&rest, &rest.post(APPLY, json!({"write": true})).ok());
    assert_eq!((&job["state"], states(&job)), (&json!("finished"), vec!["done", "done", "skipped", "failed"]), "{job}");
    assert!(job["items"][3]["reason"].as_str().unwrap().starts_with("range: it was refused"), "{job}");
    let expected = [("PT-1", 100.0, 2.0), ("PIT1002A", 16.0, 1.0), ("PT-3", 10.0, 0.5), ("", 10.0, 0.5)];
    assert_eq!(settings(&wired), expected.map(|(tag, upper, damping)| (tag.to_owned(), upper, damping)));

    let point = rest.when("points/PT-1", |point| point["variables"]["pv"]["unit"] == "psi");
    let listed = ["service", "criticality", "calibration_interval_days", "other_columns"].map(|field| &point[field]);
    assert_eq!(json!(listed), json!(["Feed", "high", 365, {"P&ID": "D-100"}]));
    gateway.device_when("PIT1002A", |device| device["settled"] == true && device["descriptor"] == "STEAM");
    rest.when("points/21-PIT-1002A", |point| point["state"] == "in_service" && point["tag_differs"] == false);
    assert_eq!(rest.items("points").len(), 5, "the shortened tag makes no point");
    assert_eq!(states(&rest.post(APPLY, json!({})).ok()), ["same", "same", "needs_choice", "ready", "not_found"]);
    let damped = &rest.get("instrument-list/report").ok()["damped_differently"];
    assert_eq!(
        json!([damped[0]["tag"], damped[0]["listed"], damped[0]["actual"], damped[1]]),
        json!(["PT-3", 4.0, 0.5, null])
    );

    let handover = rest.items("handover").into_iter().find(|row| row["tag"] == "PT-3").unwrap();
    assert_eq!(
        handover["configuration"][3],
        json!({"field": "damping", "listed": "4 s", "actual": "0.5 s", "differs": true})
    );
    let due = rest.items("calibrations/due").into_iter().find(|row| row["tag"] == "PT-1").unwrap();
    assert_eq!(json!([due["interval_days"], due["criticality"]]), json!([365, "high"]));

    let list = rest.items("instrument-list");
    assert_eq!(rest.send("PUT", "instrument-list", rest.get("instrument-list.csv").text).ok()["items"], json!(list));
    rest.send("PUT", "instrument-list", "Tag\nSPARE\nTotal").problem(422);
    assert_eq!(gateway.restart().rest().items("instrument-list"), list);
}

#[test]
fn an_instrument_in_service_must_be_chosen_and_is_skipped_if_it_has_changed() {
    let plant = vec![pressure(7, "PT-1", 1), pressure(5, "PT-2", 2), pressure(7, "PT3", 3)];
    let (wired, gateway) = start(plant, "PT-1,,,,,0-16 bar\nPT-2,,,,,0-16 bar\nPT-3,,,,,0-16 bar");
    let rest = gateway.rest();
    rest.when("points/PT3", |point| point["state"] == "in_service");
    assert_eq!(rest.get("instrument-list/report").ok()["near_matches"][0]["device_tag"], "PT3");
    let instruments = chosen(&rest.post(APPLY, json!({})).ok());
    let refusal = rest.post(APPLY, json!({"write": true, "instruments": instruments})).problem(422);
    assert_eq!(refusal["field"], "loops_in_manual");

    wired.wire.with_instruments(|instruments| {
        for instrument in &mut instruments[..2] {
            instrument.local_write(&WriteDamping::request(&Damping { damping: 9.0 }), Instant::now());
        }
    });
    let request = json!({"write": true, "instruments": instruments, "loops_in_manual": true});
    let job = ended(&rest, &rest.post(APPLY, request).ok());
    assert_eq!(states(&job), ["skipped", "skipped", "done"], "{job}");
    assert_eq!(settings(&wired).iter().map(|(_, upper, _)| *upper).collect::<Vec<_>>(), [10.0, 10.0, 16.0]);
    assert_eq!(rest.get("points/PT-3").ok()["former_tags"], json!(["PT3"]), "the point keeps its past");
}

#[test]
fn a_new_instrument_that_a_handheld_has_just_tagged_is_not_ranged() {
    let (wired, gateway) = start(vec![pressure(7, "", 1)], "PT-1,,loop1,1,,0-16 bar");
    let rest = gateway.rest();
    let instruments = chosen(&rest.post(APPLY, json!({})).ok());
    let long_tag = WriteLongTag::request(&LongTagOnly { long_tag: "PT-9".parse().unwrap() });
    wired.instrument(|instrument| instrument.local_write(&long_tag, Instant::now()));
    let job = ended(&rest, &rest.post(APPLY, json!({"write": true, "instruments": instruments})).ok());
    assert!(states(&job) == ["skipped"] && wired.wire.report().writes.is_empty(), "{job}");
}

/// A job that has just begun to write. Its wire needs seconds for the rest, and its fourth instrument waits.
fn begun_job() -> (Wired, Gateway, Value) {
    let rows: Vec<_> = (1..=4).map(|id| format!("PT-{id},Line {id},loop1,{id},,0-100 psi,2")).collect();
    let (wired, gateway) = start((1..=4).map(|id| pressure(7, "", id)).collect(), &rows.join("\n"));
    let job = gateway.rest().post(APPLY, json!({"write": true})).ok();
    wait_until("the job writes", || !wired.wire.report().writes.is_empty());
    (wired, gateway, job)
}

#[test]
fn after_a_restart_a_job_waits_for_an_engineer() {
    for signal in [Signal::SIGKILL, Signal::SIGTERM] {
        let (wired, mut gateway, job) = begun_job();
        gateway.signal(signal);
        let gateway = gateway.start_again();
        let rest = gateway.rest();
        wired.wire.reset_report();
        let path = format!("commissioning-jobs/{}", job["id"]);
        rest.when("devices", |devices| devices["items"].as_array().unwrap().iter().all(|it| it["settled"] == true));
        let found = rest.get(&path).ok();
        assert!(found["state"] == "interrupted" && states(&found).contains(&"interrupted"), "{found}");
        assert!(wired.wire.report().writes.is_empty());

        let job = ended(&rest, &rest.post(&format!("{path}/resume"), json!({})).ok());
        assert_eq!(states(&job), ["done"; 4], "{job}");
        assert_eq!(settings(&wired), (1..=4).map(|id| (format!("PT-{id}"), 100.0, 2.0)).collect::<Vec<_>>());
    }
}

#[test]
fn a_cancelled_job_leaves_the_rest_for_the_next() {
    let (wired, gateway, job) = begun_job();
    let rest = gateway.rest();
    rest.post(APPLY, json!({"write": true})).problem(409);
    rest.post(&format!("commissioning-jobs/{}/cancel", job["id"]), json!({})).ok();
    let job = ended(&rest, &job);
    assert_eq!((&job["state"], states(&job)[3]), (&json!("cancelled"), "cancelled"), "{job}");
    assert_eq!(settings(&wired)[3].0, "");

    ended(&rest, &rest.post(APPLY, json!({"write": true})).ok());
    assert_eq!(states(&rest.post(APPLY, json!({})).ok()), ["same"; 4]);
}

#[test]
fn a_saved_configuration_goes_to_many_without_its_tag() {
    let plant = vec![pressure(7, "PT-1", 1), pressure(7, "", 2), pressure(7, "", 3), pressure(7, "PT-4", 4)];
    let (wired, gateway) = start(plant, "PT-1");
    let rest = gateway.rest();
    rest.patch("devices/PT-1", json!({"damping": 3, "range": {"upper": 25}})).ok();
    let saved = rest.item_when("snapshots?device=PT-1", |snapshot| snapshot["fields"]["range"]["upper"] == 25.0);
    let path = format!("snapshots/{}/apply", saved["id"]);
    rest.post(&path, json!({"fields": ["tag"]})).problem(422);
    let job = ended(&rest, &rest.post(&path, json!({"write": true})).ok());
    assert_eq!(json!([job["done"], job["skipped"]]), json!([2, 1]), "{job}");
    let expected = [("PT-1", 25.0, 3.0), ("", 25.0, 3.0), ("", 25.0, 3.0), ("PT-4", 10.0, 0.5)];
    assert_eq!(settings(&wired), expected.map(|(tag, upper, damping)| (tag.to_owned(), upper, damping)));
}

#[test]
fn a_read_only_channel_refuses_a_job() {
    let wired = Wired::new(vec![pressure(7, "", 1)]);
    let gateway = Gateway::start(&(wired.channel("loop1") + "read_only = true")).settled(&wired);
    let rest = gateway.rest_as("engineer");
    rest.send("PUT", "instrument-list", "Tag,Channel\nPT-1,loop1").ok();
    rest.post(APPLY, json!({"write": true})).problem(403);
    assert!(wired.wire.report().writes.is_empty() && rest.items("commissioning-jobs").is_empty());
}
