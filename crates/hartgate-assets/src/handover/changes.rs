//! How the plant differs from a report that was signed.
//!
//! What comes and goes by itself is no change: an instrument that is offline for a while, or a date that passes.

use std::collections::HashMap;

use super::row::{Instrument, OpenItem, Row};

/// Something that has changed at a point.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Change {
    /// The point's tag.
    pub tag: String,
    /// What has changed, in plain words.
    pub message: String,
}

pub(super) fn between(signed: &[Row], now: &[Row]) -> Vec<Change> {
    let mut signed_by_id: HashMap<_, _> = signed.iter().map(|row| (row.point_id, row)).collect();
    let mut changes = Vec::new();
    for row in now {
        let messages = match signed_by_id.remove(&row.point_id) {
            Some(old) => of_point(old, row),
            None => vec!["the point was added".into()],
        };
        changes.extend(messages.into_iter().map(|message| Change { tag: row.tag.clone(), message }));
    }
    let gone = signed.iter().filter(|row| signed_by_id.contains_key(&row.point_id));
    let message = "the point was deleted, or moved to another area";
    changes.extend(gone.map(|row| Change { tag: row.tag.clone(), message: message.into() }));
    changes
}

fn of_point(old: &Row, new: &Row) -> Vec<String> {
    let mut messages = Vec::new();
    if old.tag != new.tag {
        messages.push(format!("the point was renamed from {}", old.tag));
    }
    messages.extend(of_instrument(old.instrument.as_ref(), new.instrument.as_ref()));
    let listed = |row: &Row| -> Vec<_> {
        row.configuration.iter().filter_map(|setting| Some((setting.field.clone(), setting.listed.clone()?))).collect()
    };
    if listed(old) != listed(new) {
        messages.push("its row in the instrument list was changed".into());
    }
    let waits = |row: &Row| row.open_items.contains(&OpenItem::AwaitingAcceptance);
    if waits(old) && !waits(new) && new.instrument.is_some() {
        messages.push("its replacement no longer awaits acceptance".into());
    }
    let check = |row: &Row| row.check.as_ref().map(|check| check.id);
    if check(old) != check(new) {
        messages.push("it has another loop check".into());
    }
    let calibration = |row: &Row| row.calibration.as_ref().map(|calibration| calibration.id);
    if calibration(old) != calibration(new) {
        messages.push("it has another calibration, or its calibration no longer counts".into());
    }
    messages
}

fn of_instrument(old: Option<&Instrument>, new: Option<&Instrument>) -> Option<String> {
    let (old, new) = match (old, new) {
        (None, None) => return None,
        (None, Some(new)) => return Some(format!("the instrument {} was installed", new.id)),
        (Some(old), None) => return Some(format!("the instrument {} was taken out", old.id)),
        (Some(old), Some(new)) => (old, new),
    };
    if old.id != new.id {
        return Some(format!("the instrument {} was replaced by {}", old.id, new.id));
    }
    // A setting that only one side has was not read at the time.
    let changed = old.settings.iter().filter(|(name, value)| new.settings.get(*name).is_some_and(|new| new != *value));
    let names: Vec<_> = changed.map(|(name, _)| name.trim_start_matches("parameter.").replace('_', " ")).collect();
    if names.is_empty() {
        return None;
    }
    Some(format!("the instrument's configuration was changed: {}", names.join(", ")))
}
