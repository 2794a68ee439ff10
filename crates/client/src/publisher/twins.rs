//! Noticing that a draft may be an edit of one of the account's assets, which publishing would
//! repeat.

use ddokit_ddo::{AssetState, Draft, cache::CachedAsset, letters};
use serde_json::json;

use super::Publisher;
use crate::Error;

const PAGE_SIZE: usize = 500;
/// `publish` looks this far back.
const RECENT_ASSETS: usize = 500;
/// As far as a search reaches.
pub(super) const ALL_ASSETS: usize = 10_000;

impl Publisher {
    /// The newest assets that this account wrote, by the word of the provider's cache. Only
    /// ddokit's provider has one that can tell.
    pub(super) async fn own_assets(&self, limit: usize) -> Result<Vec<CachedAsset>, Error> {
        let mut assets = Vec::new();
        let Some(provider) = &self.provider else {
            return Ok(assets);
        };
        if !provider.is_ddokit().await? {
            return Ok(assets);
        }
        let states: Vec<_> = (0..6)
            .filter(|it| AssetState(*it).shows_document())
            .collect();
        let filter = json!([
            {"term": {"event.from": self.sender.address()}},
            {"term": {"chainId": self.factory.chain().id()}},
            {"terms": {"nft.state": states}},
        ]);
        for from in (0..limit).step_by(PAGE_SIZE) {
            let request = json!({
                "query": {"bool": {"filter": filter}},
                "sort": {"event.block": "desc"},
                "from": from,
                "size": PAGE_SIZE,
            });
            assets.extend(provider.cache().assets(&request).await?.assets);
            if assets.len() < from + PAGE_SIZE {
                break;
            }
        }
        Ok(assets)
    }

    /// Warns of each staged draft that is new, and has the name or the files of one of the
    /// account's assets.
    pub(super) async fn warn_of_twins(&self, drafts: Vec<&Draft>) -> Result<(), Error> {
        // Publishing does not need the cache.
        let assets = self.own_assets(RECENT_ASSETS).await.unwrap_or_default();
        for draft in drafts {
            let Some((asset, shared)) = self.lookalike(draft, &assets).await? else {
                continue;
            };
            if self
                .existing(self.fingerprint(draft).await?)
                .await?
                .is_none()
            {
                let did = ddokit_fetch::printable(asset.ddo.id().unwrap_or_default());
                self.warn(format_args!(
                    "{:?} has the same {shared} as your asset {did}, and becomes a second asset; \
                     to change that one instead, use `ddokit update {did}` or `ddokit apply`",
                    draft.name()
                ))?;
            }
        }
        Ok(())
    }

    /// An asset that the draft may be an edit of, and what they share.
    async fn lookalike<'a>(
        &self,
        draft: &Draft,
        assets: &'a [CachedAsset],
    ) -> Result<Option<(&'a CachedAsset, &'static str)>, Error> {
        let name = comparable(draft.name());
        if let Some(asset) = assets.iter().find(|asset| name_of(asset) == name) {
            return Ok(Some((asset, "name")));
        }
        let Some(staged) = draft.services().next() else {
            return Ok(None);
        };
        for asset in assets {
            let first = asset.ddo.services().and_then(|all| all.first().copied());
            if let Some((nft, service)) = asset.ddo.nft_address().zip(first)
                && self.has_files_of(staged, nft, service).await?
            {
                return Ok(Some((asset, "files")));
            }
        }
        Ok(None)
    }
}

/// An asset's name in the form of [`comparable`].
pub(super) fn name_of(asset: &CachedAsset) -> String {
    let name = asset.ddo.metadata().and_then(|metadata| metadata.name());
    comparable(name.unwrap_or_default())
}

/// A name without its case and punctuation, unless it has nothing else.
pub(super) fn comparable(name: &str) -> String {
    Some(letters(name))
        .filter(|letters| !letters.is_empty())
        .unwrap_or_else(|| name.to_owned())
}
