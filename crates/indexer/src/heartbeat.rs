//! How an indexer shows every server that it is alive, and what is in its way.

use ddokit_store::{Error, Store, cache::Cursor};
use jiff::Timestamp;

const HEARTBEAT_SECONDS: i64 = 10;
/// An indexer that has been silent for longer is taken for dead.
const MAX_SILENCE_SECONDS: i64 = 120;
pub(crate) const NOT_BEGUN: &str = "indexing has not begun";

/// Saves the time, and `trouble`, which is empty if all is well. It writes only if that has
/// changed or the last heartbeat is old.
pub(crate) async fn heartbeat(
    store: &Store,
    cursor: &mut Cursor,
    trouble: String,
) -> Result<(), Error> {
    let now = Timestamp::now().as_second();
    if trouble == cursor.trouble && now - cursor.checked_at < HEARTBEAT_SECONDS {
        return Ok(());
    }
    if !trouble.is_empty() {
        tracing::warn!(
            chain = cursor.chain_id,
            block = cursor.next_block,
            "{trouble}"
        );
    }
    cursor.trouble = trouble;
    cursor.checked_at = now;
    store.save_health(cursor).await
}

/// What keeps a chain from being indexed, if anything does.
pub fn trouble(cursor: &Cursor) -> Option<&str> {
    match cursor.checked_at {
        0 => Some(NOT_BEGUN),
        time if Timestamp::now().as_second() - time > MAX_SILENCE_SECONDS => {
            Some("no indexer has reported lately")
        }
        _ => Some(cursor.trouble.as_str()).filter(|trouble| !trouble.is_empty()),
    }
}
