//! A table of cells, from a text file or from a sheet of a workbook.

use std::ops::RangeInclusive;

/// Rows with a tag, in all sheets together.
pub(super) const MAX_INSTRUMENTS: usize = 20_000;
/// Rows that are not empty in one sheet, with room for titles, totals and spares.
pub(super) const MAX_ROWS: usize = 2 * MAX_INSTRUMENTS;
/// Cells further to the right are not read.
pub(super) const MAX_COLUMNS: usize = 256;
/// In all sheets together, counting the empty cells before the last of a row.
pub(super) const MAX_CELLS: usize = 4_000_000;
/// A workbook stores a text once, however many cells show it.
pub(super) const MAX_TEXT_BYTES: usize = 64 << 20;

#[derive(Debug, Clone, Default, PartialEq)]
pub(super) struct Cell {
    /// Trimmed.
    pub(super) text: String,
    /// The workbook holds it as a number, so its decimal mark is a point.
    pub(super) is_number: bool,
    /// It is struck through.
    pub(super) is_struck: bool,
}

impl Cell {
    /// Takes off the guards by which a spreadsheet is kept from taking a text for a formula or a number.
    pub(super) fn text(text: &str) -> Self {
        let is_blank = |character: char| {
            character.is_whitespace() || character.is_control() || matches!(character, '\u{200B}' | '\u{FEFF}')
        };
        let text = text.trim_matches(is_blank);
        let quoted = text.strip_prefix("=\"").and_then(|rest| rest.strip_suffix('"'));
        let guarded = text.strip_prefix('\'').filter(|rest| rest.starts_with(['=', '+', '-', '@']));
        Self { text: quoted.or(guarded).unwrap_or(text).trim().into(), ..Self::default() }
    }
}

#[derive(Debug, Clone)]
pub(super) struct Row {
    /// As the user's editor or spreadsheet counts, from 1.
    pub(super) number: u64,
    /// Up to the last that is not empty.
    pub(super) cells: Vec<Cell>,
}

impl Row {
    pub(super) fn text(&self, column: usize) -> &str {
        self.cells.get(column).map_or("", |cell| &cell.text)
    }

    /// The texts that are not empty.
    pub(super) fn texts(&self) -> impl Iterator<Item = &str> {
        self.cells.iter().map(|cell| cell.text.as_str()).filter(|text| !text.is_empty())
    }
}

/// Cells of one column that are merged, so that the first holds the value of all.
#[derive(Debug, Clone)]
pub(super) struct Merge {
    pub(super) column: usize,
    pub(super) rows: RangeInclusive<u64>,
}

#[derive(Debug, Default)]
pub(super) struct Sheet {
    /// `None` for a text file.
    pub(super) name: Option<String>,
    pub(super) is_hidden: bool,
    /// Those that are not empty, in order.
    pub(super) rows: Vec<Row>,
    /// It has more than [`MAX_ROWS`], and the rest was not read.
    pub(super) is_too_long: bool,
    pub(super) merges: Vec<Merge>,
    /// A text file's separator, and the number of cells in each of its first rows, empty ones included.
    pub(super) separated: Option<(u8, Vec<usize>)>,
}

/// Counts what a file takes up in memory.
#[derive(Default)]
pub(super) struct Budget {
    cells: usize,
    text_bytes: usize,
}

impl Budget {
    pub(super) fn spend(&mut self, cells: usize, text_bytes: usize) -> Result<(), String> {
        self.cells = self.cells.saturating_add(cells);
        self.text_bytes = self.text_bytes.saturating_add(text_bytes);
        if self.cells > MAX_CELLS || self.text_bytes > MAX_TEXT_BYTES {
            return Err(format!(
                "the file is too large: it has more than {MAX_CELLS} cells or {} MiB of text (save the list's sheet alone)",
                MAX_TEXT_BYTES >> 20
            ));
        }
        Ok(())
    }
}

impl Sheet {
    /// Adds a cell. Rows come in order.
    pub(super) fn put(&mut self, number: u64, column: usize, cell: Cell, budget: &mut Budget) -> Result<(), String> {
        if cell.text.is_empty() || column >= MAX_COLUMNS {
            return Ok(());
        }
        if self.rows.last().is_none_or(|last| last.number != number) {
            if self.rows.len() == MAX_ROWS {
                self.is_too_long = true;
                return Ok(());
            }
            self.rows.push(Row { number, cells: Vec::new() });
        }
        let last = self.rows.len() - 1;
        put(&mut self.rows[last], column, cell, budget)
    }

    /// Gives each row from `first` on the value of the merged cells that span it. A merged tag is one instrument.
    pub(super) fn fill_merges(&mut self, first: usize, tag_column: usize, budget: &mut Budget) -> Result<(), String> {
        let rows = &mut self.rows[first..];
        for merge in self.merges.iter().filter(|merge| merge.column != tag_column) {
            let Ok(top) = rows.binary_search_by_key(merge.rows.start(), |row| row.number) else { continue };
            let Some(cell) = rows[top].cells.get(merge.column).cloned() else { continue };
            for row in rows[top + 1..].iter_mut().take_while(|row| merge.rows.contains(&row.number)) {
                budget.spend(1, 0)?;
                put(row, merge.column, cell.clone(), budget)?;
            }
        }
        Ok(())
    }
}

fn put(row: &mut Row, column: usize, cell: Cell, budget: &mut Budget) -> Result<(), String> {
    budget.spend((column + 1).saturating_sub(row.cells.len()), cell.text.len())?;
    if row.cells.len() <= column {
        row.cells.resize_with(column + 1, Cell::default);
    }
    row.cells[column] = cell;
    Ok(())
}

/// A column's name in a spreadsheet: A to Z, then AA.
pub(super) fn column_letter(column: usize) -> String {
    let letter = |index: usize| char::from(b'A' + (index % 26) as u8);
    match column / 26 {
        0 => letter(column).into(),
        rounds => format!("{}{}", letter(rounds - 1), letter(column)),
    }
}
