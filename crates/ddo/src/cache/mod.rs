//! What a metadata cache answers. ddokit's server writes these types and its client reads them.
//!
//! Aquarius and ocean-node answer with less, so what they leave out is an `Option`.

mod asset;
mod asset_reply;
mod health;
mod lookup;
#[allow(missing_docs, reason = "the hidden types have Elasticsearch's fields")]
mod search;
mod status;

pub use self::{
    asset::{CachedAsset, Purgatory, ServiceToken},
    health::{ChainHealth, Health, HealthStatus, Progress},
    lookup::Lookup,
    search::SearchResults,
    status::{AssetStatus, Change, Verdict, VersionStatus},
};
// For ddokit's own crates.
#[doc(hidden)]
pub use self::{
    asset_reply::Layout,
    search::{Hit, HitList, SearchReply, Total},
};
