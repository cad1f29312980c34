//! Channels that admins add, change and remove.

use std::io::{BufRead, BufReader};

use serde_json::{Value, json};

use crate::harness::{BAUD, Client, Gateway, Wired, eventually, level_transmitter};

fn settings(name: &str, port: &str) -> Value {
    json!({"name": name, "port": port, "baud": BAUD, "poll_addresses": "0", "other_keys": "frame_gap = \"500ms\""})
}

fn with(mut settings: Value, key: &str, value: impl Into<Value>) -> Value {
    settings[key] = value.into();
    settings
}

fn scan(admin: &Client, settings: &Value) -> impl Iterator<Item = Value> + use<> {
    let response = admin.open("POST", "test-scan", settings.to_string().as_bytes()).unwrap();
    assert_eq!(response.status(), 200);
    BufReader::new(response.into_body().into_reader()).lines().map(|line| serde_json::from_str(&line.unwrap()).unwrap())
}

#[test]
fn a_channel_is_added_changed_and_removed_with_a_record_and_without_the_file() {
    let wired = Wired::new(vec![level_transmitter()]);
    let gateway = Gateway::start("# by hand\n");
    let token = gateway.token("admin");
    let admin = gateway.rest().bearing(&token);
    let tanks = settings("Tanks", &wired.port);
    assert_eq!(admin.post("channel-settings", with(tanks.clone(), "baud", 1)).problem(422)["field"], "baud");
    // A half-finished edit of the file is neither applied nor in the way.
    std::fs::write(gateway.config(), "# by hand\n[http").unwrap();
    let added = admin.post("channel-settings", tanks.clone()).ok();
    assert_eq!(std::fs::read_to_string(gateway.config()).unwrap(), "# by hand\n[http");
    assert_eq!(admin.post("channel-settings", settings("TANKS", "/no/port")).problem(422)["field"], "name");
    assert_eq!(admin.post("channel-settings", settings("other", &wired.port)).problem(422)["field"], "port");

    gateway.hang_up("");
    admin.item_when("events?kind=reloaded", |event| event["details"]["changed"] == json!([]));
    let gateway = gateway.restart();
    gateway.device_when("LT-101", |device| device["settled"] == true && device["variables"]["pv"]["quality"] == "good");
    let admin = gateway.rest().bearing(&token);
    let path = format!("channel-settings/tanks?revision={}", added["revision"].as_str().unwrap());
    let put = |path: &str, settings: Value| admin.send("PUT", path, settings.to_string());

    admin.post("devices/LT-101/loop-test", json!({"current": 12})).ok();
    put(&path, with(tanks.clone(), "poll_addresses", "0-1")).problem(409);
    admin.send("DELETE", &path, "").problem(409);
    admin.send("DELETE", "devices/LT-101/loop-test", "").ok();

    put(&path, with(tanks.clone(), "name", "renamed")).problem(422);
    put(&path, with(tanks.clone(), "read_only", true)).ok();
    admin.patch("devices/LT-101", json!({"message": "X"})).problem(403);
    // A second admin still has the first revision.
    put(&path, tanks).problem(409);
    admin.send("DELETE", &path, "").problem(409);
    admin.send("DELETE", "channel-settings/Tanks", "").ok();
    assert!(admin.items("devices").is_empty());

    let events = admin.items("events?kind=channel_changed");
    let messages: Vec<_> = events.iter().map(|event| event["message"].as_str().unwrap()).collect();
    let first = format!("channel \"Tanks\" was added, on {}", wired.port);
    let second = "channel \"Tanks\" was changed: read_only from false to true";
    assert_eq!(messages, ["channel \"Tanks\" was removed", second, &first]);
    assert!(events.iter().all(|event| event["actor"] == "the-admin"));
    assert_eq!(events[0]["details"]["before"]["port"], wired.port);
    assert!(gateway.restart().rest().items("channels").is_empty());
}

#[test]
fn the_file_wins_and_can_forbid_edits() {
    let file = |port: &str| format!("[[channel]]\nname = \"fixed\"\nport = \"{port}\"\n");
    let gateway = Gateway::start(&file("/no/first"));
    let admin = gateway.rest_as("admin");
    admin.send("DELETE", "channel-settings/fixed", "").problem(409);
    admin.post("channel-settings", settings("Fixed", "/no/second")).problem(422);
    admin.post("channel-settings", settings("added", "/no/second")).ok();
    let is_about_it = |alarm: &Value| alarm["message"].as_str().unwrap().contains("\"added\" is not in use");

    gateway.hang_up(&file("/no/second"));
    admin.item_when("alarms", is_about_it);
    assert_eq!(admin.items("channel-settings")[0]["problem"], "channel \"fixed\" already uses /no/second");
    assert_eq!(admin.items("channels").len(), 1);
    admin.send("PUT", "channel-settings/added", settings("added", "/no/third").to_string()).ok();
    assert_eq!(admin.items("channels").len(), 2);
    admin.item_when("alarms", |alarm| is_about_it(alarm) && alarm["active"] == false);

    let locked = Gateway::start("[http]\nedit_channels = false");
    let admin = locked.rest_as("admin");
    assert_eq!(admin.get("channel-settings").ok()["editable"], false);
    for route in ["channel-settings", "test-scan"] {
        admin.post(route, settings("added", "/no/first")).problem(409);
    }
}

#[test]
fn a_test_scan_only_reads_and_gives_way_to_a_channel() {
    let wired = Wired::new(vec![level_transmitter()]);
    let gateway = Gateway::start("");
    let admin = gateway.rest_as("admin");
    let failed = scan(&admin, &settings("", "/no/such/port")).last().unwrap();
    assert!(failed["problem"].as_str().unwrap().contains("there is no such device"), "{failed}");
    // A busy machine can make the one reply to a probe too late.
    eventually("the scan finds the instrument", || {
        let last = scan(&admin, &settings("", &wired.port)).last().unwrap();
        (last["done"] == true && last["instruments"][0]["tag"] == "LT-101").then_some(())
    });
    assert!(admin.items("devices").is_empty() && admin.items("channels").is_empty());
    assert_eq!(admin.items("events?kind=test_scan")[0]["actor"], "the-admin");

    let mut long = scan(&admin, &with(settings("", &wired.port), "poll_addresses", "0-63"));
    long.next().unwrap();
    admin.post("test-scan", settings("", "/no/such/port")).problem(409);
    admin.post("channel-settings", settings("tanks", &wired.port)).ok();
    assert!(long.last().unwrap()["problem"].as_str().unwrap().contains("a channel uses the port now"));
    gateway.device_when("LT-101", |device| device["online"] == true);
    assert_eq!(admin.post("test-scan", settings("", &wired.port)).problem(422)["field"], "port");
    assert!(wired.wire.report().writes.is_empty());
}
