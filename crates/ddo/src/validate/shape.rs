//! A small schema language, and the checker that validates a document against it.

use ddokit_did::json::number_text;
use serde_json::{Value, json};

use super::Report;
use crate::{
    json::{Path, member},
    view::whole_number,
};

/// From this minor version of v4 on, Ocean's schemas have length limits.
pub(crate) const LIMITS_SINCE: u32 = 3;

/// A check that the table cannot express. It runs only on a value that has the shape it is attached
/// to.
pub(crate) type Rule = fn(&mut Checker, &Value, &Path<'_>);

#[derive(Clone, Copy)]
pub(crate) enum Shape {
    Any,
    Bool,
    WholeNumber,
    Text(Text),
    List(&'static Shape, usize),
    Object(&'static [Field]),
    And(&'static Shape, Rule),
}

#[derive(Clone, Copy)]
pub(crate) struct Text {
    pub(crate) max: usize,
    /// The least length, and the minor version from which it holds.
    pub(crate) min: (usize, u32),
    /// Line breaks that Ocean's schemas refuse in this field.
    pub(crate) refused: &'static [char],
}

#[derive(Clone, Copy)]
pub(crate) struct Field {
    name: &'static str,
    required: bool,
    shape: Shape,
}

pub(crate) const UNLIMITED: usize = usize::MAX;
pub(crate) const STRING: Shape = Shape::Text(Text {
    max: UNLIMITED,
    min: (0, 0),
    refused: &[],
});

pub(crate) const fn required(name: &'static str, shape: Shape) -> Field {
    Field {
        name,
        required: true,
        shape,
    }
}

pub(crate) const fn optional(name: &'static str, shape: Shape) -> Field {
    Field {
        name,
        required: false,
        shape,
    }
}

impl Shape {
    /// The names of an object's members.
    pub(crate) fn names(&self) -> Vec<&'static str> {
        match self {
            Self::Object(fields) => fields.iter().map(|field| field.name).collect(),
            Self::And(shape, _) => shape.names(),
            _ => Vec::new(),
        }
    }

    pub(crate) fn schema(&self, minor: u32) -> Value {
        let with = |mut schema: Value, key: &str, limit: usize, since: u32| {
            if minor >= since.max(LIMITS_SINCE) && ![0, UNLIMITED].contains(&limit) {
                schema[key] = limit.into();
            }
            schema
        };
        match self {
            Self::Any => json!({}),
            Self::Bool => json!({"type": "boolean"}),
            Self::WholeNumber => json!({"type": "integer", "minimum": 0}),
            Self::Text(Text {
                max,
                min: (min, since),
                ..
            }) => with(
                with(json!({"type": "string"}), "maxLength", *max, 0),
                "minLength",
                *min,
                *since,
            ),
            Self::List(item, max) => with(
                json!({"type": "array", "items": item.schema(minor)}),
                "maxItems",
                *max,
                0,
            ),
            Self::And(shape, _) => shape.schema(minor),
            Self::Object(fields) => json!({
                "type": "object",
                "required": fields.iter().filter(|field| field.required).map(|field| field.name).collect::<Value>(),
                "properties": fields.iter().map(|field| (field.name, field.shape.schema(minor))).collect::<Value>(),
            }),
        }
    }
}

#[derive(Default)]
pub(crate) struct Checker {
    pub(crate) report: Report,
    /// The document's minor version of v4.
    pub(crate) minor: u32,
    /// Whether the document is a draft, which its author can still correct.
    pub(crate) is_draft: bool,
}

impl Checker {
    /// Reports what is wrong with `value`, and returns whether it is at least of the right type.
    pub(crate) fn check(&mut self, shape: &Shape, value: &Value, path: &Path<'_>) -> bool {
        match (shape, value) {
            (Shape::Any, _) | (Shape::Bool, Value::Bool(_)) => {}
            (Shape::WholeNumber, _) if whole_number(value).is_some() => {}
            (Shape::Text(limits), Value::String(text)) => self.text(limits, text, path),
            (Shape::List(shape, max), Value::Array(items)) => {
                if self.minor >= LIMITS_SINCE && items.len() > *max {
                    self.report.error(
                        path,
                        format_args!("has {} entries; the limit is {max}", items.len()),
                    );
                }
                for (index, item) in items.iter().enumerate() {
                    self.check(shape, item, &path.index(index));
                }
            }
            (Shape::Object(fields), Value::Object(_)) => {
                for field in *fields {
                    match member(value, field.name) {
                        Some(value) => drop(self.check(&field.shape, value, &path.key(field.name))),
                        None if field.required => {
                            self.report.error(&path.key(field.name), "is required")
                        }
                        None => {}
                    }
                }
            }
            (Shape::And(shape, rule), _) => {
                if !self.check(shape, value, path) {
                    return false;
                }
                rule(self, value, path);
            }
            _ => {
                self.report.error(
                    path,
                    format_args!("must be {}, not {}", expected(shape), found(value)),
                );
                return false;
            }
        }
        true
    }

    fn text(&mut self, limits: &Text, text: &str, path: &Path<'_>) {
        if limits.refused.iter().any(|refused| text.contains(*refused)) {
            self.report.warn(
                path,
                "has a line break of a kind that Ocean's validators refuse here",
            );
        }
        if self.minor < LIMITS_SINCE {
            return;
        }
        // Count UTF-16 code units, as JavaScript does.
        let length = if text.is_ascii() {
            text.len()
        } else {
            text.encode_utf16().count()
        };
        let (min, since) = limits.min;
        if length > limits.max {
            self.report.error(
                path,
                format_args!("has {length} characters; the limit is {}", limits.max),
            );
        } else if length < min && self.minor >= since {
            self.report.error(
                path,
                format_args!("needs at least {min} characters from version 4.{since}.0 on"),
            );
        }
    }
}

fn expected(shape: &Shape) -> &'static str {
    match shape {
        Shape::Any => "anything",
        Shape::Bool => "true or false",
        Shape::WholeNumber => "a whole number from 0 up",
        Shape::Text(_) => "a string",
        Shape::List(..) => "an array",
        Shape::Object(_) => "an object",
        Shape::And(shape, _) => expected(shape),
    }
}

fn found(value: &Value) -> String {
    if let Some(number) = number_text(value) {
        return number.chars().take(32).collect();
    }
    match value {
        Value::String(_) => "a string".to_owned(),
        Value::Array(_) => "an array".to_owned(),
        Value::Object(_) => "an object".to_owned(),
        scalar => scalar.to_string(),
    }
}

pub(crate) fn text_of(value: &Value) -> &str {
    value.as_str().unwrap_or_default()
}

pub(crate) fn items_of(value: &Value) -> &[Value] {
    value.as_array().map_or(&[], Vec::as_slice)
}

pub(crate) fn is_web_url(text: &str) -> bool {
    url::Url::parse(text).is_ok_and(|url| matches!(url.scheme(), "http" | "https"))
}

/// Reports each entry of a list whose `key` repeats an earlier entry's.
pub(crate) fn unique(checker: &mut Checker, list: &Value, path: &Path<'_>, key: &str) {
    let mut seen = std::collections::HashSet::new();
    for (index, item) in items_of(list).iter().enumerate() {
        if member(item, key).is_some_and(|value| !seen.insert(value)) {
            checker
                .report
                .error(&path.index(index).key(key), "repeats an earlier entry's");
        }
    }
}
