//! The rules by which a repository accepts a change to a DID's log.

use std::collections::HashSet;

use ddokit_did::json;
use serde_json::json;

use crate::{
    Chain, Entry, Error, Id, Log, MAX_LOG_BYTES,
    entry::{CLONE, DELEGATE},
    log::MAX_UNVERIFIED_ENTRIES,
};

const MAX_PREVIOUS_BYTES: usize = 16 << 10;
const MAX_EXTRA_BYTES: usize = 2048;

impl Log {
    /// Adds a change, if the log still verifies with it and every part of it belongs to this DID.
    /// Returns the part that was new. After an error the log is unchanged.
    pub fn admit(&mut self, change: Self) -> Result<Self, Error> {
        self.admit_by(change, Self::verify, |_| ())
            .map(|(new, _)| new)
    }

    /// As [`admit`](Self::admit), with its own way to verify the extended log. If anything was new,
    /// it also gives what `inspect` makes of the chain.
    pub(crate) fn admit_by<T>(
        &mut self,
        change: Self,
        verify: fn(&Self) -> Result<Chain<'_>, Error>,
        inspect: impl FnOnce(&Chain<'_>) -> T,
    ) -> Result<(Self, Option<T>), Error> {
        if change.sealed.len() > MAX_UNVERIFIED_ENTRIES {
            return Err(Error::TooLong);
        }
        let new = self.missing_from_self(change);
        if new.is_empty() {
            return Ok((new, None));
        }
        let mut extended = self.clone();
        extended.extend(new.clone());
        extended.check_size(&new)?;
        let chain = verify(&extended)?;
        extended.check_extension(&chain, self, &new)?;
        let inspected = inspect(&chain);
        *self = extended;
        Ok((new, Some(inspected)))
    }

    fn check_size(&self, new: &Self) -> Result<(), Error> {
        // Its stored and exported forms wrap it further, and must still be readable.
        if json::depth(&new.to_json()) > json::MAX_LOGGED_DEPTH + 3 {
            return Err(Error::Refused(
                "a document or entry has more than 100 levels",
            ));
        }
        let count = |op| self.entries.iter().filter(|entry| entry.op == op).count();
        if count(CLONE).max(count(DELEGATE)) > MAX_UNVERIFIED_ENTRIES
            || json::to_string(&self.to_json()).len() > MAX_LOG_BYTES
        {
            return Err(Error::TooLong);
        }
        Ok(())
    }

    fn check_extension(&self, chain: &Chain<'_>, before: &Self, new: &Self) -> Result<(), Error> {
        let known = before.entries.len();
        let used = chain.positions();
        // The specification lets the document key revive a revoked DID. That is refused here, or
        // revoking a DID whose key was stolen would not help.
        let revived = |pair: &[crate::Link<'_>]| {
            let was_public = |at: usize| {
                let Entry {
                    ts, op, doc, sig, ..
                } = &self.entries[at];
                before
                    .entries
                    .iter()
                    .any(|old| (&old.ts, &old.op, &old.doc, &old.sig) == (ts, op, doc, sig))
            };
            pair[1].head >= known && pair[0].revoke.is_some_and(was_public)
        };
        if chain.versions().windows(2).any(revived) {
            return Err(Error::Revoked);
        }
        for (at, entry) in (known..).zip(&new.entries) {
            let belongs = match entry.op {
                DELEGATE => entry.delegate().is_some(),
                CLONE => entry.doc.parse::<Id>().is_ok(),
                _ => used.contains(&at),
            };
            if !belongs || entry.previous().concat().len() > MAX_PREVIOUS_BYTES {
                return Err(Error::Refused(
                    "an entry is not on the DID's chain of versions",
                ));
            }
        }
        let versions: HashSet<_> = chain
            .versions()
            .iter()
            .map(|link| link.id.identifier())
            .collect();
        if !new
            .documents
            .keys()
            .all(|identifier| versions.contains(identifier.as_str()))
        {
            return Err(Error::Refused("a document is none of the DID's versions"));
        }
        let is_confirmed_anew = |hash: &str| {
            let mut links = chain
                .versions()
                .iter()
                .filter(|link| link.terminate >= known);
            links.any(|link| {
                link.delegates
                    .iter()
                    .any(|at| self.entries[*at].hash(link.generation) == hash)
            })
        };
        if !new.sealed.iter().all(|(hash, _)| is_confirmed_anew(hash)) {
            return Err(Error::Refused(
                "an encrypted revocation must come with the update that confirms its delegate",
            ));
        }
        let mut unhashed = (new.entries.iter().map(|entry| json!(entry.extra)))
            .chain(new.sealed.iter().map(|(_, it)| it.clone()));
        if unhashed.any(|members| json::to_string(&members).len() > MAX_EXTRA_BYTES) {
            return Err(Error::Refused(
                "an entry has more than 2 KiB that no hash covers",
            ));
        }
        Ok(())
    }
}
