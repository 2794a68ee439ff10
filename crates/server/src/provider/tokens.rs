//! Auth tokens: one signature that stands for those of later requests.

use alloy_primitives::{B256, keccak256};
use axum::{
    Json,
    extract::State,
    http::{HeaderMap, header},
};
use ddokit_chain::Chain;
use ddokit_client::{Timestamp, signing::Action};
use ddokit_store::{AuthToken, NONCE_BYTES};
use multibase::Base::Base64Url;
use serde::Serialize;
use serde_json::json;
use utoipa::ToSchema;

use super::auth::{Signed, authenticate};
use crate::{
    App, Shared,
    caller::Caller,
    openapi::{BadRequest, Unauthorized},
    refusal::Refusal,
    request::{Body, Fields},
};

#[derive(ToSchema)]
#[schema(rename_all = "camelCase")]
#[expect(
    dead_code,
    reason = "it describes the requests, whose numbers may come as text"
)]
struct TokenRequest {
    address: String,
    nonce: String,
    signature: String,
    /// For a new token: when it expires, in milliseconds since 1970. By default it never does.
    valid_until: Option<i64>,
    /// The token to invalidate.
    token: Option<String>,
}

#[derive(Serialize, ToSchema)]
pub(super) struct NewToken {
    /// A JWT, for the Authorization header.
    token: String,
}

#[derive(Serialize, ToSchema)]
pub(super) struct Invalidated {
    success: bool,
}

/// Get a token that stands for the signature of `download` and `decrypt`
#[utoipa::path(
    post,
    path = "/auth/token",
    request_body = TokenRequest,
    responses((status = 200, description = "The token", body = NewToken), BadRequest, Unauthorized),
)]
pub(super) async fn create(
    State(app): State<App>,
    caller: Caller,
    body: Body,
) -> Result<Json<NewToken>, Refusal> {
    let fields = body.fields()?;
    let now = Timestamp::now().as_millisecond();
    let valid_until = fields.optional("validUntil", "a time in milliseconds")?;
    if valid_until.is_some_and(|time: i64| time <= now) {
        return Err(Refusal::bad_request(
            "validUntil has passed; it is in milliseconds since 1970",
        ));
    }
    let mut signed = signer(&app, caller, &fields, Action::CreateToken).await?;
    app.quota.admit(&app.store, caller, NONCE_BYTES).await?;
    signed.record(&app).await?;

    // Clients read the address from it. The server looks the whole token up, and trusts no part.
    let claims = json!({
        "address": signed.signer.to_string(),
        "nonce": fields.text("nonce")?,
        "createdAt": now,
        "iat": now / 1000,
    });
    let parts = [json!({"alg": "HS256", "typ": "JWT"}), claims];
    let content = parts
        .map(|part| Base64Url.encode(part.to_string()))
        .join(".");
    let seal = app
        .wallet
        .fingerprint(format!("auth token {content}").as_bytes());
    let token = format!("{content}.{}", Base64Url.encode(seal));
    let kept = AuthToken {
        address: signed.signer,
        created_at: now,
        valid_until: valid_until.unwrap_or(i64::MAX),
        wallet_chains: signed.wallet_chains,
    };
    app.store.save_auth_token(hash(&token), &kept).await?;
    Ok(Json(NewToken { token }))
}

/// End one of the signer's tokens
#[utoipa::path(
    post,
    path = "/auth/token/invalidate",
    request_body = TokenRequest,
    responses(
        (status = 200, description = "It counts no more", body = Invalidated),
        BadRequest,
        Unauthorized,
    ),
)]
pub(super) async fn invalidate(
    State(app): State<App>,
    caller: Caller,
    body: Body,
) -> Result<Json<Invalidated>, Refusal> {
    let fields = body.fields()?;
    let hash = hash(fields.text("token")?);
    let mut signed = signer(&app, caller, &fields, Action::InvalidateToken).await?;
    if let Some(token) = app.store.auth_token(hash).await? {
        if token.address != signed.signer {
            return Err(Refusal::unauthorized("that token is another account's"));
        }
        signed.record(&app).await?;
        app.store.delete_auth_token(hash).await?;
    }
    Ok(Json(Invalidated { success: true }))
}

/// Only a signature makes or ends a token.
async fn signer(
    app: &Shared,
    caller: Caller,
    fields: &Fields,
    action: Action<'_>,
) -> Result<Signed, Refusal> {
    authenticate(app, caller, &app.asset_chains(), fields, "address", action).await
}

/// As [`authenticate`], but a request without a signature may have the token of the address in the
/// field `who`.
pub(super) async fn holder_or_signer(
    app: &Shared,
    caller: Caller,
    chains: &[&Chain],
    headers: &HeaderMap,
    fields: &Fields,
    who: &str,
    action: Action<'_>,
) -> Result<Signed, Refusal> {
    let token = headers
        .get(header::AUTHORIZATION)
        .and_then(|value| value.to_str().ok());
    let Some(token) = token.filter(|_| fields.get("signature").is_none()) else {
        return authenticate(app, caller, chains, fields, who, action).await;
    };
    let found = app.store.auth_token(hash(token)).await?;
    let token = found.ok_or_else(|| {
        Refusal::unauthorized("the auth token is unknown here, or was invalidated")
    })?;
    if token.valid_until <= Timestamp::now().as_millisecond() {
        return Err(Refusal::unauthorized("the auth token has expired"));
    }
    if token.address != fields.address(who)? {
        return Err(Refusal::unauthorized(format!(
            "the auth token is not that of {who}"
        )));
    }
    Ok(Signed::by_token(token))
}

/// Ocean's clients send no scheme, and others may.
fn hash(token: &str) -> B256 {
    keccak256(token.trim().trim_start_matches("Bearer "))
}
