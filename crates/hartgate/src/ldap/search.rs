//! The searches that find a person and their role. The same ones suit Active Directory and OpenLDAP, because a server
//! takes a comparison that it does not know as one that does not match.

use anyhow::{anyhow, bail};
use chrono::Utc;
use hartgate_assets::users::DirectoryUser;
use hartgate_core::access::Role;
use ldap3::{Ldap, Scope, SearchEntry, SearchResult, ldap_escape};

use super::Settings;

const NO_SUCH_OBJECT: u32 = 32;
/// Asks for no attribute.
const NO_ATTRIBUTES: [&str; 1] = ["1.1"];
/// A person's name is the first of these that their entry has.
const NAME_ATTRIBUTES: [&str; 3] = ["sAMAccountName", "uid", "cn"];
/// Active Directory's matching rule that follows groups within groups.
const IN_CHAIN: &str = "1.2.840.113556.1.4.1941";
/// The bit of Active Directory's `userAccountControl` that disables an account.
const ACCOUNT_DISABLED: i64 = 2;
/// Active Directory counts tenths of a microsecond from 1601.
const SECONDS_FROM_1601_TO_1970: i64 = 11_644_473_600;

/// The values of an attribute, whose name a server may give in any letter case.
fn values<'a>(entry: &'a SearchEntry, attribute: &str) -> &'a [String] {
    let found = entry.attrs.iter().find(|(name, _)| name.eq_ignore_ascii_case(attribute));
    found.map(|(_, values)| values.as_slice()).unwrap_or_default()
}

/// Binds as the gateway's own account, and gives the base of the searches.
async fn begin(ldap: &mut Ldap, settings: &Settings) -> anyhow::Result<String> {
    if let (Some(username), Some(password)) = (&settings.username, &settings.password) {
        let result = ldap.simple_bind(&username.0, &password.0).await?;
        result.success().map_err(|error| anyhow!("it refuses the gateway's username and password: {error}"))?;
    }
    if let Some(base) = &settings.base {
        return Ok(base.clone());
    }
    let attributes = ["defaultNamingContext", "namingContexts"];
    let (roots, _) = ldap.search("", Scope::Base, "(objectClass=*)", attributes).await?.success()?;
    let base = roots
        .into_iter()
        .map(SearchEntry::construct)
        .find_map(|root| attributes.iter().find_map(|attribute| values(&root, attribute).first().cloned()));
    base.ok_or(anyhow!("it does not tell where its entries are (set base)"))
}

/// Whether an entry matches a filter, or `None` if the gateway sees no such entry.
async fn entry_matches(ldap: &mut Ldap, entry: &str, filter: &str) -> anyhow::Result<Option<bool>> {
    let SearchResult(entries, result) = ldap.search(entry, Scope::Base, filter, NO_ATTRIBUTES).await?;
    if result.rc == NO_SUCH_OBJECT {
        return Ok(None);
    }
    result.success().map_err(|error| anyhow!("the search of {entry:?} failed: {error}"))?;
    Ok(Some(!entries.is_empty()))
}

/// Checks that the gateway can see the base, and gives the groups that it cannot see.
pub(super) async fn check_access(ldap: &mut Ldap, settings: &Settings) -> anyhow::Result<Vec<String>> {
    let base = begin(ldap, settings).await?;
    if entry_matches(ldap, &base, "(objectClass=*)").await? != Some(true) {
        bail!("the gateway cannot see {base:?} (check base, username and password)");
    }
    let mut missing = Vec::new();
    for (_, group) in settings.groups() {
        if entry_matches(ldap, group, "(objectClass=*)").await? != Some(true) {
            missing.push(group.to_owned());
        }
    }
    Ok(missing)
}

pub(super) async fn find_user(
    ldap: &mut Ldap,
    settings: &Settings,
    name: &str,
) -> anyhow::Result<Option<DirectoryUser>> {
    let base = begin(ldap, settings).await?;
    let attributes = [&NAME_ATTRIBUTES[..], &["userAccountControl", "accountExpires"]].concat();
    let (entries, _) = ldap.search(&base, Scope::Subtree, &settings.filter_for(name), attributes).await?.success()?;
    let mut entries = entries.into_iter().map(SearchEntry::construct);
    let Some(entry) = entries.next() else { return Ok(None) };
    if let Some(other) = entries.next() {
        tracing::warn!(
            "{:?} and {:?} have the same name, so neither can sign in (narrow base or user_filter)",
            entry.dn,
            other.dn
        );
        return Ok(None);
    }
    // The least of several values, so that one person always has one name in the audit trail.
    let name = NAME_ATTRIBUTES.iter().find_map(|attribute| values(&entry, attribute).iter().min());
    let Some(name) = name.filter(|name| !name.contains(char::is_control) && is_enabled(&entry)) else {
        return Ok(None);
    };
    let role = role_of(ldap, settings, &entry).await?;
    Ok(Some(DirectoryUser { name: name.trim().into(), entry: entry.dn.clone(), role }))
}

fn is_enabled(entry: &SearchEntry) -> bool {
    let number = |attribute: &str| values(entry, attribute).first().and_then(|value| value.parse::<i64>().ok());
    let is_disabled = number("userAccountControl").is_some_and(|flags| flags & ACCOUNT_DISABLED != 0);
    let now = Utc::now().timestamp() + SECONDS_FROM_1601_TO_1970;
    let has_expired = number("accountExpires").is_some_and(|end| end != 0 && end / 10_000_000 <= now);
    !is_disabled && !has_expired
}

/// Asks each group, so that the server compares the names and no `memberOf` is needed.
async fn role_of(ldap: &mut Ldap, settings: &Settings, person: &SearchEntry) -> anyhow::Result<Role> {
    let entry = ldap_escape(person.dn.as_str());
    let by_uid: String =
        values(person, "uid").iter().map(|uid| format!("(memberUid={})", ldap_escape(uid.as_str()))).collect();
    let filter = format!("(|(member={entry})(member:{IN_CHAIN}:={entry})(uniqueMember={entry}){by_uid})");
    for (role, group) in settings.groups() {
        if entry_matches(ldap, group, &filter).await? == Some(true) {
            return Ok(role);
        }
    }
    Ok(Role::None)
}
