//! The filters of the list of instruments.

use std::{collections::HashSet, sync::Arc};

use hartgate_assets::{
    gateway::Gateway,
    points::Criticality,
    round::{self, Scope, Topic},
    subject::Subject,
};
use hartgate_core::{
    device::{Device, Health},
    storage::StoreError,
};
use hartgate_proto::command::{ReadOutput, ReadTag};
use serde::Deserialize;
use utoipa::IntoParams;

use crate::schema;

/// An instrument must pass every filter that is given. With `false`, a filter selects the others.
#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub(super) struct DeviceQuery {
    /// Words that must each be part of its tag, descriptor, id or area. Letter case and separators do not count.
    search: Option<String>,
    /// Its area, in any letter case.
    area: Option<String>,
    /// Its channel's name.
    channel: Option<String>,
    #[param(value_type = Option<schema::Criticality>)]
    criticality: Option<Criticality>,
    #[param(value_type = Option<schema::Health>)]
    health: Option<Health>,
    online: Option<bool>,
    /// It raised an alarm, was found or was changed since the start of yesterday.
    new: Option<bool>,
    /// It is among the ten with the most alarms in the last seven days.
    worst_actor: Option<bool>,
    /// It loses replies, or does not answer.
    poor_communication: Option<bool>,
    /// Its loop current is fixed.
    fixed: Option<bool>,
    /// One of its variables is simulated.
    simulated: Option<bool>,
    /// What it reports of its write protection. An instrument that does not say passes neither value.
    write_protected: Option<bool>,
    /// Its settings differ from the instrument list, or the list does not have it.
    differs_from_index: Option<bool>,
    low_battery: Option<bool>,
    /// Its calibration has failed, is overdue or due within 30 days, or was never done.
    calibration_due: Option<bool>,
}

/// A text without letter case and separators, so that "tt402" finds TT-402. The dashboard searches in the same way.
fn search_form(text: &str) -> String {
    text.to_lowercase().replace(|character: char| character.is_whitespace() || "-_./".contains(character), "")
}

impl DeviceQuery {
    /// The instruments that pass.
    pub(super) async fn select(&self, gateway: &Gateway) -> Result<Vec<Arc<Device>>, StoreError> {
        let mut devices = gateway.plant.devices();
        devices.retain(|device| self.matches_state(device) && self.matches_place(gateway, device));
        let topics = [
            (Topic::New, self.new),
            (Topic::WorstActor, self.worst_actor),
            (Topic::PoorCommunication, self.poor_communication),
            (Topic::Fixed, self.fixed),
            (Topic::Simulated, self.simulated),
            (Topic::DiffersFromIndex, self.differs_from_index),
            (Topic::LowBattery, self.low_battery),
            (Topic::CalibrationDue, self.calibration_due),
        ];
        for (topic, wanted) in topics {
            let Some(wanted) = wanted else { continue };
            let scope = Scope { topics: &[topic], area: self.area(), since: round::days_ago(gateway, 1) };
            let findings = round::findings(gateway, scope).await?;
            let found: HashSet<_> = findings.into_iter().filter_map(|finding| finding.device).collect();
            devices.retain(|device| found.contains(&device.id) == wanted);
        }
        Ok(devices)
    }

    fn area(&self) -> Option<&str> {
        self.area.as_deref().filter(|area| !area.trim().is_empty())
    }

    fn matches_state(&self, device: &Device) -> bool {
        let protection = || device.configuration.get::<ReadOutput>()?.write_protect;
        self.channel.as_deref().is_none_or(|channel| *channel == *device.channel)
            && self.health.is_none_or(|health| health == device.health)
            && self.online.is_none_or(|online| online == device.online)
            && self.write_protected.is_none_or(|wanted| protection() == Some(wanted.into()))
    }

    fn matches_place(&self, gateway: &Gateway, device: &Device) -> bool {
        if self.area().is_none() && self.criticality.is_none() && self.search.is_none() {
            return true;
        }
        let subject = Subject::of_device(gateway, device);
        self.area().is_none_or(|area| subject.is_in(area))
            && (self.criticality.is_none() || self.criticality == subject.criticality)
            && self.search.as_deref().is_none_or(|words| is_found(words, device, subject))
    }
}

fn is_found(words: &str, device: &Device, subject: Subject) -> bool {
    let texts = [
        Some(device.label()),
        device.configuration.tag().map(String::from),
        device.configuration.get::<ReadTag>().and_then(|names| names.descriptor.text()),
        Some(device.id.to_string()),
        subject.area,
    ];
    let texts: Vec<_> = texts.iter().flatten().map(|text| search_form(text)).collect();
    words.split_whitespace().map(search_form).all(|word| texts.iter().any(|text| text.contains(&word)))
}
