//! Identifiers' hashes. The header is one code byte and one length byte, which a stock multihash
//! table misreads.

use std::str::FromStr;

use multibase::Base;
use sha2::Digest as _;

use crate::Error;

/// A hash function for an identifier. It is read from a name such as `sha2-256`, `sha3-512` or
/// `blake2b-16`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Digest([u8; 2]);

/// A multibase encoding. It is read from `base58btc`, `base16`, `base32` or `base64`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Encoding(Base);

const NAMED: [(&str, [u8; 2]); 6] = [
    ("sha2-256", [0x12, 32]),
    ("sha2-512", [0x13, 64]),
    ("sha3-512", [0x14, 64]),
    ("sha3-384", [0x15, 48]),
    ("sha3-256", [0x16, 32]),
    ("sha3-224", [0x17, 28]),
];
const ENCODINGS: [(&str, Base); 4] = [
    ("base58btc", Base::Base58Btc),
    ("base16", Base::Base16Lower),
    ("base32", Base::Base32Lower),
    ("base64", Base::Base64),
];
// Decoding base58 takes quadratic time.
const MAX_ENCODED: usize = 256;

impl Digest {
    fn blake2b(size: u8) -> Option<Self> {
        match size {
            16 | 32 | 64 => Some(Self([size / 8, size])),
            17..=23 => Some(Self([size - 6, size])),
            _ => None,
        }
    }

    /// The function and encoding that an identifier was made with.
    pub(crate) fn of(identifier: &str) -> Option<(Self, Encoding)> {
        let (encoding, bytes) = decode(identifier)?;
        let (header, hash) = bytes.split_first_chunk::<2>()?;
        let is_known = NAMED.iter().any(|(_, named)| named == header)
            || Self::blake2b(header[1]) == Some(Self(*header));
        (is_known && hash.len() == usize::from(header[1])).then_some((Self(*header), encoding))
    }

    /// Whether `identifier` is the hash of `text`. `None` if it is no known kind of hash.
    pub(crate) fn matches(identifier: &str, text: &str) -> Option<bool> {
        let (digest, encoding) = Self::of(identifier)?;
        Some(digest.hash(encoding, text) == identifier)
    }

    pub(crate) fn hash(self, encoding: Encoding, text: &str) -> String {
        let hash = match self.0[0] {
            0x12 => sha2::Sha256::digest(text).to_vec(),
            0x13 => sha2::Sha512::digest(text).to_vec(),
            0x14 => sha3::Sha3_512::digest(text).to_vec(),
            0x15 => sha3::Sha3_384::digest(text).to_vec(),
            0x16 => sha3::Sha3_256::digest(text).to_vec(),
            0x17 => sha3::Sha3_224::digest(text).to_vec(),
            _ => blake2b_simd::Params::new()
                .hash_length(self.0[1].into())
                .hash(text.as_bytes())
                .as_bytes()
                .to_vec(),
        };
        encoding.encode(&[&self.0[..], &hash].concat())
    }
}

/// The hash by which entries refer to one another. It is sha2-256, whichever the identifier uses.
pub(crate) fn link(text: &str) -> String {
    Digest::default().hash(Encoding::default(), text)
}

pub(crate) fn decode(text: &str) -> Option<(Encoding, Vec<u8>)> {
    let (_, base) = ENCODINGS
        .into_iter()
        .find(|(_, base)| text.starts_with(base.code()))?;
    let digits =
        Some(&text[1..]).filter(|digits| digits.len() <= MAX_ENCODED && digits.is_ascii())?;
    Some((Encoding(base), base.decode(digits).ok()?))
}

impl Encoding {
    pub(crate) fn encode(self, bytes: &[u8]) -> String {
        multibase::encode(self.0, bytes)
    }
}

impl Default for Digest {
    fn default() -> Self {
        Self(NAMED[0].1)
    }
}

impl Default for Encoding {
    fn default() -> Self {
        Self(Base::Base58Btc)
    }
}

impl FromStr for Digest {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self, Error> {
        let named = NAMED
            .into_iter()
            .find(|(known, _)| *known == name)
            .map(|(_, header)| Self(header));
        named
            .or_else(|| Self::blake2b(name.strip_prefix("blake2b-")?.parse().ok()?))
            .ok_or(Error::Malformed(
                "a digest is sha2-256, sha2-512, sha3-224, -256, -384 or -512, or blake2b- and 16 \
                 to 23, 32 or 64 bytes",
            ))
    }
}

impl FromStr for Encoding {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self, Error> {
        let named = ENCODINGS
            .into_iter()
            .find(|(known, _)| *known == name)
            .map(|(_, base)| Self(base));
        named.ok_or(Error::Malformed(
            "an encoding is base58btc, base16, base32 or base64",
        ))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_size_of_blake2b_is_its_own_function_and_not_a_longer_one_cut_short() {
        // How the hashes of "abc" begin, by Python's hashlib.
        for (size, start) in [
            (16, "cf4ab791c62b8d2b"),
            (17, "658fb5b767c736b8"),
            (18, "1748a777d8414171"),
            (19, "d3507ded62949dab"),
            (20, "384264f676f39536"),
            (21, "e920f37ed9cb44fb"),
            (22, "5b1d5e1c408925fe"),
            (23, "46f0561ce1651aee"),
            (32, "bddd813c63423972"),
            (64, "ba80a53f981c4d0d"),
        ] {
            let digest = Digest::blake2b(size).unwrap();
            let identifier = digest.hash(Encoding(Base::Base16Lower), "abc");
            let hash = &identifier["f0210".len()..];
            assert_eq!(&hash[..16], start, "{size}");
            assert_eq!(hash.len(), 2 * usize::from(size));
        }
    }
}
