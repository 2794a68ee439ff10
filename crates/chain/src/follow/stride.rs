//! How many blocks to read for one batch.

use std::ops::RangeInclusive;

use crate::{
    Log,
    scan::{length, reply_bytes},
};

/// The size of batch to aim for. It bounds the memory that catching up takes, and a smaller one makes the store
/// rewrite its indexes more often.
pub(super) const BATCH_BYTES: usize = 6 << 20;
/// What a read that has reached its end may take at once the next time, if the logs are sparse.
const MOST_AFTER_THE_END: u64 = 1 << 14;

/// A number of blocks that follows the density of the logs, from one batch and one read to the next.
#[derive(Clone, Copy, Debug)]
pub struct Stride(pub(super) u64);

/// Small, because nothing is known yet of how dense the chain is.
impl Default for Stride {
    fn default() -> Self {
        Self(8)
    }
}

impl Stride {
    /// While there is more to read it grows fourfold at most, or sixteenfold after a batch without logs.
    pub(super) fn adapt(&mut self, blocks: &RangeInclusive<u64>, logs: &[Log], is_last: bool) {
        let growth = if logs.is_empty() { 16 } else { 4 };
        let most = if is_last { MOST_AFTER_THE_END } else { length(blocks).saturating_mul(growth) };
        // Blocks before the first log do not count, or the start of a dense stretch would be taken for a sparse one.
        self.0 = logs.first().map_or(most, |oldest| {
            let blocks = blocks.end() - oldest.block_number + 1;
            (blocks.saturating_mul(BATCH_BYTES as u64) / reply_bytes(logs) as u64).clamp(1, most)
        });
    }
}
