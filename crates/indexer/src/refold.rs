//! Deriving a chain's assets again after a release has changed the fold.
//!
//! Only the store's events and plaintexts are used, and no node or provider. Each commit replaces a
//! few assets and notes how far it has got. So the server answers meanwhile, with each asset either
//! as it was or as it is now, and a restart goes on where it stopped.

use std::sync::Arc;

use ddokit_client::Opener;
use ddokit_store::{Store, cache::FoldState};
use tokio::{
    sync::{Mutex, watch},
    time::sleep,
};

use crate::{
    Error, Purgatory, Rules,
    fold::FOLD_VERSION,
    indexer::{LOCK_POLL, while_locked},
    scope::Scope,
    writer::Writer,
};

const UP_TO_DATE: FoldState = FoldState {
    version: FOLD_VERSION,
    is_refolding: false,
};

/// Folds a chain's outdated assets again, if it has any. Other tasks get the writer between
/// commits.
pub(crate) async fn refold(writer: &Mutex<Writer>) -> Result<(), Error> {
    let Writer { store, cursor, .. } = writer.lock().await.clone();
    let chain = cursor.chain_id;
    if !store.fold_state(chain).await?.is_refolding {
        return Ok(());
    }
    tracing::info!(
        chain,
        "another release derived this chain's assets; folding their events again"
    );
    while writer.lock().await.refold_some().await? {}
    tracing::info!(chain, "all assets are folded again");
    Ok(())
}

/// Folds again the chains that are in the store but not among `followed`, since they are served
/// too. An [`Indexer`](crate::Indexer) does so for its own chain. Returns when all are up to date.
pub async fn refold_unfollowed(
    store: Store,
    followed: Vec<u64>,
    opener: Opener,
    purgatory: watch::Receiver<Arc<Purgatory>>,
) {
    let task = Unfollowed {
        store,
        followed,
        opener,
        purgatory,
    };
    let mut last_error = None;
    loop {
        let error = match task.refold_all().await {
            Ok(true) => return,
            Ok(false) => None,
            Err(error) => Some(error.to_string()),
        };
        if let Some(error) = error.as_ref().filter(|_| error != last_error) {
            tracing::warn!("folding has stopped, and will start again: {error}");
        }
        last_error = error;
        sleep(LOCK_POLL).await;
    }
}

struct Unfollowed {
    store: Store,
    followed: Vec<u64>,
    opener: Opener,
    purgatory: watch::Receiver<Arc<Purgatory>>,
}

impl Unfollowed {
    /// `false` if another process has the lock of a chain that is not up to date.
    async fn refold_all(&self) -> Result<bool, Error> {
        let mut is_done = true;
        for cursor in self.store.cursors().await? {
            let chain_id = cursor.chain_id;
            if self.followed.contains(&chain_id)
                || self.store.fold_state(chain_id).await? == UP_TO_DATE
            {
                continue;
            }
            match self.store.lock_chain(chain_id).await? {
                Some(lock) => while_locked(lock, self.refold_chain(chain_id)).await?,
                None => is_done = false,
            }
        }
        Ok(is_done)
    }

    async fn refold_chain(&self, chain_id: u64) -> Result<(), Error> {
        // Read under the lock, because its last holder may have moved the cursor.
        let Some(cursor) = self.store.cursor(chain_id).await? else {
            return Ok(());
        };
        // A chain that was reset has no scope, and no assets either.
        if cursor.scope.is_empty() {
            return Ok(());
        }
        // The allow lists are those that the chain was indexed with, and not this server's.
        let damaged =
            || ddokit_store::Error::damaged("cursors", "scope", "three lists of addresses");
        let scope = Scope::parse(&cursor.scope).ok_or_else(damaged)?;
        let rules = Rules {
            opener: self.opener.clone(),
            publishers: Vec::from_iter(scope.publishers),
            validators: Vec::from_iter(scope.validators),
        };
        let factories = Vec::from_iter(scope.factories);
        let writer = Writer::new(
            self.store.clone(),
            cursor,
            factories,
            rules,
            self.purgatory.clone(),
        )
        .await?;
        refold(&Mutex::new(writer)).await
    }
}
