//! The network, for links and front ends: taking connections, making them, TLS, certificates and an HTTP client.

pub mod certificate;
mod dial;
pub mod http;
mod listen;
pub mod psk;
mod secret;
mod subnet;

pub use dial::{Stream, Tls, dial, dial_with_ack_timeout};
pub use listen::{ConnectionPermit, Connections, Listener};
pub use secret::Secret;
pub use subnet::Subnet;
