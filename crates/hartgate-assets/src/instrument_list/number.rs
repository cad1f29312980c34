//! Numbers as spreadsheets of every country write them.

use hartgate_core::named;

named! {
    /// What separates a number's fraction.
    pub enum DecimalMark {
        /// 1,234.5
        Point = "point",
        /// 1.234,5
        Comma = "comma",
    }
}

impl DecimalMark {
    /// The mark that these numbers agree on, if any of them can be read in only one way.
    pub(super) fn shown_by<'a>(numbers: impl Iterator<Item = &'a str>) -> Option<Self> {
        let mut marks = numbers.filter_map(|text| match (Self::Point.parse(text), Self::Comma.parse(text)) {
            (Some(_), None) => Some(Self::Point),
            (None, Some(_)) => Some(Self::Comma),
            _ => None,
        });
        marks.next().filter(|first| marks.all(|other| other == *first))
    }

    pub(super) fn can_read(text: &str) -> bool {
        Self::Point.parse(text).is_some() || Self::Comma.parse(text).is_some()
    }

    fn parse(self, text: &str) -> Option<f64> {
        let (mark, grouping) = if self == Self::Point { ('.', ',') } else { (',', '.') };
        let text = text.replace('\u{2212}', "-").replace("- ", "-").replace("+ ", "+");
        let (whole, fraction) =
            text.split_once(mark).map_or((text.as_str(), None), |(whole, fraction)| (whole, Some(fraction)));
        let groups: Vec<&str> = whole.split([grouping, ' ', '\'', '\u{2019}', '\u{A0}', '\u{202F}']).collect();
        let first = groups[0].trim_start_matches(['-', '+']);
        let thousands = (1..=3).contains(&first.len())
            && !first.starts_with('0')
            && groups[1..].iter().all(|group| group.len() == 3);
        let digits = groups.concat() + &fraction.map(|fraction| format!(".{fraction}")).unwrap_or_default();
        digits.parse().ok().filter(|number: &f64| number.is_finite() && (groups.len() == 1 || thousands))
    }
}

/// A number that can be read in only one way, or in the file's way if it can be read in two.
pub(super) fn read(text: &str, mark: Option<DecimalMark>) -> Result<f64, String> {
    match (DecimalMark::Point.parse(text), DecimalMark::Comma.parse(text), mark) {
        (Some(point), Some(comma), None) if point != comma => {
            Err(format!("{text:?} can be {point} or {comma} (say whether the decimal mark is a point or a comma)"))
        }
        (_, Some(number), Some(DecimalMark::Comma)) | (Some(number), ..) | (_, Some(number), _) => Ok(number),
        (None, None, _) => Err(format!("{:?} is not a number", text.chars().take(40).collect::<String>())),
    }
}
