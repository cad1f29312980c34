//! The `[backup]` and `[certificates]` tables.

use std::{num::NonZeroU16, path::PathBuf, time::Duration};

use hartgate_core::bounds::seconds;
use serde::{Deserialize, Serialize};

const DAY: u64 = 24 * 3600;
/// As long as "1year" is in the file.
const YEAR: u64 = 365 * DAY + DAY / 4;

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct BackupSchedule {
    /// Relative to the file. Without it, no backup is taken.
    pub(crate) folder: Option<PathBuf>,
    #[serde(serialize_with = "humantime_serde::serialize", deserialize_with = "seconds::<_, 60, YEAR>")]
    pub(crate) interval: Duration,
    pub(crate) keep: NonZeroU16,
}

impl Default for BackupSchedule {
    fn default() -> Self {
        Self { folder: None, interval: Duration::from_secs(DAY), keep: const { NonZeroU16::new(7).unwrap() } }
    }
}

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Certificates {
    /// How long before a certificate expires its alarm is raised.
    #[serde(serialize_with = "humantime_serde::serialize", deserialize_with = "seconds::<_, 0, YEAR>")]
    pub(crate) warning: Duration,
}

impl Default for Certificates {
    fn default() -> Self {
        Self { warning: Duration::from_secs(30 * DAY) }
    }
}
