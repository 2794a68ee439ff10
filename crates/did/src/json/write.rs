//! JSON as the bytes that are hashed and signed.

use std::cmp::Ordering;

use serde_json::{Number, Value};

/// What JavaScript's `JSON.stringify` gives for this value, byte for byte.
pub fn stringify(value: &Value) -> String {
    // JavaScript lists an object's array-index keys first, in numeric order. The sort is stable.
    Style { order: |a, b| array_index(a).cmp(&array_index(b)), number: javascript_number }.text(value)
}

/// As [`stringify()`], but with the keys sorted at every level (RFC 8785).
pub fn canonical(value: &Value) -> String {
    Style { order: by_utf16, number: javascript_number }.text(value)
}

/// As [`canonical`], but a number that JavaScript would round stays as it is written, so no two values share a text.
pub fn sorted(value: &Value) -> String {
    Style { order: by_utf16, number: exact_number }.text(value)
}

/// Whether any number in a value passes a test.
pub fn any_number(value: &Value, test: fn(&Number) -> bool) -> bool {
    match value {
        Value::Number(number) => test(number),
        Value::Array(items) => items.iter().any(|item| any_number(item, test)),
        Value::Object(members) => members.values().any(|member| any_number(member, test)),
        _ => false,
    }
}

/// Whether JavaScript, and so [`canonical`], would change this number's value.
pub fn is_rounded(number: &Number) -> bool {
    decimal(&javascript_number(number)) != decimal(number.as_str())
}

/// Whether a number is not whole.
pub fn is_fraction(number: &Number) -> bool {
    decimal(number.as_str()).2 < 0
}

/// Whether two numbers have one value, however they are spelled.
pub fn same_number(a: &Number, b: &Number) -> bool {
    decimal(a.as_str()) == decimal(b.as_str())
}

struct Style {
    order: fn(&str, &str) -> Ordering,
    number: fn(&Number) -> String,
}

impl Style {
    fn text(&self, value: &Value) -> String {
        let mut text = Vec::with_capacity(1024);
        self.write(&mut text, value);
        String::from_utf8(text).expect("JSON is UTF-8")
    }

    fn write(&self, out: &mut Vec<u8>, value: &Value) {
        const IN_MEMORY: &str = "writing to memory cannot fail";
        match value {
            Value::Number(number) => out.extend((self.number)(number).bytes()),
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
    key.parse::<u32>().ok().filter(|index| index.to_string() == key).unwrap_or(u32::MAX)
}

fn exact_number(number: &Number) -> String {
    if is_rounded(number) { number.to_string() } else { javascript_number(number) }
}

fn javascript_number(number: &Number) -> String {
    number.as_f64().map_or_else(|| "null".to_owned(), |float| ryu_js::Buffer::new().format_finite(float).to_owned())
}

/// A JSON number's exact value: its sign, its significant digits and the power of ten of the last one.
fn decimal(text: &str) -> (bool, String, i64) {
    let (mantissa, exponent) = text.split_once(['e', 'E']).unwrap_or((text, "0"));
    let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
    let digits = format!("{}{fraction}", whole.trim_start_matches('-'));
    let significant = digits.trim_matches('0');
    if significant.is_empty() {
        return (false, String::new(), 0);
    }
    let shift = (digits.len() - digits.trim_end_matches('0').len()) as i64 - fraction.len() as i64;
    (whole.starts_with('-'), significant.to_owned(), exponent.parse().unwrap_or(i64::MAX).saturating_add(shift))
}
