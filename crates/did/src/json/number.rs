//! JSON's numbers, exactly and as JavaScript holds them.

use serde_json::{Number, Value};

/// Whether any number in a value passes a test.
pub fn any_number(value: &Value, test: fn(&Number) -> bool) -> bool {
    match value {
        Value::Number(number) => test(number),
        Value::Array(items) => items.iter().any(|item| any_number(item, test)),
        Value::Object(members) => members.values().any(|member| any_number(member, test)),
        _ => false,
    }
}

/// Whether JavaScript, and so RFC 8785, would change this number's value.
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

pub(super) fn javascript_number(number: &Number) -> String {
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
