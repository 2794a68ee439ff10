//! JSON as Ocean's tools write it.

use std::{
    cmp::Ordering,
    fmt::{self, Write},
};

use serde_json::{Map, Number, Value};

/// The most bytes that a document may have, after decompression.
pub const MAX_DOCUMENT_BYTES: usize = 1 << 20;

/// Why bytes are not a document. The message quotes none of them.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// Longer than [`MAX_DOCUMENT_BYTES`].
    #[error("the document is larger than 1 MiB")]
    TooLarge,
    /// Not JSON, or nested more than 127 deep.
    #[error("not JSON: {0}")]
    Syntax(String),
    /// JSON, but not an object.
    #[error("a document is a JSON object")]
    NotAnObject,
}

/// Reads a JSON object, keeping its key order and every digit of its numbers.
pub fn parse(bytes: &[u8]) -> Result<Value, Error> {
    if bytes.len() > MAX_DOCUMENT_BYTES {
        return Err(Error::TooLarge);
    }
    match serde_json::from_slice(bytes) {
        Ok(value @ Value::Object(_)) => Ok(value),
        Ok(_) => Err(Error::NotAnObject),
        Err(error) => Err(Error::Syntax(error.to_string())),
    }
}

/// A file's text, from UTF-8 or the UTF-16 that PowerShell's `>` writes. Without a mark, JSON's first character tells: it is ASCII.
pub fn decode(bytes: &[u8]) -> Result<String, String> {
    let utf16 = |bytes: &[u8], unit: fn([u8; 2]) -> u16| {
        let (pairs, rest) = bytes.as_chunks();
        let text: Result<String, _> = char::decode_utf16(pairs.iter().copied().map(unit)).collect();
        text.ok().filter(|_| rest.is_empty()).ok_or_else(|| "it is broken UTF-16; save it as UTF-8".to_owned())
    };
    let text = match bytes {
        [0xff, 0xfe, 0, 0, ..] | [0, 0, ..] => Err("it is UTF-32 or not text; save it as UTF-8".to_owned()),
        [0xff, 0xfe, ..] | [_, 0, ..] => utf16(bytes, u16::from_le_bytes),
        [0xfe, 0xff, ..] | [0, ..] => utf16(bytes, u16::from_be_bytes),
        _ => str::from_utf8(bytes).map(str::to_owned).map_err(|error| {
            let line = bytes[..error.valid_up_to()].split(|byte| *byte == b'\n').count();
            format!("line {line} is not UTF-8, and may be in a legacy code page such as Windows-1252; save the file as UTF-8")
        }),
    }?;
    Ok(text.trim_start_matches('\u{feff}').to_owned())
}

/// What JavaScript's `JSON.stringify` gives for this value, byte for byte.
pub fn stringify(value: &Value) -> String {
    // JavaScript lists an object's array-index keys first, in numeric order. The sort is stable.
    Style { order: |a, b| array_index(a).cmp(&array_index(b)), number: javascript_number }.text(value)
}

/// As [`stringify`], but with the keys sorted at every level (RFC 8785).
pub fn canonical(value: &Value) -> String {
    Style { order: by_utf16, number: javascript_number }.text(value)
}

/// As [`canonical`], but a number that JavaScript would round stays as it is written, so no two values share a text.
pub fn sorted(value: &Value) -> String {
    Style { order: by_utf16, number: exact_number }.text(value)
}

/// The JSON paths at which two values differ. Key order and the spelling of numbers do not count.
pub fn differences(a: &Value, b: &Value) -> Vec<String> {
    let mut paths = Vec::new();
    compare(Some(a), Some(b), &Path::Root, &mut paths);
    paths
}

struct Style {
    order: fn(&str, &str) -> Ordering,
    number: fn(&Number) -> String,
}

impl Style {
    fn text(&self, value: &Value) -> String {
        let mut text = Vec::new();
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

fn exact_number(number: &Number) -> String {
    let text = javascript_number(number);
    if decimal(&text) == decimal(number.as_str()) { text } else { number.to_string() }
}

pub(crate) fn javascript_number(number: &Number) -> String {
    number.as_f64().map_or_else(|| "null".to_owned(), |float| ryu_js::Buffer::new().format_finite(float).to_owned())
}

/// The key as an array index, or `u32::MAX`, which is none.
fn array_index(key: &str) -> u32 {
    key.parse::<u32>().ok().filter(|index| index.to_string() == key).unwrap_or(u32::MAX)
}

fn compare(a: Option<&Value>, b: Option<&Value>, path: &Path<'_>, paths: &mut Vec<String>) {
    match (a, b) {
        (Some(Value::Object(a)), Some(Value::Object(b))) => {
            for key in a.keys().chain(b.keys().filter(|key| !a.contains_key(*key))) {
                compare(a.get(key), b.get(key), &path.key(key), paths);
            }
        }
        (Some(Value::Array(a)), Some(Value::Array(b))) => {
            for index in 0..a.len().max(b.len()) {
                compare(a.get(index), b.get(index), &path.index(index), paths);
            }
        }
        (Some(Value::Number(a)), Some(Value::Number(b))) if decimal(a.as_str()) == decimal(b.as_str()) => {}
        _ if a == b => {}
        _ => paths.push(path.to_string()),
    }
}

/// A JSON number's exact value: its sign, its significant digits and the power of ten of the last one.
pub(crate) fn decimal(text: &str) -> (bool, String, i64) {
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

/// A member that is there and not null. Ocean's validators read null as absent.
pub(crate) fn member<'a>(object: &'a Value, key: &str) -> Option<&'a Value> {
    object.get(key).filter(|value| !value.is_null())
}

/// Moves `keys`, where present, to the front in that order.
pub(crate) fn lead_with(object: &mut Map<String, Value>, keys: &[&str]) {
    for key in keys.iter().rev() {
        if let Some(value) = object.shift_remove(*key) {
            object.shift_insert(0, (*key).to_owned(), value);
        }
    }
}

/// A place in a document. It lives on the stack and becomes text only when something is wrong there.
#[derive(Clone, Copy)]
pub(crate) enum Path<'a> {
    Root,
    Key(&'a Path<'a>, &'a str),
    Index(&'a Path<'a>, usize),
}

impl<'a> Path<'a> {
    pub(crate) fn key(&'a self, key: &'a str) -> Self {
        Self::Key(self, key)
    }

    pub(crate) fn index(&'a self, index: usize) -> Self {
        Self::Index(self, index)
    }
}

impl fmt::Display for Path<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Root => f.write_char('$'),
            Self::Index(parent, index) => write!(f, "{parent}[{index}]"),
            Self::Key(parent, key) if key.chars().all(|c| c.is_ascii_alphanumeric() || "_@".contains(c)) => {
                write!(f, "{parent}.{key}")
            }
            Self::Key(parent, key) => write!(f, "{parent}[{key:?}]"),
        }
    }
}
