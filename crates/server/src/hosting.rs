//! Hosting OEP-7 documents for their owners.

use axum::{
    Json, Router,
    extract::State,
    http::{StatusCode, header},
    response::IntoResponse,
    routing::get,
};
use ddokit_chain::{Depth, DidRecord, Registry};
use ddokit_client::{Document, HOSTED_PATH, Resolver, signing::Action};
use ddokit_ddo::{AssetId, envelope};
use serde_json::{Value, json};

use crate::{
    App,
    provider::auth::authenticate,
    refusal::Refusal,
    request::{Body, Fields, Tail},
};

pub(crate) fn routes() -> Router<App> {
    Router::new().route(&format!("{HOSTED_PATH}/{{did}}"), get(read).post(write).put(write))
}

async fn read(State(app): State<App>, did: Tail, query: Fields) -> Result<impl IntoResponse, Refusal> {
    let document = app.store.hosted(did.asset_id()?.0, query.optional("checksum", "32 bytes of hex")?).await?;
    let document =
        document.ok_or_else(|| Refusal::new(StatusCode::NOT_FOUND, "no such document was handed to this host"))?;
    Ok(([(header::CONTENT_TYPE, "application/json")], document))
}

/// The signature covers the whole body, because the checksum leaves endpoints and keys open to change.
async fn write(State(app): State<App>, did: Tail, query: Fields, Body(body): Body) -> Result<Json<Value>, Refusal> {
    let id = did.asset_id()?;
    let document = Document::parse(&body).map_err(Refusal::bad_request)?;
    if document.did().is_none_or(|named| AssetId::try_from(&named) != Ok(id)) {
        return Err(Refusal::bad_request(format!("the document's id is not {id}")));
    }
    let (registry, record) = find(&app.registries, id).await?;
    let signer =
        authenticate(&app, registry.chain(), &query, "publisherAddress", Action::Host(envelope::hash(&body))).await?;
    if signer != record.owner && !registry.is_delegate(id, signer).await? {
        return Err(Refusal::forbidden(format!("{signer} is neither the DID's owner nor a delegate")));
    }

    let checksum =
        registry.registrations(&record, Depth::Newest).await?.pop().map(|newest| newest.checksum).unwrap_or_default();
    Resolver::new().registry(registry.clone()).verify(&body).await?;
    // The two reads of the chain must have seen the same registration.
    document.check_integrity(id, checksum).map_err(Refusal::bad_request)?;
    app.store.host(id.0, checksum, body.to_vec()).await?;
    Ok(Json(json!({"did": id.to_string(), "checksum": checksum})))
}

async fn find(registries: &[Registry], id: AssetId) -> Result<(&Registry, DidRecord), Refusal> {
    for registry in registries {
        if let Some(record) = registry.find(id).await? {
            return Ok((registry, record));
        }
    }
    Err(Refusal::new(StatusCode::NOT_FOUND, format!("{id} is in none of this host's registries; register it first")))
}
