//! `[[notify]]`: sends alarms by e-mail, as cards for Microsoft Teams, or as JSON.
//!
//! For each destination, `tracker` decides which changes of alarms are news, `outbox` keeps them until they are sent,
//! `pacing` decides when, `wording` and `payloads` say them, and `transport` delivers them. `worker` runs all of that.

mod email;
mod message;
mod notifier;
mod outbox;
mod pacing;
mod payloads;
mod settings;
mod smtp_url;
#[cfg(test)]
mod tests;
mod tracker;
mod transport;
mod wording;
mod worker;

pub use self::{notifier::Notifier, settings::NotifySettings, smtp_url::SmtpUrl};
