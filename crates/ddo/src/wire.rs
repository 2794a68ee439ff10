//! How addresses, times and DIDs are spelled in a cache's replies, for serde's `with` attributes.

use alloy_primitives::Address;
use ddokit_did::Did;
use jiff::Timestamp;
use serde::{
    Deserialize, Deserializer, Serializer,
    de::{DeserializeOwned, Error},
};
use serde_json::Value;

/// With EIP-55's mixed case, as Ocean's software writes it.
pub(crate) fn checksummed<S: Serializer>(
    address: &Address,
    serializer: S,
) -> Result<S::Ok, S::Error> {
    serializer.collect_str(address)
}

pub(crate) fn optional_checksummed<S: Serializer>(
    address: &Option<Address>,
    serializer: S,
) -> Result<S::Ok, S::Error> {
    match address {
        Some(address) => checksummed(address, serializer),
        None => serializer.serialize_none(),
    }
}

/// With three decimals, as ocean-node writes it.
pub(crate) fn milliseconds<S: Serializer>(
    time: &Timestamp,
    serializer: S,
) -> Result<S::Ok, S::Error> {
    serializer.collect_str(&format_args!("{time:.3}"))
}

pub(crate) fn timestamp<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Timestamp, D::Error> {
    crate::parse_time(&String::deserialize(deserializer)?).map_err(Error::custom)
}

pub(crate) fn optional_timestamp<'de, D: Deserializer<'de>>(
    deserializer: D,
) -> Result<Option<Timestamp>, D::Error> {
    Ok(timestamp(Value::deserialize(deserializer)?).ok())
}

pub(crate) fn did<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Did, D::Error> {
    String::deserialize(deserializer)?
        .parse()
        .map_err(Error::custom)
}

/// For a part that other caches leave out or shape differently. What does not fit counts as absent.
pub(crate) fn or_default<'de, D, T>(deserializer: D) -> Result<T, D::Error>
where
    D: Deserializer<'de>,
    T: DeserializeOwned + Default,
{
    Ok(T::deserialize(Value::deserialize(deserializer)?).unwrap_or_default())
}
