//! The OPC UA front end: instruments as PA-DIM devices, with alarms, history and methods.
//!
//! Encoding, the secure channel, cryptography and namespace 0 come from async-opcua. Sessions and
//! subscriptions are here, because the library's own server does not report a value that turns bad while its number
//! stays, rewrites source timestamps, and does not tell where a request came from.
//!
//! Nothing is stored for an instrument. Its nodes are worked out from its snapshot whenever they are asked for.
//!
//! The modules form layers, and each uses only those below it. From the top: `server`; `reverse_connect`; `transport`,
//! `event_source` and `access_check`; `service`; `endpoints`; `state`; `session`; `subscription` and `history`;
//! `address_space`; `event`; and then small modules such as `limits`, `node_ids` and `pki`.

mod access_check;
mod address_space;
mod aggregate;
mod area;
mod blocking;
mod data_value;
mod diagnostics;
mod endpoints;
mod event;
mod event_source;
mod history;
mod limits;
mod node_ids;
mod peer;
mod pki;
mod reverse_connect;
mod server;
mod service;
mod session;
mod settings;
mod state;
mod subscription;
mod transport;

pub use pki::{Certificate, RevocationList, TrustList, TrustState, server_certificates};
pub use server::Server;
pub use settings::{ClientUrl, Settings};
pub use transport::fuzz_decoder;

/// Property tests start from one seed, so that a failure repeats on every machine.
#[cfg(test)]
fn proptest_config() -> proptest::test_runner::Config {
    proptest::test_runner::Config {
        rng_seed: proptest::test_runner::RngSeed::Fixed(4840),
        failure_persistence: None,
        ..Default::default()
    }
}
