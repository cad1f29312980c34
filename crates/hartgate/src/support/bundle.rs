//! The archive, and what goes into it.

use std::{
    fs::{self, File},
    io::{self, Cursor, Read, Write},
    os::unix::fs::OpenOptionsExt,
    path::{Path, PathBuf},
};

use chrono::{Datelike, Timelike, Utc};
use hartgate_rest::Diagnostics;
use nix::fcntl::OFlag;
use zip::{ZipArchive, ZipWriter, write::SimpleFileOptions};

use crate::{
    config::Config,
    recent_log,
    redaction::{self, Validity},
};

/// The archive with the gateway's state at its last stop, in the [`folder`].
pub(super) const LAST_STATE: &str = "last-state.zip";
/// The most that is read of a saved file, or of a running gateway's reply.
pub(super) const MAX_BYTES: u64 = 64 << 20;

/// Where a gateway keeps what a bundle needs after it has stopped.
pub(super) fn folder(data_dir: &Path) -> PathBuf {
    data_dir.join("support")
}

/// A saved file, or `None` if there is none. Root may be reading the service's folder, so a link is not followed.
pub(super) fn read_saved(path: &Path) -> io::Result<Option<Vec<u8>>> {
    let file = match File::options().read(true).custom_flags(OFlag::O_NOFOLLOW.bits()).open(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
        opened => opened?,
    };
    let mut content = Vec::new();
    file.take(MAX_BYTES).read_to_end(&mut content)?;
    Ok(Some(content))
}

pub(super) fn saved_log(folder: &Path) -> io::Result<String> {
    let mut log = String::new();
    for name in recent_log::FILES {
        log += &String::from_utf8_lossy(&read_saved(&folder.join(name))?.unwrap_or_default());
    }
    Ok(log)
}

/// A configuration with its defaults filled in and its secrets hidden.
pub(super) fn configuration_text(config: &Config) -> String {
    match toml::to_string(config).ok().and_then(|text| text.parse().ok()) {
        Some(table) => redaction::configuration(table, Validity::Checked),
        None => "# The configuration cannot be shown.\n".into(),
    }
}

/// The files of a bundle, each with its name.
#[derive(Default)]
pub(super) struct Bundle(Vec<(String, Vec<u8>)>);

impl Bundle {
    /// `remarks` say where the content comes from, and what is missing.
    pub(super) fn add_about(&mut self, remarks: &[String]) {
        let kernel = fs::read_to_string("/proc/sys/kernel/osrelease").unwrap_or_default();
        let release = fs::read_to_string("/etc/os-release").unwrap_or_default();
        let system = release.lines().find_map(|line| line.strip_prefix("PRETTY_NAME=")).unwrap_or("unknown");
        let about = format!(
            "{}\nSystem: {}, Linux {} on {}\nGathered: {}\n{}\n",
            crate::version::full(),
            system.trim_matches('"'),
            kernel.trim(),
            std::env::consts::ARCH,
            hartgate_core::clock::format_time(Utc::now()),
            remarks.join("\n")
        );
        self.add_text("about.txt", &about);
    }

    pub(super) fn add_text(&mut self, name: &str, text: &str) {
        self.0.push((name.into(), redaction::text(text).into()));
    }

    /// Adds a text that [`redaction::configuration`] has made.
    pub(super) fn add_configuration(&mut self, text: &str) {
        self.0.push(("configuration.toml".into(), text.into()));
    }

    pub(super) fn add_state(&mut self, Diagnostics { lists, traces }: Diagnostics) {
        for (name, mut list) in lists {
            redaction::json(&mut list);
            self.0.push((format!("{name}.json"), format!("{list:#}\n").into()));
        }
        self.0.extend(traces.into_iter().map(|(name, file)| (format!("traces/{name}"), file)));
    }

    /// Adds the files of an earlier archive, under a folder.
    pub(super) fn add_archive(&mut self, folder: &str, archive: &[u8]) -> anyhow::Result<()> {
        let mut archive = ZipArchive::new(Cursor::new(archive))?;
        let names: Result<Vec<String>, _> = archive.file_names().map(|name| name.map(String::from)).collect();
        let mut room = MAX_BYTES;
        for name in names? {
            let mut content = Vec::new();
            room -= archive.by_name(&name)?.take(room).read_to_end(&mut content)? as u64;
            self.0.push((format!("{folder}/{name}"), content));
        }
        Ok(())
    }

    pub(super) fn zip(&self) -> anyhow::Result<Vec<u8>> {
        let now = Utc::now();
        let time = zip::DateTime::from_date_and_time(
            now.year() as u16,
            now.month() as u8,
            now.day() as u8,
            now.hour() as u8,
            now.minute() as u8,
            now.second() as u8,
        );
        let options = SimpleFileOptions::default().last_modified_time(time.unwrap_or_default());
        let mut archive = ZipWriter::new(Cursor::new(Vec::new()));
        for (name, content) in &self.0 {
            archive.start_file(name, options)?;
            archive.write_all(content)?;
        }
        Ok(archive.finish()?.into_inner())
    }
}
