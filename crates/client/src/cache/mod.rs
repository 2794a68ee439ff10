//! A client of metadata caches, and the types of their answers.
//!
//! ```no_run
//! # async fn example(did: ddokit_client::Did) -> Result<(), ddokit_client::Error> {
//! let cache = ddokit_client::Cache::new("http://127.0.0.1:8030")?;
//! let asset = cache.asset(&did).await?;
//! let name = asset.ddo.metadata().and_then(|metadata| metadata.name());
//! println!("{name:?} was ordered {} times", asset.orders.unwrap_or(0));
//! # Ok(()) }
//! ```

mod ocean_node;

use alloy_primitives::Address;
use ddokit_chain::{Chain, Factory, Registry, V3Metadata};
pub use ddokit_ddo::cache::{
    AssetStatus, CachedAsset, ChainHealth, Change, Health, HealthStatus, IndexProgress,
    IndexVerdict, Lookup, PurgatoryFlag, SearchResults, ServiceToken, VersionStatus,
};
use ddokit_ddo::{
    AssetId,
    cache::{Layout, SearchReply},
};
use ddokit_did::{Did, core::entries, json};
use ddokit_fetch::{Fetcher, Hosts, Request, parse_url};
use serde::de::DeserializeOwned;
use serde_json::Value;

pub(crate) use self::ocean_node::is_ocean_node;
#[doc(hidden)]
pub use self::ocean_node::{Listing, OceanNode};
use crate::{Error, provider::error_message};

const QUERY_PATH: &str = "/api/aquarius/assets/query";
const MAX_REPLY_BYTES: usize = 40 << 20;

/// A metadata cache with Aquarius's routes. Its answers are its own word:
/// [`Resolver::verify`](crate::Resolver::verify) checks one.
#[derive(Clone, Debug)]
pub struct Cache {
    base: String,
    origin: String,
    fetcher: Fetcher,
    has_all_generations: bool,
}

/// The contracts that a server names.
#[doc(hidden)]
#[derive(Clone, Debug, Default)]
pub struct ServedContracts {
    pub factories: Vec<Factory>,
    pub registry: Option<Registry>,
    pub v3: Option<V3Metadata>,
}

impl Cache {
    /// The cache at this URL.
    pub fn new(url: &str) -> Result<Self, Error> {
        let url = parse_url(url)
            .map_err(|error| Error::Input(format!("the cache's URL cannot be used: {error}")))?;
        let base = url[..url::Position::AfterPath]
            .trim_end_matches('/')
            .to_owned();
        Ok(Self {
            base,
            origin: url.origin().ascii_serialization(),
            fetcher: Fetcher::new(Hosts::Any),
            has_all_generations: false,
        })
    }

    /// Limits the hosts that its URL, and any redirect, may lead to. A service should use
    /// [`Hosts::Public`] for a URL that a stranger gave it.
    pub fn hosts(self, hosts: Hosts) -> Self {
        Self {
            fetcher: Fetcher::new(hosts),
            ..self
        }
    }

    /// Makes searches and statuses find OEP-7 and v3 assets too, on a ddokit server. Any other cache ignores
    /// it. [`CachedAsset::generation`] tells them apart.
    pub fn all_generations(self) -> Self {
        Self {
            has_all_generations: true,
            ..self
        }
    }

    pub(crate) fn at(base: &str, origin: &str, fetcher: &Fetcher) -> Self {
        Self {
            base: base.to_owned(),
            origin: origin.to_owned(),
            fetcher: fetcher.clone(),
            has_all_generations: false,
        }
    }

    /// The asset that the cache serves for a DID. If there is none, the error's kind is `NotFound`,
    /// and a ddokit server's message says why.
    pub async fn asset(&self, did: &Did) -> Result<CachedAsset, Error> {
        let id = AssetId::try_from(did).map_err(|error| Error::Input(error.to_string()))?;
        let reply = self.asset_reply(id).await?;
        let as_aquarius = self.read_asset(reply.clone(), Layout::TopLevel, id)?;
        let as_ocean_node = self.read_asset(reply, Layout::IndexedMetadata, id)?;
        // They differ only if the publisher has put such fields into the document itself.
        let is_from_ocean_node = as_aquarius != as_ocean_node && self.ocean_node().await.is_some();
        Ok(if is_from_ocean_node {
            as_ocean_node
        } else {
            as_aquarius
        })
    }

    /// Searches with an Elasticsearch request. ocean-node has no such route.
    pub async fn assets(&self, request: &Value) -> Result<SearchResults, Error> {
        let reply = self.ask(self.search_request(request)).await?;
        let results = self.typed::<SearchReply<Value>>(reply)?.into_results();
        results.map_err(|error| self.unexpected(error))
    }

    /// What became of an asset's documents, and so why it is served or not.
    pub async fn asset_status(&self, lookup: Lookup) -> Result<AssetStatus, Error> {
        if let Some(node) = self.ocean_node().await {
            return node.status(lookup).await;
        }
        let (by, value) = lookup.parameter();
        self.typed(self.status(by, &value).await?)
            .map(AssetStatus::normalized)
    }

    /// How far each chain is indexed. Aquarius has no such route.
    pub async fn chain_health(&self) -> Result<Health, Error> {
        match self.ocean_node().await {
            Some(node) => node.health().await,
            None => self.typed(self.health().await?),
        }
    }

    /// As [`assets`](Self::assets), but returns Elasticsearch's reply as JSON.
    pub async fn search(&self, request: &Value) -> Result<Value, Error> {
        self.ask(self.search_request(request))
            .await
            .map(json::nearest)
    }

    /// As [`asset_status`](Self::asset_status), but returns the cache's own JSON. `by` is `did`,
    /// `nft` or `txId`.
    pub async fn status(&self, by: &str, value: &str) -> Result<Value, Error> {
        let request = self
            .get("/api/aquarius/state/ddo")
            .map(|request| self.with_generations(request.query(by, value)));
        self.ask(request).await.map(json::nearest)
    }

    /// As [`chain_health`](Self::chain_health), but returns a ddokit server's JSON.
    pub async fn health(&self) -> Result<Value, Error> {
        self.ask(self.get("/health")).await.map(json::nearest)
    }

    /// The contracts that a ddokit server follows on this chain. Any other server names none.
    #[doc(hidden)]
    pub async fn contracts(&self, chain: &Chain) -> Result<ServedContracts, Error> {
        let root = self.ask(self.get("/")).await?;
        let listed = |name: &str| entries(&root[name][chain.id().to_string()]);
        let read = |served: &Value| {
            let address: Address = served["address"].as_str()?.parse().ok()?;
            Some((address, served["startBlock"].as_u64()?))
        };
        let factory = |(address, start_block): (_, u64)| {
            let factory = Factory::new(chain, address);
            let start_block = start_block.max(factory.start_block());
            factory.with_start_block(start_block).untrusted()
        };
        let v3 = |(address, start)| V3Metadata::new(chain, address).with_start_block(start);
        let registry =
            |address: &Value| Some(Registry::new(chain, address.as_str()?.parse().ok()?));
        Ok(ServedContracts {
            factories: listed("factories")
                .iter()
                .filter_map(read)
                .map(factory)
                .collect(),
            registry: listed("registries").iter().find_map(registry),
            v3: listed("v3Metadata").iter().find_map(read).map(v3),
        })
    }

    async fn post(&self, path: &str, body: &Value) -> Result<Value, Error> {
        self.ask(self.json_request(path, body))
            .await
            .map(json::nearest)
    }

    fn get(&self, path: &str) -> Result<Request, ddokit_fetch::Error> {
        Request::get(&format!("{}{path}", self.base))
    }

    fn search_request(&self, body: &Value) -> Result<Request, ddokit_fetch::Error> {
        Ok(self.with_generations(self.json_request(QUERY_PATH, body)?))
    }

    fn with_generations(&self, request: Request) -> Request {
        match self.has_all_generations {
            true => request.query("generation", "all"),
            false => request,
        }
    }

    fn json_request(&self, path: &str, body: &Value) -> Result<Request, ddokit_fetch::Error> {
        Request::post(
            &format!("{}{path}", self.base),
            "application/json",
            body.to_string().into_bytes(),
        )
    }

    async fn asset_reply(&self, id: AssetId) -> Result<Value, Error> {
        self.ask(self.get(&format!("/api/aquarius/assets/ddo/{id}")))
            .await
    }

    fn read_asset(&self, reply: Value, layout: Layout, id: AssetId) -> Result<CachedAsset, Error> {
        CachedAsset::from_reply(reply, layout, Some(&id.to_string()))
            .map_err(|error| self.unexpected(error))
    }

    fn typed<T: DeserializeOwned>(&self, reply: Value) -> Result<T, Error> {
        T::deserialize(reply).map_err(|error| self.unexpected(error))
    }

    fn unexpected(&self, error: serde_json::Error) -> Error {
        let cause = ddokit_fetch::printable(&error.to_string());
        self.failed(format!("its answer is not a metadata cache's: {cause}"))
    }

    fn failed(&self, reason: impl ToString) -> Error {
        Error::Provider {
            url: self.origin.clone(),
            reason: reason.to_string(),
        }
    }

    /// The reply's JSON, with its numbers as they were written.
    async fn ask(&self, request: Result<Request, ddokit_fetch::Error>) -> Result<Value, Error> {
        let request = request
            .map_err(|error| self.failed(error))?
            .max_bytes(MAX_REPLY_BYTES);
        let reply = self
            .fetcher
            .send(request)
            .await
            .map_err(|error| self.failed(error))?;
        match (reply.status, json::parse_verbatim(&reply.body)) {
            (200, Ok(json)) => Ok(json),
            (400, Ok(_)) => Err(Error::Input(error_message(&reply))),
            // ocean-node says so in plain text, and has a web page for a route that it lacks.
            (404, _) if !reply.is_html() && !reply.body.is_empty() => {
                Err(Error::NoDocument(error_message(&reply)))
            }
            (status, _) => Err(self.failed(format!(
                "it answered HTTP {status}: {}",
                error_message(&reply)
            ))),
        }
    }
}
