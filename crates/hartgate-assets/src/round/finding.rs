//! One line of the daily round.

use std::{collections::HashSet, sync::Arc};

use hartgate_core::{
    clock::Time,
    device::{Device, DeviceId},
    named,
};

use crate::{alarms::AlarmKey, gateway::Gateway, subject::Subject};

named! {
    /// Why something is on the daily round.
    pub enum Topic {
        /// An alarm was raised, or an instrument was found, changed or retired.
        New = "new",
        /// It is among those with the most alarms in the last seven days.
        WorstActor = "worst_actor",
        /// It loses replies, or cannot be reached at all.
        PoorCommunication = "poor_communication",
        /// Its loop current is fixed.
        Fixed = "fixed",
        /// One of its variables is simulated.
        Simulated = "simulated",
        /// It reports that its write protection is off.
        NotWriteProtected = "not_write_protected",
        /// It is not as the instrument list says.
        DiffersFromIndex = "differs_from_index",
        /// Its battery has fewer days left than its channel's limit.
        LowBattery = "low_battery",
        /// Its calibration has failed, is overdue or due soon, or was never done.
        CalibrationDue = "calibration_due",
    }
}

/// Something to look at.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Finding {
    /// Why it is listed.
    pub topic: Topic,
    /// What people call the instrument, point, channel or part of the gateway.
    pub name: String,
    /// The instrument, if it is about one.
    pub device: Option<DeviceId>,
    /// The channel, if it is about one or about an instrument on one.
    pub channel: Option<Arc<str>>,
    /// Its point, area and criticality.
    pub subject: Subject,
    /// What was found, in plain words.
    pub detail: String,
    /// When it last happened, or since when it holds, if that is known.
    pub time: Option<Time>,
    /// How often it happened, where that is counted.
    pub count: Option<u32>,
}

impl Finding {
    pub(super) fn new(topic: Topic, name: String, detail: String) -> Self {
        Self { topic, name, device: None, channel: None, subject: Subject::default(), detail, time: None, count: None }
    }

    pub(super) fn about_device(gateway: &Gateway, topic: Topic, device: &Device, detail: String) -> Self {
        Self {
            device: Some(device.id.clone()),
            channel: Some(device.channel.clone()),
            subject: Subject::of_device(gateway, device),
            ..Self::new(topic, device.label(), detail)
        }
    }

    /// About an instrument that may have been retired.
    pub(super) fn about_id(gateway: &Gateway, topic: Topic, id: &DeviceId, detail: String) -> Self {
        match gateway.plant.device(id).or_else(|| Some(gateway.retired.get(id)?.device)) {
            Some(device) => Self::about_device(gateway, topic, &device, detail),
            None => Self { device: Some(id.clone()), ..Self::new(topic, id.to_string(), detail) },
        }
    }

    pub(super) fn about_alarm(gateway: &Gateway, topic: Topic, key: &AlarmKey, detail: String) -> Self {
        if let Some(id) = &key.device {
            return Self::about_id(gateway, topic, id, detail);
        }
        let subject = Subject::of_alarm(gateway, key).unwrap_or_default();
        let point = subject.point.as_deref().and_then(|tag| gateway.points.find(tag));
        let name = key.equipment.as_deref().or(key.channel.as_deref()).unwrap_or("hartgate");
        Self {
            device: point.and_then(|point| point.device().cloned()),
            channel: key.channel.clone(),
            subject,
            ..Self::new(topic, name.into(), detail)
        }
    }
}

/// An area of the plant, with the channels that its instruments are on.
pub(super) struct Area<'a> {
    name: &'a str,
    channels: HashSet<Arc<str>>,
}

impl<'a> Area<'a> {
    pub(super) fn new(gateway: &Gateway, name: &'a str) -> Self {
        let devices = gateway.plant.devices();
        let own = devices.iter().filter(|device| Subject::of_device(gateway, device).is_in(name));
        Self { name, channels: own.map(|device| device.channel.clone()).collect() }
    }

    /// A finding about a channel concerns every area that has an instrument on it.
    pub(super) fn covers(&self, finding: &Finding) -> bool {
        match (&finding.device, &finding.channel) {
            (None, Some(channel)) => self.channels.contains(channel),
            _ => finding.subject.is_in(self.name),
        }
    }
}
