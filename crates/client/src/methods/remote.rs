//! Calling a `did:oyd` repository or a `did:ockam` registry.

use std::{
    sync::atomic::{AtomicBool, Ordering},
    time::Duration,
};

use ddokit_did::{ErrorKind, Failure, json};
use ddokit_fetch::{Error, Fetcher, Request, parse_url, printable};
use serde_json::Value;

use super::memory::{Budget, Share};

const TIMEOUT: Duration = Duration::from_secs(30);
const MAX_POST_REPLY_BYTES: usize = 4 << 20;

pub(crate) struct Remote<'a> {
    fetcher: &'a Fetcher,
    base: &'a str,
    /// Its scheme, host and port, which is all of it that an error shows.
    pub(crate) origin: String,
    /// Counts every reply, as large as it is once parsed.
    pub(crate) share: Share,
    is_private: AtomicBool,
}

impl<'a> Remote<'a> {
    pub(crate) fn new(fetcher: &'a Fetcher, url: &'a str) -> Result<Self, Failure> {
        let parsed = parse_url(url).map_err(|_| {
            Failure::new(
                ErrorKind::BadInput,
                "the location is not an http or https URL",
            )
        })?;
        Ok(Self {
            fetcher,
            base: url.trim().trim_end_matches('/'),
            origin: parsed.origin().ascii_serialization(),
            share: Budget::unlimited().share(),
            is_private: AtomicBool::new(false),
        })
    }

    /// Whether a request was not sent, because the fetcher may not ask private hosts.
    pub(crate) fn is_private(&self) -> bool {
        self.is_private.load(Ordering::Relaxed)
    }

    /// The JSON at a path, with its size. `None` if there is none.
    pub(crate) async fn get(
        &self,
        path: &str,
        max_bytes: usize,
    ) -> Result<Option<(Value, usize)>, Failure> {
        let request = Request::get(&format!("{}{path}", self.base));
        match self.send(request, max_bytes).await {
            Ok(body) => {
                let value = json::read_verbatim(&body)
                    .map_err(|_| self.unusable("its reply is not JSON"))?;
                Ok(Some((value, body.len())))
            }
            Err(failure) if failure.kind == ErrorKind::NotFound => Ok(None),
            // The server is not trusted to say that a DID is revoked or invalid. Only the log can
            // show that.
            Err(failure) => Err(Failure::new(ErrorKind::Failed, failure.message)),
        }
    }

    pub(crate) async fn post(&self, path: &str, body: &Value) -> Result<(), Failure> {
        let url = format!("{}{path}", self.base);
        let request = Request::post(&url, "application/json", json::to_string(body).into());
        self.send(request, MAX_POST_REPLY_BYTES).await.map(drop)
    }

    async fn send(
        &self,
        request: Result<Request, Error>,
        max_bytes: usize,
    ) -> Result<Vec<u8>, Failure> {
        let request = request.map_err(|error| self.unusable(error))?;
        let exchange = tokio::time::timeout(TIMEOUT, self.exchange(request, max_bytes)).await;
        let (status, body) = exchange.map_err(|_| self.unusable(Error::Timeout))??;
        let kind = match status {
            200 => return Ok(body),
            400 | 412 | 413 => ErrorKind::BadInput,
            403 => ErrorKind::Unverified,
            404 => ErrorKind::NotFound,
            409 => ErrorKind::Conflict,
            410 => ErrorKind::Deactivated,
            _ => ErrorKind::Failed,
        };
        let said = json::read(&body)
            .ok()
            .and_then(|body| Some(format!(": {}", printable(body["error"].as_str()?))));
        Err(Failure::new(
            kind,
            format!(
                "{} answers {}{}",
                self.origin,
                status,
                said.unwrap_or_default()
            ),
        ))
    }

    /// A reply's status and body.
    async fn exchange(
        &self,
        request: Request,
        max_bytes: usize,
    ) -> Result<(u16, Vec<u8>), Failure> {
        let unusable = |error: Error| self.unusable(error);
        let opened = self.fetcher.open(request.timeout(TIMEOUT)).await;
        if matches!(opened, Err(Error::PrivateHost)) {
            self.is_private.store(true, Ordering::Relaxed);
        }
        let mut response = opened.map_err(unusable)?;
        let held = self.share.bytes();
        let mut body = Vec::new();
        while let Some(chunk) = response.chunk().await.map_err(unusable)? {
            if body.len() + chunk.len() > max_bytes {
                return Err(unusable(Error::TooLarge(max_bytes)));
            }
            self.hold(held + body.len() + chunk.len())?;
            body.extend_from_slice(&chunk);
        }
        self.hold(held + json::parsed_size(&body))?;
        Ok((response.status(), body))
    }

    /// Counts this much from now on, in place of the replies so far.
    pub(crate) fn hold(&self, bytes: usize) -> Result<(), Failure> {
        self.share.resize(bytes).map_err(|why| self.unusable(why))
    }

    pub(crate) fn unusable(&self, reason: impl std::fmt::Display) -> Failure {
        Failure::new(
            ErrorKind::Failed,
            format!("{} cannot be used: {reason}", self.origin),
        )
    }
}

/// Runs slow checks on a blocking thread, so that they do not hold up the async runtime.
pub(crate) async fn run_blocking<T: Send + 'static>(
    work: impl FnOnce() -> Result<T, Failure> + Send + 'static,
) -> Result<T, Failure> {
    tokio::task::spawn_blocking(work)
        .await
        .map_err(|error| Failure::new(ErrorKind::Failed, error))?
}

pub(crate) fn no_location_error() -> Failure {
    Failure::new(
        ErrorKind::BadInput,
        "there is neither a local store nor a location to publish to",
    )
}
