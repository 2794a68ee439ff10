//! Keeping every digit of a number without serde_json's `arbitrary_precision`.
//!
//! That feature breaks other code in the same program, so no library may turn it on. Without it, a
//! [`Value`] holds only 64-bit integers and doubles. A number that it would change is therefore
//! kept as a *literal*: an object whose only member is the number's text. The functions that hash,
//! compare and write JSON treat a literal as the number that it stands for.
//!
//! In a program that does have the feature, a `Value` holds any number, and no literal is made.

use std::{borrow::Cow, sync::LazyLock};

use serde::{Serialize, Serializer, de::IgnoredAny, ser::Error as _};
use serde_json::{Number, Value, json, value::RawValue};

use super::{
    number::same_number,
    text::{RESERVED_NAME, has_raw_value_key, outside_strings},
};

/// serde_json's own name for this, so that a literal means the same with the feature and without.
const LITERAL_KEY: &str = "$serde_json::private::Number";

static HAS_ARBITRARY_PRECISION: LazyLock<bool> = LazyLock::new(|| keeps_spelling("1.50"));

/// A JSON value in two forms: one for reading, and one for hashing and writing.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Exact {
    nearest: Value,
    /// `None` if no number needs a literal, which is the usual case.
    with_literals: Option<Box<Value>>,
}

/// Serializes a value with each literal written as its number.
#[derive(Clone, Copy, Debug)]
pub struct Verbatim<'a>(pub &'a Value);

impl Exact {
    /// The value with each number as near as a `Value` can hold it.
    pub fn nearest(&self) -> &Value {
        &self.nearest
    }

    /// The value with its literals.
    pub fn exact(&self) -> &Value {
        self.with_literals.as_deref().unwrap_or(&self.nearest)
    }

    /// The value with its literals, owned.
    pub fn into_exact(self) -> Value {
        self.with_literals.map_or(self.nearest, |value| *value)
    }
}

impl From<Value> for Exact {
    fn from(value: Value) -> Self {
        if !has_literals(&value) {
            return Self {
                nearest: value,
                with_literals: None,
            };
        }
        Self {
            nearest: nearest(value.clone()),
            with_literals: Some(Box::new(value)),
        }
    }
}

impl Serialize for Exact {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let Some(value) = self.with_literals.as_deref() else {
            return self.nearest.serialize(serializer);
        };
        let is_out_of_range = |text: &str| text.parse::<Number>().is_err();
        if !any_literal(value, &is_out_of_range) {
            return Verbatim(value).serialize(serializer);
        }
        // `json!` would panic on a number beyond a double's range, so that one becomes null.
        let mut value = value.clone();
        replace_literals(&mut value, &|text| {
            is_out_of_range(text).then_some(Value::Null)
        });
        Verbatim(&value).serialize(serializer)
    }
}

impl Serialize for Verbatim<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        if let Some(text) = literal(self.0) {
            let raw: &RawValue = serde_json::from_str(text).map_err(S::Error::custom)?;
            return raw.serialize(serializer);
        }
        match self.0 {
            Value::Array(items) => serializer.collect_seq(items.iter().map(Verbatim)),
            Value::Object(members) => {
                serializer.collect_map(members.iter().map(|(key, value)| (key, Verbatim(value))))
            }
            scalar => scalar.serialize(serializer),
        }
    }
}

/// Parses JSON. Each number that a `Value` would spell differently becomes a literal.
pub fn parse_verbatim(bytes: &[u8]) -> Result<Value, serde_json::Error> {
    if has_raw_value_key(bytes) {
        return Err(serde_json::Error::custom(RESERVED_NAME));
    }
    match with_literals(bytes) {
        Cow::Borrowed(_) => serde_json::from_slice(bytes),
        // The columns of a syntax error must be those of the original text.
        Cow::Owned(rewritten) => serde_json::from_slice(&rewritten).map_err(|error| {
            serde_json::from_slice::<IgnoredAny>(bytes)
                .err()
                .unwrap_or(error)
        }),
    }
}

/// Compact JSON, with every number as it was written.
pub fn to_string(value: &Value) -> String {
    serde_json::to_string(&Verbatim(value)).expect("a JSON value can be written")
}

/// Replaces each literal with the nearest number, or with null if it is beyond a double's range.
pub fn nearest(mut value: Value) -> Value {
    replace_literals(&mut value, &|text| {
        Some(text.parse().map_or(Value::Null, Value::Number))
    });
    value
}

/// Replaces the literals that keep only a spelling, such as `1.50`. No number changes its value.
pub fn simplified(mut value: Value) -> Value {
    replace_literals(&mut value, &|text| {
        let number: Number = text.parse().ok()?;
        same_number(&number.to_string(), text).then_some(Value::Number(number))
    });
    value
}

/// Whether there is a literal anywhere in a value.
pub fn has_literals(value: &Value) -> bool {
    any_literal(value, &|_| true)
}

/// Whether any number in a value passes a test.
pub fn any_number(value: &Value, test: fn(&str) -> bool) -> bool {
    match (number_text(value), value) {
        (Some(number), _) => test(&number),
        (None, Value::Array(items)) => items.iter().any(|item| any_number(item, test)),
        (None, Value::Object(members)) => members.values().any(|member| any_number(member, test)),
        _ => false,
    }
}

/// The text of a number or of a literal.
pub fn number_text(value: &Value) -> Option<Cow<'_, str>> {
    match value {
        Value::Number(number) => Some(number.to_string().into()),
        _ => literal(value).map(Cow::Borrowed),
    }
}

pub(super) fn literal(value: &Value) -> Option<&str> {
    let (key, text) = value
        .as_object()
        .filter(|members| members.len() == 1)?
        .iter()
        .next()?;
    // A document may itself hold such an object. Its text must be a number, or it could inject
    // other JSON.
    text.as_str()
        .filter(|text| key == LITERAL_KEY && is_number(text))
}

/// The same JSON, with a literal in place of each number that needs one. Lines stay as they are.
pub(super) fn with_literals(bytes: &[u8]) -> Cow<'_, [u8]> {
    if *HAS_ARBITRARY_PRECISION {
        return bytes.into();
    }
    let mut rewritten = Vec::new();
    let mut copied = 0;
    for (start, token) in number_tokens(bytes) {
        let text = usual_exponent(token);
        if is_short_integer(token) || !is_number(token) || keeps_spelling(&text) {
            continue;
        }
        rewritten.extend(&bytes[copied..start]);
        rewritten.extend(json!({ LITERAL_KEY: text }).to_string().bytes());
        copied = start + token.len();
    }
    if rewritten.is_empty() {
        return bytes.into();
    }
    rewritten.extend(&bytes[copied..]);
    rewritten.into()
}

/// Each run of bytes outside strings that may be a number, with its offset.
fn number_tokens(bytes: &[u8]) -> impl Iterator<Item = (usize, &str)> {
    let starts_number = |byte: &u8| byte.is_ascii_digit() || *byte == b'-';
    let continues_number = |byte: &&u8| byte.is_ascii_digit() || b"+-.eE".contains(byte);
    outside_strings(bytes).flat_map(move |mut rest| {
        std::iter::from_fn(move || {
            let start = rest.start + bytes[rest.clone()].iter().position(starts_number)?;
            let length = bytes[start..rest.end]
                .iter()
                .take_while(continues_number)
                .count();
            rest.start = start + length;
            Some((start, str::from_utf8(&bytes[start..rest.start]).ok()?))
        })
    })
}

/// `1E5` as `1e+5`. That is how the feature stores it, and checksums depend on the spelling.
fn usual_exponent(token: &str) -> Cow<'_, str> {
    match token.split_once(['e', 'E']) {
        Some((mantissa, exponent)) if exponent.starts_with(['+', '-']) => {
            format!("{mantissa}e{exponent}").into()
        }
        Some((mantissa, exponent)) => format!("{mantissa}e+{exponent}").into(),
        None => token.into(),
    }
}

/// A fast path: such a number never needs a literal.
fn is_short_integer(token: &str) -> bool {
    token.len() < 19 && token.bytes().all(|byte| byte.is_ascii_digit())
}

fn is_number(text: &str) -> bool {
    text.starts_with(|first: char| first.is_ascii_digit() || first == '-')
        && text.ends_with(|last: char| last.is_ascii_digit())
        && serde_json::from_str::<IgnoredAny>(text).is_ok()
}

fn keeps_spelling(text: &str) -> bool {
    text.parse::<Number>()
        .is_ok_and(|number| number.to_string() == text)
}

fn any_literal(value: &Value, test: &dyn Fn(&str) -> bool) -> bool {
    match (literal(value), value) {
        (Some(text), _) => test(text),
        (None, Value::Array(items)) => items.iter().any(|item| any_literal(item, test)),
        (None, Value::Object(members)) => members.values().any(|member| any_literal(member, test)),
        _ => false,
    }
}

fn replace_literals(value: &mut Value, replacement: &dyn Fn(&str) -> Option<Value>) {
    if let Some(text) = literal(value) {
        if let Some(number) = replacement(text) {
            *value = number;
        }
        return;
    }
    match value {
        Value::Array(items) => items
            .iter_mut()
            .for_each(|item| replace_literals(item, replacement)),
        Value::Object(members) => members
            .values_mut()
            .for_each(|member| replace_literals(member, replacement)),
        _ => {}
    }
}
