//! Shows the points each change of an instrument that can matter to them.

use std::{collections::HashMap, sync::Arc, time::Duration};

use hartgate_core::{
    device::{Device, DeviceId},
    plant::{Change, Update},
    storage::StoreError,
};
use parking_lot::Mutex;

use super::service::Points;
use crate::subscriber::ChangeSubscriber;

pub(crate) struct PointSubscriber {
    points: Points,
    seen: Mutex<HashMap<DeviceId, Arc<Device>>>,
}

impl PointSubscriber {
    pub(crate) fn new(points: Points) -> Self {
        Self { points, seen: Mutex::default() }
    }
}

/// Most snapshots bring only new values.
fn differs(old: &Device, new: &Device) -> bool {
    let state = |device: &Device| (device.online, device.missing, device.poll_address, device.wireless.is_some());
    state(old) != state(new)
        || !Arc::ptr_eq(&old.configuration, &new.configuration)
        || (&old.path, &old.replaced_by, &old.outdated) != (&new.path, &new.replaced_by, &new.outdated)
}

impl ChangeSubscriber for PointSubscriber {
    const DESCRIPTION: &str = "the points";
    const SAVE_INTERVAL: Duration = Duration::from_millis(500);

    fn on_update(&self, update: Update) {
        match update {
            Update::Change(Change::Device(device)) => {
                let old = self.seen.lock().insert(device.id.clone(), device.clone());
                if old.is_none_or(|old| differs(&old, &device)) {
                    self.points.observe(&device);
                }
            }
            Update::Change(Change::Removed(id)) => {
                self.seen.lock().remove(&id);
                self.points.forget(&id);
            }
            _ => {}
        }
    }

    async fn save(&self) -> Result<(), StoreError> {
        self.points.update_alarms();
        self.points.save().await
    }
}
