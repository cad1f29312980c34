//! The forms in which users and tokens are stored.

use hartgate_core::{access::Role, clock::Time, storage::StoredRecord};
use serde::{Deserialize, Serialize};

use super::{Token, User};

#[derive(Serialize, Deserialize)]
pub(super) struct StoredUser {
    name: String,
    role: Role,
    created: Time,
    password: String,
}

impl StoredRecord for StoredUser {
    const VERSION: u32 = 1;
}

impl From<&User> for StoredUser {
    fn from(user: &User) -> Self {
        let User { name, role, created, password, .. } = user.clone();
        Self { name, role, created, password }
    }
}

impl From<StoredUser> for User {
    fn from(StoredUser { name, role, created, password }: StoredUser) -> Self {
        Self { name, role, created, password, directory_sign_in: None }
    }
}

#[derive(Serialize, Deserialize)]
pub(super) struct StoredToken {
    name: String,
    role: Role,
    created: Time,
    expires: Option<Time>,
    session: bool,
    hash: String,
}

impl StoredRecord for StoredToken {
    const VERSION: u32 = 1;
}

impl From<&Token> for StoredToken {
    fn from(token: &Token) -> Self {
        let Token { name, role, created, expires, session, hash, .. } = token.clone();
        Self { name, role, created, expires, session, hash }
    }
}

impl From<StoredToken> for Token {
    fn from(StoredToken { name, role, created, expires, session, hash }: StoredToken) -> Self {
        Self { name, role, created, expires, session, hash, directory_sign_in: None }
    }
}
