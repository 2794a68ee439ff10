//! A verified document together with what the chain says about it.

use alloy_primitives::{Address, B256};
use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::{AssetState, Ddo, wire};

/// The specification's enhanced response, without the parts that only a cache can know.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Asset {
    /// The document, as published.
    pub ddo: Ddo,
    /// Its NFT, as it is now.
    pub nft: Nft,
    /// All of that NFT's datatokens, oldest first.
    pub datatokens: Vec<Datatoken>,
    /// The write that the document came from.
    pub event: Event,
}

/// An asset's NFT.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub struct Nft {
    /// Its contract.
    #[serde(serialize_with = "wire::checksummed")]
    #[cfg_attr(feature = "openapi", schema(value_type = String))]
    pub address: Address,
    /// Its ERC721 name.
    pub name: String,
    /// Its ERC721 symbol.
    pub symbol: String,
    /// Who holds it.
    #[serde(serialize_with = "wire::checksummed")]
    #[cfg_attr(feature = "openapi", schema(value_type = String))]
    pub owner: Address,
    /// The asset's state.
    #[cfg_attr(feature = "openapi", schema(value_type = u8))]
    pub state: AssetState,
    /// When it was minted, if the node could tell.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[serde(default, deserialize_with = "wire::optional_timestamp")]
    #[cfg_attr(feature = "openapi", schema(value_type = Option<String>))]
    pub created: Option<Timestamp>,
    /// Its ERC721 token URI.
    #[serde(rename = "tokenURI", default)]
    pub token_uri: String,
}

/// One of an NFT's datatokens.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub struct Datatoken {
    /// Its contract.
    #[serde(serialize_with = "wire::checksummed")]
    #[cfg_attr(feature = "openapi", schema(value_type = String))]
    pub address: Address,
    /// Its ERC20 name.
    pub name: String,
    /// Its ERC20 symbol.
    pub symbol: String,
}

/// A write to an NFT.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub struct Event {
    /// Its transaction.
    #[cfg_attr(feature = "openapi", schema(value_type = String))]
    pub tx: B256,
    /// Its block.
    pub block: u64,
    /// The account that the NFT logged as the writer. For a smart wallet, that is the wallet.
    #[serde(serialize_with = "wire::checksummed")]
    #[cfg_attr(feature = "openapi", schema(value_type = String))]
    pub from: Address,
    /// The NFT.
    #[serde(serialize_with = "wire::checksummed")]
    #[cfg_attr(feature = "openapi", schema(value_type = String))]
    pub contract: Address,
    /// The block's time.
    #[serde(deserialize_with = "wire::timestamp")]
    #[cfg_attr(feature = "openapi", schema(value_type = String))]
    pub datetime: Timestamp,
}

/// A datatoken, with the service that it pays for.
#[derive(Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub(crate) struct TokenEntry {
    #[serde(flatten)]
    pub(crate) token: Datatoken,
    #[serde(rename = "serviceId")]
    pub(crate) service_id: Option<String>,
}

impl Asset {
    /// The document with `nft`, `datatokens` and `event` added. A service whose token is not the
    /// NFT's gets no entry.
    pub fn to_json(&self) -> Value {
        self.clone().into_json()
    }

    /// As [`to_json`](Self::to_json), without a copy of the document.
    #[doc(hidden)]
    pub fn into_json(self) -> Value {
        let datatokens = json!(self.token_entries());
        let mut json = ddokit_did::json::nearest(self.ddo.into_exact());
        json["nft"] = json!(self.nft);
        json["datatokens"] = datatokens;
        json["event"] = json!(self.event);
        json
    }

    pub(crate) fn token_entries(&self) -> Vec<TokenEntry> {
        let services = self.ddo.services().unwrap_or_default();
        let entries = services.into_iter().filter_map(|service| {
            let token = self.datatoken_of(service).ok()?.clone();
            Some(TokenEntry {
                token,
                service_id: service.id().map(str::to_owned),
            })
        });
        entries.collect()
    }
}
