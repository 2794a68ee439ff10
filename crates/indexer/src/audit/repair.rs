//! Reading the chain again from a block up to the cursor, and adding what the store lacks.
//!
//! All of it is read, because the logs of an NFT whose creation was missing were dropped too.

use std::time::{Duration, Instant};

use ddokit_chain::{BatchSize, Block, Follower};
use tokio::sync::Mutex;

use super::witness::Witness;
use crate::{
    Error,
    reader::{Comparison, Reader},
    writer::Writer,
};

/// After this long the new blocks get their turn.
const TURN: Duration = Duration::from_secs(2);

pub(super) async fn begin(writer: &Mutex<Writer>, block: u64) -> Result<(), Error> {
    let Reader { store, cursor, .. } = &mut writer.lock().await.reader;
    if cursor.repair_from.is_none_or(|from| block < from) {
        tracing::warn!(
            chain = cursor.chain_id,
            block,
            "the node had left logs out; reading again from there"
        );
        cursor.repair_from = Some(block);
        store.save_health(cursor).await?;
    }
    Ok(())
}

/// Goes on for a while with the repair that is under way, if one is. Gives a block to roll back to
/// if the store turns out to have another fork's logs.
pub(super) async fn go_on(
    follower: &mut Follower,
    writer: &Mutex<Writer>,
    head: Block,
    batch_size: &mut BatchSize,
) -> Result<Option<u64>, Error> {
    let reader = writer.lock().await.reader.clone();
    let Reader { store, cursor, .. } = &reader;
    let Some(from) = cursor.repair_from else {
        return Ok(None);
    };
    // A doubtful block may yet show that the node leaves logs out.
    if store.next_reread(cursor).await?.is_some() {
        return Ok(None);
    }
    if let Some(orphan) = follower.first_orphan(cursor.next_block).await? {
        return Ok(Some(orphan));
    }
    let witness = Witness::choose(follower, &reader, head, [head.number]).await?;
    if witness.is_omitted(follower, &reader).await? {
        return Ok(None);
    }
    let blocks = from.max(cursor.start_block)..=cursor.next_block.saturating_sub(1);
    let mut batches = follower.reread(blocks, head, batch_size);
    let mut next = Some(from);
    let start = Instant::now();
    while next.is_some() && start.elapsed() < TURN {
        let batch = batches.next().await?;
        let writer = &mut *writer.lock().await;
        next = batch.as_ref().map(|(end, _)| end.number + 1);
        let logs = batch.map(|(_, logs)| logs).unwrap_or_default();
        match writer.reader.compare(logs).await? {
            Comparison::Conflict(block) => return Ok(Some(block)),
            Comparison::Missing(missing) if missing.is_empty() => {}
            Comparison::Missing(missing) => writer.insert(missing).await?,
        }
    }
    drop(batches);
    if !witness.is_omitted(follower, &reader).await? {
        // The node that answered may have lagged, as at the first reading.
        follower.doubt_from(from);
        let cursor = &mut writer.lock().await.reader.cursor;
        cursor.repair_from = next;
        store.save_health(cursor).await?;
    }
    Ok(None)
}
