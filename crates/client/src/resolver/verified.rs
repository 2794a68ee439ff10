//! A verified version of a `did:op`, before its key is known.

use ddokit_chain::Ownership;
use ddokit_did::{Did, Metadata, Resolution, Version};
use jiff::Timestamp;
use serde_json::Value;

use super::{
    owners::{Anchor, owner_at},
    w3c,
};
use crate::Error;

/// All of a resolution that needs no look at the transfers.
pub(super) struct Verified {
    pub(super) document: Value,
    pub(super) notes: Vec<String>,
    pub(super) checks: Vec<String>,
    pub(super) metadata: Metadata,
    pub(super) chain_id: u64,
    /// As members of a W3C document.
    pub(super) services: Value,
    pub(super) write: Anchor,
}

impl Verified {
    /// `restored` is a restoration that `metadata` may lack.
    pub(super) async fn with_owner(
        mut self,
        did: &Did,
        ownership: &Ownership,
        version: &Version,
        restored: Result<Option<Timestamp>, Error>,
    ) -> Result<Resolution, Error> {
        let owner = async {
            self.metadata.updated = self.metadata.updated.max(restored?);
            owner_at(ownership, self.write, version, &mut self.metadata).await
        };
        let owner = match owner.await {
            // The present owner is known without any log.
            Err(error) if *version == Version::Latest => {
                self.metadata.updated = None;
                self.notes.push(format!(
                    "Its transfers or states cannot be read, so it is not known when it last changed: \
                     {error}"
                ));
                ownership.owner
            }
            owner => owner?,
        };
        let did_document = w3c::document(did, self.chain_id, owner, self.services);
        let mut resolution = Resolution::new(self.document, did_document, self.metadata);
        resolution.checks = self.checks;
        resolution.notes = self.notes;
        Ok(resolution)
    }
}
