//! The second look at each block, a while after it was indexed.

use std::time::{Duration, Instant};

use ddokit_chain::{BatchSize, Block, Follower};

use super::{Finding, compare, witness::Witness};
use crate::{Error, reader::Reader};

/// Only this many of the newest blocks are read again as a matter of course.
const RECENT_BLOCKS: u64 = 1000;

pub(super) struct Recent {
    interval: Duration,
    /// The first block that has not been read again.
    from: u64,
    /// The block that the next look stops before, and when the cursor was there.
    until: Option<(u64, Instant)>,
    /// The first and the last head since `from` whose headers show that they may have our logs.
    witnesses: Vec<u64>,
    batch_size: BatchSize,
}

impl Recent {
    pub(super) fn new(interval: Duration) -> Self {
        Self {
            interval,
            from: 0,
            until: None,
            witnesses: Vec::new(),
            batch_size: BatchSize::default(),
        }
    }

    /// The blocks from this one on are indexed again, and will need a look of their own.
    pub(super) fn start_over_at(&mut self, block: u64) {
        self.from = self.from.min(block);
        self.until = None;
        self.witnesses.clear();
    }

    /// `None` unless a look is due.
    pub(super) async fn reread(
        &mut self,
        follower: &mut Follower,
        reader: &Reader,
        head: Block,
    ) -> Result<Option<Finding>, Error> {
        if follower.may_have_logs(&head) {
            self.witnesses.truncate(1);
            self.witnesses.push(head.number);
        }
        let cursor = &reader.cursor;
        let (until, since) = self
            .until
            .get_or_insert((cursor.next_block, Instant::now()));
        // A reorg may have moved the cursor back.
        *until = cursor.next_block.min(*until);
        let oldest_recent = until.saturating_sub(RECENT_BLOCKS).max(cursor.start_block);
        self.from = self.from.min(*until).max(oldest_recent);
        if since.elapsed() < self.interval {
            return Ok(None);
        }
        *since = Instant::now();
        let until = *until;
        let finding = match follower.first_orphan(until).await? {
            Some(block) => Some(Finding::Orphan(block)),
            None if self.from < until => Some(self.look(follower, reader, head, until).await?),
            None => None,
        };
        self.from = until;
        self.until = Some((cursor.next_block, Instant::now()));
        self.witnesses.retain(|witness| *witness >= until);
        Ok(finding)
    }

    async fn look(
        &mut self,
        follower: &mut Follower,
        reader: &Reader,
        head: Block,
        until: u64,
    ) -> Result<Finding, Error> {
        let witness = Witness::choose(follower, reader, head, self.witnesses.clone()).await?;
        if witness.is_omitted(follower, reader).await? {
            return Ok(Finding::Gap(self.from));
        }
        let batches = follower.reread(self.from..=until - 1, head, &mut self.batch_size);
        let silent_from = match compare(batches, reader).await? {
            Finding::Complete(last) => last.map_or(self.from, |block| block + 1),
            finding => return Ok(finding),
        };
        // A node may also have stopped at some block, and give no logs after it.
        let late = match self.witnesses.iter().rfind(|block| **block >= silent_from) {
            Some(&block) => Witness::among(follower, block..block + 1).await?,
            None => Witness::among(follower, silent_from..until).await?,
        };
        if witness.is_omitted(follower, reader).await? || late.is_omitted(follower, reader).await? {
            return Ok(Finding::Gap(self.from));
        }
        Ok(Finding::Complete(None))
    }
}
