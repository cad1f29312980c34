//! What a job would do to one instrument, and whether it may do so unasked.

use std::sync::Arc;

use hartgate_core::{command::settings::Settings, device::Device, named};
use hartgate_proto::command::{Command, ReadLongTag, ReadOutput, ReadTag};
use serde_json::{Value, json};
use sha2::{Digest, Sha256};

use super::{
    matching::MatchKind,
    row_changes::{Extent, RowChanges, has_long_tag, short_tag},
};
use crate::{
    error::ServiceError,
    instrument_list::ListedInstrument,
    points::Point,
    restore::{self, FieldOutcome, RestoredField},
    snapshots::Snapshot,
    tags::{fold, is_placeholder},
};

/// What tells one instrument from another, and so is never copied to many.
const IDENTITY_FIELDS: [&str; 5] = ["tag", "long_tag", "descriptor", "date", "final_assembly_number"];
/// A change to any of these since the preview stops the write.
const WATCHED_FIELDS: [&str; 7] = ["tag", "long_tag", "descriptor", "unit", "range", "damping", "transfer_function"];
const DIGEST_BYTES: usize = 6;
/// The code of command 15 for a write protection that is on.
const WRITE_PROTECTED: u8 = 1;

named! {
    /// Whether a job would write to an instrument.
    pub enum Readiness {
        /// It has a blank or factory tag, and is written by default.
        Ready = "ready",
        /// It is written only if it is chosen.
        NeedsChoice = "needs_choice",
        /// It differs or may differ, and cannot be written.
        Blocked = "blocked",
        /// No instrument was found for the row.
        NotFound = "not_found",
        /// It needs no change.
        Same = "same",
    }
}

/// What a job would do for one row or instrument.
#[derive(Debug, Clone)]
pub struct Proposal {
    /// The row's tag, or for a saved configuration the instrument's.
    pub tag: String,
    /// The instrument, if one was found.
    pub device: Option<Arc<Device>>,
    /// How it was found for the row.
    pub matched_by: Option<MatchKind>,
    /// Whether it would be written.
    pub readiness: Readiness,
    /// It has a blank or factory tag, so its loop is taken not to be in service.
    pub is_new: bool,
    /// The fields that differ.
    pub fields: Vec<RestoredField>,
    /// Why it would not be written, and what else to know.
    pub notes: Vec<String>,
    /// Stands for what was to be written, and then for the instrument's settings.
    pub fingerprint: String,
    pub(super) settings: Settings,
}

/// What a job would do.
#[derive(Debug, Clone, Default)]
pub struct Preview {
    /// In the list's order.
    pub proposals: Vec<Proposal>,
    /// The instruments with a blank or factory tag to which no row leads.
    pub unassigned: Vec<Arc<Device>>,
}

fn digest(value: &Value) -> String {
    hex::encode(&Sha256::digest(value.to_string())[..DIGEST_BYTES])
}

fn own_tags(device: &Device) -> impl Iterator<Item = &str> {
    [device.configuration.long_tag(), device.configuration.tag()].into_iter().flatten()
}

/// A tag that has not been read is not blank.
pub(super) fn has_factory_tag(device: &Device) -> bool {
    let configuration = &device.configuration;
    configuration.get::<ReadTag>().is_some()
        && (!has_long_tag(device) || configuration.get::<ReadLongTag>().is_some())
        && own_tags(device).all(is_placeholder)
}

fn obstacle(device: &Device) -> Option<&'static str> {
    let configuration = &device.configuration;
    let is_unread = |command: &u16| device.outdated.contains(command) && !configuration.replies().contains_key(command);
    if !device.online {
        Some("the instrument is offline")
    } else if [ReadTag::NUMBER, ReadLongTag::NUMBER, ReadOutput::NUMBER].iter().any(is_unread) {
        Some("the instrument is still being read")
    } else {
        None
    }
}

/// A row and its instrument.
pub(super) struct Pairing<'a> {
    pub(super) entry: &'a ListedInstrument,
    pub(super) device: &'a Arc<Device>,
    pub(super) matched_by: MatchKind,
    /// The point at which the instrument is installed.
    pub(super) point: Option<&'a Point>,
    /// A job began to give it this row's tags, and did not finish.
    pub(super) is_unfinished: bool,
}

impl Proposal {
    pub(super) fn without_device(tag: &str, readiness: Readiness, reason: String) -> Self {
        Self {
            tag: tag.into(),
            device: None,
            matched_by: None,
            readiness,
            is_new: false,
            fields: Vec::new(),
            notes: vec![reason],
            fingerprint: String::new(),
            settings: Settings::default(),
        }
    }

    fn new(tag: String, device: &Arc<Device>, is_new: bool, fields: Vec<RestoredField>, intent: &Value) -> Self {
        let present = device.configuration.fields();
        let watched = WATCHED_FIELDS.map(|field| present.get(field));
        let before: Vec<_> = fields.iter().map(|field| &field.before).collect();
        let state = json!([watched, before, device.identity.0.config_change_counter]);
        let mut proposal = Self {
            tag,
            device: Some(device.clone()),
            matched_by: None,
            readiness: if is_new { Readiness::Ready } else { Readiness::NeedsChoice },
            is_new,
            fields,
            notes: Vec::new(),
            fingerprint: digest(intent) + &digest(&state),
            settings: Settings::default(),
        };
        let protection = device.configuration.get::<ReadOutput>().and_then(|output| output.write_protect);
        if let Some(obstacle) = obstacle(device) {
            proposal.fields.clear();
            proposal.block(obstacle);
        } else if proposal.fields.is_empty() {
            proposal.readiness = Readiness::Same;
        } else if proposal.fields.iter().all(|field| field.outcome != FieldOutcome::Planned) {
            proposal.block("none of the differences can be written");
        } else if protection == Some(WRITE_PROTECTED) {
            proposal.block("the instrument is write-protected");
        }
        proposal
    }

    pub(super) fn of_row(Pairing { entry, device, matched_by, point, is_unfinished }: Pairing<'_>) -> Self {
        let is_row = |tag: &str| fold(tag) == fold(&entry.tag);
        let other_point = point.filter(|point| !point.tags().any(|tag| is_row(tag)));
        let short = short_tag(&entry.tag);
        let is_half_tagged = is_unfinished
            && !has_factory_tag(device)
            && own_tags(device).all(|tag| is_placeholder(tag) || is_row(tag) || Some(tag) == short.as_deref());
        let is_new = (has_factory_tag(device) || is_half_tagged) && other_point.is_none();
        // An instrument without a long tag goes by the short one that it was installed with.
        let has_stand_in =
            !has_long_tag(device) && matched_by == MatchKind::Tag && !short.as_deref().is_some_and(is_row);
        let is_named = own_tags(device).any(is_row) || (has_stand_in && !has_factory_tag(device));
        // The tags are written last, so with one of them the rest is done, and the loop may be in service.
        let extent = Extent { tags: is_new || !is_named, scaling: !is_half_tagged };
        let RowChanges { fields, settings, notes, .. } = RowChanges::of(entry, device, extent);

        let details = &entry.details;
        let range = entry.range.as_ref().map(|range| (range.lower, range.upper, &range.unit));
        let intent = json!([entry.tag, range, details.damping, details.descriptor, details.service]);
        let mut proposal = Self::new(entry.tag.clone(), device, is_new, fields, &intent);
        proposal.matched_by = Some(matched_by);
        proposal.settings = settings;
        if proposal.can_be_written() {
            proposal.notes.extend(notes);
            if let Some(point) = other_point {
                proposal.notes.push(format!("the instrument serves at the point {}", point.tag));
            }
            if proposal.fields.iter().any(|field| field.field == "range" && field.outcome == FieldOutcome::Skipped) {
                proposal.doubt("it would get its tag without its range".into());
            }
        }
        proposal
    }

    /// `only` names the fields to copy, if not all.
    pub(super) fn of_snapshot(
        snapshot: &Snapshot,
        only: Option<&[String]>,
        device: &Arc<Device>,
        point: Option<&Point>,
    ) -> Result<Self, ServiceError> {
        let mut fields = restore::plan(device, snapshot, None)?.0.fields;
        fields.retain(|field| {
            field.outcome == FieldOutcome::Planned
                && !IDENTITY_FIELDS.contains(&field.field.as_str())
                && only.is_none_or(|only| only.contains(&field.field))
        });
        let intent = json!([snapshot.configuration().fields(), only]);
        let tag = point.map_or_else(|| device.label(), |point| point.tag.to_string());
        Ok(Self::new(tag, device, has_factory_tag(device) && point.is_none(), fields, &intent))
    }

    pub(super) fn can_be_written(&self) -> bool {
        matches!(self.readiness, Readiness::Ready | Readiness::NeedsChoice)
    }

    fn block(&mut self, reason: &str) {
        self.readiness = Readiness::Blocked;
        self.notes.push(reason.into());
    }

    /// Notes a reason not to write it unasked.
    pub(super) fn doubt(&mut self, reason: String) {
        if self.readiness == Readiness::Ready {
            self.readiness = Readiness::NeedsChoice;
        }
        self.notes.push(reason);
    }

    /// What has changed since a preview gave this fingerprint. A new instrument's settings are of no concern.
    pub(super) fn change_since(&self, fingerprint: &str) -> Option<&'static str> {
        if fingerprint.get(..2 * DIGEST_BYTES) != self.fingerprint.get(..2 * DIGEST_BYTES) {
            Some("what is to be written has changed since the preview")
        } else if !self.is_new && fingerprint != self.fingerprint {
            Some("the instrument has changed since the preview")
        } else {
            None
        }
    }
}

/// Refuses the names of fields that a snapshot does not have, or that are not copied.
pub(super) fn check_field_names(snapshot: &Snapshot, names: &[String]) -> Result<(), ServiceError> {
    let known = snapshot.configuration().fields();
    match names.iter().find(|name| !known.contains_key(*name) || IDENTITY_FIELDS.contains(&name.as_str())) {
        Some(name) => Err(ServiceError::invalid("fields", format!("the snapshot has no field {name:?} to copy"))),
        None => Ok(()),
    }
}
