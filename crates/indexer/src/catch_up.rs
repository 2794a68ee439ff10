//! Bringing a chain's cache up to the node's head.

use std::time::{Duration, Instant};

use ddokit_chain::{Block, Checkpoint, Follower, ScanProgress};
use tokio::sync::Mutex;

use crate::{Error, heartbeat::heartbeat, reader::Reader, writer::Writer};

const PROGRESS_INTERVAL: Duration = Duration::from_secs(10);

/// Indexes the blocks from the cursor to `head`. What is stored must be on the chain of `head`.
///
/// There are three stages: read a batch of logs, fold the assets that it creates, and write it.
/// They run at the same time, each on a different batch.
///
/// Invariant: batches are written in order and without gaps, each starting at the cursor. So after
/// a failure the cache is complete up to the cursor, and the next call goes on from there.
pub(crate) async fn catch_up(
    follower: &mut Follower,
    writer: &Mutex<Writer>,
    head: Block,
) -> Result<(), Error> {
    // Folding uses a clone, so that it need not wait for the lock while a batch is written.
    let folder = writer.lock().await.reader.clone();
    let from = folder.cursor.next_block;
    let chain_id = folder.cursor.chain_id;
    // A batch that is prepared during a reindex's hold must be written during it.
    let head = match folder.cursor.held_until {
        until if (from + 1..=head.number).contains(&until) => follower.block(until - 1).await?,
        _ => head,
    };
    if from > head.number {
        return Ok(());
    }
    let newest_checkpoint = folder.store.checkpoints(chain_id, 1).await?.pop();
    let parent_hash = newest_checkpoint
        .filter(|(block, _)| block + 1 == from)
        .map(|(_, hash)| hash);
    let mut batches = follower.catch_up(from, parent_hash, head);

    let start = Instant::now();
    let mut logged_at = start;
    let mut to_fold = batches.next().await?;
    let mut to_write = None;
    let mut read_error = None;
    while to_fold.is_some() || to_write.is_some() {
        if let Some((end, _)) = to_fold
            .as_ref()
            .filter(|_| logged_at.elapsed() >= PROGRESS_INTERVAL)
        {
            let progress = ScanProgress::new(
                end.number + 1 - from,
                head.number + 1 - from,
                start.elapsed(),
            );
            tracing::info!(chain = chain_id, "catching up: {progress}");
            logged_at = Instant::now();
        }
        // After a failed read, the batches before it are still written. Otherwise a node that fails
        // often would allow no progress.
        let reading = async {
            if read_error.is_none() {
                batches.next().await
            } else {
                Ok(None)
            }
        };
        let folding = async {
            let Some((end, logs)) = to_fold else {
                return Ok(None);
            };
            folder
                .prepare(
                    Checkpoint {
                        number: end.number,
                        hash: end.hash,
                    },
                    logs,
                )
                .await
                .map(Some)
        };
        // A short round leaves the report to its caller, which may know of trouble.
        let is_catching_up = start.elapsed() > Duration::from_secs(1);
        let writing = async {
            let Some(batch) = to_write else { return Ok(()) };
            let writer = &mut *writer.lock().await;
            writer.advance(batch).await?;
            let Reader { store, cursor, .. } = &mut writer.reader;
            let trouble = if is_catching_up {
                String::new()
            } else {
                cursor.trouble.clone()
            };
            heartbeat(store, cursor, trouble).await
        };
        let (read, folded, written) = tokio::join!(reading, folding, writing);
        written?;
        to_write = folded?;
        to_fold = read.unwrap_or_else(|error| {
            read_error = Some(error);
            None
        });
    }
    read_error.map_or(Ok(()), |error| Err(error.into()))
}
