//! Hosting OEP-7 documents for their owners.

use alloy_primitives::B256;
use axum::{Json, extract::State, http::StatusCode};
use ddokit_chain::{Depth, DidRecord, Registry};
use ddokit_client::{Document, HOSTED_PATH, Resolver, signing::Action};
use ddokit_ddo::{AssetId, envelope};
use serde::Serialize;
use utoipa::ToSchema;
use utoipa_axum::routes;

use crate::{
    App,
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
    let document = app
        .store
        .hosted(
            did.asset_id()?.0,
            query.optional("checksum", "32 bytes of hex")?,
        )
        .await?;
    let document = document.ok_or_else(|| {
        Refusal::new(
            StatusCode::NOT_FOUND,
            "no such document was handed to this host",
        )
    })?;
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
    let signer = authenticate(
        &app,
        registry.chain(),
        &query,
        "publisherAddress",
        Action::Host(envelope::hash(&body)),
    )
    .await?;
    if !registry.may_update(&record, signer).await? {
        return Err(Refusal::forbidden(format!(
            "{signer} {}",
            ddokit_chain::NOT_OWNER_OR_DELEGATE
        )));
    }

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
    Ok(Json(Hosted {
        did: id.to_string(),
        checksum,
    }))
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
