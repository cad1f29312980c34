//! Runs one destination: follows the alarms, sends what waits, and keeps it on disk.
//!
//! Memory is the truth and the disk follows it, so people are told even while the disk is full.

use std::{sync::Arc, time::Duration};

use async_trait::async_trait;
use chrono::Utc;
use hartgate_assets::{
    alarms::{Alarm, AlarmKind, ConnectionAlarm},
    gateway::Gateway,
    notifications::{Destination, DestinationStatus},
    subject::Subject,
};
use hartgate_core::clock::{self, Time};
use parking_lot::Mutex;
use tokio::{
    sync::broadcast::{Receiver, error::RecvError},
    time::{MissedTickBehavior, interval, sleep},
};
use tokio_util::sync::CancellationToken;

use super::{
    message::{Failure, Message, Notice, Origin},
    outbox::{KEY_PREFIX, Outbox, StoredDestination},
    pacing::Pacing,
    settings::{DestinationSettings, Format},
    tracker::Tracker,
    transport::Transport,
};

/// How often it looks for loop tests, for a message that is due, and for something to store.
const TICK: Duration = Duration::from_millis(500);
/// How often all open alarms are looked at again. An alarm can come to pass a filter, as when its point gets an area.
const REVIEW_INTERVAL: Duration = Duration::from_secs(5);
/// The `equipment` of a destination's own alarm is this and its name.
pub(super) const ALARM_PREFIX: &str = "notify ";
const ADVICE: &str = "Check this destination's [[notify]] table and its server. An admin can send a test message.";

struct Progress {
    tracker: Tracker,
    outbox: Outbox,
    pacing: Pacing,
    last_sent: Option<Time>,
    error: Option<String>,
    alarm: ConnectionAlarm,
    is_unsaved: bool,
}

pub(super) struct Worker {
    settings: DestinationSettings,
    origin: Origin,
    transport: Box<dyn Transport>,
    gateway: Gateway,
    progress: Mutex<Progress>,
}

impl Worker {
    pub(super) fn new(
        settings: DestinationSettings,
        origin: Origin,
        transport: Box<dyn Transport>,
        gateway: Gateway,
    ) -> Self {
        let progress = Progress {
            tracker: Tracker::default(),
            outbox: Outbox::default(),
            pacing: Pacing::new(settings.gather, clock::now()),
            last_sent: None,
            error: None,
            alarm: ConnectionAlarm::new(gateway.alarms.clone(), &format!("{ALARM_PREFIX}{}", settings.name)),
            is_unsaved: false,
        };
        Self { settings, origin, transport, gateway, progress: Mutex::new(progress) }
    }

    pub(super) fn name(&self) -> &str {
        &self.settings.name
    }

    /// Goes on from what was stored, until `stop`.
    pub(super) async fn run(&self, stored: StoredDestination, stop: CancellationToken) {
        self.restore(stored);
        let working = stop.run_until_cancelled(async { tokio::join!(self.follow_alarms(), self.send_what_is_due()) });
        // A save is never cut off, so that an older state cannot land after the last.
        let saving = async {
            while stop.run_until_cancelled(sleep(TICK)).await.is_some() {
                self.save().await;
            }
        };
        tokio::join!(working, saving);
        self.save().await;
    }

    fn restore(&self, stored: StoredDestination) {
        let mut progress = self.progress.lock();
        progress.outbox = stored.outbox;
        progress.last_sent = stored.last_sent;
        progress.tracker.reported = stored.reported;
        for device in stored.in_loop_test {
            progress.tracker.hold(device, clock::now());
        }
        // With nothing to send, nothing else would clear an alarm from before.
        if progress.outbox.len() == 0 {
            progress.alarm.clear();
        }
    }

    async fn save(&self) {
        let stored = {
            let mut progress = self.progress.lock();
            if !std::mem::take(&mut progress.is_unsaved) {
                return;
            }
            StoredDestination {
                name: self.name().into(),
                outbox: progress.outbox.clone(),
                reported: progress.tracker.reported.clone(),
                in_loop_test: progress.tracker.held.keys().cloned().collect(),
                last_sent: progress.last_sent,
            }
        };
        // The alarms report a failing disk, since they are stored on it too.
        if self.gateway.state.save(&format!("{KEY_PREFIX}{}", self.name()), &stored).await.is_err() {
            self.progress.lock().is_unsaved = true;
        }
    }

    async fn follow_alarms(&self) {
        let mut changes = self.gateway.alarms.subscribe();
        let mut ticks = interval(TICK);
        ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        let mut review_at = clock::now();
        loop {
            tokio::select! {
                biased;
                _ = ticks.tick() => {
                    self.note_loop_tests();
                    if clock::now() >= review_at && self.review(&changes) {
                        review_at = clock::now() + REVIEW_INTERVAL;
                    }
                }
                received = changes.recv() => match received {
                    Ok(alarm) => {
                        self.note_loop_tests();
                        self.observe(&alarm);
                    }
                    Err(RecvError::Lagged(_)) => {
                        changes = changes.resubscribe();
                        review_at = clock::now();
                    }
                    Err(RecvError::Closed) => return,
                },
            }
        }
    }

    fn note_loop_tests(&self) {
        let mut progress = self.progress.lock();
        let mut devices: Vec<_> = self.gateway.loop_tests.list().into_iter().map(|test| test.device).collect();
        // An instrument's alarms stay as they are while it is silent, so a test's may still be among them.
        let is_silent = |id: &&_| self.gateway.plant.device(id).is_some_and(|device| !device.online);
        devices.extend(progress.tracker.held.keys().filter(is_silent).cloned());
        for device in devices {
            progress.is_unsaved |= !progress.tracker.held.contains_key(&device);
            progress.tracker.hold(device, clock::now());
        }
    }

    /// Compares the present alarms with what the destination knows. It does nothing and returns false while changes
    /// wait, which would be older than what it has then seen.
    fn review(&self, changes: &Receiver<Arc<Alarm>>) -> bool {
        let alarms = &self.gateway.alarms;
        let ids: Vec<_> = self.progress.lock().tracker.reported.values().map(|reported| reported.alarm).collect();
        let known: Vec<_> = ids.into_iter().filter_map(|id| alarms.get(id).ok()).collect();
        let open = alarms.open();
        if !changes.is_empty() {
            return false;
        }
        {
            let mut progress = self.progress.lock();
            let held = progress.tracker.held.len();
            progress.tracker.end_holds(clock::now(), open.iter().map(Arc::as_ref));
            progress.tracker.reported.retain(|_, reported| alarms.get(reported.alarm).is_ok());
            progress.is_unsaved |= progress.tracker.held.len() != held;
        }
        for alarm in known.iter().chain(&open) {
            self.observe(alarm);
        }
        true
    }

    fn observe(&self, alarm: &Alarm) {
        let mut progress = self.progress.lock();
        let reported = progress.tracker.reported.len();
        let change = progress.tracker.observe(alarm, || self.is_wanted(alarm));
        progress.is_unsaved |= change.is_some() || progress.tracker.reported.len() != reported;
        if let Some(change) = change.filter(|change| self.settings.events.contains(change)) {
            progress.outbox.push(Notice::new(&self.gateway, change, alarm));
            progress.pacing.on_change(clock::now());
        }
    }

    fn is_wanted(&self, alarm: &Alarm) -> bool {
        let DestinationSettings { kinds, areas, min_criticality, .. } = &self.settings;
        let key = &alarm.key;
        let destination = key.equipment.as_deref().and_then(|name| name.strip_prefix(ALARM_PREFIX));
        if key.kind == AlarmKind::ConnectionDown && destination == Some(self.name()) {
            return false;
        }
        if !kinds.is_empty() && !kinds.contains(&key.kind) {
            return false;
        }
        if areas.is_empty() && min_criticality.is_none() {
            return true;
        }
        Subject::affected_by(&self.gateway, key).iter().any(|subject| {
            let is_in_area = areas.is_empty() || areas.iter().any(|area| subject.is_in(area));
            is_in_area && subject.criticality >= *min_criticality
        })
    }

    async fn send_what_is_due(&self) {
        loop {
            sleep(TICK).await;
            let Some(message) = self.due_message() else { continue };
            let result = self.transport.deliver(&message, &self.origin).await;
            self.finish(&message, result);
        }
    }

    fn due_message(&self) -> Option<Message> {
        let mut progress = self.progress.lock();
        if progress.outbox.len() == 0 || !progress.pacing.is_due(clock::now()) {
            return None;
        }
        progress.pacing.on_try();
        for notice in &mut progress.outbox.notices {
            if let Ok(alarm) = self.gateway.alarms.get(notice.alarm)
                && alarm.raised == notice.raised
            {
                notice.describe(&self.gateway, &alarm);
            }
        }
        Some(progress.outbox.message())
    }

    fn finish(&self, message: &Message, result: Result<(), Failure>) {
        let mut progress = self.progress.lock();
        if let Err(Failure::Retry(_)) = result {
            progress.pacing.on_failure(clock::now());
        } else {
            progress.pacing.on_sent(clock::now());
            progress.outbox.remove(message);
            progress.is_unsaved = true;
        }
        let receiver = format!("{} ({})", self.name(), self.settings.url);
        match result {
            Ok(()) => {
                progress.last_sent = Some(Utc::now());
                self.mark_working(&mut progress);
            }
            Err(failure) => {
                let text = match &failure {
                    Failure::Retry(cause) => format!("alarms cannot be sent to {receiver}: {cause}"),
                    Failure::Final(cause) => format!("a message to {receiver} did not reach everyone: {cause}"),
                };
                progress.alarm.report(text, ADVICE);
                progress.error = Some(failure.cause().into());
            }
        }
    }

    fn mark_working(&self, progress: &mut Progress) {
        progress.error = None;
        if progress.alarm.clear() {
            tracing::info!("notifications to {} work again", self.name());
        }
    }
}

#[async_trait]
impl Destination for Worker {
    fn status(&self) -> DestinationStatus {
        let settings = &self.settings;
        let progress = self.progress.lock();
        DestinationStatus {
            name: settings.name.clone(),
            format: match settings.format() {
                Format::Email => "email",
                Format::Teams => "teams",
                Format::Json => "json",
            },
            server: settings.url.to_string(),
            recipients: settings.to.iter().map(|mailbox| mailbox.email.to_string()).collect(),
            kinds: settings.kinds.clone(),
            areas: settings.areas.clone(),
            min_criticality: settings.min_criticality,
            waiting: progress.outbox.len(),
            last_sent: progress.last_sent,
            error: progress.error.clone(),
        }
    }

    async fn send_test(&self, actor: &str) -> Result<(), String> {
        let message = Message::Test { actor: actor.into() };
        self.transport.deliver(&message, &self.origin).await.map_err(|failure| failure.cause().to_owned())?;
        let mut progress = self.progress.lock();
        progress.pacing.on_recovery();
        self.mark_working(&mut progress);
        Ok(())
    }
}
