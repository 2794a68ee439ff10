//! Making a DID's next document, by adding and removing keys.

use ddokit_did::core::{RELATIONSHIPS, entries};
use serde_json::{Value, json};

use crate::{
    Record, SecretKey,
    document::{local, reference, signers},
    key::PublicKey,
};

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
            lists()
                .flat_map(|list| entries(&document[list]))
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

    /// The document without this key, wherever it is listed.
    pub fn without_key(&self, mut document: Value, key: &SecretKey) -> Value {
        let names = self.names_of(&document, key);
        for list in lists() {
            if let Some(listed) = document.get_mut(list).filter(|listed| !listed.is_null()) {
                let others = entries(listed)
                    .iter()
                    .filter(|it| !self.is_among(it, &names));
                *listed = others.cloned().collect();
            }
        }
        document
    }

    /// The document with the key `new` in the place of `old`, for every purpose that `old` has.
    pub fn rotated(&self, document: &Value, old: &SecretKey, new: &SecretKey) -> Value {
        let mut document = self.with_key(document, new);
        let old_names = self.names_of(&document, old);
        let new_names = self.names_of(&document, new);
        let new_id = new_names.first().map(|name| match name.starts_with('#') {
            true => format!("{}{name}", self.id().did()),
            false => name.clone(),
        });
        for purpose in RELATIONSHIPS {
            let listed = entries(&document[purpose]);
            let lists = |names| listed.iter().any(|entry| self.is_among(entry, names));
            if lists(&old_names) && !lists(&new_names) {
                document[purpose] = listed.iter().cloned().chain([json!(new_id)]).collect();
            }
        }
        self.without_key(document, old)
    }

    /// The local ids that a key has in a document.
    fn names_of(&self, document: &Value, key: &SecretKey) -> Vec<String> {
        let key = Some(key.public());
        lists()
            .flat_map(|list| entries(&document[list]))
            .filter(|entry| PublicKey::from_json(entry) == key)
            .filter_map(|entry| Some(local(self.id(), entry["id"].as_str()?).to_owned()))
            .collect()
    }

    /// Whether an entry is, or refers to, a key with one of these local ids.
    fn is_among(&self, entry: &Value, names: &[String]) -> bool {
        // The W3C form reads a bare name as a fragment.
        let bare = |id| local(self.id(), id).trim_start_matches('#');
        reference(entry).is_some_and(|id| names.iter().any(|name| bare(name) == bare(id)))
    }
}

/// Every member that can list a key.
fn lists() -> impl Iterator<Item = &'static str> {
    ["publicKey", "verificationMethod"]
        .into_iter()
        .chain(RELATIONSHIPS)
}
