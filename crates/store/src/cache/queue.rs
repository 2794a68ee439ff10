//! The documents that a provider has yet to be asked about.

use alloy_primitives::B256;

use super::{
    Event, Verdict,
    events::{COLUMNS, IN_TX},
};
use crate::{
    Error, Store,
    db::{Durability, sql},
};

/// [`Verdict::is_queued`](super::Verdict::is_queued) on one chain, less those that wait for a
/// demand. It is written so that both databases use the index.
const QUEUED: &str = "chain_id = $1 AND status <> ''
    AND status IN ('awaiting', 'rejected', 'indexed')
    AND provider > '' AND (status = 'awaiting' OR retry_at > 0)
    AND retry_at < 9223372036854775807";

#[doc(hidden)]
impl Store {
    /// The providers with a document that is due, each with the fewest attempts at one of those.
    /// Those with fewer come first, and among equals the one with the newest document.
    pub async fn due_providers(
        &self,
        chain_id: u64,
        now: i64,
    ) -> Result<Vec<(String, u64)>, Error> {
        let select = format!(
            "SELECT provider, MIN(attempts) AS fewest FROM events WHERE {QUEUED} AND retry_at <= $2
             GROUP BY provider ORDER BY 2, MAX(block) DESC LIMIT 256"
        );
        let rows = self.db.query("events", sql!(select, chain_id, now)).await?;
        rows.map(|row| Ok((row.get("provider")?, row.get("fewest")?)))
    }

    /// Up to `limit` of a provider's documents that are due, in that order too. Each needs
    /// [`with_log`](Self::with_log).
    pub async fn due(
        &self,
        chain_id: u64,
        provider: &str,
        now: i64,
        limit: u64,
    ) -> Result<Vec<Event>, Error> {
        let select = format!(
            "SELECT {COLUMNS} FROM events WHERE {QUEUED} AND provider = $2 AND retry_at <= $3
             ORDER BY attempts, block DESC LIMIT $4"
        );
        self.db
            .query("events", sql!(select, chain_id, provider, now, limit))
            .await?
            .map(Event::read)
    }

    /// The first of a chain's documents that await a provider, due or not. Each needs
    /// [`with_log`](Self::with_log).
    pub async fn retry_queue(&self, chain_id: u64, limit: u64) -> Result<Vec<Event>, Error> {
        let is_v4 = "AND asset NOT IN (SELECT asset FROM earlier_assets WHERE chain_id = $1)";
        self.awaiting(chain_id, is_v4, limit).await
    }

    /// The same, with the OEP-7 documents that await a host.
    pub async fn whole_retry_queue(&self, chain_id: u64, limit: u64) -> Result<Vec<Event>, Error> {
        self.awaiting(chain_id, "", limit).await
    }

    async fn awaiting(&self, chain_id: u64, filter: &str, limit: u64) -> Result<Vec<Event>, Error> {
        let select = format!(
            "SELECT {COLUMNS} FROM events WHERE {QUEUED} AND status = 'awaiting' {filter}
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

    /// The same for a transaction's documents, those that wait for a demand included.
    pub async fn retry_tx_now(&self, tx: B256) -> Result<(), Error> {
        self.make_due(tx, 2).await
    }

    /// Makes due only those of a transaction's documents that wait for a demand.
    pub async fn demand(&self, tx: B256) -> Result<(), Error> {
        self.make_due(tx, Verdict::ON_DEMAND).await
    }

    async fn make_due(&self, tx: B256, earliest: i64) -> Result<(), Error> {
        let update = format!("UPDATE events SET retry_at = 1 WHERE {IN_TX} AND retry_at >= $2");
        self.db
            .write(Durability::Relaxed, vec![sql!(update, tx, earliest)])
            .await
            .map(drop)
    }
}
