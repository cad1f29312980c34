//! A job, what has become of each of its instruments, and the form in which both are stored.

use hartgate_core::{
    clock::Time,
    device::DeviceId,
    named,
    storage::{Change, State, StoreError, StoredRecord, encode},
};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::matching::MatchKind;
use crate::restore::{FieldOutcome, RestoredField};

const JOB_PREFIX: &str = "commissioning/job/";
const ITEM_PREFIX: &str = "commissioning/item/";

named! {
    /// How far a job is.
    pub enum JobState {
        /// It is writing.
        Running = "running",
        /// The gateway was stopped, or its engineer lost the right to write. It waits to be resumed or cancelled.
        Interrupted = "interrupted",
        /// An engineer has ended it.
        Cancelled = "cancelled",
        /// Every instrument has had its turn.
        Finished = "finished",
    }
}

named! {
    /// What has become of one instrument in a job.
    pub enum ItemState {
        /// Its turn has not come.
        Waiting = "waiting",
        /// It is being written.
        Writing = "writing",
        /// It was being written when the job was interrupted, and may have some of its new settings.
        Interrupted = "interrupted",
        /// All was written, and reads back as wanted.
        Done = "done",
        /// A write failed, or reads back as something else.
        Failed = "failed",
        /// Nothing was written, on purpose.
        Skipped = "skipped",
        /// The job was cancelled before it was done.
        Cancelled = "cancelled",
    }
}

/// What a job writes.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Source {
    /// Each instrument's row of the instrument list.
    List,
    /// One saved configuration, without what identifies an instrument.
    Snapshot {
        /// The snapshot's id.
        id: i64,
        /// The fields to copy, if not all.
        fields: Option<Vec<String>>,
    },
}

/// One instrument in a job.
#[derive(Debug, Clone, PartialEq)]
pub struct Item {
    /// Its row's tag, or for a saved configuration its own.
    pub tag: String,
    /// The instrument.
    pub device: DeviceId,
    /// How it was found for its row.
    pub matched_by: Option<MatchKind>,
    /// It had a blank or factory tag.
    pub is_new: bool,
    /// What has become of it.
    pub state: ItemState,
    /// Why it failed or was skipped.
    pub reason: Option<String>,
    /// The fields that differed.
    pub fields: Vec<RestoredField>,
    pub(super) fingerprint: String,
    /// This job or the one before has begun to write to it.
    pub(super) was_begun: bool,
}

impl Item {
    /// Whether its job would still write to it.
    pub fn is_open(&self) -> bool {
        matches!(self.state, ItemState::Waiting | ItemState::Writing | ItemState::Interrupted)
    }

    pub(super) fn ended(self, state: ItemState, reason: impl ToString) -> Self {
        Self { state, reason: Some(reason.to_string()), ..self }
    }
}

/// A job of writing to many instruments.
#[derive(Debug, Clone, PartialEq)]
pub struct Job {
    /// Grows with every job.
    pub id: i64,
    /// What it writes.
    pub source: Source,
    /// How far it is.
    pub state: JobState,
    /// Who started it, or last resumed it.
    pub actor: String,
    /// When it was started.
    pub started: Time,
    /// When it finished or was cancelled.
    pub ended: Option<Time>,
    /// Its instruments.
    pub items: Vec<Item>,
}

#[derive(Serialize, Deserialize)]
struct StoredJob {
    id: i64,
    snapshot: Option<i64>,
    fields: Option<Vec<String>>,
    state: JobState,
    actor: String,
    started: Time,
    ended: Option<Time>,
}

impl StoredRecord for StoredJob {
    const VERSION: u32 = 1;
}

#[derive(Serialize, Deserialize)]
struct StoredItem {
    job: i64,
    position: usize,
    tag: String,
    device: DeviceId,
    matched_by: Option<MatchKind>,
    is_new: bool,
    state: ItemState,
    reason: Option<String>,
    fields: Vec<StoredField>,
    fingerprint: String,
    was_begun: bool,
}

impl StoredRecord for StoredItem {
    const VERSION: u32 = 1;
}

#[derive(Serialize, Deserialize)]
struct StoredField {
    field: String,
    before: Value,
    wanted: Value,
    read_back: Option<Value>,
    outcome: FieldOutcome,
    reason: Option<String>,
}

fn item_key(job: i64, position: usize) -> String {
    format!("{ITEM_PREFIX}{job}/{position}")
}

fn stored_item(job: i64, position: usize, item: &Item) -> StoredItem {
    let Item { tag, device, matched_by, is_new, state, reason, fields, fingerprint, was_begun } = item.clone();
    let field = |RestoredField { field, before, wanted, read_back, outcome, reason }| StoredField {
        field,
        before,
        wanted,
        read_back,
        outcome,
        reason,
    };
    let fields = fields.into_iter().map(field).collect();
    StoredItem { job, position, tag, device, matched_by, is_new, state, reason, fields, fingerprint, was_begun }
}

impl From<StoredItem> for Item {
    fn from(stored: StoredItem) -> Self {
        let StoredItem { tag, device, matched_by, is_new, state, reason, fields, fingerprint, was_begun, .. } = stored;
        let field = |StoredField { field, before, wanted, read_back, outcome, reason }| RestoredField {
            field,
            before,
            wanted,
            read_back,
            outcome,
            reason,
        };
        let fields = fields.into_iter().map(field).collect();
        let state = if state == ItemState::Writing { ItemState::Interrupted } else { state };
        Self { tag, device, matched_by, is_new, state, reason, fields, fingerprint, was_begun }
    }
}

pub(super) async fn save_item(state: &State, job: i64, position: usize, item: &Item) -> Result<(), StoreError> {
    state.save(&item_key(job, position), &stored_item(job, position, item)).await
}

/// The stored jobs, oldest first. One that was running is interrupted.
pub(super) async fn load_jobs(state: &State) -> Result<Vec<Job>, StoreError> {
    let job = |StoredJob { id, snapshot, fields, state, actor, started, ended }| Job {
        id,
        source: snapshot.map_or(Source::List, |id| Source::Snapshot { id, fields }),
        state: if state == JobState::Running { JobState::Interrupted } else { state },
        actor,
        started,
        ended,
        items: Vec::new(),
    };
    let mut jobs: Vec<_> = state.load_all::<StoredJob>(JOB_PREFIX).await?.into_iter().map(job).collect();
    jobs.sort_by_key(|job| job.id);
    let mut items = state.load_all::<StoredItem>(ITEM_PREFIX).await?;
    items.sort_by_key(|item| item.position);
    for item in items {
        if let Some(job) = jobs.iter_mut().find(|job| job.id == item.job) {
            job.items.push(item.into());
        }
    }
    Ok(jobs)
}

impl Job {
    /// How many of its instruments are in this state.
    pub fn count(&self, state: ItemState) -> usize {
        self.items.iter().filter(|item| item.state == state).count()
    }

    /// Ends it before its time. An instrument that was interrupted goes on saying so.
    pub(super) fn cancel(&mut self, now: Time) {
        self.state = JobState::Cancelled;
        self.ended = Some(now);
        for item in self.items.iter_mut().filter(|item| item.state == ItemState::Waiting) {
            item.state = ItemState::Cancelled;
        }
    }

    /// The changes that store it whole.
    pub(super) fn records(&self) -> Result<Vec<Change>, StoreError> {
        let (snapshot, fields) = match self.source.clone() {
            Source::List => (None, None),
            Source::Snapshot { id, fields } => (Some(id), fields),
        };
        let Self { id, state, started, ended, .. } = *self;
        let stored = StoredJob { id, snapshot, fields, state, actor: self.actor.clone(), started, ended };
        let mut records = vec![(format!("{JOB_PREFIX}{id}"), Some(encode(&stored)?))];
        for (position, item) in self.items.iter().enumerate() {
            records.push((item_key(id, position), Some(encode(&stored_item(id, position, item))?)));
        }
        Ok(records)
    }

    /// The changes that remove it.
    pub(super) fn removals(&self) -> Vec<Change> {
        let items = (0..self.items.len()).map(|position| item_key(self.id, position));
        items.chain([format!("{JOB_PREFIX}{}", self.id)]).map(|key| (key, None)).collect()
    }
}
