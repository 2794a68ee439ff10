//! A consumer's orders, in the form of ocean-node's `order` index.

use alloy_primitives::B256;
use axum::{
    Json,
    response::{IntoResponse, Response},
};
use ddokit_query::OrderSearch;
use ddokit_store::cache::FoundOrder;
use serde::Serialize;

use crate::{Shared, refusal::Refusal};

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct OrderHit {
    /// The transaction.
    order_id: B256,
    #[serde(rename = "type")]
    kind: &'static str,
    /// Seconds since 1970.
    timestamp: i64,
    consumer: String,
    payer: String,
    datatoken_address: String,
    nft_address: String,
    did: String,
}

pub(super) async fn page(app: &Shared, search: &OrderSearch) -> Result<Response, Refusal> {
    // Anyone can make a consumer with very many orders, and then ask for them often.
    let _permit = app.large_pages.acquire().await;
    let orders = app.store.find_orders(search).await?;
    let hits: Vec<_> = orders.into_iter().map(OrderHit::from).collect();
    let indexes = Vec::from_iter(Some(hits).filter(|hits| !hits.is_empty()));
    Ok(Json(indexes).into_response())
}

impl From<FoundOrder> for OrderHit {
    fn from(order: FoundOrder) -> Self {
        Self {
            order_id: order.tx,
            kind: "startOrder",
            timestamp: order.time,
            consumer: order.consumer.to_string(),
            payer: order.payer.to_string(),
            datatoken_address: order.datatoken.to_string(),
            nft_address: order.nft.to_string(),
            did: order.did,
        }
    }
}
