//! Hosting OEP-7 documents for their owners.

use alloy_primitives::B256;
use axum::{Json, extract::State, http::StatusCode};
use ddokit_chain::{Depth, DidRecord, Registry};
use ddokit_client::{Document, HOSTED_PATH, Resolver, signing::Action};
use ddokit_ddo::{AssetId, earlier::EarlierId, envelope};
use serde::Serialize;
use utoipa::ToSchema;
use utoipa_axum::routes;

use crate::{
    App, Config,
    caller::Caller,
    openapi::{BadRequest, Forbidden, NotFound, Routes, Unauthorized},
    provider::auth::authenticate,
    refusal::Refusal,
    reply::JsonText,
    request::{Body, Fields, Tail},
};

/// The document is now served.
#[derive(Serialize, ToSchema)]
struct Hosted {
    did: String,
    /// The checksum that it is registered with.
    #[schema(value_type = String)]
    checksum: B256,
}

pub(crate) fn routes() -> Routes {
    Routes::new().nest(HOSTED_PATH, Routes::new().routes(routes!(read, write)))
}

/// A hosted OEP-7 document
#[utoipa::path(
    get,
    path = "/{did}",
    params(("did" = String, Path), ("checksum" = Option<String>, Query)),
    responses((status = 200, description = "The document", body = Object), BadRequest, NotFound),
)]
async fn read(
    State(app): State<App>,
    did: Tail,
    query: Fields,
) -> Result<JsonText<Vec<u8>>, Refusal> {
    let id = did.asset_id()?;
    let checksum = query.optional("checksum", "32 bytes of hex")?;
    let document = app.store.hosted(id.0, checksum).await?;
    let document = document.ok_or_else(|| {
        Refusal::new(
            StatusCode::NOT_FOUND,
            "no such document was handed to this host",
        )
    })?;
    if is_asset(&app, id).await? {
        let reason = format!("{id} is the DID of a data NFT, so no OEP-7 document stands for it");
        return Err(Refusal::new(StatusCode::NOT_FOUND, reason));
    }
    hosted_text(&document)?;
    Ok(JsonText(document))
}

/// Hand over an OEP-7 document, signed by the DID's owner or a delegate
///
/// The signature covers the whole body, because the checksum leaves endpoints and keys open to
/// change.
#[utoipa::path(
    method(post, put),
    path = "/{did}",
    params(
        ("did" = String, Path),
        ("publisherAddress" = String, Query),
        ("nonce" = String, Query),
        ("signature" = String, Query),
    ),
    request_body = Object,
    responses(
        (status = 200, description = "It is hosted", body = Hosted),
        BadRequest,
        Unauthorized,
        Forbidden,
        NotFound,
    ),
)]
async fn write(
    State(app): State<App>,
    caller: Caller,
    did: Tail,
    query: Fields,
    Body(body): Body,
) -> Result<Json<Hosted>, Refusal> {
    let id = did.asset_id()?;
    let document = Document::parse(&body).map_err(Refusal::bad_request)?;
    if document
        .did()
        .is_none_or(|named| AssetId::try_from(&named) != Ok(id))
    {
        return Err(Refusal::bad_request(format!(
            "the document's id is not {id}"
        )));
    }
    let (registry, record) = find(&app.registries, id).await?;
    let mut signed = authenticate(
        &app,
        caller,
        &[registry.chain()],
        &query,
        "publisherAddress",
        Action::Host(envelope::hash(&body)),
    )
    .await?;
    let signer = signed.signer;
    app.check_publisher(signer)?;
    if !registry.may_update(&record, signer).await? {
        return Err(Refusal::forbidden(format!(
            "{signer} {}",
            ddokit_chain::NOT_OWNER_OR_DELEGATE
        )));
    }
    signed.record(&app).await?;

    let checksum = registry
        .registrations(&record, Depth::Newest)
        .await?
        .pop()
        .map(|newest| newest.checksum)
        .unwrap_or_default();
    Resolver::new()
        .registry(registry.clone())
        .verify(&body)
        .await?;
    // The two reads of the chain must have seen the same registration.
    document
        .check_integrity(id, checksum)
        .map_err(Refusal::bad_request)?;
    app.store.host(id.0, checksum, body.to_vec()).await?;
    let cached = app.store.find_earlier(EarlierId::Oep7(id)).await?;
    ddokit_indexer::refetch(&app.store, cached).await?;
    Ok(Json(Hosted {
        did: id.to_string(),
        checksum,
    }))
}

/// Anyone can enter an asset's digits in a registry, even before its NFT exists. Hosted documents
/// do not depend on the node, so the cache decides while that is down.
pub(crate) async fn is_asset(app: &App, id: AssetId) -> Result<bool, Refusal> {
    Ok(match has_nft(app, id).await {
        Ok(is_asset) if is_asset || app.missing_nodes.is_empty() => is_asset,
        _ => !app.store.find_by_did(id.0).await?.is_empty(),
    })
}

async fn has_nft(app: &Config, id: AssetId) -> Result<bool, ddokit_chain::Error> {
    for factory in &app.factories {
        if factory.find(id).await?.is_some() {
            return Ok(true);
        }
    }
    Ok(false)
}

async fn find(registries: &[Registry], id: AssetId) -> Result<(&Registry, DidRecord), Refusal> {
    for registry in registries {
        if let Some(record) = registry.find(id).await? {
            return Ok((registry, record));
        }
    }
    Err(Refusal::new(
        StatusCode::NOT_FOUND,
        format!("{id} is in none of this host's registries; register it first"),
    ))
}

/// A stored document as text. Only documents are stored, so anything else is damage.
pub(crate) fn hosted_text(bytes: &[u8]) -> Result<&str, ddokit_store::Error> {
    let text = str::from_utf8(bytes)
        .ok()
        .filter(|_| Document::parse(bytes).is_ok());
    text.ok_or_else(|| ddokit_store::Error::damaged("hosted_documents", "document", "a document"))
}
