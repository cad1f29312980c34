//! The `[[notify]]` tables of the configuration.

use std::{fmt, path::PathBuf, time::Duration};

use hartgate_assets::{alarms::AlarmKind, points::Criticality};
use hartgate_core::bounds::seconds;
use hartgate_net::{Secret, http::Url};
use lettre::message::{Mailbox, Mailboxes};
use serde::{Deserialize, Deserializer, Serialize, Serializer, de::Error};

use super::{message::Change, smtp_url::SmtpUrl};

const MAX_DESTINATIONS: usize = 32;
const MAX_RECIPIENTS: usize = 50;
const MAX_NAME_LENGTH: usize = 64;
const DEFAULT_GATHER: Duration = Duration::from_secs(10);
/// The hosts of Teams' workflows and of its older connectors.
const TEAMS_DOMAINS: [&str; 3] = [".api.powerplatform.com", ".logic.azure.com", ".webhook.office.com"];

/// All `[[notify]]` tables, each usable and with a name of its own.
#[derive(Debug, Clone, Default, Serialize)]
#[serde(transparent)]
pub struct NotifySettings(pub(super) Vec<DestinationSettings>);

impl NotifySettings {
    /// Whether there is no destination.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The `ca` key of each table, so that the paths can be resolved.
    pub fn ca_paths_mut(&mut self) -> Vec<&mut Option<PathBuf>> {
        self.0.iter_mut().map(|destination| &mut destination.ca).collect()
    }
}

impl<'de> Deserialize<'de> for NotifySettings {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        Self::new(Vec::deserialize(from)?).map_err(D::Error::custom)
    }
}

impl NotifySettings {
    /// Checks the tables, and names each that has no name after its server.
    fn new(mut tables: Vec<DestinationSettings>) -> Result<Self, String> {
        if tables.len() > MAX_DESTINATIONS {
            return Err(format!("there may be at most {MAX_DESTINATIONS} [[notify]] tables"));
        }
        let mut names: Vec<String> = Vec::new();
        for (index, table) in tables.iter().enumerate() {
            let in_table = |cause: &str| format!("[[notify]] number {}: {cause}", index + 1);
            table.validate().map_err(|cause| in_table(&cause))?;
            if !table.name.is_empty() && names.contains(&table.name) {
                return Err(in_table(&format!("another table is named {:?} too", table.name)));
            }
            names.push(table.name.clone());
        }
        for table in tables.iter_mut().filter(|table| table.name.is_empty()) {
            let host = table.url.host();
            table.name = host.to_owned();
            let mut number = 1;
            while names.contains(&table.name) {
                number += 1;
                table.name = format!("{host} {number}");
            }
            names.push(table.name.clone());
        }
        Ok(Self(tables))
    }
}

/// One `[[notify]]` table.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct DestinationSettings {
    #[serde(default)]
    pub(super) name: String,
    pub(super) url: Server,
    format: Option<Format>,
    #[serde(default, deserialize_with = "recipients", serialize_with = "as_texts")]
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(super) to: Vec<Mailbox>,
    pub(super) from: Option<String>,
    pub(super) username: Option<String>,
    pub(super) password: Option<Secret>,
    starttls: Option<StartTls>,
    pub(super) token: Option<Secret>,
    pub(super) ca: Option<PathBuf>,
    #[serde(default, deserialize_with = "names")]
    pub(super) kinds: Vec<AlarmKind>,
    #[serde(default, deserialize_with = "one_or_many")]
    pub(super) areas: Vec<String>,
    pub(super) min_criticality: Option<Criticality>,
    #[serde(default = "default_events", deserialize_with = "names")]
    pub(super) events: Vec<Change>,
    #[serde(default = "default_gather", deserialize_with = "seconds::<_, 0, 3600>")]
    #[serde(serialize_with = "humantime_serde::serialize")]
    pub(super) gather: Duration,
    pub(super) dashboard_url: Option<String>,
}

/// What a destination is sent.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Format {
    Email,
    Teams,
    Json,
}

/// Whether a connection to an `smtp://` server is encrypted.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum StartTls {
    Required,
    /// If the server offers it.
    Optional,
    Never,
}

/// A destination's server. It is shown without an HTTP URL's path, which may be a secret.
#[derive(Debug, Clone, Deserialize)]
#[serde(try_from = "String")]
pub(super) enum Server {
    Smtp(SmtpUrl),
    Http(Url),
}

impl Server {
    fn host(&self) -> &str {
        match self {
            Self::Smtp(url) => url.host(),
            Self::Http(url) => url.host(),
        }
    }
}

impl TryFrom<String> for Server {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        let scheme = text.trim().split_once("://").map(|(scheme, _)| scheme.to_lowercase());
        match scheme.as_deref() {
            Some("smtp" | "smtps") => text.parse().map(Self::Smtp),
            Some("http" | "https") => Url::try_from(text).map(Self::Http),
            _ => Err("start the url with smtp://, smtps://, http:// or https://"),
        }
    }
}

impl fmt::Display for Server {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Smtp(url) => url.fmt(f),
            Self::Http(url) => url.fmt(f),
        }
    }
}

impl Serialize for Server {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::Smtp(url) => serializer.collect_str(url),
            Self::Http(url) => url.serialize(serializer),
        }
    }
}

impl DestinationSettings {
    pub(super) fn format(&self) -> Format {
        let is_teams = |url: &Url| TEAMS_DOMAINS.iter().any(|domain| url.host().to_lowercase().ends_with(domain));
        match &self.url {
            Server::Smtp(_) => Format::Email,
            Server::Http(url) => self.format.unwrap_or(if is_teams(url) { Format::Teams } else { Format::Json }),
        }
    }

    /// A password is sent without encryption only if that is asked for.
    pub(super) fn starttls(&self) -> StartTls {
        self.starttls.unwrap_or(if self.password.is_some() { StartTls::Required } else { StartTls::Optional })
    }

    fn validate(&self) -> Result<(), String> {
        if self.name.chars().count() > MAX_NAME_LENGTH || self.name.contains(char::is_control) {
            return Err(format!("a name has at most {MAX_NAME_LENGTH} characters, on one line"));
        }
        if self.events.is_empty() {
            return Err("events is empty, so nothing would be sent".into());
        }
        if let Some(url) = &self.dashboard_url
            && (Url::try_from(url.clone()).is_err() || url.contains(char::is_whitespace))
        {
            return Err("dashboard_url is not a URL such as \"https://gateway.example.com:8080\"".into());
        }
        match &self.url {
            Server::Smtp(url) => self.validate_email(url),
            Server::Http(_) => self.validate_http(),
        }
    }

    fn validate_email(&self, url: &SmtpUrl) -> Result<(), String> {
        if self.to.is_empty() || self.to.len() > MAX_RECIPIENTS {
            return Err(format!("name 1 to {MAX_RECIPIENTS} recipients, as in to = [\"shift@example.com\"]"));
        }
        if let Some(from) = &self.from {
            sender(from)?;
        }
        if self.username.is_some() != self.password.is_some() {
            return Err("give both username and password, or neither".into());
        }
        if self.token.is_some() || self.format.is_some_and(|format| format != Format::Email) {
            return Err("token and format are for an http:// or https:// url".into());
        }
        if url.implicit_tls && self.starttls.is_some() {
            return Err("starttls is for an smtp:// url; smtps:// is always encrypted".into());
        }
        if self.password.is_some() && self.starttls == Some(StartTls::Optional) {
            return Err("with a password, starttls is \"required\", or \"never\" to send it unencrypted".into());
        }
        Ok(())
    }

    fn validate_http(&self) -> Result<(), String> {
        let mail_keys = [
            ("to", !self.to.is_empty()),
            ("from", self.from.is_some()),
            ("username", self.username.is_some()),
            ("password", self.password.is_some()),
            ("starttls", self.starttls.is_some()),
            ("format = \"email\"", self.format == Some(Format::Email)),
        ];
        if let Some((key, _)) = mail_keys.iter().find(|(_, is_set)| *is_set) {
            return Err(format!("{key} is for an smtp:// or smtps:// url"));
        }
        if self.token.as_ref().is_some_and(|token| token.0.contains(char::is_control)) {
            return Err("the token has a line break or another control character".into());
        }
        Ok(())
    }
}

/// The addresses in a text, with commas or semicolons between them.
fn mailboxes(text: &str) -> Result<Vec<Mailbox>, String> {
    let malformed = || format!("{text:?} is not an e-mail address such as \"Shift <shift@example.com>\"");
    let list = text.replace(';', ",");
    let list: Mailboxes = list.trim_matches([',', ' ']).parse().map_err(|_| malformed())?;
    let list: Vec<Mailbox> = list.into_iter().collect();
    if list.is_empty() || text.contains(char::is_control) {
        return Err(malformed());
    }
    if list.iter().any(|mailbox| !mailbox.email.to_string().is_ascii()) {
        return Err(format!("write the address in {text:?} with ASCII characters only"));
    }
    Ok(list)
}

/// The one address of `from`.
pub(super) fn sender(text: &str) -> Result<Mailbox, String> {
    let [sender] = <[Mailbox; 1]>::try_from(mailboxes(text)?).map_err(|_| "from takes one address")?;
    Ok(sender)
}

fn recipients<'de, D: Deserializer<'de>>(from: D) -> Result<Vec<Mailbox>, D::Error> {
    let mut all = Vec::new();
    for text in one_or_many(from)? {
        all.extend(mailboxes(&text).map_err(D::Error::custom)?);
    }
    Ok(all)
}

fn as_texts<S: Serializer>(list: &[Mailbox], serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_seq(list.iter().map(ToString::to_string))
}

/// A list of texts, or one text without the brackets.
fn one_or_many<'de, D: Deserializer<'de>>(from: D) -> Result<Vec<String>, D::Error> {
    #[derive(Deserialize)]
    #[serde(untagged, expecting = "this must be a text in quotes, or a list of texts in brackets")]
    enum Texts {
        One(String),
        Many(Vec<String>),
    }
    Ok(match Texts::deserialize(from)? {
        Texts::One(text) => vec![text],
        Texts::Many(texts) => texts,
    })
}

fn names<'de, D: Deserializer<'de>, T: std::str::FromStr<Err = String>>(from: D) -> Result<Vec<T>, D::Error> {
    one_or_many(from)?.iter().map(|name| name.parse().map_err(D::Error::custom)).collect()
}

fn default_events() -> Vec<Change> {
    vec![Change::Raised, Change::Cleared]
}

fn default_gather() -> Duration {
    DEFAULT_GATHER
}
