//! JSON as the bytes that are hashed and signed.

use std::cmp::Ordering;

use serde_json::Value;

use super::{
    exact::number_text,
    number::{is_rounded, javascript_number},
};

/// What JavaScript's `JSON.stringify` gives for this value, byte for byte.
pub fn stringify(value: &Value) -> String {
    // JavaScript lists an object's array-index keys first, in numeric order. The sort is stable.
    Style {
        order: |a, b| array_index(a).cmp(&array_index(b)),
        number: javascript_number,
    }
    .text(value)
}

/// As [`stringify()`], but with the keys sorted at every level (RFC 8785).
pub fn canonical(value: &Value) -> String {
    canonical_with(value, javascript_number)
}

/// As [`canonical`], with another way to write a number's text.
pub fn canonical_with(value: &Value, number: fn(&str) -> String) -> String {
    Style {
        order: by_utf16,
        number,
    }
    .text(value)
}

/// As [`canonical`], but a number that JavaScript would round stays as it is written, so no two
/// values share a text.
pub fn sorted(value: &Value) -> String {
    canonical_with(value, exact_number)
}

struct Style {
    order: fn(&str, &str) -> Ordering,
    number: fn(&str) -> String,
}

impl Style {
    fn text(&self, value: &Value) -> String {
        let mut text = Vec::with_capacity(1024);
        self.write(&mut text, value);
        String::from_utf8(text).expect("JSON is UTF-8")
    }

    fn write(&self, out: &mut Vec<u8>, value: &Value) {
        const IN_MEMORY: &str = "writing to memory cannot fail";
        if let Some(number) = number_text(value) {
            return out.extend((self.number)(&number).bytes());
        }
        match value {
            Value::Array(items) => {
                out.push(b'[');
                for (index, item) in items.iter().enumerate() {
                    out.extend((index > 0).then_some(b','));
                    self.write(out, item);
                }
                out.push(b']');
            }
            Value::Object(members) => {
                let mut entries: Vec<_> = members.iter().collect();
                entries.sort_by(|(a, _), (b, _)| (self.order)(a, b));
                out.push(b'{');
                for (index, (key, member)) in entries.into_iter().enumerate() {
                    out.extend((index > 0).then_some(b','));
                    serde_json::to_writer(&mut *out, key).expect(IN_MEMORY);
                    out.push(b':');
                    self.write(out, member);
                }
                out.push(b'}');
            }
            _ => serde_json::to_writer(out, value).expect(IN_MEMORY),
        }
    }
}

fn by_utf16(a: &str, b: &str) -> Ordering {
    a.encode_utf16().cmp(b.encode_utf16())
}

/// The key as an array index, or `u32::MAX`, which is none.
fn array_index(key: &str) -> u32 {
    key.parse::<u32>()
        .ok()
        .filter(|index| index.to_string() == key)
        .unwrap_or(u32::MAX)
}

fn exact_number(number: &str) -> String {
    if is_rounded(number) {
        number.to_owned()
    } else {
        javascript_number(number)
    }
}
