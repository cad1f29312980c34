//! A point's records: those of its instruments, each within its installation. Nothing is copied at a replacement.

use hartgate_core::{
    audit::{Audit, EventFilter, EventKind, StoredEvent},
    clock::Time,
    device::{DeviceId, VariableName},
    page::{Page, Window},
    storage::StoreError,
};

use super::{
    model::{Installation, Point},
    tags::fold,
};
use crate::{
    alarms::{Alarm, AlarmKind},
    history::{Span, Timeline},
    ledger::{Ledger, Ledgers, Record, Selection},
};

/// The detail by which an event without an instrument names its point. A tag can pass to another point.
pub(super) const POINT_ID: &str = "point_id";
/// How many events are read at once in the search for a point's own.
const BATCH_SIZE: u32 = 1000;

impl Installation {
    /// Whether its instrument's record of this time belongs to this installation.
    pub(crate) fn covers(&self, time: Time) -> bool {
        self.overlaps(time, Some(time))
    }

    /// The part of a window in which the instrument's records belong to this installation.
    fn narrow(&self, window: &Window) -> Window {
        let to = [window.to, self.to].into_iter().flatten().min();
        Window { from: window.from.max(self.records_from), to, ..*window }
    }

    fn overlaps(&self, from: Time, to: Option<Time>) -> bool {
        self.to.is_none_or(|end| from <= end) && to.is_none_or(|to| Some(to) >= self.records_from)
    }
}

/// Joins pages of lists that have one order, by id.
fn merge<T>(pages: Vec<Page<T>>, limit: u32, id: impl Fn(&T) -> i64) -> Page<T> {
    // Below the end of a page that is not the last of its list, items may be missing.
    let complete_from = pages.iter().filter_map(|page| page.next).max();
    let mut items: Vec<T> = pages.into_iter().flat_map(|page| page.items).collect();
    items.retain(|item| Some(id(item)) >= complete_from);
    items.sort_by_key(|item| std::cmp::Reverse(id(item)));
    items.dedup_by_key(|item| id(item));
    let page = Page::cut(items, limit, id);
    Page { next: page.next.or(complete_from), ..page }
}

impl Point {
    /// Where the history of one of its variables is. `name_at` gives the variable's name at each instrument.
    pub(crate) fn timeline(&self, name_at: impl Fn(&DeviceId) -> VariableName) -> Timeline {
        let mut spans = Vec::new();
        for installation in &self.installations {
            let is_first_of_both = spans.is_empty() && installation.records_from.is_none();
            let from = installation.from.timestamp_millis();
            let end = installation.to.map_or(i64::MAX, |to| to.timestamp_millis());
            let accepted = installation.acceptance.as_ref().map(|acceptance| acceptance.time.timestamp_millis());
            let accepted = accepted.unwrap_or(end).max(from).min(end);
            let device = &installation.device;
            let variable = name_at(device);
            spans.push(Span { device: device.clone(), variable, start: from, end: accepted, accepted: false });
            let start = if is_first_of_both && accepted == from { i64::MIN } else { accepted };
            spans.push(Span { device: device.clone(), variable, start, end, accepted: true });
        }
        spans.retain(|span| span.start < span.end);
        Timeline { spans }
    }

    /// Its events that pass a filter, newest first.
    pub(crate) async fn events(&self, audit: &Audit, filter: &EventFilter) -> Result<Page<StoredEvent>, StoreError> {
        let mut pages = Vec::new();
        for installation in &self.installations {
            let device = Some(installation.device.to_string());
            if filter.device.is_some() && filter.device != device {
                continue;
            }
            let own = EventFilter { device, ..filter.clone() };
            pages
                .push(audit.events(&EventFilter { window: installation.narrow(&filter.window), ..own.clone() }).await?);
            // An instrument is retired some time after it was replaced.
            if installation.to.is_some() && filter.kind.is_none_or(|kind| kind == EventKind::DeviceRetired) {
                let window = Window { from: filter.window.from.max(installation.to), ..filter.window };
                pages.push(audit.events(&EventFilter { window, kind: Some(EventKind::DeviceRetired), ..own }).await?);
            }
        }
        for kind in [EventKind::PointChanged, EventKind::StructureChanged] {
            if filter.device.is_none() && filter.kind.is_none_or(|wanted| wanted == kind) {
                pages.push(self.events_while_vacant(audit, EventFilter { kind: Some(kind), ..filter.clone() }).await?);
            }
        }
        Ok(merge(pages, filter.window.limit, |event| event.id))
    }

    /// The edits that were made while it had no instrument under which to record them.
    async fn events_while_vacant(
        &self,
        audit: &Audit,
        mut filter: EventFilter,
    ) -> Result<Page<StoredEvent>, StoreError> {
        let limit = std::mem::replace(&mut filter.window.limit, BATCH_SIZE);
        let is_own = |stored: &StoredEvent| stored.event.details.get(POINT_ID).is_some_and(|id| *id == self.id);
        let mut own = Vec::new();
        loop {
            let batch = audit.events(&filter).await?;
            own.extend(batch.items.into_iter().filter(is_own));
            if batch.next.is_none() || own.len() > limit as usize {
                return Ok(Page::cut(own, limit, |event| event.id));
            }
            filter.window.cursor = batch.next;
        }
    }

    /// Its snapshots or calibrations, newest first.
    pub(crate) async fn records<T: Ledger>(
        &self,
        ledgers: &Ledgers,
        device: Option<&DeviceId>,
        window: &Window,
    ) -> Result<Page<Record<T>>, StoreError> {
        let mut pages = Vec::new();
        for installation in self.installations.iter().filter(|own| device.is_none_or(|device| *device == own.device)) {
            let selection = Selection::Range(Some(installation.device.clone()), installation.narrow(window));
            pages.push(ledgers.list::<T>(&selection).await?);
        }
        Ok(merge(pages, window.limit, |record| record.id))
    }

    /// Whether an alarm is about the point itself, or was active while its instrument served there.
    pub fn has_alarm(&self, alarm: &Alarm) -> bool {
        if matches!(alarm.key.kind, AlarmKind::DuplicateTag | AlarmKind::AwaitingAcceptance) {
            return self.tags().any(|tag| alarm.key.equipment.as_deref().map(fold) == Some(fold(tag)));
        }
        let mut own = self.installations.iter().filter(|own| Some(&own.device) == alarm.key.device.as_ref());
        own.any(|installation| installation.overlaps(alarm.first_raised, alarm.cleared))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn merged_pages_give_each_item_once_and_in_order() {
        let lists: [&[i64]; 3] = [&[9, 8, 7, 2], &[6, 5, 1], &[7, 3]];
        for limit in 1..10 {
            let mut all = Vec::new();
            let mut cursor = Some(i64::MAX);
            while let Some(before) = cursor {
                let page =
                    |list: &[i64]| Page::cut(list.iter().copied().filter(|id| *id < before).collect(), limit, |id| *id);
                let merged = merge(lists.map(page).into(), limit, |id| *id);
                all.extend(merged.items);
                cursor = merged.next;
            }
            assert_eq!(all, [9, 8, 7, 6, 5, 3, 2, 1]);
        }
    }
}
