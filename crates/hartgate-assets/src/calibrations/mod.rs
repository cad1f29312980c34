//! Calibration records: as found and as left, the error against a tolerance, and when the next is due.
//!
//! `record` judges a calibration and `schedule` works out a due date; both are pure. A record is never changed or
//! deleted: its approval and its voiding are stored beside it.

mod entry;
mod record;
mod register;
mod schedule;
mod stored;
#[cfg(test)]
mod tests;

use std::{collections::HashMap, sync::Arc, time::Duration};

use chrono::{SubsecRound, TimeDelta, Utc};
use hartgate_core::{
    access::{Caller, Role},
    acquisition::Acquisition,
    audit::{Audit, Event, EventKind},
    clock::Time,
    device::Device,
    plant::Plant,
    storage::{State, StoreError, encode},
};
use parking_lot::Mutex;

pub(crate) use self::{entry::check_tolerance, record::percent_of_span};
pub use self::{
    entry::{NewCalibration, ReadingUnit},
    record::{Calibration, CalibrationPoint, Decision, Output, Review},
    schedule::{DueState, Schedule},
    stored::StoredCalibration,
};
use self::{
    register::{REVIEW_PREFIX, Register},
    schedule::due_after,
    stored::StoredReview,
};
use crate::{
    alarms::{AlarmKey, AlarmKind, AlarmText, Alarms},
    calendar::Calendar,
    error::{ServiceError, optional_text, require_role},
    hierarchy::AssetHierarchy,
    ledger::{Ledgers, Record, Selection},
    points::{Point, Points},
};

const MAX_PER_DEVICE: usize = 10_000;
const MAX_COMMENT_LENGTH: usize = 500;
/// How often the alarms are brought in line with the date and the points.
const ALARM_INTERVAL: Duration = Duration::from_secs(5);

struct Shared {
    register: Mutex<Register>,
    /// Held from the check of a change until it is in the register.
    changing: tokio::sync::Mutex<()>,
    plant: Plant,
    audit: Audit,
    state: State,
    ledgers: Ledgers,
    points: Points,
    alarms: Alarms,
    calendar: Calendar,
}

/// Takes calibration records, and knows what is due.
///
/// A change must run to its end: a caller that can be cancelled spawns it.
#[derive(Clone)]
pub struct Calibrations(Arc<Shared>);

impl Calibrations {
    pub(crate) async fn load(
        acquisition: &Acquisition,
        state: State,
        ledgers: Ledgers,
        points: Points,
        hierarchy: AssetHierarchy,
        alarms: Alarms,
        calendar: Calendar,
    ) -> Result<Self, StoreError> {
        let Acquisition { plant, audit, .. } = acquisition.clone();
        let mut register = Register::new(plant.clone(), points.clone(), hierarchy, calendar.clone());
        register.load(&ledgers, &state).await?;
        let register = Mutex::new(register);
        let changing = Default::default();
        Ok(Self(Arc::new(Shared { register, changing, plant, audit, state, ledgers, points, alarms, calendar })))
    }

    /// Judges a calibration as [`Self::record`] would, and stores nothing. The result has the id 0.
    pub fn preview(
        &self,
        caller: &Caller,
        device: &Device,
        new: NewCalibration,
    ) -> Result<Record<Calibration>, ServiceError> {
        require_role(&self.0.audit, caller, Role::Engineer, "recording a calibration")?;
        // The ledger keeps milliseconds.
        let time = new.time.unwrap_or_else(Utc::now).trunc_subsecs(3);
        let mut body = new.into_calibration(device, caller.actor())?;
        if !(Time::UNIX_EPOCH..Utc::now() + TimeDelta::days(1)).contains(&time) {
            return Err(ServiceError::invalid("time", "must lie between 1970 and today"));
        }
        body.point = self.0.points.of(&device.id).map(|point| point.tag.to_string());
        if body.inherits_interval {
            body.interval_days = self.0.register.lock().default_interval(&device.id);
        }
        if body.passed() {
            body.due = body.interval_days.and_then(|days| due_after(self.0.calendar.date_of(time), days));
        }
        Ok(Record { id: 0, device: device.id.clone(), time, body })
    }

    /// Records a calibration. Nothing is sent to the instrument.
    pub async fn record(
        &self,
        caller: &Caller,
        device: &Device,
        new: NewCalibration,
    ) -> Result<Record<Calibration>, ServiceError> {
        let _guard = self.0.changing.lock().await;
        let Record { time, body, .. } = self.preview(caller, device, new)?;
        if self.0.register.lock().count(&device.id) >= MAX_PER_DEVICE {
            let label = device.label();
            return Err(ServiceError::Conflict(format!(
                "{label} has {MAX_PER_DEVICE} calibrations, which is the limit"
            )));
        }
        let result = if body.passed() { "passed" } else { "failed" };
        let event = Event::new(EventKind::Calibrated, format!("{} was calibrated, and {result}", device.label()));
        // The trail holds the whole record, so that its chain covers it.
        let event = event.about(device).by(caller).with("calibration", StoredCalibration::from(&body));
        let record = self.0.ledgers.append_with_event(&device.id, time, body, &self.0.audit, &event).await?;
        self.0.register.lock().add(&record, None);
        self.update_alarms();
        Ok(record)
    }

    /// The record with this id.
    pub async fn get(&self, id: i64) -> Result<Record<Calibration>, ServiceError> {
        let found = self.0.ledgers.list(&Selection::One(id)).await?.items.pop();
        found.ok_or_else(|| ServiceError::Unknown(format!("there is no calibration {id}")))
    }

    /// Whether a record was approved or voided.
    pub fn review(&self, record: &Record<Calibration>) -> Review {
        self.0.register.lock().review(record)
    }

    /// Approves a record. That takes somebody who has signed in, and who did not file it.
    pub async fn approve(&self, caller: &Caller, id: i64, comment: Option<&str>) -> Result<(), ServiceError> {
        require_role(&self.0.audit, caller, Role::Engineer, "approving a calibration")?;
        let comment = optional_text("comment", comment, MAX_COMMENT_LENGTH)?;
        let _guard = self.0.changing.lock().await;
        let record = self.get(id).await?;
        let mut review = self.review_unless_void(&record)?;
        if let Some(approval) = &review.approved {
            return Err(ServiceError::Conflict(format!("{} has approved this calibration already", approval.actor)));
        }
        let Some(name) = &caller.name else {
            return Err(ServiceError::Conflict("sign in to approve a calibration, so that it shows who did".into()));
        };
        if name.to_lowercase() == record.body.actor.to_lowercase() {
            return Err(ServiceError::Conflict(format!("{name} filed this calibration, so another must approve it")));
        }
        review.approved = Some(Decision { actor: name.to_string(), time: Utc::now(), comment: comment.clone() });
        let event = self.event(EventKind::CalibrationApproved, &record, "approved").by(caller).with("comment", comment);
        self.store_review(&record, review, event).await
    }

    /// Marks a record as void. It stays listed, and no longer counts for the due date or the alarms.
    pub async fn void(&self, caller: &Caller, id: i64, reason: &str) -> Result<(), ServiceError> {
        require_role(&self.0.audit, caller, Role::Engineer, "voiding a calibration")?;
        let comment = optional_text("reason", Some(reason), MAX_COMMENT_LENGTH)?;
        if comment.is_none() {
            return Err(ServiceError::invalid("reason", "say why the record does not count"));
        }
        let _guard = self.0.changing.lock().await;
        let record = self.get(id).await?;
        let mut review = self.review_unless_void(&record)?;
        review.voided = Some(Decision { actor: caller.actor().into(), time: Utc::now(), comment: comment.clone() });
        let event = self.event(EventKind::CalibrationVoided, &record, "voided").by(caller).with("comment", comment);
        self.store_review(&record, review, event).await
    }

    fn review_unless_void(&self, record: &Record<Calibration>) -> Result<Review, ServiceError> {
        let review = self.review(record);
        match &review.voided {
            Some(voided) => Err(ServiceError::Conflict(format!("{} has voided this calibration", voided.actor))),
            None => Ok(review),
        }
    }

    fn event(&self, kind: EventKind, record: &Record<Calibration>, what: &str) -> Event {
        let label = record.body.tag.clone().unwrap_or_else(|| record.device.to_string());
        let event = Event::new(kind, format!("calibration {} of {label} was {what}", record.id));
        let event = event.with("calibration_id", record.id);
        match self.0.plant.device(&record.device) {
            Some(device) => event.about(&device),
            None => Event { device: Some(record.device.to_string()), ..event },
        }
    }

    async fn store_review(&self, record: &Record<Calibration>, new: Review, event: Event) -> Result<(), ServiceError> {
        let stored = encode(&StoredReview::new(record.id, record.time, new.clone()))?;
        let changes = vec![(format!("{REVIEW_PREFIX}{}", record.id), Some(stored))];
        self.0.audit.log_change(event, &self.0.state, changes).await?;
        self.0.register.lock().set_review(record, new);
        self.update_alarms();
        Ok(())
    }

    /// Where one point stands.
    pub fn schedule(&self, point: &Arc<Point>) -> Schedule {
        self.0.register.lock().of_point(point)
    }

    /// Where each point stands, and each instrument that has none: the most urgent first, and then the soonest.
    pub fn due_list(&self) -> Vec<Schedule> {
        let mut all = self.0.register.lock().all();
        all.sort_by_cached_key(|entry| (entry.state, entry.due.is_none(), entry.due, entry.name.to_lowercase()));
        all
    }

    /// The `latest` record of each of these schedules that has one, by id.
    pub async fn latest_records(&self, of: &[Schedule]) -> Result<HashMap<i64, Record<Calibration>>, StoreError> {
        // Nearly all are the latest of their instrument, and one query gives those.
        let latest = self.0.ledgers.list::<Calibration>(&Selection::Latest).await?.items;
        let mut records: HashMap<_, _> = latest.into_iter().map(|record| (record.id, record)).collect();
        for id in of.iter().filter_map(|schedule| schedule.latest) {
            if !records.contains_key(&id) {
                let found = self.0.ledgers.list::<Calibration>(&Selection::One(id)).await?.items;
                records.extend(found.into_iter().map(|record| (id, record)));
            }
        }
        Ok(records)
    }

    /// Keeps the alarms in step with the date and the points, for ever.
    pub(crate) async fn run(self) {
        loop {
            self.update_alarms();
            tokio::time::sleep(ALARM_INTERVAL).await;
        }
    }

    fn update_alarms(&self) {
        // Locked to the end, so that an older state never lands after a newer.
        let register = self.0.register.lock();
        let mut active = HashMap::new();
        for (device, Schedule { name, state, due, overdue, .. }) in register.with_records() {
            let channel = Some(device.channel.clone());
            let key =
                |kind| AlarmKey { kind, device: Some(device.id.clone()), channel: channel.clone(), equipment: None };
            if state == DueState::Failed {
                let message = format!("{name} failed its calibration");
                let advice = "Adjust or replace the instrument, and calibrate it again. Void a record that is wrong.";
                active.insert(key(AlarmKind::CalibrationFailed), AlarmText { message, advice: advice.into() });
            }
            if overdue && let Some(due) = due {
                let message = format!("{name} was due for calibration on {due}");
                let advice = "Calibrate the instrument. Only a pass moves the due date.";
                active.insert(key(AlarmKind::CalibrationOverdue), AlarmText { message, advice: advice.into() });
            }
        }
        self.0.alarms.set_all(&[AlarmKind::CalibrationFailed, AlarmKind::CalibrationOverdue], active);
    }
}
