use std::{
    sync::{Arc, LazyLock},
    time::Duration,
};

use reqwest::{
    Client, ClientBuilder, Method,
    header::{CONTENT_LENGTH, HeaderMap},
    redirect::Policy,
};
use tokio::time::timeout;

use crate::{Error, Hosts, Request, guard::PublicDns, is_loopback, redirect::Redirects};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);

// The system's roots serve company networks; the built-in ones serve containers that have none.
#[allow(
    deprecated,
    reason = "ring has no post-quantum key exchange, but builds in seconds with any C compiler"
)]
static TLS: LazyLock<rustls::ClientConfig> = LazyLock::new(|| {
    let mut roots = rustls::RootCertStore {
        roots: webpki_roots::TLS_SERVER_ROOTS.to_vec(),
    };
    roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
    rustls::ClientConfig::builder_with_provider(Arc::new(rustls::crypto::ring::default_provider()))
        .with_safe_default_protocol_versions()
        .expect("ring supports the default TLS versions")
        .with_root_certificates(roots)
        .with_no_client_auth()
});

/// The client. Clones share their connections.
#[derive(Clone, Debug)]
pub struct Fetcher {
    client: Client,
    /// Ignores `HTTP_PROXY` and its like.
    direct: Client,
    hosts: Hosts,
}

/// A reply that was read whole. Its status may be any.
#[non_exhaustive]
pub struct Reply {
    /// The HTTP status.
    pub status: u16,
    /// The body.
    pub body: Vec<u8>,
    headers: HeaderMap,
}

/// A reply whose body is yet to be read. Its status may be any.
pub struct Response {
    inner: reqwest::Response,
    timeout: Duration,
}

impl Fetcher {
    /// A client for those hosts.
    pub fn new(hosts: Hosts) -> Self {
        let builder = || {
            Client::builder()
                .tls_backend_preconfigured(TLS.clone())
                .user_agent(concat!("ddokit/", env!("CARGO_PKG_VERSION")))
                .connect_timeout(CONNECT_TIMEOUT)
                .redirect(Policy::none())
        };
        let build = |builder: ClientBuilder| {
            builder
                .build()
                .expect("the client's settings are fixed and valid")
        };
        match hosts {
            Hosts::Any => Self {
                client: build(builder()),
                direct: build(builder().no_proxy()),
                hosts,
            },
            Hosts::Public => {
                // A proxy would resolve names where the guard cannot see.
                let client = build(builder().no_proxy().dns_resolver(Arc::new(PublicDns)));
                Self {
                    direct: client.clone(),
                    client,
                    hosts,
                }
            }
        }
    }

    /// The client that would be used for this URL, for a library that makes its own requests.
    #[doc(hidden)]
    pub fn client_for(&self, url: &url::Url) -> &Client {
        // Bypass any proxy for loopback, which to the proxy would mean its own machine.
        if is_loopback(url) {
            &self.direct
        } else {
            &self.client
        }
    }

    /// Sends a request and reads the whole reply.
    pub async fn send(&self, request: Request) -> Result<Reply, Error> {
        let limit = request.timeout;
        let max_bytes = request.max_bytes;
        let exchange = async { self.open(request).await?.read(max_bytes).await };
        timeout(limit, exchange).await.map_err(|_| Error::Timeout)?
    }

    /// Sends a request and returns as soon as the reply's headers are in.
    pub async fn open(&self, mut request: Request) -> Result<Response, Error> {
        let mut redirects = Redirects::default();
        loop {
            self.hosts.check(&request.url)?;
            let mut call = self
                .client_for(&request.url)
                .request(request.method.clone(), request.url.clone())
                .headers(redirects.headers(&request));
            if request.method == Method::POST {
                // Some hosts refuse a POST that does not give its length, even if that is 0.
                call = call
                    .header(CONTENT_LENGTH, request.body.len())
                    .body(request.body.clone());
            }
            let inner = timeout(request.timeout, call.send())
                .await
                .map_err(|_| Error::Timeout)??;
            if !redirects.follow(&mut request, inner.status().as_u16(), inner.headers())? {
                return Ok(Response {
                    inner,
                    timeout: request.timeout,
                });
            }
        }
    }
}

impl Response {
    /// The HTTP status.
    pub fn status(&self) -> u16 {
        self.inner.status().as_u16()
    }

    /// A header's value, if it is there and is text.
    pub fn header(&self, name: &str) -> Option<&str> {
        self.inner.headers().get(name)?.to_str().ok()
    }

    /// The next piece of the body, or `None` at its end. A body that stops short of its length is
    /// an error.
    pub async fn chunk(&mut self) -> Result<Option<bytes::Bytes>, Error> {
        Ok(timeout(self.timeout, self.inner.chunk())
            .await
            .map_err(|_| Error::Timeout)??)
    }

    /// Reads the rest of the body, up to a limit.
    pub async fn read(mut self, max_bytes: usize) -> Result<Reply, Error> {
        let announced =
            usize::try_from(self.inner.content_length().unwrap_or(0)).unwrap_or(usize::MAX);
        if announced > max_bytes {
            return Err(Error::TooLarge(max_bytes));
        }
        let mut body = Vec::with_capacity(announced);
        while let Some(chunk) = self.chunk().await? {
            if body.len() + chunk.len() > max_bytes {
                return Err(Error::TooLarge(max_bytes));
            }
            body.extend_from_slice(&chunk);
        }
        Ok(Reply {
            status: self.status(),
            body,
            headers: std::mem::take(self.inner.headers_mut()),
        })
    }
}

impl Reply {
    /// A header's value, if it is there and is text.
    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers.get(name)?.to_str().ok()
    }

    /// Whether the body is a web page, as a wrong URL or a gateway's error gives.
    pub fn is_html(&self) -> bool {
        self.body.trim_ascii_start().starts_with(b"<")
    }
}
