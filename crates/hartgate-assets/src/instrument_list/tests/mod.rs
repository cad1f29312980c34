use proptest::{prelude::*, test_runner::RngSeed};

use super::*;

mod as_kept;
mod workbooks;

const CLEAN: &str =
    "tag,area,plant_unit,notes,lower,upper,range_unit\nLT-101,Tank farm,T1,\"Süd, oben\",0.5,1200,mm\nFV-201,,,,,,\n";

fn read(text: &str) -> Result<Vec<ListedInstrument>, Vec<(Option<u64>, String)>> {
    let list = InstrumentList::read(text.as_bytes(), None, None);
    list.map(|list| list.entries).map_err(|errors| errors.into_iter().map(|error| (error.row, error.cause)).collect())
}

#[test]
fn a_clean_list_is_read_cell_for_cell() {
    let text = |text: &str| Some(text.to_owned());
    let placement = Placement { area: text("Tank farm"), plant_unit: text("T1"), notes: text("Süd, oben") };
    let first = ListedInstrument {
        tag: "LT-101".into(),
        placement,
        range: Some(ListedRange { lower: 0.5, upper: 1200.0, unit: text("mm") }),
        ..ListedInstrument::default()
    };
    let second = ListedInstrument { tag: "FV-201".into(), ..ListedInstrument::default() };
    assert_eq!(read(CLEAN), Ok(vec![first, second]));
}

#[test]
fn the_ways_that_spreadsheets_save_it_give_the_same_list() {
    for saved in [
        "\u{FEFF}Tag No.;AREA;Unit;Remarks;LRV;URV;Eng. Units\r\nLT-101;Tank farm;T1;Süd, oben;0,5;1.200;mm\r\nFV-201\r\n;;;;;;\r\n",
        "sep=;\nInstrument list, plant 2\n\ntag;area;plant unit;notes;min;max;unit;P&ID\n LT-101 ;Tank farm;T1;Süd, oben;0.5;1 200;mm;\n\nFV-201;\n",
        "upper\tlower\tuom\ttag\tarea\tprocess unit\tnote\t\r1,200.0\t5E-01\tmm\t=\"LT-101\"\tTank farm\tT1\tSüd, oben\r\t\t\tFV-201\r\x1A",
    ] {
        assert_eq!(read(saved), read(CLEAN), "{saved}");
    }
    let legacy: Vec<u8> = CLEAN.chars().map(|character| character as u8).collect();
    let guessed = InstrumentList::read(&legacy, None, None).unwrap();
    assert!(guessed.warnings[0].cause.contains("read as windows-1252"));
    assert_eq!(Ok(guessed.entries), read(CLEAN));
    assert_eq!(Ok(InstrumentList::read(&legacy, Some("windows-1252"), None).unwrap().entries), read(CLEAN));
}

#[test]
fn a_column_named_unit_is_the_ranges_if_it_holds_units() {
    let unit = |cell: &str| read(&format!("tag,unit,lower,upper\nA,{cell},0,1\n")).unwrap().remove(0);
    assert_eq!(unit("bar").range.unwrap().unit.as_deref(), Some("bar"));
    assert_eq!(unit("Crude 2").placement.plant_unit.as_deref(), Some("Crude 2"));
}

#[test]
fn a_number_that_can_be_two_is_not_guessed() {
    let file = "tag;lower;upper\nA;0;1.234\n";
    assert!(read(file).unwrap_err()[0].1.contains("can be 1.234 or 1234"));
    let upper =
        |mark| InstrumentList::read(file.as_bytes(), None, Some(mark)).unwrap().entries.remove(0).range.unwrap().upper;
    assert_eq!([DecimalMark::Point, DecimalMark::Comma].map(upper), [1.234, 1234.0]);
}

#[test]
fn each_wrong_row_is_named_with_its_cause() {
    let errors = read("Title\ntag,lower,upper\nA,0,1\n\nE,0,1O0\nB,low,1\nC,#REF!,1\na,0,1\nD,0,1,5\n").unwrap_err();
    let expected = [
        (5, "upper: \"1O0\" is not a number"),
        (6, "lower: \"low\" is not a number"),
        (7, "is not a number"),
        (8, "in row 3 too"),
        (9, "more cells"),
    ];
    assert_eq!(errors.len(), expected.len());
    for ((row, cause), (expected_row, part)) in errors.iter().zip(expected) {
        assert!(*row == Some(expected_row) && cause.contains(part), "{row:?} {cause}");
    }
}

#[test]
fn a_file_that_is_no_list_says_so() {
    for (file, part) in [
        ("", "no header"),
        ("PK\x03\x04", "workbook"),
        ("tag,min,max,min,max\n", "two columns"),
        (&format!("tag\n{}", "A\n".repeat(20_001)), "20000 rows"),
    ] {
        assert!(read(file).unwrap_err()[0].1.contains(part), "{part}");
    }
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1200), failure_persistence: None, ..Default::default() })]

    #[test]
    fn any_text_gives_errors_or_entries_with_tags_of_their_own(body in "[a-b0-9ä,;\"'=. \t\r\n-]{0,80}") {
        match read(&format!("tag,lower,upper\n{body}")) {
            Ok(entries) => prop_assert!(entries.iter().all(|entry| entries.iter().filter(|other| other.tag == entry.tag).count() == 1)),
            Err(errors) => prop_assert!(errors.iter().all(|(row, _)| *row >= Some(2))),
        }
    }

    #[test]
    fn a_range_in_one_cell_reads_back(lower in -999..999i32, span in 1..999i32, separator in "-| - |–|\\.\\.| to ") {
        let upper = lower + span;
        let range = read(&format!("Tag,Range\nPT-1,{lower}{separator}{upper} bar")).unwrap().remove(0).range;
        prop_assert_eq!(range, Some(ListedRange { lower: lower.into(), upper: upper.into(), unit: Some("bar".into()) }));
    }

    #[test]
    fn any_cells_under_any_headings_are_read_or_refused(
        headings in "((Range|Min|Max|Unit|Damping|Alarm|Loop|Cal interval|\\(s\\)|)[,,,\n]){0,8}",
        body in "(PT-[0-3]|[-0-9,,,,.e±…ü \n]|bar|to){0,40}",
    ) {
        let options = ReadOptions { skip_errors: true, ..ReadOptions::default() };
        let list = InstrumentList::read_with(format!("Tag,{headings}\n{body}").as_bytes(), &options).unwrap();
        for range in list.entries.iter().filter_map(|entry| entry.range.as_ref()) {
            prop_assert!(range.lower.is_finite() && range.upper.is_finite() && range.lower != range.upper);
        }
    }

    #[test]
    fn a_number_reads_back_with_either_mark(number in -1e9..1e9f64) {
        prop_assert_eq!(number::read(&number.to_string(), Some(DecimalMark::Point)), Ok(number));
        prop_assert_eq!(number::read(&number.to_string().replace('.', ","), Some(DecimalMark::Comma)), Ok(number));
    }
}
