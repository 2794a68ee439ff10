//! W3C DID Resolution over HTTP, as a Universal Resolver driver gives it.

use axum::{
    extract::State,
    http::{HeaderMap, HeaderValue, StatusCode, Uri, header},
    response::{IntoResponse, Response},
};
use ddokit_client::{DidUrl, parse_did_url};
use ddokit_did::{ErrorKind, Failure, json, w3c};
use percent_encoding::percent_decode_str;
use utoipa_axum::routes;

use crate::{
    App,
    openapi::{Routes, alias},
};

pub(crate) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(resolve))
        // As OwnYourData's repository has it.
        .routes(alias("/1.0/resolve/{*did}", routes!(resolve)))
}

/// Resolve a DID or dereference a DID URL; Accept chooses the dialect and the form
#[utoipa::path(
    get,
    path = "/1.0/identifiers/{*did}",
    params(
        ("did" = String, Path),
        ("versionId" = Option<String>, Query),
        ("versionTime" = Option<String>, Query),
        ("service" = Option<String>, Query),
        ("serviceType" = Option<String>, Query),
        ("relativeRef" = Option<String>, Query),
        ("verificationRelationship" = Option<String>, Query),
    ),
    responses(
        (status = 200, description = "A result, or the content alone"),
        (status = 303, description = "A service's URL, for text/uri-list"),
        (status = 400, description = "A result with invalidDid, invalidDidUrl or invalidOptions"),
        (status = 404, description = "A result with notFound"),
        (status = 406, description = "A result with representationNotSupported"),
        (status = 410, description = "Deactivated"),
        (status = 500, description = "A result with invalidDidDocument or internalError"),
        (status = 501, description = "A result with methodNotSupported"),
    ),
)]
async fn resolve(State(app): State<App>, uri: Uri, headers: HeaderMap) -> Response {
    let accept: Vec<_> = headers
        .get_all(header::ACCEPT)
        .iter()
        .filter_map(|value| value.to_str().ok())
        .collect();
    let target = target(&uri);
    let url = parse_did_url(&target).ok();
    let resolver = app.public_resolver(url.as_ref().map(DidUrl::did)).await;
    let accept = accept.join(",");
    let mut answer = resolver.answer(&target, &accept).await;
    // It may be on a chain whose node has not answered yet.
    let is_in_doubt = !app.missing_nodes.is_empty() && matches!(answer.status, 400 | 404);
    if is_in_doubt && let Ok(request) = w3c::Request::new(&target, &accept, |method| method == "op")
    {
        let failure = Failure::new(
            ErrorKind::Failed,
            "the server cannot use an RPC node just now",
        );
        answer = request.answer(Err(failure));
    }
    let body = if answer.body.is_null() {
        String::new()
    } else {
        json::to_string(&answer.body)
    };
    let status = StatusCode::from_u16(answer.status).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR);
    let mut response = (
        status,
        [
            (header::CONTENT_TYPE, answer.content_type),
            (header::VARY, "accept"),
        ],
        body,
    )
        .into_response();
    response.headers_mut().extend(
        answer
            .location
            .and_then(|url| Some((header::LOCATION, HeaderValue::try_from(url).ok()?))),
    );
    response
}

/// The DID URL that a request means. It is decoded only if it was escaped as a whole, because
/// a `did:oyd` may have a `%40` of its own.
fn target(uri: &Uri) -> String {
    let path = uri.path().splitn(4, '/').nth(3).unwrap_or_default();
    let is_escaped = path
        .get(..6)
        .is_some_and(|prefix| prefix.eq_ignore_ascii_case("did%3a"));
    let url = if is_escaped {
        percent_decode_str(path).decode_utf8_lossy().into_owned()
    } else {
        path.replacen("%23", "#", 1).replacen("%3F", "?", 1)
    };
    let Some(query) = uri.query() else { return url };
    let (url, fragment) = url.split_at(url.find('#').unwrap_or(url.len()));
    // A fragment that follows the query arrives as the query's end, with its `#` escaped.
    let query = if is_escaped || !fragment.is_empty() {
        query.to_owned()
    } else {
        query.replacen("%23", "#", 1)
    };
    format!(
        "{url}{}{query}{fragment}",
        if url.contains('?') { '&' } else { '?' }
    )
}
