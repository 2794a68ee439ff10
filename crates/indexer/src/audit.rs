//! Reading indexed blocks again, because a node that lags or prunes may leave logs out silently.

use std::time::{Duration, Instant};

use ddokit_chain::{BatchReader, BatchSize, Block, Follower};
use tokio::sync::Mutex;

use crate::{Error, writer::Writer};

/// Only this many of the newest blocks are read again as a matter of course.
const RECENT_BLOCKS: u64 = 1000;
const POLLS_BETWEEN_AUDITS: u32 = 30;
const MAX_REQUESTED_ATTEMPTS: u32 = 3;

/// Reads three kinds of block again: those that a user has asked for, those whose logs the follower
/// could not prove to be complete, and each recent one a while after it was indexed.
pub(crate) struct Audit {
    interval: Duration,
    /// The first of the recent blocks that has not been read again.
    from: u64,
    /// The block that the next audit of recent blocks stops before, and when the cursor was there.
    until: Option<(u64, Instant)>,
    /// How often reading the oldest requested block has failed.
    failures: u32,
    batch_size: BatchSize,
    unproven_batch_size: BatchSize,
}

impl Audit {
    pub(crate) fn new(poll: Duration) -> Self {
        Self {
            interval: poll * POLLS_BETWEEN_AUDITS,
            from: 0,
            until: None,
            failures: 0,
            batch_size: BatchSize::default(),
            unproven_batch_size: BatchSize::default(),
        }
    }

    /// Moves the cursor back to before the first block in which a log was missed, if there is one.
    /// Only the store's errors are returned: after one of the node's, a later call tries again.
    ///
    /// Invariant: the cursor moves to the block after a checkpoint, if there is one below the gap.
    /// The next block's parent can then be checked, so no reorg goes unseen.
    pub(crate) async fn run(
        &mut self,
        follower: &mut Follower,
        writer: &Mutex<Writer>,
        head: Block,
    ) -> Result<(), Error> {
        let reader = writer.lock().await.clone();
        let mut gap = self.reread_requested(follower, &reader, head).await?;
        if gap.is_none() {
            gap = self.reread_unproven(follower, &reader, head).await?;
        }
        if gap.is_none() {
            gap = self.reread_recent(follower, &reader, head).await?;
        }
        let Some(block) = gap else { return Ok(()) };
        let chain_id = reader.cursor.chain_id;
        tracing::warn!(
            chain = chain_id,
            block,
            "the node had left logs out, or was on another fork; indexing again from there"
        );
        let checkpoints = reader.store.checkpoints(chain_id, u64::MAX).await?;
        let block = checkpoints
            .iter()
            .rfind(|(number, _)| *number < block)
            .map_or(block, |(number, _)| number + 1);
        // The blocks that are now indexed again will need an audit of their own.
        self.from = self.from.min(block);
        self.until = None;
        Ok(writer.lock().await.rewind(block).await?)
    }

    async fn reread_requested(
        &mut self,
        follower: &mut Follower,
        reader: &Writer,
        head: Block,
    ) -> Result<Option<u64>, Error> {
        let Some(block) = reader.store.next_reread(&reader.cursor).await? else {
            return Ok(None);
        };
        let gap = match first_gap(
            follower.reread(block..=block, head, &mut BatchSize::default()),
            reader,
        )
        .await
        {
            Err(Error::Chain(_)) if self.failures + 1 < MAX_REQUESTED_ATTEMPTS => {
                self.failures += 1;
                return Ok(None);
            }
            Err(Error::Chain(error)) => {
                tracing::warn!(
                    chain = reader.cursor.chain_id,
                    block,
                    "cannot read a block again: {error}"
                );
                None
            }
            outcome => outcome?,
        };
        self.failures = 0;
        reader
            .store
            .finish_reread(reader.cursor.chain_id, block)
            .await?;
        Ok(gap)
    }

    async fn reread_unproven(
        &mut self,
        follower: &mut Follower,
        reader: &Writer,
        head: Block,
    ) -> Result<Option<u64>, Error> {
        let Some(blocks) = follower.unproven_blocks(reader.cursor.next_block) else {
            return Ok(None);
        };
        let blocks = reader.cursor.start_block.max(*blocks.start())..=*blocks.end();
        match first_gap(
            follower.reread(blocks, head, &mut self.unproven_batch_size),
            reader,
        )
        .await
        {
            // The next poll reads them again.
            Err(Error::Chain(_)) => Ok(None),
            outcome => outcome,
        }
    }

    async fn reread_recent(
        &mut self,
        follower: &mut Follower,
        reader: &Writer,
        head: Block,
    ) -> Result<Option<u64>, Error> {
        let cursor = &reader.cursor;
        let (until, since) = self
            .until
            .get_or_insert((cursor.next_block, Instant::now()));
        // A reorg may have moved the cursor back.
        *until = cursor.next_block.min(*until);
        let oldest_recent = until.saturating_sub(RECENT_BLOCKS).max(cursor.start_block);
        self.from = self.from.min(*until).max(oldest_recent);
        if since.elapsed() < self.interval {
            return Ok(None);
        }
        *since = Instant::now();
        let gap = match follower.first_orphan(*until).await {
            Ok(None) if self.from < *until => {
                first_gap(
                    follower.reread(self.from..=*until - 1, head, &mut self.batch_size),
                    reader,
                )
                .await
            }
            orphan => orphan.map_err(Error::Chain),
        };
        if let Err(Error::Chain(error)) = &gap {
            tracing::debug!(
                chain = cursor.chain_id,
                "reading recent blocks again failed, and will be tried again: {error}"
            );
            return Ok(None);
        }
        self.from = *until;
        *until = cursor.next_block;
        gap
    }
}

async fn first_gap(mut batches: BatchReader<'_>, reader: &Writer) -> Result<Option<u64>, Error> {
    while let Some(logs) = batches.next_unconfirmed().await? {
        if let Some(block) = reader.first_gap(&logs).await? {
            return Ok(Some(block));
        }
    }
    Ok(None)
}
