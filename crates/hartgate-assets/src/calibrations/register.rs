//! What every record means for the schedule, in memory, so that the due list and its alarms need no disk.

use std::{
    collections::{BTreeSet, HashMap},
    sync::Arc,
};

use hartgate_core::{
    clock::Time,
    device::{Device, DeviceId},
    page::Window,
    plant::Plant,
    storage::{State, StoreError},
};

use super::{
    record::{Calibration, Review},
    schedule::{Past, Schedule, Summary},
    stored::StoredReview,
};
use crate::{
    calendar::Calendar,
    hierarchy::AssetHierarchy,
    ledger::{Ledgers, Record, Selection},
    points::{Point, Points},
};

pub(super) const REVIEW_PREFIX: &str = "calibration_review/";
const BATCH_SIZE: u32 = 1000;

pub(super) struct Register {
    summaries: HashMap<DeviceId, Vec<Summary>>,
    plant: Plant,
    points: Points,
    hierarchy: AssetHierarchy,
    calendar: Calendar,
}

impl Register {
    pub(super) fn new(plant: Plant, points: Points, hierarchy: AssetHierarchy, calendar: Calendar) -> Self {
        Self { summaries: HashMap::new(), plant, points, hierarchy, calendar }
    }

    pub(super) async fn load(&mut self, ledgers: &Ledgers, state: &State) -> Result<(), StoreError> {
        let reviews = state.load_all::<StoredReview>(REVIEW_PREFIX).await?.into_iter();
        let mut reviews: HashMap<(i64, Time), Review> =
            reviews.map(|stored| ((stored.id, stored.calibrated), stored.into_review())).collect();
        let mut window = Window { limit: BATCH_SIZE, ..Window::default() };
        loop {
            let page = ledgers.list::<Calibration>(&Selection::Range(None, window)).await?;
            for record in &page.items {
                self.add(record, reviews.remove(&(record.id, record.time)));
            }
            if page.next.is_none() {
                return Ok(());
            }
            window.cursor = page.next;
        }
    }

    pub(super) fn add(&mut self, record: &Record<Calibration>, review: Option<Review>) {
        let summary = Summary { review: review.map(Box::new), ..Summary::of(record) };
        self.summaries.entry(record.device.clone()).or_default().push(summary);
    }

    fn of(&self, device: &DeviceId) -> &[Summary] {
        self.summaries.get(device).map_or(&[], Vec::as_slice)
    }

    pub(super) fn count(&self, device: &DeviceId) -> usize {
        self.of(device).len()
    }

    pub(super) fn review(&self, record: &Record<Calibration>) -> Review {
        let summary = self.of(&record.device).iter().find(|summary| summary.id == record.id);
        summary.and_then(|summary| summary.review.as_deref().cloned()).unwrap_or_default()
    }

    pub(super) fn set_review(&mut self, record: &Record<Calibration>, review: Review) {
        let mut summaries = self.summaries.get_mut(&record.device).into_iter().flatten();
        if let Some(summary) = summaries.find(|summary| summary.id == record.id) {
            summary.review = Some(Box::new(review));
        }
    }

    fn counting(&self, device: &DeviceId) -> impl Iterator<Item = &Summary> {
        self.of(device).iter().filter(|summary| !summary.is_void())
    }

    fn interval_of(&self, point: &Point) -> Option<u16> {
        self.hierarchy.attributes(point).calibration_interval_days
    }

    fn past_of_point(&self, point: &Point) -> Past<'_> {
        let mut past = Past { interval_days: self.interval_of(point), ..Past::default() };
        for installation in &point.installations {
            let records = self.counting(&installation.device).filter(|summary| installation.covers(summary.time));
            // A vacant point stays as its last instrument left it.
            let last = point.installations.last().map(|last| &last.device);
            if last == Some(&installation.device) {
                past.own.extend(records);
            } else {
                past.earlier.extend(records);
            }
        }
        past
    }

    fn past_of_device(&self, device: &DeviceId) -> Past<'_> {
        match self.points.of(device) {
            Some(point) => self.past_of_point(&point),
            None => Past { own: self.counting(device).collect(), ..Past::default() },
        }
    }

    /// The interval for this instrument's next record, if that has none of its own.
    pub(super) fn default_interval(&self, device: &DeviceId) -> Option<u16> {
        self.past_of_device(device).default_interval()
    }

    pub(super) fn of_point(&self, point: &Arc<Point>) -> Schedule {
        let device = point.device().cloned();
        let today = self.calendar.today();
        self.past_of_point(point).schedule(Some(point.clone()), device, point.tag.to_string(), &self.calendar, today)
    }

    /// The schedule of the instrument's point. Without one it has its own, unless it has been taken out of service.
    fn of_device(&self, device: &Device) -> Option<Schedule> {
        if let Some(point) = self.points.of(&device.id) {
            return Some(self.of_point(&point));
        }
        if device.replaced_by.is_some() || !device.online && self.points.last_of(&device.id).is_some() {
            return None;
        }
        let past = self.past_of_device(&device.id);
        Some(past.schedule(None, Some(device.id.clone()), device.label(), &self.calendar, self.calendar.today()))
    }

    /// The schedule of each listed instrument that has a record, or whose point has one.
    pub(super) fn with_records(&self) -> Vec<(Arc<Device>, Schedule)> {
        if self.summaries.is_empty() {
            return Vec::new();
        }
        let mut ids: BTreeSet<DeviceId> = self.summaries.keys().cloned().collect();
        for point in self.points.all() {
            if point.installations.iter().any(|installation| self.summaries.contains_key(&installation.device)) {
                ids.extend(point.device().cloned());
            }
        }
        let devices = ids.iter().filter_map(|id| self.plant.device(id));
        devices.filter_map(|device| Some((device.clone(), self.of_device(&device)?))).collect()
    }

    /// Every point that has an instrument or a record, and every instrument in service that has no point.
    pub(super) fn all(&self) -> Vec<Schedule> {
        let mut all: Vec<_> = self.points.all().iter().map(|point| self.of_point(point)).collect();
        all.retain(|schedule| schedule.device.is_some() || schedule.latest.is_some());
        let unplaced = self.plant.devices().into_iter().filter(|device| self.points.of(&device.id).is_none());
        all.extend(unplaced.filter_map(|device| self.of_device(&device)));
        all
    }
}
