//! A search's result.

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use super::{CachedAsset, Layout};
use crate::wire::or_default;

/// One page of a search's hits.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct SearchResults {
    /// How many assets match, on all pages.
    pub total: u64,
    /// Those on this page, in the order that was asked for.
    pub assets: Vec<CachedAsset>,
    /// The result of each aggregation that was asked for, under its name, as Elasticsearch has it.
    pub aggregations: Map<String, Value>,
}

/// Elasticsearch's reply.
#[derive(Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub struct SearchReply<A> {
    #[serde(default)]
    pub timed_out: bool,
    #[cfg_attr(feature = "openapi", schema(inline))]
    pub hits: HitList<A>,
    #[serde(default, skip_serializing_if = "Map::is_empty")]
    #[cfg_attr(feature = "openapi", schema(value_type = Object))]
    pub aggregations: Map<String, Value>,
}

#[derive(Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub struct HitList<A> {
    pub total: Total,
    #[serde(default, deserialize_with = "or_default")]
    pub max_score: Option<f64>,
    #[cfg_attr(feature = "openapi", schema(inline))]
    pub hits: Vec<Hit<A>>,
}

#[derive(Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub struct Total {
    pub value: u64,
    #[serde(default, deserialize_with = "or_default")]
    pub relation: String,
}

#[derive(Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub struct Hit<A> {
    #[serde(rename = "_index", default, deserialize_with = "or_default")]
    pub index: String,
    #[serde(rename = "_id", default, deserialize_with = "or_default")]
    pub id: String,
    #[serde(rename = "_score", default, deserialize_with = "or_default")]
    pub score: f64,
    #[serde(rename = "_source")]
    pub source: A,
}

impl Hit<Value> {
    /// Only ddokit and Aquarius answer with hits, and both have their fields at the top.
    pub fn into_asset(self) -> Result<CachedAsset, serde_json::Error> {
        CachedAsset::from_reply(self.source, Layout::TopLevel, Some(&self.id))
    }
}

impl SearchReply<Value> {
    pub fn into_results(self) -> Result<SearchResults, serde_json::Error> {
        let assets = self.hits.hits.into_iter().map(Hit::into_asset);
        let aggregations = self.aggregations.into_iter();
        Ok(SearchResults {
            total: self.hits.total.value,
            assets: assets.collect::<Result<_, _>>()?,
            aggregations: aggregations
                .map(|(name, result)| (name, ddokit_did::json::nearest(result)))
                .collect(),
        })
    }
}
