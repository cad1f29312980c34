//! Who is asking, and what they may do.

use std::{
    net::SocketAddr,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
};

use crate::named;

named! {
    /// What a caller may do. Each role includes those before it.
    pub enum Role {
        /// May neither read nor write.
        None = "none",
        /// May read values, configuration and records.
        Viewer = "viewer",
        /// Also acknowledges alarms.
        Operator = "operator",
        /// Also changes instruments.
        Engineer = "engineer",
        /// Also manages users and tokens.
        Admin = "admin",
    }
}

named! {
    /// The protocol or interface through which a request came.
    pub enum Origin {
        /// The REST API, and so the dashboard.
        Rest = "rest",
        /// A HART-IP host, over TCP or UDP.
        HartIp = "hartip",
        /// An OPC UA client.
        OpcUa = "opcua",
        /// A WirelessHART network.
        Radio = "radio",
        /// The command line on the gateway's own machine.
        CommandLine = "cli",
        /// The gateway itself.
        Gateway = "gateway",
    }
}

/// The token or password by which a caller signed in. Clones share their state, so revoking it also stops the writes
/// that already wait for the wire.
#[derive(Debug, Clone, Default)]
pub struct Credential {
    revoked: Arc<AtomicBool>,
}

impl Credential {
    /// Takes the right to write from every caller that holds it.
    pub fn revoke(&self) {
        self.revoked.store(true, Ordering::SeqCst);
    }

    /// Whether it has been revoked.
    pub fn is_revoked(&self) -> bool {
        self.revoked.load(Ordering::SeqCst)
    }

    /// Whether there is a clone of it.
    pub fn is_shared(&self) -> bool {
        Arc::strong_count(&self.revoked) > 1
    }
}

impl PartialEq for Credential {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.revoked, &other.revoked)
    }
}

impl Eq for Credential {}

/// The sender of a request.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Caller {
    /// The user's, token's or key's name. `None` is anonymous.
    pub name: Option<Arc<str>>,
    /// What they may do.
    pub role: Role,
    /// The protocol through which they came.
    pub origin: Origin,
    /// Their network address, where the front end knows it.
    pub peer: Option<SocketAddr>,
    /// Tells apart the sessions of one host, so that each gets its share of a loop. Zero without sessions.
    pub session: u64,
    /// What their role rests on, if that is an account and not the configuration.
    pub credential: Option<Credential>,
    /// Their commands belong to one long job, and take a larger share of a loop while its values are fresh.
    pub is_batch: bool,
}

impl Caller {
    /// A caller who has not signed in.
    pub fn anonymous(origin: Origin, role: Role, peer: Option<SocketAddr>) -> Self {
        Self { name: None, role, origin, peer, session: 0, credential: None, is_batch: false }
    }

    /// The gateway, acting for itself.
    pub fn gateway() -> Self {
        Self { name: Some("hartgate".into()), ..Self::anonymous(Origin::Gateway, Role::Admin, None) }
    }

    /// The same caller, once a password, token or key has shown who they are.
    pub fn signed_in(self, name: &str, role: Role) -> Self {
        Self { name: Some(name.into()), role, ..self }
    }

    /// Who they are, for the audit trail.
    pub fn actor(&self) -> &str {
        self.name.as_deref().unwrap_or("anonymous")
    }

    /// Where they came from, for the audit trail.
    pub fn source(&self) -> String {
        self.peer.map_or_else(|| self.origin.to_string(), |peer| format!("{} {peer}", self.origin))
    }

    /// Whether two callers share one host's part of a loop. A new connection or session gains nothing.
    pub(crate) fn is_same_host(&self, other: &Self) -> bool {
        let key = |caller: &Self| (caller.origin, caller.peer.map(|peer| peer.ip()));
        key(self) == key(other) && self.name == other.name
    }
}
