//! A point, and the instruments that have served there.

use std::sync::Arc;

use hartgate_core::{
    clock::Time,
    device::{Device, DeviceId},
    named,
};
use hartgate_proto::{PollAddress, command::ReadOutput};

use super::tags::fold;
use crate::instrument_list::{Criticality, Placement};

/// A point's number. It stays when the point is renamed, and is never given to another.
pub type PointId = u32;

named! {
    /// Whether a point has an instrument whose values count.
    pub enum PointState {
        /// Its values are those of the installed instrument.
        InService = "in_service",
        /// A replacement is installed. The point's values are bad until an engineer accepts it.
        AwaitingAcceptance = "awaiting_acceptance",
        /// No instrument is installed.
        Vacant = "vacant",
    }
}

/// What an engineer has set for a point. What is `None` comes from the instrument list, if that has it.
#[derive(Debug, Clone, Default, PartialEq, Eq, serde::Serialize)]
pub struct Attributes {
    /// Its area, plant unit and notes.
    #[serde(flatten)]
    pub placement: Placement,
    /// How much the plant depends on it.
    pub criticality: Option<Criticality>,
    /// The days from one calibration to the next.
    pub calibration_interval_days: Option<u16>,
}

/// Where an instrument is connected.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(super) struct Place {
    pub(super) channel: Arc<str>,
    pub(super) poll_address: Option<PollAddress>,
    /// The multiplexer or station, and the place on it.
    pub(super) path: Option<(Arc<str>, Arc<str>)>,
}

impl Place {
    /// `None` if only the channel is known.
    pub(super) fn of(device: &Device) -> Option<Self> {
        if device.poll_address.is_none() && device.path.is_none() {
            return None;
        }
        let path = device.path.clone().map(|path| (path.parent, path.place));
        Some(Self { channel: device.channel.clone(), poll_address: device.poll_address, path })
    }
}

/// The settings that decide what an instrument's value and current mean.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Scaling {
    pub(super) unit: u8,
    pub(super) range_unit: u8,
    /// The bits of the lower and the upper range value, since either may be NaN.
    pub(super) range: [u32; 2],
    pub(super) transfer_function: u8,
}

impl Scaling {
    /// `None` while a part of it has not been read.
    pub(super) fn of(device: &Device) -> Option<Self> {
        let output = device.configuration.get::<ReadOutput>()?;
        Some(Self {
            unit: device.configuration.unit()?.0,
            range_unit: output.range.unit.0,
            // Adding zero turns -0 into 0.
            range: [output.range.lower, output.range.upper].map(|end| (end + 0.0).to_bits()),
            transfer_function: output.transfer_function,
        })
    }
}

/// The decision that an instrument's values count as a point's.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Acceptance {
    /// From when they count.
    pub time: Time,
    /// The engineer; `None` if the instrument took over by itself.
    pub actor: Option<String>,
}

/// One instrument's time at one point.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Installation {
    /// The instrument.
    pub device: DeviceId,
    /// When it was installed.
    pub from: Time,
    /// When it left; `None` while it is there.
    pub to: Option<Time>,
    /// `None` while it awaits acceptance.
    pub acceptance: Option<Acceptance>,
    /// The instrument's own tag, as last read there.
    pub tag: Option<Arc<str>>,
    /// Its own tag when it was installed, accepted or confirmed.
    pub(super) confirmed_tag: Option<Arc<str>>,
    /// When the instrument left its previous point. Its records since then, such as a calibration on the bench, belong
    /// to this installation.
    pub(super) records_from: Option<Time>,
    pub(super) place: Option<Place>,
    pub(super) scaling: Option<Scaling>,
}

/// A place in the plant, at one moment.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Point {
    /// Its number.
    pub id: PointId,
    /// Its name in every interface.
    pub tag: Arc<str>,
    /// The tags that it had before, oldest first. Each leads to it until another point takes that tag.
    pub former_tags: Vec<Arc<str>>,
    /// Oldest first. Only the last can be open or await acceptance.
    pub installations: Vec<Installation>,
    /// What an engineer has set.
    pub attributes: Attributes,
    /// The instrument before the one that awaits acceptance gets the point back if it answers again.
    pub(super) predecessor_may_return: bool,
    /// Instruments that an engineer took out, and that are not installed here again by themselves.
    pub(super) declined: Vec<DeviceId>,
}

impl Point {
    pub(super) fn new(id: PointId, tag: Arc<str>) -> Self {
        Self {
            id,
            tag,
            former_tags: Vec::new(),
            installations: Vec::new(),
            attributes: Attributes::default(),
            predecessor_may_return: false,
            declined: Vec::new(),
        }
    }

    /// The installation that has not ended.
    pub fn current(&self) -> Option<&Installation> {
        self.installations.last().filter(|installation| installation.to.is_none())
    }

    pub(super) fn current_mut(&mut self) -> Option<&mut Installation> {
        self.installations.last_mut().filter(|installation| installation.to.is_none())
    }

    /// The installed instrument, accepted or not.
    pub fn device(&self) -> Option<&DeviceId> {
        self.current().map(|installation| &installation.device)
    }

    /// Whether it has an instrument whose values count.
    pub fn state(&self) -> PointState {
        match self.current() {
            None => PointState::Vacant,
            Some(Installation { acceptance: None, .. }) => PointState::AwaitingAcceptance,
            Some(_) => PointState::InService,
        }
    }

    /// A snapshot of an instrument with the values that count as the point's: bad ones, unless it is the installed
    /// instrument and has been accepted. Every front end gets a point's values through this.
    pub fn show(&self, device: &Arc<Device>) -> Arc<Device> {
        if self.state() == PointState::InService && self.device() == Some(&device.id) {
            return device.clone();
        }
        Arc::new(device.awaiting_acceptance())
    }

    /// The installation before the present one.
    pub fn predecessor(&self) -> Option<&Installation> {
        self.current()?;
        self.installations.iter().rev().nth(1)
    }

    /// The installation with which a replacement is compared.
    pub(super) fn last_accepted(&self) -> Option<&Installation> {
        self.installations.iter().rev().find(|installation| installation.acceptance.is_some())
    }

    /// Its tag, and then its former tags, the latest first.
    pub fn tags(&self) -> impl Iterator<Item = &Arc<str>> {
        [&self.tag].into_iter().chain(self.former_tags.iter().rev())
    }

    /// Whether the installed instrument was given another tag, and nobody has said whether the point was renamed or
    /// the instrument has moved.
    pub fn tag_differs(&self) -> bool {
        self.current().is_some_and(|installation| {
            let own = installation.tag.as_deref().map(fold);
            installation.acceptance.is_some()
                && own != installation.confirmed_tag.as_deref().map(fold)
                && own != Some(fold(&self.tag))
        })
    }
}
