//! Bringing a chain's cache up to the node's head.

use std::time::{Duration, Instant};

use ddokit_chain::{Block, Follower, ScanProgress};
use tokio::sync::Mutex;

use crate::{Error, pulse::report, writer::Writer};

const PROGRESS_INTERVAL: Duration = Duration::from_secs(10);

/// One batch is read while the one before is folded and the one before that is written.
pub(crate) async fn catch_up(follower: &mut Follower, writer: &Mutex<Writer>, head: Block) -> Result<(), Error> {
    let ahead = writer.lock().await.clone();
    let (from, chain_id) = (ahead.cursor.next_block, ahead.cursor.chain_id);
    if from > head.number {
        return Ok(());
    }
    let parent = ahead.store.checkpoints(chain_id, 1).await?.pop().filter(|(block, _)| block + 1 == from);
    let mut pass = follower.catch_up(from, parent.map(|(_, hash)| hash), head);

    let start = Instant::now();
    let mut logged_at = start;
    let (mut read, mut prepared, mut failure) = (pass.next().await?, None, None);
    while read.is_some() || prepared.is_some() {
        if let Some((end, _)) = read.as_ref().filter(|_| logged_at.elapsed() >= PROGRESS_INTERVAL) {
            let progress = ScanProgress::new(end.number + 1 - from, head.number + 1 - from, start.elapsed());
            tracing::info!(chain = chain_id, "catching up: {progress}");
            logged_at = Instant::now();
        }
        // What was read before a failure is still written, or a node that fails often would allow no progress.
        let reading = async { if failure.is_none() { pass.next().await } else { Ok(None) } };
        let preparing = async {
            let Some((end, logs)) = read else { return Ok(None) };
            ahead.prepare((end.number, end.hash), logs).await.map(Some)
        };
        let writing = async {
            let Some(batch) = prepared else { return Ok(()) };
            let writer = &mut *writer.lock().await;
            writer.advance(batch).await?;
            report(&writer.store, &mut writer.cursor, String::new()).await
        };
        let (next, batch, written) = tokio::join!(reading, preparing, writing);
        prepared = written.and(batch)?;
        read = next.unwrap_or_else(|error| {
            failure = Some(error);
            None
        });
    }
    failure.map_or(Ok(()), |error| Err(error.into()))
}
