//! A verified chain as a resolver's answer.

use ddokit_did::{Did, ErrorKind, Failure, HistoryEntry, Resolution, Verdict, Version, core, json};
use jiff::Timestamp;
use serde_json::{Map, Value, json};

use crate::{Chain, Generation, Id, Link};

impl Chain<'_> {
    /// A version's document. Any version's DID leads to the latest, and a version's id is its
    /// identifier.
    pub fn resolve(&self, did: &Did, version: &Version) -> Result<Resolution, Failure> {
        let asked = self.position(&Id::try_from(did)?)?;
        let links = self.versions();
        let versions: Vec<_> = links
            .iter()
            .map(|link| (link.id.identifier().to_owned(), self.time(link)))
            .collect();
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

        // The hash covers the numbers as RFC 8785 rounds them, so any further digits are unverified
        // and dropped.
        let is_rounded = link.generation == Generation::Current
            && json::any_number(link.document, json::is_rounded);
        let rounded = is_rounded
            .then(|| serde_json::from_str(&json::canonical(link.document)).ok())
            .flatten();
        let document: Value = rounded.unwrap_or_else(|| json::nearest(link.document.clone()));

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
        let delegates = ["doc", "rev"].into_iter().flat_map(|wanted| {
            let keys = delegates.iter().filter(move |(role, _)| *role == wanted);
            (1..)
                .zip(keys)
                .map(move |(number, (_, key))| (format!("key-delegate-{wanted}-{number}"), key))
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
        core::adopt(&mut document, did, &members(payload, &endpoint));
        document
    }
}

/// A payload as members of a DID document, by the rules of OwnYourData's resolver.
fn members(payload: &Value, endpoint: &str) -> Map<String, Value> {
    let defaults = json!({"id": "#payload", "type": "Custom", "serviceEndpoint": endpoint});
    let with_defaults = |service: &Value| -> Value {
        [&defaults, service]
            .into_iter()
            .filter_map(Value::as_object)
            .flatten()
            .map(|(k, v)| (k, v.clone()))
            .collect()
    };
    let is_service = |it: &Value| {
        ["id", "type", "serviceEndpoint"]
            .iter()
            .all(|name| it.get(name).is_some())
    };
    let is_document = payload.get("@context").is_some()
        && payload["id"]
            .as_str()
            .is_some_and(|id| id.starts_with("did:"));
    let (mut members, rest) = match payload {
        Value::Object(members) if is_document => return members.clone(),
        Value::Object(members) if members.contains_key("service") => {
            let mut services = core::entries(&payload["service"]).to_vec();
            services
                .iter_mut()
                .take(1)
                .for_each(|first| *first = with_defaults(first));
            return members
                .clone()
                .into_iter()
                .chain([("service".to_owned(), services.into())])
                .collect();
        }
        Value::Array(items) if items.len() == 1 && is_service(&items[0]) => {
            return Map::from_iter([("service".to_owned(), payload.clone())]);
        }
        Value::Object(members) => {
            let moves = |(name, _): &(String, Value)| {
                core::RELATIONSHIPS.contains(&name.as_str()) || name == "alsoKnownAs"
            };
            let (moved, rest): (Map<_, _>, Map<_, _>) =
                members.clone().into_iter().partition(moves);
            (
                moved,
                if rest.is_empty() {
                    Value::Null
                } else {
                    rest.into()
                },
            )
        }
        other => (Map::new(), other.clone()),
    };
    if !rest.is_null() {
        members.insert(
            "service".to_owned(),
            with_defaults(&json!({"payload": rest})),
        );
    }
    members
}
