//! JSON keystores (Web3 Secret Storage), in the variants that wallets write.

use std::path::Path;

use aes::{
    Aes128,
    cipher::{BlockModeDecrypt, KeyIvInit, StreamCipher, block_padding::NoPadding},
};
use alloy_primitives::{Address, hex, keccak256};
use ddokit_fetch::printable;
use serde_json::Value;
use sha2::Sha256;
use unicode_normalization::UnicodeNormalization;

use crate::{Error, Wallet};

const MALFORMED: Error = Error::Key("the file is not a version 3 JSON keystore");
/// The limit on n × r, which is 1 GiB of memory.
const MAX_SCRYPT_BLOCKS: u64 = 1 << 23;
/// The limit on n × r × p, and on PBKDF2's rounds. It takes about a minute.
const MAX_ROUNDS: u64 = 1 << 26;

struct Keystore {
    is_version_1: bool,
    kdf: Kdf,
    salt: Vec<u8>,
    is_cbc: bool,
    iv: [u8; 16],
    ciphertext: Vec<u8>,
    mac: Vec<u8>,
    address: Option<Address>,
}

enum Kdf {
    Scrypt(scrypt::Params),
    Pbkdf2 { rounds: u32 },
}

impl Wallet {
    /// Opens a JSON keystore, such as cast, geth, ethers or web3.js writes.
    pub fn from_keystore(path: &Path, password: &str) -> Result<Self, Error> {
        Self::from_keystore_json(
            &std::fs::read(path).map_err(|_| Error::Key("the keystore cannot be read"))?,
            password,
        )
    }

    /// As [`from_keystore`](Self::from_keystore), from the file's content.
    #[doc(hidden)]
    pub fn from_keystore_json(json: &[u8], password: &str) -> Result<Self, Error> {
        open(json, password)
    }
}

fn open(json: &[u8], password: &str) -> Result<Wallet, Error> {
    let keystore = Keystore::parse(&serde_json::from_slice(json).map_err(|_| MALFORMED)?)?;
    // ethers normalises a password, and geth takes it as typed.
    let mut spellings = vec![password.to_owned(), password.nfkc().collect()];
    spellings.dedup();
    let key = spellings
        .iter()
        .map(|password| keystore.derive(password))
        .find(|key| keystore.is_authentic(key));
    let wallet =
        keystore.decrypt(&key.ok_or(Error::Key("the password does not open the keystore"))?)?;
    // The MAC covers neither the cipher nor its IV. If one of them is wrong, the result still looks
    // like a key, so it is checked against the address.
    match keystore.address.filter(|named| *named != wallet.address()) {
        Some(named) => Err(Error::Keystore(format!(
            "it is damaged: the key in it is not that of its address, {named}"
        ))),
        None => Ok(wallet),
    }
}

impl Keystore {
    fn parse(json: &Value) -> Result<Self, Error> {
        if json.get("encseed").is_some() {
            return Err(Error::Keystore(
                "it is a presale wallet; `geth wallet import` converts one".to_owned(),
            ));
        }
        let version = number(member(json, "version"));
        if let Some(version) = version.filter(|version| ![1, 3].contains(version)) {
            return Err(Error::Keystore(format!(
                "it is of version {version}; an account's keystore is of version 3"
            )));
        }
        let crypto = member(json, "crypto");
        let kdf = member(crypto, "kdf");
        let parameters = member(crypto, "kdfparams");
        let is_version_1 = version == Some(1);
        let is_cbc = match name(member(crypto, "cipher")).as_deref() {
            Some("aes-128-ctr") => false,
            Some("aes-128-cbc") => true,
            Some(other) => return Err(unsupported("cipher", other)),
            None => return Err(MALFORMED),
        };
        // Only the first 32 bytes are used, and they do not depend on the length.
        if number(member(parameters, "dklen")).is_none_or(|length| length < 32) {
            return Err(MALFORMED);
        }
        Ok(Self {
            is_version_1,
            kdf: Kdf::parse(&name(kdf).ok_or(MALFORMED)?, parameters)?,
            salt: bytes(member(parameters, "salt"))?,
            is_cbc,
            iv: bytes(member(member(crypto, "cipherparams"), "iv"))?
                .try_into()
                .map_err(|_| MALFORMED)?,
            ciphertext: bytes(member(crypto, "ciphertext"))?,
            mac: bytes(member(crypto, "mac"))?,
            address: bytes(member(json, "address"))
                .ok()
                .and_then(|bytes| Address::try_from(&bytes[..]).ok()),
        })
    }

    fn derive(&self, password: &str) -> [u8; 32] {
        let mut key = [0; 32];
        match &self.kdf {
            Kdf::Scrypt(parameters) => {
                scrypt::scrypt(password.as_bytes(), &self.salt, parameters, &mut key)
                    .expect("32 bytes are a valid length")
            }
            Kdf::Pbkdf2 { rounds } => {
                pbkdf2::pbkdf2_hmac::<Sha256>(password.as_bytes(), &self.salt, *rounds, &mut key)
            }
        }
        key
    }

    fn is_authentic(&self, key: &[u8; 32]) -> bool {
        keccak256([&key[16..], &self.ciphertext].concat())[..] == self.mac
    }

    fn decrypt(&self, derived: &[u8; 32]) -> Result<Wallet, Error> {
        let hashed = keccak256(&derived[..16]);
        let key = if self.is_version_1 {
            &hashed[..16]
        } else {
            &derived[..16]
        };
        let key = key.try_into().expect("it has 16 bytes");
        let mut plaintext = self.ciphertext.clone();
        if self.is_cbc {
            let cipher = cbc::Decryptor::<Aes128>::new(key, &self.iv.into());
            cipher
                .decrypt_padded::<NoPadding>(&mut plaintext)
                .map_err(|_| MALFORMED)?;
            // Some wallets pad the key with a whole block.
            if plaintext.len() == 48 && plaintext.ends_with(&[16; 16]) {
                plaintext.truncate(32);
            }
        } else {
            ctr::Ctr128BE::<Aes128>::new(key, &self.iv.into()).apply_keystream(&mut plaintext);
        }
        // Early geth left out a key's leading zeros.
        if !(28..=32).contains(&plaintext.len()) {
            return Err(Error::Keystore(
                "what it holds is not a private key".to_owned(),
            ));
        }
        format!("{:0>64}", hex::encode(plaintext)).parse()
    }
}

impl Kdf {
    fn parse(kdf: &str, parameters: &Value) -> Result<Self, Error> {
        let positive = |key| {
            number(member(parameters, key))
                .filter(|number| *number > 0)
                .ok_or(MALFORMED)
        };
        let too_costly =
            || Error::Keystore("its key derivation would take over 1 GiB or a minute".to_owned());
        match kdf {
            "scrypt" => {
                let n = positive("n")?;
                let r = positive("r")?;
                let p = positive("p")?;
                let blocks = n.max(p).saturating_mul(r);
                if blocks > MAX_SCRYPT_BLOCKS || n.saturating_mul(r).saturating_mul(p) > MAX_ROUNDS
                {
                    return Err(too_costly());
                }
                let parameters = scrypt::Params::new(n.ilog2() as u8, r as u32, p as u32);
                parameters
                    .ok()
                    .filter(|_| n.is_power_of_two())
                    .map(Self::Scrypt)
                    .ok_or(MALFORMED)
            }
            "pbkdf2" => match (name(member(parameters, "prf")).as_deref(), positive("c")?) {
                (Some(prf), _) if prf != "hmac-sha256" => Err(unsupported("hash function", prf)),
                (_, rounds) if rounds > MAX_ROUNDS => Err(too_costly()),
                (_, rounds) => Ok(Self::Pbkdf2 {
                    rounds: rounds as u32,
                }),
            },
            other => Err(unsupported("key derivation", other)),
        }
    }
}

fn unsupported(part: &str, name: &str) -> Error {
    let name = printable(name);
    Error::Keystore(format!(
        "its {part}, {name}, is not supported; export the key and use `cast wallet import`"
    ))
}

/// An object's member, found in any letter case, because ethers writes `Crypto`.
fn member<'a>(object: &'a Value, key: &str) -> &'a Value {
    let mut members = object.as_object().into_iter().flatten();
    members
        .find(|(name, _)| name.eq_ignore_ascii_case(key))
        .map_or(&Value::Null, |(_, value)| value)
}

fn name(value: &Value) -> Option<String> {
    value.as_str().map(str::to_ascii_lowercase)
}

fn number(value: &Value) -> Option<u64> {
    value.as_u64().or_else(|| value.as_str()?.parse().ok())
}

fn bytes(value: &Value) -> Result<Vec<u8>, Error> {
    value
        .as_str()
        .and_then(|text| hex::decode(text).ok())
        .ok_or(MALFORMED)
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_key_derivation_may_take_1_gib_and_2_to_the_26_rounds() {
        for extra in [0, 1] {
            for (name, parameters) in [
                ("scrypt", json!({"n": 1 << 20, "r": 8 + extra, "p": 1})),
                (
                    "scrypt",
                    json!({"n": 1 << 10, "r": 8, "p": (1 << 13) + extra}),
                ),
                (
                    "pbkdf2",
                    json!({"prf": "hmac-sha256", "c": (1 << 26) + extra}),
                ),
            ] {
                assert_eq!(
                    Kdf::parse(name, &parameters).is_ok(),
                    extra == 0,
                    "{parameters}"
                );
            }
        }
    }
}
