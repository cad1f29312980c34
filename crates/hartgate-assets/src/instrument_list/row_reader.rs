//! Turns a row into an entry of the list.

use std::{collections::HashMap, sync::Arc};

use super::{
    cells::{self, Quantity, Span},
    entry::{Details, ListedInstrument, ListedRange, MAX_NOTES_LENGTH, Placement, unit_choices},
    headings::{Column, split_remark},
    number::{self, DecimalMark},
    sheet::{Cell, Row},
};
use crate::error::check_length;

const MAX_QUOTED_LENGTH: usize = 40;
const MAX_UNIT_LENGTH: usize = 32;

pub(super) struct RowReader<'a> {
    /// No two are the same.
    pub(super) headings: &'a [Arc<str>],
    pub(super) columns: &'a [Option<Column>],
    pub(super) decimal: Option<DecimalMark>,
    /// The symbol that the user has chosen for a spelling.
    pub(super) units: &'a HashMap<String, String>,
}

/// An entry, and what its reader should know.
pub(super) struct Reading {
    pub(super) entry: ListedInstrument,
    /// The range's unit, before the user's choice.
    pub(super) written_unit: Option<String>,
    pub(super) warnings: Vec<String>,
}

/// One end of a range, with the unit in its cell.
type End<'a> = (f64, Option<&'a str>);

enum RangeCells<'a> {
    Absent,
    /// They are kept as text, for this reason.
    Unusable(String),
    Ends(End<'a>, End<'a>),
}

fn quoted(text: &str) -> String {
    format!("{:?}", text.chars().take(MAX_QUOTED_LENGTH).collect::<String>())
}

fn cut(text: &str) -> String {
    text.chars().take(MAX_NOTES_LENGTH).collect()
}

fn are_one_unit(first: &str, second: &str) -> bool {
    first.eq_ignore_ascii_case(second) || unit_choices(first).iter().any(|unit| unit_choices(second).contains(unit))
}

/// The numbers in a row that are written as text, by which the file shows its decimal mark.
pub(super) fn written_numbers<'a>(row: &'a Row, columns: &[Option<Column>]) -> Vec<&'a str> {
    let mut numbers = Vec::new();
    for (cell, column) in row.cells.iter().zip(columns) {
        if cell.is_number || !cell.text.contains(['.', ',']) {
            continue;
        }
        match column {
            Some(Column::Lower | Column::Upper | Column::Damping) => {
                numbers.extend(cells::quantity(&cell.text).map(|quantity| quantity.number));
            }
            Some(Column::Range) => numbers.extend(Span::read(&cell.text).into_iter().flat_map(Span::numbers)),
            _ => {}
        }
    }
    numbers
}

impl RowReader<'_> {
    fn position(&self, wanted: Column) -> Option<usize> {
        self.columns.iter().position(|column| *column == Some(wanted))
    }

    fn cell<'r>(&self, row: &'r Row, wanted: Column) -> Option<&'r Cell> {
        row.cells.get(self.position(wanted)?).filter(|cell| !cell.text.is_empty())
    }

    fn text<'r>(&self, row: &'r Row, wanted: Column) -> Option<&'r str> {
        self.cell(row, wanted).map(|cell| cell.text.as_str()).filter(|text| !cells::is_blank(text))
    }

    /// What a column's heading has in brackets.
    fn remark(&self, column: Column) -> Option<&str> {
        split_remark(&self.headings[self.position(column)?]).1
    }

    fn value(&self, quantity: Quantity<'_>, cell: &Cell) -> Result<f64, String> {
        number::read(quantity.number, if cell.is_number { Some(DecimalMark::Point) } else { self.decimal })
    }

    /// The error keeps the row out of the list. A cell that is only of no use is kept as text, with a warning.
    pub(super) fn read(&self, row: &Row) -> Result<Reading, String> {
        let owned = |column| self.text(row, column).map(cut);
        // Some programs write every number with a fraction.
        let code = |column| self.text(row, column).map(|text| cut(cells::without_zero_fraction(text)));
        let tag = self.cell(row, Column::Tag).map(|cell| cell.text.replace('\u{A0}', " ")).unwrap_or_default();
        check_length("tag", Some(&tag), 32).map_err(|error| error.to_string())?;
        if tag.contains(char::is_control) {
            return Err(format!("the tag {tag:?} holds a line break or the like (look for an unclosed quote)"));
        }
        let notes = self.columns.iter().zip(&row.cells).filter(|(column, _)| **column == Some(Column::Notes));
        let notes: Vec<_> = notes.map(|(_, cell)| cell.text.as_str()).filter(|text| !cells::is_blank(text)).collect();
        let placement = Placement {
            area: owned(Column::Area),
            plant_unit: owned(Column::PlantUnit),
            notes: Some(notes.join("\n")),
        };
        let placement = placement.normalize().map_err(|error| error.to_string())?;

        let mut details = Details {
            service: owned(Column::Service),
            descriptor: owned(Column::Descriptor),
            channel: owned(Column::Channel),
            multiplexer: code(Column::Multiplexer),
            multiplexer_loop: code(Column::MultiplexerLoop),
            serial_number: code(Column::SerialNumber),
            ..Details::default()
        };
        let mut warnings = Vec::new();
        let (mut range, has_unused_range) = match self.range(row)? {
            Ok(range) => (range, false),
            Err(cause) => {
                warnings.push(format!("{cause}, so the row has no range"));
                (None, true)
            }
        };
        for (at, (cell, column)) in row.cells.iter().zip(self.columns).enumerate() {
            let is_text = match column {
                _ if cell.text.is_empty() => false,
                None => true,
                Some(Column::Lower | Column::Upper | Column::Range | Column::RangeUnit) => has_unused_range,
                Some(column) => self.read_detail(*column, cell, &mut details).is_err_and(|expected| {
                    warnings.push(format!("{} is not {expected}, and is kept as text", quoted(&cell.text)));
                    true
                }),
            };
            if is_text {
                details.other_columns.push((self.headings[at].clone(), cut(&cell.text)));
            }
        }
        let written_unit = range.as_ref().and_then(|range| range.unit.clone());
        if let Some(range) = &mut range
            && let Some(chosen) = written_unit.as_ref().and_then(|unit| self.units.get(unit))
        {
            range.unit = Some(chosen.clone());
        }
        let entry = ListedInstrument { tag, placement, range, details: Arc::new(details) };
        Ok(Reading { entry, written_unit, warnings })
    }

    /// The error says what the cell should hold.
    fn read_detail(&self, column: Column, cell: &Cell, details: &mut Details) -> Result<(), &'static str> {
        let days = match column {
            Column::CalibrationIntervalMonths => cells::DAYS_IN_A_MONTH,
            Column::CalibrationIntervalYears => cells::DAYS_IN_A_YEAR,
            _ => 1.0,
        };
        match column {
            _ if cells::has_no_number(&cell.text) => {}
            Column::PollAddress => {
                details.poll_address = Some(cells::poll_address(&cell.text).ok_or("a poll address from 0 to 63")?);
            }
            Column::Damping => details.damping = Some(self.damping(cell).ok_or("a damping time")?),
            Column::Criticality => {
                details.criticality = Some(cells::criticality(&cell.text).ok_or("a criticality: low, medium or high")?);
            }
            Column::CalibrationIntervalDays | Column::CalibrationIntervalMonths | Column::CalibrationIntervalYears => {
                details.calibration_interval_days = Some(self.interval(cell, days).ok_or("a calibration interval")?);
            }
            _ => {}
        }
        Ok(())
    }

    fn damping(&self, cell: &Cell) -> Option<f64> {
        let quantity = cells::quantity(&cell.text)?;
        let heading = self.headings[self.position(Column::Damping)?].rsplit([' ', '_', '(', '[']).next()?;
        let scale = quantity.unit.map_or(cells::seconds_in(heading).or(Some(1.0)), cells::seconds_in)?;
        Some(self.value(quantity, cell).ok()? * scale).filter(|seconds| *seconds >= 0.0)
    }

    fn interval(&self, cell: &Cell, days_in_unit: f64) -> Option<u16> {
        let days = match cells::quantity(&cell.text) {
            Some(quantity) => {
                self.value(quantity, cell).ok()? * quantity.unit.map_or(Some(days_in_unit), cells::days_in)?
            }
            None => cells::days_in(&cell.text)?,
        };
        u16::try_from(days.round() as i64).ok().filter(|days| *days > 0)
    }

    /// The outer error is the row's, and the inner one says why its cells give no range.
    fn range(&self, row: &Row) -> Result<Result<Option<ListedRange>, String>, String> {
        let cells = match self.position(Column::Range) {
            Some(_) => self.range_in_one_cell(row)?,
            None => self.range_in_two_cells(row)?,
        };
        let ((lower, lower_unit), (upper, upper_unit)) = match cells {
            RangeCells::Absent => return Ok(Ok(None)),
            RangeCells::Unusable(cause) => return Ok(Err(cause)),
            RangeCells::Ends(lower, upper) => (lower, upper),
        };
        if lower == upper {
            return Ok(Err(format!("both ends of the range are {lower}")));
        }
        let units = [self.text(row, Column::RangeUnit), upper_unit, lower_unit];
        let mut units = units.into_iter().flatten();
        let in_heading = || {
            let mut remarks = [Column::Upper, Column::Range].into_iter().filter_map(|column| self.remark(column));
            remarks.find(|remark| !unit_choices(remark).is_empty())
        };
        let unit = units.next().or_else(in_heading);
        if let Some(unit) = unit {
            if let Some(other) = units.find(|other| !are_one_unit(unit, other)) {
                return Ok(Err(format!("the range is given in both {} and {}", quoted(unit), quoted(other))));
            }
            if unit.chars().count() > MAX_UNIT_LENGTH {
                return Ok(Err(format!("{} is not a unit", quoted(unit))));
            }
        }
        Ok(Ok(Some(ListedRange { lower, upper, unit: unit.map(String::from) })))
    }

    fn range_in_one_cell<'r>(&self, row: &'r Row) -> Result<RangeCells<'r>, String> {
        let Some(cell) = self.cell(row, Column::Range).filter(|cell| !cells::has_no_number(&cell.text)) else {
            return Ok(RangeCells::Absent);
        };
        let value = |quantity| self.value(quantity, cell).map_err(|cause| format!("range: {cause}"));
        Ok(match Span::read(&cell.text) {
            Some(span) if span.is_signal() => RangeCells::Unusable("4 to 20 mA is the signal".into()),
            Some(Span::Between(lower, upper)) => {
                RangeCells::Ends((value(lower)?, lower.unit), (value(upper)?, upper.unit))
            }
            Some(Span::PlusMinus(end)) => RangeCells::Ends((-value(end)?, None), (value(end)?, end.unit)),
            None => RangeCells::Unusable(format!("{} is not a range such as 0 to 16", quoted(&cell.text))),
        })
    }

    fn range_in_two_cells<'r>(&self, row: &'r Row) -> Result<RangeCells<'r>, String> {
        if self.position(Column::Lower).zip(self.position(Column::Upper)).is_none() {
            return Ok(RangeCells::Absent);
        }
        let [lower, upper] = [Column::Lower, Column::Upper].map(|column| self.cell(row, column));
        // A valve or a switch has the names of its two states there.
        let is_word = |cell: &Cell| !cell.text.contains(|c: char| c.is_ascii_digit() || c == '#');
        if let Some((lower, upper)) = lower.zip(upper)
            && [lower, upper].into_iter().all(|cell| is_word(cell) && !cells::has_no_number(&cell.text))
        {
            return Ok(RangeCells::Unusable(format!(
                "{} and {} are no numbers",
                quoted(&lower.text),
                quoted(&upper.text)
            )));
        }
        let end = |column: Column, cell: Option<&'r Cell>| -> Result<Option<End<'r>>, String> {
            let Some(cell) = cell.filter(|cell| !cells::has_no_number(&cell.text)) else { return Ok(None) };
            let quantity = cells::range_end(&cell.text)
                .ok_or_else(|| format!("{column}: {} is not a number", quoted(&cell.text)))?;
            let value = self.value(quantity, cell).map_err(|cause| format!("{column}: {cause}"))?;
            Ok(Some((value, quantity.unit)))
        };
        Ok(match (end(Column::Lower, lower)?, end(Column::Upper, upper)?) {
            (Some(lower), Some(upper)) => RangeCells::Ends(lower, upper),
            (None, None) => RangeCells::Absent,
            _ => RangeCells::Unusable("only one end of the range is given".into()),
        })
    }
}
