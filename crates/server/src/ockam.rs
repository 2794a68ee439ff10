//! A `did:ockam` registry.

use axum::{Json, Router, extract::State, http::StatusCode, routing::get};
use ddokit_client::ockam::{Id, listing};
use serde_json::{Value, json};

use crate::{
    App,
    refusal::Refusal,
    request::{Body, Tail},
};

pub(crate) fn routes() -> Router<App> {
    Router::new().route("/ockam", get(about)).route("/ockam/{did}", get(claims).post(submit))
}

async fn about(State(app): State<App>) -> Result<Json<Value>, Refusal> {
    Ok(Json(json!({"domain": app.registry.domain().await?})))
}

async fn claims(State(app): State<App>, Tail(did): Tail) -> Result<Json<Value>, Refusal> {
    let record = app.registry.read(&did.parse::<Id>().map_err(Refusal::bad_request)?).await?;
    if record.claims().is_empty() {
        return Err(Refusal::new(StatusCode::NOT_FOUND, "that DID is not registered here"));
    }
    Ok(Json(json!({"claims": listing(&record).collect::<Value>()})))
}

async fn submit(State(app): State<App>, Tail(did): Tail, body: Body) -> Result<Json<Value>, Refusal> {
    let id: Id = did.parse().map_err(Refusal::bad_request)?;
    let record = app.registry.accept(&id, body.unambiguous()?).await?;
    Ok(Json(json!({"number": record.claims().len(), "hash": record.hashes().last()})))
}
