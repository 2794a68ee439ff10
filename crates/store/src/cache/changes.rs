//! Which assets each commit has changed, so that every server's search index can follow.

use std::collections::{BTreeMap, BTreeSet};

use super::AssetKey;
use crate::{
    Error, Store,
    db::{Sql, sql},
};

/// An index that is more changes behind than this loads the chain's assets anew.
const KEPT_CHANGES: u64 = 1000;
/// So does one that would otherwise replace more assets than this, one by one.
const MAX_KEYS: usize = 20_000;

/// A chain's change.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Position {
    number: u64,
    /// Random. A database that has lost its last commits gives their numbers to other changes.
    token: i64,
}

/// Each chain's newest change, by the chain's slot.
pub(crate) type Positions = BTreeMap<u64, Position>;

/// Which of a chain's assets may have been added, changed or removed.
#[derive(Default)]
pub(crate) struct Changes {
    /// Any from this key on.
    pub(crate) from: Option<AssetKey>,
    /// And these, which are all before that.
    pub(crate) keys: Vec<AssetKey>,
}

impl Changes {
    pub(super) fn all_of(slot: u64) -> Self {
        Self {
            from: Some(*AssetKey::of_slot(slot).start()),
            keys: Vec::new(),
        }
    }

    /// The statements that record them. The write must have locked the chain's cursor before.
    pub(super) fn record(&self, slot: u64) -> Vec<Sql> {
        if self.from.is_none() && self.keys.is_empty() {
            return Vec::new();
        }
        let keys: Vec<u8> = self
            .keys
            .iter()
            .flat_map(|key| key.0.to_be_bytes())
            .collect();
        let insert = "INSERT INTO asset_changes (slot, number, token, changed_from, changed)
            SELECT $1, COALESCE(MAX(number), 0) + 1, $2, $3, $4 FROM asset_changes WHERE slot = $1";
        let prune = "DELETE FROM asset_changes WHERE slot = $1
            AND number <= (SELECT MAX(number) FROM asset_changes WHERE slot = $1) - $2";
        let from = self.from.map_or(-1, AssetKey::number);
        vec![
            sql!(insert, slot, fastrand::i64(..), from, keys),
            sql!(prune, slot, KEPT_CHANGES),
        ]
    }
}

impl Store {
    pub(crate) async fn positions(&self) -> Result<Positions, Error> {
        let select = "SELECT a.slot, a.number, a.token FROM cursors c JOIN asset_changes a
            ON a.slot = c.slot
            AND a.number = (SELECT MAX(number) FROM asset_changes WHERE slot = c.slot)";
        let rows = self.db.lookup("asset_changes", sql!(select)).await?;
        let positions = rows.map(|row| {
            let position = Position {
                number: row.get("number")?,
                token: row.get("token")?,
            };
            Ok((row.get("slot")?, position))
        })?;
        Ok(positions.into_iter().collect())
    }

    /// `None` if that change is no longer listed.
    pub(crate) async fn changes_since(
        &self,
        slot: u64,
        known: Position,
    ) -> Result<Option<Changes>, Error> {
        let select = "SELECT number, token, changed_from, changed FROM asset_changes
            WHERE slot = $1 AND number >= $2 ORDER BY number";
        let rows = self
            .db
            .query("asset_changes", sql!(select, slot, known.number))
            .await?;
        let mut is_listed = false;
        let mut from = None::<AssetKey>;
        let mut keys = BTreeSet::new();
        rows.map(|row| {
            if row.get::<u64>("number")? == known.number {
                is_listed = row.get::<i64>("token")? == known.token;
                return Ok(());
            }
            let first = Some(AssetKey(row.get("changed_from")?)).filter(|key| key.0 >= 0);
            from = from.into_iter().chain(first).min();
            let changed: Vec<u8> = row.get("changed")?;
            keys.extend(
                changed
                    .as_chunks()
                    .0
                    .iter()
                    .map(|key| AssetKey(i64::from_be_bytes(*key))),
            );
            Ok(())
        })?;
        if keys.len() > MAX_KEYS {
            from = from.into_iter().chain(keys.first().copied()).min();
        }
        keys.retain(|key| from.is_none_or(|from| *key < from));
        let keys = Vec::from_iter(keys);
        Ok(is_listed.then_some(Changes { from, keys }))
    }
}
