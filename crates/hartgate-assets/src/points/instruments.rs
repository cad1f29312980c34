//! What the point table knows of the plant's instruments.

use std::{
    collections::{BTreeSet, HashMap},
    hash::Hash,
    sync::Arc,
};

use hartgate_core::{
    clock::Time,
    device::{Device, DeviceId},
};
use hartgate_proto::command::{Command, ReadLongTag, ReadTag};

use super::{
    model::{Place, Scaling},
    tags::{self, fold},
};

/// All about an instrument that can decide its point.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) struct Observation {
    pub(super) id: DeviceId,
    pub(super) online: bool,
    /// It was asked and did not answer.
    pub(super) missing: bool,
    /// Another instrument has taken its poll address.
    pub(super) replaced: bool,
    /// It is online, and its configuration is up to date.
    pub(super) settled: bool,
    /// It is online, and its tags have yet to be read.
    pub(super) reading_tags: bool,
    /// Its long tag and its tag, as far as they can name a point.
    pub(super) tags: Vec<Arc<str>>,
    pub(super) place: Option<Place>,
    pub(super) scaling: Option<Scaling>,
}

impl Observation {
    pub(super) fn of(device: &Device) -> Self {
        let own = [device.configuration.long_tag(), device.configuration.tag()];
        // A radio's board may go by the tag of an instrument that it mirrors. The point is that instrument's.
        let sources = device.wireless.as_ref().map_or(&[][..], |wireless| &wireless.sources);
        let tags = own.into_iter().flatten().filter_map(|tag| tags::validate(tag).ok());
        let tags = tags.filter(|tag| sources.iter().all(|source| fold(source) != fold(tag)));
        let is_outdated = |command| device.outdated.contains(&command);
        Self {
            id: device.id.clone(),
            online: device.online,
            missing: device.missing,
            replaced: device.replaced_by.is_some(),
            settled: device.is_settled(),
            reading_tags: device.online && (is_outdated(ReadTag::NUMBER) || is_outdated(ReadLongTag::NUMBER)),
            tags: tags.map(Arc::from).collect(),
            place: Place::of(device),
            scaling: Scaling::of(device),
        }
    }

    /// The tag that it goes by.
    pub(super) fn tag(&self) -> Option<&Arc<str>> {
        self.tags.first()
    }

    pub(super) fn goes_by(&self, tag: Option<&str>) -> bool {
        self.tag().zip(tag).is_some_and(|(own, tag)| fold(own) == fold(tag))
    }
}

#[derive(Debug, Clone)]
pub(super) struct Instrument {
    pub(super) seen: Observation,
    /// When this run of the gateway first listed it.
    pub(super) found: Time,
    /// It is offline, as opposed to not yet tried since the start.
    pub(super) gone: bool,
    /// Its tags or scaling have changed since they were first read.
    pub(super) reconfigured: bool,
    /// What was first read, and at which step.
    first_reading: Option<(u64, Vec<Arc<str>>, Option<Scaling>)>,
    /// The step at which it was found, until its tags are known.
    untagged_since: Option<u64>,
}

#[derive(Clone, Default)]
pub(super) struct Instruments {
    all: HashMap<DeviceId, Instrument>,
    by_tag: HashMap<String, BTreeSet<DeviceId>>,
    by_place: HashMap<Place, BTreeSet<DeviceId>>,
    /// Counts observations, to tell which of two things happened first.
    step: u64,
    /// Each instrument's `untagged_since`.
    untagged: BTreeSet<u64>,
}

fn unlist<K: Hash + Eq>(index: &mut HashMap<K, BTreeSet<DeviceId>>, key: &K, id: &DeviceId) {
    if let Some(ids) = index.get_mut(key) {
        ids.remove(id);
        if ids.is_empty() {
            index.remove(key);
        }
    }
}

impl Instruments {
    pub(super) fn get(&self, id: &DeviceId) -> Option<&Instrument> {
        self.all.get(id)
    }

    /// An instrument that is no longer listed counts as gone.
    pub(super) fn is_gone(&self, id: &DeviceId) -> bool {
        self.get(id).is_none_or(|instrument| instrument.gone)
    }

    /// Those with this tag or long tag.
    pub(super) fn tagged(&self, tag: &str) -> impl Iterator<Item = &Instrument> + use<'_> {
        self.by_tag.get(&fold(tag)).into_iter().flatten().filter_map(|id| self.get(id))
    }

    pub(super) fn at(&self, place: Option<&Place>) -> impl Iterator<Item = &Instrument> + use<'_> {
        place.and_then(|place| self.by_place.get(place)).into_iter().flatten().filter_map(|id| self.get(id))
    }

    /// The step at which an instrument was first read, if others that had been found by then may yet turn out to
    /// share its tag.
    pub(super) fn waits_for_tags(&self, instrument: &Instrument) -> Option<u64> {
        let step = instrument.first_reading.as_ref()?.0;
        if self.tags_are_known_up_to(step) { None } else { Some(step) }
    }

    pub(super) fn tags_are_known_up_to(&self, step: u64) -> bool {
        self.untagged.first().is_none_or(|first| *first > step)
    }

    /// Takes in an observation, and returns the one before.
    pub(super) fn update(&mut self, mut seen: Observation, now: Time) -> Option<Observation> {
        self.step += 1;
        let old = self.remove(&seen.id);
        let mut instrument = old.clone().unwrap_or(Instrument {
            seen: seen.clone(),
            found: now,
            gone: false,
            reconfigured: false,
            first_reading: None,
            untagged_since: Some(self.step),
        });
        if seen.replaced && seen.place.is_none() {
            // The engine has given its poll address to the successor, which is recognised by it.
            seen.place = instrument.seen.place.clone();
        }
        instrument.gone = !seen.online && (seen.missing || seen.replaced || instrument.gone || instrument.seen.online);
        if !seen.reading_tags {
            instrument.untagged_since = None;
        }
        if seen.settled {
            let (_, tags, scaling) = instrument.first_reading.get_or_insert((self.step, seen.tags.clone(), None));
            *scaling = scaling.or(seen.scaling);
            instrument.reconfigured |= *tags != seen.tags || *scaling != seen.scaling;
        }
        self.untagged.extend(instrument.untagged_since);
        for tag in &seen.tags {
            self.by_tag.entry(fold(tag)).or_default().insert(seen.id.clone());
        }
        if let Some(place) = &seen.place {
            self.by_place.entry(place.clone()).or_default().insert(seen.id.clone());
        }
        instrument.seen = seen;
        self.all.insert(instrument.seen.id.clone(), instrument);
        old.map(|old| old.seen)
    }

    pub(super) fn remove(&mut self, id: &DeviceId) -> Option<Instrument> {
        let old = self.all.remove(id)?;
        for tag in &old.seen.tags {
            unlist(&mut self.by_tag, &fold(tag), id);
        }
        if let Some(place) = &old.seen.place {
            unlist(&mut self.by_place, place, id);
        }
        if let Some(step) = old.untagged_since {
            self.untagged.remove(&step);
        }
        Some(old)
    }
}
