//! Validating a document before it is published, and vouching for it.

use alloy_primitives::hex;
use axum::{
    Json,
    extract::State,
    http::StatusCode,
    response::{IntoResponse, Response},
};
use ddokit_client::signing::Action;
use ddokit_ddo::{Ddo, envelope, json::stringify};
use serde_json::{Map, Value, json};

use crate::{
    App,
    provider::auth::authenticate,
    refusal::Refusal,
    request::{Body, Fields},
};

/// Takes the document itself, as Aquarius does, or ocean-node's envelope. Only the body tells which: clients label both alike.
pub(super) async fn validate(State(app): State<App>, body: Body) -> Result<Response, Refusal> {
    let fields = body.fields()?;
    let enveloped = fields.json.get("ddo").filter(|_| fields.json.get("id").is_none());
    // The hash must be that of the bytes which the client will go on to publish.
    let bytes = enveloped.map_or_else(|| body.0.to_vec(), |ddo| stringify(ddo).into_bytes());
    let ddo = Ddo::parse(&bytes).map_err(Refusal::bad_request)?;

    let chain = app.chains().find(|chain| Some(chain.id()) == ddo.chain_id()).or(app.chains().next());
    if let (Some(chain), Some(_), Some(_)) = (chain, enveloped, fields.get("signature")) {
        authenticate(&app, chain, &fields, "publisherAddress", Action::Validate(ddo.id().unwrap_or_default())).await?;
    }
    let report = ddo.validate();
    if !report.is_valid() {
        let errors: Map<_, _> = report
            .errors()
            .map(|problem| (problem.path.trim_start_matches("$.").to_owned(), problem.message.clone().into()))
            .collect();
        return Ok((StatusCode::BAD_REQUEST, Json(json!({"error": "the document is invalid", "errors": errors})))
            .into_response());
    }

    let hash = envelope::hash(&bytes);
    let signature = app.lasting_wallet()?.sign_message(hash.as_slice());
    // Arrays of one, because both of Ocean's clients read `r[0]` and `s[0]`.
    let [r, s] = [&signature[..32], &signature[32..64]].map(|half| [hex::encode_prefixed(half)]);
    Ok(Json(json!({"hash": hash, "publicKey": app.wallet.address().to_string(), "v": signature[64], "r": r, "s": s}))
        .into_response())
}

pub(super) async fn schema(query: Fields) -> Result<Json<Value>, Refusal> {
    let schema = Ddo::schema(query.get("version").unwrap_or("4.5.0"));
    schema.map(Json).ok_or_else(|| Refusal::new(StatusCode::NOT_FOUND, "the versions run from 4.1.0 to 4.7.0"))
}
