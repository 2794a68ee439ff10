//! Looking through JSON text without parsing it.

use std::ops::Range;

/// The stretches of the text that are not inside a string. The text need not be valid.
pub(super) fn outside_strings(bytes: &[u8]) -> impl Iterator<Item = Range<usize>> {
    let mut next = Some(0);
    std::iter::from_fn(move || {
        let start = next?;
        let quote = bytes[start..]
            .iter()
            .position(|byte| *byte == b'"')
            .map(|offset| start + offset);
        next = quote.and_then(|quote| end_of_string(bytes, quote + 1));
        Some(start..quote.unwrap_or(bytes.len()))
    })
}

/// The offset after the closing quote, for a string whose content starts at `at`.
fn end_of_string(bytes: &[u8], mut at: usize) -> Option<usize> {
    loop {
        at += memchr::memchr2(b'"', b'\\', bytes.get(at..)?)?;
        if bytes[at] == b'"' {
            return Some(at + 1);
        }
        at += 2;
    }
}
