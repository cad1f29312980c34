//! The first configuration, completions, and the log.

use std::process::Command;

use serde_json::Value;

use crate::harness::{Gateway, Wired, eventually, hartgate, level_transmitter, text, wait_until};

#[test]
fn init_writes_what_it_finds_into_a_file_that_works_and_overwrites_none() {
    let wired = Wired::new(vec![level_transmitter()]);
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("new.toml");
    let absent = folder.path().join("no \"such\" port");
    let file = file.to_str().unwrap();
    let absent = absent.to_str().unwrap();
    let init =
        ["init", "--config", file, "--port", &wired.port, "--port", absent, "--baud", "9600", "--poll-addresses", "0"];
    let forced = [&init[..], &["--force"]].concat();
    // A busy machine can make the one reply to a probe too late.
    let written = eventually("init finds the instrument", || {
        assert!(hartgate(&forced).status.success());
        std::fs::read_to_string(file).ok().filter(|written| written.contains("# Found LT-101 ("))
    });
    assert!(written.contains("# The search failed: "), "{written}");
    assert!(text(&hartgate(&init).stderr).contains("--force"));
    assert_eq!(Gateway::start(&written).settled(&wired).rest().items("channels")[1]["port"], absent);
    assert!(wired.wire.report().writes.is_empty());
}

#[test]
fn init_keeps_the_data_directory_of_the_file_that_it_replaces() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("hartgate.toml");
    std::fs::write(&file, "data_dir = \"/srv/records\"").unwrap();
    assert!(hartgate(&["init", "--force", "--config", file.to_str().unwrap()]).status.success());
    assert!(std::fs::read_to_string(file).unwrap().contains("\ndata_dir = \"/srv/records\"\n"));
}

#[test]
fn bash_completes_a_command() {
    let script = hartgate(&["completions", "bash"]).stdout;
    let complete = "COMP_WORDS=(hartgate dem); COMP_CWORD=1; _hartgate hartgate dem hartgate; echo ${COMPREPLY[@]}";
    let completed = Command::new("bash").args(["-c", &format!("{}\n{complete}", text(&script))]).output().unwrap();
    assert_eq!(text(&completed.stdout), "demo\n");
}

#[test]
fn each_line_of_the_log_is_json_until_a_reload_says_otherwise() {
    let gateway = Gateway::start("[log]\nformat = \"json\"\n[[channel]]\nname = 'a \"b\"'\nport = \"no-such-port\"");
    let down = eventually("the channel's failure is logged", || {
        let lines: Vec<Value> = gateway.log().lines().map(|line| serde_json::from_str(line).unwrap()).collect();
        lines.into_iter().find(|line| line["kind"] == "channel_down")
    });
    assert_eq!((&down["channel"], &down["level"]), (&"a \"b\"".into(), &"info".into()));
    gateway.hang_up("");
    wait_until("the log is text", || gateway.log().contains("INFO the configuration was reloaded"));
}
