//! Ciphertexts that name the chain which they were made for.
//!
//! Ocean's ECIES format is a one-time public key, a 16-byte nonce, a tag and the encrypted bytes.
//! The key is new each time, so the nonce need not be random. Here it is a marker and the chain's
//! id. The tag covers it, the length stays the same, and any ECIES library still decrypts it.

use aes_gcm::{
    AesGcm,
    aead::{AeadInOut, KeyInit, consts::U16},
    aes::Aes256,
};
use ecies::{
    PublicKey,
    utils::{encapsulate, generate_keypair},
};

const PUBLIC_KEY_BYTES: usize = 65;
/// Its last byte is the format's version.
const MARKER: &[u8; 8] = b"ddokit\0\x01";

/// `None` if the key is invalid.
pub(crate) fn encrypt(public_key: &[u8], chain_id: u64, plaintext: &[u8]) -> Option<Vec<u8>> {
    let receiver = PublicKey::parse_slice(public_key, None).ok()?;
    let (secret, public) = generate_keypair();
    let key = encapsulate(&secret, &receiver, false).ok()?;
    let nonce = [*MARKER, chain_id.to_be_bytes()].concat();
    let mut bytes = plaintext.to_vec();
    let tag = AesGcm::<Aes256, U16>::new_from_slice(&key)
        .ok()?
        .encrypt_inout_detached(nonce[..].try_into().ok()?, &[], bytes.as_mut_slice().into())
        .ok()?;
    Some([&public.serialize()[..], &nonce, &tag, &bytes].concat())
}

/// The chain that a ciphertext is bound to, if any. It is authentic once the ciphertext decrypts.
pub fn bound_chain(ciphertext: &[u8]) -> Option<u64> {
    let rest = ciphertext.get(PUBLIC_KEY_BYTES..)?.strip_prefix(MARKER)?;
    rest.first_chunk().copied().map(u64::from_be_bytes)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Wallet;

    #[test]
    fn a_bound_ciphertext_is_plain_ecies_and_its_chain_cannot_be_changed() {
        let wallet = Wallet::anvil(0);
        let mut bound = wallet.encrypt_for_chain(137, b"files");
        let unbound = wallet.encrypt(b"files");
        assert_eq!(bound.len(), unbound.len());
        assert_eq!(bound_chain(&bound), Some(137));
        assert_eq!(bound_chain(&unbound), None);
        assert_eq!(wallet.decrypt(&bound).as_deref(), Some(&b"files"[..]));

        bound[PUBLIC_KEY_BYTES + 15] = 1;
        assert_eq!(bound_chain(&bound), Some(1));
        assert_eq!(wallet.decrypt(&bound), None);
    }
}
