//! The form in which the channels that admins define are kept in the data directory.

use hartgate_core::storage::{Change, State, StoreError, StoredRecord, encode};
use hartgate_rest::ChannelDefinition;
use serde::{Deserialize, Serialize};

const PREFIX: &str = "channel/";

#[derive(Serialize, Deserialize)]
struct StoredChannel {
    name: String,
    kind: Option<String>,
    port: String,
    baud: Option<u32>,
    poll_addresses: Option<String>,
    master: Option<String>,
    read_only: bool,
    other_keys: String,
}

impl StoredRecord for StoredChannel {
    const VERSION: u32 = 1;
}

pub(crate) async fn load(state: &State) -> Result<Vec<ChannelDefinition>, StoreError> {
    let definition = |StoredChannel { name, kind, port, baud, poll_addresses, master, read_only, other_keys }| {
        ChannelDefinition { name, kind, port, baud, poll_addresses, master, read_only, other_keys }
    };
    Ok(state.load_all::<StoredChannel>(PREFIX).await?.into_iter().map(definition).collect())
}

/// The change that stores a channel's settings, or that removes them.
pub(crate) fn change(name: &str, settings: Option<ChannelDefinition>) -> Result<Change, StoreError> {
    let record = |ChannelDefinition { name, kind, port, baud, poll_addresses, master, read_only, other_keys }| {
        encode(&StoredChannel { name, kind, port, baud, poll_addresses, master, read_only, other_keys })
    };
    Ok((format!("{PREFIX}{}", name.to_ascii_lowercase()), settings.map(record).transpose()?))
}
