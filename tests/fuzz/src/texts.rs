//! Files, and what people type.

use std::{fmt::Display, str::FromStr};

use hartgate_assets::instrument_list::InstrumentList;
use hartgate_core::{audit::ChainHead, device::DeviceId, eddl::Description, input};
use hartgate_proto::{LongTag, PollAddresses, Tag, UniqueAddress, recording::Recording};

/// Reads any bytes as a description, and then uses it on those same bytes as an instrument's data.
pub(crate) fn description(bytes: &[u8]) {
    let Ok(description) = Description::parse("fuzz.ddl", bytes) else { return };
    let data = &bytes[bytes.len() - bytes.len() % 64..];
    description.take_status(&mut data.to_vec());
    for command in description.commands.values() {
        command.explain_request(data);
        command.explain_reply(None, data);
    }
    let mut values = description.values(description.reads.iter().map(|_| Some(data)));
    for parameter in &description.parameters {
        description.reads_before_writing(parameter);
        let value = values.state(parameter).value.unwrap_or_default();
        if let Ok(request) = values.plan(parameter, &value).and_then(|()| values.request(parameter)) {
            values.plan_request(&request);
        }
    }
}

/// Reads any bytes as a recording. One that is accepted must be written and read back unchanged.
pub(crate) fn recording(bytes: &[u8]) {
    let Ok(recording) = String::from_utf8_lossy(bytes).parse::<Recording>() else { return };
    let text = recording.to_json();
    assert_eq!(text.parse::<Recording>().map(|again| again.to_json()), Ok(text));
}

/// Any bytes behind the signature of each kind of workbook.
pub(crate) fn workbook(bytes: &[u8]) {
    for signature in [&b"PK\x03\x04"[..], b"\xD0\xCF\x11\xE0\xA1\xB1\x1A\xE1"] {
        if let Ok(list) = InstrumentList::read(&[signature, bytes].concat(), None, None) {
            assert!(list.entries.iter().all(|entry| !entry.tag.is_empty()));
        }
    }
}

fn assert_round_trip<T: FromStr + Display + PartialEq>(text: &str) {
    if let Ok(value) = text.parse::<T>() {
        assert!(value.to_string().parse::<T>().is_ok_and(|again| again == value), "{text:?}");
    }
}

/// An instrument list in any encoding, and each of its lines as everything that can be typed.
pub(crate) fn text(bytes: &[u8]) {
    if let Ok(list) = InstrumentList::read(bytes, Some("windows-1252"), None) {
        assert!(list.entries.iter().all(|entry| !entry.tag.is_empty()));
    }
    for line in String::from_utf8_lossy(bytes).lines().take(2) {
        let _ = input::hex(line);
        let _ = hartgate_proto::tables::units_by_spelling(line, Some(65));
        let _ = input::date(line);
        let _ = input::time(line, chrono::NaiveTime::MIN);
        let _ = line.parse::<Tag>().map(|tag| tag.text());
        let _ = line.parse::<LongTag>().map(|tag| tag.text());
        assert_round_trip::<PollAddresses>(line);
        assert_round_trip::<UniqueAddress>(line);
        assert_round_trip::<DeviceId>(line);
        assert_round_trip::<ChainHead>(line);
        assert_round_trip::<hartgate_syslog::Server>(line);
        assert_round_trip::<hartgate_notify::SmtpUrl>(&format!("smtp://{line}"));
    }
}
