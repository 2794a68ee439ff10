//! What a request becomes after a redirect, and what it must leave behind.

use std::collections::HashMap;

use cookie_store::{CookieStore, RawCookie};
use reqwest::{
    Method,
    header::{self, HeaderMap, HeaderName, HeaderValue},
};
use url::Url;

use crate::{Error, Request, parse_url};

/// The headers that go on to another host. Any other may be a secret.
const HARMLESS: [HeaderName; 6] = [
    header::ACCEPT,
    header::ACCEPT_ENCODING,
    header::ACCEPT_LANGUAGE,
    header::CONTENT_TYPE,
    header::RANGE,
    header::USER_AGENT,
];

/// The redirects of one fetch.
#[derive(Default)]
pub(crate) struct Redirects {
    count: usize,
    /// By port, because cookies' own rules would take two ports for one host.
    cookies: HashMap<Option<u16>, CookieStore>,
}

impl Redirects {
    /// Points the request at where the reply leads. Returns false if the reply is no redirect.
    pub(crate) fn follow(
        &mut self,
        request: &mut Request,
        status: u16,
        headers: &HeaderMap,
    ) -> Result<bool, Error> {
        let (301..=303 | 307 | 308, Some(location)) = (status, headers.get(header::LOCATION))
        else {
            return Ok(false);
        };
        self.count += 1;
        match (request.is_like_a_browser, self.count) {
            (false, 6..) => return Err(Error::Redirect("it redirects more than 5 times")),
            (true, 21..) => return Err(Error::Redirect("it redirects more than 20 times")),
            (true, _) => self.keep_cookies(&request.url, headers),
            (false, _) => {}
        }

        // Hosts send a file's name here unescaped.
        let location = String::from_utf8_lossy(location.as_bytes());
        let target = request.url.join(&location).map_err(|_| Error::Url)?;
        let mut target = parse_url(target.as_str())?;
        if status == 303 || (request.is_like_a_browser && status < 303) {
            request.method = Method::GET;
            request.body.clear();
            request.headers.remove(header::CONTENT_TYPE);
        }
        if target.origin() == request.url.origin() || is_upgrade(&request.url, &target) {
            keep_login(&request.url, &mut target);
        } else if request.body.is_empty() || request.is_like_a_browser {
            request.headers = HARMLESS
                .into_iter()
                .filter_map(|name| Some((name.clone(), request.headers.remove(name)?)))
                .collect();
        } else {
            return Err(Error::Redirect(
                "it redirects a request with a body to another host or scheme",
            ));
        }
        request.url = target;
        Ok(true)
    }

    /// The request's headers, with the cookies that earlier replies set for its URL.
    pub(crate) fn headers(&self, request: &Request) -> HeaderMap {
        let mut headers = request.headers.clone();
        let Some(jar) = self.cookies.get(&request.url.port()) else {
            return headers;
        };
        let own = headers.get(header::COOKIE).and_then(text);
        let set = jar
            .get_request_values(&request.url)
            .map(|(name, value)| format!("{name}={value}"));
        let all: Vec<_> = own.map(str::to_owned).into_iter().chain(set).collect();
        if !all.is_empty()
            && let Ok(value) = HeaderValue::from_bytes(all.join("; ").as_bytes())
        {
            headers.insert(header::COOKIE, value);
        }
        headers
    }

    fn keep_cookies(&mut self, url: &Url, headers: &HeaderMap) {
        let cookies = headers
            .get_all(header::SET_COOKIE)
            .iter()
            .filter_map(|value| RawCookie::parse(text(value)?.to_owned()).ok());
        let jar = self.cookies.entry(url.port()).or_default();
        jar.store_response_cookies(cookies, url);
    }
}

fn text(value: &HeaderValue) -> Option<&str> {
    str::from_utf8(value.as_bytes()).ok()
}

/// Whether a host only sends the request on from its http to its https.
fn is_upgrade(from: &Url, to: &Url) -> bool {
    (from.scheme(), to.scheme()) == ("http", "https")
        && from.host() == to.host()
        && from.port().or(to.port()).is_none()
}

/// A user name and password in the URL count as a header does.
fn keep_login(from: &Url, to: &mut Url) {
    if to.username().is_empty() && to.set_username(from.username()).is_ok() {
        // It fails only where setting the name has.
        let _ = to.set_password(from.password());
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_secret_follows_only_to_the_same_origin_or_its_https() {
        for (from, to, follows) in [
            ("http://a.example/x", "/y", true),
            ("http://a.example/x", "https://a.example/x", true),
            ("https://a.example/x", "http://a.example/x", false),
            ("http://a.example/x", "https://a.example:8443/x", false),
            ("http://a.example:8080/x", "https://a.example/x", false),
            ("https://a.example/x", "https://files.a.example/x", false),
        ] {
            let from = from.replace("://", "://me:pw@");
            let request = Request::get(&from).and_then(|request| request.header("x-key", "k"));
            let mut request = request.expect("it is a URL").like_a_browser();
            let reply = HeaderMap::from_iter([(header::LOCATION, HeaderValue::from_static(to))]);
            assert_eq!(
                Redirects::default().follow(&mut request, 302, &reply),
                Ok(true)
            );
            assert_eq!(request.headers.contains_key("x-key"), follows, "{to}");
            assert_eq!(request.url.password().is_some(), follows, "{to}");
        }
    }
}
