//! A verified chain as a resolver's answer.

use ddokit_did::{Did, ErrorKind, Failure, HistoryEntry, Resolution, Verdict, Version, core, json};
use jiff::Timestamp;
use serde_json::{Map, Value, json};

use crate::{Chain, Generation, Id, Link, Role, numbers, payload};

impl Chain<'_> {
    /// A version's document. Any version's DID leads to the latest, and a version's id is its
    /// identifier.
    pub fn resolve(&self, did: &Did, version: &Version) -> Result<Resolution, Failure> {
        let asked = self.position(&Id::try_from(did)?)?;
        let links = self.versions();
        let mut versions: Vec<_> = links
            .iter()
            .map(|link| (link.id.identifier().to_owned(), self.time(link)))
            .collect();
        // Strangers may have written the versions before the DID's own.
        undo_backdating(&mut versions[asked..], Timestamp::now());
        let (index, mut metadata) = version.pick(&versions, self.is_deactivated())?;
        // A version does not name the one before it, so anyone can put versions of their own in
        // front of it.
        if index < asked && matches!(version, Version::Time(_)) {
            return Err(Failure::new(
                ErrorKind::NotFound,
                "that time is before this DID's own version; ask with an earlier version's DID",
            ));
        }
        let link = &links[index];
        metadata.canonical_id = Some(self.latest().id.to_string());
        metadata.equivalent_id = links
            .iter()
            .map(|link| link.id.to_string())
            .filter(|id| id != did.as_str())
            .collect();

        let document = json::nearest(link.verified_document());
        let did_document = self.did_document(did, link, &document["doc"], &metadata.equivalent_id);
        let mut resolution = Resolution::new(document, did_document, metadata);
        resolution.checks = vec![
            format!(
                "Each version's document ({} in all) hashes to its identifier.",
                links.len()
            ),
            "Each version's TERMINATE has the hash that its document names, and its document \
             key's signature."
                .to_owned(),
        ];
        if links[0].revoke.is_some() {
            resolution.checks.push(
                "Each REVOKE was committed to beforehand and is signed by the revocation key."
                    .to_owned(),
            );
        }
        if links.len() > 1 {
            resolution.checks.push(
                "Each UPDATE is signed by the key before it or a confirmed delegate.".to_owned(),
            );
        }
        if index < asked {
            resolution.notes.push(
                "This version leads to the DID, but the DID does not vouch for versions before \
                 its own."
                    .to_owned(),
            );
        }
        if versions[index].1 != self.time(link) {
            resolution.notes.push(
                "This version states an earlier time than the one before it, so it counts from \
                 that one's time."
                    .to_owned(),
            );
        }
        if self.log.entries[links[0].head].sig.is_none() {
            resolution.notes.push(
                "The CREATE entry is unsigned, so no key vouches for the first payload.".to_owned(),
            );
        }
        Ok(resolution)
    }

    /// Each version, and the revocation, which has its version's time because the method records no
    /// other.
    pub fn history(&self) -> Vec<HistoryEntry> {
        let step = |(index, link): (usize, &Link<'_>)| HistoryEntry {
            version_id: Some(link.id.identifier().to_owned()),
            action: if index == 0 { "created" } else { "updated" }.to_owned(),
            time: self.time(link),
            verdict: Some(Verdict::Verified),
            details: Map::from_iter([("did".to_owned(), link.id.to_string().into())]),
        };
        let end = self
            .is_deactivated()
            .then(|| HistoryEntry::revoked(self.time(self.latest())));
        self.versions()
            .iter()
            .enumerate()
            .map(step)
            .chain(end)
            .collect()
    }

    /// A version's time. It is TERMINATE's, the only one that the identifier's hash covers.
    fn time(&self, link: &Link<'_>) -> Timestamp {
        let seconds = self.log.entries[link.terminate].ts as i64;
        Timestamp::from_second(seconds.min(Timestamp::MAX.as_second())).unwrap_or_default()
    }

    fn did_document(
        &self,
        did: &Did,
        link: &Link<'_>,
        payload: &Value,
        others: &[String],
    ) -> Value {
        let delegates: Vec<_> = link
            .delegates
            .iter()
            .filter_map(|at| self.log.entries[*at].delegate())
            .collect();
        let delegates = Role::ALL.into_iter().flat_map(|wanted| {
            let keys = delegates.iter().filter(move |(role, _)| *role == wanted);
            let role = wanted.name();
            (1..)
                .zip(keys)
                .map(move |(number, (_, key))| (format!("key-delegate-{role}-{number}"), key))
        });
        let keys = ["key-doc", "key-rev"]
            .map(str::to_owned)
            .into_iter()
            .zip(&link.keys)
            .chain(delegates);
        let (mut contexts, methods): (Vec<_>, Vec<_>) = keys
            .map(|(name, key)| key.method(did.as_str(), &name))
            .unzip();
        contexts.sort_unstable();
        contexts.dedup();
        contexts.insert(0, core::CONTEXT);

        let mut document = json!({"@context": contexts, "id": did, "verificationMethod": methods});
        if methods.len() > 2 {
            document["capabilityDelegation"] = methods[2..]
                .iter()
                .map(|method| method["id"].clone())
                .collect();
        }
        if !others.is_empty() {
            document["alsoKnownAs"] = others.into();
        }
        let endpoint = link.id.repository().unwrap_or_else(|| did.to_string());
        core::adopt(&mut document, did, &payload::members(payload, &endpoint));
        document
    }
}

/// Moves each time up to the latest before it, or the newest key could claim every earlier time. A
/// time after `now` is a slip, which must not keep a retired key in force.
fn undo_backdating(versions: &mut [(String, Timestamp)], now: Timestamp) {
    let mut earliest = Timestamp::MIN;
    for (_, time) in versions.iter_mut().filter(|(_, time)| *time <= now) {
        earliest = earliest.max(*time);
        *time = earliest;
    }
}

impl Link<'_> {
    /// Its payload without any digits that the hash does not cover, for signing it again.
    #[doc(hidden)]
    pub fn payload(&self) -> Value {
        self.verified_document()["doc"].take()
    }

    /// Its document without any digits that the hash does not cover.
    fn verified_document(&self) -> Value {
        let may_have_more = self.generation == Generation::Current
            && json::any_number(self.document, numbers::may_lose_digits);
        let hashed = may_have_more.then(|| {
            let text = self
                .generation
                .hashed_text(self.id.identifier(), self.document)?;
            // With sixteen digits, the largest doubles are too large to be one.
            let overflows = |number: &str| number.parse().is_ok_and(f64::is_infinite);
            let hashed = text
                .parse()
                .ok()
                .filter(|it| !json::any_number(it, overflows))?;
            // Through a double, so that 0.07000000000000001 is 0.07 again.
            serde_json::from_str(&json::canonical(&hashed)).ok()
        });
        hashed.flatten().unwrap_or_else(|| self.document.clone())
    }
}
