//! E-mail in plain text, through a mail server.

use std::{io, time::Duration};

use chrono::Utc;
use hartgate_net::certificate::read_certificates;
use lettre::{
    Address,
    message::{
        Mailbox,
        header::{ContentType, HeaderName, HeaderValue},
    },
    transport::smtp::{
        Error as SmtpError,
        authentication::{Credentials, Mechanism},
        client::{AsyncSmtpConnection, Certificate, CertificateStore, TlsParameters},
        commands::{Data, Mail, Rcpt},
        extension::ClientId,
    },
};
use tokio::time::timeout;

use super::{
    message::{Failure, Message, Origin},
    settings::{DestinationSettings, StartTls, sender},
    smtp_url::SmtpUrl,
    wording::Wording,
};

/// From dialling until the server has greeted and TLS is set up.
const CONNECT_TIMEOUT: Duration = Duration::from_secs(20);
/// From then until the server has taken the message.
const SEND_TIMEOUT: Duration = Duration::from_secs(60);
const QUIT_TIMEOUT: Duration = Duration::from_secs(1);
const MAX_LISTED_ALARMS: usize = 200;
const MAX_CAUSE_CHARS: usize = 300;

pub(super) struct Mailer {
    url: SmtpUrl,
    starttls: StartTls,
    tls: TlsParameters,
    credentials: Option<Credentials>,
    hello: ClientId,
    from: Mailbox,
    to: Vec<Mailbox>,
}

impl Mailer {
    pub(super) fn new(url: &SmtpUrl, settings: &DestinationSettings, host_name: &str) -> io::Result<Self> {
        let mut tls = TlsParameters::builder(url.host().into());
        if let Some(path) = &settings.ca {
            tls = tls.certificate_store(CertificateStore::None);
            for authority in read_certificates(path)? {
                tls = tls.add_root_certificate(Certificate::from_der(authority.to_der()?).map_err(io::Error::other)?);
            }
        }
        let from = match &settings.from {
            Some(from) => sender(from).map_err(io::Error::other)?,
            None => {
                // Most servers that ask for a sign-in take mail only from the account's own address.
                let account = settings.username.as_ref().and_then(|name| name.parse().ok());
                let address = account.or_else(|| Address::new("hartgate", host_name).ok());
                let address = address.ok_or_else(|| io::Error::other("set from to the sender's address"))?;
                Mailbox::new(Some("hartgate".into()), address)
            }
        };
        let account = settings.username.clone().zip(settings.password.clone());
        Ok(Self {
            url: url.clone(),
            starttls: settings.starttls(),
            tls: tls.build().map_err(io::Error::other)?,
            credentials: account.map(|(username, password)| Credentials::new(username, password.0)),
            // Strict servers refuse a name without a domain, and take an address in its place.
            hello: if host_name.contains('.') { ClientId::Domain(host_name.into()) } else { ClientId::default() },
            from,
            to: settings.to.clone(),
        })
    }

    pub(super) async fn send(&self, message: &Message, origin: &Origin) -> Result<(), Failure> {
        let email = self.compose(&Wording::new(message, origin, MAX_LISTED_ALARMS))?;
        let Ok(connected) = timeout(CONNECT_TIMEOUT, self.connect()).await else {
            return Err(Failure::Retry("it does not answer (port 465 needs smtps://)".into()));
        };
        let mut connection = connected?;
        let sent = timeout(SEND_TIMEOUT, self.converse(&mut connection, &email)).await;
        timeout(QUIT_TIMEOUT, connection.abort()).await.ok();
        sent.unwrap_or_else(|_| Err(Failure::Retry("it stopped answering".into())))
    }

    fn compose(&self, wording: &Wording) -> Result<Vec<u8>, Failure> {
        let mut sections = wording.paragraphs.clone();
        sections.push(
            wording.facts.iter().map(|(label, value)| format!("{label}: {value}")).collect::<Vec<_>>().join("\n"),
        );
        sections.push(wording.lines.join("\n"));
        sections.extend(wording.link.clone());
        sections.retain(|section| !section.is_empty());

        let id = format!("<{}.{}@{}>", Utc::now().timestamp_micros(), fastrand::u64(..), self.from.email.domain());
        // Out-of-office replies leave such mail alone (RFC 3834).
        let automatic = HeaderValue::new(HeaderName::new_from_ascii_str("Auto-Submitted"), "auto-generated".into());
        let mut builder = lettre::Message::builder()
            .from(self.from.clone())
            // A reader would decode a word such as =?utf-8?q?...?= in a tag, even to a line break.
            .subject(wording.title.replace("=?", "= ?"))
            .message_id(Some(id))
            .raw_header(automatic)
            .header(ContentType::TEXT_PLAIN);
        for recipient in &self.to {
            builder = builder.to(recipient.clone());
        }
        match builder.body(sections.join("\n\n") + "\n") {
            Ok(email) => Ok(email.formatted()),
            Err(error) => Err(Failure::Final(format!("the e-mail cannot be written: {error}"))),
        }
    }

    /// The steps are taken one by one, so that one wrong address does not keep the message from the other recipients.
    async fn converse(&self, connection: &mut AsyncSmtpConnection, email: &[u8]) -> Result<(), Failure> {
        if let Some(credentials) = &self.credentials {
            connection.auth(&[Mechanism::Plain, Mechanism::Login], credentials).await.map_err(sign_in_failure)?;
        }
        let from = &self.from.email;
        let started = connection.command(Mail::new(Some(from.clone()), Vec::new())).await;
        started.map_err(|error| retry(&format!("it refused the sender {from}"), &error))?;
        let mut refusals = Vec::new();
        for Mailbox { email: recipient, .. } in &self.to {
            if let Err(error) = connection.command(Rcpt::new(recipient.clone(), Vec::new())).await {
                if error.status().is_none() {
                    return Err(retry("the connection failed", &error));
                }
                refusals.push(format!("it refused the recipient {recipient}: {}", explain(&error)));
            }
        }
        if refusals.len() == self.to.len() {
            return Err(Failure::Retry(refusals.swap_remove(0)));
        }
        connection.command(Data).await.map_err(|error| retry("it refused the message", &error))?;
        match connection.message(email).await {
            Ok(_) if refusals.is_empty() => Ok(()),
            Ok(_) => Err(Failure::Final(format!("{}; the other recipients got the message", refusals.join("; ")))),
            Err(error) if error.is_permanent() => {
                Err(Failure::Final(format!("it refused the message: {}", explain(&error))))
            }
            Err(error) => Err(retry("it did not take the message", &error)),
        }
    }

    /// A connection that is as encrypted as the settings ask. One whose TLS has failed is dropped without a goodbye.
    async fn connect(&self) -> Result<AsyncSmtpConnection, Failure> {
        let tls = if self.url.implicit_tls { Some(self.tls.clone()) } else { None };
        let server = (self.url.host().to_owned(), self.url.port);
        let connected = AsyncSmtpConnection::connect_tokio1(server, None, &self.hello, tls, None).await;
        let mut connection = connected.map_err(|error| retry("the connection failed", &error))?;
        if self.url.implicit_tls || self.starttls == StartTls::Never {
            return Ok(connection);
        }
        if connection.can_starttls() {
            let upgraded = connection.starttls(self.tls.clone(), &self.hello).await;
            upgraded.map_err(|error| retry("STARTTLS failed", &error))?;
        } else if self.starttls == StartTls::Required {
            return Err(Failure::Retry("it does not offer STARTTLS (try port 587, or smtps://)".into()));
        }
        Ok(connection)
    }
}

fn retry(what: &str, error: &SmtpError) -> Failure {
    Failure::Retry(format!("{what}: {}", explain(error)))
}

/// The server's words are left out, since they may quote the command, which holds the password.
fn sign_in_failure(error: SmtpError) -> Failure {
    Failure::Retry(match error.status() {
        Some(code) => format!("it refused the sign-in with code {code} (check username and password)"),
        None if error.is_client() => "it offers no sign-in with a password (PLAIN or LOGIN)".into(),
        None => "the connection failed during the sign-in".into(),
    })
}

fn explain(error: &SmtpError) -> String {
    let cause = std::error::Error::source(error).map_or_else(|| error.to_string(), ToString::to_string);
    if cause.contains("certificate verify failed") {
        return "its certificate is refused (set ca to its authority, and use a name that it is made out to)".into();
    }
    if cause.contains("wrong version number") {
        return "it does not speak TLS on this port (try smtp://)".into();
    }
    let cause: String = cause.replace(char::is_control, " ").chars().take(MAX_CAUSE_CHARS).collect();
    match error.status() {
        Some(code) => format!("{code} {cause}"),
        None if error.is_response() => "it hung up, or its reply is not SMTP".into(),
        None => cause,
    }
}
