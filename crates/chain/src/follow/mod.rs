//! Following the head: reading the logs of some factories and of their assets, in batches.
//!
//! The newest 64 blocks count as unfinalized: a node behind a load balancer may lack them, or have
//! them on another fork. Such a block is *proven* once its logs have been checked against its
//! header. That takes two requests a block. So a poll that finds several new blocks reads them as
//! one range, unproven, and they are [read again](Follower::unproven_blocks) later.

mod batch_reader;
mod batch_size;
mod reorg;
mod times;
mod unfinalized;
mod watched;

use std::{ops::RangeInclusive, time::Duration};

use alloy_primitives::{Address, B256};

pub(crate) use self::watched::Selection;
use self::watched::{WatchedContracts, cache_topics};
pub use self::{
    batch_reader::BatchReader,
    batch_size::BatchSize,
    reorg::{Checkpoint, Fork},
};
use crate::{Block, Chain, Error, scan::UNFINALIZED_BLOCKS};

/// How many times the unproven blocks are read again after the last one was added.
const REREAD_ROUNDS: u32 = 8;
/// Unproven blocks that are further behind than this are not read again.
const MAX_UNPROVEN_BLOCKS: u64 = 1000;

const LOCAL_POLL_INTERVAL: Duration = Duration::from_millis(200);
const REMOTE_POLL_INTERVAL: Duration = Duration::from_secs(2);

impl Chain {
    /// How often to ask for the head, unless the user says otherwise. A remote node may charge for
    /// each request.
    #[doc(hidden)]
    pub fn usual_poll_interval(&self) -> Duration {
        if self.is_local() {
            LOCAL_POLL_INTERVAL
        } else {
            REMOTE_POLL_INTERVAL
        }
    }
}

/// Reads the logs of some factories and of the contracts that they make.
#[derive(Debug)]
pub struct Follower {
    watched: WatchedContracts,
    batch_size: BatchSize,
    history: ReadHistory,
    unproven: Option<Unproven>,
}

/// The blocks that were read without proof.
#[derive(Clone, Copy, Debug)]
struct Unproven {
    first: u64,
    /// The block at which the current round of rereading continues.
    next: u64,
    rounds_left: u32,
}

/// What [`Follower::catch_up`] has read so far.
#[derive(Debug, Default)]
struct ReadHistory {
    /// The head, if the last batch ended at it.
    reached: Option<Block>,
    /// The number and hash of each unfinalized block that had logs, oldest first. An entry stays
    /// until [`Follower::first_orphan`] has checked it, or its block is read anew.
    blocks_with_logs: Vec<(u64, B256)>,
}

impl Follower {
    /// `contracts` are those that the factories made before the first block that will be read.
    ///
    /// If there are any, an earlier run has read some blocks. It may have stopped before it reread
    /// the newest ones, so those count as unproven.
    pub fn new(chain: &Chain, factories: &[Address], contracts: Vec<Address>) -> Self {
        let unproven = (!contracts.is_empty()).then_some(Unproven {
            first: 0,
            next: 0,
            rounds_left: REREAD_ROUNDS,
        });
        let selection = Selection {
            factories: factories.to_vec(),
            others: Vec::new(),
            topics: cache_topics(),
            includes_unknown: false,
        };
        Self {
            unproven,
            ..Self::selecting(chain, selection, contracts)
        }
    }

    /// Also reads the logs of these registries and v3 Metadata contracts.
    pub fn with_earlier(mut self, contracts: &[Address]) -> Self {
        if !contracts.is_empty() {
            self.watched.add_earlier(contracts);
        }
        self
    }

    pub(crate) fn selecting(chain: &Chain, selection: Selection, contracts: Vec<Address>) -> Self {
        let watched = WatchedContracts::new(chain, selection, contracts);
        Self {
            watched,
            batch_size: BatchSize::default(),
            history: ReadHistory::default(),
            unproven: None,
        }
    }

    /// Whether filters must name their addresses. If so, unknown contracts' logs are not seen.
    pub(crate) fn requires_addresses(&self) -> bool {
        self.watched.requires_addresses()
    }

    /// As [`catch_up`](Self::catch_up), but unfinalized blocks are always proven. This is for a
    /// caller that never rereads, and it records nothing for [`first_orphan`](Self::first_orphan).
    pub(crate) fn read_proven(
        &mut self,
        from: u64,
        parent: Option<B256>,
        head: Block,
    ) -> BatchReader<'_> {
        BatchReader::new(
            &mut self.watched,
            &mut self.batch_size,
            from..=head.number,
            head,
        )
        .continuing_from(parent, true)
    }

    /// Reads the blocks from `from` up to `head`. `parent` is the hash of the block before `from`,
    /// if it is known.
    ///
    /// The caller must fetch `head` first, and only then check that `parent` is on the node's
    /// chain.
    ///
    /// Invariants:
    /// - Every batch is on the chain that ends in `head`, or the read fails with [`Error::Moved`].
    /// - Unfinalized blocks are proven if there is only one new block, or if this call does not
    ///   continue from the head that the last one reached, as on the first call or after a
    ///   rollback.
    /// - Otherwise they are unproven, and the caller must reread what
    ///   [`unproven_blocks`](Self::unproven_blocks) returns.
    pub fn catch_up(&mut self, from: u64, parent: Option<B256>, head: Block) -> BatchReader<'_> {
        let continues = self
            .history
            .reached
            .is_some_and(|block| block.number + 1 == from && Some(block.hash) == parent);
        let proves = !continues || from == head.number;
        if !continues {
            self.batch_size = BatchSize::default();
        }
        if !proves {
            let unproven = self.unproven.get_or_insert(Unproven {
                first: from,
                next: from,
                rounds_left: 0,
            });
            unproven.rounds_left = REREAD_ROUNDS;
        }
        self.history
            .blocks_with_logs
            .retain(|(number, _)| *number < from);
        let reader = BatchReader::new(
            &mut self.watched,
            &mut self.batch_size,
            from..=head.number,
            head,
        );
        reader
            .continuing_from(parent, proves)
            .recording_in(&mut self.history)
    }

    /// Reads blocks below `head` again, with few requests and no proof that the node left nothing
    /// out.
    ///
    /// It does not change where [`catch_up`](Self::catch_up) continues, or which blocks are
    /// unproven.
    pub fn reread<'a>(
        &'a mut self,
        blocks: RangeInclusive<u64>,
        head: Block,
        batch_size: &'a mut BatchSize,
    ) -> BatchReader<'a> {
        BatchReader::new(&mut self.watched, batch_size, blocks, head)
    }

    /// The blocks before `end` that this poll should read again, if any.
    ///
    /// Invariants:
    /// - The range is not empty, and starts at most 1,000 blocks before `end`.
    /// - It is no longer than the node has given in one request. If more blocks are unproven, the
    ///   next call continues where this one ended.
    /// - Reaching `end` completes a round. Later rounds skip the blocks that were finalized by
    ///   then. There are eight rounds after `catch_up` last left blocks unproven.
    pub fn unproven_blocks(&mut self, end: u64) -> Option<RangeInclusive<u64>> {
        let mut unproven = self.unproven.take()?;
        let first = unproven.first.max(end.saturating_sub(MAX_UNPROVEN_BLOCKS));
        let resume_at = unproven.next.max(first);
        let from = if resume_at < end { resume_at } else { first };
        unproven.next = end.min(from.saturating_add(self.watched.chain.window().largest_span()));
        let blocks = from..=unproven.next.checked_sub(1)?;
        if unproven.next == end {
            // The round is complete. Further rounds cover only the unfinalized blocks.
            unproven.first = first.max(end.saturating_sub(UNFINALIZED_BLOCKS));
            unproven.next = unproven.first;
            unproven.rounds_left -= 1;
        }
        self.unproven = Some(unproven).filter(|unproven| unproven.rounds_left > 0);
        Some(blocks).filter(|blocks| !blocks.is_empty())
    }

    /// Counts the blocks from this one on as unproven.
    pub fn doubt_from(&mut self, block: u64) {
        let first = self
            .unproven
            .map_or(block, |unproven| unproven.first.min(block));
        self.unproven = Some(Unproven {
            first,
            next: first,
            rounds_left: REREAD_ROUNDS,
        });
    }

    /// The header of a block that is known to exist.
    pub async fn block(&self, number: u64) -> Result<Block, Error> {
        self.watched.chain.known_block(number).await
    }

    /// Takes the newest of the contracts that have logged a document or a state and are not
    /// followed. Most are strangers', but one may be an NFT whose creation the node left out.
    pub fn take_unknown_writer(&mut self) -> Option<Address> {
        self.watched.unknown_writers.pop_back()
    }

    /// Whether a header allows that its block has logs with the followed topics.
    pub fn may_have_logs(&self, block: &Block) -> bool {
        let has_topic = |topic: &B256| unfinalized::may_have(block, topic.as_slice());
        self.watched.topics().iter().any(has_topic)
    }

    /// Whether the node provably leaves this block's logs out.
    pub async fn is_omitted(&self, block: &Block) -> bool {
        self.may_have_logs(block)
            && self
                .watched
                .chain
                .omits_logs(block, self.watched.topics())
                .await
    }

    /// The first block before `next` whose logs were read, but which is not on the node's chain.
    ///
    /// Each recorded block is checked once, oldest first. After an error it is still to be checked.
    ///
    /// A normal reorg shows in the head's ancestors. This finds the other case: nodes on two forks
    /// answered in turn, so that logs of one fork were read under a head of the other.
    pub async fn first_orphan(&mut self, next: u64) -> Result<Option<u64>, Error> {
        let blocks = &mut self.history.blocks_with_logs;
        while let Some(&(number, hash)) = blocks.first().filter(|(number, _)| *number < next) {
            let is_orphan = self.watched.chain.known_block(number).await?.hash != hash;
            blocks.remove(0);
            if is_orphan {
                return Ok(Some(number));
            }
        }
        Ok(None)
    }
}
