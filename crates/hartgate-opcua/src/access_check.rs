//! Ends the sessions whose user has changed or gone, or whose certificate is no longer trusted. The command line does
//! both from another process, so nothing announces them. It also watches the server's own certificate.

use std::{sync::Arc, time::Duration};

use chrono::{TimeDelta, Utc};
use hartgate_assets::{alarms::ConnectionAlarm, users::User};
use hartgate_core::access::Credential;
use opcua::types::StatusCode;

use crate::{Certificate, blocking::run_blocking, peer::Peer, pki::Rejection, session::Session, state::SharedState};

const CHECK_INTERVAL: Duration = Duration::from_secs(3);
const OWN_CERTIFICATE_INTERVAL: Duration = Duration::from_secs(60);
const EXPIRY_WARNING: TimeDelta = TimeDelta::days(30);

pub(crate) async fn run(shared: Arc<SharedState>) {
    loop {
        tokio::time::sleep(CHECK_INTERVAL).await;
        // Sessions are listed first, so that none is judged by a list older than itself.
        let snapshot = |session: Arc<Session>| {
            let state = session.state.lock();
            (state.user.clone(), state.peer.clone(), session.clone())
        };
        let sessions: Vec<_> = shared.sessions.all().into_iter().map(snapshot).collect();
        if sessions.iter().any(|(user, ..)| user.is_some())
            && let Ok(users) = shared.gateway.users.users().await
        {
            for (user, _, session) in &sessions {
                if user.as_ref().is_some_and(|user| !user.is_from_directory() && !users.contains(user)) {
                    session.close_and_delete_subscriptions();
                }
            }
        }
        for (.., session) in &sessions {
            if is_signed_out_by_directory(session) {
                session.close_and_delete_subscriptions();
            }
        }
        let secured: Vec<_> = sessions.into_iter().filter(|(_, peer, _)| peer.certificate.is_some()).collect();
        if !secured.is_empty() {
            let shared = shared.clone();
            let check = move || {
                let verifier = shared.trust.verifier().map_err(|_| StatusCode::BadResourceUnavailable)?;
                for (_, peer, session) in &secured {
                    let Some(certificate) = &peer.certificate else { continue };
                    match verifier.verify(certificate, Utc::now()) {
                        Ok(()) | Err(Rejection::Unverifiable(_)) => {}
                        Err(rejection) => end_session(&shared, session, peer, certificate, &rejection),
                    }
                }
                Ok(())
            };
            // A list that cannot be read now is tried again at the next check.
            run_blocking(check).await.ok();
        }
    }
}

fn is_signed_out_by_directory(session: &Session) -> bool {
    let state = session.state.lock();
    let credential = state.caller.as_ref().and_then(|caller| caller.credential.as_ref());
    state.user.as_ref().is_some_and(User::is_from_directory) && credential.is_some_and(Credential::is_revoked)
}

fn end_session(shared: &SharedState, session: &Session, peer: &Peer, certificate: &Certificate, rejection: &Rejection) {
    let Certificate { name, thumbprint, .. } = certificate;
    let message = format!("an OPC UA session was ended: its certificate {name:?} ({thumbprint}) {rejection}");
    shared.record_refusal(peer.address, Some(certificate), message);
    session.close_and_delete_subscriptions();
    peer.disconnect.cancel();
}

/// Keeps an alarm raised while the server's own certificate is not valid, and warns before it expires.
pub(crate) async fn watch_own_certificate(shared: Arc<SharedState>) {
    let mut alarm = ConnectionAlarm::new(shared.gateway.alarms.clone(), "opcua certificate");
    let own = &shared.identity.details;
    let mut has_warned = false;
    loop {
        match own.validity_error(Utc::now()) {
            Some(error) => alarm.report(
                format!("the OPC UA server's certificate {error}, so clients will refuse secure connections"),
                "Replace opcua/certificate.der in the data directory, or delete it, and restart the gateway.",
            ),
            None => {
                alarm.clear();
                if !has_warned && own.expires - Utc::now() < EXPIRY_WARNING {
                    has_warned = true;
                    tracing::warn!("the OPC UA server's certificate expires on {}", own.expires.date_naive());
                }
            }
        }
        tokio::time::sleep(OWN_CERTIFICATE_INTERVAL).await;
    }
}
