//! Reading everything that happened to some factories' assets, in batches that are on one head's chain.
//!
//! The newest blocks are the doubtful ones: a node in a pool may lack them, or have them on another fork. Proving
//! them takes two requests a block, so a poll that finds several new ones reads them as a range, and leaves them to
//! be [read again](Follower::unproven_blocks).

mod pass;
mod stride;
mod tail;
mod watched;

use std::ops::RangeInclusive;

use alloy_primitives::{Address, B256};

use self::watched::Watched;
pub use self::{pass::Pass, stride::Stride};
use crate::{Block, Chain, Error, scan::TAIL_BLOCKS};

/// How often the blocks that were not proven are read again, once no more are added.
const SECOND_LOOKS: u32 = 8;
const MOST_UNPROVEN: u64 = 1000;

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
        let watched = Watched::new(chain, factories, contracts);
        Self { watched, stride: Stride::default(), trail: Trail::default(), unproven }
    }

    /// Reads from block `from`, whose parent's hash may be known, up to `head`. The caller has seen the parent to be
    /// on the node's chain, after it saw the head.
    ///
    /// The newest blocks are proven at the start, after anything was undone, and if there is only one.
    pub fn catch_up(&mut self, from: u64, parent: Option<B256>, head: Block) -> Pass<'_> {
        let goes_on = self.trail.reached.is_some_and(|block| block.number + 1 == from && Some(block.hash) == parent);
        let proves = !goes_on || from == head.number;
        if !goes_on {
            self.stride = Stride::default();
        }
        if !proves {
            self.unproven.get_or_insert(Unproven { first: from, next: from, rounds_left: 0 }).rounds_left =
                SECOND_LOOKS;
        }
        self.trail.blocks_with_logs.retain(|(number, _)| *number < from);
        let pass = Pass::new(&mut self.watched, &mut self.stride, from..=head.number, head);
        pass.catching_up(&mut self.trail, parent, proves)
    }

    /// Reads blocks below `head` with few requests, and no proof that the node left nothing out.
    pub fn reread<'a>(&'a mut self, blocks: RangeInclusive<u64>, head: Block, stride: &'a mut Stride) -> Pass<'a> {
        Pass::new(&mut self.watched, stride, blocks, head)
    }

    /// The blocks before `end` that this poll should read again. Where one request cannot take all, they take turns.
    pub fn unproven_blocks(&mut self, end: u64) -> Option<RangeInclusive<u64>> {
        let mut unproven = self.unproven.take()?;
        let first = unproven.first.max(end.saturating_sub(MOST_UNPROVEN));
        let from = Some(unproven.next.max(first)).filter(|from| *from < end).unwrap_or(first);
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
