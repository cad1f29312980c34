//! Damaged and oversized workbooks. `tests/interop/test_workbooks.py` has those that other programs write.

use std::io::{Cursor, Write};

use zip::{CompressionMethod, ZipWriter, write::SimpleFileOptions};

use super::*;

fn archive(parts: &[(&str, &str)]) -> Vec<u8> {
    let mut archive = ZipWriter::new(Cursor::new(Vec::new()));
    for (name, content) in parts {
        archive.start_file(name, SimpleFileOptions::default().compression_method(CompressionMethod::Stored)).unwrap();
        archive.write_all(content.as_bytes()).unwrap();
    }
    archive.finish().unwrap().into_inner()
}

fn xlsx(rows: &str) -> Vec<u8> {
    let relation = |kind: &str, target: &str| {
        let kind = format!("http://schemas.openxmlformats.org/officeDocument/2006/relationships/{kind}");
        format!(r#"<Relationships><Relationship Id="r1" Type="{kind}" Target="{target}"/></Relationships>"#)
    };
    archive(&[
        ("_rels/.rels", &relation("officeDocument", "xl/workbook.xml")),
        ("xl/workbook.xml", r#"<workbook><sheets><sheet name="Index" sheetId="1" r:id="r1"/></sheets></workbook>"#),
        ("xl/_rels/workbook.xml.rels", &relation("worksheet", "worksheets/sheet1.xml")),
        ("xl/worksheets/sheet1.xml", &format!("<worksheet><sheetData>{rows}</sheetData></worksheet>")),
    ])
}

const ROWS: &str =
    r#"<row r="1"><c r="A1" t="str"><v>Tag</v></c></row><row r="2"><c r="A2" t="str"><v>PT-1</v></c></row>"#;

fn tags(file: &[u8]) -> Result<Vec<String>, String> {
    let list = InstrumentList::read(file, None, None).map_err(|mut errors| errors.remove(0).cause)?;
    Ok(list.entries.into_iter().map(|entry| entry.tag).collect())
}

#[test]
fn a_stray_cell_in_the_far_corner_costs_nothing() {
    let rows = format!(r#"{ROWS}<row r="1048576"><c r="XFD1048576"><v>1</v></c></row>"#);
    assert_eq!(tags(&xlsx(&rows)), Ok(vec!["PT-1".into()]));
}

#[test]
fn a_workbook_that_claims_to_unpack_to_too_much_is_refused() {
    let mut file = xlsx(ROWS);
    let directory = file.windows(4).rposition(|bytes| bytes == b"PK\x01\x02").unwrap();
    file[directory + 24..][..4].copy_from_slice(&(200u32 << 20).to_le_bytes());
    assert!(tags(&file).unwrap_err().contains("too large"));
}

#[test]
fn a_cell_that_is_repeated_millions_of_times_is_refused() {
    let content = r#"<table:table table:name="A"><table:table-row table:number-rows-repeated="90000">
        <table:table-cell table:number-columns-repeated="1000" office:value-type="float" office:value="1"/>"#;
    assert!(tags(&archive(&[("content.xml", content)])).unwrap_err().contains("too large"));
}

#[test]
fn an_archive_of_something_else_says_so() {
    assert!(tags(&archive(&[("word/document.xml", "")])).unwrap_err().contains("not a workbook"));
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1200), failure_persistence: None, ..Default::default() })]

    #[test]
    fn a_damaged_workbook_is_refused_or_gives_the_same_list(at: prop::sample::Index, flip in 1u8.., is_cut: bool) {
        let mut file = xlsx(ROWS);
        let at = at.index(file.len());
        file[at] ^= flip;
        if is_cut {
            file.truncate(at);
        }
        if let Ok(tags) = tags(&file) {
            prop_assert_eq!(tags, ["PT-1"]);
        }
    }

    #[test]
    fn any_cells_give_a_list_or_errors(rows in r#"(<row r="[0-9]{1,2}">(<c r="[A-C][0-9]{1,2}"( t="(s|str|e|b)")?( s="9")?><v>[0-9A-Z.-]{0,4}</v></c>){0,3}</row>){0,5}"#) {
        if let Ok(tags) = tags(&xlsx(&format!("{ROWS}{rows}"))) {
            prop_assert!(tags.iter().all(|tag| !tag.is_empty()));
        }
    }
}
