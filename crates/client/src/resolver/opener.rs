//! From a write on chain to a verified document.

use std::{borrow::Cow, fmt::Debug, sync::Arc};

use alloy_primitives::{Address, B256};
use ddokit_chain::{AnySigner, Wallet, Write};
use ddokit_ddo::{Ddo, envelope};
use ddokit_did::json::parsed_size;
use ddokit_fetch::Hosts;
use futures_util::future::BoxFuture;

use crate::{
    Error,
    provider::{Decrypted, Providers},
};

/// The only reason given when a document that was decrypted with our own key fails. Telling a wrong
/// hash from a wrong id would let anyone test a guess of an encrypted file URL.
const NOT_OPENED: &str = "it does not open to this NFT's document with this hash";

/// Bounds the memory of the documents that are open at once.
#[doc(hidden)]
pub trait MemoryBudget: Debug + Send + Sync {
    /// Waits until there is room for a document that takes this much once it is parsed.
    fn reserve(&self, bytes: u64) -> BoxFuture<'_, ()>;
}

/// Decrypts, decompresses and verifies a v4 write, for the resolver and the indexer alike. Clones
/// share connections.
#[derive(Clone, Debug)]
pub struct Opener {
    pub(crate) providers: Providers,
    /// Signs decrypt requests. Without one, a throwaway key does.
    signer: Option<AnySigner>,
    /// The keys of the provider that this runs in.
    own_keys: Vec<Wallet>,
    /// If any are listed, only their documents are opened with those keys.
    publishers: Vec<Address>,
    /// If set, only the encrypted writes of these transactions are opened.
    only: Option<Vec<B256>>,
    budget: Option<Arc<dyn MemoryBudget>>,
}

impl Opener {
    /// Asks providers on those hosts, and signs with throwaway keys.
    pub fn new(hosts: Hosts) -> Self {
        Self {
            providers: Providers::new(hosts),
            signer: None,
            own_keys: Vec::new(),
            publishers: Vec::new(),
            only: None,
            budget: None,
        }
    }

    /// Signs decrypt requests as this account, for a provider with an allow list.
    pub(crate) fn signer(self, signer: AnySigner) -> Self {
        Self {
            signer: Some(signer),
            ..self
        }
    }

    pub(crate) fn hosts(self, hosts: Hosts) -> Self {
        Self {
            providers: Providers::new(hosts),
            ..self
        }
    }

    /// For a provider itself: signs with this key, and opens what was encrypted to it without
    /// asking anyone.
    pub fn provider(self, wallet: Wallet) -> Self {
        Self {
            providers: self.providers.without_rate_limit_wait(),
            signer: Some(wallet.clone().into()),
            own_keys: vec![wallet],
            ..self
        }
    }

    /// Also opens what was encrypted to the keys that the provider had before.
    pub fn former_keys(mut self, keys: &[Wallet]) -> Self {
        self.own_keys.extend_from_slice(keys);
        self
    }

    /// For a provider that answers strangers: withholds what was encrypted to it by anyone but
    /// `publishers`, if any are listed, and with `only`, every encrypted write of other
    /// transactions.
    pub fn withholding(self, publishers: Vec<Address>, only: Option<Vec<B256>>) -> Self {
        Self {
            publishers,
            only,
            ..self
        }
    }

    /// Makes [`open`](Self::open) wait for this budget before it parses a document.
    #[doc(hidden)]
    pub fn within(self, budget: Arc<dyn MemoryBudget>) -> Self {
        Self {
            budget: Some(budget),
            ..self
        }
    }

    /// Opens a write without any request. `None` if it needs a provider. The error says why it
    /// fails verification.
    pub fn open_offline(
        &self,
        chain_id: u64,
        nft: Address,
        write: &Write,
    ) -> Option<Result<Ddo, String>> {
        let opened = self
            .unpack(write)?
            .and_then(|bytes| envelope::verify(&bytes, write.flags, write.hash, nft, chain_id));
        Some(opened.map_err(|error| {
            if write.flags.encrypted {
                NOT_OPENED.to_owned()
            } else {
                error.to_string()
            }
        }))
    }

    /// Opens the write of transaction `tx`. What a provider returns is verified like anything else.
    pub async fn open(
        &self,
        chain_id: u64,
        nft: Address,
        tx: B256,
        write: &Write,
    ) -> Result<Ddo, Error> {
        self.check_withheld(tx, write)?;
        let unverified = |reason: String| Error::Unverified { tx, reason };
        // The bytes are dropped and unpacked again, so that a request that waits holds nothing.
        if let Some(budget) = &self.budget
            && let Some(Ok(size)) = self.unpack(write).map(|it| it.map(|it| parsed_size(&it)))
        {
            budget.reserve(size as u64).await;
        }
        if let Some(outcome) = self.open_offline(chain_id, nft, write) {
            return outcome.map_err(unverified);
        }
        let unreachable = "it is encrypted, and its decryptor is not an http or https URL (a peer \
                           id needs ocean-node)";
        let provider = self
            .providers
            .at(&write.decryptor_url)
            .ok_or_else(|| Error::Withheld(unreachable.to_owned()))?;
        match provider
            .decrypt(self.signer.as_ref(), chain_id, nft, write)
            .await?
        {
            Decrypted::Plaintext(bytes) => {
                if let Some(budget) = &self.budget {
                    budget.reserve(parsed_size(&bytes) as u64).await;
                }
                envelope::verify(&bytes, write.flags, write.hash, nft, chain_id)
                    .map_err(|error| unverified(error.to_string()))
            }
            Decrypted::Refused(reason) => Err(Error::Withheld(reason)),
            Decrypted::Rejected(reason) => Err(unverified(reason)),
        }
    }

    fn check_withheld(&self, tx: B256, write: &Write) -> Result<(), Error> {
        if !write.flags.encrypted {
            return Ok(());
        }
        if self.only.as_ref().is_some_and(|only| !only.contains(&tx)) {
            return Err(Error::Withheld(
                "this server decrypts only for the accounts that it allows".to_owned(),
            ));
        }
        let is_listed = self.publishers.is_empty() || self.publishers.contains(&write.by);
        if !is_listed && self.holds_key_to(write) {
            return Err(Error::Withheld(format!(
                "{} is not among the publishers that this provider serves",
                write.by
            )));
        }
        Ok(())
    }

    /// Whether the write was encrypted to one of this provider's own keys.
    pub fn holds_key_to(&self, write: &Write) -> bool {
        self.decrypt(write).is_some()
    }

    /// A write's document as bytes. `None` if it needs a provider.
    fn unpack<'a>(&self, write: &'a Write) -> Option<Result<Cow<'a, [u8]>, envelope::Error>> {
        if !write.flags.encrypted {
            return Some(envelope::decompress(&write.data, write.flags));
        }
        let packed = self.decrypt(write)?;
        Some(envelope::decompress(&packed, write.flags).map(|bytes| bytes.into_owned().into()))
    }

    fn decrypt(&self, write: &Write) -> Option<Vec<u8>> {
        self.own_keys
            .iter()
            .find_map(|key| key.decrypt(&write.data))
    }
}
