//! Decides what each column is taken for, from its heading, its cells and the user's choice.

use std::collections::HashSet;

use super::{
    cells::{self, Span},
    entry::unit_choices,
    header::Header,
    headings::{Certainty, Column, plain},
    row_kind::{looks_like_tag, may_be_tag},
    sheet::Row,
};

/// How many of a column's cells are looked at.
const SAMPLE_SIZE: usize = 500;
/// An interval without a unit is taken as years or as months up to these numbers.
const MAX_INTERVAL_YEARS: f64 = 5.0;
const MAX_INTERVAL_MONTHS: f64 = 72.0;
const INTERVALS: [Column; 3] =
    [Column::CalibrationIntervalDays, Column::CalibrationIntervalMonths, Column::CalibrationIntervalYears];

pub(super) struct Assignment {
    /// `None` for a column that is kept as text.
    pub(super) columns: Vec<Option<Column>>,
    /// What keeps the sheet from being read until the user chooses.
    pub(super) errors: Vec<String>,
    pub(super) warnings: Vec<String>,
}

struct Table<'a> {
    header: &'a Header,
    rows: &'a [Row],
    meanings: Vec<Option<(Column, Certainty)>>,
    warnings: Vec<String>,
}

/// A column's first cells that have a value.
fn sample(rows: &[Row], column: usize) -> Vec<&str> {
    rows.iter().map(|row| row.text(column)).filter(|text| !cells::is_blank(text)).take(SAMPLE_SIZE).collect()
}

fn most(cells: &[&str], test: impl Fn(&str) -> bool) -> bool {
    !cells.is_empty() && cells.iter().filter(|cell| test(cell)).count() * 2 >= cells.len()
}

/// Whether most of a column's cells have the form of a tag. Titles, which stand alone, count only if all do.
pub(super) fn has_usual_tags(rows: &[Row], column: usize) -> bool {
    [2, 1].into_iter().any(|min_cells| {
        let cells = rows.iter().filter(|row| row.texts().count() >= min_cells).map(|row| row.text(column));
        most(&cells.filter(|text| may_be_tag(text)).take(SAMPLE_SIZE).collect::<Vec<_>>(), looks_like_tag)
    })
}

impl Table<'_> {
    fn heading(&self, at: usize) -> &str {
        self.header.headings.get(at).map_or("", |heading| &heading.text)
    }

    /// The places of the columns that may be this, surest first.
    fn candidates(&self, wanted: Column) -> Vec<(Certainty, usize)> {
        let all = self.meanings.iter().enumerate();
        let of_kind = all.filter_map(|(at, meaning)| meaning.filter(|(column, _)| *column == wanted).zip(Some(at)));
        let mut found: Vec<_> = of_kind.map(|((_, certainty), at)| (certainty, at)).collect();
        found.sort_unstable();
        found
    }

    fn has(&self, wanted: Column) -> bool {
        !self.candidates(wanted).is_empty()
    }

    fn keep_as_text(&mut self, unwanted: Column) {
        for (_, at) in self.candidates(unwanted) {
            self.meanings[at] = None;
        }
    }

    /// Checks each heading against its cells.
    fn check_cells(&mut self) {
        let has_alarms = (0..self.meanings.len())
            .map(|at| plain(self.heading(at)))
            .any(|heading| ["ll", "hh", "lolo", "hihi", "lowlow", "highhigh"].contains(&heading.as_str()));
        let has_place = self.has(Column::Multiplexer) || self.has(Column::Channel);
        let has_usual_tag = self.candidates(Column::Tag).iter().any(|(_, at)| has_usual_tags(self.rows, *at));
        for at in 0..self.meanings.len() {
            let Some((column, certainty)) = self.meanings[at] else { continue };
            let cells = sample(self.rows, at);
            let is_possible = certainty == Certainty::Possible;
            let is_borne_out = match column {
                Column::Tag => has_usual_tags(self.rows, at) || !(is_possible || has_usual_tag),
                // A span is the upper range value only where the zero is 0.
                Column::Range if certainty == Certainty::Likely && self.has_zeros_before(at, &cells) => {
                    self.meanings[at - 1] = Some((Column::Lower, certainty));
                    self.meanings[at] = Some((Column::Upper, certainty));
                    true
                }
                Column::Lower | Column::Upper if is_possible => {
                    !has_alarms && most(&cells, |cell| cells::range_end(cell).is_some())
                }
                Column::PollAddress if is_possible => cells.iter().all(|cell| cells::poll_address(cell).is_some()),
                // In most lists a loop is a control loop, such as P-101.
                Column::MultiplexerLoop if is_possible => {
                    has_place && cells.iter().all(|cell| plain(cell).trim_start_matches("loop").parse::<u8>().is_ok())
                }
                Column::Range if self.is_over_both_ends(at, &cells) => {
                    self.meanings[at] = Some((Column::Lower, certainty));
                    self.meanings[at + 1] = Some((Column::Upper, certainty));
                    true
                }
                Column::Range => {
                    let is_range = |cell: &&str| Span::read(cell).is_some_and(|span| !span.is_signal());
                    cells.iter().any(is_range) || (cells.is_empty() && certainty == Certainty::Usual)
                }
                _ => true,
            };
            if !is_borne_out {
                self.meanings[at] = None;
            }
        }
    }

    /// Whether "Range" stands over two columns of numbers.
    fn is_over_both_ends(&self, at: usize, cells: &[&str]) -> bool {
        let is_number = |cell: &str| cells::range_end(cell).is_some() && Span::read(cell).is_none();
        at + 1 < self.meanings.len()
            && self.heading(at + 1).is_empty()
            && most(cells, is_number)
            && most(&sample(self.rows, at + 1), is_number)
    }

    /// Whether a "Span" of numbers follows a "Zero" that is 0 throughout.
    fn has_zeros_before(&self, at: usize, cells: &[&str]) -> bool {
        at > 0
            && plain(self.heading(at - 1)) == "zero"
            && most(cells, |cell| cells::range_end(cell).is_some())
            && self.rows.iter().all(|row| !row.text(at - 1).contains(|digit| ('1'..='9').contains(&digit)))
    }

    /// Keeps either the two ends or the range in one cell.
    fn choose_range(&mut self) {
        let surest = |column| self.candidates(column).first().map(|(certainty, _)| *certainty);
        let ends = surest(Column::Lower).zip(surest(Column::Upper)).map(|(lower, upper)| lower.max(upper));
        let range = surest(Column::Range);
        if ends.is_some_and(|ends| range.is_none_or(|range| ends <= range)) {
            return self.keep_as_text(Column::Range);
        }
        let lone = [Column::Lower, Column::Upper].into_iter().flat_map(|end| self.candidates(end)).next();
        if let Some((_, at)) = lone.filter(|_| range.is_none()) {
            self.warnings.push(format!("no column has the other end of the range for {:?}", self.heading(at)));
        }
        self.keep_as_text(Column::Lower);
        self.keep_as_text(Column::Upper);
    }

    /// "Unit" alone can be the process unit or the range's.
    fn choose_units(&mut self) {
        let range = [Column::Upper, Column::Range].into_iter().flat_map(|end| self.candidates(end)).next();
        let has_plant_unit = self.has(Column::PlantUnit);
        for (_, at) in self.candidates(Column::RangeUnit).into_iter().filter(|(it, _)| *it == Certainty::Possible) {
            let distinct: HashSet<&str> = sample(self.rows, at).into_iter().collect();
            let symbols = distinct.iter().filter(|cell| !unit_choices(cell).is_empty()).count();
            // Process units are often A, B and C.
            let are_letters = distinct.iter().all(|cell| cell.len() == 1 && cell.starts_with(char::is_uppercase));
            let follows_range = range.is_some_and(|(_, end)| end + 1 == at);
            let is_of_range = (symbols * 2 > distinct.len() && (range.is_some() || !are_letters))
                || (follows_range && (symbols > 0 || distinct.is_empty()))
                || (range.is_some() && has_plant_unit);
            self.meanings[at] = Some(match (is_of_range, follows_range) {
                (true, true) => (Column::RangeUnit, Certainty::Likely),
                (true, false) => (Column::RangeUnit, Certainty::Possible),
                (false, _) => (Column::PlantUnit, Certainty::Possible),
            });
        }
    }

    /// The unit of an interval's bare numbers comes from its heading, or else from their size.
    fn choose_interval_unit(&mut self) {
        for (certainty, at) in self.candidates(Column::CalibrationIntervalDays) {
            let heading = plain(self.heading(at));
            let names = |words: &[&str]| words.iter().any(|word| heading.contains(word));
            let numbers = sample(self.rows, at).into_iter().filter_map(|cell| cell.parse::<f64>().ok());
            let (column, is_guess) = match numbers.reduce(f64::max) {
                _ if names(&["day", "tage"]) || heading.ends_with("vald") => (INTERVALS[0], false),
                _ if names(&["mo", "mth"]) => (INTERVALS[1], false),
                _ if names(&["year", "yr", "jahr"]) => (INTERVALS[2], false),
                Some(max) if max <= MAX_INTERVAL_YEARS => (INTERVALS[2], true),
                Some(max) if max <= MAX_INTERVAL_MONTHS => (INTERVALS[1], true),
                _ => (INTERVALS[0], false),
            };
            if is_guess {
                let unit = column.as_str().trim_start_matches("calibration_interval_");
                self.warnings.push(format!("{:?} gives no unit, so its numbers are taken as {unit}", self.heading(at)));
            }
            self.meanings[at] = Some((column, certainty));
        }
    }
}

/// Columns of which a sheet has only one, or only one kind.
fn are_rivals(first: Column, second: Column) -> bool {
    let is_end = |column| matches!(column, Column::Lower | Column::Upper);
    (first == second && first != Column::Notes)
        || (INTERVALS.contains(&first) && INTERVALS.contains(&second))
        || (first == Column::Range && is_end(second))
        || (second == Column::Range && is_end(first))
}

/// `chosen` has an item for each column: the user's choice, if there is one.
pub(super) fn assign(header: &Header, rows: &[Row], chosen: &[Option<Option<Column>>]) -> Assignment {
    let width = chosen.len();
    let mut table = Table { header, rows, meanings: vec![None; width], warnings: Vec::new() };
    for (at, choice) in chosen.iter().enumerate() {
        let own = if header.is_export() {
            Column::EXPORTED.get(at).map(|column| (*column, Certainty::Explicit))
        } else {
            header.headings.get(at).and_then(|heading| heading.meaning)
        };
        let is_displaced = |column| chosen.iter().flatten().flatten().any(|other| are_rivals(column, *other));
        table.meanings[at] = own.filter(|(column, _)| choice.is_none() && !is_displaced(*column));
    }
    if !header.is_export() {
        table.check_cells();
        table.choose_interval_unit();
    }
    for (meaning, choice) in table.meanings.iter_mut().zip(chosen) {
        if let Some(choice) = choice {
            *meaning = choice.map(|column| (column, Certainty::Explicit));
        }
    }
    table.choose_range();
    table.choose_units();

    let mut columns = vec![None; width];
    let mut errors = Vec::new();
    for wanted in Column::ALL.iter().copied() {
        let candidates = table.candidates(wanted);
        if let [(surest, first), (next, second), ..] = candidates[..]
            && surest == next
            && matches!(wanted, Column::Lower | Column::Upper | Column::Range)
        {
            let [first, second] = [first, second].map(|at| table.heading(at));
            errors.push(format!("two columns stand for {wanted}, {first:?} and {second:?}; choose one"));
        }
        for (_, at) in candidates {
            if !columns.iter().flatten().any(|taken| are_rivals(*taken, wanted)) {
                columns[at] = Some(wanted);
            }
        }
    }
    // A choice that waits for its other end still shows as made.
    for (column, choice) in columns.iter_mut().zip(chosen) {
        if let Some(end @ Some(Column::Lower | Column::Upper)) = choice {
            *column = *end;
        }
    }
    Assignment { columns, errors, warnings: table.warnings }
}
