//! Support bundles: what a bug report needs, without any secret.

mod bundle;
mod collector;
mod command;
mod socket;

pub(crate) use self::{
    collector::{Collector, set_configuration},
    command::SupportBundle,
};
