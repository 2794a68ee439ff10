//! Pins: a file's size and digest in the document, by which a download is verified.
//!
//! The digest is keyed with a salt that stands only in the encrypted files. The provider reveals it
//! with the data, so nobody who has not paid can test a guess at the content.

use std::io::{self, Read};

use alloy_primitives::B256;
use serde::{Deserialize, Serialize};

use crate::{model::Service, validate::shape::items_of};

/// The member of a service's `additionalInformation` that lists its pins.
pub const PINS_MEMBER: &str = "filePins";

/// What identifies a file's bytes. It lets a guess be tested, so it is never published.
#[derive(Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Content {
    /// In bytes.
    pub size: u64,
    /// The BLAKE3 hash.
    pub hash: B256,
}

/// Finds the [`Content`] of bytes that come in pieces.
#[derive(Default)]
pub struct ContentHasher(blake3::Hasher);

/// A pin as the document has it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Pin {
    /// The file's position in its service.
    pub index: usize,
    /// In bytes.
    pub size: u64,
    /// The BLAKE3 hash of the content's hash, keyed with the salt.
    pub digest: B256,
}

/// A pin as the encrypted file object has it.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct PinSecret {
    /// In bytes.
    pub size: u64,
    /// The content's hash.
    pub hash: B256,
    /// The digest's key.
    pub salt: B256,
}

impl Content {
    /// The pin of this content, for the file at that position.
    pub fn pin(self, index: usize, salt: B256) -> Pin {
        let digest = blake3::keyed_hash(&salt.0, self.hash.as_slice());
        Pin {
            index,
            size: self.size,
            digest: digest.as_bytes().into(),
        }
    }
}

impl ContentHasher {
    /// Hashes all that is left to read.
    pub fn of(reader: impl Read) -> io::Result<Self> {
        let mut hasher = Self::default();
        hasher.0.update_reader(reader)?;
        Ok(hasher)
    }

    /// Adds the next piece.
    pub fn update(&mut self, bytes: &[u8]) {
        self.0.update(bytes);
    }

    /// How many bytes it has had.
    pub fn size(&self) -> u64 {
        self.0.count()
    }

    /// The content so far.
    pub fn content(&self) -> Content {
        Content {
            size: self.size(),
            hash: self.0.finalize().as_bytes().into(),
        }
    }
}

impl PinSecret {
    /// The content with that salt.
    pub fn new(Content { size, hash }: Content, salt: B256) -> Self {
        Self { size, hash, salt }
    }

    /// What the file must be.
    pub fn content(self) -> Content {
        Content {
            size: self.size,
            hash: self.hash,
        }
    }
}

impl Service<'_> {
    /// The pins of its files.
    #[doc(hidden)]
    pub fn pins(self) -> Vec<Pin> {
        let listed = &self.as_json()["additionalInformation"][PINS_MEMBER];
        let pins = items_of(listed).iter();
        pins.filter_map(|pin| Pin::deserialize(pin).ok()).collect()
    }
}

#[cfg(test)]
mod tests {
    use alloy_primitives::b256;

    use super::*;

    #[test]
    fn the_hash_is_blake3s_and_the_digest_depends_on_the_salt() {
        // The hash of the empty input, from BLAKE3's test vectors.
        let empty = b256!("0xaf1349b9f5f9a1a6a0404dea36dcc9499bcb25c9adc112b7cc9a93cae41f3262");
        let content = ContentHasher::default().content();
        assert_eq!(content.hash, empty);
        let digests = [1, 2].map(|byte| content.pin(0, B256::with_last_byte(byte)).digest);
        assert!(digests[0] != digests[1] && !digests.contains(&empty));
    }
}
