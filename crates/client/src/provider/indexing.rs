//! ocean-node serves files only from its own index, and says of an asset that it lacks that it cannot decrypt them.

use std::time::{Duration, Instant};

use ddokit_ddo::Asset;
use ddokit_fetch::printable;

use super::Provider;
use crate::{Cache, Error, OceanNode};

/// By default it looks at the chain every 30 seconds.
const PATIENCE: Duration = Duration::from_secs(90);

impl Provider {
    /// Waits while an ocean-node has not come to the asset's newest version, and says why if it has refused the asset.
    pub(crate) async fn await_indexing(&self, asset: &Asset) -> Result<(), Error> {
        // An order that is reused needs no provider.
        if !self.is_ocean_node().await.unwrap_or(false) {
            return Ok(());
        }
        let cache = Cache::at(&self.base, &self.origin, &self.fetcher);
        let node = OceanNode(&cache);
        let did = asset.ddo.id().unwrap_or_default();
        let chain_id = asset.ddo.chain_id().unwrap_or_default().to_string();
        let start = Instant::now();
        let mut pause = None;
        let mut has_failed = false;
        let (served, is_behind) = loop {
            // Before the asset, so that a node that passes the block in between is not taken to have refused it.
            let indexed = node.health().await.ok().and_then(|health| health["chains"][&chain_id]["indexed"].as_u64());
            let is_behind = indexed.is_some_and(|indexed| indexed < asset.event.block);
            let served = match node.served_version(did).await {
                Ok(served) => served,
                Err(_) if !std::mem::replace(&mut has_failed, true) => {
                    // This waits out a rate limit.
                    self.get_json(&format!("{}/", self.base)).await?;
                    continue;
                }
                // One whose index is closed to us may serve files all the same.
                Err(_) => return Ok(()),
            };
            if served.is_some_and(|tx| tx == asset.event.tx || tx.is_zero()) {
                return Ok(());
            }
            if !is_behind || start.elapsed() >= PATIENCE {
                break (served, is_behind);
            }
            if pause.is_none() {
                tracing::info!("waiting for the provider to index block {}", asset.event.block);
            }
            // Slowly, because by default it takes 30 requests a minute.
            let next =
                pause.map_or(Duration::from_millis(500), |pause: Duration| (pause * 2).min(Duration::from_secs(10)));
            tokio::time::sleep(*pause.insert(next)).await;
        };

        let verdict = node.status("did", did).await.unwrap_or_default();
        let reason = match verdict["error"].as_str().filter(|error| !error.is_empty()) {
            _ if is_behind => format!("it has not come to block {} yet", asset.event.block),
            Some(error) => printable(error),
            None => "it gives no reason, and may follow another factory".to_owned(),
        };
        if served.is_none() {
            return Err(self.error(format_args!("it has not indexed this asset: {reason}")));
        }
        tracing::warn!("the provider serves an earlier version of this asset: {reason}");
        Ok(())
    }
}
