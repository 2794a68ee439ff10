//! What a resolver is asked and what it answers, whatever the method.

use jiff::Timestamp;
use serde::Serialize;
use serde_json::{Map, Value};

/// Which version of a document.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub enum Version {
    /// The newest.
    #[default]
    Latest,
    /// The one with this `versionId`.
    Id(String),
    /// The newest that is not later than this.
    Time(Timestamp),
}

/// A document that passed its method's checks.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Resolution {
    /// The document in its method's own form.
    pub document: Value,
    /// What a reader should know about it, such as what the checks leave unprotected.
    pub notes: Vec<String>,
}

impl Resolution {
    /// A resolution with nothing to remark.
    pub fn new(document: Value) -> Self {
        Self { document, notes: Vec::new() }
    }
}

/// One step in the life of a DID.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct HistoryEntry {
    /// What [`Version::Id`] takes to get this version. `None` for a step that brought no document.
    pub version_id: Option<String>,
    /// What happened, in a word or two.
    pub action: String,
    /// When.
    pub time: Timestamp,
    /// What checking its document gave. `None` for a step that brought no document.
    pub verdict: Option<Verdict>,
    /// The method's own facts, such as a transaction.
    #[serde(flatten)]
    pub details: Map<String, Value>,
}

/// What checking one version gave.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[serde(tag = "status", content = "reason", rename_all = "camelCase")]
pub enum Verdict {
    /// It passed.
    Verified,
    /// It failed, for this reason.
    Failed(String),
    /// It could not be checked, for this reason.
    Unchecked(String),
}

/// The kinds of failure that a caller acts on differently.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub enum ErrorKind {
    /// The work could not be done. It says nothing about the DID.
    Failed,
    /// What the caller gave is wrong.
    BadInput,
    /// There is no such DID or version.
    NotFound,
    /// There is a document, and it is not what it must be.
    Unverified,
    /// The DID's controller has revoked it.
    Deactivated,
    /// There is a document, and whoever can open it will not.
    Withheld,
}
