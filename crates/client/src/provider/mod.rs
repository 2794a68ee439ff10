//! A client of providers: ours, Ocean's Python one, and ocean-node.

mod about;
mod access;
mod documents;
mod files;
mod indexing;
mod nonce;
pub mod signing;
mod uploads;

use std::{
    collections::HashMap,
    sync::{Arc, Mutex, PoisonError},
    time::Duration,
};

use ddokit_ddo::model::Service;
use ddokit_did::json::parse_verbatim;
use ddokit_fetch::{Fetcher, Hosts, Reply, Request, parse_url, printable};
use serde_json::Value;
use tokio::time::Instant;
use url::Url;

pub(crate) use self::{
    access::FileRequest, documents::Decrypted, files::Condition, uploads::UploadProgress,
};
use crate::Error;

/// Where below its root a host keeps OEP-7 documents: the path of Ocean's first metadata store.
pub const HOSTED_PATH: &str = "/api/v1/aquarius/assets/ddo";
const RETRY_PAUSES: [Duration; 2] = [Duration::from_millis(100), Duration::from_millis(400)];
/// ocean-node counts requests by the minute.
const RATE_LIMIT_TIMEOUT: Duration = Duration::from_secs(150);
const RATE_LIMIT_PAUSE: Duration = Duration::from_secs(10);
const MAX_RATE_LIMIT_PAUSE: Duration = Duration::from_secs(61);
// Any publisher can choose a decryptor URL, so the cache needs a limit.
const MAX_CACHED_PROVIDERS: usize = 1024;

/// A cache of providers by URL, so that what each says about itself is not fetched for every
/// request.
#[derive(Clone, Debug)]
pub(crate) struct Providers {
    fetcher: Fetcher,
    rate_limit_timeout: Duration,
    known: Arc<Mutex<HashMap<String, Arc<Provider>>>>,
}

#[derive(Debug)]
pub(crate) struct Provider {
    base: String,
    origin: String,
    fetcher: Fetcher,
    /// How long a rate limit is waited out.
    rate_limit_timeout: Duration,
    about: tokio::sync::Mutex<Option<Arc<about::About>>>,
    /// Allows one signed request at a time with the caller's key, since each nonce must exceed the
    /// last.
    signing: tokio::sync::Mutex<()>,
}

impl Providers {
    pub(crate) fn new(hosts: Hosts) -> Self {
        let providers = Self {
            fetcher: Fetcher::new(hosts),
            rate_limit_timeout: RATE_LIMIT_TIMEOUT,
            known: Arc::default(),
        };
        if hosts == Hosts::Public {
            providers.without_rate_limit_wait()
        } else {
            providers
        }
    }

    /// Does not wait out rate limits. This is for a server, which an untrusted provider must not
    /// stall.
    pub(crate) fn without_rate_limit_wait(self) -> Self {
        Self {
            rate_limit_timeout: Duration::ZERO,
            known: Arc::default(),
            ..self
        }
    }

    pub(crate) fn fetcher(&self) -> &Fetcher {
        &self.fetcher
    }

    /// A provider whose URL is fit to go on chain.
    pub(crate) fn publishable(&self, url: &str) -> Result<Arc<Provider>, Error> {
        let has_secret = parse_url(url).is_ok_and(|url| {
            !url.username().is_empty() || url.password().is_some() || url.query().is_some()
        });
        let refusal = "the provider's URL goes on chain, so it must be http or https, with no \
                       credentials and no query";
        self.at(url)
            .filter(|_| !has_secret)
            .ok_or_else(|| Error::Input(refusal.to_owned()))
    }

    /// The provider that serves a service's files.
    pub(crate) fn of_service(&self, service: Service<'_>) -> Result<Arc<Provider>, Error> {
        let provider = service.service_endpoint().and_then(|url| self.at(url));
        provider.ok_or_else(|| {
            Error::Refused("the service's endpoint is not an http or https URL".to_owned())
        })
    }

    /// `None` if the text is not an http or https URL.
    pub(crate) fn at(&self, url: &str) -> Option<Arc<Provider>> {
        let url: Url = parse_url(url).ok()?;
        let base = url[..url::Position::AfterPath]
            .trim_end_matches('/')
            .to_owned();
        let mut known = self.known.lock().unwrap_or_else(PoisonError::into_inner);
        if known.len() >= MAX_CACHED_PROVIDERS {
            known.clear();
        }
        let provider = known.entry(base.clone()).or_insert_with(|| {
            let origin = url.origin().ascii_serialization();
            Arc::new(Provider {
                base,
                origin,
                fetcher: self.fetcher.clone(),
                rate_limit_timeout: self.rate_limit_timeout,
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

    /// Tries again after a rate limit, a gateway's error, or a nonce that another process with the
    /// same key took.
    async fn with_retries<F: Future<Output = Result<Reply, Error>>>(
        &self,
        attempt: impl Fn() -> F,
    ) -> Result<Reply, Error> {
        let mut pauses = RETRY_PAUSES.into_iter();
        let start = Instant::now();
        loop {
            let reply = attempt().await?;
            if self.wait_out_rate_limit(&reply, start).await {
                continue;
            }
            match (reply, pauses.next()) {
                (reply, Some(pause))
                    if is_rate_limit(&reply)
                        || matches!(reply.status, 502..=504)
                        || is_about_nonce(&reply) =>
                {
                    tokio::time::sleep(pause).await
                }
                (reply, _) => return Ok(reply),
            }
        }
    }

    /// If the reply is a rate limit and the timeout has not passed, waits and returns true.
    async fn wait_out_rate_limit(&self, reply: &Reply, since: Instant) -> bool {
        if !is_rate_limit(reply) || since.elapsed() >= self.rate_limit_timeout {
            return false;
        }
        let words = error_message(reply);
        let in_words = words
            .split_once("again in ")
            .and_then(|(_, rest)| rest.split(' ').next());
        let seconds = reply
            .header("retry-after")
            .or(in_words)
            .and_then(|seconds| seconds.parse().ok());
        let pause = seconds
            .map_or(RATE_LIMIT_PAUSE, Duration::from_secs)
            .clamp(RETRY_PAUSES[1], MAX_RATE_LIMIT_PAUSE);
        if pause.as_secs() > 1 {
            tracing::warn!(
                "the provider {} is rate limiting; waiting {} s",
                self.origin,
                pause.as_secs()
            );
        }
        tokio::time::sleep(pause).await;
        true
    }

    async fn get_json(&self, url: &str) -> Result<Value, Error> {
        let request = Request::get(url).map_err(|error| self.error(error))?;
        let body = self.success_body(self.with_retries(|| self.send(request.clone())).await?)?;
        parse_verbatim(&body).map_err(|_| self.error("its reply is not JSON; check the URL"))
    }

    async fn send(&self, request: Request) -> Result<Reply, Error> {
        self.fetcher
            .send(request)
            .await
            .map_err(|error| self.error(error))
    }

    fn success_body(&self, reply: Reply) -> Result<Vec<u8>, Error> {
        match reply.status {
            200 | 201 if !reply.is_html() => Ok(reply.body),
            status => Err(self.error(format_args!(
                "it answered HTTP {status}: {}",
                error_message(&reply)
            ))),
        }
    }

    fn route(&self, name: &str) -> String {
        format!("{}/api/services/{name}", self.base)
    }

    pub(crate) fn error(&self, reason: impl std::fmt::Display) -> Error {
        Error::Provider {
            url: self.origin.clone(),
            reason: reason.to_string(),
        }
    }
}

/// The message of an error reply. The Python provider's `context` echoes the request, so it is left
/// out.
pub(crate) fn error_message(reply: &Reply) -> String {
    if reply.is_html() {
        return "a web page; check the URL".to_owned();
    }
    match parse_verbatim(&reply.body) {
        Ok(json) => printable(
            json["error"]
                .as_str()
                .or(json["message"].as_str())
                .or(json.as_str())
                .unwrap_or("no reason"),
        ),
        Err(_) => printable(&String::from_utf8_lossy(&reply.body)),
    }
}

fn mentions(reply: &Reply, phrases: &[&str]) -> bool {
    let words = error_message(reply).to_ascii_lowercase();
    phrases.iter().any(|phrase| words.contains(phrase))
}

/// ocean-node answers 403 for some of its rate limits.
fn is_rate_limit(reply: &Reply) -> bool {
    reply.status == 429
        || (reply.status == 403 && mentions(reply, &["rate limit", "too many active connections"]))
}

fn is_about_nonce(reply: &Reply) -> bool {
    matches!(reply.status, 400 | 401) && mentions(reply, &["nonce", "signature"])
}

#[cfg(test)]
mod tests {
    use axum::{Router, http::StatusCode};
    use ddokit_testkit::{Stub, ends_after};

    use super::*;

    #[tokio::test]
    async fn a_rate_limit_is_waited_out_for_150_seconds_but_not_by_a_server() {
        let busy = Stub::start(Router::new().fallback(StatusCode::TOO_MANY_REQUESTS)).await;
        let patient = Providers::new(Hosts::Any);
        let server = Providers::new(Hosts::Any).without_rate_limit_wait();
        for (providers, seconds) in [(patient, 150..165), (server, 0..5)] {
            let provider = providers.at(&busy.url).unwrap();
            let asking = provider.send_waiting_out_rate_limits(Request::get(&busy.url).unwrap());
            assert_eq!(ends_after(seconds, asking).await.unwrap().status, 429);
        }
    }
}
