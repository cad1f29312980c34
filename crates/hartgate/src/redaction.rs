//! Keeps secrets out of what leaves the plant in a support bundle.
//!
//! A text of the configuration is shown only if its key is listed here, so a new key is hidden until somebody decides
//! otherwise. Free text loses every secret that the configuration has ever held, and all of a URL but its host.

use std::{
    collections::BTreeSet,
    sync::{PoisonError, RwLock},
};

const HIDDEN: &str = "(hidden)";
/// A shorter secret would match ordinary words and numbers.
const MIN_SECRET_LENGTH: usize = 4;
/// A part of a URL's path that is shorter is a word, and no token.
const MIN_TOKEN_LENGTH: usize = 10;

/// The keys whose texts are never secret.
const PUBLIC_KEYS: &str = "adapter_latency address allow anonymous bad_value broker ca certificate channels data_dir \
    delay_after descriptions device device_names facility folder format frame_gap framing group host_names idle_timeout \
    instrument interval keep_alive kind level listen master max_age max_buffer max_inactivity max_interval max_size \
    name node outage_grace overlap peak_duration point poll_addresses port primary_host radio_role recheck_interval \
    recovery_time reply_timeout request_gap role rts rts_lead rts_tail scan_interval server signal_interval source \
    tag time_zone timeout url user_filter variables warning wireless_scan_interval word_order";
/// Those of them that are shown only if they have the form of a URL, of which the host is kept.
const URL_KEYS: [&str; 3] = ["broker", "server", "url"];

static SECRETS: RwLock<BTreeSet<String>> = RwLock::new(BTreeSet::new());

/// Notes the value of one of the configuration's secret keys, in case a peer's error message repeats it.
pub(crate) fn register(key: &str, value: &str) {
    let mut secrets = vec![value];
    if let Some((_, rest)) = value.split_once("://").filter(|_| key == "url") {
        let (user, location) = rest.rsplit_once('@').unwrap_or(("", rest));
        let path_parts = location.split(['/', '?', '&', '=', '#']).skip(1);
        secrets = path_parts.filter(|part| part.len() >= MIN_TOKEN_LENGTH).collect();
        secrets.push(user.split_once(':').map_or(user, |(_, password)| password));
    }
    if key != "username" {
        let secrets = secrets.into_iter().filter(|secret| secret.len() >= MIN_SECRET_LENGTH).map(String::from);
        SECRETS.write().unwrap_or_else(PoisonError::into_inner).extend(secrets);
    }
}

/// Free text, such as a line of the log, without secrets.
pub(crate) fn text(text: &str) -> String {
    let secrets = SECRETS.read().unwrap_or_else(PoisonError::into_inner);
    let mut present: Vec<_> = secrets.iter().filter(|secret| text.contains(*secret)).collect();
    // One secret can be a part of another.
    present.sort_by_key(|secret| std::cmp::Reverse(secret.len()));
    let text = present.into_iter().fold(text.to_owned(), |text, secret| text.replace(secret, HIDDEN));
    let word = |word: &str| {
        let bare = word.trim_end_matches(|character: char| character.is_whitespace() || "\":,;.".contains(character));
        format!("{}{}", url(bare).as_deref().unwrap_or(bare), &word[bare.len()..])
    };
    text.split_inclusive(char::is_whitespace).map(word).collect()
}

/// A URL's scheme, host and port. `None` if it is no URL.
fn url(text: &str) -> Option<String> {
    let (scheme, rest) = text.split_once("://")?;
    // A password may hold any of the characters that end a host, so nothing tells where the host is.
    if rest.contains('@') {
        return Some(format!("{scheme}://{HIDDEN}"));
    }
    Some(match rest.split_once(['/', '?', '#']) {
        Some((host, path)) if !path.is_empty() => format!("{scheme}://{host}/{HIDDEN}"),
        _ => text.into(),
    })
}

/// Takes the secrets out of every text in a JSON value.
pub(crate) fn json(value: &mut serde_json::Value) {
    match value {
        serde_json::Value::String(string) => *string = text(string),
        serde_json::Value::Array(items) => items.iter_mut().for_each(json),
        serde_json::Value::Object(fields) => fields.values_mut().for_each(json),
        _ => {}
    }
}

/// Whether a configuration has passed its check. If it has not, a password may have been typed as a number.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Validity {
    Checked,
    Unchecked,
}

/// A configuration as TOML, without secrets and without the comments, where old passwords linger.
pub(crate) fn configuration(mut table: toml::Table, validity: Validity) -> String {
    for (key, value) in &mut table {
        setting(key, value, validity);
    }
    table.to_string()
}

fn setting(key: &str, value: &mut toml::Value, validity: Validity) {
    let key = key.to_lowercase();
    let is_public = PUBLIC_KEYS.split(' ').any(|public| public == key);
    match value {
        toml::Value::Table(table) => {
            for (key, value) in table {
                setting(key, value, validity);
            }
        }
        toml::Value::Array(items) => {
            for item in items {
                setting(&key, item, validity);
            }
        }
        toml::Value::String(string) if URL_KEYS.contains(&key.as_str()) => {
            *string = url(string).map_or(HIDDEN.into(), |url| text(&url));
        }
        toml::Value::String(string) if is_public => *string = text(string),
        toml::Value::Boolean(_) => {}
        toml::Value::Integer(_) | toml::Value::Float(_) if is_public || validity == Validity::Checked => {}
        _ => *value = HIDDEN.into(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_key_that_is_not_listed_is_hidden_and_a_url_keeps_only_its_host() {
        let file = r#"
            # password = "s3cret in a comment"
            [ldap]
            url = "ldaps://dc.example.com"
            bind_password = "s3cret"
            some_future_key = ["s3cret", { inner = "s3cret" }]
            [[notify]]
            URL = "https://chat.example.com/hooks/s3cret?token=s3cret"
            password = 53017
            [[notify]]
            url = "smtp://user:s3cret/s3cret@mail.example.com"
            [[notify]]
            url = "chat.example.com/s3cret"
            [syslog]
            server = "tls://logs.example.com:6514"
            [[channel]]
            port = "/dev/ttyUSB0"
            key = { name = "host", key = "s3cret" }
        "#;
        let shown = configuration(file.parse().unwrap(), Validity::Unchecked);
        assert!(!shown.contains("s3cret") && !shown.contains("53017"), "{shown}");
        for kept in ["ldaps://dc.example.com", "https://chat.example.com/(hidden)", "logs.example.com:6514", "ttyUSB0"]
        {
            assert!(shown.contains(kept), "{kept}: {shown}");
        }
    }

    #[test]
    fn free_text_loses_registered_secrets_and_the_paths_of_urls() {
        register("password", "tr0ub4dor horse");
        register("url", "https://chat.example.com/hooks/T0123456789abc");
        assert_eq!(text("535 \"tr0ub4dor horse\" is wrong"), "535 \"(hidden)\" is wrong");
        assert_eq!(text("404: no hooks named T0123456789abc"), "404: no hooks named (hidden)");
        assert_eq!(text("open http://10.0.0.1:8080/#/setup/abc, now"), "open http://10.0.0.1:8080/(hidden), now");
        assert_eq!(text("lost tcp://10.0.0.2:4001: reset"), "lost tcp://10.0.0.2:4001: reset");
    }
}
