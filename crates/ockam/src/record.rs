//! A DID's claims, and the one rule by which a registry and its clients accept the next.

use std::collections::HashSet;

use ddokit_did::json;
use jiff::Timestamp;
use multibase::Base;
use serde_json::{Value, json};
use sha2::{Digest, Sha256};

use crate::{
    Error, Id, SecretKey,
    document::{local, signers},
    key::PublicKey,
};

const MAX_CLAIMS: usize = 10_000;
const MAX_CLAIM_BYTES: usize = 64 << 10;
const MAX_TOTAL_BYTES: usize = 48 << 20;
// Signed before each claim, so that the signature cannot be reused in another protocol.
const PREFIX: &str = "did:ockam claim 1\n";

/// A DID and the claims that were accepted for it. Each has passed [`apply`](Self::apply).
#[derive(Clone, Debug)]
pub struct Record {
    id: Id,
    claims: Vec<(Value, Timestamp)>,
    hashes: Vec<String>,
    /// How many claims came before those, if it was made from a tip.
    earlier: usize,
    bytes: usize,
    /// The keys that may sign the next claim.
    signers: Vec<(String, PublicKey)>,
}

impl Record {
    /// A DID that is not registered yet.
    pub fn new(id: Id) -> Self {
        Self {
            id,
            claims: Vec::new(),
            hashes: Vec::new(),
            earlier: 0,
            bytes: 0,
            signers: Vec::new(),
        }
    }

    /// All that [`apply`](Self::apply) has to know of the claims so far. It does not grow with them.
    #[doc(hidden)]
    pub fn tip(&self) -> Value {
        json!({
            "count": self.count(),
            "bytes": self.bytes,
            "hash": self.hashes.last(),
            "claim": self.claims.last().map(|(claim, _)| claim),
            "time": self.claims.last().map(|(_, time)| time.to_string()),
        })
    }

    /// A record that has only the last claim, and accepts the same next ones as the whole. The tip
    /// is believed, so it must come from the caller's own store.
    #[doc(hidden)]
    pub fn from_tip(id: Id, mut tip: Value) -> Option<Self> {
        let claim = tip.get_mut("claim")?.take();
        let document = &claim["claim"]["document"];
        Some(Self {
            signers: if document.is_null() {
                Vec::new()
            } else {
                signers(&id, document).ok()?
            },
            hashes: vec![tip["hash"].as_str()?.to_owned()],
            earlier: (tip["count"].as_u64()? as usize).checked_sub(1)?,
            bytes: tip["bytes"].as_u64()? as usize,
            claims: vec![(claim, tip["time"].as_str()?.parse().ok()?)],
            id,
        })
    }

    /// How many claims the DID has.
    #[doc(hidden)]
    pub fn count(&self) -> usize {
        self.earlier + self.claims.len()
    }

    /// The DID.
    pub fn id(&self) -> &Id {
        &self.id
    }

    /// Its claims, oldest first, each with the time at which the registry accepted it.
    pub fn claims(&self) -> &[(Value, Timestamp)] {
        &self.claims
    }

    /// The hash of each claim: SHA-256 of what was signed, as hex.
    pub fn hashes(&self) -> &[String] {
        &self.hashes
    }

    /// The current document. There is none before registration or after revocation.
    pub fn document(&self) -> Option<&Value> {
        Some(&self.claims.last()?.0["claim"]["document"]).filter(|document| !document.is_null())
    }

    /// Whether the last claim revoked it.
    pub fn is_revoked(&self) -> bool {
        !self.claims.is_empty() && self.document().is_none()
    }

    /// The name of the registry that it was registered for. Every later claim names the same.
    pub fn domain(&self) -> Option<&str> {
        self.claims.first()?.0["signature"]["domain"].as_str()
    }

    /// For each key that may sign the next claim, the idstring that it gives. Its key file has that
    /// name.
    #[doc(hidden)]
    pub fn key_names(&self) -> impl Iterator<Item = String> {
        self.signers.iter().map(|(_, key)| crate::id::name_of(key))
    }

    /// As [`key_names`](Self::key_names) for the keys of a next document, each with whether an
    /// earlier claim has retired it.
    #[doc(hidden)]
    pub fn next_key_names(&self, document: &Value) -> Vec<(String, bool)> {
        let names = |document: &Value| {
            let keys = signers(&self.id, document).unwrap_or_default().into_iter();
            keys.map(|(_, key)| crate::id::name_of(&key))
        };
        let documents = self
            .claims
            .iter()
            .map(|(claim, _)| &claim["claim"]["document"]);
        let mut retired: HashSet<_> = documents.flat_map(names).collect();
        for name in self.key_names() {
            retired.remove(&name);
        }
        let with_past = |name| {
            let is_retired = retired.contains(&name);
            (name, is_retired)
        };
        names(document).map(with_past).collect()
    }

    /// The next claim: a registration, an update that replaces the whole document, or with null a
    /// revocation.
    pub fn sign(
        &self,
        document: Value,
        key: &SecretKey,
        domain: &str,
        time: Timestamp,
    ) -> Result<Value, Error> {
        if self.is_revoked() {
            return Err(Error::Revoked);
        }
        let did = self.id.did();
        let public = key.public();
        let signers = if self.claims.is_empty() {
            signers(&self.id, &document)?
        } else {
            self.signers.clone()
        };
        let (name, _) = signers
            .iter()
            .find(|(_, signer)| *signer == public)
            .ok_or(NOT_A_SIGNER)?;
        let creator = if name.starts_with('#') {
            format!("{did}{name}")
        } else {
            name.clone()
        };
        let mut nonce = [0; 20];
        getrandom::fill(&mut nonce).expect("the system has randomness");
        let mut claim = json!({
            "@context": "https://w3id.org/security/v1",
            "id": self.next_id(),
            "type": ["Credential"],
            "issuer": did,
            "issued": time.strftime("%F").to_string(),
            "previous": self.hashes.last(),
            "claim": {"id": did, "document": document},
            "signature": {
                "type": public.suite(),
                "created": format!("{time:.3}"),
                "creator": creator,
                "domain": domain,
                "nonce": Base::Base16Lower.encode(nonce),
            },
        });
        claim["signature"]["signatureValue"] = Base::Base16Lower
            .encode(key.sign(signed_text(&claim).as_bytes()))
            .into();
        Ok(claim)
    }

    /// Accepts the next claim, or says why not and stays as it was. `time` is the registry's.
    pub fn apply(&mut self, mut claim: Value, time: Timestamp) -> Result<(), Error> {
        let signature = claim
            .get_mut("signature")
            .and_then(Value::as_object_mut)
            .and_then(|it| it.shift_remove("signatureValue"));
        let Some(Value::String(signature)) = signature else {
            return Err(Error::Malformed(
                "a claim has a signature with a signatureValue",
            ));
        };
        let text = signed_text(&claim);
        let document = self.check_form(&claim, text.len())?;
        let next_signers = match self.document() {
            _ if document.is_null() => Vec::new(),
            // Decoding a key costs a tenth of checking a signature, and most updates keep their
            // keys.
            Some(before)
                if crate::document::KEY_LISTS
                    .iter()
                    .all(|it| before[it] == document[it]) =>
            {
                self.signers.clone()
            }
            _ => signers(&self.id, document)?,
        };

        // The keys of the current document must sign. If those of the new one could, anyone could
        // take over.
        let authorised = if self.claims.is_empty() {
            &next_signers
        } else {
            &self.signers
        };
        let creator = local(
            &self.id,
            claim["signature"]["creator"].as_str().unwrap_or_default(),
        );
        let (_, key) = authorised
            .iter()
            .find(|(name, _)| name == creator)
            .ok_or(NOT_A_SIGNER)?;
        if self.claims.is_empty() && !self.id.is_derived_from(key) {
            return Err(Error::Unauthorised(
                "a registration must be signed by the key that the DID is derived from",
            ));
        }
        let bytes = Base::Base16Lower
            .decode(&signature)
            .ok()
            .filter(|_| !signature.contains(char::is_uppercase));
        if claim["signature"]["type"] != key.suite()
            || !bytes.is_some_and(|bytes| key.verifies(text.as_bytes(), &bytes))
        {
            return Err(Error::Unauthorised("the claim's signature does not verify"));
        }

        claim["signature"]["signatureValue"] = signature.into();
        self.hashes
            .push(Base::Base16Lower.encode(Sha256::digest(&text)));
        let time = Timestamp::from_second(time.as_second()).unwrap_or(time);
        // Times never go back, even if the registry's clock does.
        let time = self
            .claims
            .last()
            .map_or(time, |(_, before)| time.max(*before));
        self.claims.push((claim, time));
        self.signers = next_signers;
        self.bytes += text.len();
        Ok(())
    }

    fn check_form<'a>(&self, claim: &'a Value, bytes: usize) -> Result<&'a Value, Error> {
        let did = self.id.did().as_str();
        let domain = claim["signature"]["domain"].as_str();
        let document = claim["claim"].get("document").ok_or(Error::Malformed(
            "a claim has a document, or null to revoke",
        ))?;
        if self.is_revoked() {
            Err(Error::Revoked)
        } else if claim["issuer"] != did
            || claim["claim"]["id"] != did
            || !(document.is_null() || document["id"] == did)
        {
            Err(Error::Malformed(
                "issuer, claim.id and claim.document.id must all be the DID",
            ))
        } else if claim["id"] != self.next_id() || claim["previous"] != json!(self.hashes.last()) {
            Err(Error::OutOfOrder(self.count() + 1))
        } else if domain.is_none() || self.domain().is_some_and(|first| Some(first) != domain) {
            Err(Error::Malformed(
                "signature.domain must name the registry that the DID was registered for",
            ))
        } else if bytes > MAX_CLAIM_BYTES {
            Err(Error::Malformed("a claim has at most 64 KiB"))
        } else if !document.is_null()
            && (self.count() >= MAX_CLAIMS || self.bytes + bytes > MAX_TOTAL_BYTES)
        {
            Err(Error::Malformed(
                "a DID has at most 10,000 versions and 48 MiB; it can still be revoked",
            ))
        } else if json::any_number(claim, json::is_rounded) {
            Err(Error::Malformed(
                "the claim has a number with more digits than a signature covers; write it as a \
                 string",
            ))
        } else if json::depth(claim) > json::MAX_LOGGED_DEPTH {
            Err(Error::Malformed("a claim has at most 100 levels"))
        } else {
            Ok(document)
        }
    }

    fn next_id(&self) -> String {
        format!("{}/credentials/{}", self.id, self.count() + 1)
    }
}

const NOT_A_SIGNER: Error =
    Error::Unauthorised("the signing key is not under the document's authentication");

fn signed_text(claim: &Value) -> String {
    [PREFIX, &json::canonical(claim)].concat()
}
