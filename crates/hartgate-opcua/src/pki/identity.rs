//! The server's certificate, made at the first start.

use std::{fs, io, net::IpAddr, path::Path};

use hartgate_net::certificate::{Machine, read_key, store};
use opcua::{crypto, types::ByteString};
use openssl::{
    error::ErrorStack,
    pkey::{PKey, Private},
    rsa::Rsa,
    x509::{X509, extension::*},
};

use super::{Certificate, FOLDER, application_uri, certificate::parse_all, with_path};

const CERTIFICATE_FILE: &str = "certificate.der";
/// The size that every security policy takes, and every client can afford.
const KEY_BITS: u32 = 2048;
/// A plant's clients would all have to trust a renewed certificate again, so it outlasts the machine.
const VALID_DAYS: u16 = 20 * 365;

pub(crate) struct Identity {
    pub(crate) certificate: crypto::X509,
    /// The certificate followed by its issuers, in DER, as clients get it.
    pub(crate) chain: ByteString,
    pub(crate) details: Certificate,
    pub(crate) key: crypto::PrivateKey,
    pub(crate) uri: String,
}

impl Identity {
    pub(crate) fn load_or_create(data_dir: &Path, host_names: &[String]) -> io::Result<Self> {
        let folder = data_dir.join(FOLDER);
        let certificate_path = folder.join(CERTIFICATE_FILE);
        let key_path = folder.join("key.pem");
        if !certificate_path.exists() || is_from_before_1970(data_dir) {
            fs::create_dir_all(&folder).map_err(with_path(&folder))?;
            let (certificate, key) = generate(host_names)?;
            // The key goes first, so that a certificate is never there without it.
            store(&key_path, &key.private_key_to_pem_pkcs8()?, 0o600).map_err(with_path(&key_path))?;
            store(&certificate_path, &certificate.to_der()?, 0o644).map_err(with_path(&certificate_path))?;
        }
        let file = fs::read(&certificate_path).map_err(with_path(&certificate_path))?;
        let pem = fs::read(&key_path).map_err(with_path(&key_path))?;
        let invalid = |why: &str| {
            io::Error::other(format!("{}: {why} (delete it, and a new one is made)", certificate_path.display()))
        };
        let details = Certificate::parse(&file).ok_or_else(|| invalid("not a certificate in DER or PEM form"))?;
        let parsed = details.x509.clone();
        let mut chain = details.der.clone();
        for issuer in &details.issuers {
            chain.extend(issuer.to_der()?);
        }
        let matching = read_key(&key_path).is_ok_and(|key| parsed.public_key().is_ok_and(|own| own.public_eq(&key)));
        let key = if matching { crypto::PrivateKey::from_pem(&pem).ok() } else { None };
        for name in host_names.iter().filter(|name| !names_host(&parsed, name)) {
            tracing::warn!("{}", invalid(&format!("does not name the host {name:?}, so some clients will refuse it")));
        }
        Ok(Self {
            certificate: crypto::X509::from_der(&details.der).map_err(|_| invalid("not in strict DER form"))?,
            chain: chain.into(),
            details,
            key: key.ok_or_else(|| invalid("key.pem is not its RSA key"))?,
            uri: application_uri(&parsed).ok_or_else(|| invalid("has no URI among its alternative names"))?,
        })
    }
}

/// The server's certificate, followed by its issuers. It is empty before the first start.
pub fn server_certificates(data_dir: &Path) -> Vec<Certificate> {
    let file = fs::read(data_dir.join(FOLDER).join(CERTIFICATE_FILE)).unwrap_or_default();
    parse_all(&file).into_iter().filter_map(Certificate::new).collect()
}

/// The first release made such a certificate if it started on 1 January 1970. The server cannot use it, so no client
/// has trusted it.
fn is_from_before_1970(data_dir: &Path) -> bool {
    let is_made_here = |own: &Certificate| own.name.starts_with("hartgate@") && own.issuer_name().is_none();
    server_certificates(data_dir).first().is_some_and(|own| is_made_here(own) && own.not_before.timestamp() < 0)
}

fn names_host(certificate: &X509, host: &str) -> bool {
    let address = host.parse().ok().map(|address| match address {
        IpAddr::V4(address) => address.octets().to_vec(),
        IpAddr::V6(address) => address.octets().to_vec(),
    });
    certificate.subject_alt_names().into_iter().flatten().any(|name| match &address {
        Some(address) => name.ipaddress() == Some(address),
        None => name.dnsname().is_some_and(|name| name.eq_ignore_ascii_case(host)),
    })
}

fn generate(host_names: &[String]) -> Result<(X509, PKey<Private>), ErrorStack> {
    let mut machine = Machine::this();
    let key = PKey::from_rsa(Rsa::generate(KEY_BITS)?)?;
    machine.names.extend(host_names.iter().cloned());
    Ok((self_signed(&key, &machine)?, key))
}

pub(super) fn self_signed(key: &PKey<Private>, machine: &Machine) -> Result<X509, ErrorStack> {
    machine.certificate(key, VALID_DAYS, |builder| {
        let mut usage = KeyUsage::new();
        usage.critical().digital_signature().non_repudiation().key_encipherment().data_encipherment().key_cert_sign();
        builder.append_extension(usage.build()?)?;
        builder.append_extension(ExtendedKeyUsage::new().server_auth().client_auth().build()?)?;
        builder.append_extension(SubjectKeyIdentifier::new().build(&builder.x509v3_context(None, None))?)?;
        builder.append_extension(AuthorityKeyIdentifier::new().keyid(true).build(&builder.x509v3_context(None, None))?)
    })
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::PermissionsExt;

    use super::*;

    #[test]
    fn the_certificate_is_made_once_and_names_the_host() {
        let data = tempfile::tempdir().unwrap();
        let names = ["gateway.plant.example".to_owned(), "192.0.2.7".to_owned()];
        let first = Identity::load_or_create(data.path(), &names).unwrap().certificate.to_der().unwrap();
        assert_eq!(Identity::load_or_create(data.path(), &[]).unwrap().certificate.to_der().unwrap(), first);
        let certificate = X509::from_der(&first).unwrap();
        assert!(
            [&names[0], &names[1], &Machine::this().host, "127.0.0.1"]
                .iter()
                .all(|name| names_host(&certificate, name))
        );
        assert!(!names_host(&certificate, "192.0.2.8"));
        assert_eq!(fs::metadata(data.path().join("opcua/key.pem")).unwrap().permissions().mode() & 0o777, 0o600);
    }

    #[test]
    fn the_unusable_certificate_of_a_first_start_in_1970_is_replaced() {
        let data = tempfile::tempdir().unwrap();
        Identity::load_or_create(data.path(), &[]).unwrap();
        let key = read_key(&data.path().join("opcua/key.pem")).unwrap();
        let eve = openssl::asn1::Asn1Time::from_unix(-86_000).unwrap();
        let unusable = Machine::this().certificate(&key, VALID_DAYS, |builder| builder.set_not_before(&eve)).unwrap();
        fs::write(data.path().join("opcua/certificate.der"), unusable.to_der().unwrap()).unwrap();
        assert!(Identity::load_or_create(data.path(), &[]).unwrap().details.not_before.timestamp() > 0);
    }

    #[test]
    fn a_key_of_another_certificate_is_refused() {
        let data = tempfile::tempdir().unwrap();
        Identity::load_or_create(data.path(), &[]).unwrap();
        fs::write(data.path().join("opcua/key.pem"), generate(&[]).unwrap().1.private_key_to_pem_pkcs8().unwrap())
            .unwrap();
        let error = Identity::load_or_create(data.path(), &[]).err().unwrap();
        assert!(error.to_string().contains("key.pem is not its RSA key"), "{error}");
    }
}
