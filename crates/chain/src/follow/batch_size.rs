//! How many blocks to read for one batch.

use std::ops::RangeInclusive;

use crate::{
    Log,
    scan::{length, reply_bytes},
};

/// The size of batch to aim for. It bounds the memory that catching up takes, and a smaller one
/// makes the store rewrite its indexes more often.
pub(super) const BATCH_BYTES: usize = 4 << 20;
/// Where a dense stretch follows a sparse one, the number of blocks is far too high. The reply is
/// then given up at this size.
pub(super) const MAX_BATCH_REPLY_BYTES: usize = 6 << 20;
/// The most blocks for the next read's first batch, after a read has reached its end.
const MAX_AFTER_LAST_BATCH: u64 = 1 << 14;

/// How many blocks a batch may cover, which is at least one. It adapts to the density of the logs,
/// and carries over from one read to the next.
#[derive(Clone, Copy, Debug)]
pub struct BatchSize(pub(super) u64);

/// Small, because nothing is known yet of how dense the chain is.
impl Default for BatchSize {
    fn default() -> Self {
        Self(8)
    }
}

impl BatchSize {
    /// Sets the size at which the next batch would have about [`BATCH_BYTES`] of logs, judging by
    /// this one.
    ///
    /// Unless this batch was the last, the next covers at most 4 times its blocks, or 16 times if
    /// it had no logs.
    pub(super) fn adapt(&mut self, blocks: &RangeInclusive<u64>, logs: &[Log], is_last: bool) {
        let growth = if logs.is_empty() { 16 } else { 4 };
        let limit = if is_last {
            MAX_AFTER_LAST_BATCH
        } else {
            length(blocks).saturating_mul(growth)
        };
        // Blocks before the first log do not count, or the start of a dense stretch would be taken
        // for a sparse one.
        self.0 = logs.first().map_or(limit, |oldest| {
            let blocks = blocks.end() - oldest.block_number + 1;
            (blocks.saturating_mul(BATCH_BYTES as u64) / reply_bytes(logs) as u64).clamp(1, limit)
        });
    }
}
