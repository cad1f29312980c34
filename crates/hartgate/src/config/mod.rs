//! The configuration: what it holds, and the rules between its parts.

mod changes;
mod channel;
mod defined_channels;
mod file;
mod records;
mod roles;
mod secrets;
mod upkeep;
mod value_keys;

use std::{
    collections::BTreeMap,
    path::{Path, PathBuf},
};

use hartgate_assets::{calendar::TimeZone, users::PASSWORD_LENGTH};
use serde::{Deserialize, Deserializer, Serialize};

pub(crate) use self::{
    channel::{Channel, Kind},
    defined_channels::DefinedChannel,
    upkeep::BackupSchedule,
};

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Config {
    /// Relative to the file.
    pub(crate) data_dir: PathBuf,
    /// The folder of device descriptions, relative to the file. It need not exist.
    pub(crate) descriptions: PathBuf,
    /// Refuses every write to an instrument, whatever the role.
    pub(crate) read_only: bool,
    /// In which the plant's days are counted.
    pub(crate) time_zone: TimeZone,
    /// The least number of characters in a new password.
    #[serde(deserialize_with = "password_length")]
    pub(crate) min_password_length: usize,
    pub(crate) http: hartgate_rest::Settings,
    pub(crate) hartip: hartgate_hartip::Settings,
    pub(crate) opcua: hartgate_opcua::Settings,
    pub(crate) modbus: hartgate_modbus::Settings,
    pub(crate) mqtt: hartgate_mqtt::Settings,
    pub(crate) webhook: hartgate_notify::Settings,
    pub(crate) syslog: hartgate_syslog::Settings,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) ldap: Option<crate::ldap::Settings>,
    #[serde(skip_serializing_if = "hartgate_notify::NotifySettings::is_empty")]
    pub(crate) notify: hartgate_notify::NotifySettings,
    pub(crate) log: crate::logging::Settings,
    pub(crate) audit: records::Audit,
    pub(crate) history: records::History,
    pub(crate) backup: BackupSchedule,
    pub(crate) certificates: upkeep::Certificates,
    /// The file that it was read from.
    #[serde(skip)]
    pub(crate) file: Option<PathBuf>,
    /// Read apart from the rest, since each kind has keys of its own.
    #[serde(rename = "channel", skip_deserializing, skip_serializing_if = "Vec::is_empty")]
    pub(crate) channels: Vec<Channel>,
    /// The channels that admins have defined. Those without a problem are among `channels` too.
    #[serde(skip)]
    pub(crate) defined_channels: Vec<DefinedChannel>,
    /// For each table and channel, a digest of what its printed form leaves out: secrets, and the files that it names.
    #[serde(skip)]
    pub(crate) hidden_digests: BTreeMap<String, u64>,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            data_dir: "data".into(),
            descriptions: "descriptions".into(),
            read_only: false,
            time_zone: TimeZone::default(),
            min_password_length: *PASSWORD_LENGTH.start(),
            http: Default::default(),
            hartip: Default::default(),
            opcua: Default::default(),
            modbus: Default::default(),
            mqtt: Default::default(),
            webhook: Default::default(),
            syslog: Default::default(),
            ldap: None,
            notify: Default::default(),
            log: Default::default(),
            audit: Default::default(),
            history: Default::default(),
            backup: Default::default(),
            certificates: Default::default(),
            file: None,
            channels: Vec::new(),
            defined_channels: Vec::new(),
            hidden_digests: BTreeMap::new(),
        }
    }
}

impl Config {
    /// Reads a file. An error names the file, the line and the cause.
    pub(crate) fn load(path: &Path) -> anyhow::Result<Self> {
        let folder = folder_of(path)?;
        let mut config = file::read(path, |text| file::parse(text, &folder))?;
        config.data_dir = folder.join(&config.data_dir);
        config.descriptions = folder.join(&config.descriptions);
        config.backup.folder = config.backup.folder.map(|backups| folder.join(backups));
        config.file = Some(std::path::absolute(path)?);
        if let Some(ca) = config.ldap.as_mut().and_then(|ldap| ldap.ca.as_mut()) {
            *ca = folder.join(&*ca);
            changes::add_file(config.hidden_digests.entry(crate::ldap::NAME.into()).or_default(), ca);
        }
        let Self { syslog, http, mqtt, webhook, notify, hidden_digests, .. } = &mut config;
        let files = [
            ("syslog", vec![&mut syslog.ca, &mut syslog.certificate, &mut syslog.key]),
            ("http", vec![&mut http.certificate, &mut http.key]),
            ("mqtt", vec![&mut mqtt.ca, &mut mqtt.certificate, &mut mqtt.key]),
            ("webhook", vec![&mut webhook.ca]),
            ("notify", notify.ca_paths_mut()),
        ];
        for (table, paths) in files {
            for path in paths.into_iter().flatten() {
                *path = folder.join(&*path);
                changes::add_file(hidden_digests.entry(table.into()).or_default(), path);
            }
        }
        Ok(config)
    }

    /// Reads only the data directory, for commands that run without the service's secrets.
    pub(crate) fn data_dir_in(path: &Path) -> anyhow::Result<PathBuf> {
        Ok(folder_of(path)?.join(Self::data_dir_as_written(path)?))
    }

    /// The same, but relative to the file if it is written so.
    pub(crate) fn data_dir_as_written(path: &Path) -> anyhow::Result<PathBuf> {
        file::read(path, |text| file::folder(text, "data_dir", Self::default().data_dir))
    }

    /// Reads only the folder of descriptions.
    pub(crate) fn descriptions_in(path: &Path) -> anyhow::Result<PathBuf> {
        let folder = file::read(path, |text| file::folder(text, "descriptions", Self::default().descriptions))?;
        Ok(folder_of(path)?.join(folder))
    }

    /// Reads only the least length of a password, for the same commands.
    pub(crate) fn min_password_length_in(path: &Path) -> anyhow::Result<usize> {
        file::read(path, file::min_password_length)
    }
}

fn password_length<'de, D: Deserializer<'de>>(from: D) -> Result<usize, D::Error> {
    let rule = format!("this can be from {} to {}", PASSWORD_LENGTH.start(), PASSWORD_LENGTH.end());
    hartgate_core::bounds::checked(from, |length| PASSWORD_LENGTH.contains(length), &rule)
}

fn folder_of(file: &Path) -> std::io::Result<PathBuf> {
    Ok(std::path::absolute(file)?.parent().map(Path::to_owned).unwrap_or_default())
}

#[cfg(test)]
mod tests;
