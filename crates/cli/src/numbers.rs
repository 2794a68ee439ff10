//! Numbers as spreadsheets write them, in any locale.

/// What separates thousands, besides a point or a comma.
const SPACES: [char; 6] = [' ', '\u{a0}', '\u{202f}', '\u{2009}', '\'', '’'];
/// A spreadsheet's exponents are far smaller.
const MAX_EXPONENT: usize = 40;

/// The number with a decimal point and nothing else, if `mark` is its decimal mark. `None` if it is
/// no such number.
pub(crate) fn with_mark(text: &str, mark: char) -> Option<String> {
    let text = text.trim();
    let (mantissa, exponent) = text.split_once(['e', 'E']).unwrap_or((text, "0"));
    let (whole, fraction) = mantissa.split_once(mark).unwrap_or((mantissa, ""));
    let other = if mark == '.' { ',' } else { '.' };
    let groups: Vec<_> = whole.split(|c| c == other || SPACES.contains(&c)).collect();
    let is_grouped = match &groups[..] {
        [_] => true,
        // In India, all groups but the last have two digits.
        [first, middle @ .., last] => {
            (1..=3).contains(&first.len())
                && !first.starts_with('0')
                && middle.iter().all(|group| (2..=3).contains(&group.len()))
                && last.len() == 3
        }
        [] => false,
    };
    let digits = groups.concat() + fraction;
    let exponent: isize = exponent.parse().ok()?;
    let is_number = !digits.is_empty() && digits.bytes().all(|byte| byte.is_ascii_digit());
    if !is_grouped || !is_number || exponent.unsigned_abs() > MAX_EXPONENT {
        return None;
    }
    let zeros = "0".repeat(MAX_EXPONENT);
    let padded = format!("{zeros}{digits}{zeros}");
    let point = (padded.len() - MAX_EXPONENT - fraction.len()).checked_add_signed(exponent)?;
    let (whole, fraction) = padded.split_at(point);
    let whole = Some(whole.trim_start_matches('0')).filter(|it| !it.is_empty());
    let number = format!(
        "{}.{}",
        whole.unwrap_or("0"),
        fraction.trim_end_matches('0')
    );
    Some(number.trim_end_matches('.').to_owned())
}

/// The decimal mark that a number must have, if it can be read with only one.
pub(crate) fn only_mark(text: &str) -> Option<char> {
    match ['.', ','].map(|mark| with_mark(text, mark)) {
        [Some(_), None] => Some('.'),
        [None, Some(_)] => Some(','),
        _ => None,
    }
}

/// A whole number. With `prefers_thousands`, `1.500` is 1500; otherwise it could be either.
pub(crate) fn whole(text: &str, prefers_thousands: bool) -> Option<u64> {
    // A spreadsheet that shows an exponent has rounded the number.
    if text.contains(['e', 'E']) {
        return None;
    }
    let readings = ['.', ',']
        .into_iter()
        .filter_map(|mark| with_mark(text, mark));
    let readings: Vec<_> = readings.map(|number| number.parse::<u64>().ok()).collect();
    let largest = readings.iter().copied().max()?;
    largest.filter(|_| prefers_thousands || readings.iter().all(|it| *it == largest))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_locales_form_gives_the_same_number() {
        for (text, mark, expected) in [
            ("1,234.50", '.', Some("1234.5")),
            ("1.234,50", ',', Some("1234.5")),
            ("1\u{202f}234,5", ',', Some("1234.5")),
            ("1'234.5", '.', Some("1234.5")),
            ("1,23,456", '.', Some("123456")),
            (",5", ',', Some("0.5")),
            ("1E-05", '.', Some("0.00001")),
            ("2,5E+03", ',', Some("2500")),
            ("2,5", '.', None),
            ("0,125", '.', None),
            ("€2.50", '.', None),
            ("-1", '.', None),
            ("1e999", '.', None),
            ("", '.', None),
        ] {
            assert_eq!(with_mark(text, mark).as_deref(), expected, "{text}");
        }
        assert_eq!(
            ["2,5", "0.125", "1,250", "7"].map(only_mark),
            [Some(','), Some('.'), None, None]
        );
    }
}
