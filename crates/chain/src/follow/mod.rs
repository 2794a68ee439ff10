//! Reading everything that happened to some factories' assets, in batches that are on one head's chain.
//!
//! The newest blocks are the doubtful ones: a node in a pool may lack them, or have them on another fork. Proving
//! them takes two requests a block, so a poll that finds several new ones reads them as a range, and leaves them to
//! be [read again](Follower::unproven_blocks).

mod pass;
mod reorg;
mod stride;
mod tail;
mod watched;

use std::{ops::RangeInclusive, time::Duration};

use alloy_primitives::{Address, B256};

pub(crate) use self::watched::Selection;
use self::watched::{Watched, cache_topics};
pub use self::{
    pass::Pass,
    reorg::{Checkpoint, Fork, ReorgDetector},
    stride::Stride,
};
use crate::{Block, Chain, Error, scan::TAIL_BLOCKS};

/// How often the blocks that were not proven are read again, once no more are added.
const SECOND_LOOKS: u32 = 8;
const MOST_UNPROVEN: u64 = 1000;

const LOCAL_POLL_INTERVAL: Duration = Duration::from_millis(200);
const REMOTE_POLL_INTERVAL: Duration = Duration::from_secs(2);

impl Chain {
    /// How often to ask for the head, unless the user says otherwise. A remote node may charge for each request.
    #[doc(hidden)]
    pub fn usual_poll_interval(&self) -> Duration {
        if self.is_local() { LOCAL_POLL_INTERVAL } else { REMOTE_POLL_INTERVAL }
    }
}

/// Reads the logs of some factories and of the contracts that they make.
#[derive(Debug)]
pub struct Follower {
    watched: Watched,
    stride: Stride,
    trail: Trail,
    unproven: Option<Unproven>,
}

/// The blocks that were read without proof.
#[derive(Clone, Copy, Debug)]
struct Unproven {
    first: u64,
    /// Where the round of reading them again goes on.
    next: u64,
    rounds_left: u32,
}

/// What catching up has read.
#[derive(Debug, Default)]
struct Trail {
    /// The head that it last reached.
    reached: Option<Block>,
    /// The numbers and hashes of blocks near the head that had logs, until they are seen to have lasted.
    blocks_with_logs: Vec<(u64, B256)>,
}

impl Follower {
    /// `contracts` are those that the factories made before the first block that will be read.
    ///
    /// If there are any, an earlier run has read some blocks, and may have ended before it read the newest again.
    pub fn new(chain: &Chain, factories: &[Address], contracts: Vec<Address>) -> Self {
        let unproven = (!contracts.is_empty()).then_some(Unproven { first: 0, next: 0, rounds_left: SECOND_LOOKS });
        let selection = Selection {
            factories: factories.to_vec(),
            others: Vec::new(),
            topics: cache_topics(),
            includes_unknown: false,
        };
        Self { unproven, ..Self::selecting(chain, selection, contracts) }
    }

    pub(crate) fn selecting(chain: &Chain, selection: Selection, contracts: Vec<Address>) -> Self {
        let watched = Watched::new(chain, selection, contracts);
        Self { watched, stride: Stride::default(), trail: Trail::default(), unproven: None }
    }

    /// Whether the node has been found to need addresses in a filter, so that unknown contracts' logs are not seen.
    pub(crate) fn names_addresses(&self) -> bool {
        self.watched.names_addresses()
    }

    /// As [`catch_up`](Self::catch_up), but the newest blocks are always proven, for a caller that reads none twice.
    pub(crate) fn read_proven(&mut self, from: u64, parent: Option<B256>, head: Block) -> Pass<'_> {
        Pass::new(&mut self.watched, &mut self.stride, from..=head.number, head).after(parent, true)
    }

    /// Reads the blocks from `from` up to `head`. `parent` is the hash of the block before `from`, if it is known.
    ///
    /// The caller must have seen `head` first, and only then checked that `parent` is on the node's chain. Every batch
    /// is then on the chain that ends in `head`, or the read fails with [`Error::Moved`].
    ///
    /// The newest blocks are proven complete on the first call, after a rollback, and when there is only one new block.
    /// Otherwise the caller must read them again, as [`unproven_blocks`](Self::unproven_blocks) says.
    pub fn catch_up(&mut self, from: u64, parent: Option<B256>, head: Block) -> Pass<'_> {
        let goes_on = self.trail.reached.is_some_and(|block| block.number + 1 == from && Some(block.hash) == parent);
        let proves = !goes_on || from == head.number;
        if !goes_on {
            self.stride = Stride::default();
        }
        if !proves {
            let unproven = self.unproven.get_or_insert(Unproven { first: from, next: from, rounds_left: 0 });
            unproven.rounds_left = SECOND_LOOKS;
        }
        self.trail.blocks_with_logs.retain(|(number, _)| *number < from);
        let pass = Pass::new(&mut self.watched, &mut self.stride, from..=head.number, head);
        pass.after(parent, proves).recording(&mut self.trail)
    }

    /// Reads blocks below `head` with few requests, and no proof that the node left nothing out.
    pub fn reread<'a>(&'a mut self, blocks: RangeInclusive<u64>, head: Block, stride: &'a mut Stride) -> Pass<'a> {
        Pass::new(&mut self.watched, stride, blocks, head)
    }

    /// The blocks before `end` that this poll should read again. Where one request cannot take all, they take turns.
    pub fn unproven_blocks(&mut self, end: u64) -> Option<RangeInclusive<u64>> {
        let mut unproven = self.unproven.take()?;
        let first = unproven.first.max(end.saturating_sub(MOST_UNPROVEN));
        let resume_at = unproven.next.max(first);
        let from = if resume_at < end { resume_at } else { first };
        unproven.next = end.min(from.saturating_add(self.watched.chain.window().largest_span()));
        let blocks = from..=unproven.next.checked_sub(1)?;
        if unproven.next == end {
            // Older blocks have now had a second look. Only the newest get more.
            unproven.first = first.max(end.saturating_sub(TAIL_BLOCKS));
            unproven.next = unproven.first;
            unproven.rounds_left -= 1;
        }
        self.unproven = Some(unproven).filter(|unproven| unproven.rounds_left > 0);
        Some(blocks).filter(|blocks| !blocks.is_empty())
    }

    /// The first block before `next` whose logs were read and that is not on the chain. Each is checked once.
    ///
    /// A reorg shows in the head's ancestors, unless nodes on two forks took turns to answer.
    pub async fn first_orphan(&mut self, next: u64) -> Result<Option<u64>, Error> {
        let blocks = &mut self.trail.blocks_with_logs;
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
