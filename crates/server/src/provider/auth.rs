//! Who sent a request: a signature, and a nonce that is good only once.

use alloy_primitives::{Address, Bytes};
use axum::http::StatusCode;
use ddokit_chain::Chain;
use ddokit_client::signing::{Action, successor};
use ddokit_store::Nonce;

use crate::{Config, refusal::Refusal, request::Fields};

// Large enough for the signature of a wallet with many owners.
const MAX_SIGNATURE_BYTES: usize = 8 << 10;

/// Checks that the address in the field `who` signed `action`, and uses up the nonce.
pub(crate) async fn authenticate(
    app: &Config,
    chain: &Chain,
    fields: &Fields,
    who: &str,
    action: Action<'_>,
) -> Result<Address, Refusal> {
    let unauthorized = |message: String| Refusal::new(StatusCode::UNAUTHORIZED, message);
    let signer = fields.address(who)?;
    let signature: Bytes = fields.parse(
        "signature",
        "hex; this provider takes no tokens in its place",
    )?;
    let nonce: Nonce = fields
        .text("nonce")?
        .parse()
        .map_err(Refusal::bad_request)?;

    let address = fields.text(who)?;
    let is_signed = async |nonce: &str| {
        if signature.len() > MAX_SIGNATURE_BYTES {
            return Ok(false);
        }
        action
            .is_signed(chain, signer, address, nonce, &signature)
            .await
    };
    let spelled = fields.text("nonce")?;
    if !is_signed(spelled).await?
        && !is_signed(&successor(
            spelled,
            &app.store.nonce(signer).await?.to_string(),
        ))
        .await?
    {
        return Err(unauthorized(format!(
            "the signature is not that of {signer} for this request"
        )));
    }
    if !app.store.use_nonce(signer, &nonce).await? {
        return Err(unauthorized(format!(
            "the nonce must be above {}, the last one that {signer} used",
            app.store.nonce(signer).await?
        )));
    }
    Ok(signer)
}
