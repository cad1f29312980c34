//! Engineering units as plants spell them: barg, m3/hr, deg C, kg/cm2.

use std::sync::LazyLock;

use super::units::{UNITS, Unit};

/// No unit has a longer name.
const MAX_SPELLING_BYTES: usize = 64;

/// Other spellings of one side of a slash, as `simplify` leaves them.
const SYNONYMS: &[(&str, &[&str])] = &[
    ("h", &["hr", "hrs", "hour", "hours", "std"]),
    ("min", &["mins", "minute", "minutes"]),
    ("s", &["sec", "secs", "second", "seconds"]),
    ("d", &["day", "days"]),
    ("l", &["lt", "ltr", "litre", "litres", "liter", "liters"]),
    ("m", &["mtr", "metre", "metres", "meter", "meters"]),
    ("m3", &["cum", "cbm", "am3"]),
    ("ft", &["foot", "feet", "'"]),
    ("ft3", &["cuft", "cf", "acf"]),
    ("in", &["inch", "inches", "\""]),
    ("lb", &["lbs", "lbm"]),
    ("kg", &["kgs"]),
    ("t", &["te", "tonne", "tonnes"]),
    ("gal", &["usgal", "usg", "gallon", "gallons"]),
    ("impgal", &["ukgal", "igal"]),
    ("cm2", &["sqcm"]),
    ("us", &["umho"]),
];

/// Spellings of whole units, with the symbols that each can stand for.
const ALIASES: &[(&[&str], &[&str])] = &[
    (&["c", "celsius", "degcelsius", "centigrade", "gradc", "oc", "cdeg"], &["°C"]),
    (&["f", "fahrenheit", "degfahrenheit", "fdeg"], &["°F"]),
    (&["degk", "kelvin"], &["K"]),
    (&["pct", "percent", "%level", "%open", "%rh"], &["%"]),
    (&["%vol", "%v/v"], &["vol%"]),
    (&["lel"], &["%LEL"]),
    (&["ppmv", "ppmw"], &["ppm"]),
    (&["ohm", "ohms"], &["Ω"]),
    (&["kohm", "kohms"], &["kΩ"]),
    (&["volt", "volts", "vdc"], &["V"]),
    (&["madc"], &["mA"]),
    (&["rpm", "u/min"], &["r/min"]),
    (&["sg"], &["SGU"]),
    (&["brix", "degbrix"], &["°Bx"]),
    (&["g/cc"], &["g/cm³"]),
    (&["bars"], &["bar"]),
    (&["millibar"], &["mbar"]),
    (&["lb/in2", "lbf/in2"], &["psi"]),
    (&["kg/cm2", "kp/cm2", "ksc", "kgcm2"], &["kgf/cm²"]),
    (&["g/cm2"], &["gf/cm²"]),
    (&["kg/m2"], &["kgf/m²"]),
    (&["\"hg"], &["inHg"]),
    (&["gpm", "usgpm"], &["gal/min"]),
    (&["gph", "usgph"], &["gal/h"]),
    (&["gpd", "usgpd"], &["gal/d"]),
    (&["igpm", "ukgpm"], &["ImpGal/min"]),
    (&["mgd"], &["Mgal/d"]),
    (&["mld"], &["ML/d"]),
    (&["lpm"], &["L/min"]),
    (&["lph"], &["L/h"]),
    (&["lps"], &["L/s"]),
    (&["cmh", "m3h"], &["m³/h"]),
    (&["cfm", "acfm"], &["ft³/min"]),
    (&["cfh", "acfh"], &["ft³/h"]),
    (&["cfs"], &["ft³/s"]),
    (&["bpd", "bopd"], &["bbl/d"]),
    (&["bph"], &["bbl/h"]),
    (&["pph"], &["lb/h"]),
    (&["kgph"], &["kg/h"]),
    (&["fps"], &["ft/s"]),
    (&["fpm"], &["ft/min"]),
    (&["ton", "tons"], &["t", "STon", "LTon"]),
    (&["ton/h", "tons/h", "tph"], &["t/h", "STon/h", "LTon/h"]),
    (&["ton/d", "tons/d", "tpd"], &["t/d", "STon/d", "LTon/d"]),
];

const WATER_COLUMN: [&str; 8] = ["h2o", "h20", "wc", "wg", "ws", "aq", "ofwater", "water"];
/// Gauge, absolute and differential. HART has one code for all three.
const PRESSURE_REFERENCES: [&str; 9] = ["g", "a", "d", "gauge", "gage", "abs", "diff", "rel", "ü"];

/// Each unit under the form in which spellings are compared.
static KEYS: LazyLock<Vec<(String, &'static Unit)>> =
    LazyLock::new(|| UNITS.iter().map(|unit| (key(unit.symbol), unit)).collect());

/// Lower case, with plain digits and without spaces and punctuation.
fn simplify(text: &str) -> String {
    let mut simple = String::new();
    for character in text.chars().flat_map(char::to_lowercase) {
        match character {
            '³' => simple.push('3'),
            '²' | '₂' => simple.push('2'),
            'µ' | 'μ' => simple.push('u'),
            '°' | 'º' | '˚' => simple.push_str("deg"),
            '℃' => simple.push_str("degc"),
            '℉' => simple.push_str("degf"),
            '”' | '″' => simple.push('"'),
            '^' | '.' | '_' | '-' | '@' | '·' | '(' | ')' | '[' | ']' => {}
            _ if character.is_whitespace() => {}
            _ => simple.push(character),
        }
    }
    simple.replace("degrees", "deg").replace("degree", "deg")
}

fn standard_word(word: &str) -> &str {
    SYNONYMS.iter().find(|(_, others)| others.contains(&word)).map_or(word, |(standard, _)| standard)
}

/// One spelling for all columns of water: the unit of length, "h2o", and the temperature if one is given.
fn water_column(simple: &str) -> Option<String> {
    let (length, rest) = WATER_COLUMN.iter().find_map(|water| simple.split_once(water))?;
    let temperature = match rest.trim_start_matches("at").replace("deg", "").as_str() {
        "" => "",
        "4c" | "39f" | "392f" => "4c",
        "60f" => "60f",
        "68f" | "20c" => "68f",
        _ => return None,
    };
    Some(format!("{}h2o{temperature}", standard_word(length)))
}

fn key(text: &str) -> String {
    let simple = simplify(text);
    water_column(&simple).unwrap_or_else(|| simple.split('/').map(standard_word).collect::<Vec<_>>().join("/"))
}

fn with_key(wanted: &str, is_usable: impl Fn(&Unit) -> bool) -> Vec<&'static Unit> {
    let alias = ALIASES.iter().find(|(spellings, _)| spellings.contains(&wanted));
    let is_meant = |key: &str, unit: &Unit| match alias {
        Some((_, symbols)) => symbols.contains(&unit.symbol),
        None if wanted.ends_with("h2o") => key.starts_with(wanted),
        None => key == wanted,
    };
    KEYS.iter().filter(|(key, unit)| is_usable(unit) && is_meant(key, unit)).map(|(_, unit)| *unit).collect()
}

/// Every unit that a text can stand for in a variable of this classification.
///
/// Most spellings give one unit. Some give several: HART has a code for `mmH2O` at 4 °C, and another at 68 °F.
pub fn units_by_spelling(text: &str, classification: Option<u8>) -> Vec<&'static Unit> {
    let text = text.trim();
    let is_usable = |unit: &Unit| unit.classification == 0 || Some(unit.classification) == classification;
    if let Some(exact) = UNITS.iter().find(|unit| is_usable(unit) && unit.symbol == text) {
        return vec![exact];
    }
    if text.len() > MAX_SPELLING_BYTES {
        return Vec::new();
    }
    let found = with_key(&key(text), is_usable);
    if !found.is_empty() {
        return found;
    }
    let simple = simplify(text);
    let mut without_reference = PRESSURE_REFERENCES
        .iter()
        .filter_map(|reference| simple.strip_suffix(reference))
        .map(|rest| with_key(&key(rest), |unit| is_usable(unit) && unit.quantity == "pressure"));
    without_reference.find(|found| !found.is_empty()).unwrap_or_default()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn codes(text: &str) -> Vec<u8> {
        units_by_spelling(text, None).iter().map(|unit| unit.code).collect()
    }

    #[test]
    fn a_plants_spelling_gives_the_unit() {
        for (code, spellings) in [
            (7, &["barg", "BAR G", "bar(g)", "bara", "bar abs", "barü"][..]),
            (6, &["psig", "PSIA", "psid"]),
            (12, &["kPag", "KPA(a)"]),
            (10, &["kg/cm2", "kg/cm²(g)", "Kgf/cm^2 g"]),
            (19, &["m3/hr", "M³/H", "cu.m/hr"]),
            (121, &["Nm3/hr"]),
            (32, &["deg C", "DEGC", "Deg. C", "ºC", "℃", "degrees Celsius", "C"]),
            (82, &["lbs/hr"]),
            (16, &["GPM", "US gal/min"]),
            (67, &["uS/cm", "μS/cm"]),
            (239, &["mmH2O @ 4°C", "mm WC at 4 C"]),
            (1, &["inH2O@68F", "inH2O (20 °C)"]),
        ] {
            for spelling in spellings {
                assert_eq!(codes(spelling), [code], "{spelling}");
            }
        }
    }

    #[test]
    fn an_ambiguous_spelling_gives_the_choices() {
        for spelling in ["mmH2O", "mmWC", "mm w.g.", "MMH20", "mmH₂O(g)"] {
            assert_eq!(codes(spelling), [4, 239], "{spelling}");
        }
        for spelling in ["inH2O", "\"H2O", "in. w.c.", "inches of water"] {
            assert_eq!(codes(spelling), [1, 145, 238], "{spelling}");
        }
        assert_eq!(codes("tons/hr"), [78, 85, 87]);
    }

    #[test]
    fn a_unit_without_a_code_is_not_taken_for_another() {
        for spelling in ["", "mg", "Sm3/h", "mg/L", "NTU", "mH2O", "inH2O@70F", "A", "water"] {
            assert_eq!(codes(spelling), [0u8; 0], "{spelling}");
        }
    }

    #[test]
    fn every_symbol_and_alias_leads_to_its_unit() {
        for unit in UNITS {
            assert_eq!(units_by_spelling(unit.symbol, Some(unit.classification)), [unit]);
        }
        for (spellings, symbols) in ALIASES {
            for spelling in *spellings {
                let found: Vec<_> = units_by_spelling(spelling, Some(65)).iter().map(|unit| unit.symbol).collect();
                assert_eq!(found, *symbols, "{spelling}");
            }
        }
    }
}
