//! OEP-7 documents. They are users' data: the chain has only their checksums.

use alloy_primitives::B256;

use crate::{
    Error, Store,
    db::{Durability, sql},
};

/// One hosted document.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Hosted {
    /// Its DID.
    pub did: B256,
    /// The checksum that it was registered with.
    pub checksum: B256,
    /// The highest of a DID's is its current document.
    pub position: u64,
    /// Its bytes.
    pub document: Vec<u8>,
}

#[doc(hidden)]
impl Store {
    /// The next page of hosted documents after `after`. An empty page is the end.
    pub async fn hosted_after(&self, after: Option<&Hosted>) -> Result<Vec<Hosted>, Error> {
        let (did, checksum) = after
            .map(|after| (after.did.to_vec(), after.checksum.to_vec()))
            .unwrap_or_default();
        let select = sql!(
            "SELECT did, checksum, position, document FROM hosted_documents
             WHERE (did, checksum) > ($1, $2) ORDER BY did, checksum LIMIT 16",
            did,
            checksum,
        );
        self.db.query("hosted_documents", select).await?.map(|row| {
            Ok(Hosted {
                did: row.get("did")?,
                checksum: row.get("checksum")?,
                position: row.get("position")?,
                document: row.get("document")?,
            })
        })
    }

    /// Adds a document from another store, unless this one has a later copy of it.
    pub async fn restore_hosted(&self, hosted: Hosted) -> Result<(), Error> {
        let upsert = sql!(
            "INSERT INTO hosted_documents (did, checksum, position, document)
             VALUES ($1, $2, $3, $4) ON CONFLICT (did, checksum)
             DO UPDATE SET position = excluded.position, document = excluded.document
             WHERE excluded.position > hosted_documents.position",
            hosted.did,
            hosted.checksum,
            hosted.position,
            hosted.document,
        );
        self.db
            .write(Durability::Durable, vec![upsert])
            .await
            .map(drop)
    }

    /// Makes `document` a DID's current one, durably. It replaces an earlier one with the same
    /// checksum.
    pub async fn host(&self, did: B256, checksum: B256, document: Vec<u8>) -> Result<(), Error> {
        let upsert = sql!(
            "INSERT INTO hosted_documents (did, checksum, position, document)
             SELECT $1, $2, COALESCE(MAX(position), 0) + 1, $3 FROM hosted_documents WHERE did = $1
             ON CONFLICT (did, checksum)
             DO UPDATE SET position = excluded.position, document = excluded.document",
            did,
            checksum,
            document,
        );
        self.db
            .write(Durability::Durable, vec![upsert])
            .await
            .map(drop)
    }

    /// A DID's document with that checksum, or its current one.
    pub async fn hosted(
        &self,
        did: B256,
        checksum: Option<B256>,
    ) -> Result<Option<Vec<u8>>, Error> {
        let select = match checksum {
            Some(checksum) => {
                sql!(
                    "SELECT document FROM hosted_documents WHERE did = $1 AND checksum = $2",
                    did,
                    checksum
                )
            }
            None => sql!(
                "SELECT document FROM hosted_documents WHERE did = $1 ORDER BY position DESC \
                 LIMIT 1",
                did
            ),
        };
        self.db
            .lookup("hosted_documents", select)
            .await?
            .optional("document")
    }
}
