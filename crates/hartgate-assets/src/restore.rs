//! Gives an instrument the configuration of a snapshot: its own earlier one, or that of the instrument it replaces.

use std::{collections::HashMap, sync::Arc};

use hartgate_core::{
    access::Caller,
    audit::{Audit, Event, EventKind},
    command::{
        Commands,
        parameters::{ParameterChange, by_request},
        settings::{NewRange, SettingFault, Settings},
    },
    device::{Configuration, Device, FIELD_PREFIX},
    named,
};
use hartgate_eddl::Parameter;
use hartgate_proto::{Request, command::*, widen};
use serde_json::Value;

use crate::{
    error::{ServiceError, require_role},
    snapshots::Snapshot,
};

named! {
    /// What became, or would become, of one field.
    pub enum FieldOutcome {
        /// It already has the value.
        Same = "same",
        /// It would be written.
        Planned = "planned",
        /// It was written, and reads back as wanted.
        Written = "written",
        /// It was written, and reads back as something else.
        Differs = "differs",
        /// Writing it failed.
        Failed = "failed",
        /// It differs, and is not written.
        Skipped = "skipped",
    }
}

/// One field of a restore.
#[derive(Debug, Clone, PartialEq)]
pub struct RestoredField {
    /// The field's name, as in a snapshot.
    pub field: String,
    /// The instrument's value before.
    pub before: Value,
    /// The snapshot's value.
    pub wanted: Value,
    /// The instrument's value afterwards, if it was written.
    pub read_back: Option<Value>,
    /// What became of it.
    pub outcome: FieldOutcome,
    /// Why it failed or was skipped.
    pub reason: Option<String>,
}

/// A restore, field by field.
#[derive(Debug, Clone, PartialEq)]
pub struct Restore {
    /// Every field of the snapshot.
    pub fields: Vec<RestoredField>,
    /// What to know before going ahead.
    pub warnings: Vec<String>,
}

impl Restore {
    /// Notes how the write of some fields ended.
    fn conclude(&mut self, is_written: impl Fn(&str) -> bool, failure: Option<String>) {
        let outcome = if failure.is_some() { FieldOutcome::Failed } else { FieldOutcome::Written };
        for field in self.fields.iter_mut().filter(|field| is_written(&field.field)) {
            field.outcome = outcome;
            field.reason = failure.clone();
        }
    }
}

/// Adds a field's value to the settings, or says why it cannot be written.
fn copy_setting(field: &str, from: &Configuration, settings: &mut Settings) -> Result<(), &'static str> {
    let names = from.get::<ReadTag>().unwrap_or_default();
    let output = from.get::<ReadOutput>();
    match field {
        "tag" => settings.tag = Some(names.tag.text().unwrap_or_default()),
        "descriptor" => settings.descriptor = Some(names.descriptor.text().unwrap_or_default()),
        "date" => settings.date = Some(names.date.get().ok_or("the snapshot has no date")?),
        "long_tag" => settings.long_tag = Some(from.long_tag().unwrap_or_default().into()),
        "message" => settings.message = from.get::<ReadMessage>().map(|reply| reply.message.text().unwrap_or_default()),
        "final_assembly_number" => {
            settings.final_assembly_number =
                from.get::<ReadAssemblyNumber>().map(|reply| reply.final_assembly_number.get());
        }
        "unit" => settings.unit = from.unit(),
        "range" => {
            let Range { unit, upper, lower } = output.ok_or("the snapshot has no range")?.range;
            settings.range = Some(NewRange { lower: Some(widen(lower)), upper: Some(widen(upper)), unit: Some(unit) });
        }
        "damping" => {
            settings.damping =
                Some(widen(output.and_then(|output| output.damping).ok_or("the snapshot has no damping")?))
        }
        "transfer_function" => settings.transfer_function = output.map(|output| output.transfer_function),
        "poll_address" | "loop_current_mode" => return Err("use the procedure for changing the poll address"),
        _ => return Err("the gateway does not write this field"),
    }
    Ok(())
}

/// The parameter that a field stands for in this instrument.
fn parameter<'a>(device: &'a Device, field: &str) -> Option<&'a Parameter> {
    device.description.as_ref()?.parameter(field.strip_prefix(FIELD_PREFIX)?)
}

/// The planned fields that are parameters, in the order of the menus.
fn planned_parameters<'a>(device: &'a Device, fields: &'a [RestoredField]) -> Vec<ParameterChange<'a>> {
    let planned = fields.iter().filter(|field| field.outcome == FieldOutcome::Planned);
    let by_name: HashMap<_, _> =
        planned.filter_map(|field| Some((field.field.strip_prefix(FIELD_PREFIX)?, &field.wanted))).collect();
    let all = device.description.iter().flat_map(|description| &description.parameters);
    all.filter_map(|parameter| Some((parameter, *by_name.get(&*parameter.variable.name)?))).collect()
}

/// Skips the parameters whose values the description does not allow, once the others have theirs.
fn check_parameters(device: &Device, fields: &mut [RestoredField]) {
    let Some(mut values) = device.parameter_values() else { return };
    let wanted = planned_parameters(device, fields);
    let planned: Vec<_> = wanted.iter().map(|(parameter, value)| (*parameter, values.plan(parameter, value))).collect();
    let mut refused: HashMap<_, _> = planned
        .into_iter()
        .filter_map(|(parameter, planned)| {
            let cause = planned.and_then(|()| values.request(parameter)).err()?;
            Some((format!("{FIELD_PREFIX}{}", parameter.variable.name), cause))
        })
        .collect();
    for field in fields {
        if let Some(cause) = refused.remove(&field.field) {
            field.outcome = FieldOutcome::Skipped;
            field.reason = Some(format!("it {cause}"));
        }
    }
}

pub(crate) fn plan(
    device: &Device,
    snapshot: &Snapshot,
    only: Option<&[String]>,
) -> Result<(Restore, Settings), ServiceError> {
    let source = snapshot.configuration();
    let identity = snapshot.identity();
    let present = device.configuration.fields();
    let wanted = source.fields();
    if let Some(unknown) = only.unwrap_or_default().iter().find(|field| !wanted.contains_key(*field)) {
        return Err(ServiceError::invalid("fields", format!("the snapshot has no field {unknown:?}")));
    }
    let transfer = identity.as_ref().is_none_or(|identity| identity.address() != device.identity.address());
    let other_type =
        identity.is_some_and(|identity| identity.0.expanded_device_type != device.identity.0.expanded_device_type);
    let belongs_to_it = |field: &str| {
        field == "final_assembly_number" || parameter(device, field).is_some_and(|own| own.variable.calibration)
    };
    let mut settings = Settings::default();
    let mut judge = |field: &String| {
        let mut alone = Settings::default();
        match only {
            Some(only) if !only.contains(field) => return Err("it was not chosen".to_owned()),
            None if transfer && belongs_to_it(field) => {
                return Err("it belongs to the other instrument".into());
            }
            _ if !present.contains_key(field) => return Err("this instrument does not have it".into()),
            _ if field.starts_with(FIELD_PREFIX) && other_type => {
                return Err("it is of another type of instrument".into());
            }
            _ if field.starts_with(FIELD_PREFIX) => return Ok(()),
            _ => copy_setting(field, &source, &mut alone)?,
        }
        alone.steps(device).map_err(|error| format!("it {}", error.fault))?;
        Ok(copy_setting(field, &source, &mut settings)?)
    };
    let fields = wanted.into_iter().map(|(field, wanted)| {
        let before = present.get(&field).cloned().unwrap_or_default();
        let (outcome, reason) = match (before != wanted).then(|| judge(&field)) {
            None => (FieldOutcome::Same, None),
            Some(Ok(())) => (FieldOutcome::Planned, None),
            Some(Err(reason)) => (FieldOutcome::Skipped, Some(reason)),
        };
        RestoredField { field, before, wanted, read_back: None, outcome, reason }
    });
    let mut fields: Vec<_> = fields.collect();
    check_parameters(device, &mut fields);
    let has_parameters = !planned_parameters(device, &fields).is_empty();
    let moves_current = settings.range.is_some() || settings.transfer_function.is_some() || settings.damping.is_some();
    let warnings = [
        (other_type, "The snapshot is of another type of instrument."),
        (moves_current, "This changes the loop current. Put the loop in manual first."),
        (
            has_parameters && !moves_current,
            "The maker's own parameters may change the loop current. Put the loop in manual first.",
        ),
    ];
    let warnings = warnings.into_iter().filter(|(applies, _)| *applies).map(|(_, warning)| warning.into()).collect();
    Ok((Restore { fields, warnings }, settings))
}

/// Writes a snapshot's configuration to an instrument.
#[derive(Clone)]
pub struct Restorer {
    commands: Commands,
    audit: Audit,
}

impl Restorer {
    pub(crate) fn new(commands: Commands, audit: Audit) -> Self {
        Self { commands, audit }
    }

    /// What restoring a snapshot would do, to all fields or `only` to some. Nothing is written.
    pub async fn preview(
        &self,
        caller: &Caller,
        device: &Arc<Device>,
        snapshot: &Snapshot,
        only: Option<&[String]>,
    ) -> Result<Restore, ServiceError> {
        Ok(plan(&*self.refresh(caller, device, snapshot).await?, snapshot, only)?.0)
    }

    /// Writes what differs from a snapshot and reads it back. A field that the instrument refuses does not stop the rest.
    pub async fn restore(
        &self,
        caller: &Caller,
        device: &Arc<Device>,
        snapshot: &Snapshot,
        only: Option<&[String]>,
    ) -> Result<Restore, ServiceError> {
        require_role(&self.audit, caller, hartgate_core::access::Role::Engineer, "restoring a configuration")?;
        let _device_guard = self.commands.lock_device(caller, device).await.map_err(ServiceError::of("the restore"))?;
        self.restore_locked(caller, device, snapshot, only).await
    }

    /// As [`Restorer::restore`], for a caller who holds the instrument's lock.
    pub(crate) async fn restore_locked(
        &self,
        caller: &Caller,
        device: &Arc<Device>,
        snapshot: &Snapshot,
        only: Option<&[String]>,
    ) -> Result<Restore, ServiceError> {
        let device = self.refresh(caller, device, snapshot).await?;
        let (mut restore, settings) = plan(&device, snapshot, only)?;
        let steps = settings.steps(&device)?;
        let mut planned = restore.fields.clone();
        planned.retain(|field| field.outcome == FieldOutcome::Planned);
        let parameters = planned_parameters(&device, &planned);
        match (steps.first(), parameters.first()) {
            (Some(first), _) => self.commands.admit_step(caller, &device, first)?,
            (None, Some((first, _))) => {
                self.commands.admit_parameter(caller, &device, first).map_err(ServiceError::of("restoring"))?
            }
            (None, None) => return Ok(restore),
        }
        let names: Vec<_> = planned.iter().map(|field| &field.field).collect();
        let event = Event::new(EventKind::Restore, format!("a configuration is being restored to {}", device.label()));
        let source = snapshot.identity().map(|identity| identity.address());
        self.audit.log_durable(event.about(&device).by(caller).with("from", source).with("fields", names)).await?;

        // Once a command gets no reply, nothing more is tried.
        let mut lost = None;
        for step in &steps {
            let failure = match &lost {
                Some(error) => Some(format!("it was not tried, after: {error}")),
                None => {
                    self.commands.take_step(caller, &self.commands.latest(&device), step).await.err().map(|fault| {
                        lost = Some(fault.clone()).filter(|fault| matches!(fault, SettingFault::Failed(_)));
                        format!("it {fault}")
                    })
                }
            };
            restore.conclude(|field| step.fields.contains(&field), failure);
        }
        // After the standard fields, since a parameter may be in the unit that they set.
        for together in by_request(&parameters) {
            let failure = match &lost {
                Some(error) => Some(format!("it was not tried, after: {error}")),
                None => self.commands.write_together(caller, &device, &together).await.err().map(|error| {
                    lost = Some(error.fault.clone()).filter(|fault| matches!(fault, SettingFault::Failed(_)));
                    if together.len() > 1 { error.to_string() } else { format!("it {}", error.cause()) }
                }),
            };
            let is_own = |field: &str| {
                together.iter().any(|(own, _)| field.strip_prefix(FIELD_PREFIX) == Some(&own.variable.name))
            };
            restore.conclude(is_own, failure);
        }
        // At the end, since one write can change another's field, as a unit does a range.
        let after = self.commands.latest(&device).configuration.fields();
        for field in restore.fields.iter_mut().filter(|field| field.outcome == FieldOutcome::Written) {
            field.read_back = after.get(&field.field).cloned();
            if field.read_back.as_ref() != Some(&field.wanted) {
                field.outcome = FieldOutcome::Differs;
            }
        }
        Ok(restore)
    }

    /// Reads what a restore compares with, as far as the scan has not.
    async fn refresh(
        &self,
        caller: &Caller,
        device: &Arc<Device>,
        snapshot: &Snapshot,
    ) -> Result<Arc<Device>, ServiceError> {
        let latest = || self.commands.latest(device);
        if !latest().online {
            return Err(ServiceError::Conflict(format!("{} is offline", device.label())));
        }
        for command in
            [ReadTag::NUMBER, ReadLongTag::NUMBER, ReadMessage::NUMBER, ReadOutput::NUMBER, ReadAssemblyNumber::NUMBER]
        {
            if latest().outdated.contains(&command) {
                self.commands
                    .send(caller, device, Request::bare(command))
                    .await
                    .map_err(ServiceError::of("reading the configuration"))?;
            }
        }
        if snapshot.configuration().parameters.values.is_empty() {
            return Ok(latest());
        }
        self.commands.refresh_parameters(caller, &latest()).await.map_err(ServiceError::of("reading the parameters"))
    }
}
