//! Remembering the block of our newest transaction, which a node that lags may not have yet.

use std::{
    sync::{Mutex, PoisonError},
    time::Duration,
};

use tokio::time::{Instant, sleep};

/// Behind a load balancer, how long one node may lack a block that another has.
const MAX_NODE_LAG: Duration = Duration::from_secs(4);
const LAG_PAUSE: Duration = Duration::from_millis(100);

/// The newest block that has a transaction of ours. What is read next must not be from before it.
#[derive(Default)]
pub(crate) struct OwnBlock(Mutex<Option<RecentBlock>>);

#[derive(Clone, Copy)]
pub(crate) struct RecentBlock {
    pub(crate) number: u64,
    propagated_by: Instant,
}

impl OwnBlock {
    pub(crate) fn set(&self, number: u64) {
        let number = self
            .recent()
            .map_or(number, |recent| recent.number.max(number));
        let block = RecentBlock {
            number,
            propagated_by: Instant::now() + MAX_NODE_LAG,
        };
        *self.0.lock().unwrap_or_else(PoisonError::into_inner) = Some(block);
    }

    /// The block, while some node may still lack it.
    pub(crate) fn recent(&self) -> Option<RecentBlock> {
        self.0
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .filter(|block| Instant::now() < block.propagated_by)
    }
}

impl RecentBlock {
    /// Waits a moment. Returns whether a node may still lack the block.
    pub(crate) async fn pause_for_lag(self) -> bool {
        sleep(LAG_PAUSE).await;
        Instant::now() < self.propagated_by
    }
}
