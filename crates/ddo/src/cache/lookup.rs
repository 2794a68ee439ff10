//! What an asset can be looked up by.

use alloy_primitives::{Address, B256};

use crate::{AssetId, earlier::v3_datatoken, parse_address};

/// What an asset can be looked up by.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Lookup {
    /// Its DID.
    Did(AssetId),
    /// Its NFT, or on a ddokit server also one of its datatokens. A v3 DID stands for its datatoken.
    Contract(Address),
    /// A transaction that touched it.
    Tx(B256),
}

impl Lookup {
    /// Tells the three apart by their form.
    pub fn parse(text: &str) -> Option<Self> {
        let did = text.parse().ok();
        let id = did.as_ref().and_then(|did| AssetId::try_from(did).ok());
        let datatoken = did.as_ref().and_then(v3_datatoken);
        let address = datatoken.or(parse_address(text).ok());
        let tx = text.trim().parse().ok();
        id.map(Self::Did)
            .or(address.map(Self::Contract))
            .or(tx.map(Self::Tx))
    }

    /// Its name and value in the query of `/state/ddo`.
    #[doc(hidden)]
    pub fn parameter(self) -> (&'static str, String) {
        match self {
            Self::Did(id) => ("did", id.to_string()),
            Self::Contract(address) => ("nft", address.to_string()),
            Self::Tx(tx) => ("txId", tx.to_string()),
        }
    }
}
