use std::time::Duration;

use reqwest::{
    Method,
    header::{HeaderMap, HeaderName, HeaderValue},
};
use url::Url;

use crate::Error;

/// These describe a connection or a body. A publisher who copied them from a browser copied those
/// of another request.
const OWN_HEADERS: [&str; 8] = [
    "accept-encoding",
    "connection",
    "content-length",
    "expect",
    "keep-alive",
    "te",
    "transfer-encoding",
    "upgrade",
];

/// Reads an http or https URL. Surrounding space is dropped.
pub fn parse_url(text: &str) -> Result<Url, Error> {
    Url::parse(text.trim())
        .ok()
        .filter(|url| matches!(url.scheme(), "http" | "https"))
        .ok_or(Error::Url)
}

/// Makes untrusted text safe for a terminal or a log: one line of at most 300 characters, with no
/// control characters.
pub fn printable(text: &str) -> String {
    const MAX: usize = 300;
    let reorders = |c: char| matches!(c, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    let mut chars = text.trim().chars().map(|c| {
        if c.is_control() || reorders(c) {
            ' '
        } else {
            c
        }
    });
    let line: String = chars.by_ref().take(MAX).collect();
    if chars.next().is_some() {
        line + "…"
    } else {
        line
    }
}

/// A request. Unless told otherwise it may take 15 seconds and return 4 MiB.
#[derive(Clone)]
pub struct Request {
    pub(crate) method: Method,
    pub(crate) url: Url,
    pub(crate) headers: HeaderMap,
    pub(crate) body: bytes::Bytes,
    pub(crate) timeout: Duration,
    pub(crate) max_bytes: usize,
    pub(crate) is_like_a_browser: bool,
}

impl Request {
    /// A GET.
    pub fn get(url: &str) -> Result<Self, Error> {
        Ok(Self {
            method: Method::GET,
            url: parse_url(url)?,
            headers: HeaderMap::new(),
            body: bytes::Bytes::new(),
            timeout: Duration::from_secs(15),
            max_bytes: 4 << 20,
            is_like_a_browser: false,
        })
    }

    /// A POST.
    pub fn post(url: &str, content_type: &str, body: Vec<u8>) -> Result<Self, Error> {
        Self {
            method: Method::POST,
            body: body.into(),
            ..Self::get(url)?
        }
        .header("content-type", content_type)
    }

    /// A request for a publisher's file: a GET, or a POST that has no body.
    #[doc(hidden)]
    pub fn for_a_file(
        url: &str,
        is_post: bool,
        headers: &[(String, String)],
    ) -> Result<Self, Error> {
        let method = if is_post { Method::POST } else { Method::GET };
        Self {
            method,
            ..Self::get(url)?
        }
        .publishers_headers(headers)
    }

    /// Sets the headers that a publisher gave with a file.
    #[doc(hidden)]
    pub fn publishers_headers(self, headers: &[(String, String)]) -> Result<Self, Error> {
        headers
            .iter()
            .filter(|(name, _)| !OWN_HEADERS.iter().any(|own| name.eq_ignore_ascii_case(own)))
            .try_fold(self, |request, (name, value)| {
                request.header(name, value.trim())
            })
    }

    /// Follows redirects as a browser does: up to 20, with the cookies that they set, and with a
    /// POST that becomes a GET after a 301 or 302. The body may go to another host, so it must hold
    /// no secret.
    #[doc(hidden)]
    pub fn like_a_browser(self) -> Self {
        Self {
            is_like_a_browser: true,
            ..self
        }
    }

    /// Sets a header. It is not sent on to another host after a redirect.
    pub fn header(mut self, name: &str, value: &str) -> Result<Self, Error> {
        let name = HeaderName::try_from(name).map_err(|_| Error::Header)?;
        // As bytes, since curl also sends a value that is not ASCII.
        let mut value = HeaderValue::from_bytes(value.as_bytes()).map_err(|_| Error::Header)?;
        value.set_sensitive(true);
        self.headers.insert(name, value);
        Ok(self)
    }

    /// Adds a query parameter, escaped.
    pub fn query(mut self, name: &str, value: &str) -> Self {
        self.url.query_pairs_mut().append_pair(name, value);
        self
    }

    /// Limits the whole exchange, or, for a streamed reply, each wait.
    pub fn timeout(self, timeout: Duration) -> Self {
        Self { timeout, ..self }
    }

    /// Limits a reply that is read whole.
    pub fn max_bytes(self, max_bytes: usize) -> Self {
        Self { max_bytes, ..self }
    }
}
