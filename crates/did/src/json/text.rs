//! Looking through JSON text without parsing it.

use std::ops::Range;

pub(super) const RESERVED_NAME: &str =
    "a member's name starts with $serde_json::private, which is reserved";

/// What one value takes in memory once it is parsed, besides its text.
pub(super) const VALUE_BYTES: usize = 100;

/// How many values and member names the text has, counting an empty array or object as two. The text
/// need not be valid.
pub fn count_values(bytes: &[u8]) -> usize {
    let marks = outside_strings(bytes).flat_map(|stretch| &bytes[stretch]);
    1 + marks.filter(|mark| b"[{,:".contains(mark)).count()
}

/// About how much memory the text takes once it is parsed. `[0,0,…]` takes fifty times its length.
pub fn parsed_size(bytes: &[u8]) -> usize {
    bytes.len() + VALUE_BYTES * (count_values(bytes) - 1)
}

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

/// Whether a member has the name at which serde_json parses a string as more JSON. It does so with a
/// fresh limit on nesting each time, so a stranger's text could overflow the stack.
pub(super) fn has_raw_value_key(bytes: &[u8]) -> bool {
    const KEY: &str = "$serde_json::private::RawValue";
    let contains = |part: &[u8]| memchr::memmem::find(bytes, part).is_some();
    if !contains(KEY.as_bytes()) && !contains(b"\\u00") {
        return false;
    }
    let mut string_start = None;
    outside_strings(bytes).any(|stretch| {
        let Some(start) = string_start.replace(stretch.end) else {
            return false;
        };
        let string = &bytes[start..stretch.start];
        bytes[stretch].trim_ascii_start().starts_with(b":")
            && serde_json::from_slice::<String>(string).is_ok_and(|name| name == KEY)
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
