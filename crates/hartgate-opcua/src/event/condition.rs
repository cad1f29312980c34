//! The gateway's alarms as condition events.

use hartgate_assets::{
    alarms::{Alarm, AlarmKey, AlarmKind, MAX_SHELVE_TIME},
    gateway::Gateway,
};
use hartgate_core::clock::Time;
use opcua::types::{ByteString, LocalizedText, NodeId, ObjectId, ObjectTypeId, StatusCode};

use super::Event;
use crate::node_ids::{DI_NS, HARTGATE_NS, alarm_node_id, channel_node_id, numeric};

/// How OPC UA sees one kind of alarm.
pub(crate) struct AlarmMapping {
    pub(crate) event_type: NodeId,
    severity: u16,
    /// Whether the alarm is about an instrument, and not about a channel, a connection or the gateway.
    of_instrument: bool,
}

pub(crate) fn mapping_of(kind: AlarmKind) -> AlarmMapping {
    let instrument = |event_type, severity| AlarmMapping { event_type, severity, of_instrument: true };
    let system = |severity| AlarmMapping {
        event_type: ObjectTypeId::SystemOffNormalAlarmType.into(),
        severity,
        of_instrument: false,
    };
    match kind {
        AlarmKind::Failure => instrument(numeric(DI_NS, 15292), 900),
        AlarmKind::Offline => instrument(numeric(HARTGATE_NS, 1), 800),
        AlarmKind::OutOfSpecification => instrument(numeric(DI_NS, 15590), 600),
        AlarmKind::FunctionCheck => instrument(numeric(DI_NS, 15441), 500),
        AlarmKind::MaintenanceRequired => instrument(numeric(DI_NS, 15739), 300),
        AlarmKind::DuplicateAddress | AlarmKind::NotJoined => instrument(ObjectTypeId::OffNormalAlarmType.into(), 700),
        AlarmKind::ConfigurationChanged | AlarmKind::Swapped => {
            instrument(ObjectTypeId::OffNormalAlarmType.into(), 400)
        }
        AlarmKind::PoorCommunication => system(500),
        AlarmKind::ListenOnly | AlarmKind::LineFault => system(800),
        AlarmKind::DuplicateTag | AlarmKind::AwaitingAcceptance => system(700),
        AlarmKind::LoopNotReleased => instrument(ObjectTypeId::OffNormalAlarmType.into(), 900),
        AlarmKind::CalibrationOverdue => instrument(ObjectTypeId::OffNormalAlarmType.into(), 300),
        AlarmKind::CalibrationFailed => instrument(ObjectTypeId::OffNormalAlarmType.into(), 600),
        AlarmKind::CertificateExpiring | AlarmKind::BackupFailed => system(500),
        AlarmKind::InternalError => system(700),
        AlarmKind::ChannelDown | AlarmKind::EquipmentDown => system(900),
        AlarmKind::ConnectionDown | AlarmKind::DatabaseDamaged | AlarmKind::UnreadableRecord => system(700),
    }
}

/// The fields that all events of an alarm have, whether they are live or come from the audit trail.
pub(super) fn base_event(id: i64, kind: AlarmKind, message: &str, active: bool, acknowledged: bool) -> Event {
    let AlarmMapping { event_type, severity, of_instrument } = mapping_of(kind);
    let (class, class_name) = if of_instrument {
        (ObjectTypeId::MaintenanceConditionClassType, "Maintenance")
    } else {
        (ObjectTypeId::SystemConditionClassType, "System")
    };
    let text = |state: bool, yes: &str, no: &str| LocalizedText::new("en", if state { yes } else { no });
    Event::new(event_type, message)
        .with("Severity", severity)
        .with("LastSeverity", severity)
        .with("ConditionId", alarm_node_id(id))
        .with("ConditionName", kind.as_str())
        .with("ConditionClassId", NodeId::from(class))
        .with("ConditionClassName", LocalizedText::from(class_name))
        .with("BranchId", NodeId::null())
        .with("InputNode", NodeId::null())
        .with("NormalState", NodeId::null())
        .with("Quality", StatusCode::Good)
        .with("Retain", active || !acknowledged)
        .with("EnabledState", LocalizedText::new("en", "Enabled"))
        .with("EnabledState/Id", true)
        .with("ActiveState", text(active, "Active", "Inactive"))
        .with("ActiveState/Id", active)
        .with("AckedState", text(acknowledged, "Acknowledged", "Unacknowledged"))
        .with("AckedState/Id", acknowledged)
}

/// Adds the fields of the `ShelvingState`, as they are at `time`.
pub(super) fn with_shelf(event: Event, shelf: Option<ShelfState>, time: Time) -> Event {
    let (state, name) = match shelf {
        Some(ShelfState { one_shot: true, .. }) => {
            (ObjectId::ShelvedStateMachineType_OneShotShelved, "One Shot Shelved")
        }
        Some(_) => (ObjectId::ShelvedStateMachineType_TimedShelved, "Timed Shelved"),
        None => (ObjectId::ShelvedStateMachineType_Unshelved, "Unshelved"),
    };
    event
        .with("SuppressedOrShelved", shelf.is_some())
        .with("MaxTimeShelved", MAX_SHELVE_TIME.as_millis() as f64)
        .with("ShelvingState/CurrentState", LocalizedText::new("en", name))
        .with("ShelvingState/CurrentState/Id", NodeId::from(state))
        .with("ShelvingState/UnshelveTime", unshelve_time(shelf.map(|shelf| shelf.until), time))
}

/// The milliseconds from `time` until a shelf ends, or 0 without one.
pub(crate) fn unshelve_time(until: Option<Time>, time: Time) -> f64 {
    until.map_or(0, |until| (until - time).num_milliseconds().max(0)) as f64
}

#[derive(Clone, Copy)]
pub(super) struct ShelfState {
    pub(super) until: Time,
    pub(super) one_shot: bool,
}

/// An alarm's latest event, with its source named by id.
pub(crate) fn state(alarm: &Alarm) -> Event {
    let acknowledged = alarm.acknowledged.as_ref();
    // A shelf and its acknowledgement can be older than the occurrence.
    let carried_over = acknowledged.into_iter().chain(alarm.shelved.as_ref().map(|shelf| &shelf.by));
    let earlier = alarm.earlier.iter().flat_map(|earlier| &earlier.actions).filter(|by| by.time >= alarm.raised);
    let actions = carried_over.chain(earlier).chain(&alarm.actions);
    let last_action = actions.clone().max_by_key(|by| by.time);
    let last_comment = actions.filter(|by| by.comment.is_some()).max_by_key(|by| by.time);
    let AlarmKey { kind, device, channel, .. } = &alarm.key;
    let message = format!("{}. {}", alarm.text.message, alarm.text.advice);
    let event = base_event(alarm.id, *kind, message.trim_end(), alarm.is_active(), acknowledged.is_some())
        .with_id(EventId::of(alarm).encode())
        .with_time(alarm.changed)
        .with("ActiveState/TransitionTime", alarm.cleared.unwrap_or(alarm.raised))
        .with("AckedState/TransitionTime", acknowledged.map_or(alarm.raised, |by| by.time))
        .with("Quality/SourceTimestamp", alarm.first_raised)
        .with("LastSeverity/SourceTimestamp", alarm.first_raised)
        .with("Comment", LocalizedText::from(last_comment.and_then(|by| by.comment.as_deref()).unwrap_or_default()))
        .with("Comment/SourceTimestamp", last_comment.map_or(alarm.first_raised, |by| by.time))
        .with("ClientUserId", last_action.map_or("", |by| &by.actor));
    let shelf = alarm.shelved.as_ref().map(|shelf| ShelfState { until: shelf.until, one_shot: shelf.one_shot });
    let event = with_shelf(event, shelf, alarm.changed);
    match (device.as_ref().map(ToString::to_string), channel) {
        (Some(id), _) => event.with_source(NodeId::new(HARTGATE_NS, id.as_str()), &id),
        (None, Some(name)) => event.with_source(channel_node_id(name), name),
        (None, None) => event,
    }
}

pub(crate) fn event(alarm: &Alarm, gateway: &Gateway) -> Event {
    state(alarm).with_origin(gateway, alarm.key.device.as_ref(), alarm.key.channel.as_deref())
}

/// Identifies one change of an alarm. The change's audit row has the same parts, so the id is the same live, in a
/// refresh and in history.
pub(super) struct EventId {
    pub(super) alarm: i64,
    pub(super) occurrence: u32,
    pub(super) revision: u64,
    /// This keeps the id unique if a crash has lost the alarm's last revisions.
    pub(super) time: Time,
}

impl EventId {
    fn of(alarm: &Alarm) -> Self {
        Self { alarm: alarm.id, occurrence: alarm.occurrence, revision: alarm.revision, time: alarm.changed }
    }

    pub(super) fn encode(&self) -> ByteString {
        let Self { alarm, occurrence, revision, time } = self;
        let time = time.timestamp_millis();
        [&alarm.to_be_bytes()[..], &occurrence.to_be_bytes(), &revision.to_be_bytes(), &time.to_be_bytes()]
            .concat()
            .into()
    }
}

/// The occurrence to which an event belongs, if it is an event of this alarm.
pub(crate) fn occurrence_of(event_id: &ByteString, alarm: &Alarm) -> Option<u32> {
    let rest = event_id.as_ref().strip_prefix(&alarm.id.to_be_bytes())?;
    Some(u32::from_be_bytes(*rest.first_chunk()?))
}

pub(crate) fn refresh_required() -> Event {
    Event::new(ObjectTypeId::RefreshRequiredEventType, "Events were lost")
}

#[cfg(test)]
mod tests {
    use hartgate_assets::alarms::AlarmText;

    use super::*;

    #[test]
    fn an_event_id_is_unique_and_names_its_alarm_and_occurrence() {
        let time = Time::default();
        let key =
            AlarmKey { kind: AlarmKind::ChannelDown, device: None, channel: Some("loop1".into()), equipment: None };
        let raised = Alarm::new(7, key, AlarmText { message: "down".into(), advice: String::new() }, time);
        let id = |alarm: &Alarm| EventId::of(alarm).encode();
        let unshelved_again = Alarm { revision: 3, ..raised.clone() };
        assert_ne!(id(&raised), id(&unshelved_again));
        assert_eq!(occurrence_of(&id(&raised), &Alarm { occurrence: 2, ..raised.clone() }), Some(1));
        assert_eq!(occurrence_of(&id(&raised), &Alarm { id: 8, ..raised }), None);
    }
}
