//! Keeping a chain's cache at the node's head, through reorgs and failures of the node.

use std::time::{Duration, Instant};

use ddokit_chain::{Block, Chain, Factory, Follower, Fork};
use ddokit_store::{
    Store,
    cache::{Commit, Cursor, Rewind},
};
use tokio::{sync::Mutex, time::sleep};

use crate::{
    Contracts, Error, audit::Audit, catch_up::catch_up, heartbeat::heartbeat, reindex::checkpoints,
    scope::Scope, writer::Writer,
};

/// While the node fails, the pause between rounds grows to this many poll intervals.
const MAX_BACKOFF: u32 = 10;
/// How often registrations are compared with the NFTs.
const POLLS_PER_SWEEP: u32 = 30;

/// One chain, and what is indexed of it.
pub(crate) struct Source<'a> {
    pub(crate) store: &'a Store,
    pub(crate) chain: &'a Chain,
    pub(crate) contracts: &'a Contracts,
    pub(crate) scope: Scope,
}

impl Source<'_> {
    /// The chain's cursor. If the cache was built for another scope, or from too late a block, it
    /// is emptied first.
    pub(crate) async fn cursor(&self) -> Result<Cursor, Error> {
        let known_start = self
            .contracts
            .factories
            .iter()
            .map(Factory::start_block)
            .min()
            .filter(|start| *start > 0);
        let fits = |cursor: &Cursor| {
            Scope::parse(&cursor.scope).is_some_and(|old| self.scope.extends(&old))
                && known_start.is_none_or(|start| start >= cursor.start_block)
        };
        let Some(mut cursor) = self.store.cursor(self.chain.id()).await?.filter(fits) else {
            return self.reset().await;
        };
        let begins_earlier = |(_, start): (_, u64)| (1..cursor.start_block).contains(&start);
        let scope = self.scope.to_string();
        if cursor.scope != scope || self.contracts.earlier_starts().any(begins_earlier) {
            let start = self
                .contracts
                .first_block(self.chain)
                .await?
                .min(cursor.start_block);
            tracing::info!(
                chain = self.chain.id(),
                block = start,
                "reading again for OEP-7 and v3 assets"
            );
            self.store.widen_scope(&mut cursor, scope, start).await?;
        }
        // A reindex that is about to begin relies on nothing that the node said before.
        if cursor.held_until > 0 && cursor.next_block == cursor.start_block {
            cursor.start_block = self.contracts.first_block(self.chain).await?;
            let rewind = Some(Rewind {
                block: cursor.start_block,
                through: None,
            });
            self.store
                .commit(
                    &mut cursor,
                    Commit {
                        rewind,
                        ..Commit::default()
                    },
                )
                .await?;
        }
        Ok(cursor)
    }

    /// Follows the head until the store fails. A failure of the node goes into the health report,
    /// and the next round tries again.
    ///
    /// Each round asks for the head once. It then undoes any reorg, reads old blocks again, and
    /// adds the new ones. Invariant: blocks are added only after all stored blocks are known to be
    /// on that head's chain.
    pub(crate) async fn follow(&self, writer: &Mutex<Writer>, poll: Duration) -> Result<!, Error> {
        let factories = Vec::from_iter(self.scope.factories.iter().copied());
        let mut contracts = self.store.contracts(self.chain.id()).await?;
        contracts.extend(self.store.offer_contracts(self.chain.id()).await?);
        let earlier = Vec::from_iter(self.scope.earlier.iter().copied());
        let mut follower = Follower::new(self.chain, &factories, contracts).with_earlier(&earlier);
        let mut audit = Audit::new(poll, &self.contracts.factories);
        let mut failures = 0;
        let mut last_sweep = Instant::now();
        loop {
            // The NFT may come from another chain's writer or from a repair, so no batch tells.
            if last_sweep.elapsed() > poll * POLLS_PER_SWEEP {
                writer.lock().await.exclude_registered_nfts().await?;
                last_sweep = Instant::now();
            }
            let round = async {
                let head = self.chain.head().await?;
                self.reconcile_reorg(writer, head).await?;
                let omission = audit.run(&mut follower, writer, head).await?;
                catch_up(&mut follower, writer, head).await?;
                writer.lock().await.erase_owed().await?;
                Ok(omission)
            };
            let trouble = match round.await {
                Ok(omission) => {
                    failures = 0;
                    omission.map(|omission| omission.to_string())
                }
                Err(error @ Error::Store(_)) => return Err(error),
                Err(error) => {
                    failures += 1;
                    Some(error.to_string())
                }
            };
            // Another node may be ahead of this one, or have the logs.
            if trouble.is_some() {
                self.chain.fail_over();
            }
            let trouble = trouble.unwrap_or_default();
            heartbeat(self.store, &mut writer.lock().await.reader.cursor, trouble).await?;
            sleep(poll * (1 + failures / 4).min(MAX_BACKOFF)).await;
        }
    }

    /// Takes out of the cache the blocks that are not on the chain that ends in `head`.
    ///
    /// Invariant: when it succeeds, every stored checkpoint is on that chain, and so the cursor is
    /// not beyond `head + 1`. Blocks are taken out only if the node has another block at
    /// some checkpoint's height. Until then, a shorter chain is an error.
    async fn reconcile_reorg(&self, writer: &Mutex<Writer>, head: Block) -> Result<(), Error> {
        if let Some(newest) = checkpoints(self.store, self.chain, 1).await?.pop()
            && !self.chain.is_on_chain(head, newest).await?
        {
            let checkpoints = checkpoints(self.store, self.chain, u64::MAX).await?;
            match self.chain.find_fork(head, &checkpoints).await? {
                Fork::At(block) => {
                    tracing::info!(chain = self.chain.id(), block, "rolling back after a reorg");
                    let mut writer = writer.lock().await;
                    let held_until = &mut writer.reader.cursor.held_until;
                    *held_until = block.max(1).min(*held_until);
                    writer.rewind(block).await?;
                }
                Fork::BeforeAllCheckpoints => {
                    tracing::warn!(
                        chain = self.chain.id(),
                        "the node has none of the blocks that were indexed; indexing from the start"
                    );
                    // Locked first, so that nothing commits with the old cursor.
                    let mut writer = writer.lock().await;
                    writer.start_over(self.reset().await?);
                }
                Fork::NodeIsBehind => {
                    return Err(Error::Behind {
                        head: head.number,
                        indexed: newest.number,
                    });
                }
            }
        }
        let cursor = &mut writer.lock().await.reader.cursor;
        if cursor.head != head.number {
            cursor.head = head.number;
            self.store.save_health(cursor).await?;
        }
        if cursor.held_until > head.number + 1 {
            return Err(Error::Behind {
                head: head.number,
                indexed: cursor.held_until - 1,
            });
        }
        Ok(())
    }

    /// Empties the chain's cache, and puts the cursor at the first contract's first block.
    async fn reset(&self) -> Result<Cursor, Error> {
        let start = self.contracts.first_block(self.chain).await?;
        Ok(self
            .store
            .reset_chain(self.chain.id(), &self.scope.to_string(), start)
            .await?)
    }
}
