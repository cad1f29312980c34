//! The alarms and their life cycle. Nothing here reads a clock or a disk.

use std::{
    collections::{BTreeMap, BTreeSet, HashMap},
    sync::Arc,
    time::Duration,
};

use chrono::TimeDelta;
use hartgate_core::{audit::EventKind, chatter::Chatter, clock::Time, device::DeviceId, named};

use super::occurrence::{Occurrence, OperatorAction, Shelf};

/// An alarm that comes back within this time is the same alarm.
const RECURRENCE_WINDOW: TimeDelta = TimeDelta::minutes(10);
/// Alarms kept, beyond which the oldest that are no longer active go. The audit trail still has them.
const MAX_ALARMS: usize = 10_000;
/// Earlier occurrences kept with one alarm. The oldest on which nobody acted goes first.
const MAX_OCCURRENCES: usize = 100;

named! {
    /// What an alarm is about.
    pub enum AlarmKind {
        /// An instrument does not answer.
        Offline = "offline",
        /// NE 107: failure.
        Failure = "failure",
        /// NE 107: function check.
        FunctionCheck = "function_check",
        /// NE 107: out of specification.
        OutOfSpecification = "out_of_specification",
        /// NE 107: maintenance required.
        MaintenanceRequired = "maintenance_required",
        /// A configuration was changed, and not through the gateway.
        ConfigurationChanged = "configuration_changed",
        /// An instrument has taken another's place.
        Swapped = "swapped",
        /// One unique address is on two channels.
        DuplicateAddress = "duplicate_address",
        /// Several instruments claim one point's tag.
        DuplicateTag = "duplicate_tag",
        /// A point's values are bad, because its replacement has not been accepted.
        AwaitingAcceptance = "awaiting_acceptance",
        /// A wireless module has left its network, or cannot join it.
        NotJoined = "not_joined",
        /// A channel's port has failed.
        ChannelDown = "channel_down",
        /// The gateway's requests collide with other traffic on a loop, so it only listens.
        ListenOnly = "listen_only",
        /// A loop's port is open, but its wiring, addresses or settings are wrong.
        LineFault = "line_fault",
        /// An instrument or a loop keeps losing replies.
        PoorCommunication = "poor_communication",
        /// A multiplexer or station does not answer.
        EquipmentDown = "equipment_down",
        /// A connection that the gateway makes to another system, such as a broker, has failed.
        ConnectionDown = "connection_down",
        /// A certificate or a revocation list that the gateway uses expires soon, or has expired.
        CertificateExpiring = "certificate_expiring",
        /// The last scheduled backup could not be taken.
        BackupFailed = "backup_failed",
        /// A damaged database was put aside, and a new one begun.
        DatabaseDamaged = "database_damaged",
        /// A stored record cannot be read. It is kept, and the gateway goes on without it.
        UnreadableRecord = "unreadable_record",
        /// A loop test is over, and the instrument has not confirmed its release.
        LoopNotReleased = "loop_not_released",
        /// A point's calibration is overdue.
        CalibrationOverdue = "calibration_overdue",
        /// An instrument failed its latest calibration.
        CalibrationFailed = "calibration_failed",
        /// A part of the gateway was stopped by an internal error.
        InternalError = "internal_error",
    }
}

impl AlarmKind {
    /// It tells of something that happened once, so only acknowledging it clears it.
    pub fn is_momentary(self) -> bool {
        matches!(
            self,
            Self::ConfigurationChanged
                | Self::Swapped
                | Self::DatabaseDamaged
                | Self::UnreadableRecord
                | Self::InternalError
        )
    }
}

/// What an alarm is raised for. There is at most one current alarm for each.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct AlarmKey {
    /// What is wrong.
    pub kind: AlarmKind,
    /// The instrument concerned, if there is one.
    pub device: Option<DeviceId>,
    /// The channel concerned, if there is one.
    pub channel: Option<Arc<str>>,
    /// The multiplexer, station, connection, database or stored record concerned.
    pub equipment: Option<Arc<str>>,
}

/// What an alarm says.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct AlarmText {
    /// What is wrong, in plain words.
    pub message: String,
    /// What to check.
    pub advice: String,
}

/// An alarm at one moment.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Alarm {
    /// Grows with every new alarm.
    pub id: i64,
    /// The kind of alarm, and what it concerns.
    pub key: AlarmKey,
    /// Its message and advice.
    pub text: AlarmText,
    /// Grows with every change that subscribers are told of. The change's audit row has it as `revision`.
    pub revision: u64,
    /// When that change was made, which is also the time of its audit row.
    pub changed: Time,
    /// When it was first raised.
    pub first_raised: Time,
    /// When its latest occurrence began.
    pub raised: Time,
    /// How often its cause has appeared. While it chatters this grows without a new revision.
    pub count: u32,
    /// The number of its latest occurrence.
    pub occurrence: u32,
    /// Its cause comes and goes quickly, so it is held active.
    pub chattering: bool,
    /// When it cleared; `None` while it is active.
    pub cleared: Option<Time>,
    /// Its acknowledgement. While it is shelved, this can be that of an earlier occurrence.
    pub acknowledged: Option<OperatorAction>,
    /// Its latest occurrence began while it was shelved, and nobody has acknowledged that occurrence.
    pub recurred_on_shelf: bool,
    /// Until when it is shelved, and by whom.
    pub shelved: Option<Shelf>,
    /// What operators did about its latest occurrence, oldest first.
    pub actions: Vec<OperatorAction>,
    /// Its earlier occurrences, oldest first.
    pub earlier: Vec<Arc<Occurrence>>,
}

impl Alarm {
    /// An alarm that has just been raised for the first time.
    pub fn new(id: i64, key: AlarmKey, text: AlarmText, now: Time) -> Self {
        Self {
            id,
            key,
            text,
            revision: 1,
            changed: now,
            first_raised: now,
            raised: now,
            count: 1,
            occurrence: 1,
            chattering: false,
            cleared: None,
            acknowledged: None,
            recurred_on_shelf: false,
            shelved: None,
            actions: Vec::new(),
            earlier: Vec::new(),
        }
    }

    /// Whether its cause persists.
    pub fn is_active(&self) -> bool {
        self.cleared.is_none()
    }

    /// It is active, or has not been acknowledged.
    pub fn is_open(&self) -> bool {
        self.is_active() || self.acknowledged.is_none()
    }

    /// Whether its latest occurrence was acknowledged, and not just an earlier one before it was shelved.
    pub fn is_occurrence_acknowledged(&self) -> bool {
        self.acknowledged.is_some() && !self.recurred_on_shelf
    }

    /// All occurrences that are kept, oldest first.
    pub fn occurrences(&self) -> Vec<Arc<Occurrence>> {
        let latest = Occurrence {
            number: self.occurrence,
            message: self.text.message.clone(),
            raised: self.raised,
            cleared: self.cleared,
            actions: self.actions.clone(),
        };
        self.earlier.iter().cloned().chain([Arc::new(latest)]).collect()
    }

    pub(super) fn next_revision(&self, now: Time) -> Self {
        Self { revision: self.revision + 1, changed: now, ..self.clone() }
    }

    fn next_occurrence(&self, text: AlarmText, now: Time) -> Self {
        let mut earlier = self.occurrences();
        if earlier.len() > MAX_OCCURRENCES {
            earlier.remove(earlier.iter().position(|occurrence| occurrence.actions.is_empty()).unwrap_or(0));
        }
        // A shelved alarm does not ask for attention again.
        let stays_acknowledged = self.shelved.is_some() && !self.key.kind.is_momentary();
        Self {
            text,
            raised: now,
            count: self.count.saturating_add(1),
            occurrence: self.occurrence.saturating_add(1),
            cleared: None,
            acknowledged: self.acknowledged.clone().filter(|_| stays_acknowledged),
            recurred_on_shelf: self.shelved.is_some(),
            actions: Vec::new(),
            earlier,
            ..self.next_revision(now)
        }
    }
}

/// How the cause of one alarm has come and gone lately.
#[derive(Debug, Default)]
struct Activity {
    chatter: Chatter,
    /// While the alarm chatters: the uptime at which it stops, unless its cause changes again.
    held_until: Option<Duration>,
    /// While the alarm chatters: since when its cause has been away.
    away_since: Option<Time>,
}

/// An alarm on which an operator's action is being recorded. What happens to it meanwhile follows that action.
#[derive(Debug)]
struct Paused {
    key: AlarmKey,
    /// Each raising with its text, and each clearing.
    waiting: Vec<(Option<AlarmText>, Time)>,
}

#[derive(Debug, Default)]
pub(super) struct AlarmTable {
    pub(super) alarms: BTreeMap<i64, Arc<Alarm>>,
    /// The present time on the monotonic clock, by which chatter is judged.
    pub(super) uptime: Duration,
    latest: HashMap<AlarmKey, i64>,
    shelved: BTreeSet<i64>,
    activity: HashMap<AlarmKey, Activity>,
    paused: Option<Paused>,
    /// What has changed since these were last taken, with the event that tells of it.
    pub(super) pending_events: Vec<(Arc<Alarm>, Option<EventKind>)>,
    pub(super) unsaved: BTreeSet<i64>,
}

impl AlarmTable {
    pub(super) fn new(mut alarms: Vec<Alarm>) -> Self {
        alarms.sort_by_key(|alarm| alarm.id);
        Self {
            latest: alarms.iter().map(|alarm| (alarm.key.clone(), alarm.id)).collect(),
            shelved: alarms.iter().filter(|alarm| alarm.shelved.is_some()).map(|alarm| alarm.id).collect(),
            alarms: alarms.into_iter().map(|alarm| (alarm.id, Arc::new(alarm))).collect(),
            ..Self::default()
        }
    }

    fn latest(&self, key: &AlarmKey) -> Option<Arc<Alarm>> {
        self.alarms.get(self.latest.get(key)?).cloned()
    }

    /// The cause holds, or for a momentary kind has just happened.
    pub(super) fn raise(&mut self, key: AlarmKey, text: AlarmText, now: Time) {
        if let Some(paused) = self.paused.as_mut().filter(|paused| paused.key == key) {
            paused.waiting.push((Some(text), now));
            return;
        }
        let same =
            |old: &Arc<Alarm>| old.is_open() || old.shelved.is_some() || old.cleared > Some(now - RECURRENCE_WINDOW);
        let mut alarm = match self.latest(&key).filter(same) {
            Some(old) if old.is_active() && !key.kind.is_momentary() => return self.renew(&old, text, now),
            Some(old) => old.next_occurrence(text, now),
            None => {
                let id = self.alarms.last_key_value().map_or(1, |(id, _)| id + 1);
                self.latest.insert(key.clone(), id);
                Alarm::new(id, key.clone(), text, now)
            }
        };
        if !key.kind.is_momentary() {
            let activity = self.activity.entry(key).or_default();
            alarm.chattering = activity.chatter.note(self.uptime);
            if alarm.chattering {
                activity.held_until = Some(self.uptime + activity.chatter.quiet_time());
            }
        }
        self.announce(alarm, Some(EventKind::AlarmRaised));
        self.evict_oldest();
    }

    /// The cause of an active alarm holds still, or has come back while the alarm was held.
    fn renew(&mut self, old: &Alarm, text: AlarmText, now: Time) {
        let mut count = old.count;
        if let Some(activity) = self.activity.get_mut(&old.key).filter(|activity| activity.away_since.is_some()) {
            activity.away_since = None;
            activity.chatter.note(self.uptime);
            activity.held_until = Some(self.uptime + activity.chatter.quiet_time());
            count = count.saturating_add(1);
        }
        if old.text != text {
            self.announce(Alarm { text, count, ..old.next_revision(now) }, None);
        } else if count != old.count {
            self.put(Alarm { count, ..old.clone() });
        }
    }

    pub(super) fn clear(&mut self, key: &AlarmKey, now: Time) {
        if let Some(paused) = self.paused.as_mut().filter(|paused| paused.key == *key) {
            paused.waiting.push((None, now));
            return;
        }
        let Some(old) = self.latest(key).filter(|old| old.is_active()) else {
            return;
        };
        match self.activity.get_mut(key).filter(|activity| activity.held_until.is_some()) {
            Some(activity) if activity.away_since.is_none() => {
                activity.away_since = Some(now);
                activity.held_until = Some(self.uptime + activity.chatter.quiet_time());
            }
            Some(_) => {}
            None => self.end_occurrence(&old, now, now),
        }
    }

    fn end_occurrence(&mut self, old: &Alarm, cleared: Time, now: Time) {
        let alarm = Alarm { cleared: Some(cleared), chattering: false, ..old.next_revision(now) };
        let alarm = self.announce(alarm, Some(EventKind::AlarmCleared));
        if alarm.shelved.as_ref().is_some_and(|shelf| shelf.one_shot) {
            self.announce(Alarm { shelved: None, ..alarm.next_revision(now) }, Some(EventKind::AlarmUnshelved));
        }
    }

    pub(super) fn clear_where(&mut self, which: impl Fn(&Alarm) -> bool, now: Time) {
        let active = self.alarms.values().filter(|alarm| alarm.is_active() && which(alarm));
        for key in active.map(|alarm| alarm.key.clone()).collect::<Vec<_>>().iter() {
            self.clear(key, now);
        }
    }

    /// Holds back all changes to the alarms of one key until [`Self::resume`].
    pub(super) fn pause(&mut self, key: AlarmKey) {
        self.paused = Some(Paused { key, waiting: Vec::new() });
    }

    /// Takes the alarm as an operator's action has left it, and then what has happened since [`Self::pause`].
    pub(super) fn resume(&mut self, changed: Option<Alarm>) {
        if let Some(alarm) = changed {
            self.announce(alarm, None);
        }
        let Some(Paused { key, waiting }) = self.paused.take() else {
            return;
        };
        for (text, time) in waiting {
            match text {
                Some(text) => self.raise(key.clone(), text, time),
                None => self.clear(&key, time),
            }
        }
    }

    fn is_paused(&self, key: &AlarmKey) -> bool {
        self.paused.as_ref().is_some_and(|paused| paused.key == *key)
    }

    /// Ends the shelves and the holds whose time is up.
    pub(super) fn expire(&mut self, now: Time) {
        self.end_quiet_holds(now);
        let shelved: Vec<_> = self.shelved.iter().filter_map(|id| self.alarms.get(id)).cloned().collect();
        for old in shelved {
            if old.shelved.as_ref().is_some_and(|shelf| shelf.until <= now) && !self.is_paused(&old.key) {
                // One that is still active asks for attention again.
                let acknowledged = old.acknowledged.clone().filter(|_| !old.is_active());
                let alarm = Alarm { shelved: None, acknowledged, ..old.next_revision(now) };
                self.announce(alarm, Some(EventKind::AlarmUnshelved));
            }
        }
    }

    fn end_quiet_holds(&mut self, now: Time) {
        let uptime = self.uptime;
        let paused = self.paused.as_ref().map(|paused| &paused.key);
        let mut ended = Vec::new();
        self.activity.retain(|key, activity| {
            if activity.held_until.is_some_and(|until| until <= uptime) && paused != Some(key) {
                activity.held_until = None;
                ended.push((key.clone(), activity.away_since.take()));
            }
            activity.held_until.is_some() || !activity.chatter.is_expired(uptime)
        });
        for (key, away_since) in ended {
            let Some(old) = self.latest(&key) else { continue };
            match away_since {
                Some(cleared) => self.end_occurrence(&old, cleared, now),
                None => {
                    self.announce(Alarm { chattering: false, ..old.next_revision(now) }, None);
                }
            }
        }
    }

    fn announce(&mut self, alarm: Alarm, event: Option<EventKind>) -> Arc<Alarm> {
        let alarm = self.put(alarm);
        self.pending_events.push((alarm.clone(), event));
        alarm
    }

    fn put(&mut self, alarm: Alarm) -> Arc<Alarm> {
        let alarm = Arc::new(alarm);
        if alarm.shelved.is_some() {
            self.shelved.insert(alarm.id);
        } else {
            self.shelved.remove(&alarm.id);
        }
        self.unsaved.insert(alarm.id);
        self.alarms.insert(alarm.id, alarm.clone());
        alarm
    }

    fn evict_oldest(&mut self) {
        if self.alarms.len() <= MAX_ALARMS {
            return;
        }
        let may_go = |alarm: &&Arc<Alarm>| !alarm.is_active() && alarm.shelved.is_none() && !self.is_paused(&alarm.key);
        if let Some(oldest) = self.alarms.values().find(may_go).cloned() {
            self.alarms.remove(&oldest.id);
            self.unsaved.insert(oldest.id);
            if self.latest.get(&oldest.key) == Some(&oldest.id) {
                self.latest.remove(&oldest.key);
            }
        }
    }
}
