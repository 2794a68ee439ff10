//! A secp256k1 key and all that is done with it. The key itself never leaves it.

use std::{fmt, str::FromStr};

use alloy_primitives::{Address, B256, Bytes, eip191_hash_message, keccak256};
use ethers_core::{
    rand::thread_rng,
    types::{Signature, transaction::eip2718::TypedTransaction},
};
use ethers_signers::{LocalWallet, MnemonicBuilder, Signer, coins_bip39::English};

use crate::{Error, bindings::address, chain_binding};

const ANVIL_MNEMONIC: &str = "test test test test test test test test test test test junk";

/// A private key.
#[derive(Clone)]
pub struct Wallet(LocalWallet);

impl Wallet {
    /// A new key, for a signature that needs no particular signer.
    pub fn random() -> Self {
        Self(LocalWallet::new(&mut thread_rng()))
    }

    /// One of anvil's funded accounts. Everybody knows these keys.
    pub fn anvil(index: u8) -> Self {
        let wallet = MnemonicBuilder::<English>::default()
            .phrase(ANVIL_MNEMONIC)
            .index(index)
            .and_then(|builder| builder.build());
        Self(wallet.expect("anvil's mnemonic is valid"))
    }

    /// The key's address.
    pub fn address(&self) -> Address {
        address(self.0.address())
    }

    /// The EIP-191 signature of `message`: r, s, and a v of 27 or 28.
    pub fn sign_message(&self, message: &[u8]) -> [u8; 65] {
        self.0
            .sign_hash(eip191_hash_message(message).0.into())
            .expect("a valid key signs any hash")
            .into()
    }

    /// A hash of `data` that only this key's holder can compute. It is safe to publish, because
    /// nobody else can test a guess of `data` against it.
    pub fn fingerprint(&self, data: &[u8]) -> B256 {
        keccak256(
            [
                b"ddokit fingerprint 1",
                &self.0.signer().to_bytes()[..],
                data,
            ]
            .concat(),
        )
    }

    /// Encrypts to this key in Ocean's ECIES format.
    pub fn encrypt(&self, plaintext: &[u8]) -> Vec<u8> {
        let public = self.0.signer().verifying_key().to_encoded_point(false);
        ecies::encrypt(public.as_bytes(), plaintext).expect("a valid key encrypts anything")
    }

    /// As [`encrypt`](Self::encrypt), and binds the ciphertext to a chain.
    #[doc(hidden)]
    pub fn encrypt_for_chain(&self, chain_id: u64, plaintext: &[u8]) -> Vec<u8> {
        let public = self.0.signer().verifying_key().to_encoded_point(false);
        chain_binding::encrypt(public.as_bytes(), chain_id, plaintext)
            .expect("a valid key encrypts anything")
    }

    /// Decrypts a ciphertext. `None` if it was encrypted to another key, or has been changed.
    pub fn decrypt(&self, ciphertext: &[u8]) -> Option<Vec<u8>> {
        ecies::decrypt(&self.0.signer().to_bytes(), ciphertext).ok()
    }

    pub(crate) fn sign_transaction(&self, tx: &TypedTransaction) -> Bytes {
        tx.rlp_signed(
            &self
                .0
                .sign_transaction_sync(tx)
                .expect("a valid key signs any transaction"),
        )
        .to_vec()
        .into()
    }
}

/// Reads 64 hex digits, with or without `0x` and surrounding space.
impl FromStr for Wallet {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let bytes: B256 = text
            .trim()
            .parse()
            .map_err(|_| Error::Key("a private key has 64 hex digits"))?;
        LocalWallet::from_bytes(bytes.as_slice())
            .map(Self)
            .map_err(|_| Error::Key("the private key is outside secp256k1's range"))
    }
}

/// Shows the address only.
impl fmt::Debug for Wallet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Wallet").field(&self.address()).finish()
    }
}

/// Who made this EIP-191 signature of `message`. Its v may be 0, 1, 27 or 28.
pub fn recover_signer(message: &[u8], signature: &[u8]) -> Option<Address> {
    let signature = Signature::try_from(signature)
        .ok()
        .filter(|signature| matches!(signature.v, 0 | 1 | 27 | 28))?;
    // ethers panics on a scalar that is zero or out of range.
    ethers_core::k256::ecdsa::Signature::from_slice(&signature.to_vec()[..64]).ok()?;
    signature
        .recover(eip191_hash_message(message).0)
        .ok()
        .map(address)
}
