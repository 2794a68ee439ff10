//! A record as a resolver's answer.

use ddokit_did::{Failure, HistoryEntry, Resolution, Verdict, Version, core};
use jiff::Timestamp;
use serde_json::{Map, Value, json};

use crate::{
    Record,
    document::{authentication, key_entries},
    key::PublicKey,
};

const SUITE: &str = "https://w3id.org/security/suites/jws-2020/v1";

impl Record {
    /// A version's document. Its id is its claim's number, and its time the registry's.
    pub fn resolve(&self, version: &Version) -> Result<Resolution, Failure> {
        let claims = self.claims();
        let versions: Vec<_> = (1..)
            .zip(claims)
            .map(|(number, (_, time)): (usize, _)| (number.to_string(), *time))
            .collect();
        let (index, metadata) = version.pick(&versions, self.is_revoked())?;

        let document = &claims[index].0["claim"]["document"];
        let mut resolution =
            Resolution::new(document.clone(), self.did_document(document), metadata);
        resolution.checks = vec![
            "The DID is derived from the key that signed its registration.".to_owned(),
            format!(
                "Each claim ({} in all) has the next number and the hash of the one before.",
                self.claims().len()
            ),
            "Each claim is signed by a key that the document before it lists under authentication."
                .to_owned(),
        ];
        Ok(resolution)
    }

    /// A step for each claim.
    pub fn history(&self) -> Vec<HistoryEntry> {
        let step = |(number, (claim, time)): (usize, &(Value, Timestamp))| {
            let details =
                Map::from_iter([("key".to_owned(), claim["signature"]["creator"].clone())]);
            if claim["claim"]["document"].is_null() {
                return HistoryEntry {
                    details,
                    ..HistoryEntry::revoked(*time)
                };
            }
            let action = if number == 1 { "created" } else { "updated" }.to_owned();
            HistoryEntry {
                version_id: Some(number.to_string()),
                action,
                time: *time,
                verdict: Some(Verdict::Verified),
                details,
            }
        };
        (1..).zip(self.claims()).map(step).collect()
    }

    fn did_document(&self, signed: &Value) -> Value {
        let did = self.id().did();
        let method = |entry: &Value| {
            let controller = entry
                .get("controller")
                .or(entry.get("owner"))
                .map_or(json!(did), Value::clone);
            let mut method = match PublicKey::from_json(entry) {
                Some(key) => {
                    json!({"id": entry["id"], "type": "JsonWebKey2020", "publicKeyJwk": key.jwk()})
                }
                None => entry.clone(),
            };
            method
                .as_object_mut()
                .map(|members| members.shift_remove("owner"));
            method["controller"] = controller;
            method
        };
        let mut members = Map::new();
        members.insert(
            "verificationMethod".to_owned(),
            key_entries(signed).map(method).collect(),
        );
        members.insert(
            "authentication".to_owned(),
            authentication(signed).collect(),
        );
        // Only `authentication` has its embedded keys among the verification methods.
        for purpose in &core::RELATIONSHIPS[1..] {
            let listed = |entry: &Value| match entry.as_str().or(entry["publicKey"].as_str()) {
                Some(id) => id.into(),
                None if entry.is_object() => method(entry),
                None => Value::Null,
            };
            let keys = core::entries(&signed[purpose]).iter().map(listed);
            members.insert((*purpose).to_owned(), keys.collect());
        }
        for (name, value) in signed.as_object().into_iter().flatten() {
            if !matches!(name.as_str(), "@context" | "publicKey") {
                members.entry(name).or_insert_with(|| value.clone());
            }
        }
        let mut document = json!({"@context": [core::CONTEXT, SUITE], "id": did});
        core::adopt(&mut document, did, &members);
        document
    }
}
