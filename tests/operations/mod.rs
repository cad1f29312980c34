//! Running for years: reloading, the first configuration, logs, and systemd.

mod backup;
mod channel_editing;
mod first_admin;
mod reload;
mod setup;
