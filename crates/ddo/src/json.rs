//! JSON as Ocean's tools write it.

use std::fmt::{self, Write};

pub use ddokit_did::json::{canonical, sorted, stringify, to_string};
use ddokit_did::json::{number_text, parse_verbatim, same_number, simplified};
use serde_json::{Map, Value};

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

// A path repeats every key above it, so without these limits a document could give gigabytes of
// paths.
const MAX_DIFFERENCES: usize = 100;
const MAX_SHOWN_KEY: usize = 80;

/// Reads a JSON object, keeping its key order and, as [`ddokit_did::json::read`] describes, every
/// digit of its numbers.
pub fn parse(bytes: &[u8]) -> Result<Value, Error> {
    parse_document(bytes).map(simplified)
}

/// As [`parse`], but numbers keep their spelling too.
pub(crate) fn parse_document(bytes: &[u8]) -> Result<Value, Error> {
    if bytes.len() > MAX_DOCUMENT_BYTES {
        return Err(Error::TooLarge);
    }
    match parse_verbatim(bytes) {
        Ok(value) if value.is_object() && number_text(&value).is_none() => Ok(value),
        Ok(_) => Err(Error::NotAnObject),
        Err(error) => Err(Error::Syntax(error.to_string())),
    }
}

/// The first 100 JSON paths at which two values differ. Key order and the spelling of numbers do
/// not count.
pub fn differences(a: &Value, b: &Value) -> Vec<String> {
    let found = differing_values(a, b).into_iter();
    found.map(|(path, _)| path).collect()
}

/// As [`differences`], each with what the two have there.
#[doc(hidden)]
pub fn differing_values<'a>(a: &'a Value, b: &'a Value) -> Vec<(String, Pair<'a>)> {
    let mut found = Vec::new();
    compare([Some(a), Some(b)], &Path::Root, &mut found);
    found
}

type Pair<'a> = [Option<&'a Value>; 2];

fn compare<'a>(pair: Pair<'a>, path: &Path<'_>, found: &mut Vec<(String, Pair<'a>)>) {
    if found.len() >= MAX_DIFFERENCES {
        return;
    }
    let numbers = pair.map(|value| value.and_then(number_text));
    if numbers.iter().any(Option::is_some) {
        if !matches!(&numbers, [Some(a), Some(b)] if same_number(a, b)) {
            found.push((path.to_string(), pair));
        }
        return;
    }
    match pair {
        [Some(Value::Object(a)), Some(Value::Object(b))] => {
            for key in a.keys().chain(b.keys().filter(|key| !a.contains_key(*key))) {
                compare([a.get(key), b.get(key)], &path.key(key), found);
            }
        }
        [Some(Value::Array(a)), Some(Value::Array(b))] => {
            for index in 0..a.len().max(b.len()) {
                compare([a.get(index), b.get(index)], &path.index(index), found);
            }
        }
        [a, b] if a == b => {}
        _ => found.push((path.to_string(), pair)),
    }
}

/// A member that is there and not null. Ocean's validators read null as absent.
pub(crate) fn member<'a>(object: &'a Value, key: &str) -> Option<&'a Value> {
    object.get(key).filter(|value| !value.is_null())
}

/// Removes the members that have these keys.
pub(crate) fn without(mut object: Value, keys: &[&str]) -> Value {
    if let Value::Object(members) = &mut object {
        members.retain(|key, _| !keys.contains(&key.as_str()));
    }
    object
}

/// Moves `keys`, where present, to the front in that order.
pub(crate) fn move_to_front(object: &mut Map<String, Value>, keys: &[&str]) {
    for key in keys.iter().rev() {
        if let Some(value) = object.shift_remove(*key) {
            object.shift_insert(0, (*key).to_owned(), value);
        }
    }
}

/// A place in a document. It lives on the stack and becomes text only when something is wrong
/// there.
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
            Self::Key(parent, key)
                if key
                    .chars()
                    .all(|c| c.is_ascii_alphanumeric() || "_@".contains(c)) =>
            {
                write!(f, "{parent}.{key:.MAX_SHOWN_KEY$}")
            }
            Self::Key(parent, key) => write!(f, "{parent}[{:?}]", format!("{key:.MAX_SHOWN_KEY$}")),
        }
    }
}
