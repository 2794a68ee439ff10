//! The one write that moves a chain's cache: cursor, events and assets together.

use alloy_primitives::{Address, B256};

use super::{
    AssetKey, AssetRow, Attachment, Cursor, EarlierAsset, Event, EventId, Order, Verdict, assets,
    changes::Changes,
    cursor::{BY_ASSET, BY_BLOCK, set_outdated_below},
    earlier,
    events::update_verdict,
    offers, orders,
};
use crate::{
    Error, Plaintext, Store,
    db::{Durability, Sql, sql},
    plaintexts,
};

// A reorg that is deeper than this costs a fresh start.
const CHECKPOINT_DEPTH: u64 = 10_000;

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

/// Moving the cursor back to a block. That may take several commits.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Rewind {
    /// The first block to forget.
    pub block: u64,
    /// If set, only the events of the assets up to this one are forgotten yet.
    pub through: Option<AssetKey>,
}

/// What changes at once.
#[derive(Default)]
pub struct Commit {
    /// Forgets a block and all after it.
    pub rewind: Option<Rewind>,
    /// Blocks whose hashes it remembers, oldest first. The cursor moves past the last.
    pub checkpoints: Vec<(u64, B256)>,
    /// Notes that all assets from this key on are folded by the present version.
    pub refolded_from: Option<AssetKey>,
    /// Removes the chain's assets that have no events, as a reindex may leave them.
    pub removes_orphans: bool,
    /// New NFTs and datatokens.
    pub contracts: Vec<Contract>,
    /// New OEP-7 and v3 DIDs.
    pub earlier: Vec<EarlierAsset>,
    /// New events.
    pub events: Vec<Event>,
    /// The new verdicts of old events.
    pub verdicts: Vec<(EventId, Verdict)>,
    /// New offers.
    pub offers: Vec<Attachment>,
    /// New orders, and the details of old ones that lack them.
    pub orders: Vec<Order>,
    /// Documents to keep.
    pub plaintexts: Vec<Plaintext>,
    /// The DIDs whose kept documents are erased.
    pub erased: Vec<B256>,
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
    has_users_data: bool,
    changed: Vec<AssetKey>,
}

impl Commit {
    /// Turns the rows so far into statements, which can be done while the database works on an
    /// earlier commit.
    pub fn stage(&mut self, chain_id: u64) {
        let Staged {
            statements,
            erases_plaintext,
            has_users_data,
            changed,
        } = &mut self.staged;
        *erases_plaintext |= !self.erased.is_empty();
        *has_users_data |= self.plaintexts.iter().any(|plaintext| !plaintext.is_own);
        let contracts = self.contracts.drain(..).map(|contract| {
            [
                ("address", contract.address.into()),
                ("chain_id", chain_id.into()),
                ("block", contract.block.into()),
                ("asset", contract.asset.into()),
            ]
        });
        let events = self.events.drain(..).map(Event::into_columns);
        statements.extend(Sql::inserts("contracts", contracts, ""));
        statements.extend(earlier::inserts(
            chain_id,
            std::mem::take(&mut self.earlier),
        ));
        statements.extend(offers::upserts(chain_id, std::mem::take(&mut self.offers)));
        statements.extend(orders::upserts(chain_id, std::mem::take(&mut self.orders)));
        statements.extend(Sql::inserts("events", events, ""));
        statements.extend(self.verdicts.drain(..).map(update_verdict));
        statements.extend(plaintexts::upserts(std::mem::take(&mut self.plaintexts)));
        statements.extend(plaintexts::erasures(&std::mem::take(&mut self.erased)));
        changed.extend(self.assets.iter().map(|asset| asset.key));
        statements.extend(assets::replace(std::mem::take(&mut self.assets)));
    }
}

#[doc(hidden)]
impl Store {
    /// Applies a commit and advances `cursor`, unless another process has committed since it was
    /// read.
    pub async fn commit(&self, cursor: &mut Cursor, mut commit: Commit) -> Result<(), Error> {
        let chain_id = cursor.chain_id;
        let next_block = match (commit.checkpoints.last(), commit.rewind) {
            (Some((block, _)), _) => block + 1,
            (None, Some(rewind)) => rewind.block,
            (None, None) => cursor.next_block,
        };
        let advance = sql!(
            "UPDATE cursors SET next_block = $3, head = $4, held_until = $5, start_block = $6,
                 revision = revision + 1
             WHERE chain_id = $1 AND revision = $2",
            chain_id,
            cursor.revision,
            next_block,
            cursor.head,
            cursor.held_until,
            cursor.start_block
        );
        let mut statements = vec![advance.guard()];
        let mut changes = Changes::default();
        if let Some(rewind) = commit.rewind {
            statements.extend(forget_blocks(cursor, rewind));
            // A repair may have given a registered DID events from before its first known one.
            if rewind.through.is_none() {
                let delete = "DELETE FROM events WHERE asset BETWEEN $1 AND $2";
                statements.push(sql!(delete, cursor.key(rewind.block, 0), cursor.last_key()));
            }
            // Assets that are held back have no events to lose. They go when the hold ends.
            if cursor.held_until == 0 {
                let first = cursor.key(rewind.block, 0);
                statements.extend(remove_assets(cursor, first, ""));
                changes.from = Some(first);
            }
        }
        if commit.removes_orphans {
            let is_orphan = "AND NOT EXISTS (SELECT 1 FROM events WHERE asset = id)";
            statements.extend(remove_assets(cursor, cursor.first_key(), is_orphan));
            changes.from = Some(cursor.first_key());
        }
        statements.extend(remember_blocks(chain_id, &commit.checkpoints));
        statements.extend(
            commit
                .refolded_from
                .map(|key| set_outdated_below(chain_id, key)),
        );
        commit.stage(chain_id);
        let staged = commit.staged;
        statements.extend(staged.statements);
        changes.keys = staged.changed;
        statements.extend(changes.record(cursor.slot));

        let durability = if staged.has_users_data {
            Durability::Durable
        } else {
            Durability::Relaxed
        };
        if !self.db.write(durability, statements).await? {
            return Err(Error::Overtaken);
        }
        cursor.next_block = next_block;
        cursor.revision += 1;
        if staged.erases_plaintext {
            self.db.erase_deleted().await?;
        }
        Ok(())
    }
}

fn forget_blocks(cursor: &Cursor, rewind: Rewind) -> [Sql; BY_BLOCK.len()] {
    BY_BLOCK.map(|table| {
        let delete = format!("DELETE FROM {table} WHERE chain_id = $1 AND block >= $2");
        match rewind.through.filter(|_| table != "checkpoints") {
            Some(key) => sql!(
                format!("{delete} AND asset + 0 <= $3"),
                cursor.chain_id,
                rewind.block,
                key
            ),
            None => sql!(delete, cursor.chain_id, rewind.block),
        }
    })
}

fn remove_assets(cursor: &Cursor, first: AssetKey, condition: &str) -> [Sql; BY_ASSET.len()] {
    BY_ASSET.map(|table| {
        let delete = format!("DELETE FROM {table} WHERE id BETWEEN $1 AND $2 {condition}");
        sql!(delete, first, cursor.last_key())
    })
}

fn remember_blocks(chain_id: u64, checkpoints: &[(u64, B256)]) -> Vec<Sql> {
    let Some((newest, _)) = checkpoints.last() else {
        return Vec::new();
    };
    // The newest of the old checkpoints stays, so that a deep reorg has one to go back to.
    let prune = "DELETE FROM checkpoints WHERE chain_id = $1 AND block <
        (SELECT MAX(block) FROM checkpoints WHERE chain_id = $1 AND block < $2)";
    let rows = checkpoints.iter().map(|&(block, hash)| {
        [
            ("chain_id", chain_id.into()),
            ("block", block.into()),
            ("hash", hash.into()),
        ]
    });
    let mut statements = vec![sql!(
        prune,
        chain_id,
        newest.saturating_sub(CHECKPOINT_DEPTH)
    )];
    statements.extend(Sql::inserts("checkpoints", rows, ""));
    statements
}
