//! Puts the sheets of a file together into one list, and says how each part of the file was read.

use std::{
    collections::{BTreeMap, HashMap, HashSet},
    sync::Arc,
};

use hartgate_proto::tables::Unit;

use super::{
    columns::{self, Assignment},
    entry::{ListedInstrument, unit_choices},
    header::{self, Header},
    headings::{Column, plain},
    number::DecimalMark,
    row_kind::{self, Context},
    row_reader::{Reading, RowReader, written_numbers},
    sheet::{Budget, MAX_INSTRUMENTS, MAX_ROWS, Row, Sheet, column_letter},
    text_file, workbook,
};
use crate::tags::fold;

/// Of errors, and of warnings.
const MAX_MESSAGES: usize = 1000;
const MAX_EXAMPLES: usize = 3;
const MAX_EXAMPLE_LENGTH: usize = 60;
/// Words in the name of a sheet whose tags are not the plant's present ones.
const FORMER_SHEETS: [&str; 12] = [
    "old",
    "deleted",
    "removed",
    "obsolete",
    "superseded",
    "archive",
    "history",
    "revisions",
    "changes",
    "changelog",
    "legend",
    "example",
];

/// How to read a file. By default the file itself decides.
#[derive(Debug, Clone, Default)]
pub struct ReadOptions {
    /// The encoding of a text that is neither UTF-8 nor UTF-16, if it is not Windows-1252.
    pub encoding: Option<String>,
    /// For a file whose numbers do not show their decimal mark.
    pub decimal: Option<DecimalMark>,
    /// The names of the sheets to read.
    pub sheets: Option<Vec<String>>,
    /// What to take a column for, or `None` for text. The key is its heading, its letter, or `Sheet!letter`.
    pub columns: HashMap<String, Option<Column>>,
    /// The unit that a spelling stands for.
    pub units: HashMap<String, String>,
    /// Rows with errors are left out, and do not keep the others from being read.
    pub skip_errors: bool,
    /// The folded tags that instruments have. None of them is taken for a title.
    pub tags_in_use: HashSet<String>,
}

/// What is wrong with one row, or with the file.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct RowError {
    /// The sheet of a workbook.
    pub sheet: Option<String>,
    /// The line on which the row starts, from 1; `None` for the sheet or the file as a whole.
    pub row: Option<u64>,
    /// The cause, and the way out.
    pub cause: String,
}

impl RowError {
    /// An error of the file as a whole.
    pub fn of_file(cause: impl Into<String>) -> Self {
        Self { sheet: None, row: None, cause: cause.into() }
    }
}

/// A row that is no instrument.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct LeftOut {
    /// The sheet of a workbook.
    pub sheet: Option<String>,
    /// The line on which the row starts, from 1.
    pub row: u64,
    /// Its tag, or failing that its first cell.
    pub text: String,
    /// Why it is left out.
    pub cause: String,
}

/// One sheet of a workbook.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct SheetReport {
    /// Its name.
    pub name: String,
    /// Why it was not read, if it was not.
    pub skipped: Option<&'static str>,
}

/// One column of a sheet that was read.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct ColumnReport {
    /// The sheet of a workbook.
    pub sheet: Option<String>,
    /// As a spreadsheet names it.
    pub letter: String,
    /// Its heading, with that of its group.
    pub heading: String,
    /// `None` if it is kept as text.
    pub read_as: Option<Column>,
    /// Its first cells.
    pub examples: Vec<String>,
}

/// One spelling of a unit.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct UnitReport {
    /// As the file has it.
    pub written: String,
    /// What it can stand for. There is none if HART has no code for it.
    pub choices: Vec<&'static Unit>,
    /// How many ranges have it.
    pub rows: usize,
}

/// A list, and how its file was read.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct InstrumentList {
    /// In the file's order.
    pub entries: Vec<ListedInstrument>,
    /// Empty for a text file.
    pub sheets: Vec<SheetReport>,
    /// What each column was taken for.
    pub columns: Vec<ColumnReport>,
    /// The units of the ranges.
    pub units: Vec<UnitReport>,
    /// The rows below the headings that are no instruments.
    pub left_out: Vec<LeftOut>,
    /// Guesses, and cells that were of no use.
    pub warnings: Vec<RowError>,
    /// Empty unless errors are [skipped](ReadOptions::skip_errors).
    pub errors: Vec<RowError>,
}

impl InstrumentList {
    /// Reads a file with no other options than these.
    pub fn read(bytes: &[u8], encoding: Option<&str>, decimal: Option<DecimalMark>) -> Result<Self, Vec<RowError>> {
        Self::read_with(bytes, &ReadOptions { encoding: encoding.map(String::from), decimal, ..ReadOptions::default() })
    }

    /// Reads a file, or names every row that is wrong.
    pub fn read_with(bytes: &[u8], options: &ReadOptions) -> Result<Self, Vec<RowError>> {
        let mut import = Import {
            options,
            list: Self::default(),
            budget: Budget::default(),
            seen: HashMap::new(),
            units: BTreeMap::new(),
            used_choices: HashSet::new(),
            tagged_rows: 0,
        };
        import.read(bytes).map_err(|cause| vec![RowError::of_file(cause)])?;
        let Import { mut list, units, .. } = import;
        if !options.skip_errors && !list.errors.is_empty() {
            return Err(list.errors);
        }
        let report = |(written, rows): (String, usize)| UnitReport { choices: unit_choices(&written), written, rows };
        list.units = units.into_iter().map(report).collect();
        Ok(list)
    }
}

/// Where a tag was last met.
struct Seen {
    entry: usize,
    sheet: Option<String>,
    row: u64,
    as_read: ListedInstrument,
}

/// A sheet whose columns are known.
struct Layout {
    header: Header,
    assignment: Assignment,
}

impl Layout {
    fn tag_column(&self) -> Option<usize> {
        self.assignment.columns.iter().position(|column| *column == Some(Column::Tag))
    }

    /// A heading for each column, such that no two are the same.
    fn headings(&self) -> Vec<Arc<str>> {
        let mut headings: Vec<Arc<str>> = Vec::new();
        for at in 0..self.assignment.columns.len() {
            let heading = match self.header.headings.get(at).map_or("", |heading| &heading.text) {
                "" => format!("Column {}", column_letter(at)),
                text if headings.iter().any(|other| **other == *text) && !self.header.is_export() => {
                    format!("{text} {}", column_letter(at))
                }
                text => text.into(),
            };
            headings.push(heading.into());
        }
        headings
    }
}

struct Import<'a> {
    options: &'a ReadOptions,
    list: InstrumentList,
    budget: Budget,
    /// By folded tag.
    seen: HashMap<String, Seen>,
    units: BTreeMap<String, usize>,
    used_choices: HashSet<&'a str>,
    tagged_rows: usize,
}

fn shortened(text: &str) -> String {
    text.chars().take(MAX_EXAMPLE_LENGTH).collect()
}

fn add(messages: &mut Vec<RowError>, sheet: &Sheet, row: Option<u64>, cause: String) {
    if messages.len() < MAX_MESSAGES {
        messages.push(RowError { sheet: sheet.name.clone(), row, cause });
    }
}

fn is_former(name: &str) -> bool {
    name.split(|character: char| !character.is_alphabetic()).any(|word| FORMER_SHEETS.contains(&plain(word).as_str()))
}

impl<'a> Import<'a> {
    /// The error is one that no choice of the user's can mend.
    fn read(&mut self, bytes: &[u8]) -> Result<(), String> {
        if let Some(unknown) = self.options.units.values().find(|symbol| unit_choices(symbol).is_empty()) {
            return Err(format!("{:?} was chosen as a unit, and is not a known one", shortened(unknown)));
        }
        let mut sheets = self.sheets(bytes)?;
        let layouts: Vec<_> = sheets.iter().map(|sheet| self.layout(sheet)).collect();
        if let Some(unused) = self.options.columns.keys().find(|key| !self.used_choices.contains(key.as_str())) {
            return Err(format!("the file has no column {:?}", shortened(unused)));
        }
        let skipped = self.skipped_sheets(&sheets, &layouts)?;
        for ((sheet, layout), skipped) in sheets.iter_mut().zip(layouts).zip(skipped) {
            self.list.sheets.extend(sheet.name.clone().map(|name| SheetReport { name, skipped }));
            if let Some(layout) = layout.filter(|_| skipped.is_none()) {
                self.read_sheet(sheet, layout)?;
            }
        }
        if self.list.columns.is_empty() {
            self.list.errors.push(RowError::of_file("no header with a column named \"tag\" was found"));
        } else if self.list.entries.is_empty() {
            self.list.warnings.push(RowError::of_file("the file has no instruments"));
        }
        Ok(())
    }

    fn sheets(&mut self, bytes: &[u8]) -> Result<Vec<Sheet>, String> {
        if workbook::is_workbook(bytes) {
            return workbook::read(bytes, &mut self.budget);
        }
        let (sheet, is_guess) = text_file::read(bytes, self.options.encoding.as_deref(), &mut self.budget)?;
        if is_guess {
            let cause =
                "the file is not Unicode, and was read as windows-1252; name its encoding if letters look wrong";
            self.list.warnings.push(RowError::of_file(cause));
        }
        Ok(vec![sheet])
    }

    /// `None` for an empty sheet.
    fn layout(&mut self, sheet: &Sheet) -> Option<Layout> {
        let header = header::find(&sheet.rows).or_else(|| Header::widest(&sheet.rows))?;
        let rows = &sheet.rows[header.rows.end..];
        let width = match &sheet.separated {
            Some((_, widths)) => header.rows.clone().filter_map(|at| widths.get(at).copied()).max(),
            None => None,
        };
        let widest = rows.iter().map(|row| row.cells.len()).max().unwrap_or_default();
        let width = width.map_or(widest, |width| width.min(widest)).max(header.headings.len());
        let options = self.options;
        let choice = |at: usize| {
            let letter = column_letter(at);
            let heading = header.headings.get(at).map(|heading| heading.text.clone());
            let keys = [sheet.name.as_ref().map(|name| format!("{name}!{letter}")), heading, Some(letter)];
            let (key, column) = keys.into_iter().flatten().find_map(|key| options.columns.get_key_value(&key))?;
            self.used_choices.insert(key.as_str());
            Some(*column)
        };
        let chosen: Vec<_> = (0..width).map(choice).collect();
        let assignment = columns::assign(&header, rows, &chosen);
        Some(Layout { header, assignment })
    }

    /// For each sheet, why it is not read.
    fn skipped_sheets(
        &self,
        sheets: &[Sheet],
        layouts: &[Option<Layout>],
    ) -> Result<Vec<Option<&'static str>>, String> {
        let is_named = |sheet: &Sheet, name: &String| sheet.name.as_deref().map(fold) == Some(fold(name));
        if let Some(names) = &self.options.sheets {
            if let Some(unknown) = names.iter().find(|name| !sheets.iter().any(|sheet| is_named(sheet, name))) {
                return Err(format!("the file has no sheet {:?}", shortened(unknown)));
            }
            let is_chosen = |sheet: &Sheet| names.iter().any(|name| is_named(sheet, name));
            return Ok(sheets
                .iter()
                .map(|sheet| if is_chosen(sheet) { None } else { Some("it was not chosen") })
                .collect());
        }
        // Each with how unlikely the sheet is to be the list.
        let doubt = |(sheet, layout): (&Sheet, &Option<Layout>)| {
            let Some(layout) = layout else { return (5, Some("it is empty")) };
            let Some(tag_column) = layout.tag_column() else { return (4, Some("it has no column of tags")) };
            if sheet.is_hidden {
                (3, Some("it is hidden"))
            } else if sheet.name.as_deref().is_some_and(is_former) {
                (2, Some("by its name it is not the present list"))
            } else if !columns::has_usual_tags(&sheet.rows[layout.header.rows.end..], tag_column) {
                (1, Some("its cells do not look like tags"))
            } else {
                (0, None)
            }
        };
        let doubts: Vec<(u8, _)> = sheets.iter().zip(layouts).map(doubt).collect();
        let least = doubts.iter().map(|(rank, _)| *rank).min();
        Ok(doubts.into_iter().map(|(rank, reason)| reason.filter(|_| Some(rank) != least)).collect())
    }

    fn read_sheet(&mut self, sheet: &mut Sheet, layout: Layout) -> Result<(), String> {
        let headings = layout.headings();
        let first_row = layout.header.rows.end;
        self.report_columns(sheet, &layout, &headings);
        let Some(tag_column) = layout.tag_column() else {
            add(&mut self.list.errors, sheet, None, "no header with a column named \"tag\" was found".into());
            return Ok(());
        };
        if sheet.is_too_long {
            return Err(format!(
                "a sheet has more than {MAX_ROWS} rows, and a list may have {MAX_INSTRUMENTS} instruments"
            ));
        }
        sheet.fill_merges(first_row, tag_column, &mut self.budget)?;
        let sheet = &*sheet;
        let Layout { header, assignment: Assignment { columns, errors, warnings } } = layout;
        errors.into_iter().for_each(|cause| add(&mut self.list.errors, sheet, None, cause));
        warnings.into_iter().for_each(|cause| add(&mut self.list.warnings, sheet, None, cause));

        let rows = &sheet.rows[first_row..];
        let options = self.options;
        let is_export = header.is_export();
        let context = Context {
            header: &sheet.rows[header.rows],
            tag_column,
            has_usual_tags: !is_export && columns::has_usual_tags(rows, tag_column),
            is_in_use: &|tag| options.tags_in_use.contains(&fold(tag)),
        };
        // Where commas separate the cells, a spreadsheet's decimal mark is the point.
        let has_commas = sheet.separated.as_ref().is_some_and(|(separator, _)| *separator == b',');
        let decimal = options
            .decimal
            .or_else(|| DecimalMark::shown_by(rows.iter().flat_map(|row| written_numbers(row, &columns))))
            .or(has_commas.then_some(DecimalMark::Point));
        let reader = RowReader { headings: &headings, columns: &columns, decimal, units: &options.units };
        for row in rows {
            if let Some(cause) = row_kind::reason_to_leave_out(row, &context) {
                self.leave_out(sheet, row, row.text(tag_column), cause.into());
                continue;
            }
            self.tagged_rows += 1;
            if self.tagged_rows > MAX_INSTRUMENTS {
                return Err(format!("the list has more than {MAX_INSTRUMENTS} rows of instruments"));
            }
            let reading = if row.cells.len() > columns.len() {
                Err("it has more cells than the header (put a cell that holds the separator in quotes)".into())
            } else {
                reader.read(row)
            };
            if let Ok(Reading { entry, .. }) = &reading {
                self.budget.spend(0, entry.details.other_columns.iter().map(|(heading, _)| heading.len()).sum())?;
            }
            if let Err(cause) = reading.and_then(|reading| self.take(sheet, row, reading)) {
                add(&mut self.list.errors, sheet, Some(row.number), cause);
            }
        }
        Ok(())
    }

    fn report_columns(&mut self, sheet: &Sheet, layout: &Layout, headings: &[Arc<str>]) {
        let rows = &sheet.rows[layout.header.rows.end..];
        for (at, read_as) in layout.assignment.columns.iter().copied().enumerate() {
            let cells = rows.iter().filter(|row| row.cells.len() > 1 || headings.len() == 1).map(|row| row.text(at));
            let examples: Vec<_> = cells.filter(|text| !text.is_empty()).take(MAX_EXAMPLES).map(shortened).collect();
            let own = layout.header.headings.get(at).filter(|heading| !heading.text.is_empty());
            if own.is_some() || !examples.is_empty() {
                let heading = own.map_or_else(|| headings[at].to_string(), |own| own.text.clone());
                let letter = column_letter(at);
                self.list.columns.push(ColumnReport { sheet: sheet.name.clone(), letter, heading, read_as, examples });
            }
        }
    }

    fn leave_out(&mut self, sheet: &Sheet, row: &Row, tag: &str, cause: String) {
        let text = shortened(if tag.is_empty() { row.texts().next().unwrap_or_default() } else { tag });
        self.list.left_out.push(LeftOut { sheet: sheet.name.clone(), row: row.number, text, cause });
    }

    /// Adds an entry, or completes the one that another sheet has made.
    fn take(&mut self, sheet: &Sheet, row: &Row, reading: Reading) -> Result<(), String> {
        let Reading { entry, written_unit, warnings } = reading;
        let key = fold(&entry.tag);
        let place = match self.seen.get(&key) {
            None => {
                self.list.entries.push(entry.clone());
                self.list.entries.len() - 1
            }
            Some(seen) if seen.sheet != sheet.name => {
                let earlier = &mut self.list.entries[seen.entry];
                *earlier = earlier.merge(entry.clone()).map_err(|what| {
                    let other = seen.sheet.as_deref().unwrap_or_default();
                    format!("the tag {:?} has another {what} in row {} of the sheet {other:?}", entry.tag, seen.row)
                })?;
                seen.entry
            }
            Some(seen) if seen.as_read == entry => {
                let cause = format!("it repeats row {}", seen.row);
                self.leave_out(sheet, row, &entry.tag, cause);
                return Ok(());
            }
            Some(seen) => return Err(format!("the tag {:?} is in row {} too", entry.tag, seen.row)),
        };
        self.seen.insert(key, Seen { entry: place, sheet: sheet.name.clone(), row: row.number, as_read: entry });
        if let Some(unit) = written_unit {
            *self.units.entry(unit).or_default() += 1;
        }
        for cause in warnings {
            add(&mut self.list.warnings, sheet, Some(row.number), cause);
        }
        Ok(())
    }
}
