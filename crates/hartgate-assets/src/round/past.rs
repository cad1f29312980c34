//! The topics that look back: what is new, and the worst actors.

use std::{
    cmp::Reverse,
    collections::{BTreeMap, HashMap, HashSet},
    sync::Arc,
};

use chrono::TimeDelta;
use hartgate_core::{
    audit::{EventFilter, EventKind},
    clock::Time,
    device::DeviceId,
    page::Window,
    storage::StoreError,
};

use super::finding::{Finding, Topic};
use crate::{
    alarms::{Alarm, AlarmKey, AlarmKind},
    gateway::Gateway,
};

pub(super) const MAX_WORST_ACTORS: usize = 10;
const WEEK: TimeDelta = TimeDelta::days(7);
/// The newest rows of the audit trail that are read, of each kind.
const MAX_EVENTS: u32 = 5000;
const NEWS_EVENTS: [EventKind; 3] =
    [EventKind::DeviceAppeared, EventKind::ConfigurationChanged, EventKind::DeviceRetired];
/// These tell of work that was done or is owed, and not of an instrument that misbehaves.
const NOT_MISBEHAVIOUR: [AlarmKind; 4] =
    [AlarmKind::FunctionCheck, AlarmKind::Swapped, AlarmKind::CalibrationOverdue, AlarmKind::CalibrationFailed];

/// The alarms that were active at some time since then.
fn alarms_since(gateway: &Gateway, since: Time) -> Vec<Arc<Alarm>> {
    let window = Window { limit: u32::MAX - 1, from: Some(since), ..Window::default() };
    gateway.alarms.list(&window, |_| true).items
}

/// How often an alarm's cause has appeared since then. Only an alarm that is wholly that recent can also tell of the
/// returns while it chattered.
fn times_raised(alarm: &Alarm, since: Time) -> u32 {
    if alarm.first_raised >= since {
        return alarm.count;
    }
    alarm.occurrences().iter().filter(|occurrence| occurrence.raised >= since).count() as u32
}

fn time_active(alarm: &Alarm, since: Time, now: Time) -> TimeDelta {
    if alarm.key.kind.is_momentary() {
        return TimeDelta::zero();
    }
    let occurrences = alarm.occurrences();
    let spans = occurrences.iter().map(|occurrence| occurrence.cleared.unwrap_or(now) - occurrence.raised.max(since));
    spans.filter(|span| *span > TimeDelta::zero()).sum()
}

/// One finding for each cause of alarms and for each kind of event at an instrument. Active alarms come first, and then
/// the latest.
pub(super) async fn news(gateway: &Gateway, since: Time) -> Result<Vec<Finding>, StoreError> {
    let mut by_cause: HashMap<AlarmKey, (Arc<Alarm>, u32)> = HashMap::new();
    // The list starts with the newest, so each cause keeps its latest alarm.
    for alarm in alarms_since(gateway, since).into_iter().filter(|alarm| alarm.raised >= since) {
        let count = times_raised(&alarm, since);
        let (_, total) = by_cause.entry(alarm.key.clone()).or_insert((alarm, 0));
        *total = total.saturating_add(count);
    }
    let mut found = Vec::new();
    let mut changed_outside = HashSet::new();
    for (key, (alarm, count)) in by_cause {
        let state = match (alarm.is_active(), key.kind.is_momentary()) {
            (true, _) => "Alarm",
            (false, true) => "Acknowledged",
            (false, false) => "Cleared",
        };
        let finding = Finding::about_alarm(gateway, Topic::New, &key, format!("{state}: {}", alarm.text.message));
        found.push((alarm.is_active(), Finding { time: Some(alarm.raised), count: Some(count), ..finding }));
        if key.kind == AlarmKind::ConfigurationChanged {
            changed_outside.extend(key.device);
        }
    }
    for kind in NEWS_EVENTS {
        for (id, finding) in events(gateway, kind, since).await? {
            if kind != EventKind::ConfigurationChanged || !changed_outside.contains(&id) {
                found.push((false, finding));
            }
        }
    }
    found.sort_by_cached_key(|(is_active, finding)| (!is_active, Reverse(finding.time), finding.name.clone()));
    Ok(found.into_iter().map(|(_, finding)| finding).collect())
}

/// The latest event of one kind for each instrument, with the number of them.
async fn events(gateway: &Gateway, kind: EventKind, since: Time) -> Result<BTreeMap<DeviceId, Finding>, StoreError> {
    let window = Window { limit: MAX_EVENTS, from: Some(since), ..Window::default() };
    let page = gateway.audit.events(&EventFilter { window, kind: Some(kind), ..EventFilter::default() }).await?;
    let mut found = BTreeMap::new();
    for event in page.items.into_iter().map(|stored| stored.event) {
        let Some(id) = event.device.and_then(|id| id.parse::<DeviceId>().ok()) else { continue };
        let finding = found.entry(id).or_insert_with_key(|id| {
            let mut finding = Finding::about_id(gateway, Topic::New, id, event.message);
            finding.time = Some(event.time);
            // The row was written before the instrument's tag had been read.
            if kind == EventKind::DeviceAppeared {
                finding.detail = format!("Found for the first time, on {}", event.channel.unwrap_or_default());
            }
            finding
        });
        *finding.count.get_or_insert(0) += 1;
    }
    Ok(found)
}

/// What one instrument, channel, multiplexer or station did in a week.
#[derive(Debug, Default)]
struct Tally {
    by_kind: BTreeMap<AlarmKind, u32>,
    count: u32,
    active: TimeDelta,
    latest: Option<Time>,
}

/// All that had an alarm in the week before `now`: the most alarms first, and then the longest.
fn rank(alarms: &[Arc<Alarm>], now: Time) -> Vec<(AlarmKey, Tally)> {
    let since = now - WEEK;
    let mut tallies = BTreeMap::new();
    for alarm in alarms {
        let key = &alarm.key;
        let count = times_raised(alarm, since);
        let active = time_active(alarm, since, now);
        let is_in_the_field = key.device.is_some() || key.channel.is_some();
        if !is_in_the_field || NOT_MISBEHAVIOUR.contains(&key.kind) || (count == 0 && active.is_zero()) {
            continue;
        }
        let equipment = if key.device.is_none() { Some((&key.channel, &key.equipment)) } else { None };
        let (_, tally) = tallies.entry((&key.device, equipment)).or_insert_with(|| (key.clone(), Tally::default()));
        let of_kind = tally.by_kind.entry(key.kind).or_default();
        *of_kind = of_kind.saturating_add(count);
        tally.count = tally.count.saturating_add(count);
        tally.active += active;
        tally.latest = tally.latest.max(Some(alarm.raised));
    }
    let mut ranked: Vec<_> = tallies.into_values().collect();
    ranked.sort_by_key(|(_, tally)| Reverse((tally.count, tally.active)));
    ranked
}

/// Every actor of the week, the worst first. A retired instrument needs no more attention.
pub(super) fn actors(gateway: &Gateway, now: Time) -> Vec<Finding> {
    let is_listed = |key: &AlarmKey| match (&key.device, &key.channel) {
        (Some(id), _) => gateway.plant.device(id).is_some(),
        (None, channel) => channel.as_ref().is_some_and(|name| gateway.plant.channel(name).is_some()),
    };
    let ranked = rank(&alarms_since(gateway, now - WEEK), now);
    let findings = ranked.into_iter().filter(|(key, _)| is_listed(key)).map(|(key, tally)| Finding {
        time: tally.latest,
        count: Some(tally.count),
        ..Finding::about_alarm(gateway, Topic::WorstActor, &key, describe(&tally))
    });
    findings.collect()
}

fn describe(tally: &Tally) -> String {
    let mut kinds: Vec<_> = tally.by_kind.iter().collect();
    kinds.sort_by_key(|(_, count)| Reverse(**count));
    let in_words = |(kind, count): (&AlarmKind, &u32)| {
        let kind = kind.as_str().replace('_', " ");
        if *count == 0 { format!("{kind} from before this week") } else { format!("{count} × {kind}") }
    };
    let kinds = kinds.into_iter().map(in_words).collect::<Vec<_>>().join(", ");
    match tally.active.num_minutes() {
        0 => kinds,
        minutes @ ..120 => format!("{kinds}; active for {minutes} min"),
        _ => format!("{kinds}; active for {} h", tally.active.num_hours()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::alarms::{AlarmText, Occurrence};

    fn day(number: i64) -> Time {
        Time::UNIX_EPOCH + TimeDelta::days(number)
    }

    fn alarm(device: u8, kind: AlarmKind, raised: i64, cleared: Option<i64>) -> Alarm {
        let device = Some(format!("264e0000{device:02x}").parse().unwrap());
        let key = AlarmKey { kind, device, channel: Some("loop1".into()), equipment: None };
        let text = AlarmText { message: String::new(), advice: String::new() };
        Alarm { cleared: cleared.map(day), ..Alarm::new(1, key, text, day(raised)) }
    }

    #[test]
    fn actors_are_ranked_by_the_alarms_of_the_last_seven_days_and_then_by_their_length() {
        let last_month = Occurrence {
            number: 1,
            message: String::new(),
            raised: day(1),
            cleared: Some(day(2)),
            actions: Vec::new(),
        };
        let alarms = [
            alarm(1, AlarmKind::Failure, 1, None),
            alarm(2, AlarmKind::Offline, 25, Some(26)),
            Alarm { count: 40, ..alarm(2, AlarmKind::OutOfSpecification, 27, Some(27)) },
            Alarm {
                count: 90,
                first_raised: day(1),
                earlier: vec![Arc::new(last_month)],
                ..alarm(3, AlarmKind::Failure, 28, Some(29))
            },
            alarm(4, AlarmKind::Failure, 26, Some(29)),
            alarm(5, AlarmKind::Failure, 1, Some(22)),
            Alarm { count: 99, ..alarm(6, AlarmKind::FunctionCheck, 28, None) },
        ];
        let ranked = rank(&alarms.map(Arc::new), day(30));
        let lines: Vec<_> = ranked
            .iter()
            .map(|(key, tally)| format!("{}: {}", key.device.as_ref().unwrap(), describe(tally)))
            .collect();
        assert_eq!(
            lines,
            [
                "264e000002: 40 × out of specification, 1 × offline; active for 24 h",
                "264e000004: 1 × failure; active for 72 h",
                "264e000003: 1 × failure; active for 24 h",
                "264e000001: failure from before this week; active for 168 h",
            ]
        );
    }
}
