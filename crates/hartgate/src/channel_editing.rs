//! Lets admins add, change and remove channels. These are kept in the data directory, and the configuration file is
//! neither written nor read again.

use std::{path::Path, sync::Arc};

use hartgate_assets::error::{ServiceError, require_role};
use hartgate_core::{
    access::{Caller, Role},
    audit::{Event, EventKind},
};
use hartgate_rest::{ChannelDefinition, ChannelEdit, ChannelEntry, ChannelRequest, MachinePort, ScanProgress};
use tokio::sync::mpsc;

use crate::{
    config::{Channel, Config, DefinedChannel, Kind},
    serial_ports::serial_ports,
    stored_channels,
    supervisor::{Reloader, Supervisor},
    test_scan,
};

const MAX_DEFINED_CHANNELS: usize = 256;

/// Answers requests one at a time, and never during a reload.
pub(crate) async fn serve(mut requests: mpsc::Receiver<ChannelRequest>, reloader: Arc<Reloader>) {
    while let Some(request) = requests.recv().await {
        // A request that is dropped tells its client that the gateway is stopping.
        let Ok(mut supervisor) = reloader.lock().await else { continue };
        match request {
            ChannelRequest::List(reply) => {
                let config = supervisor.config();
                let entries = config.defined_channels.iter().map(DefinedChannel::entry).collect();
                reply.send(Ok((entries, config.http.edit_channels))).ok();
            }
            ChannelRequest::Ports(reply) => {
                reply.send(Ok(ports(supervisor.config()))).ok();
            }
            ChannelRequest::Edit(caller, change, reply) => {
                reply.send(edit(&mut supervisor, &caller, change).await).ok();
            }
            ChannelRequest::Scan(caller, settings, reply) => {
                reply.send(scan(&mut supervisor, &caller, settings).await).ok();
            }
        }
    }
}

fn ports(config: &Config) -> Vec<MachinePort> {
    let describe = |port: String| {
        let user = config.channels.iter().find(|channel| channel.uses_port(&port));
        MachinePort { channel: user.map(|channel| channel.name.clone()), port }
    };
    serial_ports(Path::new("/")).iter().map(|port| describe(port.display().to_string())).collect()
}

fn check_allowed(supervisor: &Supervisor, caller: &Caller, what: &str) -> Result<(), ServiceError> {
    let audit = &supervisor.gateway().audit;
    require_role(audit, caller, Role::Admin, what)?;
    if !supervisor.config().http.edit_channels {
        let reason = "the gateway's configuration has edit_channels = false";
        audit.log_async(Event::new(EventKind::Refused, format!("{what} was refused: {reason}")).by(caller));
        return Err(ServiceError::Conflict(reason.into()));
    }
    Ok(())
}

/// The settings that an admin wants to replace, if they are still as the admin saw them.
fn present_settings(config: &Config, name: &str, revision: Option<String>) -> Result<ChannelDefinition, ServiceError> {
    let Some(present) = config.defined_channel(name).map(DefinedChannel::entry) else {
        if config.channels.iter().any(|channel| channel.name.eq_ignore_ascii_case(name)) {
            return Err(ServiceError::Conflict(format!(
                "channel {name:?} comes from the configuration file or the command line (change it there)"
            )));
        }
        return Err(ServiceError::Unknown(format!("there is no channel named {name:?}")));
    };
    if revision.is_some_and(|revision| revision != present.revision) {
        return Err(ServiceError::Conflict(format!(
            "someone else has changed channel {name:?} meanwhile (open it again to see its settings now)"
        )));
    }
    Ok(present.settings)
}

async fn edit(
    supervisor: &mut Supervisor,
    caller: &Caller,
    edit: ChannelEdit,
) -> Result<Option<ChannelEntry>, ServiceError> {
    check_allowed(supervisor, caller, "changing the channels")?;
    let mut config = supervisor.config().clone();
    let (name, old, new) = match edit {
        ChannelEdit::Add(new) => (new.name.trim().to_owned(), None, Some(new)),
        ChannelEdit::Replace { name, revision, settings } => {
            let old = present_settings(&config, &name, revision)?;
            (old.name.clone(), Some(old), settings)
        }
    };
    let mut definitions = config.channel_definitions();
    definitions.retain(|definition| Some(definition) != old.as_ref());

    let new = match new {
        Some(new) if !new.name.trim().eq_ignore_ascii_case(&name) => {
            let reason = "a channel keeps its name (remove it, and add one with the new name)";
            return Err(ServiceError::Invalid("name", reason.into()));
        }
        Some(new) => Some(ChannelDefinition { name: name.clone(), ..new }),
        None => None,
    };
    if let Some(new) = &new {
        if definitions.iter().any(|other| other.name.eq_ignore_ascii_case(&name)) {
            return Err(ServiceError::Invalid("name", format!("there is already a channel named {name:?}")));
        }
        if definitions.len() >= MAX_DEFINED_CHANNELS {
            return Err(ServiceError::Conflict(format!(
                "{MAX_DEFINED_CHANNELS} channels are defined here already (put further ones into the configuration file)"
            )));
        }
        // The edited channel must fit beside all that run, so that it displaces none.
        let mut others = config.channels.clone();
        if old.is_some() && config.defined_channel(&name).is_some_and(|defined| defined.problem.is_none()) {
            others.retain(|other| other.name != name);
        }
        Channel::from_definition(new, &others)?;
        definitions.push(new.clone());
    }
    config.define_channels(definitions);
    supervisor.check_no_loop_test_is_cut_off(&config)?;

    if old != new {
        let event = Event::new(EventKind::ChannelChanged, describe(&name, old.as_ref(), new.as_ref()));
        let event = event.on(&name).by(caller).with("before", &old).with("after", &new);
        let gateway = supervisor.gateway();
        gateway.audit.log_change(event, &gateway.state, vec![stored_channels::change(&name, new)?]).await?;
    }
    supervisor.apply(config).await?;
    Ok(supervisor.config().defined_channel(&name).map(DefinedChannel::entry))
}

fn describe(name: &str, old: Option<&ChannelDefinition>, new: Option<&ChannelDefinition>) -> String {
    let Some(new) = new else { return format!("channel {name:?} was removed") };
    let Some(old) = old else { return format!("channel {name:?} was added, on {}", new.port) };
    let old = serde_json::json!(old);
    let new = serde_json::json!(new);
    let show = |value: &serde_json::Value| if value.is_null() { "the default".into() } else { value.to_string() };
    let changes = new.as_object().into_iter().flatten().filter(|(key, value)| old[key.as_str()] != **value);
    let changes: Vec<_> =
        changes.map(|(key, value)| format!("{key} from {} to {}", show(&old[key.as_str()]), show(value))).collect();
    format!("channel {name:?} was changed: {}", changes.join(", "))
}

async fn scan(
    supervisor: &mut Supervisor,
    caller: &Caller,
    definition: ChannelDefinition,
) -> Result<mpsc::Receiver<ScanProgress>, ServiceError> {
    check_allowed(supervisor, caller, "a test scan")?;
    // The form's name may still be empty.
    let channel = Channel::from_definition(&ChannelDefinition { name: test_scan::NAME.into(), ..definition }, &[])?;
    if let Some(user) = supervisor.config().channels.iter().find(|other| other.shares_port_with(&channel)) {
        let reason = format!("channel {:?} uses this port, and searches it all the time", user.name);
        return Err(ServiceError::Invalid("port", reason));
    }
    let Kind::Modem(settings) = channel.kind else {
        let reason = "only a modem can be tried beforehand (add the channel, and look at its state)";
        return Err(ServiceError::Invalid("kind", reason.into()));
    };
    supervisor.test_scans().check_none_runs().await?;
    let event = Event::new(EventKind::TestScan, format!("a test scan was started on {}", settings.port));
    supervisor.gateway().audit.log_durable(event.by(caller).with("settings", &settings)).await?;
    supervisor.test_scans().start(settings)
}
