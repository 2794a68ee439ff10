//! JSON-RPC over HTTP, one stateless request at a time: nodes differ too much on batches and filters.

mod fault;

use std::{
    sync::atomic::{AtomicU64, Ordering},
    time::Duration,
};

use ddokit_fetch::{Fetcher, Hosts, Reply, Request, parse_url, printable};
use serde::{Deserialize, de::DeserializeOwned};
use serde_json::{Value, json, value::RawValue};
use tokio::time::sleep;
use url::Url;

pub(crate) use self::fault::{Fault, NodeError};
use crate::{Error, revert};

const TIMEOUT: Duration = Duration::from_secs(30);
const MAX_REPLY_BYTES: usize = 32 << 20;
/// The pauses before each new attempt after a failure that may pass.
pub(crate) const RETRY_PAUSES: [Duration; 4] =
    [Duration::from_millis(20), Duration::from_millis(80), Duration::from_millis(300), Duration::from_millis(900)];
const RATE_LIMIT_PATIENCE: Duration = Duration::from_secs(120);
const LONGEST_REQUESTED_WAIT: Duration = Duration::from_secs(15 * 60);

pub(crate) struct Rpc {
    url: Url,
    fetcher: Fetcher,
    requests: AtomicU64,
}

#[derive(Deserialize)]
struct Envelope<'a> {
    #[serde(borrow, default, deserialize_with = "even_if_null")]
    result: Option<&'a RawValue>,
    error: Option<Value>,
}

fn even_if_null<'de, D: serde::Deserializer<'de>>(deserializer: D) -> Result<Option<&'de RawValue>, D::Error> {
    Deserialize::deserialize(deserializer).map(Some)
}

impl Rpc {
    pub(crate) fn new(url: &str) -> Result<Self, Error> {
        Ok(Self {
            url: parse_url(url).map_err(|_| Error::RpcUrl)?,
            fetcher: Fetcher::new(Hosts::Any),
            requests: AtomicU64::new(0),
        })
    }

    pub(crate) fn is_local(&self) -> bool {
        ddokit_fetch::is_loopback(&self.url)
    }

    pub(crate) fn requests(&self) -> u64 {
        self.requests.load(Ordering::Relaxed)
    }

    /// Asks, and asks again after a failure that may pass. Only for requests that are safe to repeat.
    pub(crate) async fn request<T: DeserializeOwned>(&self, method: &'static str, params: Value) -> Result<T, Error> {
        self.persist(method, &params).await.map_err(|fault| fault.into_error(method))
    }

    pub(crate) async fn persist<T: DeserializeOwned>(&self, method: &str, params: &Value) -> Result<T, Fault> {
        let mut pauses = RETRY_PAUSES.into_iter();
        loop {
            match (self.attempt(method, params).await, pauses.next()) {
                (Err(fault), Some(pause)) if fault.may_pass() => sleep(pause).await,
                (outcome, _) => return outcome,
            }
        }
    }

    /// Asks once, apart from waiting out rate limits, under which the node has done nothing.
    pub(crate) async fn attempt<T: DeserializeOwned>(&self, method: &str, params: &Value) -> Result<T, Fault> {
        let body = json!({"jsonrpc": "2.0", "id": 1, "method": method, "params": params}).to_string();
        let request =
            Request::post(self.url.as_str(), "application/json", body.into_bytes()).map_err(Fault::Transport)?;
        let request = request.timeout(TIMEOUT).max_bytes(MAX_REPLY_BYTES);

        let (mut backoff, mut waited) = (Duration::from_millis(50), Duration::ZERO);
        loop {
            self.requests.fetch_add(1, Ordering::Relaxed);
            let reply = self.fetcher.send(request.clone()).await.map_err(Fault::Transport)?;
            match self.decode(&reply) {
                Err(error) if error.is_rate_limit() && waited < RATE_LIMIT_PATIENCE => {
                    let wait = error.wait().unwrap_or_default().clamp(backoff, LONGEST_REQUESTED_WAIT);
                    if wait.as_secs() > 1 {
                        tracing::warn!("the RPC node is rate limiting; waiting {} s", wait.as_secs());
                    }
                    sleep(wait).await;
                    (backoff, waited) = ((backoff * 2).min(Duration::from_secs(10)), waited + wait);
                }
                outcome => return outcome.map_err(|error| Fault::Node(*error)),
            }
        }
    }

    fn decode<T: DeserializeOwned>(&self, reply: &Reply) -> Result<T, Box<NodeError>> {
        let status = reply.status;
        // Nodes put their reason in a JSON body under HTTP 400, 413 and 429 too.
        let (message, error) = match serde_json::from_slice::<Envelope<'_>>(&reply.body) {
            Ok(Envelope { error: Some(error), .. }) => {
                (error["message"].as_str().or(error.as_str()).unwrap_or("an error without a message").to_owned(), error)
            }
            Ok(Envelope { result: Some(result), .. }) if status == 200 => match serde_json::from_str(result.get()) {
                Ok(result) => return Ok(result),
                Err(_) => ("its result is not of the expected form".to_owned(), Value::Null),
            },
            _ if reply.is_html() => {
                (format!("it answered with a web page (HTTP {status}); check the RPC URL"), Value::Null)
            }
            _ => (format!("its reply is not JSON-RPC (HTTP {status}); check the RPC URL"), Value::Null),
        };
        Err(Box::new(NodeError {
            status,
            code: error["code"].as_i64(),
            message: printable(&self.redact(message)),
            data: error["data"].clone(),
            retry_after: reply.header("retry-after").and_then(|seconds| seconds.parse().ok()),
        }))
    }

    /// Nodes echo API keys, which may sit in any part of the URL.
    fn redact(&self, message: String) -> String {
        let url = self.url.as_str();
        let parts =
            url.split(['/', '?', '&', '=', ':', '@']).skip(1).chain(self.url.host_str().unwrap_or_default().split('.'));
        std::iter::once(url)
            .chain(parts.filter(|part| part.len() >= 6))
            .fold(message, |text, part| text.replace(part, "…"))
    }
}

impl Fault {
    /// Whether the node says that it does not have a block's state, or that the block is no valid parameter.
    pub(crate) fn is_about_the_block(&self) -> bool {
        matches!(self, Self::Node(error) if error.is_pruned() || error.code == Some(-32602))
    }

    fn may_pass(&self) -> bool {
        match self {
            Self::Transport(error) => {
                matches!(error, ddokit_fetch::Error::Broken | ddokit_fetch::Error::Unreachable(_))
            }
            Self::Node(error) => !error.is_final() && !error.is_rate_limit(),
        }
    }

    pub(crate) fn into_error(self, method: &'static str) -> Error {
        match self {
            Self::Transport(error) => Error::Transport(error),
            Self::Node(error) => match error.revert_data() {
                Some(data) if data.is_empty() => Error::Reverted(error.message),
                Some(data) => Error::Reverted(revert::explain(&data)),
                None if error.is_rate_limit() => Error::RateLimited(error.message),
                None => Error::Rpc { method, message: error.message },
            },
        }
    }
}
