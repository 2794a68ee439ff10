//! Resolving a DID whose checksum is in a registry and whose document is elsewhere.

use alloy_primitives::{Address, Bytes};
use ddokit_chain::{Depth, DidRecord, Registration, Registry, recover_signer};
use ddokit_ddo::earlier::{Dialect, Document};
use ddokit_did::{Did, HistoryEntry, Metadata, Resolution, Version};
use ddokit_fetch::{Fetcher, printable};

use super::{locate, timeline, w3c};
use crate::Error;

pub(super) struct Registered {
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
    pub(super) async fn resolve(
        &self,
        fetcher: &Fetcher,
        did: &Did,
        version: &Version,
    ) -> Result<Resolution, Error> {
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
        let mut resolution = self.resolution(did, &registrations[index], checked, metadata);
        resolution
            .notes
            .extend(is_unnumbered.then(|| timeline::SINGLE_TRANSACTION_NOTE.to_owned()));
        Ok(resolution)
    }

    /// Checks a copy against the chain alone, without asking the host.
    pub(super) async fn compare(&self, did: &Did, copy: &Document) -> Result<Resolution, Error> {
        let (registrations, total) = self.registrations(&Version::Latest).await?;
        let (index, metadata) = select(&registrations, total, &Version::Latest)?;
        let checked = self.check(copy.clone(), &registrations[index]).await?;
        Ok(self.resolution(did, &registrations[index], checked, metadata))
    }

    pub(super) async fn history(&self, fetcher: &Fetcher) -> Result<Vec<HistoryEntry>, Error> {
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
            entries.push(HistoryEntry {
                version_id: Some((index + 1).to_string()),
                action: if index == 0 { "registered" } else { "updated" }.to_owned(),
                time: registration.time,
                verdict: Some(timeline::verdict(outcome)),
                details,
            });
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
        // The checksum does not cover the proof, so a host could replace it. The chain must
        // therefore show that its creator has controlled the DID.
        if !self.has_controlled(creator, registration).await? {
            return Err(tampered(&format!(
                "its proof is by {creator}, who never owned or wrote this DID"
            )));
        }
        Ok(Checked {
            document,
            dialect: integrity.dialect,
            creator,
        })
    }

    async fn has_controlled(
        &self,
        account: Address,
        registration: &Registration,
    ) -> Result<bool, Error> {
        let names = |entry: &Registration| [entry.owner, entry.by].contains(&account);
        Ok(names(registration)
            || account == self.record.owner
            || self.registry.is_delegate(self.record.id, account).await?
            || self
                .registry
                .registrations(&self.record, Depth::All)
                .await?
                .iter()
                .any(names)
            || self.registry.once_appointed(&self.record, account).await?)
    }

    fn resolution(
        &self,
        did: &Did,
        registration: &Registration,
        checked: Checked,
        metadata: Metadata,
    ) -> Resolution {
        let Checked {
            document,
            dialect,
            creator,
        } = checked;
        let did_document = w3c::from_earlier_document(
            did,
            self.registry.chain().id(),
            self.record.owner,
            &document,
        );
        let mut resolution = Resolution::new(document.as_json().clone(), did_document, metadata);
        resolution.checks = vec![
            format!(
                "Registry {} logged checksum {} in transaction {}.",
                self.registry.address(),
                registration.checksum,
                registration.tx
            ),
            "The document has that checksum, and its id is this DID.".to_owned(),
            format!("Its proof is signed by {creator}, an owner or delegate of the DID."),
        ];
        resolution.notes = vec![format!(
            "The checksum is in the {dialect} dialect, which leaves unprotected {}.",
            dialect.unprotected()
        )];
        resolution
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
