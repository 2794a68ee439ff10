//! Waiting for an ocean-node to index an asset. It serves files only for assets in its own index,
//! and for any other it misleadingly says that it cannot decrypt them.

use std::time::{Duration, Instant};

use ddokit_ddo::{Asset, AssetId, cache::Lookup};
use ddokit_fetch::printable;

use super::Provider;
use crate::{Cache, Error, OceanNode};

/// By default, ocean-node polls the chain every 30 seconds.
const INDEXING_TIMEOUT: Duration = Duration::from_secs(90);

impl Provider {
    /// The cache at the same URL.
    pub(crate) fn cache(&self) -> Cache {
        Cache::at(&self.base, &self.origin, &self.fetcher)
    }

    /// Waits until an ocean-node has indexed the asset's newest version. If it has rejected the
    /// asset, the error gives its reason.
    pub(crate) async fn await_indexing(&self, asset: &Asset) -> Result<(), Error> {
        // An unreachable provider is no error here, since reusing an order does not need it.
        if !self.is_ocean_node().await.unwrap_or(false) {
            return Ok(());
        }
        let cache = self.cache();
        let node = OceanNode(&cache);
        let chain_id = asset.ddo.chain_id().unwrap_or_default();
        let id = AssetId::of(asset.nft.address, chain_id);
        let start = Instant::now();
        let mut pause = None;
        let mut has_failed = false;
        let (served, is_behind) = loop {
            // Read its progress before the asset. Otherwise a node that indexes the block between
            // the two requests would seem to have rejected the asset.
            let health = node.health().await.ok();
            let indexed =
                health.and_then(|mut health| health.chains.remove(&chain_id)?.progress?.indexed);
            let is_behind = indexed.is_some_and(|indexed| indexed < asset.event.block);
            let served = match node.served_version(id).await {
                Ok(served) => served,
                Err(_) if !std::mem::replace(&mut has_failed, true) => {
                    // This waits out a rate limit.
                    self.get_json(&format!("{}/", self.base)).await?;
                    continue;
                }
                // A node that does not let us read its index may still serve files.
                Err(_) => return Ok(()),
            };
            if served.is_some_and(|tx| tx == asset.event.tx || tx.is_zero()) {
                return Ok(());
            }
            if !is_behind || start.elapsed() >= INDEXING_TIMEOUT {
                break (served, is_behind);
            }
            if pause.is_none() {
                tracing::info!(
                    "waiting for the provider to index block {}",
                    asset.event.block
                );
            }
            // Poll slowly, because by default ocean-node allows 30 requests a minute.
            let next = pause.map_or(Duration::from_millis(500), |pause: Duration| {
                (pause * 2).min(Duration::from_secs(10))
            });
            tokio::time::sleep(*pause.insert(next)).await;
        };

        let error = node
            .status(Lookup::Did(id))
            .await
            .ok()
            .map(|status| status.document.error);
        let reason = match error.filter(|error| !error.is_empty()) {
            _ if is_behind => format!("it has not come to block {} yet", asset.event.block),
            Some(error) => printable(&error),
            None => "it gives no reason, and may follow another factory".to_owned(),
        };
        if served.is_none() {
            return Err(self.error(format_args!("it has not indexed this asset: {reason}")));
        }
        tracing::warn!("the provider serves an earlier version of this asset: {reason}");
        Ok(())
    }
}
