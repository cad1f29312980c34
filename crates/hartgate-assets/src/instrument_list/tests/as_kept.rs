//! Lists in the forms in which plants keep them.

use super::*;

fn list(text: &str) -> InstrumentList {
    InstrumentList::read(text.as_bytes(), None, None).unwrap_or_else(|errors| panic!("{text}: {errors:?}"))
}

fn tags(list: &InstrumentList) -> Vec<&str> {
    list.entries.iter().map(|entry| entry.tag.as_str()).collect()
}

fn range(lower: f64, upper: f64, unit: &str) -> Option<ListedRange> {
    Some(ListedRange { lower, upper, unit: Some(unit.into()) })
}

#[test]
fn every_layout_gives_the_calibrated_range() {
    for text in [
        "Tag,Range,Unit\nPT-1,0-16,bar",
        "Tag,Calibrated Range\nPT-1,0 to 16 bar",
        "Tag,Range [bar]\nPT-1,0...16",
        "Tag,LRV (bar),URV (bar)\nPT-1,0,16",
        "Tag,LRV,URV\nPT-1,0 bar,16bar",
        "Tag,4 mA,20 mA,UoM\nPT-1,0,16,bar",
        "TagNumber,CalibratedRangeLRV,CalibratedRangeURV,EngUnit\nPT-1,0,16,bar",
        "Tag,Range,Unit,LL,Low,High,HH\nPT-1,0-16,bar,1,2,8,9",
        "Tag,Instrument Range,Calibrated Range,Signal\nPT-1,0-40 bar,0-16 bar,4-20 mA",
        "TAG_NAME,EU_0,EU_100,EU_UNIT\nPT-1,0,16,bar",
        "Tag,Zero,Span,Units\nPT-1,0,16,bar",
        "Equipment Tag,Instrument Tag,Range Min / Max\nV-100,PT-1,0 / 16 bar",
        "Tag,Range,,Unit\nPT-1,0,16,bar",
        "Tag No.,Calibrated range,,\n,Min,Max,Unit\nPT-1,0,16,bar",
        "Tag,Range,Range,Eng.\nNo.,Min,Max,Unit\nPT-1,0,16,bar",
        "Tag,LRV,URV\n,bar,bar\nPT-1,0,16",
        "Plant 2\n,Alarm,,Range,,\nTag,Min,Max,Min,Max,Unit\nPT-1,2,8,0,16,bar",
        "Tag,Instrument range,,,Calibration range,,\n,Min,Max,Unit,Min,Max,Unit\nPT-1,0,4,MPa,0,16,bar",
        "Item,Tag ID,Instrument,Min,Max,Units\n1,PT-1,Pressure transmitter,0,16,bar",
        "Signal Name,Signal Tag Number,Range\nSteam,PT-1,0/16 (bar)",
        "Messstelle;Messbereich;Einheit\nPT-1;0,0 … 16,0;bar",
    ] {
        let list = list(text);
        assert_eq!(tags(&list), ["PT-1"], "{text}");
        assert_eq!(list.entries[0].range, range(0.0, 16.0, "bar"), "{text}");
        assert_eq!(list.entries[0].placement.plant_unit, None, "{text}");
    }
}

#[test]
fn a_range_in_one_cell_keeps_its_signs_and_its_unit() {
    for (cell, expected) in [
        ("0.5–3.5 kg/cm²(g)", range(0.5, 3.5, "kg/cm²(g)")),
        ("-50--10 deg C", range(-50.0, -10.0, "deg C")),
        ("−50 - +150°C", range(-50.0, 150.0, "°C")),
        ("±25 mbar", range(-25.0, 25.0, "mbar")),
        ("0 m3/h - 200 m3/hr", range(0.0, 200.0, "m3/hr")),
        ("100-0%", range(100.0, 0.0, "%")),
        ("0-10 NTU", range(0.0, 10.0, "NTU")),
    ] {
        assert_eq!(list(&format!("Tag,Range\nPT-1,{cell}")).entries[0].range, expected, "{cell}");
    }
}

#[test]
fn a_cell_that_gives_no_range_is_kept_as_text_and_named() {
    for cell in ["Open/Closed", "4-20 mA", "0-10/0-16 bar", "0 bar - 500 mbar", "0-0", "2026-01-10"] {
        let list = list(&format!("Tag,Range\nPT-1,0-1\nPT-2,{cell}"));
        assert_eq!((&list.entries[1].range, list.warnings[0].row), (&None, Some(3)), "{cell}");
        assert_eq!(list.entries[1].details.other_columns, [("Range".into(), cell.into())]);
    }
    let list = list("Tag,LRV,URV\nXV-2,-,-\nZS-3,N/A,n.a.\nPT-4,TBD,by vendor\nPT-5,0,TBD\nXV-6,Closed,Open");
    assert!(list.entries.len() == 5 && list.entries.iter().all(|entry| entry.range.is_none()));
    assert_eq!(list.warnings.iter().map(|warning| warning.row).collect::<Vec<_>>(), [Some(5), Some(6)]);
}

#[test]
fn each_row_that_is_no_instrument_is_named_with_the_reason() {
    let rows = [
        ("AREA 100 - FEED,,", "title"),
        ("Utilities,,", "title"),
        ("SPARE,,", "spare"),
        ("Spare 2,AI,", "spare"),
        ("?-FV-???,,", "placeholder"),
        ("PT-XXX,Steam,", "placeholder"),
        (",Spare channel,", "no tag"),
        ("Tag,Service,Status", "headings"),
        ("PT-1,Steam,", "repeats row 2"),
        ("PT-9,Steam,DELETED", "deleted"),
        ("Total,2,", "total"),
        ("Grand total: 2,,", "total"),
        ("Prepared by,JS,", "remark"),
    ];
    let list = list(&format!("Tag,Service,Status\nPT-1,Steam\nTOTAL-1,Gas\n{}", rows.map(|(row, _)| row).join("\n")));
    assert_eq!((tags(&list), list.left_out.len()), (vec!["PT-1", "TOTAL-1"], rows.len()));
    for (number, (left_out, (_, reason))) in (4..).zip(list.left_out.iter().zip(rows)) {
        assert!(left_out.row == number && left_out.cause.contains(reason), "{left_out:?}");
    }
}

#[test]
fn a_tag_in_words_is_no_title_if_an_instrument_has_it() {
    let options = ReadOptions { tags_in_use: ["kühler süd".into()].into(), ..ReadOptions::default() };
    let list = InstrumentList::read_with("Tag\nPT-1\nPT-2\nKühler Süd".as_bytes(), &options).unwrap();
    assert_eq!(tags(&list), ["PT-1", "PT-2", "Kühler Süd"]);
}

#[test]
fn the_further_columns_are_read_and_the_rest_is_kept_as_text() {
    let mut list = list(
        "Tag,Service,Channel,Poll Addr,Mux,Loop,S/N,Damping (ms),Criticality,Cal. interval,Notes,Comment,P&ID\n\
         PT-1,Steam,loop1,3,2,7,0042,500,B,6 months,north,checked,D-100\n\
         PT-2,N/A,-,99,,,TBD,2 s,1,annual,,-,",
    );
    let text = |text: &str| Some(text.to_owned());
    let expected = Details {
        service: text("Steam"),
        descriptor: None,
        channel: text("loop1"),
        poll_address: Some(3),
        multiplexer: text("2"),
        multiplexer_loop: text("7"),
        serial_number: text("0042"),
        damping: Some(0.5),
        criticality: Some(Criticality::Medium),
        calibration_interval_days: Some(183),
        other_columns: vec![("P&ID".into(), "D-100".into())],
    };
    let first = list.entries.remove(0);
    assert_eq!((&*first.details, first.placement.notes), (&expected, text("north\nchecked")));
    let expected = Details {
        damping: Some(2.0),
        calibration_interval_days: Some(365),
        other_columns: vec![("Poll Addr".into(), "99".into()), ("Criticality".into(), "1".into())],
        ..Details::default()
    };
    assert_eq!((&*list.entries[0].details, list.warnings.len()), (&expected, 2));
}

#[test]
fn an_interval_without_a_unit_is_guessed_with_a_warning() {
    for (heading, cell, days, warnings) in
        [("(months)", 12, 365, 0), ("(days)", 30, 30, 0), ("", 24, 730, 1), ("", 2, 730, 1), ("", 180, 180, 0)]
    {
        let list = list(&format!("Tag,Calibration interval {heading}\nPT-1,{cell}"));
        assert_eq!((list.entries[0].details.calibration_interval_days, list.warnings.len()), (Some(days), warnings));
    }
}

#[test]
fn the_users_choices_go_before_the_headings() {
    let file = b"Object,Tag,From,Full,Min,Max,EU\nPT-1,OLD-1,0,250,1,2,mmH2O";
    let columns = [("Object", Some(Column::Tag)), ("C", Some(Column::Lower)), ("Full", Some(Column::Upper))];
    let options = ReadOptions {
        columns: columns.map(|(key, column)| (key.into(), column)).into(),
        units: [("mmH2O".into(), "mmH2O(4°C)".into())].into(),
        ..ReadOptions::default()
    };
    let list = InstrumentList::read_with(file, &options).unwrap();
    assert_eq!((tags(&list), &list.entries[0].range), (vec!["PT-1"], &range(0.0, 250.0, "mmH2O(4°C)")));
    assert_eq!((list.units[0].written.as_str(), list.units[0].choices.len()), ("mmH2O", 2));
    let errors = InstrumentList::read_with(b"Tag\nPT-1", &ReadOptions { units: [].into(), ..options }).unwrap_err();
    assert!(errors[0].cause.contains("has no column"));
}

#[test]
fn a_file_without_a_tag_heading_still_shows_its_columns() {
    let options = ReadOptions { skip_errors: true, ..ReadOptions::default() };
    let list = InstrumentList::read_with(b"Title\nObject;Duty\nPT-1;Steam", &options).unwrap();
    assert_eq!(list.columns.iter().map(|column| column.heading.as_str()).collect::<Vec<_>>(), ["Object", "Duty"]);
    assert!(list.entries.is_empty() && list.errors[0].cause.contains("no header"));
}
