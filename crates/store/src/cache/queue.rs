//! The documents that a provider has yet to be asked about.

use alloy_primitives::B256;

use super::{
    Event,
    events::{COLUMNS, IN_TX},
};
use crate::{
    Error, Store,
    db::{Durability, sql},
};

/// [`Verdict::is_queued`](super::Verdict::is_queued) on one chain, written so that both
/// databases use the index.
const QUEUED: &str = "chain_id = $1 AND status <> '' AND status IN ('awaiting', 'rejected')
    AND provider > '' AND (status = 'awaiting' OR retry_at > 0)";

#[doc(hidden)]
impl Store {
    /// The providers with a document that is due for another request, the longest overdue first.
    pub async fn due_providers(&self, chain_id: u64, now: i64) -> Result<Vec<String>, Error> {
        let select = format!(
            "SELECT provider FROM events WHERE {QUEUED} AND retry_at <= $2
             GROUP BY provider ORDER BY MIN(retry_at) LIMIT 256"
        );
        self.db
            .query("events", sql!(select, chain_id, now))
            .await?
            .column("provider")
    }

    /// Up to `limit` of a provider's documents that are due for another request.
    pub async fn due(
        &self,
        chain_id: u64,
        provider: &str,
        now: i64,
        limit: u64,
    ) -> Result<Vec<Event>, Error> {
        let select = format!(
            "SELECT {COLUMNS} FROM events WHERE {QUEUED} AND provider = $2 AND retry_at <= $3
             ORDER BY retry_at LIMIT $4"
        );
        self.db
            .query("events", sql!(select, chain_id, provider, now, limit))
            .await?
            .map(Event::read)
    }

    /// The first of a chain's documents that await a provider, due or not.
    pub async fn retry_queue(&self, chain_id: u64, limit: u64) -> Result<Vec<Event>, Error> {
        let select = format!(
            "SELECT {COLUMNS} FROM events WHERE {QUEUED} AND status = 'awaiting'
             ORDER BY provider, retry_at LIMIT $2"
        );
        self.db
            .query("events", sql!(select, chain_id, limit))
            .await?
            .map(Event::read)
    }

    /// Makes due at once all that is queued for a provider, or for any provider.
    pub async fn retry_now(&self, chain_id: u64, provider: Option<&str>) -> Result<(), Error> {
        let update = format!("UPDATE events SET retry_at = 1 WHERE {QUEUED} AND retry_at > 1");
        let update = match provider {
            Some(provider) => sql!(format!("{update} AND provider = $2"), chain_id, provider),
            None => sql!(update, chain_id),
        };
        self.db
            .write(Durability::Relaxed, vec![update])
            .await
            .map(drop)
    }

    /// The same for a transaction's documents.
    pub async fn retry_tx_now(&self, tx: B256) -> Result<(), Error> {
        let update = sql!(
            format!("UPDATE events SET retry_at = 1 WHERE {IN_TX} AND retry_at > 1"),
            tx
        );
        self.db
            .write(Durability::Relaxed, vec![update])
            .await
            .map(drop)
    }
}
