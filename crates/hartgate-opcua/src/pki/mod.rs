//! Certificates: the server's own, and those of its clients. They are files under `opcua/` in the data folder.

mod certificate;
mod identity;
mod trust;
mod verifier;

use std::{io, path::Path};

use openssl::x509::X509Ref;

pub use self::{
    certificate::{Certificate, RevocationList},
    identity::server_certificates,
    trust::{TrustList, TrustState},
};
pub(crate) use self::{identity::Identity, verifier::Rejection};

const FOLDER: &str = "opcua";

/// Names the file in an error about it.
fn with_path(path: &Path) -> impl Fn(io::Error) -> io::Error + '_ {
    move |error| io::Error::other(format!("{}: {error}", path.display()))
}

/// The URI by which a certificate names its application.
fn application_uri(certificate: &X509Ref) -> Option<String> {
    certificate.subject_alt_names()?.iter().find_map(|name| name.uri().map(str::to_owned))
}
