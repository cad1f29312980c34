//! Finds a sheet's headings, which may stand below titles and take up two rows.

use super::{
    entry::unit_choices,
    headings::{Certainty, Column, classify, plain, split_remark},
    sheet::Row,
};

/// Titles and remarks may stand above the header.
pub(super) const MAX_HEADER_ROW: usize = 50;
const MAX_HEADING_LENGTH: usize = 100;
/// Groups whose "Min", "Max" and "Unit" are not those of the calibrated range.
const OTHER_GROUPS: [&str; 15] = [
    "alarm",
    "trip",
    "limit",
    "setpoint",
    "sensor",
    "process",
    "operating",
    "design",
    "output",
    "signal",
    "ambient",
    "dcs",
    "raw",
    "grenzwert",
    "accuracy",
];

#[derive(Debug, Clone)]
pub(super) struct Heading {
    /// With that of its group, if it has one.
    pub(super) text: String,
    pub(super) meaning: Option<(Column, Certainty)>,
}

#[derive(Debug, Clone)]
pub(super) struct Header {
    /// The places of its one or two rows among the sheet's.
    pub(super) rows: std::ops::Range<usize>,
    pub(super) headings: Vec<Heading>,
}

fn one_line(text: &str) -> String {
    text.split_whitespace().collect::<Vec<_>>().join(" ").chars().take(MAX_HEADING_LENGTH).collect()
}

fn is_other_group(text: &str) -> bool {
    let text = plain(text);
    OTHER_GROUPS.iter().any(|word| text.contains(word))
}

fn is_of_range(meaning: Option<(Column, Certainty)>) -> bool {
    matches!(meaning, Some((Column::Lower | Column::Upper | Column::RangeUnit | Column::Range, _)))
}

impl Heading {
    fn new(text: &str) -> Self {
        let text = one_line(text);
        Self { meaning: classify(&text), text }
    }

    /// `group` is the text above the cell, or the nearest to the left of that.
    fn below(group: &str, is_directly: bool, own: &str) -> Self {
        let own = Self::new(own);
        if own.text.is_empty() {
            return if is_directly { Self::new(group) } else { own };
        }
        let is_unit = own.meaning.is_none() && !unit_choices(&own.text).is_empty() && !own.text.starts_with(['(', '[']);
        let (name, remark) = split_remark(group);
        let joined = match remark {
            _ if is_unit => Self::new(&format!("{name} ({})", own.text)),
            Some(remark) => Self::new(&format!("{name} {} ({remark})", own.text)),
            None => Self::new(&format!("{group} {}", own.text)),
        };
        if joined.meaning.is_some() || (is_of_range(own.meaning) && is_other_group(group)) {
            return joined;
        }
        if is_directly { Self { meaning: own.meaning, ..joined } } else { own }
    }
}

impl Header {
    fn single(rows: &[Row], at: usize) -> Self {
        Self { rows: at..at + 1, headings: rows[at].cells.iter().map(|cell| Heading::new(&cell.text)).collect() }
    }

    fn double(rows: &[Row], at: usize) -> Self {
        let [upper, lower] = [&rows[at], &rows[at + 1]];
        let mut group = "";
        let mut headings = Vec::new();
        for column in 0..upper.cells.len().max(lower.cells.len()) {
            let is_directly = !upper.text(column).is_empty();
            if is_directly {
                group = upper.text(column);
            }
            headings.push(Heading::below(group, is_directly, lower.text(column)));
        }
        Self { rows: at..at + 2, headings }
    }

    /// For a sheet in which no heading names a tag: the first of its widest rows.
    pub(super) fn widest(rows: &[Row]) -> Option<Self> {
        let top = rows.iter().take(MAX_HEADER_ROW).enumerate();
        let (at, _) = top.min_by_key(|(_, row)| std::cmp::Reverse(row.texts().count()))?;
        Some(Self::single(rows, at))
    }

    /// The column whose heading names a tag most surely.
    fn tag(&self) -> Option<(Certainty, usize)> {
        let tags = self.headings.iter().enumerate().filter_map(|(at, heading)| match heading.meaning {
            Some((Column::Tag, certainty)) => Some((certainty, at)),
            _ => None,
        });
        tags.min()
    }

    pub(super) fn known_columns(&self) -> usize {
        self.headings.iter().filter(|heading| heading.meaning.is_some()).count()
    }

    /// Whether the gateway itself has exported the sheet.
    pub(super) fn is_export(&self) -> bool {
        let own = self.headings.iter().map(|heading| heading.text.as_str()).take(Column::EXPORTED.len());
        own.eq(Column::EXPORTED.iter().map(|column| column.as_str()))
    }
}

/// Whether the row under a header goes on with it, as "Min" and "Max" do under "Range".
fn continues(upper: &Row, lower: &Row, tag_column: usize) -> bool {
    let under_tag = lower.text(tag_column);
    let joined = classify(&format!("{} {under_tag}", upper.text(tag_column)));
    let is_heading =
        |text: &str| classify(text).is_some() || text.starts_with(['(', '[']) || !unit_choices(text).is_empty();
    (under_tag.is_empty() || matches!(joined, Some((Column::Tag, _))))
        && lower.cells != upper.cells
        && lower.texts().all(|text| text.parse::<f64>().is_err())
        && lower.texts().any(is_heading)
}

/// Whether the row above a header names groups of its columns, and is not a title.
fn names_groups(upper: &Row, header: &Header) -> bool {
    upper.cells.iter().zip(&header.headings).any(|(cell, heading)| {
        let is_group = is_of_range(classify(&cell.text)) || is_other_group(&cell.text);
        is_group && cell.text.split_whitespace().count() <= 3 && is_of_range(heading.meaning)
    })
}

/// The header with a column of tags, and of several the first with the most known columns.
pub(super) fn find(rows: &[Row]) -> Option<Header> {
    let mut best: Option<((bool, usize), Header)> = None;
    for at in 0..rows.len().min(MAX_HEADER_ROW) {
        // Headings are words. This spares looking at every cell of the data below them.
        if best.is_some() && rows[at].texts().any(|text| text.parse::<f64>().is_ok()) {
            continue;
        }
        let mut header = Header::single(rows, at);
        let Some((_, tag_column)) = header.tag() else { continue };
        if rows.get(at + 1).is_some_and(|lower| continues(&rows[at], lower, tag_column)) {
            header = Header::double(rows, at);
        } else if at > 0 && names_groups(&rows[at - 1], &header) {
            header = Header::double(rows, at - 1);
        }
        let Some((certainty, _)) = header.tag() else { continue };
        let score = (certainty < Certainty::Possible, header.known_columns());
        if best.as_ref().is_none_or(|(best, _)| score > *best) {
            best = Some((score, header));
        }
    }
    best.map(|(_, header)| header)
}
