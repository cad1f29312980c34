//! The one-time link that makes the first admin in a browser.

use std::{
    fs,
    path::{Path, PathBuf},
    time::Duration,
};

use hartgate_assets::users::{SETUP_CODE_LIFETIME, Users};
use hartgate_store::SETUP_LINK_FILE;
use tokio_util::task::AbortOnDropHandle;

use crate::journal::IS_JOURNAL;

/// Whatever keeps or forwards the log leaves out the lines with this target.
const TARGET: &str = "hartgate::setup_link";
const WATCH_INTERVAL: Duration = Duration::from_secs(1);

pub(crate) struct SetupLink {
    users: Users,
    file: PathBuf,
    dashboard_url: String,
    watching: Option<AbortOnDropHandle<()>>,
}

impl SetupLink {
    pub(crate) fn new(users: Users, data_dir: &Path) -> Self {
        let file = data_dir.join(SETUP_LINK_FILE);
        Self { users, file: std::path::absolute(&file).unwrap_or(file), dashboard_url: String::new(), watching: None }
    }

    pub(crate) fn set_dashboard_url(&mut self, url: String) {
        self.dashboard_url = url;
    }

    /// Makes the present link useless.
    pub(crate) fn withdraw(&mut self) {
        self.watching = None;
        self.users.withdraw_setup_code();
        fs::remove_file(&self.file).ok();
    }

    /// Gives out a new link in place of the present one, unless there is a user.
    pub(crate) async fn renew(&mut self) {
        self.withdraw();
        if let Err(error) = self.offer().await {
            self.withdraw();
            tracing::warn!("there is no link to make the first admin (use `hartgate user add`): {error}");
        }
    }

    async fn offer(&mut self) -> anyhow::Result<()> {
        let Some(code) = self.users.issue_setup_code().await? else { return Ok(()) };
        let link = format!("{}/#/setup?code={code}", self.dashboard_url);
        let minutes = SETUP_CODE_LIFETIME.as_secs() / 60;
        let invitation = format!("there is no user yet; to make the first admin, open within {minutes} minutes");
        // The journal is often forwarded to syslog, and the gateway cannot hold one line back from that.
        if *IS_JOURNAL {
            hartgate_net::certificate::store(&self.file, format!("{link}\n").as_bytes(), 0o600)?;
            tracing::warn!("{invitation} the link that this shows: sudo cat {}", self.file.display());
        } else {
            tracing::warn!(target: TARGET, "{invitation}: {link}");
        }
        let watching = tokio::spawn(watch(self.users.clone(), code, self.file.clone()));
        self.watching = Some(AbortOnDropHandle::new(watching));
        Ok(())
    }
}

/// Tidies up once the link has been used or has expired.
async fn watch(users: Users, code: String, file: PathBuf) {
    while users.is_setup_code(&code).await != Ok(false) {
        tokio::time::sleep(WATCH_INTERVAL).await;
    }
    fs::remove_file(file).ok();
    if users.has_users().await == Ok(false) {
        tracing::info!("the link to make the first admin has expired; restart or reload the gateway for a new one");
    }
}
