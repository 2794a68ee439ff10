//! The keys of a document, in the specification's vocabulary or DID Core's.

use ddokit_did::core::entries;
use serde_json::{Value, json};

use crate::{Error, Id, Record, SecretKey, key::PublicKey};

const MAX_KEYS: usize = 64;
/// The members that decide who may sign.
pub(crate) const KEY_LISTS: [&str; 3] = ["publicKey", "verificationMethod", "authentication"];

/// Every key entry, those that `authentication` embeds included.
pub(crate) fn key_entries(document: &Value) -> impl Iterator<Item = &Value> {
    KEY_LISTS
        .into_iter()
        .flat_map(|list| entries(&document[list]))
        .filter(|entry| entry["id"].is_string() && entry.get("publicKey").is_none())
}

/// The ids of the keys that `authentication` names.
pub(crate) fn authentication(document: &Value) -> impl Iterator<Item = &str> {
    entries(&document["authentication"])
        .iter()
        .filter_map(reference)
}

/// The id of the key that an entry is or refers to.
fn reference(entry: &Value) -> Option<&str> {
    entry
        .as_str()
        .or(entry["publicKey"].as_str())
        .or(entry["id"].as_str())
}

/// An id without the DID in front.
pub(crate) fn local<'a>(id: &Id, key: &'a str) -> &'a str {
    key.strip_prefix(id.did().as_str())
        .filter(|rest| rest.starts_with('#'))
        .unwrap_or(key)
}

/// The keys that may sign the next claim, each with its local id. There is at least one.
pub(crate) fn signers(id: &Id, document: &Value) -> Result<Vec<(String, PublicKey)>, Error> {
    let keys: Vec<_> = key_entries(document)
        .map(|key| (local(id, key["id"].as_str().unwrap_or_default()), key))
        .collect();
    let repeats_an_id = |at: usize| keys[..at].iter().any(|(name, _)| *name == keys[at].0);
    if keys.len() > MAX_KEYS || (1..keys.len()).any(repeats_an_id) {
        return Err(Error::Malformed(
            "a document has at most 64 keys, each with an id of its own",
        ));
    }
    let listed = keys
        .into_iter()
        .filter(|(name, _)| authentication(document).any(|listed| local(id, listed) == *name));
    let signers: Vec<_> = listed
        .filter_map(|(name, key)| Some((name.to_owned(), PublicKey::from_json(key)?)))
        .collect();
    if signers.is_empty() {
        Err(Error::LockedOut)
    } else {
        Ok(signers)
    }
}

impl Record {
    /// A document for this DID: `members`, and this key among those under `authentication`.
    pub fn with_key(&self, members: &Value, key: &SecretKey) -> Value {
        let did = self.id().did().as_str();
        let key = key.public();
        let mut document = json!({"@context": "https://w3id.org/did/v1", "id": did});
        for (name, value) in members.as_object().into_iter().flatten() {
            document[name] = value.clone();
        }
        if signers(self.id(), &document)
            .is_ok_and(|signers| signers.iter().any(|(_, signer)| *signer == key))
        {
            return document;
        }
        // A name that no earlier version gave to another key.
        let is_free = |name: &String| {
            key_entries(&document)
                .all(|entry| entry["id"].as_str().map(|it| local(self.id(), it)) != Some(name))
        };
        let name = (self.claims().len() + 1..)
            .map(|number| format!("#key{number}"))
            .find(is_free)
            .unwrap_or_default();
        let (entry, reference) = key.entries(&format!("{did}{name}"), did);
        for (list, entry) in [("publicKey", entry), ("authentication", reference)] {
            document[list] = entries(&document[list])
                .iter()
                .cloned()
                .chain([entry])
                .collect();
        }
        document
    }

    /// The document without this key, for rotating it.
    pub fn without_key(&self, mut document: Value, key: &SecretKey) -> Value {
        let id = self.id();
        let key = Some(key.public());
        let entries = key_entries(&document).filter(|entry| PublicKey::from_json(entry) == key);
        let names: Vec<String> = entries
            .filter_map(|entry| Some(local(id, entry["id"].as_str()?).to_owned()))
            .collect();
        for list in ["publicKey", "verificationMethod"]
            .into_iter()
            .chain(ddokit_did::core::RELATIONSHIPS)
        {
            if let Some(Value::Array(entries)) = document.get_mut(list) {
                entries.retain(|entry| {
                    reference(entry)
                        .is_none_or(|it| !names.iter().any(|name| name == local(id, it)))
                });
            }
        }
        document
    }
}
