//! Events from the audit trail, forwards or backwards.

use std::{collections::VecDeque, sync::Arc};

use hartgate_assets::{gateway::Gateway, points::Point};
use hartgate_core::{
    audit::{EventFilter, StoredEvent},
    clock::Time,
    device::DeviceId,
    page::{Page, Window},
    storage::StoreError,
};
use opcua::types::{HistoryEventFieldList, NodeId, ReadEventDetails, StatusCode};

use super::TimeRange;
use crate::{
    address_space::AddressSpace,
    event::{Event, Filter, audit},
    limits,
};

/// Records fetched at a time, and fetches for one page, however few of the records the filter lets through.
const BATCH_SIZE: u32 = 500;
const MAX_FETCHES_PER_PAGE: usize = 100;
/// A generous size of a field on the wire.
const FIELD_BYTES: usize = 128;

pub(crate) struct Reader {
    notifier: NodeId,
    /// If the notifier is a point, its records are those of all its instruments.
    point: Option<Arc<Point>>,
    filter: Filter,
    per_page: usize,
    records: AuditReader,
    /// The events of a record that have not been returned yet.
    pending: VecDeque<Event>,
}

impl Reader {
    pub(crate) fn new(
        notifier: &NodeId,
        point: Option<Arc<Point>>,
        device: Option<&DeviceId>,
        requested: &ReadEventDetails,
    ) -> Result<Self, StatusCode> {
        let filter = Filter::new(&requested.filter).map_err(|(status, _)| status)?;
        let per_page =
            if requested.num_values_per_node == 0 { usize::MAX } else { requested.num_values_per_node as usize };
        let records = AuditReader::new(TimeRange::new(requested.start_time, requested.end_time), device);
        Ok(Self {
            notifier: notifier.clone(),
            point,
            filter,
            per_page: per_page.min(limits::MAX_HISTORY_EVENTS),
            records,
            pending: VecDeque::new(),
        })
    }

    /// The next event of the records that have been fetched.
    fn next_event(&mut self, gateway: &Gateway, address_space: &AddressSpace) -> Option<Event> {
        if self.pending.is_empty() {
            let record = self.records.fetched.pop_front()?;
            self.pending.extend(audit::history_events(gateway, address_space.application_uri(), &record));
        }
        self.pending.pop_front()
    }

    /// The next events of at most `max_bytes`, and whether more may follow.
    pub(super) async fn page(
        &mut self,
        gateway: &Gateway,
        address_space: &AddressSpace,
        max_bytes: usize,
    ) -> Result<(Vec<HistoryEventFieldList>, bool), StoreError> {
        let mut events = Vec::new();
        let mut bytes = 0;
        for _ in 0..MAX_FETCHES_PER_PAGE {
            while let Some(event) = self.next_event(gateway, address_space) {
                let is_own = self.point.is_some() || event.has_notifier(&self.notifier);
                if is_own && self.filter.matches(&event, address_space.types()) {
                    if events.len() == self.per_page || bytes > max_bytes / 2 {
                        self.pending.push_front(event);
                        return Ok((events, true));
                    }
                    let fields = self.filter.fields(&event);
                    bytes += FIELD_BYTES * fields.len();
                    events.push(HistoryEventFieldList { event_fields: Some(fields) });
                }
            }
            let point = self.point.as_deref();
            if !self.records.fetch(|query| async move { gateway.events(point, &query).await }).await? {
                return Ok((events, false));
            }
        }
        Ok((events, true))
    }
}

/// Reads the audit trail in either direction, although its queries return only newest first.
pub(super) struct AuditReader {
    query: EventFilter,
    state: ScanState,
    pub(super) fetched: VecDeque<StoredEvent>,
}

enum ScanState {
    Backward,
    /// Records up to the id `done` have been fetched. The next `stride` ids are sized to fit one batch.
    Forward {
        done: i64,
        stride: i64,
        newest: Option<i64>,
    },
    Finished,
}

impl AuditReader {
    pub(super) fn new(span: TimeRange, device: Option<&DeviceId>) -> Self {
        let [from, to] = [span.first, span.last].map(Time::from_timestamp_millis);
        let window = Window { limit: BATCH_SIZE, cursor: None, from, to };
        let state = if span.forward {
            ScanState::Forward { done: 0, stride: BATCH_SIZE.into(), newest: None }
        } else {
            ScanState::Backward
        };
        let query = EventFilter { window, device: device.map(ToString::to_string), ..Default::default() };
        Self { query, state, fetched: VecDeque::new() }
    }

    /// Makes one query, which may find nothing. False means that the walk is over.
    pub(super) async fn fetch<F>(&mut self, list: impl FnOnce(EventFilter) -> F) -> Result<bool, StoreError>
    where
        F: Future<Output = Result<Page<StoredEvent>, StoreError>>,
    {
        if matches!(self.state, ScanState::Finished) {
            return Ok(false);
        }
        let page = list(self.query.clone()).await?;
        match &mut self.state {
            ScanState::Forward { done, stride, newest } => {
                let newest = *newest.get_or_insert(page.items.first().map_or(0, |record| record.id));
                if page.next.is_none_or(|oldest| oldest <= *done + 1) {
                    self.fetched.extend(page.items.into_iter().rev().filter(|record| record.id > *done));
                    *done = self.query.window.cursor.map_or(newest, |cursor| cursor - 1);
                    *stride *= 2;
                } else {
                    *stride = (*stride / 2).max(BATCH_SIZE.into());
                }
                self.query.window.cursor = Some(*done + *stride + 1);
                if *done >= newest {
                    self.state = ScanState::Finished;
                }
            }
            _ => {
                self.fetched.extend(page.items);
                self.query.window.cursor = page.next;
                if page.next.is_none() {
                    self.state = ScanState::Finished;
                }
            }
        }
        Ok(true)
    }
}
