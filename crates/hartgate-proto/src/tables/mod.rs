//! Code tables. A code that is not listed is shown as its number, never under a doubtful name.

mod classifications;
mod diagnostics;
mod manufacturers;
mod spellings;
pub(crate) mod unit_code;
mod units;

pub use classifications::classification;
pub use diagnostics::{Diagnostic, diagnostics};
pub use spellings::units_by_spelling;
pub use units::Unit;

use self::unit_code::UnitCode;

/// The name of the manufacturer with this code, if it is in the table.
pub fn manufacturer(code: u16) -> Option<&'static str> {
    let table = manufacturers::MANUFACTURERS;
    table.binary_search_by_key(&code, |(code, _)| *code).ok().map(|at| table[at].1)
}

/// The unit that a code stands for in a variable of this classification.
pub fn unit(UnitCode(code): UnitCode, classification: Option<u8>) -> Option<&'static Unit> {
    let first = units::UNITS.partition_point(|unit| unit.code < code);
    let mut meanings = units::UNITS[first..].iter().take_while(|unit| unit.code == code);
    meanings.find(|unit| unit.classification == 0 || Some(unit.classification) == classification)
}

/// The unit with this symbol in a variable of this classification.
/// [Other spellings](units_by_spelling) are forgiven where only one unit can be meant.
pub fn unit_by_symbol(symbol: &str, classification: Option<u8>) -> Option<&'static Unit> {
    match units_by_spelling(symbol, classification)[..] {
        [only] => Some(only),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_tables_are_sorted_for_searching() {
        assert!(manufacturers::MANUFACTURERS.is_sorted_by(|a, b| a.0 < b.0));
        assert!(units::UNITS.is_sorted_by_key(|unit| unit.code));
    }

    #[test]
    fn some_codes_depend_on_the_classification() {
        assert_eq!(UnitCode(32).symbol(None), Some("°C"));
        assert_eq!(UnitCode(174).symbol(Some(65)), Some("hPa"));
        assert_eq!(UnitCode(174).symbol(Some(66)), None);
        assert_eq!(UnitCode(174).symbol(None), None);
        assert_eq!(UnitCode::NONE.symbol(None), None);
    }

    #[test]
    fn a_typed_symbol_is_found_unless_it_is_ambiguous() {
        let code = |symbol| unit_by_symbol(symbol, None).map(|unit| unit.code);
        assert_eq!(["M3/H", "deg C", "mL/L", "furlong"].map(code), [Some(19), Some(32), Some(154), None]);
    }
}
