//! A message in words for people, as an e-mail and a card both show it.

use std::{cmp::Reverse, collections::BTreeMap};

use hartgate_core::clock::Time;

use super::message::{Change, Message, Notice, Origin};

const MAX_TITLE_CHARS: usize = 200;
const MAX_LINE_CHARS: usize = 200;
const MAX_PARAGRAPH_CHARS: usize = 1500;

/// Plain text, in which no part has a line break or another control character.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) struct Wording {
    pub(super) title: String,
    /// Something is wrong now.
    pub(super) is_alarming: bool,
    pub(super) paragraphs: Vec<String>,
    /// Each label with its value.
    pub(super) facts: Vec<(&'static str, String)>,
    /// A line for each alarm of a summary, the most urgent first.
    pub(super) lines: Vec<String>,
    pub(super) link: Option<String>,
}

impl Wording {
    /// A summary names at most `max_alarms`, and counts the rest.
    pub(super) fn new(message: &Message, origin: &Origin, max_alarms: usize) -> Self {
        let mut wording = match message {
            Message::Single(notice) => single(notice, origin),
            Message::Summary { notices, omitted } => summary(notices, *omitted, origin, max_alarms),
            Message::Test { actor } => Self {
                paragraphs: vec![format!("{actor} sent this message as a test. No alarm was raised.")],
                ..Self::titled("Test message".into(), origin)
            },
        };
        wording.title = one_line(&format!("[{}] {}", origin.host_name, wording.title), MAX_TITLE_CHARS);
        for paragraph in &mut wording.paragraphs {
            *paragraph = one_line(paragraph, MAX_PARAGRAPH_CHARS);
        }
        wording.paragraphs.retain(|paragraph| !paragraph.is_empty());
        for line in wording.lines.iter_mut().chain(wording.facts.iter_mut().map(|(_, value)| value)) {
            *line = one_line(line, MAX_LINE_CHARS);
        }
        wording
    }

    fn titled(title: String, origin: &Origin) -> Self {
        let link = origin.dashboard_url.as_ref().map(|url| {
            let page = url.split('#').next().unwrap_or_default();
            format!("{}/#/alarms", page.trim_end_matches('/'))
        });
        Self { title, is_alarming: false, paragraphs: Vec::new(), facts: Vec::new(), lines: Vec::new(), link }
    }
}

fn single(notice: &Notice, origin: &Origin) -> Wording {
    let (label, paragraphs) = match notice.change {
        Change::Raised => ("Alarm", vec![notice.message.clone(), notice.advice.clone()]),
        Change::Cleared => ("Cleared", vec![format!("This alarm has cleared: {}", notice.message)]),
        Change::Acknowledged => ("Acknowledged", vec![format!("This alarm was acknowledged: {}", notice.message)]),
    };
    let facts = [
        ("Kind", Some(kind_in_words(notice))),
        ("Point", notice.point.clone()),
        ("Area", notice.area.clone()),
        ("Criticality", notice.criticality.map(|criticality| criticality.to_string())),
        ("Channel", notice.channel.clone()),
        ("Raised", Some(local_time(notice.raised, origin))),
        ("Cleared", notice.cleared.map(|time| local_time(time, origin))),
        ("Occurrences", (notice.count > 1).then(|| notice.count.to_string())),
        ("Acknowledged by", notice.acknowledged_by.clone()),
    ];
    Wording {
        is_alarming: notice.change == Change::Raised,
        paragraphs,
        facts: facts.into_iter().filter_map(|(label, value)| Some((label, value?))).collect(),
        ..Wording::titled(format!("{label}: {}", notice.message), origin)
    }
}

/// How an alarm stands after all its changes in a summary, the most urgent first.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Outcome {
    Raised,
    Acknowledged,
    RaisedAndCleared,
    Cleared,
}

impl Outcome {
    fn in_words(self) -> &'static str {
        match self {
            Self::Raised => "raised",
            Self::Acknowledged => "acknowledged",
            Self::RaisedAndCleared => "raised and cleared",
            Self::Cleared => "cleared",
        }
    }
}

fn summary(notices: &[Notice], omitted: usize, origin: &Origin, max_alarms: usize) -> Wording {
    let mut by_alarm: BTreeMap<i64, (Outcome, &Notice)> = BTreeMap::new();
    for notice in notices {
        let was_raised = by_alarm.get(&notice.alarm).is_some_and(|(outcome, _)| *outcome == Outcome::Raised);
        let outcome = match notice.change {
            Change::Raised => Outcome::Raised,
            Change::Acknowledged if was_raised => Outcome::Raised,
            Change::Acknowledged => Outcome::Acknowledged,
            Change::Cleared if was_raised => Outcome::RaisedAndCleared,
            Change::Cleared => Outcome::Cleared,
        };
        by_alarm.insert(notice.alarm, (outcome, notice));
    }
    let mut alarms: Vec<_> = by_alarm.into_values().collect();
    alarms.sort_by_key(|(outcome, notice)| (*outcome, Reverse(notice.criticality), notice.raised));

    let outcomes = count(alarms.iter().map(|(outcome, _)| *outcome));
    let outcomes: Vec<_> = outcomes.iter().map(|(outcome, count)| format!("{count} {}", outcome.in_words())).collect();
    let title = match alarms.as_slice() {
        [(outcome, notice)] if omitted == 0 => format!("Alarm {}: {}", outcome.in_words(), notice.message),
        _ => format!("Summary of alarms: {}", outcomes.join(", ")),
    };
    let kinds = count(alarms.iter().map(|(_, notice)| kind_in_words(notice)));
    let kinds: Vec<_> = kinds.iter().map(|(kind, count)| format!("{kind} ({count})")).collect();

    let mut lines: Vec<_> =
        alarms.iter().take(max_alarms).map(|(outcome, notice)| summary_line(*outcome, notice, origin)).collect();
    if alarms.len() > max_alarms {
        lines.push(format!("… and {} more. The dashboard lists them all.", alarms.len() - max_alarms));
    }
    if omitted > 0 {
        lines.push(format!("{omitted} later changes did not fit into this summary. The dashboard lists them."));
    }
    Wording {
        is_alarming: alarms.iter().any(|(outcome, _)| *outcome == Outcome::Raised),
        paragraphs: if alarms.len() > 1 { vec![format!("By kind: {}.", kinds.join(", "))] } else { Vec::new() },
        lines,
        ..Wording::titled(title, origin)
    }
}

fn summary_line(outcome: Outcome, notice: &Notice, origin: &Origin) -> String {
    let time = local_time(notice.cleared.unwrap_or(notice.raised), origin);
    let area = notice.area.as_ref().map(|area| format!(" in {area}")).unwrap_or_default();
    format!("{time}, {}{area}: {}", outcome.in_words(), notice.message)
}

fn count<T: Ord>(items: impl Iterator<Item = T>) -> BTreeMap<T, usize> {
    let mut counts = BTreeMap::new();
    for item in items {
        *counts.entry(item).or_default() += 1;
    }
    counts
}

fn kind_in_words(notice: &Notice) -> String {
    notice.kind.as_str().replace('_', " ")
}

fn local_time(time: Time, origin: &Origin) -> String {
    origin.calendar.zone().local(time).format("%Y-%m-%d %H:%M:%S %Z").to_string()
}

/// The text without control characters and line breaks, cut to `max_chars`.
fn one_line(text: &str, max_chars: usize) -> String {
    let words = text.split(|character: char| character.is_control() || character.is_whitespace());
    let line = words.filter(|word| !word.is_empty()).collect::<Vec<_>>().join(" ");
    if line.chars().count() <= max_chars {
        return line;
    }
    line.chars().take(max_chars - 1).chain(['…']).collect()
}
