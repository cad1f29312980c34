//! `hartgate record`, `sim --replay` and `scan --check`.

use std::{fs, process::Output};

use hartgate_proto::recording::Recording;
use hartgate_sim::{Habit, Loop};

use crate::harness::{BAUD, Wired, hartgate, level_transmitter, text};

/// Runs a command on a loop's poll address 0. The long frame gap lets a busy machine's replies be late.
fn on_loop(command: &str, wired: &Wired, options: &[&str]) -> Output {
    let line = [command, &wired.port, "--poll-addresses", "0", "--baud", "9600", "--frame-gap", "400ms"];
    hartgate(&[&line, options].concat())
}

#[test]
fn record_saves_a_loop_without_tags_and_never_writes() {
    let wired = Wired::new(vec![level_transmitter()]);
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("loop.json");
    let output = on_loop("record", &wired, &["--output", file.to_str().unwrap(), "--no-tags"]);
    assert!(output.status.success(), "{}", text(&output.stderr));
    assert!(wired.wire.report().writes.is_empty());
    let recording: Recording = fs::read_to_string(&file).unwrap().parse().unwrap();
    let instrument = &recording.instruments[0];
    assert_eq!(instrument.reply_to(1).unwrap().data, [45, 0x40, 0x80, 0, 0]);
    assert_eq!(instrument.reply_to(20).unwrap().data, [0; 32]);
}

#[test]
fn a_recording_that_fails_leaves_the_output_as_it_was() {
    let wired = Wired::new(Vec::new());
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("old.json"), "an earlier recording").unwrap();
    for (name, cause) in
        [("old.json", "no instrument"), ("new.json", "no instrument"), ("no/such.json", "cannot write")]
    {
        let output = on_loop("record", &wired, &["--output", folder.path().join(name).to_str().unwrap()]);
        assert!(!output.status.success() && text(&output.stderr).contains(cause), "{}", text(&output.stderr));
    }
    assert_eq!(fs::read_to_string(folder.path().join("old.json")).unwrap(), "an earlier recording");
    assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 1);
}

#[test]
fn a_damaged_recording_gets_one_line_that_names_the_cause() {
    let whole = include_str!("../recordings/simulator-multidrop.json");
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("loop.json");
    let changed = whole.replacen("\"reply\":\"86", "\"reply\":\"06", 2);
    // Saved by an editor on Windows, it is read as far as the damage.
    let as_utf16 = format!("\u{FEFF}{}", changed.replace('\n', "\r\n"));
    for (content, cause) in [
        (whole.as_bytes()[..1000].to_vec(), "the recording is damaged: the file is cut short"),
        (as_utf16.encode_utf16().flat_map(u16::to_le_bytes).collect(), "the reply to command 0 is wrong"),
        (vec![0x89, 0xFF, 0xC0, 1], "is damaged, or is no recording"),
        (b"[[channel]]".to_vec(), "not a recording"),
    ] {
        fs::write(&file, content).unwrap();
        let output = hartgate(&["sim", "--replay", file.to_str().unwrap()]);
        let said = text(&output.stderr);
        assert!(!output.status.success() && output.stdout.is_empty() && said.lines().count() == 1, "{said}");
        assert!(said.contains("loop.json") && said.contains(cause), "{said}");
    }
}

#[test]
fn the_check_lists_habits_and_does_not_count_them_as_errors() {
    let mut instrument = level_transmitter();
    instrument.set_habits([Habit::FourSlots, Habit::SilentOn50]);
    let wired = Wired::serving(Loop::new(vec![instrument]).baud(BAUD).echo(true));
    let output = on_loop("scan", &wired, &["--check", "--duration", "2s"]);
    let page = text(&output.stdout);
    assert!(output.status.success() && wired.wire.report().writes.is_empty(), "{page}");
    for line in ["Reply delay", "echoes requests", "LT-101: Command 50 gets no reply", "command 9 is 4", "Verdict: "] {
        assert!(page.contains(line), "{line}: {page}");
    }
}

#[test]
fn the_check_fails_a_loop_that_damages_replies_and_one_with_no_instrument() {
    let mut count = 0;
    let noisy = Loop::new(vec![level_transmitter()]).baud(BAUD).reply_filter(move |_, mut reply| {
        count += 1;
        if count % 4 == 0 {
            *reply.last_mut().unwrap() ^= 1;
        }
        reply
    });
    for (wired, finding) in
        [(Wired::serving(noisy), "FAILED   Error rate"), (Wired::new(Vec::new()), "no instrument answered")]
    {
        let output = on_loop("scan", &wired, &["--check", "--duration", "1s"]);
        let page = text(&output.stdout);
        assert!(!output.status.success() && page.contains(finding) && page.contains("Verdict: failed"), "{page}");
    }
}
