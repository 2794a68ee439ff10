//! One read of some blocks, batch by batch.

use std::{
    ops::RangeInclusive,
    time::{Duration, Instant},
};

use alloy_primitives::B256;
use futures_util::future::try_join_all;

use super::{Stride, Trail, stride::BATCH_BYTES, tail::Tail, watched::Watched};
use crate::{
    Batch, Block, Error, Log, Order,
    scan::{TAIL_BLOCKS, reply_bytes},
};

/// A batch ends after this long, so that progress is stored.
const BATCH_TIME: Duration = Duration::from_secs(5);

/// A read in progress.
#[derive(Debug)]
pub struct Pass<'a> {
    watched: &'a mut Watched,
    stride: &'a mut Stride,
    /// `None` for a second reading.
    trail: Option<&'a mut Trail>,
    head: Block,
    /// The blocks that are left.
    blocks: RangeInclusive<u64>,
    /// The hash of the block before those, if it is known.
    parent: Option<B256>,
    /// The first block to prove. A batch ends before it, so that a reorg undoes little.
    prove_from: u64,
    tail: Option<Tail>,
}

impl<'a> Pass<'a> {
    pub(super) fn new(
        watched: &'a mut Watched,
        stride: &'a mut Stride,
        blocks: RangeInclusive<u64>,
        head: Block,
    ) -> Self {
        Self { watched, stride, trail: None, head, blocks, parent: None, prove_from: u64::MAX, tail: None }
    }

    /// Continues from the block with this hash. With `proves`, the newest blocks are checked against their headers.
    pub(super) fn after(self, parent: Option<B256>, proves: bool) -> Self {
        let prove_from = if proves { self.first_of_tail() } else { u64::MAX };
        Self { parent, prove_from, ..self }
    }

    pub(super) fn recording(self, trail: &'a mut Trail) -> Self {
        Self { trail: Some(trail), ..self }
    }

    /// The next batch's last block and its logs, oldest first.
    ///
    /// Batches follow one another without a gap, and each ends at the end of a block. After an error, the pass has
    /// not moved.
    pub async fn next(&mut self) -> Result<Option<(Block, Vec<Log>)>, Error> {
        let Some(Batch { blocks, logs }) = self.next_batch().await? else { return Ok(None) };
        let last = *blocks.end();
        let in_tail = logs.iter().filter(|log| log.block_number >= self.first_of_tail() || log.block_number == last);
        let mut blocks_with_logs: Vec<_> = in_tail.map(|log| (log.block_number, log.block_hash)).collect();
        blocks_with_logs.dedup();

        let end = match &self.tail {
            Some(tail) => tail.confirm(&logs).map(|()| tail.header(last))?,
            None => self.confirm(last, &blocks_with_logs).await?,
        };
        self.blocks = last + 1..=*self.blocks.end();
        self.parent = Some(end.hash);
        let first_of_tail = self.first_of_tail();
        if let Some(trail) = &mut self.trail {
            trail.blocks_with_logs.extend(blocks_with_logs.iter().filter(|(number, _)| *number >= first_of_tail));
            trail.reached = (last == self.head.number).then_some(end);
        }
        Ok(Some((end, logs)))
    }

    /// The next batch's logs, oldest first, without the requests that show them to be on the head's chain.
    pub async fn next_unconfirmed(&mut self) -> Result<Option<Vec<Log>>, Error> {
        let Some(Batch { blocks, logs }) = self.next_batch().await? else { return Ok(None) };
        self.blocks = blocks.end() + 1..=*self.blocks.end();
        Ok(Some(logs))
    }

    async fn next_batch(&mut self) -> Result<Option<Batch>, Error> {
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

    async fn read(&mut self) -> Result<Option<Batch>, Error> {
        let (first, limit) = self.blocks.clone().into_inner();
        let stop = if first < self.prove_from { limit.min(self.prove_from - 1) } else { limit };
        let wanted = first..=stop.min(first.saturating_add(self.stride.0 - 1));
        let Some(Batch { blocks, logs }) = self.gather(wanted).await? else { return Ok(None) };
        if first >= self.prove_from && self.tail.is_none() {
            self.tail = Some(Tail::read(&self.watched.chain, first, self.parent, self.head).await?);
        }

        let mut logs = match &self.tail {
            Some(tail) => tail.complete(self.watched, &blocks, logs).await?,
            None => self.watched.complete(&blocks, logs).await?,
        };
        logs.sort_by_key(|log| (log.block_number, log.log_index));
        self.stride.adapt(&blocks, &logs, *blocks.end() == limit);
        Ok(Some(Batch { blocks, logs: self.watched.own_logs(logs).await? }))
    }

    /// The first filter's logs for as many of these blocks as make a batch.
    async fn gather(&self, wanted: RangeInclusive<u64>) -> Result<Option<Batch>, Error> {
        let start = Instant::now();
        let mut scan = self.watched.chain.scan(self.watched.first_filter(), wanted, Order::OldestFirst);
        let Some(mut batch) = scan.next().await? else { return Ok(None) };
        let mut bytes = reply_bytes(&batch.logs);
        // A failure only ends the batch. If it lasts, the next one begins with it.
        while bytes < BATCH_BYTES
            && start.elapsed() < BATCH_TIME
            && let Ok(Some(more)) = scan.next().await
        {
            bytes += reply_bytes(&more.logs);
            batch.blocks = *batch.blocks.start()..=*more.blocks.end();
            batch.logs.extend(more.logs);
        }
        Ok(Some(batch))
    }

    /// Gives block `last`. If the head is still on the chain, so was all that was read since it was seen.
    async fn confirm(&self, last: u64, blocks_with_logs: &[(u64, B256)]) -> Result<Block, Error> {
        let chain = &self.watched.chain;
        let head = self.head;
        // Nothing is stored but the head's hash, and the next poll checks that.
        if last == head.number && blocks_with_logs.is_empty() {
            return Ok(head);
        }
        let header = async |number| if number == head.number { Ok(head) } else { chain.known_block(number).await };
        let headers = try_join_all(blocks_with_logs.iter().map(|(number, _)| header(*number)));
        let (end, headers) = tokio::try_join!(header(last), headers)?;
        let is_ours = headers.iter().zip(blocks_with_logs).all(|(header, (_, hash))| header.hash == *hash);
        if is_ours && chain.known_block(head.number).await?.hash == head.hash { Ok(end) } else { Err(Error::Moved) }
    }

    fn first_of_tail(&self) -> u64 {
        (self.head.number + 1).saturating_sub(TAIL_BLOCKS)
    }
}
