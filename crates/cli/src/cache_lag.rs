//! Giving the provider's cache a moment to catch up, so that what was just written can be found.

use std::time::Duration;

use ddokit_client::Cache;
use tokio::time::{sleep, timeout};

use crate::context::Context;

/// A server asks a remote node every 2 seconds.
const MAX_WAIT: Duration = Duration::from_secs(3);
const POLL_INTERVAL: Duration = Duration::from_millis(50);

impl Context {
    /// As [`await_cache`](Self::await_cache), if this command has sent anything.
    pub(crate) async fn await_cache_after_writing(&self) {
        if !self.mined().is_empty() {
            self.await_cache().await;
        }
    }

    /// Waits until a ddokit server has indexed the head. No failure of the node or the cache
    /// matters.
    pub(crate) async fn await_cache(&self) {
        let waiting = async {
            let cache = Cache::new(self.provider()?).ok()?;
            let chain = self.chain().await.ok()?;
            let head = chain.head().await.ok()?.number;
            let mut pause = POLL_INTERVAL;
            loop {
                let health = cache.health().await.ok()?;
                let progress = health["chains"].get(chain.id().to_string())?;
                if progress["indexed"].as_u64()? >= head || !progress["error"].is_null() {
                    return Some(());
                }
                sleep(pause).await;
                pause += POLL_INTERVAL / 5;
            }
        };
        let _ = timeout(MAX_WAIT, waiting).await;
    }
}
