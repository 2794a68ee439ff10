//! A chain's nodes, of which one is in use at a time.

use std::{
    sync::{
        Mutex, PoisonError,
        atomic::{AtomicBool, AtomicUsize, Ordering},
    },
    time::{Duration, Instant},
};

use ddokit_fetch::{Request, parse_url};
use url::Url;

use crate::{Connection, Error};

/// While all nodes are in trouble they take turns, which must not flood the log.
const LOG_INTERVAL: Duration = Duration::from_secs(60);

pub(super) struct Nodes {
    all: Vec<Node>,
    current: AtomicUsize,
    /// The last change that was logged: to which node, and when.
    logged: Mutex<(usize, Option<Instant>)>,
}

pub(super) struct Node {
    pub(super) url: Url,
    headers: Vec<(String, String)>,
    /// Whether it has said that it serves the same chain as the others.
    pub(super) is_confirmed: AtomicBool,
    /// Whether it has ever said that it serves another.
    pub(super) is_foreign: AtomicBool,
}

impl Nodes {
    pub(super) fn new(url: &str, connection: &Connection) -> Result<Self, Error> {
        let mut all = vec![Node::new(url, connection.headers.clone())?];
        for url in &connection.fallbacks {
            all.push(Node::new(url, Vec::new())?);
        }
        Ok(Self {
            all,
            current: AtomicUsize::new(0),
            logged: Mutex::default(),
        })
    }

    pub(super) fn all(&self) -> &[Node] {
        &self.all
    }

    /// The node in use, and its index.
    pub(super) fn current(&self) -> (usize, &Node) {
        let index = self.current.load(Ordering::Relaxed);
        (index, &self.all[index])
    }

    /// Goes on to the node after `failed`, unless another request has left that one already.
    pub(super) fn leave(&self, failed: usize) {
        let next = (failed + 1) % self.all.len();
        let _ = self
            .current
            .compare_exchange(failed, next, Ordering::Relaxed, Ordering::Relaxed);
    }

    /// Logs that another node has taken over.
    pub(super) fn note_answer(&self, index: usize) {
        let mut logged = self.logged.lock().unwrap_or_else(PoisonError::into_inner);
        let (last, time) = *logged;
        if index != last && time.is_none_or(|time| time.elapsed() > LOG_INTERVAL) {
            tracing::warn!(
                "RPC node {} has failed; using node {} of {}",
                last + 1,
                index + 1,
                self.all.len()
            );
            *logged = (index, Some(Instant::now()));
        }
    }
}

impl Node {
    fn new(url: &str, headers: Vec<(String, String)>) -> Result<Self, Error> {
        let node = Self {
            url: parse_url(url).map_err(|_| Error::RpcUrl)?,
            headers,
            is_confirmed: AtomicBool::new(false),
            is_foreign: AtomicBool::new(false),
        };
        node.post(Vec::new()).map_err(|_| Error::RpcHeader)?;
        Ok(node)
    }

    pub(super) fn post(&self, body: Vec<u8>) -> Result<Request, ddokit_fetch::Error> {
        let request = Request::post(self.url.as_str(), "application/json", body)?;
        self.headers
            .iter()
            .try_fold(request, |request, (name, value)| {
                request.header(name, value)
            })
    }

    /// Removes API keys from a message. Nodes echo them, and one may be in any part of the URL or
    /// in a header.
    pub(super) fn redact(&self, message: String) -> String {
        let url = self.url.as_str();
        let url_parts = url.split(['/', '?', '&', '=', ':', '@']).skip(1);
        let host_labels = self.url.host_str().unwrap_or_default().split('.');
        let header_words = self
            .headers
            .iter()
            .flat_map(|(_, value)| value.split_whitespace());
        let secrets = url_parts
            .chain(host_labels)
            .chain(header_words)
            .filter(|part| part.len() >= 6);
        std::iter::once(url)
            .chain(secrets)
            .fold(message, |text, secret| text.replace(secret, "…"))
    }
}
