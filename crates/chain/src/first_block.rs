//! Finding the block in which a contract was deployed.

use alloy_primitives::Address;
use futures_util::future::try_join_all;

use crate::{Chain, Error};

/// Each round of the search splits the remaining range into this many parts.
const SEARCH_PARTS: u64 = 8;

impl Chain {
    /// The block that a contract was deployed in, or 0 if the node keeps too little old state to
    /// tell. Its nonce was then at most `max_initial_nonce`.
    #[doc(hidden)]
    pub async fn deployment_block(
        &self,
        contract: Address,
        max_initial_nonce: u64,
        head: u64,
    ) -> Result<u64, Error> {
        // The contract has no nonce at block `before`, and has `nonce_since` at block `since`.
        let mut before = 0;
        let mut since = head + 1;
        let mut nonce_since = 0;
        while since - before > 1 {
            let step = (since - before).div_ceil(SEARCH_PARTS);
            let blocks: Vec<_> = (1..SEARCH_PARTS)
                .map(|part| before + part * step)
                .filter(|block| *block < since)
                .collect();
            let nonces = blocks
                .iter()
                .map(|block| self.old_transaction_count(contract, *block));
            let nonces = match try_join_all(nonces).await {
                // The node keeps no old state, so its answers for earlier blocks cannot be trusted.
                Err(Error::Rpc { .. }) => return Ok(0),
                nonces => nonces?,
            };
            for (block, nonce) in blocks.into_iter().zip(nonces) {
                if nonce > 0 {
                    since = block;
                    nonce_since = nonce;
                    break;
                }
                before = block;
            }
        }
        // A higher nonce means that it had made contracts before this block. So it is older,
        // and the node answered 0 for state that it has pruned.
        Ok(if (1..=max_initial_nonce).contains(&nonce_since) {
            since
        } else {
            0
        })
    }
}
