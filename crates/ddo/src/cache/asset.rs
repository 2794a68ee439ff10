//! An asset as a cache serves it.

use std::collections::HashMap;

use alloy_primitives::Address;
use serde::{Deserialize, Serialize};

use super::{CachedOffer, VersionStatus};
use crate::{Asset, AssetState, Datatoken, Ddo, Event, Nft, Price, earlier::Generation};

/// A document with all that a cache adds to it. This is the cache's word, and is not verified.
///
/// It is read from the reply of ddokit, Aquarius or ocean-node, and is written as ddokit's.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct CachedAsset {
    /// The document, without the added fields. Of a deprecated or revoked asset, only a stub with
    /// its `id` is served.
    pub ddo: Ddo,
    /// The asset's state.
    pub state: Option<AssetState>,
    /// Its NFT. With a stub, ocean-node gives only the state.
    pub nft: Option<Nft>,
    /// The datatoken of each service.
    pub datatokens: Vec<ServiceToken>,
    /// The write that the document came from.
    pub event: Option<Event>,
    /// Whether markets should flag it.
    pub purgatory: PurgatoryFlag,
    /// How often its datatokens were ordered, all together. Aquarius may not know.
    pub orders: Option<u64>,
    /// Its newest version, if the cache does not serve that one.
    pub newer_version: Option<VersionStatus>,
}

/// A datatoken, with the service that it pays for.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct ServiceToken {
    /// The token.
    pub token: Datatoken,
    /// The service's `id`.
    pub service_id: Option<String>,
    /// How often it was ordered. Aquarius does not say.
    pub orders: Option<u64>,
    /// Its offers that are switched on, the free ones first. Aquarius gives one, of the first
    /// datatoken only.
    pub offers: Vec<CachedOffer>,
}

/// Whether a purgatory list names an asset or its publisher.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct PurgatoryFlag {
    /// True if one does.
    pub state: bool,
    /// The reason that the list gives.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reason: Option<String>,
}

impl CachedAsset {
    /// A verified asset with the number of orders of each of its datatokens, and the reason why it
    /// is in purgatory if it is.
    #[doc(hidden)]
    pub fn new(
        asset: Asset,
        orders: &HashMap<Address, u64>,
        purgatory_reason: Option<String>,
    ) -> Self {
        let datatokens = asset.token_entries().into_iter().map(|entry| ServiceToken {
            orders: Some(orders.get(&entry.token.address).copied().unwrap_or(0)),
            offers: Vec::new(),
            token: entry.token,
            service_id: entry.service_id,
        });
        Self {
            datatokens: datatokens.collect(),
            ddo: asset.ddo,
            state: Some(asset.nft.state),
            nft: Some(asset.nft),
            event: Some(asset.event),
            purgatory: PurgatoryFlag {
                state: purgatory_reason.is_some(),
                reason: purgatory_reason,
            },
            orders: Some(orders.values().sum()),
            newer_version: None,
        }
    }

    /// An asset of an earlier generation, which has no NFT, state or orders.
    #[doc(hidden)]
    pub fn earlier(listing: Ddo, event: Event, purgatory_reason: Option<String>) -> Self {
        Self {
            ddo: listing,
            state: None,
            nft: None,
            datatokens: Vec::new(),
            event: Some(event),
            purgatory: PurgatoryFlag {
                state: purgatory_reason.is_some(),
                reason: purgatory_reason,
            },
            orders: None,
            newer_version: None,
        }
    }

    /// The asset's generation, unless it is v4.
    pub fn generation(&self) -> Option<Generation> {
        // A v4 document may have a member of that name, but it always comes with its state.
        if self.state.is_some() {
            return None;
        }
        Generation::deserialize(&self.ddo.as_json()["generation"]).ok()
    }

    /// The offer that stands for the whole asset: the first datatoken's exchange, or else its
    /// dispenser.
    pub fn main_offer(&self) -> Option<&CachedOffer> {
        let offers = &self.datatokens.first()?.offers;
        let priced = offers.iter().find(|offer| offer.price != Price::Free);
        priced.or(offers.first())
    }

    /// The parts that a resolver gives too, if the reply has them. It has only those datatokens
    /// that a service names.
    #[doc(hidden)]
    pub fn into_asset(self) -> Option<Asset> {
        let datatokens = self
            .datatokens
            .into_iter()
            .map(|entry| entry.token)
            .collect();
        Some(Asset {
            ddo: self.ddo,
            nft: self.nft?,
            datatokens,
            event: self.event?,
        })
    }
}
