//! The connections that the gateway makes to other systems, with or without TLS.

use std::{io, path::Path, pin::Pin, time::Duration};

use openssl::{
    ssl::{SslConnector, SslMethod, SslVersion},
    x509::{X509VerifyResult, store::X509StoreBuilder},
};
use tokio::{
    io::{AsyncRead, AsyncWrite},
    net::TcpStream,
    time::timeout,
};
use tokio_openssl::SslStream;

use crate::certificate::{present, read_certificates};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
/// Our own build of OpenSSL does not know where Debian, Red Hat and Alpine keep the authorities.
const SYSTEM_AUTHORITIES: [&str; 3] =
    ["/etc/ssl/certs/ca-certificates.crt", "/etc/pki/tls/certs/ca-bundle.crt", "/etc/ssl/cert.pem"];

/// A connection, with or without TLS.
pub trait Stream: AsyncRead + AsyncWrite + Unpin + Send {}

impl<T: AsyncRead + AsyncWrite + Unpin + Send> Stream for T {}

/// Whom to trust, and who we are. The server's certificate and name are always checked.
pub struct Tls(SslConnector);

impl Tls {
    /// Trusts only the authorities in the PEM file `ca`, or without it the system's. The key of our own
    /// `certificate` is in `key`, or else in the same file.
    pub fn new(ca: Option<&Path>, certificate: Option<&Path>, key: Option<&Path>) -> io::Result<Self> {
        let mut tls = SslConnector::builder(SslMethod::tls_client())?;
        tls.set_min_proto_version(Some(SslVersion::TLS1_2))?;
        if let Some(path) = ca.or_else(|| SYSTEM_AUTHORITIES.into_iter().map(Path::new).find(|path| path.exists())) {
            let mut store = X509StoreBuilder::new()?;
            for authority in read_certificates(path)? {
                store.add_cert(authority)?;
            }
            tls.set_cert_store(store.build());
        }
        if let Some(certificate) = certificate {
            present(&mut tls, certificate, key)?;
        }
        Ok(Self(tls.build()))
    }
}

/// Connects to a name or an address, which for IPv6 may be in brackets.
pub async fn dial(host: &str, port: u16, tls: Option<&Tls>) -> io::Result<Box<dyn Stream>> {
    dial_with_ack_timeout(host, port, tls, None).await
}

/// As [`dial`], but the connection breaks once sent data has gone unacknowledged for `ack_timeout`. Linux otherwise
/// keeps trying for about 15 minutes.
pub async fn dial_with_ack_timeout(
    host: &str,
    port: u16,
    tls: Option<&Tls>,
    ack_timeout: Option<Duration>,
) -> io::Result<Box<dyn Stream>> {
    let host = host.trim_matches(['[', ']']);
    let connecting = async {
        let stream = TcpStream::connect((host, port)).await?;
        stream.set_nodelay(true)?;
        if ack_timeout.is_some() {
            socket2::SockRef::from(&stream).set_tcp_user_timeout(ack_timeout)?;
        }
        let Some(Tls(tls)) = tls else { return Ok(Box::new(stream) as Box<dyn Stream>) };
        let mut stream = SslStream::new(tls.configure()?.into_ssl(host)?, stream)?;
        match (Pin::new(&mut stream).connect().await, stream.ssl().verify_result()) {
            (Ok(()), _) => Ok(Box::new(stream) as _),
            (Err(error), X509VerifyResult::OK) => {
                let reason = error.ssl_error().and_then(|stack| stack.errors().first()?.reason());
                Err(io::Error::other(format!("TLS failed: {} (is this a TLS port?)", reason.unwrap_or("it hung up"))))
            }
            (Err(_), refusal) => Err(io::Error::other(format!(
                "its certificate is refused: {refusal} (set ca to its authority, and use a name that it is made out to)"
            ))),
        }
    };
    timeout(CONNECT_TIMEOUT, connecting).await.unwrap_or_else(|_| Err(io::Error::other("it does not answer")))
}
