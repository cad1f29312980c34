//! Alarms: raised and cleared from the status store, acknowledged and shelved by operators, kept over restarts.
//!
//! Memory is the truth and the disk follows it, so alarms go on working when the disk is full.

mod actions;
mod connection;
mod occurrence;
mod rules;
mod stored;
mod table;
#[cfg(test)]
mod tests;

use std::{
    collections::HashMap,
    sync::Arc,
    time::{Duration, Instant},
};

use chrono::Utc;
use hartgate_core::{
    access::{Caller, Role},
    audit::{Audit, Event, EventKind},
    clock,
    device::DeviceId,
    page::{Page, Window},
    plant::{Plant, Update},
    storage::{State, StoreError, UnreadableRecord},
};
use parking_lot::Mutex;
use tokio::sync::broadcast;

pub use self::{
    actions::{Action, MAX_SHELVE_TIME},
    connection::ConnectionAlarm,
    occurrence::{ActionKind, Occurrence, OperatorAction, Shelf},
    table::{Alarm, AlarmKey, AlarmKind, AlarmText},
};
use self::{rules::Rules, stored::StoredAlarm, table::AlarmTable};
use crate::{
    error::{ServiceError, check_length, require_role},
    subscriber::ChangeSubscriber,
};

const MAX_COMMENT_LENGTH: usize = 500;

struct Shared {
    table: Mutex<AlarmTable>,
    audit: Audit,
    state: State,
    plant: Plant,
    started: Instant,
    /// One operator's action at a time.
    acting: Arc<tokio::sync::Mutex<()>>,
    changes: broadcast::Sender<Arc<Alarm>>,
    /// One save at a time, so that an older state never lands after a newer.
    saving: tokio::sync::Mutex<()>,
}

/// A handle on the alarms.
#[derive(Clone)]
pub struct Alarms(Arc<Shared>);

impl Shared {
    /// The audit row for the change that led to this revision of an alarm.
    fn event(&self, kind: EventKind, alarm: &Alarm) -> Event {
        let what = kind.as_str().replace('_', " ");
        let remark = if alarm.chattering && kind == EventKind::AlarmRaised { " (chattering)" } else { "" };
        let mut event = Event::new(kind, format!("{what}: {}{remark}", alarm.text.message));
        if let Some(device) = alarm.key.device.as_ref().and_then(|id| self.plant.device(id)) {
            event = event.about(&device);
        }
        event.time = alarm.changed;
        event.device = alarm.key.device.as_ref().map(|id| id.to_string());
        event.channel = alarm.key.channel.as_deref().map(String::from);
        if let Some(shelf) = &alarm.shelved {
            event = event.with("until", shelf.until).with("one_shot", shelf.one_shot);
        }
        event
            .with("alarm", alarm.id)
            .with("alarm_kind", alarm.key.kind)
            .with("revision", alarm.revision)
            .with("occurrence", alarm.occurrence)
            .with("count", alarm.count)
            .with("active", alarm.is_active())
            .with("acknowledged", alarm.acknowledged.is_some())
            .with("shelved", alarm.shelved.is_some())
    }
}

fn find(table: &AlarmTable, id: i64) -> Result<Arc<Alarm>, ServiceError> {
    table.alarms.get(&id).cloned().ok_or_else(|| ServiceError::Unknown(format!("there is no alarm {id}")))
}

impl Alarms {
    pub(crate) async fn load(state: State, audit: Audit, plant: Plant) -> Result<Self, StoreError> {
        let stored = state.load_all::<StoredAlarm>("alarm/").await?;
        let table = Mutex::new(AlarmTable::new(stored.into_iter().map(Alarm::from).collect()));
        let changes = broadcast::Sender::new(8192);
        Ok(Self(Arc::new(Shared {
            table,
            audit,
            state,
            plant,
            started: clock::now(),
            acting: Arc::default(),
            changes,
            saving: Default::default(),
        })))
    }

    /// Each alarm that changes from now on. After falling behind, read [`Alarms::open`] again.
    pub fn subscribe(&self) -> broadcast::Receiver<Arc<Alarm>> {
        self.0.changes.subscribe()
    }

    /// The alarm with this id.
    pub fn get(&self, id: i64) -> Result<Arc<Alarm>, ServiceError> {
        find(&self.0.table.lock(), id)
    }

    /// Every alarm that is active or not yet acknowledged, oldest first.
    pub fn open(&self) -> Vec<Arc<Alarm>> {
        self.0.table.lock().alarms.values().filter(|alarm| alarm.is_open()).cloned().collect()
    }

    /// Every alarm that is open or shelved, oldest first. A shelf outlasts the occurrence for which it was made.
    pub fn open_or_shelved(&self) -> Vec<Arc<Alarm>> {
        let table = self.0.table.lock();
        table.alarms.values().filter(|alarm| alarm.is_open() || alarm.shelved.is_some()).cloned().collect()
    }

    /// The wanted alarms that were active at some time in the window, newest first.
    pub fn list(&self, window: &Window, wanted: impl Fn(&Alarm) -> bool) -> Page<Arc<Alarm>> {
        let within = |alarm: &Alarm| {
            window.to.is_none_or(|to| alarm.first_raised <= to)
                && alarm.cleared.is_none_or(|cleared| Some(cleared) >= window.from)
        };
        let table = self.0.table.lock();
        let alarms = table.alarms.range(..window.cursor.unwrap_or(i64::MAX)).rev().map(|(_, alarm)| alarm);
        let alarms = alarms.filter(|alarm| within(alarm) && wanted(alarm)).take(window.limit as usize + 1);
        Page::cut(alarms.cloned().collect(), window.limit, |alarm| alarm.id)
    }

    /// The occurrences of the wanted alarms that were active at some time in the window, the latest to begin first.
    /// A page is longer than its limit rather than part occurrences that began at the same instant.
    pub fn occurrences(&self, window: &Window, wanted: impl Fn(&Alarm) -> bool) -> Page<(Arc<Alarm>, Arc<Occurrence>)> {
        let start = |occurrence: &Occurrence| occurrence.raised.timestamp_micros();
        let within = |occurrence: &Arc<Occurrence>| {
            window.cursor.is_none_or(|cursor| start(occurrence) < cursor)
                && window.to.is_none_or(|to| occurrence.raised <= to)
                && occurrence.cleared.is_none_or(|cleared| Some(cleared) >= window.from)
        };
        let alarms: Vec<_> = self.0.table.lock().alarms.values().filter(|alarm| wanted(alarm)).cloned().collect();
        let mut items = Vec::new();
        for alarm in alarms {
            items.extend(alarm.occurrences().into_iter().filter(within).map(|occurrence| (alarm.clone(), occurrence)));
        }
        items.sort_by_key(|(_, occurrence)| std::cmp::Reverse(occurrence.raised));
        let last = items.get((window.limit as usize).saturating_sub(1)).map(|(_, occurrence)| start(occurrence));
        let length = items.partition_point(|(_, occurrence)| Some(start(occurrence)) >= last);
        let next = last.filter(|_| length < items.len());
        items.truncate(length);
        Page { items, next }
    }

    /// Raises or clears the alarm for a connection that the gateway makes to another system.
    pub fn set_connection(&self, name: &str, fault: Option<AlarmText>) {
        let key =
            AlarmKey { kind: AlarmKind::ConnectionDown, device: None, channel: None, equipment: Some(name.into()) };
        self.change(|table| match fault {
            Some(text) => table.raise(key, text, Utc::now()),
            None => table.clear(&key, Utc::now()),
        });
    }

    /// Raises an alarm of this kind for each of these parts of the gateway, and clears it for all others.
    pub fn set_for_parts(&self, kind: AlarmKind, faults: Vec<(Arc<str>, AlarmText)>) {
        let key = |name| AlarmKey { kind, device: None, channel: None, equipment: Some(name) };
        self.set_all(&[kind], faults.into_iter().map(|(name, text)| (key(name), text)).collect());
    }

    /// Raises or clears an alarm about a point's tag.
    pub(crate) fn set_for_tag(&self, kind: AlarmKind, tag: Arc<str>, fault: Option<AlarmText>) {
        let key = AlarmKey { kind, device: None, channel: None, equipment: Some(tag) };
        self.change(|table| match fault {
            Some(text) => table.raise(key, text, Utc::now()),
            None => table.clear(&key, Utc::now()),
        });
    }

    /// Raises the alarm for a database that was put aside, and stores it at once.
    pub async fn report_damage(&self, file: &str, message: String) -> Result<(), StoreError> {
        tracing::error!("{message}");
        let key =
            AlarmKey { kind: AlarmKind::DatabaseDamaged, device: None, channel: None, equipment: Some(file.into()) };
        let advice =
            "Check the disk. Restore a backup, or go on with the new database; the damaged one is kept.".into();
        self.change(|table| table.raise(key, AlarmText { message, advice }, Utc::now()));
        self.save().await
    }

    /// Raises the alarm for a stored record that cannot be read.
    pub fn report_unreadable(&self, record: &UnreadableRecord) {
        let equipment = Some(record.key.as_str().into());
        let key = AlarmKey { kind: AlarmKind::UnreadableRecord, device: None, channel: None, equipment };
        let text = AlarmText {
            message: format!("the stored record {:?} cannot be read: {}", record.key, record.cause),
            advice: "The record is kept, and the gateway goes on without it. Enter it again, restore a backup, or run the version of hartgate that wrote it.".into(),
        };
        self.change(|table| table.raise(key, text, Utc::now()));
    }

    /// Raises an alarm for each unreadable record that was met since the last call. It is also called twice a second.
    pub fn report_unreadable_records(&self) {
        for record in self.0.state.take_unreported() {
            self.report_unreadable(&record);
        }
    }

    /// Raises the alarm for a part of the gateway that an internal error has stopped.
    pub fn report_internal_error(&self, part: &str) {
        let key =
            AlarmKey { kind: AlarmKind::InternalError, device: None, channel: None, equipment: Some(part.into()) };
        let message = format!("an internal error stopped {part}");
        let advice = "The gateway starts it again by itself. Report this, with the log.".into();
        self.change(|table| table.raise(key, AlarmText { message, advice }, Utc::now()));
    }

    /// Raises the alarm for each release that is `overdue`, and clears it for every loop that is not `releasing`.
    pub(crate) fn set_unreleased_loops(&self, releasing: &[DeviceId], overdue: &[(DeviceId, AlarmText)]) {
        let kind = AlarmKind::LoopNotReleased;
        let is_over = |key: &AlarmKey| key.kind == kind && key.device.as_ref().is_none_or(|id| !releasing.contains(id));
        self.change(|table| {
            table.clear_where(|alarm| is_over(&alarm.key), Utc::now());
            for (device, text) in overdue {
                let key = AlarmKey { kind, device: Some(device.clone()), channel: None, equipment: None };
                table.raise(key, text.clone(), Utc::now());
            }
        });
    }

    /// Raises these alarms, and clears every other of these kinds.
    pub(crate) fn set_all(&self, kinds: &[AlarmKind], active: HashMap<AlarmKey, AlarmText>) {
        self.change(|table| {
            table.clear_where(|alarm| kinds.contains(&alarm.key.kind) && !active.contains_key(&alarm.key), Utc::now());
            for (key, text) in active {
                table.raise(key, text, Utc::now());
            }
        });
    }

    /// Clears the alarms of a channel that is no longer there.
    pub(crate) fn clear_channel(&self, name: &str) {
        self.change(|table| table.clear_where(|alarm| alarm.key.channel.as_deref() == Some(name), Utc::now()));
    }

    /// Acknowledges an alarm's latest occurrence. Doing so again only adds the comment.
    pub async fn acknowledge(
        &self,
        caller: &Caller,
        id: i64,
        comment: Option<String>,
    ) -> Result<Arc<Alarm>, ServiceError> {
        self.act(caller, id, None, Action::Acknowledge, comment).await
    }

    /// Shelves an alarm for some time, or with `None` takes it off the shelf.
    pub async fn shelve(
        &self,
        caller: &Caller,
        id: i64,
        time: Option<Duration>,
        comment: Option<String>,
    ) -> Result<Arc<Alarm>, ServiceError> {
        self.act(caller, id, None, time.map_or(Action::Unshelve, Action::Shelve), comment).await
    }

    /// Records an operator's action, and then carries it out.
    ///
    /// `occurrence` is the one that the operator saw, or `None` for the latest. If the alarm has occurred again since,
    /// acknowledging and shelving fail with [`ServiceError::Conflict`], and a comment goes to the occurrence seen.
    pub async fn act(
        &self,
        caller: &Caller,
        id: i64,
        occurrence: Option<u32>,
        action: Action,
        comment: Option<String>,
    ) -> Result<Arc<Alarm>, ServiceError> {
        require_role(&self.0.audit, caller, Role::Operator, action.description())?;
        check_length("comment", comment.as_deref(), MAX_COMMENT_LENGTH)?;
        let comment = comment.filter(|comment| !comment.trim().is_empty());
        let guard = self.0.acting.clone().lock_owned().await;
        let by = OperatorAction { kind: action.kind(), actor: caller.actor().into(), time: Utc::now(), comment };
        let (changed, event) = {
            let mut table = self.0.table.lock();
            let old = find(&table, id)?;
            let Some((changed, kind)) = actions::apply(&old, occurrence, action, by.clone())? else {
                return Ok(old);
            };
            table.pause(old.key.clone());
            let mut event = self.0.event(kind, &changed).by(caller).with("comment", &by.comment);
            if let (Action::Comment, Some(occurrence)) = (action, occurrence) {
                event = event.with("occurrence", occurrence).with("latest_occurrence", changed.occurrence);
            }
            (changed, event)
        };
        // A task of its own, so that the alarm is resumed even if the client has gone by then.
        let alarms = self.clone();
        let commit = tokio::spawn(async move {
            let recorded = alarms.0.audit.log_durable(event).await;
            alarms.change(|table| table.resume(recorded.is_ok().then_some(changed)));
            drop(guard);
            recorded
        });
        commit.await.map_err(|error| StoreError(error.to_string()))??;
        // It is on record, and what is not saved now is tried again.
        self.save().await.ok();
        self.get(id)
    }

    fn change(&self, change: impl FnOnce(&mut AlarmTable)) {
        let mut table = self.0.table.lock();
        table.uptime = clock::now().saturating_duration_since(self.0.started);
        change(&mut table);
        for (alarm, kind) in table.pending_events.drain(..) {
            if let Some(kind) = kind {
                self.0.audit.log_async(self.0.event(kind, &alarm));
            }
            self.0.changes.send(alarm).ok();
        }
    }

    async fn save(&self) -> Result<(), StoreError> {
        let _guard = self.0.saving.lock().await;
        let unsaved: Vec<_> = {
            let table = self.0.table.lock();
            table.unsaved.iter().map(|id| (*id, table.alarms.get(id).cloned())).collect()
        };
        let changes =
            unsaved.iter().map(|(id, alarm)| (format!("alarm/{id}"), alarm.as_deref().map(StoredAlarm::from)));
        self.0.state.save_all(changes.collect()).await?;
        let mut table = self.0.table.lock();
        for (id, saved) in unsaved {
            if table.alarms.get(&id) == saved.as_ref() {
                table.unsaved.remove(&id);
            }
        }
        Ok(())
    }
}

/// Keeps the alarms in step with the plant.
pub(crate) struct AlarmSubscriber {
    alarms: Alarms,
    rules: Mutex<Rules>,
}

impl AlarmSubscriber {
    /// The plant must have all its channels by now: the alarms of any other are cleared.
    pub(crate) fn new(alarms: Alarms, plant: Plant) -> Self {
        let mut rules = Rules::new(plant);
        alarms.change(|table| rules.clear_orphans(table, Utc::now()));
        alarms.report_unreadable_records();
        Self { alarms, rules: Mutex::new(rules) }
    }
}

impl ChangeSubscriber for AlarmSubscriber {
    const DESCRIPTION: &str = "the alarms";
    const SAVE_INTERVAL: Duration = Duration::from_millis(500);

    fn on_update(&self, update: Update) {
        let mut rules = self.rules.lock();
        self.alarms.change(|table| match update {
            Update::Change(change) => rules.apply(&change, table, Utc::now()),
            Update::Lagged(_) => rules.clear_orphans(table, Utc::now()),
        });
    }

    async fn save(&self) -> Result<(), StoreError> {
        self.alarms.report_unreadable_records();
        self.alarms.change(|table| table.expire(Utc::now()));
        self.alarms.save().await
    }
}
