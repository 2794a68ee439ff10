//! How assets are numbered, so that a chain's are a range and the newest come last.

use std::ops::RangeInclusive;

/// An asset's number in this database.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct AssetKey(pub(super) i64);

/// The number in the tables' `asset` and `id` columns.
impl std::fmt::Display for AssetKey {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.0.fmt(f)
    }
}

impl AssetKey {
    /// No asset's key is below this.
    pub const MIN: Self = Self(0);

    /// The key of the asset whose NFT was created by this log, on the chain with this slot. It has
    /// 7 bits of the slot, 36 of the block and 20 of the log's index.
    pub fn new(slot: u64, block: u64, log_index: u64) -> Self {
        let block = block.min((1 << 36) - 1);
        let log_index = log_index.min((1 << 20) - 1);
        Self((slot << 56 | block << 20 | log_index) as i64)
    }

    /// The keys of the chain with this slot.
    pub(crate) fn of_slot(slot: u64) -> RangeInclusive<Self> {
        Self::new(slot, 0, 0)..=Self::new(slot, u64::MAX, u64::MAX)
    }

    /// The block in which its NFT was created.
    pub(crate) fn block(self) -> u64 {
        self.0 as u64 >> 20 & ((1 << 36) - 1)
    }

    pub(crate) fn from_number(number: i64) -> Self {
        Self(number)
    }

    pub(crate) fn number(self) -> i64 {
        self.0
    }
}
