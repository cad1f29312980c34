//! Alarms and history over REST. Their timing has tests of its own, on a virtual clock.

use hartgate_proto::command::{Command, TagDescriptorDate, WriteTag};
use hartgate_sim::Fault;
use serde_json::{Value, json};

use crate::harness::{Gateway, Wired, level_transmitter};

#[test]
fn an_alarm_is_raised_acknowledged_shelved_kept_and_cleared() {
    let wired = Wired::new(vec![level_transmitter()]);
    let gateway = Gateway::start(&wired.channel("loop1")).settled(&wired);
    wired.instrument(|instrument| instrument.set_fault(Some(Fault::MaintenanceRequired)));
    let alarm =
        gateway.rest().item_when("alarms?device=LT-101&kind=maintenance_required", |alarm| alarm["active"] == true);
    assert!(
        alarm["message"].as_str().unwrap().starts_with("LT-101 needs maintenance") && alarm["acknowledged"] == false
    );
    let path = format!("alarms/{}", alarm["id"]);
    let operator = gateway.rest_as("operator");
    operator.post(&format!("{path}/acknowledge"), json!({"comment": "ordered"})).ok();
    operator.post(&format!("{path}/shelve"), json!({"seconds": 3600})).ok();
    operator.post("alarms/999/acknowledge", json!({})).problem(404);

    let gateway = gateway.restart().settled(&wired);
    let kept = gateway.rest().get(&path).ok();
    let expected = json!({"active": true, "acknowledged": true, "acknowledged_by": "the-operator", "comment": "ordered", "shelved": true, "count": 1});
    for (field, value) in expected.as_object().unwrap() {
        assert_eq!(&kept[field], value, "{field}");
    }
    wired.instrument(|instrument| instrument.set_fault(None));
    gateway.rest().when(&path, |alarm| alarm["active"] == false);
    assert_eq!(gateway.rest().items("alarms?open=true&kind=maintenance_required"), [] as [Value; 0]);
    assert_eq!(gateway.rest().items("events?kind=alarm_acknowledged")[0]["actor"], "the-operator");
}

#[test]
fn history_keeps_steps_and_gaps_over_a_restart_and_exports_them() {
    let mut instrument = level_transmitter();
    let names = TagDescriptorDate { tag: "=1+1".parse().unwrap(), ..TagDescriptorDate::default() };
    instrument.local_write(&WriteTag::request(&names), std::time::Instant::now());
    instrument.set_unsupported(20);
    let history = format!("devices/{}/history", instrument.address());
    let wired = Wired::new(vec![instrument]);
    let gateway = Gateway::open_to_all(&wired);
    let latest = |gateway: &Gateway, value: Value| {
        drop(gateway.rest().when(&history, |page| page["items"][0]["value"] == value))
    };
    wired.instrument(|instrument| instrument.hold(-0.5));
    latest(&gateway, json!(-0.5));
    wired.instrument(|instrument| instrument.set_silent(true));
    latest(&gateway, Value::Null);
    wired.instrument(|instrument| {
        instrument.hold(6.0);
        instrument.set_silent(false);
    });
    latest(&gateway, json!(6.0));
    let gateway = gateway.restart();
    latest(&gateway, json!(6.0));

    let course = |query: &str| {
        let samples = gateway.rest().items(&format!("{history}?variable=pv{query}"));
        let mut course: Vec<_> =
            samples.iter().rev().map(|sample| (sample["value"].as_f64(), sample["quality"] == "bad")).collect();
        course.dedup();
        course
    };
    let gap = (None, true);
    assert_eq!(course(""), [(Some(4.0), false), (Some(-0.5), false), gap, (Some(6.0), false), gap, (Some(6.0), false)]);
    assert_eq!(course("&points=4")[..3], [(Some(-0.5), false), gap, (Some(6.0), false)]);

    let file = gateway.rest().get(&format!("{history}.csv?separator=semicolon"));
    assert_eq!(file.headers["content-disposition"], "attachment; filename=\"_1_1-pv.csv\"");
    assert!(file.text.starts_with("\u{FEFF}time_utc;tag;variable;value;unit;quality;condition;time_local ("));
    assert!(file.text.contains(";'=1+1;pv;-0,5;m;"), "{}", file.text);
    gateway.rest().get(&format!("{history}?variable=xv")).problem(400);
}
