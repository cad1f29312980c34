//! Loop checks, and the handover report that they lead to.

use hartgate_sim::{Instrument, Model};
use serde_json::{Value, json};

use crate::harness::{Client, Gateway, Wired, level_transmitter, wait_until};

const CHECK: &str = "points/LT-101/loop-check";
const READINGS: &str = "points/LT-101/loop-check/readings";

/// The currents that were asked for on the wire, where 0 is a release.
fn fixed_currents(wired: &Wired) -> Vec<f32> {
    let fixes = wired.wire.requests().into_iter().filter(|request| request.frame.command() == 40);
    let mut currents: Vec<_> =
        fixes.map(|request| f32::from_be_bytes(request.frame.payload().try_into().unwrap())).collect();
    currents.dedup();
    currents
}

fn check_loop(rest: &Client, shown: [f64; 3]) -> Value {
    rest.post(CHECK, json!({"witness": "Control room"})).ok();
    let replies = [4, 12, 20].into_iter().zip(shown);
    let replies = replies.map(|(current, shown)| rest.post(READINGS, json!({"current": current, "shown": shown})).ok());
    replies.collect::<Vec<_>>().pop().unwrap()
}

fn check_state(rest: &Client) -> Value {
    rest.items("loop-checks/status")[0]["state"].clone()
}

#[test]
fn a_loop_check_steps_through_three_currents_and_holds_until_the_range_changes() {
    let wired = Wired::new(vec![level_transmitter()]);
    let gateway = Gateway::open_to_all(&wired);
    let rest = gateway.rest_as("engineer");
    rest.when("points/LT-101", |point| point["online"] == true);
    assert_eq!(check_state(&rest), "not_checked");

    let failed = check_loop(&rest, [0.0, 5.0, 10.0]);
    assert_eq!((&failed["passed"], &failed["max_error"]), (&json!(false), &json!(25.0)));
    assert_eq!((&failed["released"], check_state(&rest)), (&json!(true), json!("failed")));
    assert_eq!(fixed_currents(&wired), [4.0, 12.0, 20.0, 0.0]);

    let passed = check_loop(&rest, [0.0, 4.01, 7.98]);
    assert_eq!((&passed["witness"], check_state(&rest)), (&json!("Control room"), json!("passed")));
    assert_eq!(rest.items("loop-checks?point=LT-101").len(), 2);
    assert_eq!(rest.items("events?kind=loop_checked")[0]["actor"], passed["actor"]);
    assert!(rest.get("loop-checks.csv").text.contains(",Control room,passed,0.25,0.5,m,0,4.01,7.98"));

    rest.patch("devices/LT-101", json!({"range": {"lower": 0, "upper": 6}})).ok();
    wait_until("the check is outdated", || check_state(&rest) == "outdated");
}

#[test]
fn a_reading_counts_only_while_its_current_is_held_and_an_unfinished_check_files_nothing() {
    let wired = Wired::new(vec![level_transmitter()]);
    let gateway = Gateway::open_to_all(&wired);
    let rest = gateway.rest();
    rest.when("points/LT-101", |point| point["online"] == true);
    let at_4_ma = json!({"current": 4, "shown": 0});
    rest.post(READINGS, at_4_ma.clone()).problem(409);
    assert_eq!(rest.post(CHECK, json!({"technician": "A", "witness": "a"})).problem(422)["field"], "witness");

    rest.post(CHECK, json!({})).ok();
    rest.post(CHECK, json!({})).problem(409);
    gateway.rest_as("engineer").post(READINGS, at_4_ma.clone()).problem(409);
    assert_eq!(rest.post(READINGS, at_4_ma.clone()).ok()["current"], 12.0);
    rest.post(READINGS, at_4_ma.clone()).problem(409);
    rest.send("DELETE", CHECK, "").ok();
    assert_eq!(fixed_currents(&wired), [4.0, 12.0, 0.0]);

    rest.post(CHECK, json!({})).ok();
    rest.send("DELETE", "devices/LT-101/loop-test", "").ok();
    rest.post(READINGS, at_4_ma).problem(409);

    rest.post(CHECK, json!({})).ok();
    let gateway = gateway.restart();
    assert_eq!(fixed_currents(&wired)[3..], [4.0, 0.0, 4.0, 0.0]);
    assert!(gateway.rest().items("loop-checks").is_empty());
}

#[test]
fn a_parked_current_has_no_loop_check() {
    let wired = Wired::new(vec![level_transmitter().at(1), Instrument::new(Model::Pressure, 5, "PT-7", 7).at(2)]);
    let gateway = Gateway::open_to_all(&wired);
    let rest = gateway.rest();
    rest.when("loop-checks/status", |status| [0, 1].iter().all(|at| status["items"][at]["state"] == "no_signal"));
    rest.post(CHECK, json!({})).problem(409);
    assert!(fixed_currents(&wired).is_empty());
}

#[test]
fn a_signature_keeps_the_report_that_was_read_and_shows_what_has_changed_since() {
    const REPORT: &str = "handover?area=tank%20farm";
    let wired = Wired::new(vec![level_transmitter()]);
    let gateway = Gateway::open_to_all(&wired);
    let rest = gateway.rest();
    let list = "tag,area,lower,upper,range_unit\nLT-101,Tank farm,0,8,m\nPT-9,Utilities,0,10,bar\n";
    rest.send("PUT", "instrument-list", list).ok();
    let open = json!(["loop_not_checked", "not_calibrated"]);
    let early = rest.when(REPORT, |report| report["items"][0]["open_items"] == open);
    assert_eq!(rest.get("handover").ok()["items"][1]["open_items"], json!(["vacant"]));
    let sign = |rest: &Client, report: &Value| {
        rest.post("handover/signatures", json!({"area": "Tank farm", "digest": report["digest"], "name": "Signer"}))
    };
    assert!(sign(&rest, &early).problem(409)["detail"].as_str().unwrap().contains("open items"));

    check_loop(&rest, [0.0, 4.0, 8.0]);
    let sheet = json!({"tolerance": 0.5, "reading_unit": "mA", "as_found": [{"applied": 4, "reading": 12.01}]});
    rest.post("devices/LT-101/calibrations", sheet).ok();
    let ready = rest.when(REPORT, |report| report["items"][0]["open_items"] == json!([]));
    assert!(sign(&rest, &early).problem(409)["detail"].as_str().unwrap().contains("has changed"));
    let signature = sign(&gateway.rest_as("operator"), &ready).ok();
    let event = &rest.items("events?kind=handover_signed")[0];
    assert_eq!((&event["actor"], &event["details"]["signature"]["digest"]), (&signature["actor"], &ready["digest"]));

    let gateway = gateway.restart();
    assert_eq!(gateway.rest().get(REPORT).ok()["signatures"], json!([signature]), "a restart is no change");
    let gateway = gateway.settled(&wired);
    let rest = gateway.rest();
    assert_eq!(rest.get(REPORT).ok()["signatures"], json!([signature]));
    rest.patch("devices/LT-101", json!({"range": {"lower": 0, "upper": 6}})).ok();
    let changed = rest.when(REPORT, |report| report["signatures"][0]["changed"] == true);
    let change = json!({"tag": "LT-101", "message": "the instrument's configuration was changed: range"});
    assert_eq!(changed["signatures"][0]["changes"], json!([change]));
    assert_eq!(changed["items"][0]["open_items"], json!(["differs", "loop_not_checked"]));
    assert_eq!(rest.get(&format!("{REPORT}&signature=1")).ok()["items"], ready["items"]);
    assert!(rest.get("handover.csv").text.contains(",0 to 6 m,range,outdated,"));
}

#[test]
fn the_report_and_the_schedule_follow_the_lists_service_damping_and_interval() {
    let wired = Wired::new(vec![level_transmitter()]);
    let gateway = Gateway::open_to_all(&wired);
    let rest = gateway.rest();
    rest.send("PUT", "instrument-list", "tag,service,damping,calibration interval\nLT-101,Day tank,9,90\n").ok();
    rest.when("points/LT-101", |point| point["online"] == true);
    let differences = || {
        let settings = rest.items("handover")[0]["configuration"].as_array().unwrap().clone();
        let differing = settings.iter().filter(|setting| setting["differs"] == true);
        differing.map(|setting| setting["listed"].clone()).collect::<Vec<_>>()
    };
    assert_eq!(differences(), ["DAY TANK", "9 s"]);
    assert_eq!(rest.items("calibrations/due")[0]["interval_days"], 90);
    rest.patch("devices/LT-101", json!({"descriptor": "DAY TANK", "damping": 9})).ok();
    wait_until("nothing differs", || differences().is_empty());
}
