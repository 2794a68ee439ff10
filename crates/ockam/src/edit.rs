//! Making a DID's next document, by adding and removing keys.

use ddokit_did::core::entries;
use serde_json::{Value, json};

use crate::{
    Record, SecretKey,
    document::{key_entries, local, reference, signers},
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
