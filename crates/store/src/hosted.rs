//! OEP-7 documents. They are users' data: the chain has only their checksums.

use alloy_primitives::B256;

use crate::{
    Error, Store,
    db::{Durability, sql},
};

impl Store {
    /// Makes `document` a DID's current one, durably. It replaces an earlier one with the same checksum.
    pub async fn host(&self, did: B256, checksum: B256, document: Vec<u8>) -> Result<(), Error> {
        let upsert = sql!(
            "INSERT INTO hosted_documents SELECT $1, $2, COALESCE(MAX(position), 0) + 1, $3 FROM hosted_documents WHERE did = $1
             ON CONFLICT (did, checksum) DO UPDATE SET position = excluded.position, document = excluded.document",
            did, checksum, document,
        );
        self.db.write(Durability::Durable, vec![upsert]).await.map(drop)
    }

    /// A DID's document with that checksum, or its current one.
    pub async fn hosted(&self, did: B256, checksum: Option<B256>) -> Result<Option<Vec<u8>>, Error> {
        let select = match checksum {
            Some(checksum) => {
                sql!("SELECT document FROM hosted_documents WHERE did = $1 AND checksum = $2", did, checksum)
            }
            None => sql!("SELECT document FROM hosted_documents WHERE did = $1 ORDER BY position DESC LIMIT 1", did),
        };
        Ok(self.db.lookup(select).await?.map(|mut row| row.blob(0)))
    }
}
