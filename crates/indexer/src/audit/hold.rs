//! Ending a reindex that has not found all the assets that are served. The node may have left their
//! logs out, and then they must stay.

use ddokit_chain::{BatchSize, Block, Follower};
use tokio::sync::Mutex;

use super::{Finding, compare};
use crate::{Error, reader::Reader, writer::Writer};

/// Ends the hold if the node has the blocks in question, and they really lack those logs.
pub(super) async fn try_to_end(
    follower: &mut Follower,
    writer: &Mutex<Writer>,
    reader: &Reader,
    head: Block,
) -> Result<Option<Finding>, Error> {
    let Reader { store, cursor, .. } = reader;
    if !(1..=cursor.next_block).contains(&cursor.held_until) || cursor.repair_from.is_some() {
        return Ok(None);
    }
    let blocks = store.unconfirmed_blocks(cursor).await?;
    // The operator may have raised the start block.
    for block in blocks
        .into_iter()
        .filter(|block| *block >= cursor.start_block)
    {
        let header = follower.block(block).await?;
        let was_omitted = follower.is_omitted(&header).await;
        let mut batch_size = BatchSize::default();
        let batches = follower.reread(block..=block, head, &mut batch_size);
        if let Finding::Gap(_) = compare(batches, reader).await? {
            return Ok(Some(Finding::Gap(cursor.start_block)));
        }
        if was_omitted || follower.is_omitted(&header).await {
            return Ok(Some(Finding::Omitted(block)));
        }
    }
    writer.lock().await.end_hold().await?;
    Ok(None)
}
