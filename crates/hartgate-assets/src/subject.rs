//! What an instrument or an alarm means to the plant: its point, its area, and how much the plant depends on it.

use hartgate_core::device::Device;

use crate::{
    alarms::{AlarmKey, AlarmKind},
    gateway::Gateway,
    points::{Criticality, Point, fold_tag},
};

/// A place in the plant that something concerns.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Subject {
    /// The tag of its point, if it has one.
    pub point: Option<String>,
    /// Its area, as set by hand or in the instrument list.
    pub area: Option<String>,
    /// How much the plant depends on it.
    pub criticality: Option<Criticality>,
}

impl Subject {
    /// A point.
    pub fn of_point(gateway: &Gateway, point: &Point) -> Self {
        let device = point.device().and_then(|id| gateway.plant.device(id));
        Self {
            point: Some(point.tag.to_string()),
            area: gateway.hierarchy.point_placement(point, device.as_deref()).area,
            criticality: gateway.hierarchy.attributes(point).criticality,
        }
    }

    /// The point at which an instrument serves, or served last.
    pub fn of_device(gateway: &Gateway, device: &Device) -> Self {
        let point = gateway.points.last_of(&device.id);
        let subject = point.map(|point| Self::of_point(gateway, &point)).unwrap_or_default();
        Self { area: gateway.hierarchy.placement(device).area, ..subject }
    }

    /// The one instrument or point that an alarm is about, if it is about one.
    pub fn of_alarm(gateway: &Gateway, key: &AlarmKey) -> Option<Self> {
        if let Some(id) = &key.device {
            return match gateway.plant.device(id) {
                Some(device) => Some(Self::of_device(gateway, &device)),
                None => gateway.points.last_of(id).map(|point| Self::of_point(gateway, &point)),
            };
        }
        // A connection's name is chosen freely, so it may happen to be a tag.
        if key.channel.is_some() || key.kind == AlarmKind::ConnectionDown {
            return None;
        }
        let point = gateway.points.find(key.equipment.as_deref()?)?;
        Some(Self::of_point(gateway, &point))
    }

    /// All that an alarm affects. For a channel, a multiplexer or a station, that is every instrument behind it.
    pub fn affected_by(gateway: &Gateway, key: &AlarmKey) -> Vec<Self> {
        let (None, Some(channel)) = (&key.device, &key.channel) else {
            return Self::of_alarm(gateway, key).into_iter().collect();
        };
        let is_behind = |device: &Device| {
            let parent = device.path.as_ref().map(|path| &path.parent);
            device.channel == *channel && (key.equipment.is_none() || key.equipment.as_ref() == parent)
        };
        let devices = gateway.plant.devices();
        devices.iter().filter(|device| is_behind(device)).map(|device| Self::of_device(gateway, device)).collect()
    }

    /// Whether it is in this area, whatever the letter case.
    pub fn is_in(&self, area: &str) -> bool {
        self.area.as_deref().is_some_and(|own| fold_tag(own) == fold_tag(area))
    }
}
