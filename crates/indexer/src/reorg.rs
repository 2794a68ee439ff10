//! Finding how much of what is indexed is still on the node's chain.

use std::time::{Duration, Instant};

use ddokit_chain::{Block, Chain};
use ddokit_store::Store;

use crate::Error;

/// A shorter chain is a node that lags, unless it stays shorter for this long.
const SHORTER_PATIENCE: Duration = Duration::from_secs(2);
/// A remote node that is further behind than this is syncing, and the cache is better than its view.
const MAX_SHORTENING: u64 = 1000;

pub(crate) enum Fork {
    /// All that is indexed stands.
    None,
    /// This block and all after it must go.
    At(u64),
    /// Nothing that is remembered stands.
    Everything,
}

#[derive(Default)]
pub(crate) struct Watch {
    shorter_since: Option<Instant>,
}

impl Watch {
    pub(crate) async fn fork(&mut self, store: &Store, chain: &Chain, head: Block) -> Result<Fork, Error> {
        let Some((indexed, hash)) = store.checkpoints(chain.id(), 1).await?.pop() else { return Ok(Fork::None) };
        let hash_at = async |number: u64| match head.number - number {
            0 => Ok(head.hash),
            1 => Ok(head.parent_hash),
            _ => chain.known_block(number).await.map(|block| block.hash),
        };
        if head.number >= indexed {
            self.shorter_since = None;
            if hash_at(indexed).await? == hash {
                return Ok(Fork::None);
            }
        }

        let mut checkpoints = store.checkpoints(chain.id(), u64::MAX).await?;
        checkpoints.retain(|(number, _)| *number <= head.number);
        // Whatever is below a block that stands, stands too. Most reorgs are shallow, so the newest is tried first.
        let (mut standing, mut fallen, mut probe) = (0, checkpoints.len(), checkpoints.len().saturating_sub(1));
        while standing < fallen {
            let (number, hash) = checkpoints[probe];
            if hash_at(number).await? == hash {
                standing = probe + 1
            } else {
                fallen = probe
            }
            probe = standing.midpoint(fallen);
        }

        if head.number < indexed && standing == checkpoints.len() {
            let lasting = self.shorter_since.get_or_insert_with(Instant::now).elapsed() >= SHORTER_PATIENCE;
            if !lasting || (indexed - head.number > MAX_SHORTENING && !chain.is_local()) {
                return Err(Error::Behind { head: head.number, indexed });
            }
        }
        Ok(standing.checked_sub(1).map_or(Fork::Everything, |last| Fork::At(checkpoints[last].0 + 1)))
    }
}
