//! The one write that moves a chain's cache: cursor, events and assets together.

use alloy_primitives::{Address, B256};

use super::{
    AssetKey, AssetRow, Cursor, Event, Status, assets,
    cursor::{BY_ASSET, BY_BLOCK, set_outdated_below},
};
use crate::{
    Error, Store,
    db::{Durability, Sql, sql},
};

// A reorg that is deeper than this costs a fresh start.
const CHECKPOINT_DEPTH: u64 = 10_000;
const NEW_VERDICT: &str = "ON CONFLICT (asset, block, log_index) DO UPDATE SET
    status = excluded.status, reason = excluded.reason, provider = excluded.provider,
    attempts = excluded.attempts, retry_at = excluded.retry_at, plaintext = excluded.plaintext";

/// An NFT or a datatoken.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Contract {
    /// Its address.
    pub address: Address,
    /// The block that created it.
    pub block: u64,
    /// The asset that it belongs to.
    pub asset: AssetKey,
}

/// One `OrderStarted`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs)]
pub struct Order {
    pub asset: AssetKey,
    pub datatoken: Address,
    pub block: u64,
    pub log_index: u64,
}

/// What changes at once.
#[derive(Default)]
pub struct Commit {
    /// Forgets this block and all after it, and moves the cursor back to it.
    pub rewind_to: Option<u64>,
    /// Moves the cursor past this block, whose hash it remembers.
    pub checkpoint: Option<(u64, B256)>,
    /// Notes that all assets from this key on are folded by the present version.
    pub refolded_from: Option<AssetKey>,
    /// New NFTs and datatokens.
    pub contracts: Vec<Contract>,
    /// New events, and old ones whose verdict has changed.
    pub events: Vec<Event>,
    /// New orders.
    pub orders: Vec<Order>,
    /// The assets that all this has changed.
    pub assets: Vec<AssetRow>,
    /// What [`stage`](Self::stage) has taken out of those lists.
    pub staged: Staged,
}

/// Rows that are ready for the database.
#[derive(Default)]
pub struct Staged {
    statements: Vec<Sql>,
    erases_plaintext: bool,
}

impl Commit {
    /// Turns the rows so far into statements, which can be done while the database works on an
    /// earlier commit.
    pub fn stage(&mut self, chain_id: u64) {
        let Staged {
            statements,
            erases_plaintext,
        } = &mut self.staged;
        let mut verdicts = self
            .events
            .iter()
            .filter_map(|event| event.verdict.as_ref());
        *erases_plaintext |= verdicts.any(|verdict| verdict.status == Status::Withheld);
        let contracts = self.contracts.drain(..).map(|contract| {
            [
                ("address", contract.address.into()),
                ("chain_id", chain_id.into()),
                ("block", contract.block.into()),
                ("asset", contract.asset.into()),
            ]
        });
        let orders = self.orders.drain(..).map(|order| {
            [
                ("chain_id", chain_id.into()),
                ("block", order.block.into()),
                ("log_index", order.log_index.into()),
                ("asset", order.asset.into()),
                ("datatoken", order.datatoken.into()),
            ]
        });
        let events = self.events.drain(..).map(Event::into_columns);
        statements.extend(Sql::inserts("contracts", contracts, ""));
        statements.extend(Sql::inserts("orders", orders, ""));
        statements.extend(Sql::inserts("events", events, NEW_VERDICT));
        statements.extend(assets::replace(std::mem::take(&mut self.assets)));
    }
}

#[doc(hidden)]
impl Store {
    /// Applies a commit and advances `cursor`, unless another process has committed since it was
    /// read.
    pub async fn commit(&self, cursor: &mut Cursor, mut commit: Commit) -> Result<(), Error> {
        let chain_id = cursor.chain_id;
        let next_block = commit
            .checkpoint
            .map(|(block, _)| block + 1)
            .or(commit.rewind_to)
            .unwrap_or(cursor.next_block);
        let advance = "UPDATE cursors SET next_block = $3, head = $4, revision = revision + 1
            WHERE chain_id = $1 AND revision = $2";
        let mut statements =
            vec![sql!(advance, chain_id, cursor.revision, next_block, cursor.head).guard()];

        if let Some(block) = commit.rewind_to {
            statements.extend(BY_BLOCK.map(|table| {
                sql!(
                    format!("DELETE FROM {table} WHERE chain_id = $1 AND block >= $2"),
                    chain_id,
                    block
                )
            }));
            statements.extend(BY_ASSET.map(|table| {
                sql!(
                    format!("DELETE FROM {table} WHERE id BETWEEN $1 AND $2"),
                    cursor.key(block, 0),
                    cursor.last_key()
                )
            }));
        }
        if let Some((block, hash)) = commit.checkpoint {
            // The newest of the old checkpoints stays, so that a deep reorg has one to go back to.
            let prune = "DELETE FROM checkpoints WHERE chain_id = $1 AND block <
                (SELECT MAX(block) FROM checkpoints WHERE chain_id = $1 AND block < $2)";
            statements.push(sql!(
                prune,
                chain_id,
                block.saturating_sub(CHECKPOINT_DEPTH)
            ));
            statements.push(sql!(
                "INSERT INTO checkpoints (chain_id, block, hash) VALUES ($1, $2, $3)",
                chain_id,
                block,
                hash
            ));
        }
        statements.extend(
            commit
                .refolded_from
                .map(|key| set_outdated_below(chain_id, key)),
        );
        commit.stage(chain_id);
        let Staged {
            statements: rows,
            erases_plaintext,
        } = commit.staged;
        statements.extend(rows);

        if !self.db.write(Durability::Relaxed, statements).await? {
            return Err(Error::Overtaken);
        }
        cursor.next_block = next_block;
        cursor.revision += 1;
        if erases_plaintext {
            self.db.erase_deleted().await
        } else {
            Ok(())
        }
    }
}
