//! Tells people and programs of alarms: through the destinations of `[[notify]]`, and through `[webhook]`.

mod alarm_messages;
mod destinations;
mod webhook;

pub use self::{
    alarm_messages::NAME,
    destinations::{Notifier, NotifySettings, SmtpUrl},
    webhook::{Settings, Webhook},
};
