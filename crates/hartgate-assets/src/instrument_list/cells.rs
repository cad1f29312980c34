//! Values as plants write them in a cell: `0-16 barg`, `500 ms`, `12 months`, `N/A`.

use super::{
    entry::{Criticality, unit_choices},
    headings::plain,
    number::DecimalMark,
};

/// A longer text is a remark, and not a range.
const MAX_RANGE_BYTES: usize = 100;
/// Longest first where one starts with another.
const RANGE_SEPARATORS: [&str; 14] = ["...", "..", "…", "to", "TO", "To", "bis", "÷", "~", "–", "—", "-", "/", "à"];

/// What stands in any cell that has no value, with only its letters.
const NO_VALUE: [&str; 9] = ["na", "tbd", "tba", "tbc", "hold", "later", "notapplicable", "null", "entfällt"];
/// How a cell starts that stands for a number which is not known, or does not apply.
const NO_NUMBER: [&str; 14] =
    ["none", "nil", "nan", "ka", "vta", "xx", "tbd", "hold", "vendor", "by", "see", "note", "refer", "default"];

/// Whether a cell only says that it has no value.
pub(super) fn is_blank(text: &str) -> bool {
    let is_mark = |character: char| "-–—−_?*./ ".contains(character);
    text.chars().all(is_mark) || (text.len() <= 16 && NO_VALUE.contains(&plain(text).as_str()))
}

/// The same, for a cell that would hold a number.
pub(super) fn has_no_number(text: &str) -> bool {
    if text.starts_with(|character: char| character.is_ascii_digit()) {
        return false;
    }
    let plain = plain(text);
    is_blank(text) || NO_NUMBER.iter().any(|word| plain.starts_with(word))
}

/// A number as written, and the unit behind it.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct Quantity<'a> {
    pub(super) number: &'a str,
    pub(super) unit: Option<&'a str>,
}

pub(super) fn quantity(text: &str) -> Option<Quantity<'_>> {
    let text = text.trim();
    let mut end = 0;
    let mut previous = None;
    for (at, character) in text.char_indices() {
        let rest = &text[at + character.len_utf8()..];
        let belongs = match character {
            '0'..='9' | '.' | ',' | ' ' | '\'' | '\u{2019}' | '\u{A0}' | '\u{202F}' => true,
            '-' | '+' | '\u{2212}' => matches!(previous, None | Some('e' | 'E')),
            'e' | 'E' => rest.trim_start_matches(['-', '+']).starts_with(|next: char| next.is_ascii_digit()),
            _ => false,
        };
        if !belongs {
            break;
        }
        end = at + character.len_utf8();
        previous = Some(character);
    }
    let number = text[..end].trim_end();
    let unit = text[end..].trim();
    let starts_unit = |character: char| character.is_alphabetic() || "°˚℃℉%\"”″([".contains(character);
    if !DecimalMark::can_read(number) || !(unit.is_empty() || unit.starts_with(starts_unit)) {
        return None;
    }
    let bracketed = unit.strip_prefix(['(', '[']).and_then(|rest| rest.strip_suffix([')', ']']));
    Some(Quantity { number, unit: Some(bracketed.unwrap_or(unit)).filter(|unit| !unit.is_empty()) })
}

/// One end of a range. A mistyped digit, as in `1O0`, must not pass for a unit.
pub(super) fn range_end(text: &str) -> Option<Quantity<'_>> {
    quantity(text).filter(|end| {
        let is_apart = text[end.number.len()..].starts_with(char::is_whitespace);
        end.unit.is_none_or(|unit| is_apart || !unit_choices(unit).is_empty())
    })
}

/// A range in one cell.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Span<'a> {
    Between(Quantity<'a>, Quantity<'a>),
    PlusMinus(Quantity<'a>),
}

impl<'a> Span<'a> {
    pub(super) fn read(text: &'a str) -> Option<Self> {
        if text.len() > MAX_RANGE_BYTES {
            return None;
        }
        if let Some(rest) = ["±", "+/-", "+-", "-/+"].iter().find_map(|sign| text.strip_prefix(sign)) {
            return range_end(rest.trim()).map(Self::PlusMinus);
        }
        text.char_indices().skip(1).find_map(|(at, _)| {
            let rest = RANGE_SEPARATORS.iter().find_map(|separator| text[at..].strip_prefix(separator))?;
            Some(Self::Between(range_end(text[..at].trim())?, range_end(rest.trim())?))
        })
    }

    pub(super) fn numbers(self) -> [&'a str; 2] {
        match self {
            Self::Between(lower, upper) => [lower.number, upper.number],
            Self::PlusMinus(end) => [end.number; 2],
        }
    }

    /// Whether it is the loop's signal, which says nothing about what is measured.
    pub(super) fn is_signal(self) -> bool {
        let Self::Between(lower, upper) = self else { return false };
        [lower.number, upper.number] == ["4", "20"] && upper.unit.is_some_and(|unit| plain(unit).starts_with("ma"))
    }
}

/// The seconds in a unit of time.
pub(super) fn seconds_in(unit: &str) -> Option<f64> {
    match plain(unit).as_str() {
        "s" | "sec" | "secs" | "sek" | "second" | "seconds" => Some(1.0),
        "ms" | "msec" => Some(0.001),
        "min" => Some(60.0),
        _ => None,
    }
}

pub(super) const DAYS_IN_A_YEAR: f64 = 365.0;
pub(super) const DAYS_IN_A_MONTH: f64 = DAYS_IN_A_YEAR / 12.0;

/// The days in a unit of time, or in an interval that is given as a word.
pub(super) fn days_in(unit: &str) -> Option<f64> {
    Some(match plain(unit).as_str() {
        "d" | "day" | "days" | "daily" | "tage" => 1.0,
        "w" | "wk" | "wks" | "week" | "weeks" | "weekly" | "wochen" => 7.0,
        "m" | "mo" | "mos" | "mon" | "mth" | "mths" | "month" | "months" | "monthly" | "monate" => DAYS_IN_A_MONTH,
        "quarterly" => 3.0 * DAYS_IN_A_MONTH,
        "halfyearly" | "semiannual" | "semiannually" => 6.0 * DAYS_IN_A_MONTH,
        "y" | "a" | "yr" | "yrs" | "year" | "years" | "yearly" | "annual" | "annually" | "jahr" | "jahre"
        | "jährlich" => DAYS_IN_A_YEAR,
        _ => return None,
    })
}

/// Plants rank by numbers in both directions, so those are not read.
pub(super) fn criticality(text: &str) -> Option<Criticality> {
    let word = plain(text);
    Some(match word.trim_matches(|character: char| character.is_ascii_digit()) {
        "high" | "h" | "a" | "veryhigh" | "critical" | "safety" | "safetycritical" | "sil" | "hoch" => {
            Criticality::High
        }
        "medium" | "med" | "m" | "b" | "normal" | "moderate" | "mittel" => Criticality::Medium,
        "low" | "l" | "c" | "verylow" | "noncritical" | "notcritical" | "niedrig" | "gering" => Criticality::Low,
        _ => return None,
    })
}

pub(super) fn without_zero_fraction(text: &str) -> &str {
    let whole = text.strip_suffix(".0").or(text.strip_suffix(",0"));
    whole.filter(|whole| whole.bytes().all(|byte| byte.is_ascii_digit())).unwrap_or(text)
}

pub(super) fn poll_address(text: &str) -> Option<u8> {
    without_zero_fraction(text).parse().ok().filter(|address| *address <= 63)
}
