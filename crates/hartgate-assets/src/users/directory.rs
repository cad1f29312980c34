//! Users whom a directory knows, such as Active Directory. Their sessions are kept only in memory, and last only while
//! the directory goes on confirming them.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
    time::{Duration, Instant},
};

use async_trait::async_trait;
use chrono::Utc;
use hartgate_core::{
    access::{Caller, Credential, Role},
    audit::{Event, EventKind},
    clock,
};

use super::{
    Token, User, Users,
    sign_in::{MAX_SESSIONS_PER_USER, SignInError},
};

const MAX_SIGN_INS: usize = 10_000;
/// How long a front end has to make a session of a password that was accepted.
const CLAIM_TIMEOUT: Duration = Duration::from_secs(30);

/// A person as the directory describes them.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct DirectoryUser {
    /// Their name in the directory's own spelling.
    pub name: String,
    /// The distinguished name of their entry.
    pub entry: String,
    /// The highest role of their groups, or [`Role::None`].
    pub role: Role,
}

/// The directory gave no usable answer, for this reason.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct DirectoryUnavailable(pub String);

/// Where people and their groups are looked up.
#[async_trait]
pub trait Directory: Send + Sync + 'static {
    /// The one enabled account that a typed name stands for.
    async fn find(&self, name: &str) -> Result<Option<DirectoryUser>, DirectoryUnavailable>;

    /// Whether this is the password of an entry.
    async fn check_password(&self, entry: &str, password: &str) -> Result<bool, DirectoryUnavailable>;

    /// Whether the directory can be searched.
    async fn probe(&self) -> Result<(), DirectoryUnavailable>;
}

/// How closely sessions follow the directory.
#[derive(Debug, Clone, Copy)]
pub struct Rechecks {
    /// The pause between two checks of everyone who is signed in.
    pub interval: Duration,
    /// How long a session outlasts the directory's last confirmation.
    pub grace: Duration,
}

struct SignIn {
    typed_name: String,
    user: DirectoryUser,
    credential: Credential,
    /// Only a REST session has one.
    token: Option<Token>,
    started: Instant,
    confirmed: Instant,
}

impl SignIn {
    fn is_in_use(&self, now: Instant) -> bool {
        match &self.token {
            Some(token) => !token.has_expired(),
            None => self.credential.is_shared() || now < self.started + CLAIM_TIMEOUT,
        }
    }
}

/// However a sign-in ends, the writes that wait under it end too.
impl Drop for SignIn {
    fn drop(&mut self) {
        self.credential.revoke();
    }
}

/// The directory in use, and who has signed in through it, oldest first.
#[derive(Default)]
pub(super) struct DirectorySessions {
    directory: Option<Arc<dyn Directory>>,
    sign_ins: BTreeMap<u64, SignIn>,
    last_id: u64,
}

impl DirectorySessions {
    fn uses(&self, directory: &Arc<dyn Directory>) -> bool {
        self.directory.as_ref().is_some_and(|present| Arc::ptr_eq(present, directory))
    }

    pub(super) fn token(&self, hash: &str) -> Option<Token> {
        let mut tokens = self.sign_ins.values().filter_map(|sign_in| sign_in.token.as_ref());
        tokens.find(|token| token.hash == hash && !token.has_expired()).cloned()
    }

    /// The credential of a sign-in, which is a revoked one if the sign-in has ended.
    pub(super) fn credential(&self, id: u64) -> Credential {
        if let Some(sign_in) = self.sign_ins.get(&id) {
            return sign_in.credential.clone();
        }
        let ended = Credential::default();
        ended.revoke();
        ended
    }

    /// Makes a REST session of a sign-in, and ends its user's oldest ones. Returns whether the sign-in still stood.
    pub(super) fn attach(&mut self, id: u64, token: &Token) -> bool {
        let Some(sign_in) = self.sign_ins.get_mut(&id) else { return false };
        sign_in.token = Some(token.clone());
        let own = self.sign_ins.iter().filter(|(_, other)| other.token.is_some() && other.user.name == token.name);
        let surplus: Vec<u64> = own.map(|(id, _)| *id).rev().skip(MAX_SESSIONS_PER_USER).collect();
        for id in surplus {
            self.end(id);
        }
        true
    }

    pub(super) fn end(&mut self, id: u64) {
        self.sign_ins.remove(&id);
    }

    pub(super) fn end_unused(&mut self) {
        let now = clock::now();
        self.sign_ins.retain(|_, sign_in| sign_in.is_in_use(now));
    }
}

/// Takes a directory out of use when it is dropped.
struct InUse(Users, Arc<dyn Directory>);

impl Drop for InUse {
    fn drop(&mut self) {
        let Self(users, directory) = self;
        let mut sessions = users.0.directory.lock();
        if sessions.uses(directory) {
            sessions.directory = None;
            sessions.sign_ins.clear();
        }
    }
}

/// Windows users often type `PLANT\ann`.
pub(super) fn without_domain(name: &str) -> &str {
    name.rsplit_once('\\').map_or(name, |(_, name)| name).trim()
}

impl Users {
    /// Lets a directory's users sign in, and checks their sessions at intervals, until the future is dropped. That ends
    /// their sessions. `report` is told after each round whether the directory answered.
    pub async fn follow_directory(
        &self,
        directory: Arc<dyn Directory>,
        rechecks: Rechecks,
        mut report: impl FnMut(Result<(), DirectoryUnavailable>),
    ) {
        self.0.directory.lock().directory = Some(directory.clone());
        let _in_use = InUse(self.clone(), directory.clone());
        loop {
            let outcome = self.recheck_sessions(&*directory).await;
            if outcome.is_err() {
                let now = clock::now();
                let reason = "the directory has not confirmed the account for too long";
                self.end_directory_sessions(|_, sign_in| now >= sign_in.confirmed + rechecks.grace, reason);
            }
            report(outcome);
            tokio::time::sleep(rechecks.interval).await;
        }
    }

    /// Whether a directory's users can sign in.
    pub fn has_directory(&self) -> bool {
        self.0.directory.lock().directory.is_some()
    }

    /// One name that cannot be looked up does not keep the others from being checked.
    async fn recheck_sessions(&self, directory: &dyn Directory) -> Result<(), DirectoryUnavailable> {
        directory.probe().await?;
        let names: BTreeSet<String> =
            self.0.directory.lock().sign_ins.values().map(|sign_in| sign_in.typed_name.clone()).collect();
        let mut outcome = Ok(());
        for name in names {
            if let Err(error) = self.recheck_name(directory, &name).await {
                outcome = Err(error);
                directory.probe().await?;
            }
        }
        outcome
    }

    async fn recheck_name(&self, directory: &dyn Directory, name: &str) -> Result<(), DirectoryUnavailable> {
        // A sign-in that is newer than the question is not judged by the answer.
        let newest = self.0.directory.lock().last_id;
        let mut found = directory.find(name).await?;
        let mut reason = "the account was removed or disabled in the directory";
        if let Some(user) = &found {
            reason = "the account's groups or name changed in the directory";
            if self.is_name_taken(&user.name).await == Ok(true) {
                reason = "a local account has the same name now";
                found = None;
            }
        }
        let mut outdated = Vec::new();
        for (id, sign_in) in self.0.directory.lock().sign_ins.range_mut(..=newest) {
            if sign_in.typed_name != name {
                continue;
            }
            if found.as_ref() == Some(&sign_in.user) {
                sign_in.confirmed = clock::now();
            } else {
                outdated.push(*id);
            }
        }
        self.end_directory_sessions(|id, _| outdated.contains(&id), reason);
        Ok(())
    }

    fn end_directory_sessions(&self, is_over: impl Fn(u64, &SignIn) -> bool, reason: &str) {
        let mut names = BTreeSet::new();
        self.0.directory.lock().sign_ins.retain(|id, sign_in| {
            if !is_over(*id, sign_in) {
                return true;
            }
            names.insert(sign_in.user.name.clone());
            false
        });
        for name in names {
            self.0.audit.log_async(Event::new(EventKind::SignedOut, format!("{name} was signed out: {reason}")));
        }
    }

    /// Checks a password with the directory, and records the attempt. Gives `None` if there is no directory, or if it
    /// does not know the name.
    pub(super) async fn verify_in_directory(
        &self,
        from: &Caller,
        name: &str,
        password: &str,
    ) -> Result<Option<User>, SignInError> {
        let Some(directory) = self.0.directory.lock().directory.clone() else { return Ok(None) };
        let typed_name = without_domain(name);
        // LDAP takes a bind with an empty password for an anonymous one, and accepts it. C ends a text at a zero.
        if typed_name.is_empty() || password.is_empty() || password.contains('\0') {
            return Ok(None);
        }
        let refuse = |who: &str, reason: &str, error: SignInError| {
            let message = format!("signing in as {who} was refused: {reason}");
            self.0.audit.log_async(Event::new(EventKind::Refused, message).by(from));
            error
        };
        let unavailable =
            |DirectoryUnavailable(cause)| refuse("a directory user", &cause, SignInError::DirectoryUnavailable);
        let Some(user) = directory.find(typed_name).await.map_err(unavailable)? else { return Ok(None) };
        // The passwords of people without a role are not tried, so nobody can lock them out through the gateway.
        if user.role == Role::None {
            return Err(refuse(&user.name, "the account is in no group that has a role", SignInError::Wrong));
        }
        if self.is_name_taken(&user.name).await? {
            return Err(refuse(&user.name, "a local account has this directory user's name", SignInError::Wrong));
        }
        if !directory.check_password(&user.entry, password).await.map_err(unavailable)? {
            return Err(refuse(&user.name, "the directory did not accept the password", SignInError::Wrong));
        }

        let mut sessions = self.0.directory.lock();
        if !sessions.uses(&directory) || sessions.sign_ins.len() >= MAX_SIGN_INS {
            let reason = "the directory's settings have just changed, or too many are signed in";
            return Err(refuse(&user.name, reason, SignInError::DirectoryUnavailable));
        }
        sessions.last_id += 1;
        let id = sessions.last_id;
        let now = clock::now();
        let sign_in = SignIn {
            typed_name: typed_name.into(),
            user: user.clone(),
            credential: Credential::default(),
            token: None,
            started: now,
            confirmed: now,
        };
        sessions.sign_ins.insert(id, sign_in);
        drop(sessions);
        let DirectoryUser { name, entry, role } = user;
        let event = Event::new(EventKind::SignedIn, format!("{name} signed in through the directory, as {role}"));
        self.0.audit.log_async(event.with("entry", entry).by(&from.clone().signed_in(&name, role)));
        Ok(Some(User { name, role, created: Utc::now(), password: String::new(), directory_sign_in: Some(id) }))
    }
}
