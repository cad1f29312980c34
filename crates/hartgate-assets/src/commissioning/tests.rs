//! Matching and planning. `tests/commissioning.rs` has the jobs themselves.

use std::sync::Arc;

use hartgate_core::device::{Configuration, Device, DevicePath};
use hartgate_proto::{Layout, UnitCode, command::*};
use proptest::{prelude::*, test_runner::RngSeed};

use super::{
    matching::{Match, MatchKind, match_rows},
    proposal::{Pairing, Proposal, Readiness},
    row_changes::short_tag,
};
use crate::{instrument_list::InstrumentList, restore::FieldOutcome};

/// A HART 5 transmitter with the range 0 to 10, and 0.5 s of damping.
fn instrument(id: u8, tag: &str, channel: &str, poll_address: u8, unit: u8) -> Device {
    let identity = Identity::decode(&[254, 0x26, 0x4e, 5, 5, 1, 1, 8, 0, 0, 0, id]).unwrap();
    let names = TagDescriptorDate { tag: tag.parse().unwrap(), ..TagDescriptorDate::default() };
    let output =
        [&[0, 0, unit][..], &10f32.to_be_bytes(), &0f32.to_be_bytes(), &0.5f32.to_be_bytes(), &[0, 0]].concat();
    let replies = [(ReadTag::NUMBER, names.encode()), (ReadOutput::NUMBER, output)];
    let mut device = Device::new(channel.into(), identity);
    device.online = true;
    device.poll_address = poll_address.try_into().ok();
    device.configuration = Arc::new(Configuration::new(replies, Some(UnitCode(unit))));
    device
}

fn behind(parent: &str, place: &str, id: u8) -> Device {
    let mut device = instrument(id, "", "bus", 0, 7);
    device.poll_address = None;
    device.path = Some(DevicePath { parent: parent.into(), place: place.into() });
    device
}

fn plant() -> Vec<Arc<Device>> {
    let devices = [
        instrument(1, "", "loop1", 0, 7),
        instrument(2, "", "loop2", 1, 7),
        instrument(3, "PT-3", "loop2", 2, 7),
        instrument(4, "PT104", "loop3", 0, 7),
        behind("multiplexer 1", "loop 7", 5),
        behind("multiplexer 2", "loop 7", 6),
    ];
    devices.map(Arc::new).into()
}

/// For each row, its instrument's device id and how that was found, or else why not.
fn matches(rows: &str) -> Vec<Result<(u32, MatchKind), String>> {
    let file = format!("tag,channel,poll_address,multiplexer,multiplexer_loop,serial_number\n{rows}");
    let entries = InstrumentList::read(file.as_bytes(), None, None).unwrap().entries;
    let summary = |found| match found {
        Match::Found { device, kind, .. } => Ok((device.identity.0.device_id.get(), kind)),
        Match::Conflict(reason) | Match::NotFound(reason) => Err(reason),
    };
    match_rows(&entries, &plant(), |_| None).into_iter().map(summary).collect()
}

#[test]
fn a_row_is_matched_by_serial_number_tag_or_place() {
    for (row, expected) in [
        ("A-1,LOOP1", (1, MatchKind::Place)),
        ("A-1,loop2,1", (2, MatchKind::Place)),
        ("A-1,loop2,1,,101", (2, MatchKind::Place)),
        ("A-1,bus,0,MUX-2,7", (6, MatchKind::Place)),
        ("A-1,,,,1/7", (5, MatchKind::Place)),
        ("A-1,,,,,0002", (2, MatchKind::SerialNumber)),
        ("A-1,,,,,264E000005", (5, MatchKind::SerialNumber)),
        ("A-1,loop1,,,,not in HART", (1, MatchKind::Place)),
        ("pt-3,loop1", (3, MatchKind::Tag)),
        ("PT-104", (4, MatchKind::SimilarTag)),
    ] {
        assert_eq!(matches(row), [Ok(expected)], "{row}");
    }
}

#[test]
fn a_row_that_can_mean_several_instruments_gets_none() {
    for (row, reason) in [
        ("A-1,loop2", "2 instruments are at this place"),
        ("A-1,bus,,,7", "2 instruments are at this place"),
        ("A-1,bus,,3,7", "no instrument answers at this place"),
        ("A-1,loop9", "a channel named \"loop9\""),
        ("PT-3,,,,,1", "has this tag"),
    ] {
        assert!(matches(row)[0].as_ref().is_err_and(|cause| cause.contains(reason)), "{row}: {:?}", matches(row));
    }
}

#[test]
fn of_two_rows_for_one_instrument_only_a_surer_one_gets_it() {
    assert!(matches("A-1,loop1\nA-2,loop1,0").iter().all(Result::is_err));
    let expected = [Err("the row of PT-3 leads to the same instrument".into()), Ok((3, MatchKind::Tag))];
    assert_eq!(matches("A-1,loop2,2\nPT-3"), expected);
}

fn propose(row: &str, device: Device, is_unfinished: bool) -> Proposal {
    let file = format!("tag,lower,upper,range_unit,damping,service\n{row}");
    let entry = &InstrumentList::read(file.as_bytes(), None, None).unwrap().entries[0];
    let device = &Arc::new(device);
    Proposal::of_row(Pairing { entry, device, matched_by: MatchKind::Place, point: None, is_unfinished })
}

fn planned(proposal: &Proposal) -> Vec<&str> {
    let planned = proposal.fields.iter().filter(|field| field.outcome == FieldOutcome::Planned);
    planned.map(|field| field.field.as_str()).collect()
}

#[test]
fn only_an_instrument_with_a_factory_tag_is_ready() {
    let row = "21-PIT-1003A,0,100,psig,2,Kühlwasser – Vorlauf Nord";
    let new = propose(row, instrument(1, "????????", "loop1", 0, 7), false);
    assert_eq!(
        (new.readiness, planned(&new)),
        (Readiness::Ready, vec!["tag", "descriptor", "unit", "range", "damping"])
    );
    assert_eq!(new.settings.tag.as_deref(), Some("PIT1003A"));
    assert_eq!(new.settings.descriptor.as_deref(), Some("KUEHLWASSER - VO"));
    assert_eq!(propose(row, instrument(1, "PT-9", "loop1", 0, 7), false).readiness, Readiness::NeedsChoice);
    assert_eq!(propose("PT-9,0,10,barg,0.5", instrument(1, "PT-9", "loop1", 0, 7), false).readiness, Readiness::Same);

    let mut unread = instrument(1, "", "loop1", 0, 7);
    unread.configuration = Arc::default();
    assert!(!propose(row, unread, false).is_new, "a tag that has not been read is not blank");
}

#[test]
fn an_ambiguous_unit_is_kept_if_it_fits_and_never_guessed() {
    let fitting = propose("LT-1,0,500,mmH2O", instrument(1, "", "loop1", 0, 239), false);
    assert_eq!((planned(&fitting), fitting.settings.range.unwrap().unit), (vec!["tag", "range"], Some(UnitCode(239))));
    let other = propose("LT-1,0,500,mmH2O", instrument(1, "", "loop1", 0, 7), false);
    assert_eq!((other.readiness, planned(&other)), (Readiness::NeedsChoice, vec!["tag"]));
    assert!(other.fields[1].reason.as_ref().unwrap().contains("mmH2O(68°F) or mmH2O(4°C)"));
}

#[test]
fn an_instrument_that_an_interrupted_job_has_tagged_is_not_ranged_again() {
    let proposal = propose("PT-1,0,16,bar,2,Steam", instrument(1, "PT-1", "loop1", 0, 7), true);
    assert_eq!((proposal.readiness, planned(&proposal)), (Readiness::Ready, vec!["descriptor"]));
}

#[test]
fn a_fingerprint_shows_a_change_of_the_row_or_of_an_instrument_in_service() {
    let of = |row, tag, unit| propose(row, instrument(1, tag, "loop1", 0, unit), false);
    let previewed = of("PT-1,0,16,bar", "PT-1", 7).fingerprint;
    assert_eq!(of("PT-1,0,16,bar", "PT-1", 7).change_since(&previewed), None);
    assert!(of("PT-1,0,16,bar", "PT-1", 6).change_since(&previewed).unwrap().contains("the instrument"));
    assert!(of("PT-1,0,25,bar", "PT-1", 7).change_since(&previewed).unwrap().contains("to be written"));
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1200), failure_persistence: None, ..Default::default() })]

    #[test]
    fn a_short_tag_fits_an_instrument(tag in "\\PC{1,32}") {
        prop_assert!(short_tag(&tag).is_none_or(|short| short.parse::<hartgate_proto::Tag>().is_ok()));
    }

    #[test]
    fn no_instrument_is_given_to_two_rows(
        rows in prop::collection::vec("(loop[1-3]|bus|),[0-2]?,[12]?,7?,[1-6]?", 1..8),
    ) {
        let tags = ["PT-3", "PT-104", "PT_104", "A-1", "A-2", "A-3", "A-4"];
        let rows: Vec<_> = tags.iter().zip(rows).map(|(tag, row)| format!("{tag},{row}")).collect();
        let ids: Vec<_> = matches(&rows.join("\n")).into_iter().flatten().map(|(id, _)| id).collect();
        prop_assert_eq!(ids.iter().collect::<std::collections::HashSet<_>>().len(), ids.len());
    }
}
