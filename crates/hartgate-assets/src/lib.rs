//! What a plant keeps and does over time: alarms, history, users, the records of instruments, and procedures.
//!
//! Each module is one service that owns its dependencies. [`Gateway`](gateway::Gateway) puts them together for the
//! front ends.

pub mod alarms;
pub mod calendar;
pub mod calibrations;
pub mod commissioning;
pub mod error;
pub mod gateway;
pub mod handover;
pub mod hierarchy;
pub mod history;
pub mod instrument_list;
pub mod inventory;
pub mod ledger;
pub mod loop_checks;
pub mod loop_tests;
#[cfg(any(test, feature = "testing"))]
pub mod memory_store;
pub mod notifications;
pub mod points;
pub mod procedures;
pub mod register_map;
pub mod restore;
pub mod retired;
pub mod round;
pub mod snapshots;
pub mod subject;
mod subscriber;
mod tags;
mod upgrade;
pub mod users;
pub mod wireless;

#[cfg(test)]
mod point_tests;
