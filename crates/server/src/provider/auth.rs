//! Who sent a request: a signature, and a nonce that is good only once.

use alloy_primitives::{Address, Bytes};
use axum::http::StatusCode;
use ddokit_chain::Chain;
use ddokit_client::signing::Action;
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

    if signature.len() > MAX_SIGNATURE_BYTES
        || !action
            .is_signed(
                chain,
                signer,
                fields.text(who)?,
                fields.text("nonce")?,
                &signature,
            )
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
