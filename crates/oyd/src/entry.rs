//! A log's entries, and the bytes that their hashes cover.

use ddokit_did::json;
use serde_json::{Map, Value, json};

use crate::{Error, Generation, digest::link, id::MAX_LOCATION, key::PublicKey};

pub(crate) const TERMINATE: u64 = 0;
pub(crate) const REVOKE: u64 = 1;
pub(crate) const CREATE: u64 = 2;
pub(crate) const UPDATE: u64 = 3;
pub(crate) const CLONE: u64 = 4;
pub(crate) const DELEGATE: u64 = 5;

// The largest integer that both serialisations write alike.
const MAX_INTEGER: u64 = 1 << 53;
const MAX_TEXT: usize = MAX_LOCATION + 256;
const MAX_PREVIOUS: usize = 256;

/// What a delegate may do in the place of a version's own key.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    /// Sign the next update.
    Document,
    /// Publish the version's REVOKE, which is encrypted to it.
    Revocation,
}

impl Role {
    pub(crate) const ALL: [Self; 2] = [Self::Document, Self::Revocation];

    /// `doc` or `rev`, as a DELEGATE entry has it.
    pub fn name(self) -> &'static str {
        match self {
            Self::Document => "doc",
            Self::Revocation => "rev",
        }
    }
}

/// One entry of a log.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Entry {
    pub(crate) ts: u64,
    pub(crate) op: u64,
    pub(crate) doc: String,
    pub(crate) sig: Option<String>,
    /// Absent only from a revocation that is still secret.
    pub(crate) previous: Option<Vec<String>>,
    /// Members that no hash covers.
    pub(crate) extra: Map<String, Value>,
}

impl Entry {
    /// From its JSON.
    pub fn from_json(value: Value) -> Result<Self, Error> {
        let text = |value: Value| {
            if let Value::String(text) = value {
                (text.len() <= MAX_TEXT).then_some(text)
            } else {
                None
            }
        };
        let read = || {
            let Value::Object(members) = value else {
                return None;
            };
            let mut ts = None;
            let mut op = None;
            let mut doc = None;
            let mut sig = None;
            let mut previous = None;
            let mut extra = Map::new();
            for (name, value) in members {
                match (name.as_str(), value) {
                    ("ts", value) => ts = value.as_u64().filter(|ts| *ts <= MAX_INTEGER),
                    ("op", value) => op = value.as_u64().filter(|op| *op <= MAX_INTEGER),
                    ("doc", value) => doc = text(value),
                    ("sig", Value::Null) => {}
                    ("sig", value) => sig = Some(text(value)?),
                    ("previous", Value::Array(hashes)) if hashes.len() <= MAX_PREVIOUS => {
                        previous = Some(hashes.into_iter().map(text).collect::<Option<_>>()?);
                    }
                    ("previous", _) => return None,
                    (_, value) => drop(extra.insert(name, json::simplified(value))),
                }
            }
            Some(Self {
                ts: ts?,
                op: op?,
                doc: doc?,
                sig,
                previous,
                extra,
            })
        };
        read().ok_or(Error::Malformed(
            "a log entry has the integers ts and op, the texts doc and sig, and a list, previous",
        ))
    }

    /// Its JSON, in the order of specification v0.3.
    pub fn to_json(&self) -> Value {
        let hashed = [
            ("ts", json!(self.ts)),
            ("op", json!(self.op)),
            ("doc", json!(self.doc)),
            ("sig", json!(self.sig)),
        ];
        let previous = self
            .previous
            .iter()
            .map(|previous| ("previous", json!(previous)));
        let extra = self
            .extra
            .iter()
            .map(|(name, value)| (name.as_str(), value.clone()));
        hashed.into_iter().chain(previous).chain(extra).collect()
    }

    /// The hash by which other entries and documents of a generation name it.
    pub fn hash(&self, generation: Generation) -> String {
        self.hash_with(generation, self.previous.as_deref())
    }

    pub(crate) fn hash_with(&self, generation: Generation, previous: Option<&[String]>) -> String {
        let Self { ts, op, .. } = self;
        let doc = text_of(&self.doc);
        let sig = text_of(&self.sig);
        let previous = previous.map_or(String::new(), |previous| {
            format!(r#","previous":{}"#, text_of(previous))
        });
        link(&match generation {
            Generation::Current => {
                format!(r#"{{"doc":{doc},"op":{op}{previous},"sig":{sig},"ts":{ts}}}"#)
            }
            Generation::V03 => {
                format!(r#"{{"ts":{ts},"op":{op},"doc":{doc},"sig":{sig}{previous}}}"#)
            }
        })
    }

    /// All that its hash covers.
    pub(crate) fn identity(&self) -> (u64, u64, &str, Option<&str>, Option<&[String]>) {
        (
            self.ts,
            self.op,
            &self.doc,
            self.sig.as_deref(),
            self.previous.as_deref(),
        )
    }

    pub(crate) fn previous(&self) -> &[String] {
        self.previous.as_deref().unwrap_or_default()
    }

    pub(crate) fn is_signed_by(&self, key: &PublicKey) -> bool {
        self.sig
            .as_ref()
            .is_some_and(|signature| key.verifies(&self.doc, signature))
    }

    /// The role and the key of a DELEGATE.
    pub(crate) fn delegate(&self) -> Option<(Role, PublicKey)> {
        let (name, key) = self.doc.split_once(':').filter(|_| self.op == DELEGATE)?;
        let role = Role::ALL.into_iter().find(|role| role.name() == name)?;
        Some((role, PublicKey::parse(key)?))
    }
}

fn text_of(value: &(impl serde::Serialize + ?Sized)) -> String {
    serde_json::to_string(value).expect("texts are JSON")
}
