//! A client of metadata caches.

mod ocean_node;

use ddokit_did::json;
use ddokit_fetch::{Fetcher, Hosts, Request, parse_url};
use serde_json::Value;

pub(crate) use self::ocean_node::is_ocean_node;
#[doc(hidden)]
pub use self::ocean_node::{Listing, OceanNode};
use crate::{Error, provider::error_message};

const MAX_REPLY_BYTES: usize = 40 << 20;

/// A metadata cache with Aquarius's routes. Its answers are its own word: [`Resolver::verify`](crate::Resolver::verify) checks one.
#[derive(Clone, Debug)]
pub struct Cache {
    base: String,
    origin: String,
    fetcher: Fetcher,
}

impl Cache {
    /// The cache at this URL.
    pub fn new(url: &str) -> Result<Self, Error> {
        let url = parse_url(url).map_err(|error| Error::Input(format!("the cache's URL cannot be used: {error}")))?;
        let base = url[..url::Position::AfterPath].trim_end_matches('/').to_owned();
        Ok(Self { base, origin: url.origin().ascii_serialization(), fetcher: Fetcher::new(Hosts::Any) })
    }

    /// Limits the hosts that its URL, and any redirect, may lead to. A service should use [`Hosts::Public`] for a URL
    /// that a stranger gave it.
    pub fn hosts(self, hosts: Hosts) -> Self {
        Self { fetcher: Fetcher::new(hosts), ..self }
    }

    pub(crate) fn at(base: &str, origin: &str, fetcher: &Fetcher) -> Self {
        Self { base: base.to_owned(), origin: origin.to_owned(), fetcher: fetcher.clone() }
    }

    /// Sends an Elasticsearch request, and returns Elasticsearch's reply.
    pub async fn search(&self, request: &Value) -> Result<Value, Error> {
        self.post("/api/aquarius/assets/query", request).await
    }

    /// What became of an asset's documents. `by` is `did`, `nft` or `txId`.
    pub async fn status(&self, by: &str, value: &str) -> Result<Value, Error> {
        self.ask(Request::get(&format!("{}/api/aquarius/state/ddo", self.base)).map(|request| request.query(by, value)))
            .await
    }

    /// How far each chain is indexed.
    pub async fn health(&self) -> Result<Value, Error> {
        self.ask(Request::get(&format!("{}/health", self.base))).await
    }

    async fn post(&self, path: &str, body: &Value) -> Result<Value, Error> {
        self.ask(Request::post(&format!("{}{path}", self.base), "application/json", body.to_string().into_bytes()))
            .await
    }

    async fn ask(&self, request: Result<Request, ddokit_fetch::Error>) -> Result<Value, Error> {
        let failed = |reason: &dyn ToString| Error::Provider { url: self.origin.clone(), reason: reason.to_string() };
        let request = request.map_err(|error| failed(&error))?.max_bytes(MAX_REPLY_BYTES);
        let reply = self.fetcher.send(request).await.map_err(|error| failed(&error))?;
        match (reply.status, json::parse_verbatim(&reply.body).map(json::nearest)) {
            (200, Ok(json)) => Ok(json),
            (400, Ok(_)) => Err(Error::Input(error_message(&reply))),
            // ocean-node says so in plain text, and has a web page for a route that it lacks.
            (404, _) if !reply.is_html() && !reply.body.is_empty() => Err(Error::NoDocument(error_message(&reply))),
            (status, _) => Err(failed(&format_args!("it answered HTTP {status}: {}", error_message(&reply)))),
        }
    }
}
