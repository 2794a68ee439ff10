//! Which version of the fold made a chain's assets, and how far they have been folded again.

use super::{AssetKey, Cursor};
use crate::{
    Error, Store,
    db::{Durability, sql},
};

/// Where a chain stands with the fold's versions.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct FoldState {
    /// The version that was last begun. 0 for a database from before there were versions.
    pub version: u64,
    /// Whether some assets are still as another version made them.
    pub is_refolding: bool,
}

#[doc(hidden)]
impl Store {
    /// Where a chain stands.
    pub async fn fold_state(&self, chain_id: u64) -> Result<FoldState, Error> {
        let select = sql!(
            "SELECT version, outdated_below FROM folds WHERE chain_id = $1",
            chain_id
        );
        let mut states = self.db.lookup("folds", select).await?.map(|row| {
            let outdated_below: u64 = row.get("outdated_below")?;
            Ok(FoldState {
                version: row.get("version")?,
                is_refolding: outdated_below > 0,
            })
        })?;
        Ok(states.pop().unwrap_or_default())
    }

    /// Notes that this version writes the chain from now on. If another did so far, all the chain's
    /// assets become outdated. The holder of the chain's lock must call it before its first commit.
    pub async fn begin_fold(&self, cursor: &Cursor, version: u64) -> Result<(), Error> {
        let upsert = sql!(
            "INSERT INTO folds (chain_id, version, outdated_below)
             SELECT $1, $2, COALESCE(MAX(asset) + 1, 0) FROM events WHERE asset BETWEEN $3 AND $4
             ON CONFLICT (chain_id) DO UPDATE
             SET version = excluded.version, outdated_below = excluded.outdated_below
             WHERE folds.version <> excluded.version",
            cursor.chain_id,
            version,
            cursor.first_key(),
            cursor.last_key(),
        );
        self.db
            .write(Durability::Relaxed, vec![upsert])
            .await
            .map(drop)
    }

    /// Has every chain folded again, as after an upgrade.
    pub async fn request_refold(&self) -> Result<(), Error> {
        self.db
            .write(Durability::Relaxed, vec![sql!("DELETE FROM folds")])
            .await
            .map(drop)
    }

    /// Up to `limit` of a chain's outdated assets, newest first.
    pub async fn outdated_assets(
        &self,
        cursor: &Cursor,
        limit: u64,
    ) -> Result<Vec<AssetKey>, Error> {
        let select = "SELECT DISTINCT asset FROM events
            WHERE asset >= $1 AND asset < (SELECT outdated_below FROM folds WHERE chain_id = $2)
            ORDER BY asset DESC LIMIT $3";
        self.keys(
            "events",
            sql!(select, cursor.first_key(), cursor.chain_id, limit),
        )
        .await
    }
}
