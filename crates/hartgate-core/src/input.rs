//! Text, numbers and dates as people really save and type them.

use chrono::{NaiveDate, NaiveDateTime, NaiveTime};
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use crate::clock::Time;

/// A file's text: UTF-8 or UTF-16, with or without a byte-order mark, or in `fallback` if it is neither.
/// The error names the first line that cannot be read.
pub fn text(bytes: &[u8], fallback: Option<&str>) -> Result<String, String> {
    let fallback = fallback.map(|label| {
        Encoding::for_label(label.as_bytes()).ok_or(format!("{label:?} is not an encoding (try \"windows-1252\")"))
    });
    let fallback = fallback.transpose()?;
    // Text has no zero bytes, so UTF-16 without a mark shows in its first character.
    let (encoding, mark) = Encoding::for_bom(bytes).unwrap_or(match bytes {
        [0, 1..=255, ..] => (UTF_16BE, 0),
        [1..=255, 0, ..] => (UTF_16LE, 0),
        _ => (fallback.filter(|_| std::str::from_utf8(bytes).is_err()).unwrap_or(UTF_8), 0),
    });
    let (text, malformed) = encoding.decode_without_bom_handling(&bytes[mark..]);
    if malformed {
        let line = text.split('\u{FFFD}').next().unwrap_or_default().matches('\n').count() + 1;
        return Err(format!("line {line} is not {} text (save the file as UTF-8)", encoding.name()));
    }
    Ok(text.trim_start_matches('\u{FEFF}').to_owned())
}

/// As [`text`], for a file that nobody has named an encoding for. A line that is not UTF-8 is read as Windows-1252,
/// which Excel and older editors save in Western Europe and the Americas.
pub fn unicode_or_windows_text(bytes: &[u8]) -> Result<String, String> {
    let is_utf_16 = matches!(bytes, [0xFF, 0xFE, ..] | [0xFE, 0xFF, ..] | [0, ..] | [_, 0, ..]);
    if is_utf_16 || std::str::from_utf8(bytes).is_ok() {
        return text(bytes, None);
    }
    let mut text = String::new();
    for line in bytes.strip_prefix(b"\xEF\xBB\xBF").unwrap_or(bytes).split_inclusive(|byte| *byte == b'\n') {
        match std::str::from_utf8(line) {
            Ok(line) => text += line,
            Err(_) => text += &WINDOWS_1252.decode_without_bom_handling(line).0,
        }
    }
    Ok(text)
}

/// Bytes from hex digits in either case, with any of the usual separators and prefixes.
pub fn hex(text: &str) -> Result<Vec<u8>, String> {
    let groups = text.split(|c: char| c.is_whitespace() || ":,-;".contains(c)).filter(|group| !group.is_empty());
    let mut bytes = Vec::new();
    for group in groups {
        let digits = group.to_ascii_lowercase().replace("0x", "").replace("\\x", "");
        bytes.extend(hex::decode(&digits).map_err(|error| match error {
            hex::FromHexError::InvalidHexCharacter { .. } => {
                format!("{group:?} is not hex (use the digits 0-9 and a-f)")
            }
            _ => format!("{group:?} is not whole bytes (use two hex digits for each)"),
        })?);
    }
    Ok(bytes)
}

/// A date, in any spelling that can mean only one day.
pub fn date(text: &str) -> Result<NaiveDate, String> {
    let text = text.trim();
    let day = text.strip_suffix(" 00:00:00").or(text.strip_suffix("T00:00:00")).unwrap_or(text);
    // With a two-digit year nothing tells the century, or which end the year is at.
    let has_year = day.split(|c: char| !c.is_ascii_digit()).any(|digits| digits.len() == 4 || digits.len() == 8);
    let year_first = day.bytes().take_while(u8::is_ascii_digit).count() >= 4;
    let spellings: &[&str] = if year_first {
        &["%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d", "%Y%m%d"]
    } else {
        &["%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y", "%d-%m-%Y", "%m-%d-%Y", "%d %B %Y", "%d-%B-%Y", "%B %d, %Y", "%B %d %Y"]
    };
    let mut readings = spellings.iter().filter_map(|spelling| NaiveDate::parse_from_str(day, spelling).ok());
    match readings.next().filter(|_| has_year).map(|first| (first, readings.find(|other| *other != first))) {
        Some((only, None)) => Ok(only),
        Some((first, Some(second))) => Err(format!("{text:?} can be {first} or {second} (write it as year-month-day)")),
        None => Err(format!("{text:?} is not a date (write it as in 2011-05-03)")),
    }
}

/// A time in RFC 3339, or without a zone in UTC. A date alone stands for that day at `time_of_day`.
pub fn time(text: &str, time_of_day: NaiveTime) -> Result<Time, String> {
    let text = text.trim();
    // In a URL an unescaped plus has turned into a space.
    let mended = text.rsplit_once(' ').map(|(time, offset)| format!("{time}+{offset}")).unwrap_or_default();
    let zoned = [text, &mended].into_iter().find_map(|text| chrono::DateTime::parse_from_rfc3339(text).ok());
    let plain = ["%Y-%m-%dT%H:%M:%S%.f", "%Y-%m-%d %H:%M:%S%.f", "%Y-%m-%dT%H:%M", "%Y-%m-%d %H:%M"];
    let plain = plain.iter().find_map(|spelling| NaiveDateTime::parse_from_str(text, spelling).ok());
    let plain = plain.or_else(|| Some(date(text).ok()?.and_time(time_of_day)));
    let time = zoned.map(|time| time.to_utc()).or(plain.map(|time| time.and_utc()));
    time.ok_or(format!("{text:?} is not a time (write it as in 2026-12-21T10:15:00Z)"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn text_reads_the_same_in_every_unicode_encoding() {
        let little: Vec<u8> = "Kühler\n".encode_utf16().flat_map(u16::to_le_bytes).collect();
        let big: Vec<u8> = "\u{FEFF}Kühler\n".encode_utf16().flat_map(u16::to_be_bytes).collect();
        for saved in ["Kühler\n".as_bytes(), "\u{FEFF}Kühler\n".as_bytes(), &little, &big] {
            assert_eq!(text(saved, None).as_deref(), Ok("Kühler\n"));
        }
    }

    #[test]
    fn a_code_page_is_not_guessed() {
        assert_eq!(text(b"a\nK\xFChler", None), Err("line 2 is not UTF-8 text (save the file as UTF-8)".into()));
        assert_eq!(text(b"K\xFChler", Some("latin1")).as_deref(), Ok("Kühler"));
        assert_eq!(text("Kühler".as_bytes(), Some("latin1")).as_deref(), Ok("Kühler"));
    }

    #[test]
    fn a_windows_line_can_stand_among_unicode_ones() {
        assert_eq!(unicode_or_windows_text(b"# K\xFChler \x96\nK\xC3\xBChler").as_deref(), Ok("# Kühler –\nKühler"));
    }

    #[test]
    fn hex_reads_as_tools_print_it() {
        for printed in ["82a6ff", "82 A6 FF\r\n", "82:a6:ff", "0x82, 0xA6, 0xFF", "82-A6-FF", "\\x82\\xa6\\xff"] {
            assert_eq!(hex(printed), Ok(vec![0x82, 0xA6, 0xFF]), "{printed}");
        }
        assert!(hex("8 2a6").unwrap_err().contains("whole bytes"));
    }

    #[test]
    fn a_date_is_read_unless_it_is_ambiguous() {
        for typed in [
            "2011-05-13",
            "2011/5/13",
            "13.05.2011",
            "13/05/2011",
            "5/13/2011",
            "13 May 2011",
            "May 13, 2011",
            "20110513",
        ] {
            assert_eq!(date(typed).map(|date| date.to_string()).as_deref(), Ok("2011-05-13"), "{typed}");
        }
        assert!(date("03/05/2011").unwrap_err().contains("can be 2011-05-03 or 2011-03-05"));
        assert!(date("13.05.11").is_err() && date("2011-02-30").is_err());
    }

    #[test]
    fn a_time_without_a_zone_is_utc() {
        for typed in
            ["2026-12-21T10:00:00Z", "2026-12-21T11:00:00+01:00", "2026-12-21T11:00:00 01:00", "2026-12-21 10:00"]
        {
            assert_eq!(time(typed, NaiveTime::MIN).unwrap().to_rfc3339(), "2026-12-21T10:00:00+00:00", "{typed}");
        }
    }
}
