//! The way from a message to a destination's server.

use std::io;

use async_trait::async_trait;
use hartgate_net::{
    Secret, Tls,
    http::{Method, Url, send_json},
};

use super::{
    email::Mailer,
    message::{Failure, Message, Origin},
    payloads,
    settings::{DestinationSettings, Format, Server},
};

#[async_trait]
pub(super) trait Transport: Send + Sync {
    /// Tries once, and returns within a bounded time.
    async fn deliver(&self, message: &Message, origin: &Origin) -> Result<(), Failure>;
}

/// The transport that these settings name. It fails if a file of certificates cannot be used.
pub(super) fn open(settings: &DestinationSettings, host_name: &str) -> io::Result<Box<dyn Transport>> {
    match &settings.url {
        Server::Smtp(url) => Ok(Box::new(Mailer::new(url, settings, host_name)?)),
        Server::Http(url) => {
            let tls = if url.is_secure() { Some(Tls::new(settings.ca.as_deref(), None, None)?) } else { None };
            Ok(Box::new(Poster { url: url.clone(), tls, token: settings.token.clone(), format: settings.format() }))
        }
    }
}

#[async_trait]
impl Transport for Mailer {
    async fn deliver(&self, message: &Message, origin: &Origin) -> Result<(), Failure> {
        self.send(message, origin).await
    }
}

struct Poster {
    url: Url,
    tls: Option<Tls>,
    token: Option<Secret>,
    format: Format,
}

#[async_trait]
impl Transport for Poster {
    async fn deliver(&self, message: &Message, origin: &Origin) -> Result<(), Failure> {
        let body = if self.format == Format::Teams {
            payloads::teams(message, origin)
        } else {
            payloads::fields(message, origin)
        };
        let posted = send_json(Method::POST, &self.url, self.tls.as_ref(), self.token.as_ref(), body.to_string()).await;
        match posted.map_err(|error| Failure::Retry(error.to_string()))?.status {
            200..300 => Ok(()),
            status @ (400 | 413 | 422) => Err(Failure::Final(format!("it refused the message with status {status}"))),
            status => Err(Failure::Retry(format!("it answers with status {status}"))),
        }
    }
}
