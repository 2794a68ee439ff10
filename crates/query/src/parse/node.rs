//! A value of the request together with its place in it.

use std::borrow::Cow;

use serde_json::Value;

use crate::Field;

/// A part of a request that is malformed, unsupported or past a limit.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{path}: {message}")]
pub struct Error {
    path: String,
    message: String,
}

#[derive(Clone)]
pub(crate) struct Node<'a> {
    pub(crate) value: &'a Value,
    path: String,
}

impl<'a> Node<'a> {
    pub(crate) fn root(value: &'a Value) -> Self {
        Self {
            value,
            path: String::new(),
        }
    }

    pub(crate) fn error(&self, message: impl ToString) -> Error {
        let path = if self.path.is_empty() {
            "the request"
        } else {
            self.path.trim_start_matches('.')
        };
        Error {
            path: path.to_owned(),
            message: message.to_string(),
        }
    }

    pub(crate) fn get(&self, key: &str) -> Option<Self> {
        self.value
            .get(key)
            .filter(|value| !value.is_null())
            .map(|value| self.child(key, value))
    }

    pub(crate) fn require(&self, key: &str) -> Result<Self, Error> {
        self.get(key)
            .ok_or_else(|| self.error(format_args!("needs {key}")))
    }

    pub(crate) fn members(&self) -> Result<impl Iterator<Item = (&'a str, Self)>, Error> {
        let members = self
            .value
            .as_object()
            .ok_or_else(|| self.error("must be an object"))?;
        Ok(members
            .iter()
            .map(|(key, value)| (key.as_str(), self.child(key, value))))
    }

    /// The one member of an object such as `{"term": …}`, apart from a `boost` beside it.
    pub(crate) fn only_member(&self) -> Result<(&'a str, Self), Error> {
        let mut members = self.members()?.filter(|(key, _)| *key != "boost");
        members
            .next()
            .filter(|_| members.next().is_none())
            .ok_or_else(|| self.error("must have exactly one member"))
    }

    /// Refuses an object that has any other member.
    pub(crate) fn allow(&self, keys: &[&str]) -> Result<(), Error> {
        self.members()?
            .find(|(key, _)| !keys.contains(key))
            .map_or(Ok(()), |(_, node)| {
                Err(node.error("this option is not supported"))
            })
    }

    /// The entries of an array, or else the value itself.
    pub(crate) fn items(&self) -> Box<dyn Iterator<Item = Self> + '_> {
        match self.value.as_array() {
            Some(items) => Box::new(items.iter().enumerate().map(|(index, value)| Self {
                value,
                path: format!("{}[{index}]", self.path),
            })),
            None => Box::new(std::iter::once(self.clone())),
        }
    }

    /// The entries of a list of clauses. Ocean's market builds one with `condition && clause`.
    pub(crate) fn clauses(&self) -> impl Iterator<Item = Self> + '_ {
        self.items()
            .filter(|item| !item.value.is_null() && *item.value != false)
    }

    /// A string, number or boolean, as text.
    pub(crate) fn text(&self) -> Result<Cow<'a, str>, Error> {
        match self.value {
            Value::String(text) => Ok(text.into()),
            Value::Number(_) | Value::Bool(_) => Ok(self.value.to_string().into()),
            _ => Err(self.error("must be a string, a number or a boolean")),
        }
    }

    /// The field of that name, which this node refers to.
    pub(crate) fn field(&self, name: &str) -> Result<Field, Error> {
        Field::named(name)
            .ok_or_else(|| self.error(format_args!("the field {name:.80} cannot be used here")))
    }

    pub(crate) fn count(&self, key: &str, default: u64, max: u64) -> Result<u64, Error> {
        let Some(node) = self.get(key) else {
            return Ok(default);
        };
        let count = node.text()?.parse().ok().filter(|count| *count <= max);
        count.ok_or_else(|| node.error(format_args!("must be a whole number from 0 to {max}")))
    }

    pub(crate) fn boost(&self) -> Result<f64, Error> {
        self.get("boost").map_or(Ok(1.0), |node| {
            parse_boost(&node.text()?).ok_or_else(|| node.error("must be a number from 0 to 1000"))
        })
    }

    fn child(&self, key: &str, value: &'a Value) -> Self {
        Self {
            value,
            path: format!("{}.{key:.80}", self.path),
        }
    }
}

pub(crate) fn parse_boost(text: &str) -> Option<f64> {
    text.parse()
        .ok()
        .filter(|boost| (0.0..=1000.0).contains(boost))
}
