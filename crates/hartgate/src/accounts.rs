//! `hartgate user` and `hartgate token`. They work beside a running gateway, which sees the change within seconds.

use std::{
    io::{IsTerminal, Read},
    num::NonZeroU16,
    sync::Arc,
};

use anyhow::{anyhow, ensure};
use chrono::{TimeDelta, Utc};
use clap::{Args, Subcommand};
use hartgate_assets::users::Users;
use hartgate_core::{
    access::{Caller, Origin, Role},
    audit::Audit,
    storage::State,
};

use crate::{print, records::DataDirectory, table};

#[derive(Args)]
pub(crate) struct Manage<C: Subcommand> {
    #[command(subcommand)]
    change: C,
    #[command(flatten)]
    directory: DataDirectory,
}

#[derive(Subcommand)]
pub(crate) enum User {
    /// Add a user; the password is asked for, or read from standard input
    Add {
        name: String,
        /// viewer, operator, engineer or admin
        #[arg(long)]
        role: Role,
    },
    /// List the users
    List,
    /// Give a user a new password
    Password { name: String },
    /// Give a user another role
    Role { name: String, role: Role },
    /// Remove a user
    Remove { name: String },
}

#[derive(Subcommand)]
pub(crate) enum Token {
    /// Make a bearer token, and print it this once
    Add {
        name: String,
        /// viewer, operator, engineer or admin
        #[arg(long)]
        role: Role,
        /// For how many days it works [default: for ever]
        #[arg(long)]
        days: Option<NonZeroU16>,
    },
    /// List the tokens
    List,
    /// Remove a token
    Remove { name: String },
}

impl<C: Subcommand> Manage<C> {
    /// Whoever can write to the data directory is an admin already.
    async fn open(&self, is_adding: bool) -> anyhow::Result<(Users, Caller)> {
        let store = Arc::new(self.directory.open(is_adding).await?);
        let login = ["SUDO_USER", "USER", "LOGNAME"].into_iter().find_map(|name| std::env::var(name).ok());
        let name = login.unwrap_or_else(|| "local user".into());
        let caller = Caller::anonymous(Origin::CommandLine, Role::None, None).signed_in(&name, Role::Admin);
        Ok((Users::new(State::new(store.clone()), Audit::start(store)), caller))
    }
}

impl Manage<User> {
    pub(crate) async fn start(self) -> anyhow::Result<()> {
        let (users, caller) = self.open(matches!(self.change, User::Add { .. })).await?;
        match self.directory.min_password_length()? {
            Some(length) => users.set_min_password_length(length),
            None => users.load_min_password_length().await?,
        }
        match self.change {
            User::Add { name, role } => drop(users.add_user(&caller, &name, role, &password()?).await?),
            User::Password { name } => drop(users.change_user(&caller, &name, None, Some(&password()?)).await?),
            User::Role { name, role } => drop(users.change_user(&caller, &name, Some(role), None).await?),
            User::Remove { name } => users.remove_user(&caller, &name).await?,
            User::List => {
                let row = |user: hartgate_assets::users::User| {
                    [user.name, user.role.to_string(), user.created.date_naive().to_string()]
                };
                print(table(["NAME", "ROLE", "ADDED"], users.users().await?.into_iter().map(row)))?;
            }
        }
        Ok(())
    }
}

impl Manage<Token> {
    pub(crate) async fn start(self) -> anyhow::Result<()> {
        let (users, caller) = self.open(matches!(self.change, Token::Add { .. })).await?;
        match self.change {
            Token::Add { name, role, days } => {
                let expires = days.map(|days| Utc::now() + TimeDelta::days(days.get().into()));
                print(users.add_token(&caller, &name, role, expires).await?.1)
            }
            Token::Remove { name } => Ok(users.remove_token(&caller, &name).await?),
            Token::List => {
                let row = |token: hartgate_assets::users::Token| {
                    let expires = token.expires.map_or("never".into(), |expires| expires.date_naive().to_string());
                    [token.name, token.role.to_string(), token.created.date_naive().to_string(), expires]
                };
                print(table(["NAME", "ROLE", "ADDED", "EXPIRES"], users.tokens().await?.into_iter().map(row)))
            }
        }
    }
}

fn password() -> anyhow::Result<String> {
    let password = secret("New password")?;
    ensure!(!std::io::stdin().is_terminal() || secret("The same again")? == password, "the two passwords differ");
    Ok(password)
}

/// One line from standard input, unseen if that is a terminal. An argument would show in the list of processes.
pub(crate) fn secret(prompt: &str) -> anyhow::Result<String> {
    if std::io::stdin().is_terminal() {
        return Ok(rpassword::prompt_password(format!("{prompt}: "))?);
    }
    let mut bytes = Vec::new();
    std::io::stdin().take(4096).read_to_end(&mut bytes)?;
    let text = hartgate_core::input::text(&bytes, None).map_err(|cause| anyhow!("standard input: {cause}"))?;
    Ok(text.lines().next().unwrap_or_default().into())
}
