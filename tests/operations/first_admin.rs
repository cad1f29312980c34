//! The one-time link, the least length of a password, and the data directory that commands use.

use std::{
    fs::{self, File},
    os::unix::fs::MetadataExt,
    process::Command,
};

use serde_json::json;

use crate::harness::{Client, Gateway, eventually, text, wait_until};

/// The code of the link with this index in the log, once it is there.
fn code(gateway: &Gateway, index: usize) -> String {
    let link = format!("http://{}/#/setup?code=", gateway.address("REST"));
    eventually("the log has a link", || {
        gateway.log().lines().filter_map(|line| Some(line.split_once(&link)?.1.to_owned())).nth(index)
    })
}

#[test]
fn the_link_makes_one_admin_and_is_in_no_record() {
    let gateway = Gateway::start("[http]\nanonymous = \"none\"");
    let rest = gateway.rest();
    let make = |code: &str, name: &str, password: &str| {
        rest.post("setup", json!({"code": code, "name": name, "password": password}))
    };
    assert_eq!(rest.get("setup").ok()["needs_first_admin"], true);
    let replaced = code(&gateway, 0);
    gateway.hang_up("[http]\nanonymous = \"none\"");
    let code = code(&gateway, 1);
    for wrong in ["", &code[1..], &replaced] {
        make(wrong, "chief", "correct horse").problem(409);
    }
    assert_eq!(make(&code, "chief", "short").problem(422)["field"], "password");
    assert_eq!(make(&code, "chief", "correct horse").ok()["role"], "admin");
    make(&code, "second", "correct horse").problem(409);
    assert_eq!(rest.get("setup").ok()["needs_first_admin"], false);

    let session = rest.post("session", json!({"name": "chief", "password": "correct horse"})).ok();
    let chief = gateway.rest().bearing(session["token"].as_str().unwrap());
    let added = &chief.items("events?kind=access_changed")[0];
    assert_eq!(added["actor"], "chief");
    assert!(added["source"].as_str().unwrap().starts_with("rest 127.0.0.1:"));
    assert!(!chief.get("events").ok().to_string().contains(&code));
    // The support bundle's log is read from this file.
    let saved = eventually("the log is saved", || {
        let files = fs::read_dir(gateway.folder.path().join("data/support")).ok()?;
        let saved: String = files.filter_map(|file| fs::read_to_string(file.ok()?.path()).ok()).collect();
        saved.contains("through the one-time link").then_some(saved)
    });
    assert!(!saved.contains(&code) && !saved.contains(&replaced));
    assert!(!gateway.restart().log().contains("/#/setup"));
}

#[test]
fn a_user_from_the_command_line_ends_the_link() {
    let gateway = Gateway::start("");
    let body = json!({"code": code(&gateway, 0), "name": "late", "password": "correct horse"});
    assert!(gateway.command(&["user", "add", "ann", "--role", "viewer"], "correct horse").status.success());
    gateway.rest().post("setup", body).problem(409);
}

#[test]
fn the_link_stays_out_of_the_journal_and_of_backups() {
    struct Running(std::process::Child);

    impl Drop for Running {
        fn drop(&mut self) {
            self.0.kill().ok();
            self.0.wait().ok();
        }
    }

    let folder = tempfile::tempdir().unwrap();
    let at = |name: &str| folder.path().join(name);
    let hartgate = || {
        let mut command = Command::new(env!("CARGO_BIN_EXE_hartgate"));
        command.current_dir(folder.path()).env_remove("HARTGATE_LOG");
        command
    };
    let journal = File::create(at("journal")).unwrap();
    let stream = journal.metadata().map(|file| format!("{}:{}", file.dev(), file.ino())).unwrap();
    let ports = ["--http", "--hartip", "--opcua"].into_iter().flat_map(|flag| [flag, "127.0.0.1:0"]);
    let _running =
        Running(hartgate().arg("run").args(ports).env("JOURNAL_STREAM", stream).stderr(journal).spawn().unwrap());
    let log = eventually("the gateway starts", || {
        fs::read_to_string(at("journal")).ok().filter(|log| log.contains(" started"))
    });
    let link = fs::read_to_string(at("data/setup-link")).unwrap();
    let (url, code) = link.trim().split_once("/#/setup?code=").unwrap();
    assert!(log.contains("data/setup-link") && !log.contains(code), "{log}");
    assert_eq!(at("data/setup-link").metadata().unwrap().mode() & 0o777, 0o600);
    assert!(hartgate().args(["backup", "copy"]).output().unwrap().status.success());
    assert!(at("copy/hartgate.db").exists() && !at("copy/setup-link").exists());

    Client::new(url.into()).post("setup", json!({"code": code, "name": "chief", "password": "correct horse"})).ok();
    wait_until("the file is removed", || !at("data/setup-link").exists());
}

#[test]
fn every_way_to_set_a_password_keeps_the_least_length() {
    let gateway = Gateway::start("min_password_length = 14");
    let short = "thirteen long";
    let long = "fourteen long!";
    let rest = gateway.rest();
    assert_eq!(rest.get("setup").ok()["min_password_length"], 14);
    let code = code(&gateway, 0);
    rest.post("setup", json!({"code": code, "name": "chief", "password": short})).problem(422);
    rest.post("setup", json!({"code": code, "name": "chief", "password": long})).ok();
    rest.post("password", json!({"name": "chief", "password": long, "new_password": short})).problem(422);
    let admin = gateway.rest_as("admin");
    admin.post("users", json!({"name": "ann", "role": "viewer", "password": short})).problem(422);
    admin.patch("users/chief", json!({"password": short})).problem(422);
    for option in [["--config", "hartgate.toml"], ["--data-dir", "data"]] {
        let refused = gateway.run(&[&["user", "password", "chief"], &option[..]].concat(), short);
        assert!(text(&refused.stderr).contains("use 14 to 256 characters"), "{option:?}");
    }

    gateway.hang_up("min_password_length = 20");
    rest.when("setup", |setup| setup["min_password_length"] == 20);
    rest.post("session", json!({"name": "chief", "password": long})).ok();
    gateway.hang_up("min_password_length = 7");
    wait_until("the reload is refused", || gateway.log().contains("this can be from 8 to 256"));
}

#[test]
fn commands_name_their_data_directory_and_make_none_by_accident() {
    let gateway = Gateway::start("data_dir = \"demo-data\"");
    let at = |name: &str| gateway.folder.path().join(name);
    let add = ["token", "add", "script", "--role", "viewer"];
    let commands: [&[&str]; 6] = [
        &add,
        &["token", "list"],
        &["user", "list"],
        &["audit", "head"],
        &["backup", "copy"],
        &["certificates", "list"],
    ];
    for command in commands {
        for (option, folder) in [(&[][..], "data"), (&["--data-dir", "typo"][..], "typo")] {
            let refused = gateway.run(&[command, option].concat(), "");
            assert!(!refused.status.success() && !at(folder).exists(), "{command:?} {option:?}");
        }
        let done = gateway.command(command, "");
        assert!(done.status.success(), "{command:?}");
        let told = text(&done.stderr).lines().next().unwrap();
        assert!(told.starts_with("Data directory: /") && told.ends_with("/demo-data"), "{told}");
    }
    assert!(text(&gateway.run(&add, "").stderr).contains("did you mean --config hartgate.toml?"));
    assert!(text(&gateway.run(&["run"], "").stderr).contains("--config hartgate.toml"));
    fs::remove_file(gateway.config()).unwrap();
    assert!(text(&gateway.run(&add, "").stderr).contains("--data-dir demo-data"));

    // An account can still be made before the first start, where that is clearly meant.
    fs::create_dir(at("empty")).unwrap();
    fs::write(at("new.toml"), "data_dir = \"new\"").unwrap();
    for option in [["--data-dir", "empty"], ["--config", "new.toml"]] {
        let made = gateway.run(&[&add[..], &option[..]].concat(), "");
        assert!(made.status.success() && text(&made.stderr).contains("a new database"), "{option:?}");
    }
}
