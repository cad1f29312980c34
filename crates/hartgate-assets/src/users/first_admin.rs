//! The one-time code that makes the first admin of a gateway without users.

use std::time::{Duration, Instant};

use hartgate_core::{
    access::{Caller, Role},
    audit::{Event, EventKind},
    clock,
    storage::StoreError,
};

use super::{User, Users, hash, random_hex};
use crate::error::ServiceError;

/// How long a code works.
pub const SETUP_CODE_LIFETIME: Duration = Duration::from_secs(15 * 60);

/// Only the hash is kept, and only in memory, so a code ends with the process.
pub(super) struct SetupCode {
    hash: String,
    expires: Instant,
}

impl Users {
    /// Whether there is any user. One whose record is damaged counts, so damage does not open the gateway.
    pub async fn has_users(&self) -> Result<bool, StoreError> {
        Ok(!self.users().await?.is_empty() || !self.0.state.unreadable_keys("user/").is_empty())
    }

    /// Makes a code for [`Users::add_first_admin`] in place of any earlier one, unless there is a user.
    pub async fn issue_setup_code(&self) -> Result<Option<String>, StoreError> {
        self.withdraw_setup_code();
        if self.has_users().await? {
            return Ok(None);
        }
        let code = random_hex::<16>()?;
        *self.0.setup_code.lock() = Some(SetupCode { hash: hash(&code), expires: clock::now() + SETUP_CODE_LIFETIME });
        Ok(Some(code))
    }

    /// Makes the present code useless.
    pub fn withdraw_setup_code(&self) {
        *self.0.setup_code.lock() = None;
    }

    /// Whether this code would make the first admin now.
    pub async fn is_setup_code(&self, code: &str) -> Result<bool, StoreError> {
        let is_present = |present: &SetupCode| present.hash == hash(code.trim()) && clock::now() < present.expires;
        let matches = self.0.setup_code.lock().as_ref().is_some_and(is_present);
        if matches && self.has_users().await? {
            self.withdraw_setup_code();
            return Ok(false);
        }
        Ok(matches)
    }

    /// Adds the first user, as an admin. A name or password that is refused does not use the code up.
    pub async fn add_first_admin(
        &self,
        from: &Caller,
        code: &str,
        name: &str,
        password: &str,
    ) -> Result<User, ServiceError> {
        // The first check keeps strangers from causing the work of a hash, and the second decides between two holders.
        self.check_setup_code(from, code).await?;
        let password = self.hash_password(password).await?;
        let _guard = self.0.changing.lock().await;
        self.check_setup_code(from, code).await?;
        let caller = from.clone().signed_in(name.trim(), Role::Admin);
        let user = self.insert_user(&caller, name, Role::Admin, password, ", through the one-time link").await?;
        self.withdraw_setup_code();
        Ok(user)
    }

    async fn check_setup_code(&self, from: &Caller, code: &str) -> Result<(), ServiceError> {
        if self.is_setup_code(code).await? {
            return Ok(());
        }
        let message = "making the first admin was refused: the link is not valid";
        self.0.audit.log_async(Event::new(EventKind::Refused, message).by(from));
        let reason = if self.has_users().await? {
            "this gateway has a user already, so the link no longer works (sign in instead)"
        } else {
            "this link is incomplete, has expired or was replaced (restart or reload the gateway to get a new one)"
        };
        Err(ServiceError::Conflict(reason.into()))
    }
}
