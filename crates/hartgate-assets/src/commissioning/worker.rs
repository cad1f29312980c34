//! Does one instrument of a job: looks at it again, writes, and installs it at its point.

use std::{collections::HashMap, sync::Arc};

use hartgate_core::{
    access::Caller,
    command::{Commands, settings::SettingFault},
    device::Device,
    plant::Plant,
};
use hartgate_proto::{
    DeviceStatus, Request, Tag,
    command::{Command, ReadIdentity, ReadLongTag, ReadOutput, ReadPrimaryVariable, ReadTag},
};
use tokio_util::sync::CancellationToken;

use super::{
    job::{Item, ItemState},
    matching::MatchKind,
    proposal::{Pairing, Proposal, Readiness},
    row_changes::has_long_tag,
    row_writer::RowWriter,
};
use crate::{
    error::ServiceError,
    instrument_list::ListedInstrument,
    points::{Point, Points},
    restore::{FieldOutcome, RestoredField, Restorer},
    snapshots::Snapshot,
    tags::fold,
};

/// What a job's source holds.
pub(super) enum Content {
    /// By tag.
    List(HashMap<String, ListedInstrument>),
    /// With the fields to copy, if not all.
    Snapshot(Snapshot, Option<Vec<String>>),
}

pub(super) struct Worker {
    pub(super) plant: Plant,
    pub(super) commands: Commands,
    pub(super) points: Points,
    pub(super) restorer: Restorer,
    pub(super) caller: Caller,
    pub(super) content: Content,
    pub(super) cancel: CancellationToken,
}

impl Worker {
    /// Whether the gateway is stopping, or the engineer may no longer write.
    pub(super) fn must_pause(&self) -> bool {
        self.commands.gateway_write_refusal(&self.caller).is_some()
    }

    /// `item` is as it was before its turn came.
    pub(super) async fn run(&self, item: Item) -> Item {
        let mut ended = match self.commission(item.clone()).await {
            Ok(ended) => ended,
            Err(error) => item.ended(ItemState::Failed, error),
        };
        if ended.state == ItemState::Failed && self.must_pause() {
            ended.state = ItemState::Interrupted;
        }
        ended
    }

    async fn commission(&self, mut item: Item) -> Result<Item, ServiceError> {
        let Some(device) = self.plant.device(&item.device).filter(|device| device.online) else {
            return Ok(item.ended(ItemState::Failed, "the instrument is offline"));
        };
        let _device_guard = self.commands.lock_device(&self.caller, &device).await.map_err(ServiceError::of("it"))?;
        let device = self.refresh(&device, item.is_new).await.map_err(ServiceError::of("reading the instrument"))?;
        let Some(proposal) = self.propose(&item, &device)? else {
            return Ok(item.ended(ItemState::Skipped, "its row is no longer in the list"));
        };
        if proposal.readiness == Readiness::Same && item.was_begun {
            item.fields.clear();
            self.confirm_tag(&item, &device).await?;
            return Ok(item.ended(ItemState::Done, "it had been written before the interruption"));
        }
        if item.is_new && !proposal.is_new {
            return Ok(item.ended(ItemState::Skipped, "the instrument has been given a tag since the preview"));
        }
        if let Some(change) = proposal.change_since(&item.fingerprint) {
            let part = if item.was_begun { ", perhaps by the interrupted job; preview it again" } else { "" };
            return Ok(item.ended(ItemState::Skipped, format!("{change}{part}")));
        }
        if !proposal.can_be_written() {
            let reason = proposal.notes.first().map_or("it needs no change", String::as_str);
            return Ok(item.ended(ItemState::Skipped, reason));
        }
        if self.cancel.is_cancelled() {
            return Ok(Item { state: ItemState::Cancelled, ..item });
        }
        item.was_begun = true;
        let placed = match &self.content {
            Content::List(_) => self.write_row(&mut item, &device, proposal).await,
            Content::Snapshot(snapshot, _) => {
                let names: Vec<_> = proposal.fields.into_iter().map(|field| field.field).collect();
                item.fields = self.restorer.restore_locked(&self.caller, &device, snapshot, Some(&names)).await?.fields;
                item.fields.retain(|field| names.contains(&field.field));
                Ok(())
            }
        };
        Ok(self.conclude(item, placed))
    }

    /// The scan may take most of a minute to notice a change by a handheld, so this asks the instrument itself.
    async fn refresh(&self, device: &Arc<Device>, is_new: bool) -> Result<Arc<Device>, SettingFault> {
        let has_counter = device.identity.0.config_change_counter.is_some();
        if has_counter {
            // While the flag is down, the shortest of replies shows a change. After that only the counter does.
            let is_flagged = device.status.contains(DeviceStatus::CONFIGURATION_CHANGED);
            let command = if is_new && !is_flagged { ReadPrimaryVariable::NUMBER } else { ReadIdentity::NUMBER };
            self.commands.send(&self.caller, device, Request::bare(command)).await?;
        }
        let latest = self.commands.latest(device);
        for command in [ReadTag::NUMBER, ReadLongTag::NUMBER, ReadOutput::NUMBER] {
            let is_unwatched =
                !has_counter && (command == ReadTag::NUMBER || (command == ReadOutput::NUMBER && !is_new));
            if latest.configuration.supports(command) && (is_unwatched || latest.outdated.contains(&command)) {
                self.commands.send_checked(&self.caller, device, Request::bare(command)).await?;
            }
        }
        Ok(self.commands.latest(device))
    }

    fn propose(&self, item: &Item, device: &Arc<Device>) -> Result<Option<Proposal>, ServiceError> {
        let point = self.points.of(&device.id);
        let point = point.as_deref();
        match &self.content {
            Content::List(entries) => Ok(entries.get(&item.tag).zip(item.matched_by).map(|(entry, matched_by)| {
                let is_unfinished = item.is_new && item.was_begun;
                Proposal::of_row(Pairing { entry, device, matched_by, point, is_unfinished })
            })),
            Content::Snapshot(snapshot, only) => {
                Proposal::of_snapshot(snapshot, only.as_deref(), device, point).map(Some)
            }
        }
    }

    /// The tags go last. So an instrument that is not ranged as its row says is never taken for that point's.
    async fn write_row(&self, item: &mut Item, device: &Arc<Device>, proposal: Proposal) -> Result<(), ServiceError> {
        let Proposal { fields, settings, .. } = proposal;
        let Self { commands, caller, cancel, .. } = self;
        let mut writer = RowWriter { commands, caller, device, cancel, fields, is_lost: false };
        let gets_tag = settings.tag.is_some() || settings.long_tag.is_some();
        let mut placed = Ok(());
        if writer.write_scaling(&settings).await {
            if gets_tag {
                placed = self.install(item, &commands.latest(device)).await;
            }
            if placed.is_ok() {
                writer.write_names(&settings, device.configuration.get::<ReadTag>().unwrap_or_default()).await;
            }
        }
        item.fields = writer.finish();
        placed?;
        if gets_tag { self.confirm_tag(item, &commands.latest(device)).await } else { Ok(()) }
    }

    /// Gives the instrument its row's point. Where another has served, the points' own rules take it for a
    /// replacement by its new tag, and an engineer accepts it. They would not know it by a shortened tag.
    async fn install(&self, item: &Item, device: &Device) -> Result<(), ServiceError> {
        let gets_whole_tag = has_long_tag(device) || item.tag.parse::<Tag>().is_ok();
        let is_left_to_rules =
            |point: &Point| point.device() == Some(&device.id) || (gets_whole_tag && !point.installations.is_empty());
        if self.points.find(&item.tag).is_some_and(|point| is_left_to_rules(&point)) {
            return Ok(());
        }
        match self.points.of(&device.id).filter(|_| item.matched_by == Some(MatchKind::SimilarTag)) {
            Some(misspelt) => self.points.rename(&self.caller, &misspelt, &item.tag).await,
            None => self.points.install(&self.caller, &item.tag, device).await,
        }
    }

    /// Says that a shortened tag is meant to differ from the point's.
    async fn confirm_tag(&self, item: &Item, device: &Device) -> Result<(), ServiceError> {
        let is_shortened = device.configuration.name().is_some_and(|name| fold(name) != fold(&item.tag));
        let is_in_service = self.points.of(&device.id).is_some_and(|point| {
            fold(&point.tag) == fold(&item.tag) && point.current().is_some_and(|current| current.acceptance.is_some())
        });
        if item.matched_by.is_some() && is_shortened && is_in_service {
            self.points.install(&self.caller, &item.tag, device).await?;
        }
        Ok(())
    }

    fn conclude(&self, item: Item, placed: Result<(), ServiceError>) -> Item {
        let fault = |field: &RestoredField| match field.outcome {
            FieldOutcome::Failed => {
                Some(format!("{}: {}", field.field, field.reason.as_deref().unwrap_or("it failed")))
            }
            FieldOutcome::Differs => Some(format!("{}: it reads back as something else", field.field)),
            _ => None,
        };
        if let Some(fault) = item.fields.iter().find_map(fault) {
            return item.ended(ItemState::Failed, fault.replacen("long_tag", "long tag", 1));
        }
        if let Err(error) = placed {
            return item.ended(ItemState::Failed, format!("installing it at its point: {error}"));
        }
        let is_partial = item.fields.iter().any(|field| field.outcome == FieldOutcome::Skipped);
        let state = if is_partial && self.cancel.is_cancelled() { ItemState::Cancelled } else { ItemState::Done };
        Item { state, reason: None, ..item }
    }
}
