//! Verifying a log: from its CREATE, through each REVOKE and UPDATE, to the latest version.

use std::{
    cell::{Cell, OnceCell},
    collections::{HashMap, HashSet},
};

use serde_json::Value;

use crate::{
    Digest, Entry, Error, Generation, Id, Log, Role,
    entry::{CREATE, DELEGATE, REVOKE, TERMINATE, UPDATE},
    id::bare,
    key::PublicKey,
};

/// The most versions that a DID may have.
pub const MAX_VERSIONS: usize = 10_000;
pub(crate) const MAX_ENTRIES: usize = 4 * MAX_VERSIONS;
const MAX_COPIES: usize = 8;
// Each candidate for an UPDATE is tried with each delegate's key, which a hostile log could
// multiply.
pub(crate) const MAX_UPDATE_CHECKS: usize = 10 * MAX_VERSIONS;

/// A log whose every hash and signature holds.
#[derive(Debug)]
pub struct Chain<'a> {
    pub(crate) log: &'a Log,
    links: Vec<Link<'a>>,
}

/// One verified version.
#[derive(Debug)]
pub struct Link<'a> {
    /// Its identifier.
    pub id: Id,
    /// Its document: the payload as `doc`, the two keys as `key`, and `log`.
    pub document: &'a Value,
    /// How it is serialised.
    pub generation: Generation,
    pub(crate) keys: [PublicKey; 2],
    /// Positions in the log: its CREATE or UPDATE, its TERMINATE, its REVOKE and the delegates that
    /// it confirms.
    pub(crate) head: usize,
    pub(crate) terminate: usize,
    pub(crate) revoke: Option<usize>,
    pub(crate) delegates: Vec<usize>,
}

impl<'a> Chain<'a> {
    /// Its versions, oldest first.
    pub fn versions(&self) -> &[Link<'a>] {
        &self.links
    }

    /// The newest version.
    pub fn latest(&self) -> &Link<'a> {
        self.links.last().expect("a chain has a first version")
    }

    /// Whether the newest version is revoked.
    pub fn is_deactivated(&self) -> bool {
        self.latest().revoke.is_some()
    }

    pub(crate) fn position(&self, id: &Id) -> Result<usize, Error> {
        self.links
            .iter()
            .position(|link| link.id.identifier() == id.identifier())
            .ok_or(Error::NotInChain)
    }

    /// The positions of the entries that its versions rest on.
    pub(crate) fn positions(&self) -> HashSet<usize> {
        let positions_of = |link: &Link<'_>| {
            [link.head, link.terminate]
                .into_iter()
                .chain(link.revoke)
                .chain(link.delegates.clone())
        };
        self.links.iter().flat_map(positions_of).collect()
    }
}

/// Finds a log's entries by hash. Each generation's hashes are computed when they are first needed.
struct Index<'a> {
    log: &'a Log,
    by_hash: [OnceCell<HashMap<String, Vec<usize>>>; 2],
    updates: HashMap<&'a str, Vec<usize>>,
    checks: Cell<usize>,
}

impl Log {
    /// As [`verify`](Self::verify), and `id` must be one of the versions.
    pub fn verify_for(&self, id: &Id) -> Result<Chain<'_>, Error> {
        let chain = self.verify()?;
        chain.position(id).map(|_| chain)
    }

    /// As [`verify_for`](Self::verify_for), and the DID must not be revoked.
    pub fn verify_active(&self, id: &Id) -> Result<Chain<'_>, Error> {
        Some(self.verify_for(id)?)
            .filter(|chain| !chain.is_deactivated())
            .ok_or(Error::Revoked)
    }

    /// Checks every hash and signature from the first version to the last. Entries that no version
    /// rests on are ignored, and neither their order nor their times are relied on.
    pub fn verify(&self) -> Result<Chain<'_>, Error> {
        let positions_of =
            |op| (0..self.entries.len()).filter(move |at| self.entries[*at].op == op);
        if self.entries.len() > MAX_ENTRIES {
            return Err(Error::TooLong);
        }
        // A CREATE's time is unsigned, so anyone can make copies of it that differ.
        let mut starts: Vec<usize> = positions_of(CREATE).collect();
        let first_versions = starts
            .iter()
            .map(|at| bare(&self.entries[*at].doc))
            .collect::<HashSet<_>>()
            .len();
        if first_versions != 1 {
            return Err(Error::Start(first_versions));
        }
        starts.sort_by_key(|at| self.entries[*at].sig.is_none());
        let index = Index::new(self);
        let copies = if starts.len() > 1 {
            &starts[..starts.len().min(MAX_COPIES)]
        } else {
            &[]
        };
        let start = copies
            .iter()
            .copied()
            .find(|at| index.link(*at).is_ok())
            .unwrap_or(starts[0]);
        self.follow(&index, start)
    }

    /// As [`verify`](Self::verify), from the version whose CREATE or UPDATE is the first entry.
    pub(crate) fn verify_from_first_entry(&self) -> Result<Chain<'_>, Error> {
        self.follow(&Index::new(self), 0)
    }

    fn follow<'a>(&'a self, index: &Index<'a>, start: usize) -> Result<Chain<'a>, Error> {
        let mut links = Vec::<Link<'_>>::new();
        let mut seen = HashSet::new();
        let mut head = Some(start);
        while let Some(at) = head {
            if links.len() == MAX_VERSIONS {
                return Err(Error::TooLong);
            }
            let mut link = index.link(at)?;
            if !seen.insert(bare(&self.entries[at].doc)) {
                return Err(failed(
                    &link.id,
                    "it comes twice; a new version needs another key, payload or time",
                ));
            }
            head = index.successor(&mut link)?;
            links.push(link);
        }
        Ok(Chain { log: self, links })
    }
}

impl<'a> Index<'a> {
    fn new(log: &'a Log) -> Self {
        let mut updates = HashMap::<_, Vec<_>>::new();
        for (at, entry) in log
            .entries
            .iter()
            .enumerate()
            .filter(|(_, entry)| entry.op == UPDATE)
        {
            for hash in entry.previous() {
                updates.entry(bare(hash)).or_default().push(at);
            }
        }
        Self {
            log,
            by_hash: Default::default(),
            updates,
            checks: Cell::new(0),
        }
    }

    /// A TERMINATE or DELEGATE by its hash, or a REVOKE by the hash that it had while it was
    /// secret.
    fn find(&self, generation: Generation, op: u64, hash: &str) -> impl Iterator<Item = usize> {
        let entries = &self.log.entries;
        let by_hash = self.by_hash[usize::from(generation == Generation::V03)].get_or_init(|| {
            let mut by_hash = HashMap::<_, Vec<_>>::new();
            for (at, entry) in entries.iter().enumerate() {
                let hash = match entry.op {
                    TERMINATE | DELEGATE => entry.hash(generation),
                    REVOKE => entry.hash_with(generation, None),
                    _ => continue,
                };
                by_hash.entry(hash).or_default().push(at);
            }
            by_hash
        });
        by_hash
            .get(bare(hash))
            .into_iter()
            .flatten()
            .copied()
            .filter(move |at| entries[*at].op == op)
    }

    fn link(&self, head: usize) -> Result<Link<'a>, Error> {
        let entries = &self.log.entries;
        let id = Id::from_raw(&entries[head].doc);
        let fails = |reason| failed(&id, reason);
        let document = self
            .log
            .document(id.identifier())
            .ok_or_else(|| fails("its document is missing"))?;
        let log = document["log"].as_str().unwrap_or_default();
        let (generation, terminate) = [Generation::Current, Generation::V03]
            .into_iter()
            .find_map(|generation| {
                Some((generation, self.find(generation, TERMINATE, log).next()?))
            })
            .ok_or_else(|| fails("no TERMINATE entry has the hash that its document names"))?;

        if Digest::of(id.identifier()).is_none() {
            return Err(fails("its identifier is no known hash"));
        }
        if generation.hashed_text(id.identifier(), document).is_none() {
            return Err(fails("its document does not hash to its identifier"));
        }
        let keys = (document["key"]
            .as_str()
            .and_then(|keys| keys.split_once(':')))
        .and_then(|(document, revocation)| {
            Some([PublicKey::parse(document)?, PublicKey::parse(revocation)?])
        })
        .ok_or_else(|| fails("its document does not have two usable keys"))?;
        if !entries[terminate].is_signed_by(&keys[0]) {
            return Err(fails("its TERMINATE is not signed by its document key"));
        }
        // A client that keeps its key from the repository leaves CREATE unsigned.
        if entries[head].op == CREATE
            && entries[head].sig.is_some()
            && !entries[head].is_signed_by(&keys[0])
        {
            return Err(fails("its CREATE is not signed by its document key"));
        }
        let confirmed = entries[terminate].previous().iter();
        let delegates = confirmed
            .filter_map(|hash| self.find(generation, DELEGATE, hash).next())
            .collect();
        // Take the location from the document, where it is hashed. Anyone can change that of an
        // unsigned CREATE.
        let id = Id::from_raw(&[id.identifier(), &log[bare(log).len()..]].concat());
        Ok(Link {
            id,
            document,
            generation,
            keys,
            head,
            terminate,
            revoke: None,
            delegates,
        })
    }

    /// Sets `link.revoke`, and returns the position of the UPDATE that follows that REVOKE.
    fn successor(&self, link: &mut Link<'a>) -> Result<Option<usize>, Error> {
        let entries = &self.log.entries;
        // There may be several copies. They differ only in `previous`, which anyone can change.
        let revokes: Vec<usize> = self
            .find(link.generation, REVOKE, &entries[link.terminate].doc)
            .collect();
        let Some(&first) = revokes.first() else {
            return Ok(None);
        };
        link.check_revocation(&entries[first])?;
        link.revoke = Some(first);

        let keys: Vec<_> = link.document_keys(entries).collect();
        let is_authorised = |entry: &Entry| {
            keys.iter()
                .inspect(|_| self.checks.update(|checks| checks + 1))
                .any(|key| entry.is_signed_by(key))
        };
        let mut next = None::<(usize, usize)>;
        let mut candidates = HashSet::new();
        for revoke in revokes {
            for &update in self
                .updates
                .get(&*entries[revoke].hash(link.generation))
                .into_iter()
                .flatten()
            {
                if self.checks.replace(self.checks.get() + 1) > MAX_UPDATE_CHECKS {
                    return Err(Error::TooLong);
                }
                if candidates.insert(update) && is_authorised(&entries[update]) {
                    let (_, chosen) = *next.get_or_insert((revoke, update));
                    if bare(&entries[chosen].doc) != bare(&entries[update].doc) {
                        return Err(Error::Fork(link.id.identifier().to_owned()));
                    }
                }
            }
        }
        if next.is_none() && !candidates.is_empty() {
            return Err(failed(
                &link.id,
                "the UPDATE after it is not signed by its document key or a confirmed delegate",
            ));
        }
        link.revoke = next.map(|(revoke, _)| revoke).or(link.revoke);
        Ok(next.map(|(_, update)| update))
    }
}

impl Link<'_> {
    /// Its document key, and then those of the delegates that it confirms in that role.
    pub(crate) fn document_keys(&self, entries: &[Entry]) -> impl Iterator<Item = PublicKey> {
        let delegates = self.delegates.iter();
        let delegates = delegates.filter_map(|at| entries[*at].delegate());
        let keys = delegates.filter_map(|(role, key)| (role == Role::Document).then_some(key));
        std::iter::once(self.keys[0].clone()).chain(keys)
    }

    /// What its REVOKE may sign.
    pub(crate) fn subjects(&self) -> impl Iterator<Item = String> {
        self.generation
            .subjects(&self.document["doc"], &self.document["key"])
    }

    pub(crate) fn check_revocation(&self, revoke: &Entry) -> Result<(), Error> {
        if !self.subjects().any(|subject| subject == revoke.doc) {
            return Err(failed(&self.id, "its REVOKE is for another document"));
        }
        if !revoke.is_signed_by(&self.keys[1]) {
            return Err(failed(
                &self.id,
                "its REVOKE is not signed by its revocation key",
            ));
        }
        Ok(())
    }
}

fn failed(id: &Id, reason: &'static str) -> Error {
    Error::Version {
        version: ddokit_did::core::escape(id.identifier()),
        reason,
    }
}
