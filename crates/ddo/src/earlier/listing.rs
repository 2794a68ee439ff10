//! How a cache names and lists an asset of an earlier generation.

use std::fmt;

use alloy_primitives::Address;
use ddokit_did::Did;
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::{Document, v3_datatoken, v3_did};
use crate::{AssetId, Ddo};

/// A generation of `did:op` before v4.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(rename_all = "lowercase")]
pub enum Generation {
    /// Its checksum is in a registry.
    Oep7,
    /// It is in the logs of Ocean's Metadata contract.
    V3,
}

/// What the contracts of those generations call a DID.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum EarlierId {
    /// The DID's 32 bytes.
    Oep7(AssetId),
    /// Its datatoken.
    V3(Address),
}

impl Generation {
    /// As queries and replies have it.
    pub fn name(self) -> &'static str {
        match self {
            Self::Oep7 => "oep7",
            Self::V3 => "v3",
        }
    }
}

impl fmt::Display for Generation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Oep7 => "OEP-7",
            Self::V3 => "v3",
        })
    }
}

impl EarlierId {
    /// What a `did:op` is if it is no v4 asset's.
    pub fn of(did: &Did) -> Option<Self> {
        let registered = || AssetId::try_from(did).ok().map(Self::Oep7);
        v3_datatoken(did).map(Self::V3).or_else(registered)
    }

    /// The DID.
    pub fn did(self) -> Did {
        match self {
            Self::Oep7(id) => id.did(),
            Self::V3(token) => v3_did(token),
        }
    }

    /// Its generation.
    pub fn generation(self) -> Generation {
        match self {
            Self::Oep7(_) => Generation::Oep7,
            Self::V3(_) => Generation::V3,
        }
    }

    /// 32 bytes or 20.
    pub fn bytes(self) -> Vec<u8> {
        match self {
            Self::Oep7(id) => id.0.to_vec(),
            Self::V3(token) => token.to_vec(),
        }
    }
}

#[doc(hidden)]
impl Document {
    /// The same JSON in the type that a cache holds every document in.
    pub fn into_ddo(self) -> Ddo {
        Ddo::new(self.json.into_exact())
    }

    /// The reverse of [`into_ddo`](Self::into_ddo).
    pub fn of_ddo(ddo: &Ddo) -> Self {
        Self::new(ddo.exact().clone())
    }

    /// What a cache lists: `metadata` in v4's words, so that one query finds every generation, and
    /// the document itself as `document`.
    pub fn listing(self, id: EarlierId, chain_id: u64, owner: Address) -> Ddo {
        let metadata = self.v4_metadata();
        let mut listing = json!({
            "id": id.did(),
            "generation": id.generation(),
            "chainId": chain_id,
            "owner": owner.to_string(),
            "metadata": metadata.unwrap_or_else(|| json!({})),
        });
        listing["document"] = self.json.into_exact();
        Ddo::new(listing)
    }
}
