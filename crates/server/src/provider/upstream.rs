//! Fetching a file from where its publisher keeps it. Nothing that comes out of here says where
//! that is.

use std::time::Duration;

use axum::http::StatusCode;
use ddokit_ddo::File;
use ddokit_did::json::text;
use ddokit_fetch::{Error, Fetcher, Hosts, Request, Response, parse_url};
use serde_json::{Map, Value};

use crate::{Config, refusal::Refusal};

const STALL_TIMEOUT: Duration = Duration::from_secs(30);

pub(crate) struct Upstream {
    publishers: Fetcher,
    /// The operator chose the gateways, so they may be private.
    gateways: Fetcher,
    ipfs: String,
    arweave: String,
}

impl Upstream {
    pub(crate) fn new(config: &Config) -> Result<Self, String> {
        let base = |url: &str| {
            parse_url(url)
                .map(|url| url.as_str().trim_end_matches('/').to_owned())
                .map_err(|error| format!("a gateway cannot be used: {error}"))
        };
        let ipfs = base(&config.ipfs_gateway)?
            .trim_end_matches("/ipfs")
            .to_owned();
        Ok(Self {
            publishers: Fetcher::new(config.hosts),
            gateways: Fetcher::new(Hosts::Any),
            ipfs,
            arweave: base(&config.arweave_gateway)?,
        })
    }

    /// The reply's status is 200, or for a range also 206 or 416.
    pub(super) async fn open(
        &self,
        file: &File,
        parameters: &Map<String, Value>,
        range: Option<&str>,
    ) -> Result<Response, Refusal> {
        let (fetcher, request) = self.request(file).map_err(unreachable)?;
        let mut request = parameters.iter().fold(request, |request, (name, value)| {
            request.query(name, &text(value))
        });
        if let Some(range) = range {
            request = request.header("range", range).map_err(unreachable)?;
        }
        let response = fetcher
            .open(request.timeout(STALL_TIMEOUT))
            .await
            .map_err(unreachable)?;
        match (response.status(), range) {
            (200, _) | (206 | 416, Some(_)) => Ok(response),
            // Its body may repeat the URL.
            (status, _) => Err(Refusal::new(
                StatusCode::BAD_GATEWAY,
                format!("the file's host answers HTTP {status}"),
            )),
        }
    }

    fn request(&self, file: &File) -> Result<(&Fetcher, Request), Error> {
        Ok(match file {
            File::Url { url, post, headers } => {
                let request = if *post {
                    Request::post(url, "application/json", Vec::new())
                } else {
                    Request::get(url)
                };
                (
                    &self.publishers,
                    headers
                        .iter()
                        .try_fold(request?, |request, (name, value)| {
                            request.header(name, value)
                        })?,
                )
            }
            File::Ipfs(path) => (
                &self.gateways,
                Request::get(&format!("{}/ipfs/{path}", self.ipfs))?,
            ),
            File::Arweave(path) => (
                &self.gateways,
                Request::get(&format!("{}/{path}", self.arweave))?,
            ),
            _ => return Err(Error::Url),
        })
    }
}

pub(super) fn unreachable(error: Error) -> Refusal {
    Refusal::new(
        StatusCode::BAD_GATEWAY,
        format!("the file's host cannot be used: {error}"),
    )
}

/// The media type alone: its parameters can carry the file's name.
pub(super) fn content_type(response: &Response) -> &str {
    let kind = response
        .header("content-type")
        .and_then(|value| value.split(';').next())
        .map(str::trim);
    let is_plain = |kind: &&str| {
        kind.len() <= 100
            && kind.matches('/').count() == 1
            && kind
                .bytes()
                .all(|b| b.is_ascii_alphanumeric() || b"/.+-".contains(&b))
    };
    kind.filter(is_plain).unwrap_or("application/octet-stream")
}

pub(super) fn content_length(response: &Response) -> Option<u64> {
    response.header("content-length")?.parse().ok()
}
