//! Configuration records, procedures, calibrations and the instrument list.

use std::time::Instant;

use hartgate_proto::{
    UnitCode,
    command::{Command, Range, WriteRange},
};
use hartgate_sim::{Instrument, Model};
use nix::sys::signal::Signal;
use serde_json::{Value, json};

use crate::harness::{Gateway, Wired, level_transmitter, wait_until};

/// Each field of a restore that is not the same, with its outcome.
fn outcomes(report: &Value) -> Vec<(&str, &str)> {
    let fields = report["fields"].as_array().unwrap().iter().filter(|field| field["outcome"] != "same");
    fields.map(|field| (field["field"].as_str().unwrap(), field["outcome"].as_str().unwrap())).collect()
}

#[test]
fn a_handhelds_change_is_recorded_compared_previewed_and_restored() {
    let wired = Wired::new(vec![level_transmitter()]);
    let gateway = Gateway::open_to_all(&wired);
    let rest = gateway.rest();
    let before = rest.item_when("snapshots?device=LT-101", |snapshot| snapshot["outside"] == false);
    let range = WriteRange::request(&Range { unit: UnitCode(45), upper: 12.0, lower: 2.0 });
    wired.instrument(|instrument| instrument.local_write(&range, Instant::now()));
    let after = rest.item_when("snapshots?device=LT-101", |snapshot| snapshot["outside"] == true);
    let differences = rest.items(&format!("comparison?old=snapshot:{}&new=snapshot:{}", before["id"], after["id"]));
    assert_eq!(
        differences,
        [json!({"field": "range", "old": before["fields"]["range"], "new": after["fields"]["range"]})]
    );
    assert!(
        rest.item_when("alarms?kind=configuration_changed", |_| true)["message"].as_str().unwrap().ends_with(": range")
    );

    let from = format!("snapshot:{}", before["id"]);
    let preview = rest.post("devices/LT-101/restore", json!({"from": from})).ok();
    assert_eq!(outcomes(&preview), [("range", "planned")]);
    assert!(preview["warnings"][0].as_str().unwrap().contains("manual") && wired.wire.report().writes.is_empty());
    wired.instrument(|instrument| instrument.set_write_protected(true));
    let refused = rest.post("devices/LT-101/restore", json!({"from": from, "fields": ["range"], "write": true})).ok();
    assert!(outcomes(&refused).contains(&("range", "failed")) && refused["succeeded"] == false);
    wired.instrument(|instrument| instrument.set_write_protected(false));
    let done = rest.post("devices/LT-101/restore", json!({"from": from, "write": true})).ok();
    assert!(outcomes(&done).contains(&("range", "written")) && done["succeeded"] == true);
    assert_eq!(rest.items(&format!("comparison?old={from}&new=LT-101")), [] as [Value; 0]);
}

#[test]
fn a_replacement_gets_the_old_instruments_configuration_and_the_old_one_is_retired() {
    let wired = Wired::new(vec![level_transmitter()]);
    let gateway = Gateway::open_to_all(&wired);
    let rest = gateway.rest();
    let old = rest
        .patch("devices/LT-101", json!({"unit": "mm", "range": {"lower": 100, "upper": 5000, "unit": "mm"}}))
        .ok()["id"]
        .clone();
    let old_path = format!("devices/{}", old.as_str().unwrap());
    rest.send("DELETE", &old_path, "").problem(409);
    rest.when(&old_path, |device| device["settled"] == true);
    wired.instrument(|instrument| *instrument = Instrument::new(Model::Level, 6, "SPARE", 102));
    gateway.device_when("SPARE", |device| device["settled"] == true);

    let report = rest.post("devices/SPARE/restore", json!({"from": old, "write": true})).ok();
    for field in ["tag", "long_tag", "unit", "range"] {
        assert!(outcomes(&report).contains(&(field, "written")), "{report:#}");
    }
    let new = rest.get("devices/LT-101").ok();
    assert_eq!(
        (&new["device_id"], &new["range"]["upper"], &new["variables"]["pv"]["unit"]),
        (&json!(102), &json!(5000.0), &json!("mm"))
    );
    rest.send("DELETE", &old_path, "").ok();
    assert_eq!(gateway.restart().rest().items("devices").len(), 1);
}

#[test]
fn a_loop_test_is_released_after_a_crash_and_at_a_stop() {
    let wired = Wired::new(vec![level_transmitter()]);
    let fixed = || wired.instrument(|instrument| instrument.fixed_current());
    let mut gateway = Gateway::open_to_all(&wired);
    assert_eq!(gateway.rest().post("devices/LT-101/loop-test", json!({"current": 0})).problem(422)["field"], "current");
    gateway.rest().post("devices/LT-101/loop-test", json!({"current": 12, "seconds": 5})).ok();
    gateway.signal(Signal::SIGKILL);
    assert_eq!(fixed(), Some(12.0));
    let mut gateway = gateway.start_again();
    gateway.rest().when("loop-tests", |tests| tests["items"] == json!([]));
    assert_eq!(fixed(), None);
    gateway.rest().post("devices/LT-101/loop-test", json!({"current": 8, "seconds": 3600})).ok();
    gateway.signal(Signal::SIGTERM);
    wait_until("the loop is released", || fixed().is_none());
}

#[test]
fn the_release_of_a_retired_instrument_stays_until_an_engineer_drops_it() {
    let wired = Wired::new(vec![level_transmitter()]);
    let gateway = Gateway::open_to_all(&wired);
    let rest = gateway.rest();
    let test = rest.post("devices/LT-101/loop-test", json!({"current": 12, "seconds": 600})).ok();
    let path = format!("loop-tests/{}/drop", test["device"].as_str().unwrap());
    rest.post(&path, json!({"reason": "it still answers"})).problem(409);
    wired.instrument(|level| level.set_silent(true));
    gateway.device_when("LT-101", |device| device["online"] == false);
    rest.send("DELETE", "devices/LT-101", "").ok();
    assert_eq!(rest.items("loop-tests")[0]["label"], "LT-101");
    rest.post(&path, json!({"reason": ""})).problem(422);
    rest.post(&path, json!({"reason": "scrapped"})).ok();
    let gateway = gateway.restart();
    assert!(gateway.rest().items("loop-tests").is_empty());
    assert_eq!(gateway.rest().items("events?kind=release_dropped")[0]["details"]["reason"], "scrapped");
    assert_eq!(gateway.rest().get("audit/verification").ok()["intact"], true);
}

#[test]
fn each_procedure_changes_the_instrument_as_documented() {
    let wired = Wired::new(vec![level_transmitter()]);
    let gateway = Gateway::open_to_all(&wired);
    let run = |procedure: &str, body| gateway.rest().post(&format!("devices/LT-101/{procedure}"), body);
    assert_eq!(run("re-range", json!({"end": "upper"})).ok()["range"]["upper"], 4.0);
    assert_eq!(run("zero-trim", json!({})).problem(422)["response_code"], 9);
    wired.instrument(|instrument| instrument.hold(0.25));
    assert_eq!(run("zero-trim", json!({})).ok()["variables"]["pv"]["value"], 0.0);
    assert_eq!(run("self-test", json!({})).ok()["diagnostics"], json!([]));

    run("current-trim", json!({"measured": 4.1})).problem(409);
    run("loop-test", json!({"current": 4})).ok();
    assert_eq!(run("current-trim", json!({"measured": 20})).problem(422)["field"], "measured");
    let meter = || wired.instrument(|instrument| instrument.metered_current(Instant::now()));
    run("current-trim", json!({"measured": meter() + 0.1})).ok();
    assert!((meter() - 3.9).abs() < 0.01, "{}", meter());
    gateway.rest().send("DELETE", "devices/LT-101/loop-test", "").ok();

    assert_eq!(run("poll-address", json!({"poll_address": 64})).problem(422)["field"], "poll_address");
    assert_eq!(run("poll-address", json!({"poll_address": 3})).ok()["poll_address"], 3);
    assert_eq!(
        wired.instrument(|instrument| instrument.read(7, Instant::now()).data),
        [3, 1],
        "the current goes on as it was"
    );
}

#[test]
fn a_calibration_is_judged_against_its_tolerance_and_falls_due() {
    let wired = Wired::new(vec![level_transmitter()]);
    let gateway = Gateway::open_to_all(&wired);
    let record = |body| gateway.rest().post("devices/LT-101/calibrations", body);
    let points =
        |readings: [f64; 2]| json!([{"applied": 0, "reading": readings[0]}, {"applied": 8, "reading": readings[1]}]);
    let body = json!({"tolerance": 0.5, "as_found": points([0.04, 7.92]), "as_left": points([0.0, 8.04]), "time": "2020-01-31", "interval_days": 30});
    let filed = record(body).ok();
    let found = &filed["as_found"];
    assert_eq!(
        (&found["points"][0]["passed"], &found["points"][1]["error"], &found["passed"]),
        (&json!(true), &json!(-1.0), &json!(false))
    );
    assert_eq!(
        (&filed["passed"], &filed["due"], &filed["overdue"], &filed["unit"]),
        (&json!(true), &json!("2020-03-01"), &json!(true), &json!("m"))
    );
    assert_eq!(record(json!({"tolerance": 0.5, "as_found": []})).problem(422)["field"], "as_found");
    let later = record(json!({"tolerance": 0.1, "as_found": points([0.0, 8.04]), "interval_days": 365})).ok();
    assert_eq!((&later["passed"], &later["overdue"]), (&json!(false), &json!(false)));
    let rest = gateway.restart();
    assert_eq!(rest.rest().items("calibrations?device=LT-101"), [later.clone(), filed]);
    let due = &rest.rest().items("calibrations/due")[0];
    assert_eq!((&due["id"], &due["due"], &due["overdue"]), (&later["id"], &json!("2020-03-01"), &json!(true)));
    for kind in ["calibration_failed", "calibration_overdue"] {
        rest.rest().item_when(&format!("alarms?point=LT-101&kind={kind}"), |alarm| alarm["active"] == true);
    }

    let voided =
        rest.rest().post(&format!("calibrations/{}/void", later["id"]), json!({"reason": "=wrong gauge"})).ok();
    assert_eq!(voided["voided"]["comment"], "=wrong gauge");
    assert!(rest.rest().get("calibrations.csv").text.contains(",anonymous,'=wrong gauge"));
    assert!(rest.rest().get("calibrations/due.csv").text.contains(",overdue,2020-03-01,30,2020-01-31,"));
}

#[test]
fn the_date_of_a_calibration_is_one_of_the_plants_days() {
    let wired = Wired::new(vec![level_transmitter()]);
    let config = format!("time_zone = 'America/Denver'\n[http]\nanonymous = 'engineer'\n{}", wired.channel("loop1"));
    let gateway = Gateway::start(&config).settled(&wired);
    for (time, due) in [("2020-01-31", "2020-02-01"), ("2020-01-31T03:00:00Z", "2020-01-31")] {
        let body =
            json!({"tolerance": 1, "as_found": [{"applied": 0, "reading": 0}], "time": time, "interval_days": 1});
        assert_eq!(gateway.rest().post("devices/LT-101/calibrations", body).ok()["due"], due);
    }
}

#[test]
fn the_instrument_list_is_imported_whole_or_not_at_all_and_compared_with_the_plant() {
    let wired = Wired::new(vec![level_transmitter().at(1), Instrument::new(Model::Pressure, 5, "PT-7", 7).at(2)]);
    let gateway = Gateway::open_to_all(&wired);
    gateway.device_when("PT-7", |device| device["settled"] == true);
    let import = |file: &str| gateway.rest().send("PUT", "instrument-list", file);
    import("Tag;Area;Unit;LRV;URV;EU;Notes\r\nlt-101;Tank farm;T1;0;8,5;m;=cmd\r\nFT-5;;;;;\r\n").ok();
    let errors = import("tag,lower,upper\nA,0,x\nB,0,1\nb,0,1\n").problem(422)["errors"].clone();
    assert_eq!((&errors[0]["row"], &errors[1]["row"]), (&json!(2), &json!(4)));
    gateway.rest().send("PUT", "devices/LT-101/placement", json!({"plant_unit": "T2"}).to_string()).ok();

    let list = gateway.rest().items("instrument-list");
    for query in ["", "?separator=semicolon"] {
        assert_eq!(import(&gateway.rest().get(&format!("instrument-list.csv{query}")).text).ok()["items"], json!(list));
    }
    let gateway = gateway.restart().settled(&wired);
    let device = gateway.rest().get("devices/LT-101").ok();
    assert_eq!(
        (&device["area"], &device["plant_unit"], &device["notes"]),
        (&json!("Tank farm"), &json!("T2"), &json!("=cmd"))
    );
    let report = gateway.rest().get("instrument-list/report").ok();
    assert_eq!(
        (&report["missing"], &report["unlisted"][0]["tag"]),
        (&json!([{"tag": "FT-5", "device": null}]), &json!("PT-7"))
    );
    let range = &report["ranged_differently"][0];
    assert_eq!((&range["listed"]["upper"], &range["actual"]["upper"]), (&json!(8.5), &json!(8.0)));
}
