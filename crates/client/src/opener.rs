//! From a write on chain to a verified document.

use alloy_primitives::{Address, B256};
use ddokit_chain::{Wallet, Write};
use ddokit_ddo::{Ddo, envelope};
use ddokit_fetch::Hosts;

use crate::{
    Error,
    provider::{Decrypted, Providers},
};

#[derive(Clone, Debug)]
pub(crate) struct Opener {
    pub(crate) providers: Providers,
    /// Signs decrypt requests, for a provider with an allow list.
    pub(crate) decrypter: Option<Wallet>,
}

impl Opener {
    pub(crate) fn new(hosts: Hosts) -> Self {
        Self { providers: Providers::new(hosts), decrypter: None }
    }

    /// Decrypts, decompresses and checks hash and identity. What a provider returns is checked like anything else.
    pub(crate) async fn open(&self, chain_id: u64, nft: Address, tx: B256, write: &Write) -> Result<Ddo, Error> {
        let unverified = |reason: &dyn ToString| Error::Unverified { tx, reason: reason.to_string() };
        let plaintext = if write.flags.encrypted {
            let unreachable =
                "it is encrypted, and its decryptor is not an http or https URL (a peer id needs ocean-node)";
            let provider =
                self.providers.at(&write.decryptor_url).ok_or_else(|| Error::Withheld(unreachable.to_owned()))?;
            match provider.decrypt(self.decrypter.as_ref(), chain_id, nft, write).await? {
                Decrypted::Plaintext(bytes) => bytes.into(),
                Decrypted::Refused(reason) => return Err(Error::Withheld(reason)),
                Decrypted::Rejected(reason) => return Err(unverified(&reason)),
            }
        } else {
            envelope::decompress(&write.data, write.flags).map_err(|error| unverified(&error))?
        };
        envelope::verify(&plaintext, write.flags, write.hash, nft, chain_id).map_err(|error| unverified(&error))
    }
}
