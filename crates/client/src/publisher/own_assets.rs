//! Finding the documents that the account has written, so that none is published twice.

use std::{collections::HashSet, time::Duration};

use alloy_primitives::Address;
use ddokit_chain::{Change, Write};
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

impl Publisher {
    /// The account's documents. Those of the `known` NFTs may be out of date, or left out.
    ///
    /// Only ddokit's cache can list them all. If there is none, or it lags, the chain gives the
    /// rest.
    pub(super) async fn own_documents(&self, known: &HashSet<Address>) -> Result<Vec<Ddo>, Error> {
        if self.has_current_cache().await? {
            return self.cached_documents(MAX_ASSETS).await;
        }
        let cached = self.cached_assets(MAX_ASSETS).await.unwrap_or_default();
        let mut all = self.uncached_documents(known, &cached).await?;
        let newer: HashSet<_> = all.iter().map(Ddo::nft_address).collect();
        let cached = cached.into_iter().map(|asset| asset.ddo);
        all.extend(cached.filter(|document| !newer.contains(&document.nft_address())));
        Ok(all)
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
            let indexed = health["chains"][&chain_id]["indexed"].as_u64();
            if !self
                .sender
                .may_have_sent_after(indexed.unwrap_or(0))
                .await?
            {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Reads from the chain what the cache lacks. A provider has to decrypt each document, so one
    /// that was never updated, and thus never renamed, is read only if no NFT is known.
    async fn uncached_documents(
        &self,
        known: &HashSet<Address>,
        cached: &[CachedAsset],
    ) -> Result<Vec<Ddo>, Error> {
        let account = self.sender.address();
        let mut nfts = match self.sender.mined_count().await? {
            0 => Vec::new(),
            _ => match self.factory.nfts_created_for(account).await {
                Ok(nfts) => nfts,
                Err(reason) => {
                    return self
                        .warn_unread("your assets", &reason.into())
                        .map(|()| Vec::new());
                }
            },
        };
        nfts.retain(|nft| !known.contains(nft));
        nfts.truncate(MAX_ASSETS);

        let events = cached.iter().filter_map(|asset| asset.event.as_ref());
        let cached: HashSet<_> = events.map(|event| event.tx).collect();
        let is_wanted = |change: &Change, write: &Write| {
            // Anyone can create an NFT for this account, and copy a document into it.
            write.by == account
                && !cached.contains(&change.tx)
                && (known.is_empty() || !write.first)
        };
        let read = |nft| async move {
            let Some(mut asset) = FoundAsset::at(&self.factory, nft).await? else {
                return Ok(None);
            };
            let newest = asset.newest_if(&self.opener, is_wanted).await?;
            Ok::<_, Error>(newest.map(|newest| (nft, newest)))
        };
        let reads: Vec<_> = nfts.into_iter().map(read).collect();
        let mut reads = stream::iter(reads).buffered(PIPELINE_DEPTH);
        let mut documents = Vec::new();
        while let Some(outcome) = reads.next().await {
            match outcome? {
                Some((_, Ok(document))) => documents.push(document),
                Some((nft, Err(reason))) => {
                    let did = AssetId::of(nft, self.factory.chain().id());
                    self.warn_unread(&format!("your asset {did}"), &reason)?;
                }
                None => {}
            }
        }
        Ok(documents)
    }

    /// It is no error, or one dead provider would stop an account from adding any asset.
    fn warn_unread(&self, what: &str, reason: &Error) -> Result<(), Error> {
        self.warn(format_args!(
            "{what} cannot be read, so a new entry may be a second asset for the same data: {reason}"
        ))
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
