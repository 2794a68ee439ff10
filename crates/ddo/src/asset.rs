//! A verified document together with what the chain says about it.

use alloy_primitives::{Address, B256};
use jiff::Timestamp;
use serde::{Serialize, Serializer};
use serde_json::{Value, json};

use crate::{AssetState, Ddo};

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
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Nft {
    /// Its contract.
    #[serde(serialize_with = "checksummed")]
    pub address: Address,
    /// Its ERC721 name.
    pub name: String,
    /// Its ERC721 symbol.
    pub symbol: String,
    /// Who holds it.
    #[serde(serialize_with = "checksummed")]
    pub owner: Address,
    /// The asset's state.
    pub state: AssetState,
    /// When it was minted, if the node could tell.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub created: Option<Timestamp>,
    /// Its ERC721 token URI.
    #[serde(rename = "tokenURI")]
    pub token_uri: String,
}

/// One of an NFT's datatokens.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Datatoken {
    /// Its contract.
    #[serde(serialize_with = "checksummed")]
    pub address: Address,
    /// Its ERC20 name.
    pub name: String,
    /// Its ERC20 symbol.
    pub symbol: String,
}

/// A write to an NFT.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Event {
    /// Its transaction.
    pub tx: B256,
    /// Its block.
    pub block: u64,
    /// The account that the NFT logged as the writer. For a smart wallet, that is the wallet.
    #[serde(serialize_with = "checksummed")]
    pub from: Address,
    /// The NFT.
    #[serde(serialize_with = "checksummed")]
    pub contract: Address,
    /// The block's time.
    pub datetime: Timestamp,
}

impl Asset {
    /// The document with `nft`, `datatokens` and `event` added. A service whose token is not the NFT's gets no entry.
    pub fn to_json(&self) -> Value {
        let attached = self.ddo.services().unwrap_or_default().into_iter().filter_map(|service| {
            let mut token =
                json!(self.datatokens.iter().find(|token| Some(token.address) == service.datatoken_address())?);
            token["serviceId"] = service.id().into();
            Some(token)
        });
        let mut json = self.ddo.as_json().clone();
        json["nft"] = json!(self.nft);
        json["datatokens"] = attached.collect();
        json["event"] = json!(self.event);
        json
    }
}

fn checksummed<S: Serializer>(address: &Address, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_str(address)
}
