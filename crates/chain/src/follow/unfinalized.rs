//! Checking the logs of the newest blocks against their headers. A node behind a load balancer may
//! lack these blocks, or have them on another fork.

use std::ops::RangeInclusive;

use alloy_primitives::{Address, B256, Bloom, BloomInput};
use futures_util::{StreamExt, TryStreamExt, stream};

use super::watched::WatchedContracts;
use crate::{Block, Chain, Error, Filter, Log, rpc::RETRY_PAUSES};

const CONCURRENT_REQUESTS: usize = 16;
// With fewer than a sixteenth of its bits set, a bloom filter seldom claims one of our topics
// falsely.
const SPARSE_BLOOM_BITS: u32 = 128;

/// The headers of consecutive blocks, oldest first.
///
/// Invariants: there is at least one, each is the parent of the next, and the last is the head.
#[derive(Debug)]
pub(super) struct UnfinalizedHeaders(Vec<Block>);

impl UnfinalizedHeaders {
    /// Fetches the headers from `first` up to `head`. Fails with [`Error::Moved`] unless they form
    /// one chain that continues from `parent`.
    pub(super) async fn read(
        chain: &Chain,
        first: u64,
        parent: Option<B256>,
        head: Block,
    ) -> Result<Self, Error> {
        let requests: Vec<_> = (first..head.number)
            .map(|number| chain.known_block(number))
            .collect();
        let mut headers: Vec<Block> = stream::iter(requests)
            .buffered(CONCURRENT_REQUESTS)
            .try_collect()
            .await?;
        headers.push(head);
        let follows =
            |block: &Block, parent: B256| block.known_parent().is_none_or(|known| known == parent);
        let is_linked = parent.is_none_or(|parent| follows(&headers[0], parent))
            && headers
                .windows(2)
                .all(|pair| follows(&pair[1], pair[0].hash));
        if is_linked {
            Ok(Self(headers))
        } else {
            Err(Error::Moved)
        }
    }

    /// The header of a block, which must be one of these.
    pub(super) fn header(&self, number: u64) -> Block {
        self.0[(number - self.0[0].number) as usize]
    }

    /// Fails with [`Error::Moved`] if a log is from another fork. Each must be from one of these
    /// blocks.
    pub(super) fn confirm(&self, logs: &[Log]) -> Result<(), Error> {
        let is_on_chain = |log: &Log| self.header(log.block_number).hash == log.block_hash;
        if logs.iter().all(is_on_chain) {
            Ok(())
        } else {
            Err(Error::Moved)
        }
    }

    /// Completes the first filter's logs for `blocks`. The result is in no particular order.
    ///
    /// A node that lacks a block gives no logs for it in a range, but refuses a request by hash. So
    /// each block that may have logs by its bloom filter, and has none in `logs`, is asked for by
    /// hash. So are the logs that the first filter leaves out.
    pub(super) async fn complete(
        &self,
        watched: &mut WatchedContracts,
        blocks: &RangeInclusive<u64>,
        mut logs: Vec<Log>,
    ) -> Result<Vec<Log>, Error> {
        self.confirm(&logs)?;
        let mut candidates: Vec<_> = blocks.clone().map(|number| self.header(number)).collect();
        candidates.retain(|block| {
            watched
                .topics()
                .iter()
                .any(|topic| may_have(block, topic.as_slice()))
        });

        let first = watched.first_filter();
        let has_no_logs = |block: &&Block| !logs.iter().any(|log| log.block_number == block.number);
        let may_match = |block: &&Block| {
            first.addresses.is_empty()
                || first
                    .addresses
                    .iter()
                    .any(|address| may_have(block, address.as_slice()))
        };
        let requests = candidates
            .iter()
            .filter(has_no_logs)
            .filter(may_match)
            .map(|block| (*block, first.clone()))
            .collect();
        logs.extend(logs_by_hash(&watched.chain, requests).await?);

        watched.watch_created(&logs);
        logs.extend(contract_logs(watched, &candidates, |_| true).await?);
        let attached = watched.watch_attached(&logs);
        let is_new = |contract: &Address| attached.contains(contract);
        logs.extend(contract_logs(watched, &candidates, is_new).await?);
        Ok(logs)
    }
}

/// What the first filter leaves out of these blocks, for the contracts that are wanted.
async fn contract_logs(
    watched: &WatchedContracts,
    blocks: &[Block],
    is_wanted: impl Fn(&Address) -> bool,
) -> Result<Vec<Log>, Error> {
    let mut requests = Vec::new();
    for block in blocks {
        let may_log = |address: &Address| is_wanted(address) && may_have(block, address.as_slice());
        let filters = watched.contract_filters(may_log);
        requests.extend(filters.into_iter().map(|filter| (*block, filter)));
    }
    logs_by_hash(&watched.chain, requests).await
}

/// The block's bloom filter, if it can be trusted. Some nodes leave it empty whatever the block
/// has.
fn bloom(block: &Block) -> Option<Bloom> {
    block
        .logs_bloom
        .filter(|bloom| !bloom.is_zero() || block.gas_used.is_some_and(|gas| gas.is_zero()))
}

pub(super) fn may_have(block: &Block, topic_or_address: &[u8]) -> bool {
    bloom(block).is_none_or(|bloom| bloom.contains_input(BloomInput::Raw(topic_or_address)))
}

async fn logs_by_hash(chain: &Chain, requests: Vec<(Block, Filter)>) -> Result<Vec<Log>, Error> {
    let requests: Vec<_> = requests
        .into_iter()
        .map(|(block, filter)| logs_of(chain, block, filter))
        .collect();
    stream::iter(requests)
        .buffered(CONCURRENT_REQUESTS)
        .try_concat()
        .await
}

/// One block's logs. Some nodes have a header a moment before its logs, so an empty reply is
/// retried if the bloom filter shows that there should be some.
async fn logs_of(chain: &Chain, block: Block, filter: Filter) -> Result<Vec<Log>, Error> {
    let is_sparse =
        |bloom: Bloom| bloom.iter().map(|byte| byte.count_ones()).sum::<u32>() < SPARSE_BLOOM_BITS;
    let expects_logs = filter.addresses.is_empty() && bloom(&block).is_some_and(is_sparse);
    let mut pauses = RETRY_PAUSES.into_iter().filter(|_| expects_logs);
    loop {
        match (chain.logs_in(&filter, block.hash).await?, pauses.next()) {
            (logs, Some(pause)) if logs.is_empty() => tokio::time::sleep(pause).await,
            (logs, _) => return Ok(logs),
        }
    }
}
