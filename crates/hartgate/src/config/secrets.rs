//! Secrets that are kept outside the file: `password = { file = "..." }` and `password = { env = "..." }`.

use std::{fs::File, io::Read, path::Path};

use toml::de::{DeTable, DeValue};

use super::{changes::hash, file::ConfigError};

const MAX_SECRET_BYTES: u64 = 64 << 10;

/// A `key` is a secret where it has a name, and elsewhere the path of a PEM file.
fn secret_keys(table: &DeTable<'_>) -> &'static [&'static str] {
    let keys = &["key", "password", "token", "url", "username"];
    if table.contains_key("name") { keys } else { &keys[1..] }
}

/// Puts each secret in the place of its reference. Returns a digest of them all, which is 0 if there are none.
pub(super) fn resolve(value: &mut DeValue<'_>, folder: &Path) -> Result<u64, ConfigError> {
    let mut digest = 0;
    match value {
        DeValue::Array(items) => {
            for item in items.iter_mut() {
                digest = mix(digest, resolve(item.get_mut(), folder)?);
            }
        }
        DeValue::Table(table) => {
            let secrets = secret_keys(table);
            for (key, value) in table.iter_mut() {
                let at = value.span().start;
                let value = value.get_mut();
                if secrets.contains(&key.get_ref().as_ref()) {
                    if let Some(secret) = fetch(value, folder) {
                        *value = DeValue::String(secret.map_err(|cause| ConfigError::new(at, cause))?.into());
                    }
                    if let Some(secret) = value.as_str() {
                        crate::redaction::register(key.get_ref(), secret);
                    }
                    digest = value.as_str().map_or(digest, |secret| hash((digest, secret)));
                }
                digest = mix(digest, resolve(value, folder)?);
            }
        }
        _ => {}
    }
    Ok(digest)
}

fn mix(digest: u64, inner: u64) -> u64 {
    if inner == 0 { digest } else { hash((digest, inner)) }
}

/// The secret, if this is a reference to one.
fn fetch(value: &DeValue<'_>, folder: &Path) -> Option<Result<String, String>> {
    let (source, name) = value.as_table().filter(|table| table.len() == 1)?.iter().next()?;
    let name = name.get_ref().as_str()?;
    match source.get_ref().as_ref() {
        "env" => Some(std::env::var(name).map_err(|_| format!("the environment variable {name} is not set"))),
        "file" => {
            let path = folder.join(name);
            let mut bytes = Vec::new();
            let read = File::open(&path).and_then(|file| file.take(MAX_SECRET_BYTES).read_to_end(&mut bytes));
            let text = read.map_err(|error| error.to_string()).and_then(|_| hartgate_core::input::text(&bytes, None));
            let secret = text.map(|text| text.trim_end_matches(['\r', '\n']).to_owned());
            Some(secret.map_err(|cause| format!("cannot read the secret in {}: {cause}", path.display())))
        }
        _ => None,
    }
}
