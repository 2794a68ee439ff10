//! A [`CachedAsset`] as JSON. Aquarius adds its fields at the top of the document, and ocean-node
//! under `indexedMetadata`. ddokit writes both, so that the clients of either can read it.

use std::collections::HashMap;

use alloy_primitives::{Address, B256};
use ddokit_did::json::parse_verbatim;
use jiff::Timestamp;
use serde::{Deserialize, Deserializer, Serialize, Serializer, de::Error};
use serde_json::Value;

use super::{
    CachedAsset, PurgatoryFlag, ServiceToken, VersionStatus,
    offer::{AquariusPrice, NodePrice},
};
use crate::{
    AssetState, Datatoken, Ddo, Event, Nft,
    asset::TokenEntry,
    wire::{self, or_default},
};

#[derive(Serialize)]
struct Reply<'a> {
    #[serde(flatten)]
    ddo: &'a Ddo,
    #[serde(flatten)]
    added: AddedFields,
}

/// A DDO with these fields added.
#[derive(Default, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(default, rename_all = "camelCase")]
struct AddedFields {
    #[serde(deserialize_with = "or_default")]
    nft: Option<Nft>,
    #[serde(deserialize_with = "or_default")]
    datatokens: Vec<TokenEntry>,
    #[serde(deserialize_with = "or_default")]
    event: Option<Event>,
    #[serde(deserialize_with = "or_default")]
    purgatory: Option<PurgatoryFlag>,
    #[serde(deserialize_with = "or_default")]
    stats: Option<Stats>,
    #[serde(deserialize_with = "or_default")]
    indexed_metadata: IndexedMetadata,
}

#[derive(Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
struct Stats {
    orders: u64,
    /// ddokit knows of no allocations, and gives 0.
    #[serde(skip_deserializing)]
    allocated: u8,
    #[serde(default, deserialize_with = "or_default")]
    price: AquariusPrice,
}

#[derive(Default, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(default, rename_all = "camelCase")]
struct IndexedMetadata {
    #[serde(deserialize_with = "or_default")]
    nft: Option<Nft>,
    #[serde(deserialize_with = "or_default")]
    event: Option<IndexedEvent>,
    #[serde(deserialize_with = "or_default")]
    stats: Vec<TokenStats>,
    #[serde(deserialize_with = "or_default")]
    purgatory: Option<PurgatoryFlag>,
    #[serde(
        deserialize_with = "or_default",
        skip_serializing_if = "Option::is_none"
    )]
    newer_version: Option<VersionStatus>,
}

/// An event as ocean-node spells it.
#[derive(Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
struct IndexedEvent {
    #[cfg_attr(feature = "openapi", schema(value_type = String))]
    txid: B256,
    block: u64,
    #[serde(serialize_with = "wire::checksummed")]
    #[cfg_attr(feature = "openapi", schema(value_type = String))]
    from: Address,
    #[serde(serialize_with = "wire::checksummed")]
    #[cfg_attr(feature = "openapi", schema(value_type = String))]
    contract: Address,
    #[serde(
        serialize_with = "wire::milliseconds",
        deserialize_with = "wire::timestamp"
    )]
    #[cfg_attr(feature = "openapi", schema(value_type = String))]
    datetime: Timestamp,
}

#[derive(Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(rename_all = "camelCase")]
struct TokenStats {
    #[serde(serialize_with = "wire::checksummed")]
    #[cfg_attr(feature = "openapi", schema(value_type = String))]
    datatoken_address: Address,
    #[serde(default)]
    name: String,
    #[serde(default)]
    symbol: String,
    service_id: Option<String>,
    orders: Option<u64>,
    #[serde(default, deserialize_with = "or_default")]
    prices: Vec<NodePrice>,
}

/// Where in its reply a cache puts the added fields.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Layout {
    /// Aquarius's.
    TopLevel,
    /// ocean-node's.
    IndexedMetadata,
}

impl CachedAsset {
    /// Reads a cache's reply for one asset, with every digit of the document's numbers.
    ///
    /// If the reply has both layouts and they disagree, `indexedMetadata` counts.
    pub fn parse(bytes: &[u8]) -> Result<Self, serde_json::Error> {
        Self::from_reply(parse_verbatim(bytes)?, Layout::IndexedMetadata, None)
    }

    /// `trusted` counts if the two layouts disagree. The other is then the publisher's own text,
    /// which the cache has left in the document. `id` is for Aquarius's stubs, which have none.
    #[doc(hidden)]
    pub fn from_reply(
        mut reply: Value,
        trusted: Layout,
        id: Option<&str>,
    ) -> Result<Self, serde_json::Error> {
        if !reply["id"].is_string() {
            if !reply["nft"].is_object() {
                return Err(Error::custom("an asset is an object with an id or an nft"));
            }
            reply["id"] = id.into();
        }
        let layout = match (reply.get("nft"), reply.get("indexedMetadata")) {
            (_, None) => Layout::TopLevel,
            (None, Some(_)) => Layout::IndexedMetadata,
            (Some(_), Some(_)) => trusted,
        };
        let state = reply.pointer(match layout {
            Layout::TopLevel => "/nft/state",
            Layout::IndexedMetadata => "/indexedMetadata/nft/state",
        });
        // Read apart from `nft`, which in a stub may have nothing else.
        let state = state.and_then(|state| AssetState::deserialize(state).ok());
        let added = AddedFields::deserialize(&reply)?.believed(layout);
        let indexed = added.indexed_metadata;

        let orders = added.stats.as_ref().map(|stats| stats.orders);
        let mut datatokens: Vec<ServiceToken> = indexed.stats.into_iter().map(Into::into).collect();
        if datatokens.is_empty() {
            datatokens.extend(added.datatokens.into_iter().map(Into::into));
            if let Some((first, stats)) = datatokens.first_mut().zip(added.stats) {
                first.offers.extend(stats.price.into_offer());
            }
        }
        Ok(Self {
            ddo: Ddo::new(reply).without_added_fields(),
            state,
            nft: indexed.nft.or(added.nft),
            orders: orders.or_else(|| total_orders(&datatokens)),
            datatokens,
            event: indexed.event.map(Into::into).or(added.event),
            purgatory: indexed.purgatory.or(added.purgatory).unwrap_or_default(),
            newer_version: indexed.newer_version,
        })
    }

    fn added_fields(&self) -> AddedFields {
        AddedFields {
            nft: self.nft.clone(),
            datatokens: self.datatokens.iter().map(Into::into).collect(),
            event: self.event.clone(),
            purgatory: Some(self.purgatory.clone()),
            stats: self.orders.map(|orders| Stats {
                orders,
                allocated: 0,
                price: self.main_offer().map(AquariusPrice::of).unwrap_or_default(),
            }),
            indexed_metadata: IndexedMetadata {
                nft: self.nft.clone(),
                event: self.event.as_ref().map(Into::into),
                stats: self.datatokens.iter().map(Into::into).collect(),
                purgatory: Some(self.purgatory.clone()),
                newer_version: self.newer_version.clone(),
            },
        }
    }
}

impl AddedFields {
    /// Only the fields of that layout, unless both have the same NFT and event, as ddokit's do. A
    /// document cannot name the transaction that writes it, so no publisher can fake that.
    fn believed(self, layout: Layout) -> Self {
        let indexed = &self.indexed_metadata;
        let indexed_tx = indexed.event.as_ref().map(|event| event.txid);
        let is_same_event = self
            .event
            .as_ref()
            .is_some_and(|event| Some(event.tx) == indexed_tx);
        match layout {
            _ if is_same_event && self.nft == indexed.nft => self,
            Layout::TopLevel => Self {
                indexed_metadata: IndexedMetadata::default(),
                ..self
            },
            // ocean-node has `datatokens` at the top too.
            Layout::IndexedMetadata => Self {
                datatokens: self.datatokens,
                indexed_metadata: self.indexed_metadata,
                ..Self::default()
            },
        }
    }
}

/// Two services may share a datatoken, whose orders count once.
fn total_orders(datatokens: &[ServiceToken]) -> Option<u64> {
    let counts = datatokens
        .iter()
        .filter_map(|entry| Some((entry.token.address, entry.orders?)));
    counts
        .collect::<HashMap<_, _>>()
        .into_values()
        .reduce(u64::saturating_add)
}

impl Serialize for CachedAsset {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        Reply {
            ddo: &self.ddo,
            added: self.added_fields(),
        }
        .serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for CachedAsset {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Self::from_reply(
            Value::deserialize(deserializer)?,
            Layout::IndexedMetadata,
            None,
        )
        .map_err(Error::custom)
    }
}

#[cfg(feature = "openapi")]
mod schema {
    use utoipa::{
        PartialSchema, ToSchema,
        openapi::{RefOr, Schema},
    };

    use super::{AddedFields, CachedAsset};

    impl PartialSchema for CachedAsset {
        fn schema() -> RefOr<Schema> {
            AddedFields::schema()
        }
    }

    impl ToSchema for CachedAsset {
        fn schemas(schemas: &mut Vec<(String, RefOr<Schema>)>) {
            AddedFields::schemas(schemas);
        }
    }
}

impl From<&Event> for IndexedEvent {
    fn from(
        &Event {
            tx,
            block,
            from,
            contract,
            datetime,
        }: &Event,
    ) -> Self {
        Self {
            txid: tx,
            block,
            from,
            contract,
            datetime,
        }
    }
}

impl From<IndexedEvent> for Event {
    fn from(
        IndexedEvent {
            txid,
            block,
            from,
            contract,
            datetime,
        }: IndexedEvent,
    ) -> Self {
        Self {
            tx: txid,
            block,
            from,
            contract,
            datetime,
        }
    }
}

impl From<&ServiceToken> for TokenEntry {
    fn from(entry: &ServiceToken) -> Self {
        Self {
            token: entry.token.clone(),
            service_id: entry.service_id.clone(),
        }
    }
}

impl From<TokenEntry> for ServiceToken {
    fn from(TokenEntry { token, service_id }: TokenEntry) -> Self {
        Self {
            token,
            service_id,
            orders: None,
            offers: Vec::new(),
        }
    }
}

impl From<&ServiceToken> for TokenStats {
    fn from(entry: &ServiceToken) -> Self {
        Self {
            datatoken_address: entry.token.address,
            name: entry.token.name.clone(),
            symbol: entry.token.symbol.clone(),
            service_id: entry.service_id.clone(),
            orders: entry.orders,
            prices: entry
                .offers
                .iter()
                .map(|offer| NodePrice::of(offer, entry.token.address))
                .collect(),
        }
    }
}

impl From<TokenStats> for ServiceToken {
    fn from(stats: TokenStats) -> Self {
        let token = Datatoken {
            address: stats.datatoken_address,
            name: stats.name,
            symbol: stats.symbol,
        };
        Self {
            token,
            service_id: stats.service_id,
            orders: stats.orders,
            offers: stats
                .prices
                .into_iter()
                .filter_map(NodePrice::into_offer)
                .collect(),
        }
    }
}
