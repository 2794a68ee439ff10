//! Raw events and their verdicts.

use std::{
    collections::{BTreeSet, HashMap},
    ops::RangeInclusive,
};

use alloy_primitives::{Address, B256};

use super::{AssetKey, Cursor};
use crate::{
    Error, Store,
    db::{Cell, Row, Sql, from_cell, sql},
};

/// A log above 4 KiB comes as empty, so that many rows can be read at once.
pub(super) const COLUMNS: &str = "asset, block, log_index, chain_id, tx, time, status, reason,
    provider, attempts, retry_at,
    CASE WHEN octet_length(log) <= 4096 THEN log ELSE substr(tx, 1, 0) END AS log";

/// The events of transaction `$1`, by the index. Given `tx = $1`, SQLite would simplify the indexed
/// part away.
pub(super) const IN_TX: &str = "substr(tx, 1, 6) = substr($1, 1, 6) AND tx BETWEEN $1 AND $1";

/// A log of an asset's.
#[derive(Clone, Debug, PartialEq, Eq)]
#[allow(missing_docs, reason = "the log's own coordinates")]
pub struct Event {
    pub asset: AssetKey,
    pub chain_id: u64,
    pub block: u64,
    pub log_index: u64,
    pub tx: B256,
    /// Seconds since 1970, for a log that does not say.
    pub time: i64,
    /// The log, in the indexer's encoding.
    pub log: Vec<u8>,
    /// For a log that carries a document.
    pub verdict: Option<Verdict>,
}

/// Where an event is stored. They sort by asset, and then as the chain has them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[allow(missing_docs)]
pub struct EventId {
    pub asset: AssetKey,
    pub block: u64,
    pub log_index: u64,
}

/// What became of a document.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Verdict {
    /// Where it stands.
    pub status: Status,
    /// Why, unless it is indexed.
    pub reason: String,
    /// The provider that it waits for.
    pub provider: String,
    /// How often that provider was asked.
    pub attempts: u64,
    /// When to ask next, in milliseconds since 1970. For a rejected document, 0 is never.
    pub retry_at: i64,
}

/// Where a document stands.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Status {
    /// Verified and valid.
    Indexed,
    /// Its provider has not decrypted it yet.
    Awaiting,
    /// It failed verification or validation.
    Rejected,
    /// An allow list keeps it out.
    Excluded,
    /// It is encrypted, and in the asset's present state its plaintext may not be kept.
    Withheld,
}

impl Status {
    const ALL: [Self; 5] = [
        Self::Indexed,
        Self::Awaiting,
        Self::Rejected,
        Self::Excluded,
        Self::Withheld,
    ];

    /// Its name, as it is stored.
    pub fn name(self) -> &'static str {
        ["indexed", "awaiting", "rejected", "excluded", "withheld"][self as usize]
    }

    fn named(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|status| status.name() == name)
    }
}

impl Verdict {
    /// The `retry_at` of a document that is asked for only when somebody wants it.
    pub const ON_DEMAND: i64 = i64::MAX;

    /// A verdict that waits for nothing.
    pub fn new(status: Status, reason: impl Into<String>) -> Self {
        Self {
            status,
            reason: reason.into(),
            provider: String::new(),
            attempts: 0,
            retry_at: 0,
        }
    }

    /// Whether its provider may yet be asked, or asked again.
    pub fn is_queued(&self) -> bool {
        let is_judged = matches!(self.status, Status::Rejected | Status::Indexed);
        self.status == Status::Awaiting || (is_judged && self.retry_at > 0)
    }
}

impl From<AssetKey> for Cell {
    fn from(key: AssetKey) -> Self {
        Self::Int(key.0)
    }
}

from_cell! {
    AssetKey, "an asset's key": Cell::Int(key) => (key >= 0).then_some(AssetKey(key));
    // A log that carries no document has an empty status.
    Option<Status>, "a status": Cell::Text(name) => match name.as_str() {
        "" => Some(None),
        name => Status::named(name).map(Some),
    };
}

impl Event {
    /// Where it is stored.
    pub fn id(&self) -> EventId {
        EventId {
            asset: self.asset,
            block: self.block,
            log_index: self.log_index,
        }
    }

    pub(super) fn into_columns(self) -> [(&'static str, Cell); 12] {
        let status = self
            .verdict
            .as_ref()
            .map_or("", |verdict| verdict.status.name());
        let verdict = self
            .verdict
            .unwrap_or_else(|| Verdict::new(Status::Indexed, ""));
        [
            ("asset", self.asset.into()),
            ("block", self.block.into()),
            ("log_index", self.log_index.into()),
            ("chain_id", self.chain_id.into()),
            ("tx", self.tx.into()),
            ("time", self.time.into()),
            ("status", status.into()),
            ("reason", verdict.reason.as_str().into()),
            ("provider", verdict.provider.as_str().into()),
            ("attempts", verdict.attempts.into()),
            ("retry_at", verdict.retry_at.into()),
            ("log", self.log.into()),
        ]
    }

    pub(super) fn read(row: &mut Row<'_>) -> Result<Self, Error> {
        let verdict = match row.get::<Option<Status>>("status")? {
            Some(status) => Some(Verdict {
                status,
                reason: row.get("reason")?,
                provider: row.get("provider")?,
                attempts: row.get("attempts")?,
                retry_at: row.get("retry_at")?,
            }),
            None => None,
        };
        Ok(Self {
            asset: row.get("asset")?,
            chain_id: row.get("chain_id")?,
            block: row.get("block")?,
            log_index: row.get("log_index")?,
            tx: row.get("tx")?,
            time: row.get("time")?,
            log: row.get("log")?,
            verdict,
        })
    }
}

pub(super) fn update_verdict((id, verdict): (EventId, Verdict)) -> Sql {
    sql!(
        "UPDATE events SET status = $4, reason = $5, provider = $6, attempts = $7, retry_at = $8
         WHERE asset = $1 AND block = $2 AND log_index = $3",
        id.asset,
        id.block,
        id.log_index,
        verdict.status.name(),
        verdict.reason.as_str(),
        verdict.provider.as_str(),
        verdict.attempts,
        verdict.retry_at
    )
}

#[doc(hidden)]
impl Store {
    /// The assets that these NFTs and datatokens belong to. Other addresses are left out.
    pub async fn assets_of(
        &self,
        chain_id: u64,
        addresses: &[Address],
    ) -> Result<HashMap<Address, AssetKey>, Error> {
        let selects = Sql::in_lists(
            "SELECT address, asset FROM contracts WHERE chain_id = $1 AND address IN ({})",
            &[chain_id.into()],
            addresses,
        );
        let rows = self.db.query_all("contracts", selects).await?;
        let pairs = rows.map(|row| Ok((row.get("address")?, row.get("asset")?)))?;
        Ok(pairs.into_iter().collect())
    }

    /// All of a chain's NFTs and datatokens.
    pub async fn contracts(&self, chain_id: u64) -> Result<Vec<Address>, Error> {
        // With `+ 0`, SQLite goes by the key and does not sort the chain's rows for each page.
        let select = "SELECT address FROM contracts WHERE chain_id + 0 = $1 AND address > $2
            ORDER BY address LIMIT 5000";
        let mut contracts = Vec::new();
        loop {
            let after = contracts.last().copied().unwrap_or(Address::ZERO);
            let rows = self
                .db
                .query("contracts", sql!(select, chain_id, after))
                .await?;
            let page: Vec<Address> = rows.column("address")?;
            if page.is_empty() {
                return Ok(contracts);
            }
            contracts.extend(page);
        }
    }

    /// An event's log. It is empty if a rollback has just removed the event.
    pub async fn log(&self, id: EventId) -> Result<Vec<u8>, Error> {
        let select = "SELECT log FROM events WHERE asset = $1 AND block = $2 AND log_index = $3";
        let rows = self
            .db
            .lookup("events", sql!(select, id.asset, id.block, id.log_index))
            .await?;
        Ok(rows.optional("log")?.unwrap_or_default())
    }

    /// The event with its log, if that was too large to come with it.
    pub async fn with_log(&self, mut event: Event) -> Result<Event, Error> {
        if event.log.is_empty() {
            event.log = self.log(event.id()).await?;
        }
        Ok(event)
    }

    /// Up to `limit` of a chain's assets after that one.
    pub async fn assets_after(
        &self,
        cursor: &Cursor,
        after: Option<AssetKey>,
        limit: u64,
    ) -> Result<Vec<AssetKey>, Error> {
        let from = after.map_or(cursor.first_key(), |key| AssetKey(key.0 + 1));
        let select = "SELECT DISTINCT asset FROM events WHERE asset BETWEEN $1 AND $2
            ORDER BY asset LIMIT $3";
        self.keys("events", sql!(select, from, cursor.last_key(), limit))
            .await
    }

    /// The assets with an event or an order in that block or a later one.
    pub async fn touched_since(&self, chain_id: u64, block: u64) -> Result<Vec<AssetKey>, Error> {
        let mut assets = BTreeSet::new();
        for table in ["events", "orders"] {
            let select = format!(
                "SELECT DISTINCT asset + 0 AS asset FROM {table} WHERE chain_id = $1 AND block >= $2"
            );
            assets.extend(self.keys(table, sql!(select, chain_id, block)).await?);
        }
        Ok(assets.into_iter().collect())
    }

    /// The block of a chain's newest event, or 0.
    pub async fn newest_event_block(&self, chain_id: u64) -> Result<u64, Error> {
        let select = "SELECT COALESCE(MAX(block), 0) AS block FROM events WHERE chain_id = $1";
        self.db
            .lookup("events", sql!(select, chain_id))
            .await?
            .single("block")
    }

    /// The transaction of each event and order in those blocks, by its block and log index. An
    /// order that was stored without its details has none.
    pub async fn log_positions(
        &self,
        chain_id: u64,
        blocks: RangeInclusive<u64>,
    ) -> Result<HashMap<(u64, u64), Option<B256>>, Error> {
        let mut positions = HashMap::new();
        for table in ["events", "orders"] {
            let select = format!(
                "SELECT block, log_index, time, tx FROM {table}
                 WHERE chain_id = $1 AND block BETWEEN $2 AND $3"
            );
            let select = sql!(select, chain_id, *blocks.start(), *blocks.end());
            positions.extend(self.db.query(table, select).await?.map(|row| {
                let position = (row.get("block")?, row.get("log_index")?);
                let has_tx = table == "events" || row.get::<i64>("time")? >= 0;
                Ok((position, has_tx.then(|| row.get("tx")).transpose()?))
            })?);
        }
        Ok(positions)
    }

    /// The asset with this DID.
    pub async fn find_by_did(&self, did: B256) -> Result<Vec<AssetKey>, Error> {
        self.keys(
            "replies",
            sql!("SELECT id AS asset FROM replies WHERE did = $1", did),
        )
        .await
    }

    /// The assets, on any chain, whose NFT or datatoken is at this address.
    pub async fn find_by_contract(&self, address: Address) -> Result<Vec<AssetKey>, Error> {
        let select = sql!(
            "SELECT asset FROM contracts WHERE address = $1 ORDER BY asset",
            address
        );
        self.keys("contracts", select).await
    }

    /// The assets that a transaction created or changed.
    pub async fn find_by_tx(&self, tx: B256) -> Result<Vec<AssetKey>, Error> {
        let select = format!(
            "SELECT asset FROM events WHERE {IN_TX} UNION SELECT asset FROM orders WHERE tx = $1
             ORDER BY 1 LIMIT 100"
        );
        self.keys("events", sql!(select, tx)).await
    }

    /// How many of a chain's documents have each status.
    pub async fn status_counts(&self, chain_id: u64) -> Result<Vec<(Status, u64)>, Error> {
        let select = "SELECT status, COUNT(*) AS documents FROM events
            WHERE chain_id = $1 AND status <> '' GROUP BY status";
        let rows = self.db.query("events", sql!(select, chain_id)).await?;
        let counts: Vec<(Option<Status>, u64)> =
            rows.map(|row| Ok((row.get("status")?, row.get("documents")?)))?;
        let count_of = |status| {
            counts
                .iter()
                .find(|(counted, _)| *counted == Some(status))
                .map_or(0, |(_, count)| *count)
        };
        Ok(Status::ALL
            .map(|status| (status, count_of(status)))
            .to_vec())
    }

    pub(super) async fn keys(
        &self,
        table: &'static str,
        select: Sql,
    ) -> Result<Vec<AssetKey>, Error> {
        self.db.query(table, select).await?.column("asset")
    }
}
