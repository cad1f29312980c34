//! End to end: the real binary, simulated loops on pseudo-terminals, and clients on its ports.

mod access;
mod alarms;
mod assets;
mod audit;
mod command_line;
mod commissioning;
mod dashboard;
mod descriptions;
mod evidence;
mod faults;
mod handover;
mod harness;
mod hartip;
mod operations;
mod panics;
mod points;
mod release;
mod remote_io;
mod rest;
mod round;
mod wireless;
