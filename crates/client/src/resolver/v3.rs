//! Resolving a DID that is a v3 datatoken's address.

use alloy_primitives::Address;
use ddokit_chain::{Depth, V3Metadata, V3Write};
use ddokit_ddo::{
    earlier::{Document, v3_datatoken},
    envelope, json,
};
use ddokit_did::{Did, HistoryEntry, Resolution, Version};

use super::{timeline, w3c};
use crate::Error;

pub(super) struct Written {
    contract: V3Metadata,
    token: Address,
    minter: Address,
    writes: Vec<V3Write>,
    /// Whether those are all the writes.
    is_complete: bool,
}

impl Written {
    pub(super) async fn on(
        contract: &V3Metadata,
        token: Address,
        version: &Version,
    ) -> Result<Option<Self>, Error> {
        // Only a token's minter can write, so an address without one needs no scan.
        let Some(minter) = contract.minter(token).await? else {
            return Ok(None);
        };
        let tx = timeline::transaction(version);
        let depth = timeline::depth(version);
        let (writes, is_complete) = match tx {
            Some(tx) => contract.writes_for(token, tx).await?.into_parts(),
            None => (contract.writes(token, depth).await?, depth == Depth::All),
        };
        // If only one transaction was read, finding no write there does not show that the DID has
        // none.
        let exists = !writes.is_empty() || (tx.is_some() && !is_complete);
        Ok(exists.then(|| Self {
            contract: contract.clone(),
            token,
            minter,
            writes,
            is_complete,
        }))
    }

    pub(super) fn resolve(&self, did: &Did, version: &Version) -> Result<Resolution, Error> {
        self.select(did, version).map(|(resolution, _)| resolution)
    }

    fn select(&self, did: &Did, version: &Version) -> Result<(Resolution, Document), Error> {
        let total = self.is_complete.then_some(self.writes.len());
        let (index, mut metadata) = timeline::select(
            self.writes.iter().map(|write| (write.tx, write.time)),
            total,
            version,
        )?;
        let write = &self.writes[index];
        if total.is_none() && write.created {
            metadata.created = metadata.updated.take();
        }
        let document = self.open(write)?;
        let did_document =
            w3c::from_earlier_document(did, self.contract.chain().id(), self.minter, &document);
        let mut resolution = Resolution::new(document.as_json().clone(), did_document, metadata);
        resolution.checks = vec![
            format!(
                "Contract {} logged this document in transaction {}.",
                self.contract.address(),
                write.tx
            ),
            format!(
                "It was sent by {}, the datatoken's minter at the time.",
                write.by
            ),
            "Its id and dataToken are this datatoken's.".to_owned(),
        ];
        resolution.notes = super::validation_notes(&document.validate_v3());
        if !self.is_complete && *version != Version::Latest {
            resolution
                .notes
                .push(timeline::SINGLE_TRANSACTION_NOTE.to_owned());
        }
        Ok((resolution, document))
    }

    pub(super) fn compare(&self, did: &Did, copy: Document) -> Result<Resolution, Error> {
        let (resolution, current) = self.select(did, &Version::Latest)?;
        let paths = json::differences(copy.without_added_fields().exact(), current.exact());
        super::fail_on_differences(paths, "").map(|()| resolution)
    }

    pub(super) fn history(&self) -> Vec<HistoryEntry> {
        let entry = |(number, write): (u32, &V3Write)| HistoryEntry {
            version_id: Some(number.to_string()),
            action: if write.created { "created" } else { "updated" }.to_owned(),
            time: write.time,
            verdict: Some(timeline::verdict(self.open(write))),
            details: timeline::details(write.by, write.block, write.tx),
        };
        (1..).zip(&self.writes).map(entry).collect()
    }

    fn open(&self, write: &V3Write) -> Result<Document, Error> {
        if write.flags.encrypted {
            return Err(Error::Withheld(
                "it is encrypted to a metadata cache's key, and v3 has no way to ask for it"
                    .to_owned(),
            ));
        }
        let unverified = |reason: &dyn ToString| Error::Unverified {
            tx: write.tx,
            reason: reason.to_string(),
        };
        let bytes =
            envelope::decompress(&write.data, write.flags).map_err(|error| unverified(&error))?;
        let document = Document::parse(&bytes)
            .map_err(|error| unverified(&error))?
            .without_added_fields();
        if document.did().as_ref().and_then(v3_datatoken) != Some(self.token) {
            return Err(unverified(&"its id is not this datatoken's"));
        }
        if document
            .datatoken()
            .is_some_and(|named| named != self.token)
        {
            return Err(unverified(&"its dataToken is another"));
        }
        Ok(document)
    }
}
