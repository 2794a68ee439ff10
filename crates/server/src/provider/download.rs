//! `initialize` and `download`: a price, and then the data for whoever has paid it.

use alloy_primitives::B256;
use axum::{
    Json,
    extract::State,
    http::{HeaderMap, Uri},
    response::Response,
};
use ddokit_chain::Quote;
use ddokit_client::signing::Action;
use percent_encoding::percent_decode_str;
use serde_json::{Value, json};

use super::{auth::authenticate, offer::Offer, relay};
use crate::{App, refusal::Refusal, request::Fields};

const AN_INDEX: &str = "a whole number";
const A_HASH: &str = "a transaction hash";

/// Refuses all that `download` would, but the lack of an order, so that no token is spent in vain.
pub(super) async fn initialize(State(app): State<App>, query: Fields) -> Result<Json<Value>, Refusal> {
    let (consumer, service_id) = (query.address("consumerAddress")?, query.text("serviceId")?);
    let offer = Offer::find(&app, query.text("documentId")?, service_id).await?;
    let purchase = offer.purchase(consumer)?;
    if let Some(tx) = query.optional("transferTxId", A_HASH)?
        && purchase.check(&offer.chain, tx).await?.is_ok()
    {
        return Ok(Json(json!({"validOrder": tx})));
    }
    let file = offer.file(&app, query.optional("fileIndex", AN_INDEX)?.unwrap_or(0))?;
    // ocean.js leaves the parameters out until it downloads, and without them the host may well refuse.
    match offer.parameters(query.get("userdata")) {
        Ok(parameters) => drop(app.upstream.open(&file, &parameters, None).await?),
        Err(refusal) if query.get("userdata").is_some() => return Err(refusal),
        Err(_) => {}
    }
    Ok(Json(json!({
        "datatoken": offer.datatoken.to_string(),
        "nonce": app.store.nonce(consumer).await?.to_string(),
        "providerFee": Quote::free(&app.wallet, offer.datatoken, service_id).to_json(),
    })))
}

pub(super) async fn download(
    State(app): State<App>,
    uri: Uri,
    query: Fields,
    headers: HeaderMap,
) -> Result<Response, Refusal> {
    let (did, index) = (query.text("documentId")?, query.parse("fileIndex", AN_INDEX)?);
    let tx = query.parse("transferTxId", A_HASH).or_else(|refusal| binary_order(&uri).ok_or(refusal))?;
    let offer = Offer::find(&app, did, query.text("serviceId")?).await?;
    let consumer = authenticate(&app, &offer.chain, &query, "consumerAddress", Action::Download(did)).await?;
    offer.purchase(consumer)?.check(&offer.chain, tx).await?.map_err(Refusal::forbidden)?;
    let (file, parameters) = (offer.file(&app, index)?, offer.parameters(query.get("userdata"))?);
    relay::relay(&app, &file, &parameters, index, &headers).await
}

/// ocean.py sends the hash as its 32 bytes when it is given what its own payment returned.
fn binary_order(uri: &Uri) -> Option<B256> {
    let value = uri.query()?.split('&').find_map(|pair| pair.strip_prefix("transferTxId="))?.replace('+', " ");
    let bytes: Vec<u8> = percent_decode_str(&value).collect();
    // Half a hash in hex is as long.
    B256::try_from(&bytes[..]).ok().filter(|_| !bytes.iter().all(u8::is_ascii_alphanumeric))
}
