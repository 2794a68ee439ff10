//! The routes that tell how indexing went.

use axum::{Json, extract::State, http::StatusCode};
use ddokit_chain::{AssetEvent, Receipt};
use ddokit_indexer::report::{self, Subject};
use serde_json::{Value, json};

use crate::{
    App,
    refusal::Refusal,
    request::{Body, Fields, Tail, asset_id},
};

pub(super) async fn status(State(app): State<App>, query: Fields) -> Result<Json<Value>, Refusal> {
    let subject = match (query.get("did"), query.get("nft"), query.optional("txId", "a transaction hash")?) {
        (.., Some(tx)) => Subject::Tx(tx),
        (Some(did), ..) => Subject::Did(asset_id(did)?),
        (_, Some(_), _) => Subject::Contract(query.address("nft")?),
        _ => return Err(Refusal::bad_request("give one of did, nft and txId")),
    };
    report::status(&app.store, subject).await?.map(Json).map_err(|reason| Refusal::new(StatusCode::NOT_FOUND, reason))
}

pub(super) async fn retry_queue(State(app): State<App>) -> Result<Json<Value>, Refusal> {
    Ok(Json(report::retry_queue(&app.store).await?))
}

/// Has a transaction's providers asked now, and its block read again.
pub(super) async fn trigger(State(app): State<App>, body: Body) -> Result<Json<&'static str>, Refusal> {
    let fields = body.fields()?;
    let (tx, chain_id) = (fields.parse("transactionId", "a transaction hash")?, fields.parse("chain_id", "a number")?);
    let chain = app.factories_on(chain_id)?[0].chain();
    let touches_an_asset = |receipt: &Receipt| receipt.logs.iter().any(|log| AssetEvent::decode(log).is_some());
    match chain.receipt(tx).await?.filter(touches_an_asset) {
        Some(receipt) => app.store.doubt(chain_id, receipt.block_number).await?,
        // Nodes forget old transactions.
        None if !app.store.find_by_tx(tx).await?.is_empty() => {}
        None => {
            let reason = format!("on chain {chain_id}, that transaction is not mined, or touched no asset");
            return Err(Refusal::new(StatusCode::NOT_FOUND, reason));
        }
    }
    app.store.hasten_tx(tx).await?;
    Ok(Json("Queued"))
}

pub(super) async fn chains(State(app): State<App>) -> Json<Value> {
    Json(app.indexed_chains().iter().map(|id| (id.to_string(), true)).collect())
}

pub(super) async fn chain(State(app): State<App>, Tail(id): Tail) -> Result<Json<Value>, Refusal> {
    let chain_id = id.parse().ok().filter(|id| app.indexed_chains().contains(id));
    let chain_id = chain_id.ok_or_else(|| {
        Refusal::new(StatusCode::NOT_FOUND, format!("this cache indexes chains {:?}", app.indexed_chains()))
    })?;
    let mut status = report::health(&app.store, Some(&[chain_id])).await?["chains"][chain_id.to_string()].take();
    (status["last_block"], status["version"]) = (status["indexed"].clone(), json!(env!("CARGO_PKG_VERSION")));
    Ok(Json(status))
}
