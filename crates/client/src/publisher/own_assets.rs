//! Finding the documents that the account has written, so that none is published twice.

use std::{collections::HashSet, time::Duration};

use alloy_primitives::Address;
use ddokit_chain::Change;
use ddokit_ddo::{AssetId, AssetState, Ddo, cache::CachedAsset};
use futures_util::{StreamExt, stream};
use serde_json::json;

use super::{PIPELINE_DEPTH, Publisher};
use crate::{Cache, Error, OceanNode, resolver::FoundAsset};

const PAGE_SIZE: usize = 500;
/// As far as a search reaches.
const MAX_ASSETS: usize = 10_000;
/// Before each look at how far the cache is. Waiting is cheaper than a scan.
const CACHE_PAUSES: [Duration; 4] = [
    Duration::ZERO,
    Duration::from_millis(500),
    Duration::from_secs(2),
    Duration::from_secs(5),
];

/// What is known of the account's assets.
#[derive(Default)]
pub(super) struct OwnAssets {
    /// Those that the cache has, and all that were updated, and so may have been renamed.
    pub(super) documents: Vec<Ddo>,
    /// The other assets' only writes, newest first. They are not read yet, because a provider has
    /// to decrypt each.
    pub(super) unread: Vec<(Address, Change)>,
}

impl Publisher {
    /// The account's assets. Those in `except` may be out of date, or left out.
    ///
    /// Only ddokit's cache can list them all. If there is none, or it lags, the chain gives the
    /// rest.
    pub(super) async fn own_assets(&self, except: &HashSet<Address>) -> Result<OwnAssets, Error> {
        if self.sender.mined_count().await? == 0 {
            return Ok(OwnAssets::default());
        }
        if self.has_current_cache().await? {
            return Ok(OwnAssets {
                documents: self.cached_documents(MAX_ASSETS).await?,
                unread: Vec::new(),
            });
        }
        let cached = self.cached_assets(MAX_ASSETS).await.unwrap_or_default();
        let events = cached.iter().filter_map(|asset| asset.event.as_ref());
        let cached_writes: HashSet<_> = events.map(|event| event.tx).collect();
        let writes = self
            .factory
            .newest_writes(self.sender.address(), except)
            .await;
        let writes = writes.or_else(|reason| {
            self.warn_unread("your assets", &reason.into())
                .map(|()| Vec::new())
        })?;
        let (unread, updates): (_, Vec<_>) = writes
            .into_iter()
            .filter(|(_, change)| !cached_writes.contains(&change.tx))
            .partition(|(_, change)| change.write().is_some_and(|write| write.first));

        let mut documents = self.read_documents(updates.iter().collect()).await?;
        let newer: HashSet<_> = documents.iter().map(Ddo::nft_address).collect();
        let cached = cached.into_iter().map(|asset| asset.ddo);
        documents.extend(cached.filter(|document| !newer.contains(&document.nft_address())));
        Ok(OwnAssets { documents, unread })
    }

    /// The documents of these writes, but for hidden assets'. It warns of one that it cannot read.
    pub(super) async fn read_documents(
        &self,
        writes: Vec<&(Address, Change)>,
    ) -> Result<Vec<Ddo>, Error> {
        if writes.len() > PIPELINE_DEPTH {
            let count = writes.len();
            tracing::info!("reading {count} of your documents that the provider's cache lacks");
        }
        let reads = writes
            .iter()
            .map(|(nft, change)| self.read_document(*nft, change));
        let reads = stream::iter(reads.collect::<Vec<_>>()).buffered(PIPELINE_DEPTH);
        let outcomes: Vec<_> = reads.collect().await;
        let mut documents = Vec::new();
        for ((nft, _), outcome) in writes.into_iter().zip(outcomes) {
            match outcome {
                Ok(document) => documents.extend(document),
                Err(reason) => {
                    let did = AssetId::of(*nft, self.factory.chain().id());
                    self.warn_unread(&format!("your asset {did}"), &reason)?;
                }
            }
        }
        Ok(documents)
    }

    async fn read_document(&self, nft: Address, change: &Change) -> Result<Option<Ddo>, Error> {
        let asset = FoundAsset::at(&self.factory, nft).await?;
        let asset = asset.filter(|asset| asset.record.nft.state.shows_document());
        let Some((asset, write)) = asset.zip(change.write()) else {
            return Ok(None);
        };
        asset.open(&self.opener, change, write).await.map(Some)
    }

    /// Only a warning, or one dead provider would stop an account from adding any asset.
    fn warn_unread(&self, what: &str, reason: &Error) -> Result<(), Error> {
        self.warn(format_args!(
            "{what} cannot be read, so a new entry may be a second asset for the same data: \
             {reason}"
        ))
    }

    /// Whether the provider is ddokit's, and has indexed all of the account's transactions.
    async fn has_current_cache(&self) -> Result<bool, Error> {
        let provider = match &self.provider {
            Some(provider) if provider.is_ddokit().await? => provider,
            _ => return Ok(false),
        };
        let chain_id = self.factory.chain().id().to_string();
        for pause in CACHE_PAUSES {
            tokio::time::sleep(pause).await;
            let health = provider.cache().health().await.unwrap_or_default();
            let Some(progress) = health["chains"].get(&chain_id) else {
                break;
            };
            let indexed = progress["indexed"].as_u64().unwrap_or(0);
            if !self.sender.may_have_sent_after(indexed).await? {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// The newest documents that this account wrote, by the word of the provider's cache.
    pub(super) async fn cached_documents(&self, limit: usize) -> Result<Vec<Ddo>, Error> {
        let assets = self.cached_assets(limit).await?;
        Ok(assets.into_iter().map(|asset| asset.ddo).collect())
    }

    async fn cached_assets(&self, limit: usize) -> Result<Vec<CachedAsset>, Error> {
        let Some(provider) = &self.provider else {
            return Ok(Vec::new());
        };
        let cache = provider.cache();
        let assets = if provider.is_ddokit().await? {
            self.search_own(&cache, limit).await?
        } else if provider.is_ocean_node().await? {
            let account = self.sender.address();
            OceanNode(&cache).written_by(account, limit).await?
        } else {
            Vec::new()
        };
        let is_shown = |asset: &CachedAsset| {
            asset.ddo.chain_id() == Some(self.factory.chain().id())
                && asset.state.is_none_or(AssetState::shows_document)
        };
        Ok(assets.into_iter().filter(is_shown).collect())
    }

    async fn search_own(&self, cache: &Cache, limit: usize) -> Result<Vec<CachedAsset>, Error> {
        let states: Vec<_> = (0..6)
            .filter(|it| AssetState(*it).shows_document())
            .collect();
        let filter = json!([
            {"term": {"event.from": self.sender.address()}},
            {"term": {"chainId": self.factory.chain().id()}},
            {"terms": {"nft.state": states}},
        ]);
        let mut assets = Vec::new();
        for from in (0..limit).step_by(PAGE_SIZE) {
            let request = json!({
                "query": {"bool": {"filter": filter}},
                "sort": {"event.block": "desc"},
                "from": from,
                "size": PAGE_SIZE,
            });
            assets.extend(cache.assets(&request).await?.assets);
            if assets.len() < from + PAGE_SIZE {
                break;
            }
        }
        Ok(assets)
    }
}
