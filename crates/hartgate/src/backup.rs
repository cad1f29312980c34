//! `hartgate backup`, and the backups that a running gateway takes on a schedule.

use std::{
    fs,
    path::{Path, PathBuf},
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering},
    },
    time::Duration,
};

use anyhow::{Context, ensure};
use chrono::{NaiveDateTime, Utc};
use clap::Args;
use hartgate_assets::{
    alarms::{AlarmKind, AlarmText},
    gateway::Gateway,
};
use hartgate_core::{
    audit::{ChainHead, Event, EventKind, Journal},
    clock::Time,
    metrics::Metric,
};
use hartgate_store::{BackupExtras, Store};
use tokio::{task::block_in_place, time::timeout};

use crate::{
    config::{BackupSchedule, Config},
    print,
    records::DataDirectory,
    supervisor::Reloader,
};

/// The names of scheduled backups, in UTC. Nothing else in their folder is ever deleted.
const NAME_FORMAT: &str = "hartgate-%Y-%m-%dT%H%M%SZ";
const CHECK_INTERVAL: Duration = Duration::from_secs(10);
const RETRY_INTERVAL: Duration = Duration::from_secs(600);
/// A backup must not take the last room from the audit trail, which may be on the same disk.
const MIN_FREE_BYTES: u64 = 100 << 20;
const ADVICE: &str = "Check that the folder under [backup] has room, and that the gateway's user can write to it. Under \
                      systemd, it must also be in the unit's ReadWritePaths. The gateway tries again in ten minutes.";

#[derive(Args)]
pub(crate) struct Backup {
    /// A new or empty folder, which becomes a data directory itself
    folder: PathBuf,
    #[command(flatten)]
    directory: DataDirectory,
    /// The folder of device descriptions [default: the one that the file names, or ./descriptions]
    #[arg(long, value_name = "FOLDER")]
    descriptions: Option<PathBuf>,
}

impl Backup {
    pub(crate) async fn start(self) -> anyhow::Result<()> {
        let store = self.directory.open(false).await?;
        let config = self.directory.config_file();
        let descriptions = match (self.descriptions, config) {
            (Some(folder), _) => folder,
            (None, Some(file)) => Config::descriptions_in(file)?,
            (None, None) => Config::default().descriptions,
        };
        let extras = BackupExtras { config: config.map(Path::to_owned), descriptions: Some(descriptions) };
        let head = back_up(&store, &self.folder, &extras).await?;
        if config.is_none() {
            eprintln!("No configuration file was copied, because none was named with --config.");
        }
        print(format!("Backed up to {}, with the audit trail's head {head}", self.folder.display()))
    }
}

/// Returns the head of the copy's audit trail.
async fn back_up(store: &Store, to: &Path, extras: &BackupExtras) -> anyhow::Result<ChainHead> {
    store.back_up(to, extras).await?;
    let copy = Store::existing(to).await?;
    let head = copy.head().await?;
    copy.close().await;
    Ok(head)
}

/// Takes each backup that is due. The folder itself tells when the last one was, so a restart changes nothing.
pub(crate) async fn run_schedule(store: Arc<Store>, gateway: Gateway, reloader: Arc<Reloader>) {
    let newest = Arc::new(AtomicU64::new(0));
    let metric = Metric::new("backup_timestamp_seconds", "When the newest scheduled backup was taken, or 0.");
    gateway.metrics.watch(metric, &newest, |newest| newest.load(Ordering::Relaxed));
    let mut reloads = reloader.subscribe();
    loop {
        let config = reloader.running_config().await;
        let mut pause = CHECK_INTERVAL;
        let mut failures = Vec::new();
        let mut taken = None;
        if let Some(folder) = &config.backup.folder {
            if let Err(error) = back_up_if_due(&store, &gateway, &config, folder).await {
                let message = format!("the scheduled backup failed: {error:#}");
                tracing::error!("{message}");
                failures.push(("backup".into(), AlarmText { message, advice: ADVICE.into() }));
                pause = RETRY_INTERVAL;
            }
            taken = block_in_place(|| list(folder, "")).last().map(|(time, _)| time.timestamp());
        } else {
            pause = Duration::MAX;
        }
        newest.store(taken.and_then(|time| time.try_into().ok()).unwrap_or(0), Ordering::Relaxed);
        gateway.alarms.set_for_parts(AlarmKind::BackupFailed, failures);
        timeout(pause, reloads.changed()).await.ok();
    }
}

async fn back_up_if_due(store: &Store, gateway: &Gateway, config: &Config, folder: &Path) -> anyhow::Result<()> {
    let now = Utc::now();
    let earlier = block_in_place(|| list(folder, ""));
    if !is_due(&earlier, &config.backup, now) {
        return Ok(());
    }
    block_in_place(|| prepare(store, folder))?;
    let to = folder.join(now.format(NAME_FORMAT).to_string());
    let extras = BackupExtras { config: config.file.clone(), descriptions: Some(config.descriptions.clone()) };
    let head = back_up(store, &to, &extras).await?;
    let shown = to.display().to_string();
    let event = Event::new(EventKind::BackedUp, format!("backed up to {shown}"));
    gateway.audit.log_async(event.with("folder", shown).with("head", head.to_string()));
    block_in_place(|| {
        hartgate_store::give_to_owner(folder);
        surplus(&earlier, &config.backup).iter().try_for_each(|(_, old)| remove(old))
    })
}

/// A backup from the future shows that a clock was wrong, and must not hold up the next.
fn is_due(earlier: &[(Time, PathBuf)], schedule: &BackupSchedule, now: Time) -> bool {
    !earlier.iter().any(|(time, _)| (now - *time).to_std().is_ok_and(|age| age < schedule.interval))
}

/// The earlier backups for which a new one leaves no place.
fn surplus<'a>(earlier: &'a [(Time, PathBuf)], schedule: &BackupSchedule) -> &'a [(Time, PathBuf)] {
    &earlier[..(earlier.len() + 1).saturating_sub(schedule.keep.get().into())]
}

fn prepare(store: &Store, folder: &Path) -> anyhow::Result<()> {
    // Its parent is not made, since that may be a disk that is not mounted.
    if !folder.exists() {
        fs::create_dir(folder).with_context(|| format!("cannot make {}", folder.display()))?;
    }
    for (_, cut_short) in list(folder, ".partial") {
        remove(&cut_short)?;
    }
    let needed = store.sizes().iter().sum::<u64>() + MIN_FREE_BYTES;
    let free = hartgate_store::free_bytes(folder).unwrap_or(u64::MAX);
    ensure!(free >= needed, "{} has less than the {} MiB of room that it needs", folder.display(), needed >> 20);
    Ok(())
}

fn remove(backup: &Path) -> anyhow::Result<()> {
    fs::remove_dir_all(backup).with_context(|| format!("cannot delete the old backup {}", backup.display()))
}

/// The scheduled backups in a folder whose names end in `suffix`, oldest first.
fn list(folder: &Path, suffix: &str) -> Vec<(Time, PathBuf)> {
    let dated = |entry: fs::DirEntry| {
        let time = NaiveDateTime::parse_from_str(entry.file_name().to_str()?.strip_suffix(suffix)?, NAME_FORMAT);
        Some((time.ok()?.and_utc(), entry.path()))
    };
    let mut backups: Vec<_> = fs::read_dir(folder).into_iter().flatten().flatten().filter_map(dated).collect();
    backups.sort();
    backups
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_backup_is_due_after_the_interval_and_whatever_a_wrong_clock_has_left() {
        let folder = tempfile::tempdir().unwrap();
        for name in
            ["hartgate-2026-12-21T020000Z", "hartgate-2099-01-01T000000Z", "hartgate-2026-12-22T000000Z.partial"]
        {
            fs::create_dir(folder.path().join(name)).unwrap();
        }
        let earlier = list(folder.path(), "");
        let is_due_at = |time: &str| is_due(&earlier, &BackupSchedule::default(), time.parse().unwrap());
        assert!(!is_due_at("2026-12-22T01:59:59Z"));
        assert!(is_due_at("2026-12-22T02:00:00Z"));
        assert!(is_due_at("1970-01-01T00:01:00Z"));
    }
}
