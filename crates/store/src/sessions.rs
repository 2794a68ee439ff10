//! What a server remembers for a while between a client's requests. It is in the database because
//! another server may get the next one. Times are in milliseconds since 1970.

use alloy_primitives::B256;

use crate::{
    Error, RECORD_OVERHEAD_BYTES, Store,
    db::{Durability, sql},
};

/// One thing to remember.
#[derive(Clone)]
pub struct Session {
    /// The hash of what the client knows it by.
    pub name: B256,
    /// When it is forgotten.
    pub expires_at: i64,
    /// It may be a secret.
    pub content: Vec<u8>,
}

impl Session {
    /// The room that it counts for.
    pub fn bytes(&self) -> u64 {
        self.content.len() as u64 + RECORD_OVERHEAD_BYTES
    }
}

#[doc(hidden)]
impl Store {
    /// Keeps a session in place of any with its name, and forgets those that have expired. `false`
    /// if all would then take more than `room`.
    pub async fn save_session(&self, session: Session, now: i64, room: u64) -> Result<bool, Error> {
        let sweep = sql!("DELETE FROM sessions WHERE expires_at <= $1", now);
        let upsert = sql!(
            "INSERT INTO sessions (name, expires_at, bytes, content) SELECT $1, $2, $3, $4
             WHERE (SELECT COALESCE(SUM(bytes), 0) FROM sessions) + $3 <= $5
             ON CONFLICT (name) DO UPDATE
             SET expires_at = excluded.expires_at, bytes = excluded.bytes, content = excluded.content",
            session.name,
            session.expires_at,
            session.bytes(),
            session.content,
            room,
        );
        self.db
            .write(Durability::Durable, vec![sweep, upsert.guard()])
            .await
    }

    /// A session's content, unless it has expired.
    pub async fn session(&self, name: B256, now: i64) -> Result<Option<Vec<u8>>, Error> {
        let select = "SELECT content FROM sessions WHERE name = $1 AND expires_at > $2";
        let rows = self.db.lookup("sessions", sql!(select, name, now)).await?;
        rows.optional("content")
    }

    /// Forgets a session. `false` if another request did so first.
    pub async fn end_session(&self, name: B256) -> Result<bool, Error> {
        let delete = sql!("DELETE FROM sessions WHERE name = $1", name);
        self.db
            .write(Durability::Durable, vec![delete.guard()])
            .await
    }

    /// As [`end_session`](Self::end_session), and clears its content out of SQLite's files.
    pub async fn erase_session(&self, name: B256) -> Result<(), Error> {
        self.end_session(name).await?;
        self.db.erase_deleted().await
    }
}
