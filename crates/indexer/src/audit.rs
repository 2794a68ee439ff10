//! A second look at blocks that are indexed, because a node that lags or prunes may leave logs out and not say so.

use std::time::{Duration, Instant};

use ddokit_chain::{BatchReader, BatchSize, Block, Follower};
use tokio::sync::Mutex;

use crate::{Error, writer::Writer};

const WINDOW_BLOCKS: u64 = 1000;
const POLLS_BETWEEN: u32 = 30;
const DOUBT_ATTEMPTS: u32 = 3;

/// Reads again the blocks that were not proven, each of the newest a while after it was indexed, and any block that
/// a user doubts.
pub(crate) struct Audit {
    interval: Duration,
    /// The first block that has had no second look.
    from: u64,
    /// The cursor's next block, and when it was that.
    mark: Option<(u64, Instant)>,
    /// How often reading the oldest doubted block has failed.
    failures: u32,
    batch_size: BatchSize,
    unproven_batch_size: BatchSize,
}

impl Audit {
    pub(crate) fn new(poll: Duration) -> Self {
        Self {
            interval: poll * POLLS_BETWEEN,
            from: 0,
            mark: None,
            failures: 0,
            batch_size: BatchSize::default(),
            unproven_batch_size: BatchSize::default(),
        }
    }

    /// Moves the cursor back to the first block in which something was missed. Only the store's errors are returned.
    pub(crate) async fn run(
        &mut self,
        follower: &mut Follower,
        writer: &Mutex<Writer>,
        head: Block,
    ) -> Result<(), Error> {
        let reader = writer.lock().await.clone();
        let mut gap = self.reread_doubted(follower, &reader, head).await?;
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
        // Back to a checkpoint, or a reorg of the blocks between the two would go unseen.
        let checkpoints = reader.store.checkpoints(chain_id, u64::MAX).await?;
        let block = checkpoints.iter().rfind(|(number, _)| *number < block).map_or(block, |(number, _)| number + 1);
        // What is read anew needs its second look too.
        (self.from, self.mark) = (self.from.min(block), None);
        Ok(writer.lock().await.rewind(block).await?)
    }

    async fn reread_doubted(
        &mut self,
        follower: &mut Follower,
        reader: &Writer,
        head: Block,
    ) -> Result<Option<u64>, Error> {
        let Some(block) = reader.store.doubted_block(&reader.cursor).await? else { return Ok(None) };
        let gap = match first_gap(follower.reread(block..=block, head, &mut BatchSize::default()), reader).await {
            Err(Error::Chain(_)) if self.failures + 1 < DOUBT_ATTEMPTS => {
                self.failures += 1;
                return Ok(None);
            }
            Err(Error::Chain(error)) => {
                tracing::warn!(chain = reader.cursor.chain_id, block, "cannot read a block again: {error}");
                None
            }
            outcome => outcome?,
        };
        self.failures = 0;
        reader.store.end_doubt(reader.cursor.chain_id, block).await?;
        Ok(gap)
    }

    async fn reread_unproven(
        &mut self,
        follower: &mut Follower,
        reader: &Writer,
        head: Block,
    ) -> Result<Option<u64>, Error> {
        let Some(blocks) = follower.unproven_blocks(reader.cursor.next_block) else { return Ok(None) };
        let blocks = reader.cursor.start_block.max(*blocks.start())..=*blocks.end();
        match first_gap(follower.reread(blocks, head, &mut self.unproven_batch_size), reader).await {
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
        let (mark, since) = self.mark.get_or_insert((cursor.next_block, Instant::now()));
        // A reorg may have moved the cursor back.
        *mark = cursor.next_block.min(*mark);
        self.from = self.from.min(*mark).max(mark.saturating_sub(WINDOW_BLOCKS)).max(cursor.start_block);
        if since.elapsed() < self.interval {
            return Ok(None);
        }
        *since = Instant::now();
        let gap = match follower.first_orphan(*mark).await {
            Ok(None) if self.from < *mark => {
                first_gap(follower.reread(self.from..=*mark - 1, head, &mut self.batch_size), reader).await
            }
            orphan => orphan.map_err(Error::Chain),
        };
        if let Err(Error::Chain(error)) = &gap {
            tracing::debug!(chain = cursor.chain_id, "a second look failed, and will be tried again: {error}");
            return Ok(None);
        }
        (self.from, *mark) = (*mark, cursor.next_block);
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
