//! The two ways in which OwnYourData's tools have serialised what they hash.

use ddokit_did::json;
use serde_json::Value;

use crate::digest::link;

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

    /// What a version's REVOKE signs.
    pub(crate) fn subject(self, payload: &Value, keys: &Value) -> String {
        link(&format!(
            r#"{{"doc":{},"key":{keys}}}"#,
            self.serialise(payload)
        ))
    }
}
