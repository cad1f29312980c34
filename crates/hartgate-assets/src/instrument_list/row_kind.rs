//! Tells the rows of instruments from titles, totals, spares and remarks.

use super::{cells::is_blank, headings::plain, sheet::Row};
use crate::tags::is_placeholder;

const TOTALS: [&str; 10] =
    ["total", "totals", "subtotal", "subtotals", "sum", "summe", "zwischensumme", "gesamt", "count", "anzahl"];
const SPARES: [&str; 7] = ["spare", "spares", "reserve", "reserved", "future", "unused", "notused"];
const DELETED: [&str; 8] = ["deleted", "cancelled", "canceled", "removed", "void", "obsolete", "gelöscht", "entfallen"];
const SECTIONS: [&str; 11] =
    ["area", "unit", "section", "zone", "train", "page", "sheet", "note", "notes", "rev", "bereich"];
/// How the lines under a list start.
const FOOTERS: [&str; 9] =
    ["preparedby", "checkedby", "approvedby", "reviewedby", "issued", "printed", "endof", "numberof", "legend"];

/// The runs of letters, in lower case.
fn words(text: &str) -> Vec<String> {
    let runs = text.split(|character: char| !character.is_alphabetic()).filter(|word| !word.is_empty());
    runs.map(str::to_lowercase).collect()
}

fn starts_with_any(words: &[String], list: &[&str]) -> bool {
    words.first().is_some_and(|first| list.contains(&first.as_str()))
}

/// Whether a text has the form of most tags: letters and digits, and no words.
pub(super) fn looks_like_tag(text: &str) -> bool {
    let words = words(text);
    let is_phrase = text.contains(char::is_whitespace) && words.iter().any(|word| word.chars().count() > 4);
    text.len() <= 32 && !words.is_empty() && text.contains(|c: char| c.is_ascii_digit()) && !is_phrase
}

fn is_total(text: &str) -> bool {
    let words = words(text);
    // TOTAL-1 can be a totaliser.
    let is_tag = looks_like_tag(text) && !text.contains([' ', ':', '=']);
    !is_tag && [words.first(), words.last()].into_iter().flatten().any(|word| TOTALS.contains(&word.as_str()))
}

/// Whether a part of a tag is still open, as in PT-XXX or ?-FV-???.
fn is_unfinished(tag: &str) -> bool {
    let is_open = |word: &String| word == "tbd" || word == "tba" || (word.len() > 2 && word.bytes().all(|c| c == b'x'));
    tag.contains(['?', '*']) || tag.contains("##") || tag.starts_with("#REF") || words(tag).iter().any(is_open)
}

/// Whether a cell among the tags is neither a total, nor a spare or another placeholder.
pub(super) fn may_be_tag(text: &str) -> bool {
    !(is_blank(text) || is_placeholder(text) || is_unfinished(text) || is_total(text) || is_spare(text))
}

fn is_spare(text: &str) -> bool {
    let words = words(text);
    starts_with_any(&words, &SPARES) || SPARES.contains(&words.concat().as_str())
}

/// What is known of a sheet as a whole.
pub(super) struct Context<'a> {
    pub(super) header: &'a [Row],
    pub(super) tag_column: usize,
    /// Most of its tags [look like one](looks_like_tag), so a row with only a word is a title.
    pub(super) has_usual_tags: bool,
    /// Whether an instrument has this tag.
    pub(super) is_in_use: &'a dyn Fn(&str) -> bool,
}

/// Why a row is no instrument, if it is none.
pub(super) fn reason_to_leave_out(row: &Row, context: &Context<'_>) -> Option<&'static str> {
    let tag = row.text(context.tag_column);
    let is_alone = row.texts().all(|text| Some(text) == row.texts().next());
    let repeats = |header: &Row| {
        header.cells == row.cells || (!tag.is_empty() && header.text(context.tag_column).eq_ignore_ascii_case(tag))
    };
    if context.header.iter().any(repeats) {
        return Some("it repeats the headings");
    }
    // The tag's column may hold the count of a total.
    if !tag.contains(char::is_alphabetic) && row.texts().next().is_some_and(is_total) {
        return Some("it is a total");
    }
    if tag.is_empty() {
        return Some("it has no tag");
    }
    let says_deleted = |text: &str| DELETED.iter().any(|word| word.eq_ignore_ascii_case(text));
    if row.cells[context.tag_column].is_struck || row.texts().any(says_deleted) {
        return Some("it is struck through or marked as deleted");
    }
    if (context.is_in_use)(tag) {
        return None;
    }
    if is_spare(tag) {
        return Some("it is a spare");
    }
    if is_placeholder(tag) || is_blank(tag) || is_unfinished(tag) {
        return Some("its tag is a placeholder");
    }
    if is_total(tag) {
        return Some("it is a total");
    }
    let plain = plain(tag);
    let is_footer = tag.ends_with(':') || FOOTERS.iter().any(|start| plain.starts_with(start));
    let is_title =
        is_alone && (starts_with_any(&words(tag), &SECTIONS) || (context.has_usual_tags && !looks_like_tag(tag)));
    if is_footer || is_title {
        return Some("it is a title or a remark");
    }
    None
}
