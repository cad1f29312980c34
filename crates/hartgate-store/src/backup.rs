//! A consistent copy of a data directory, taken while the gateway runs.

use std::{
    fs::{self, File},
    io,
    path::Path,
};

use hartgate_core::storage::StoreError;

use crate::{HISTORY, LOCK_FILE, RECORDS, SETUP_LINK_FILE, Store, create};

impl Store {
    /// Copies the data directory to a new or empty folder, which is then a data directory itself.
    /// A copy that is cut short keeps a name that ends in `.partial`.
    pub async fn back_up(&self, to: &Path) -> Result<(), StoreError> {
        let cannot = |error: io::Error| StoreError(format!("cannot back up to {}: {error}", to.display()));
        let to = std::path::absolute(to).map_err(cannot)?.components().collect::<std::path::PathBuf>();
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
        create(&partial)?;
        for (name, database) in [(RECORDS, &self.records), (HISTORY, &self.history)] {
            let copy = sqlx::query("VACUUM INTO ?").bind(partial.join(name).to_string_lossy().into_owned());
            copy.execute(&database.readers).await.map_err(database.failed())?;
            File::open(partial.join(name)).and_then(|file| file.sync_all()).map_err(cannot)?;
        }
        let is_copied =
            |name: &str| [RECORDS, HISTORY, LOCK_FILE, SETUP_LINK_FILE].iter().any(|own| name.starts_with(own));
        copy_files(&self.directory, &partial, &is_copied).and_then(|()| fs::rename(&partial, &to)).map_err(cannot)
    }
}

/// Certificates, keys and whatever else is there, with their permissions.
fn copy_files(from: &Path, to: &Path, skip: &dyn Fn(&str) -> bool) -> io::Result<()> {
    for entry in fs::read_dir(from)? {
        let entry = entry?;
        let target = to.join(entry.file_name());
        if skip(&entry.file_name().to_string_lossy()) {
            continue;
        } else if entry.file_type()?.is_dir() {
            fs::create_dir(&target)?;
            copy_files(&entry.path(), &target, &|_| false)?;
        } else if entry.path().is_file() {
            fs::copy(entry.path(), &target)?;
            File::open(&target)?.sync_all()?;
        }
    }
    File::open(to)?.sync_all()
}
