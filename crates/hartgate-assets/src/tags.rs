//! Which texts can name a point, and when two of them are the same.

use crate::error::{ServiceError, check_length};

/// As long as HART's long tag.
const MAX_TAG_LENGTH: usize = 32;

/// What instruments and lists hold in place of a tag, in lower case and with only the letters and digits.
const PLACEHOLDERS: [&str; 18] = [
    "default",
    "device",
    "factory",
    "hart",
    "longtag",
    "na",
    "new",
    "none",
    "notag",
    "notset",
    "sensor",
    "spare",
    "tag",
    "tagname",
    "tbd",
    "transmitter",
    "unknown",
    "untagged",
];

/// The form in which tags are compared: without the spaces around them, and in lower case.
pub fn fold(tag: &str) -> String {
    tag.trim().chars().flat_map(char::to_lowercase).collect()
}

/// Whether a tag is blank, or is what a factory leaves in an instrument, such as `????????` or `TAG`.
pub fn is_placeholder(tag: &str) -> bool {
    let plain: String = fold(tag).chars().filter(|character| character.is_alphanumeric()).collect();
    // An erased memory reads as ÿ.
    let is_filler = ['0', 'x', 'ÿ'].iter().any(|filler| plain.chars().all(|character| character == *filler));
    is_filler || PLACEHOLDERS.contains(&plain.as_str())
}

/// The form in which near matches are equal: only the letters and the numbers, without leading zeros.
/// So PT101, pt_101 and PT-0101 are all near PT-101.
pub(crate) fn skeleton(tag: &str) -> String {
    let mut skeleton = String::new();
    let mut in_number = false;
    for character in fold(tag).chars() {
        if character == '0' && !in_number {
            continue;
        }
        in_number = character.is_ascii_digit();
        if character.is_alphanumeric() {
            skeleton.push(character);
        }
    }
    skeleton
}

/// The [`skeleton`] of a tag without the number of its area, as PT-101 is for 21-PT-101.
pub(crate) fn skeleton_without_area(tag: &str) -> String {
    skeleton(tag.trim_start_matches(|character: char| !character.is_alphabetic()))
}

/// A tag as a point would have it, or why no point can have it.
pub(crate) fn validate(tag: &str) -> Result<&str, ServiceError> {
    let tag = tag.trim();
    check_length("tag", Some(tag), MAX_TAG_LENGTH)?;
    if tag.contains(char::is_control) {
        return Err(ServiceError::invalid("tag", "holds a line break or another control character"));
    }
    if is_placeholder(tag) {
        return Err(ServiceError::invalid("tag", format!("{tag:?} is blank or a factory tag, and names no point")));
    }
    Ok(tag)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn blank_and_factory_tags_name_no_point() {
        for tag in ["", "  ", "????????", "--------", "XXXXXXXX", "00000000", "ÿÿÿÿ", "Long Tag", "SPARE", "..", "a\nb"]
        {
            assert!(validate(tag).is_err(), "{tag:?}");
        }
        for tag in ["21-PIT-1003A", "Kühler 1/2", "X-100", "TAG-7"] {
            assert_eq!(validate(tag), Ok(tag));
        }
        assert_eq!(fold(" KÜHLER 1/2 "), fold("kühler 1/2"));
    }

    #[test]
    fn near_matches_differ_only_in_separators_and_leading_zeros() {
        assert_eq!(["PT101", "pt_101", "PT-0101", "PT 101"].map(skeleton), ["pt101"; 4]);
        assert_eq!(["PT-110", "PT-11", "PT-101A"].map(skeleton), ["pt110", "pt11", "pt101a"]);
        assert_eq!(skeleton_without_area("21-PT-101"), "pt101");
    }
}
