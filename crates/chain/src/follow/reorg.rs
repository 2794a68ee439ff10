//! Finding how much of what was read is still on the node's chain.

use std::time::{Duration, Instant};

use alloy_primitives::B256;

use crate::{Block, Chain, Error};

/// A chain that is shorter than what was read counts as a lagging node for this long, and then as a
/// reorg.
const SHORTER_CHAIN_TIMEOUT: Duration = Duration::from_secs(2);
/// A remote node that is further behind than this is still syncing, however long it takes.
const MAX_SHORTENING: u64 = 1000;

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
    /// There is no fork so far, but the node's chain ends before the newest checkpoint.
    NodeIsBehind,
}

/// Compares checkpoints with a node's chain.
///
/// A block's hash covers all blocks before it. So if a checkpoint is on the chain, every older one
/// is too.
#[derive(Debug, Default)]
pub struct ReorgDetector {
    shorter_since: Option<Instant>,
}

impl ReorgDetector {
    /// Whether the chain that ends in `head` contains `newest`.
    ///
    /// If so, no block up to `newest` has changed. If not, there was a reorg or the node is behind,
    /// and [`find_fork`](Self::find_fork) tells which.
    pub async fn is_on_chain(
        &mut self,
        chain: &Chain,
        head: Block,
        newest: Checkpoint,
    ) -> Result<bool, Error> {
        if head.number < newest.number {
            return Ok(false);
        }
        self.shorter_since = None;
        contains(chain, head, newest).await
    }

    /// Finds the fork, after [`is_on_chain`](Self::is_on_chain) has returned false.
    ///
    /// `checkpoints` must be of one chain, oldest first. A [`Fork::At`] is never later than the
    /// real fork, and may be earlier, since only the checkpoints are compared.
    pub async fn find_fork(
        &mut self,
        chain: &Chain,
        head: Block,
        checkpoints: &[Checkpoint],
    ) -> Result<Fork, Error> {
        // Another chain would look like a deep reorg, and its assets would get this chain's DIDs.
        chain.confirm_id().await?;
        let comparable = checkpoints.partition_point(|checkpoint| checkpoint.number <= head.number);
        // Invariant: the checkpoints before `good` are on the chain, and those from `bad` on are
        // not.
        let mut good = 0;
        let mut bad = comparable;
        // Most reorgs are shallow, so the newest is tried first.
        let mut probe = comparable.saturating_sub(1);
        while good < bad {
            if contains(chain, head, checkpoints[probe]).await? {
                good = probe + 1;
            } else {
                bad = probe;
            }
            probe = good.midpoint(bad);
        }

        let missing_blocks = checkpoints
            .last()
            .map_or(0, |newest| newest.number.saturating_sub(head.number));
        if missing_blocks > 0 && good == comparable {
            let shorter_for = self
                .shorter_since
                .get_or_insert_with(Instant::now)
                .elapsed();
            let is_syncing = missing_blocks > MAX_SHORTENING && !chain.is_local();
            if shorter_for < SHORTER_CHAIN_TIMEOUT || is_syncing {
                return Ok(Fork::NodeIsBehind);
            }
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
