//! The gateway's records in SQLite. The schema is in `migrations/`.

mod backup;
mod chain;
mod damage;
mod database;
mod evict;
mod history;
mod journal;
mod owner;
mod state;
#[cfg(test)]
mod tests;
mod verify;

use std::{
    fs::{DirBuilder, File},
    os::unix::fs::DirBuilderExt,
    path::{Path, PathBuf},
    sync::atomic::AtomicI64,
    time::Duration,
};

use hartgate_core::{clock::Time, page::Window, storage::StoreError};

use self::database::Database;
pub use self::{backup::BackupExtras, damage::Damage, owner::give_to_owner};

const RECORDS: &str = "hartgate.db";
const HISTORY: &str = "history.db";
const LOCK_FILE: &str = "hartgate.lock";
/// The file that holds the link to the first admin while the log must not. A backup leaves it out.
pub const SETUP_LINK_FILE: &str = "setup-link";
/// A data directory holds password hashes and private keys, so it is the owner's alone.
const PRIVATE: u32 = 0o700;

/// How much is kept.
#[derive(Debug, Clone, Copy)]
pub struct Limits {
    /// Rows in the audit trail. Beyond them the oldest go, automatic events first.
    pub events: u64,
    /// The age at which history goes.
    pub history_age: Duration,
    /// The size beyond which the oldest history goes.
    pub history_bytes: u64,
}

/// No limits.
impl Default for Limits {
    fn default() -> Self {
        Self { events: u64::MAX, history_age: Duration::MAX, history_bytes: u64::MAX }
    }
}

/// An open data directory.
pub struct Store {
    directory: PathBuf,
    records: Database,
    history: Database,
    recording: tokio::sync::Mutex<history::Recording>,
    /// The id of the run that is being recorded; 0 before its first save.
    run: AtomicI64,
    opened: Time,
    limits: Limits,
    damage: Vec<Damage>,
    /// Held by the one gateway that runs on this directory.
    _lock: Option<File>,
}

impl Store {
    /// Opens a data directory for the one gateway that may run on it, making it if need be.
    /// Writes that an earlier run left without an outcome get the outcome "unknown", and a damaged database is put aside.
    pub async fn claim(directory: &Path, limits: Limits) -> Result<Self, StoreError> {
        create(directory)?;
        let claim = File::create(directory.join(LOCK_FILE)).map_err(|error| unusable(directory, &error))?;
        claim.try_lock().map_err(|_| {
            let shown = directory.display();
            StoreError(format!("another gateway is running on the data directory {shown} (stop it, or choose another)"))
        })?;
        let damage = damage::quarantine(directory).await?;
        let store = Self { _lock: Some(claim), limits, damage, ..Self::open(directory).await? };
        // On a full disk, reads must go on. The next start tries again.
        if let Err(error) = store.conclude_interrupted_writes().await {
            tracing::warn!("writes that the last stop cut off stay \"pending\": {error}");
        }
        Ok(store)
    }

    /// Opens a data directory beside a gateway that may be running on it, making it if need be.
    pub async fn open(directory: &Path) -> Result<Self, StoreError> {
        create(directory)?;
        let records = Database::records(&directory.join(RECORDS)).await?;
        let history = Database::history(&directory.join(HISTORY)).await?;
        give_to_owner(directory);
        Ok(Self {
            directory: directory.into(),
            records,
            history,
            recording: Default::default(),
            run: AtomicI64::new(0),
            opened: chrono::Utc::now(),
            limits: Limits::default(),
            damage: Vec::new(),
            _lock: None,
        })
    }

    /// As [`Store::open`], but a directory that no gateway has used is an error.
    pub async fn existing(directory: &Path) -> Result<Self, StoreError> {
        if !Self::is_in(directory) {
            let path = directory.join(RECORDS);
            let path = path.display();
            return Err(StoreError(format!("there is no database at {path} (is this the right data directory?)")));
        }
        Self::open(directory).await
    }

    /// Whether a folder holds a store. One that cannot be looked into counts, so that opening it gives the cause.
    pub fn is_in(directory: &Path) -> bool {
        directory.join(RECORDS).try_exists().unwrap_or(true)
    }

    /// The databases that [`Store::claim`] has put aside.
    pub fn damage(&self) -> &[Damage] {
        &self.damage
    }

    /// The bytes that the records take on disk, and those that the history takes.
    pub fn sizes(&self) -> [u64; 2] {
        [&self.records, &self.history].map(|database| {
            let files = ["", "-wal"].map(|suffix| damage::with_suffix(&database.path, suffix));
            files.iter().filter_map(|file| file.metadata().ok()).map(|file| file.len()).sum()
        })
    }

    /// The room that is left on the data directory's disk, if the system tells.
    pub fn free_bytes(&self) -> Option<u64> {
        free_bytes(&self.directory)
    }

    /// Closes the databases, so that each is one file again.
    pub async fn close(&self) {
        tokio::join!(self.records.close(), self.history.close());
    }
}

/// The room that is left on a folder's disk, if the system tells.
pub fn free_bytes(folder: &Path) -> Option<u64> {
    let disk = nix::sys::statvfs::statvfs(folder).ok()?;
    // The two numbers have 32 bits on some machines.
    Some((disk.blocks_available() as u128 * disk.fragment_size() as u128) as u64)
}

fn create(directory: &Path) -> Result<(), StoreError> {
    DirBuilder::new().recursive(true).mode(PRIVATE).create(directory).map_err(|error| unusable(directory, &error))
}

fn unusable(directory: &Path, error: &std::io::Error) -> StoreError {
    let shown = directory.display();
    StoreError(format!("cannot use the data directory {shown}: {error} (choose one that this user can write to)"))
}

fn time(milliseconds: i64) -> Time {
    Time::from_timestamp_millis(milliseconds).unwrap_or_default()
}

/// A window's first and last millisecond.
fn bounds(window: &Window) -> (i64, i64) {
    (
        window.from.map_or(i64::MIN, |from| from.timestamp_millis()),
        window.to.map_or(i64::MAX, |to| to.timestamp_millis()),
    )
}
