//! Reads the sheets of a workbook: .xlsx, .xlsm, .xlsb, .xls or .ods, known by its content.

use std::io::{self, Cursor, Read};

use calamine::{
    Data, Dimensions, Ods, OdsError, Range, Reader, SheetType, SheetVisible, Style, Xls, XlsError, XlsOptions, Xlsb,
    Xlsx, XlsxError,
};
use zip::{CompressionMethod, ZipArchive, ZipWriter, write::SimpleFileOptions};

use super::sheet::{Budget, Cell, MAX_CELLS, Merge, Sheet};

const ZIP_SIGNATURE: &[u8] = b"PK\x03\x04";
/// Of an .xls file, and of an encrypted workbook of any later format.
const COMPOUND_FILE_SIGNATURE: &[u8] = b"\xD0\xCF\x11\xE0";
const MAX_UNPACKED_BYTES: u64 = 128 << 20;
const MAX_PARTS: usize = 10_000;
const MAX_SHEETS: usize = 256;
const ENCRYPTED: &str = "the workbook is protected by a password; save a copy without one";

type Source<'a> = Cursor<&'a [u8]>;

pub(super) fn is_workbook(bytes: &[u8]) -> bool {
    bytes.starts_with(ZIP_SIGNATURE) || bytes.starts_with(COMPOUND_FILE_SIGNATURE)
}

fn damaged(cause: impl ToString) -> String {
    let cause: String = cause.to_string().chars().take(200).collect();
    format!("the workbook is damaged; open it in a spreadsheet, and save it again ({cause})")
}

pub(super) fn read(bytes: &[u8], budget: &mut Budget) -> Result<Vec<Sheet>, String> {
    if bytes.starts_with(COMPOUND_FILE_SIGNATURE) {
        return read_xls(bytes, budget);
    }
    let mut archive = ZipArchive::new(Cursor::new(bytes)).map_err(damaged)?;
    let bytes = &unpack(&mut archive)?[..];
    if archive.index_for_name("content.xml").is_some() {
        let mut content = Vec::new();
        archive.by_name("content.xml").map_err(damaged)?.read_to_end(&mut content).map_err(damaged)?;
        check_repeats(&String::from_utf8_lossy(&content))?;
        read_ods(bytes, budget)
    } else if archive.index_for_name("xl/workbook.bin").is_some() {
        read_xlsb(bytes, budget)
    } else if archive.file_names_raw().any(|name| name.to_ascii_lowercase().starts_with(b"xl")) {
        read_xlsx(bytes, budget)
    } else {
        Err("this is a ZIP archive or a document, and not a workbook".into())
    }
}

/// A copy of the archive without compression, once each part has proved sound and no larger than it claims.
/// The copy's headers agree with each other. calamine insists on that, and spreadsheets and some writers do not.
fn unpack(archive: &mut ZipArchive<Source<'_>>) -> Result<Vec<u8>, String> {
    if archive.len() > MAX_PARTS {
        return Err(format!("the workbook is too large: it has more than {MAX_PARTS} parts"));
    }
    let mut total: u64 = 0;
    for index in 0..archive.len() {
        let part = archive.by_index_raw(index).map_err(damaged)?;
        if part.encrypted() {
            return Err(ENCRYPTED.into());
        }
        total = total.saturating_add(part.size());
    }
    if total > MAX_UNPACKED_BYTES {
        let limit = MAX_UNPACKED_BYTES >> 20;
        return Err(format!("the workbook is too large: it unpacks to over {limit} MiB (save the list's sheet alone)"));
    }
    let mut copy = ZipWriter::new(Cursor::new(Vec::new()));
    for index in 0..archive.len() {
        let part = archive.by_index(index).map_err(damaged)?;
        let size = part.size();
        let options = SimpleFileOptions::default().compression_method(CompressionMethod::Stored);
        copy.start_file(String::from_utf8_lossy(part.name_raw()), options).map_err(damaged)?;
        if io::copy(&mut part.take(size + 1), &mut copy).map_err(damaged)? > size {
            return Err(damaged("a part is larger than it claims"));
        }
    }
    Ok(copy.finish().map_err(damaged)?.into_inner())
}

/// OpenDocument can repeat a cell a billion times in a few bytes, and calamine would make them all.
fn check_repeats(content: &str) -> Result<(), String> {
    let repeats = |element: &str, attribute: &str| {
        let Some((_, rest)) = element.split_once(attribute) else { return 1 };
        let digits = rest.split(|character: char| !character.is_ascii_digit()).find(|digits| !digits.is_empty());
        digits.and_then(|digits| digits.parse().ok()).unwrap_or(usize::MAX)
    };
    let mut budget = Budget::default();
    let [mut rows, mut columns, mut width, mut area] = [0usize; 4];
    let [mut row_repeats, mut cell_repeats] = [1usize; 2];
    for element in content.split('<') {
        match element.split([' ', '>', '/', '\n', '\r', '\t']).next() {
            Some("table:table") => [rows, width, area] = [0; 3],
            Some("table:table-row") => {
                row_repeats = repeats(element, "number-rows-repeated");
                rows = rows.saturating_add(row_repeats);
                columns = 0;
            }
            Some("table:table-cell" | "table:covered-table-cell") => {
                cell_repeats = repeats(element, "number-columns-repeated");
                columns = columns.saturating_add(cell_repeats);
                if element.contains("value") || element.contains("formula") {
                    width = width.max(columns);
                    let grown = rows.saturating_mul(width);
                    let text_bytes = element.len().saturating_mul(cell_repeats.saturating_mul(row_repeats).max(1) - 1);
                    budget.spend(grown - area, text_bytes)?;
                    area = grown;
                }
            }
            Some(name) if name.starts_with("text:") => {
                let length = element.split_once('>').map_or(0, |(_, text)| text.len());
                budget.spend(0, length.saturating_mul(cell_repeats).saturating_mul(row_repeats))?;
            }
            _ => {}
        }
    }
    Ok(())
}

/// An empty sheet for each worksheet, with its name.
fn worksheets<'a>(workbook: &impl Reader<Source<'a>>) -> Result<Vec<(String, Sheet)>, String> {
    let all = workbook.sheets_metadata();
    if all.len() > MAX_SHEETS {
        return Err(format!("the workbook is too large: it has more than {MAX_SHEETS} sheets"));
    }
    let sheets = all.iter().filter(|sheet| sheet.typ == SheetType::WorkSheet).map(|sheet| {
        let is_hidden = sheet.visible != SheetVisible::Visible;
        (sheet.name.clone(), Sheet { name: Some(sheet.name.clone()), is_hidden, ..Sheet::default() })
    });
    Ok(sheets.collect())
}

/// A spreadsheet shows 15 digits, and so hides what its arithmetic has left in the 17th.
fn number(value: f64) -> Cell {
    let rounded = if value.fract() == 0.0 { value } else { format!("{value:.14e}").parse().unwrap_or(value) };
    Cell { text: rounded.to_string(), is_number: true, ..Cell::default() }
}

fn cell(data: &Data) -> Cell {
    match data {
        Data::Int(value) => number(*value as f64),
        Data::Float(value) => number(*value),
        Data::String(text) => Cell::text(text),
        Data::DateTime(time) => {
            let (year, month, day, ..) = time.to_ymd_hms_milli();
            Cell::text(&format!("{year:04}-{month:02}-{day:02}"))
        }
        other => Cell::text(&other.to_string()),
    }
}

/// A cell that shows 100 % holds 1.
fn styled_cell(data: &Data, style: Option<&Style>) -> Cell {
    let format = style.and_then(|style| style.number_format.as_ref()).map_or("", |format| &format.format_code);
    let is_percentage = format.contains("0%") || format.contains("0 %") || format.contains("0\\ %");
    let mut cell = match data {
        Data::Float(value) if is_percentage => {
            let percent = number(value * 100.0);
            Cell { text: format!("{} %", percent.text), ..percent }
        }
        _ => cell(data),
    };
    cell.is_struck = style.and_then(|style| style.font.as_ref()).is_some_and(|font| font.strikethrough);
    cell
}

fn put(sheet: &mut Sheet, (row, column): (u32, u32), cell: Cell, budget: &mut Budget) -> Result<(), String> {
    sheet.put(u64::from(row) + 1, column as usize, cell, budget)
}

fn put_range(sheet: &mut Sheet, range: &Range<Data>, budget: &mut Budget) -> Result<(), String> {
    let (top, left) = range.start().unwrap_or_default();
    for (row, column, data) in range.used_cells() {
        put(sheet, (top.saturating_add(row as u32), left.saturating_add(column as u32)), cell(data), budget)?;
    }
    Ok(())
}

fn merges(regions: Vec<Dimensions>) -> Vec<Merge> {
    let tall = regions.into_iter().filter(|region| region.end.0 > region.start.0);
    let merge = |Dimensions { start, end }| Merge {
        column: start.1 as usize,
        rows: u64::from(start.0) + 1..=u64::from(end.0) + 1,
    };
    tall.map(merge).collect()
}

fn read_xlsx(bytes: &[u8], budget: &mut Budget) -> Result<Vec<Sheet>, String> {
    let mut workbook = Xlsx::new(Cursor::new(bytes)).map_err(damaged)?;
    let mut sheets = Vec::new();
    for (name, mut sheet) in worksheets(&workbook)? {
        // Cell by cell, since one stray cell far from the others would make a range of millions.
        let mut reader = workbook.worksheet_cells_reader(&name).map_err(damaged)?;
        while let Some((found, style)) = reader.next_cell_with_style_id().map_err(damaged)? {
            let cell = styled_cell(&found.get_value().clone().into(), reader.styles().get(style));
            put(&mut sheet, found.get_position(), cell, budget)?;
            if sheet.is_too_long {
                break;
            }
        }
        drop(reader);
        if !sheet.is_too_long {
            sheet.merges = merges(workbook.merge_cells_by_sheet_name(&name).map_err(damaged)?);
        }
        sheets.push(sheet);
    }
    Ok(sheets)
}

fn read_xlsb(bytes: &[u8], budget: &mut Budget) -> Result<Vec<Sheet>, String> {
    let mut workbook = Xlsb::new(Cursor::new(bytes)).map_err(damaged)?;
    let mut sheets = Vec::new();
    for (name, mut sheet) in worksheets(&workbook)? {
        let mut reader = workbook.worksheet_cells_reader(&name).map_err(damaged)?;
        while let Some(found) = reader.next_cell().map_err(damaged)? {
            put(&mut sheet, found.get_position(), cell(&found.get_value().clone().into()), budget)?;
            if sheet.is_too_long {
                break;
            }
        }
        drop(reader);
        sheet.merges = merges(workbook.merge_cells_by_sheet_name(&name).map_err(damaged)?);
        sheets.push(sheet);
    }
    Ok(sheets)
}

fn read_xls(bytes: &[u8], budget: &mut Budget) -> Result<Vec<Sheet>, String> {
    if matches!(Xlsx::new(Cursor::new(bytes)), Err(XlsxError::Password)) {
        return Err(ENCRYPTED.into());
    }
    let mut options = XlsOptions::default();
    options.max_cells = MAX_CELLS;
    let mut workbook = Xls::new_with_options(Cursor::new(bytes), options).map_err(|error| match error {
        XlsError::Password => ENCRYPTED.into(),
        XlsError::CellLimitExceeded { .. } => format!("the workbook is too large: it has more than {MAX_CELLS} cells"),
        other => damaged(other),
    })?;
    let mut sheets = Vec::new();
    for (name, mut sheet) in worksheets(&workbook)? {
        put_range(&mut sheet, &workbook.worksheet_range(&name).map_err(damaged)?, budget)?;
        sheet.merges = merges(workbook.merge_cells_by_sheet_name(&name).map_err(damaged)?);
        sheets.push(sheet);
    }
    Ok(sheets)
}

fn read_ods(bytes: &[u8], budget: &mut Budget) -> Result<Vec<Sheet>, String> {
    let mut workbook = Ods::new(Cursor::new(bytes)).map_err(|error| match error {
        OdsError::Password => ENCRYPTED.into(),
        other => damaged(other),
    })?;
    let mut sheets = Vec::new();
    for (name, mut sheet) in worksheets(&workbook)? {
        put_range(&mut sheet, &workbook.worksheet_range(&name).map_err(damaged)?, budget)?;
        sheets.push(sheet);
    }
    Ok(sheets)
}
