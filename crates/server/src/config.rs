//! What a server serves.

use std::{collections::BTreeSet, time::Duration};

use alloy_primitives::Address;
use axum::http::StatusCode;
use ddokit_chain::{Chain, Factory, Registry, V3Metadata, Wallet};
use ddokit_client::Hosts;
use ddokit_indexer::{Contracts, PurgatorySources};
use ddokit_store::Store;

use crate::{Storage, TrustedProxy, refusal::Refusal};

/// What a server serves.
#[non_exhaustive]
pub struct Config {
    /// Its database.
    pub store: Store,
    /// The key that documents and files are encrypted to. Whatever it encrypted is lost with it.
    pub wallet: Wallet,
    /// Keys that it had before. What was encrypted to them is still decrypted.
    pub former_wallets: Vec<Wallet>,
    /// The factories whose NFTs it indexes and serves, on any number of chains.
    pub factories: Vec<Factory>,
    /// The registries whose OEP-7 documents it hosts, resolves and indexes. None by default.
    pub registries: Vec<Registry>,
    /// The v3 Metadata contracts that it resolves from and indexes. None by default.
    pub v3: Vec<V3Metadata>,
    /// Who may have documents decrypted. Empty, the default, admits anyone.
    pub decrypters: Vec<Address>,
    /// The hosts that strangers' URLs may lead to. Only public ones by default.
    pub hosts: Hosts,
    /// If any are listed, a `did:oyd` is followed only to these repositories.
    pub locations: Vec<String>,
    /// Whether it takes its turn at indexing. It does by default.
    pub index: bool,
    /// Whether it reads its chains anew. The old assets are served until it has, and users' data
    /// stays.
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
    /// The proxies whose `X-Forwarded-For` says who a request is from. None by default.
    pub trusted_proxies: Vec<TrustedProxy>,
    /// The bytes that `did:oyd` logs and credentials, `did:ockam` claims and nonces may take. 1 GiB
    /// by default.
    pub write_quota: u64,
    /// Where it keeps the files that publishers upload. Without it, the default, it takes none.
    pub storage: Option<Storage>,
    /// The bytes that uploads may take. 10 GiB by default.
    pub storage_quota: u64,
    /// How long an upload is kept for an asset to use it. A day by default.
    pub unused_upload_lifetime: Duration,
    /// Whether each request is logged at the level `info`. It is not by default.
    pub logs_requests: bool,
    /// For each chain that it should serve as well, why its node cannot be used yet.
    #[doc(hidden)]
    pub missing_nodes: Vec<String>,
}

impl Config {
    /// A configuration with the defaults.
    pub fn new(store: Store, wallet: Wallet, factories: Vec<Factory>) -> Self {
        Self {
            store,
            wallet,
            former_wallets: Vec::new(),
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
            trusted_proxies: Vec::new(),
            write_quota: 1 << 30,
            storage: None,
            storage_quota: 10 << 30,
            unused_upload_lifetime: Duration::from_hours(24),
            logs_requests: false,
            missing_nodes: Vec::new(),
        }
    }

    /// A server with no chain has no use for a key, and may have been given a throwaway one.
    pub(crate) fn lasting_wallet(&self) -> Result<&Wallet, Refusal> {
        let refusal =
            || Refusal::bad_request("this server has no chain, so it neither encrypts nor signs");
        let has_chain = self.chains().next().is_some() || !self.missing_nodes.is_empty();
        has_chain.then_some(&self.wallet).ok_or_else(refusal)
    }

    /// Decrypts with its key or a former one.
    pub(crate) fn decrypt(&self, ciphertext: &[u8]) -> Option<Vec<u8>> {
        let mut wallets = std::iter::once(&self.wallet).chain(&self.former_wallets);
        wallets.find_map(|wallet| wallet.decrypt(ciphertext))
    }

    /// What is not found may be on a chain whose node has not answered yet.
    pub(crate) fn unless_nodes_are_missing(&self, refusal: Refusal) -> Refusal {
        if self.missing_nodes.is_empty() {
            return refusal;
        }
        let reason = format!(
            "the server cannot use an RPC node just now; try again ({})",
            refusal.message
        );
        Refusal::new(StatusCode::SERVICE_UNAVAILABLE, reason)
    }

    /// The chains that have a factory, each once.
    pub(crate) fn asset_chains(&self) -> Vec<&Chain> {
        each_once(self.factories.iter().map(Factory::chain))
    }

    /// The chains that have a contract of any generation, each once.
    pub(crate) fn followed_chains(&self) -> Vec<&Chain> {
        each_once(self.chains().chain(self.v3.iter().map(V3Metadata::chain)))
    }

    pub(crate) fn contracts_on(&self, chain_id: u64) -> Contracts {
        let mut contracts = Contracts {
            factories: self.factories.clone(),
            registries: self.registries.clone(),
            v3: self.v3.clone(),
        };
        contracts.factories.retain(|it| it.chain().id() == chain_id);
        contracts
            .registries
            .retain(|it| it.chain().id() == chain_id);
        contracts.v3.retain(|it| it.chain().id() == chain_id);
        contracts
    }

    pub(crate) fn followed_chain(&self, chain_id: u64) -> Result<&Chain, Refusal> {
        let chains = self.followed_chains();
        let found = chains.iter().find(|chain| chain.id() == chain_id);
        found
            .copied()
            .ok_or_else(|| self.not_served(chain_id, &chains))
    }

    fn not_served(&self, chain_id: u64, served: &[&Chain]) -> Refusal {
        let served: Vec<_> = served.iter().map(|chain| chain.id()).collect();
        let reason = format!("this server serves chains {served:?}, not chain {chain_id}");
        self.unless_nodes_are_missing(Refusal::bad_request(reason))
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
        self.followed_chains().into_iter().map(Chain::id).collect()
    }

    /// The factories on a chain; at least one.
    pub(crate) fn factories_on(&self, chain_id: u64) -> Result<Vec<&Factory>, Refusal> {
        let factories: Vec<_> = self
            .factories
            .iter()
            .filter(|factory| factory.chain().id() == chain_id)
            .collect();
        if factories.is_empty() {
            return Err(self.not_served(chain_id, &self.asset_chains()));
        }
        Ok(factories)
    }
}

fn each_once<'a>(chains: impl Iterator<Item = &'a Chain>) -> Vec<&'a Chain> {
    let mut chains: Vec<_> = chains.collect();
    chains.sort_by_key(|chain| chain.id());
    chains.dedup_by_key(|chain| chain.id());
    chains
}
