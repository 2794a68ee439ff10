//! Numbers as OwnYourData's tools hash them: with sixteen significant digits, where RFC 8785 has
//! the fewest that identify the number. So 0.07 is hashed as 0.07000000000000001.

use ddokit_did::json;
use serde_json::Value;

/// RFC 8785, but for the numbers.
pub(crate) fn serialise(value: &Value) -> String {
    json::canonical_with(value, sixteen_digits)
}

/// Whether either way to hash this number leaves some of its value out.
pub(crate) fn may_lose_digits(number: &str) -> bool {
    json::is_rounded(number) || sixteen_digits(number).parse::<f64>() != number.parse()
}

/// The layout is JavaScript's.
fn sixteen_digits(number: &str) -> String {
    let value = match number.parse::<f64>() {
        Ok(0.0) => return "0".to_owned(),
        Ok(value) if value.is_finite() => value,
        _ => return "null".to_owned(),
    };
    let scientific = format!("{:.15e}", value.abs());
    let (mantissa, exponent) = scientific.split_once('e').unwrap_or_default();
    let mantissa = mantissa.trim_end_matches('0').trim_end_matches('.');
    let digits = mantissa.replace('.', "");
    let exponent: i32 = exponent.parse().unwrap_or_default();
    let places = exponent.unsigned_abs() as usize;
    let unsigned = match exponent {
        0..=20 if digits.len() <= places + 1 => format!("{digits:0<0$}", places + 1),
        0..=20 => format!("{}.{}", &digits[..=places], &digits[places + 1..]),
        -6..=-1 => format!("0.{}{digits}", "0".repeat(places - 1)),
        _ => format!("{mantissa}e{exponent:+}"),
    };
    let sign = if value < 0.0 { "-" } else { "" };
    format!("{sign}{unsigned}")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_come_out_as_json_canonicalization_1_0_0_prints_them() {
        let printed = [
            ("0.07", "0.07000000000000001"),
            ("-8.7", "-8.699999999999999"),
            ("0.30000000000000004", "0.3"),
            ("1.5", "1.5"),
            ("-0.0", "0"),
            ("1200", "1200"),
            ("12345678901234567890", "12345678901234570000"),
            ("1e21", "1e+21"),
            ("0.000001", "0.000001"),
            ("1.5e-7", "1.5e-7"),
        ];
        for (number, expected) in printed {
            assert_eq!(sixteen_digits(number), expected);
        }
    }
}
