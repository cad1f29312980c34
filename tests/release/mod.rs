//! A data directory that a release wrote opens whole. `README.md` beside this file says how it was made.

mod broker;

use std::{path::Path, process::Command};

use chrono::{DateTime, TimeDelta, Utc};
use hartgate_proto::{Layout, command::MessageOnly};
use hartgate_sim::{Instrument, Model, Module, Pty};
use serde_json::{Value, json};

use self::broker::Broker;
use crate::harness::{Client, FaultInjector, Gateway, RUNTIME, Wired, eventually, hartgate, text, wait_until};

/// The tests of one release, whose folder has this name.
macro_rules! release_tests {
    ($module:ident, $name:literal) => {
        mod $module {
            use super::*;

            #[test]
            fn every_stored_record_is_found() {
                Upgrade::new($name).finds_every_record();
            }

            #[test]
            fn pending_work_is_finished() {
                Upgrade::new($name).finishes_pending_work();
            }
        }
    };
}

release_tests!(release_1cf1fde, "1cf1fde");

/// The demo's channels but `loop1` and `radio1`. Their ports do not exist, so all that is known of their instruments
/// comes from the data directory. They are not in the demo's order, so that channel numbers cannot match by chance.
const UNPLUGGED_CHANNELS: &str = r#"
[[channel]]
name = "profibus"
kind = "profibus"
port = "/nonexistent/profibus"
baud = 93750
slot_time = 1500
module = [{ station = 10, slot = 4 }, { station = 10, slot = 5 }, { station = 10, slot = 6 }]

[[channel]]
name = "rs485"
kind = "multiplexer"
port = "/nonexistent/rs485"
"#;

/// Whether `actual` has every field and list item of `expected`. A later version may add more.
fn contains(actual: &Value, expected: &Value) -> bool {
    match (actual, expected) {
        (Value::Object(actual), Value::Object(expected)) => {
            expected.iter().all(|(name, value)| actual.get(name).is_some_and(|own| contains(own, value)))
        }
        (Value::Array(actual), Value::Array(expected)) => {
            expected.iter().all(|item| actual.iter().any(|own| contains(own, item)))
        }
        _ => actual == expected,
    }
}

/// Today's binary on a copy of a release's data directory.
struct Upgrade {
    folder: std::path::PathBuf,
    /// What the release itself answered.
    expected: Value,
    /// When the release stopped.
    stopped: DateTime<Utc>,
    injector: FaultInjector,
}

impl Upgrade {
    fn new(release: &str) -> Self {
        let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../tests/release").join(release);
        let expected: Value = serde_json::from_slice(&std::fs::read(folder.join("expected.json")).unwrap()).unwrap();
        let stopped = expected["time"].as_str().unwrap().parse().unwrap();
        Self { folder, expected, stopped, injector: FaultInjector::new() }
    }

    /// The gateway's clock starts `downtime` after the release stopped, so today's date does not matter.
    fn start(&self, downtime: TimeDelta, loop1: &str, radio_port: &str, more: &str) -> Gateway {
        let copy = tempfile::tempdir().unwrap();
        assert!(
            Command::new("cp").arg("-R").arg(self.folder.join("data")).arg(copy.path()).status().unwrap().success()
        );
        self.injector.offset_clock(self.stopped + downtime - Utc::now());
        let mut config = format!(
            "[modbus]\nlisten = '127.0.0.1:0'\n{more}\n{UNPLUGGED_CHANNELS}\n\
             [[channel]]\nname = 'radio1'\nkind = 'm1100s'\nport = '{radio_port}'\nrequest_gap = '5ms'\n\
             frame_gap = '1s'\nboard = {{ device_id = 1, tag = 'RADIO-1', variables = ['LT-101/pv'] }}\n"
        );
        for number in (2..=6).rev() {
            config += &unplugged_loop(number);
        }
        self.injector.gateway_in(copy, &(config + loop1))
    }

    fn admin(&self, gateway: &Gateway) -> Client {
        gateway.rest().bearing(self.expected["token"].as_str().unwrap())
    }

    fn finds_every_record(&self) {
        let gateway = self.start(TimeDelta::minutes(1), &unplugged_loop(1), "/nonexistent/radio1", "");
        let admin = self.admin(&gateway);
        for (path, expected) in self.expected["rest"].as_object().unwrap() {
            let actual = admin.get(path).ok();
            let items = expected["items"].as_array().unwrap();
            assert!(!items.is_empty(), "the release stored nothing for {path}");
            for item in items {
                assert!(contains(&actual["items"], &json!([item])), "{path} has lost {item}; it has {actual}");
            }
        }

        for device in self.expected["rest"]["devices"]["items"].as_array().unwrap() {
            let point = admin.get(&format!("points/{}", device["tag"].as_str().unwrap())).ok();
            let expected = json!({"device": device["id"], "state": "in_service", "area": device["area"], "notes": device["notes"]});
            assert!(contains(&point, &expected), "{point}");
            for records in ["snapshots?limit=1000&", "calibrations?", "events?limit=1000&"] {
                let of_device = admin.items(&format!("{records}device={}", device["id"].as_str().unwrap()));
                let of_point = admin.items(&format!("{records}point={}", device["tag"].as_str().unwrap()));
                assert!(contains(&json!(of_point), &json!(of_device)), "{records} of {point}");
            }
        }
        assert_eq!(admin.get("points/XT-999").ok()["state"], "vacant");

        let shelved = &self.expected["shelved_alarm"];
        let alarm = admin.get(&format!("alarms/{}", shelved["id"])).ok();
        assert_eq!(alarm["shelved"], true);
        assert_eq!(alarm["shelved_until"], shelved["shelved_until"]);

        gateway.rest().post("session", json!({"name": "operator-user", "password": self.expected["password"]})).ok();

        for row in self.expected["modbus"].as_array().unwrap() {
            let row = row.as_str().unwrap();
            wait_until(row, || admin.get("modbus/registers.csv").text.lines().any(|own| own.starts_with(row)));
        }

        let server = format!("tcp://{}", gateway.address("HART-IP"));
        for (request, expected) in self.expected["hartip"].as_object().unwrap() {
            let mut arguments = vec!["send", "--json", &server];
            arguments.extend(request.split(' '));
            let reply: Value = serde_json::from_slice(&hartgate(&arguments).stdout).unwrap();
            assert!(contains(&reply["decoded"], expected), "HART-IP command {request} gives {reply}, not {expected}");
        }

        let head = self.expected["audit_head"].as_str().unwrap();
        let verified = gateway.command(&["audit", "verify", "--head", head], "");
        assert!(verified.status.success(), "{}", text(&verified.stderr));

        // Nothing but the unplugged ports is wrong: no record was unreadable, and no database was put aside.
        for alarm in admin.items("alarms?limit=1000") {
            let raised: DateTime<Utc> = alarm["raised"].as_str().unwrap().parse().unwrap();
            // The stored loop test is on an unplugged loop, so its release is overdue 10 s after the start.
            let is_due_to_ports = alarm["kind"] == "channel_down" || alarm["kind"] == "loop_not_released";
            assert!(raised < self.stopped || is_due_to_ports, "{alarm}");
        }
    }

    /// With LT-101, the radio and the broker back, the overdue loop test ends and the buffered samples leave.
    fn finishes_pending_work(&self) {
        let wired = Wired::new(vec![Instrument::new(Model::Level, 7, "LT-101", 0x10_0065)]);
        let pty = RUNTIME.block_on(async { Pty::open().unwrap() });
        let radio_port = pty.path().display().to_string();
        RUNTIME.spawn(async move { Module::default().serve(pty).await });
        let broker = Broker::start();
        let mqtt = format!("[mqtt]\nbroker = '127.0.0.1:{}'\nnode = 'frozen'", broker.port);
        let gateway = self.start(TimeDelta::hours(2), &wired.channel("loop1"), &radio_port, &mqtt);

        let release = eventually("the loop test is released", || {
            wired.wire.requests().into_iter().find(|request| request.frame.command() == 40)
        });
        assert_eq!(release.frame.payload(), 0f32.to_be_bytes());

        // A command reaches the board itself, whereas the device's fields may be the remembered ones.
        let board = &self.expected["board"];
        let path = format!("devices/{}", board["id"].as_str().unwrap());
        gateway.rest().when(&path, |device| device["online"] == true);
        let reply = gateway.rest().post(&format!("{path}/commands"), json!({"command": 12})).ok();
        let message = MessageOnly { message: board["message"].as_str().unwrap().parse().unwrap() };
        assert_eq!(reply["data"], hex::encode(message.encode()));

        let birth = broker.metric_when("spBv1.0/hartgate/NBIRTH/frozen", |metric| metric.name == "bdSeq");
        assert_eq!(birth.long_value, Some(self.expected["bd_seq"].as_u64().unwrap() + 1));
        broker.metric_when("spBv1.0/hartgate/DDATA/frozen/FT-301", |metric| {
            let is_buffered = metric.is_historical && metric.timestamp < self.stopped.timestamp_millis();
            is_buffered && metric.name == "pv" && metric.float_value.is_some()
        });
    }
}

fn unplugged_loop(number: u8) -> String {
    format!("[[channel]]\nname = 'loop{number}'\nport = '/nonexistent/loop{number}'\n")
}
