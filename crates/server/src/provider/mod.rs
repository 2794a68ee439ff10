//! Ocean's provider API.

pub(crate) mod auth;
mod decrypt;
mod download;
mod fileinfo;
mod offer;
mod relay;
mod upstream;

use alloy_primitives::hex;
use axum::{
    Json, Router,
    extract::State,
    http::{StatusCode, header},
    routing::{get, post},
};
use ddokit_client::signing::Action;
use serde_json::{Map, Value, json};

pub(crate) use self::upstream::Upstream;
use crate::{
    App, Config,
    refusal::Refusal,
    request::{Body, Fields},
};

const ENDPOINTS: [(&str, &str); 6] = [
    ("nonce", "GET"),
    ("encrypt", "POST"),
    ("decrypt", "POST"),
    ("fileinfo", "POST"),
    ("initialize", "GET"),
    ("download", "GET"),
];

pub(crate) fn routes() -> Router<App> {
    Router::new()
        .route(
            "/",
            get(async |State(app): State<App>| ([(header::CONTENT_TYPE, "application/json")], app.root.clone())),
        )
        .route("/api/services/nonce", get(nonce))
        .route("/api/services/encrypt", post(encrypt))
        .route("/api/services/decrypt", post(decrypt::decrypt))
        .route("/api/services/fileinfo", post(fileinfo::fileinfo))
        // As ocean-node spells it.
        .route("/api/services/fileInfo", post(fileinfo::fileinfo))
        .route("/api/services/initialize", get(download::initialize))
        .route("/api/services/download", get(download::download))
}

/// Carries both spellings of the provider's address, since each generation of clients reads its own.
pub(crate) fn root(app: &Config) -> Value {
    let address = app.lasting_wallet().ok().map(|wallet| wallet.address().to_string());
    let addresses: Map<_, _> = app.chain_ids().iter().map(|id| (id.to_string(), json!(address))).collect();
    let endpoints: Map<_, _> = ENDPOINTS
        .iter()
        .map(|(name, method)| (name.to_string(), json!([method, format!("/api/services/{name}")])))
        .collect();
    let mut registries = std::collections::BTreeMap::<_, Vec<_>>::new();
    for registry in &app.registries {
        registries.entry(registry.chain().id().to_string()).or_default().push(registry.address().to_string());
    }
    json!({
        "software": "ddokit",
        "plugin": "ddokit",
        "version": env!("CARGO_PKG_VERSION"),
        "chainIds": app.chain_ids(),
        "providerAddress": address,
        "providerAddresses": addresses,
        "registries": registries,
        "serviceEndpoints": endpoints,
    })
}

async fn nonce(State(app): State<App>, query: Fields) -> Result<Json<Value>, Refusal> {
    let last = app.store.nonce(query.address("userAddress")?).await?;
    Ok(Json(json!({"nonce": countable(&last.to_string())})))
}

/// A number while JavaScript can count on from it, and else the text. ocean.js 3.1 adds 1 without converting, which
/// makes a text one digit longer each time.
fn countable(nonce: &str) -> Value {
    const MAX_SAFE_INTEGER: u64 = (1 << 53) - 1;
    let (whole, fraction) = nonce.split_at(nonce.find('.').unwrap_or(nonce.len()));
    let whole = whole.parse::<u64>().ok().filter(|whole| *whole < MAX_SAFE_INTEGER);
    // Without leading zeros, which JSON does not allow.
    whole.and_then(|whole| format!("{whole}{fraction}").parse().ok()).unwrap_or_else(|| nonce.into())
}

/// Anyone may encrypt, as anyone could with the public key. A signature is checked if there is one.
async fn encrypt(
    State(app): State<App>,
    query: Fields,
    Body(plaintext): Body,
) -> Result<(StatusCode, String), Refusal> {
    let factory = match query.optional("chainId", "a number")? {
        Some(chain_id) => app.factories_on(chain_id)?.first().copied(),
        None => app.factories.first(),
    };
    if plaintext.is_empty() {
        return Err(Refusal::bad_request("the body is empty, so there is nothing to encrypt"));
    }
    if let (Some(factory), Some(_)) = (factory, query.get("signature")) {
        auth::authenticate(&app, factory.chain(), &query, "consumerAddress", Action::Encrypt).await?;
    }
    // 201, because ocean.py accepts nothing else.
    Ok((StatusCode::CREATED, hex::encode_prefixed(app.lasting_wallet()?.encrypt(&plaintext))))
}
