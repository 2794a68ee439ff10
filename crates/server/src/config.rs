//! What a server serves.

use std::{collections::BTreeSet, time::Duration};

use alloy_primitives::Address;
use ddokit_chain::{Chain, Factory, Registry, V3Metadata, Wallet};
use ddokit_client::Hosts;
use ddokit_indexer::PurgatorySources;
use ddokit_store::Store;

use crate::refusal::Refusal;

/// What a server serves.
#[non_exhaustive]
pub struct Config {
    /// Its database.
    pub store: Store,
    /// The key that documents and files are encrypted to. Whatever it encrypted is lost with it.
    pub wallet: Wallet,
    /// The factories whose NFTs it indexes and serves, on any number of chains.
    pub factories: Vec<Factory>,
    /// The registries whose OEP-7 documents it hosts and resolves. None by default.
    pub registries: Vec<Registry>,
    /// The v3 Metadata contracts that it resolves from. None by default.
    pub v3: Vec<V3Metadata>,
    /// Who may have documents decrypted. Empty, the default, admits anyone.
    pub decrypters: Vec<Address>,
    /// The hosts that strangers' URLs may lead to. Only public ones by default.
    pub hosts: Hosts,
    /// If any are listed, a `did:oyd` is followed only to these repositories.
    pub locations: Vec<String>,
    /// Whether it takes its turn at indexing. It does by default.
    pub index: bool,
    /// Whether it first forgets what is cached of its chains. Users' data stays.
    pub reindex: bool,
    /// Whether it derives its assets again from the kept events, as it does after an upgrade.
    pub refold: bool,
    /// How often it asks each node for its head, if not as the indexer sees fit.
    pub poll: Option<Duration>,
    /// If any are listed, only their documents are indexed, decrypted and hosted, and only their
    /// files are served.
    pub publishers: Vec<Address>,
    /// If any are listed, a document is indexed only with the proof of one of them.
    pub validators: Vec<Address>,
    /// Where the purgatory lists are.
    pub purgatory: PurgatorySources,
    /// The gateway that `ipfs` files are fetched through. `https://ipfs.io` by default.
    pub ipfs_gateway: String,
    /// The gateway that `arweave` files are fetched through. `https://arweave.net` by default.
    pub arweave_gateway: String,
    /// Further gateways for `ipfs` files, which are tried in turn when the ones before fail.
    pub ipfs_fallbacks: Vec<String>,
    /// The same for `arweave` files.
    pub arweave_fallbacks: Vec<String>,
    /// How many blocks an order needs before its files are served, its own included. 1 by default.
    pub order_confirmations: u64,
    /// Requests a second from one address, or 0 for no limit. By default 100, and no limit for this
    /// machine.
    pub rate_limit: Option<u32>,
}

impl Config {
    /// A configuration with the defaults.
    pub fn new(store: Store, wallet: Wallet, factories: Vec<Factory>) -> Self {
        Self {
            store,
            wallet,
            factories,
            registries: Vec::new(),
            v3: Vec::new(),
            decrypters: Vec::new(),
            hosts: Hosts::Public,
            locations: Vec::new(),
            index: true,
            reindex: false,
            refold: false,
            poll: None,
            publishers: Vec::new(),
            validators: Vec::new(),
            purgatory: PurgatorySources::default(),
            ipfs_gateway: "https://ipfs.io".to_owned(),
            arweave_gateway: "https://arweave.net".to_owned(),
            ipfs_fallbacks: Vec::new(),
            arweave_fallbacks: Vec::new(),
            order_confirmations: 1,
            rate_limit: None,
        }
    }

    /// A server with no chain has no use for a key, and may have been given a throwaway one.
    pub(crate) fn lasting_wallet(&self) -> Result<&Wallet, Refusal> {
        let refusal =
            || Refusal::bad_request("this server has no chain, so it neither encrypts nor signs");
        self.chains()
            .next()
            .map(|_| &self.wallet)
            .ok_or_else(refusal)
    }

    pub(crate) fn check_publisher(&self, publisher: Address) -> Result<(), Refusal> {
        if self.publishers.is_empty() || self.publishers.contains(&publisher) {
            return Ok(());
        }
        Err(Refusal::forbidden(format!(
            "{publisher} is not among the publishers that this provider serves"
        )))
    }

    pub(crate) fn chains(&self) -> impl Iterator<Item = &Chain> {
        self.factories
            .iter()
            .map(Factory::chain)
            .chain(self.registries.iter().map(Registry::chain))
    }

    pub(crate) fn chain_ids(&self) -> BTreeSet<u64> {
        self.chains().map(Chain::id).collect()
    }

    pub(crate) fn indexed_chains(&self) -> Vec<u64> {
        Vec::from_iter(
            self.factories
                .iter()
                .map(|factory| factory.chain().id())
                .collect::<BTreeSet<_>>(),
        )
    }

    /// The factories on a chain; at least one.
    pub(crate) fn factories_on(&self, chain_id: u64) -> Result<Vec<&Factory>, Refusal> {
        let factories: Vec<_> = self
            .factories
            .iter()
            .filter(|factory| factory.chain().id() == chain_id)
            .collect();
        if factories.is_empty() {
            return Err(Refusal::bad_request(format!(
                "this server serves chains {:?}, not chain {chain_id}",
                self.indexed_chains()
            )));
        }
        Ok(factories)
    }
}
