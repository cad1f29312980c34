//! The running gateway's part: it makes bundles, and saves what a bundle needs once the gateway has stopped.

use std::{
    fs::{self, DirBuilder},
    os::unix::fs::DirBuilderExt,
    path::PathBuf,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    time::Duration,
};

use hartgate_assets::gateway::Gateway;
use hartgate_rest::{Diagnostics, GatherBundle};
use tokio::task::spawn_blocking;

use super::{
    bundle::{self, Bundle},
    socket,
};
use crate::{config::Config, recent_log};

const SAVE_LOG_INTERVAL: Duration = Duration::from_secs(1);

/// The configuration in force, without its secrets.
static CONFIGURATION: Mutex<String> = Mutex::new(String::new());

/// Notes the configuration that is now in force.
pub(crate) fn set_configuration(config: &Config) {
    *lock(&CONFIGURATION) = bundle::configuration_text(config);
}

#[derive(Clone)]
pub(crate) struct Collector(Arc<Shared>);

struct Shared {
    data_dir: PathBuf,
    /// Held while the log's files are read or written.
    log_files: Mutex<()>,
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Collector {
    /// For a gateway that has claimed its data directory.
    pub(crate) fn new(config: &Config) -> Self {
        set_configuration(config);
        recent_log::note_panics();
        Self(Arc::new(Shared { data_dir: config.data_dir.clone(), log_files: Mutex::new(()) }))
    }

    /// Passes the outcome of a step of the start on, and saves the log with the reason if that has failed.
    pub(crate) async fn note_failure<T>(&self, outcome: anyhow::Result<T>) -> anyhow::Result<T> {
        if let Err(error) = &outcome {
            recent_log::add(tracing::Level::ERROR, &format!("the start failed: {error:#}"));
            tokio::time::timeout(SAVE_LOG_INTERVAL, self.save_log()).await.ok();
        }
        outcome
    }

    /// What REST calls for a bundle.
    pub(crate) fn gatherer(&self, gateway: Gateway) -> GatherBundle {
        let collector = self.clone();
        Arc::new(move || collector.gather(&gateway).map_err(|error| format!("the bundle cannot be made: {error:#}")))
    }

    /// Saves the log as it grows, and answers `hartgate support-bundle`.
    pub(crate) async fn run(self, gateway: Gateway) {
        let saving = async {
            loop {
                self.save_log().await;
                tokio::time::sleep(SAVE_LOG_INTERVAL).await;
            }
        };
        let gatherer = self.gatherer(gateway);
        let gather = || {
            let gatherer = gatherer.clone();
            async move { spawn_blocking(move || gatherer()).await.ok()?.ok() }
        };
        let answering = async {
            match socket::listen(&self.0.data_dir) {
                Ok(listener) => socket::serve(listener, &self.0.data_dir, gather).await,
                Err(error) => tracing::warn!("`hartgate support-bundle` cannot reach this gateway: {error}"),
            }
        };
        tokio::join!(saving, answering);
    }

    pub(crate) async fn save_log(&self) {
        let collector = self.clone();
        let save = move || {
            let _files = lock(&collector.0.log_files);
            recent_log::save(&collector.make_folder());
        };
        spawn_blocking(save).await.ok();
    }

    /// Starts to save the present state, for a bundle that is made after the stop.
    pub(crate) fn save_state(&self, gateway: Gateway) -> tokio::task::JoinHandle<()> {
        let collector = self.clone();
        spawn_blocking(move || {
            if let Err(error) = collector.write_state(&gateway) {
                tracing::warn!("the state for a support bundle cannot be saved: {error:#}");
            }
        })
    }

    fn write_state(&self, gateway: &Gateway) -> anyhow::Result<()> {
        let archive = self.state(gateway, "The gateway saved this as it stopped.").zip()?;
        let path = self.make_folder().join(bundle::LAST_STATE);
        let unfinished = path.with_extension("tmp");
        fs::write(&unfinished, archive)?;
        Ok(fs::rename(unfinished, path)?)
    }

    /// If it cannot be made, writing into it fails and tells why.
    fn make_folder(&self) -> PathBuf {
        let folder = bundle::folder(&self.0.data_dir);
        if !folder.exists() {
            DirBuilder::new().mode(0o700).create(&folder).ok();
        }
        folder
    }

    fn state(&self, gateway: &Gateway, remark: &str) -> Bundle {
        let mut bundle = Bundle::default();
        bundle.add_about(&[remark.into()]);
        bundle.add_configuration(&lock(&CONFIGURATION));
        bundle.add_state(Diagnostics::of(gateway));
        bundle
    }

    fn gather(&self, gateway: &Gateway) -> anyhow::Result<Vec<u8>> {
        let mut bundle = self.state(gateway, "The gateway was running.");
        let files = lock(&self.0.log_files);
        let saved = bundle::saved_log(&bundle::folder(&self.0.data_dir));
        let log = saved.unwrap_or_else(|error| format!("The earlier lines cannot be read: {error}\n"));
        bundle.add_text("log.txt", &(log + &recent_log::unsaved_text()));
        drop(files);
        bundle.zip()
    }
}
