//! Commissioning: writing the instrument list, or a saved configuration, to many instruments as one job.
//!
//! `matching` finds each row's instrument, `row_changes` what it needs, and `proposal` whether it may be written
//! unasked; all three are pure. `service` keeps the jobs, and `worker` does one instrument.

mod job;
mod matching;
mod proposal;
mod row_changes;
mod row_writer;
mod service;
mod worker;

pub(crate) use self::row_changes::listed_descriptor;
pub use self::{
    job::{Item, ItemState, Job, JobState, Source},
    matching::MatchKind,
    proposal::{Preview, Proposal, Readiness},
    service::{Choice, CommissioningJobs, Scope},
};

#[cfg(test)]
mod tests;
