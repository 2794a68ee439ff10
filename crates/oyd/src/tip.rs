//! Admitting the next version of a DID without reading or verifying the earlier ones again.

use ddokit_did::json;
use serde_json::{Value, json};

use crate::{
    Chain, Error, Log, MAX_LOG_BYTES, MAX_VERSIONS,
    chain::{MAX_ENTRIES, MAX_UPDATE_CHECKS},
    entry::{DELEGATE, REVOKE, TERMINATE, UPDATE},
    id::bare,
};

/// The end of a verified log: its latest version, its delegates, and its sizes.
///
/// A change that the tip admits is one that the whole log admits, provided that none of the
/// change's [documents](Log::documents) and [promises](Log::promises) is in the log already. For
/// any other change, the whole log decides.
#[derive(Debug)]
pub struct Tip {
    /// Its first entry is the latest version's CREATE or UPDATE.
    log: Log,
    sizes: Sizes,
}

/// The whole log's, or more.
#[derive(Clone, Copy, Debug, Default)]
struct Sizes {
    versions: usize,
    entries: usize,
    bytes: usize,
    update_checks: usize,
}

impl Log {
    /// As [`admit`](Self::admit), and gives the tip of the extended log if it has one.
    #[doc(hidden)]
    pub fn admit_with_tip(&mut self, change: Self) -> Result<(Self, Option<Tip>), Error> {
        let tip = |chain: &Chain<'_>| Tip::of(chain, Sizes::default().with(chain.log, chain));
        let (new, tip) = self.admit_by(change, Self::verify, tip)?;
        Ok((new, tip.flatten()))
    }

    /// The hashes of the revocations that its versions name in advance.
    #[doc(hidden)]
    pub fn promises(&self) -> impl Iterator<Item = &str> {
        let terminates = self.entries.iter().filter(|entry| entry.op == TERMINATE);
        terminates.map(|entry| bare(&entry.doc))
    }
}

impl Tip {
    /// `None` for a log in which an UPDATE names more than its own REVOKE. A later entry could
    /// then change what an earlier version leads to.
    fn of(chain: &Chain<'_>, sizes: Sizes) -> Option<Self> {
        let entries = &chain.log.entries;
        let mut updates = entries.iter().filter(|entry| entry.op == UPDATE);
        if updates.any(|update| update.previous().len() != 1) {
            return None;
        }
        let latest = chain.latest();
        let own = [latest.head, latest.terminate]
            .into_iter()
            .chain(latest.revoke);
        let delegates = entries.iter().filter(|entry| entry.op == DELEGATE);
        let log = Log {
            documents: [(latest.id.identifier().to_owned(), latest.document.clone())].into(),
            entries: own
                .map(|at| &entries[at])
                .chain(delegates)
                .cloned()
                .collect(),
            sealed: Vec::new(),
        };
        Some(Self { log, sizes })
    }

    /// The part of the change that is new, and the tip after it. `None` if the whole log has to
    /// decide.
    pub fn admit(mut self, change: Log) -> Option<(Log, Self)> {
        let is_of_versions = change
            .entries
            .iter()
            .all(|entry| [REVOKE, UPDATE, TERMINATE].contains(&entry.op));
        if !is_of_versions || !change.sealed.is_empty() {
            return None;
        }
        let sizes = self.sizes;
        let added = change.clone();
        let tip = |chain: &Chain<'_>| Self::of(chain, sizes.with(&added, chain));
        let (new, tip) = self
            .log
            .admit_by(change, Log::verify_from_first_entry, tip)
            .ok()?;
        Some((new, tip??)).filter(|(_, tip)| tip.sizes.is_within_limits())
    }

    /// The form that [`from_json`](Self::from_json) reads.
    pub fn to_json(&self) -> Value {
        let Sizes {
            versions,
            entries,
            bytes,
            update_checks,
        } = self.sizes;
        json!({"latest": self.log.to_json(), "sizes": [versions, entries, bytes, update_checks]})
    }

    /// It is believed, so it must come from the caller's own store.
    pub fn from_json(mut value: Value) -> Option<Self> {
        let size = |index: usize| Some(value["sizes"][index].as_u64()? as usize);
        let sizes = Sizes {
            versions: size(0)?,
            entries: size(1)?,
            bytes: size(2)?,
            update_checks: size(3)?,
        };
        let log = Log::from_json(value.get_mut("latest")?.take()).ok()?;
        (!log.entries.is_empty()).then_some(Self { log, sizes })
    }
}

impl Sizes {
    fn with(self, added: &Log, chain: &Chain<'_>) -> Self {
        let delegates = chain
            .versions()
            .iter()
            .map(|link| link.delegates.len())
            .max();
        let updates = added
            .entries
            .iter()
            .filter(|entry| entry.op == UPDATE)
            .count();
        Self {
            versions: self.versions + added.documents.len(),
            entries: self.entries + added.entries.len(),
            bytes: self.bytes + json::to_string(&added.to_json()).len(),
            update_checks: self.update_checks + updates * (2 + delegates.unwrap_or(0)),
        }
    }

    fn is_within_limits(self) -> bool {
        self.versions <= MAX_VERSIONS
            && self.entries <= MAX_ENTRIES
            && self.bytes <= MAX_LOG_BYTES
            && self.update_checks <= MAX_UPDATE_CHECKS
    }
}
