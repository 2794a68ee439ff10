//! The values that a consumer supplies to a service or an algorithm.

use ddokit_did::json;
use serde_json::{Map, Value};

use crate::{model::ConsumerParameter, validate::shape::items_of};

const MAX_VALUE_BYTES: usize = 2048;

/// What is wrong with a consumer's parameters, a sentence each.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{}", .0.join("; "))]
pub struct BadParameters(Vec<String>);

/// Checks a consumer's values against what a service or an algorithm declares, and adds the
/// defaults.
///
/// Values may come as text, as forms and command lines give them; they go back in their declared
/// types, in the declared order. A required parameter must be given although it has a default, and
/// an undeclared one is refused.
pub fn consumer_parameters(
    declared: &[ConsumerParameter<'_>],
    given: &Map<String, Value>,
) -> Result<Map<String, Value>, BadParameters> {
    let quoted = |name: &str| format!("the parameter {:?}", format!("{name:.60}"));
    let undeclared = given.keys().filter(|name| {
        !declared
            .iter()
            .any(|parameter| parameter.name() == Some(name))
    });
    let mut problems: Vec<_> = undeclared
        .take(10)
        .map(|name| format!("{} is not declared", quoted(name)))
        .collect();
    let mut values = Map::new();
    for parameter in declared {
        let name = parameter.name().unwrap_or_default();
        let value = match given
            .get(name)
            .filter(|value| !is_left_blank(*parameter, value))
        {
            Some(value) => typed(*parameter, value).map(Some),
            None if parameter.required() == Some(true) => Err("is required".to_owned()),
            None => Ok(default(*parameter)),
        };
        match value {
            Ok(value) => values.extend(value.map(|value| (name.to_owned(), value))),
            Err(problem) => problems.push(format!("{} {problem}", quoted(name))),
        }
    }
    if problems.is_empty() {
        Ok(values)
    } else {
        Err(BadParameters(problems))
    }
}

/// The default of every parameter that has one.
pub fn default_parameters(declared: &[ConsumerParameter<'_>]) -> Map<String, Value> {
    declared
        .iter()
        .filter_map(|parameter| Some((parameter.name()?.to_owned(), default(*parameter)?)))
        .collect()
}

/// A default that does not fit, such as "" for a number, means that there is none.
fn default(parameter: ConsumerParameter<'_>) -> Option<Value> {
    typed(parameter, parameter.default()?).ok()
}

/// A web form sends a field that was left blank as "", or for a number as null.
fn is_left_blank(parameter: ConsumerParameter<'_>, value: &Value) -> bool {
    let is_text = !matches!(parameter.kind(), Some("number" | "boolean" | "select"));
    value.is_null() || (!is_text && value.as_str().is_some_and(|text| text.trim().is_empty()))
}

fn typed(parameter: ConsumerParameter<'_>, value: &Value) -> Result<Value, String> {
    let text = json::text(value);
    if text.len() > MAX_VALUE_BYTES {
        return Err(format!("is longer than {MAX_VALUE_BYTES} bytes"));
    }
    match parameter.kind() {
        Some("number") => number(text.trim()).ok_or_else(|| "must be a number".to_owned()),
        Some("boolean") => text
            .trim()
            .to_ascii_lowercase()
            .parse()
            .map(Value::Bool)
            .map_err(|_| "must be true or false".to_owned()),
        Some("select") => {
            let options = option_keys(&parameter.as_json()["options"]);
            // A form starts out with the default, whether or not that is among the options.
            let is_default = !text.is_empty()
                && parameter
                    .default()
                    .is_some_and(|default| json::text(default) == text);
            if options.contains(&text) || is_default {
                Ok(text.into())
            } else {
                Err(format!(
                    "must be one of {:?}",
                    &options[..options.len().min(20)]
                ))
            }
        }
        _ if value.is_string() || value.is_boolean() || json::number_text(value).is_some() => {
            Ok(text.into())
        }
        _ => Err("must be text".to_owned()),
    }
}

/// A number within a double's range. One that is JSON keeps all its digits, and a form's `.5` or
/// `007` is read too.
fn number(text: &str) -> Option<Value> {
    let double = text
        .parse::<f64>()
        .ok()
        .filter(|double| double.is_finite())?;
    let respelled = || json::read(double.to_string().as_bytes());
    json::read(text.as_bytes()).or_else(|_| respelled()).ok()
}

/// Options are one-key objects, plain strings, or, from Ocean's market, the whole list as a string
/// of JSON.
pub(crate) fn option_keys(options: &Value) -> Vec<String> {
    let parsed = options
        .as_str()
        .and_then(|text| ddokit_did::json::parse_verbatim(text.as_bytes()).ok());
    let key = |option: &Value| {
        option
            .as_str()
            .map(str::to_owned)
            .or_else(|| option.as_object()?.keys().next().cloned())
    };
    items_of(parsed.as_ref().unwrap_or(options))
        .iter()
        .filter_map(key)
        .collect()
}
