//! The keys of a document, in the specification's vocabulary or DID Core's.

use ddokit_did::core::entries;
use serde_json::Value;

use crate::{Error, Id, key::PublicKey};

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
pub(crate) fn reference(entry: &Value) -> Option<&str> {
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
