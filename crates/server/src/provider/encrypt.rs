//! Encrypting to the provider's key.

use alloy_primitives::hex;
use axum::{extract::State, http::StatusCode};
use ddokit_client::signing::Action;

use super::auth;
use crate::{
    App,
    caller::Caller,
    openapi::{BadRequest, Forbidden, Unauthorized},
    refusal::Refusal,
    request::{Body, Fields},
    uploads,
};

/// Encrypt the body to the provider's key
///
/// Anyone may encrypt, as anyone could with the public key. A signature is checked if there is one.
/// With `chainId`, files that are encrypted here are served on that chain only.
#[utoipa::path(
    post,
    path = "/encrypt",
    params(
        ("chainId" = Option<String>, Query),
        ("consumerAddress" = Option<String>, Query),
        ("nonce" = Option<String>, Query),
        ("signature" = Option<String>, Query),
    ),
    request_body(content = String, content_type = "application/octet-stream"),
    responses(
        (status = 201, description = "The ciphertext, as hex", body = String),
        BadRequest,
        Unauthorized,
        Forbidden,
    ),
)]
pub(super) async fn encrypt(
    State(app): State<App>,
    caller: Caller,
    query: Fields,
    Body(plaintext): Body,
) -> Result<(StatusCode, String), Refusal> {
    let chain_id = query.optional("chainId", "a number")?;
    let factory = match chain_id {
        Some(chain_id) => app.factories_on(chain_id)?.first().copied(),
        None => app.factories.first(),
    };
    if plaintext.is_empty() {
        return Err(Refusal::bad_request(
            "the body is empty, so there is nothing to encrypt",
        ));
    }
    if let (Some(factory), Some(_)) = (factory, query.get("signature")) {
        let signed = auth::authenticate(
            &app,
            caller,
            &[factory.chain()],
            &query,
            "consumerAddress",
            Action::Encrypt,
        )
        .await?;
        app.check_publisher(signed.signer)?;
    }
    let wallet = app.lasting_wallet()?;
    uploads::note_encryption(&app, caller, chain_id, &plaintext).await?;
    let ciphertext = match chain_id {
        Some(chain_id) => wallet.encrypt_for_chain(chain_id, &plaintext),
        None => wallet.encrypt(&plaintext),
    };
    // 201, because ocean.py accepts nothing else.
    Ok((StatusCode::CREATED, hex::encode_prefixed(ciphertext)))
}
