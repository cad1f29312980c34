//! The radio side of a WirelessHART instrument.

use std::{sync::Arc, time::Instant};

use hartgate_proto::command::JoinState;

use crate::clock::Time;

/// The radio side of an instrument: an M1100S with its board, or a device behind a WirelessHART gateway.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Wireless {
    /// How far it has got in joining its network. Only an M1100S reports this.
    pub join_state: Option<&'static str>,
    /// Grows whenever it is seen to be outside its network, so that a short absence is not missed.
    pub absences: u32,
    /// Why it is not in its network though it should be, as words that follow its name.
    pub join_problem: Option<&'static str>,
    /// It was told not to join.
    pub join_disabled: bool,
    /// The average level at which it hears its neighbours.
    pub signal_dbm: Option<i16>,
    /// Its network's name.
    pub network_tag: Option<String>,
    /// The days that its battery has left, if it has a battery.
    pub battery_days: Option<u16>,
    /// Those days are fewer than its channel's limit.
    pub battery_low: bool,
    /// The devices that it hears, if it has said.
    pub neighbours: Option<Vec<Neighbour>>,
    /// When its battery life and neighbours were last read.
    pub health_time: Option<Time>,
    /// The same moment, on the clock that does not jump.
    pub health_read_at: Option<Instant>,
    /// Each variable that an M1100S's board has no value for, with the cause.
    pub source_faults: Vec<String>,
    /// The tags or ids of the instruments whose variables an M1100S's board mirrors.
    pub sources: Arc<[String]>,
}

/// A device that a wireless instrument hears.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Neighbour {
    /// Its short address in the network.
    pub nickname: u16,
    /// The level at which it is heard.
    pub signal_dbm: i8,
}

impl Wireless {
    /// Whether it is known to be in its network.
    pub fn has_joined(&self) -> bool {
        self.join_state == Some(JoinState::OPERATIONAL.name())
    }

    pub(super) fn needs_maintenance(&self) -> bool {
        self.battery_low || !self.source_faults.is_empty()
    }
}
