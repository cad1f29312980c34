//! Users, tokens and roles.

use std::{collections::BTreeSet, process::Command};

use serde_json::json;

use crate::harness::{Gateway, Wired, level_transmitter, text, wait_until};

const ROLES: [&str; 5] = ["none", "viewer", "operator", "engineer", "admin"];

/// Every route with the lowest role that it needs, and a body that gets as far as the check.
const ROUTES: &[(&str, &str, &str, &str)] = &[
    ("GET", "/healthz", "none", ""),
    ("GET", "/readyz", "none", ""),
    ("GET", "session", "none", ""),
    ("POST", "session", "none", ""),
    ("DELETE", "session", "none", ""),
    ("POST", "password", "none", ""),
    ("GET", "setup", "none", ""),
    ("POST", "setup", "none", ""),
    ("GET", "/metrics", "viewer", ""),
    ("GET", "modbus/registers.csv", "viewer", ""),
    ("GET", "channels", "viewer", ""),
    ("GET", "devices", "viewer", ""),
    ("GET", "devices/{id}", "viewer", ""),
    ("POST", "devices/{id}/commands", "viewer", r#"{"command": 1}"#),
    ("GET", "devices/{id}/history", "viewer", ""),
    ("GET", "devices/{id}/history.csv", "viewer", ""),
    ("GET", "stream", "viewer", ""),
    ("GET", "overview", "viewer", ""),
    ("GET", "trends", "viewer", ""),
    ("GET", "channels/{name}/trace", "viewer", ""),
    ("GET", "channels/{name}/trace.pcapng", "viewer", ""),
    ("POST", "search", "viewer", r#"{"tag": "LT-101"}"#),
    ("GET", "events", "viewer", ""),
    ("GET", "events.csv", "viewer", ""),
    ("GET", "audit/head", "viewer", ""),
    ("GET", "audit/verification", "viewer", ""),
    ("GET", "alarms", "viewer", ""),
    ("GET", "alarms/{id}", "viewer", ""),
    ("GET", "alarm-occurrences", "viewer", ""),
    ("GET", "events/{id}", "viewer", ""),
    ("GET", "snapshots", "viewer", ""),
    ("GET", "snapshots/{id}", "viewer", ""),
    ("GET", "comparison", "viewer", ""),
    ("GET", "descriptions", "viewer", ""),
    ("GET", "devices/{id}/parameters", "viewer", ""),
    ("GET", "devices/{id}/parameters/{name}", "viewer", ""),
    ("GET", "loop-tests", "viewer", ""),
    ("GET", "calibrations", "viewer", ""),
    ("GET", "calibrations/due", "viewer", ""),
    ("GET", "calibrations/due.csv", "viewer", ""),
    ("GET", "calibrations.csv", "viewer", ""),
    ("GET", "calibrations/{id}", "viewer", ""),
    ("GET", "loop-checks", "viewer", ""),
    ("GET", "loop-checks.csv", "viewer", ""),
    ("GET", "loop-checks/status", "viewer", ""),
    ("GET", "handover", "viewer", ""),
    ("GET", "handover.csv", "viewer", ""),
    ("POST", "handover/signatures", "operator", ""),
    ("GET", "instrument-list", "viewer", ""),
    ("GET", "instrument-list.csv", "viewer", ""),
    ("GET", "instrument-list/report", "viewer", ""),
    ("GET", "points", "viewer", ""),
    ("GET", "points/{tag}", "viewer", ""),
    ("GET", "points/{tag}/history", "viewer", ""),
    ("GET", "points/{tag}/history.csv", "viewer", ""),
    ("GET", "points/{tag}/replacement", "viewer", ""),
    ("GET", "round", "viewer", ""),
    ("GET", "commissioning-jobs/{id}/items.csv", "viewer", ""),
    ("GET", "handover/signatures.csv", "viewer", ""),
    ("GET", "devices/{id}/device-variables.csv", "viewer", ""),
    ("GET", "devices/{id}/neighbours.csv", "viewer", ""),
    ("GET", "points/{tag}/installations.csv", "viewer", ""),
    ("GET", "retired-devices", "viewer", ""),
    ("GET", "devices/{id}/warnings", "viewer", ""),
    ("GET", "devices/{id}/network", "viewer", ""),
    ("POST", "alarms/{id}/acknowledge", "operator", ""),
    ("POST", "alarms/{id}/comments", "operator", r#"{"comment": "x"}"#),
    ("POST", "acknowledgements", "operator", r#"{"ids": []}"#),
    ("POST", "alarms/{id}/shelve", "operator", r#"{"seconds": 1}"#),
    ("DELETE", "alarms/{id}/shelve", "operator", ""),
    ("POST", "devices/{id}/commands", "engineer", r#"{"command": 130}"#),
    ("PATCH", "devices/{id}", "engineer", r#"{"message": "X"}"#),
    ("PATCH", "devices/{id}/parameters", "engineer", "{}"),
    ("DELETE", "devices/{id}", "engineer", ""),
    ("POST", "devices/{id}/restore", "engineer", r#"{"from": "LT-101"}"#),
    ("POST", "devices/{id}/loop-test", "engineer", r#"{"current": 4}"#),
    ("DELETE", "devices/{id}/loop-test", "engineer", ""),
    ("POST", "loop-tests/{id}/drop", "engineer", r#"{"reason": "scrapped"}"#),
    ("POST", "devices/{id}/zero-trim", "engineer", ""),
    ("POST", "devices/{id}/current-trim", "engineer", r#"{"measured": 4}"#),
    ("POST", "devices/{id}/re-range", "engineer", r#"{"end": "upper"}"#),
    ("POST", "devices/{id}/self-test", "engineer", ""),
    ("POST", "devices/{id}/poll-address", "engineer", r#"{"poll_address": 0}"#),
    ("POST", "devices/{id}/calibrations", "engineer", ""),
    ("POST", "devices/{id}/calibrations/preview", "engineer", ""),
    ("POST", "calibrations/{id}/approve", "engineer", ""),
    ("POST", "calibrations/{id}/void", "engineer", ""),
    ("POST", "points/{tag}/loop-check", "engineer", r#"{"tolerance": 0}"#),
    ("POST", "points/{tag}/loop-check/readings", "engineer", ""),
    ("DELETE", "points/{tag}/loop-check", "engineer", ""),
    ("PUT", "devices/{id}/placement", "engineer", ""),
    ("PUT", "instrument-list", "engineer", "tag\nLT-101"),
    ("POST", "instrument-list/apply", "engineer", "{}"),
    ("POST", "snapshots/{id}/apply", "engineer", "{}"),
    ("GET", "commissioning-jobs", "viewer", ""),
    ("GET", "commissioning-jobs/{id}", "viewer", ""),
    ("POST", "commissioning-jobs/{id}/cancel", "engineer", ""),
    ("POST", "commissioning-jobs/{id}/resume", "engineer", "{}"),
    ("GET", "devices/{id}/bursts/{message}", "viewer", ""),
    ("GET", "devices/{id}/event-notification", "viewer", ""),
    ("POST", "devices/{id}/join", "engineer", ""),
    ("PUT", "devices/{id}/bursts/{message}", "engineer", r#"{"enabled": false}"#),
    ("PUT", "devices/{id}/event-notification", "engineer", r#"{"enabled": false}"#),
    ("POST", "devices/{id}/event-notification/acknowledge", "engineer", ""),
    ("PUT", "points/{tag}/details", "engineer", "{}"),
    ("POST", "points/{tag}/rename", "engineer", r#"{"tag": "LT-101"}"#),
    ("POST", "points/{tag}/accept", "engineer", "{}"),
    ("DELETE", "points/{tag}", "engineer", ""),
    ("DELETE", "points/{tag}/device", "engineer", ""),
    ("PUT", "points/{tag}/device", "engineer", r#"{"device": "LT-101"}"#),
    ("POST", "reload", "admin", ""),
    ("GET", "support-bundle", "admin", ""),
    ("GET", "channel-settings", "admin", ""),
    ("POST", "channel-settings", "admin", ""),
    ("PUT", "channel-settings/{name}", "admin", ""),
    ("DELETE", "channel-settings/{name}", "admin", ""),
    ("GET", "ports", "admin", ""),
    ("POST", "test-scan", "admin", ""),
    ("GET", "notifications", "admin", ""),
    ("POST", "notifications/{name}/test", "admin", ""),
    ("GET", "users", "admin", ""),
    ("POST", "users", "admin", ""),
    ("PATCH", "users/{name}", "admin", ""),
    ("DELETE", "users/{name}", "admin", ""),
    ("GET", "tokens", "admin", ""),
    ("POST", "tokens", "admin", ""),
    ("DELETE", "tokens/{name}", "admin", ""),
];

#[test]
fn every_route_is_open_to_its_role_and_above_and_to_nobody_else() {
    let wired = Wired::new(vec![level_transmitter()]);
    let gateway = Gateway::start(&format!("[http]\nanonymous = \"none\"\n{}", wired.channel("loop1")));
    let clients = ROLES.map(|role| if role == "none" { gateway.rest() } else { gateway.rest_as(role) });
    clients[1].when("devices/LT-101", |device| device["settled"] == true);

    let document = gateway.rest().get("/openapi.json").ok();
    let paths = document["paths"].as_object().unwrap().iter();
    let documented = paths.flat_map(|(path, methods)| {
        methods.as_object().unwrap().keys().map(move |method| (method.to_uppercase(), path))
    });
    let documented: BTreeSet<_> =
        documented.map(|(method, path)| format!("{method} {}", path.trim_start_matches("/api/v1/"))).collect();
    // A list's export needs the role of the list.
    let mut routes: Vec<_> =
        ROUTES.iter().map(|&(method, path, role, body)| (method, path.to_owned(), role, body)).collect();
    for &(method, path, role, body) in ROUTES {
        if documented.contains(&format!("{method} {path}.csv")) {
            routes.push((method, format!("{path}.csv"), role, body));
        }
    }
    assert_eq!(documented, routes.iter().map(|(method, path, ..)| format!("{method} {path}")).collect());

    for (rank, client) in clients.iter().enumerate() {
        for (method, route, min_role, body) in &routes {
            let path = route
                .replace("devices/{id}", "devices/LT-101")
                .replace("{tag}", "LT-101")
                .replace("{id}", "1")
                .replace("{message}", "0")
                .replace("{name}", "nobody");
            let status = client.open(method, &path, body.as_bytes()).unwrap().status().as_u16();
            let role = ROLES[rank];
            let allowed = ROLES[..=rank].contains(min_role);
            let refusal = if role == "none" { 401 } else { 403 };
            assert!(
                if allowed { ![401, 403, 405, 500].contains(&status) } else { status == refusal },
                "{role} {method} {route}: {status}"
            );
        }
        assert_eq!(wired.wire.report().writes.is_empty(), rank < 3, "{}", ROLES[rank]);
    }
}

#[test]
fn there_is_no_user_until_the_command_line_adds_one() {
    let gateway = Gateway::start("");
    let sign_in =
        |name: &str, password: &str| gateway.rest().post("session", json!({"name": name, "password": password}));
    sign_in("admin", "admin").problem(401);
    assert!(
        text(&gateway.command(&["user", "add", "chief", "--role", "admin"], "short\n").stderr).contains("8 to 256")
    );
    assert!(gateway.command(&["user", "add", "chief", "--role", "Admin"], "correct horse\r\n").status.success());
    let session = sign_in("CHIEF", "correct horse").ok();
    let chief = gateway.rest().bearing(session["token"].as_str().unwrap());
    assert_eq!(chief.get("session").ok(), json!({"name": "chief", "role": "admin"}));
    chief.send("DELETE", "users/chief", "").problem(409);
    chief.post("tokens", json!({"name": "Chief", "role": "viewer"})).problem(409);

    chief.post("users", json!({"name": "night shift", "role": "engineer", "password": "first password"})).ok();
    let night = gateway.rest().bearing(sign_in("night shift", "first password").ok()["token"].as_str().unwrap());
    night.get("devices").ok();
    chief.patch("users/night%20shift", json!({"role": "viewer"})).ok();
    night.get("devices").problem(401);
    night.get("session").problem(401);
    let change = json!({"name": "night shift", "password": "first password", "new_password": "second password"});
    gateway.rest().post("password", change).ok();
    assert_eq!(sign_in("night shift", "second password").ok()["role"], "viewer");
    chief.send("DELETE", "session", "").ok();
    chief.get("users").problem(401);

    assert_eq!(gateway.rest().items("events?kind=access_changed").len(), 4);
    let files = std::fs::read_dir(gateway.folder.path().join("data"))
        .unwrap()
        .filter_map(|file| std::fs::read(file.unwrap().path()).ok());
    let kept = String::from_utf8_lossy(&files.flatten().collect::<Vec<_>>()).into_owned() + &gateway.log();
    assert!(kept.contains("$argon2id$"));
    assert!(
        ["correct horse", "first password", session["token"].as_str().unwrap()]
            .iter()
            .all(|secret| !kept.contains(secret))
    );
}

#[test]
fn wrong_passwords_are_rate_limited() {
    let gateway = Gateway::start("");
    gateway.command(&["user", "add", "chief", "--role", "admin"], "correct horse");
    let attempt =
        |password: &str| gateway.rest().post("session", json!({"name": "chief", "password": password})).status;
    assert_eq!(["a", "b", "c", "d", "e", "f", "correct horse"].map(attempt), [401, 401, 401, 401, 401, 429, 429]);
}

#[test]
fn a_token_names_its_bearer_and_stops_working_when_the_command_line_removes_it() {
    let wired = Wired::new(vec![level_transmitter()]);
    let gateway = Gateway::start(&wired.channel("loop1")).settled(&wired);
    let engineer = gateway.rest_as("engineer");
    engineer.patch("devices/LT-101", json!({"message": "MINE"})).ok();
    assert_eq!(engineer.items("events?kind=write")[0]["actor"], "the-engineer");
    let stream = engineer.open("GET", "stream", &[]).unwrap();
    assert!(text(&gateway.command(&["token", "list"], "").stdout).contains("the-engineer  engineer"));
    assert!(gateway.command(&["token", "remove", "the-engineer"], "").status.success());
    wait_until("the token stops working", || engineer.get("devices").status == 401);
    assert!(
        std::io::copy(&mut stream.into_body().into_reader(), &mut std::io::sink()).unwrap() > 0,
        "its stream ends too"
    );
}

#[test]
fn a_page_under_a_host_name_writes_only_with_a_token() {
    let wired = Wired::new(vec![level_transmitter()]);
    let gateway = Gateway::open_to_all(&wired);
    let write = |client: crate::harness::Client, host: &str| {
        let client = client.with("host", host).with("origin", &format!("http://{host}"));
        client.patch("devices/LT-101", json!({"message": "X"})).status
    };
    assert_eq!(write(gateway.rest(), "rebound.example:8080"), 401);
    assert!(wired.wire.report().writes.is_empty());
    assert_eq!(write(gateway.rest_as("engineer"), "gateway.example"), 200);
    assert_eq!(["localhost:8080", "[::1]:8080"].map(|host| write(gateway.rest(), host)), [200; 2]);
}

#[test]
fn read_only_holds_whatever_the_role() {
    let wired = Wired::new(vec![level_transmitter()]);
    for config in [format!("read_only = true\n{}", wired.channel("loop1")), wired.channel("loop1") + "read_only = true"]
    {
        let gateway = Gateway::start(&config).settled(&wired);
        let admin = gateway.rest_as("admin");
        assert!(
            admin.patch("devices/LT-101", json!({"tag": "X"})).problem(403)["detail"]
                .as_str()
                .unwrap()
                .contains("is read-only")
        );
        admin.post("devices/LT-101/loop-test", json!({"current": 4})).problem(403);
        admin.post("devices/LT-101/commands", json!({"command": 13})).ok();
    }
    assert!(wired.wire.report().writes.is_empty());
}

#[test]
fn https_works_with_a_certificate_made_once_and_with_the_users_own() {
    let fetch = |gateway: &Gateway, trusted: &std::path::Path| {
        let url = format!("https://localhost:{}/healthz", gateway.address("REST").port());
        Command::new("curl").args(["-sS", "--noproxy", "*", "--cacert"]).arg(trusted).arg(url).output().unwrap()
    };
    let first = Gateway::start("[http]\ntls = true");
    let copy = first.folder.path().join("copy.pem");
    std::fs::copy(first.folder.path().join("data/https.pem"), &copy).unwrap();
    let first = first.restart();
    assert!(text(&fetch(&first, &copy).stdout).contains("\"ok\""));
    let own = Gateway::start(&format!("[http]\ncertificate = {copy:?}"));
    assert!(text(&fetch(&own, &copy).stdout).contains("\"ok\""));
    assert!(!fetch(&Gateway::start("[http]\ntls = true"), &copy).status.success(), "each gateway makes its own");
}
