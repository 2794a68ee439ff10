//! An NFT's owners.

use std::sync::Arc;

use alloy_sol_types::SolEvent;

use super::{Factory, LogHints, NftRecord};
use crate::{Error, Log, Ownership, Transfer, bindings::nft, events};

impl Factory {
    /// An NFT's owners, back to the oldest change that was read with this record.
    #[doc(hidden)]
    pub async fn ownership(&self, record: &NftRecord) -> Result<Ownership, Error> {
        let nft = record.nft.address;
        let mut at_most = None;
        if record.transfers.is_none() && matches!(record.log_hints, LogHints::Indexed(_)) {
            // Each transfer ends all roles, and so begins a new epoch.
            let nft::RolesEpochReturn(epoch) = self.chain.call(nft, nft::RolesEpochCall).await?;
            at_most = Some(epoch.low_u64());
        }
        Ok(Ownership {
            owner: record.nft.owner,
            chain: self.chain.clone(),
            contract: nft,
            start_block: self.start_block,
            topic: events::Transfer::SIGNATURE_HASH,
            decode: Arc::new(transfer),
            at_most,
            seen: record.transfers.clone(),
        })
    }
}

pub(super) fn transfer(log: &Log) -> Option<Transfer> {
    let event = events::decode::<events::Transfer>(log)?;
    Some(Transfer::of(log, event.from, event.to))
}
