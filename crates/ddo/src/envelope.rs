//! How a document is stored on chain: compressed, then encrypted, with a hash of the original
//! bytes.

use std::{borrow::Cow, io::Read};

use alloy_primitives::{Address, B256, hex};
use liblzma::{
    read::{XzDecoder, XzEncoder},
    stream::{CONCATENATED, LzmaOptions, Stream},
};
use sha2::{Digest, Sha256};

use crate::{
    AssetId, Ddo,
    json::{self, MAX_DOCUMENT_BYTES},
};

/// The bytes that Ocean's ECIES adds: an uncompressed key, a nonce and a tag.
pub const ENCRYPTION_OVERHEAD: usize = 65 + 16 + 16;

// Enough for the largest preset's 64 MiB dictionary, of which a 1 MiB document touches 1 MiB.
const DECODER_MEMORY: u64 = 72 << 20;

/// What was done to a document's bytes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Flags {
    /// Bit 0x01.
    pub compressed: bool,
    /// Bit 0x02.
    pub encrypted: bool,
}

impl Flags {
    /// Reads an event's `flags`. As in Ocean's servers, only two bits of the first byte count, and
    /// no byte means 0.
    pub fn from_bytes(bytes: &[u8]) -> Self {
        let byte = bytes.first().copied().unwrap_or(0);
        Self {
            compressed: byte & 1 != 0,
            encrypted: byte & 2 != 0,
        }
    }

    /// The byte that goes on chain.
    pub fn byte(self) -> u8 {
        u8::from(self.compressed) | u8::from(self.encrypted) << 1
    }
}

/// Why bytes are not the document that an event promises.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// They are marked as compressed, but are neither xz nor LZMA.
    #[error("it is marked as compressed, but is not whole xz or LZMA data")]
    Compression,
    /// They are not a JSON object within the limits.
    #[error(transparent)]
    Json(#[from] json::Error),
    /// Their hash is another.
    #[error("its hash is not the one in the event")]
    Hash,
    /// They are another asset's document.
    #[error("its {0} is not this asset's")]
    Identity(&'static str),
}

/// The specification's hash: SHA-256 of the JSON bytes.
pub fn hash(plaintext: &[u8]) -> B256 {
    B256::new(Sha256::digest(plaintext).into())
}

/// The hash that ocean.js writes and ocean-node demands for a plain document: SHA-256 of the bytes'
/// `0x` hex text.
pub fn ocean_node_hash(plaintext: &[u8]) -> B256 {
    hash(hex::encode_prefixed(plaintext).as_bytes())
}

/// Compresses to the xz container, as ocean.py does.
pub fn compress(plaintext: &[u8]) -> Vec<u8> {
    liblzma::encode_all(plaintext, 6).expect("compressing in memory cannot fail")
}

/// Compresses to the legacy LZMA container, as v3's ocean.js did.
pub fn compress_legacy(plaintext: &[u8]) -> Vec<u8> {
    let stream = LzmaOptions::new_preset(6)
        .and_then(|options| Stream::new_lzma_encoder(&options))
        .expect("preset 6 exists");
    let mut packed = Vec::new();
    XzEncoder::new_stream(plaintext, stream)
        .read_to_end(&mut packed)
        .expect("compressing in memory cannot fail");
    packed
}

/// Undoes xz or legacy LZMA if `flags` say so. Stops at the size limit of a document.
pub fn decompress(bytes: &[u8], flags: Flags) -> Result<Cow<'_, [u8]>, Error> {
    if !flags.compressed {
        return Ok(bytes.into());
    }
    let stream =
        Stream::new_auto_decoder(DECODER_MEMORY, CONCATENATED).map_err(|_| Error::Compression)?;
    let mut plaintext = Vec::new();
    let mut reader = XzDecoder::new_stream(bytes, stream).take(MAX_DOCUMENT_BYTES as u64 + 1);
    reader
        .read_to_end(&mut plaintext)
        .map_err(|_| Error::Compression)?;
    if plaintext.len() > MAX_DOCUMENT_BYTES {
        return Err(json::Error::TooLarge.into());
    }
    Ok(plaintext.into())
}

/// Checks that `plaintext` has the hash `expected` and is the document of `nft` on that chain.
///
/// The document comes back without added fields, so a publisher cannot forge them. It is not
/// validated.
pub fn verify(
    plaintext: &[u8],
    flags: Flags,
    expected: B256,
    nft: Address,
    chain_id: u64,
) -> Result<Ddo, Error> {
    if hash(plaintext) != expected && (flags.encrypted || ocean_node_hash(plaintext) != expected) {
        return Err(Error::Hash);
    }
    let ddo = Ddo::parse(plaintext)?.without_added_fields();
    if ddo.id() != Some(&AssetId::of(nft, chain_id).to_string()) {
        return Err(Error::Identity("id"));
    }
    if ddo.nft_address() != Some(nft) {
        return Err(Error::Identity("nftAddress"));
    }
    if ddo.chain_id() != Some(chain_id) {
        return Err(Error::Identity("chainId"));
    }
    Ok(ddo)
}
