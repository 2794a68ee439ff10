//! Reading a range of blocks batch by batch, and rolling back after a reorg.

use std::{
    collections::VecDeque,
    ops::Range,
    time::{Duration, Instant},
};

use tokio::time::sleep;

use super::{
    Notification,
    decode::{Decoder, Filter},
    owners::Owners,
    sources::Sources,
};
use crate::{Block, Chain, Checkpoint, Error, Follower, Fork};

/// If a range starts within this many blocks of the head, looking up each NFT is cheaper than
/// reading the factories' whole history.
const RECENT_BLOCKS: u64 = 10_000;
/// A reorg that goes deeper than the oldest of these is reported from the start of the range.
const MAX_CHECKPOINTS: usize = 10_000;
/// How many times in a row a read that fails with [`Error::Moved`] is retried before it is
/// reported.
const MAX_ATTEMPTS: u32 = 25;
/// A chain that is shorter than what was read counts as a lagging node for this long.
const SHORTER_CHAIN_TIMEOUT: Duration = Duration::from_secs(2);
/// A remote node that is further behind than this is still syncing, however long it takes.
const MAX_SHORTENING: u64 = 1000;
const RETRY_PAUSE: Duration = Duration::from_millis(200);

/// Turns blocks into notifications.
///
/// Invariants between calls:
/// - The blocks in `start_block..next_block` have been read. Their wanted events are delivered or
///   queued in `ready`, and so are those before `replay_end`.
/// - The decoder's owners are those at the end of the block before `next_block`.
/// - `checkpoints` ascend. Unless there are none, the last is the newest block that was read.
/// - Each block with a delivered event has a checkpoint, until it is older than the newest
///   [`MAX_CHECKPOINTS`]. So a reorg takes back only the events that have left the chain, as far as
///   the checkpoints reach.
pub(super) struct Reader {
    chain: Chain,
    decoder: Decoder,
    follower: Follower,
    wanted: Range<u64>,
    /// `None` unless new blocks are followed.
    poll_interval: Option<Duration>,
    /// Where reading began. It is before the wanted blocks if the owners are learned from the
    /// factories' history.
    start_block: u64,
    next_block: u64,
    /// The blocks before this one are being read a second time, only to learn the owners.
    replay_end: u64,
    checkpoints: Vec<Checkpoint>,
    ready: VecDeque<Notification>,
    has_failed: bool,
    /// Since when the node's chain has ended before the newest checkpoint.
    shorter_since: Option<Instant>,
}

enum Progress {
    Advanced,
    AtHead,
}

impl Reader {
    pub(super) async fn start(
        chain: Chain,
        sources: Sources,
        filter: Filter,
        mut wanted: Range<u64>,
        poll_interval: Option<Duration>,
    ) -> Result<Self, Error> {
        sources.check().await?;
        let head = chain.head().await?.number;
        if poll_interval.is_none() {
            wanted.end = wanted.end.min(head + 1);
        }
        let is_recent = wanted.start > 0 && wanted.start.saturating_add(RECENT_BLOCKS) > head;
        let mut reader = Self {
            follower: Follower::selecting(&chain, sources.selection(true), Vec::new()),
            decoder: Decoder {
                chain: chain.clone(),
                sources,
                filter,
                owners: Owners::new(false),
            },
            chain,
            start_block: wanted.start,
            next_block: wanted.start,
            replay_end: 0,
            wanted,
            poll_interval,
            checkpoints: Vec::new(),
            ready: VecDeque::new(),
            has_failed: false,
            shorter_since: None,
        };
        if !is_recent {
            reader.start_with_history(head).await?;
        }
        Ok(reader)
    }

    pub(super) fn follows(&self) -> bool {
        self.poll_interval.is_some()
    }

    /// The next notification, or `None` at the end of the range.
    ///
    /// An error loses no event and repeats none: the next call pauses, and goes on from the same
    /// place.
    pub(super) async fn next(&mut self) -> Result<Option<Notification>, Error> {
        if std::mem::take(&mut self.has_failed) {
            sleep(self.poll_interval.unwrap_or(RETRY_PAUSE)).await;
        }
        let mut attempts = 0;
        while self.ready.is_empty() && self.first_undelivered_block() < self.wanted.end {
            let error = match (self.step().await, self.poll_interval) {
                (Ok(Progress::Advanced), _) => {
                    attempts = 0;
                    continue;
                }
                (Ok(Progress::AtHead), Some(interval)) => {
                    attempts = 0;
                    sleep(interval).await;
                    continue;
                }
                // The range ends at a head that the node has shown before, so the node has fallen
                // back.
                (Ok(Progress::AtHead), None) => Error::Moved,
                (Err(error), _) => error,
            };
            if error != Error::Moved || attempts == MAX_ATTEMPTS {
                self.has_failed = true;
                return Err(error);
            }
            attempts += 1;
            sleep(RETRY_PAUSE).await;
        }
        Ok(self.ready.pop_front())
    }

    fn first_undelivered_block(&self) -> u64 {
        self.next_block.max(self.replay_end).max(self.wanted.start)
    }

    /// Rolls back if there was a reorg, and otherwise reads one batch.
    ///
    /// The head is fetched first and the newest checkpoint is checked against it afterwards. The
    /// follower needs that order to keep the batch on the same chain as the blocks before it.
    async fn step(&mut self) -> Result<Progress, Error> {
        let head = self.chain.head().await?;
        if let Some(newest) = self.checkpoints.last()
            && !self.chain.is_on_chain(head, *newest).await?
        {
            match self.chain.find_fork(head, &self.checkpoints).await? {
                Fork::At(block) => self.roll_back(block),
                Fork::BeforeAllCheckpoints => self.roll_back(self.start_block),
                Fork::NodeIsBehind => self.accept_shorter_chain(head)?,
            }
            return Ok(Progress::Advanced);
        }
        self.shorter_since = None;
        if self.next_block > head.number {
            return Ok(Progress::AtHead);
        }
        self.read_batch(head).await.map(|()| Progress::Advanced)
    }

    /// Fails with [`Error::Moved`] at first, and rolls back if the chain stays shorter. If the node
    /// only lagged, nothing is lost by that: the events are delivered again.
    fn accept_shorter_chain(&mut self, head: Block) -> Result<(), Error> {
        let shorter_for = self
            .shorter_since
            .get_or_insert_with(Instant::now)
            .elapsed();
        let is_syncing = self.next_block > head.number + MAX_SHORTENING && !self.chain.is_local();
        if shorter_for < SHORTER_CHAIN_TIMEOUT || is_syncing {
            return Err(Error::Moved);
        }
        let last = self
            .checkpoints
            .iter()
            .rfind(|checkpoint| checkpoint.number <= head.number);
        self.roll_back(last.map_or(self.start_block, |last| last.number + 1));
        Ok(())
    }

    /// Reads one batch from `next_block` on, and queues its events.
    ///
    /// The newest checkpoint must be on `head`'s chain. The queue, the checkpoints and `next_block`
    /// advance together, and after an error they and the owners are unchanged.
    async fn read_batch(&mut self, head: Block) -> Result<(), Error> {
        let last_wanted = self.wanted.end - 1;
        let target = if last_wanted < head.number {
            self.chain.known_block(last_wanted).await?
        } else {
            head
        };
        let newest = self.checkpoints.last().copied();
        let parent = newest
            .filter(|newest| newest.number + 1 == self.next_block)
            .map(|parent| parent.hash);
        let Some((end, logs)) = self
            .follower
            .read_proven(self.next_block, parent, target)
            .next()
            .await?
        else {
            return Ok(());
        };
        let has_factories = !self.decoder.sources.factories.is_empty();
        if has_factories && self.follower.requires_addresses() && !self.decoder.owners.is_complete()
        {
            // The node gives only the logs of named contracts, so the batch lacks those of the
            // older NFTs.
            return self.start_with_history(head.number).await;
        }

        let from_block = self.first_undelivered_block();
        let events = self.decoder.events(&logs, from_block).await;
        let events = events.inspect_err(|_| self.decoder.owners.roll_back(self.next_block))?;
        self.checkpoints
            .extend(events.iter().map(|event| Checkpoint {
                number: event.block,
                hash: event.block_hash,
            }));
        if newest.is_none_or(|newest| newest.number < end.number) {
            self.checkpoints.push(Checkpoint {
                number: end.number,
                hash: end.hash,
            });
        }
        keep_newest(&mut self.checkpoints);
        self.next_block = end.number + 1;
        self.ready.extend(
            events
                .into_iter()
                .map(|event| Notification::Event(Box::new(event))),
        );
        Ok(())
    }

    /// Restarts at the factories' first block, to learn their NFTs and owners from the logs alone.
    ///
    /// No event is delivered twice. The checkpoints stay, so a reorg of those events is still seen.
    async fn start_with_history(&mut self, head: u64) -> Result<(), Error> {
        let sources = &self.decoder.sources;
        let of_factories = sources.first_block_of_factories(head).await?;
        let of_others = sources
            .first_block_of_others()
            .map(|block| block.max(self.wanted.start));
        self.start_block = of_factories.into_iter().chain(of_others).min().unwrap_or(0);
        self.replay_end = self.next_block;
        self.next_block = self.start_block;
        self.follower = Follower::selecting(&self.chain, sources.selection(false), Vec::new());
        self.decoder.owners = Owners::new(true);
        Ok(())
    }

    /// Forgets `block` and all after it, so that reading goes on from `block`.
    ///
    /// A [`Notification::Reorg`] is queued only if some of the wanted blocks are among those
    /// forgotten.
    fn roll_back(&mut self, block: u64) {
        let from_block = block.max(self.wanted.start);
        if from_block < self.first_undelivered_block() {
            self.ready.push_back(Notification::Reorg { from_block });
        }
        self.checkpoints
            .retain(|checkpoint| checkpoint.number < block);
        self.decoder.owners.roll_back(block);
        self.replay_end = self.replay_end.min(block);
        self.next_block = self.next_block.min(block);
    }
}

fn keep_newest(checkpoints: &mut Vec<Checkpoint>) {
    checkpoints.dedup();
    checkpoints.drain(..checkpoints.len().saturating_sub(MAX_CHECKPOINTS));
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_newest_10_000_checkpoints_are_kept() {
        for (count, oldest) in [(10_000, 0), (10_001, 1)] {
            let hash = Default::default();
            let mut checkpoints = (0..count)
                .map(|number| Checkpoint { number, hash })
                .collect();
            keep_newest(&mut checkpoints);
            assert_eq!(checkpoints[0].number, oldest);
        }
    }
}
