//! Getting a version's document without asking its provider.

use alloy_primitives::{Address, B256};
use ddokit_chain::EarlierEvent;
use ddokit_client::{Opener, open_v3};
use ddokit_ddo::{AssetId, Ddo, earlier::EarlierId};
use ddokit_store::{Error, Plaintext, cache::EventId};

use crate::{
    history::{History, Subject, Version},
    stored_log,
};

/// Where a fold finds what a [`History`] leaves out. It may block.
pub(crate) trait Kept {
    /// This event's log.
    fn log(&self, event: EventId) -> Result<Vec<u8>, Error>;

    /// What the document with this hash once opened to, by its asset's [`History::row_id`].
    fn plaintext(&self, row_id: B256, hash: B256) -> Result<Option<Vec<u8>>, Error>;

    /// Whether this is the DID of an NFT.
    fn has_nft(&self, id: AssetId) -> Result<bool, Error>;
}

/// One asset's documents.
pub(crate) struct Documents<'a> {
    opener: &'a Opener,
    kept: &'a dyn Kept,
    chain_id: u64,
    row_id: B256,
    asset: Asset,
}

enum Asset {
    Nft(Address),
    Earlier(EarlierId),
}

/// A version that could be opened.
pub(crate) struct Opened {
    /// The error says why it fails verification.
    pub(crate) document: Result<Ddo, String>,
    /// Whether it was decrypted with the server's own key.
    pub(crate) is_own: bool,
}

impl<'a> Documents<'a> {
    pub(crate) fn of(history: &History, opener: &'a Opener, kept: &'a dyn Kept) -> Self {
        Self {
            opener,
            kept,
            chain_id: history.chain_id,
            row_id: history.row_id(),
            asset: match &history.subject {
                Subject::Nft(it) => Asset::Nft(it.nft.address),
                Subject::Earlier(it) => Asset::Earlier(it.id),
            },
        }
    }

    /// `None` if only its provider or host can give it.
    pub(crate) fn open(&self, version: &Version) -> Result<Option<Opened>, Error> {
        let in_log = match self.asset {
            Asset::Nft(nft) => {
                let (_, write) = stored_log::write(&self.kept.log(version.event)?)?;
                self.opener.open_offline(self.chain_id, nft, &write)
            }
            Asset::Earlier(EarlierId::V3(token)) => Some(self.open_v3(token, version)?),
            Asset::Earlier(EarlierId::Oep7(_)) => None,
        };
        if let Some(document) = in_log {
            return Ok(Some(Opened {
                document,
                is_own: version.is_encrypted(),
            }));
        }
        let bytes = self
            .kept
            .plaintext(self.row_id, version.hash.unwrap_or_default())?;
        let document = bytes.and_then(|bytes| match self.asset {
            Asset::Nft(_) => read_kept(&bytes, AssetId(self.row_id)),
            Asset::Earlier(_) => Ddo::parse_kept(&bytes),
        });
        Ok(document.map(|ddo| Opened {
            document: Ok(ddo),
            is_own: false,
        }))
    }

    fn open_v3(&self, token: Address, version: &Version) -> Result<Result<Ddo, String>, Error> {
        let (.., EarlierEvent::V3(write)) = stored_log::earlier(&self.kept.log(version.event)?)?
        else {
            return Err(stored_log::damaged("the log of a document"));
        };
        Ok(match open_v3(token, &write) {
            Ok(document) => Ok(document.into_ddo()),
            Err(ddokit_client::Error::Unverified { reason, .. }) => Err(reason),
            Err(error) => Err(error.to_string()),
        })
    }
}

/// The form in which a document that was decrypted or fetched is kept.
pub(crate) fn plaintext(row_id: B256, hash: B256, ddo: &Ddo, is_own: bool) -> Plaintext {
    Plaintext {
        did: row_id,
        hash,
        is_own,
        document: ddokit_ddo::json::to_string(ddo.exact()).into_bytes(),
    }
}

/// A document that passed verification, and so has this asset's id. `None` for anything else, which
/// is damage.
pub fn read_kept(bytes: &[u8], id: AssetId) -> Option<Ddo> {
    let ddo = Ddo::parse_kept(bytes)?;
    let named = ddo.id()?.parse().ok()?;
    (AssetId::try_from(&named) == Ok(id)).then(|| ddo.without_added_fields())
}
