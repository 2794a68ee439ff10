//! What a provider's root route says about it: its software, chains and registries.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use alloy_primitives::Address;
use ddokit_chain::{MAX_CONFIRMATIONS, Registry};
use serde::Deserialize;
use serde_json::Value;

use super::Provider;
use crate::{Error, cache};

/// How long the answer is cached. The operator may upgrade the provider, or add a chain.
const ABOUT_LIFETIME: Duration = Duration::from_secs(60);

#[derive(Debug)]
pub(super) struct About {
    fetched_at: Instant,
    dialect: Dialect,
    is_ddokit: bool,
    chain_ids: Vec<u64>,
    /// The registries whose documents it hosts, by chain id. Only ours does that.
    registries: Value,
    /// The only publishers that it serves, if it names any.
    publishers: Vec<Address>,
    order_confirmations: u64,
    takes_uploads: bool,
    /// Its account on each chain, by chain id, and the one that it names for all.
    accounts: [Value; 2],
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Dialect {
    /// Ocean's Python provider, and ours.
    Classic,
    /// ocean-node before 1.0.
    EarlyNode,
    Node,
}

impl Provider {
    pub(crate) async fn check_chain(&self, chain_id: u64) -> Result<(), Error> {
        let served = &self.about().await?.chain_ids;
        if served.contains(&chain_id) {
            return Ok(());
        }
        // Clear the cache, so that a retry sees whether the chain has been added.
        *self.about.lock().await = None;
        Err(self.error(format_args!(
            "it serves chains {served:?}, not chain {chain_id}; choose one that serves this chain"
        )))
    }

    pub(crate) async fn check_registry(&self, registry: &Registry) -> Result<(), Error> {
        let chain_id = registry.chain().id();
        let address = registry.address();
        let about = self.about().await?;
        let listed = about.registries[chain_id.to_string()].as_array();
        if listed.is_some_and(|listed| listed.contains(&address.to_string().into())) {
            return Ok(());
        }
        Err(self.error(format_args!(
            "it hosts no documents for registry {address} on chain {chain_id}; start it with \
             --registry"
        )))
    }

    pub(crate) async fn serves_publisher(&self, publisher: Address) -> Result<bool, Error> {
        let listed = &self.about().await?.publishers;
        Ok(listed.is_empty() || listed.contains(&publisher))
    }

    /// How many blocks an order needs before the provider serves its files.
    pub(crate) async fn order_confirmations(&self) -> Result<u64, Error> {
        match self.about().await?.order_confirmations {
            count @ ..=MAX_CONFIRMATIONS => Ok(count),
            count => Err(self.error(format_args!(
                "it asks for {count} confirmations of an order, and the limit is \
                 {MAX_CONFIRMATIONS}"
            ))),
        }
    }

    pub(crate) async fn is_ocean_node(&self) -> Result<bool, Error> {
        Ok(self.dialect().await? != Dialect::Classic)
    }

    pub(crate) async fn takes_uploads(&self) -> Result<bool, Error> {
        Ok(self.about().await?.takes_uploads)
    }

    /// The account whose key it encrypts to on that chain, if it says.
    pub(crate) async fn account(&self, chain_id: u64) -> Result<Option<Address>, Error> {
        let [by_chain, for_all] = &self.about().await?.accounts;
        let named = by_chain[chain_id.to_string()].as_str().or(for_all.as_str());
        Ok(named.and_then(|account| account.parse().ok()))
    }

    pub(crate) async fn is_ddokit(&self) -> Result<bool, Error> {
        Ok(self.about().await?.is_ddokit)
    }

    pub(super) async fn dialect(&self) -> Result<Dialect, Error> {
        Ok(self.about().await?.dialect)
    }

    async fn about(&self) -> Result<Arc<About>, Error> {
        let mut known = self.about.lock().await;
        match known
            .clone()
            .filter(|about| about.fetched_at.elapsed() < ABOUT_LIFETIME)
        {
            Some(about) => Ok(about),
            None => Ok(known.insert(self.fetch_about().await?.into()).clone()),
        }
    }

    async fn fetch_about(&self) -> Result<About, Error> {
        let root = self.get_json(&format!("{}/", self.base)).await?;
        // Provider 1.x has one `chainId`, and ocean-node lists strings.
        let listed = root["chainIds"]
            .as_array()
            .map_or(std::slice::from_ref(&root["chainId"]), Vec::as_slice);
        let chain_ids: Vec<u64> = listed
            .iter()
            .filter_map(|id| id.as_u64().or_else(|| id.as_str()?.parse().ok()))
            .take(64)
            .collect();
        if chain_ids.is_empty() {
            return Err(self.error("it names no chain, so it is not a provider; check the URL"));
        }
        // Every ocean-node gives its version as 0.0.1. Its public key came with the new signatures,
        // in 1.0.
        let dialect = match (cache::is_ocean_node(&root), root.get("nodePublicKey")) {
            (true, Some(_)) => Dialect::Node,
            (true, None) => Dialect::EarlyNode,
            (false, _) => Dialect::Classic,
        };
        Ok(About {
            fetched_at: Instant::now(),
            dialect,
            order_confirmations: root["orderConfirmations"].as_u64().unwrap_or(1),
            is_ddokit: root["software"] == "ddokit",
            takes_uploads: root["takesUploads"] == true,
            accounts: ["providerAddresses", "providerAddress"].map(|key| root[key].clone()),
            chain_ids,
            registries: root["registries"].clone(),
            publishers: Vec::deserialize(&root["allowedPublishers"]).unwrap_or_default(),
        })
    }
}
