//! A version's secret REVOKE: making it, making it again, and publishing it.

use serde_json::Map;

use crate::{Chain, Encoding, Entry, Error, SecretKey, entry::REVOKE, id::bare};

impl Chain<'_> {
    /// The entry that deactivates the DID, from the latest version's secret REVOKE.
    pub fn revoke(&self, revocation: &Entry) -> Result<Entry, Error> {
        let latest = self.latest();
        if self.is_deactivated() {
            return Err(Error::Revoked);
        }
        if !self.promises(revocation) {
            return Err(Error::Refused(
                "the revocation record or key is not the latest version's, nor a confirmed \
                 delegate's",
            ));
        }
        latest.check_revocation(revocation)?;
        let hash = |at: usize| self.log.entries[at].hash(latest.generation);
        Ok(Entry {
            previous: Some(vec![hash(latest.head), hash(latest.terminate)]),
            ..revocation.clone()
        })
    }

    /// The latest version's secret REVOKE, from its revocation key or a confirmed revocation
    /// delegate's. For any other key, it is an entry that [`revoke`](Self::revoke) refuses.
    pub fn revocation(&self, key: &SecretKey) -> Entry {
        let latest = self.latest();
        let time = self.log.entries[latest.terminate].ts;
        let mut candidates = Vec::new();
        for subject in latest.subjects() {
            let signatures = key.signatures(&subject, Encoding::default()).into_iter();
            candidates.extend(signatures.map(|it| secret_revoke(subject.clone(), it, time)));
        }
        candidates.extend(self.unsealed(key));
        let promised = candidates.iter().position(|entry| self.promises(entry));
        candidates.swap_remove(promised.unwrap_or(0))
    }

    /// Whether a REVOKE with this one's signature is public, or is about to be with an update. No
    /// signature covers the time, so anyone can then make this one.
    #[doc(hidden)]
    pub fn has_published_like(&self, revocation: &Entry) -> bool {
        let mut revokes = self.log.entries.iter().filter(|entry| entry.op == REVOKE);
        revokes.any(|entry| entry.sig == revocation.sig)
            || self.latest().subjects().any(|it| it == revocation.doc)
    }

    /// Whether the latest version's TERMINATE has this entry's hash.
    fn promises(&self, revocation: &Entry) -> bool {
        let latest = self.latest();
        let terminate = &self.log.entries[latest.terminate];
        revocation.hash_with(latest.generation, None) == bare(&terminate.doc)
    }
}

pub(crate) fn secret_revoke(subject: String, signature: String, time: u64) -> Entry {
    Entry {
        ts: time,
        op: REVOKE,
        doc: subject,
        sig: Some(signature),
        previous: None,
        extra: Map::new(),
    }
}
