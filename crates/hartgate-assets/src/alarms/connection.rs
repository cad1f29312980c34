//! The alarm for a connection that the gateway cannot make.

use crate::alarms::{AlarmText, Alarms};

/// Tells of a connection's trouble with an alarm and one line in the log, however often it is tried.
pub struct ConnectionAlarm {
    alarms: Alarms,
    name: String,
    last_message: Option<String>,
}

impl ConnectionAlarm {
    /// For the connection with this name.
    pub fn new(alarms: Alarms, name: &str) -> Self {
        Self { alarms, name: name.into(), last_message: None }
    }

    /// Raises the alarm, or changes its text.
    pub fn report(&mut self, message: String, advice: &str) {
        if self.last_message.as_ref() != Some(&message) {
            tracing::warn!("{message}");
            self.last_message = Some(message.clone());
            self.alarms.set_connection(&self.name, Some(AlarmText { message, advice: advice.into() }));
        }
    }

    /// Clears the alarm. Returns whether a failure had been reported.
    pub fn clear(&mut self) -> bool {
        self.alarms.set_connection(&self.name, None);
        self.last_message.take().is_some()
    }
}
