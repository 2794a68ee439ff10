//! A verified log as the changes that built it.

use std::collections::HashSet;

use crate::{Chain, Log};

impl Chain<'_> {
    /// The changes that rebuild the chain in another repository, in order. Each is a version or one
    /// entry. Entries that no version rests on are left out.
    pub fn steps(&self) -> Vec<Log> {
        let entry = |at: usize| self.log.with_sealed(&self.log.entries[at]);
        let mut steps = Vec::new();
        let mut revoke = None;
        let mut delegates = HashSet::new();
        for link in self.versions() {
            let entries = revoke
                .into_iter()
                .chain([link.head, link.terminate])
                .map(entry)
                .collect();
            let documents = [(link.id.identifier().to_owned(), link.document.clone())].into();
            let confirmed = link
                .delegates
                .iter()
                .filter(|at| delegates.insert(**at))
                .map(|at| Log::from(entry(*at)));
            // The first version goes before its delegates, since no log exists yet for them to
            // join.
            let at = steps.len();
            let version = Log {
                documents,
                entries,
                sealed: Vec::new(),
            };
            steps.extend(confirmed);
            steps.insert(if at == 0 { 0 } else { steps.len() }, version);
            revoke = link.revoke;
        }
        steps.extend(revoke.map(|at| entry(at).into()));
        steps
    }
}
