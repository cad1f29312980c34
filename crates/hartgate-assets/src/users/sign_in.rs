//! Passwords: their hashes, the limit on guessing them, and the sessions that they open.

use std::{
    collections::HashMap,
    net::IpAddr,
    time::{Duration, Instant},
};

use argon2::{
    Argon2,
    password_hash::{PasswordHasher, PasswordVerifier, phc::PasswordHash},
};
use chrono::{TimeDelta, Utc};
use hartgate_core::{
    access::Caller,
    audit::{Event, EventKind},
    rate_limit::RateLimit,
    storage::StoreError,
};

use super::{
    Token, User, Users,
    directory::without_domain,
    hash,
    stored::{StoredToken, StoredUser},
    user_key,
};
use crate::error::ServiceError;

/// A shift, with its handover.
const SESSION_LIFETIME: TimeDelta = TimeDelta::hours(13);
pub(super) const MAX_SESSIONS_PER_USER: usize = 20;
const MAX_TRACKED: usize = 10_000;

/// Why a password did not let somebody in.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum SignInError {
    /// Which of the two is not told.
    #[error("the name or the password is wrong")]
    Wrong,
    /// The password was not looked at.
    #[error("there have been too many failed attempts; wait a minute")]
    TooMany,
    /// The name is not a local user's, and the directory could not be asked.
    #[error("the directory does not answer, so only the gateway's own users can sign in now")]
    DirectoryUnavailable,
    /// The database failed.
    #[error("the database failed: {0}")]
    Store(#[from] StoreError),
}

/// Whose failed attempts are counted. One host cannot use up a name's rate limit, and so lock its user out.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
enum ThrottleKey {
    NameFromHost(String, Option<IpAddr>),
    Host(Option<IpAddr>),
    Name(String),
}

impl ThrottleKey {
    fn all(name: &str, host: Option<IpAddr>) -> [Self; 3] {
        let name = hash(&user_key(without_domain(name)));
        [Self::NameFromHost(name.clone(), host), Self::Host(host), Self::Name(name)]
    }

    fn rate_limit(&self) -> RateLimit {
        let (burst, seconds) = match self {
            Self::NameFromHost(..) => (5, 30),
            Self::Host(_) => (20, 10),
            Self::Name(_) => (50, 10),
        };
        RateLimit { burst, period: Duration::from_secs(seconds) }
    }
}

#[derive(Debug, Default)]
pub(super) struct Attempts(HashMap<ThrottleKey, Instant>);

impl Attempts {
    /// Counts an attempt as failed before it is checked, so that many at once gain nothing.
    fn begin(&mut self, keys: &[ThrottleKey], now: Instant) -> bool {
        self.0.retain(|_, next_free| *next_free > now);
        let has_room =
            |key: &ThrottleKey| self.0.get(key).is_none_or(|next_free| key.rate_limit().has_room(*next_free, now));
        if self.0.len() >= MAX_TRACKED || !keys.iter().all(has_room) {
            return false;
        }
        for key in keys {
            key.rate_limit().spend(self.0.entry(key.clone()).or_insert(now), now);
        }
        true
    }

    fn succeeded(&mut self, keys: &[ThrottleKey]) {
        for key in keys {
            self.0.entry(key.clone()).and_modify(|next_free| *next_free -= key.rate_limit().period);
        }
    }
}

impl Users {
    async fn with_argon2<T: Send + 'static>(
        &self,
        work: impl FnOnce(Argon2<'_>) -> Option<T> + Send + 'static,
    ) -> Option<T> {
        let permit = self.0.hashing.clone().acquire_owned().await.ok()?;
        let hashing = tokio::task::spawn_blocking(move || {
            let _permit = permit;
            work(Argon2::default())
        });
        hashing.await.ok().flatten()
    }

    /// The hash of a new password.
    pub(super) async fn hash_password(&self, password: &str) -> Result<String, ServiceError> {
        self.check_password_length(password)?;
        let password = password.to_owned();
        let hashed =
            self.with_argon2(move |argon2| Some(argon2.hash_password(password.as_bytes()).ok()?.to_string())).await;
        hashed.ok_or(StoreError("the password could not be hashed".into()).into())
    }

    /// Checks a password, within the limit on attempts, and records the attempt. `from` tells the way and the address.
    pub async fn verify(&self, from: &Caller, name: &str, password: &str) -> Result<User, SignInError> {
        let keys = ThrottleKey::all(name, from.peer.map(|peer| peer.ip()));
        if !self.0.attempts.lock().begin(&keys, hartgate_core::clock::now()) {
            return Err(SignInError::TooMany);
        }
        let user: Option<User> = self.0.state.load::<StoredUser>(&user_key(name)).await?.map(User::from);
        // A local user's password never goes to the directory.
        if user.is_none()
            && let Some(outcome) = self.verify_in_directory(from, name, password).await.transpose()
        {
            // Nothing was guessed while the directory is away, and its users must not use up the local users' tries.
            if matches!(outcome, Ok(_) | Err(SignInError::DirectoryUnavailable)) {
                self.0.attempts.lock().succeeded(&keys);
            }
            return outcome;
        }
        let stored = user.as_ref().map(|user| user.password.clone());
        let password = password.to_owned();
        let check = move |argon2: Argon2<'_>| match stored {
            Some(stored) => argon2.verify_password(password.as_bytes(), &PasswordHash::new(&stored).ok()?).ok(),
            // It takes as long for a name that does not exist.
            None => argon2.hash_password(password.as_bytes()).ok().and(None),
        };
        match (self.with_argon2(check).await, user) {
            (Some(()), Some(user)) => {
                self.0.attempts.lock().succeeded(&keys);
                let caller = from.clone().signed_in(&user.name, user.role);
                self.0.audit.log_async(Event::new(EventKind::SignedIn, format!("{} signed in", user.name)).by(&caller));
                Ok(user)
            }
            (_, user) => {
                // An unknown name is not recorded, since it is often a password typed in the wrong field.
                let who = user.map_or("an unknown user".into(), |user| user.name);
                self.0
                    .audit
                    .log_async(Event::new(EventKind::Refused, format!("signing in as {who} was refused")).by(from));
                Err(SignInError::Wrong)
            }
        }
    }

    /// Opens a session, and returns its token with the text to send.
    pub async fn sign_in(&self, from: &Caller, name: &str, password: &str) -> Result<(Token, String), SignInError> {
        let verified = self.verify(from, name, password).await?;
        if let Some(id) = verified.directory_sign_in {
            let (token, secret) =
                Token::issue(&verified.name, verified.role, Some(Utc::now() + SESSION_LIFETIME), true)?;
            let token = Token { directory_sign_in: Some(id), ..token };
            if !self.0.directory.lock().attach(id, &token) {
                return Err(SignInError::Wrong);
            }
            return Ok((token, secret));
        }
        let _guard = self.0.changing.lock().await;
        // The user may have been changed while the hash was worked out.
        let user =
            self.user(name).await.ok().filter(|user| user.password == verified.password).ok_or(SignInError::Wrong)?;
        let (token, secret) = Token::issue(&user.name, user.role, Some(Utc::now() + SESSION_LIFETIME), true)?;
        let mut own = self.all_tokens().await?;
        own.retain(|other| other.session && other.name == user.name);
        let oldest = &own[..own.len().saturating_sub(MAX_SESSIONS_PER_USER - 1)];
        self.revoke(|other| other.session && other.has_expired() || oldest.iter().any(|old| old.hash == other.hash))
            .await?;
        self.0.state.save(&token.key(), &StoredToken::from(&token)).await?;
        Ok((token, secret))
    }

    /// Ends the session that this text stands for. A named token is not affected.
    pub async fn sign_out(&self, caller: &Caller, secret: &str) -> Result<(), StoreError> {
        let _guard = self.0.changing.lock().await;
        let Some(session) = self.bearer(secret).await?.filter(|token| token.session) else {
            return Ok(());
        };
        match session.directory_sign_in {
            Some(id) => self.0.directory.lock().end(id),
            None => self.revoke(|token| token.hash == session.hash).await?,
        }
        let user = caller.clone().signed_in(&session.name, session.role);
        self.0.audit.log_async(Event::new(EventKind::SignedOut, format!("{} signed out", session.name)).by(&user));
        Ok(())
    }

    /// Gives a user whose password was just verified a new one, which ends their sessions.
    pub async fn change_own_password(&self, from: &Caller, user: &User, password: &str) -> Result<(), ServiceError> {
        if user.is_from_directory() {
            return Err(ServiceError::Conflict("this password belongs to the directory (change it there)".into()));
        }
        self.replace_user(&from.clone().signed_in(&user.name, user.role), &user.name, None, Some(password))
            .await
            .map(drop)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn from(host: u8, name: &str) -> [ThrottleKey; 3] {
        ThrottleKey::all(name, Some([10, 0, 0, host].into()))
    }

    #[test]
    fn one_host_gets_five_guesses_at_a_name_and_then_two_a_minute() {
        let mut attempts = Attempts::default();
        let start = Instant::now();
        let guesses = (0..600).filter(|second| attempts.begin(&from(1, "Admin"), start + Duration::from_secs(*second)));
        assert_eq!(guesses.count(), 5 + 19);
        assert!(attempts.begin(&from(2, "admin"), start + Duration::from_secs(599)), "the user is not locked out");
    }

    #[test]
    fn neither_many_names_nor_many_hosts_get_around_the_limit() {
        let mut attempts = Attempts::default();
        let now = Instant::now();
        assert_eq!((0..100).filter(|name| attempts.begin(&from(0, &name.to_string()), now)).count(), 20);
        assert_eq!((1..100).filter(|host| attempts.begin(&from(*host, "admin"), now)).count(), 50);
    }

    #[test]
    fn a_right_password_costs_nothing() {
        let mut attempts = Attempts::default();
        let now = Instant::now();
        for _ in 0..100 {
            assert!(attempts.begin(&from(1, "admin"), now));
            attempts.succeeded(&from(1, "admin"));
        }
    }
}
