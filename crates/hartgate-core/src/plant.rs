//! The status store: the latest snapshot of every instrument and channel, and a broadcast of what changes.

use std::{sync::Arc, time::Duration};

use arc_swap::ArcSwap;
use hartgate_proto::UniqueAddress;
use rpds::{HashTrieMapSync, RedBlackTreeMapSync};
use tokio::sync::broadcast;

use crate::{
    channel::Channel,
    clock::BootTime,
    device::{Device, DeviceId},
    trace::{Tap, Trace},
};

/// How far a subscriber may fall behind: two rounds of a plant with 4,000 instruments.
const QUEUE_CAPACITY: usize = 8192;
/// How late subscribers can learn that a deadline has passed. Readers never do.
const DEADLINE_CHECK_INTERVAL: Duration = Duration::from_millis(250);

/// Something in the plant is new.
#[derive(Debug, Clone)]
pub enum Change {
    /// An instrument appeared, or anything about it changed, if only the time of a value.
    Device(Arc<Device>),
    /// An instrument is no longer listed.
    Removed(DeviceId),
    /// A channel's state changed. Its counters change without notice.
    Channel(Arc<Channel>),
}

/// A name leads to no instrument, or to several.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum FindError {
    /// No instrument has this id, tag or long tag.
    #[error("no instrument has the id or tag {0:?}")]
    Unknown(String),
    /// Several have this tag.
    #[error("several instruments have the tag {0:?}; use one of their ids: {ids}", ids = .1.join(", "))]
    Ambiguous(String, Vec<String>),
}

/// Where a channel's engine puts its snapshots of one thing.
pub(crate) type Slot<T> = Arc<ArcSwap<T>>;

struct Shared {
    // A persistent map: adding an instrument copies one path of it, and readers hold no lock.
    devices: ArcSwap<RedBlackTreeMapSync<DeviceId, Slot<Device>>>,
    /// Who has each tag and long tag, as [`fold_case`].
    names: ArcSwap<HashTrieMapSync<String, Vec<DeviceId>>>,
    channels: ArcSwap<Vec<Slot<Channel>>>,
    changes: broadcast::Sender<Change>,
    /// Held from changing a snapshot to announcing it, so that subscribers hear of changes in their order.
    publishing: parking_lot::Mutex<()>,
    taps: parking_lot::Mutex<std::collections::HashMap<Arc<str>, Tap>>,
}

fn fold_case(name: &str) -> String {
    name.trim().chars().flat_map(char::to_lowercase).collect()
}

fn names_of(device: Option<&Device>) -> [Option<&str>; 2] {
    device.map_or([None; 2], |device| [device.configuration.tag(), device.configuration.long_tag()])
}

/// A handle on the status store.
#[derive(Clone)]
pub struct Plant(Arc<Shared>);

impl Default for Plant {
    fn default() -> Self {
        let devices = ArcSwap::from_pointee(RedBlackTreeMapSync::new_sync());
        Self(Arc::new(Shared {
            devices,
            names: ArcSwap::default(),
            channels: ArcSwap::default(),
            changes: broadcast::Sender::new(QUEUE_CAPACITY),
            publishing: Default::default(),
            taps: Default::default(),
        }))
    }
}

impl Plant {
    /// Every instrument, in order of id.
    pub fn devices(&self) -> Vec<Arc<Device>> {
        let now = BootTime::now();
        self.0.devices.load().values().map(|slot| self.snapshot(slot, now)).collect()
    }

    /// An instrument's snapshot, in which every value past its deadline is stale. Every reader passes here.
    fn snapshot(&self, slot: &Slot<Device>, now: BootTime) -> Arc<Device> {
        loop {
            let old = slot.load_full();
            if !old.is_overdue(now) {
                return old;
            }
            let mut new = Device::clone(&old);
            new.expire(now);
            new.stamp_changes(&old, chrono::Utc::now());
            let new = Arc::new(new);
            let _publishing = self.0.publishing.lock();
            if Arc::ptr_eq(&slot.load(), &old) {
                slot.store(new.clone());
                if self.0.devices.load().get(&new.id).is_some_and(|listed| Arc::ptr_eq(listed, slot)) {
                    self.announce(Change::Device(new));
                }
            }
        }
    }

    /// Tells subscribers of each deadline that passes, for as long as the plant exists. It must not run on the links'
    /// thread, since it has to work when that is stuck.
    pub(crate) fn watch_deadlines(&self) -> impl Future<Output = ()> + use<> {
        let shared = Arc::downgrade(&self.0);
        async move {
            loop {
                tokio::time::sleep(DEADLINE_CHECK_INTERVAL).await;
                let Some(plant) = shared.upgrade().map(Self) else { return };
                let now = BootTime::now();
                for slot in plant.0.devices.load().values() {
                    plant.snapshot(slot, now);
                }
            }
        }
    }

    /// The instrument with this id.
    pub fn device(&self, id: &DeviceId) -> Option<Arc<Device>> {
        self.0.devices.load().get(id).map(|slot| self.snapshot(slot, BootTime::now()))
    }

    /// The instruments with this unique address, of which there should be one. The first found comes first.
    pub fn with_address(&self, address: UniqueAddress) -> Vec<Arc<Device>> {
        let devices = self.0.devices.load();
        let same = devices.range(DeviceId::from(address)..).take_while(|(id, _)| id.address == address);
        same.map(|(_, slot)| self.snapshot(slot, BootTime::now())).collect()
    }

    /// The instrument with this id, tag or long tag, in any letter case.
    /// One that was replaced gives its tag up to any other that has it.
    pub fn find(&self, name: &str) -> Result<Arc<Device>, FindError> {
        if let Some(device) = name.parse().ok().and_then(|id| self.device(&id)) {
            return Ok(device);
        }
        let mut named = self.called(name);
        if named.iter().any(|device| device.replaced_by.is_none()) {
            named.retain(|device| device.replaced_by.is_none());
        }
        match named.as_slice() {
            [] => Err(FindError::Unknown(name.into())),
            [device] => Ok(device.clone()),
            several => Err(FindError::Ambiguous(name.into(), several.iter().map(|d| d.id.to_string()).collect())),
        }
    }

    /// The instruments with this tag or long tag, in any letter case, in order of id.
    pub fn called(&self, name: &str) -> Vec<Arc<Device>> {
        self.0.names.load().get(&fold_case(name)).into_iter().flatten().filter_map(|id| self.device(id)).collect()
    }

    /// Every channel, in the order in which they were added.
    pub fn channels(&self) -> Vec<Arc<Channel>> {
        self.0.channels.load().iter().map(|slot| slot.load_full()).collect()
    }

    /// The channel with this name.
    pub fn channel(&self, name: &str) -> Option<Arc<Channel>> {
        self.0.channels.load().iter().map(|slot| slot.load_full()).find(|channel| *channel.name == *name)
    }

    /// Changes from now on. Subscribe first and read the snapshots after, and read them again after falling behind.
    pub fn subscribe(&self) -> broadcast::Receiver<Change> {
        self.0.changes.subscribe()
    }

    /// The present state of every channel and instrument, and then each change.
    pub fn follow(&self) -> Follower {
        let changes = self.subscribe();
        let channels = self.channels().into_iter().map(Change::Channel);
        let devices = self.devices().into_iter().map(Change::Device);
        Follower { plant: self.clone(), changes, present: channels.chain(devices).collect::<Vec<_>>().into_iter() }
    }

    /// What passes on this channel's wire from now on.
    pub fn trace(&self, channel: &str) -> Option<broadcast::Receiver<Arc<Trace>>> {
        self.0.taps.lock().get(channel).map(Tap::listen)
    }

    /// What has lately passed on this channel's wire, oldest first.
    pub fn recent_trace(&self, channel: &str) -> Option<Vec<Arc<Trace>>> {
        self.0.taps.lock().get(channel).map(Tap::recent)
    }

    pub(crate) fn add_tap(&self, channel: Arc<str>) -> Tap {
        let mut taps = self.0.taps.lock();
        let added = taps.entry(channel).or_insert_with(Tap::new).clone();
        for tap in taps.values() {
            tap.share_among(taps.len());
        }
        added
    }

    /// Lists a new instrument. If another channel has its id, it gets the id with its channel's name.
    pub(crate) fn admit(&self, device: &mut Device) -> Slot<Device> {
        let slot = Arc::new(ArcSwap::from_pointee(device.clone()));
        let wanted = device.id.clone();
        let _publishing = self.0.publishing.lock();
        let before = self.0.devices.rcu(|devices| {
            device.id = wanted.clone();
            if devices.get(&wanted).is_some_and(|other| other.load().channel != device.channel) {
                device.id.channel = Some(device.channel.clone());
            }
            slot.store(Arc::new(device.clone()));
            devices.insert(device.id.clone(), slot.clone())
        });
        self.rename(&device.id, before.get(&device.id).map(|old| old.load_full()).as_deref(), Some(device));
        self.announce(Change::Device(slot.load_full()));
        slot
    }

    /// Puts an instrument's new snapshot in the place of its last.
    pub(crate) fn replace(&self, slot: &Slot<Device>, mut new: Arc<Device>) {
        self.rename(&new.id, Some(&slot.load()), Some(&new));
        let _publishing = self.0.publishing.lock();
        Arc::make_mut(&mut new).stamp_changes(&slot.load(), chrono::Utc::now());
        slot.store(new.clone());
        self.announce(Change::Device(new));
    }

    fn rename(&self, id: &DeviceId, old: Option<&Device>, new: Option<&Device>) {
        let old = names_of(old);
        let new = names_of(new);
        if old == new {
            return;
        }
        self.0.names.rcu(|names| {
            let mut names = HashTrieMapSync::clone(names);
            let steps = old.into_iter().flatten().map(|name| (name, None));
            for (name, added) in steps.chain(new.into_iter().flatten().map(|name| (name, Some(id)))) {
                let name = fold_case(name);
                let others = names.get(&name).into_iter().flatten().filter(|other| *other != id);
                let mut ids: Vec<_> = others.chain(added).cloned().collect();
                ids.sort();
                names = if ids.is_empty() { names.remove(&name) } else { names.insert(name, ids) };
            }
            names
        });
    }

    pub(crate) fn remove(&self, id: &DeviceId) {
        let _publishing = self.0.publishing.lock();
        let before = self.0.devices.rcu(|devices| devices.remove(id));
        self.rename(id, before.get(id).map(|old| old.load_full()).as_deref(), None);
        self.announce(Change::Removed(id.clone()));
    }

    /// The instruments on one channel, in order of id.
    pub fn devices_on(&self, channel: &str) -> Vec<Arc<Device>> {
        self.devices().into_iter().filter(|device| *device.channel == *channel).collect()
    }

    pub(crate) fn remove_channel(&self, name: &str) {
        let others = |channels: &Arc<Vec<Slot<Channel>>>| {
            channels.iter().filter(|slot| *slot.load().name != *name).cloned().collect::<Vec<_>>()
        };
        self.0.channels.rcu(others);
        self.0.taps.lock().remove(name);
        for device in self.devices_on(name).iter() {
            self.remove(&device.id);
        }
    }

    /// Lists a channel, in the place of one with its name or else at the end.
    pub(crate) fn add_channel(&self, channel: Channel) -> Slot<Channel> {
        if let Some(slot) = self.0.channels.load().iter().find(|slot| slot.load().name == channel.name) {
            slot.store(Arc::new(channel));
            self.announce(Change::Channel(slot.load_full()));
            return slot.clone();
        }
        let slot = Arc::new(ArcSwap::from_pointee(channel));
        self.0.channels.rcu(|channels| channels.iter().chain([&slot]).cloned().collect::<Vec<_>>());
        slot
    }

    pub(crate) fn announce(&self, change: Change) {
        // It fails only when nobody listens.
        self.0.changes.send(change).ok();
    }
}

/// What a [`Follower`] learns next.
#[derive(Debug, Clone)]
pub enum Update {
    /// Part of the present state, or a change to it.
    Change(Change),
    /// It fell behind by this many changes. The present state follows again.
    Lagged(u64),
}

/// Follows the plant at its own pace, and slows nobody.
pub struct Follower {
    plant: Plant,
    changes: broadcast::Receiver<Change>,
    present: std::vec::IntoIter<Change>,
}

impl Follower {
    /// The plant that it follows.
    pub fn plant(&self) -> &Plant {
        &self.plant
    }

    /// Waits for the next update. It is safe to cancel.
    pub async fn next(&mut self) -> Option<Update> {
        match self.present.next() {
            Some(change) => Some(Update::Change(change)),
            None => match self.changes.recv().await {
                Ok(change) => Some(Update::Change(change)),
                Err(broadcast::error::RecvError::Lagged(missed)) => {
                    *self = self.plant.follow();
                    Some(Update::Lagged(missed))
                }
                Err(broadcast::error::RecvError::Closed) => None,
            },
        }
    }
}

/// For the tests of subscribers, which need changes without an engine.
#[cfg(feature = "testing")]
impl Plant {
    /// Lists an instrument.
    pub fn insert_for_test(&self, mut device: Device) -> Arc<Device> {
        self.admit(&mut device).load_full()
    }

    /// Takes an instrument off the list.
    pub fn remove_for_test(&self, id: &DeviceId) {
        self.remove(id);
    }

    /// Tells subscribers of a change.
    pub fn announce_for_test(&self, change: Change) {
        self.announce(change);
    }
}
