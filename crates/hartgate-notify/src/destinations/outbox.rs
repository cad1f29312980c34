//! What waits for a destination, and its copy on disk.

use std::collections::BTreeMap;

use hartgate_core::{clock::Time, device::DeviceId, storage::StoredRecord};
use serde::{Deserialize, Serialize};

use super::{
    message::{Message, Notice},
    tracker::Reported,
};

/// Further changes are only counted.
pub(super) const MAX_WAITING: usize = 1000;
/// Each destination's record is under this and its name.
pub(super) const KEY_PREFIX: &str = "notify/";

/// The changes that have not been sent. It is stored, so its fields are a file format.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Outbox {
    /// Oldest first.
    pub(super) notices: Vec<Notice>,
    omitted: usize,
}

impl Outbox {
    pub(super) fn len(&self) -> usize {
        self.notices.len() + self.omitted
    }

    pub(super) fn push(&mut self, notice: Notice) {
        if self.notices.len() < MAX_WAITING {
            self.notices.push(notice);
        } else {
            self.omitted += 1;
        }
    }

    /// All that waits, as one message.
    pub(super) fn message(&self) -> Message {
        match self.notices.as_slice() {
            [notice] if self.omitted == 0 => Message::Single(Box::new(notice.clone())),
            notices => Message::Summary { notices: notices.to_vec(), omitted: self.omitted },
        }
    }

    /// Removes what a message has said. More may have arrived while it was on its way.
    pub(super) fn remove(&mut self, sent: &Message) {
        match sent {
            Message::Single(_) => {
                self.notices.remove(0);
            }
            Message::Summary { notices, omitted } => {
                self.notices.drain(..notices.len());
                self.omitted -= omitted;
            }
            Message::Test { .. } => {}
        }
    }
}

/// All that a destination keeps over a restart.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct StoredDestination {
    pub(super) name: String,
    pub(super) outbox: Outbox,
    pub(super) reported: BTreeMap<String, Reported>,
    pub(super) in_loop_test: Vec<DeviceId>,
    pub(super) last_sent: Option<Time>,
}

impl StoredRecord for StoredDestination {
    const VERSION: u32 = 1;
}
