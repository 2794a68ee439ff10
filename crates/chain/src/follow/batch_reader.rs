//! Reading one range of blocks, batch by batch.

use std::{
    ops::RangeInclusive,
    time::{Duration, Instant},
};

use alloy_primitives::B256;
use futures_util::future::try_join_all;

use super::{
    BatchSize, ReadHistory,
    batch_size::{BATCH_BYTES, MAX_BATCH_REPLY_BYTES},
    unfinalized::UnfinalizedHeaders,
    watched::WatchedContracts,
};
use crate::{
    Batch, Block, Error, Log, Order,
    scan::{UNFINALIZED_BLOCKS, reply_bytes},
};

/// A batch ends after this long, so that progress is stored.
const BATCH_TIME: Duration = Duration::from_secs(5);

/// Reads one range of blocks in batches, oldest first.
///
/// Invariants between calls:
/// - `blocks` is exactly the part of the range that no batch has covered.
/// - A batch lies either wholly before `prove_from` or wholly at or after it.
/// - `unfinalized` is `None` until a read starts at or after `prove_from`. From then on it holds
///   the headers from that read's first block up to `head`.
#[derive(Debug)]
pub struct BatchReader<'a> {
    watched: &'a mut WatchedContracts,
    batch_size: &'a mut BatchSize,
    /// Where progress is recorded. `None` unless [`catch_up`](super::Follower::catch_up) began the
    /// read.
    history: Option<&'a mut ReadHistory>,
    head: Block,
    /// The blocks that are left.
    blocks: RangeInclusive<u64>,
    /// The hash of the block before those, if it is known.
    parent: Option<B256>,
    /// The first block to check against its header, or `u64::MAX` for none. A batch ends just
    /// before it, so that a reorg undoes little.
    prove_from: u64,
    unfinalized: Option<UnfinalizedHeaders>,
}

impl<'a> BatchReader<'a> {
    pub(super) fn new(
        watched: &'a mut WatchedContracts,
        batch_size: &'a mut BatchSize,
        blocks: RangeInclusive<u64>,
        head: Block,
    ) -> Self {
        Self {
            watched,
            batch_size,
            history: None,
            head,
            blocks,
            parent: None,
            prove_from: u64::MAX,
            unfinalized: None,
        }
    }

    /// Continues from the block with this hash. If `proves` is true, the unfinalized blocks are
    /// checked against their headers.
    pub(super) fn continuing_from(self, parent: Option<B256>, proves: bool) -> Self {
        let prove_from = if proves {
            self.first_unfinalized()
        } else {
            u64::MAX
        };
        Self {
            parent,
            prove_from,
            ..self
        }
    }

    pub(super) fn recording_in(self, history: &'a mut ReadHistory) -> Self {
        Self {
            history: Some(history),
            ..self
        }
    }

    /// The next batch's last block and its logs, oldest first.
    ///
    /// Invariants:
    /// - Batches follow one another without a gap, and each ends at the end of a block.
    /// - The last block, and each unfinalized block with logs, is on the chain that ends in the
    ///   head. If not, this fails with [`Error::Moved`].
    /// - After an error, the next call starts at the same block.
    pub async fn next(&mut self) -> Result<Option<(Block, Vec<Log>)>, Error> {
        let Some(Batch { blocks, logs }) = self.next_batch().await? else {
            return Ok(None);
        };
        let last = *blocks.end();
        let to_confirm = logs
            .iter()
            .filter(|log| log.block_number >= self.first_unfinalized() || log.block_number == last);
        let mut blocks_with_logs: Vec<_> = to_confirm
            .map(|log| (log.block_number, log.block_hash))
            .collect();
        blocks_with_logs.dedup();

        let end = match &self.unfinalized {
            Some(unfinalized) => unfinalized
                .confirm(&logs)
                .map(|()| unfinalized.header(last))?,
            None => self.confirm(last, &blocks_with_logs).await?,
        };
        self.blocks = last + 1..=*self.blocks.end();
        self.parent = Some(end.hash);
        let first_unfinalized = self.first_unfinalized();
        if let Some(history) = &mut self.history {
            history.blocks_with_logs.extend(
                blocks_with_logs
                    .iter()
                    .filter(|(number, _)| *number >= first_unfinalized),
            );
            history.reached = (last == self.head.number).then_some(end);
        }
        Ok(Some((end, logs)))
    }

    /// The next batch's logs, oldest first. Unlike [`next`](Self::next), it makes no requests to
    /// check that they are on the head's chain, and records no progress.
    pub async fn next_unconfirmed(&mut self) -> Result<Option<Vec<Log>>, Error> {
        let Some(Batch { blocks, logs }) = self.next_batch().await? else {
            return Ok(None);
        };
        self.blocks = blocks.end() + 1..=*self.blocks.end();
        Ok(Some(logs))
    }

    /// Reads a batch, and changes the filters if the node refuses their number of addresses twice
    /// in a row.
    async fn next_batch(&mut self) -> Result<Option<Batch>, Error> {
        let mut is_repeated = false;
        loop {
            let outcome = self.read().await;
            let was_crowded = std::mem::take(&mut self.watched.is_crowded);
            match outcome {
                Err(Error::CrowdedBlock) if !was_crowded => self.watched.is_crowded = true,
                // The change is permanent and costs more requests, so a single error must not cause
                // it.
                Err(Error::AddressCount { .. }) if !is_repeated => is_repeated = true,
                Err(Error::AddressCount { count, .. })
                    if self.watched.adapt_to_address_limit(count) =>
                {
                    is_repeated = false
                }
                outcome => return outcome,
            }
        }
    }

    /// Reads one batch from the start of `blocks`, without advancing. Its logs are oldest first.
    async fn read(&mut self) -> Result<Option<Batch>, Error> {
        let (first, limit) = self.blocks.clone().into_inner();
        let stop = if first < self.prove_from {
            limit.min(self.prove_from - 1)
        } else {
            limit
        };
        // Naming every contract takes many requests, so it is done for the one block only.
        let size = if self.watched.is_crowded {
            1
        } else {
            self.batch_size.0
        };
        let wanted = first..=stop.min(first.saturating_add(size - 1));
        let Some(Batch { blocks, logs }) = self.fetch_batch(wanted).await? else {
            return Ok(None);
        };
        if first >= self.prove_from && self.unfinalized.is_none() {
            self.unfinalized = Some(
                UnfinalizedHeaders::read(&self.watched.chain, first, self.parent, self.head)
                    .await?,
            );
        }

        let mut logs = match &self.unfinalized {
            Some(unfinalized) => unfinalized.complete(self.watched, &blocks, logs).await?,
            None => self.watched.complete(&blocks, logs).await?,
        };
        logs.sort_by_key(|log| (log.block_number, log.log_index));
        self.batch_size
            .adapt(&blocks, &logs, *blocks.end() == limit);
        Ok(Some(Batch {
            blocks,
            logs: self.watched.filter_and_add_transfers(logs).await?,
        }))
    }

    /// The first filter's logs, from the start of `wanted` until the batch is full or its time is
    /// up.
    async fn fetch_batch(&self, wanted: RangeInclusive<u64>) -> Result<Option<Batch>, Error> {
        let start = Instant::now();
        let mut scan = self
            .watched
            .chain
            .scan(self.watched.first_filter(), wanted, Order::OldestFirst)
            .with_replies_up_to(MAX_BATCH_REPLY_BYTES);
        let Some(mut batch) = scan.next().await? else {
            return Ok(None);
        };
        let mut bytes = reply_bytes(&batch.logs);
        // A later failure only ends the batch early. If it persists, the next batch reports it.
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

    /// Checks that these blocks with logs are on the node's chain, and returns the header of
    /// `last`.
    ///
    /// The head is checked last. If it is still on the chain, so is all that was read since it was
    /// fetched.
    async fn confirm(&self, last: u64, blocks_with_logs: &[(u64, B256)]) -> Result<Block, Error> {
        let chain = &self.watched.chain;
        let head = self.head;
        // The caller stores only the head's hash, and the next poll checks that.
        if last == head.number && blocks_with_logs.is_empty() {
            return Ok(head);
        }
        let header = async |number| {
            if number == head.number {
                Ok(head)
            } else {
                chain.known_block(number).await
            }
        };
        let headers = try_join_all(blocks_with_logs.iter().map(|(number, _)| header(*number)));
        let (end, headers) = tokio::try_join!(header(last), headers)?;
        let is_on_chain = headers
            .iter()
            .zip(blocks_with_logs)
            .all(|(header, (_, hash))| header.hash == *hash);
        if is_on_chain && chain.known_block(head.number).await?.hash == head.hash {
            Ok(end)
        } else {
            Err(Error::Moved)
        }
    }

    fn first_unfinalized(&self) -> u64 {
        (self.head.number + 1).saturating_sub(UNFINALIZED_BLOCKS)
    }
}
