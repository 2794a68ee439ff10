use std::fmt;

use alloy_primitives::{Address, B256};
use ddokit_did::{Did, InvalidDid};
use sha2::{Digest, Sha256};

/// The 32 bytes of a 64-digit `did:op`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct AssetId(pub B256);

impl AssetId {
    /// The id of the v4 asset whose NFT is at `nft` on that chain.
    pub fn of(nft: Address, chain_id: u64) -> Self {
        let digest = Sha256::new()
            .chain_update(nft.to_checksum_buffer(None).as_str())
            .chain_update(chain_id.to_string())
            .finalize();
        Self(B256::new(digest.into()))
    }

    /// The DID, in lower case.
    pub fn did(self) -> Did {
        self.to_string()
            .parse()
            .expect("hex digits make a valid DID")
    }
}

/// The digits may be in either case, with or without `0x`.
impl TryFrom<&Did> for AssetId {
    type Error = InvalidDid;

    fn try_from(did: &Did) -> Result<Self, InvalidDid> {
        match (did.method(), did.method_specific_id().parse()) {
            ("op", Ok(bytes)) => Ok(Self(bytes)),
            _ => Err(InvalidDid::new("expected did:op: and 64 hex digits")),
        }
    }
}

impl fmt::Display for AssetId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "did:op:{:x}", self.0)
    }
}

/// Why a text is not an address.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum InvalidAddress {
    /// It is not 20 bytes of hex.
    #[error("an address has 40 hex digits")]
    Malformed,
    /// It is in mixed case, and that case is not EIP-55's.
    #[error("the address's mixed case is not its EIP-55 checksum, so a digit may be mistyped")]
    Checksum,
}

/// Reads an address as people type it: in one case or in EIP-55's, with or without `0x` and
/// surrounding space.
pub fn parse_address(text: &str) -> Result<Address, InvalidAddress> {
    let text = text.trim();
    let digits = text
        .strip_prefix("0x")
        .or(text.strip_prefix("0X"))
        .unwrap_or(text);
    let address: Address = digits
        .parse()
        .ok()
        .filter(|_| digits.len() == 40)
        .ok_or(InvalidAddress::Malformed)?;
    let mixed = digits.bytes().any(|b| b.is_ascii_lowercase())
        && digits.bytes().any(|b| b.is_ascii_uppercase());
    if mixed && address.to_checksum_buffer(None).as_str()[2..] != *digits {
        return Err(InvalidAddress::Checksum);
    }
    Ok(address)
}
