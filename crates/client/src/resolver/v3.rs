//! Resolving a DID that is a v3 datatoken's address.

use alloy_primitives::Address;
use ddokit_chain::{Depth, Ownership, V3Metadata, V3Write};
use ddokit_ddo::{
    earlier::{Document, v3_datatoken},
    envelope, json,
};
use ddokit_did::{Did, HistoryEntry, Version};

use super::{Verified, owners::Anchor, timeline, w3c};
use crate::Error;

/// Why an encrypted write has no document.
pub const SEALED_V3: &str =
    "it is encrypted to a metadata cache's key, and v3 has no way to ask for it";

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

    pub(super) fn resolve(&self, did: &Did, version: &Version) -> Result<Verified, Error> {
        self.select(did, version).map(|(verified, _)| verified)
    }

    fn select(&self, did: &Did, version: &Version) -> Result<(Verified, Document), Error> {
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
        let document = open_v3(self.token, write)?;
        let checks = vec![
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
        let mut notes = super::validation_notes(&document.validate_v3());
        if !self.is_complete && *version != Version::Latest {
            notes.push(timeline::SINGLE_TRANSACTION_NOTE.to_owned());
        }
        let verified = Verified {
            document: document.as_json().clone(),
            notes,
            checks,
            metadata,
            chain_id: self.contract.chain().id(),
            services: w3c::earlier_services(did, &document),
            write: anchor(write),
        };
        Ok((verified, document))
    }

    pub(super) fn ownership(&self) -> Ownership {
        self.contract.ownership(self.token, self.minter)
    }

    pub(super) fn compare(&self, did: &Did, copy: Document) -> Result<Verified, Error> {
        let (verified, current) = self.select(did, &Version::Latest)?;
        let paths = json::differences(copy.without_added_fields().exact(), current.exact());
        super::fail_on_differences(paths, "").map(|()| verified)
    }

    pub(super) fn history(&self) -> Vec<(Anchor, HistoryEntry)> {
        let entry = |(number, write): (u32, &V3Write)| HistoryEntry {
            version_id: Some(number.to_string()),
            action: if write.created { "created" } else { "updated" }.to_owned(),
            time: write.time,
            verdict: Some(timeline::verdict(open_v3(self.token, write))),
            details: timeline::details(write.by, write.block, write.tx),
        };
        let entries = (1..).zip(&self.writes).map(entry);
        self.writes.iter().map(anchor).zip(entries).collect()
    }
}

/// A write's document, if it is that datatoken's.
pub fn open_v3(token: Address, write: &V3Write) -> Result<Document, Error> {
    if write.flags.encrypted {
        return Err(Error::Withheld(SEALED_V3.to_owned()));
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
    if document.did().as_ref().and_then(v3_datatoken) != Some(token) {
        return Err(unverified(&"its id is not this datatoken's"));
    }
    if document.datatoken().is_some_and(|named| named != token) {
        return Err(unverified(&"its dataToken is another"));
    }
    Ok(document)
}

/// Only the minter can write.
fn anchor(write: &V3Write) -> Anchor {
    Anchor {
        position: write.position,
        owner: Some(write.by),
    }
}
