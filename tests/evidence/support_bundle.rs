//! `hartgate support-bundle` and its route.

use std::{
    collections::BTreeMap,
    fs,
    io::{Cursor, Read},
};

use nix::sys::signal::Signal;
use serde_json::json;

use crate::harness::{Gateway, Wired, hartgate, level_transmitter, text, wait_until};

/// Sixteen bytes, so that it also serves as a join key.
const SECRET: &str = "s3cret-s3cret-16";
const HART_IP_KEY: &str = "00112233445566778899aabbccddeeff";

/// An archive's files by name, after checking that none holds a secret.
fn unpack(archive: &[u8], token: &str) -> BTreeMap<String, String> {
    let mut archive = zip::ZipArchive::new(Cursor::new(archive)).unwrap();
    let names: Vec<String> = archive.file_names().map(|name| name.unwrap().into()).collect();
    let mut files = BTreeMap::new();
    for name in names {
        let mut content = Vec::new();
        archive.by_name(&name).unwrap().read_to_end(&mut content).unwrap();
        let content = String::from_utf8_lossy(&content).into_owned();
        for secret in ["s3cret", &hex::encode("s3cret"), HART_IP_KEY, token] {
            assert!(!content.contains(secret), "{name} holds {secret}:\n{content}");
        }
        files.insert(name, content);
    }
    files
}

fn by_command(gateway: &Gateway, token: &str) -> BTreeMap<String, String> {
    let output = gateway.command(&["support-bundle", "bundle.zip"], "");
    assert!(output.status.success(), "{}", text(&output.stderr));
    unpack(&fs::read(gateway.folder.path().join("bundle.zip")).unwrap(), token)
}

#[test]
fn a_bundle_has_the_state_and_no_secret_whether_the_gateway_runs_or_not() {
    let wired = Wired::new(vec![level_transmitter()]);
    let config = format!(
        "# password = \"{SECRET}\"\n[[hartip.key]]\nname = \"host\"\nkey = \"{HART_IP_KEY}\"\nrole = \"viewer\"\n\
         [[channel]]\nname = \"gone\"\nport = \"/dev/no-such-modem\"\n{}",
        wired.channel("loop1")
    );
    let mut gateway = Gateway::start(&config).settled(&wired);
    let token = gateway.token("admin");
    let admin = gateway.rest().bearing(&token);
    // A join key, and a password in a maker's own command.
    for command in [768, 200] {
        admin.post("devices/LT-101/commands", json!({"command": command, "data": hex::encode(SECRET)}));
    }
    assert_eq!(wired.wire.report().writes.len(), 2);
    admin.item_when("alarms", |alarm| alarm["channel"] == "gone");
    gateway.hang_up(&format!("[history]\nenabled = true\n[log]\nlevel = \"debug\"\n{config}"));
    wait_until("the reload", || gateway.log().contains("was reloaded"));

    let button = admin.open("GET", "support-bundle", b"").unwrap().into_body().read_to_vec().unwrap();
    let button = unpack(&button, &token);
    let running = by_command(&gateway, &token);
    assert!(gateway.signal(Signal::SIGTERM).success());
    let stopped = by_command(&gateway, &token);
    assert!(stopped["log.txt"].contains("hartgate stopped"));
    for (files, state, remark) in
        [(button, "", "was running"), (running, "", "was running"), (stopped, "last-stop/", "not running")]
    {
        let has = |name: &str, part: &str| assert!(files[name].contains(part), "{name} lacks {part}:\n{}", files[name]);
        has("about.txt", concat!("hartgate ", env!("CARGO_PKG_VERSION"), " (commit ", env!("HARTGATE_COMMIT")));
        has("about.txt", remark);
        has("configuration.toml", "level = \"debug\"");
        has("log.txt", "cannot open /dev/no-such-modem");
        has(&format!("{state}channels.json"), &wired.port);
        has(&format!("{state}devices.json"), "LT-101");
        has(&format!("{state}alarms.json"), "no-such-modem");
        has(&format!("{state}traces/2-loop1.pcapng"), "LT-101");
        has(&format!("{state}traces/2-loop1.pcapng"), "The data is withheld");
    }
}

#[test]
fn the_log_of_a_gateway_that_was_killed_is_in_the_bundle_without_any_link() {
    let mut gateway = Gateway::start("");
    let saved = gateway.folder.path().join("data/support/log.txt");
    wait_until("the log is saved", || fs::read_to_string(&saved).is_ok_and(|log| log.contains(" started")));
    gateway.signal(Signal::SIGKILL);
    let files = by_command(&gateway, SECRET);
    assert!(files["log.txt"].contains(" started") && files["about.txt"].contains("has saved no channels"));
    assert!(!files["log.txt"].contains("#/") && !files["log.txt"].contains("/(hidden)"), "{}", files["log.txt"]);
}

#[test]
fn a_configuration_that_cannot_be_used_gives_a_bundle_too_and_no_data_directory_is_made() {
    let folder = tempfile::tempdir().unwrap();
    let [config, bundle] = ["hartgate.toml", "bundle.zip"].map(|name| folder.path().join(name));
    for (content, shown) in [
        (format!("[mqtt]\npasword = \"{SECRET}\"\nnode = \"north\"\npassword = 7351902"), "node = \"north\""),
        (format!("[mqtt]\npassword = {SECRET}"), "not TOML"),
    ] {
        fs::write(&config, content).unwrap();
        let output = hartgate(&["support-bundle", bundle.to_str().unwrap(), "--config", config.to_str().unwrap()]);
        assert!(output.status.success(), "{}", text(&output.stderr));
        assert!(unpack(&fs::read(&bundle).unwrap(), "7351902")["configuration.toml"].contains(shown));
    }
    assert!(!folder.path().join("data").exists());
}
