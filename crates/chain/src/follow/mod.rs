//! Reading everything that happened to some factories' assets, in batches that are on one head's chain.

mod tail;
mod watched;

use std::ops::RangeInclusive;

use alloy_primitives::{Address, B256};

use self::{tail::Tail, watched::Watched};
use crate::{Block, Chain, Error, Log, Order};

/// How far behind the head a node in a pool, or a reorg, is expected to reach.
const TAIL_BLOCKS: u64 = 64;
/// Small, because nothing is known yet of how dense the chain is. It grows fourfold a batch.
const FIRST_SPAN: u64 = 8;
/// The size of reply to aim for. It bounds the memory that catching up takes, and a smaller one makes the store
/// rewrite its indexes more often.
const BATCH_BYTES: u64 = 6 << 20;
const LOG_OVERHEAD_BYTES: u64 = 700;

/// Reads the logs of some factories and of the contracts that they make.
#[derive(Debug)]
pub struct Follower(Watched);

/// A read in progress.
#[derive(Debug)]
pub struct Pass<'a> {
    watched: &'a mut Watched,
    head: Block,
    /// The blocks that are left.
    blocks: RangeInclusive<u64>,
    /// The hash of the block before those, if it is known.
    parent: Option<B256>,
    /// Where the tail begins. A batch ends there, so that a reorg undoes little.
    settled: u64,
    tail: Option<Tail>,
    span: u64,
}

impl Follower {
    /// `contracts` are those that the factories made before the first block that will be read.
    pub fn new(chain: &Chain, factories: &[Address], contracts: Vec<Address>) -> Self {
        Self(Watched::new(chain, factories, contracts))
    }

    /// Reads from block `from`, whose parent's hash may be known, up to `head`.
    pub fn catch_up(&mut self, from: u64, parent: Option<B256>, head: Block) -> Pass<'_> {
        let settled = (head.number + 1).saturating_sub(TAIL_BLOCKS);
        Pass { parent, settled, ..self.reread(from..=head.number, head) }
    }

    /// Reads blocks below `head` with few requests, and no proof that the node left nothing out.
    pub fn reread(&mut self, blocks: RangeInclusive<u64>, head: Block) -> Pass<'_> {
        Pass { watched: &mut self.0, head, blocks, parent: None, settled: u64::MAX, tail: None, span: FIRST_SPAN }
    }
}

impl Pass<'_> {
    /// The next batch's last block and its logs, oldest first.
    pub async fn next(&mut self) -> Result<Option<(Block, Vec<Log>)>, Error> {
        let mut is_repeated = false;
        loop {
            match self.read().await {
                // Adapting lasts and costs requests, so one stray error must not cause it.
                Err(Error::AddressCount { .. }) if !is_repeated => is_repeated = true,
                Err(Error::AddressCount { count, .. }) if self.watched.adapt_to_refusal_of(count) => {
                    is_repeated = false
                }
                outcome => return outcome,
            }
        }
    }

    async fn read(&mut self) -> Result<Option<(Block, Vec<Log>)>, Error> {
        let (chain, (first, limit)) = (self.watched.chain.clone(), self.blocks.clone().into_inner());
        let stop = if first < self.settled { limit.min(self.settled - 1) } else { limit };
        let wanted = first..=stop.min(first.saturating_add(self.span - 1));
        let Some(batch) = chain.scan(self.watched.first_filter(), wanted, Order::OldestFirst).next().await? else {
            return Ok(None);
        };
        if first >= self.settled && self.tail.is_none() {
            self.tail = Some(Tail::read(&chain, first, self.parent, self.head).await?);
        }

        let last = *batch.blocks.end();
        let mut logs = match &self.tail {
            Some(tail) => tail.complete(self.watched, &batch.blocks, batch.logs).await?,
            None => self.watched.complete(&batch.blocks, batch.logs).await?,
        };
        logs.sort_by_key(|log| (log.block_number, log.log_index));
        self.span = next_span(&batch.blocks, &logs);
        let logs = self.watched.own_logs(logs).await?;

        let end = match &self.tail {
            Some(tail) => tail.confirm(&logs).map(|()| tail.header(last))?,
            None => self.confirm_settled(last, &logs).await?,
        };
        (self.blocks, self.parent) = (last + 1..=limit, Some(end.hash));
        Ok(Some((end, logs)))
    }

    /// If the head is still on the chain, so was all that was read since it was seen.
    async fn confirm_settled(&self, last: u64, logs: &[Log]) -> Result<Block, Error> {
        let chain = &self.watched.chain;
        let end = chain.known_block(last).await?;
        let is_stray = |log: &Log| log.block_number == last && log.block_hash != end.hash;
        if chain.known_block(self.head.number).await?.hash != self.head.hash || logs.iter().any(is_stray) {
            return Err(Error::Moved);
        }
        Ok(end)
    }
}

/// Blocks before the first log do not count, or the start of a dense stretch would be taken for a sparse one.
fn next_span(blocks: &RangeInclusive<u64>, logs: &[Log]) -> u64 {
    let most = (blocks.end() - blocks.start() + 1).saturating_mul(4);
    let Some(oldest) = logs.first() else { return most };
    let bytes: u64 = logs.iter().map(|log| 2 * log.data.len() as u64 + LOG_OVERHEAD_BYTES).sum();
    ((blocks.end() - oldest.block_number + 1).saturating_mul(BATCH_BYTES) / bytes).clamp(1, most)
}
