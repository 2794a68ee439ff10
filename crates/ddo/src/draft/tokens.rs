//! What a draft says of the NFT, the datatokens and the offers to create.

use alloy_primitives::{U256, utils::parse_ether};
use serde_json::Value;

use super::{Draft, ServiceDraft, given};
use crate::{
    Price, Report,
    json::{Path, member},
    validate::shape::{Checker, STRING, Shape, UNLIMITED, items_of, optional, text_of},
};

const SYMBOL: Shape = Shape::And(&STRING, symbol);
pub(super) const TOKEN: Shape = Shape::Object(&[
    optional("name", STRING),
    optional("symbol", SYMBOL),
    optional("cap", Shape::And(&Shape::Any, cap)),
]);
pub(super) const NFT: Shape = Shape::Object(&[
    optional("name", STRING),
    optional("symbol", SYMBOL),
    optional("tokenURI", STRING),
    optional("transferable", Shape::Bool),
]);
pub(super) const SETTINGS: Shape = Shape::Object(&[
    optional("nft", NFT),
    optional("datatokens", Shape::List(&TOKEN, UNLIMITED)),
]);

/// What a new NFT is called.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct NftSettings {
    /// `nft.name`.
    pub name: String,
    /// `nft.symbol`.
    pub symbol: String,
    /// `nft.tokenURI`.
    pub token_uri: String,
    /// `nft.transferable`.
    pub transferable: bool,
}

/// What a new datatoken is called, from the entry of `datatokens` with the service's id, or else at
/// its position.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct TokenSettings {
    /// `name`.
    pub name: String,
    /// `symbol`.
    pub symbol: String,
    /// `cap`, which the draft gives in whole tokens, in the token's smallest unit.
    pub cap: U256,
}

impl NftSettings {
    /// For a draft that gives none.
    #[doc(hidden)]
    pub const DEFAULT_NAME: &str = "Data NFT";
}

impl Draft {
    /// The NFT to create.
    pub fn nft(&self) -> NftSettings {
        let json = self.0.as_json();
        let nft = &json["nft"];
        // ocean-cli's templates have the name and symbol under `indexedMetadata`, as ocean-node's
        // replies do.
        let label = |key: &str| {
            nft[key]
                .as_str()
                .or_else(|| given(&json["indexedMetadata"]["nft"], key)?.as_str())
        };
        NftSettings {
            name: label("name")
                .unwrap_or(NftSettings::DEFAULT_NAME)
                .to_owned(),
            symbol: label("symbol").unwrap_or("DN-1").to_owned(),
            token_uri: text_of(&nft["tokenURI"]).to_owned(),
            transferable: nft["transferable"].as_bool().unwrap_or(true),
        }
    }

    /// The document that the draft's settings leave.
    pub(super) fn without_settings(&self) -> Value {
        let mut json = self.0.clone().without_added_fields().into_exact();
        let services = json.get_mut("services").and_then(Value::as_array_mut);
        for service in services
            .into_iter()
            .flatten()
            .filter_map(Value::as_object_mut)
        {
            service.shift_remove("price");
        }
        json
    }

    pub(super) fn check_prices(&self, report: &mut Report) {
        let services = Path::Root.key("services");
        for service in self.services() {
            if let Some(Err(problem)) = service.given_price().map(Price::from_json) {
                report.error(&services.index(service.index).key("price"), problem);
            }
        }
    }

    /// The path of a price that stands where ocean-cli's templates and caches' replies have it, if no
    /// service has one of its own. It may be another's, and has no token, so it is not used.
    #[doc(hidden)]
    pub fn unused_price(&self) -> Option<String> {
        let json = self.0.as_json();
        let has_amount = |price: &Value| !ddokit_did::json::text(price).is_empty();
        let mut stats = items_of(&json["indexedMetadata"]["stats"]).iter();
        let path = match stats.position(|token| has_amount(&token["prices"][0]["price"])) {
            Some(index) => format!("$.indexedMetadata.stats[{index}].prices[0].price"),
            None if has_amount(&json["stats"]["price"]["value"]) => {
                "$.stats.price.value".to_owned()
            }
            None => return None,
        };
        self.services()
            .all(|service| service.price().is_none())
            .then_some(path)
    }
}

impl<'a> ServiceDraft<'a> {
    /// Its `price`, if it gives a valid one.
    pub fn price(self) -> Option<Price> {
        Price::from_json(self.given_price()?).ok()
    }

    fn given_price(self) -> Option<&'a Value> {
        member(&self.draft.0.exact()["services"][self.index], "price")
    }

    /// The datatoken to create for it.
    pub fn token(self) -> TokenSettings {
        let tokens = items_of(&self.draft.0.exact()["datatokens"]);
        let id = self.id();
        let unassigned = tokens
            .get(self.index)
            .filter(|token| member(token, "serviceId").is_none());
        let token = tokens
            .iter()
            .find(|token| token["serviceId"] == id)
            .or(unassigned)
            .unwrap_or(&Value::Null);
        TokenSettings {
            name: token["name"].as_str().unwrap_or("Datatoken").to_owned(),
            symbol: token["symbol"]
                .as_str()
                .map_or_else(|| format!("DT-{}", self.index + 1), str::to_owned),
            cap: parse_cap(&token["cap"]).unwrap_or(U256::MAX),
        }
    }
}

fn parse_cap(value: &Value) -> Option<U256> {
    let text = ddokit_did::json::text(value);
    let whole = (1..50).contains(&text.len()) && text.bytes().all(|b| b.is_ascii_digit());
    parse_ether(&text)
        .ok()
        .filter(|cap| whole && !cap.is_zero())
}

fn cap(checker: &mut Checker, value: &Value, path: &Path<'_>) {
    if parse_cap(value).is_none() {
        checker
            .report
            .error(path, "must be a whole number of tokens above 0");
    }
}

fn symbol(checker: &mut Checker, value: &Value, path: &Path<'_>) {
    if text_of(value).len() > 255 {
        checker.report.error(path, "is longer than 255 bytes");
    }
}
