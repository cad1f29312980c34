//! The credentials that callers hold at the moment. Revoking one stops the writes that wait under it.

use std::{collections::HashMap, time::Duration};

use hartgate_core::{
    access::{Caller, Credential},
    storage::StoreError,
};

use super::{
    Token, User, Users,
    stored::{StoredToken, StoredUser},
    user_key,
};

/// The command line changes accounts from another process, and tokens expire, so nothing announces either.
const REVIEW_INTERVAL: Duration = Duration::from_millis(500);

/// What a caller signed in with.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
enum Account {
    /// The key of a token or session.
    Token(String),
    /// A user as they were when their password was checked.
    User(User),
}

#[derive(Default)]
pub(super) struct Credentials(HashMap<Account, Credential>);

impl Users {
    /// The caller that has shown this token. Its right to write ends with the token.
    pub fn caller_with_token(&self, from: Caller, token: &Token) -> Caller {
        self.with_credential(
            from.signed_in(&token.name, token.role),
            Account::Token(token.key()),
            token.directory_sign_in,
        )
    }

    /// The caller that has shown this user's password. Its right to write ends when the user is changed or removed.
    pub fn caller_with_password(&self, from: Caller, user: &User) -> Caller {
        self.with_credential(from.signed_in(&user.name, user.role), Account::User(user.clone()), user.directory_sign_in)
    }

    fn with_credential(&self, caller: Caller, account: Account, directory_sign_in: Option<u64>) -> Caller {
        let credential = match directory_sign_in {
            Some(id) => self.0.directory.lock().credential(id),
            None => self.0.credentials.lock().0.entry(account).or_default().clone(),
        };
        Caller { credential: Some(credential), ..caller }
    }

    /// Revokes each credential whose account is gone, has changed or has expired.
    pub(super) async fn review_credentials(&self) {
        self.0.directory.lock().end_unused();
        let in_use: Vec<_> = {
            let mut credentials = self.0.credentials.lock();
            credentials.0.retain(|_, credential| credential.is_shared());
            credentials.0.iter().map(|(account, credential)| (account.clone(), credential.clone())).collect()
        };
        for (account, credential) in in_use {
            // A database that cannot be read cannot record a write either.
            if !credential.is_revoked() && self.is_valid(&account).await == Ok(false) {
                credential.revoke();
            }
        }
    }

    async fn is_valid(&self, account: &Account) -> Result<bool, StoreError> {
        match account {
            Account::Token(key) => {
                let token = self.0.state.load::<StoredToken>(key).await?.map(Token::from);
                Ok(token.is_some_and(|token| !token.has_expired()))
            }
            Account::User(user) => {
                let present = self.0.state.load::<StoredUser>(&user_key(&user.name)).await?.map(User::from);
                Ok(present.as_ref() == Some(user))
            }
        }
    }

    /// Reviews the credentials at intervals, for ever.
    pub(crate) async fn keep_reviewing_credentials(self) {
        loop {
            tokio::time::sleep(REVIEW_INTERVAL).await;
            self.review_credentials().await;
        }
    }
}
