//! Users with passwords, and bearer tokens. The database is the truth, since the command line changes it too.

mod credentials;
mod directory;
mod first_admin;
mod password_length;
mod sign_in;
mod stored;
#[cfg(test)]
mod tests;

use std::{
    collections::HashMap,
    sync::{
        Arc,
        atomic::{AtomicU64, AtomicUsize, Ordering},
    },
    time::{Duration, Instant},
};

use chrono::Utc;
use hartgate_core::{
    access::{Caller, Role},
    audit::{Audit, Event, EventKind},
    clock::Time,
    storage::{Change, State, StoreError, encode},
};
use parking_lot::{Mutex, RwLock};
use sha2::{Digest, Sha256};

use self::stored::{StoredToken, StoredUser};
pub use self::{
    directory::{Directory, DirectoryUnavailable, DirectoryUser, Rechecks},
    first_admin::SETUP_CODE_LIFETIME,
    password_length::PASSWORD_LENGTH,
    sign_in::SignInError,
};
use crate::error::{ServiceError, require_role};

const MAX_ACCOUNTS: usize = 1000;
/// How long a token stays valid in memory, and so after another process has removed it.
const TOKEN_CACHE_TIME: Duration = Duration::from_secs(2);

/// Somebody who signs in with a password.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct User {
    /// Unique in any letter case.
    pub name: String,
    /// What they may do.
    pub role: Role,
    /// When they were added.
    pub created: Time,
    /// Argon2id, as a PHC string.
    password: String,
    /// For a directory's user, the number of the sign-in. Such a user is never stored.
    directory_sign_in: Option<u64>,
}

impl User {
    /// Whether the directory knows this user, and not the gateway.
    pub fn is_from_directory(&self) -> bool {
        self.directory_sign_in.is_some()
    }
}

/// A bearer token. Only its hash is kept.
#[derive(Debug, Clone)]
pub struct Token {
    /// The token's own name, or for a session its user's.
    pub name: String,
    /// What its bearer may do.
    pub role: Role,
    /// When it was made.
    pub created: Time,
    /// When it stops working.
    pub expires: Option<Time>,
    /// It came from signing in, and ends when its user changes.
    session: bool,
    hash: String,
    /// For the session of a directory's user, the number of the sign-in. Such a token is never stored.
    directory_sign_in: Option<u64>,
}

impl Token {
    /// A new token, with the text that its bearer sends.
    fn issue(name: &str, role: Role, expires: Option<Time>, session: bool) -> Result<(Self, String), StoreError> {
        let secret = format!("hg_{}", random_hex::<32>()?);
        let hash = hash(&secret);
        let token =
            Self { name: name.into(), role, created: Utc::now(), expires, session, hash, directory_sign_in: None };
        Ok((token, secret))
    }

    /// Whether this is the session of a directory's user.
    pub fn is_from_directory(&self) -> bool {
        self.directory_sign_in.is_some()
    }

    fn has_expired(&self) -> bool {
        self.expires.is_some_and(|expires| expires <= Utc::now())
    }

    fn key(&self) -> String {
        token_key(&self.hash)
    }
}

fn random_hex<const BYTES: usize>() -> Result<String, StoreError> {
    let mut random = [0; BYTES];
    getrandom::fill(&mut random).map_err(|error| StoreError(format!("there is no source of randomness: {error}")))?;
    Ok(hex::encode(random))
}

/// A token has 256 random bits, so a fast hash protects it as well as a slow one would.
fn hash(secret: &str) -> String {
    hex::encode(Sha256::digest(secret))
}

fn token_key(hash: &str) -> String {
    format!("token/{hash}")
}

fn user_key(name: &str) -> String {
    format!("user/{}", name.trim().to_lowercase())
}

struct Shared {
    state: State,
    audit: Audit,
    known: RwLock<HashMap<String, (Token, Instant)>>,
    revocations: AtomicU64,
    credentials: Mutex<credentials::Credentials>,
    /// One change at a time, so that names stay unique and an admin stays.
    changing: tokio::sync::Mutex<()>,
    attempts: Mutex<sign_in::Attempts>,
    hashing: Arc<tokio::sync::Semaphore>,
    min_password_length: AtomicUsize,
    setup_code: Mutex<Option<first_admin::SetupCode>>,
    directory: Mutex<directory::DirectorySessions>,
}

/// A handle on the users and tokens.
#[derive(Clone)]
pub struct Users(Arc<Shared>);

impl Users {
    /// The users and tokens kept in this store.
    pub fn new(state: State, audit: Audit) -> Self {
        Self(Arc::new(Shared {
            state,
            audit,
            known: RwLock::default(),
            revocations: AtomicU64::new(0),
            credentials: Mutex::default(),
            changing: Default::default(),
            attempts: Mutex::default(),
            // Each hash takes 19 MB and a core.
            hashing: Arc::new(tokio::sync::Semaphore::new(1)),
            min_password_length: AtomicUsize::new(*PASSWORD_LENGTH.start()),
            setup_code: Mutex::default(),
            directory: Mutex::default(),
        }))
    }

    /// The token that this text stands for, if it is valid.
    pub async fn bearer(&self, secret: &str) -> Result<Option<Token>, StoreError> {
        let hash = hash(secret);
        let now = hartgate_core::clock::now();
        let cached = self
            .0
            .known
            .read()
            .get(&hash)
            .filter(|(_, read)| now < *read + TOKEN_CACHE_TIME)
            .map(|(token, _)| token.clone());
        if cached.is_some() {
            return Ok(cached.filter(|token| !token.has_expired()));
        }
        if let Some(token) = self.0.directory.lock().token(&hash) {
            return Ok(Some(token));
        }
        // No lock is held while reading, or one change on a slow disk would hold up every reader.
        let revocations = self.0.revocations.load(Ordering::SeqCst);
        let token: Option<Token> = self.0.state.load::<StoredToken>(&token_key(&hash)).await?.map(Token::from);
        let mut known = self.0.known.write();
        known.retain(|_, (_, read)| now < *read + TOKEN_CACHE_TIME);
        if self.0.revocations.load(Ordering::SeqCst) == revocations {
            known.extend(token.clone().map(|token| (hash, (token, now))));
        }
        Ok(token.filter(|token| !token.has_expired()))
    }

    /// Every user, by name.
    pub async fn users(&self) -> Result<Vec<User>, StoreError> {
        Ok(self.0.state.load_all::<StoredUser>("user/").await?.into_iter().map(User::from).collect())
    }

    /// Every named token, oldest first.
    pub async fn tokens(&self) -> Result<Vec<Token>, StoreError> {
        let mut tokens = self.all_tokens().await?;
        tokens.retain(|token| !token.session);
        Ok(tokens)
    }

    async fn all_tokens(&self) -> Result<Vec<Token>, StoreError> {
        let mut tokens: Vec<Token> =
            self.0.state.load_all::<StoredToken>("token/").await?.into_iter().map(Token::from).collect();
        tokens.sort_by_key(|token| token.created);
        Ok(tokens)
    }

    /// Adds a user.
    pub async fn add_user(
        &self,
        caller: &Caller,
        name: &str,
        role: Role,
        password: &str,
    ) -> Result<User, ServiceError> {
        require_role(&self.0.audit, caller, Role::Admin, "adding a user")?;
        let password = self.hash_password(password).await?;
        let _guard = self.0.changing.lock().await;
        self.insert_user(caller, name, role, password, "").await
    }

    /// Stores a new user with a password that is hashed already. The caller holds the lock on changes.
    async fn insert_user(
        &self,
        caller: &Caller,
        name: &str,
        role: Role,
        password: String,
        how: &str,
    ) -> Result<User, ServiceError> {
        let name = &self.new_name(name, role).await?;
        let user = User { name: name.clone(), role, created: Utc::now(), password, directory_sign_in: None };
        let changes = vec![(user_key(name), Some(encode(&StoredUser::from(&user))?))];
        self.commit(caller, format!("the user {name} was added with the role {role}{how}"), changes).await?;
        Ok(user)
    }

    /// Changes a user's role or password, which ends their sessions.
    pub async fn change_user(
        &self,
        caller: &Caller,
        name: &str,
        role: Option<Role>,
        password: Option<&str>,
    ) -> Result<User, ServiceError> {
        require_role(&self.0.audit, caller, Role::Admin, "changing a user")?;
        self.replace_user(caller, name, role, password).await
    }

    async fn replace_user(
        &self,
        caller: &Caller,
        name: &str,
        role: Option<Role>,
        password: Option<&str>,
    ) -> Result<User, ServiceError> {
        let password = match password {
            Some(password) => Some(self.hash_password(password).await?),
            None => None,
        };
        let _guard = self.0.changing.lock().await;
        let old = self.user(name).await?;
        let new =
            User { role: role.unwrap_or(old.role), password: password.unwrap_or(old.password.clone()), ..old.clone() };
        check_role(new.role)?;
        if new.role != Role::Admin {
            self.check_an_admin_remains(caller, &old.name).await?;
        }
        let password = if new.password == old.password { "" } else { ", and has a new password" };
        let message = format!("the user {} had the role {} and now has {}{password}", new.name, old.role, new.role);
        let mut changes = self.ends_of_sessions(&old.name).await?;
        changes.push((user_key(name), Some(encode(&StoredUser::from(&new))?)));
        self.commit(caller, message, changes).await?;
        Ok(new)
    }

    /// Removes a user, and ends their sessions.
    pub async fn remove_user(&self, caller: &Caller, name: &str) -> Result<(), ServiceError> {
        require_role(&self.0.audit, caller, Role::Admin, "removing a user")?;
        let _guard = self.0.changing.lock().await;
        let user = self.user(name).await?;
        self.check_an_admin_remains(caller, &user.name).await?;
        let mut changes = self.ends_of_sessions(&user.name).await?;
        changes.push((user_key(name), None));
        Ok(self.commit(caller, format!("the user {} was removed", user.name), changes).await?)
    }

    /// Makes a named token, and returns it with its text, which is shown this once.
    pub async fn add_token(
        &self,
        caller: &Caller,
        name: &str,
        role: Role,
        expires: Option<Time>,
    ) -> Result<(Token, String), ServiceError> {
        require_role(&self.0.audit, caller, Role::Admin, "adding a token")?;
        let _guard = self.0.changing.lock().await;
        let (token, secret) = Token::issue(&self.new_name(name, role).await?, role, expires, false)?;
        let changes = vec![(token.key(), Some(encode(&StoredToken::from(&token))?))];
        self.commit(caller, format!("the token {} was added with the role {role}", token.name), changes).await?;
        Ok((token, secret))
    }

    /// Removes a named token.
    pub async fn remove_token(&self, caller: &Caller, name: &str) -> Result<(), ServiceError> {
        require_role(&self.0.audit, caller, Role::Admin, "removing a token")?;
        let _guard = self.0.changing.lock().await;
        let token = self.tokens().await?.into_iter().find(|token| user_key(&token.name) == user_key(name));
        let token = token.ok_or(ServiceError::Unknown(format!("there is no token named {name:?}")))?;
        self.check_an_admin_remains(caller, &token.name).await?;
        Ok(self.commit(caller, format!("the token {} was removed", token.name), vec![(token.key(), None)]).await?)
    }

    async fn user(&self, name: &str) -> Result<User, ServiceError> {
        self.0
            .state
            .load::<StoredUser>(&user_key(name))
            .await?
            .map(User::from)
            .ok_or(ServiceError::Unknown(format!("there is no user named {name:?}")))
    }

    /// The names and roles of all users and named tokens that work.
    async fn accounts(&self) -> Result<Vec<(String, Role)>, StoreError> {
        let tokens = self
            .tokens()
            .await?
            .into_iter()
            .map(|token| (if token.has_expired() { Role::None } else { token.role }, token));
        Ok(self
            .users()
            .await?
            .into_iter()
            .map(|user| (user.name, user.role))
            .chain(tokens.map(|(role, token)| (token.name, role)))
            .collect())
    }

    /// Users and tokens share their names, so that an actor in the audit trail is never in doubt.
    async fn new_name(&self, name: &str, role: Role) -> Result<String, ServiceError> {
        check_role(role)?;
        let name = name.trim();
        let accounts = self.accounts().await?;
        let plain = name.chars().all(|character| character.is_alphanumeric() || " ._@-".contains(character));
        if !plain || !name.starts_with(char::is_alphanumeric) || name.chars().count() > 64 {
            return Err(ServiceError::invalid(
                "name",
                "use 1 to 64 letters, digits, spaces and . _ @ -, starting with a letter or digit",
            ));
        }
        if self.is_name_taken(name).await? {
            return Err(ServiceError::Conflict(format!(
                "the name {name:?} is taken (choose another, or remove its user or token)"
            )));
        }
        if accounts.len() >= MAX_ACCOUNTS {
            return Err(ServiceError::Conflict(format!("there are already {MAX_ACCOUNTS} users and tokens")));
        }
        Ok(name.into())
    }

    async fn is_name_taken(&self, name: &str) -> Result<bool, StoreError> {
        let accounts = self.accounts().await?;
        let mut taken = accounts.iter().map(|(name, _)| name.as_str()).chain(["anonymous", "hartgate"]);
        Ok(taken.any(|taken| user_key(taken) == user_key(name)))
    }

    /// Nobody locks everyone out over the network. The command line can always make a new admin.
    async fn check_an_admin_remains(&self, caller: &Caller, leaving: &str) -> Result<(), ServiceError> {
        let accounts = self.accounts().await?;
        let admins: Vec<_> = accounts.iter().filter(|(_, role)| *role == Role::Admin).map(|(name, _)| name).collect();
        if admins == [leaving] && caller.origin != hartgate_core::access::Origin::CommandLine {
            return Err(ServiceError::Conflict(format!("{leaving} is the last admin; add another first")));
        }
        // A token belongs to a program, and nobody may know its text any more.
        let users = self.users().await?;
        let admin_users: Vec<_> = users.iter().filter(|user| user.role == Role::Admin).map(|user| &user.name).collect();
        if admin_users == [leaving] && caller.name.as_deref() == Some(leaving) {
            return Err(ServiceError::Conflict(format!(
                "{leaving} is the last admin who can sign in; add another first"
            )));
        }
        Ok(())
    }

    async fn revoke(&self, which: impl Fn(&Token) -> bool) -> Result<(), StoreError> {
        let keys: Vec<String> = self.all_tokens().await?.iter().filter(|token| which(token)).map(Token::key).collect();
        self.0.state.remove(keys).await?;
        self.apply_revocations().await;
        Ok(())
    }

    /// The changes that remove a user's sessions.
    async fn ends_of_sessions(&self, user: &str) -> Result<Vec<Change>, StoreError> {
        let sessions = self.all_tokens().await?.into_iter().filter(|token| token.session && token.name == user);
        Ok(sessions.map(|token| (token.key(), None)).collect())
    }

    /// Stores changes to accounts together with their row in the audit trail.
    async fn commit(&self, caller: &Caller, message: String, changes: Vec<Change>) -> Result<(), StoreError> {
        let event = Event::new(EventKind::AccessChanged, message).by(caller);
        self.0.audit.log_change(event, &self.0.state, changes).await?;
        self.apply_revocations().await;
        Ok(())
    }

    async fn apply_revocations(&self) {
        self.0.revocations.fetch_add(1, Ordering::SeqCst);
        self.0.known.write().clear();
        self.review_credentials().await;
    }
}

fn check_role(role: Role) -> Result<(), ServiceError> {
    if role == Role::None {
        Err(ServiceError::invalid("role", "use viewer, operator, engineer or admin"))
    } else {
        Ok(())
    }
}
