//! How far the collector has got in the audit trail.
//!
//! Syslog has no acknowledgement. A row counts as delivered once the connection has outlasted it for long enough, and
//! what is still in doubt when a connection fails is sent again.

use std::{collections::VecDeque, time::Duration};

use hartgate_core::storage::StoredRecord;
use serde::{Deserialize, Serialize};
use tokio::time::Instant;

pub(crate) const KEY: &str = "syslog";

#[derive(Serialize, Deserialize)]
pub(crate) struct StoredProgress {
    pub(crate) delivered_row: i64,
}

impl StoredRecord for StoredProgress {
    const VERSION: u32 = 1;
}

pub(crate) struct Progress {
    delivered: i64,
    /// The rows sent since, each with its time, oldest first.
    in_doubt: VecDeque<(i64, Instant)>,
}

impl Progress {
    pub(crate) fn after(delivered: i64) -> Self {
        Self { delivered, in_doubt: VecDeque::new() }
    }

    pub(crate) fn delivered(&self) -> i64 {
        self.delivered
    }

    pub(crate) fn sent(&self) -> i64 {
        self.in_doubt.back().map_or(self.delivered, |(row, _)| *row)
    }

    pub(crate) fn note_sent(&mut self, row: i64) {
        self.in_doubt.push_back((row, Instant::now()));
    }

    /// Counts the rows as delivered that were sent at least this long ago.
    pub(crate) fn confirm(&mut self, age: Duration) {
        while let Some((row, _)) = self.in_doubt.pop_front_if(|(_, sent)| sent.elapsed() >= age) {
            self.delivered = row;
        }
    }

    /// Has the rows in doubt sent again.
    pub(crate) fn rewind(&mut self) {
        self.in_doubt.clear();
    }
}
