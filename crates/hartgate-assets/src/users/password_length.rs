//! The least length of a new password.

use std::{ops::RangeInclusive, sync::atomic::Ordering};

use hartgate_core::storage::{StoreError, StoredRecord};
use serde::{Deserialize, Serialize};

use super::Users;
use crate::error::ServiceError;

/// The characters that a password can have. The configuration can raise the lower end.
pub const PASSWORD_LENGTH: RangeInclusive<usize> = 8..=256;
const KEY: &str = "password_rules";

/// The running gateway's setting, for commands that are given its data directory and not its configuration file.
#[derive(Serialize, Deserialize)]
struct StoredRules {
    min_length: usize,
}

impl StoredRecord for StoredRules {
    const VERSION: u32 = 1;
}

impl Users {
    /// The least number of characters in a new password.
    pub fn min_password_length(&self) -> usize {
        self.0.min_password_length.load(Ordering::Relaxed)
    }

    /// Sets that number. Shorter passwords that exist go on working.
    pub fn set_min_password_length(&self, length: usize) {
        let length = length.clamp(*PASSWORD_LENGTH.start(), *PASSWORD_LENGTH.end());
        self.0.min_password_length.store(length, Ordering::Relaxed);
    }

    /// Stores that number for other processes.
    pub async fn store_min_password_length(&self) -> Result<(), StoreError> {
        let min_length = self.min_password_length();
        if self.stored_min_password_length().await? == min_length {
            return Ok(());
        }
        self.0.state.save(KEY, &StoredRules { min_length }).await
    }

    /// Takes over the number that a gateway has stored.
    pub async fn load_min_password_length(&self) -> Result<(), StoreError> {
        self.set_min_password_length(self.stored_min_password_length().await?);
        Ok(())
    }

    async fn stored_min_password_length(&self) -> Result<usize, StoreError> {
        let rules = self.0.state.load::<StoredRules>(KEY).await?;
        Ok(rules.map_or(*PASSWORD_LENGTH.start(), |rules| rules.min_length))
    }

    pub(super) fn check_password_length(&self, password: &str) -> Result<(), ServiceError> {
        let min = self.min_password_length();
        let max = *PASSWORD_LENGTH.end();
        if !(min..=max).contains(&password.chars().count()) {
            return Err(ServiceError::invalid("password", format!("use {min} to {max} characters")));
        }
        Ok(())
    }
}
