//! Finding an account's NFTs again by the tags that their transactions end in.

use std::collections::HashMap;

use alloy_primitives::{Address, B256, Bytes};
use alloy_sol_types::SolEvent;
use futures_util::{StreamExt, TryStreamExt, stream};
use serde::Deserialize;
use serde_json::json;

use super::Factory;
use crate::{
    Error, Filter, Log,
    events::{NFTCreated, decode},
};

const CONCURRENT_READS: usize = 8;

#[derive(Deserialize)]
struct Transaction {
    hash: B256,
    #[serde(default)]
    from: Address,
    #[serde(default)]
    input: Bytes,
}

#[derive(Deserialize)]
struct Transactions {
    transactions: Vec<Transaction>,
}

impl Factory {
    /// The NFTs that an account has created for itself, by the [tag](crate::Call::tagged) of each
    /// one's call. It takes a scan.
    #[doc(hidden)]
    pub async fn tagged_nfts(&self, account: Address) -> Result<HashMap<B256, Address>, Error> {
        let filter = Filter {
            addresses: vec![self.address],
            topics: vec![
                vec![NFTCreated::SIGNATURE_HASH],
                Vec::new(),
                vec![account.into_word()],
            ],
        };
        let blocks = self.start_block..=self.chain.head().await?.number;
        let mut scan = self.chain.scan_history(filter, blocks).await?;
        let mut tagged = HashMap::new();
        while let Some(batch) = scan.next().await? {
            let reads = batch.logs.iter().rev().map(|log| self.tag_of(log, account));
            let reads = stream::iter(reads.collect::<Vec<_>>()).buffered(CONCURRENT_READS);
            let found: Vec<_> = reads.try_collect().await?;
            // The oldest comes last, and so wins.
            tagged.extend(found.into_iter().flatten());
        }
        Ok(tagged)
    }

    /// `None` for another's transaction, since anyone can create an NFT for this account and copy a
    /// tag.
    async fn tag_of(&self, log: &Log, account: Address) -> Result<Option<(B256, Address)>, Error> {
        let rpc = &self.chain.rpc;
        let hash = log.transaction_hash;
        let by_hash = rpc.request("eth_getTransactionByHash", json!([hash])).await;
        let transaction: Transaction = match by_hash {
            Ok(Some(transaction)) => transaction,
            // Nodes forget old transactions' hashes, and keep their blocks.
            Ok(None) | Err(Error::Rpc { .. }) => {
                let params = json!([log.block_hash, true]);
                let block: Option<Transactions> = rpc.request("eth_getBlockByHash", params).await?;
                let mut all = block.into_iter().flat_map(|block| block.transactions);
                all.find(|each| each.hash == hash).ok_or(Error::Moved)?
            }
            Err(error) => return Err(error),
        };
        let tag = transaction.input.last_chunk::<32>().map(B256::from);
        let nft = decode::<NFTCreated>(log).map(|created| created.nft);
        Ok(tag.zip(nft).filter(|_| transaction.from == account))
    }
}
