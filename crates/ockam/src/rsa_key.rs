//! Which RSA keys are read. The `rsa` crate's defaults are not the rule here: it takes larger keys
//! and those for PSS, and refuses some that released key files may hold.

use std::ops::RangeInclusive;

use rsa::{
    BoxedUint, PrivateKey, PublicKey,
    pkcs1::{self, DecodeRsaPublicKey, RsaPrivateKeyRef, UintRef},
    pkcs8::{Document, PrivateKeyInfoRef, SecretDocument, SubjectPublicKeyInfoRef, der::Decode},
    rand_core::CryptoRng,
    traits::PublicKeyParts,
};

const BITS: RangeInclusive<u32> = 2048..=4096;

pub(crate) fn generate(random: &mut impl CryptoRng) -> PrivateKey {
    PrivateKey::new(random, *BITS.start() as usize).expect("the size is valid")
}

pub(crate) fn has_allowed_size(key: &PublicKey) -> bool {
    BITS.contains(&key.n().bit_width_vartime())
}

/// From the big-endian modulus and exponent.
pub(crate) fn public_from_parts(n: &[u8], e: &[u8]) -> Option<PublicKey> {
    let [n, e] = [n, e].map(|bytes| UintRef::new(bytes).ok());
    PublicKey::new(sized(n?)?, sized(e?)?).ok()
}

/// From X.509's form or PKCS #1.
pub(crate) fn public_from_pem(pem: &str) -> Option<PublicKey> {
    let (label, document) = Document::from_pem(pem).ok()?;
    match label {
        "RSA PUBLIC KEY" => PublicKey::from_pkcs1_der(document.as_bytes()).ok(),
        "PUBLIC KEY" => SubjectPublicKeyInfoRef::from_der(document.as_bytes())
            .ok()
            .filter(|info| info.algorithm.oid == pkcs1::ALGORITHM_OID)?
            .try_into()
            .ok(),
        _ => None,
    }
}

/// From PKCS #8 or PKCS #1.
pub(crate) fn private_from_pem(pem: &str) -> Option<PrivateKey> {
    let (label, document) = SecretDocument::from_pem(pem).ok()?;
    let der = match label {
        "RSA PRIVATE KEY" => document.as_bytes(),
        "PRIVATE KEY" => PrivateKeyInfoRef::from_der(document.as_bytes())
            .ok()
            .filter(|info| info.algorithm.oid == pkcs1::ALGORITHM_OID)?
            .private_key
            .as_bytes(),
        _ => return None,
    };
    let key = RsaPrivateKeyRef::from_der(der).ok()?;
    let n = sized(key.modulus)?;
    // The modulus sets the width, so that the time taken tells nothing about a secret's size.
    let width = n.bits_precision();
    let secret = |number: UintRef| BoxedUint::from_be_slice(number.as_bytes(), width).ok();
    // Some tools, such as Python's `rsa`, make one prime longer than the other.
    PrivateKey::from_components_with_wide_primes(
        n,
        sized(key.public_exponent)?,
        secret(key.private_exponent)?,
        vec![secret(key.prime1)?, secret(key.prime2)?],
    )
    .ok()
    .filter(|key| has_allowed_size(key.as_public_key()))
}

/// A public number, unless it is too long for any key.
fn sized(number: UintRef) -> Option<BoxedUint> {
    let bytes = number.as_bytes();
    let fits = (1..=*BITS.end() as usize / 8).contains(&bytes.len());
    fits.then(|| BoxedUint::from_be_slice_vartime(bytes))
}
