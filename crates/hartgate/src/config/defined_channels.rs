//! The channels that admins define. They pass the same checks as the file's, and give way to those.

use hartgate_assets::error::ServiceError;
use hartgate_rest::{ChannelDefinition, ChannelEntry};
use serde_json::{Value, json};

use super::{Channel, Config, changes::hash, file};

const MAX_OTHER_KEYS_BYTES: usize = 16 << 10;

#[derive(Debug, Clone)]
pub(crate) struct DefinedChannel {
    pub(crate) definition: ChannelDefinition,
    /// Why it is not in use.
    pub(crate) problem: Option<String>,
}

impl DefinedChannel {
    pub(crate) fn entry(&self) -> ChannelEntry {
        let revision = format!("{:016x}", hash(&self.definition));
        ChannelEntry { settings: self.definition.clone(), revision, problem: self.problem.clone() }
    }
}

impl Channel {
    /// The channel that a definition stands for, if it can run beside the others. An error names the field at fault.
    pub(crate) fn from_definition(definition: &ChannelDefinition, others: &[Self]) -> Result<Self, ServiceError> {
        let ChannelDefinition { name, kind, port, baud, poll_addresses, master, read_only, other_keys } = definition;
        if other_keys.len() > MAX_OTHER_KEYS_BYTES {
            return Err(ServiceError::Invalid("other_keys", format!("use at most {MAX_OTHER_KEYS_BYTES} bytes")));
        }
        let mut fields = vec![
            ("name", json!(name)),
            ("kind", json!(kind)),
            ("port", json!(port)),
            ("baud", json!(baud)),
            ("poll_addresses", json!(poll_addresses)),
            ("master", json!(master)),
            ("read_only", json!(read_only)),
        ];
        fields.retain(|(_, value)| *value != Value::Null);
        // JSON's values are also TOML's, and take one line each. So a line's number tells the field, and the empty
        // first line takes the errors about the table as a whole.
        let lines: String = fields.iter().map(|(key, value)| format!("{key} = {value}\n")).collect();
        let channel = file::channel_without_secrets(&format!("\n{lines}{other_keys}"), others);
        let channel = channel.map_err(|(line, cause)| {
            let field = line.checked_sub(2).and_then(|index| fields.get(index));
            ServiceError::Invalid(field.map_or("other_keys", |(key, _)| *key), cause)
        })?;
        let port = channel.port();
        // A service and a command on a terminal have different working folders.
        if port.contains(char::is_control) || !port.starts_with('/') && !port.contains("://") {
            return Err(ServiceError::Invalid("port", "give the full path, such as /dev/ttyUSB0".into()));
        }
        match others.iter().find(|other| other.shares_port_with(&channel)) {
            Some(other) => Err(ServiceError::Invalid("port", format!("channel {:?} already uses {port}", other.name))),
            None => Ok(channel),
        }
    }
}

impl Config {
    pub(crate) fn channel_definitions(&self) -> Vec<ChannelDefinition> {
        self.defined_channels.iter().map(|defined| defined.definition.clone()).collect()
    }

    pub(crate) fn defined_channel(&self, name: &str) -> Option<&DefinedChannel> {
        self.defined_channels.iter().find(|defined| defined.definition.name.eq_ignore_ascii_case(name))
    }

    /// Puts these in the place of the channels that were defined before.
    pub(crate) fn define_channels(&mut self, mut definitions: Vec<ChannelDefinition>) {
        for old in std::mem::take(&mut self.defined_channels) {
            if old.problem.is_none() {
                self.channels.retain(|channel| channel.name != old.definition.name);
            }
        }
        // In the order of a start, so that a restart settles a clash in the same way.
        definitions.sort_by_key(|definition| definition.name.to_ascii_lowercase());
        for definition in definitions {
            let mut problem = None;
            match Channel::from_definition(&definition, &self.channels) {
                Ok(channel) => self.channels.push(channel),
                Err(ServiceError::Invalid(_, cause)) => problem = Some(cause),
                Err(error) => problem = Some(error.to_string()),
            }
            self.defined_channels.push(DefinedChannel { definition, problem });
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn tanks() -> ChannelDefinition {
        ChannelDefinition { name: "tanks".into(), port: "/no/such/port".into(), ..Default::default() }
    }

    fn field_at_fault(definition: ChannelDefinition) -> &'static str {
        match Channel::from_definition(&definition, &[]) {
            Err(ServiceError::Invalid(field, _)) => field,
            other => panic!("{definition:?} gave {other:?}"),
        }
    }

    #[test]
    fn an_error_names_the_field_at_fault() {
        let text = |text: &str| Some(text.to_owned());
        assert_eq!(field_at_fault(ChannelDefinition { name: "a/b".into(), ..tanks() }), "name");
        assert_eq!(field_at_fault(ChannelDefinition { kind: text("modern"), ..tanks() }), "kind");
        assert_eq!(field_at_fault(ChannelDefinition { port: "ttyUSB0".into(), ..tanks() }), "port");
        assert_eq!(field_at_fault(ChannelDefinition { baud: Some(1), ..tanks() }), "baud");
        assert_eq!(field_at_fault(ChannelDefinition { poll_addresses: text("64"), ..tanks() }), "poll_addresses");
        assert_eq!(field_at_fault(ChannelDefinition { master: text("third"), ..tanks() }), "master");
        for other_keys in ["frame_gap = \"1h\"", "name = \"x\"", "READ_ONLY = true", "[http]", "="] {
            assert_eq!(field_at_fault(ChannelDefinition { other_keys: other_keys.into(), ..tanks() }), "other_keys");
        }
    }

    #[test]
    fn a_key_is_refused_however_it_is_written() {
        for keys in ["key = { name = \"a\", password = { env = \"PATH\" } }", "[KEY]\nname = \"a\"", "Key.name = 'a'"] {
            let definition = ChannelDefinition { kind: Some("hartip".into()), other_keys: keys.into(), ..tanks() };
            let error = Channel::from_definition(&definition, &[]).unwrap_err().to_string();
            assert_eq!(error, "other_keys: a channel with a key belongs in the configuration file");
        }
    }

    #[test]
    fn a_port_is_taken_under_any_of_its_names() {
        let folder = tempfile::tempdir().unwrap();
        let [device, link] = ["device", "link"].map(|name| folder.path().join(name).display().to_string());
        std::fs::write(&device, "").unwrap();
        std::os::unix::fs::symlink(&device, &link).unwrap();
        let first = Channel::from_definition(&ChannelDefinition { port: device, ..tanks() }, &[]).unwrap();
        let second = ChannelDefinition { name: "other".into(), port: link, ..tanks() };
        assert!(Channel::from_definition(&second, &[first]).unwrap_err().to_string().contains("already uses"));
    }

    #[test]
    fn no_text_in_one_field_changes_another() {
        const PIECES: [&str; 14] = [
            "a",
            "\"",
            "'",
            "\\",
            "\n",
            "\r",
            "#",
            "read_only = false",
            "name = \"b\"",
            "[x]",
            "ü",
            "\u{7f}",
            " ",
            "=",
        ];
        let mut random = fastrand::Rng::with_seed(21);
        let mut accepted = 0;
        for _ in 0..2000 {
            let mut text = || (0..random.usize(0..4)).map(|_| PIECES[random.usize(..PIECES.len())]).collect::<String>();
            let definition = ChannelDefinition {
                name: format!("n{}", text()),
                port: format!("/no/{}port", text()),
                read_only: true,
                other_keys: text(),
                ..Default::default()
            };
            if let Ok(channel) = Channel::from_definition(&definition, &[]) {
                assert_eq!((channel.port(), channel.name, channel.read_only), (definition.port, definition.name, true));
                accepted += 1;
            }
        }
        assert!(accepted > 100, "{accepted}");
    }
}
