//! Reading everything that happened to assets up to a head, in batches that are complete and on that head's chain.

use std::collections::{BTreeSet, HashSet};

use alloy_primitives::{Address, B256, BloomInput};
use alloy_sol_types::SolEvent;
use futures_util::{StreamExt, TryStreamExt, stream};

use crate::{
    Block, Chain, Error, Filter, Log, Order, Scan,
    events::{
        AddedManager, MetadataState, MetadataValidated, NFTCreated, OrderStarted, TokenCreated, TokenURIUpdate,
        Transfer, WRITE_TOPICS, decode,
    },
    rpc::RETRY_PAUSES,
};

/// How far behind the head a node in a pool, or a reorg, is expected to reach.
const TAIL_BLOCKS: u64 = 64;
/// Small, because nothing is known yet of how dense the chain is. It grows fourfold a batch.
const FIRST_SPAN: u64 = 8;
/// The size of reply to aim for, which bounds the memory that catching up takes.
const BATCH_BYTES: u64 = 3 << 20;
const LOG_OVERHEAD_BYTES: u64 = 700;
const ADDRESSES_A_REQUEST: usize = 200;
// With fewer than a sixteenth of its bits set, a bloom filter seldom claims one of our topics falsely.
const SPARSE_BLOOM_BITS: u32 = 128;

/// A read in progress. Its logs are from any contract: the caller keeps those of the contracts that it knows.
#[derive(Debug)]
pub struct Follower {
    chain: Chain,
    head: Block,
    /// The settled blocks, then the tail: a batch ends between them, so that a reorg undoes little.
    scans: Vec<Scan>,
    span: u64,
}

fn filter() -> Filter {
    let mut topics = WRITE_TOPICS.to_vec();
    topics.extend([
        NFTCreated::SIGNATURE_HASH,
        TokenCreated::SIGNATURE_HASH,
        MetadataState::SIGNATURE_HASH,
        MetadataValidated::SIGNATURE_HASH,
    ]);
    topics.extend([TokenURIUpdate::SIGNATURE_HASH, AddedManager::SIGNATURE_HASH, OrderStarted::SIGNATURE_HASH]);
    Filter { addresses: Vec::new(), topics: vec![topics] }
}

impl Chain {
    /// Starts reading at block `from`.
    pub fn follow(&self, from: u64, head: Block) -> Follower {
        let tail = (head.number + 1).saturating_sub(TAIL_BLOCKS).max(from);
        let mut scans = vec![self.scan(filter(), tail..=head.number, Order::OldestFirst)];
        scans.extend((tail > from).then(|| self.scan(filter(), from..=tail - 1, Order::OldestFirst)));
        Follower { chain: self.clone(), head, scans, span: FIRST_SPAN }
    }
}

impl Follower {
    /// The next batch's last block and its logs, oldest first. After an error, start again from the last batch.
    pub async fn next(&mut self) -> Result<Option<(Block, Vec<Log>)>, Error> {
        let (blocks, mut logs) = loop {
            let Some(scan) = self.scans.last_mut() else { return Ok(None) };
            scan.limit(self.span);
            match scan.next().await? {
                Some(batch) => break (batch.blocks, batch.logs),
                None => self.scans.pop(),
            };
        };
        let (first, last) = blocks.into_inner();
        let (span, bytes) =
            (last - first + 1, logs.iter().map(|log| 2 * log.data.len() as u64 + LOG_OVERHEAD_BYTES).sum::<u64>());
        self.span = (span.saturating_mul(BATCH_BYTES) / bytes.max(1)).min(span.saturating_mul(4));

        // A node that is behind answers with the logs that it has, so only blocks after the last log can be missing.
        let unproven = logs
            .last()
            .map_or(first, |log| log.block_number + 1)
            .max((self.head.number + 1).saturating_sub(TAIL_BLOCKS));
        let tail: Vec<_> = (unproven..=last).map(|number| self.logs_if_any(number)).collect();
        logs.extend(stream::iter(tail).buffered(8).try_concat().await?);
        logs.extend(self.transfers(&logs).await?);
        logs.sort_by_key(|log| (log.block_number, log.log_index));

        let end = self.header(last).await?;
        // If the head is still on the chain, so was all that was read since it was seen.
        let is_stray = |log: &Log| log.block_number == end.number && log.block_hash != end.hash;
        if self.chain.known_block(self.head.number).await?.hash != self.head.hash || logs.iter().any(is_stray) {
            return Err(Error::Moved);
        }
        Ok(Some((end, logs)))
    }

    async fn header(&self, number: u64) -> Result<Block, Error> {
        if number == self.head.number { Ok(self.head) } else { self.chain.known_block(number).await }
    }

    async fn logs_if_any(&self, number: u64) -> Result<Vec<Log>, Error> {
        let (filter, block) = (filter(), self.header(number).await?);
        let has = |topic: &B256| {
            block.logs_bloom.is_some_and(|bloom| bloom.contains_input(BloomInput::Raw(topic.as_slice())))
        };
        if !filter.topics[0].iter().any(has) {
            return Ok(Vec::new());
        }
        let is_sparse =
            block.logs_bloom.iter().flat_map(|bloom| bloom.iter()).map(|byte| byte.count_ones()).sum::<u32>()
                < SPARSE_BLOOM_BITS;
        let mut pauses = RETRY_PAUSES.into_iter().filter(|_| is_sparse);
        loop {
            // Some nodes have a block's header a moment before they have its logs.
            match (self.chain.logs_in(&filter, block.hash).await?, pauses.next()) {
                (logs, Some(pause)) if logs.is_empty() => tokio::time::sleep(pause).await,
                (logs, _) => return Ok(logs),
            }
        }
    }

    /// Every token's transfers share one topic, so they are asked for only where a new manager hints at one.
    async fn transfers(&self, logs: &[Log]) -> Result<Vec<Log>, Error> {
        let mut unminted: HashSet<Address> =
            logs.iter().filter_map(decode::<NFTCreated>).map(|created| created.nft).collect();
        let is_appointment = |log: &&Log| log.topics.first() == Some(&AddedManager::SIGNATURE_HASH);
        let hints: Vec<&Log> =
            logs.iter().filter(is_appointment).filter(|log| !unminted.remove(&log.address)).collect();
        let nfts: Vec<Address> = hints.iter().map(|log| log.address).collect::<BTreeSet<_>>().into_iter().collect();

        let mut transfers = Vec::new();
        for addresses in nfts.chunks(ADDRESSES_A_REQUEST) {
            let own: Vec<_> = hints.iter().filter(|log| addresses.contains(&log.address)).collect();
            let (Some(first), Some(last)) = (own.first(), own.last()) else { continue };
            // The hints are asked for again, as proof that the node that answers has those blocks.
            let filter = Filter {
                addresses: addresses.to_vec(),
                topics: vec![vec![Transfer::SIGNATURE_HASH, AddedManager::SIGNATURE_HASH]],
            };
            let found = self.chain.logs(filter, first.block_number..=last.block_number).await?;
            if !found.contains(last) {
                return Err(Error::Moved);
            }
            transfers.extend(
                found
                    .into_iter()
                    .filter(|log| decode::<Transfer>(log).is_some_and(|transfer| !transfer.from.is_zero())),
            );
        }
        Ok(transfers)
    }
}
