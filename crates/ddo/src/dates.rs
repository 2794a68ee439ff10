//! Dates as people spell them in a draft.

use jiff::{
    Timestamp,
    civil::{Date, DateTime, Time},
    fmt::{rfc2822, strtime},
    tz::Offset,
};

const NAMED_MONTHS: [&str; 4] = ["%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y"];
const WEEKDAYS: [&str; 7] = [
    "monday",
    "tuesday",
    "wednesday",
    "thursday",
    "friday",
    "saturday",
    "sunday",
];
const TIMES: [&str; 5] = [
    "%H:%M:%S",
    "%H:%M",
    "%I:%M:%S %p",
    "%I:%M %p",
    "%H:%M:%S%.f",
];

/// The result of reading a text as a date.
#[derive(Debug, PartialEq, Eq)]
pub(crate) enum ParsedDate {
    /// It is ISO 8601, and stays as it is.
    Iso,
    /// It is in another format, and this is its ISO 8601 form. A time without a zone is UTC.
    Other(String),
    /// It can be read in two ways, for this reason.
    Ambiguous(String),
    /// It is no date.
    Unknown,
}

/// Reads ISO 8601. A time without a zone is in UTC, as Aquarius means it.
pub fn parse_time(text: &str) -> Result<Timestamp, jiff::Error> {
    let in_utc = |_| Offset::UTC.to_timestamp(text.parse::<DateTime>()?);
    text.parse().or_else(in_utc)
}

pub(crate) fn read(text: &str) -> ParsedDate {
    let joined = text.trim().replacen(' ', "T", 1);
    if joined.as_bytes().get(4) == Some(&b'-') {
        match (joined.parse::<Timestamp>(), joined.parse::<DateTime>()) {
            (Err(_), Err(_)) => {}
            _ if joined == text => return ParsedDate::Iso,
            (Ok(time), _) => return ParsedDate::Other(time.to_string()),
            (_, Ok(in_utc)) => return ParsedDate::Other(format!("{in_utc}Z")),
        }
    }
    // That parser reads a zone's name that it does not know as UTC.
    if !names_a_zone(text)
        && let Ok(time) = rfc2822::DateTimeParser::new().parse_timestamp(text.trim())
    {
        return ParsedDate::Other(time.to_string());
    }
    let Some(Parts {
        weekday,
        day,
        time,
        offset,
    }) = Parts::of(text)
    else {
        return ParsedDate::Unknown;
    };
    let mut days = match days(&day) {
        Ok(days) => days,
        Err(reason) => return ParsedDate::Ambiguous(reason.to_owned()),
    };
    days.retain(|day| {
        weekday.is_none_or(|named| named == day.weekday().to_monday_zero_offset() as usize)
    });
    match days[..] {
        [day] => offset
            .to_timestamp(day.to_datetime(time))
            .map_or(ParsedDate::Unknown, |time| {
                ParsedDate::Other(in_seconds(time))
            }),
        [one, other] => ParsedDate::Ambiguous(format!("it may be {one} or {other}")),
        _ => ParsedDate::Unknown,
    }
}

/// Whether a zone's name, such as `CEST` or `[Europe/Paris]`, stands in place of an offset.
pub(crate) fn names_a_zone(text: &str) -> bool {
    const NO_ZONES: [&str; 4] = ["z", "ut", "utc", "gmt"];
    if text.contains('[') {
        return text.parse::<Timestamp>().is_err() && text.parse::<DateTime>().is_ok();
    }
    let is_month = |word: &str| {
        ["%b", "%B"]
            .iter()
            .any(|format| strtime::parse(format, word).is_ok())
    };
    let is_weekday =
        |word: &str| word.len() >= 3 && WEEKDAYS.iter().any(|name| name.starts_with(word));
    let is_zone = |word: &str| {
        let is_other_word = NO_ZONES.contains(&word) || is_month(word) || is_weekday(word);
        !is_other_word && word.bytes().all(|byte| byte.is_ascii_alphabetic())
    };
    text.to_ascii_lowercase()
        .split_whitespace()
        .skip_while(|word| !word.contains(':'))
        .skip(1)
        .find(|word| !matches!(*word, "am" | "pm"))
        .is_some_and(is_zone)
}

pub(crate) fn in_seconds(time: Timestamp) -> String {
    time.strftime("%Y-%m-%dT%H:%M:%SZ").to_string()
}

struct Parts {
    /// From Monday, which is 0.
    weekday: Option<usize>,
    day: String,
    time: Time,
    offset: Offset,
}

impl Parts {
    /// Splits a text into its parts, in whatever order they come. Time zone names are not
    /// understood, because they are ambiguous.
    fn of(text: &str) -> Option<Self> {
        // JavaScript adds the zone's name in brackets, after its offset.
        let text = text
            .split_once('(')
            .filter(|(before, _)| before.contains("GMT"))
            .map_or(text, |(before, _)| before);
        let text = text
            .to_ascii_lowercase()
            .replace([',', '\u{a0}', '\u{202f}'], " ");
        let mut weekday = None;
        let mut day = Vec::new();
        let mut time = Vec::new();
        let mut offset = Offset::UTC;
        for word in text
            .split_whitespace()
            .map(|word| word.trim_start_matches("gmt").trim_start_matches("utc"))
        {
            let named_day = WEEKDAYS
                .iter()
                .position(|name| word.len() >= 3 && name.starts_with(word));
            let ordinal = ["st", "nd", "rd", "th"]
                .iter()
                .find_map(|ending| word.strip_suffix(ending));
            match word {
                "" | "z" | "at" | "of" => {}
                "sept" => day.push("sep"),
                _ if named_day.is_some() => weekday = named_day,
                _ if word.starts_with(['+', '-']) => {
                    offset = strtime::parse("%z", word.replace(':', "")).ok()?.offset()?
                }
                _ if word.contains(':') || matches!(word, "am" | "pm") => time.push(word),
                _ => day.push(
                    ordinal
                        .filter(|number| number.parse::<u8>().is_ok())
                        .unwrap_or(word),
                ),
            }
        }
        let time = match time.join(" ") {
            time if time.is_empty() => Time::midnight(),
            time => TIMES
                .iter()
                .find_map(|format| Time::strptime(format, &time).ok())?,
        };
        Some(Self {
            weekday,
            day: day.join(" "),
            time,
            offset,
        })
    }
}

/// Every day that the text can mean.
fn days(text: &str) -> Result<Vec<Date>, &'static str> {
    let parts: Vec<&str> = text
        .split([' ', '/', '.', '-'])
        .filter(|part| !part.is_empty())
        .collect();
    let is_number = |part: &&str| part.bytes().all(|byte| byte.is_ascii_digit());
    let formats: &[&str] = match parts[..] {
        [digits] if digits.len() == 8 => &["%Y%m%d"],
        [_, _, _] if parts.iter().filter(|part| is_number(part)).count() < 2 => &[],
        [first, _, last] if first.len() < 4 && last.len() == 2 => {
            return Err("its year has two digits");
        }
        [year, _, _] if year.len() == 4 && is_number(&year) => &["%Y %m %d", "%Y %b %d"],
        [_, _, year] if year.len() == 4 && parts.iter().all(is_number) => &["%d %m %Y", "%m %d %Y"],
        [_, _, year] if year.len() == 4 => &NAMED_MONTHS,
        _ => &[],
    };
    let text = parts.join(" ");
    let mut days: Vec<Date> = formats
        .iter()
        .filter_map(|format| strtime::parse(format, &text).ok()?.to_date().ok())
        .collect();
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
            assert_eq!(
                read(text),
                ParsedDate::Other("2026-01-31T00:00:00Z".to_owned()),
                "{text}"
            );
        }
        for text in [
            "1/31/2026 9:30 PM",
            "Jan 31, 2026 21:30:00 UTC",
            "Sat, 31 Jan 2026 22:30:00 +0100",
            "2026-01-31 21:30:00Z",
            "2026-01-31 21:30",
            "Sat Jan 31 21:30:00 UTC 2026",
            "Saturday, January 31, 2026 9:30:00 PM",
            "Sat Jan 31 2026 22:30:00 GMT+0100 (Central European Standard Time)",
            "31st of January 2026 at 21:30",
        ] {
            assert_eq!(
                read(text),
                ParsedDate::Other("2026-01-31T21:30:00Z".to_owned()),
                "{text}"
            );
        }
        assert_eq!(
            read("02/02/2026"),
            ParsedDate::Other("2026-02-02T00:00:00Z".to_owned())
        );
    }

    #[test]
    fn nothing_is_guessed() {
        assert_eq!(
            read("01/02/2026"),
            ParsedDate::Ambiguous("it may be 2026-02-01 or 2026-01-02".to_owned())
        );
        assert_eq!(
            read("31/01/26"),
            ParsedDate::Ambiguous("its year has two digits".to_owned())
        );
        for text in [
            "31/02/2026",
            "yesterday",
            "1769817600",
            "31 Jan 2026 09:30 CEST+",
            "31 Jan 2026 09:30 CEST",
            "Sat, 31 Jan 2026 09:30:00 CST",
            "Sat Jan 31 21:30:00 CST 2026",
            "Monday 31 Jan 2026",
            "",
        ] {
            assert_eq!(read(text), ParsedDate::Unknown, "{text}");
        }
    }
}
