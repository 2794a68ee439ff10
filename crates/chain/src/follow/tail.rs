//! The newest blocks, which a node in a pool may lack or have on another fork. Logs are held against their headers.

use std::ops::RangeInclusive;

use alloy_primitives::{B256, Bloom, BloomInput};
use futures_util::{StreamExt, TryStreamExt, stream};

use super::watched::Watched;
use crate::{Block, Chain, Error, Filter, Log, rpc::RETRY_PAUSES};

const AT_ONCE: usize = 16;
// With fewer than a sixteenth of its bits set, a bloom filter seldom claims one of our topics falsely.
const SPARSE_BLOOM_BITS: u32 = 128;

/// Headers, oldest first and never none, each the parent of the next.
#[derive(Debug)]
pub(super) struct Tail(Vec<Block>);

impl Tail {
    pub(super) async fn read(chain: &Chain, first: u64, parent: Option<B256>, head: Block) -> Result<Self, Error> {
        let requests: Vec<_> = (first..head.number).map(|number| chain.known_block(number)).collect();
        let mut headers: Vec<Block> = stream::iter(requests).buffered(AT_ONCE).try_collect().await?;
        headers.push(head);
        // Hardhat gives the blocks that it skips no parent.
        let follows = |block: &Block, parent: B256| block.parent_hash == parent || block.parent_hash.is_zero();
        let is_linked = parent.is_none_or(|parent| follows(&headers[0], parent))
            && headers.windows(2).all(|pair| follows(&pair[1], pair[0].hash));
        if is_linked { Ok(Self(headers)) } else { Err(Error::Moved) }
    }

    pub(super) fn header(&self, number: u64) -> Block {
        self.0[(number - self.0[0].number) as usize]
    }

    /// Fails if a log is from another fork.
    pub(super) fn confirm(&self, logs: &[Log]) -> Result<(), Error> {
        let is_ours = |log: &Log| self.header(log.block_number).hash == log.block_hash;
        if logs.iter().all(is_ours) { Ok(()) } else { Err(Error::Moved) }
    }

    /// Adds to the reply to the first filter, by asking by hash for each block that it says nothing of.
    pub(super) async fn complete(
        &self,
        watched: &mut Watched,
        blocks: &RangeInclusive<u64>,
        mut logs: Vec<Log>,
    ) -> Result<Vec<Log>, Error> {
        self.confirm(&logs)?;
        let mut candidates: Vec<_> = blocks.clone().map(|number| self.header(number)).collect();
        candidates.retain(|block| watched.topics().iter().any(|topic| may_have(block, topic.as_slice())));

        let first = watched.first_filter();
        let is_silent = |block: &&Block| !logs.iter().any(|log| log.block_number == block.number);
        let fits = |block: &&Block| {
            first.addresses.is_empty() || first.addresses.iter().any(|address| may_have(block, address.as_slice()))
        };
        let requests = candidates.iter().filter(is_silent).filter(fits).map(|block| (*block, first.clone())).collect();
        logs.extend(by_hash(&watched.chain, requests).await?);

        watched.admit(&logs);
        let mut requests = Vec::new();
        for block in candidates {
            let filters = watched.further_filters(|address| may_have(&block, address.as_slice()));
            requests.extend(filters.into_iter().map(|filter| (block, filter)));
        }
        logs.extend(by_hash(&watched.chain, requests).await?);
        Ok(logs)
    }
}

/// Some nodes leave the filter empty whatever the block has.
fn bloom(block: &Block) -> Option<Bloom> {
    block.logs_bloom.filter(|bloom| !bloom.is_zero() || block.gas_used.is_some_and(|gas| gas.is_zero()))
}

fn may_have(block: &Block, topic_or_address: &[u8]) -> bool {
    bloom(block).is_none_or(|bloom| bloom.contains_input(BloomInput::Raw(topic_or_address)))
}

async fn by_hash(chain: &Chain, requests: Vec<(Block, Filter)>) -> Result<Vec<Log>, Error> {
    let requests: Vec<_> = requests.into_iter().map(|(block, filter)| logs_of(chain, block, filter)).collect();
    stream::iter(requests).buffered(AT_ONCE).try_concat().await
}

/// Some nodes have a block's header a moment before they have its logs, so one that must have some is asked again.
async fn logs_of(chain: &Chain, block: Block, filter: Filter) -> Result<Vec<Log>, Error> {
    let is_sparse = |bloom: Bloom| bloom.iter().map(|byte| byte.count_ones()).sum::<u32>() < SPARSE_BLOOM_BITS;
    let has_some = filter.addresses.is_empty() && bloom(&block).is_some_and(is_sparse);
    let mut pauses = RETRY_PAUSES.into_iter().filter(|_| has_some);
    loop {
        match (chain.logs_in(&filter, block.hash).await?, pauses.next()) {
            (logs, Some(pause)) if logs.is_empty() => tokio::time::sleep(pause).await,
            (logs, _) => return Ok(logs),
        }
    }
}
