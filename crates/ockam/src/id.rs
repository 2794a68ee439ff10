use std::{fmt, str::FromStr};

use ddokit_did::{Did, InvalidDid};
use multibase::Base;
use sha2::Digest;

use crate::{SecretKey, key::PublicKey};

const SHA3_256: u8 = 0x16;

/// A `did:ockam`: any number of zones, then an idstring. Each zone's DID is a record of its own.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Id(Did);

impl Id {
    /// The DID of a key, in those zones.
    pub fn of(key: &SecretKey, zones: &[&str]) -> Result<Self, InvalidDid> {
        let idstring = name_of(&key.public());
        format!("did:ockam:{}", [zones, &[&idstring]].concat().join(":")).parse()
    }

    /// The whole DID.
    pub fn did(&self) -> &Did {
        &self.0
    }

    /// The part that is derived from the first key.
    pub fn idstring(&self) -> &str {
        self.0.as_str().rsplit(':').next().unwrap_or_default()
    }

    /// The specification hashes a key's bytes, and Ockam's SDK their hex text. Both count.
    pub(crate) fn is_derived_from(&self, key: &PublicKey) -> bool {
        let code = Base::Base58Btc
            .decode(self.idstring())
            .ok()
            .and_then(|bytes| bytes.first().copied());
        let gives_it = |bytes: &[u8]| {
            code.and_then(|code| idstring(code, bytes))
                .is_some_and(|id| id == self.idstring())
        };
        gives_it(&key.bytes()) || gives_it(Base::Base16Lower.encode(key.bytes()).as_bytes())
    }
}

pub(crate) fn name_of(key: &PublicKey) -> String {
    idstring(SHA3_256, &key.bytes()).unwrap_or_default()
}

fn idstring(code: u8, key: &[u8]) -> Option<String> {
    let hash = match code {
        0x12 => sha2::Sha256::digest(key).to_vec(),
        0x13 => sha2::Sha512::digest(key).to_vec(),
        0x14 => sha3::Sha3_512::digest(key).to_vec(),
        0x15 => sha3::Sha3_384::digest(key).to_vec(),
        SHA3_256 => sha3::Sha3_256::digest(key).to_vec(),
        0x17 => sha3::Sha3_224::digest(key).to_vec(),
        0x1b => sha3::Keccak256::digest(key).to_vec(),
        _ => return None,
    };
    Some(Base::Base58Btc.encode([&[code], &hash[hash.len() - 20..]].concat()))
}

/// Checks only the grammar. An idstring that is derived from no key parses, but cannot be
/// registered.
impl TryFrom<&Did> for Id {
    type Error = InvalidDid;

    fn try_from(did: &Did) -> Result<Self, InvalidDid> {
        let mut parts = did.method_specific_id().rsplit(':');
        let idstring = parts.next().unwrap_or_default();
        let is_base58 = |byte: u8| byte.is_ascii_alphanumeric() && !b"0OIl".contains(&byte);
        let is_zone = |zone: &str| {
            !zone.is_empty()
                && zone
                    .bytes()
                    .all(|byte| matches!(byte, b'a'..=b'z' | b'0'..=b'9'))
        };
        if did.method() != "ockam"
            || !(28..=31).contains(&idstring.len())
            || !idstring.bytes().all(is_base58)
        {
            Err(InvalidDid::new(
                "a did:ockam ends in 28 to 31 base58 digits",
            ))
        } else if !parts.all(is_zone) {
            Err(InvalidDid::new(
                "a did:ockam's zones have only lower-case letters and digits",
            ))
        } else {
            Ok(Self(did.clone()))
        }
    }
}

impl FromStr for Id {
    type Err = InvalidDid;

    fn from_str(text: &str) -> Result<Self, InvalidDid> {
        Self::try_from(&text.parse::<Did>()?)
    }
}

impl fmt::Display for Id {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn derives(key: &str, idstring: &str) -> bool {
        let key = serde_json::json!({"type": "Ed25519VerificationKey2018", "publicKeyHex": key});
        format!("did:ockam:{idstring}")
            .parse::<Id>()
            .unwrap()
            .is_derived_from(&PublicKey::from_json(&key).unwrap())
    }

    #[test]
    fn both_derivations_and_other_hashes_are_read() {
        // The one pair that Ockam published, which is by the hex text; then the first key of RFC
        // 8032.
        let sdk = "3c93f446990ecd3ce64bcf9a5f949423d2e348948ee3aeb1c78924490f6b50f9";
        let rfc = "d75a980182b10ab7d54bfed3c964073a0ee172f3daa62325af021a68f707511a";
        assert!(
            derives(sdk, "2QyqWz4xWB5o4Pr9G9fcZjXTE2ej5")
                && derives(sdk, "2NZcxALhjyem5obaDtVh44QUWUqma")
        );
        assert!(
            derives(rfc, "2NcHeuAiy4DnuAjJJuuXCeUoz1HZU")
                && derives(rfc, "27G2GSkuBXexNppi8S5bNNS7QNyMS")
        );
        assert!(!derives(rfc, "2QyqWz4xWB5o4Pr9G9fcZjXTE2ej5"));
    }
}
