//! Writes a row's settings to its instrument, and reads them back, with as few commands as that takes.

use std::sync::Arc;

use hartgate_core::{
    access::Caller,
    command::{
        Commands,
        settings::{NewRange, SettingFault, Settings},
    },
    device::Device,
};
use hartgate_proto::{Request, ResponseCode, command::*};
use serde_json::Value;
use tokio_util::sync::CancellationToken;

use crate::{
    instrument_list::{ListedRange, is_same_damping},
    restore::{FieldOutcome, RestoredField},
};

/// The caller holds the instrument's lock.
pub(super) struct RowWriter<'a> {
    pub(super) commands: &'a Commands,
    pub(super) caller: &'a Caller,
    pub(super) device: &'a Arc<Device>,
    pub(super) cancel: &'a CancellationToken,
    pub(super) fields: Vec<RestoredField>,
    /// A command got no reply, so nothing more is tried.
    pub(super) is_lost: bool,
}

fn agrees(field: &str, wanted: &Value, found: &Value) -> bool {
    let ends = |range: &Value| range["lower"].as_f64().zip(range["upper"].as_f64());
    match field {
        "unit" => wanted["unit_code"] == found["unit_code"],
        "range" => ends(wanted).zip(ends(found)).is_some_and(|((lower, upper), own)| {
            wanted["unit_code"] == found["unit_code"] && ListedRange { lower, upper, unit: None }.has_ends(own.0, own.1)
        }),
        "damping" => wanted.as_f64().zip(found.as_f64()).is_some_and(|(wanted, own)| is_same_damping(wanted, own)),
        _ => wanted == found,
    }
}

impl RowWriter<'_> {
    /// Writes the unit, the range and the damping. Returns whether the instrument may now get its tag.
    pub(super) async fn write_scaling(&mut self, settings: &Settings) -> bool {
        let mut takes_range = true;
        if let Some(unit) = settings.unit {
            // Some instruments ignore the unit that comes with a range, and some take it in no other way.
            takes_range = match self.write(&["unit"], WriteUnit::request(&UnitOnly { unit })).await {
                Ok(()) | Err(SettingFault::Rejected { code: ResponseCode::NOT_IMPLEMENTED, .. }) => true,
                Err(_) => false,
            };
        }
        // A cancellation never comes between a unit and its range.
        if let Some(NewRange { lower: Some(lower), upper: Some(upper), unit: Some(unit) }) = settings.range
            && takes_range
        {
            let range = Range { unit, upper: upper as f32, lower: lower as f32 };
            self.write(&["range"], WriteRange::request(&range)).await.ok();
        }
        if let Some(seconds) = settings.damping.filter(|_| self.goes_on()) {
            self.write(&["damping"], WriteDamping::request(&Damping { damping: seconds as f32 })).await.ok();
        }
        self.read_back(&["range", "damping"], ReadOutput::NUMBER).await;
        self.read_back(&["unit"], ReadPrimaryVariable::NUMBER).await;
        let is_ranged = |field: &RestoredField| field.field == "range" && field.outcome == FieldOutcome::Written;
        self.goes_on() && takes_range && (settings.range.is_none() || self.fields.iter().any(is_ranged))
    }

    /// Writes the tags and the descriptor. `present` is what command 13 has just given.
    pub(super) async fn write_names(&mut self, settings: &Settings, present: TagDescriptorDate) {
        // The long tag goes first, so that a shortened tag never makes a point of its own.
        if let Some(long_tag) = settings.long_tag.as_ref().and_then(|text| text.parse().ok()) {
            self.write(&["long_tag"], WriteLongTag::request(&LongTagOnly { long_tag })).await.ok();
        }
        let tag = settings.tag.as_ref().and_then(|text| text.parse().ok());
        let descriptor = settings.descriptor.as_ref().and_then(|text| text.parse().ok());
        if !self.is_lost && (tag.is_some() || descriptor.is_some()) {
            let names = TagDescriptorDate {
                tag: tag.unwrap_or(present.tag),
                descriptor: descriptor.unwrap_or(present.descriptor),
                date: present.date,
            };
            self.write(&["tag", "descriptor"], WriteTag::request(&names)).await.ok();
        }
        self.read_back(&["long_tag"], ReadLongTag::NUMBER).await;
        self.read_back(&["tag", "descriptor"], ReadTag::NUMBER).await;
    }

    /// The fields, with a reason for each that was not tried.
    pub(super) fn finish(mut self) -> Vec<RestoredField> {
        let reason = if self.is_lost {
            "it was not tried, after a command had failed"
        } else if self.cancel.is_cancelled() {
            "the job was cancelled"
        } else {
            "it was not tried, since the unit or the range was not taken"
        };
        for field in self.fields.iter_mut().filter(|field| field.outcome == FieldOutcome::Planned) {
            field.outcome = FieldOutcome::Skipped;
            field.reason = Some(reason.into());
        }
        self.fields
    }

    fn goes_on(&self) -> bool {
        !self.is_lost && !self.cancel.is_cancelled()
    }

    fn with_outcome(&mut self, names: &[&str], outcome: FieldOutcome) -> Vec<&mut RestoredField> {
        self.fields
            .iter_mut()
            .filter(|field| field.outcome == outcome && names.contains(&field.field.as_str()))
            .collect()
    }

    async fn send(&mut self, request: Request) -> Result<(), SettingFault> {
        let result = self.commands.send_checked(self.caller, &self.commands.latest(self.device), request).await;
        self.is_lost |= matches!(result, Err(SettingFault::Failed(_)));
        result.map(drop)
    }

    async fn write(&mut self, names: &[&str], request: Request) -> Result<(), SettingFault> {
        let result = self.send(request).await;
        for field in self.with_outcome(names, FieldOutcome::Planned) {
            field.outcome = if result.is_ok() { FieldOutcome::Written } else { FieldOutcome::Failed };
            field.reason = result.as_ref().err().map(|fault| format!("it {fault}"));
        }
        result
    }

    async fn read_back(&mut self, names: &[&str], command: u16) {
        if self.with_outcome(names, FieldOutcome::Written).is_empty() {
            return;
        }
        let result = self.send(Request::bare(command)).await;
        let present = self.commands.latest(self.device).configuration.fields();
        for field in self.with_outcome(names, FieldOutcome::Written) {
            if let Err(fault) = &result {
                field.outcome = FieldOutcome::Failed;
                field.reason = Some(format!("it was written, but reading it back {fault}"));
                continue;
            }
            let found = present.get(&field.field).cloned().unwrap_or_default();
            if !agrees(&field.field, &field.wanted, &found) {
                field.outcome = FieldOutcome::Differs;
            }
            field.read_back = Some(found);
        }
    }
}
