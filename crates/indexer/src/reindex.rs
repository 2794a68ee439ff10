//! Beginning to read a chain anew. Its assets are *held*: served as they are until that is done.

use ddokit_chain::{Chain, Checkpoint, Fork};
use ddokit_store::Store;

use crate::Error;

/// Forgets the chain's events, so that its indexer reads them again.
///
/// That also forgets the checkpoints. So they are first compared with the node's chain, since
/// afterwards nothing could tell a node that lags from a chain that has become shorter.
pub async fn reindex(store: &Store, chain: &Chain) -> Result<(), String> {
    let held_until = match shared_blocks(store, chain).await {
        Ok(count) => count,
        // A reindex is the remedy for that.
        Err(Error::Store(ddokit_store::Error::Damaged { .. })) => {
            chain
                .head()
                .await
                .map_err(|error| error.to_string())?
                .number
                + 1
        }
        Err(Error::Behind { head, indexed }) => {
            return Err(format!(
                "the RPC node is at block {head}, behind the {indexed} that are indexed, so a \
                 reindex would lose assets; use a node that has caught up, or for a test chain \
                 that was reset, a new database"
            ));
        }
        Err(error) => return Err(error.to_string()),
    };
    let begun = store.reindex_chain(chain.id(), held_until).await;
    begun.map_err(|error| error.to_string())
}

/// How many blocks, from block 0 on, the served assets and the node's chain have in common.
async fn shared_blocks(store: &Store, chain: &Chain) -> Result<u64, Error> {
    let Some(cursor) = store.cursor(chain.id()).await? else {
        return Ok(0);
    };
    let served = cursor.next_block.max(cursor.held_until);
    let head = chain.head().await?;
    let checkpoints = checkpoints(store, chain, u64::MAX).await?;
    let fork = match checkpoints.last() {
        Some(newest) if !chain.is_on_chain(head, *newest).await? => {
            chain.find_fork(head, &checkpoints).await?
        }
        _ if served <= head.number + 1 => return Ok(served),
        _ => Fork::NodeIsBehind,
    };
    match fork {
        Fork::At(block) => Ok(block),
        // Any hold will do that ends with the first batch.
        Fork::BeforeAllCheckpoints => Ok(cursor.start_block.min(head.number) + 1),
        Fork::NodeIsBehind => Err(Error::Behind {
            head: head.number,
            indexed: served - 1,
        }),
    }
}

/// The newest ones, oldest first.
pub(crate) async fn checkpoints(
    store: &Store,
    chain: &Chain,
    limit: u64,
) -> Result<Vec<Checkpoint>, Error> {
    let checkpoints = store.checkpoints(chain.id(), limit).await?;
    let checkpoint = |(number, hash)| Checkpoint { number, hash };
    Ok(checkpoints.into_iter().map(checkpoint).collect())
}
