//! An offer as a cache gives it: in Aquarius's `stats.price`, and in ocean-node's `prices`.

use alloy_primitives::{Address, B256};
use serde::{Deserialize, Serialize};

use crate::{Price, parse_tokens, wire::optional_checksummed};

/// A dispenser or an exchange that is switched on. It may have run out of tokens, or be private.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct CachedOffer {
    /// The seller's price, without fees.
    pub price: Price,
    /// The symbol that the price's token claims. ocean-node does not say.
    pub symbol: Option<String>,
    /// The dispenser or the exchange. Aquarius does not say.
    pub contract: Option<Address>,
    /// The exchange's id for it.
    pub exchange_id: Option<B256>,
}

/// Empty for an asset that is not on offer.
#[derive(Default, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(rename_all = "camelCase")]
pub(super) struct AquariusPrice {
    #[serde(skip_serializing_if = "Option::is_none")]
    value: Option<f64>,
    #[serde(
        serialize_with = "optional_checksummed",
        skip_serializing_if = "Option::is_none"
    )]
    #[cfg_attr(feature = "openapi", schema(value_type = Option<String>))]
    token_address: Option<Address>,
    #[serde(skip_serializing_if = "Option::is_none")]
    token_symbol: Option<String>,
}

#[derive(Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(rename_all = "camelCase")]
pub(super) struct NodePrice {
    /// `dispenser` or `fixedrate`.
    #[serde(rename = "type")]
    kind: String,
    price: String,
    /// For a dispenser, the datatoken.
    #[serde(serialize_with = "optional_checksummed")]
    #[cfg_attr(feature = "openapi", schema(value_type = Option<String>))]
    token: Option<Address>,
    #[serde(serialize_with = "optional_checksummed")]
    #[cfg_attr(feature = "openapi", schema(value_type = Option<String>))]
    contract: Option<Address>,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[cfg_attr(feature = "openapi", schema(value_type = Option<String>))]
    exchange_id: Option<B256>,
    /// Only ddokit has this.
    #[serde(skip_serializing_if = "Option::is_none")]
    token_symbol: Option<String>,
}

impl CachedOffer {
    /// An offer of that contract's. `id` counts only for an exchange.
    #[doc(hidden)]
    pub fn new(price: Price, symbol: Option<String>, contract: Address, id: B256) -> Self {
        Self {
            price,
            symbol,
            contract: Some(contract),
            exchange_id: price.token().map(|_| id),
        }
    }

    /// ocean-node's word for its kind.
    #[doc(hidden)]
    pub fn kind(&self) -> &'static str {
        match self.price {
            Price::Free => "dispenser",
            Price::Fixed { .. } => "fixedrate",
        }
    }
}

impl AquariusPrice {
    pub(super) fn of(offer: &CachedOffer) -> Self {
        let token = offer.price.token();
        Self {
            value: offer.price.amount().parse().ok(),
            token_address: token,
            token_symbol: token.map(|_| offer.symbol.clone().unwrap_or_default()),
        }
    }

    pub(super) fn into_offer(self) -> Option<CachedOffer> {
        let value = self.value?;
        let price = match self.token_address {
            Some(token) => fixed(&value.to_string(), token)?,
            None => (value == 0.0).then_some(Price::Free)?,
        };
        Some(CachedOffer {
            price,
            symbol: self.token_symbol,
            contract: None,
            exchange_id: None,
        })
    }
}

impl NodePrice {
    pub(super) fn of(offer: &CachedOffer, datatoken: Address) -> Self {
        let mut price = offer.price.amount();
        // As ethers.js prints it.
        if offer.price != Price::Free && !price.contains('.') {
            price.push_str(".0");
        }
        Self {
            kind: offer.kind().to_owned(),
            price,
            token: offer.price.token().or(Some(datatoken)),
            contract: offer.contract,
            exchange_id: offer.exchange_id,
            token_symbol: offer.symbol.clone(),
        }
    }

    pub(super) fn into_offer(self) -> Option<CachedOffer> {
        let price = match &*self.kind {
            "dispenser" => Price::Free,
            "fixedrate" => fixed(&self.price, self.token?)?,
            _ => return None,
        };
        Some(CachedOffer {
            price,
            symbol: self.token_symbol,
            contract: self.contract,
            exchange_id: self.exchange_id,
        })
    }
}

/// Whatever its range, since the offer exists.
fn fixed(amount: &str, token: Address) -> Option<Price> {
    parse_tokens(amount, crate::price::RATE_DECIMALS).map(|rate| Price::Fixed { token, rate })
}
