//! Getting a version's document without asking its provider.

use alloy_primitives::{Address, B256};
use ddokit_chain::Write;
use ddokit_client::Opener;
use ddokit_ddo::{AssetId, Ddo};
use ddokit_store::{Error, Plaintext, cache::EventId};

use crate::history::Version;

/// Where a fold finds what a [`History`](crate::history::History) leaves out. It may block.
pub(crate) trait Kept {
    /// The write that this event logged.
    fn write(&self, event: EventId) -> Result<Write, Error>;

    /// What the asset's document with this hash once opened to.
    fn plaintext(&self, id: AssetId, hash: B256) -> Result<Option<Vec<u8>>, Error>;
}

/// One asset's documents.
pub(crate) struct Documents<'a> {
    pub(crate) opener: &'a Opener,
    pub(crate) kept: &'a dyn Kept,
    pub(crate) chain_id: u64,
    pub(crate) nft: Address,
}

/// A version that could be opened.
pub(crate) struct Opened {
    /// The error says why it fails verification.
    pub(crate) document: Result<Ddo, String>,
    /// Whether it was decrypted with the server's own key.
    pub(crate) is_own: bool,
}

impl Documents<'_> {
    /// `None` if only its provider can open it.
    pub(crate) fn open(&self, version: &Version) -> Result<Option<Opened>, Error> {
        let write = self.kept.write(version.event)?;
        if let Some(document) = self.opener.open_offline(self.chain_id, self.nft, &write) {
            return Ok(Some(Opened {
                document,
                is_own: version.is_encrypted(),
            }));
        }
        let id = AssetId::of(self.nft, self.chain_id);
        let bytes = self.kept.plaintext(id, version.hash)?;
        let document = bytes.and_then(|bytes| read_kept(&bytes, id));
        Ok(document.map(|ddo| Opened {
            document: Ok(ddo),
            is_own: false,
        }))
    }
}

/// The form in which a decrypted document is kept.
pub(crate) fn plaintext(id: AssetId, hash: B256, ddo: &Ddo, is_own: bool) -> Plaintext {
    Plaintext {
        did: id.0,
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
