//! Delegates: appointing one, confirming it, and what a revocation delegate is handed.

use crypto_box::{Nonce, SalsaBox, aead::Aead};
use ddokit_did::json;
use multibase::Base;
use serde_json::{Map, Value, json};
use sha2::{Digest, Sha256};

use crate::{
    Chain, Encoding, Entry, Error, Generation, Role, SecretKey, VerifyingKey, digest::decode,
    entry::DELEGATE, log::SEALED,
};

const ENCRYPTION_KEY: &str = "encryption-key";
const X25519_PREFIX: [u8; 2] = [0xec, 0x01];

/// A key that a DELEGATE entry names. Anyone can write such an entry.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Delegate {
    /// The entry's hash, by which a version confirms it.
    pub hash: String,
    /// What it may do once it is confirmed.
    pub role: Role,
    /// Its public key.
    pub key: String,
    /// Whether the latest version confirms it.
    pub is_confirmed: bool,
}

impl Chain<'_> {
    /// Every delegate in the log, confirmed or not.
    pub fn delegates(&self) -> Vec<Delegate> {
        let latest = self.latest();
        let delegate = |(at, entry): (usize, &Entry)| {
            let (role, key) = entry.delegate()?;
            Some(Delegate {
                hash: entry.hash(Generation::Current),
                role,
                key: key.encode(Generation::Current, Encoding::default()),
                is_confirmed: latest.delegates.contains(&at),
            })
        };
        let entries = self.log.entries.iter().enumerate();
        entries.filter_map(delegate).collect()
    }

    /// Whether the latest version confirms delegates.
    pub fn has_delegates(&self) -> bool {
        !self.latest().delegates.is_empty()
    }

    /// The DELEGATE entry for a key. It gives no power until a version confirms it.
    pub fn appoint(&self, role: Role, key: &SecretKey, time: u64) -> Result<Entry, Error> {
        let mut previous = vec![format!("did:oyd:{}", self.latest().id.identifier())];
        let mut extra = Map::new();
        if role == Role::Revocation {
            let secret = key.encryption_key().ok_or(Error::Malformed(
                "a revocation delegate's key must be Ed25519",
            ))?;
            let public = [&X25519_PREFIX[..], secret.public_key().as_bytes()].concat();
            let public = Encoding::default().encode(&public);
            // The hash covers `previous`, so a repository cannot put a key of its own there.
            previous.push(public.clone());
            extra.insert(ENCRYPTION_KEY.to_owned(), public.into());
        }
        let public = key
            .public()
            .encode(Generation::Current, Encoding::default());
        let doc = format!("{}:{public}", role.name());
        let entry = Entry {
            ts: time,
            op: DELEGATE,
            sig: Some(key.sign(&doc, Encoding::default())),
            doc,
            previous: Some(previous),
            extra,
        };
        // Reading checks the time's range.
        Entry::from_json(entry.to_json())
    }

    /// The keys that may sign the next update: the latest version's own, then its delegates'.
    #[doc(hidden)]
    pub fn document_keys(&self) -> Vec<VerifyingKey> {
        let keys = self.latest().document_keys(&self.log.entries);
        keys.map(VerifyingKey).collect()
    }

    /// Whether a key is one of those.
    #[doc(hidden)]
    pub fn may_update(&self, key: &SecretKey) -> bool {
        self.document_keys().contains(&VerifyingKey(key.public()))
    }

    /// Whether a key is the latest version's own, and not just a delegate's.
    #[doc(hidden)]
    pub fn has_document_key(&self, key: &SecretKey) -> bool {
        self.latest().keys[0] == key.public()
    }

    /// A new version's secret REVOKE, encrypted to each revocation delegate among `hashes`.
    pub(crate) fn seal_for(
        &self,
        hashes: &[String],
        revocation: &Entry,
    ) -> Result<Vec<(String, Value)>, Error> {
        let delegates = self.log.entries.iter().filter_map(|entry| {
            let (role, _) = entry.delegate()?;
            Some((entry.hash(Generation::Current), role, entry))
        });
        let delegates: Vec<_> = delegates.collect();
        let mut sealed = Vec::new();
        for hash in hashes {
            let found = delegates.iter().find(|(known, ..)| known == hash);
            let (_, role, entry) =
                found.ok_or(Error::Refused("the log has no delegate with that hash"))?;
            if *role == Role::Revocation {
                let unusable = "a revocation delegate's entry has no X25519 key to encrypt to";
                let copy = seal(entry, revocation).ok_or(Error::Refused(unusable))?;
                sealed.push((hash.clone(), copy));
            }
        }
        Ok(sealed)
    }

    /// What was encrypted to this key, if it is a confirmed revocation delegate's. Anyone can
    /// encrypt to it, so each is only a candidate.
    pub(crate) fn unsealed(&self, key: &SecretKey) -> Vec<Entry> {
        let mut candidates = Vec::new();
        for entry in self.revocation_entries_of(key) {
            let hash = entry.hash(Generation::Current);
            let later = self.log.sealed.iter().filter(|(of, _)| *of == hash);
            let copies = later.map(|(_, it)| it).chain(entry.extra.get(SEALED));
            candidates.extend(copies.filter_map(|copy| unseal(copy, key)));
        }
        candidates
    }

    /// The entries by which the latest version lets a key revoke.
    fn revocation_entries_of(&self, key: &SecretKey) -> impl Iterator<Item = &Entry> {
        let wanted = Some((Role::Revocation, key.public()));
        let confirmed = self.latest().delegates.iter();
        confirmed
            .map(|at| &self.log.entries[*at])
            .filter(move |entry| entry.delegate() == wanted)
    }
}

/// The method uses NaCl's box with a sender's key that everyone knows.
fn sender() -> crypto_box::SecretKey {
    <[u8; 32]>::from(Sha256::digest("auth")).into()
}

fn seal(delegate: &Entry, revocation: &Entry) -> Option<Value> {
    let hashed = delegate.previous().get(1).map(String::as_str);
    let (_, bytes) = decode(hashed.or_else(|| delegate.extra.get(ENCRYPTION_KEY)?.as_str())?)?;
    let receiver = crypto_box::PublicKey::from_slice(bytes.strip_prefix(&X25519_PREFIX)?).ok()?;
    let mut nonce = Nonce::default();
    getrandom::fill(&mut nonce).expect("the system has randomness");
    let text = revocation.to_json().to_string();
    let value = SalsaBox::new(&receiver, &sender()).encrypt(&nonce, text.as_bytes());
    Some(json!({
        "value": Base::Base16Lower.encode(value.ok()?),
        "nonce": Base::Base16Lower.encode(nonce),
    }))
}

fn unseal(sealed: &Value, key: &SecretKey) -> Option<Entry> {
    let bytes = |name: &str| Base::Base16Lower.decode(sealed[name].as_str()?).ok();
    let nonce = Nonce::from_exact_iter(bytes("nonce")?)?;
    let opener = SalsaBox::new(&sender().public_key(), &key.encryption_key()?);
    let text = opener.decrypt(&nonce, &*bytes("value")?).ok()?;
    Entry::from_json(json::read(&text).ok()?).ok()
}
