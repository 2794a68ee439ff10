//! Raw events and their verdicts.

use std::{
    collections::{BTreeSet, HashMap, HashSet},
    ops::RangeInclusive,
};

use alloy_primitives::{Address, B256};

use crate::{
    Error, Store,
    db::{Cell, Row, Sql, from_cell, sql},
};

pub(super) const COLUMNS: &str = "asset, block, log_index, chain_id, tx, time, status, reason,
    provider, attempts, retry_at, plaintext, log";

/// The events of transaction `$1`, by the index. Given `tx = $1`, SQLite would simplify the indexed
/// part away.
pub(super) const IN_TX: &str = "substr(tx, 1, 6) = substr($1, 1, 6) AND tx BETWEEN $1 AND $1";

/// An asset's number in this database.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct AssetKey(pub(super) i64);

/// The number in the tables' `asset` and `id` columns.
impl std::fmt::Display for AssetKey {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.0.fmt(f)
    }
}

impl AssetKey {
    /// No asset's key is below this.
    pub const MIN: Self = Self(0);

    /// The key of the asset whose NFT was created by this log, on the chain with this slot. It has
    /// 7 bits of the slot, 36 of the block and 20 of the log's index.
    pub fn new(slot: u64, block: u64, log_index: u64) -> Self {
        let block = block.min((1 << 36) - 1);
        let log_index = log_index.min((1 << 20) - 1);
        Self((slot << 56 | block << 20 | log_index) as i64)
    }
}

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
    /// What an encrypted document opened to.
    pub plaintext: Vec<u8>,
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
    /// A verdict with no plaintext that waits for nothing.
    pub fn new(status: Status, reason: impl Into<String>) -> Self {
        Self {
            status,
            reason: reason.into(),
            provider: String::new(),
            attempts: 0,
            retry_at: 0,
            plaintext: Vec::new(),
        }
    }

    /// Whether its provider will be asked, or asked again.
    pub fn is_queued(&self) -> bool {
        self.status == Status::Awaiting || (self.status == Status::Rejected && self.retry_at > 0)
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
    pub(super) fn into_columns(self) -> [(&'static str, Cell); 13] {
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
            ("plaintext", verdict.plaintext.into()),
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
                plaintext: row.get("plaintext")?,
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

/// How often one of an asset's datatokens was ordered.
#[derive(Clone, Copy, Debug)]
#[allow(missing_docs)]
pub struct OrderCount {
    pub asset: AssetKey,
    pub datatoken: Address,
    pub orders: u64,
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

    /// Those assets' events, each asset's oldest first.
    pub async fn events(&self, assets: &[AssetKey]) -> Result<Vec<Event>, Error> {
        let select = format!(
            "SELECT {COLUMNS} FROM events WHERE asset IN ({{}}) ORDER BY asset, block, log_index"
        );
        self.db
            .query_all("events", Sql::in_lists(&select, &[], assets))
            .await?
            .map(Event::read)
    }

    /// How often each of those assets' datatokens was ordered before a block.
    pub async fn order_counts(
        &self,
        assets: &[AssetKey],
        before: u64,
    ) -> Result<Vec<OrderCount>, Error> {
        let select = "SELECT asset, datatoken, COUNT(*) AS orders FROM orders
            WHERE block < $1 AND asset IN ({}) GROUP BY asset, datatoken";
        let selects = Sql::in_lists(select, &[before.into()], assets);
        self.db.query_all("orders", selects).await?.map(|row| {
            Ok(OrderCount {
                asset: row.get("asset")?,
                datatoken: row.get("datatoken")?,
                orders: row.get("orders")?,
            })
        })
    }

    /// The assets with an event or an order in that block or a later one.
    pub async fn touched_since(&self, chain_id: u64, block: u64) -> Result<Vec<AssetKey>, Error> {
        let mut assets = BTreeSet::new();
        for table in ["events", "orders"] {
            let select = format!("SELECT asset FROM {table} WHERE chain_id = $1 AND block >= $2");
            assets.extend(self.keys(table, sql!(select, chain_id, block)).await?);
        }
        Ok(assets.into_iter().collect())
    }

    /// The block and log index of each event and order in those blocks.
    pub async fn log_positions(
        &self,
        chain_id: u64,
        blocks: RangeInclusive<u64>,
    ) -> Result<HashSet<(u64, u64)>, Error> {
        let mut positions = HashSet::new();
        for table in ["events", "orders"] {
            let select = format!(
                "SELECT block, log_index FROM {table} WHERE chain_id = $1 AND block BETWEEN $2 \
                 AND $3"
            );
            let select = sql!(select, chain_id, *blocks.start(), *blocks.end());
            let rows = self.db.query(table, select).await?;
            positions.extend(rows.map(|row| Ok((row.get("block")?, row.get("log_index")?)))?);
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
        let select =
            format!("SELECT DISTINCT asset FROM events WHERE {IN_TX} ORDER BY 1 LIMIT 100");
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
