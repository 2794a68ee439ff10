//! `search` on an ocean-node, which has no route that answers as Elasticsearch does.

use ddokit_client::{AssetState, OceanNode, cache::CachedAsset};
use ddokit_query::Search;
use serde::Deserialize;
use serde_json::{Value, json};

use super::page::Page;

/// As ocean-node has it. Our own server takes either name, and Aquarius only the short one.
pub(super) const PREFIX: &str = "indexedMetadata.";
const STATE_FIELD: &str = "indexedMetadata.nft.state";

pub(super) async fn search(
    node: OceanNode<'_>,
    request: &Value,
    search: &Search,
) -> eyre::Result<Page> {
    let is_hidden =
        |state: u8| !search.query.includes_hidden_assets() && !AssetState(state).is_searchable();
    let Some(listing) = node.listing().await? else {
        let hidden: Vec<u8> = (0..=u8::MAX).filter(|state| is_hidden(*state)).collect();
        let query =
            json!({"must": [request["query"]], "must_not": [{"terms": {STATE_FIELD: hidden}}]});
        let page = search.from / search.size.max(1) + 1;
        let hits = node
            .search(&json!({"query": {"bool": query}, "from": page, "size": search.size}))
            .await?;
        // It does not count them.
        return Ok(Page {
            total: search.from + hits.len() as u64,
            assets: hits,
        });
    };
    if listing.total > listing.assets.len() as u64 {
        tracing::warn!(
            "an ocean-node on Typesense cannot search, and lists only {} of its {} assets; the \
             others were left out",
            listing.assets.len(),
            listing.total
        );
    }
    let is_shown = |asset: &Value| {
        let state = CachedAsset::deserialize(asset)
            .ok()
            .and_then(|asset| asset.state);
        !state.is_some_and(|state| is_hidden(state.0))
    };
    let scored = |asset: Value| Some((search.query.score(&asset)?, asset));
    let mut hits: Vec<_> = listing
        .assets
        .into_iter()
        .filter(is_shown)
        .filter_map(scored)
        .collect();
    hits.sort_by(|(a, _), (b, _)| b.total_cmp(a));
    let total = hits.len() as u64;
    let page = hits
        .into_iter()
        .skip(search.from as usize)
        .take(search.size as usize);
    Ok(Page {
        total,
        assets: page.map(|(_, hit)| hit).collect(),
    })
}
