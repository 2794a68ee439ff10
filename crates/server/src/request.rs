//! Reading requests as Ocean's clients send them: numbers come as numbers or as text, and content
//! types mean little.

use std::{collections::HashMap, str::FromStr, sync::Arc};

use alloy_primitives::Address;
use axum::{
    body::Bytes,
    extract::{FromRequest, FromRequestParts, Path, Request},
    http::{StatusCode, request::Parts},
};
use ddokit_ddo::{AssetId, parse_address};
use ddokit_ddo::{cache::Lookup, earlier::v3_datatoken};
use ddokit_did::json;
use serde_json::Value;

use crate::{connections::Client, refusal::Refusal};

/// Parsed, this many take about half of the memory that all requests share.
const MAX_BODY_VALUES: usize = 250_000;

/// A request's body, whatever its content type.
pub(crate) struct Body(pub(crate) Bytes);

/// The rest of a route's path, decoded.
pub(crate) struct Tail(pub(crate) String);

/// The named values of a query string or of a JSON body. As an extractor it reads the query string.
pub(crate) struct Fields {
    /// An object. Its numbers are as they were written.
    pub(crate) json: Value,
    /// Each member that is a number, as it was written, because a signature may cover that text.
    numbers: HashMap<String, String>,
}

impl<S: Send + Sync> FromRequest<S> for Body {
    type Rejection = Refusal;

    async fn from_request(request: Request, state: &S) -> Result<Self, Refusal> {
        let client = request.extensions().get::<Arc<Client>>().cloned();
        let too_large = |message| Refusal::new(StatusCode::PAYLOAD_TOO_LARGE, message);
        let bytes = Bytes::from_request(request, state).await;
        let bytes = bytes.map_err(|rejection| match rejection.status() {
            StatusCode::PAYLOAD_TOO_LARGE => too_large(format!(
                "the body is larger than {} bytes",
                crate::MAX_BODY_BYTES
            )),
            status => Refusal::new(status, "the body cannot be read"),
        })?;
        if json::count_values(&bytes) > MAX_BODY_VALUES {
            return Err(too_large(format!(
                "the body has more than {MAX_BODY_VALUES} JSON values"
            )));
        }
        Ok(Self(match client {
            Some(client) => client.hold_as(json::parsed_size(&bytes), bytes),
            None => bytes,
        }))
    }
}

impl<S: Send + Sync> FromRequestParts<S> for Tail {
    type Rejection = Refusal;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Result<Self, Refusal> {
        let Path(tail) = Path::from_request_parts(parts, state)
            .await
            .map_err(|_| Refusal::bad_request("the path is not UTF-8"))?;
        Ok(Self(tail))
    }
}

impl Tail {
    pub(crate) fn asset_id(&self) -> Result<AssetId, Refusal> {
        asset_id(&self.0)
    }
}

pub(crate) fn asset_id(did: &str) -> Result<AssetId, Refusal> {
    did.parse()
        .and_then(|did| AssetId::try_from(&did))
        .map_err(Refusal::bad_request)
}

/// A `did:op` of any generation.
pub(crate) fn did_lookup(did: &str) -> Result<Lookup, Refusal> {
    match did.parse().ok().as_ref().and_then(v3_datatoken) {
        Some(token) => Ok(Lookup::Contract(token)),
        None => asset_id(did).map(Lookup::Did),
    }
}

impl Body {
    /// An object that is to be hashed or signed, and so may name no member twice.
    pub(crate) fn unambiguous(&self) -> Result<Value, Refusal> {
        let value = json::read_verbatim(&self.0)
            .map_err(|reason| Refusal::bad_request(format!("the body: {reason}")))?;
        Some(value)
            .filter(Value::is_object)
            .ok_or_else(|| Refusal::bad_request("the body must be a JSON object"))
    }

    pub(crate) fn fields(&self) -> Result<Fields, Refusal> {
        match json::parse_verbatim(&self.0) {
            Ok(object @ Value::Object(_)) => Ok(Fields::new(object)),
            Ok(_) => Err(Refusal::bad_request("the body must be a JSON object")),
            Err(error) => Err(Refusal::bad_request(format!(
                "the body is not JSON: {error}"
            ))),
        }
    }
}

impl<S: Send + Sync> FromRequestParts<S> for Fields {
    type Rejection = !;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, !> {
        Ok(Self::new(
            url::form_urlencoded::parse(parts.uri.query().unwrap_or_default().as_bytes()).collect(),
        ))
    }
}

impl Fields {
    fn new(object: Value) -> Self {
        let members = object.as_object().into_iter().flatten();
        let numbers = members.filter_map(|(name, value)| {
            Some((name.clone(), json::number_text(value)?.into_owned()))
        });
        Self {
            numbers: numbers.collect(),
            json: object,
        }
    }

    pub(crate) fn one(name: &str, value: &str) -> Self {
        Self::new(serde_json::json!({name: value}))
    }

    /// A value as it was spelled. JavaScript's "undefined" is no value.
    pub(crate) fn get(&self, name: &str) -> Option<&str> {
        let text = self.json[name]
            .as_str()
            .or(self.numbers.get(name).map(String::as_str));
        text.filter(|text| !matches!(*text, "" | "undefined"))
    }

    pub(crate) fn text(&self, name: &str) -> Result<&str, Refusal> {
        self.get(name)
            .ok_or_else(|| Refusal::bad_request(format!("{name} is required")))
    }

    pub(crate) fn parse<T: FromStr>(&self, name: &str, expected: &str) -> Result<T, Refusal> {
        self.text(name)?
            .trim()
            .parse()
            .map_err(|_| Refusal::bad_request(format!("{name} must be {expected}")))
    }

    pub(crate) fn optional<T: FromStr>(
        &self,
        name: &str,
        expected: &str,
    ) -> Result<Option<T>, Refusal> {
        self.get(name)
            .map(|_| self.parse(name, expected))
            .transpose()
    }

    pub(crate) fn address(&self, name: &str) -> Result<Address, Refusal> {
        parse_address(self.text(name)?)
            .map_err(|error| Refusal::bad_request(format!("{name}: {error}")))
    }
}
