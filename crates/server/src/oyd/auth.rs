//! DID Auth: a client signs a challenge, and gets a token that stands for its key.
//!
//! Anyone can get one for any key that they have. What it opens depends on whose key that is when
//! it is used.

use alloy_primitives::hex;
use axum::{
    Json,
    extract::State,
    http::{HeaderMap, StatusCode, header},
};
use ddokit_client::{ErrorKind, Failure, Timestamp};
use ddokit_oyd::{Id, VerifyingKey};
use serde::Serialize;
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::sessions::Session;
use crate::{
    App, Shared,
    caller::Caller,
    openapi::{BadGateway, BadRequest, Forbidden, Gone, NotFound, Routes},
    refusal::Refusal,
    request::{Body, Fields},
};

#[derive(ToSchema)]
#[expect(dead_code, reason = "it describes the request")]
struct ChallengeRequest {
    /// A random text that the client chooses.
    session_id: String,
    /// The key that will sign.
    public_key: Option<String>,
    /// Without public_key: the did:oyd whose document key will sign.
    did: Option<String>,
}

#[derive(Serialize, ToSchema)]
struct Challenge {
    challenge: String,
}

#[derive(ToSchema)]
#[expect(dead_code, reason = "it describes the request")]
struct SignedChallenge {
    session_id: String,
    signed_challenge: String,
}

#[derive(Serialize, ToSchema)]
struct AccessToken {
    access_token: String,
    token_type: &'static str,
    /// In seconds.
    expires_in: i64,
    scope: &'static str,
    /// In seconds since 1970.
    created_at: i64,
}

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(init)).routes(routes!(token))
}

/// Get a challenge to sign
#[utoipa::path(
    post,
    path = "/oydid/init",
    request_body = ChallengeRequest,
    responses(
        (status = 200, description = "The challenge", body = Challenge),
        BadRequest,
        NotFound,
        Gone,
        BadGateway,
    ),
)]
async fn init(
    State(app): State<App>,
    caller: Caller,
    body: Body,
) -> Result<Json<Challenge>, Refusal> {
    let fields = body.fields()?;
    let session = Session::Challenge(fields.text("session_id")?);
    let key = signer(&app, &fields).await?;
    let challenge = random_text();
    let content = format!("{key} {challenge}");
    session.save(&app, caller, &content).await?;
    Ok(Json(Challenge { challenge }))
}

async fn signer(app: &Shared, fields: &Fields) -> Result<VerifyingKey, Refusal> {
    if fields.get("public_key").is_some() || fields.get("did").is_none() {
        return fields.parse("public_key", "an Ed25519 or P-256 key in multibase");
    }
    let id: Id = fields.parse("did", "a did:oyd")?;
    let unresolved = |failure: Failure| match failure.kind {
        ErrorKind::NotFound => Refusal::new(StatusCode::NOT_FOUND, failure),
        ErrorKind::Deactivated => Refusal::new(StatusCode::GONE, failure),
        _ => unresolved("the DID", &failure),
    };
    let keys = app.oyd.document_keys(&id).await;
    Ok(keys.map_err(unresolved)?.swap_remove(0))
}

/// Exchange a signed challenge for an access token
#[utoipa::path(
    post,
    path = "/oydid/token",
    request_body = SignedChallenge,
    responses(
        (status = 200, description = "The token", body = AccessToken),
        BadRequest,
        Forbidden,
        NotFound,
    ),
)]
async fn token(
    State(app): State<App>,
    caller: Caller,
    body: Body,
) -> Result<Json<AccessToken>, Refusal> {
    let fields = body.fields()?;
    let session = Session::Challenge(fields.text("session_id")?);
    let signature = fields.text("signed_challenge")?;
    let unknown = || {
        let reason = "that session_id has no open challenge; POST /oydid/init for a new one";
        Refusal::new(StatusCode::NOT_FOUND, reason)
    };
    let parse = |content: &str| {
        let (key, challenge) = content.split_once(' ')?;
        Some((key.parse::<VerifyingKey>().ok()?, challenge.to_owned()))
    };
    let (key, challenge) = session.read(&app, parse).await?.ok_or_else(unknown)?;
    if !key.verifies(&challenge, signature) {
        return Err(Refusal::forbidden(
            "signed_challenge is not that key's signature of the challenge",
        ));
    }
    if !app.store.end_session(session.name()).await? {
        return Err(unknown());
    }

    let access_token = random_text();
    let session = Session::Token(&access_token);
    session.save(&app, caller, &key.to_string()).await?;
    Ok(Json(AccessToken {
        token_type: "Bearer",
        expires_in: session.seconds(),
        scope: "read",
        created_at: Timestamp::now().as_second(),
        access_token,
    }))
}

/// The key that the request's token stands for.
pub(super) async fn bearer(app: &Shared, headers: &HeaderMap) -> Result<VerifyingKey, Refusal> {
    let token = headers.get(header::AUTHORIZATION).and_then(|value| {
        let (scheme, token) = value.to_str().ok()?.split_once(' ')?;
        scheme.eq_ignore_ascii_case("Bearer").then(|| token.trim())
    });
    let token = token.ok_or_else(|| {
        Refusal::unauthorized("a Bearer token is required; POST /oydid/init to get one")
    })?;
    let key = Session::Token(token).read(app, |key| key.parse().ok());
    key.await?
        .ok_or_else(|| Refusal::unauthorized("the token is unknown here, or has expired"))
}

/// The cause is only logged, since it may be the database's, or name a credential's holder.
pub(super) fn unresolved(did: &str, failure: &Failure) -> Refusal {
    tracing::warn!("{did} cannot be resolved: {failure}");
    let reason = format!(
        "{did} cannot be resolved: its location fails, or this server may not ask it. In the second \
         case, copy the DID here with `ddokit oyd mirror`"
    );
    Refusal::new(StatusCode::BAD_GATEWAY, reason)
}

fn random_text() -> String {
    let mut bytes = [0; 32];
    getrandom::fill(&mut bytes).expect("the system has randomness");
    hex::encode(bytes)
}
