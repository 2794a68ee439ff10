//! A [`CachedAsset`] as JSON. Aquarius adds its fields at the top of the document, and ocean-node
//! under `indexedMetadata`. ddokit writes both, so that the clients of either can read it.

use alloy_primitives::{Address, B256};
use ddokit_did::json::parse_verbatim;
use jiff::Timestamp;
use serde::{Deserialize, Deserializer, Serialize, Serializer, de::Error};
use serde_json::Value;

use super::{CachedAsset, Purgatory, ServiceToken, VersionStatus};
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
    purgatory: Option<Purgatory>,
    #[serde(deserialize_with = "or_default")]
    stats: Option<Stats>,
    #[serde(deserialize_with = "or_default")]
    indexed_metadata: IndexedMetadata,
}

#[derive(Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
struct Stats {
    orders: u64,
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
    purgatory: Option<Purgatory>,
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
    /// ddokit leaves it empty. ocean-node's clients expect the list.
    #[serde(default, deserialize_with = "or_default")]
    prices: Vec<Value>,
}

impl CachedAsset {
    /// Reads a cache's reply for one asset, with every digit of the document's numbers.
    pub fn parse(bytes: &[u8]) -> Result<Self, serde_json::Error> {
        Self::from_reply(parse_verbatim(bytes)?)
    }

    fn from_reply(reply: Value) -> Result<Self, serde_json::Error> {
        if !reply["id"].is_string() {
            return Err(Error::custom("an asset is an object with an id"));
        }
        let added = AddedFields::deserialize(&reply)?;
        let indexed = added.indexed_metadata;
        // A stub's `nft` may have nothing else.
        let state_at = |pointer| AssetState::deserialize(reply.pointer(pointer)?).ok();
        let state = state_at("/indexedMetadata/nft/state").or_else(|| state_at("/nft/state"));

        let datatokens: Vec<ServiceToken> = if indexed.stats.is_empty() {
            added.datatokens.into_iter().map(Into::into).collect()
        } else {
            indexed.stats.into_iter().map(Into::into).collect()
        };
        let counts = datatokens.iter().filter_map(|token| token.orders);
        let counted = counts.reduce(u64::saturating_add);
        Ok(Self {
            ddo: Ddo::new(reply).without_added_fields(),
            state,
            nft: indexed.nft.or(added.nft),
            datatokens,
            event: indexed.event.map(Into::into).or(added.event),
            purgatory: indexed.purgatory.or(added.purgatory).unwrap_or_default(),
            orders: added.stats.map(|stats| stats.orders).or(counted),
            newer_version: indexed.newer_version,
        })
    }

    fn added_fields(&self) -> AddedFields {
        AddedFields {
            nft: self.nft.clone(),
            datatokens: self.datatokens.iter().map(Into::into).collect(),
            event: self.event.clone(),
            purgatory: Some(self.purgatory.clone()),
            stats: self.orders.map(|orders| Stats { orders }),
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
        Self::from_reply(Value::deserialize(deserializer)?).map_err(Error::custom)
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
            prices: Vec::new(),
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
        }
    }
}
