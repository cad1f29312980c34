//! The way into the audit trail. A write waits for the disk; nothing else does.

mod event;
mod repeats;

use std::{
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering},
    },
    time::{Duration, Instant},
};

use async_trait::async_trait;
use hartgate_proto::printable;
use parking_lot::Mutex;
use tokio::sync::{broadcast, mpsc, oneshot};

pub use self::event::{Event, EventFilter, EventKind, StoredEvent, TrailRow, WriteOutcome, WriteResult};
use self::repeats::Repeats;
use crate::{
    metrics::Counter,
    page::Page,
    rate_limit::RateLimit,
    storage::{self, State, StoreError},
    supervision::Supervision,
};

/// Events that may wait for the disk. Every instrument of a large plant can go offline at once.
const QUEUE_CAPACITY: usize = 16_384;
const MAX_BATCH: usize = 512;
const RETRY_INTERVAL: Duration = Duration::from_secs(1);
/// How often the counts of flapping instruments are looked at.
const REPEATS_INTERVAL: Duration = Duration::from_secs(1);
/// Anyone can cause a refusal, and must not be able to flood the trail with them.
const REFUSAL_LIMIT: RateLimit = RateLimit { burst: 100, period: Duration::from_secs(1) };

/// The last row of the audit trail, whose hash seals every row before it. Written as `id:hash`.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct ChainHead {
    /// The row's id.
    pub id: i64,
    /// The SHA-256 hash of the row, which covers the hash of the row before.
    pub hash: Vec<u8>,
}

impl std::fmt::Display for ChainHead {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{}:{}", self.id, hex::encode(&self.hash))
    }
}

impl std::str::FromStr for ChainHead {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let head = text
            .trim()
            .split_once(':')
            .and_then(|(id, hash)| Some(Self { id: id.parse().ok()?, hash: hex::decode(hash).ok()? }));
        head.filter(|head| head.hash.len() == 32).ok_or("a head is a row's id, a colon and 64 hex digits".into())
    }
}

/// What checking the audit trail found.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Verification {
    /// How many rows are in order.
    pub rows: u64,
    /// The last of them.
    pub head: ChainHead,
    /// The first row that is not, and what is wrong with it.
    pub fault: Option<(i64, String)>,
}

/// Where the audit trail is kept.
#[async_trait]
pub trait Journal: Send + Sync + 'static {
    /// Stores all of these or none, and returns once they are on disk. Gives the id of the last event.
    async fn append(&self, events: &[Event], results: &[WriteResult]) -> Result<i64, StoreError>;

    /// Stores an event together with the changes to stored records that it tells of, all or none.
    async fn append_with_changes(&self, _event: &Event, _changes: &[storage::Change]) -> Result<i64, StoreError> {
        Err(StoreError("this journal keeps no records".into()))
    }

    /// Lists events, newest first.
    async fn events(&self, _filter: &EventFilter) -> Result<Page<StoredEvent>, StoreError> {
        Err(write_only())
    }

    /// The event in one row. For the row of a write's outcome, that write.
    async fn event(&self, _id: i64) -> Result<Option<StoredEvent>, StoreError> {
        Err(write_only())
    }

    /// The next rows after the one with this id, oldest first.
    async fn rows_after(&self, _id: i64, _limit: u32) -> Result<Vec<TrailRow>, StoreError> {
        Err(write_only())
    }

    /// The chain's present head.
    async fn head(&self) -> Result<ChainHead, StoreError> {
        Err(write_only())
    }

    /// Checks every row, and that the chain still holds a head that was kept elsewhere.
    async fn verify(&self, _kept: Option<&ChainHead>) -> Result<Verification, StoreError> {
        Err(write_only())
    }
}

fn write_only() -> StoreError {
    StoreError("this journal cannot be read".into())
}

enum Entry {
    Event(Event),
    WriteResult(WriteResult),
    Flush(oneshot::Sender<()>),
}

struct Shared {
    journal: Arc<dyn Journal>,
    dropped: AtomicU64,
    dropped_total: Counter,
    /// The entries that the background task has taken and not yet stored.
    in_hand: AtomicU64,
    fault: Mutex<Option<StoreError>>,
    /// When the rate limit for refusals is full again.
    refusals_next_free: Mutex<Instant>,
    repeats: Mutex<Repeats>,
    started: Instant,
    verifying: tokio::sync::Mutex<()>,
    writes: broadcast::Sender<Arc<StoredEvent>>,
}

/// A handle on the audit trail.
#[derive(Clone)]
pub struct Audit {
    shared: Arc<Shared>,
    backlog: mpsc::Sender<Entry>,
}

impl Audit {
    /// Starts the task that stores events in the background. It ends with the last handle.
    pub fn start(journal: Arc<dyn Journal>) -> Self {
        Self::supervised(journal, &Supervision::default())
    }

    pub(crate) fn supervised(journal: Arc<dyn Journal>, supervision: &Supervision) -> Self {
        let (backlog, entries) = mpsc::channel(QUEUE_CAPACITY);
        let refusals_next_free = Mutex::new(crate::clock::now());
        let shared = Arc::new(Shared {
            journal,
            dropped: AtomicU64::new(0),
            dropped_total: Counter::default(),
            in_hand: AtomicU64::new(0),
            fault: Mutex::new(None),
            refusals_next_free,
            repeats: Mutex::default(),
            started: crate::clock::now(),
            verifying: Default::default(),
            writes: broadcast::Sender::new(1024),
        });
        let entries = Arc::new(tokio::sync::Mutex::new(entries));
        let draining = shared.clone();
        tokio::spawn(supervision.keep_running("the audit trail", move || draining.clone().drain(entries.clone())));
        Self { shared, backlog }
    }

    /// Stores an event, and returns its id once it is on disk.
    pub async fn log_durable(&self, event: Event) -> Result<i64, StoreError> {
        self.shared.append(std::slice::from_ref(&event), &[]).await.inspect(|_| log(&event))
    }

    /// Changes stored records and stores the event that tells of it, in one transaction. So no row tells of a change
    /// that failed, and no change lacks its row.
    pub async fn log_change(
        &self,
        event: Event,
        state: &State,
        changes: Vec<storage::Change>,
    ) -> Result<(), StoreError> {
        let changes = state.with_copies_of_unreadable(changes);
        let result = self.shared.journal.append_with_changes(&event, &changes).await;
        self.note_stored(&event, result)?;
        state.mark_replaced(&changes);
        Ok(())
    }

    /// Takes the result of a transaction that held this event beside other records.
    pub fn note_stored(&self, event: &Event, result: Result<i64, StoreError>) -> Result<i64, StoreError> {
        self.shared.note_result(result).inspect(|_| log(event))
    }

    /// Counts the events that were left out since the start.
    pub fn dropped_events(&self) -> &Counter {
        &self.shared.dropped_total
    }

    /// Stores a write's end, and goes on trying in the background if that fails.
    pub async fn log_result(&self, write_result: WriteResult) {
        if self.shared.append(&[], std::slice::from_ref(&write_result)).await.is_err() {
            // It waits for room, as other events do not. Only writes that were under way can get here.
            let backlog = self.backlog.clone();
            tokio::spawn(async move { backlog.send(Entry::WriteResult(write_result)).await.ok() });
        }
    }

    /// Stores a write that could not wait for the disk, and its end, once the disk works again.
    pub(crate) async fn catch_up(self, write: Event, write_result: WriteResult) {
        loop {
            tokio::time::sleep(RETRY_INTERVAL).await;
            if let Ok(id) = self.log_durable(write.clone()).await {
                return self.log_result(WriteResult { write: id, ..write_result }).await;
            }
        }
    }

    /// Stores an event soon, without waiting. If too many are waiting, the trail gets their count instead.
    /// The repeated events of a flapping instrument or channel are counted too.
    pub fn log_async(&self, event: Event) {
        if event.kind == EventKind::Refused && !self.shared.admits_refusal() {
            self.shared.count_dropped(1);
            return;
        }
        let admitted = self.shared.repeats.lock().admit(event, self.shared.uptime());
        for event in admitted {
            log(&event);
            if self.backlog.try_send(Entry::Event(event)).is_err() {
                self.shared.count_dropped(1);
            }
        }
    }

    /// Waits until all that was logged so far is on disk.
    pub async fn flush(&self) {
        let (done, flushed) = oneshot::channel();
        if self.backlog.send(Entry::Flush(done)).await.is_ok() {
            flushed.await.ok();
        }
    }

    /// Lists events, newest first.
    pub async fn events(&self, filter: &EventFilter) -> Result<Page<StoredEvent>, StoreError> {
        self.shared.journal.events(filter).await
    }

    /// The event in one row. For the row of a write's outcome, that write.
    pub async fn event(&self, id: i64) -> Result<Option<StoredEvent>, StoreError> {
        self.shared.journal.event(id).await
    }

    /// The next rows after the one with this id, oldest first.
    pub async fn rows_after(&self, id: i64, limit: u32) -> Result<Vec<TrailRow>, StoreError> {
        self.shared.journal.rows_after(id, limit).await
    }

    /// The chain's present head.
    pub async fn head(&self) -> Result<ChainHead, StoreError> {
        self.shared.journal.head().await
    }

    /// Checks every row, and that the chain still holds a head that was kept elsewhere.
    pub async fn verify(&self, kept: Option<&ChainHead>) -> Result<Verification, StoreError> {
        // It holds one of the database's few readers for long.
        let _guard = self.shared.verifying.lock().await;
        self.shared.journal.verify(kept).await
    }

    /// Each write to an instrument from now on, once it has ended.
    pub fn subscribe(&self) -> broadcast::Receiver<Arc<StoredEvent>> {
        self.shared.writes.subscribe()
    }

    pub(crate) fn broadcast(&self, write: StoredEvent) {
        self.shared.writes.send(Arc::new(write)).ok();
    }

    /// Why the last attempt to store something failed, if it did.
    pub fn fault(&self) -> Option<StoreError> {
        self.shared.fault.lock().clone()
    }
}

fn log(event: &Event) {
    // An alarm repeats what another event has just said.
    if matches!(event.kind, EventKind::AlarmRaised | EventKind::AlarmCleared) {
        return;
    }
    let message = printable(&event.message);
    let Event { kind, channel, device, actor, source, .. } = event;
    tracing::info!(%kind, channel, device, actor, source, "{message}");
}

impl Shared {
    async fn append(&self, events: &[Event], results: &[WriteResult]) -> Result<i64, StoreError> {
        self.note_result(self.journal.append(events, results).await)
    }

    fn count_dropped(&self, count: u64) {
        self.dropped.fetch_add(count, Ordering::Relaxed);
        self.dropped_total.add(count);
    }

    fn note_result(&self, result: Result<i64, StoreError>) -> Result<i64, StoreError> {
        let before = std::mem::replace(&mut *self.fault.lock(), result.clone().err());
        match (&result, before) {
            (Err(error), None) => tracing::error!("the audit trail cannot be stored, so writes are refused: {error}"),
            (Ok(_), Some(_)) => tracing::info!("the audit trail can be stored again"),
            _ => {}
        }
        result
    }

    fn uptime(&self) -> Duration {
        crate::clock::now().saturating_duration_since(self.started)
    }

    /// The counts of repeated events that are due, or all of them.
    fn take_repeats(&self, all: bool) -> Vec<Event> {
        let events = if all { self.repeats.lock().take_all() } else { self.repeats.lock().take_due(self.uptime()) };
        events.iter().for_each(log);
        events
    }

    fn admits_refusal(&self) -> bool {
        let now = crate::clock::now();
        let mut next_free = self.refusals_next_free.lock();
        let admitted = REFUSAL_LIMIT.has_room(*next_free, now);
        if admitted {
            REFUSAL_LIMIT.spend(&mut next_free, now);
        }
        admitted
    }

    async fn drain(self: Arc<Self>, entries: Arc<tokio::sync::Mutex<mpsc::Receiver<Entry>>>) {
        let mut entries = entries.lock().await;
        // They are lost if an earlier run of this task panicked.
        self.count_dropped(self.in_hand.swap(0, Ordering::Relaxed));
        let mut batch = Vec::new();
        while tokio::time::timeout(REPEATS_INTERVAL, entries.recv_many(&mut batch, MAX_BATCH)).await != Ok(0) {
            let mut events = Vec::new();
            let mut results = Vec::new();
            let mut waiting = Vec::new();
            for entry in batch.drain(..) {
                match entry {
                    Entry::Event(event) => events.push(event),
                    Entry::WriteResult(write_result) => results.push(write_result),
                    Entry::Flush(done) => waiting.push(done),
                }
            }
            events.extend(self.take_repeats(!waiting.is_empty()));
            if let count @ 1.. = self.dropped.swap(0, Ordering::Relaxed) {
                let message = format!("{count} events could not be stored one by one; no write is among them");
                events.push(Event::new(EventKind::EventsDropped, message).with("count", count));
            }
            self.in_hand.store((events.len() + results.len()) as u64, Ordering::Relaxed);
            while events.len() + results.len() > 0 && self.append(&events, &results).await.is_err() {
                tokio::time::sleep(RETRY_INTERVAL).await;
            }
            self.in_hand.store(0, Ordering::Relaxed);
            for done in waiting {
                done.send(()).ok();
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::memory_journal::MemoryJournal;

    #[tokio::test(start_paused = true)]
    async fn events_are_stored_once_a_full_disk_has_room() {
        let journal = Arc::new(MemoryJournal::default());
        journal.set_full(true);
        let audit = Audit::start(journal.clone());
        audit.log_async(Event::new(EventKind::Started, "started"));
        tokio::time::sleep(Duration::from_secs(60)).await;
        assert_eq!(audit.fault(), Some(StoreError("the disk is full".into())));
        journal.set_full(false);
        audit.flush().await;
        assert_eq!((journal.events.lock().len(), audit.fault()), (1, None));
    }

    #[tokio::test(start_paused = true)]
    async fn a_flood_of_refusals_is_counted() {
        let journal = Arc::new(MemoryJournal::default());
        let audit = Audit::start(journal.clone());
        for _ in 0..1000 {
            audit.log_async(Event::new(EventKind::Refused, "no"));
        }
        audit.flush().await;
        let events = journal.events.lock();
        assert_eq!((events.len(), &events[100].details["count"]), (101, &900.into()));
    }
}
