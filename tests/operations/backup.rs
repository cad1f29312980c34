//! Backups by command and on a schedule.

use std::{fs, path::Path};

use nix::sys::signal::Signal;

use crate::harness::{Gateway, text, wait_until};

fn names(folder: &Path) -> Vec<String> {
    let entries = fs::read_dir(folder).unwrap();
    let mut names: Vec<_> = entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect();
    names.sort();
    names
}

#[test]
fn a_backup_takes_the_present_configuration_and_descriptions_also_after_a_restore() {
    let mut gateway = Gateway::start("descriptions = \"dd\"");
    let folder = gateway.folder.path().to_owned();
    fs::create_dir_all(folder.join("dd/maker")).unwrap();
    fs::write(folder.join("dd/maker/old.txt"), "old").unwrap();
    assert!(gateway.command(&["backup", "first"], "").status.success());
    assert_eq!(fs::read(folder.join("first/hartgate.toml")).unwrap(), fs::read(gateway.config()).unwrap());
    assert_eq!(names(&folder.join("first/descriptions/maker")), ["old.txt"]);

    gateway.signal(Signal::SIGTERM);
    fs::remove_dir_all(folder.join("data")).unwrap();
    fs::rename(folder.join("first"), folder.join("data")).unwrap();
    fs::rename(folder.join("dd/maker/old.txt"), folder.join("dd/maker/new.txt")).unwrap();
    // The command needs no secret, and this folder of descriptions holds the backup itself.
    let config = "descriptions = \".\"\n[mqtt]\npassword = { file = \"absent\" }";
    fs::write(gateway.config(), config).unwrap();
    let second = gateway.command(&["backup", "second"], "");
    assert!(second.status.success(), "{}", text(&second.stderr));
    assert_eq!(fs::read_to_string(folder.join("second/hartgate.toml")).unwrap(), config);
    assert_eq!(names(&folder.join("second/descriptions")), ["dd", "hartgate.toml"]);
    assert_eq!(names(&folder.join("second/descriptions/dd/maker")), ["new.txt"]);
}

#[test]
fn the_schedule_raises_an_alarm_until_it_works_and_then_keeps_the_newest_backups() {
    let config = "[backup]\nfolder = \"disk/backups\"\nkeep = 2";
    let gateway = Gateway::start(config);
    let alarm = gateway.rest().item_when("alarms", |alarm| alarm["kind"] == "backup_failed");
    assert!(alarm["message"].as_str().unwrap().contains("disk/backups"), "{alarm}");

    let backups = gateway.folder.path().join("disk/backups");
    let kept = ["before-the-upgrade", "hartgate-2020-01-02T000000Z"];
    for name in kept.into_iter().chain(["hartgate-2020-01-01T000000Z", "hartgate-2020-01-03T000000Z.partial"]) {
        fs::create_dir_all(backups.join(name)).unwrap();
    }
    gateway.hang_up(config);
    gateway.rest().when(&format!("alarms/{}", alarm["id"]), |alarm| alarm["active"] == false);
    let after = names(&backups);
    assert_eq!(after[..after.len() - 1], kept);
    let newest = backups.join(&after[2]);
    assert_eq!(fs::read_to_string(newest.join("hartgate.toml")).unwrap(), config);
    let event = gateway.rest().item_when("events", |event| event["kind"] == "backed_up");
    let head = event["details"]["head"].as_str().unwrap();
    let verified = gateway.run(&["audit", "verify", "--head", head, "--data-dir", newest.to_str().unwrap()], "");
    assert!(verified.status.success(), "{}", text(&verified.stderr));

    let gateway = gateway.restart();
    wait_until("the schedule has looked", || {
        gateway.rest().get("/metrics").text.contains("backup_timestamp_seconds 1")
    });
    assert_eq!(names(&backups), after, "a restart takes no backup before it is due");
}
