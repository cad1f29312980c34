//! The priority of the log's lines in systemd's journal.

use std::sync::LazyLock;

use tracing::Level;

/// systemd names the journal's stream by its device and inode. A process inherits the variable even where its
/// standard error has been redirected.
pub(crate) static IS_JOURNAL: LazyLock<bool> = LazyLock::new(|| {
    let Ok(stream) = nix::sys::stat::fstat(std::io::stderr()) else { return false };
    std::env::var("JOURNAL_STREAM").is_ok_and(|named| named == format!("{}:{}", stream.st_dev, stream.st_ino))
});

/// What a line on standard error starts with, to get this priority. The journal removes it again. It is empty where
/// standard error leads elsewhere.
pub(crate) fn priority_prefix(level: Level) -> &'static str {
    if !*IS_JOURNAL {
        return "";
    }
    match level {
        Level::ERROR => "<3>",
        Level::WARN => "<4>",
        Level::INFO => "<6>",
        _ => "<7>",
    }
}
