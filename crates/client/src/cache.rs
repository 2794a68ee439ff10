//! A client of metadata caches.

use ddokit_fetch::{Fetcher, Hosts, Request, parse_url};
use serde_json::Value;

use crate::{Error, provider::complaint};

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

    /// Sends an Elasticsearch request, and returns Elasticsearch's reply.
    pub async fn search(&self, request: &Value) -> Result<Value, Error> {
        self.ask(Request::post(
            &format!("{}/api/aquarius/assets/query", self.base),
            "application/json",
            request.to_string().into_bytes(),
        ))
        .await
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

    async fn ask(&self, request: Result<Request, ddokit_fetch::Error>) -> Result<Value, Error> {
        let failed = |reason: &dyn ToString| Error::Provider { url: self.origin.clone(), reason: reason.to_string() };
        let request = request.map_err(|error| failed(&error))?.max_bytes(MAX_REPLY_BYTES);
        let reply = self.fetcher.send(request).await.map_err(|error| failed(&error))?;
        match (reply.status, serde_json::from_slice(&reply.body)) {
            (200, Ok(json)) => Ok(json),
            (400, Ok(_)) => Err(Error::Input(complaint(&reply))),
            (404, Ok(_)) => Err(Error::NoDocument(complaint(&reply))),
            (status, _) => Err(failed(&format_args!("it answered HTTP {status}: {}", complaint(&reply)))),
        }
    }
}
