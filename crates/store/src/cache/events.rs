//! Raw events and their verdicts.

use std::{
    collections::{HashMap, HashSet},
    ops::RangeInclusive,
};

use alloy_primitives::{Address, B256};

use crate::{
    Error, Store,
    db::{Cell, Row, Sql, sql},
};

pub(super) const COLUMNS: &str =
    "asset, block, log_index, chain_id, tx, time, status, reason, provider, attempts, retry_at, plaintext, log";

/// The events of transaction `$1`, by the index. Given `tx = $1`, SQLite would simplify the indexed part away.
pub(super) const IN_TX: &str = "substr(tx, 1, 6) = substr($1, 1, 6) AND tx BETWEEN $1 AND $1";

/// An asset's number in this database.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct AssetKey(pub(super) i64);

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
    /// It is encrypted, and the asset's state keeps it shut.
    Withheld,
}

impl Status {
    const ALL: [Self; 5] = [Self::Indexed, Self::Awaiting, Self::Rejected, Self::Excluded, Self::Withheld];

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
        Self { status, reason: reason.into(), provider: String::new(), attempts: 0, retry_at: 0, plaintext: Vec::new() }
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

impl Event {
    pub(super) fn cells(self) -> Vec<Cell> {
        let status = self.verdict.as_ref().map_or("", |verdict| verdict.status.name());
        let verdict = self.verdict.unwrap_or_else(|| Verdict::new(Status::Indexed, ""));
        let place = [
            self.asset.into(),
            self.block.into(),
            self.log_index.into(),
            self.chain_id.into(),
            self.tx.into(),
            self.time.into(),
        ];
        let texts = [status, &verdict.reason, &verdict.provider].map(Cell::from);
        place
            .into_iter()
            .chain(texts)
            .chain([verdict.attempts.into(), verdict.retry_at.into(), verdict.plaintext.into(), self.log.into()])
            .collect()
    }

    pub(super) fn read(mut row: Row) -> Self {
        let verdict = Status::named(&row.text(6)).map(|status| Verdict {
            status,
            reason: row.text(7),
            provider: row.text(8),
            attempts: row.count(9),
            retry_at: row.int(10),
            plaintext: row.blob(11),
        });
        let (asset, block, log_index, chain_id) = (AssetKey(row.int(0)), row.count(1), row.count(2), row.count(3));
        Self { asset, block, log_index, chain_id, tx: row.hash(4), time: row.int(5), log: row.blob(12), verdict }
    }
}

#[doc(hidden)]
impl Store {
    /// The assets that these NFTs and datatokens belong to. Other addresses are left out.
    pub async fn assets_of(&self, chain_id: u64, addresses: &[Address]) -> Result<HashMap<Address, AssetKey>, Error> {
        let selects = Sql::in_lists(
            "SELECT address, asset FROM contracts WHERE chain_id = $1 AND address IN ({})",
            &[chain_id.into()],
            addresses,
        );
        Ok(self
            .db
            .query_all(selects)
            .await?
            .into_iter()
            .map(|mut row| (row.address(0), AssetKey(row.int(1))))
            .collect())
    }

    /// All of a chain's NFTs and datatokens.
    pub async fn contracts(&self, chain_id: u64) -> Result<Vec<Address>, Error> {
        let (mut contracts, mut after) = (Vec::new(), Address::ZERO);
        loop {
            // With `+ 0`, SQLite goes by the key and does not sort the chain's rows for each page.
            let select =
                "SELECT address FROM contracts WHERE chain_id + 0 = $1 AND address > $2 ORDER BY address LIMIT 5000";
            let rows = self.db.query(sql!(select, chain_id, after)).await?;
            contracts.extend(rows.into_iter().map(|mut row| row.address(0)));
            match contracts.last() {
                Some(last) if *last != after => after = *last,
                _ => return Ok(contracts),
            }
        }
    }

    /// Those assets' events, each asset's oldest first.
    pub async fn events(&self, assets: &[AssetKey]) -> Result<Vec<Event>, Error> {
        let select = format!("SELECT {COLUMNS} FROM events WHERE asset IN ({{}}) ORDER BY asset, block, log_index");
        Ok(self.db.query_all(Sql::in_lists(&select, &[], assets)).await?.into_iter().map(Event::read).collect())
    }

    /// How often each of those assets' datatokens was ordered before a block.
    pub async fn order_counts(&self, assets: &[AssetKey], before: u64) -> Result<Vec<(AssetKey, Address, u64)>, Error> {
        let select = "SELECT asset, datatoken, COUNT(*) FROM orders WHERE block < $1 AND asset IN ({}) GROUP BY asset, datatoken";
        let rows = self.db.query_all(Sql::in_lists(select, &[before.into()], assets)).await?;
        Ok(rows.into_iter().map(|mut row| (AssetKey(row.int(0)), row.address(1), row.count(2))).collect())
    }

    /// The assets with an event or an order in that block or a later one.
    pub async fn touched_since(&self, chain_id: u64, block: u64) -> Result<Vec<AssetKey>, Error> {
        let select = "SELECT asset FROM events WHERE chain_id = $1 AND block >= $2 UNION SELECT asset FROM orders WHERE chain_id = $1 AND block >= $2";
        self.keys(sql!(select, chain_id, block)).await
    }

    /// The block and log index of each event and order in those blocks.
    pub async fn places(&self, chain_id: u64, blocks: RangeInclusive<u64>) -> Result<HashSet<(u64, u64)>, Error> {
        let select = ["events", "orders"].map(|table| {
            format!("SELECT block, log_index FROM {table} WHERE chain_id = $1 AND block BETWEEN $2 AND $3")
        });
        let rows = self.db.query(sql!(select.join(" UNION ALL "), chain_id, *blocks.start(), *blocks.end())).await?;
        Ok(rows.iter().map(|row| (row.count(0), row.count(1))).collect())
    }

    /// The asset with this DID.
    pub async fn find_by_did(&self, did: B256) -> Result<Vec<AssetKey>, Error> {
        self.keys(sql!("SELECT id FROM replies WHERE did = $1", did)).await
    }

    /// The assets, on any chain, whose NFT or datatoken is at this address.
    pub async fn find_by_contract(&self, address: Address) -> Result<Vec<AssetKey>, Error> {
        self.keys(sql!("SELECT asset FROM contracts WHERE address = $1 ORDER BY asset", address)).await
    }

    /// The assets that a transaction created or changed.
    pub async fn find_by_tx(&self, tx: B256) -> Result<Vec<AssetKey>, Error> {
        self.keys(sql!(format!("SELECT DISTINCT asset FROM events WHERE {IN_TX} ORDER BY 1 LIMIT 100"), tx)).await
    }

    /// How many of a chain's documents have each status.
    pub async fn status_counts(&self, chain_id: u64) -> Result<Vec<(Status, u64)>, Error> {
        let select =
            sql!("SELECT status, COUNT(*) FROM events WHERE chain_id = $1 AND status <> '' GROUP BY status", chain_id);
        let counts: HashMap<_, _> =
            self.db.query(select).await?.into_iter().map(|mut row| (row.text(0), row.count(1))).collect();
        Ok(Status::ALL.map(|status| (status, counts.get(status.name()).copied().unwrap_or(0))).to_vec())
    }

    async fn keys(&self, select: Sql) -> Result<Vec<AssetKey>, Error> {
        Ok(self.db.query(select).await?.iter().map(|row| AssetKey(row.int(0))).collect())
    }
}
