//! How far each chain is indexed, and by whom.

use alloy_primitives::B256;

use super::AssetKey;
use crate::{
    Error, Lock, Store,
    db::{Durability, Row, sql},
};

const COLUMNS: &str = "chain_id, slot, scope, start_block, next_block, revision, head, trouble, checked_at";
/// Deleting by the range of a chain's ids clears these.
pub(super) const BY_ASSET: [&str; 4] = ["replies", "assets", "asset_terms", "asset_text"];
pub(super) const BY_BLOCK: [&str; 4] = ["checkpoints", "contracts", "events", "orders"];

/// A chain's place in the cache.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Cursor {
    /// The chain.
    pub chain_id: u64,
    /// What it was indexed for; another scope needs a fresh start.
    pub scope: String,
    /// The first block that was indexed.
    pub start_block: u64,
    /// The first block that is not indexed yet.
    pub next_block: u64,
    /// The node's newest block, when it was last asked.
    pub head: u64,
    /// What keeps the indexer from going on; empty if nothing does.
    pub trouble: String,
    /// When an indexer last reported, in seconds since 1970.
    pub checked_at: i64,
    pub(super) slot: i64,
    pub(super) revision: i64,
}

impl Cursor {
    /// The key of the asset whose NFT was created by this log. Keys ascend, which the text index needs to be fast.
    pub fn key(&self, block: u64, log_index: u64) -> AssetKey {
        AssetKey(self.slot << 56 | (block.min((1 << 36) - 1) << 20 | log_index.min((1 << 20) - 1)) as i64)
    }

    /// How many of the node's blocks are not indexed yet.
    pub fn lag(&self) -> u64 {
        (self.head + 1).saturating_sub(self.next_block)
    }

    pub(super) fn last_key(&self) -> AssetKey {
        self.key(u64::MAX, u64::MAX)
    }

    fn read(mut row: Row) -> Self {
        let (chain_id, slot, scope, start_block, next_block) =
            (row.count(0), row.int(1), row.text(2), row.count(3), row.count(4));
        Self {
            chain_id,
            slot,
            scope,
            start_block,
            next_block,
            revision: row.int(5),
            head: row.count(6),
            trouble: row.text(7),
            checked_at: row.int(8),
        }
    }
}

#[doc(hidden)]
impl Store {
    /// The right to index a chain, unless another process has it. It ends when it is dropped or its holder dies.
    pub async fn lock_chain(&self, chain_id: u64) -> Result<Option<Lock>, Error> {
        self.db.try_lock(&format!("chain-{chain_id}")).await
    }

    /// Every chain that was ever indexed.
    pub async fn cursors(&self) -> Result<Vec<Cursor>, Error> {
        Ok(self
            .db
            .query(sql!(format!("SELECT {COLUMNS} FROM cursors ORDER BY chain_id")))
            .await?
            .into_iter()
            .map(Cursor::read)
            .collect())
    }

    /// Forgets all that is cached of a chain, and sets its cursor to `start_block`.
    pub async fn reset_chain(&self, chain_id: u64, scope: &str, start_block: u64) -> Result<Cursor, Error> {
        let create = sql!(
            "INSERT INTO cursors SELECT $1, COUNT(*), '', 0, 0, 0, 0, '', 0 FROM cursors HAVING COUNT(*) < 128 ON CONFLICT (chain_id) DO NOTHING",
            chain_id
        );
        self.db.write(Durability::Relaxed, vec![self.db.schema_lock(), create]).await?;
        let find = async || {
            let cursor = self.cursors().await?.into_iter().find(|cursor| cursor.chain_id == chain_id);
            cursor.ok_or_else(|| Error::Database("it has no room for more than 128 chains".to_owned()))
        };
        let cursor = find().await?;

        let mut statements = vec![sql!(
            "UPDATE cursors SET scope = $2, start_block = $3, next_block = $3, revision = revision + 1 WHERE chain_id = $1",
            chain_id,
            scope,
            start_block
        )];
        statements.extend(BY_BLOCK.map(|table| sql!(format!("DELETE FROM {table} WHERE chain_id = $1"), chain_id)));
        statements.extend(BY_ASSET.map(|table| {
            sql!(format!("DELETE FROM {table} WHERE id BETWEEN $1 AND $2"), cursor.key(0, 0), cursor.last_key())
        }));
        self.db.write(Durability::Relaxed, statements).await?;
        find().await
    }

    /// Notes the node's head and any trouble, for every server's health report, unless the cursor is out of date.
    pub async fn report(&self, cursor: &Cursor) -> Result<(), Error> {
        let update = sql!(
            "UPDATE cursors SET head = $2, trouble = $3, checked_at = $4 WHERE chain_id = $1 AND revision = $5",
            cursor.chain_id,
            cursor.head,
            cursor.trouble.as_str(),
            cursor.checked_at,
            cursor.revision
        );
        if self.db.write(Durability::Relaxed, vec![update.guard()]).await? { Ok(()) } else { Err(Error::Overtaken) }
    }

    /// A chain's remembered blocks and their hashes, oldest first: all of them, or the newest `limit`.
    pub async fn checkpoints(&self, chain_id: u64, limit: u64) -> Result<Vec<(u64, B256)>, Error> {
        let rows = self
            .db
            .query(sql!(
                "SELECT block, hash FROM checkpoints WHERE chain_id = $1 ORDER BY block DESC LIMIT $2",
                chain_id,
                limit
            ))
            .await?;
        Ok(rows.into_iter().rev().map(|mut row| (row.count(0), row.hash(1))).collect())
    }
}
