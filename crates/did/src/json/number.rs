//! JSON's numbers, exactly and as JavaScript holds them. Each function takes a number's text.

/// Whether JavaScript, and so RFC 8785, would change this number's value.
pub fn is_rounded(number: &str) -> bool {
    !same_number(&javascript_number(number), number)
}

/// Whether a number is not whole.
pub fn is_fraction(number: &str) -> bool {
    Decimal::of(number).exponent < 0
}

/// Whether two numbers have one value, however they are spelled.
pub fn same_number(a: &str, b: &str) -> bool {
    Decimal::of(a) == Decimal::of(b)
}

pub(super) fn javascript_number(number: &str) -> String {
    match number.parse::<f64>() {
        Ok(float) if float.is_finite() => ryu_js::Buffer::new().format_finite(float).to_owned(),
        _ => "null".to_owned(),
    }
}

/// A number's exact value.
#[derive(Default, PartialEq)]
struct Decimal {
    is_negative: bool,
    /// Without zeros at either end.
    digits: String,
    /// The power of ten of the last digit.
    exponent: i64,
}

impl Decimal {
    fn of(text: &str) -> Self {
        let (mantissa, exponent) = text.split_once(['e', 'E']).unwrap_or((text, "0"));
        let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
        let digits = format!("{}{fraction}", whole.trim_start_matches('-'));
        let significant = digits.trim_matches('0');
        if significant.is_empty() {
            return Self::default();
        }
        let trailing_zeros = digits.len() - digits.trim_end_matches('0').len();
        let shift = trailing_zeros as i64 - fraction.len() as i64;
        Self {
            is_negative: whole.starts_with('-'),
            digits: significant.to_owned(),
            exponent: exponent.parse().unwrap_or(i64::MAX).saturating_add(shift),
        }
    }
}
