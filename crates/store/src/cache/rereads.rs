//! Blocks that a user wants read again, in the table `doubts`. Any server adds to it, and the one
//! that indexes the chain reads the blocks.

use super::Cursor;
use crate::{
    Error, Store,
    db::{Durability, sql},
};

#[doc(hidden)]
impl Store {
    /// Asks the chain's indexer to read a block again.
    pub async fn request_reread(&self, chain_id: u64, block: u64) -> Result<(), Error> {
        let insert = "INSERT INTO doubts (chain_id, block) VALUES ($1, $2) ON CONFLICT DO NOTHING";
        self.db
            .write(Durability::Relaxed, vec![sql!(insert, chain_id, block)])
            .await
            .map(drop)
    }

    /// The oldest such block that is indexed.
    pub async fn next_reread(&self, cursor: &Cursor) -> Result<Option<u64>, Error> {
        let select = "SELECT block FROM doubts WHERE chain_id = $1 AND block >= $2 AND block < $3
            ORDER BY block LIMIT 1";
        let select = sql!(
            select,
            cursor.chain_id,
            cursor.start_block,
            cursor.next_block
        );
        self.db.lookup("doubts", select).await?.optional("block")
    }

    /// Notes that it was read.
    pub async fn finish_reread(&self, chain_id: u64, block: u64) -> Result<(), Error> {
        let delete = sql!(
            "DELETE FROM doubts WHERE chain_id = $1 AND block = $2",
            chain_id,
            block
        );
        self.db
            .write(Durability::Relaxed, vec![delete])
            .await
            .map(drop)
    }
}
