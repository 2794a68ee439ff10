//! A client of providers: ours, Ocean's Python one, and ocean-node.

mod about;
mod access;
mod documents;
mod nonce;
pub mod signing;

use std::{
    collections::HashMap,
    sync::{Arc, Mutex, PoisonError},
    time::Duration,
};

use ddokit_fetch::{Fetcher, Hosts, Reply, Request, parse_url, printable};
use serde_json::Value;
use url::Url;

pub(crate) use self::{access::Wanted, documents::Decrypted};
use crate::Error;

const RETRY_PAUSES: [Duration; 2] = [Duration::from_millis(100), Duration::from_millis(400)];
// Decryptor URLs are strangers', so there can be any number of them.
const MAX_REMEMBERED: usize = 1024;

/// The providers that have been met, so that each is asked about itself only once.
#[derive(Clone, Debug)]
pub(crate) struct Providers {
    fetcher: Fetcher,
    known: Arc<Mutex<HashMap<String, Arc<Provider>>>>,
}

#[derive(Debug)]
pub(crate) struct Provider {
    base: String,
    origin: String,
    fetcher: Fetcher,
    about: tokio::sync::Mutex<Option<Arc<about::About>>>,
    /// One signed request at a time for a caller's own key, because a nonce must be above the last one.
    signing: tokio::sync::Mutex<()>,
}

impl Providers {
    pub(crate) fn new(hosts: Hosts) -> Self {
        Self { fetcher: Fetcher::new(hosts), known: Arc::default() }
    }

    pub(crate) fn fetcher(&self) -> &Fetcher {
        &self.fetcher
    }

    /// A provider whose URL is fit to go on chain.
    pub(crate) fn publishable(&self, url: &str) -> Result<Arc<Provider>, Error> {
        let has_secret = parse_url(url)
            .is_ok_and(|url| !url.username().is_empty() || url.password().is_some() || url.query().is_some());
        let refusal = "the provider's URL goes on chain, so it must be http or https, with no credentials and no query";
        self.at(url).filter(|_| !has_secret).ok_or_else(|| Error::Input(refusal.to_owned()))
    }

    /// `None` if the text is not an http or https URL.
    pub(crate) fn at(&self, url: &str) -> Option<Arc<Provider>> {
        let url: Url = parse_url(url).ok()?;
        let base = url[..url::Position::AfterPath].trim_end_matches('/').to_owned();
        let mut known = self.known.lock().unwrap_or_else(PoisonError::into_inner);
        if known.len() >= MAX_REMEMBERED {
            known.clear();
        }
        let provider = known.entry(base.clone()).or_insert_with(|| {
            let origin = url.origin().ascii_serialization();
            Arc::new(Provider {
                base,
                origin,
                fetcher: self.fetcher.clone(),
                about: Default::default(),
                signing: Default::default(),
            })
        });
        Some(provider.clone())
    }
}

impl Provider {
    /// Its URL, without a trailing slash.
    pub(crate) fn url(&self) -> &str {
        &self.base
    }

    /// Tries again after a gateway's error, or a nonce that another process with the same key took.
    async fn persist<F: Future<Output = Result<Reply, Error>>>(&self, attempt: impl Fn() -> F) -> Result<Reply, Error> {
        let mut pauses = RETRY_PAUSES.into_iter();
        loop {
            match (attempt().await?, pauses.next()) {
                (reply, Some(pause)) if matches!(reply.status, 429 | 502..=504) || is_about_nonce(&reply) => {
                    tokio::time::sleep(pause).await
                }
                (reply, _) => return Ok(reply),
            }
        }
    }

    async fn get_json(&self, url: &str) -> Result<Value, Error> {
        let request = Request::get(url).map_err(|error| self.error(error))?;
        let body = self.accepted(self.persist(|| self.send(request.clone())).await?)?;
        serde_json::from_slice(&body).map_err(|_| self.error("its reply is not JSON; check the URL"))
    }

    async fn send(&self, request: Request) -> Result<Reply, Error> {
        self.fetcher.send(request).await.map_err(|error| self.error(error))
    }

    fn accepted(&self, reply: Reply) -> Result<Vec<u8>, Error> {
        match reply.status {
            200 | 201 if !reply.is_html() => Ok(reply.body),
            status => Err(self.error(format_args!("it answered HTTP {status}: {}", complaint(&reply)))),
        }
    }

    fn route(&self, name: &str) -> String {
        format!("{}/api/services/{name}", self.base)
    }

    pub(crate) fn error(&self, reason: impl std::fmt::Display) -> Error {
        Error::Provider { url: self.origin.clone(), reason: reason.to_string() }
    }
}

/// The words of an error reply. The Python provider's `context` echoes the request, so only `error` is taken.
pub(crate) fn complaint(reply: &Reply) -> String {
    if reply.is_html() {
        return "a web page; check the URL".to_owned();
    }
    match serde_json::from_slice::<Value>(&reply.body) {
        Ok(json) => {
            printable(json["error"].as_str().or(json["message"].as_str()).or(json.as_str()).unwrap_or("no reason"))
        }
        Err(_) => printable(&String::from_utf8_lossy(&reply.body)),
    }
}

fn mentions(reply: &Reply, phrases: &[&str]) -> bool {
    let words = complaint(reply).to_ascii_lowercase();
    phrases.iter().any(|phrase| words.contains(phrase))
}

fn is_about_nonce(reply: &Reply) -> bool {
    matches!(reply.status, 400 | 401) && mentions(reply, &["nonce", "signature"])
}
