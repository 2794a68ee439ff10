//! Amounts of a token, in whole tokens as people write them and in the units that contracts count.

use alloy_primitives::U256;

/// The decimals of every datatoken.
pub const DATATOKEN_DECIMALS: u8 = 18;

/// Reads whole tokens, such as `2.5`. More decimals than the token has are refused, since they would
/// be silently cut off.
pub fn parse_tokens(text: &str, decimals: u8) -> Option<U256> {
    let (whole, fraction) = text.trim().split_once('.').unwrap_or((text.trim(), ""));
    let digits = format!("{whole}{fraction}");
    if digits.is_empty() || !digits.bytes().all(|byte| byte.is_ascii_digit()) {
        return None;
    }
    let fraction = fraction.trim_end_matches('0');
    let width = usize::from(decimals);
    let units = format!("0{whole}{fraction:0<width$}");
    U256::from_str_radix(&units, 10)
        .ok()
        .filter(|_| fraction.len() <= width)
}

/// Writes units as whole tokens, with no more decimals than it takes.
pub fn format_tokens(units: U256, decimals: u8) -> String {
    let width = usize::from(decimals) + 1;
    let digits = format!("{:0>width$}", units.to_string());
    let (whole, fraction) = digits.split_at(digits.len() - usize::from(decimals));
    match fraction.trim_end_matches('0') {
        "" => whole.to_owned(),
        fraction => format!("{whole}.{fraction}"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn amounts_are_exact_in_both_directions() {
        for (text, decimals, units) in [
            ("2.5", 6, 2_500_000u64),
            ("0.000001", 6, 1),
            ("0", 18, 0),
            ("10", 0, 10),
            ("1", 18, 1_000_000_000_000_000_000),
        ] {
            assert_eq!(parse_tokens(text, decimals), Some(U256::from(units)));
            assert_eq!(format_tokens(U256::from(units), decimals), text);
        }
        for text in [
            "",
            ".",
            "-1",
            "1e3",
            "1,5",
            "0.0000001",
            "1.2.3",
            &"9".repeat(78),
        ] {
            assert_eq!(parse_tokens(text, 6), None, "{text}");
        }
    }
}
