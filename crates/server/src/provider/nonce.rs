//! The last nonce that an address signed with.

use axum::{Json, extract::State};
use serde::Serialize;
use serde_json::value::RawValue;
use utoipa::ToSchema;

use crate::{App, openapi::BadRequest, refusal::Refusal, request::Fields};

/// The largest whole number that JavaScript holds exactly.
const MAX_SAFE_INTEGER: u64 = (1 << 53) - 1;

#[derive(Serialize, ToSchema)]
pub(super) struct NonceReply {
    nonce: Nonce,
}

/// A number while JavaScript can count on from it, and from 2^53 - 1 on, text.
#[derive(Serialize, ToSchema)]
#[serde(untagged)]
enum Nonce {
    // ocean.js 3.1 adds 1 without converting, which would make a text one digit longer each time.
    #[schema(value_type = f64)]
    Number(Box<RawValue>),
    Text(String),
}

/// The last nonce that an address signed with
#[utoipa::path(
    get,
    path = "/nonce",
    params(("userAddress" = String, Query)),
    responses(
        (status = 200, description = "0 if it has never signed", body = NonceReply),
        BadRequest,
    ),
)]
pub(super) async fn nonce(
    State(app): State<App>,
    query: Fields,
) -> Result<Json<NonceReply>, Refusal> {
    let last = app.store.nonce(query.address("userAddress")?).await?;
    Ok(Json(NonceReply {
        nonce: Nonce::new(last.to_string()),
    }))
}

impl Nonce {
    fn new(decimal: String) -> Self {
        let (whole, fraction) = decimal.split_at(decimal.find('.').unwrap_or(decimal.len()));
        // Parsing also drops leading zeros, which JSON does not allow.
        let whole = whole
            .parse::<u64>()
            .ok()
            .filter(|whole| *whole < MAX_SAFE_INTEGER);
        let number =
            whole.and_then(|whole| RawValue::from_string(format!("{whole}{fraction}")).ok());
        number.map_or(Self::Text(decimal), Self::Number)
    }
}
