//! What a resolver is asked and what it answers, whatever the method.

use std::fmt;

use jiff::Timestamp;
use serde::Serialize;
use serde_json::{Map, Value};

use crate::{ErrorKind, Failure};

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

impl Version {
    /// The position of this version among a DID's, given the id and time of each, oldest first.
    pub fn position(&self, versions: &[(String, Timestamp)]) -> Option<usize> {
        match self {
            Self::Latest => versions.len().checked_sub(1),
            Self::Id(wanted) => versions.iter().position(|(id, _)| id == wanted),
            Self::Time(wanted) => versions.iter().rposition(|(_, time)| time <= wanted),
        }
    }

    /// The position of this version, with its metadata. A deactivated DID has none, since its keys
    /// may be stolen.
    pub fn pick(
        &self,
        versions: &[(String, Timestamp)],
        deactivated: bool,
    ) -> Result<(usize, Metadata), Failure> {
        if deactivated {
            return Err(Failure::new(
                ErrorKind::Deactivated,
                "the DID is revoked; its history lists the versions that it had",
            ));
        }
        let index = self
            .position(versions)
            .ok_or_else(|| Failure::new(ErrorKind::NotFound, self.missing()))?;
        Ok((index, Metadata::of(versions, index)))
    }

    /// What to say when a DID has no such version.
    pub fn missing(&self) -> String {
        format!("the DID has no version {self}; its history lists those that it has")
    }
}

impl fmt::Display for Version {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Latest => f.write_str("at all"),
            Self::Id(id) => write!(f, "{:.100}", id.escape_debug().to_string()),
            Self::Time(time) => write!(f, "at or before {time}"),
        }
    }
}

/// A document that passed its method's checks.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Resolution {
    /// The document in its method's own form.
    pub document: Value,
    /// The document in the form of W3C DID Core. Its `id` is the DID as it was asked for.
    pub did_document: Value,
    /// What is known about this version.
    pub metadata: Metadata,
    /// What was verified, a sentence a check.
    pub checks: Vec<String>,
    /// What a reader should know besides, such as what the checks leave unprotected.
    pub notes: Vec<String>,
}

impl Resolution {
    /// A resolution with no checks listed and nothing to remark.
    pub fn new(document: Value, did_document: Value, metadata: Metadata) -> Self {
        Self {
            document,
            did_document,
            metadata,
            checks: Vec::new(),
            notes: Vec::new(),
        }
    }
}

/// DID Core's document metadata. A method leaves out what it cannot know.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct Metadata {
    /// When the DID was created.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub created: Option<Timestamp>,
    /// When this version was written, unless it is the first.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub updated: Option<Timestamp>,
    /// Whether the DID has since been revoked. ddokit's own methods fail in that case.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub deactivated: bool,
    /// This version's id.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub version_id: Option<String>,
    /// When the next version was written.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub next_update: Option<Timestamp>,
    /// The next version's id.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub next_version_id: Option<String>,
    /// The DID that should be used in place of this one.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub canonical_id: Option<String>,
    /// Other DIDs of the same subject.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub equivalent_id: Vec<String>,
}

impl Metadata {
    /// The metadata of one of a DID's versions, given the id and time of each, oldest first.
    pub fn of(versions: &[(String, Timestamp)], index: usize) -> Self {
        let this = versions.get(index);
        let next = versions.get(index + 1);
        Self {
            created: versions.first().map(|(_, time)| *time),
            updated: this.filter(|_| index > 0).map(|(_, time)| *time),
            version_id: this.map(|(id, _)| id.clone()),
            next_update: next.map(|(_, time)| *time),
            next_version_id: next.map(|(id, _)| id.clone()),
            ..Self::default()
        }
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

impl HistoryEntry {
    /// The last step.
    pub fn revoked(time: Timestamp) -> Self {
        Self {
            version_id: None,
            action: "revoked".to_owned(),
            time,
            verdict: None,
            details: Map::new(),
        }
    }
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
