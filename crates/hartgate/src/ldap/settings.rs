//! The `[ldap]` table.

use std::{path::PathBuf, time::Duration};

use hartgate_core::{
    access::Role,
    bounds::{checked, seconds},
};
use hartgate_net::Secret;
use ldap3::{ldap_escape, parse_filter};
use serde::{Deserialize, Deserializer, Serialize, de::Error};

const PLACEHOLDER: &str = "{name}";
/// Each server ignores the attributes that it does not know.
const DEFAULT_USER_FILTER: &str = "(|(sAMAccountName={name})(userPrincipalName={name})(uid={name}))";

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(remote = "Self", deny_unknown_fields)]
pub(crate) struct Settings {
    #[serde(deserialize_with = "server_url")]
    pub(super) url: String,
    /// A PEM file with the only authorities to trust. Without it, the system's are trusted.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) ca: Option<PathBuf>,
    /// The account with which the gateway searches. Without it, the gateway searches anonymously.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) username: Option<Secret>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) password: Option<Secret>,
    /// The entry under which people are searched for. Without it, the server is asked for its own.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) base: Option<String>,
    #[serde(default = "default_user_filter", deserialize_with = "user_filter")]
    user_filter: String,
    #[serde(
        default = "duration::<5>",
        serialize_with = "humantime_serde::serialize",
        deserialize_with = "seconds::<_, 1, 60>"
    )]
    pub(super) timeout: Duration,
    #[serde(
        default = "duration::<60>",
        serialize_with = "humantime_serde::serialize",
        deserialize_with = "seconds::<_, 1, 3600>"
    )]
    pub(super) recheck_interval: Duration,
    #[serde(
        default = "duration::<3600>",
        serialize_with = "humantime_serde::serialize",
        deserialize_with = "seconds::<_, 0, 86_400>"
    )]
    pub(super) outage_grace: Duration,
    #[serde(default)]
    roles: Roles,
}

/// The distinguished names of the groups that have each role.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Roles {
    #[serde(deserialize_with = "groups")]
    admin: Vec<String>,
    #[serde(deserialize_with = "groups")]
    engineer: Vec<String>,
    #[serde(deserialize_with = "groups")]
    operator: Vec<String>,
    #[serde(deserialize_with = "groups")]
    viewer: Vec<String>,
}

impl Serialize for Settings {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        Self::serialize(self, serializer)
    }
}

impl<'de> Deserialize<'de> for Settings {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        let settings = Self::deserialize(from)?;
        let is_given = |secret: &Option<Secret>| secret.as_ref().is_some_and(|secret| !secret.0.is_empty());
        if is_given(&settings.username) != is_given(&settings.password) {
            return Err(D::Error::custom("give both username and password, or neither"));
        }
        Ok(settings)
    }
}

impl Settings {
    /// The filter that finds the person who typed this name. Nothing in the name is taken for syntax.
    pub(super) fn filter_for(&self, name: &str) -> String {
        self.user_filter.replace(PLACEHOLDER, &ldap_escape(name))
    }

    /// Each group with its role, the highest role first.
    pub(super) fn groups(&self) -> Vec<(Role, &str)> {
        let Roles { admin, engineer, operator, viewer } = &self.roles;
        let roles =
            [(Role::Admin, admin), (Role::Engineer, engineer), (Role::Operator, operator), (Role::Viewer, viewer)];
        roles.into_iter().flat_map(|(role, groups)| groups.iter().map(move |group| (role, group.as_str()))).collect()
    }
}

fn duration<const SECONDS: u64>() -> Duration {
    Duration::from_secs(SECONDS)
}

fn default_user_filter() -> String {
    DEFAULT_USER_FILTER.into()
}

fn server_url<'de, D: Deserializer<'de>>(from: D) -> Result<String, D::Error> {
    let url = String::deserialize(from)?.trim().trim_end_matches('/').to_lowercase();
    let server = url.strip_prefix("ldaps://").or(url.strip_prefix("ldap://")).unwrap_or_default();
    let (host, port) = server.rsplit_once(':').unwrap_or((server, "0"));
    let is_plain = |character: char| character.is_ascii_alphanumeric() || "-._".contains(character);
    if host.is_empty() || !host.chars().all(is_plain) || port.parse::<u16>().is_err() {
        return Err(D::Error::custom("write this as \"ldaps://dc.example.com\", or with ldap:// for StartTLS"));
    }
    Ok(url)
}

fn user_filter<'de, D: Deserializer<'de>>(from: D) -> Result<String, D::Error> {
    // A star is valid only in a value, so the name cannot stand for an attribute.
    let is_valid =
        |filter: &String| filter.contains(PLACEHOLDER) && parse_filter(filter.replace(PLACEHOLDER, "\\2a")).is_ok();
    checked(from, is_valid, "this is an LDAP filter with {name} for the typed name, such as \"(uid={name})\"")
}

fn groups<'de, D: Deserializer<'de>>(from: D) -> Result<Vec<String>, D::Error> {
    #[derive(Deserialize)]
    #[serde(untagged, expecting = "give a group's distinguished name, or a list of them")]
    enum OneOrMany {
        One(String),
        Many(Vec<String>),
    }

    let groups = match OneOrMany::deserialize(from)? {
        OneOrMany::One(group) => vec![group],
        OneOrMany::Many(groups) => groups,
    };
    if !groups.iter().all(|group| group.contains('=')) {
        return Err(D::Error::custom(
            "give a group's whole name, such as \"CN=Engineers,OU=Groups,DC=example,DC=com\"",
        ));
    }
    Ok(groups)
}

#[cfg(test)]
mod tests {
    use ldap3::asn1::{ASNTag, PL};

    use super::*;

    fn settings(keys: &str) -> Result<Settings, String> {
        toml::from_str(keys).map_err(|error| error.message().to_owned())
    }

    #[test]
    fn settings_that_cannot_work_are_refused_with_the_cause() {
        for url in ["dc.example.com", "ldapi://x", "ldaps://", "ldaps://a:b@dc", "ldaps://dc/dc=x", "ldap://dc:70000"] {
            assert!(settings(&format!("url = {url:?}")).unwrap_err().contains("ldaps://dc.example.com"), "{url}");
        }
        for (keys, cause) in [
            ("username = 'gateway'", "both username and password"),
            ("username = 'gateway'\npassword = ''", "both username and password"),
            ("user_filter = '(uid=ann)'", "{name}"),
            ("user_filter = '(uid={name}'", "{name}"),
            ("user_filter = '({name}=x)'", "{name}"),
            ("roles.admin = 'Engineers'", "whole name"),
            ("roles.chief = 'cn=x'", "unknown field"),
        ] {
            assert!(settings(&format!("url = 'LDAPS://dc:636/'\n{keys}")).unwrap_err().contains(cause), "{keys}");
        }
    }

    #[test]
    fn any_name_stays_the_value_of_one_comparison() {
        const EQUALITY_MATCH: u64 = 3;
        const PIECES: [&str; 12] = ["a", "*", "(", ")", "\\", "\0", "|", "=", "\\2a", "{name}", "ü", ")(uid=*"];
        let settings = settings("url = 'ldaps://dc'\nuser_filter = '(uid={name})'").unwrap();
        let mut random = fastrand::Rng::with_seed(4515);
        for _ in 0..2000 {
            let name: String = (0..random.usize(1..8)).map(|_| PIECES[random.usize(..PIECES.len())]).collect();
            let filter = parse_filter(settings.filter_for(&name)).unwrap().into_structure();
            assert_eq!(filter.id, EQUALITY_MATCH, "{name:?}");
            assert_eq!(filter.expect_constructed().unwrap()[1].payload, PL::P(name.into_bytes()));
        }
    }
}
