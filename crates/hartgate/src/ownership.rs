//! A command that runs as root must leave nothing in a data directory that the gateway's own user cannot use.

use std::{
    path::{Path, PathBuf},
    sync::Mutex,
};

static USED: Mutex<Vec<PathBuf>> = Mutex::new(Vec::new());

/// Notes that this process works in a data directory.
pub(crate) fn note_use(data_dir: &Path) {
    if let Ok(mut used) = USED.lock() {
        used.push(data_dir.into());
    }
}

/// Gives root's files in those directories to each directory's owner. Every command ends with this.
pub(crate) fn give_back() {
    if let Ok(used) = USED.lock() {
        for data_dir in used.iter() {
            hartgate_store::give_to_owner(data_dir);
        }
    }
}
