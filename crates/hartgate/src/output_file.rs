//! A file that a command writes when its work is done.

use std::{
    fs::{self, File},
    path::{Path, PathBuf},
};

use anyhow::Context;

/// A path that is known to be writable. A file that was there stays as it is until [`OutputFile::write`].
pub(crate) struct OutputFile {
    path: PathBuf,
    /// The file was made only to try the path.
    is_placeholder: bool,
}

impl OutputFile {
    /// Fails now if the file cannot be written, rather than after minutes of work.
    pub(crate) fn reserve(path: &Path) -> anyhow::Result<Self> {
        let is_placeholder = path.symlink_metadata().is_err();
        File::options().append(true).create(true).open(path).with_context(|| cannot_write(path))?;
        Ok(Self { path: path.into(), is_placeholder })
    }

    pub(crate) fn write(mut self, content: &[u8]) -> anyhow::Result<()> {
        fs::write(&self.path, content).with_context(|| cannot_write(&self.path))?;
        self.is_placeholder = false;
        Ok(())
    }
}

impl Drop for OutputFile {
    fn drop(&mut self) {
        if self.is_placeholder {
            fs::remove_file(&self.path).ok();
        }
    }
}

fn cannot_write(path: &Path) -> String {
    format!("cannot write {}", path.display())
}
