//! Rows of the audit trail as RFC 5424 messages.
//!
//! The fields are `name=value` pairs in the text, and not structured data, which many collectors drop by default.

use chrono::Utc;
use hartgate_core::{
    access::Origin,
    audit::{ChainHead, EventKind, TrailRow, WriteOutcome},
    clock::{Time, format_time},
};
use serde_json::Value;

use crate::settings::Facility;

/// What every receiver of UDP should take (RFC 5426), and what every receiver of TLS should (RFC 5425), less some
/// room for a relay's additions.
pub(crate) const MAX_DATAGRAM_BYTES: usize = 2048;
pub(crate) const MAX_STREAM_BYTES: usize = 8000;
/// A longer text is cut, so that it cannot push out the fields after it.
const MAX_TEXT_BYTES: usize = 600;
const TRUNCATED: &str = " truncated=true";
/// Marks a text as UTF-8. The space keeps it out of the first field's name.
const BYTE_ORDER_MARK: &str = "\u{FEFF} ";

#[derive(Clone, Copy)]
enum Severity {
    Warning = 4,
    Notice = 5,
    Informational = 6,
}

/// What all messages of one gateway have in common.
pub(crate) struct Formatter {
    facility: Facility,
    host: String,
    max_bytes: usize,
}

impl Formatter {
    pub(crate) fn new(facility: Facility, host: &str, max_bytes: usize) -> Self {
        Self { facility, host: host.replace(|c: char| !c.is_ascii_graphic(), "_"), max_bytes }
    }

    pub(crate) fn row(&self, row: &TrailRow) -> String {
        let event = &row.stored.event;
        let mut fields = Fields::default();
        let is_outcome = row.id != row.stored.id;
        let kind = if is_outcome { "outcome" } else { event.kind.as_str() };
        fields.add("row", &row.id.into());
        fields.add("kind", &kind.into());
        if is_outcome {
            fields.add("write_row", &row.stored.id.into());
        }
        fields.add("actor", &event.actor.as_str().into());
        fields.add("source", &event.source.as_str().into());
        fields.add("outcome", &row.stored.outcome.map(WriteOutcome::as_str).into());
        fields.add("channel", &event.channel.as_deref().into());
        fields.add("device", &event.device.as_deref().into());
        fields.add("command", &event.command.into());
        fields.add("message", &event.message.as_str().into());
        // The old and new values come first, since they matter most if the rest does not fit.
        let (changes, others): (Vec<_>, Vec<_>) = event.details.iter().partition(|(name, _)| *name == "changes");
        for (name, value) in changes.into_iter().chain(others) {
            if name != "outcome_row" {
                fields.add(&format!("details.{name}"), value);
            }
        }
        self.message(severity(row), row.time, kind, fields)
    }

    pub(crate) fn head(&self, head: &ChainHead) -> String {
        let mut fields = Fields::default();
        fields.add("kind", &"chain_head".into());
        fields.add("head", &head.to_string().into());
        self.message(Severity::Notice, Utc::now(), "chain_head", fields)
    }

    fn message(&self, severity: Severity, time: Time, id: &str, fields: Fields) -> String {
        let priority = 8 * self.facility as u8 + severity as u8;
        let time = format_time(time);
        let header = format!("<{priority}>1 {time} {} hartgate {} {id} - ", self.host, std::process::id());
        let room = self.max_bytes.saturating_sub(header.len() + BYTE_ORDER_MARK.len() + TRUNCATED.len());
        let mut is_truncated = fields.is_truncated;
        let mut text = String::new();
        for pair in fields.pairs {
            if text.len() + 1 + pair.len() > room {
                is_truncated = true;
                break;
            }
            text.push(' ');
            text.push_str(&pair);
        }
        if is_truncated {
            text.push_str(TRUNCATED);
        }
        let mark = if text.is_ascii() { "" } else { BYTE_ORDER_MARK };
        format!("{header}{mark}{}", text.trim_start())
    }
}

fn severity(row: &TrailRow) -> Severity {
    use EventKind::{AlarmRaised, Damaged, EventsDropped, ReloadFailed};

    let event = &row.stored.event;
    match row.stored.outcome {
        Some(WriteOutcome::Pending | WriteOutcome::Done) => Severity::Notice,
        Some(_) => Severity::Warning,
        None if matches!(event.kind, AlarmRaised | Damaged | EventsDropped | ReloadFailed) => Severity::Warning,
        None if event.source != Origin::Gateway.as_str() => Severity::Notice,
        None => Severity::Informational,
    }
}

#[derive(Default)]
struct Fields {
    pairs: Vec<String>,
    is_truncated: bool,
}

impl Fields {
    /// Adds nothing for null, and one pair for each member of a list or an object.
    fn add(&mut self, name: &str, value: &Value) {
        let shown = match value {
            Value::Null => return,
            Value::Array(items) => {
                for (index, item) in items.iter().enumerate() {
                    self.add(&format!("{name}.{index}"), item);
                }
                return;
            }
            Value::Object(members) => {
                for (member, item) in members {
                    self.add(&format!("{name}.{member}"), item);
                }
                return;
            }
            Value::String(text) => self.quote(text),
            Value::Bool(_) | Value::Number(_) => value.to_string(),
        };
        // A device description chooses some of the names.
        let name = name.replace(|c: char| !c.is_ascii_alphanumeric() && c != '.', "_");
        self.pairs.push(format!("{name}={shown}"));
    }

    /// A JSON string. Its `=` is escaped too, so that even a search that ignores quotes finds no field inside a name.
    fn quote(&mut self, text: &str) -> String {
        let mut quoted = String::from('"');
        for character in text.chars() {
            if quoted.len() > MAX_TEXT_BYTES {
                self.is_truncated = true;
                break;
            }
            if matches!(character, '"' | '\\') {
                quoted.push('\\');
                quoted.push(character);
            } else if character.is_control() || matches!(character, '=' | '\u{2028}' | '\u{2029}') {
                quoted.push_str(&format!("\\u{:04x}", u32::from(character)));
            } else {
                quoted.push(character);
            }
        }
        quoted.push('"');
        quoted
    }
}

#[cfg(test)]
mod tests {
    use hartgate_core::audit::{Event, StoredEvent};
    use proptest::{prelude::*, test_runner::RngSeed};
    use serde_json::json;

    use super::*;

    fn outcome_of_a_write(actor: &str) -> TrailRow {
        let event = Event {
            actor: actor.into(),
            source: "rest 192.0.2.7:50112".into(),
            command: Some(17),
            ..Event::new(EventKind::Write, "command 17 to LT-101")
        };
        let event = event.with("tag", "LT-101").with("changes", json!([{"field": "message", "old": "A", "new": "B"}]));
        let stored = StoredEvent { id: 8, outcome: Some(WriteOutcome::Done), event };
        TrailRow { id: 9, time: "2026-12-21T10:15:02.113Z".parse().unwrap(), stored }
    }

    fn message(row: &TrailRow) -> String {
        Formatter::new(Facility::Local0, "gate way", MAX_DATAGRAM_BYTES).row(row)
    }

    #[test]
    fn the_outcome_of_a_write_has_its_actor_source_and_values() {
        let expected = format!(
            "<133>1 2026-12-21T10:15:02.113Z gate_way hartgate {} outcome - row=9 kind=\"outcome\" write_row=8 \
             actor=\"anna\" source=\"rest 192.0.2.7:50112\" outcome=\"done\" command=17 message=\"command 17 to LT-101\" \
             details.changes.0.field=\"message\" details.changes.0.old=\"A\" details.changes.0.new=\"B\" \
             details.tag=\"LT-101\"",
            std::process::id()
        );
        assert_eq!(message(&outcome_of_a_write("anna")), expected);
        assert!(message(&outcome_of_a_write("Jörg")).contains(" outcome - \u{FEFF} row=9 "));
    }

    #[test]
    fn a_long_row_keeps_whole_fields_and_says_that_it_is_cut() {
        let mut row = outcome_of_a_write(&"ü".repeat(5000));
        row.stored.event.details.insert("tags".into(), vec!["LT-101"; 500].into());
        let message = message(&row);
        assert!(message.len() <= MAX_DATAGRAM_BYTES && message.ends_with("=\"LT-101\" truncated=true"), "{message}");
        assert!(message.contains(" outcome=\"done\" ") && message.contains(".new=\"B\""), "{message}");
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(5424), failure_persistence: None, ..Default::default() })]

        #[test]
        fn a_name_stays_one_value_on_one_line(name in "([\"\\\\\\]\n\r\0\u{85}\u{2028} =ü]|source=|<13>1 ){0,12}") {
            let mut row = outcome_of_a_write(&name);
            row.stored.event.details.insert(name.clone(), 1.into());
            let message = message(&row);
            let is_line_break = |c: char| c.is_control() || c == '\u{2028}';
            prop_assert!(!message.contains(is_line_break));
            prop_assert_eq!(message.matches('=').count(), 13);
            let value = message.split_once(" actor=").unwrap().1.split_once(" source=").unwrap().0;
            prop_assert_eq!(serde_json::from_str::<String>(value).unwrap(), name);
        }
    }
}
