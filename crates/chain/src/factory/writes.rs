//! Finding what an account has written, without a cache.

use std::collections::HashSet;

use alloy_primitives::Address;
use alloy_sol_types::SolEvent;

use super::{Change, Factory, changes};
use crate::{
    Error, Filter,
    events::{NFTCreated, WRITE_TOPICS, decode},
    scan::ADDRESSES_PER_REQUEST,
};

impl Factory {
    /// The account's newest write to each NFT that it has created, but for those in `except`.
    /// The newest come first. It takes a scan, and another for every 200 of those NFTs.
    #[doc(hidden)]
    pub async fn newest_writes(
        &self,
        account: Address,
        except: &HashSet<Address>,
    ) -> Result<Vec<(Address, Change)>, Error> {
        let head = self.chain.head().await?.number;
        let mut nfts = self.nfts_created_by(account, head).await?;
        nfts.retain(|(nft, _)| !except.contains(nft));
        let mut writes = Vec::new();
        for nfts in nfts.chunks(ADDRESSES_PER_REQUEST) {
            let first = nfts.iter().map(|(_, block)| *block).min().unwrap_or(head);
            let filter = Filter {
                addresses: nfts.iter().map(|(nft, _)| *nft).collect(),
                topics: vec![WRITE_TOPICS.to_vec(), vec![account.into_word()]],
            };
            let mut unseen: HashSet<_> = filter.addresses.iter().copied().collect();
            let mut scan = self.chain.scan_history(filter, first..=head).await?;
            while let Some(batch) = scan.next().await? {
                for log in batch
                    .logs
                    .iter()
                    .rev()
                    .filter(|log| unseen.remove(&log.address))
                {
                    let change = changes::decode(std::slice::from_ref(log));
                    writes.extend(change.map(|change| (log.address, change)));
                }
            }
        }
        writes.sort_by_key(|(_, change)| std::cmp::Reverse(change.position));
        Ok(writes)
    }

    /// Each with its block. It goes by the creator, since anyone can name the account as an owner.
    async fn nfts_created_by(
        &self,
        account: Address,
        head: u64,
    ) -> Result<Vec<(Address, u64)>, Error> {
        let filter = Filter {
            addresses: vec![self.address],
            topics: vec![
                vec![NFTCreated::SIGNATURE_HASH],
                Vec::new(),
                Vec::new(),
                vec![account.into_word()],
            ],
        };
        let mut scan = self
            .chain
            .scan_history(filter, self.start_block..=head)
            .await?;
        let mut nfts = Vec::new();
        while let Some(batch) = scan.next().await? {
            let created = |log| Some((decode::<NFTCreated>(log)?.nft, log.block_number));
            nfts.extend(batch.logs.iter().rev().filter_map(created));
        }
        Ok(nfts)
    }
}
