//! Which reads a recording sends, and with what data.

use std::collections::BTreeSet;

use hartgate_proto::{
    Layout, Request,
    command::{self, Command, ReadAssignments, ReadLongTag, ReadTag, variable_code},
    recording::RecordedInstrument,
};

const MAX_DEVICE_VARIABLE: u8 = 239;
/// Even an instrument that names no device variables is asked for these.
const MIN_LAST_DEVICE_VARIABLE: u8 = 3;
const BURST_MESSAGES: u8 = 3;
/// From here on, numbers mean what one product's maker chooses.
const FIRST_MAKERS_COMMAND: u16 = 64513;

/// Reads that the gateway knows only by number and name, so that their requests may be incomplete.
fn is_known_by_name_only(command: u16) -> bool {
    matches!(
        command,
        515 | 516 | 518 | 528 | 529 | 534 | 777 | 781..=786 | 794..=812 | 817..=822 | 835 | 838 | 841..
    )
}

/// The commands to send, in order. A command whose data comes from another's reply follows that one.
pub(super) fn commands(all_reads: bool) -> Vec<u16> {
    let is_wanted = |command: &u16| *command < FIRST_MAKERS_COMMAND && (all_reads || !is_known_by_name_only(*command));
    let mut commands: Vec<u16> = command::reads().filter(is_wanted).collect();
    commands.sort_by_key(|command| (!matches!(command, 0 | 13 | 20 | 50), *command));
    commands
}

/// The requests for one command, given what the instrument has replied so far.
pub(super) fn requests(command: u16, instrument: &RecordedInstrument) -> Vec<Request> {
    let address = instrument.identity.address().bytes();
    let with_address = |rest: &[u8]| vec![[&address[..], rest].concat()];
    let singly = |codes: Vec<u8>| codes.into_iter().map(|code| vec![code]).collect::<Vec<_>>();
    let data: Vec<Vec<u8>> = match command {
        9 | 33 => variable_lists(command, instrument),
        54 | 80 | 81 => singly(own_codes(instrument)),
        11 => {
            let names = instrument.reply_to(ReadTag::NUMBER).and_then(ReadTag::reply);
            vec![names.unwrap_or_default().tag.encode()]
        }
        21 => {
            let fields = instrument.reply_to(ReadLongTag::NUMBER).and_then(ReadLongTag::reply);
            vec![fields.map(|fields| fields.long_tag).unwrap_or_default().encode()]
        }
        // Before HART 7 there is one burst message, and it has no number.
        105 => [vec![Vec::new()], singly((0..BURST_MESSAGES).collect())].concat(),
        // The first analog channel, trend, action, burst message, event or variable.
        60 | 62 | 63 | 70 | 91 | 93 | 96 | 98 | 101 | 114 | 115 => vec![vec![0]],
        // An I/O system's first entry, or its first card and channel.
        84..=86 => vec![vec![0, 0]],
        75 => vec![vec![0, 0, 0]],
        // The first entries of a list: an index and a count.
        523 | 780 | 787 => vec![vec![0, 4]],
        814 => vec![vec![0, 4, 0, 0]],
        532 | 832 | 840 => with_address(&[]),
        833 => with_address(&[0, 4]),
        834 => with_address(&[0, 0]),
        _ => vec![Vec::new()],
    };
    data.iter().map(|data| Request::new(command, data).expect("a few bytes fit in a frame")).collect()
}

fn own_codes(instrument: &RecordedInstrument) -> Vec<u8> {
    let last = instrument.identity.0.last_device_variable.unwrap_or_default();
    let mut codes: BTreeSet<u8> = (0..=last.clamp(MIN_LAST_DEVICE_VARIABLE, MAX_DEVICE_VARIABLE)).collect();
    codes.extend(assigned_codes(instrument));
    codes.into_iter().collect()
}

fn assigned_codes(instrument: &RecordedInstrument) -> Vec<u8> {
    let assigned = instrument.reply_to(ReadAssignments::NUMBER).and_then(ReadAssignments::reply);
    let codes = assigned.into_iter().flat_map(|assigned| assigned.codes).take(4);
    codes.filter(|code| *code < variable_code::PERCENT_OF_RANGE).collect()
}

/// Each variable alone, from which a replay can build any reply, and then lists, which show how many slots work.
fn variable_lists(command: u16, instrument: &RecordedInstrument) -> Vec<Vec<u8>> {
    let is_hart_7 = instrument.identity.revision() >= 7;
    let signal = [variable_code::LOOP_CURRENT, variable_code::PERCENT_OF_RANGE];
    let own = own_codes(instrument);
    let mut singles = own.clone();
    let last = instrument.identity.0.last_device_variable.unwrap_or_default();
    let existing: Vec<u8> = own.into_iter().filter(|code| *code <= last).collect();
    let mut lists = vec![existing.iter().copied().take(4).collect(), assigned_codes(instrument)];
    if is_hart_7 {
        // First, so that an instrument that ignores its own codes is not taken to ignore the command.
        singles.insert(0, variable_code::DYNAMIC[0]);
        singles.extend(&variable_code::DYNAMIC[1..]);
        singles.extend(signal);
        lists.push(variable_code::DYNAMIC.to_vec());
    }
    if is_hart_7 && command == 9 {
        lists.push(existing.into_iter().take(8).collect());
        lists.push([&variable_code::DYNAMIC[..], &signal].concat());
    }
    lists.retain(|list| list.len() > 1);
    singles.into_iter().map(|code| vec![code]).chain(lists).collect()
}
