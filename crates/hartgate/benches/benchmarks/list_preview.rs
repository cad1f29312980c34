//! The preview of an instrument list of 20,000 rows and twelve columns, as text and as a workbook.

use std::{
    io::{Cursor, Write},
    time::Instant,
};

use zip::{ZipWriter, write::SimpleFileOptions};

use crate::{harness::Gateway, percentile};

const ROWS: usize = 20_000;
const HEADINGS: &str = "Tag No.,Service,Area,Channel,Poll address,Serial no.,Calibrated range,Damping,Criticality,\
                        Cal. interval (months),P&ID,Remarks";
const RANGES: [&str; 4] = ["0-16 barg", "-50 to 150 deg C", "0.5–3.5 kg/cm2", "0-2500 mmH2O"];

fn text() -> String {
    let row = |n: usize| {
        let [area, channel, address, serial] = [n / 500, n / 8, 1 + n % 8, 5_000_000 + n];
        let range = RANGES[n % RANGES.len()];
        format!(
            "PT-{n},Header {n} pressure,Area {area},loop{channel},{address},{serial},{range},0.4,B,12,D-{area},New\n"
        )
    };
    format!("{HEADINGS}\n{}", (1..=ROWS).map(row).collect::<String>())
}

fn workbook(text: &str) -> Vec<u8> {
    let mut rows = String::new();
    for (number, line) in (1..).zip(text.replace('&', "&amp;").lines()) {
        rows += &format!(r#"<row r="{number}">"#);
        for (letter, cell) in ('A'..).zip(line.split(',')) {
            rows += &match cell.parse::<f64>() {
                Ok(_) => format!(r#"<c r="{letter}{number}"><v>{cell}</v></c>"#),
                Err(_) => format!(r#"<c r="{letter}{number}" t="inlineStr"><is><t>{cell}</t></is></c>"#),
            };
        }
        rows += "</row>";
    }
    let relation = |kind: &str, target: &str| {
        let kind = format!("http://schemas.openxmlformats.org/officeDocument/2006/relationships/{kind}");
        format!(r#"<Relationships><Relationship Id="r1" Type="{kind}" Target="{target}"/></Relationships>"#)
    };
    let sheets = r#"<workbook><sheets><sheet name="Index" sheetId="1" r:id="r1"/></sheets></workbook>"#;
    let mut archive = ZipWriter::new(Cursor::new(Vec::new()));
    for (name, content) in [
        ("_rels/.rels", relation("officeDocument", "xl/workbook.xml")),
        ("xl/workbook.xml", sheets.into()),
        ("xl/_rels/workbook.xml.rels", relation("worksheet", "worksheets/sheet1.xml")),
        ("xl/worksheets/sheet1.xml", format!("<worksheet><sheetData>{rows}</sheetData></worksheet>")),
    ] {
        archive.start_file(name, SimpleFileOptions::default()).unwrap();
        archive.write_all(content.as_bytes()).unwrap();
    }
    archive.finish().unwrap().into_inner()
}

pub(crate) fn run() {
    let gateway = Gateway::start_with("", &["run", "--anonymous", "engineer"]);
    let rest = gateway.rest();
    let text = text();
    for (form, file) in [("a workbook", workbook(&text)), ("text", text.into_bytes())] {
        let mut body = Vec::new();
        let mut times = [(); 3].map(|()| {
            let start = Instant::now();
            let mut response = rest.open("PUT", "instrument-list?preview=true", &file).unwrap();
            body = response.body_mut().with_config().limit(1 << 30).read_to_vec().unwrap();
            start.elapsed()
        });
        let preview: serde_json::Value = serde_json::from_slice(&body).unwrap();
        assert_eq!(preview["items"].as_array().map(Vec::len), Some(ROWS), "{}", preview["detail"]);
        println!("{ROWS} rows as {form} of {} kB: previewed in {:.2?}", file.len() / 1000, percentile(&mut times, 0.5));
    }
}
