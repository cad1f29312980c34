//! What the audit trail holds.

use chrono::Utc;
use serde::Serialize;
use serde_json::{Map, Value};

use crate::{access::Caller, clock::Time, device::Device, named, page::Window};

named! {
    /// What an event is about.
    pub enum EventKind {
        /// The gateway started.
        Started = "started",
        /// The gateway stopped.
        Stopped = "stopped",
        /// The configuration was read again.
        Reloaded = "reloaded",
        /// The configuration was read again and could not be used, so the old one stays.
        ReloadFailed = "reload_failed",
        /// The gateway took a scheduled backup.
        BackedUp = "backed_up",
        /// A command that changes an instrument, recorded before it was sent.
        Write = "write",
        /// A request that its sender was not allowed to make.
        Refused = "refused",
        /// An instrument was found for the first time.
        DeviceAppeared = "device_appeared",
        /// An instrument stopped answering.
        DeviceOffline = "device_offline",
        /// An instrument answers again.
        DeviceOnline = "device_online",
        /// Another instrument has taken this one's poll address.
        DeviceReplaced = "device_replaced",
        /// An instrument reported a cold start.
        DeviceRestarted = "device_restarted",
        /// An instrument's NE 107 health changed.
        HealthChanged = "health_changed",
        /// An instrument's configuration changed.
        ConfigurationChanged = "configuration_changed",
        /// A wireless module has joined its network, has left it, or cannot join it.
        JoinChanged = "join_changed",
        /// One unique address is on two channels.
        DuplicateAddress = "duplicate_address",
        /// A channel's port opened.
        ChannelUp = "channel_up",
        /// A channel's port failed.
        ChannelDown = "channel_down",
        /// An admin added, changed or removed a channel.
        ChannelChanged = "channel_changed",
        /// An admin had a port searched for instruments.
        TestScan = "test_scan",
        /// A multiplexer or station gave a reply that makes no sense.
        EquipmentFault = "equipment_fault",
        /// An engineer took an instrument off the list.
        DeviceRetired = "device_retired",
        /// An alarm became active.
        AlarmRaised = "alarm_raised",
        /// An alarm's cause is gone.
        AlarmCleared = "alarm_cleared",
        /// An operator acknowledged an alarm.
        AlarmAcknowledged = "alarm_acknowledged",
        /// An operator shelved an alarm.
        AlarmShelved = "alarm_shelved",
        /// An alarm came off the shelf.
        AlarmUnshelved = "alarm_unshelved",
        /// An operator commented on an alarm.
        AlarmCommented = "alarm_commented",
        /// The writes that follow restore a snapshot.
        Restore = "restore",
        /// A job that writes to many instruments was started, interrupted, resumed or cancelled, or has finished.
        Commissioning = "commissioning",
        /// Device descriptions were loaded, or are no longer used.
        DescriptionsChanged = "descriptions_changed",
        /// A calibration was recorded.
        Calibrated = "calibrated",
        /// A second person approved a calibration record.
        CalibrationApproved = "calibration_approved",
        /// A calibration record was marked as void.
        CalibrationVoided = "calibration_voided",
        /// A loop check was recorded.
        LoopChecked = "loop_checked",
        /// A handover report was signed.
        HandoverSigned = "handover_signed",
        /// The instrument list, or an instrument's area or notes, changed.
        StructureChanged = "structure_changed",
        /// A point was renamed or deleted, or an instrument was installed, accepted or taken out there.
        PointChanged = "point_changed",
        /// A user signed in.
        SignedIn = "signed_in",
        /// A user signed out.
        SignedOut = "signed_out",
        /// A user or token was added, changed or removed.
        AccessChanged = "access_changed",
        /// An admin sent a test message to a destination of notifications.
        NotificationTested = "notification_tested",
        /// Old rows were deleted from a full trail.
        EventsEvicted = "events_evicted",
        /// Stands in a list for a row that cannot be read. It is never stored.
        Damaged = "damaged",
        /// An instrument reported that its loop was released, and so ended the gateway's loop test.
        LoopTestEnded = "loop_test_ended",
        /// An engineer told the gateway to stop trying to release a loop.
        ReleaseDropped = "release_dropped",
        /// Readings were left out of the history.
        SamplesDropped = "samples_dropped",
        /// Events came faster than they could be stored, and some were left out.
        EventsDropped = "events_dropped",
    }
}

named! {
    /// How a write ended.
    pub enum WriteOutcome {
        /// It has not ended yet.
        Pending = "pending",
        /// The instrument carried it out.
        Done = "done",
        /// The instrument answered that it did not.
        Rejected = "rejected",
        /// It never reached the wire.
        NotSent = "not_sent",
        /// It was sent, and no answer tells whether it was carried out.
        Unknown = "unknown",
        /// The gateway did not allow it.
        Refused = "refused",
    }
}

/// Something that happened.
#[derive(Debug, Clone, PartialEq)]
pub struct Event {
    /// When it happened, by the wall clock.
    pub time: Time,
    /// The category by which events are filtered.
    pub kind: EventKind,
    /// The instrument's id.
    pub device: Option<String>,
    /// The channel's name.
    pub channel: Option<String>,
    /// The user or token that caused it, "anonymous", or "hartgate" for the gateway itself.
    pub actor: String,
    /// The protocol and network address from which the actor came.
    pub source: String,
    /// The HART command, for a write or a refusal.
    pub command: Option<u16>,
    /// What happened, in plain words.
    pub message: String,
    /// Whatever else belongs to this kind of event.
    pub details: Map<String, Value>,
}

impl Event {
    /// Something that the gateway did or saw just now.
    pub fn new(kind: EventKind, message: impl Into<String>) -> Self {
        let gateway = Caller::gateway();
        Self {
            time: Utc::now(),
            kind,
            device: None,
            channel: None,
            actor: gateway.actor().into(),
            source: gateway.source(),
            command: None,
            message: message.into(),
            details: Map::new(),
        }
    }

    /// Names the instrument, with the tag that it has now.
    pub fn about(self, device: &Device) -> Self {
        let event = Self { device: Some(device.id.to_string()), ..self.on(&device.channel) };
        match device.configuration.name() {
            Some(tag) => event.with("tag", tag),
            None => event,
        }
    }

    /// Names the channel.
    pub fn on(self, channel: &str) -> Self {
        Self { channel: Some(channel.into()), ..self }
    }

    /// Names who did it.
    pub fn by(self, caller: &Caller) -> Self {
        Self { actor: caller.actor().into(), source: caller.source(), ..self }
    }

    /// Adds a detail.
    pub fn with(mut self, name: &str, value: impl Serialize) -> Self {
        self.details.insert(name.into(), serde_json::to_value(value).unwrap_or_default());
        self
    }
}

/// The end of a write. It is a record of its own, so that no record ever changes.
#[derive(Debug, Clone, PartialEq)]
pub struct WriteResult {
    /// The id of the write's event.
    pub write: i64,
    /// When it ended.
    pub time: Time,
    /// Whether the instrument carried the write out.
    pub outcome: WriteOutcome,
    /// The response code, or the reason that there is none.
    pub details: Map<String, Value>,
}

/// An event as the trail gives it back, with its result's details among its own.
#[derive(Debug, Clone, PartialEq)]
pub struct StoredEvent {
    /// Grows with every record.
    pub id: i64,
    /// For a write, or a refused one.
    pub outcome: Option<WriteOutcome>,
    /// The time, actor, message and details.
    pub event: Event,
}

/// One row of the trail, for a reader that follows it in order.
#[derive(Debug, Clone, PartialEq)]
pub struct TrailRow {
    /// It differs from the event's id in the row of a write's outcome.
    pub id: i64,
    /// When the event happened, or the write ended.
    pub time: Time,
    /// The event as it stood at this row: a write is pending in its own row, and has ended in that of its outcome.
    pub stored: StoredEvent,
}

/// Which events to list.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct EventFilter {
    /// The time range and page.
    pub window: Window,
    /// Only this instrument's, by id.
    pub device: Option<String>,
    /// Only this kind.
    pub kind: Option<EventKind>,
    /// Only this actor's, in any letter case.
    pub actor: Option<String>,
}
