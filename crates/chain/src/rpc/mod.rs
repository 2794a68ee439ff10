//! JSON-RPC over HTTP, one stateless request at a time: nodes differ too much on batches and
//! filters.

mod fault;
mod nodes;
mod throttle;

use std::{
    sync::{
        Arc, OnceLock,
        atomic::{AtomicBool, AtomicU64, Ordering},
    },
    time::Duration,
};

use alloy_primitives::U64;
use ddokit_fetch::{Fetcher, Hosts, Reply, Request, printable};
use serde::{Deserialize, de::DeserializeOwned};
use serde_json::{Value, json, value::RawValue};
use tokio::time::{Instant, sleep, timeout};

pub(crate) use self::fault::{Fault, NodeError};
use self::{
    nodes::{Node, Nodes},
    throttle::Throttle,
};
use crate::{Connection, Error, task::Task};

const TIMEOUT: Duration = Duration::from_secs(30);
/// For a node that has not answered yet, when there are others.
const FIRST_ANSWER_TIMEOUT: Duration = Duration::from_secs(2);
pub(crate) const MAX_REPLY_BYTES: usize = 32 << 20;
/// How much of an error's body is read. It is far more than is shown, so that an API key is not cut
/// in two and then missed by the redaction.
const MAX_ERROR_BODY_BYTES: usize = 16 << 10;
/// The pauses before each retry after a transient failure.
pub(crate) const RETRY_PAUSES: [Duration; 4] = [
    Duration::from_millis(20),
    Duration::from_millis(80),
    Duration::from_millis(300),
    Duration::from_millis(900),
];
pub(crate) const OUTAGE_PAUSE: Duration = Duration::from_secs(1);
const RATE_LIMIT_TIMEOUT: Duration = Duration::from_secs(120);
const MAX_REQUESTED_WAIT: Duration = Duration::from_mins(15);

pub(crate) struct Rpc {
    nodes: Nodes,
    /// What the first node to answer said. The others must say the same.
    chain_id: OnceLock<U64>,
    fallback_chains: Vec<u64>,
    fetcher: Fetcher,
    throttle: Arc<Throttle>,
    outage_timeout: Duration,
    requests: Arc<AtomicU64>,
    /// Whether the node has ever answered. Until then, a refused connection means a wrong URL, not
    /// an outage.
    has_answered: AtomicBool,
    /// Whether the present outage has been logged.
    is_down: AtomicBool,
}

/// The attempts at one request.
pub(crate) struct Retries {
    count: usize,
    first_failure: Option<Instant>,
}

impl Retries {
    pub(crate) const NONE: Self = Self {
        count: 0,
        first_failure: None,
    };

    /// Whether the short pauses are used up.
    pub(crate) fn has_used_short_pauses(&self) -> bool {
        self.count >= RETRY_PAUSES.len()
    }
}

#[derive(Deserialize)]
struct Envelope<'a> {
    #[serde(borrow, default, deserialize_with = "even_if_null")]
    result: Option<&'a RawValue>,
    error: Option<Value>,
}

fn even_if_null<'de, D: serde::Deserializer<'de>>(
    deserializer: D,
) -> Result<Option<&'de RawValue>, D::Error> {
    Deserialize::deserialize(deserializer).map(Some)
}

impl Rpc {
    pub(crate) fn new(url: &str, connection: &Connection) -> Result<Self, Error> {
        Ok(Self {
            nodes: Nodes::new(url, connection)?,
            chain_id: OnceLock::new(),
            fallback_chains: connection.fallback_chains.clone(),
            fetcher: Fetcher::new(Hosts::Any),
            throttle: Throttle::new(connection.concurrency).into(),
            outage_timeout: connection.outage_timeout,
            requests: Arc::default(),
            has_answered: AtomicBool::new(false),
            is_down: AtomicBool::new(false),
        })
    }

    /// The URL's scheme, host and port. Even the host may hold an API key, so do not show it.
    pub(crate) fn origin(&self) -> String {
        self.nodes.current().1.url.origin().ascii_serialization()
    }

    /// How many requests may be in flight now.
    pub(crate) fn concurrency(&self) -> usize {
        self.throttle.allowed()
    }

    pub(crate) fn is_local(&self) -> bool {
        self.nodes
            .all()
            .iter()
            .all(|node| ddokit_fetch::is_loopback(&node.url))
    }

    pub(crate) fn fail_over(&self) {
        self.nodes.leave(self.nodes.current().0);
    }

    pub(crate) fn requests(&self) -> u64 {
        self.requests.load(Ordering::Relaxed)
    }

    /// Sends a request, and retries after a transient failure. Only for requests that are safe to
    /// repeat.
    pub(crate) async fn request<T: DeserializeOwned>(
        &self,
        method: &'static str,
        params: Value,
    ) -> Result<T, Error> {
        self.request_with_retries(method, &params)
            .await
            .map_err(|fault| fault.into_error(method))
    }

    /// As [`request`](Self::request), but gives the caller the fault to inspect.
    pub(crate) async fn request_with_retries<T: DeserializeOwned>(
        &self,
        method: &str,
        params: &Value,
    ) -> Result<T, Fault> {
        let mut retries = Retries::NONE;
        loop {
            match self.attempt(method, params).await {
                Err(fault)
                    if fault.is_transient()
                        && !(method == "eth_getLogs" && fault.is_too_many_logs())
                        && self
                            .wait_before_retry(self.is_outage(&fault), &mut retries)
                            .await => {}
                outcome => return outcome,
            }
        }
    }

    /// Waits before a retry, or returns false if there have been enough. An outage is retried until
    /// its timeout, and any other fault only a few times.
    pub(crate) async fn wait_before_retry(&self, is_outage: bool, retries: &mut Retries) -> bool {
        let failing_for = retries
            .first_failure
            .get_or_insert_with(Instant::now)
            .elapsed();
        let pause = match RETRY_PAUSES.get(retries.count) {
            Some(pause) => *pause,
            None if is_outage && failing_for < self.outage_timeout => {
                if !self.is_down.swap(true, Ordering::Relaxed) {
                    let seconds = self.outage_timeout.as_secs();
                    tracing::warn!("the RPC node is down; trying again for up to {seconds} s");
                }
                OUTAGE_PAUSE
            }
            None => return false,
        };
        retries.count += 1;
        sleep(pause).await;
        true
    }

    pub(crate) fn is_outage(&self, fault: &Fault) -> bool {
        match fault {
            Fault::Transport(_) => {
                fault.is_transient() && self.has_answered.load(Ordering::Relaxed)
            }
            Fault::Node(error) => error.is_from_gateway() || error.is_internal(),
        }
    }

    /// Sends a request once. Only a rate limit is retried, since the node has then done nothing.
    pub(crate) async fn attempt<T: DeserializeOwned>(
        &self,
        method: &str,
        params: &Value,
    ) -> Result<T, Fault> {
        self.attempt_within(method, params, MAX_REPLY_BYTES).await
    }

    /// As [`attempt`](Self::attempt), with a limit on the reply's size. If there are several nodes
    /// and one is down, the others are tried in turn.
    pub(crate) async fn attempt_within<T: DeserializeOwned>(
        &self,
        method: &str,
        params: &Value,
        max_bytes: usize,
    ) -> Result<T, Fault> {
        let mut others = self.nodes.all().len() - 1;
        loop {
            let (index, node) = self.nodes.current();
            let is_last = others == 0;
            let fault = match self.confirm_chain(index, node, is_last).await {
                Err(fault) => fault,
                Ok(()) => match self
                    .attempt_at(node, method, params, max_bytes, is_last)
                    .await
                {
                    Err(fault) if fault.is_node_down() => fault,
                    outcome => {
                        self.nodes.note_answer(index);
                        return outcome;
                    }
                },
            };
            self.nodes.leave(index);
            // A transaction may have arrived, and only its sender can find that out.
            if is_last || method == "eth_sendRawTransaction" {
                return Err(fault);
            }
            others -= 1;
        }
    }

    async fn confirm_chain(&self, index: usize, node: &Node, is_last: bool) -> Result<(), Fault> {
        if self.nodes.all().len() == 1 || node.is_confirmed.load(Ordering::Relaxed) {
            return Ok(());
        }
        let params = json!([]);
        let asking = self.attempt_at(node, "eth_chainId", &params, MAX_ERROR_BODY_BYTES, is_last);
        let timed_out = Fault::Transport(ddokit_fetch::Error::Timeout);
        let limit = if is_last {
            TIMEOUT
        } else {
            FIRST_ANSWER_TIMEOUT
        };
        let found: U64 = timeout(limit, asking).await.unwrap_or(Err(timed_out))?;
        let may_decide = index == 0 || self.fallback_chains.contains(&found.to());
        let expected = match (self.chain_id.get(), self.fallback_chains.first()) {
            (None, Some(usual)) if !may_decide => U64::from(*usual),
            _ => *self.chain_id.get_or_init(|| found),
        };
        if found != expected {
            let message = format!(
                "node {} serves chain {found}, and not chain {expected}",
                index + 1
            );
            if !node.is_foreign.swap(true, Ordering::Relaxed) {
                tracing::warn!("RPC {message}, so it is not used");
            }
            return Err(Fault::Node(Box::new(NodeError {
                status: 502,
                message,
                ..Default::default()
            })));
        }
        node.is_confirmed.store(true, Ordering::Relaxed);
        Ok(())
    }

    /// A rate limit is waited out only at the last node that is left to try.
    async fn attempt_at<T: DeserializeOwned>(
        &self,
        node: &Node,
        method: &str,
        params: &Value,
        max_bytes: usize,
        is_last: bool,
    ) -> Result<T, Fault> {
        let body =
            json!({"jsonrpc": "2.0", "id": 1, "method": method, "params": params}).to_string();
        let request = node
            .post(body.into_bytes())
            .map_err(Fault::Transport)?
            .timeout(TIMEOUT)
            .max_bytes(max_bytes);

        let mut backoff = Duration::from_millis(50);
        let mut waited = Duration::ZERO;
        loop {
            let reply = self.spawn_request(request.clone()).join().await?;
            let outcome = Self::decode(node, &reply).map_err(|mut error| {
                // Treat it as a rate limit, except for `eth_getLogs`. There it may also mean too
                // many logs, or that the method is disabled.
                if error.is_unspecified_limit() && method != "eth_getLogs" {
                    error.status = 429;
                }
                error
            });
            match outcome {
                Ok(result) => {
                    self.has_answered.store(true, Ordering::Relaxed);
                    self.is_down.store(false, Ordering::Relaxed);
                    self.throttle.on_success();
                    return Ok(result);
                }
                Err(error) if error.is_rate_limit() && is_last && waited < RATE_LIMIT_TIMEOUT => {
                    let wait = error
                        .requested_wait()
                        .unwrap_or_default()
                        .clamp(backoff, MAX_REQUESTED_WAIT);
                    if self.throttle.on_rate_limit(wait) && wait.as_secs() > 1 {
                        tracing::warn!(
                            "the RPC node is rate limiting; waiting {} s",
                            wait.as_secs()
                        );
                    }
                    backoff = (backoff * 2).min(Duration::from_secs(10));
                    waited += wait;
                }
                Err(error) => return Err(Fault::Node(error)),
            }
        }
    }

    /// Halves the requests in flight, and pauses them for a moment.
    pub(crate) fn slow_down(&self) {
        self.throttle.on_rate_limit(RETRY_PAUSES[1]);
    }

    /// Sends the request in a task of its own. Otherwise a caller that stops polling, as a stream
    /// may, would keep its permit and block all other requests.
    fn spawn_request(&self, request: Request) -> Task<Reply> {
        let throttle = self.throttle.clone();
        let fetcher = self.fetcher.clone();
        let requests = self.requests.clone();
        Task::spawn(async move {
            let _permit = throttle.acquire().await;
            requests.fetch_add(1, Ordering::Relaxed);
            fetcher.send(request).await.map_err(Fault::Transport)
        })
    }

    fn decode<T: DeserializeOwned>(node: &Node, reply: &Reply) -> Result<T, Box<NodeError>> {
        let status = reply.status;
        // Nodes put their reason in a JSON body under HTTP 400, 413 and 429 too.
        let (message, error) = match serde_json::from_slice::<Envelope<'_>>(&reply.body) {
            Ok(Envelope {
                error: Some(error), ..
            }) => (
                error["message"]
                    .as_str()
                    .or(error.as_str())
                    .unwrap_or("an error without a message")
                    .to_owned(),
                error,
            ),
            Ok(Envelope {
                result: Some(result),
                ..
            }) if status == 200 => match serde_json::from_str(result.get()) {
                Ok(result) => return Ok(result),
                Err(_) => (
                    "its result is not of the expected form".to_owned(),
                    Value::Null,
                ),
            },
            _ if reply.is_html() => {
                let advice = if status < 500 {
                    "check the RPC URL"
                } else {
                    "its gateway is down"
                };
                (
                    format!("it answered with a web page (HTTP {status}); {advice}"),
                    Value::Null,
                )
            }
            _ if reply
                .body
                .trim_ascii()
                .first()
                .is_some_and(|first| status >= 400 || !b"{[".contains(first)) =>
            {
                let words = String::from_utf8_lossy(
                    &reply.body[..reply.body.len().min(MAX_ERROR_BODY_BYTES)],
                );
                (format!("it answered HTTP {status}: {words}"), Value::Null)
            }
            _ => (
                format!("its reply is not JSON-RPC (HTTP {status}); check the RPC URL"),
                Value::Null,
            ),
        };
        Err(Box::new(NodeError {
            status,
            code: error["code"].as_i64(),
            message: printable(&node.redact(message)),
            data: error["data"].clone(),
            retry_after: reply
                .header("retry-after")
                .and_then(|seconds| seconds.parse().ok()),
        }))
    }
}
