//! Runs the engine on one loop, for the commands that run without a gateway.

use std::{sync::Arc, time::Duration};

use async_trait::async_trait;
use hartgate_core::{
    acquisition::Acquisition,
    audit::{Event, Journal, WriteResult},
    channel::ChannelSettings,
    engine::Link,
    storage::StoreError,
};
use hartgate_link::{Modem, ModemSettings};
use tokio_util::sync::CancellationToken;

/// How long the wire may be closed to us before a search is given up.
pub(crate) const BUS_ACCESS_TIMEOUT: Duration = Duration::from_secs(15);
/// One reading of each value is all that such a command needs.
const SCAN_INTERVAL: Duration = Duration::from_secs(3600);

/// Should anything try to write, it is refused for want of a record.
struct NoJournal;

#[async_trait]
impl Journal for NoJournal {
    async fn append(&self, _: &[Event], _: &[WriteResult]) -> Result<i64, StoreError> {
        Err(StoreError("this command keeps no audit trail".into()))
    }
}

/// Runs the gateway's own engine while `work` lasts, so that it takes its turn on the loop and records a write as the
/// gateway does. Returns the acquisition as it was at the end.
pub(crate) async fn run_standalone<T>(
    name: &str,
    settings: ModemSettings,
    journal: Option<Arc<dyn Journal>>,
    work: impl AsyncFnOnce(&Acquisition) -> T,
) -> anyhow::Result<(Acquisition, T)> {
    run_modem(Modem::new(name, settings), SCAN_INTERVAL, journal, work).await
}

/// As [`run_standalone`], with the time after which values are read again.
pub(crate) async fn run_modem<T>(
    modem: Modem,
    scan_interval: Duration,
    journal: Option<Arc<dyn Journal>>,
    work: impl AsyncFnOnce(&Acquisition) -> T,
) -> anyhow::Result<(Acquisition, T)> {
    let acquisition = Acquisition::new(journal.unwrap_or_else(|| Arc::new(NoJournal)));
    let link = Box::new(modem.eager());
    let stop = CancellationToken::new();
    let engine = acquisition.add_channel(ChannelSettings { scan_interval, ..link.settings() });
    let running = tokio::spawn(engine.run(link, stop.clone()));
    let done = work(&acquisition).await;
    stop.cancel();
    running.await?;
    Ok((acquisition, done))
}
