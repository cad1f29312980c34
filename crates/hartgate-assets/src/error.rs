//! Why the gateway did not do what a caller asked.

use hartgate_core::{
    access::{Caller, Role},
    audit::{Audit, Event, EventKind},
    command::{
        CommandError,
        settings::{SettingError, SettingFault},
    },
    storage::StoreError,
};

/// The failure of anything but a raw command.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum ServiceError {
    /// The caller's role is too low.
    #[error("this needs the {0} role")]
    Denied(Role),
    /// The thing named does not exist.
    #[error("{0}")]
    Unknown(String),
    /// A field holds a value that cannot be used.
    #[error("{0}: {1}")]
    Invalid(&'static str, String),
    /// It cannot be done as things stand.
    #[error("{0}")]
    Conflict(String),
    /// The instrument did not do it.
    #[error(transparent)]
    Instrument(#[from] SettingError),
    /// The database failed.
    #[error("the database failed: {0}")]
    Store(#[from] StoreError),
}

impl ServiceError {
    pub(crate) fn invalid(field: &'static str, reason: impl ToString) -> Self {
        Self::Invalid(field, reason.to_string())
    }

    /// Turns a failed command into the failure of the procedure that sent it.
    pub(crate) fn of<F: Into<SettingFault>>(procedure: &'static str) -> impl Fn(F) -> Self {
        move |fault| Self::Instrument(SettingError { field: procedure, fault: fault.into(), written: Vec::new() })
    }

    /// The command's own error, if a command got no reply.
    pub fn command_error(&self) -> Option<&CommandError> {
        match self {
            Self::Instrument(SettingError { fault: SettingFault::Failed(error), .. }) => Some(error),
            _ => None,
        }
    }
}

/// Refuses a text that is longer than `max` characters.
pub(crate) fn check_length(field: &'static str, text: Option<&str>, max: usize) -> Result<(), ServiceError> {
    match text.map_or(0, |text| text.chars().count()) {
        found if found > max => {
            Err(ServiceError::invalid(field, format!("has {found} characters, and may have {max}")))
        }
        _ => Ok(()),
    }
}

/// A text without the spaces around it, or `None` if that leaves nothing. Refuses more than `max` characters.
pub(crate) fn optional_text(
    field: &'static str,
    text: Option<&str>,
    max: usize,
) -> Result<Option<String>, ServiceError> {
    let text = text.map(str::trim).filter(|text| !text.is_empty());
    check_length(field, text, max)?;
    Ok(text.map(String::from))
}

/// Checks a caller's role for something other than a command, and records a refusal.
pub fn require_role(audit: &Audit, caller: &Caller, needed: Role, what: &str) -> Result<(), ServiceError> {
    if caller.role >= needed {
        return Ok(());
    }
    let error = ServiceError::Denied(needed);
    audit.log_async(Event::new(EventKind::Refused, format!("{what} was refused: {error}")).by(caller));
    Err(error)
}
