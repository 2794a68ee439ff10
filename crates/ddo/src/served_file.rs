//! A file object as a provider reads it: where the file is, and what it must be.

use alloy_primitives::Address;
use serde::Deserialize;
use serde_json::Value;

use crate::{BadFiles, File, PinSecret, json, validate::shape::text_of};

/// A file with its pin.
#[derive(Clone)]
pub struct ServedFile {
    /// Where it is.
    pub file: File,
    /// What it must be, if it is pinned.
    pub pin: Option<PinSecret>,
}

impl ServedFile {
    /// Reads one file object.
    pub fn from_json(value: &Value) -> Result<Self, BadFiles> {
        Ok(Self {
            file: File::from_json(value)?,
            pin: PinSecret::deserialize(&value["pin"]).ok(),
        })
    }

    /// As [`File::list`].
    pub fn list(
        plaintext: &[u8],
        nft: Address,
        datatoken: Address,
    ) -> Result<Vec<Result<Self, BadFiles>>, BadFiles> {
        let bound = json::parse(plaintext).map_err(|_| BadFiles::Foreign)?;
        let names = |key: &str, address| text_of(&bound[key]).parse() == Ok(address);
        let files = bound["files"]
            .as_array()
            .filter(|_| names("nftAddress", nft) && names("datatokenAddress", datatoken));
        Ok(files
            .ok_or(BadFiles::Foreign)?
            .iter()
            .map(Self::from_json)
            .collect())
    }
}

impl File {
    /// Reads a service's decrypted `files`, which must name this NFT and datatoken.
    pub fn list(
        plaintext: &[u8],
        nft: Address,
        datatoken: Address,
    ) -> Result<Vec<Result<Self, BadFiles>>, BadFiles> {
        let files = ServedFile::list(plaintext, nft, datatoken)?.into_iter();
        Ok(files.map(|served| Ok(served?.file)).collect())
    }
}
