//! The routes that tell how indexing went.

use std::collections::BTreeMap;

use alloy_primitives::B256;
use axum::{Json, extract::State, http::StatusCode};
use ddokit_chain::{AssetEvent, EarlierEvent, Receipt};
use ddokit_ddo::cache::{AssetStatus, ChainHealth, IndexVerdict, Lookup};
use ddokit_indexer::report::{self, Found, QueuedDocument};
use serde::Serialize;
use utoipa::ToSchema;

use crate::{
    App,
    openapi::{BadRequest, NotFound},
    refusal::Refusal,
    request::{Body, Fields, Tail, did_lookup},
};

#[derive(ToSchema)]
struct TriggerRequest {
    #[schema(rename = "transactionId", value_type = String)]
    tx: B256,
    chain_id: u64,
}

/// A chain's health, with the two fields that Aquarius has.
#[derive(Serialize, ToSchema)]
pub(super) struct ChainStatus {
    #[serde(flatten)]
    health: ChainHealth,
    /// The last block that is indexed.
    last_block: Option<u64>,
    /// The server's version.
    version: &'static str,
}

/// The verdict on each of an asset's versions
#[utoipa::path(
    get,
    path = "/state/ddo",
    params(
        ("did" = Option<String>, Query),
        ("nft" = Option<String>, Query),
        ("txId" = Option<String>, Query),
        ("generation" = Option<String>, Query, description = "`all` adds OEP-7 and v3 assets"),
    ),
    responses(
        (status = 200, description = "The verdicts", body = AssetStatus),
        BadRequest,
        NotFound,
    ),
)]
pub(super) async fn status(
    State(app): State<App>,
    query: Fields,
) -> Result<Json<AssetStatus>, Refusal> {
    let lookup = if let Some(tx) = query.optional("txId", "a transaction hash")? {
        Lookup::Tx(tx)
    } else if let Some(did) = query.get("did") {
        did_lookup(did)?
    } else if query.get("nft").is_some() {
        Lookup::Contract(query.address("nft")?)
    } else {
        return Err(Refusal::bad_request("give one of did, nft and txId"));
    };
    match report::status(&app.store, lookup).await? {
        Found::Asset(mut status) => {
            if !super::wants_all_generations(&query)? {
                if let Some(generation) = status.generation {
                    let reason = super::not_asked_for(generation);
                    return Err(Refusal::new(StatusCode::NOT_FOUND, reason));
                }
                status.others.retain(|other| other.generation.is_none());
            }
            if let Lookup::Tx(tx) = lookup
                && status.document.status == IndexVerdict::Awaiting
            {
                app.store.demand(tx).await?;
            }
            Ok(Json(*status))
        }
        Found::Nothing { reason } => Err(Refusal::new(StatusCode::NOT_FOUND, reason)),
    }
}

/// The documents that await a provider
#[utoipa::path(
    get,
    path = "/state/retryQueue",
    params(("generation" = Option<String>, Query, description = "`all` adds OEP-7 documents")),
    responses(
        (status = 200, description = "The first 200 of each chain", body = Vec<QueuedDocument>),
    ),
)]
pub(super) async fn retry_queue(
    State(app): State<App>,
    query: Fields,
) -> Result<Json<Vec<QueuedDocument>>, Refusal> {
    let wants_earlier = super::wants_all_generations(&query)?;
    Ok(Json(report::retry_queue(&app.store, wants_earlier).await?))
}

/// Ask a transaction's providers and hosts again now, and read its block again
#[utoipa::path(
    post,
    path = "/assets/triggerCaching",
    request_body = TriggerRequest,
    responses(
        (status = 200, description = "Queued", body = String, content_type = "application/json"),
        BadRequest,
        NotFound,
    ),
)]
pub(super) async fn trigger(
    State(app): State<App>,
    body: Body,
) -> Result<Json<&'static str>, Refusal> {
    let TriggerRequest { tx, chain_id } = TriggerRequest::read(&body.fields()?)?;
    let chain = app.followed_chain(chain_id)?;
    let touches_an_asset = |receipt: &Receipt| {
        receipt
            .logs
            .iter()
            .any(|log| AssetEvent::decode(log).is_some() || EarlierEvent::decode(log).is_some())
    };
    match chain.receipt(tx).await?.filter(touches_an_asset) {
        Some(receipt) => {
            app.store
                .request_reread(chain_id, receipt.block_number)
                .await?
        }
        // Nodes forget old transactions.
        None if !app.store.find_by_tx(tx).await?.is_empty() => {}
        None => {
            let reason =
                format!("on chain {chain_id}, that transaction is not mined, or touched no asset");
            return Err(Refusal::new(StatusCode::NOT_FOUND, reason));
        }
    }
    app.store.retry_tx_now(tx).await?;
    ddokit_indexer::refetch(&app.store, app.store.find_by_tx(tx).await?).await?;
    Ok(Json("Queued"))
}

impl TriggerRequest {
    fn read(fields: &Fields) -> Result<Self, Refusal> {
        Ok(Self {
            tx: fields.parse("transactionId", "a transaction hash")?,
            chain_id: fields.parse("chain_id", "a number")?,
        })
    }
}

/// The chains that are indexed
#[utoipa::path(
    get,
    path = "/chains/list",
    responses(
        (status = 200, description = "`true` for each chain's id", body = BTreeMap<String, bool>),
    ),
)]
pub(super) async fn chains(State(app): State<App>) -> Json<BTreeMap<u64, bool>> {
    Json(
        app.indexed_chains()
            .into_iter()
            .map(|id| (id, true))
            .collect(),
    )
}

/// How far a chain is indexed
#[utoipa::path(
    get,
    path = "/chains/status/{id}",
    params(("id" = String, Path)),
    responses((status = 200, description = "Its health", body = ChainStatus), NotFound),
)]
pub(super) async fn chain(
    State(app): State<App>,
    Tail(id): Tail,
) -> Result<Json<ChainStatus>, Refusal> {
    let indexed = app.indexed_chains();
    let Some(chain_id) = id.parse().ok().filter(|id| indexed.contains(id)) else {
        return Err(Refusal::new(
            StatusCode::NOT_FOUND,
            format!("this cache indexes chains {indexed:?}"),
        ));
    };
    let mut chains = report::health(&app.store, Some(&[chain_id])).await?.chains;
    let health = chains.remove(&chain_id).unwrap_or_default();
    let last_block = health
        .progress
        .as_ref()
        .and_then(|progress| progress.indexed);
    Ok(Json(ChainStatus {
        health,
        last_block,
        version: env!("CARGO_PKG_VERSION"),
    }))
}
