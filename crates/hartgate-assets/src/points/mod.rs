//! Points: places in the plant, each named by a tag, in which one instrument at a time is installed.
//!
//! `table` holds the rules and `actions` what an engineer can do; both are pure. `service` runs them, and
//! [`Point::show`] is the one way to a point's values.

mod actions;
mod index;
mod instruments;
mod migration;
mod model;
mod records;
mod service;
mod stored;
mod subscriber;
mod table;
mod warnings;

pub(crate) use self::{migration::KnownInstrument, subscriber::PointSubscriber};
pub use self::{
    model::{Acceptance, Attributes, Installation, Point, PointId, PointState},
    service::Points,
    warnings::{Warning, WarningKind, poll_address_warnings, tag_warnings},
};
use crate::tags;
pub use crate::{
    instrument_list::Criticality,
    tags::{fold as fold_tag, is_placeholder},
};

#[cfg(test)]
mod tests;
