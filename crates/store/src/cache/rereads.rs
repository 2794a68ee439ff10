//! Blocks that a user wants read again. Any server notes them, and the one that indexes the chain acts.

use super::Cursor;
use crate::{
    Error, Store,
    db::{Durability, sql},
};

#[doc(hidden)]
impl Store {
    /// Asks the chain's indexer to read a block again.
    pub async fn doubt(&self, chain_id: u64, block: u64) -> Result<(), Error> {
        let insert = sql!("INSERT INTO doubts VALUES ($1, $2) ON CONFLICT DO NOTHING", chain_id, block);
        self.db.write(Durability::Relaxed, vec![insert]).await.map(drop)
    }

    /// The oldest such block that is indexed.
    pub async fn doubted_block(&self, cursor: &Cursor) -> Result<Option<u64>, Error> {
        let select =
            "SELECT block FROM doubts WHERE chain_id = $1 AND block >= $2 AND block < $3 ORDER BY block LIMIT 1";
        let row = self.db.lookup(sql!(select, cursor.chain_id, cursor.start_block, cursor.next_block)).await?;
        Ok(row.map(|row| row.count(0)))
    }

    /// Notes that it was read.
    pub async fn end_doubt(&self, chain_id: u64, block: u64) -> Result<(), Error> {
        let delete = sql!("DELETE FROM doubts WHERE chain_id = $1 AND block = $2", chain_id, block);
        self.db.write(Durability::Relaxed, vec![delete]).await.map(drop)
    }
}
