//! What a destination is told, and how its delivery can end.

use hartgate_assets::{
    alarms::{Alarm, AlarmKind},
    calendar::Calendar,
    gateway::Gateway,
    points::Criticality,
    subject::Subject,
};
use hartgate_core::{clock::Time, named};
use serde::{Deserialize, Serialize};

named! {
    /// What has happened to an alarm.
    pub enum Change {
        /// It became active, or asks for attention again.
        Raised = "raised",
        /// Its cause is gone.
        Cleared = "cleared",
        /// An operator has seen it.
        Acknowledged = "acknowledged",
    }
}

/// One change of one alarm. It is stored while it waits, so its fields are a file format.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Notice {
    pub(super) change: Change,
    pub(super) alarm: i64,
    pub(super) kind: AlarmKind,
    pub(super) device: Option<String>,
    pub(super) tag: Option<String>,
    pub(super) channel: Option<String>,
    pub(super) equipment: Option<String>,
    pub(super) point: Option<String>,
    pub(super) area: Option<String>,
    pub(super) criticality: Option<Criticality>,
    pub(super) message: String,
    pub(super) advice: String,
    pub(super) count: u32,
    pub(super) chattering: bool,
    pub(super) raised: Time,
    pub(super) cleared: Option<Time>,
    pub(super) acknowledged_by: Option<String>,
}

impl Notice {
    pub(super) fn new(gateway: &Gateway, change: Change, alarm: &Alarm) -> Self {
        let mut notice = Self {
            change,
            alarm: alarm.id,
            kind: alarm.key.kind,
            device: alarm.key.device.as_ref().map(ToString::to_string),
            tag: None,
            channel: alarm.key.channel.as_deref().map(String::from),
            equipment: alarm.key.equipment.as_deref().map(String::from),
            point: None,
            area: None,
            criticality: None,
            message: String::new(),
            advice: String::new(),
            count: alarm.count,
            chattering: alarm.chattering,
            raised: alarm.raised,
            cleared: alarm.cleared,
            acknowledged_by: alarm.acknowledged.as_ref().map(|action| action.actor.clone()),
        };
        notice.describe(gateway, alarm);
        notice
    }

    /// Takes the alarm's text, tag and place as they are known now. An alarm is often raised before the instrument's
    /// tag and diagnostics have been read.
    pub(super) fn describe(&mut self, gateway: &Gateway, alarm: &Alarm) {
        self.message.clone_from(&alarm.text.message);
        self.advice.clone_from(&alarm.text.advice);
        if let Some(device) = alarm.key.device.as_ref().and_then(|id| gateway.plant.device(id)) {
            self.tag = device.configuration.name().map(String::from);
        }
        if let Some(subject) = Subject::of_alarm(gateway, &alarm.key) {
            self.point = subject.point;
            self.area = subject.area;
            self.criticality = subject.criticality;
        }
    }
}

/// What one e-mail or post says.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) enum Message {
    Single(Box<Notice>),
    /// Several changes, oldest first, and the number of later ones for which the outbox had no room.
    Summary {
        notices: Vec<Notice>,
        omitted: usize,
    },
    Test {
        actor: String,
    },
}

/// The gateway that sends a message.
#[derive(Debug, Clone)]
pub(super) struct Origin {
    pub(super) host_name: String,
    pub(super) dashboard_url: Option<String>,
    pub(super) calendar: Calendar,
}

/// Why a message did not reach everyone. The text holds no secret.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) enum Failure {
    /// Nobody got it, and it may pass later or with other settings.
    Retry(String),
    /// It must not be sent again: the server refuses this very message, or some recipients already have it.
    Final(String),
}

impl Failure {
    pub(super) fn cause(&self) -> &str {
        match self {
            Self::Retry(cause) | Self::Final(cause) => cause,
        }
    }
}
