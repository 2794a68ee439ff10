//! Reading indexed blocks again, because a node that lags or prunes may leave logs out silently.
//!
//! Whatever shows that logs are missing starts a [repair](repair), which only adds. So the assets
//! are served meanwhile, and a node that leaves logs out again takes none away.

mod hold;
mod lost_nfts;
mod recent;
mod repair;
mod witness;

use std::time::Duration;

use alloy_primitives::Address;
use ddokit_chain::{BatchReader, BatchSize, Block, Factory, Follower};
use tokio::sync::Mutex;

use self::{lost_nfts::LostNfts, recent::Recent};
use crate::{
    Error,
    reader::{Comparison, Reader},
    writer::Writer,
};

const POLLS_BETWEEN_AUDITS: u32 = 30;
const MAX_REQUESTED_ATTEMPTS: u32 = 3;

/// Reads three kinds of block again: those in the table of doubts, those whose logs the follower
/// could not prove to be complete, and each recent one a while after it was indexed.
pub(crate) struct Audit {
    recent: Recent,
    lost_nfts: LostNfts,
    /// How often reading the oldest doubtful block has failed.
    failures: u32,
    unproven_batch_size: BatchSize,
    repair_batch_size: BatchSize,
}

/// Proof that the node leaves logs out.
#[derive(Clone, Copy, Debug, thiserror::Error)]
pub(crate) enum Omission {
    #[error(
        "the RPC node gives no logs for block {0}, whose header shows that it has some; assets may \
         be missing or outdated until it does, so wait, or use another node"
    )]
    Block(u64),
    #[error(
        "the RPC node gives no log of the creation of {0}, which is one of the factory's NFTs; use \
         a node that keeps its whole history"
    )]
    Nft(Address),
}

/// What reading blocks again has shown.
#[derive(Clone, Copy)]
enum Finding {
    /// The store has all that the node gave. This is the last block with logs, if any had some.
    Complete(Option<u64>),
    /// The store lacks a log of this block.
    Gap(u64),
    /// The store has logs of this block that are not on the node's chain.
    Orphan(u64),
    /// The node leaves out the logs of this block.
    Omitted(u64),
}

impl Audit {
    pub(crate) fn new(poll: Duration, factories: &[Factory]) -> Self {
        let interval = poll * POLLS_BETWEEN_AUDITS;
        Self {
            recent: Recent::new(interval),
            lost_nfts: LostNfts::new(interval, factories),
            failures: 0,
            unproven_batch_size: BatchSize::default(),
            repair_batch_size: BatchSize::default(),
        }
    }

    /// Looks for missing logs, and goes on with any repair. Only the store's errors are returned:
    /// after one of the node's, a later call tries again.
    pub(crate) async fn run(
        &mut self,
        follower: &mut Follower,
        writer: &Mutex<Writer>,
        head: Block,
    ) -> Result<Option<Omission>, Error> {
        let reader = writer.lock().await.reader.clone();
        let requested = self.reread_requested(follower, &reader, head).await?;
        let unproven = unless_node_fails(self.reread_unproven(follower, &reader, head).await)?;
        let recent = unless_node_fails(self.recent.reread(follower, &reader, head).await)?;
        let lost = unless_node_fails(self.lost_nfts.look(follower, &reader).await)?;
        let held = unless_node_fails(hold::try_to_end(follower, writer, &reader, head).await)?;

        let mut omission = None;
        for finding in [requested, unproven, recent, lost, held]
            .into_iter()
            .flatten()
        {
            match finding {
                Finding::Complete(_) => {}
                Finding::Gap(block) => repair::begin(writer, block).await?,
                Finding::Orphan(block) => self.rewind(writer, block).await?,
                Finding::Omitted(block) => omission = Some(Omission::Block(block)),
            }
        }
        // A repair from a node that is known to leave logs out would find nothing.
        if omission.is_none() {
            let repairing = repair::go_on(follower, writer, head, &mut self.repair_batch_size);
            if let Some(block) = unless_node_fails(repairing.await)? {
                self.rewind(writer, block).await?;
            }
        }
        Ok(omission.or(self.lost_nfts.omission()))
    }

    /// Invariant: the cursor moves to the block after a checkpoint, if there is one below `block`.
    /// The next block's parent can then be checked, so no reorg goes unseen.
    async fn rewind(&mut self, writer: &Mutex<Writer>, block: u64) -> Result<(), Error> {
        let writer = &mut *writer.lock().await;
        let chain = writer.reader.cursor.chain_id;
        tracing::warn!(
            chain,
            block,
            "the node was on another fork; indexing again from there"
        );
        let checkpoints = writer.reader.store.checkpoints(chain, u64::MAX).await?;
        let below = checkpoints.iter().rfind(|(number, _)| *number < block);
        let block = below.map_or(block, |(number, _)| number + 1);
        let block = block.min(writer.reader.cursor.next_block);
        self.recent.start_over_at(block);
        Ok(writer.rewind(block).await?)
    }

    /// A block whose logs the node provably leaves out stays among the doubts.
    async fn reread_requested(
        &mut self,
        follower: &mut Follower,
        reader: &Reader,
        head: Block,
    ) -> Result<Option<Finding>, Error> {
        let chain = reader.cursor.chain_id;
        let Some(block) = reader.store.next_reread(&reader.cursor).await? else {
            return Ok(None);
        };
        let reading = async {
            // First, so that a node which recovers between the two is not taken for sound.
            if follower.is_omitted(&follower.block(block).await?).await {
                return Ok(Finding::Omitted(block));
            }
            compare(
                follower.reread(block..=block, head, &mut BatchSize::default()),
                reader,
            )
            .await
        };
        let finding = match reading.await {
            Ok(finding @ Finding::Omitted(_)) => return Ok(Some(finding)),
            Err(Error::Chain(_)) if self.failures + 1 < MAX_REQUESTED_ATTEMPTS => {
                self.failures += 1;
                return Ok(None);
            }
            Err(Error::Chain(error)) => {
                tracing::warn!(chain, block, "cannot read a block again: {error}");
                None
            }
            outcome => Some(outcome?),
        };
        self.failures = 0;
        reader.store.finish_reread(chain, block).await?;
        Ok(finding)
    }

    async fn reread_unproven(
        &mut self,
        follower: &mut Follower,
        reader: &Reader,
        head: Block,
    ) -> Result<Option<Finding>, Error> {
        let Some(blocks) = follower.unproven_blocks(reader.cursor.next_block) else {
            return Ok(None);
        };
        let blocks = reader.cursor.start_block.max(*blocks.start())..=*blocks.end();
        let batches = follower.reread(blocks, head, &mut self.unproven_batch_size);
        compare(batches, reader).await.map(Some)
    }
}

/// The logs are not confirmed to be on the head's chain, so a difference only starts a repair.
async fn compare(mut batches: BatchReader<'_>, reader: &Reader) -> Result<Finding, Error> {
    let mut last = None;
    while let Some(logs) = batches.next_unconfirmed().await? {
        let Some(first) = logs.first().map(|log| log.block_number) else {
            continue;
        };
        last = logs.last().map(|log| log.block_number);
        match reader.compare(logs).await? {
            Comparison::Missing(missing) if missing.is_empty() => {}
            _ => return Ok(Finding::Gap(first)),
        }
    }
    Ok(Finding::Complete(last))
}

fn unless_node_fails<T>(outcome: Result<Option<T>, Error>) -> Result<Option<T>, Error> {
    match outcome {
        Err(Error::Chain(error)) => {
            tracing::debug!("reading blocks again failed, and will be tried again: {error}");
            Ok(None)
        }
        outcome => outcome,
    }
}
