//! The three kinds of key, in the forms that documents and key files give them.

use std::{fmt, str::FromStr};

use ed25519_dalek::{Signer, Verifier};
use getrandom::{SysRng, rand_core::UnwrapErr};
use k256::{ecdsa, elliptic_curve::Generate};
use multibase::Base;
use rsa::{
    pkcs1::{DecodeRsaPublicKey, EncodeRsaPublicKey},
    pkcs1v15,
    pkcs8::{DecodePrivateKey, DecodePublicKey, EncodePrivateKey, EncodePublicKey, LineEnding},
    signature::SignatureEncoding,
    traits::PublicKeyParts,
};
use serde_json::{Value, json};
use sha2::Sha256;

use crate::{Error, rsa_key};

const MATERIAL: [&str; 5] = [
    "publicKeyHex",
    "publicKeyBase58",
    "publicKeyPem",
    "publicKeyMultibase",
    "publicKeyJwk",
];
// Enough for an RSA key of 4,096 bits, which is the largest that is read.
const MAX_ENCODED: usize = 1200;

/// A kind of key.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum KeyType {
    /// Ed25519.
    #[default]
    Ed25519,
    /// ECDSA on secp256k1, over SHA-256.
    Secp256k1,
    /// RSA of 2,048 to 4,096 bits, with PKCS #1 v1.5 over SHA-256.
    Rsa,
}

/// A private key. It is read from PEM, as OpenSSL writes it.
#[derive(Clone)]
pub struct SecretKey(Secret);

#[derive(Clone)]
enum Secret {
    Ed25519(ed25519_dalek::SigningKey),
    Secp256k1(ecdsa::SigningKey),
    Rsa(rsa::PrivateKey),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum PublicKey {
    Ed25519(ed25519_dalek::VerifyingKey),
    Secp256k1(ecdsa::VerifyingKey),
    Rsa(rsa::PublicKey),
}

impl SecretKey {
    /// A new key from the system's randomness.
    pub fn generate(kind: KeyType) -> Self {
        let random = &mut UnwrapErr(SysRng);
        Self(match kind {
            KeyType::Ed25519 => Secret::Ed25519(ed25519_dalek::SigningKey::generate(random)),
            KeyType::Secp256k1 => Secret::Secp256k1(ecdsa::SigningKey::generate_from_rng(random)),
            KeyType::Rsa => Secret::Rsa(rsa_key::generate(random)),
        })
    }

    /// Its kind.
    pub fn kind(&self) -> KeyType {
        match self.0 {
            Secret::Ed25519(_) => KeyType::Ed25519,
            Secret::Secp256k1(_) => KeyType::Secp256k1,
            Secret::Rsa(_) => KeyType::Rsa,
        }
    }

    /// The text of its key file: PKCS #8 PEM.
    pub fn export(&self) -> String {
        let pem = match &self.0 {
            // OpenSSL does not read the form that includes the public key.
            Secret::Ed25519(key) => ed25519_dalek::pkcs8::KeypairBytes {
                secret_key: key.to_bytes(),
                public_key: None,
            }
            .to_pkcs8_pem(LineEnding::LF),
            Secret::Secp256k1(key) => key.to_pkcs8_pem(LineEnding::LF),
            Secret::Rsa(key) => key.to_pkcs8_pem(LineEnding::LF),
        };
        pem.expect("a valid key has an encoding").to_string()
    }

    pub(crate) fn public(&self) -> PublicKey {
        match &self.0 {
            Secret::Ed25519(key) => PublicKey::Ed25519(key.verifying_key()),
            Secret::Secp256k1(key) => PublicKey::Secp256k1(*key.verifying_key()),
            Secret::Rsa(key) => PublicKey::Rsa(key.to_public_key()),
        }
    }

    pub(crate) fn sign(&self, message: &[u8]) -> Vec<u8> {
        match &self.0 {
            Secret::Ed25519(key) => key.sign(message).to_vec(),
            Secret::Secp256k1(key) => Signer::<ecdsa::Signature>::sign(key, message).to_vec(),
            Secret::Rsa(key) => pkcs1v15::SigningKey::<Sha256>::new(key.clone())
                .sign(message)
                .to_vec(),
        }
    }
}

impl FromStr for SecretKey {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        // `openssl ecparam -genkey` puts the curve's parameters first.
        let pem = text[text.rfind("-----BEGIN").unwrap_or(0)..].trim();
        let secp256k1 = || {
            k256::SecretKey::from_pkcs8_pem(pem)
                .ok()
                .or(k256::SecretKey::from_sec1_pem(pem).ok())
        };
        (ed25519_dalek::SigningKey::from_pkcs8_pem(pem)
            .ok()
            .map(Secret::Ed25519))
        .or_else(|| secp256k1().map(|key| Secret::Secp256k1(key.into())))
        .or_else(|| rsa_key::private_from_pem(pem).map(Secret::Rsa))
        .map(Self)
        .ok_or(Error::Malformed(
            "it is not an unencrypted PEM key: Ed25519, secp256k1, or RSA of 2,048 to 4,096 bits",
        ))
    }
}

impl fmt::Debug for SecretKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("SecretKey")
    }
}

impl PublicKey {
    /// From a document's entry, which has a known type and exactly one form of the key.
    pub(crate) fn from_json(entry: &Value) -> Option<Self> {
        let kind = match entry["type"].as_str()? {
            "Ed25519VerificationKey2018" | "Ed25519VerificationKey2020" => KeyType::Ed25519,
            "Secp256k1VerificationKey2018" | "EcdsaSecp256k1VerificationKey2019" => {
                KeyType::Secp256k1
            }
            "RsaVerificationKey2018" => KeyType::Rsa,
            _ => return None,
        };
        let mut forms = entry
            .as_object()?
            .iter()
            .filter(|(name, _)| MATERIAL.contains(&name.as_str()));
        let (Some((form, value)), None) = (forms.next(), forms.next()) else {
            return None;
        };
        let text = || {
            value
                .as_str()
                .filter(|text| text.len() <= MAX_ENCODED && text.is_ascii())
        };
        let key = match form.as_str() {
            "publicKeyHex" => Self::from_bytes(kind, &Base::Base16Lower.decode(text()?).ok()?),
            "publicKeyBase58" => Self::from_bytes(kind, &Base::Base58Btc.decode(text()?).ok()?),
            "publicKeyMultibase" => match (
                kind,
                &Base::Base58Btc.decode(text()?.strip_prefix('z')?).ok()?[..],
            ) {
                (KeyType::Ed25519, [0xed, 0x01, bytes @ ..])
                | (KeyType::Secp256k1, [0xe7, 0x01, bytes @ ..])
                | (KeyType::Rsa, [0x85, 0x24, bytes @ ..]) => Self::from_bytes(kind, bytes),
                _ => None,
            },
            "publicKeyPem" => Self::from_pem(kind, text()?.trim()),
            _ => Self::from_jwk(kind, value),
        };
        key.filter(|key| match key {
            Self::Ed25519(key) => !key.is_weak(),
            Self::Secp256k1(_) => true,
            Self::Rsa(key) => rsa_key::has_allowed_size(key),
        })
    }

    fn from_bytes(kind: KeyType, bytes: &[u8]) -> Option<Self> {
        match kind {
            KeyType::Ed25519 => bytes.try_into().ok().map(Self::Ed25519),
            KeyType::Secp256k1 => ecdsa::VerifyingKey::from_sec1_bytes(bytes)
                .ok()
                .map(Self::Secp256k1),
            KeyType::Rsa => rsa::PublicKey::from_pkcs1_der(bytes).ok().map(Self::Rsa),
        }
    }

    fn from_pem(kind: KeyType, pem: &str) -> Option<Self> {
        match kind {
            KeyType::Ed25519 => DecodePublicKey::from_public_key_pem(pem)
                .ok()
                .map(Self::Ed25519),
            KeyType::Secp256k1 => DecodePublicKey::from_public_key_pem(pem)
                .ok()
                .map(Self::Secp256k1),
            KeyType::Rsa => rsa_key::public_from_pem(pem).map(Self::Rsa),
        }
    }

    fn from_jwk(kind: KeyType, jwk: &Value) -> Option<Self> {
        let part = |name: &str| {
            Base::Base64Url
                .decode(jwk[name].as_str().filter(|_| jwk.get("d").is_none())?)
                .ok()
        };
        match kind {
            KeyType::Ed25519 => Self::from_bytes(kind, &part("x")?),
            KeyType::Secp256k1 => {
                Self::from_bytes(kind, &[vec![4], part("x")?, part("y")?].concat())
            }
            KeyType::Rsa => rsa_key::public_from_parts(&part("n")?, &part("e")?).map(Self::Rsa),
        }
    }

    /// What an idstring is the hash of.
    pub(crate) fn bytes(&self) -> Vec<u8> {
        match self {
            Self::Ed25519(key) => key.as_bytes().to_vec(),
            Self::Secp256k1(key) => key.to_sec1_point(true).as_bytes().to_vec(),
            Self::Rsa(key) => key
                .to_pkcs1_der()
                .expect("a valid key has an encoding")
                .into_vec(),
        }
    }

    pub(crate) fn verifies(&self, message: &[u8], signature: &[u8]) -> bool {
        match self {
            Self::Ed25519(key) => signature
                .try_into()
                .and_then(|signature| key.verify(message, &signature)),
            Self::Secp256k1(key) => {
                ecdsa::Signature::from_slice(signature).and_then(|it| key.verify(message, &it))
            }
            Self::Rsa(key) => (pkcs1v15::Signature::try_from(signature)).and_then(|signature| {
                pkcs1v15::VerifyingKey::<Sha256>::new(key.clone()).verify(message, &signature)
            }),
        }
        .is_ok()
    }

    /// The type of its signatures. The suite is this registry's own, so it has names of its own.
    pub(crate) fn suite(&self) -> &'static str {
        match self {
            Self::Ed25519(_) => "JcsEd25519ClaimSignature1",
            Self::Secp256k1(_) => "JcsSecp256k1ClaimSignature1",
            Self::Rsa(_) => "JcsRsaClaimSignature1",
        }
    }

    /// Its entries under `publicKey` and `authentication`, in the specification's vocabulary.
    pub(crate) fn entries(&self, id: &str, owner: &str) -> (Value, Value) {
        let hex = || ("publicKeyHex", Base::Base16Lower.encode(self.bytes()));
        let (name, (form, key)) = match self {
            Self::Ed25519(_) => ("Ed25519", hex()),
            Self::Secp256k1(_) => ("Secp256k1", hex()),
            Self::Rsa(key) => (
                "Rsa",
                (
                    "publicKeyPem",
                    key.to_public_key_pem(LineEnding::LF)
                        .expect("a valid key has an encoding"),
                ),
            ),
        };
        (
            json!({
                "id": id,
                "type": format!("{name}VerificationKey2018"),
                "owner": owner,
                form: key,
            }),
            json!({"type": format!("{name}SignatureAuthentication2018"), "publicKey": id}),
        )
    }

    pub(crate) fn jwk(&self) -> Value {
        let text = |bytes: &[u8]| Base::Base64Url.encode(bytes);
        match self {
            Self::Ed25519(key) => {
                json!({"kty": "OKP", "crv": "Ed25519", "x": text(key.as_bytes())})
            }
            Self::Secp256k1(key) => {
                let point = key.to_sec1_point(false);
                json!({
                    "kty": "EC",
                    "crv": "secp256k1",
                    "x": text(&point.as_bytes()[1..33]),
                    "y": text(&point.as_bytes()[33..]),
                })
            }
            Self::Rsa(key) => {
                json!({
                    "kty": "RSA",
                    "n": text(&key.n_bytes()),
                    "e": text(&key.e_bytes()),
                })
            }
        }
    }
}
