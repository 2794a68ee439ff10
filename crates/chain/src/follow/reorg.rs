//! Finding how much of what was read is still on the node's chain.

use alloy_primitives::B256;

use crate::{Block, Chain, Error};

/// A block whose logs were read, with the hash that it had then.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Checkpoint {
    /// The block's number.
    pub number: u64,
    /// Its hash.
    pub hash: B256,
}

/// Where the node's chain diverges from the blocks that were read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fork {
    /// The checkpoint just before this block is the newest that is still on the chain. Everything
    /// from this block on must be read again.
    At(u64),
    /// No checkpoint is on the chain any more.
    BeforeAllCheckpoints,
    /// The node's chain ends before the newest checkpoint, and has all the others that it reaches.
    /// That proves no fork, however long it lasts: a node that lags looks the same.
    NodeIsBehind,
}

/// A block's hash covers all blocks before it. So if a checkpoint is on the chain, every older one
/// is too.
#[doc(hidden)]
impl Chain {
    /// Whether the chain that ends in `head` contains `newest`.
    ///
    /// If so, no block up to `newest` has changed. If not, there was a reorg or the node is behind,
    /// and [`find_fork`](Self::find_fork) tells which.
    pub async fn is_on_chain(&self, head: Block, newest: Checkpoint) -> Result<bool, Error> {
        Ok(head.number >= newest.number && contains(self, head, newest).await?)
    }

    /// Finds the fork, after [`is_on_chain`](Self::is_on_chain) has returned false.
    ///
    /// `checkpoints` must be of one chain, oldest first. A [`Fork::At`] is never later than the
    /// real fork, and may be earlier, since only the checkpoints are compared.
    pub async fn find_fork(&self, head: Block, checkpoints: &[Checkpoint]) -> Result<Fork, Error> {
        // Another chain would look like a deep reorg, and its assets would get this chain's DIDs.
        self.confirm_id().await?;
        let comparable = checkpoints.partition_point(|checkpoint| checkpoint.number <= head.number);
        // Invariant: the checkpoints before `good` are on the chain, and those from `bad` on are
        // not.
        let mut good = 0;
        let mut bad = comparable;
        // Most reorgs are shallow, so the newest is tried first.
        let mut probe = comparable.saturating_sub(1);
        while good < bad {
            if contains(self, head, checkpoints[probe]).await? {
                good = probe + 1;
            } else {
                bad = probe;
            }
            probe = good.midpoint(bad);
        }

        if good == comparable && comparable < checkpoints.len() {
            return Ok(Fork::NodeIsBehind);
        }
        Ok(checkpoints[..good]
            .last()
            .map_or(Fork::BeforeAllCheckpoints, |last| Fork::At(last.number + 1)))
    }
}

/// Whether the chain that ends in `head` has `checkpoint`, which must not be above `head`.
async fn contains(chain: &Chain, head: Block, checkpoint: Checkpoint) -> Result<bool, Error> {
    let hash = match head.number - checkpoint.number {
        0 => head.hash,
        1 if head.known_parent().is_some() => head.parent_hash,
        _ => chain.known_block(checkpoint.number).await?.hash,
    };
    Ok(hash == checkpoint.hash)
}
