//! How far a scan has got.

use std::{fmt, time::Duration};

use jiff::SignedDuration;

/// How far a scan of the logs has got. A scan that finds what it looks for ends early.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct ScanProgress {
    /// The blocks that are read.
    pub done: u64,
    /// The blocks that there are to read, apart from those that are remembered.
    pub total: u64,
    /// The time since the scan began.
    pub elapsed: Duration,
    /// Whether the scan has ended.
    pub is_over: bool,
}

impl ScanProgress {
    /// The progress of a scan that has not ended.
    #[doc(hidden)]
    pub fn new(done: u64, total: u64, elapsed: Duration) -> Self {
        Self {
            done,
            total,
            elapsed,
            is_over: false,
        }
    }

    /// How long the remaining blocks take at the pace so far.
    pub fn time_left(&self) -> Duration {
        let share_left = self.total.saturating_sub(self.done) as f64 / self.done.max(1) as f64;
        Duration::try_from_secs_f64(self.elapsed.as_secs_f64() * share_left)
            .unwrap_or(Duration::MAX)
    }
}

/// Such as `250000 of 1000000 blocks (25%), at most 1m 30s left`.
impl fmt::Display for ScanProgress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let percent = u128::from(self.done) * 100 / u128::from(self.total.max(1));
        let left = SignedDuration::from_secs(self.time_left().as_secs_f64().ceil() as i64);
        write!(
            f,
            "{} of {} blocks ({percent}%), at most {left:#} left",
            self.done, self.total
        )
    }
}
