//! A consistent copy of a data directory, taken while the gateway runs.

use std::{
    fs::{self, DirBuilder, File},
    io::{self, ErrorKind},
    os::unix::fs::DirBuilderExt,
    path::{Path, PathBuf},
};

use hartgate_core::storage::StoreError;

use crate::{HISTORY, LOCK_FILE, PRIVATE, RECORDS, SETUP_LINK_FILE, Store};

/// The folder of a backup that holds the device descriptions.
const DESCRIPTIONS: &str = "descriptions";

/// What a backup takes from outside the data directory.
#[derive(Debug, Clone, Default)]
pub struct BackupExtras {
    /// The configuration file, which keeps its name.
    pub config: Option<PathBuf>,
    /// The folder of device descriptions, which need not exist.
    pub descriptions: Option<PathBuf>,
}

impl Store {
    /// Copies the data directory and the extras to a new or empty folder, which is then a data directory itself.
    /// A copy that a crash cuts short keeps a name that ends in `.partial`.
    pub async fn back_up(&self, to: &Path, extras: &BackupExtras) -> Result<(), StoreError> {
        let cannot = |error: io::Error| StoreError(format!("cannot back up to {}: {error}", to.display()));
        let to = std::path::absolute(to).map_err(cannot)?.components().collect::<PathBuf>();
        let partial = to.with_added_extension("partial");
        if to.starts_with(std::path::absolute(&self.directory).map_err(cannot)?) {
            return Err(cannot(io::Error::other("it lies inside the data directory")));
        }
        if to.exists() && fs::read_dir(&to).map_or(true, |mut entries| entries.next().is_some()) {
            return Err(cannot(io::Error::other("it exists and is not an empty folder (choose a new name)")));
        } else if partial.exists() {
            return Err(cannot(io::Error::other(format!(
                "{} is left from another backup (remove it)",
                partial.display()
            ))));
        }
        DirBuilder::new().recursive(true).mode(PRIVATE).create(&partial).map_err(cannot)?;
        let copied = self.copy_to(&partial, extras).await.and_then(|()| fs::rename(&partial, &to));
        if copied.is_err() {
            fs::remove_dir_all(&partial).ok();
        }
        copied.and_then(|()| File::open(to.parent().unwrap_or(&to))?.sync_all()).map_err(cannot)
    }

    async fn copy_to(&self, folder: &Path, extras: &BackupExtras) -> io::Result<()> {
        for (name, database) in [(RECORDS, &self.records), (HISTORY, &self.history)] {
            let copy = sqlx::query("VACUUM INTO ?").bind(folder.join(name).to_string_lossy().into_owned());
            copy.execute(&database.readers).await.map_err(database.failed()).map_err(io::Error::other)?;
        }
        let directory = self.directory.clone();
        let folder = folder.to_owned();
        let extras = extras.clone();
        tokio::task::spawn_blocking(move || copy_other_files(&directory, &folder, &extras)).await?
    }
}

/// Certificates, keys and whatever else is in the data directory, and the extras.
fn copy_other_files(directory: &Path, to: &Path, extras: &BackupExtras) -> io::Result<()> {
    for name in [RECORDS, HISTORY] {
        File::open(to.join(name))?.sync_all()?;
    }
    if let Some(config) = &extras.config {
        copy_file(config, &to.join(config.file_name().unwrap_or_default()))?;
    }
    if let Some(descriptions) = extras.descriptions.as_ref().filter(|folder| folder.is_dir()) {
        fs::create_dir(to.join(DESCRIPTIONS))?;
        // A folder such as "." also holds the data directory and the backups, this one among them.
        copy_folder(descriptions, &to.join(DESCRIPTIONS), &|path| is_database(path) || path.join(RECORDS).exists())?;
    }
    // A data directory that was restored from a backup has older copies of the extras.
    let is_copied = |path: &Path| path.strip_prefix(directory).is_ok_and(|name| to.join(name).exists());
    copy_folder(directory, to, &|path| is_database(path) || is_copied(path) || path.ends_with(SETUP_LINK_FILE))
}

/// Opening and closing these would also release the locks that this process holds on them.
fn is_database(path: &Path) -> bool {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    [RECORDS, HISTORY, LOCK_FILE].iter().any(|own| name.starts_with(own))
}

fn copy_folder(from: &Path, to: &Path, skip: &dyn Fn(&Path) -> bool) -> io::Result<()> {
    for entry in fs::read_dir(from).map_err(naming(from))? {
        let entry = entry?;
        let path = entry.path();
        let target = to.join(entry.file_name());
        if skip(&path) {
            continue;
        }
        if entry.file_type()?.is_dir() {
            fs::create_dir(&target)?;
            copy_folder(&path, &target, skip)?;
        } else if path.is_file() {
            match copy_file(&path, &target) {
                // The gateway deletes the samples that it has sent meanwhile.
                Err(error) if error.kind() == ErrorKind::NotFound => {}
                copied => copied?,
            }
        }
    }
    File::open(to)?.sync_all()
}

/// The copy has the same permissions.
fn copy_file(from: &Path, to: &Path) -> io::Result<()> {
    fs::copy(from, to).map_err(naming(from))?;
    File::open(to)?.sync_all()
}

fn naming(path: &Path) -> impl Fn(io::Error) -> io::Error {
    move |error| io::Error::new(error.kind(), format!("cannot copy {}: {error}", path.display()))
}
