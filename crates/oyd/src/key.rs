//! Keys and signatures in each generation's encoding.

use std::{fmt, str::FromStr};

use ed25519_dalek::{Signer, Verifier};
use getrandom::{SysRng, rand_core::UnwrapErr};
use multibase::Base;
use p256::{
    ecdsa,
    elliptic_curve::{Generate, ops::ReduceNonZero},
};
use serde_json::{Value, json};
use sha2::{Digest, Sha256};

use crate::{Encoding, Error, Generation, digest::decode};

/// A kind of key.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum KeyType {
    /// Ed25519, which every generation has.
    #[default]
    Ed25519,
    /// ECDSA on P-256.
    P256,
}

/// A private key. It is read from the text of a key file of any generation.
#[derive(Clone)]
pub struct SecretKey(Secret);

#[derive(Clone)]
enum Secret {
    Ed25519(ed25519_dalek::SigningKey),
    P256(ecdsa::SigningKey),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum PublicKey {
    Ed25519(ed25519_dalek::VerifyingKey),
    P256(ecdsa::VerifyingKey),
}

/// A public key. It is read from the text of any generation, and displays as the current one's.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct VerifyingKey(pub(crate) PublicKey);

impl SecretKey {
    /// A new key from the system's randomness.
    pub fn generate(kind: KeyType) -> Self {
        let random = &mut UnwrapErr(SysRng);
        Self(match kind {
            KeyType::Ed25519 => Secret::Ed25519(ed25519_dalek::SigningKey::generate(random)),
            KeyType::P256 => Secret::P256(ecdsa::SigningKey::generate_from_rng(random)),
        })
    }

    /// The key whose seed is a password's hash, with no salt or stretching. Guessing it is cheap.
    pub fn from_password(kind: KeyType, password: &str) -> Result<Self, Error> {
        Self::from_seed(kind, &Sha256::digest(password))
            .ok_or(Error::Malformed("that password gives no key"))
    }

    /// The key that OwnYourData's tools derive from a password. It differs from
    /// [`from_password`](Self::from_password)'s only for P-256, where they avoid a scalar of 0.
    pub fn from_oydid_password(kind: KeyType, password: &str) -> Result<Self, Error> {
        if kind != KeyType::P256 {
            return Self::from_password(kind, password);
        }
        let scalar = p256::NonZeroScalar::reduce_nonzero(&Sha256::digest(password));
        Ok(Self(Secret::P256(scalar.into())))
    }

    fn from_seed(kind: KeyType, seed: &[u8]) -> Option<Self> {
        let seed: &[u8; 32] = seed.try_into().ok()?;
        Some(Self(match kind {
            KeyType::Ed25519 => Secret::Ed25519(seed.into()),
            KeyType::P256 => Secret::P256(ecdsa::SigningKey::from_slice(seed).ok()?),
        }))
    }

    /// The text of its key file.
    pub fn export(&self, generation: Generation) -> String {
        let (prefix, seed): (&[u8], [u8; 32]) = match (&self.0, generation) {
            (Secret::Ed25519(key), Generation::V03) => (&[], key.to_bytes()),
            (Secret::Ed25519(key), _) => (&[0x00, 0x13, 0x20], key.to_bytes()),
            (Secret::P256(key), _) => (&[0x06, 0x13, 0x20], key.to_bytes().into()),
        };
        Encoding::default().encode(&[prefix, &seed].concat())
    }

    pub(crate) fn public(&self) -> PublicKey {
        match &self.0 {
            Secret::Ed25519(key) => PublicKey::Ed25519(key.verifying_key()),
            Secret::P256(key) => PublicKey::P256(*key.verifying_key()),
        }
    }

    /// Its kind.
    pub fn kind(&self) -> KeyType {
        self.public().kind()
    }

    /// The key that opens what is encrypted to a revocation delegate. It has the same seed.
    pub(crate) fn encryption_key(&self) -> Option<crypto_box::SecretKey> {
        match &self.0 {
            Secret::Ed25519(key) => Some(key.to_bytes().into()),
            Secret::P256(_) => None,
        }
    }

    /// A secret REVOKE is made again by signing it again, so a signature must be the very one that
    /// OwnYourData's tools make. Theirs have a low s.
    pub(crate) fn sign(&self, text: &str, encoding: Encoding) -> String {
        self.signatures(text, encoding).swap_remove(0)
    }

    /// That signature, and then the one with a high s that the first release may have made.
    pub(crate) fn signatures(&self, text: &str, encoding: Encoding) -> Vec<String> {
        match &self.0 {
            Secret::Ed25519(key) => vec![encoding.encode(&key.sign(text.as_bytes()).to_bytes())],
            Secret::P256(key) => {
                let signature: ecdsa::Signature = key.sign(text.as_bytes());
                let mut both = [signature.normalize_s(), signature]
                    .map(|it| Base::Base64Url.encode(it.to_bytes()))
                    .to_vec();
                both.dedup();
                both
            }
        }
    }
}

impl FromStr for SecretKey {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let key = decode(text.trim()).and_then(|(_, bytes)| match &bytes[..] {
            seed if seed.len() == 32 => Self::from_seed(KeyType::Ed25519, seed),
            [0x00, 0x13, 0x20, seed @ ..] => Self::from_seed(KeyType::Ed25519, seed),
            [0x06, 0x13, 0x20, seed @ ..] => Self::from_seed(KeyType::P256, seed),
            _ => None,
        });
        key.ok_or(Error::Malformed(
            "it is not a did:oyd private key, which is one line of multibase text",
        ))
    }
}

impl fmt::Debug for SecretKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("SecretKey")
    }
}

impl VerifyingKey {
    /// Whether this key signed `text`.
    pub fn verifies(&self, text: &str, signature: &str) -> bool {
        self.0.verifies(text, signature)
    }
}

impl FromStr for VerifyingKey {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let key = PublicKey::parse(text).map(Self);
        key.ok_or(Error::Malformed("it is not a did:oyd public key"))
    }
}

impl fmt::Display for VerifyingKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.encode(Generation::Current, Encoding::default()))
    }
}

impl PublicKey {
    pub(crate) fn kind(&self) -> KeyType {
        match self {
            Self::Ed25519(_) => KeyType::Ed25519,
            Self::P256(_) => KeyType::P256,
        }
    }

    pub(crate) fn parse(text: &str) -> Option<Self> {
        // With a key of small order, anyone can sign.
        let ed25519 = |bytes: &[u8]| {
            ed25519_dalek::VerifyingKey::try_from(bytes)
                .ok()
                .filter(|key| !key.is_weak())
                .map(Self::Ed25519)
        };
        match &decode(text)?.1[..] {
            raw if raw.len() == 32 => ed25519(raw),
            [0xed, 0x01 | 0x20, raw @ ..] => ed25519(raw),
            [0x80, 0x24, point @ ..] => ecdsa::VerifyingKey::from_sec1_bytes(point)
                .ok()
                .map(Self::P256),
            _ => None,
        }
    }

    pub(crate) fn encode(&self, generation: Generation, encoding: Encoding) -> String {
        encoding.encode(&match (self, generation) {
            (Self::Ed25519(key), Generation::V03) => key.as_bytes().to_vec(),
            (Self::Ed25519(key), _) => [&[0xed, 0x01], &key.as_bytes()[..]].concat(),
            (Self::P256(key), _) => [&[0x80, 0x24], key.to_sec1_point(false).as_bytes()].concat(),
        })
    }

    pub(crate) fn verifies(&self, text: &str, signature: &str) -> bool {
        match self {
            Self::Ed25519(key) => decode(signature)
                .and_then(|(_, bytes)| ed25519_dalek::Signature::from_slice(&bytes).ok())
                .is_some_and(|signature| key.verify(text.as_bytes(), &signature).is_ok()),
            Self::P256(key) => (Base::Base64Url.decode(signature).ok())
                .and_then(|bytes| ecdsa::Signature::from_slice(&bytes).ok())
                .is_some_and(|signature| key.verify(text.as_bytes(), &signature).is_ok()),
        }
    }

    /// Its JSON-LD context, and itself as a verification method.
    pub(crate) fn method(&self, did: &str, name: &str) -> (&'static str, Value) {
        let mut method = json!({"id": format!("{did}#{name}"), "type": null, "controller": did});
        let context = match self {
            Self::Ed25519(_) => {
                method["type"] = "Ed25519VerificationKey2020".into();
                method["publicKeyMultibase"] =
                    self.encode(Generation::Current, Encoding::default()).into();
                "https://w3id.org/security/suites/ed25519-2020/v1"
            }
            Self::P256(key) => {
                let point = key.to_sec1_point(false);
                let x = Base::Base64Url.encode(&point.as_bytes()[1..33]);
                let y = Base::Base64Url.encode(&point.as_bytes()[33..65]);
                method["type"] = "JsonWebKey2020".into();
                method["publicKeyJwk"] = json!({"kty": "EC", "crv": "P-256", "x": x, "y": y});
                "https://w3id.org/security/suites/jws-2020/v1"
            }
        };
        (context, method)
    }
}
