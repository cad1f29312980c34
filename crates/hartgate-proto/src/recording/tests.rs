use proptest::prelude::*;

use super::*;
use crate::{Layout, U24, command};

const MARK: u8 = 0xA5;

fn exchange(command: u16, request: &[u8], reply: Option<Vec<u8>>) -> Exchange {
    Exchange {
        request: Request::new(command, request).unwrap(),
        reply: reply.map(Reply::success),
        delay: Duration::from_millis(40),
        lost: 0,
        blanked: false,
    }
}

fn recording(further: impl IntoIterator<Item = Exchange>) -> Recording {
    let identity = Identity::new(7, 38, 0x264E, U24::truncate(210));
    let exchanges = [exchange(0, &[], Some(identity.encode()))].into_iter().chain(further).collect();
    let instrument =
        RecordedInstrument { poll_address: PollAddress::ZERO, identity, preambles: 5, burst: None, exchanges };
    Recording {
        recorded_by: "a \"test\"".into(),
        time: "now".into(),
        baud: 1200,
        echo: false,
        instruments: vec![instrument],
    }
}

fn sample() -> Recording {
    recording([exchange(1, &[], Some(crate::bytes("2d 3fb26e98"))), exchange(73, &[], None)])
}

fn error(text: &str) -> String {
    text.parse::<Recording>().unwrap_err().to_string()
}

/// An instrument that fills its reply to every known read, and its burst message, with a mark.
fn marked(burst_command: u16) -> RecordedInstrument {
    let reads = command::reads().filter(|command| *command != 0);
    let mut instrument =
        recording(reads.map(|command| exchange(command, &[], Some(vec![MARK; 48])))).instruments.remove(0);
    instrument.burst = Some((burst_command, Reply::success(vec![MARK; 48])));
    instrument
}

#[test]
fn the_file_holds_whole_frames() {
    let line = r#"{"command":1,"request":"82a64e0000d20100b9","reply":"86a64e0000d2010700002d3fb26e98ec","delay_ms":40,"lost":0}"#;
    assert!(sample().to_json().contains(line), "{}", sample().to_json());
}

#[test]
fn each_kind_of_damage_is_named() {
    let text = sample().to_json();
    for (damaged, cause) in [
        (String::new(), "the file is empty"),
        (text[..text.len() / 2].into(), "cut short at line"),
        (text.replace("3fb26e98", "3fb26e99"), "at poll address 0, a reply to command 1 is wrong: the checksum"),
        (text.replace("3fb26e98", "3fb26e9"), "not whole bytes"),
        (text.replace("\"reply\":null,", ""), "missing field `reply`"),
        (text.replace("\"command\":1,", "\"command\":2,"), "another command"),
        (text.replace("\"command\":0,", "\"command\":2,"), "the reply to command 0 is missing"),
        (text.replace("1200", "0"), "0 is not a bit rate"),
        (text.replace("\"version\": 1", "\"version\": 2"), "use a newer hartgate"),
        ("{\"replies\": {}}".into(), "not a recording"),
        ("data_dir = \"data\"".into(), "not a recording"),
    ] {
        assert!(error(&damaged).contains(cause), "{cause}: {}", error(&damaged));
    }
}

#[test]
fn replies_that_may_hold_a_key_are_blanked() {
    let mut instrument = marked(768);
    instrument.blank_secrets();
    let blanked = instrument.exchanges.iter().filter(|exchange| exchange.blanked);
    assert_eq!(blanked.map(|exchange| exchange.request.command()).collect::<Vec<_>>(), [98, 782]);
    assert_eq!(instrument.reply_to(98).unwrap().data, [0; 48]);
    assert_eq!(instrument.burst.unwrap().1.data, [0; 48]);
}

#[test]
fn names_are_blanked_in_every_command_that_carries_them() {
    let mut instrument = marked(20);
    instrument.exchanges.extend([exchange(11, &[MARK; 6], None), exchange(21, &[MARK; 32], None)]);
    instrument.blank_names();
    let marks = |command| {
        let data = &instrument.reply_to(command).unwrap().data;
        (0..data.len()).filter(|at| data[*at] == MARK).collect::<Vec<_>>()
    };
    for command in [12, 20, 98, 516, 518, 520, 529, 543, 776, 841] {
        assert!(marks(command).is_empty(), "{command}");
    }
    assert_eq!([marks(13), marks(57)], [[18, 19, 20]; 2]);
    assert_eq!((marks(84).last(), marks(832).last(), marks(3).len()), (Some(&11), Some(&6), 48));
    assert!(instrument.exchanges.iter().all(|exchange| !exchange.request.data().contains(&MARK)));
    assert_eq!(instrument.burst.unwrap().1.data, [0; 48]);
}

proptest! {
    #![proptest_config(crate::seeded())]

    #[test]
    fn any_recording_reads_back_the_same(
        command in prop_oneof![1u16..31, 32u16..],
        request in prop::collection::vec(any::<u8>(), 0..40),
        reply in prop::option::of(prop::collection::vec(any::<u8>(), 0..=251)),
    ) {
        let mut recording = recording([exchange(command, &request, reply.clone())]);
        recording.instruments[0].burst = reply.map(|data| (command, Reply::success(data)));
        prop_assert_eq!(recording.to_json().parse(), Ok(recording));
    }

    #[test]
    fn a_changed_character_is_an_error_or_leaves_every_frame_as_it_was(at: prop::sample::Index, byte in 0u8..128) {
        let frames = |recording: &Recording| -> Vec<_> {
            let exchanges = recording.instruments[0].exchanges.iter();
            exchanges.map(|exchange| (exchange.request.clone(), exchange.reply.clone())).collect()
        };
        let mut text = sample().to_json().into_bytes();
        let at = at.index(text.len());
        text[at] = byte;
        if let Ok(read) = String::from_utf8(text).unwrap().parse::<Recording>() {
            prop_assert_eq!(frames(&read), frames(&sample()));
        }
    }
}
