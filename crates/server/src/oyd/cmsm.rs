//! Client-managed secret mode, in which a DID's document key never enters OwnYourData's tool.
//!
//! The tool runs twice, and leaves its unfinished DID here while the user signs. That includes the
//! revocation key, and the tool asks for it by the public key alone. So it is given back only to
//! the address that left it, and erased once the DID is published.

use axum::{Json, extract::State, http::StatusCode};
use ddokit_oyd::VerifyingKey;
use serde::{Serialize, de::IgnoredAny};
use serde_json::Value;
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::sessions::Session;
use crate::{
    App, Shared,
    caller::Caller,
    openapi::{BadRequest, NotFound, Routes},
    refusal::Refusal,
    reply::JsonText,
    request::{Body, Tail},
};

/// So that a few fit in an address's share of the sessions.
const MAX_PAYLOAD_BYTES: usize = 256 << 10;

#[derive(ToSchema)]
#[expect(dead_code, reason = "it describes the request")]
struct Unsigned {
    /// The new DID's document key.
    pubkey: String,
    /// JSON, as a string.
    payload: String,
}

#[derive(Serialize, ToSchema)]
struct Kept {}

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(keep)).routes(routes!(read))
}

/// Keep an unfinished DID for an hour, for OwnYourData's `--cmsm`
#[utoipa::path(
    post,
    path = "/cmsm",
    request_body = Unsigned,
    responses((status = 200, description = "It is kept", body = Kept), BadRequest),
)]
async fn keep(State(app): State<App>, caller: Caller, body: Body) -> Result<Json<Kept>, Refusal> {
    let fields = body.fields()?;
    let key = fields.parse("pubkey", "an Ed25519 or P-256 key in multibase")?;
    let payload = fields.text("payload")?;
    if payload.len() > MAX_PAYLOAD_BYTES || serde_json::from_str::<IgnoredAny>(payload).is_err() {
        return Err(Refusal::bad_request(
            "payload must be a string of JSON, of at most 256 KiB",
        ));
    }
    let session = Session::Unsigned(caller, &key);
    session.save(&app, caller, payload).await?;
    Ok(Json(Kept {}))
}

/// The unfinished DID that the caller's address left for that key
#[utoipa::path(
    get,
    path = "/cmsm/{*key}",
    params(("key" = String, Path)),
    responses((status = 200, description = "The payload", body = Object), BadRequest, NotFound),
)]
async fn read(
    State(app): State<App>,
    caller: Caller,
    Tail(key): Tail,
) -> Result<JsonText<String>, Refusal> {
    let key = key.parse().map_err(Refusal::bad_request)?;
    let session = Session::Unsigned(caller, &key);
    let payload = session.read(&app, |text| Some(text.to_owned())).await?;
    payload.map(JsonText).ok_or_else(|| {
        let reason = "your address has left no unfinished DID for that key in the last hour";
        Refusal::new(StatusCode::NOT_FOUND, reason)
    })
}

/// A version's document key.
pub(super) fn key_of(document: &Value) -> Option<VerifyingKey> {
    document["key"].as_str()?.split_once(':')?.0.parse().ok()
}

/// Erases what the caller left for a key that is now public. A failure is only logged, since their
/// tool saves the revocation key only if publishing succeeds.
pub(super) async fn finish(app: &Shared, caller: Caller, key: &VerifyingKey) {
    let session = Session::Unsigned(caller, key);
    let erasing = async {
        match session.read(app, |_| Some(())).await? {
            Some(()) => app.store.erase_session(session.name()).await,
            None => Ok(()),
        }
    };
    if let Err(error) = erasing.await {
        tracing::error!("a published DID's revocation key may not have been erased: {error}");
    }
}
