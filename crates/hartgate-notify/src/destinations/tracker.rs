//! Which changes of alarms are news to a destination. Nothing here reads a clock or a disk.
//!
//! The tracker compares each alarm with what the destination was last told about the same cause. So it gives the same
//! answers whether it sees every change or only the present state, as it does after a restart.

use std::{
    collections::BTreeMap,
    time::{Duration, Instant},
};

use hartgate_assets::alarms::{Alarm, AlarmKey, AlarmKind};
use hartgate_core::{clock::Time, device::DeviceId};
use serde::{Deserialize, Serialize};

use super::message::Change;

/// How long an instrument's status may take to settle after its loop test.
pub(super) const LOOP_TEST_GRACE: Duration = Duration::from_secs(30);

/// A loop test raises the first of these. The others clear meanwhile, since an instrument has one health at a time.
const MOVED_BY_LOOP_TEST: [AlarmKind; 3] =
    [AlarmKind::FunctionCheck, AlarmKind::OutOfSpecification, AlarmKind::MaintenanceRequired];

/// An alarm that the destination knows to be active. It is stored, so its fields are a file format.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Reported {
    pub(super) alarm: i64,
    raised: Time,
    acknowledged: bool,
}

impl Reported {
    fn of(alarm: &Alarm) -> Self {
        Self { alarm: alarm.id, raised: alarm.raised, acknowledged: alarm.acknowledged.is_some() }
    }
}

#[derive(Debug, Default)]
pub(super) struct Tracker {
    /// By [`cause`].
    pub(super) reported: BTreeMap<String, Reported>,
    /// The instruments that are or lately were in a loop test, and until when their health is no news.
    pub(super) held: BTreeMap<DeviceId, Instant>,
}

fn cause(key: &AlarmKey) -> String {
    let device = key.device.as_ref().map(ToString::to_string).unwrap_or_default();
    let channel = key.channel.as_deref().unwrap_or_default();
    format!("{}/{device}/{channel}/{}", key.kind, key.equipment.as_deref().unwrap_or_default())
}

impl Tracker {
    /// Notes that an instrument is in a loop test now.
    pub(super) fn hold(&mut self, device: DeviceId, now: Instant) {
        self.held.insert(device, now + LOOP_TEST_GRACE);
    }

    /// Ends the holds whose time is up. An `open` alarm that the destination knew before the test is no news, although
    /// it has cleared and come back.
    pub(super) fn end_holds<'a>(&mut self, now: Instant, open: impl IntoIterator<Item = &'a Alarm>) {
        let returned = open
            .into_iter()
            .filter(|alarm| alarm.is_active() && self.held_until(&alarm.key).is_some_and(|until| until <= now));
        for alarm in returned.collect::<Vec<_>>() {
            if let Some(reported) = self.reported.get_mut(&cause(&alarm.key)) {
                *reported = Reported::of(alarm);
            }
        }
        self.held.retain(|_, until| *until > now);
    }

    fn held_until(&self, key: &AlarmKey) -> Option<Instant> {
        if !MOVED_BY_LOOP_TEST.contains(&key.kind) {
            return None;
        }
        self.held.get(key.device.as_ref()?).copied()
    }

    /// Takes an alarm as it is now, and returns what is new. `is_wanted` is asked only about an alarm that the
    /// destination has not heard of, so whoever was told of an alarm also learns of its end.
    pub(super) fn observe(&mut self, alarm: &Alarm, is_wanted: impl FnOnce() -> bool) -> Option<Change> {
        if self.held_until(&alarm.key).is_some() {
            return None;
        }
        let cause = cause(&alarm.key);
        let now = Reported::of(alarm);
        let asks_for_attention = alarm.is_active() && !now.acknowledged && alarm.shelved.is_none();
        let Some(before) = self.reported.get(&cause).cloned() else {
            if !asks_for_attention || !is_wanted() {
                return None;
            }
            self.reported.insert(cause, now);
            return Some(Change::Raised);
        };
        if !alarm.is_active() {
            if before.alarm != alarm.id {
                return None;
            }
            self.reported.remove(&cause);
            // Such an alarm has no cause that could go away. It ends by being acknowledged.
            if alarm.key.kind.is_momentary() {
                return now.acknowledged.then_some(Change::Acknowledged);
            }
            return Some(Change::Cleared);
        }
        if before == now || (!now.acknowledged && !asks_for_attention) {
            return None;
        }
        let is_newly_acknowledged = now.acknowledged && !before.acknowledged;
        self.reported.insert(cause, now);
        if asks_for_attention {
            return Some(Change::Raised);
        }
        is_newly_acknowledged.then_some(Change::Acknowledged)
    }
}

#[cfg(test)]
mod tests {
    use hartgate_assets::alarms::AlarmText;

    use super::*;

    fn device() -> DeviceId {
        "264e000001".parse().unwrap()
    }

    fn active(id: i64, kind: AlarmKind) -> Alarm {
        let key = AlarmKey { kind, device: Some(device()), channel: None, equipment: None };
        let text = AlarmText { message: String::new(), advice: String::new() };
        Alarm::new(id, key, text, Time::UNIX_EPOCH + Duration::from_secs(id as u64))
    }

    fn cleared(id: i64, kind: AlarmKind) -> Alarm {
        Alarm { cleared: Some(Time::UNIX_EPOCH), ..active(id, kind) }
    }

    #[test]
    fn a_loop_test_is_no_news_nor_is_the_alarm_that_it_hides_but_a_failure_is() {
        let mut tracker = Tracker::default();
        let start = Instant::now();
        assert_eq!(tracker.observe(&active(1, AlarmKind::MaintenanceRequired), || true), Some(Change::Raised));
        tracker.hold(device(), start);
        let returned = active(4, AlarmKind::MaintenanceRequired);
        for alarm in [
            cleared(1, AlarmKind::MaintenanceRequired),
            active(2, AlarmKind::FunctionCheck),
            cleared(2, AlarmKind::FunctionCheck),
            returned.clone(),
        ] {
            assert_eq!(tracker.observe(&alarm, || true), None);
        }
        assert_eq!(tracker.observe(&active(3, AlarmKind::Failure), || true), Some(Change::Raised));

        tracker.end_holds(start + LOOP_TEST_GRACE, [&returned]);
        assert_eq!(tracker.observe(&returned, || true), None);
        assert_eq!(tracker.observe(&cleared(2, AlarmKind::FunctionCheck), || true), None);
        assert_eq!(tracker.observe(&cleared(4, AlarmKind::MaintenanceRequired), || true), Some(Change::Cleared));
    }

    #[test]
    fn a_function_check_that_outlasts_the_loop_test_is_news() {
        let mut tracker = Tracker::default();
        let start = Instant::now();
        let alarm = active(1, AlarmKind::FunctionCheck);
        tracker.hold(device(), start);
        tracker.end_holds(start + LOOP_TEST_GRACE / 2, [&alarm]);
        assert_eq!(tracker.observe(&alarm, || true), None);
        tracker.end_holds(start + LOOP_TEST_GRACE, [&alarm]);
        assert_eq!(tracker.observe(&alarm, || true), Some(Change::Raised));
    }

    #[test]
    fn only_who_was_told_of_an_alarm_learns_of_its_end_whatever_the_filter_says_by_then() {
        let mut tracker = Tracker::default();
        assert_eq!(tracker.observe(&active(1, AlarmKind::Failure), || false), None);
        assert_eq!(tracker.observe(&cleared(1, AlarmKind::Failure), || true), None);
        assert_eq!(tracker.observe(&active(2, AlarmKind::Failure), || true), Some(Change::Raised));
        assert_eq!(tracker.observe(&cleared(1, AlarmKind::Failure), || true), None);
        assert_eq!(tracker.observe(&cleared(2, AlarmKind::Failure), || false), Some(Change::Cleared));
    }
}
