//! Which alarms follow from the state of instruments and channels, and what they say.

use std::{collections::HashMap, sync::Arc};

use chrono::TimeDelta;
use hartgate_core::{
    channel::Channel,
    clock::Time,
    device::{Device, DeviceId, Health},
    line_fault::LineFault,
    plant::{Change, Plant},
};

use super::table::{AlarmKey, AlarmKind, AlarmTable, AlarmText};

/// A serial server or a multiplexer is known to be gone only after its instruments have fallen silent.
const SAME_FAULT_WINDOW: TimeDelta = TimeDelta::seconds(30);

const POOR_COMMUNICATION_ADVICE: &str = "Check the terminals, the cable's shield and length, and the loop's resistor. Look for noise from drives or supplies.";

const HEALTH: [(Health, AlarmKind, &str); 4] = [
    (Health::Failure, AlarmKind::Failure, "has failed"),
    (Health::FunctionCheck, AlarmKind::FunctionCheck, "is being worked on"),
    (Health::OutOfSpecification, AlarmKind::OutOfSpecification, "is out of specification"),
    (Health::MaintenanceRequired, AlarmKind::MaintenanceRequired, "needs maintenance"),
];

fn text(message: String, advice: &str) -> AlarmText {
    AlarmText { message, advice: advice.into() }
}

fn about(kind: AlarmKind, device: &Device) -> AlarmKey {
    AlarmKey { kind, device: Some(device.id.clone()), channel: Some(device.channel.clone()), equipment: None }
}

pub(super) struct Rules {
    plant: Plant,
    seen: HashMap<DeviceId, Arc<Device>>,
}

impl Rules {
    pub(super) fn new(plant: Plant) -> Self {
        Self { plant, seen: HashMap::new() }
    }

    pub(super) fn apply(&mut self, change: &Change, table: &mut AlarmTable, now: Time) {
        match change {
            Change::Device(device) => {
                let old = self.seen.insert(device.id.clone(), device.clone());
                if old.as_ref().is_none_or(|old| differs(old, device)) {
                    self.device(old.as_deref(), device, table, now);
                }
            }
            Change::Channel(channel) => self.channel(channel, table, now),
            Change::Removed(_) => self.clear_orphans(table, now),
        }
    }

    /// Clears the alarms of instruments and channels that are no longer there.
    pub(super) fn clear_orphans(&mut self, table: &mut AlarmTable, now: Time) {
        let plant = &self.plant;
        self.seen.retain(|id, _| plant.device(id).is_some());
        let is_gone = |key: &AlarmKey| match (&key.device, &key.channel) {
            // A loop stays fixed when its instrument is retired.
            _ if key.kind == AlarmKind::LoopNotReleased => false,
            (Some(id), _) if key.kind == AlarmKind::DuplicateAddress && plant.with_address(id.address).len() < 2 => {
                true
            }
            (Some(id), _) => plant.device(id).is_none(),
            (None, Some(channel)) => plant.channel(channel).is_none(),
            (None, None) => false,
        };
        table.clear_where(|alarm| is_gone(&alarm.key), now);
    }

    fn device(&self, old: Option<&Device>, device: &Device, table: &mut AlarmTable, now: Time) {
        let label = device.label();
        let replaced = device.replaced_by.is_some();
        // While it is not known why an instrument is silent, or how it is, its alarms stay as they are.
        if device.online || replaced {
            table.clear(&about(AlarmKind::Offline, device), now);
        } else if device.missing {
            let advice =
                "Check its power, its wiring and the loop's resistor. If it was taken out for good, retire it.";
            table.raise(about(AlarmKind::Offline, device), text(format!("{label} does not answer"), advice), now);
        }
        if device.poor_communication && !replaced {
            let message = format!("{label} keeps losing replies");
            table.raise(about(AlarmKind::PoorCommunication, device), text(message, POOR_COMMUNICATION_ADVICE), now);
        } else if device.online || replaced {
            table.clear(&about(AlarmKind::PoorCommunication, device), now);
        }
        for (health, kind, what) in HEALTH {
            if device.health == health {
                table.raise(about(kind, device), diagnosis(device, what), now);
            } else if device.online || replaced {
                table.clear(&about(kind, device), now);
            }
        }
        if let Some(wireless) = &device.wireless {
            if let Some(problem) = wireless.join_problem {
                let advice = "Check the WirelessHART gateway, the antenna, and the module's network id and join key.";
                table.raise(about(AlarmKind::NotJoined, device), text(format!("{label} {problem}"), advice), now);
            } else if wireless.has_joined() || wireless.join_disabled {
                table.clear(&about(AlarmKind::NotJoined, device), now);
            }
        }
        if device.outside_changes > old.map_or(0, |old| old.outside_changes) {
            let message = format!("{label} was changed outside the gateway: {}", device.changed_outside);
            let advice = "Find out who changed it. Compare its last two snapshots, and restore the earlier if this was not meant.";
            table.raise(about(AlarmKind::ConfigurationChanged, device), text(message, advice), now);
        }
        let successor = device.replaced_by.as_ref().filter(|_| old.is_some_and(|old| old.replaced_by.is_none()));
        if let Some(successor) = successor.and_then(|id| self.plant.device(id)) {
            let message = format!("{label} ({}) was swapped for the instrument {}", device.id, successor.id);
            let advice = "Check the new instrument's range and tag, or transfer the old one's configuration. Then retire the old one.";
            table.raise(about(AlarmKind::Swapped, &successor), text(message, advice), now);
        }
        let twins = device.id.channel.as_ref().map(|_| self.plant.with_address(device.id.address)).unwrap_or_default();
        if let Some(twin) = twins.iter().find(|twin| twin.id != device.id) {
            let message = format!(
                "{label} on {:?} has the unique address of an instrument on {:?}",
                device.channel, twin.channel
            );
            let advice = "If it was moved, retire the old entry. Otherwise look for two channels on one loop, or a copied device id.";
            table.raise(about(AlarmKind::DuplicateAddress, device), text(message, advice), now);
        }
    }

    fn channel(&self, channel: &Channel, table: &mut AlarmTable, now: Time) {
        let name = Some(channel.name.clone());
        let key = |kind, equipment| AlarmKey { kind, device: None, channel: name.clone(), equipment };
        match &channel.reason {
            _ if channel.up => table.clear(&key(AlarmKind::ChannelDown, None), now),
            Some(reason) => {
                let message = format!("channel {:?} is down: {reason}", channel.name);
                let advice = "Check the adapter, its cable and the port's name. The gateway keeps trying by itself.";
                table.raise(key(AlarmKind::ChannelDown, None), text(message, advice), now);
            }
            None => return,
        }
        if channel.poor_communication {
            let message = format!("several instruments on channel {:?} keep losing replies", channel.name);
            table.raise(key(AlarmKind::PoorCommunication, None), text(message, POOR_COMMUNICATION_ADVICE), now);
        } else {
            table.clear(&key(AlarmKind::PoorCommunication, None), now);
        }
        let line_alarm = channel.line_fault.map(|fault| match fault {
            LineFault::LostTurns => (AlarmKind::ListenOnly, fault),
            _ => (AlarmKind::LineFault, fault),
        });
        for kind in [AlarmKind::ListenOnly, AlarmKind::LineFault] {
            match line_alarm {
                Some((raised, fault)) if raised == kind => {
                    let message = format!("channel {:?}: {fault}", channel.name);
                    table.raise(key(kind, None), text(message, fault.advice()), now);
                }
                // Only requests on the wire can show that turns are won again.
                _ if kind == AlarmKind::ListenOnly && !channel.up => {}
                _ => table.clear(&key(kind, None), now),
            }
        }
        for (parent, reason) in &channel.equipment_faults {
            let message = format!("{parent} on channel {:?} is down: {reason}", channel.name);
            let advice = "Check its power, its address and the bus cable. The gateway keeps trying by itself.";
            table.raise(key(AlarmKind::EquipmentDown, Some(parent.clone())), text(message, advice), now);
        }
        let is_faulty =
            |parent: Option<&Arc<str>>| channel.equipment_faults.iter().any(|(is_faulty, _)| Some(is_faulty) == parent);
        let is_over =
            |key: &AlarmKey, raised: Time| match (key.kind, key.device.as_ref().and_then(|id| self.seen.get(id))) {
                (AlarmKind::EquipmentDown, _) => channel.up && !is_faulty(key.equipment.as_ref()),
                (AlarmKind::Offline, Some(device)) => {
                    (!channel.up || is_faulty(device.path.as_ref().map(|path| &path.parent)))
                        && raised > now - SAME_FAULT_WINDOW
                }
                _ => false,
            };
        table.clear_where(|alarm| alarm.key.channel == name && is_over(&alarm.key, alarm.raised), now);
    }
}

/// Most snapshots bring only new values.
fn differs(old: &Device, new: &Device) -> bool {
    let state = |d: &Device| (d.online, d.missing, d.health, d.status, d.extended_status, d.outside_changes);
    state(old) != state(new)
        || old.poor_communication != new.poor_communication
        || (&old.replaced_by, &old.additional_status) != (&new.replaced_by, &new.additional_status)
        || old.wireless != new.wireless
        || old.configuration.name() != new.configuration.name()
        || old.description.as_ref().map(Arc::as_ptr) != new.description.as_ref().map(Arc::as_ptr)
}

fn diagnosis(device: &Device, what: &str) -> AlarmText {
    let diagnostics = device.diagnostics();
    let meanings: Vec<&str> = diagnostics.iter().map(|diagnostic| diagnostic.meaning.as_ref()).collect();
    let mut advice: Vec<&str> = Vec::new();
    for diagnostic in &diagnostics {
        if !advice.contains(&diagnostic.advice.as_ref()) {
            advice.push(&diagnostic.advice);
        }
    }
    text(format!("{} {what}: {}", device.label(), meanings.join("; ")), &advice.join(" "))
}
