//! Numbers that parts of the gateway keep about themselves, for monitoring.

use std::{
    collections::BTreeMap,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering},
    },
};

use parking_lot::Mutex;

/// What a number means.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Metric {
    /// Its name, which ends in `_total` if the number only grows.
    pub name: &'static str,
    /// A sentence about it.
    pub help: &'static str,
    /// A key and a value that tell it from others of its name.
    pub label: Option<(&'static str, &'static str)>,
}

impl Metric {
    /// The only one of its name.
    pub const fn new(name: &'static str, help: &'static str) -> Self {
        Self { name, help, label: None }
    }

    /// A front end's open sessions.
    pub const fn sessions(origin: &'static str) -> Self {
        Self { name: "sessions", help: "Sessions or connections that are open.", label: Some(("front", origin)) }
    }
}

/// A number that only grows. Clones share it.
#[derive(Debug, Clone, Default)]
pub struct Counter(Arc<AtomicU64>);

impl Counter {
    /// Adds to it.
    pub fn add(&self, count: u64) {
        self.0.fetch_add(count, Ordering::Relaxed);
    }

    /// Its present value.
    pub fn get(&self) -> u64 {
        self.0.load(Ordering::Relaxed)
    }
}

type Probe = Box<dyn Fn() -> Option<u64> + Send>;

/// One of a metric's numbers, with the keys and values of its labels.
pub type Series = (Vec<(&'static str, String)>, u64);

/// A handle on the meters.
#[derive(Clone, Default)]
pub struct Metrics {
    probes: Arc<Mutex<Vec<(Metric, Probe)>>>,
    series: Arc<Mutex<BTreeMap<Metric, Vec<Series>>>>,
}

impl Metrics {
    /// Reads a number off `subject` whenever it is asked for, as long as the subject lives.
    pub fn watch<T: Send + Sync + 'static>(
        &self,
        metric: Metric,
        subject: &Arc<T>,
        read: impl Fn(&T) -> u64 + Send + 'static,
    ) {
        let subject = Arc::downgrade(subject);
        let mut probes = self.probes.lock();
        probes.retain(|(_, probe)| probe().is_some());
        probes.push((metric, Box::new(move || subject.upgrade().map(|subject| read(&subject)))));
    }

    /// Shows a counter for as long as the gateway runs.
    pub fn show(&self, metric: Metric, counter: &Counter) {
        let counter = counter.clone();
        self.probes.lock().push((metric, Box::new(move || Some(counter.get()))));
    }

    /// Replaces all numbers of a metric whose labels are only known while the gateway runs.
    pub fn set_series(&self, metric: Metric, series: Vec<Series>) {
        self.series.lock().insert(metric, series);
    }

    /// The numbers that [`Metrics::set_series`] has set.
    pub fn series(&self) -> BTreeMap<Metric, Vec<Series>> {
        self.series.lock().clone()
    }

    /// The present numbers. During a reload a meter can have two subjects, which add up.
    pub fn read(&self) -> BTreeMap<Metric, u64> {
        let mut numbers = BTreeMap::new();
        for (metric, number) in self.probes.lock().iter().filter_map(|(metric, probe)| Some((*metric, probe()?))) {
            *numbers.entry(metric).or_default() += number;
        }
        numbers
    }
}
