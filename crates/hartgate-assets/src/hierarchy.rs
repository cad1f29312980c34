//! The plant's own structure: where each instrument belongs, and which instruments there should be.

use std::{collections::HashMap, sync::Arc};

use arc_swap::ArcSwap;
use hartgate_core::{
    access::{Caller, Role},
    audit::{Audit, Event, EventKind},
    device::{Device, DeviceId},
    plant::Plant,
    storage::{State, StoreError, StoredRecord, encode},
};
use serde::{Deserialize, Serialize};
use tokio::sync::{Mutex, watch};

use crate::{
    error::{ServiceError, require_role},
    instrument_list::{
        ListedInstrument, ListedRange, Placement,
        compare::{NearMatches, damping_of, is_same_damping},
        stored::{StoredList, StoredPlacement},
    },
    points::{Attributes, Point, Points},
};

const LIST: &str = "instrument_list";
const PLACEMENT: &str = "placement/";

#[derive(Serialize, Deserialize)]
struct StoredDevicePlacement(DeviceId, StoredPlacement);

impl StoredRecord for StoredDevicePlacement {
    const VERSION: u32 = 1;
}

#[derive(Default)]
struct List {
    entries: Vec<ListedInstrument>,
    by_tag: HashMap<String, usize>,
}

impl List {
    fn new(entries: Vec<ListedInstrument>) -> Self {
        Self { by_tag: entries.iter().enumerate().map(|(at, entry)| (entry.tag.to_lowercase(), at)).collect(), entries }
    }

    /// The list names places in the plant, so a point's tags count before its instrument's own.
    fn position(&self, point: Option<&Point>, device: Option<&Device>) -> Option<usize> {
        if self.entries.is_empty() {
            return None;
        }
        let of_point = point.into_iter().flat_map(Point::tags).map(|tag| &**tag);
        let own = device.into_iter().flat_map(|device| [device.configuration.long_tag(), device.configuration.tag()]);
        of_point.chain(own.flatten()).find_map(|name| self.by_tag.get(&name.trim().to_lowercase()).copied())
    }

    /// Fills in from the list what was not set by hand.
    fn complete(&self, own: Placement, point: Option<&Point>, device: Option<&Device>) -> Placement {
        let Some(listed) = self.position(point, device).map(|at| &self.entries[at].placement) else { return own };
        Placement {
            area: own.area.or_else(|| listed.area.clone()),
            plant_unit: own.plant_unit.or_else(|| listed.plant_unit.clone()),
            notes: own.notes.or_else(|| listed.notes.clone()),
        }
    }
}

impl Placement {
    /// Whether it lies in an area, named in any letter case. Everything lies in `None`, which is the whole plant.
    pub fn is_in(&self, area: Option<&str>) -> bool {
        area.is_none_or(|area| self.area.as_ref().is_some_and(|own| own.to_lowercase() == area.to_lowercase()))
    }
}

/// How the plant differs from its instrument list.
#[derive(Debug, Default)]
pub struct Discrepancies {
    /// Listed, and offline or never found.
    pub missing: Vec<(ListedInstrument, Option<Arc<Device>>)>,
    /// Found, and not listed.
    pub unlisted: Vec<Arc<Device>>,
    /// With the listed range, and the instrument's own.
    pub ranged_differently: Vec<(Arc<Device>, ListedRange, ListedRange)>,
    /// With the listed damping time, and the instrument's own.
    pub damped_differently: Vec<(Arc<Device>, f64, f64)>,
    /// Tags that were never found, each with an unlisted instrument whose tag is spelt nearly the same.
    pub near_matches: Vec<(String, Arc<Device>)>,
}

struct Shared {
    list: ArcSwap<List>,
    /// What was set for instruments while they had no point.
    placements: ArcSwap<rpds::HashTrieMapSync<DeviceId, Placement>>,
    points: Points,
    state: State,
    audit: Audit,
    changing: Mutex<()>,
    changed: watch::Sender<()>,
}

/// A handle on the plant's structure.
#[derive(Clone)]
pub struct AssetHierarchy(Arc<Shared>);

impl AssetHierarchy {
    pub(crate) async fn load(state: State, audit: Audit, points: Points) -> Result<Self, StoreError> {
        let stored: StoredList = state.load(LIST).await?.unwrap_or_default();
        let list = ArcSwap::from_pointee(List::new(stored.into_entries()));
        let placements = state.load_all(PLACEMENT).await?.into_iter();
        let placements = placements.map(|StoredDevicePlacement(id, placement)| (id, placement.into()));
        let placements: rpds::HashTrieMapSync<DeviceId, Placement> = placements.collect();
        for (id, placement) in &placements {
            points.set_placement(id.clone(), placement.clone());
        }
        Ok(Self(Arc::new(Shared {
            list,
            placements: ArcSwap::from_pointee(placements),
            points,
            state,
            audit,
            changing: Mutex::default(),
            changed: watch::Sender::default(),
        })))
    }

    /// Wakes when the list or a placement changes.
    pub fn subscribe(&self) -> watch::Receiver<()> {
        self.0.changed.subscribe()
    }

    /// Where an instrument belongs: what was set for its point, or failing one for it, and for
    /// the rest what the list says of its tag.
    pub fn placement(&self, device: &Device) -> Placement {
        let point = self.0.points.last_of(&device.id);
        let of_point = || point.as_ref().map(|point| point.attributes.placement.clone());
        let own = if point.as_ref().is_some_and(|point| point.device() == Some(&device.id)) {
            of_point()
        } else {
            self.0.placements.load().get(&device.id).cloned().or_else(of_point)
        };
        self.0.list.load().complete(own.unwrap_or_default(), point.as_deref(), Some(device))
    }

    /// Where a point belongs. `device` is its instrument, by whose own tags the list may name it.
    pub fn point_placement(&self, point: &Point, device: Option<&Device>) -> Placement {
        self.0.list.load().complete(point.attributes.placement.clone(), Some(point), device)
    }

    /// What the list says of a point. `device` is its instrument, by whose own tags the list may name it.
    pub fn listed(&self, point: &Point, device: Option<&Device>) -> Option<ListedInstrument> {
        let list = self.0.list.load();
        list.position(Some(point), device).map(|at| list.entries[at].clone())
    }

    /// What the plant intends for a point: what an engineer has set, and for the rest what the list says.
    pub fn attributes(&self, point: &Point) -> Attributes {
        let own = &point.attributes;
        let device = self.0.points.read(point);
        let list = self.0.list.load();
        let listed = list.position(Some(point), device.as_deref()).map(|at| &list.entries[at].details);
        Attributes {
            placement: list.complete(own.placement.clone(), Some(point), device.as_deref()),
            criticality: own.criticality.or_else(|| listed?.criticality),
            calibration_interval_days: own.calibration_interval_days.or_else(|| listed?.calibration_interval_days),
        }
    }

    /// An instrument's range, if the list has another for the point.
    pub fn range_unlike_listed(&self, point: &Point, device: &Device) -> Option<ListedRange> {
        self.listed(point, Some(device))?.range?.other_in(device)
    }

    /// Sets what the plant intends for a point.
    pub async fn describe(&self, caller: &Caller, point: &Point, new: Attributes) -> Result<(), ServiceError> {
        self.0.points.set_attributes(caller, point, new).await?;
        self.0.changed.send_replace(());
        Ok(())
    }

    /// Sets where an instrument belongs, and its point if it has one. What is `None` comes from the list again.
    pub async fn place(&self, caller: &Caller, device: &Device, placement: Placement) -> Result<(), ServiceError> {
        require_role(&self.0.audit, caller, Role::Engineer, "placing an instrument")?;
        let placement = placement.normalize()?;
        let _guard = self.0.changing.lock().await;
        if let Some(point) = self.0.points.of(&device.id) {
            return self.describe(caller, &point, Attributes { placement, ..point.attributes.clone() }).await;
        }
        let event = Event::new(
            EventKind::StructureChanged,
            format!("the area, unit or notes of {} were changed", device.label()),
        );
        let event = event.about(device).by(caller).with("old", self.placement(device)).with("new", &placement);
        let stored = encode(&StoredDevicePlacement(device.id.clone(), placement.clone().into()))?;
        self.0
            .audit
            .log_change(event, &self.0.state, vec![(format!("{PLACEMENT}{}", device.id), Some(stored))])
            .await?;
        self.0.placements.rcu(|all| all.insert(device.id.clone(), placement.clone()));
        self.0.points.set_placement(device.id.clone(), placement);
        self.0.changed.send_replace(());
        Ok(())
    }

    pub(crate) fn make_listed_points(&self) {
        let list = self.0.list.load();
        self.0.points.set_listed(&list.entries.iter().map(|entry| entry.tag.as_str()).collect::<Vec<_>>());
    }

    /// The instrument list.
    pub fn list(&self) -> Vec<ListedInstrument> {
        self.0.list.load().entries.clone()
    }

    /// How many instruments the list has.
    pub fn list_length(&self) -> usize {
        self.0.list.load().entries.len()
    }

    /// Replaces the instrument list, whole.
    pub async fn replace_list(&self, caller: &Caller, entries: Vec<ListedInstrument>) -> Result<(), ServiceError> {
        require_role(&self.0.audit, caller, Role::Engineer, "replacing the instrument list")?;
        let _guard = self.0.changing.lock().await;
        let old = self.0.list.load().entries.len();
        let new = entries.len();
        let event = Event::new(
            EventKind::StructureChanged,
            format!("the list of {old} instruments was replaced by one of {new}"),
        );
        let event = event.by(caller).with("old", old).with("new", new);
        let stored = encode(&StoredList::of(&entries))?;
        self.0.audit.log_change(event, &self.0.state, vec![(LIST.into(), Some(stored))]).await?;
        self.0.list.store(Arc::new(List::new(entries)));
        self.make_listed_points();
        self.0.changed.send_replace(());
        // What is not saved now is tried again.
        self.0.points.save().await.ok();
        Ok(())
    }

    /// Compares the list with what is there.
    pub fn discrepancies(&self, plant: &Plant) -> Discrepancies {
        self.compare(&self.0.list.load(), plant)
    }

    /// Compares a list that has not been imported yet with what is there.
    pub fn discrepancies_from(&self, entries: Vec<ListedInstrument>, plant: &Plant) -> Discrepancies {
        self.compare(&List::new(entries), plant)
    }

    fn compare(&self, list: &List, plant: &Plant) -> Discrepancies {
        let mut report = Discrepancies::default();
        let mut found: Vec<Option<Arc<Device>>> = vec![None; list.entries.len()];
        for device in plant.devices().into_iter().filter(|device| device.replaced_by.is_none()) {
            let Some(at) = list.position(self.0.points.of(&device.id).as_deref(), Some(&device)) else {
                report.unlisted.push(device);
                continue;
            };
            let entry = &list.entries[at];
            if let Some(listed) = &entry.range
                && let Some(own) = listed.other_in(&device)
            {
                report.ranged_differently.push((device.clone(), listed.clone(), own));
            }
            if let Some((listed, own)) = entry.details.damping.zip(damping_of(&device))
                && !is_same_damping(listed, own)
            {
                report.damped_differently.push((device.clone(), listed, own));
            }
            found[at] = found[at].take().filter(|earlier| earlier.online).or(Some(device));
        }
        let entries =
            list.entries.iter().zip(found).filter(|(_, device)| device.as_ref().is_none_or(|device| !device.online));
        report.missing = entries.map(|(entry, device)| (entry.clone(), device)).collect();
        let near = NearMatches::among(&report.unlisted);
        for (entry, _) in report.missing.iter().filter(|(_, device)| device.is_none()) {
            report.near_matches.extend(near.of(&entry.tag).iter().map(|device| (entry.tag.clone(), device.clone())));
        }
        report
    }
}
