//! Keeps a data directory its owner's, when root works in it.

use std::{
    fs::{self, File, Metadata},
    io,
    os::{
        fd::AsRawFd,
        unix::fs::{MetadataExt, OpenOptionsExt, chown},
    },
    path::{Path, PathBuf},
};

use nix::fcntl::OFlag;

const ROOT: u32 = 0;

/// Gives root's files in a folder to the folder's owner, who could otherwise not use them. Only root can do that, so
/// for any other user nothing changes.
pub fn give_to_owner(folder: &Path) {
    let Ok(owner) = fs::metadata(folder) else { return };
    if owner.uid() != ROOT {
        give_entries(folder, &owner).ok();
    }
}

fn give_entries(folder: &Path, owner: &Metadata) -> io::Result<()> {
    for entry in fs::read_dir(folder)? {
        // A running gateway may have removed it meanwhile.
        give(&entry?.path(), owner).ok();
    }
    Ok(())
}

/// The owner can put a link in any entry's place at any moment, so this works through a descriptor, and leaves links
/// alone. Closing a descriptor with `O_PATH` does not release SQLite's locks, as closing any other would.
fn give(path: &Path, owner: &Metadata) -> io::Result<()> {
    let entry = File::options().read(true).custom_flags((OFlag::O_PATH | OFlag::O_NOFOLLOW).bits()).open(path)?;
    let pinned = PathBuf::from(format!("/proc/self/fd/{}", entry.as_raw_fd()));
    let found = entry.metadata()?;
    let is_only_here = found.is_dir() || found.is_file() && found.nlink() == 1;
    if !is_only_here || found.dev() != owner.dev() {
        return Ok(());
    }
    if found.uid() == ROOT {
        chown(&pinned, Some(owner.uid()), Some(owner.gid()))?;
    }
    if found.is_dir() {
        give_entries(&pinned, owner)?;
    }
    Ok(())
}
