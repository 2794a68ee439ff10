//! The accounts of uploads: what counts against the quota, and what may be removed.

use alloy_primitives::{Address, B256};

use crate::{
    Error, Store,
    db::{Cell, Durability, Rows, Sql, from_cell, sql},
};

const COLUMNS: &str = "id, hash, size, charged, state, touched_at";
const USED_BYTES: &str = "SELECT CAST(COALESCE(SUM(charged), 0) AS BIGINT) AS bytes FROM uploads";

/// One account's upload of one file.
#[derive(Clone, Copy)]
#[allow(missing_docs, reason = "the migration explains each column")]
pub struct UploadRow {
    pub id: B256,
    pub hash: B256,
    pub size: u64,
    pub charged: u64,
    pub state: UploadState,
    pub touched_at: i64,
}

/// How far an upload has got.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum UploadState {
    /// Not all of it has come.
    Partial = 0,
    /// It is stored.
    Whole = 1,
    /// An asset has used it, so it is kept for good.
    Used = 2,
}

impl From<UploadState> for Cell {
    fn from(state: UploadState) -> Self {
        Self::Int(state as i64)
    }
}

from_cell! {
    UploadState, "0, 1 or 2": Cell::Int(number) => [Self::Partial, Self::Whole, Self::Used]
        .into_iter()
        .find(|state| *state as i64 == number);
}

#[doc(hidden)]
impl Store {
    /// Those of these uploads that are known.
    pub async fn uploads(&self, ids: &[B256]) -> Result<Vec<UploadRow>, Error> {
        let select = format!("SELECT {COLUMNS} FROM uploads WHERE id IN ({{}})");
        let selects = Sql::in_lists(&select, &[], ids);
        read(self.db.query_all("uploads", selects).await?)
    }

    /// The next uploads after `after`, by id, that no asset uses and that were last touched before
    /// `time`.
    pub async fn stale_uploads(&self, time: i64, after: B256) -> Result<Vec<UploadRow>, Error> {
        let select = format!(
            "SELECT {COLUMNS} FROM uploads WHERE state < 2 AND touched_at < $1 AND id > $2
             ORDER BY id LIMIT 256"
        );
        read(self.db.query("uploads", sql!(select, time, after)).await?)
    }

    /// The furthest that any account's upload of this file has got.
    pub async fn upload_state(&self, hash: B256) -> Result<UploadState, Error> {
        let select = "SELECT COALESCE(MAX(state), 0) AS state FROM uploads WHERE hash = $1";
        let rows = self.db.lookup("uploads", sql!(select, hash)).await?;
        rows.single("state")
    }

    /// The bytes that count against the quota.
    pub async fn upload_usage(&self) -> Result<u64, Error> {
        let rows = self.db.query("uploads", sql!(USED_BYTES)).await?;
        rows.single("bytes")
    }

    /// Adds the uploads that are new, and touches the others.
    pub async fn begin_uploads(&self, uploads: &[UploadRow]) -> Result<(), Error> {
        let rows = uploads.iter().map(|upload| {
            [
                ("id", upload.id.into()),
                ("hash", upload.hash.into()),
                ("size", upload.size.into()),
                ("charged", upload.charged.into()),
                ("state", upload.state.into()),
                ("touched_at", upload.touched_at.into()),
            ]
        });
        let touch = "ON CONFLICT (id) DO UPDATE SET touched_at = excluded.touched_at";
        self.write_durably(Sql::inserts("uploads", rows, touch))
            .await
            .map(drop)
    }

    /// Sets what an upload counts for. Returns false if that is more than before and exceeds the
    /// quota.
    pub async fn charge_upload(
        &self,
        id: B256,
        bytes: u64,
        quota: u64,
        now: i64,
    ) -> Result<bool, Error> {
        let update = format!(
            "UPDATE uploads SET charged = $2, touched_at = $4
             WHERE id = $1 AND ($2 <= charged OR ({USED_BYTES}) - charged + $2 <= $3)"
        );
        let update = sql!(update, id, bytes, quota, now).guard();
        self.db.write(Durability::Relaxed, vec![update]).await
    }

    /// Moves an upload on to this state, unless it is further already.
    pub async fn finish_upload(&self, id: B256, state: UploadState) -> Result<(), Error> {
        let update = "UPDATE uploads SET state = $2 WHERE id = $1 AND state < $2";
        self.write_durably(vec![sql!(update, id, state)])
            .await
            .map(drop)
    }

    /// Notes that an NFT may come to use a file, and touches its uploads.
    pub async fn note_upload_use(
        &self,
        hash: B256,
        (chain_id, nft): (u64, Address),
        now: i64,
    ) -> Result<(), Error> {
        let insert = "INSERT INTO upload_uses VALUES ($1, $2, $3) ON CONFLICT DO NOTHING";
        let touch = "UPDATE uploads SET touched_at = $2 WHERE hash = $1";
        let statements = vec![sql!(insert, hash, chain_id, nft), sql!(touch, hash, now)];
        self.write_durably(statements).await.map(drop)
    }

    /// The chains and NFTs that may use a file.
    pub async fn upload_uses(&self, hash: B256) -> Result<Vec<(u64, Address)>, Error> {
        let select = "SELECT chain_id, nft FROM upload_uses WHERE hash = $1";
        let rows = self.db.query("upload_uses", sql!(select, hash)).await?;
        rows.map(|row| Ok((row.get("chain_id")?, row.get("nft")?)))
    }

    /// Keeps a file for good.
    pub async fn keep_upload(&self, hash: B256) -> Result<(), Error> {
        let statements = vec![
            sql!(
                "UPDATE uploads SET state = 2 WHERE hash = $1 AND state = 1",
                hash
            ),
            sql!("DELETE FROM upload_uses WHERE hash = $1", hash),
        ];
        self.write_durably(statements).await.map(drop)
    }

    /// Forgets an upload. Returns false if it has changed since it was read.
    pub async fn forget_upload(&self, upload: &UploadRow) -> Result<bool, Error> {
        let delete = "DELETE FROM uploads WHERE id = $1 AND state = $2 AND touched_at = $3";
        let uses = "DELETE FROM upload_uses WHERE hash = $1
            AND NOT EXISTS (SELECT 1 FROM uploads WHERE hash = $1)";
        self.write_durably(vec![
            sql!(delete, upload.id, upload.state, upload.touched_at).guard(),
            sql!(uses, upload.hash),
        ])
        .await
    }

    async fn write_durably(&self, statements: Vec<Sql>) -> Result<bool, Error> {
        self.db.write(Durability::Durable, statements).await
    }
}

fn read(rows: Rows) -> Result<Vec<UploadRow>, Error> {
    rows.map(|row| {
        Ok(UploadRow {
            id: row.get("id")?,
            hash: row.get("hash")?,
            size: row.get("size")?,
            charged: row.get("charged")?,
            state: row.get("state")?,
            touched_at: row.get("touched_at")?,
        })
    })
}
