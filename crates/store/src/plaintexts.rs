//! What encrypted documents opened to. They are users' data, since their providers may be gone. So
//! they are kept by their hash, and outlast the events that named them.

use alloy_primitives::B256;
use ddokit_ddo::AssetState;

use crate::{
    Error, Store,
    cache::{Cursor, Verdict},
    db::{Durability, Sql, sql},
};

/// A document that was decrypted and verified.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Plaintext {
    /// The 32 bytes of its DID.
    pub did: B256,
    /// The hash that its NFT logged.
    pub hash: B256,
    /// Whether the server's own key opens it again.
    pub is_own: bool,
    /// Its JSON.
    pub document: Vec<u8>,
}

pub(crate) fn upserts(mut plaintexts: Vec<Plaintext>) -> Vec<Sql> {
    // PostgreSQL refuses a statement that writes a row twice.
    plaintexts.sort_by_key(|plaintext| (plaintext.did, plaintext.hash));
    plaintexts.dedup_by_key(|plaintext| (plaintext.did, plaintext.hash));
    let rows = plaintexts.into_iter().map(|plaintext| {
        [
            ("did", plaintext.did.into()),
            ("hash", plaintext.hash.into()),
            ("is_own", i64::from(plaintext.is_own).into()),
            ("document", plaintext.document.into()),
        ]
    });
    let replace = "ON CONFLICT (did, hash) DO UPDATE
        SET is_own = excluded.is_own, document = excluded.document";
    Sql::inserts("plaintexts", rows, replace)
}

pub(crate) fn erasures(dids: &[B256]) -> Vec<Sql> {
    Sql::in_lists("DELETE FROM plaintexts WHERE did IN ({})", &[], dids)
}

#[doc(hidden)]
impl Store {
    /// The kept document of this asset with this hash.
    pub async fn plaintext(&self, did: B256, hash: B256) -> Result<Option<Vec<u8>>, Error> {
        let select = sql!(
            "SELECT document FROM plaintexts WHERE did = $1 AND hash = $2",
            did,
            hash
        );
        self.db
            .lookup("plaintexts", select)
            .await?
            .optional("document")
    }

    /// The DID and hash of the next documents after that one which only their providers could open
    /// again. An empty page is the end.
    pub async fn foreign_plaintexts_after(
        &self,
        after: Option<(B256, B256)>,
    ) -> Result<Vec<(B256, B256)>, Error> {
        let [did, hash] = after.map_or([Vec::new(), Vec::new()], |(did, hash)| {
            [did.to_vec(), hash.to_vec()]
        });
        let select = "SELECT did, hash FROM plaintexts WHERE is_own = 0 AND (did, hash) > ($1, $2)
            ORDER BY did, hash LIMIT 1024";
        let rows = self.db.query("plaintexts", sql!(select, did, hash)).await?;
        rows.map(|row| Ok((row.get("did")?, row.get("hash")?)))
    }

    /// Keeps a document from a backup, durably, and has an indexer that waits for it look again.
    pub async fn restore_plaintext(&self, plaintext: Plaintext) -> Result<(), Error> {
        let wake = sql!(
            "UPDATE events SET retry_at = 1 WHERE status = 'awaiting' AND retry_at < $2
             AND asset = (SELECT id FROM replies WHERE did = $1)",
            plaintext.did,
            Verdict::ON_DEMAND
        );
        let mut statements = upserts(vec![plaintext]);
        statements.push(wake);
        self.db
            .write(Durability::Durable, statements)
            .await
            .map(drop)
    }

    /// Erases the documents of all of a chain's assets whose state hides them.
    pub async fn erase_hidden_plaintexts(&self, cursor: &Cursor) -> Result<(), Error> {
        let hiding = (0..=u8::MAX).filter(|state| !AssetState(*state).shows_document());
        let hiding: Vec<_> = hiding.map(|state| state.to_string()).collect();
        let delete = format!(
            "DELETE FROM plaintexts WHERE did IN (SELECT r.did FROM assets a
                 JOIN replies r ON r.id = a.id WHERE a.id BETWEEN $1 AND $2 AND a.state IN ({}))",
            hiding.join(", ")
        );
        let delete = sql!(delete, cursor.first_key(), cursor.last_key()).guard();
        if self.db.write(Durability::Relaxed, vec![delete]).await? {
            self.db.erase_deleted().await?;
        }
        Ok(())
    }
}
