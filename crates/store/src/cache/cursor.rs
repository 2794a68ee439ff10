//! How far each chain is indexed, and by whom.

use alloy_primitives::B256;

use super::{AssetKey, changes::Changes};
use crate::{
    Error, Lock, Store,
    db::{Durability, Row, Sql, sql},
};

const SELECT: &str = "SELECT chain_id, slot, scope, start_block, next_block, revision, head,
    trouble, checked_at, held_until, repair_from FROM cursors";
/// The tables whose `id` is an asset's key. A chain's rows are a range of those.
pub(super) const BY_ASSET: [&str; 4] = ["replies", "assets", "asset_terms", "asset_text"];
/// The tables whose rows have a `chain_id` and a `block`.
pub(super) const BY_BLOCK: [&str; 6] = [
    "checkpoints",
    "contracts",
    "earlier_assets",
    "events",
    "offers",
    "orders",
];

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
    /// While the chain is read anew, the block that it had reached before, and otherwise 0. The old
    /// assets are served until then.
    pub held_until: u64,
    /// The block from which logs are being read again, because the node left some out.
    pub repair_from: Option<u64>,
    pub(super) slot: u64,
    pub(super) revision: i64,
}

impl Cursor {
    /// A cursor at a chain's first block that belongs to no database, for tests of pure code.
    pub fn unsaved(chain_id: u64) -> Self {
        Self {
            chain_id,
            scope: String::new(),
            start_block: 0,
            next_block: 0,
            head: 0,
            trouble: String::new(),
            checked_at: 0,
            held_until: 0,
            repair_from: None,
            slot: 0,
            revision: 0,
        }
    }

    /// The key of the asset whose NFT was created by this log. Keys ascend with the
    /// chain, so a rollback removes a range of them.
    pub fn key(&self, block: u64, log_index: u64) -> AssetKey {
        AssetKey::new(self.slot, block, log_index)
    }

    /// How many of the node's blocks are not indexed yet.
    pub fn lag(&self) -> u64 {
        (self.head + 1).saturating_sub(self.next_block)
    }

    pub(crate) fn first_key(&self) -> AssetKey {
        self.key(0, 0)
    }

    pub(crate) fn last_key(&self) -> AssetKey {
        self.key(u64::MAX, u64::MAX)
    }

    fn read(row: &mut Row<'_>) -> Result<Self, Error> {
        Ok(Self {
            chain_id: row.get("chain_id")?,
            slot: row.get("slot")?,
            scope: row.get("scope")?,
            start_block: row.get("start_block")?,
            next_block: row.get("next_block")?,
            revision: row.get("revision")?,
            head: row.get("head")?,
            trouble: row.get("trouble")?,
            checked_at: row.get("checked_at")?,
            held_until: row.get("held_until")?,
            repair_from: row.get::<i64>("repair_from")?.try_into().ok(),
        })
    }
}

#[doc(hidden)]
impl Store {
    /// The right to index a chain, unless another process has it. It ends when it is dropped or its
    /// holder dies.
    pub async fn lock_chain(&self, chain_id: u64) -> Result<Option<Lock>, Error> {
        self.db.try_lock(&format!("chain-{chain_id}")).await
    }

    /// Every chain that was ever indexed.
    pub async fn cursors(&self) -> Result<Vec<Cursor>, Error> {
        let select = sql!(format!("{SELECT} ORDER BY chain_id"));
        self.db.query("cursors", select).await?.map(Cursor::read)
    }

    /// The ids of those chains. They can be read even if the rest of a cursor is damaged.
    pub async fn chain_ids(&self) -> Result<Vec<u64>, Error> {
        let select = sql!("SELECT chain_id FROM cursors ORDER BY chain_id");
        self.db.query("cursors", select).await?.column("chain_id")
    }

    /// One chain's cursor, if it was ever indexed.
    pub async fn cursor(&self, chain_id: u64) -> Result<Option<Cursor>, Error> {
        let select = sql!(format!("{SELECT} WHERE chain_id = $1"), chain_id);
        Ok(self
            .db
            .query("cursors", select)
            .await?
            .map(Cursor::read)?
            .pop())
    }

    /// Forgets all that is cached of a chain, and sets its cursor to `start_block`.
    ///
    /// This is the remedy for a damaged cache, so it relies on nothing in the old cursor.
    pub async fn reset_chain(
        &self,
        chain_id: u64,
        scope: &str,
        start_block: u64,
    ) -> Result<Cursor, Error> {
        let too_many_chains =
            || Error::Database("it has no room for more than 128 chains".to_owned());
        let create = sql!(
            "INSERT INTO cursors (chain_id, slot, scope, start_block, next_block, revision, head,
                 trouble, checked_at)
             SELECT $1, COUNT(*), '', 0, 0, 0, 0, '', 0 FROM cursors HAVING COUNT(*) < 128
             ON CONFLICT (chain_id) DO NOTHING",
            chain_id
        );
        self.db
            .write(Durability::Relaxed, vec![self.db.schema_lock(), create])
            .await?;
        let slot = self.slot(chain_id).await?.ok_or_else(too_many_chains)?;
        let first_key = AssetKey::new(slot, 0, 0);
        let last_key = AssetKey::new(slot, u64::MAX, u64::MAX);

        let mut statements = vec![sql!(
            "UPDATE cursors SET scope = $2, start_block = $3, next_block = $3, head = 0,
                 revision = CAST(revision AS BIGINT) + 1, trouble = '', checked_at = 0, slot = $4,
                 held_until = 0, repair_from = -1
             WHERE chain_id = $1",
            chain_id,
            scope,
            start_block,
            slot
        )];
        statements.extend(forget_events(chain_id, slot));
        statements.extend(BY_ASSET.map(|table| {
            sql!(
                format!("DELETE FROM {table} WHERE id BETWEEN $1 AND $2"),
                first_key,
                last_key
            )
        }));
        statements.extend(Changes::all_of(slot).record(slot));
        self.db.write(Durability::Relaxed, statements).await?;
        self.cursor(chain_id).await?.ok_or_else(too_many_chains)
    }

    /// Adds contracts to what a chain is indexed for, and begins a repair that reads their logs.
    pub async fn widen_scope(
        &self,
        cursor: &mut Cursor,
        scope: String,
        start_block: u64,
    ) -> Result<(), Error> {
        let update = sql!(
            "UPDATE cursors SET scope = $3, start_block = $4, repair_from = $4
             WHERE chain_id = $1 AND revision = $2",
            cursor.chain_id,
            cursor.revision,
            scope.as_str(),
            start_block
        );
        if !self
            .db
            .write(Durability::Relaxed, vec![update.guard()])
            .await?
        {
            return Err(Error::Overtaken);
        }
        cursor.scope = scope;
        cursor.start_block = start_block;
        cursor.repair_from = Some(start_block);
        Ok(())
    }

    /// Forgets what was read of a chain, and goes on serving its assets until it has been read
    /// again up to the block before `held_until`. If its cursor is damaged, they are forgotten too.
    pub async fn reindex_chain(&self, chain_id: u64, held_until: u64) -> Result<(), Error> {
        let slot = match self.cursor(chain_id).await {
            Ok(Some(cursor)) => cursor.slot,
            Ok(None) => return Ok(()),
            // An empty scope fits no indexer, so the next one finds the first block again.
            Err(Error::Damaged { .. }) => return self.reset_chain(chain_id, "", 0).await.map(drop),
            Err(error) => return Err(error),
        };
        let mut statements = vec![sql!(
            "UPDATE cursors SET next_block = start_block, repair_from = -1, revision = revision + 1,
                 held_until = $2
             WHERE chain_id = $1",
            chain_id,
            held_until
        )];
        statements.extend(forget_events(chain_id, slot));
        statements.extend(Changes::all_of(slot).record(slot));
        self.db
            .write(Durability::Relaxed, statements)
            .await
            .map(drop)
    }

    /// During a reindex, some blocks in which a served asset was created or got its document, though
    /// the store has no such event now.
    pub async fn unconfirmed_blocks(&self, cursor: &Cursor) -> Result<Vec<u64>, Error> {
        let select = "SELECT id, block FROM assets a WHERE id BETWEEN $1 AND $2 AND block < $3
            AND NOT EXISTS (SELECT 1 FROM events e WHERE e.asset = a.id AND e.block >= a.block)
            ORDER BY id LIMIT 16";
        let select = sql!(
            select,
            cursor.first_key(),
            cursor.last_key(),
            cursor.held_until
        );
        let rows = self.db.query("assets", select).await?;
        let blocks = rows.map(|row| Ok([row.get::<AssetKey>("id")?.block(), row.get("block")?]))?;
        Ok(blocks.concat())
    }

    /// A chain's slot. They are given out from 0 up, so a damaged one is the first that is missing.
    async fn slot(&self, chain_id: u64) -> Result<Option<u64>, Error> {
        let own = sql!("SELECT slot FROM cursors WHERE chain_id = $1", chain_id);
        match self.db.query("cursors", own).await?.optional("slot") {
            Err(Error::Damaged { .. }) => {}
            slot => return slot,
        }
        let all = self
            .db
            .query("cursors", sql!("SELECT slot FROM cursors"))
            .await?;
        let taken = all.map(|row| Ok(row.get::<u64>("slot").ok()))?;
        Ok((0..).find(|slot| !taken.contains(&Some(*slot))))
    }

    /// Saves the node's head, a repair's progress and any trouble, which every server's health report then shows. Fails
    /// if another process has committed since the cursor was read.
    pub async fn save_health(&self, cursor: &Cursor) -> Result<(), Error> {
        let update = sql!(
            "UPDATE cursors SET head = $2, trouble = $3, checked_at = $4, repair_from = $6
             WHERE chain_id = $1 AND revision = $5",
            cursor.chain_id,
            cursor.head,
            cursor.trouble.as_str(),
            cursor.checked_at,
            cursor.revision,
            cursor.repair_from.map_or(-1, |block| block as i64)
        );
        if self
            .db
            .write(Durability::Relaxed, vec![update.guard()])
            .await?
        {
            Ok(())
        } else {
            Err(Error::Overtaken)
        }
    }

    /// A chain's remembered blocks and their hashes, oldest first: all of them, or the newest
    /// `limit`.
    pub async fn checkpoints(&self, chain_id: u64, limit: u64) -> Result<Vec<(u64, B256)>, Error> {
        let select = "SELECT block, hash FROM checkpoints WHERE chain_id = $1
            ORDER BY block DESC LIMIT $2";
        let rows = self
            .db
            .query("checkpoints", sql!(select, chain_id, limit))
            .await?;
        let mut checkpoints = rows.map(|row| Ok((row.get("block")?, row.get("hash")?)))?;
        checkpoints.reverse();
        Ok(checkpoints)
    }
}

fn forget_events(chain_id: u64, slot: u64) -> Vec<Sql> {
    let tables = BY_BLOCK.iter().chain(&["doubts"]);
    let deletes =
        tables.map(|table| sql!(format!("DELETE FROM {table} WHERE chain_id = $1"), chain_id));
    let mut statements: Vec<_> = deletes.collect();
    statements.push(sql!("DELETE FROM asset_changes WHERE slot = $1", slot));
    statements.push(set_outdated_below(chain_id, AssetKey::MIN));
    statements
}

/// Moves the mark of how far a chain is folded again. It moves with the cursor, in the same write.
pub(super) fn set_outdated_below(chain_id: u64, key: AssetKey) -> Sql {
    sql!(
        "UPDATE folds SET outdated_below = $2 WHERE chain_id = $1",
        chain_id,
        key
    )
}
