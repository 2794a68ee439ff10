//! JSON as the methods read, hash and sign it.

mod exact;
mod number;
mod read;
mod text;
mod write;

pub use exact::to_string;
pub use read::{decode, read};
use serde_json::Value;
pub use write::{canonical, stringify};
// For ddokit's own crates.
#[doc(hidden)]
pub use {
    exact::{
        Exact, Verbatim, any_number, has_literals, nearest, number_text, parse_verbatim, simplified,
    },
    number::{is_fraction, is_rounded, same_number},
    read::read_verbatim,
    text::{count_values, parsed_size},
    write::{canonical_with, sorted},
};

/// How deep a value in a log may nest. A log wraps it in a few more levels, and readers stop at
/// 127.
#[doc(hidden)]
pub const MAX_LOGGED_DEPTH: usize = 100;

/// How many levels of arrays and objects a value has.
#[doc(hidden)]
pub fn depth(value: &Value) -> usize {
    match value {
        _ if exact::literal(value).is_some() => 0,
        Value::Array(items) => 1 + items.iter().map(depth).max().unwrap_or(0),
        Value::Object(members) => 1 + members.values().map(depth).max().unwrap_or(0),
        _ => 0,
    }
}

/// About how much memory a value takes. [`parsed_size`] tells the same from its text.
#[doc(hidden)]
pub fn memory_size(value: &Value) -> usize {
    let member = |(name, value): (&String, _)| text::VALUE_BYTES + name.len() + memory_size(value);
    text::VALUE_BYTES
        + match value {
            Value::String(text) => text.len(),
            Value::Array(items) => items.iter().map(memory_size).sum(),
            Value::Object(members) => members.iter().map(member).sum(),
            _ => 0,
        }
}

/// A string without its quotes, nothing for null, and any other value as JSON.
#[doc(hidden)]
pub fn text(value: &Value) -> String {
    match value {
        Value::Null => String::new(),
        Value::String(text) => text.clone(),
        other => to_string(other),
    }
}
