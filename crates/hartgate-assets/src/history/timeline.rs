//! Which instrument's samples make up a history at which time.

use hartgate_core::device::{DeviceId, VariableName};

/// A time in which one instrument gave the values. Times are in milliseconds since 1970.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Span {
    /// The instrument.
    pub device: DeviceId,
    /// The name under which that instrument's samples are kept.
    pub variable: VariableName,
    /// Its first moment.
    pub start: i64,
    /// The first moment after it.
    pub end: i64,
    /// False while the instrument awaited acceptance, which made its values bad.
    pub accepted: bool,
}

/// One variable of an instrument, or of a point across all its instruments.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Timeline {
    /// Oldest first, without overlap.
    pub spans: Vec<Span>,
}

impl Timeline {
    /// The instrument that gave a sample. The gap after an instrument has left counts as its own.
    pub fn device_at(&self, at: i64) -> Option<&DeviceId> {
        self.spans.iter().rev().find(|span| span.start <= at).map(|span| &span.device)
    }
}

impl From<&(DeviceId, VariableName)> for Timeline {
    fn from((device, variable): &(DeviceId, VariableName)) -> Self {
        let always =
            Span { device: device.clone(), variable: *variable, start: i64::MIN, end: i64::MAX, accepted: true };
        Self { spans: vec![always] }
    }
}

impl From<&Timeline> for Timeline {
    fn from(timeline: &Timeline) -> Self {
        timeline.clone()
    }
}
