//! Reads a table from text with commas, semicolons, tabs or bars between its cells.

use csv::ReaderBuilder;
use hartgate_core::input;

use super::{
    header::{self, MAX_HEADER_ROW},
    sheet::{Budget, Cell, Sheet},
};

const SEPARATORS: [u8; 4] = [b',', b';', b'\t', b'|'];

/// The table, and whether its encoding was a guess that matters.
pub(super) fn read(bytes: &[u8], encoding: Option<&str>, budget: &mut Budget) -> Result<(Sheet, bool), String> {
    let text = match encoding {
        Some(_) => input::text(bytes, encoding)?,
        None => input::unicode_or_windows_text(bytes)?,
    };
    let is_guess = encoding.is_none() && input::text(bytes, None).is_err();
    let text = text.trim_end_matches(['\x1A', '\0']).replace("\r\n", "\n").replace('\r', "\n");
    let start = text.trim_start().chars().take(16).collect::<String>().to_lowercase();
    if ["<?xml", "<html", "<!doctype", "<table", "%pdf"].iter().any(|mark| start.starts_with(mark)) {
        return Err("this is a web page, an XML file or a PDF; open it in a spreadsheet, and save it as .xlsx".into());
    }
    let mut best = (None, SEPARATORS[0]);
    for separator in SEPARATORS {
        let top = split(&text, separator, MAX_HEADER_ROW + 1, &mut Budget::default())?;
        let known = header::find(&top.rows).map_or(0, |header| header.known_columns());
        let score = Some((known, top.rows.iter().map(|row| row.cells.len()).sum::<usize>()));
        if score > best.0 {
            best = (score, separator);
        }
    }
    Ok((split(&text, best.1, usize::MAX, budget)?, is_guess))
}

fn split(text: &str, separator: u8, max_rows: usize, budget: &mut Budget) -> Result<Sheet, String> {
    let bytes = text.as_bytes();
    let reader = ReaderBuilder::new().delimiter(separator).has_headers(false).flexible(true).from_reader(bytes);
    let mut sheet = Sheet::default();
    let mut widths = Vec::new();
    let mut line = 1;
    let mut counted = 0;
    for record in reader.into_records().map_while(Result::ok) {
        // The reader's own position lies before the empty lines that it skipped.
        let start = record.position().map_or(counted, |position| position.byte() as usize);
        let start = start + bytes[start..].iter().take_while(|byte| **byte == b'\n').count();
        line += bytes[counted..start].iter().filter(|byte| **byte == b'\n').count() as u64;
        counted = start;
        for (column, text) in record.iter().enumerate().filter(|(_, text)| !text.is_empty()) {
            sheet.put(line, column, Cell::text(text), budget)?;
        }
        if widths.len() < sheet.rows.len().min(MAX_HEADER_ROW + 1) {
            widths.push(record.len());
        }
        if sheet.is_too_long || sheet.rows.len() >= max_rows {
            break;
        }
    }
    sheet.separated = Some((separator, widths));
    Ok(sheet)
}
