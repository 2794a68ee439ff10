//! Fetching a file from where its publisher keeps it. Nothing that comes out of here says where
//! that is.

use std::{sync::Arc, time::Duration};

use ddokit_ddo::{File, gateway_path};
use ddokit_did::json;
use ddokit_fetch::{Error, Fetcher, Hosts, Request, Response, parse_url};
use serde_json::{Map, Value};
use url::form_urlencoded;

use super::{
    s3,
    source::{Encoding, Source, Unfetched},
    stored,
};
use crate::{Config, uploads::Uploads};

const STALL_TIMEOUT: Duration = Duration::from_secs(30);
/// For all the gateways together, so that the last is reached before the reply is due.
const GATEWAYS_TIMEOUT: Duration = Duration::from_secs(45);

pub(crate) struct Upstream {
    publishers: Fetcher,
    /// The operator chose the gateways, so they may be private.
    gateway_fetcher: Fetcher,
    ipfs: Gateways,
    arweave: Gateways,
    uploads: Option<Arc<Uploads>>,
}

struct Gateways {
    /// What a file's path is appended to.
    bases: Vec<String>,
    flag: &'static str,
}

impl Gateways {
    fn new(
        first: &str,
        others: &[String],
        prefix: &str,
        flag: &'static str,
    ) -> Result<Self, String> {
        let base = |url: &str| {
            let url =
                parse_url(url).map_err(|error| format!("a gateway cannot be used: {error}"))?;
            let root = url.as_str().trim_end_matches('/');
            Ok(format!("{}{prefix}", root.trim_suffix(prefix)))
        };
        let urls = std::iter::once(first).chain(others.iter().map(String::as_str));
        let bases = urls.map(base).collect::<Result<_, String>>()?;
        Ok(Self { bases, flag })
    }
}

impl Upstream {
    pub(crate) fn new(config: &Config, uploads: Option<Arc<Uploads>>) -> Result<Self, String> {
        Ok(Self {
            uploads,
            publishers: Fetcher::new(config.hosts),
            gateway_fetcher: Fetcher::new(Hosts::Any),
            ipfs: Gateways::new(
                &config.ipfs_gateway,
                &config.ipfs_fallbacks,
                "/ipfs",
                "--ipfs-gateway",
            )?,
            arweave: Gateways::new(
                &config.arweave_gateway,
                &config.arweave_fallbacks,
                "",
                "--arweave-gateway",
            )?,
        })
    }

    /// Asks for the file, or for a range of it. The reply may be the whole file all the same.
    pub(super) async fn open(
        &self,
        file: &File,
        parameters: &Map<String, Value>,
        range: Option<&str>,
    ) -> Result<Source, Unfetched> {
        let (gateways, path) = match file {
            File::Url { url, post, headers } => {
                let request = with_query(url_request(url, *post, headers, parameters)?, parameters);
                // The publisher's own range is the file, and a consumer's must not reach past it.
                if headers
                    .iter()
                    .any(|(name, _)| name.eq_ignore_ascii_case("range"))
                {
                    return whole(&self.publishers, request, &[206]).await;
                }
                return fetch(&self.publishers, request, range).await;
            }
            File::Graphql {
                url,
                query,
                headers,
                ..
            } => {
                let request = graphql_request(url, query, headers, parameters)?;
                // Not as a browser, which would take the query along to another host.
                let response = self.publishers.open(request.timeout(STALL_TIMEOUT)).await?;
                return whole_of(response, &[]).await;
            }
            File::S3(object) => return fetch(&self.publishers, s3::request(object)?, range).await,
            File::Upload(upload) => {
                return stored::open(self.uploads.as_deref(), upload, range).await;
            }
            File::Ipfs(path) => (&self.ipfs, path),
            File::Arweave(path) => (&self.arweave, path),
            _ => return Err(Error::Url.into()),
        };
        let path = gateway_path(path).ok_or(Error::Url)?;
        let turn = GATEWAYS_TIMEOUT / gateways.bases.len() as u32;
        let mut failures = Vec::new();
        for base in &gateways.bases {
            let request = with_query(Request::get(&format!("{base}/{path}"))?, parameters);
            let outcome =
                tokio::time::timeout(turn, fetch(&self.gateway_fetcher, request, range)).await;
            match outcome.unwrap_or(Err(Error::Timeout.into())) {
                Ok(source) => return Ok(source),
                Err(failure) => failures.push(failure.message),
            }
        }
        Err(Unfetched::because(format!(
            "no gateway gives the file ({}); the provider's operator can name others with {}",
            failures.join("; then "),
            gateways.flag
        )))
    }
}

/// A POST has the parameters as its JSON body, as Ocean's Provider sends them, unless the
/// publisher's headers call it a form.
fn url_request(
    url: &str,
    is_post: bool,
    headers: &[(String, String)],
    parameters: &Map<String, Value>,
) -> Result<Request, Error> {
    let is_form = headers.iter().any(|(name, value)| {
        name.eq_ignore_ascii_case("content-type") && value.contains("x-www-form-urlencoded")
    });
    let request = match (is_post, parameters.is_empty()) {
        (false, _) | (true, true) => return Request::for_a_file(url, is_post, headers),
        (true, false) if is_form => {
            let pairs = parameters
                .iter()
                .map(|(name, value)| (name, json::text(value)));
            let body = form_urlencoded::Serializer::new(String::new())
                .extend_pairs(pairs)
                .finish();
            Request::post(url, "application/x-www-form-urlencoded", body.into_bytes())
        }
        (true, false) => {
            let body = json::to_string(&parameters.clone().into());
            Request::post(url, "application/json", body.into_bytes())
        }
    };
    request?.publishers_headers(headers)
}

fn graphql_request(
    url: &str,
    query: &str,
    headers: &[(String, String)],
    parameters: &Map<String, Value>,
) -> Result<Request, Error> {
    let mut body = serde_json::json!({"query": query});
    if !parameters.is_empty() {
        body["variables"] = parameters.clone().into();
    }
    let body = json::to_string(&body).into_bytes();
    Request::post(url, "application/json", body)?.publishers_headers(headers)
}

/// A POST gets them here too, for the hosts that read them from its URL.
fn with_query(request: Request, parameters: &Map<String, Value>) -> Request {
    parameters.iter().fold(request, |request, (name, value)| {
        request.query(name, &json::text(value))
    })
}

async fn fetch(
    fetcher: &Fetcher,
    request: Request,
    range: Option<&str>,
) -> Result<Source, Unfetched> {
    if let Some(range) = range {
        let response = fetcher
            .open(prepared(request.clone().header("range", range)?))
            .await?;
        match response.status() {
            // A range of compressed bytes cannot be decoded, and some hosts refuse any range.
            206 | 416 if !Encoding::of(&response).is_empty() => {}
            400 | 405 | 501 => {}
            status @ (206 | 416) => return Ok(Source::new(status, response).await?),
            status if is_whole(status) => return Ok(Source::new(200, response).await?),
            status => return Err(Unfetched::status(status)),
        }
    }
    whole(fetcher, request, &[]).await
}

/// `also` has the statuses that count as the whole file besides the usual ones.
async fn whole(fetcher: &Fetcher, request: Request, also: &[u16]) -> Result<Source, Unfetched> {
    whole_of(fetcher.open(prepared(request)).await?, also).await
}

async fn whole_of(response: Response, also: &[u16]) -> Result<Source, Unfetched> {
    match response.status() {
        status if is_whole(status) || also.contains(&status) => {
            Ok(Source::new(200, response).await?)
        }
        status => Err(Unfetched::status(status)),
    }
}

/// 202 and 204 succeed too, but bring no file.
fn is_whole(status: u16) -> bool {
    matches!(status, 200 | 201 | 203)
}

fn prepared(request: Request) -> Request {
    request.like_a_browser().timeout(STALL_TIMEOUT)
}
