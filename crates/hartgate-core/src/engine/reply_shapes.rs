//! Cuts replies to the fields that they should have. Real instruments send fewer than were asked for, or extra bytes.

use hartgate_proto::{Layout, Reply, Request, ResponseCode, UnitCode, command::*};

use crate::device::Device;

const SLOT_BYTES: usize = 8;
const STAMP_BYTES: usize = 4;
/// Where the HART revision is in the reply to command 0.
const REVISION_OFFSET: usize = 4;

/// The reply to command 0, without what follows the fields of the instrument's revision.
pub(super) fn identity(reply: &Reply) -> Option<Identity> {
    if !reply.code.succeeded() {
        return None;
    }
    let length = match reply.data.get(REVISION_OFFSET)? {
        ..=5 => 12,
        6 => 17,
        _ => usize::MAX,
    };
    Identity::decode(&reply.data[..reply.data.len().min(length)])
}

/// The bytes of a reply that are configuration. Any that follow may differ each time.
pub(super) fn configuration_fields(command: u16, revision: u8, data: &[u8]) -> &[u8] {
    let length = match command {
        ReadLoopConfiguration::NUMBER => 2,
        ReadAssemblyNumber::NUMBER => 3,
        ReadClassifications::NUMBER | ReadAssignments::NUMBER => 4,
        ReadTransducer::NUMBER => 16,
        ReadOutput::NUMBER if revision <= 5 => 17,
        ReadOutput::NUMBER => 18,
        ReadTag::NUMBER => 21,
        ReadMessage::NUMBER => 24,
        ReadLongTag::NUMBER => 32,
        _ => usize::MAX,
    };
    &data[..data.len().min(length)]
}

/// The reply to command 3, without what only looks like further variables.
pub(super) fn dynamic_variables(device: &Device, reply: &Reply) -> Option<DynamicVariables> {
    let mut fields = ReadDynamicVariables::reply(reply)?;
    let assigned = device.configuration.replies().get(&ReadAssignments::NUMBER);
    let last_assigned =
        assigned.and_then(|codes| codes.iter().take(4).rposition(|code| *code < variable_code::NOT_USED));
    // No unit has either of these codes, and padding has.
    let padding = fields.variables.iter().skip(1).position(|variable| matches!(variable.unit.0, 0 | u8::MAX));
    for last in [last_assigned, padding].into_iter().flatten() {
        fields.variables.truncate(last + 1);
    }
    Some(fields)
}

/// The slots of a reply to command 9.
pub(super) struct Slots {
    /// Each slot has the code by which it was asked for.
    pub(super) fields: VariablesWithStatus,
    pub(super) extra_bytes: usize,
}

/// The reply to command 9, as far as it answers the codes that were `asked`. Without those, the reply is taken to end
/// as the instrument's others do.
pub(super) fn slots(device: &Device, asked: Option<&[u8]>, reply: &Reply) -> Option<Slots> {
    let all = ReadVariablesWithStatus::reply(reply)?.slots;
    let stamp_bytes = if device.identity.revision() >= 7 { STAMP_BYTES } else { 0 };
    let mut count = match asked {
        Some(asked) => {
            let echoes = all.first().map(|slot| &slot.code) == asked.first();
            let pairs = all.iter().zip(asked);
            pairs.take_while(|(slot, code)| answers(device, slot, **code, echoes)).count()
        }
        None if device.scan.extra_bytes == 0 => all.len(),
        None => reply.data.len().saturating_sub(1 + stamp_bytes + device.scan.extra_bytes) / SLOT_BYTES,
    };
    // In a reply that is both cut and padded, the time stamp and the padding can pass for a slot. Only a standard code
    // is too high to be the first byte of a time stamp.
    let is_cut = reply.code == ResponseCode::TRUNCATED || asked.is_some_and(|asked| count < asked.len());
    let is_padded = !reply.data.len().saturating_sub(1 + stamp_bytes).is_multiple_of(SLOT_BYTES);
    let first_doubtful = (1..count.min(all.len())).find(|at| all[*at].code < variable_code::PERCENT_OF_RANGE);
    let first_doubtful = first_doubtful.filter(|_| asked.is_some() && is_cut && is_padded);
    count = first_doubtful.unwrap_or(count);
    let length = reply.data.len().min(1 + count * SLOT_BYTES + stamp_bytes);
    let mut fields = VariablesWithStatus::decode(&reply.data[..length])?;
    if first_doubtful.is_some() {
        fields.time = None;
    }
    for (slot, code) in fields.slots.iter_mut().zip(asked.unwrap_or_default()) {
        slot.code = *code;
    }
    Some(Slots { fields, extra_bytes: reply.data.len() - length })
}

/// Whether a slot is the answer for this code. An instrument that `echoes` one standard code does so for all.
fn answers(device: &Device, slot: &VariableSlot, code: u8, echoes: bool) -> bool {
    if slot.code == code || slot.code == variable_code::NOT_USED && slot.unit == UnitCode::NOT_USED {
        return true;
    }
    // Asked for "the primary variable", some instruments name the device variable that plays that part.
    let is_own_code = slot.code < variable_code::PERCENT_OF_RANGE;
    match code {
        variable_code::PERCENT_OF_RANGE => is_own_code && slot.unit == UnitCode::PERCENT,
        variable_code::LOOP_CURRENT => is_own_code && slot.unit == UnitCode::MILLIAMPERE,
        _ => {
            let Some(at) = variable_code::DYNAMIC.iter().position(|dynamic| *dynamic == code) else { return false };
            let assigned = device.configuration.replies().get(&ReadAssignments::NUMBER);
            is_own_code && !echoes && assigned.is_none_or(|codes| codes.get(at) == Some(&slot.code))
        }
    }
}

/// The slots of a reply to command 33, as far as it answers the codes that were asked.
pub(super) fn plain_slots(asked: &[u8], reply: &Reply) -> Vec<Variable> {
    let slots = ReadVariables::reply(reply).map(|fields| fields.slots).unwrap_or_default();
    let is_answer = |slot: &Variable, code: u8| slot.code == code || slot.measurement.unit == UnitCode::NOT_USED;
    let answers = slots.into_iter().zip(asked).take_while(|(slot, code)| is_answer(slot, **code));
    answers.map(|(slot, code)| Variable { code: *code, ..slot }).collect()
}

/// For how many of its codes a request with command 9 or 33 got an answer.
pub(super) fn answered_count(device: &Device, request: &Request, reply: &Reply) -> usize {
    if request.command() == ReadVariables::NUMBER {
        return plain_slots(request.data(), reply).len();
    }
    slots(device, Some(request.data()), reply).map_or(0, |slots| slots.fields.slots.len())
}
