//! One search of a port that no channel uses, so that an admin can try a modem's settings before saving them.

use std::{sync::Arc, time::Duration};

use async_trait::async_trait;
use hartgate_assets::error::ServiceError;
use hartgate_core::{
    audit::{Event, Journal, WriteResult},
    device::Device,
    plant::Plant,
    storage::StoreError,
};
use hartgate_link::ModemSettings;
use hartgate_rest::{FoundInstrument, ScanProgress};
use tokio::{
    sync::mpsc,
    task::JoinHandle,
    time::{sleep, timeout},
};
use tokio_util::sync::CancellationToken;

use crate::{config::Channel, link_runtime::LinkRuntime, scan, standalone::run_standalone};

/// The channel's name in the log.
pub(crate) const NAME: &str = "test scan";
const SCAN_TIMEOUT: Duration = Duration::from_secs(300);
const STOP_TIMEOUT: Duration = Duration::from_secs(3);
const PROGRESS_INTERVAL: Duration = Duration::from_millis(250);

/// What a trial finds is no part of the plant's records. Nothing writes in it: no caller can reach its command service.
struct DiscardingJournal;

#[async_trait]
impl Journal for DiscardingJournal {
    async fn append(&self, _: &[Event], _: &[WriteResult]) -> Result<i64, StoreError> {
        Ok(0)
    }
}

struct Running {
    port: String,
    /// Cancelled from outside to stop the scan, and by the scan when it is over.
    stop: CancellationToken,
    task: JoinHandle<()>,
}

/// The test scan that runs, of which there is at most one.
#[derive(Default)]
pub(crate) struct TestScans(Option<Running>);

impl TestScans {
    pub(crate) async fn check_none_runs(&mut self) -> Result<(), ServiceError> {
        if self.0.as_ref().is_some_and(|running| !running.stop.is_cancelled() && !running.task.is_finished()) {
            return Err(ServiceError::Conflict("another test scan is running (wait until it has ended)".into()));
        }
        self.stop().await;
        Ok(())
    }

    /// Starts a scan, which ends early if the receiver is dropped.
    pub(crate) fn start(&mut self, settings: ModemSettings) -> Result<mpsc::Receiver<ScanProgress>, ServiceError> {
        // A thread of its own keeps the loop's timing, and takes all of the scan's tasks with it at the end.
        let runtime = LinkRuntime::named(NAME)
            .map_err(|error| ServiceError::Conflict(format!("the test scan cannot start: {error}")))?;
        let (sender, receiver) = mpsc::channel(4);
        let port = settings.port.to_string();
        let stop = CancellationToken::new();
        let scanning = runtime.spawn(run(settings, sender.clone(), stop.clone()));
        let task = tokio::spawn(async move {
            let last = scanning.await;
            drop(runtime);
            if let Ok(last) = last {
                timeout(STOP_TIMEOUT, sender.send(last)).await.ok();
            }
        });
        self.0 = Some(Running { port, stop, task });
        Ok(receiver)
    }

    /// Stops the scan if one of these channels needs its port.
    pub(crate) async fn make_way_for(&mut self, channels: &[Channel]) {
        if self.0.as_ref().is_some_and(|running| channels.iter().any(|channel| channel.uses_port(&running.port))) {
            self.stop().await;
        }
    }

    async fn stop(&mut self) {
        if let Some(Running { stop, task, .. }) = self.0.take() {
            stop.cancel();
            timeout(STOP_TIMEOUT, task).await.ok();
        }
    }
}

/// Sends the progress, and returns the last line.
async fn run(settings: ModemSettings, sender: mpsc::Sender<ScanProgress>, stop: CancellationToken) -> ScanProgress {
    let searched = run_standalone(NAME, settings, Some(Arc::new(DiscardingJournal)), async |acquisition| {
        let plant = &acquisition.plant;
        let failure = tokio::select! {
            searched = scan::follow_with(plant, |_| {}) => searched.err().map(|error| error.to_string()),
            () = report(plant, &sender) => None,
            () = sleep(SCAN_TIMEOUT) => Some("the scan took too long, and was stopped".into()),
            () = stop.cancelled() => Some("the scan was stopped, because a channel uses the port now".into()),
        };
        stop.cancel();
        let fault = plant.channels()[0].line_fault.map(|fault| format!("{fault}. {}", fault.advice()));
        ScanProgress { searching: None, done: true, problem: fault.or(failure), ..progress(plant) }
    });
    match searched.await {
        Ok((_, last)) => last,
        Err(error) => ScanProgress { done: true, problem: Some(error.to_string()), ..ScanProgress::default() },
    }
}

/// Sends each change until the receiver is dropped. A slow reader misses some.
async fn report(plant: &Plant, sender: &mpsc::Sender<ScanProgress>) {
    let mut sent = None;
    while timeout(PROGRESS_INTERVAL, sender.closed()).await.is_err() {
        let now = progress(plant);
        if sent.as_ref() != Some(&now) && sender.try_send(now.clone()).is_ok() {
            sent = Some(now);
        }
    }
}

fn progress(plant: &Plant) -> ScanProgress {
    let found = |device: &Arc<Device>| FoundInstrument {
        id: device.id.to_string(),
        tag: device.configuration.name().map(String::from),
        poll_address: device.poll_address.map(|address| address.get()),
        manufacturer: device.identity.manufacturer().map(String::from),
    };
    let mut instruments: Vec<_> = plant.devices().iter().map(found).collect();
    instruments.sort_by_key(|instrument| instrument.poll_address);
    let searching = plant.channels()[0].searching.map(|address| address.get());
    ScanProgress { searching, instruments, done: false, problem: None }
}
