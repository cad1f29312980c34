//! Each target takes any bytes, and panics only if it has found a fault.

mod lines;
mod messages;
mod texts;

/// What a fuzzer calls.
pub type Target = fn(&[u8]);

/// Every target, by name.
pub const TARGETS: [(&str, Target); 10] = [
    ("commands", messages::commands),
    ("description", texts::description),
    ("m1100s", lines::m1100s),
    ("network", messages::network),
    ("opcua", hartgate_opcua::fuzz_decoder),
    ("recording", texts::recording),
    ("remote_io", lines::remote_io),
    ("text", texts::text),
    ("wire", lines::wire),
    ("workbook", texts::workbook),
];

/// Cuts the input into steps, each a control byte and a piece whose length the byte after it gives.
fn steps(mut bytes: &[u8]) -> impl Iterator<Item = (u8, &[u8])> {
    std::iter::from_fn(move || {
        let [control, length] = *bytes.split_off(..2)?.first_chunk()?;
        Some((control, bytes.split_off(..usize::from(length).min(bytes.len()))?))
    })
}
