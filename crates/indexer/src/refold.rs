//! Deriving a chain's assets again after a release has changed the fold.
//!
//! Only the store's events and plaintexts are used, and no node or provider. Each commit replaces a
//! few assets and notes how far it has got. So the server answers meanwhile, with each asset either
//! as it was or as it is now, and a restart goes on where it stopped.

use ddokit_client::Opener;
use ddokit_store::{Store, cache::FoldState};
use tokio::{
    sync::{Mutex, watch},
    time::sleep,
};

use crate::{
    Error, Purgatory, Rules,
    fold::FOLD_VERSION,
    lock::{LOCK_POLL, while_locked},
    reader::Reader,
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
    let Reader { store, cursor, .. } = writer.lock().await.reader.clone();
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
pub async fn refold_unfollowed(store: Store, followed: Vec<u64>, opener: Opener) {
    let mut chain_ids = store.chain_ids().await.unwrap_or_else(|error| {
        tracing::warn!("cannot tell which chains to fold again: {error}");
        Vec::new()
    });
    chain_ids.retain(|id| !followed.contains(id));
    // Each has a loop of its own, so that one that fails holds up no other.
    let refold_chain = |chain_id| keep_trying(&store, chain_id, &opener);
    futures_util::future::join_all(chain_ids.into_iter().map(refold_chain)).await;
}

async fn keep_trying(store: &Store, chain_id: u64, opener: &Opener) {
    let mut last_error = None;
    loop {
        let error = match refold_if_unlocked(store, chain_id, opener).await {
            Ok(true) => return,
            Ok(false) => None,
            Err(error) => Some(error.to_string()),
        };
        if let Some(error) = error.as_ref().filter(|_| error != last_error) {
            tracing::warn!(
                chain = chain_id,
                "folding has stopped, and will start again: {error}"
            );
        }
        last_error = error;
        sleep(LOCK_POLL).await;
    }
}

/// `false` if the chain is not up to date and another process has its lock.
async fn refold_if_unlocked(store: &Store, chain_id: u64, opener: &Opener) -> Result<bool, Error> {
    if store.fold_state(chain_id).await? == UP_TO_DATE {
        return Ok(true);
    }
    let Some(lock) = store.lock_chain(chain_id).await? else {
        return Ok(false);
    };
    while_locked(lock, refold_as_indexed(store, chain_id, opener)).await?;
    Ok(true)
}

/// The allow lists and purgatory flags stay as the chain's own indexer left them. This server's
/// are for other chains.
async fn refold_as_indexed(store: &Store, chain_id: u64, opener: &Opener) -> Result<(), Error> {
    // A chain that was reset has no scope, and no assets either.
    let Some(cursor) = store
        .cursor(chain_id)
        .await?
        .filter(|cursor| !cursor.scope.is_empty())
    else {
        return Ok(());
    };
    let damaged = || ddokit_store::Error::damaged("cursors", "scope", "three lists of addresses");
    let scope = Scope::parse(&cursor.scope).ok_or_else(damaged)?;
    let rules = Rules {
        opener: opener.clone(),
        publishers: Vec::from_iter(scope.publishers.clone()),
        validators: Vec::from_iter(scope.validators.clone()),
    };
    let flagged = Purgatory::of_assets(store.in_purgatory(&cursor).await?);
    let (_sender, purgatory) = watch::channel(flagged.into());
    let writer = Writer::new(store.clone(), cursor, &scope, rules, purgatory).await?;
    refold(&Mutex::new(writer)).await
}
