//! The gateway's own copy of its latest log lines, for a support bundle.
//!
//! Standard error and the journal hold the link that makes the first admin, so a bundle never reads them. This copy
//! takes only hartgate's own messages, and takes the secrets out before it keeps them.

use std::{
    collections::VecDeque,
    fmt::{self, Write as _},
    fs::{self, File},
    io::{self, Write as _},
    os::unix::fs::OpenOptionsExt,
    path::Path,
    sync::{Mutex, MutexGuard, PoisonError},
};

use hartgate_proto::printable;
use tracing::{Event, Level, Subscriber, field::Field};
use tracing_subscriber::{Layer, field::Visit, layer::Context};

use crate::redaction;

/// The older and the newer file, in the folder for support data.
pub(crate) const FILES: [&str; 2] = ["log.old.txt", "log.txt"];
/// At this size the newer file becomes the older one.
const MAX_FILE_BYTES: u64 = 256 << 10;
const MAX_UNSAVED_LINES: usize = 2000;
const MAX_LINE_CHARACTERS: usize = 1000;
const SETUP_LINK_TARGET: &str = "hartgate::setup_link";
const KEPT_FIELDS: [&str; 3] = ["kind", "channel", "device"];

static UNSAVED: Mutex<VecDeque<String>> = Mutex::new(VecDeque::new());

fn unsaved() -> MutexGuard<'static, VecDeque<String>> {
    UNSAVED.lock().unwrap_or_else(PoisonError::into_inner)
}

/// The layer that makes the copy.
pub(crate) struct RecentLog;

impl<S: Subscriber> Layer<S> for RecentLog {
    fn on_event(&self, event: &Event<'_>, _: Context<'_, S>) {
        let target = event.metadata().target();
        // Libraries log what they send, passwords included.
        if !target.starts_with("hartgate") || target.starts_with(SETUP_LINK_TARGET) {
            return;
        }
        let mut line = Line::default();
        event.record(&mut line);
        add(*event.metadata().level(), &(line.message + &line.fields));
    }
}

#[derive(Default)]
struct Line {
    message: String,
    fields: String,
}

impl Visit for Line {
    fn record_debug(&mut self, field: &Field, value: &dyn fmt::Debug) {
        if field.name() == "message" {
            self.message = format!("{value:?}");
        } else if KEPT_FIELDS.contains(&field.name()) {
            write!(self.fields, " {field}={value:?}").ok();
        }
    }
}

/// Adds a line to the copy alone.
pub(crate) fn add(level: Level, message: &str) {
    let message: String = printable(&redaction::text(message)).chars().take(MAX_LINE_CHARACTERS).collect();
    let line = format!("{} {level:5} {message}\n", hartgate_core::clock::format_time(chrono::Utc::now()));
    let mut lines = unsaved();
    if lines.len() >= MAX_UNSAVED_LINES {
        lines.pop_front();
    }
    lines.push_back(line);
}

/// Notes where each panic happens. Its message is left out, since that can show any value.
pub(crate) fn note_panics() {
    let earlier_hook = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        earlier_hook(panic);
        if let Some(location) = panic.location() {
            add(Level::ERROR, &format!("an internal error happened at {location}"));
        }
    }));
}

/// The lines that are not in the files yet.
pub(crate) fn unsaved_text() -> String {
    unsaved().iter().map(String::as_str).collect()
}

/// Appends the new lines to the files in this folder. If that fails, they wait for the next try.
pub(crate) fn save(folder: &Path) {
    let mut lines = std::mem::take(&mut *unsaved());
    if lines.is_empty() || append(folder, &lines.iter().map(String::as_str).collect::<String>()).is_ok() {
        return;
    }
    let mut newer = unsaved();
    lines.append(&mut newer);
    lines.drain(..lines.len().saturating_sub(MAX_UNSAVED_LINES));
    *newer = lines;
}

fn append(folder: &Path, text: &str) -> io::Result<()> {
    let [older, newer] = FILES.map(|name| folder.join(name));
    if newer.metadata().is_ok_and(|file| file.len() >= MAX_FILE_BYTES) {
        fs::rename(&newer, older)?;
    }
    File::options().append(true).create(true).mode(0o600).open(newer)?.write_all(text.as_bytes())
}

#[cfg(test)]
mod tests {
    use tracing_subscriber::prelude::*;

    use super::*;

    #[test]
    fn the_setup_link_and_the_messages_of_libraries_are_not_kept() {
        tracing::subscriber::with_default(tracing_subscriber::registry().with(RecentLog), || {
            tracing::warn!(target: "hartgate::setup_link", "the code is s3cret");
            tracing::info!(target: "ldap3::conn", "binding with s3cret");
            tracing::info!(channel = "loop1", token = "s3cret", "one\nline");
        });
        let folder = tempfile::tempdir().unwrap();
        save(&folder.path().join("missing"));
        save(folder.path());
        let log = fs::read_to_string(folder.path().join("log.txt")).unwrap();
        assert!(
            log.ends_with("line channel=\"loop1\"\n") && log.lines().count() == 1 && !log.contains("s3cret"),
            "{log}"
        );

        for _ in 0..3 * MAX_FILE_BYTES as usize / MAX_LINE_CHARACTERS {
            add(Level::INFO, &"x".repeat(2 * MAX_LINE_CHARACTERS));
            save(folder.path());
        }
        let sizes = FILES.map(|name| folder.path().join(name).metadata().unwrap().len());
        assert!(sizes.iter().all(|size| *size < MAX_FILE_BYTES + 2 * MAX_LINE_CHARACTERS as u64), "{sizes:?}");
    }
}
