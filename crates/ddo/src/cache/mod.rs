//! What a metadata cache answers. ddokit's server writes these types and its client reads them.
//!
//! Aquarius and ocean-node answer with less, so what they leave out is an `Option`.

mod asset;
mod asset_reply;
mod health;
mod lookup;
mod offer;
#[allow(missing_docs, reason = "the hidden types have Elasticsearch's fields")]
mod search;
mod status;

pub use self::{
    asset::{CachedAsset, PurgatoryFlag, ServiceToken},
    health::{ChainHealth, Health, HealthStatus, IndexProgress},
    lookup::Lookup,
    offer::CachedOffer,
    search::SearchResults,
    status::{AssetStatus, Change, IndexVerdict, VersionStatus},
};
// For ddokit's own crates.
#[doc(hidden)]
pub use self::{
    asset_reply::Layout,
    search::{Hit, HitList, SearchReply, Total},
};
