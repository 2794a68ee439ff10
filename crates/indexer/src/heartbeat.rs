//! How an indexer shows every server that it is alive, and what is in its way.

use ddokit_store::{Error, Store, cache::Cursor};
use jiff::Timestamp;

const REPORT_SECONDS: i64 = 10;
const SILENCE_SECONDS: i64 = 120;
pub(crate) const NOT_BEGUN: &str = "indexing has not begun";

/// Writes only when there is news, or often enough to show that an indexer is alive.
pub(crate) async fn report(store: &Store, cursor: &mut Cursor, trouble: String) -> Result<(), Error> {
    let now = Timestamp::now().as_second();
    if trouble == cursor.trouble && now - cursor.checked_at < REPORT_SECONDS {
        return Ok(());
    }
    if !trouble.is_empty() {
        tracing::warn!(chain = cursor.chain_id, block = cursor.next_block, "{trouble}");
    }
    (cursor.trouble, cursor.checked_at) = (trouble, now);
    store.report(cursor).await
}

/// What keeps a chain from being indexed, if anything does.
pub fn trouble(cursor: &Cursor) -> Option<&str> {
    match cursor.checked_at {
        0 => Some(NOT_BEGUN),
        time if Timestamp::now().as_second() - time > SILENCE_SECONDS => Some("no indexer has reported lately"),
        _ => Some(cursor.trouble.as_str()).filter(|trouble| !trouble.is_empty()),
    }
}
