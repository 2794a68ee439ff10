//! What the cache knows, as the server sends it and the command line shows it.

mod elasticsearch;
mod health;
mod queue;
mod status;

use ddokit_ddo::cache::CachedAsset;
use ddokit_store::Error;
use serde::Deserialize;
use serde_json::value::RawValue;

pub use self::{
    elasticsearch::{elasticsearch_frame, elasticsearch_hit},
    health::health,
    queue::{QueuedDocument, retry_queue},
    status::{Difference, Found, row_id, status, version_differences},
};
pub use crate::heartbeat::trouble;

/// A stored reply as the type that it was written from.
pub fn parse_reply(reply: &str) -> Result<CachedAsset, Error> {
    CachedAsset::parse(reply.as_bytes()).map_err(|_| damaged_reply())
}

/// A stored reply as JSON that can be sent on without being parsed into a tree.
pub fn raw_reply(reply: &str) -> Result<&RawValue, Error> {
    serde_json::from_str(reply).map_err(|_| damaged_reply())
}

/// A stored reply's `metadata`, without parsing the rest. A stub has none.
pub fn raw_metadata(reply: &str) -> Result<Option<&RawValue>, Error> {
    #[derive(Deserialize)]
    struct Reply<'a> {
        #[serde(borrow)]
        metadata: Option<&'a RawValue>,
    }
    let reply: Reply<'_> = serde_json::from_str(reply).map_err(|_| damaged_reply())?;
    Ok(reply.metadata)
}

/// The same for its name.
pub fn name(reply: &str) -> Result<Option<String>, Error> {
    #[derive(Deserialize)]
    struct Metadata {
        name: String,
    }
    let metadata = raw_metadata(reply)?;
    let named = metadata.and_then(|json| serde_json::from_str::<Metadata>(json.get()).ok());
    Ok(named.map(|metadata| metadata.name))
}

fn damaged_reply() -> Error {
    Error::damaged("replies", "reply", "an asset as JSON")
}
