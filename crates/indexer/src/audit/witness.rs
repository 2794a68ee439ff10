//! Telling whether a node gives no logs because there are none, or because it leaves them out.
//!
//! A *witness* is a block whose header shows that it has logs. Reading blocks again proves something
//! only if the node gives a witness's logs both before and after.

use ddokit_chain::{Block, Follower};
use futures_util::future::try_join_all;

use crate::{Error, reader::Reader};

/// An older block is no witness, since the node may have pruned it.
const MAX_AGE: u64 = 1000;
const SAMPLED_HEADERS: usize = 16;

pub(super) struct Witness(Option<Block>);

impl Witness {
    /// The block of the store's newest event, or else the first of `candidates` that will do.
    pub(super) async fn choose(
        follower: &Follower,
        reader: &Reader,
        head: Block,
        candidates: impl IntoIterator<Item = u64>,
    ) -> Result<Self, Error> {
        let stored = reader
            .store
            .newest_event_block(reader.cursor.chain_id)
            .await?;
        let recent = head.number.saturating_sub(MAX_AGE).max(1)..=head.number;
        let numbers = std::iter::once(stored).chain(candidates);
        for number in numbers.filter(|number| recent.contains(number)) {
            let block = follower.block(number).await?;
            if follower.may_have_logs(&block) {
                return Ok(Self(Some(block)));
            }
        }
        Ok(Self(None))
    }

    /// One among the first of these blocks.
    pub(super) async fn among(
        follower: &Follower,
        blocks: std::ops::Range<u64>,
    ) -> Result<Self, Error> {
        let numbers = blocks.take(SAMPLED_HEADERS);
        let headers = try_join_all(numbers.map(|number| follower.block(number))).await?;
        Ok(Self(
            headers
                .into_iter()
                .find(|block| follower.may_have_logs(block)),
        ))
    }

    /// If the node leaves the witness's logs out, its block becomes a doubt. That outlasts a restart,
    /// and holds up any repair until the node has the logs.
    pub(super) async fn is_omitted(
        &self,
        follower: &Follower,
        reader: &Reader,
    ) -> Result<bool, Error> {
        match self.0 {
            Some(block) if follower.is_omitted(&block).await => {
                reader
                    .store
                    .request_reread(reader.cursor.chain_id, block.number)
                    .await?;
                Ok(true)
            }
            _ => Ok(false),
        }
    }
}
