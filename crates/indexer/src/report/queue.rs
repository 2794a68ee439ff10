//! The documents that await a provider.

use alloy_primitives::B256;
use ddokit_ddo::AssetId;
use ddokit_store::{Error, Store};
use jiff::Timestamp;
use serde::Serialize;
use utoipa::ToSchema;

use crate::{history::MAX_LISTED, stored_log};

/// A document that its provider has not decrypted yet, or that its host has not given.
#[derive(Debug, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct QueuedDocument {
    /// The asset's DID.
    pub did: String,
    /// Its chain.
    pub chain_id: u64,
    /// Its NFT. An OEP-7 DID has none.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub nft: Option<String>,
    /// The transaction that wrote the document.
    #[schema(value_type = String)]
    pub tx_id: B256,
    /// The provider's scheme, host and port.
    pub provider: String,
    /// How often it was asked.
    pub attempts: u64,
    /// Why the last attempt failed.
    pub error: String,
    /// When it will be asked again.
    #[schema(value_type = String)]
    pub next_retry: Timestamp,
}

/// The first documents that await a provider, on every chain, and `with_earlier` those that await a
/// host.
pub async fn retry_queue(store: &Store, with_earlier: bool) -> Result<Vec<QueuedDocument>, Error> {
    let now = Timestamp::now().as_second();
    let mut queue = Vec::new();
    for cursor in store.cursors().await? {
        let limit = MAX_LISTED as u64;
        let events = match with_earlier {
            true => store.whole_retry_queue(cursor.chain_id, limit).await?,
            false => store.retry_queue(cursor.chain_id, limit).await?,
        };
        for event in events {
            let event = store.with_log(event).await?;
            let (did, nft) = match stored_log::earlier(&event.log) {
                Ok((_, id, _)) => (id.did(), None),
                Err(_) => {
                    let (nft, _) = stored_log::decode(&event)?;
                    (AssetId::of(nft, event.chain_id).did(), Some(nft))
                }
            };
            let Some(verdict) = event.verdict else {
                continue;
            };
            let next_retry = Timestamp::from_second(now.max(verdict.retry_at / 1000));
            queue.push(QueuedDocument {
                did: did.to_string(),
                chain_id: event.chain_id,
                nft: nft.map(|nft| nft.to_string()),
                tx_id: event.tx,
                provider: verdict.provider,
                attempts: verdict.attempts,
                error: verdict.reason,
                next_retry: next_retry
                    .map_err(|_| Error::damaged("events", "retry_at", "a time"))?,
            });
        }
    }
    Ok(queue)
}
