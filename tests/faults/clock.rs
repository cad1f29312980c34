use chrono::{TimeDelta, Utc};
use hartgate_core::clock::Time;
use serde_json::json;

use super::wait_for_scan;
use crate::harness::{FaultInjector, Gateway, Wired, connection_limits, level_transmitter};

#[test]
fn a_clock_step_does_not_affect_loop_tests_quality_or_history() {
    let wired = Wired::new(vec![level_transmitter()]);
    let injector = FaultInjector::new();
    let mut gateway = injector.gateway(&(connection_limits(8) + &wired.channel("loop1"))).settled(&wired);
    gateway = gateway.restart().settled(&wired);
    let oldest = gateway.rest().items("devices/LT-101/history?variable=pv").pop().unwrap();
    for offset in [TimeDelta::days(3650), TimeDelta::days(-3650), TimeDelta::seconds(-30), TimeDelta::zero()] {
        let rest = gateway.rest();
        rest.post("devices/LT-101/loop-test", json!({"current": 12, "seconds": 600})).ok();
        injector.offset_clock(offset);
        wait_for_scan(&rest);
        let read: Time = wait_for_scan(&rest)["time"].as_str().unwrap().parse().unwrap();
        assert!((read - Utc::now() - offset).abs() < TimeDelta::seconds(20), "{read}");
        assert_eq!(wired.instrument(|level| level.fixed_current()), Some(12.0));
        rest.send("DELETE", "devices/LT-101/loop-test", "").ok();
        for port in gateway.ports() {
            port.serves().unwrap();
        }
        // A stop saves the history, and so removes what is too old.
        gateway = gateway.restart().settled(&wired);
    }
    assert!(gateway.rest().items("devices/LT-101/history?variable=pv").contains(&oldest));
    assert_eq!(gateway.rest().get("audit/verification").ok()["intact"], true);
}

#[test]
fn the_certificates_of_a_first_start_on_1_january_1970_serve_later_starts() {
    let injector = FaultInjector::new();
    injector.offset_clock(Time::UNIX_EPOCH + TimeDelta::hours(1) - Utc::now());
    let gateway = injector.gateway("[http]\ntls = true");
    let certificates = |gateway: &Gateway| {
        ["https.pem", "opcua/certificate.der"]
            .map(|name| std::fs::read(gateway.folder.path().join("data").join(name)).unwrap())
    };
    let first = certificates(&gateway);
    injector.offset_clock(TimeDelta::zero());
    assert_eq!(certificates(&gateway.restart()), first);
}
