//! Dates as people spell them in a draft.

use jiff::{
    civil::{Date, Time},
    fmt::{rfc2822, strtime},
};

const NAMED_MONTHS: [&str; 4] = ["%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y"];
const TIMES: [&str; 5] = ["%H:%M:%S", "%H:%M", "%I:%M:%S %p", "%I:%M %p", "%H:%M:%S%.f"];

/// What a text says about a day.
#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Reading {
    /// It is ISO 8601, and stays as it is.
    Iso,
    /// It means only this, in ISO 8601. A time without a zone is UTC.
    Other(String),
    /// It can be read in two ways, for this reason.
    Ambiguous(String),
    /// It is no date.
    Unknown,
}

pub(crate) fn read(text: &str) -> Reading {
    let is_iso = |text: &str| {
        text.as_bytes().get(4) == Some(&b'-')
            && (text.parse::<jiff::Timestamp>().is_ok() || text.parse::<jiff::civil::DateTime>().is_ok())
    };
    let joined = text.trim().replacen(' ', "T", 1);
    if is_iso(&joined) {
        return if joined == text { Reading::Iso } else { Reading::Other(joined) };
    }
    if let Ok(time) = rfc2822::DateTimeParser::new().parse_timestamp(text.trim()) {
        return Reading::Other(time.to_string());
    }
    let text = text.replace([',', '\u{a0}', '\u{202f}'], " ");
    let words: Vec<&str> = text.split_whitespace().filter(|word| !matches!(*word, "UTC" | "GMT" | "Z")).collect();
    let (day, time) = words.split_at(words.iter().position(|word| word.contains(':')).unwrap_or(words.len()));
    let time = match time.join(" ") {
        time if time.is_empty() => Some(Time::midnight()),
        time => TIMES.iter().find_map(|format| Time::strptime(format, &time).ok()),
    };
    match (days(&day.join(" ")), time) {
        (Ok(days), Some(time)) => match days[..] {
            [day] => Reading::Other(day.to_datetime(time).strftime("%Y-%m-%dT%H:%M:%SZ").to_string()),
            [one, other] => Reading::Ambiguous(format!("it may be {one} or {other}")),
            _ => Reading::Unknown,
        },
        (Err(reason), _) => Reading::Ambiguous(reason.to_owned()),
        _ => Reading::Unknown,
    }
}

/// Every day that the text can mean.
fn days(text: &str) -> Result<Vec<Date>, &'static str> {
    let parts: Vec<&str> = text.split([' ', '/', '.', '-']).filter(|part| !part.is_empty()).collect();
    let is_number = |part: &&str| part.bytes().all(|byte| byte.is_ascii_digit());
    let formats: &[&str] = match parts[..] {
        [digits] if digits.len() == 8 => &["%Y%m%d"],
        [_, _, _] if parts.iter().filter(|part| is_number(part)).count() < 2 => &[],
        [first, _, last] if first.len() < 4 && last.len() == 2 => return Err("its year has two digits"),
        [year, _, _] if year.len() == 4 && is_number(&year) => &["%Y %m %d", "%Y %b %d"],
        [_, _, year] if year.len() == 4 && parts.iter().all(is_number) => &["%d %m %Y", "%m %d %Y"],
        [_, _, year] if year.len() == 4 => &NAMED_MONTHS,
        _ => &[],
    };
    let text = parts.join(" ");
    let mut days: Vec<Date> =
        formats.iter().filter_map(|format| strtime::parse(format, &text).ok()?.to_date().ok()).collect();
    days.dedup();
    Ok(days)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_day_in_many_spellings() {
        for text in [
            "2026/01/31",
            "2026.1.31",
            "20260131",
            "31/01/2026",
            "1/31/2026",
            "31.01.2026",
            "31-Jan-2026",
            "January 31, 2026",
            " 31 january 2026 ",
        ] {
            assert_eq!(read(text), Reading::Other("2026-01-31T00:00:00Z".to_owned()), "{text}");
        }
        for text in [
            "1/31/2026 9:30 PM",
            "Jan 31, 2026 21:30:00 UTC",
            "Sat, 31 Jan 2026 22:30:00 +0100",
            "2026-01-31 21:30:00Z",
        ] {
            assert_eq!(read(text), Reading::Other("2026-01-31T21:30:00Z".to_owned()), "{text}");
        }
        assert_eq!(read("02/02/2026"), Reading::Other("2026-02-02T00:00:00Z".to_owned()));
    }

    #[test]
    fn nothing_is_guessed() {
        assert_eq!(read("01/02/2026"), Reading::Ambiguous("it may be 2026-02-01 or 2026-01-02".to_owned()));
        assert_eq!(read("31/01/26"), Reading::Ambiguous("its year has two digits".to_owned()));
        for text in ["31/02/2026", "yesterday", "1769817600", "31 Jan 2026 09:30 CEST+", ""] {
            assert_eq!(read(text), Reading::Unknown, "{text}");
        }
    }
}
