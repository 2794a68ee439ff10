//! The two ways in which OwnYourData's tools have serialised what they hash.

use ddokit_did::json;
use serde_json::Value;

use crate::{Digest, digest::link, numbers};

/// How a version is serialised for hashing.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Generation {
    /// RFC 8785. Keys have the prefix `ed 01`, or `ed 20` if they were written before 2025.
    #[default]
    Current,
    /// Specification v0.3: members in their author's order, and keys without a prefix.
    V03,
}

impl Generation {
    pub(crate) fn serialise(self, value: &Value) -> String {
        match self {
            Self::Current => json::canonical(value),
            Self::V03 => json::to_string(value),
        }
    }

    /// The text that `identifier` is the hash of, if this value has one.
    pub(crate) fn hashed_text(self, identifier: &str, value: &Value) -> Option<String> {
        self.spellings(value)
            .find(|text| Digest::matches(identifier, text) == Some(true))
    }

    /// What a version's REVOKE may sign. ddokit writes the first.
    pub(crate) fn subjects(self, payload: &Value, keys: &Value) -> impl Iterator<Item = String> {
        self.spellings(payload)
            .map(move |payload| link(&format!(r#"{{"doc":{payload},"key":{keys}}}"#)))
    }

    /// ddokit's serialisation, and then that of OwnYourData's tools if it may differ.
    fn spellings(self, value: &Value) -> impl Iterator<Item = String> {
        let theirs = (self == Self::Current).then_some(value).into_iter();
        std::iter::once(self.serialise(value)).chain(theirs.map(numbers::serialise))
    }
}
