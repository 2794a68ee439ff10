//! A second look at blocks that are indexed, because a node that lags or prunes may leave logs out and not say so.

use std::{
    ops::RangeInclusive,
    time::{Duration, Instant},
};

use ddokit_chain::{Block, Follower};
use tokio::sync::Mutex;

use crate::{Error, writer::Writer};

const WINDOW_BLOCKS: u64 = 1000;
const POLLS_BETWEEN: u32 = 30;

/// Reads each of the newest blocks once more, a while after it was indexed, and any block that a user doubts.
pub(crate) struct Audit {
    interval: Duration,
    /// The first block that has had no second look.
    from: u64,
    /// The cursor's next block, and when it was that.
    mark: Option<(u64, Instant)>,
}

impl Audit {
    pub(crate) fn new(poll: Duration) -> Self {
        Self { interval: poll * POLLS_BETWEEN, from: 0, mark: None }
    }

    /// Moves the cursor back to the first block in which something was missed.
    pub(crate) async fn run(
        &mut self,
        follower: &mut Follower,
        writer: &Mutex<Writer>,
        head: Block,
    ) -> Result<(), Error> {
        let reader = writer.lock().await.clone();
        let (store, cursor) = (&reader.store, &reader.cursor);
        let (mark, since) = self.mark.get_or_insert((cursor.next_block, Instant::now()));
        // A reorg may have moved the cursor back.
        *mark = cursor.next_block.min(*mark);
        self.from = self.from.min(*mark).max(mark.saturating_sub(WINDOW_BLOCKS)).max(cursor.start_block);

        let mut gap = None;
        if let Some(block) = store.doubted_block(cursor).await? {
            gap = match first_gap(follower, &reader, block..=block, head).await {
                Err(Error::Chain(ddokit_chain::Error::Pruned(_))) => None,
                outcome => outcome?,
            };
            store.end_doubt(cursor.chain_id, block).await?;
        }
        if gap.is_none() && since.elapsed() >= self.interval {
            // A look that fails is tried again after the same while.
            *since = Instant::now();
            if self.from < *mark {
                gap = first_gap(follower, &reader, self.from..=*mark - 1, head).await?;
            }
            (self.from, *mark) = (*mark, cursor.next_block);
        }
        if let Some(block) = gap {
            tracing::warn!(chain = cursor.chain_id, block, "the node had left logs out; indexing again from there");
            writer.lock().await.rewind(block).await?;
        }
        Ok(())
    }
}

async fn first_gap(
    follower: &mut Follower,
    reader: &Writer,
    blocks: RangeInclusive<u64>,
    head: Block,
) -> Result<Option<u64>, Error> {
    let mut pass = follower.reread(blocks, head);
    while let Some((_, logs)) = pass.next().await? {
        if let Some(block) = reader.first_gap(&logs).await? {
            return Ok(Some(block));
        }
    }
    Ok(None)
}
