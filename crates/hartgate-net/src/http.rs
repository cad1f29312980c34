//! An HTTP/1.1 client on hyper. Each request has a connection of its own.

use std::{fmt, io, time::Duration};

pub use http::Method;
use http::{HeaderValue, Request, Uri, header};
use http_body_util::{BodyExt, Full};
use hyper::{
    body::{Bytes, Incoming},
    client::conn::http1,
};
use hyper_util::rt::TokioIo;
use serde::{Deserialize, Serialize, Serializer};
use tokio_util::task::AbortOnDropHandle;

use crate::{
    dial::{Stream, Tls, dial},
    secret::Secret,
};

/// How long a server may take from the request to the head of its response.
const RESPONSE_TIMEOUT: Duration = Duration::from_secs(10);
const MAX_HEAD_BYTES: usize = 16 << 10;
const MAX_LINE_BYTES: usize = 1 << 20;

/// An HTTP or HTTPS URL. Its path is never shown, since chat services put their secret there.
#[derive(Clone, Deserialize)]
#[serde(try_from = "String")]
pub struct Url(Uri);

impl TryFrom<String> for Url {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        let usable = |uri: &Uri| {
            let plain = |host: &str| [host.into(), format!("{host}:{}", uri.port_u16().unwrap_or(0))];
            let named = uri.host().zip(uri.authority()).filter(|(host, _)| !host.is_empty());
            matches!(uri.scheme_str(), Some("http" | "https"))
                && named.is_some_and(|(host, authority)| plain(host).contains(&authority.to_string()))
        };
        let uri = text.trim().parse().ok().filter(usable);
        uri.map(Self)
            .ok_or("this is not a URL such as \"https://host/path\" (a secret goes into token, not before an @)")
    }
}

impl Url {
    /// Whether it needs TLS.
    pub fn is_secure(&self) -> bool {
        self.0.scheme_str() == Some("https")
    }

    /// The name or address of its server.
    pub fn host(&self) -> &str {
        self.0.host().unwrap_or_default()
    }

    fn port(&self) -> u16 {
        self.0.port_u16().unwrap_or(if self.is_secure() { 443 } else { 80 })
    }
}

impl fmt::Display for Url {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}://{}:{}", self.0.scheme_str().unwrap_or_default(), self.host(), self.port())
    }
}

impl fmt::Debug for Url {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{self}/(hidden)")
    }
}

impl Serialize for Url {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(&format_args!("{self:?}"))
    }
}

/// A response whose head has arrived. Dropping it closes the connection.
pub struct Response {
    /// The final status code.
    pub status: u16,
    body: Incoming,
    buffer: Vec<u8>,
    _connection: AbortOnDropHandle<hyper::Result<()>>,
}

impl Response {
    /// Waits for the next line of the body. The last line needs no line break.
    pub async fn next_line(&mut self) -> io::Result<Option<Vec<u8>>> {
        loop {
            if let Some(end) = self.buffer.iter().position(|byte| *byte == b'\n') {
                let line = self.buffer[..end].to_vec();
                self.buffer.drain(..=end);
                return Ok(Some(line));
            }
            if self.buffer.len() > MAX_LINE_BYTES {
                return Err(io::Error::other("a line of its reply is too long"));
            }
            let Some(frame) = self.body.frame().await else {
                return Ok(if self.buffer.is_empty() { None } else { Some(std::mem::take(&mut self.buffer)) });
            };
            if let Some(data) = frame.map_err(explain)?.data_ref() {
                self.buffer.extend_from_slice(data);
            }
        }
    }
}

/// Sends a JSON body, with a bearer token if there is one. An HTTPS URL needs `tls`.
pub async fn send_json(
    method: Method,
    url: &Url,
    tls: Option<&Tls>,
    token: Option<&Secret>,
    body: String,
) -> io::Result<Response> {
    if url.is_secure() && tls.is_none() {
        return Err(io::Error::other("an HTTPS URL needs TLS settings"));
    }
    let request = json_request(method, url, token, body).map_err(io::Error::other)?;
    exchange(dial(url.host(), url.port(), tls).await?, request).await
}

fn json_request(
    method: Method,
    Url(uri): &Url,
    token: Option<&Secret>,
    body: String,
) -> http::Result<Request<Full<Bytes>>> {
    let query = uri.query().map(|query| format!("?{query}")).unwrap_or_default();
    let mut request = Request::builder()
        .method(method)
        .uri(format!("{}{query}", uri.path()))
        .header(header::HOST, uri.authority().map_or("", |authority| authority.as_str()))
        .header(header::USER_AGENT, concat!("hartgate/", env!("CARGO_PKG_VERSION")))
        .header(header::CONTENT_TYPE, "application/json")
        .header(header::CONNECTION, "close");
    if let Some(Secret(token)) = token {
        request = request.header(header::AUTHORIZATION, HeaderValue::from_bytes(format!("Bearer {token}").as_bytes())?);
    }
    request.body(Full::from(body))
}

async fn exchange(stream: impl Stream + 'static, request: Request<Full<Bytes>>) -> io::Result<Response> {
    let mut builder = http1::Builder::new();
    // Some small receivers match header names by their letter case.
    builder.title_case_headers(true).max_buf_size(MAX_HEAD_BYTES);
    let (mut sender, connection) = builder.handshake(TokioIo::new(stream)).await.map_err(explain)?;
    let connection = AbortOnDropHandle::new(tokio::spawn(connection));
    let Ok(response) = tokio::time::timeout(RESPONSE_TIMEOUT, sender.send_request(request)).await else {
        return Err(io::Error::other("it does not answer"));
    };
    let (head, body) = response.map_err(explain)?.into_parts();
    Ok(Response { status: head.status.as_u16(), body, buffer: Vec::new(), _connection: connection })
}

fn explain(error: hyper::Error) -> io::Error {
    if error.is_parse() {
        io::Error::other("its reply is not HTTP")
    } else if error.is_incomplete_message() || error.is_canceled() {
        io::Error::other("it hung up without a reply")
    } else {
        io::Error::other(std::error::Error::source(&error).map_or_else(|| error.to_string(), ToString::to_string))
    }
}

#[cfg(test)]
mod tests {
    use tokio::io::{AsyncReadExt, AsyncWriteExt};

    use super::*;

    #[test]
    fn a_url_is_shown_without_its_path() {
        let shown = |text: &str| Url::try_from(text.to_owned()).map(|url| format!("{url:?}")).ok();
        assert_eq!(shown("https://chat.example/hooks/s3cret?x=1").unwrap(), "https://chat.example:443/(hidden)");
        assert_eq!(shown("http://[fd00::7]:81").unwrap(), "http://[fd00::7]:81/(hidden)");
        for wrong in
            ["chat.example", "ftp://a/", "http://me:secret@a/", "http://a:70000/", "http://a/b c", "http://:80/"]
        {
            assert_eq!(shown(wrong), None, "{wrong}");
        }
    }

    /// The request as a server gets it, and the client's result when the server sends `reply` byte by byte.
    async fn answered_with(reply: &'static str) -> (String, io::Result<Response>) {
        let url = Url::try_from("http://receiver:81/hook?x=1".to_owned()).unwrap();
        let request = json_request(Method::POST, &url, Some(&Secret("abc".into())), "{}".into()).unwrap();
        let (client, mut server) = tokio::io::duplex(4096);
        let server = tokio::spawn(async move {
            let mut request = Vec::new();
            while !request.ends_with(b"{}") {
                server.read_buf(&mut request).await.unwrap();
            }
            for byte in reply.bytes() {
                server.write_u8(byte).await.ok();
                tokio::task::yield_now().await;
            }
            String::from_utf8(request).unwrap()
        });
        let response = exchange(client, request).await;
        (server.await.unwrap(), response)
    }

    #[tokio::test(start_paused = true)]
    async fn interim_responses_are_skipped_and_a_chunked_body_is_read_by_lines() {
        let reply = "HTTP/1.1 100 Continue\r\n\r\nHTTP/1.1 202 Accepted\r\nTransfer-Encoding: chunked\r\n\r\n\
                     3\r\na\nb\r\n3\r\nc\nd\r\n0\r\n\r\n";
        let (request, response) = answered_with(reply).await;
        assert!(request.starts_with("POST /hook?x=1 HTTP/1.1\r\nHost: receiver:81\r\n"), "{request}");
        assert!(request.contains("\r\nAuthorization: Bearer abc\r\n") && request.contains("\r\nContent-Length: 2\r\n"));
        let mut response = response.unwrap();
        assert_eq!(response.status, 202);
        for expected in [Some("a"), Some("bc"), Some("d"), None] {
            assert_eq!(response.next_line().await.unwrap().as_deref(), expected.map(str::as_bytes));
        }
    }

    #[tokio::test(start_paused = true)]
    async fn a_server_that_is_not_http_or_hangs_up_is_named_as_such() {
        for (reply, cause) in [("SSH-2.0-OpenSSH\r\n", "its reply is not HTTP"), ("", "it hung up without a reply")] {
            assert_eq!(answered_with(reply).await.1.err().unwrap().to_string(), cause);
        }
    }

    #[test]
    fn a_token_cannot_add_a_header() {
        let url = Url::try_from("http://receiver".to_owned()).unwrap();
        assert!(json_request(Method::POST, &url, Some(&Secret("a\r\nX: y".into())), String::new()).is_err());
    }
}
