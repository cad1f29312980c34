//! What must be written to an instrument for it to be as its row says.

use hartgate_core::{
    command::settings::{NewRange, Settings},
    device::Device,
};
use hartgate_proto::{
    LongTag, Tag, UnitCode,
    command::{Command, Output, ReadLongTag, ReadOutput, ReadTag, ReadTransducer},
    tables, widen,
};
use serde_json::{Map, Value, json};

use crate::{
    instrument_list::{
        ListedInstrument, ListedRange,
        compare::{can_be, damping_of, is_same_damping, units_for},
    },
    restore::{FieldOutcome, RestoredField},
    tags::{fold, is_placeholder},
};

const SHORT_TAG_LENGTH: usize = 8;
const DESCRIPTOR_LENGTH: usize = 16;

/// Which of an instrument's settings follow its row.
#[derive(Debug, Clone, Copy)]
pub(super) struct Extent {
    pub(super) tags: bool,
    /// Unit, range and damping.
    pub(super) scaling: bool,
}

#[derive(Debug, Default)]
pub(super) struct RowChanges {
    /// Those that differ.
    pub(super) fields: Vec<RestoredField>,
    pub(super) settings: Settings,
    pub(super) notes: Vec<String>,
    present: Map<String, Value>,
}

pub(super) fn has_long_tag(device: &Device) -> bool {
    device.identity.revision() >= 6 && device.configuration.supports(ReadLongTag::NUMBER)
}

/// A text in the characters of packed ASCII.
fn packed(text: &str) -> String {
    let mut packed = String::new();
    for character in text.chars().flat_map(char::to_uppercase) {
        match character {
            ' '..='_' => packed.push(character),
            'Ä' | 'Æ' => packed.push_str("AE"),
            'Ö' | 'Ø' => packed.push_str("OE"),
            'Ü' => packed.push_str("UE"),
            'À'..='Å' => packed.push('A'),
            'Ç' => packed.push('C'),
            'È'..='Ë' => packed.push('E'),
            'Ì'..='Ï' => packed.push('I'),
            'Ñ' => packed.push('N'),
            'Ò'..='Õ' => packed.push('O'),
            'Ù'..='Û' => packed.push('U'),
            '–' | '—' => packed.push('-'),
            '₂' | '²' => packed.push('2'),
            _ => packed.push(' '),
        }
    }
    packed.split_whitespace().collect::<Vec<_>>().join(" ")
}

/// A tag in eight characters. A longer one loses its separators, then the number of its area, then its start.
pub(super) fn short_tag(tag: &str) -> Option<String> {
    let mut short = packed(tag);
    if short.len() > SHORT_TAG_LENGTH {
        short.retain(|character| character.is_ascii_alphanumeric());
    }
    if short.len() > SHORT_TAG_LENGTH && short.contains(char::is_alphabetic) {
        short = short.trim_start_matches(|character: char| character.is_ascii_digit()).into();
    }
    let short = &short[short.len().saturating_sub(SHORT_TAG_LENGTH)..];
    if is_placeholder(short) { None } else { Some(short.into()) }
}

fn descriptor(text: &str) -> String {
    packed(text).chars().take(DESCRIPTOR_LENGTH).collect::<String>().trim_end().into()
}

/// The descriptor that an instrument gets from its row.
pub(crate) fn listed_descriptor(entry: &ListedInstrument) -> Option<String> {
    let text = entry.details.descriptor.as_deref().or(entry.details.service.as_deref())?;
    Some(descriptor(text)).filter(|descriptor| !descriptor.is_empty())
}

impl RowChanges {
    pub(super) fn of(entry: &ListedInstrument, device: &Device, extent: Extent) -> Self {
        let mut changes = Self { present: device.configuration.fields(), ..Self::default() };
        if extent.tags {
            changes.plan_tags(&entry.tag, device);
        }
        let own = device.configuration.get::<ReadTag>().and_then(|names| names.descriptor.text());
        if let Some(wanted) = listed_descriptor(entry).filter(|wanted| Some(wanted) != own.as_ref()) {
            changes.plan("descriptor", json!(wanted));
            changes.settings.descriptor = Some(wanted);
        }
        if !extent.scaling {
            return changes;
        }
        if let Some(range) = &entry.range {
            match device.configuration.get::<ReadOutput>() {
                Some(output) => changes.plan_range(range, output, device),
                None => changes.skip_range(range, "the instrument does not report its range".into()),
            }
        }
        match (entry.details.damping, damping_of(device)) {
            (Some(listed), Some(own)) if !is_same_damping(listed, own) => {
                changes.plan("damping", json!(listed));
                changes.settings.damping = Some(listed);
            }
            (Some(listed), None) => changes.skip("damping", json!(listed), "the instrument reports no damping".into()),
            _ => {}
        }
        changes
    }

    fn add(&mut self, field: &str, wanted: Value, outcome: FieldOutcome, reason: Option<String>) {
        let before = self.present.get(field).cloned().unwrap_or_default();
        self.fields.push(RestoredField { field: field.into(), before, wanted, read_back: None, outcome, reason });
    }

    fn plan(&mut self, field: &str, wanted: Value) {
        self.add(field, wanted, FieldOutcome::Planned, None);
    }

    fn skip(&mut self, field: &str, wanted: Value, reason: String) {
        self.add(field, wanted, FieldOutcome::Skipped, Some(reason));
    }

    fn skip_range(&mut self, range: &ListedRange, reason: String) {
        self.skip("range", json!({"lower": range.lower, "upper": range.upper, "unit": range.unit}), reason);
    }

    fn plan_tags(&mut self, tag: &str, device: &Device) {
        let differs = |own: Option<&str>, wanted: &str| own.map(fold) != Some(fold(wanted));
        if has_long_tag(device) && differs(device.configuration.long_tag(), tag) {
            match tag.parse::<LongTag>() {
                Ok(_) => {
                    self.plan("long_tag", json!(tag));
                    self.settings.long_tag = Some(tag.into());
                }
                Err(error) => self.skip("long_tag", json!(tag), format!("it {error}")),
            }
        }
        match short_tag(tag) {
            Some(short) if differs(device.configuration.tag(), &short) => {
                if !has_long_tag(device) && tag.parse::<Tag>().is_err() {
                    self.notes.push(format!("the instrument holds only eight characters of a tag, and gets {short}"));
                }
                self.plan("tag", json!(short));
                self.settings.tag = Some(short);
            }
            Some(_) => {}
            None => self.skip("tag", json!(tag), "it has no short form in HART's characters".into()),
        }
    }

    fn plan_range(&mut self, range: &ListedRange, output: Output, device: &Device) {
        let classification = device.classification();
        let own_unit = device.configuration.unit().unwrap_or(output.range.unit);
        let unit = match range.unit.as_deref() {
            None => output.range.unit,
            Some(written) => match unit_for(written, [output.range.unit, own_unit], device) {
                Ok(unit) => unit,
                Err(reason) => return self.skip_range(range, reason),
            },
        };
        if !(range.lower as f32).is_finite() || !(range.upper as f32).is_finite() {
            return self.skip_range(range, "it is too large for HART's numbers".into());
        }
        let symbol = unit.symbol(classification);
        if range.unit.is_some() && unit != own_unit {
            self.plan("unit", json!({"unit": symbol, "unit_code": unit.0}));
            self.settings.unit = Some(unit);
            let [own, new] = [own_unit, unit].map(|unit| tables::unit(unit, classification).map(|unit| unit.quantity));
            if let Some((own, new)) = own.zip(new).filter(|(own, new)| own != new) {
                self.notes.push(format!("the instrument's unit is one of {own}, and the list's is one of {new}"));
            }
        }
        if unit == output.range.unit && range.has_ends(widen(output.range.lower), widen(output.range.upper)) {
            return;
        }
        self.plan("range", json!({"lower": range.lower, "upper": range.upper, "unit": symbol, "unit_code": unit.0}));
        self.settings.range = Some(NewRange { lower: Some(range.lower), upper: Some(range.upper), unit: Some(unit) });
        if range.unit.is_none() {
            self.notes.push("the list gives no unit, so the range is in the instrument's".into());
        }
        if let Some(sensor) = device.configuration.get::<ReadTransducer>().filter(|sensor| sensor.unit == unit) {
            let [min, max] = [sensor.lower_limit, sensor.upper_limit].map(widen);
            if min < max && [range.lower, range.upper].iter().any(|end| !(min..=max).contains(end)) {
                self.notes.push(format!("the range lies outside the sensor's limits of {min} to {max}"));
            }
        }
    }
}

/// The code for a unit of the list. Where that is ambiguous, the instrument keeps its own if it can.
fn unit_for(written: &str, own: [UnitCode; 2], device: &Device) -> Result<UnitCode, String> {
    if let Some(own) = own.into_iter().find(|own| can_be(device, written, own.0)) {
        return Ok(own);
    }
    match &units_for(device, written)[..] {
        [only] => Ok(UnitCode(only.code)),
        [] => Err(format!("{written:?} is not a unit that the gateway knows for this instrument")),
        several => {
            let choices: Vec<_> = several.iter().map(|unit| unit.symbol).collect();
            Err(format!("{written:?} can be {}; choose when you import the list", choices.join(" or ")))
        }
    }
}
