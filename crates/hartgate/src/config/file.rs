//! Reads the configuration file as people save it, and says where it is wrong.

use std::{
    collections::BTreeMap,
    fs::File,
    io::Read,
    path::{Path, PathBuf},
};

use anyhow::{Context, anyhow, bail};
use serde::de::DeserializeOwned;
use toml::{
    Spanned,
    de::{DeTable, DeValue, ValueDeserializer},
};

use super::{Channel, Config, secrets};

const MAX_FILE_BYTES: u64 = 4 << 20;
/// Keys whose value is one of a few words, in which letter case means nothing.
const WORDS: &[&str] = &[
    "anonymous",
    "kind",
    "master",
    "radio_role",
    "role",
    "rts",
    "listen",
    "word_order",
    "bad_value",
    "facility",
    "format",
    "framing",
    "level",
    "source",
    "starttls",
    "min_criticality",
];

/// What is wrong, and at which byte.
#[derive(Debug)]
pub(super) struct ConfigError {
    at: usize,
    cause: String,
}

impl ConfigError {
    pub(super) fn new(at: usize, cause: impl Into<String>) -> Self {
        Self { at, cause: cause.into() }
    }
}

/// A line's number, and what is wrong there.
type Located = (usize, String);

pub(super) fn read<T>(path: &Path, parse: impl Fn(&str) -> Result<T, Located>) -> anyhow::Result<T> {
    let shown = path.display();
    let mut bytes = Vec::new();
    let read = File::open(path).and_then(|file| file.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes));
    if read.with_context(|| format!("cannot read {shown}"))? as u64 > MAX_FILE_BYTES {
        bail!("{shown} is larger than {} MiB, so it is no configuration", MAX_FILE_BYTES >> 20);
    }
    let text = hartgate_core::input::unicode_or_windows_text(&bytes).map_err(|cause| anyhow!("{shown}: {cause}"))?;
    parse(&text).map_err(|(line, cause)| anyhow!("{shown}:{line}: {cause}"))
}

/// Secrets' files are relative to `folder`.
pub(super) fn parse(text: &str, folder: &Path) -> Result<Config, Located> {
    with_root(text, |root| tables(root, folder))
}

/// The folder that one top-level key names.
pub(super) fn folder(text: &str, key: &str, default: PathBuf) -> Result<PathBuf, Located> {
    with_root(text, |mut root| root.remove(key).map_or(Ok(default.clone()), |value| take(value, &[])))
}

pub(super) fn min_password_length(text: &str) -> Result<usize, Located> {
    with_root(text, |root| {
        let alone = root.into_iter().filter(|(key, _)| key.get_ref() == "min_password_length").collect();
        Ok(take::<Config>(Spanned::new(0..0, DeValue::Table(alone)), &[])?.min_password_length)
    })
}

/// Reads the keys of one channel that comes from an admin and not from the file. It may hold no secret, and references
/// to secrets are not followed, since they would let an admin read the gateway's files.
pub(super) fn channel_without_secrets(text: &str, others: &[Channel]) -> Result<Channel, Located> {
    with_root(text, |root| match root.get("key") {
        Some(key) => Err(ConfigError::new(key.span().start, "a channel with a key belongs in the configuration file")),
        None => Channel::read(Spanned::new(0..0, root), others),
    })
}

fn with_root<T>(text: &str, read: impl Fn(DeTable<'_>) -> Result<T, ConfigError>) -> Result<T, Located> {
    let text = text.replace("\r\n", "\n").replace('\r', "\n");
    let root = DeTable::parse(&text).map(Spanned::into_inner).map_err(|error| explain(&error, 0, &[]));
    root.and_then(|mut root| normalise(&mut root).and_then(|()| read(root))).map_err(|ConfigError { at, cause }| {
        let line = text.bytes().take(at).filter(|byte| *byte == b'\n').count();
        let pasted = text.lines().nth(line).is_some_and(|line| line.contains(['“', '”', '‘', '’', '\u{A0}']));
        let hint = if pasted { " (this line has a word processor's quotes or spaces; type it again)" } else { "" };
        (line + 1, cause + hint)
    })
}

fn tables(mut root: DeTable<'_>, folder: &Path) -> Result<Config, ConfigError> {
    let channels = root.remove("channel");
    if let Some(notify) = root.get("notify").filter(|notify| notify.get_ref().is_table()) {
        return Err(ConfigError::new(
            notify.span().start,
            "start each destination with [[notify]], in double brackets",
        ));
    }
    let mut hidden_digests = BTreeMap::new();
    for (key, value) in root.iter_mut() {
        hidden_digests.insert(key.get_ref().to_string(), secrets::resolve(value.get_mut(), folder)?);
    }
    let mut config = Config { hidden_digests, ..take(Spanned::new(0..0, DeValue::Table(root)), &["channel"])? };
    let not_a_list = |at| ConfigError::new(at, "start each channel with [[channel]], in double brackets");
    let Some(channels) = channels else { return Ok(config) };
    let at = channels.span().start;
    let DeValue::Array(channels) = channels.into_inner() else { return Err(not_a_list(at)) };
    for mut channel in channels {
        let span = channel.span();
        let digest = secrets::resolve(channel.get_mut(), folder)?;
        let DeValue::Table(table) = channel.into_inner() else { return Err(not_a_list(span.start)) };
        let channel = Channel::read(Spanned::new(span, table), &config.channels)?;
        config.hidden_digests.insert(channel.title(), digest);
        config.channels.push(channel);
    }
    Ok(config)
}

/// Takes the letter case out of keys and words.
fn normalise(table: &mut DeTable<'_>) -> Result<(), ConfigError> {
    for (mut key, mut value) in std::mem::take(table) {
        *key.get_mut() = key.get_ref().to_lowercase().into();
        let name = key.get_ref().as_ref();
        let at = value.span().start;
        match value.get_mut() {
            DeValue::String(word) if WORDS.contains(&name) => {
                *word = word.trim().to_lowercase().replace("localhost:", "127.0.0.1:").into();
                if name == "anonymous" && word == "admin" {
                    return Err(ConfigError::new(at, "anonymous callers can be at most \"engineer\""));
                }
            }
            DeValue::Table(inner) => normalise(inner)?,
            DeValue::Array(items) => {
                for item in items.iter_mut() {
                    if let DeValue::Table(inner) = item.get_mut() {
                        normalise(inner)?;
                    }
                }
            }
            _ => {}
        }
        let twice = format!("the key {name:?} is here twice, in different letter case");
        if let Some(other) = table.insert(key, value) {
            return Err(ConfigError::new(at.max(other.span().start), twice));
        }
    }
    Ok(())
}

/// Reads a value. `also` names keys that are allowed beside the type's own, for suggestions.
pub(super) fn take<T: DeserializeOwned>(value: Spanned<DeValue<'_>>, also: &[&str]) -> Result<T, ConfigError> {
    let at = value.span().start;
    T::deserialize(ValueDeserializer::from(value)).map_err(|error| explain(&error, at, also))
}

fn explain(error: &toml::de::Error, at: usize, also: &[&str]) -> ConfigError {
    let message = error.message().trim();
    // serde quotes the wrong name first, and then the right ones.
    let mut names = message.split('`').skip(1).step_by(2);
    let wrong = names.next().unwrap_or_default();
    let cause = if message.starts_with("unknown field") {
        format!("unknown key {wrong:?} {}", suggest(wrong, names.chain(also.iter().copied()).collect()))
    } else if message.starts_with("unknown variant") {
        format!("unknown value {wrong:?} {}", suggest(wrong, names.collect()))
    } else if message.starts_with("missing field") {
        format!("the key {wrong:?} is missing from this table")
    } else if message.contains("socket address") {
        "this is not an IP address with a port (write it as in \"127.0.0.1:8080\", or \"0.0.0.0:8080\" for all)".into()
    } else {
        message.into()
    };
    ConfigError::new(error.span().map_or(at, |span| span.start), cause)
}

fn suggest(wrong: &str, right: Vec<&str>) -> String {
    let likeness =
        |name: &&str| strsim::normalized_damerau_levenshtein(wrong, name) + strsim::jaro_winkler(wrong, name);
    let nearest = right.iter().copied().max_by(|a, b| likeness(a).total_cmp(&likeness(b)));
    format!("(did you mean {:?}? Here can stand: {})", nearest.unwrap_or_default(), right.join(", "))
}
