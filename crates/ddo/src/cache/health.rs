//! How far a cache has indexed each chain.

use std::collections::BTreeMap;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

/// How far a cache has indexed each chain.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct Health {
    /// Whether all is well.
    pub status: HealthStatus,
    /// Each chain, by its id.
    #[cfg_attr(feature = "openapi", schema(value_type = BTreeMap<String, ChainHealth>))]
    pub chains: BTreeMap<u64, ChainHealth>,
    /// What is wrong besides the chains' errors, such as a database that takes no writes.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub errors: Vec<String>,
}

/// Whether anything keeps a cache from indexing. A cache that lags but goes on is `ok`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum HealthStatus {
    /// Nothing does.
    Ok,
    /// There are `errors`, or a chain has an `error`.
    #[serde(other)]
    Degraded,
}

/// How one chain's indexing goes.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct ChainHealth {
    /// How far it has got, once it has begun.
    #[serde(flatten)]
    #[cfg_attr(feature = "openapi", schema(value_type = IndexProgress))]
    pub progress: Option<IndexProgress>,
    /// What keeps it from going on.
    pub error: Option<String>,
    /// Whether it is still deriving its assets again after an upgrade. It serves meanwhile.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub refolding: bool,
    /// Whether it is reading blocks again for logs that the node left out. It serves meanwhile.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub repairing: bool,
    /// Whether it is reading the whole chain anew. It serves the old assets meanwhile.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub reindexing: bool,
}

/// A chain's blocks. ocean-node gives only `indexed`.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct IndexProgress {
    /// The node's newest block.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub head: Option<u64>,
    /// The last block that is indexed, if any is.
    // The attribute makes serde require the key, which a chain that has not begun lacks.
    #[serde(deserialize_with = "Option::deserialize")]
    pub indexed: Option<u64>,
    /// How many blocks are not indexed yet.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub lag: Option<u64>,
    /// The first block that was indexed.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub start_block: Option<u64>,
    /// When an indexer last reported.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[cfg_attr(feature = "openapi", schema(value_type = Option<String>))]
    pub checked_at: Option<Timestamp>,
}

impl Health {
    #[doc(hidden)]
    pub fn new(chains: BTreeMap<u64, ChainHealth>) -> Self {
        let is_well = chains.values().all(|chain| chain.error.is_none());
        Self {
            status: if is_well {
                HealthStatus::Ok
            } else {
                HealthStatus::Degraded
            },
            chains,
            errors: Vec::new(),
        }
    }

    #[doc(hidden)]
    pub fn add_error(&mut self, error: String) {
        self.status = HealthStatus::Degraded;
        self.errors.push(error);
    }
}
