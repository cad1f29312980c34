//! Creating, activating and closing a session.

use std::sync::Arc;

use hartgate_assets::users::{SignInError, User};
use hartgate_core::{
    access::{Caller, Origin, Role},
    clock::now,
};
use opcua::{
    crypto::{self, SecurityPolicy, random},
    types::*,
};
use parking_lot::Mutex;

use crate::{
    Certificate,
    blocking::run_blocking,
    diagnostics::SessionDiagnostics,
    endpoints,
    event::audit::{SessionChange, session_event},
    limits,
    peer::Peer,
    session::{Session, SessionState},
    state::SharedState,
    subscription::Publisher,
};

const NONCE_BYTES: usize = 32;
/// One block of the largest key holds any password, and each further block would cost a private-key operation.
const MAX_SECRET_BYTES: usize = 1024;
/// How much of a client's names and URIs is kept for the diagnostics.
const MAX_DESCRIPTION_CHARS: usize = 256;

pub(crate) async fn create(
    shared: &Arc<SharedState>,
    peer: &Arc<Peer>,
    request: Box<CreateSessionRequest>,
) -> Result<CreateSessionResponse, StatusCode> {
    if !endpoints::allows_session(shared.settings.anonymous, peer) {
        let reason = "this gateway takes sessions only on a secure channel";
        return Err(refuse(shared, peer, reason, StatusCode::BadSecurityPolicyRejected));
    }
    let server_signature = match &peer.certificate {
        Some(certificate) => {
            check_application(shared, peer, certificate, &request)?;
            let shared = shared.clone();
            let policy = peer.policy;
            // Of a chain, the standard signs only the client's own certificate.
            let signed = ByteString::from(&certificate.der);
            let nonce = request.client_nonce.clone();
            run_blocking(move || Ok(crypto::create_signature_data(&shared.identity.key, policy, &signed, &nonce)?))
                .await?
        }
        None => SignatureData::null(),
    };
    let wanted = if request.requested_session_timeout > 0.0 { request.requested_session_timeout } else { f64::MAX };
    let nonce = random::byte_string(NONCE_BYTES);
    let session = Arc::new(Session {
        number: shared.new_id(),
        token: NodeId::new(1, random::byte_string(NONCE_BYTES)),
        timeout: limits::revise(wanted, limits::SESSION_TIMEOUT_MS_RANGE),
        max_response_bytes: match request.max_response_message_size {
            0 => usize::MAX,
            bytes => bytes as usize,
        },
        diagnostics: shared.diagnostics.clone(),
        state: Mutex::new(SessionState {
            peer: peer.clone(),
            nonce: nonce.clone(),
            caller: None,
            user: None,
            last_request: now(),
            closed: false,
        }),
        publisher: Mutex::new(Publisher::new(shared.gateway.plant.clone(), shared.events.clone())),
        wake: Default::default(),
        browse_points: Default::default(),
        history_points: Default::default(),
    });
    if let Err(status) = shared.sessions.insert(session.clone(), shared.settings.max_sessions.get().into()) {
        return Err(refuse(shared, peer, "all sessions are in use (raise max_sessions in [opcua])", status));
    }
    shared.diagnostics.open_session(session.number, new_diagnostics(&session, peer, &request));
    let event = session_event(SessionChange::Created, &shared.identity.uri, session.id(), &session.client());
    shared.broadcast_event(
        event
            .with("SecureChannelId", peer.channel_id.to_string())
            .with("ClientCertificateThumbprint", peer.certificate.as_ref().map(|own| own.thumbprint.as_str()))
            .with("RevisedSessionTimeout", session.timeout.as_millis() as f64),
    );
    tokio::spawn({
        let session = session.clone();
        let shared = shared.clone();
        async move {
            let on_close = || {
                let event = session_event(SessionChange::Closed, &shared.identity.uri, session.id(), &session.client());
                shared.broadcast_event(event);
            };
            session.run(&shared.address_space, &shared.sessions, &shared.stop, on_close).await
        }
    });
    Ok(CreateSessionResponse {
        response_header: ResponseHeader::new_good(&request.request_header),
        session_id: session.id(),
        authentication_token: session.token.clone(),
        revised_session_timeout: session.timeout.as_millis() as f64,
        server_nonce: nonce,
        // The chain is in the endpoints. open62541 refuses a session that repeats it here.
        server_certificate: shared.identity.certificate.as_byte_string(),
        server_endpoints: Some(endpoints::describe(shared, &request.endpoint_url, peer)),
        server_software_certificates: None,
        server_signature,
        max_request_message_size: limits::MAX_REQUEST_BYTES as u32,
    })
}

pub(crate) async fn activate(
    shared: &Arc<SharedState>,
    peer: &Arc<Peer>,
    request: Box<ActivateSessionRequest>,
) -> Result<ActivateSessionResponse, StatusCode> {
    let session = shared.sessions.find(&request.request_header.authentication_token)?;
    let (old_peer, nonce, old_caller) = {
        let state = session.state.lock();
        (state.peer.clone(), state.nonce.clone(), state.caller.clone())
    };
    // A session may move to a new connection of the same client, and never to weaker security.
    let changes_channel = old_peer.channel_id != peer.channel_id;
    let security = |peer: &Peer| (peer.policy, peer.mode, peer.certificate.as_ref().map(|own| own.thumbprint.clone()));
    if changes_channel && (old_caller.is_none() || security(&old_peer) != security(peer)) {
        let reason = "it cannot move to this secure channel";
        return Err(refuse(shared, peer, reason, StatusCode::BadSecureChannelIdInvalid));
    }
    let response_header = ResponseHeader::new_good(&request.request_header);
    let server = shared.clone();
    let client = peer.clone();
    let credentials = run_blocking(move || credentials(&server, &client, &request, &nonce)).await?;
    let (caller, user) = identify(shared, peer, credentials).await?;
    let caller = Caller { session: session.number.into(), ..caller };
    if changes_channel && old_caller.is_some_and(|old_caller| old_caller.name != caller.name) {
        let reason = "its user cannot change together with its secure channel";
        return Err(refuse(shared, peer, reason, StatusCode::BadIdentityChangeNotSupported));
    }
    shared.diagnostics.update_session(session.number, |own| record_user(&mut own.security, &caller));
    let event = session_event(SessionChange::Activated, &shared.identity.uri, session.id(), &caller);
    shared.broadcast_event(event.with("SecureChannelId", peer.channel_id.to_string()));
    let nonce = random::byte_string(NONCE_BYTES);
    {
        let mut state = session.state.lock();
        *state = SessionState {
            peer: peer.clone(),
            nonce: nonce.clone(),
            caller: Some(caller),
            user,
            last_request: now(),
            closed: state.closed,
        };
    }
    if changes_channel {
        // The queued publish requests came over the old connection, which may be dead.
        session.publisher.lock().refuse_requests(StatusCode::BadSecureChannelIdInvalid);
    }
    session.wake.notify_one();
    Ok(ActivateSessionResponse { response_header, server_nonce: nonce, results: None, diagnostic_infos: None })
}

pub(crate) fn close(
    shared: &SharedState,
    peer: &Peer,
    request: &CloseSessionRequest,
) -> Result<CloseSessionResponse, StatusCode> {
    let session = shared.sessions.find(&request.request_header.authentication_token)?;
    if session.state.lock().peer.channel_id != peer.channel_id {
        return Err(StatusCode::BadSecureChannelIdInvalid);
    }
    if request.delete_subscriptions {
        session.close_and_delete_subscriptions()
    } else {
        session.close()
    }
    Ok(CloseSessionResponse { response_header: ResponseHeader::new_good(&request.request_header) })
}

/// Checks the client's signature, and gives the user's name and password unless it is anonymous. It blocks.
fn credentials(
    shared: &SharedState,
    peer: &Peer,
    request: &ActivateSessionRequest,
    nonce: &ByteString,
) -> Result<Option<(String, String)>, StatusCode> {
    if let Some(certificate) = &peer.certificate {
        let signer =
            crypto::X509::from_der(&certificate.der).map_err(|_| StatusCode::BadCertificateInvalid)?.public_key()?;
        let signature = request.client_signature.signature.as_ref();
        let is_signed = |own: &[u8]| {
            peer.policy.asymmetric_verify_signature(&signer, &[own, nonce.as_ref()].concat(), signature).is_ok()
        };
        // Older clients sign the server's whole chain.
        if !is_signed(&shared.identity.details.der) && !is_signed(shared.identity.chain.as_ref()) {
            return Err(refuse(shared, peer, "its signature is wrong", StatusCode::BadApplicationSignatureInvalid));
        }
    }
    let token = &request.user_identity_token;
    if token.is_null() || token.inner_is::<AnonymousIdentityToken>() {
        return Ok(None);
    }
    let token: &UserNameIdentityToken = token.inner_as().ok_or_else(|| {
        refuse(shared, peer, "it did not sign in with a name and a password", StatusCode::BadIdentityTokenInvalid)
    })?;
    let algorithm = token.encryption_algorithm.as_ref();
    let offered = |policy: &SecurityPolicy| policy.asymmetric_encryption_algorithm() == Some(algorithm);
    let channel_encrypts = algorithm.is_empty() && peer.mode == MessageSecurityMode::SignAndEncrypt;
    if !channel_encrypts && !endpoints::POLICIES.iter().any(offered) {
        return Err(refuse(
            shared,
            peer,
            "its password was not encrypted as asked",
            StatusCode::BadIdentityTokenInvalid,
        ));
    }
    let secret = if token.password.len() <= MAX_SECRET_BYTES {
        crypto::legacy_decrypt_secret(token, nonce.as_ref(), &shared.identity.key).ok()
    } else {
        None
    };
    let password = secret.and_then(|secret| String::from_utf8(secret.as_ref().to_vec()).ok());
    // A secret that cannot be read fails as a wrong password does, or the answer would tell about the key.
    Ok(Some((token.user_name.as_ref().into(), password.unwrap_or_default())))
}

async fn identify(
    shared: &SharedState,
    peer: &Peer,
    credentials: Option<(String, String)>,
) -> Result<(Caller, Option<User>), StatusCode> {
    let anonymous = Caller::anonymous(Origin::OpcUa, shared.settings.anonymous, Some(peer.address));
    match credentials {
        None if anonymous.role == Role::None => {
            Err(refuse(shared, peer, "it did not sign in", StatusCode::BadIdentityTokenRejected))
        }
        None => Ok((anonymous, None)),
        Some((name, password)) => match shared.gateway.users.verify(&anonymous, &name, &password).await {
            Ok(user) => Ok((shared.gateway.users.caller_with_password(anonymous, &user), Some(user))),
            Err(SignInError::Wrong | SignInError::TooMany) => Err(StatusCode::BadUserAccessDenied),
            Err(SignInError::Store(_) | SignInError::DirectoryUnavailable) => Err(StatusCode::BadResourceUnavailable),
        },
    }
}

fn refuse(shared: &SharedState, peer: &Peer, reason: &str, status: StatusCode) -> StatusCode {
    let message = format!("an OPC UA session was refused: {reason}");
    shared.record_refusal(peer.address, peer.certificate.as_ref(), message);
    status
}

/// Checks that the request comes from the application that opened the secure channel.
fn check_application(
    shared: &SharedState,
    peer: &Peer,
    certificate: &Certificate,
    request: &CreateSessionRequest,
) -> Result<(), StatusCode> {
    let claimed = Certificate::parse(request.client_certificate.as_ref());
    if claimed.is_none_or(|claimed| claimed.der != certificate.der) {
        let reason = "the session's certificate is not the channel's";
        return Err(refuse(shared, peer, reason, StatusCode::BadSecurityChecksFailed));
    }
    let uri = &request.client_description.application_uri;
    if !certificate.allows_uri(uri.as_ref()) {
        let reason = format!(
            "its application URI is {:?}, but its certificate says {:?}",
            shorten(uri).as_ref(),
            certificate.uri
        );
        return Err(refuse(shared, peer, &reason, StatusCode::BadCertificateUriInvalid));
    }
    if request.client_nonce.len() < NONCE_BYTES {
        return Err(refuse(shared, peer, "its nonce is too short", StatusCode::BadNonceInvalid));
    }
    Ok(())
}

fn shorten(text: &UAString) -> UAString {
    text.as_ref().chars().take(MAX_DESCRIPTION_CHARS).collect::<String>().into()
}

fn new_diagnostics(session: &Session, peer: &Peer, request: &CreateSessionRequest) -> SessionDiagnostics {
    let client = &request.client_description;
    let general = SessionDiagnosticsDataType {
        session_id: session.id(),
        session_name: shorten(&request.session_name),
        client_description: ApplicationDescription {
            application_uri: shorten(&client.application_uri),
            product_uri: shorten(&client.product_uri),
            application_name: shorten(&client.application_name.text).as_ref().into(),
            application_type: client.application_type,
            ..Default::default()
        },
        server_uri: shorten(&request.server_uri),
        endpoint_url: shorten(&request.endpoint_url),
        actual_session_timeout: session.timeout.as_millis() as f64,
        max_response_message_size: request.max_response_message_size,
        client_connection_time: DateTime::now(),
        client_last_contact_time: DateTime::now(),
        ..Default::default()
    };
    let security = SessionSecurityDiagnosticsDataType {
        session_id: session.id(),
        encoding: "UA Binary".into(),
        transport_protocol: "opc.tcp".into(),
        security_mode: peer.mode,
        security_policy_uri: peer.policy.to_uri().into(),
        client_certificate: peer.certificate.as_ref().map(|own| ByteString::from(&own.der)).unwrap_or_default(),
        ..Default::default()
    };
    SessionDiagnostics { general, security, publishing_intervals: Vec::new() }
}

fn record_user(security: &mut SessionSecurityDiagnosticsDataType, caller: &Caller) {
    security.client_user_id_of_session = caller.actor().into();
    security.authentication_mechanism = if caller.name.is_some() { "UserName" } else { "Anonymous" }.into();
    let history = security.client_user_id_history.get_or_insert_default();
    if !history.contains(&security.client_user_id_of_session) {
        history.push(security.client_user_id_of_session.clone());
    }
}
