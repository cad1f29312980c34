//! The destinations of notifications, as the front end that sends them shows them to the others.

use std::sync::Arc;

use async_trait::async_trait;
use hartgate_core::{
    access::{Caller, Role},
    audit::{Audit, Event, EventKind},
    clock::Time,
};
use parking_lot::Mutex;

use crate::{
    alarms::AlarmKind,
    error::{ServiceError, require_role},
    points::Criticality,
};

/// A destination's settings and its present state. It holds no secret.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct DestinationStatus {
    /// Its name, which no other destination has.
    pub name: String,
    /// `email`, `teams` or `json`.
    pub format: &'static str,
    /// The scheme, host and port of its server.
    pub server: String,
    /// The addresses to which e-mail goes.
    pub recipients: Vec<String>,
    /// The kinds of alarm that it gets; all if empty.
    pub kinds: Vec<AlarmKind>,
    /// The areas whose alarms it gets; all if empty.
    pub areas: Vec<String>,
    /// The least criticality of the points whose alarms it gets.
    pub min_criticality: Option<Criticality>,
    /// The changes of alarms that have not been sent yet.
    pub waiting: usize,
    /// When its server last took a message about alarms.
    pub last_sent: Option<Time>,
    /// What went wrong at the last try.
    pub error: Option<String>,
}

/// A place to which alarms are sent.
#[async_trait]
pub trait Destination: Send + Sync {
    /// Its settings and its present state.
    fn status(&self) -> DestinationStatus;

    /// Sends a test message in the name of `actor`, at once and only once. The error says what went wrong.
    async fn send_test(&self, actor: &str) -> Result<(), String>;
}

/// A handle on the destinations that are configured now.
#[derive(Clone, Default)]
pub struct Destinations(Arc<Mutex<Vec<Arc<dyn Destination>>>>);

impl Destinations {
    /// Puts these in the place of all earlier ones.
    pub fn replace(&self, destinations: Vec<Arc<dyn Destination>>) {
        *self.0.lock() = destinations;
    }

    /// The state of each, in the order of the configuration.
    pub fn list(&self) -> Vec<DestinationStatus> {
        self.0.lock().iter().map(|destination| destination.status()).collect()
    }

    /// Sends a test message and records the outcome. Returns what went wrong on its way, if anything did.
    pub async fn test(&self, audit: &Audit, caller: &Caller, name: &str) -> Result<Option<String>, ServiceError> {
        require_role(audit, caller, Role::Admin, "sending a test message")?;
        let found = self.0.lock().iter().find(|destination| destination.status().name == name).cloned();
        let destination = found.ok_or_else(|| ServiceError::Unknown(format!("no destination is named {name:?}")))?;
        let error = destination.send_test(caller.actor()).await.err();
        let message = match &error {
            None => format!("a test message was sent to {name}"),
            Some(error) => format!("a test message to {name} failed: {error}"),
        };
        let event = Event::new(EventKind::NotificationTested, message).by(caller);
        audit.log_async(event.with("destination", name).with("delivered", error.is_none()));
        Ok(error)
    }
}
