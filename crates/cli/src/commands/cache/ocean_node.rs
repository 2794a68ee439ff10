//! `search` on an ocean-node, which has no route that answers as Elasticsearch does.

use ddokit_client::{AssetState, OceanNode};
use ddokit_query::Search;
use serde_json::{Value, json};

/// The total and a page of hits.
pub(super) async fn search(node: OceanNode<'_>, request: &Value, search: &Search) -> eyre::Result<(u64, Vec<Value>)> {
    let is_hidden = |state: u8| !search.query.includes_hidden_assets() && !AssetState(state).is_searchable();
    let Some(listing) = node.listing().await? else {
        let hidden: Vec<u8> = (0..=u8::MAX).filter(|state| is_hidden(*state)).collect();
        let query = json!({"must": [request["query"]], "must_not": [{"terms": {super::STATE_FIELD: hidden}}]});
        let page = search.from / search.size.max(1) + 1;
        let hits = node.search(&json!({"query": {"bool": query}, "from": page, "size": search.size})).await?;
        // It does not count them.
        return Ok((search.from + hits.len() as u64, hits));
    };
    if listing.total > listing.assets.len() as u64 {
        tracing::warn!(
            "an ocean-node on Typesense cannot search, and lists only {} of its {} assets; the others were left out",
            listing.assets.len(),
            listing.total
        );
    }
    let is_shown = |asset: &Value| {
        !asset["indexedMetadata"]["nft"]["state"]
            .as_u64()
            .and_then(|state| state.try_into().ok())
            .is_some_and(is_hidden)
    };
    let scored = |asset: Value| Some((search.query.score(&asset)?, asset));
    let mut hits: Vec<_> = listing.assets.into_iter().filter(is_shown).filter_map(scored).collect();
    hits.sort_by(|(a, _), (b, _)| b.total_cmp(a));
    let total = hits.len() as u64;
    Ok((total, hits.into_iter().skip(search.from as usize).take(search.size as usize).map(|(_, hit)| hit).collect()))
}
