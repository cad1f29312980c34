//! Replaces secrets, and on request a plant's names, with zeros. Lengths stay, and with them the timing.

use std::ops::Range;

use super::RecordedInstrument;
use crate::{
    Request,
    command::{self, Command, ReadCommandAction, ReadSessionList},
};

const NOTHING: Range<usize> = 0..0;
const EVERYTHING: Range<usize> = 0..usize::MAX;

/// Whether a reply to this command may hold a secret, whatever the request was.
///
/// Command 98 returns the data of a stored command, which can be the writing of a join key. Command 782 describes a
/// radio's encrypted sessions.
pub fn reply_may_hold_secret(command: u16) -> bool {
    matches!(command, ReadCommandAction::NUMBER | ReadSessionList::NUMBER)
        || command::is_secret(&Request::bare(command))
}

/// The bytes of a reply that are known to hold no tag, message or other name. Of an unlisted command, none are.
fn bytes_without_names(command: u16) -> Range<usize> {
    match command {
        0..=3 | 7..=9 | 11 | 14..=16 | 21 | 33 | 48 | 50 | 54 | 60..=63 | 70 | 73..=76 | 80 | 81 => EVERYTHING,
        85 | 86 | 90 | 91 | 93..=96 | 101 | 105 | 110 | 114 | 115 | 512 | 523 | 532 | 538 => EVERYTHING,
        769 | 772 | 778..=780 | 787 | 814 | 833 | 834 | 840 => EVERYTHING,
        // The date, after the tag and the descriptor.
        13 | 57 => 18..21,
        // The identity, before the long tag.
        84 => 0..12,
        832 => 0..7,
        _ => NOTHING,
    }
}

/// Returns whether any byte changed.
fn blank(data: &mut [u8], kept: Range<usize>) -> bool {
    let mut changed = false;
    for (at, byte) in data.iter_mut().enumerate() {
        if !kept.contains(&at) && *byte != 0 {
            *byte = 0;
            changed = true;
        }
    }
    changed
}

impl RecordedInstrument {
    /// Blanks every reply that may hold a key or a password.
    pub fn blank_secrets(&mut self) {
        self.blank_replies(|command| if reply_may_hold_secret(command) { NOTHING } else { EVERYTHING });
    }

    /// Blanks tags, descriptors, messages and every reply that is not known to be free of such names.
    pub fn blank_names(&mut self) {
        self.blank_replies(bytes_without_names);
        for exchange in &mut self.exchanges {
            let command = exchange.request.command();
            // These two ask by tag.
            if matches!(command, 11 | 21) {
                let mut data = exchange.request.data().to_vec();
                exchange.blanked |= blank(&mut data, NOTHING);
                exchange.request = Request::new(command, &data).expect("the length is the same");
            }
        }
    }

    fn blank_replies(&mut self, kept: impl Fn(u16) -> Range<usize>) {
        for exchange in &mut self.exchanges {
            if let Some(reply) = &mut exchange.reply {
                exchange.blanked |= blank(&mut reply.data, kept(exchange.request.command()));
            }
        }
        if let Some((command, reply)) = &mut self.burst {
            blank(&mut reply.data, kept(*command));
        }
    }
}
