//! Sign-in against Active Directory or another LDAP server, always over TLS.

mod search;
mod settings;

use std::sync::Arc;

use async_trait::async_trait;
use hartgate_assets::{
    alarms::ConnectionAlarm,
    gateway::Gateway,
    users::{Directory, DirectoryUnavailable, DirectoryUser, Rechecks},
};
use hartgate_net::certificate::read_certificates;
use hartgate_proto::printable;
use ldap3::{Ldap, LdapConnAsync, LdapConnSettings};
use native_tls::{Certificate, Protocol, TlsConnector};
use tokio::{
    sync::{Mutex, Semaphore},
    time::timeout,
};
use tokio_util::{sync::CancellationToken, task::AbortOnDropHandle};

pub(crate) use self::settings::Settings;

/// Its table in the configuration, and its name in an alarm.
pub(crate) const NAME: &str = "ldap";
const MAX_CONNECTIONS: usize = 16;
const MAX_NAME_BYTES: usize = 256;
const MAX_PASSWORD_BYTES: usize = 1024;
/// The results of a bind that are about the account: constraintViolation, inappropriateAuthentication,
/// invalidCredentials, insufficientAccessRights and unwillingToPerform (RFC 4511).
const BIND_REFUSALS: [u32; 5] = [19, 48, 49, 50, 53];

/// Makes a connection for each question, so that none is ever stale or bound as the wrong user.
pub(crate) struct Client {
    settings: Arc<Settings>,
    tls: TlsConnector,
    connections: Semaphore,
    /// The groups of which the log has warned.
    missing_groups: Mutex<Vec<String>>,
}

impl Client {
    /// Reads the authorities. The server need not be there.
    pub(crate) fn new(settings: Settings) -> anyhow::Result<Self> {
        let mut tls = TlsConnector::builder();
        tls.min_protocol_version(Some(Protocol::Tlsv12));
        if let Some(ca) = &settings.ca {
            tls.disable_built_in_roots(true);
            for authority in read_certificates(ca)? {
                tls.add_root_certificate(Certificate::from_der(&authority.to_der()?)?);
            }
        }
        Ok(Self {
            settings: Arc::new(settings),
            tls: tls.build()?,
            connections: Semaphore::new(MAX_CONNECTIONS),
            missing_groups: Mutex::default(),
        })
    }

    /// Lets the directory's users sign in until `stop`, and keeps an alarm raised while the directory is away.
    pub(crate) async fn run(self, gateway: Gateway, stop: CancellationToken) {
        if self.settings.groups().is_empty() {
            tracing::warn!("[ldap.roles] names no group, so no user of the directory can sign in");
        }
        let rechecks = Rechecks { interval: self.settings.recheck_interval, grace: self.settings.outage_grace };
        let mut alarm = ConnectionAlarm::new(gateway.alarms.clone(), NAME);
        let report = move |outcome: Result<(), DirectoryUnavailable>| match outcome {
            Ok(()) => {
                if alarm.clear() {
                    tracing::info!("the directory answers again");
                }
            }
            Err(DirectoryUnavailable(message)) => {
                alarm.report(message, "Check the server and the [ldap] table. Local users and tokens go on working.")
            }
        };
        stop.run_until_cancelled(gateway.users.follow_directory(Arc::new(self), rechecks, report)).await;
    }

    /// Runs `work` on a new connection, within the timeout.
    async fn ask<T, F>(&self, work: impl FnOnce(Ldap) -> F + Send + 'static) -> Result<T, DirectoryUnavailable>
    where
        T: Send + 'static,
        F: Future<Output = anyhow::Result<T>> + Send + 'static,
    {
        let url = self.settings.url.clone();
        // With ldap:// a server that refuses StartTLS is an error, so no password ever travels in clear.
        let options = LdapConnSettings::new().set_connector(self.tls.clone()).set_starttls(true);
        let conversation = async move {
            let (connection, mut ldap) = LdapConnAsync::with_settings(options, &url).await?;
            let driving = AbortOnDropHandle::new(tokio::spawn(connection.drive()));
            let answer = work(ldap.clone()).await;
            ldap.unbind().await.ok();
            drop(driving);
            answer
        };
        let asking = async {
            let _permit = self.connections.acquire().await?;
            // In a task of its own, because ldap3 panics at some malformed replies.
            AbortOnDropHandle::new(tokio::spawn(conversation)).await?
        };
        let cause = match timeout(self.settings.timeout, asking).await {
            Ok(Ok(answer)) => return Ok(answer),
            Ok(Err(error)) => explain(&error),
            Err(_) => "it does not answer".into(),
        };
        Err(DirectoryUnavailable(format!("the directory {} cannot be used: {cause}", self.settings.url)))
    }
}

fn explain(error: &anyhow::Error) -> String {
    let cause = printable(&error.to_string());
    if cause.contains("certificate verify failed") {
        return "its certificate is refused (set ca to its authority, and use a name that it is made out to)".into();
    }
    cause
}

#[async_trait]
impl Directory for Client {
    async fn find(&self, name: &str) -> Result<Option<DirectoryUser>, DirectoryUnavailable> {
        if name.len() > MAX_NAME_BYTES || name.contains(char::is_control) {
            return Ok(None);
        }
        let settings = self.settings.clone();
        let name = name.to_owned();
        self.ask(move |mut ldap| async move { search::find_user(&mut ldap, &settings, &name).await }).await
    }

    async fn check_password(&self, entry: &str, password: &str) -> Result<bool, DirectoryUnavailable> {
        // Without either, the bind would be an anonymous one, which succeeds.
        if entry.is_empty() || password.is_empty() || password.len() > MAX_PASSWORD_BYTES {
            return Ok(false);
        }
        let entry = entry.to_owned();
        let password = password.to_owned();
        self.ask(move |mut ldap| async move {
            let result = ldap.simple_bind(&entry, &password).await?;
            if BIND_REFUSALS.contains(&result.rc) {
                return Ok(false);
            }
            result.success()?;
            anyhow::Ok(true)
        })
        .await
    }

    async fn probe(&self) -> Result<(), DirectoryUnavailable> {
        let settings = self.settings.clone();
        let missing = self.ask(move |mut ldap| async move { search::check_access(&mut ldap, &settings).await }).await?;
        let mut known = self.missing_groups.lock().await;
        for group in missing.iter().filter(|group| !known.contains(group)) {
            tracing::warn!("the gateway cannot see the group {group:?} in the directory, so it gives nobody a role");
        }
        *known = missing;
        Ok(())
    }
}
