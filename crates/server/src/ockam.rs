//! A `did:ockam` registry.

use axum::{
    Json,
    extract::State,
    http::StatusCode,
    response::{IntoResponse, Response},
};
use ddokit_client::ockam::{Id, listing};
use ddokit_did::json::Verbatim;
use serde::Serialize;
use utoipa::ToSchema;
use utoipa_axum::routes;

use crate::{
    App,
    caller::Caller,
    openapi::{BadRequest, Conflict, Forbidden, Gone, NotFound, Routes},
    refusal::Refusal,
    request::{Body, Tail},
};

#[derive(Serialize, ToSchema)]
struct RegistryName {
    domain: String,
}

#[derive(Serialize, ToSchema)]
struct Claims<'a> {
    /// Each as `{"time", "claim"}`, oldest first.
    #[schema(value_type = Vec<Object>)]
    claims: Verbatim<'a>,
}

#[derive(Serialize, ToSchema)]
struct AcceptedClaim {
    /// Its position among the DID's claims, counted from 1.
    number: usize,
    hash: Option<String>,
}

pub(crate) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(about))
        .routes(routes!(claims, submit))
}

/// The registry's name, which a registration must carry
#[utoipa::path(
    get,
    path = "/ockam",
    responses((status = 200, description = "The name", body = RegistryName)),
)]
async fn about(State(app): State<App>) -> Result<Json<RegistryName>, Refusal> {
    Ok(Json(RegistryName {
        domain: app.registry.domain().await?,
    }))
}

/// A DID's claims
#[utoipa::path(
    get,
    path = "/ockam/{did}",
    params(("did" = String, Path)),
    responses((status = 200, description = "All of them", body = Claims), BadRequest, NotFound),
)]
async fn claims(State(app): State<App>, Tail(did): Tail) -> Result<Response, Refusal> {
    let record = app
        .registry
        .read(&did.parse::<Id>().map_err(Refusal::bad_request)?)
        .await?;
    if record.claims().is_empty() {
        return Err(Refusal::new(
            StatusCode::NOT_FOUND,
            "that DID is not registered here",
        ));
    }
    Ok(Json(Claims {
        claims: Verbatim(&listing(&record).collect()),
    })
    .into_response())
}

/// Submit a DID's next claim
#[utoipa::path(
    post,
    path = "/ockam/{did}",
    params(("did" = String, Path)),
    request_body = Object,
    responses(
        (status = 200, description = "It is recorded", body = AcceptedClaim),
        BadRequest,
        Forbidden,
        Conflict,
        Gone,
    ),
)]
async fn submit(
    State(app): State<App>,
    caller: Caller,
    Tail(did): Tail,
    body: Body,
) -> Result<Json<AcceptedClaim>, Refusal> {
    let id: Id = did.parse().map_err(Refusal::bad_request)?;
    let claim = body.unambiguous()?;
    // Whoever has lost a key must be able to revoke, and each DID can do that only once.
    let is_revocation = claim["claim"]["document"].is_null() && !claim["previous"].is_null();
    if !is_revocation {
        app.admit_record(caller, &body).await?;
    }
    let record = app.registry.accept_at_tip(&id, claim).await?;
    Ok(Json(AcceptedClaim {
        number: record.count(),
        hash: record.hashes().last().cloned(),
    }))
}
