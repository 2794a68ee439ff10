//! Resolving a DID whose checksum is in a registry and whose document is elsewhere.

use alloy_primitives::{Address, Bytes};
use ddokit_chain::{Depth, DidRecord, Registration, Registry, recover_signer};
use ddokit_ddo::{
    AssetId,
    earlier::{Dialect, Document},
};
use ddokit_did::{Did, HistoryEntry, Metadata, Version};
use ddokit_fetch::{Fetcher, printable};
use tokio::sync::Mutex;

use super::{
    Opener, Verified,
    locate::{self, Location},
    owners::Anchor,
    timeline, w3c,
};
use crate::Error;

/// A DID that a registry has.
pub struct Registered {
    pub(super) registry: Registry,
    pub(super) record: DidRecord,
}

/// A document with the registered checksum and a good proof.
struct Checked {
    document: Document,
    dialect: Dialect,
    creator: Address,
}

impl Registered {
    /// `None` if the registry does not have the DID.
    pub async fn find(registry: &Registry, id: AssetId) -> Result<Option<Self>, Error> {
        Ok(registry.find(id).await?.map(|record| Self {
            registry: registry.clone(),
            record,
        }))
    }

    /// What a registration's host gives, unverified.
    pub async fn fetch(
        &self,
        opener: &Opener,
        registration: &Registration,
    ) -> Result<Document, Error> {
        let fetcher = opener.providers.fetcher();
        locate::fetch(
            fetcher,
            &self.registry,
            self.record.id,
            &registration.value,
            None,
        )
        .await
    }

    /// Who signed the document's proof, if the document is that registration's. That account has
    /// yet to pass [`check_signer`](Self::check_signer).
    pub fn signer(
        &self,
        document: Document,
        registration: &Registration,
    ) -> Result<Address, Error> {
        let integrity = document.check_integrity(self.record.id, registration.checksum);
        if integrity.is_err() && !self.record.is_newest(registration) {
            return Err(Error::NoDocument(
                "the host has only another version of the document".to_owned(),
            ));
        }
        Ok(self.check_proof(document, registration)?.creator)
    }

    /// The checksum does not cover the proof, so a host could replace it. The chain must therefore
    /// show that its signer has controlled the DID. If that takes a scan, it waits for `scans`.
    pub async fn check_signer(
        &self,
        signer: Address,
        registration: &Registration,
        scans: &Mutex<()>,
    ) -> Result<(), Error> {
        let Self { registry, record } = self;
        let names = |entry: &Registration| [entry.owner, entry.by].contains(&signer);
        if names(registration)
            || signer == record.owner
            || registry.is_delegate(record.id, signer).await?
        {
            return Ok(());
        }
        let _turn = scans.lock().await;
        let all = registry.registrations(record, Depth::All).await?;
        if all.iter().any(names) || registry.once_appointed(record, signer).await? {
            return Ok(());
        }
        Err(Error::Tampered(format!(
            "its proof is by {signer}, who never owned or wrote this DID"
        )))
    }

    /// Who is asked for a registration's document: its URL, or a provider's DID.
    pub fn host(registration: &Registration) -> Option<String> {
        Some(match Location::parse(&registration.value)? {
            Location::Url(url) => url,
            Location::Provider(id) => id.to_string(),
        })
    }

    pub(super) async fn resolve(
        &self,
        fetcher: &Fetcher,
        did: &Did,
        version: &Version,
    ) -> Result<Verified, Error> {
        let (mut registrations, total) = self.registrations(version).await?;
        let (index, metadata) = select(&registrations, total, version)?;
        let is_unnumbered = total.is_none() && *version != Version::Latest;
        if is_unnumbered {
            // With the newest registration, a host that has a later version is not taken to be
            // tampering.
            let newest = self
                .registry
                .registrations(&self.record, Depth::Newest)
                .await?;
            let known = registrations[index].tx;
            registrations.extend(newest.into_iter().filter(|entry| entry.tx != known));
        }
        let checked = self.open(fetcher, &registrations, index).await?;
        let mut verified = self.verified(did, &registrations[index], checked, metadata);
        verified
            .notes
            .extend(is_unnumbered.then(|| timeline::SINGLE_TRANSACTION_NOTE.to_owned()));
        Ok(verified)
    }

    /// Checks a copy against the chain alone, without asking the host.
    pub(super) async fn compare(&self, did: &Did, copy: &Document) -> Result<Verified, Error> {
        let (registrations, total) = self.registrations(&Version::Latest).await?;
        let (index, metadata) = select(&registrations, total, &Version::Latest)?;
        let checked = self.check(copy.clone(), &registrations[index]).await?;
        Ok(self.verified(did, &registrations[index], checked, metadata))
    }

    pub(super) async fn history(
        &self,
        fetcher: &Fetcher,
    ) -> Result<Vec<(Anchor, HistoryEntry)>, Error> {
        let registrations = self
            .registry
            .registrations(&self.record, Depth::All)
            .await?;
        let mut entries = Vec::new();
        for (index, registration) in registrations.iter().enumerate() {
            let outcome = self.open(fetcher, &registrations, index).await;
            let mut details =
                timeline::details(registration.by, registration.block, registration.tx);
            details.insert(
                "checksum".to_owned(),
                registration.checksum.to_string().into(),
            );
            details.insert("value".to_owned(), printable(&registration.value).into());
            details.extend(
                outcome
                    .iter()
                    .map(|checked| ("dialect".to_owned(), checked.dialect.to_string().into())),
            );
            let entry = HistoryEntry {
                version_id: Some((index + 1).to_string()),
                action: if index == 0 { "registered" } else { "updated" }.to_owned(),
                time: registration.time,
                verdict: Some(timeline::verdict(outcome)),
                details,
            };
            entries.push((anchor(registration), entry));
        }
        Ok(entries)
    }

    /// The registrations to pick a version from, and the DID's total number of them if that is
    /// known.
    async fn registrations(
        &self,
        version: &Version,
    ) -> Result<(Vec<Registration>, Option<usize>), Error> {
        let registry = &self.registry;
        let record = &self.record;
        let (found, is_complete) = match (timeline::transaction(version), timeline::depth(version))
        {
            (Some(tx), _) => registry.registrations_for(record, tx).await?.into_parts(),
            (None, Depth::All) => (registry.registrations(record, Depth::All).await?, true),
            (None, Depth::Newest) => {
                let total = record.versions.map(|count| count as usize);
                return Ok((registry.registrations(record, Depth::Newest).await?, total));
            }
        };
        let total = is_complete.then_some(found.len());
        Ok((found, total))
    }

    async fn open(
        &self,
        fetcher: &Fetcher,
        registrations: &[Registration],
        index: usize,
    ) -> Result<Checked, Error> {
        let registration = &registrations[index];
        let later = &registrations[index + 1..];
        if registration.checksum.is_zero() {
            let value = printable(&registration.value);
            return Err(Error::NoDocument(format!(
                "the DID has no document; it is a provider's, and points others at {value}"
            )));
        }
        let wanted = (!later.is_empty()).then_some(registration.checksum);
        let document = locate::fetch(
            fetcher,
            &self.registry,
            self.record.id,
            &registration.value,
            wanted,
        )
        .await?;
        let has = |entry: &Registration| {
            document
                .check_integrity(self.record.id, entry.checksum)
                .is_ok()
        };
        if !has(registration) && later.iter().any(has) {
            return Err(Error::NoDocument(
                "the host has only a later version of the document".to_owned(),
            ));
        }
        self.check(document, registration).await
    }

    async fn check(
        &self,
        document: Document,
        registration: &Registration,
    ) -> Result<Checked, Error> {
        let checked = self.check_proof(document, registration)?;
        self.check_signer(checked.creator, registration, &Mutex::default())
            .await?;
        Ok(checked)
    }

    fn check_proof(
        &self,
        document: Document,
        registration: &Registration,
    ) -> Result<Checked, Error> {
        let tampered = |reason: &str| Error::Tampered(reason.to_owned());
        let integrity = document
            .check_integrity(self.record.id, registration.checksum)
            .map_err(|error| tampered(&error.to_string()))?;
        let proof = document
            .proof()
            .ok_or_else(|| tampered("it has no proof"))?;
        let creator = proof
            .creator()
            .ok_or_else(|| tampered("its proof.creator is not an address"))?;
        let signature: Bytes = proof
            .signature_value()
            .and_then(|hex| hex.parse().ok())
            .unwrap_or_default();
        if !integrity
            .signed_messages
            .iter()
            .any(|message| recover_signer(message, &signature) == Some(creator))
        {
            return Err(tampered(
                "its proof.signatureValue is not its creator's signature",
            ));
        }
        Ok(Checked {
            document,
            dialect: integrity.dialect,
            creator,
        })
    }

    fn verified(
        &self,
        did: &Did,
        registration: &Registration,
        checked: Checked,
        metadata: Metadata,
    ) -> Verified {
        let Checked {
            document,
            dialect,
            creator,
        } = checked;
        let checks = vec![
            format!(
                "Registry {} logged checksum {} in transaction {}.",
                self.registry.address(),
                registration.checksum,
                registration.tx
            ),
            "The document has that checksum, and its id is this DID.".to_owned(),
            format!("Its proof is signed by {creator}, an owner or delegate of the DID."),
        ];
        let notes = vec![format!(
            "The checksum is in the {dialect} dialect, which leaves unprotected {}.",
            dialect.unprotected()
        )];
        Verified {
            document: document.as_json().clone(),
            notes,
            checks,
            metadata,
            chain_id: self.registry.chain().id(),
            services: w3c::earlier_services(did, &document),
            write: anchor(registration),
        }
    }
}

fn anchor(registration: &Registration) -> Anchor {
    Anchor {
        position: registration.position,
        owner: Some(registration.owner),
    }
}

fn select(
    registrations: &[Registration],
    total: Option<usize>,
    version: &Version,
) -> Result<(usize, Metadata), Error> {
    timeline::select(
        registrations.iter().map(|entry| (entry.tx, entry.time)),
        total,
        version,
    )
}
