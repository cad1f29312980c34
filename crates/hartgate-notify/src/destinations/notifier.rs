//! All destinations together, as one front end.

use std::{io, sync::Arc};

use futures_util::future::join_all;
use hartgate_assets::{
    alarms::AlarmKind,
    gateway::Gateway,
    notifications::{Destination, Destinations},
};
use tokio_util::sync::CancellationToken;

use super::{
    message::Origin,
    outbox::{KEY_PREFIX, StoredDestination},
    settings::NotifySettings,
    transport,
    worker::{ALARM_PREFIX, Worker},
};

/// Destinations whose settings are usable.
pub struct Notifier {
    pub(super) workers: Vec<Arc<Worker>>,
    pub(super) gateway: Gateway,
    pub(super) shown: Destinations,
}

impl Notifier {
    /// Once it runs, it lists its destinations in `shown`.
    pub fn new(settings: &NotifySettings, gateway: Gateway, shown: Destinations) -> io::Result<Self> {
        let host_name = nix::unistd::gethostname().unwrap_or_default().to_string_lossy().into_owned();
        let mut workers = Vec::new();
        for destination in &settings.0 {
            let transport = transport::open(destination, &host_name)
                .map_err(|error| io::Error::other(format!("{}: {error}", destination.name)))?;
            let origin = Origin {
                host_name: host_name.clone(),
                dashboard_url: destination.dashboard_url.clone(),
                calendar: gateway.calendar.clone(),
            };
            workers.push(Arc::new(Worker::new(destination.clone(), origin, transport, gateway.clone())));
        }
        Ok(Self { workers, gateway, shown })
    }

    /// Sends until `stop`, and then stores what still waits.
    pub async fn run(self, stop: CancellationToken) {
        self.shown.replace(self.workers.iter().map(|worker| worker.clone() as Arc<dyn Destination>).collect());
        let mut stored: Vec<StoredDestination> =
            self.gateway.state.load_all(KEY_PREFIX).await.unwrap_or_else(|error| {
                tracing::error!("the notifications that waited cannot be read: {error}");
                Vec::new()
            });
        let mut running = Vec::new();
        for worker in &self.workers {
            let own = stored.extract_if(.., |record| record.name == worker.name()).next();
            running.push(worker.run(own.unwrap_or_default(), stop.clone()));
        }
        tokio::join!(self.forget_removed(stored), join_all(running));
    }

    /// Removes the records and clears the alarms of destinations that are no longer configured.
    async fn forget_removed(&self, removed: Vec<StoredDestination>) {
        for alarm in self.gateway.alarms.open() {
            let equipment = alarm.key.equipment.as_deref().unwrap_or_default();
            if let Some(name) = equipment.strip_prefix(ALARM_PREFIX)
                && alarm.key.kind == AlarmKind::ConnectionDown
                && self.workers.iter().all(|worker| worker.name() != name)
            {
                self.gateway.alarms.set_connection(equipment, None);
            }
        }
        for StoredDestination { name, outbox, .. } in removed.iter().filter(|record| record.outbox.len() > 0) {
            tracing::warn!(
                "{} changes that waited for {name} are dropped, as it is no longer configured",
                outbox.len()
            );
        }
        // What is not removed now is found again at the next start.
        self.gateway
            .state
            .remove(removed.iter().map(|record| format!("{KEY_PREFIX}{}", record.name)).collect::<Vec<_>>())
            .await
            .ok();
    }
}
