//! Certificates and keys: made for this machine, kept in files, and read from them.

use std::{
    collections::BTreeSet,
    fs,
    io::{self, Write},
    net::IpAddr,
    os::unix::fs::OpenOptionsExt,
    path::Path,
};

use chrono::{DateTime, Utc};
use openssl::{
    asn1::Asn1Time,
    bn::{BigNum, MsbOption},
    error::ErrorStack,
    hash::MessageDigest,
    nid::Nid,
    pkey::{PKey, Private},
    ssl::SslContextBuilder,
    x509::{
        X509, X509Builder, X509Name, X509Ref,
        extension::{BasicConstraints, SubjectAlternativeName},
    },
};

const DAY: i64 = 24 * 3600;
/// The start of 2026. A machine without a battery may believe that it is 1970, and its certificate must outlast that.
const EARLIEST_NOW: i64 = 1_767_225_600;

/// A machine, as a certificate names it.
pub struct Machine {
    /// Its host name.
    pub host: String,
    /// Every name and address that leads to it.
    pub names: BTreeSet<String>,
}

impl Machine {
    /// The one that the gateway runs on.
    pub fn this() -> Self {
        let host = nix::unistd::gethostname().ok().and_then(|name| name.into_string().ok());
        let host = host.filter(|name| !name.is_empty() && name.is_ascii()).unwrap_or_else(|| "localhost".into());
        let addresses = nix::ifaddrs::getifaddrs().into_iter().flatten().filter_map(|interface| {
            let address = interface.address?;
            let v4 = address.as_sockaddr_in().map(|v4| v4.ip().to_string());
            v4.or_else(|| address.as_sockaddr_in6().map(|v6| v6.ip().to_string()))
        });
        // The full name is looked up in this file only: a plant's DNS may be slow or absent, and must not delay the start.
        let hosts = fs::read_to_string("/etc/hosts").unwrap_or_default();
        let listed = hosts.lines().flat_map(|line| line.split('#').next().unwrap_or_default().split_whitespace());
        let full = listed.filter(|name| name.strip_prefix(&host).is_some_and(|domain| domain.starts_with('.')));
        let names = [&host, "localhost", "127.0.0.1"].into_iter().chain(full).map(str::to_owned);
        Self { names: names.chain(addresses).collect(), host }
    }

    /// A certificate for it that signs itself. `extend` adds what its use calls for.
    pub fn certificate(
        &self,
        key: &PKey<Private>,
        valid_days: u16,
        extend: impl FnOnce(&mut X509Builder) -> Result<(), ErrorStack>,
    ) -> Result<X509, ErrorStack> {
        let mut subject = X509Name::builder()?;
        // A common name holds 64 characters.
        subject.append_entry_by_text("CN", &format!("hartgate@{:.55}", self.host))?;
        subject.append_entry_by_text("O", "hartgate")?;
        let subject = subject.build();
        let mut serial = BigNum::new()?;
        serial.rand(127, MsbOption::ONE, false)?;
        let mut alternatives = SubjectAlternativeName::new();
        alternatives.uri(&format!("urn:{}:hartgate", self.host));
        for name in &self.names {
            if name.parse::<IpAddr>().is_ok() {
                alternatives.ip(name)
            } else {
                alternatives.dns(name)
            };
        }

        let mut builder = X509::builder()?;
        let now = Utc::now().timestamp();
        builder.set_version(2)?;
        builder.set_serial_number(&*serial.to_asn1_integer()?)?;
        builder.set_subject_name(&subject)?;
        builder.set_issuer_name(&subject)?;
        builder.set_pubkey(key)?;
        // Our clock may be ahead, and a client's behind. Parsers refuse a time before 1970.
        builder.set_not_before(&*Asn1Time::from_unix((now - DAY).clamp(0, EARLIEST_NOW) as _)?)?;
        builder.set_not_after(&*Asn1Time::from_unix((now.max(EARLIEST_NOW) + i64::from(valid_days) * DAY) as _)?)?;
        builder.append_extension(BasicConstraints::new().critical().build()?)?;
        builder.append_extension(alternatives.build(&builder.x509v3_context(None, None))?)?;
        extend(&mut builder)?;
        builder.sign(key, MessageDigest::sha256())?;
        Ok(builder.build())
    }
}

/// Writes a file whole or not at all, with these permissions.
pub fn store(path: &Path, bytes: &[u8], mode: u32) -> io::Result<()> {
    let draft = path.with_extension("new");
    let mut file = fs::File::options().write(true).create(true).truncate(true).mode(mode).open(&draft)?;
    file.write_all(bytes)?;
    file.sync_all()?;
    fs::rename(draft, path)
}

fn read_pem<T>(path: &Path, what: &str, parse: impl FnOnce(&[u8]) -> Option<T>) -> io::Result<T> {
    let bytes = fs::read(path).map_err(|error| io::Error::other(format!("cannot read {}: {error}", path.display())))?;
    // PEM is ASCII. Dropping all else undoes UTF-16 and byte-order marks, and comments in a code page do no harm.
    let ascii: Vec<u8> = bytes.into_iter().filter(|byte| byte.is_ascii() && *byte != 0).collect();
    let parsed = parse(&ascii);
    parsed.ok_or(io::Error::other(format!("{} does not hold {what} in PEM form", path.display())))
}

/// The certificates in a PEM file, of which there is at least one.
pub fn read_certificates(path: &Path) -> io::Result<Vec<X509>> {
    read_pem(path, "a certificate", |pem| X509::stack_from_pem(pem).ok().filter(|all| !all.is_empty()))
}

/// A certificate's common name, or else its first other name, and the end of its validity.
pub fn name_and_expiry(certificate: &X509Ref) -> Option<(String, DateTime<Utc>)> {
    let subject = certificate.subject_name();
    let entry = subject.entries_by_nid(Nid::COMMONNAME).chain(subject.entries()).next();
    let name = entry.map(|entry| String::from_utf8_lossy(entry.data().as_slice()).into_owned()).unwrap_or_default();
    let since_1970 = Asn1Time::from_unix(0).ok()?.diff(certificate.not_after()).ok()?;
    Some((name, DateTime::from_timestamp(i64::from(since_1970.days) * DAY + i64::from(since_1970.secs), 0)?))
}

/// The private key in a PEM file.
pub fn read_key(path: &Path) -> io::Result<PKey<Private>> {
    // With no callback, OpenSSL would ask for a passphrase on the terminal.
    let parse = |pem: &[u8]| PKey::private_key_from_pem_callback(pem, |_| Ok(0)).ok();
    read_pem(path, "a private key without a passphrase", parse)
}

/// Has TLS show the first certificate in a file, with the rest as its issuers, and returns that one.
/// Its key is in `key`, or else in the same file.
pub fn present(tls: &mut SslContextBuilder, certificate: &Path, key: Option<&Path>) -> io::Result<X509> {
    let key = key.unwrap_or(certificate);
    let mut chain = read_certificates(certificate)?;
    let private = read_key(key)?;
    let own = chain.remove(0);
    tls.set_certificate(&own)?;
    for issuer in chain {
        tls.add_extra_chain_cert(issuer)?;
    }
    tls.set_private_key(&private).and_then(|()| tls.check_private_key()).map_err(|_| {
        let key = key.display();
        let certificate = certificate.display();
        io::Error::other(format!("the key in {key} is not that of the first certificate in {certificate}"))
    })?;
    Ok(own)
}
