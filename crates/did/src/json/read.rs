//! Reading JSON from users' files and from logs. Duplicate keys are refused, since parsers differ
//! on them.

use std::{collections::HashSet, fmt};

use serde::de::{self, Deserialize, Deserializer, MapAccess, SeqAccess, Visitor};
use serde_json::Value;

use super::{
    exact::{literal, simplified, with_literals},
    text::{RESERVED_NAME, has_raw_value_key, outside_strings},
};

/// A file's text, from UTF-8 or the UTF-16 that PowerShell's `>` writes. The error names the cause.
pub fn decode(bytes: &[u8]) -> Result<String, String> {
    let utf16 = |bytes: &[u8], unit: fn([u8; 2]) -> u16| {
        let (pairs, rest) = bytes.as_chunks();
        let text: Result<String, _> = char::decode_utf16(pairs.iter().copied().map(unit)).collect();
        text.ok()
            .filter(|_| rest.is_empty())
            .ok_or_else(|| "it is broken UTF-16; save it as UTF-8".to_owned())
    };
    // Without a byte order mark, the first character shows the encoding, since it is ASCII.
    let text = match bytes {
        [0xff, 0xfe, 0, 0, ..] | [0, 0, ..] => {
            Err("it is UTF-32 or not text; save it as UTF-8".to_owned())
        }
        [0xff, 0xfe, ..] | [_, 0, ..] => utf16(bytes, u16::from_le_bytes),
        [0xfe, 0xff, ..] | [0, ..] => utf16(bytes, u16::from_be_bytes),
        _ => str::from_utf8(bytes).map(str::to_owned).map_err(|error| {
            let line = bytes[..error.valid_up_to()]
                .split(|byte| *byte == b'\n')
                .count();
            let cause = "is not UTF-8, and may be in a legacy code page such as Windows-1252";
            format!("line {line} {cause}; save the file as UTF-8")
        }),
    }?;
    let text = text.trim_start_matches('\u{feff}');
    // Errors count line feeds, and old Macs wrote none.
    Ok(if text.contains('\n') {
        text.to_owned()
    } else {
        text.replace('\r', "\n")
    })
}

/// Any JSON value that names no member twice. The error names the cause and the line.
///
/// No digit is lost. Unless the program has serde_json's `arbitrary_precision`, a number that a
/// `Value` cannot hold comes back as an object with the number's text. ddokit's functions take that
/// object for the number, and [`to_string`](super::to_string) writes it as one.
pub fn read(bytes: &[u8]) -> Result<Value, String> {
    read_verbatim(bytes).map(simplified)
}

/// As [`read`], but numbers keep their spelling too.
pub fn read_verbatim(bytes: &[u8]) -> Result<Value, String> {
    if has_raw_value_key(bytes) {
        return Err(RESERVED_NAME.to_owned());
    }
    let text = with_literals(bytes);
    let value = serde_json::from_slice(&text).map_err(|error| explain(&text, &error))?;
    // A duplicate key leaves fewer members than colons. Counting is several times cheaper than a
    // second parse.
    if members(&value) == colons(bytes) {
        return Ok(value);
    }
    Err(match serde_json::from_slice::<Unique>(&text) {
        Err(error) => explain(&text, &error),
        Ok(Unique) => RESERVED_NAME.to_owned(),
    })
}

fn explain(bytes: &[u8], error: &serde_json::Error) -> String {
    let line = bytes
        .split(|byte| *byte == b'\n')
        .nth(error.line().saturating_sub(1))
        .unwrap_or_default();
    let rest = String::from_utf8_lossy(
        line.get(error.column().saturating_sub(1)..)
            .unwrap_or_default(),
    );
    let message = error.to_string();
    let message = message
        .rsplit_once(" at line ")
        .map_or(&*message, |(message, _)| message);
    let cause = match rest.chars().next() {
        _ if bytes.trim_ascii().is_empty() => {
            return "it is empty, and JSON is expected".to_owned();
        }
        _ if error.is_data() => message,
        _ if message == "trailing comma" => {
            "a trailing comma, which JSON does not allow; remove it"
        }
        _ if message.starts_with("recursion") => "it is nested more than 127 deep",
        _ if error.is_eof() => "it ends before its JSON does",
        _ if message.contains("escape") => "a bad escape in a string; write a backslash as \\\\",
        Some('/' | '#') => "a comment, which JSON does not allow; remove it",
        Some('\'' | '‘' | '“' | '„' | '”') => "JSON takes only straight double quotes",
        Some('`') => "a Markdown fence; keep only the JSON inside it",
        Some('N' | 'I') if rest.starts_with("NaN") || rest.starts_with("Infinity") => {
            "JSON has no NaN or Infinity"
        }
        Some('\u{a0}') => "a no-break space; use a plain one",
        _ => return format!("line {}: not JSON: {message}", error.line()),
    };
    format!("line {}: {cause}", error.line())
}

fn members(value: &Value) -> usize {
    match value {
        _ if literal(value).is_some() => 0,
        Value::Array(items) => items.iter().map(members).sum(),
        Value::Object(object) => object.len() + object.values().map(members).sum::<usize>(),
        _ => 0,
    }
}

/// The colons outside strings, in valid JSON: one for each member.
fn colons(bytes: &[u8]) -> usize {
    outside_strings(bytes)
        .flat_map(|stretch| &bytes[stretch])
        .filter(|byte| **byte == b':')
        .count()
}

/// Fails at the first duplicate key.
struct Unique;

impl<'de> Deserialize<'de> for Unique {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(Self)
    }
}

macro_rules! scalars {
    ($($visit:ident($($type:ty)?)),*) => {$(
        fn $visit<E>(self $(, _: $type)?) -> Result<Self, E> {
            Ok(self)
        }
    )*};
}

impl<'de> Visitor<'de> for Unique {
    type Value = Self;

    scalars!(
        visit_unit(),
        visit_bool(bool),
        visit_i64(i64),
        visit_u64(u64),
        visit_f64(f64),
        visit_str(&str)
    );

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("JSON")
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<Self, A::Error> {
        while items.next_element::<Self>()?.is_some() {}
        Ok(self)
    }

    fn visit_map<A: MapAccess<'de>>(self, mut object: A) -> Result<Self, A::Error> {
        let mut names = HashSet::new();
        while let Some(name) = object.next_key::<String>()? {
            if let Some(name) = names.replace(name) {
                let name: String = name.chars().take(60).collect();
                return Err(de::Error::custom(format!(
                    "a duplicate key, {name:?}; keep one of the two"
                )));
            }
            object.next_value::<Self>()?;
        }
        Ok(self)
    }
}
