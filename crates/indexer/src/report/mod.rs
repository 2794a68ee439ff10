//! What the cache knows, as the server sends it and the command line shows it.

mod elasticsearch;
mod health;
mod queue;
mod status;

use ddokit_ddo::{AssetId, cache::CachedAsset};
use ddokit_store::{Error, Store};
use serde_json::value::RawValue;

pub use self::{
    elasticsearch::{elasticsearch_frame, elasticsearch_hit},
    health::health,
    queue::{QueuedDocument, retry_queue},
    status::{Found, changed_paths, status},
};
pub use crate::heartbeat::trouble;

/// The asset that is served for a DID, if one is.
pub async fn asset(store: &Store, id: AssetId) -> Result<Option<CachedAsset>, Error> {
    store
        .reply(id.0)
        .await?
        .as_deref()
        .map(parse_reply)
        .transpose()
}

/// A stored reply as the type that it was written from.
pub fn parse_reply(reply: &str) -> Result<CachedAsset, Error> {
    CachedAsset::parse(reply.as_bytes()).map_err(|_| damaged_reply())
}

/// A stored reply as JSON that can be sent on without being parsed into a tree.
pub fn raw_reply(reply: &str) -> Result<&RawValue, Error> {
    serde_json::from_str(reply).map_err(|_| damaged_reply())
}

fn damaged_reply() -> Error {
    Error::damaged("replies", "reply", "an asset as JSON")
}
