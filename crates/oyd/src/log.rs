//! A DID's documents and entries.

use std::collections::{BTreeMap, HashSet};

use ddokit_did::json;
use serde_json::{Value, json};

use crate::{
    Digest, Entry, Error, Generation, Id,
    entry::{CREATE, DELEGATE, REVOKE, UPDATE},
    id::bare,
};

/// The most bytes that a DID's documents and entries may have together.
pub const MAX_LOG_BYTES: usize = 64 << 20;
pub(crate) const SEALED: &str = "encrypted-revocation-log";
// Nobody can check who wrote a CLONE, a DELEGATE or a sealed revocation, so they have low limits.
pub(crate) const MAX_UNVERIFIED_ENTRIES: usize = 256;

/// The documents and entries of all of a DID's versions, or a change to them. Nothing in it is
/// verified yet.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Log {
    pub(crate) documents: BTreeMap<String, Value>,
    pub(crate) entries: Vec<Entry>,
    /// Revocations that are encrypted to a delegate, each with the hash of that delegate's entry.
    pub(crate) sealed: Vec<(String, Value)>,
}

impl Log {
    /// From `{"documents": {identifier: document}, "log": [entry]}`. It fails on an entry that is
    /// malformed.
    pub fn from_json(value: Value) -> Result<Self, Error> {
        match Self::read(value) {
            (log, None) => Ok(log),
            (_, Some(error)) => Err(error),
        }
    }

    /// As [`from_json`](Self::from_json), for what a repository sent. Anyone may have posted to it,
    /// so a malformed entry is left out.
    pub fn from_repository(value: Value) -> Self {
        let mut log = Self::default();
        log.merge(Self {
            sealed: Vec::new(),
            ..Self::read(value).0
        });
        log
    }

    fn read(mut value: Value) -> (Self, Option<Error>) {
        let mut log = Self::default();
        let mut error = None;
        if let Some(Value::Object(documents)) = value.get_mut("documents").map(Value::take) {
            for (identifier, document) in documents {
                let document = with_needed_spelling(&identifier, document);
                log.documents.insert(identifier, document);
            }
        }
        let Some(Value::Array(items)) = value.get_mut("log").map(Value::take) else {
            return (log, Some(Error::Malformed("a log is an array of entries")));
        };
        for item in items {
            if item.get("op").is_none()
                && let Some(hash) = item.get("log").and_then(Value::as_str)
            {
                log.sealed.push((
                    hash.to_owned(),
                    json!({"value": item["value"], "nonce": item["nonce"]}),
                ));
                continue;
            }
            match Entry::from_json(item) {
                Ok(entry) => log.entries.push(entry),
                Err(malformed) => error = Some(malformed),
            }
        }
        (log, error)
    }

    /// The form that [`from_json`](Self::from_json) reads.
    pub fn to_json(&self) -> Value {
        let sealed = self
            .sealed
            .iter()
            .map(|(hash, it)| json!({"value": it["value"], "nonce": it["nonce"], "log": hash}));
        json!({
            "documents": self.documents,
            "log": self.entries.iter().map(Entry::to_json).chain(sealed).collect::<Value>(),
        })
    }

    /// Its entries as a repository lists them: by time, and each delegate with the revocation that
    /// is encrypted to it.
    pub fn listing(&self) -> Vec<Entry> {
        let mut entries: Vec<_> = self
            .entries
            .iter()
            .map(|entry| self.with_sealed(entry))
            .collect();
        entries.sort_by_key(|entry| entry.ts);
        entries
    }

    /// Its entries, in the order in which they came.
    pub fn entries(&self) -> &[Entry] {
        &self.entries
    }

    /// Its documents, by identifier.
    pub fn documents(&self) -> &BTreeMap<String, Value> {
        &self.documents
    }

    pub(crate) fn document(&self, identifier: &str) -> Option<&Value> {
        self.documents.get(identifier)
    }

    /// The versions that its CREATE and UPDATE entries name.
    pub fn named_versions(&self) -> impl Iterator<Item = Id> {
        self.entries
            .iter()
            .filter(|entry| matches!(entry.op, CREATE | UPDATE))
            .map(|entry| Id::from_raw(&entry.doc))
    }

    /// The hashes of the entries that this change builds on.
    pub fn builds_on(&self) -> impl Iterator<Item = &str> {
        self.entries
            .iter()
            .filter(|entry| entry.op == REVOKE)
            .flat_map(Entry::previous)
            .map(|hash| bare(hash))
    }

    /// Whether it holds nothing.
    pub fn is_empty(&self) -> bool {
        *self == Self::default()
    }

    /// Adds a change that is known to be new, such as the next one that a store has kept.
    pub fn extend(&mut self, change: Self) {
        self.documents.extend(change.documents);
        self.entries.extend(change.entries);
        self.sealed.extend(change.sealed);
    }

    /// Adds what another copy has and this one lacks, unchecked.
    pub fn merge(&mut self, mut other: Self) {
        // Each update replaces the revocation in a delegate's entry, so the copies may differ.
        let has_own_copy = |entry: &&Entry| {
            let mut own = self.entries.iter().filter(|own| own.op == DELEGATE);
            entry.op == DELEGATE && own.any(|own| own.identity() == entry.identity())
        };
        let sealed = |entry: &Entry| {
            let sealed = entry.extra.get(SEALED)?.clone();
            Some((entry.hash(Generation::Current), sealed))
        };
        let with_sealed = other
            .entries
            .iter()
            .filter(|it| it.extra.contains_key(SEALED));
        let copies = with_sealed
            .take(MAX_UNVERIFIED_ENTRIES)
            .filter(has_own_copy);
        other.sealed.extend(copies.filter_map(sealed));
        self.extend(self.missing_from_self(other));
    }

    pub(crate) fn missing_from_self(&self, other: Self) -> Self {
        let mut known: HashSet<_> = self.entries.iter().map(Entry::identity).collect();
        let entries = other
            .entries
            .iter()
            .filter(|entry| known.insert(entry.identity()))
            .cloned()
            .collect();
        let documents = other
            .documents
            .into_iter()
            .filter(|(id, _)| !self.documents.contains_key(id))
            .collect();
        Self {
            documents,
            entries,
            sealed: other
                .sealed
                .into_iter()
                .filter(|it| !self.sealed.contains(it))
                .collect(),
        }
    }

    pub(crate) fn with_sealed(&self, entry: &Entry) -> Entry {
        let hash = (entry.op == DELEGATE).then(|| entry.hash(Generation::Current));
        let mut entry = entry.clone();
        let sealed = self
            .sealed
            .iter()
            .rfind(|(of, _)| Some(of) == hash.as_ref());
        entry
            .extra
            .extend(sealed.map(|(_, sealed)| (SEALED.to_owned(), sealed.clone())));
        entry
    }
}

/// Only a v0.3 identifier depends on how a number is spelled. Any other document gets plain
/// numbers.
fn with_needed_spelling(identifier: &str, document: Value) -> Value {
    if !json::has_literals(&document)
        || Digest::matches(identifier, &Generation::V03.serialise(&document)) == Some(true)
    {
        return document;
    }
    json::simplified(document)
}

impl From<Entry> for Log {
    fn from(entry: Entry) -> Self {
        Self {
            entries: vec![entry],
            ..Self::default()
        }
    }
}
