//! Drives the link state machines over serial ports and sockets. There is one module for each kind of channel.

mod hartip;
mod io_system;
mod line;
mod m1100s;
mod modem;
mod multiplexer;
mod port;
#[cfg(feature = "profibus")]
mod profibus;
mod supervise;

pub use hartip::{Credentials, HartIp, HartIpSettings, ServerAddress, send_once};
pub use m1100s::{BoardLink, BoardServices, BoardSettings, Finding, M1100s, M1100sSettings, Verdict, check_board};
pub use modem::{Modem, ModemSettings, RecordOptions, Recorded, ReplyTiming, TimedRequest};
pub use multiplexer::{MultiplexerSettings, Multiplexers};
pub use port::{Baud, Endpoint, Rts};
#[cfg(feature = "profibus")]
pub use profibus::{HartModule, Profibus, ProfibusSettings};
