//! W3C DID Resolution over HTTP, as a Universal Resolver driver gives it.

use axum::{
    Router,
    extract::State,
    http::{HeaderMap, HeaderValue, StatusCode, Uri, header},
    response::{IntoResponse, Response},
    routing::get,
};
use percent_encoding::percent_decode_str;

use crate::App;

pub(crate) fn routes() -> Router<App> {
    // OwnYourData's repository has the second.
    Router::new().route("/1.0/identifiers/{*did}", get(resolve)).route("/1.0/resolve/{*did}", get(resolve))
}

async fn resolve(State(app): State<App>, uri: Uri, headers: HeaderMap) -> Response {
    let accept: Vec<_> = headers.get_all(header::ACCEPT).iter().filter_map(|value| value.to_str().ok()).collect();
    let answer = app.resolver.answer(&target(&uri), &accept.join(",")).await;
    let body = if answer.body.is_null() { String::new() } else { answer.body.to_string() };
    let status = StatusCode::from_u16(answer.status).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR);
    let mut response =
        (status, [(header::CONTENT_TYPE, answer.content_type), (header::VARY, "accept")], body).into_response();
    response
        .headers_mut()
        .extend(answer.location.and_then(|url| Some((header::LOCATION, HeaderValue::try_from(url).ok()?))));
    response
}

/// The DID URL that a request means. Only one that was escaped as a whole is decoded, or `did:oyd`'s `%40` would be.
fn target(uri: &Uri) -> String {
    let path = uri.path().splitn(4, '/').nth(3).unwrap_or_default();
    let is_escaped = path.get(..6).is_some_and(|prefix| prefix.eq_ignore_ascii_case("did%3a"));
    let url = if is_escaped {
        percent_decode_str(path).decode_utf8_lossy().into_owned()
    } else {
        path.replacen("%23", "#", 1).replacen("%3F", "?", 1)
    };
    let Some(query) = uri.query() else { return url };
    let (url, fragment) = url.split_at(url.find('#').unwrap_or(url.len()));
    // A fragment after the query travels in it.
    let query = if is_escaped || !fragment.is_empty() { query.to_owned() } else { query.replacen("%23", "#", 1) };
    format!("{url}{}{query}{fragment}", if url.contains('?') { '&' } else { '?' })
}
