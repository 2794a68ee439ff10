//! How far each chain is indexed.

use std::collections::BTreeMap;

use ddokit_ddo::cache::{ChainHealth, Health, IndexProgress};
use ddokit_store::{Error, Store, cache::Cursor};
use jiff::Timestamp;

use crate::heartbeat::{NOT_BEGUN, trouble};

/// How far each of these chains is indexed. With no chains given, each that the store knows.
pub async fn health(store: &Store, chain_ids: Option<&[u64]>) -> Result<Health, Error> {
    let cursors = store.cursors().await?;
    let all: Vec<_> = cursors.iter().map(|cursor| cursor.chain_id).collect();
    let mut chains = BTreeMap::new();
    for &chain_id in chain_ids.unwrap_or(&all) {
        let has_begun = |cursor: &&Cursor| cursor.chain_id == chain_id && cursor.checked_at > 0;
        let cursor = cursors.iter().find(has_begun);
        let mut chain = ChainHealth::default();
        chain.progress = cursor.map(progress);
        chain.error = cursor.map_or(Some(NOT_BEGUN), trouble).map(str::to_owned);
        chain.refolding = store.fold_state(chain_id).await?.is_refolding;
        chain.repairing = cursor.is_some_and(|cursor| cursor.repair_from.is_some());
        chain.reindexing = cursor.is_some_and(|cursor| cursor.held_until > 0);
        chains.insert(chain_id, chain);
    }
    Ok(Health::new(chains))
}

fn progress(cursor: &Cursor) -> IndexProgress {
    let mut progress = IndexProgress::default();
    progress.head = Some(cursor.head);
    progress.indexed = cursor.next_block.checked_sub(1);
    progress.lag = Some(cursor.lag());
    progress.start_block = Some(cursor.start_block);
    progress.checked_at = Timestamp::from_second(cursor.checked_at).ok();
    progress
}
