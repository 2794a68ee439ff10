//! Pages for people. They have no scripts and load nothing but their style sheet, and the templates escape all text.

mod asset;
mod identifier;
mod layout;
mod results;
mod status;

use axum::{
    Router,
    extract::State,
    http::{StatusCode, Uri, header},
    response::{IntoResponse, Redirect, Response},
    routing::get,
};
use ddokit_client::parse_did_url;
use ddokit_indexer::report::{self, Subject};

use self::layout::Page;
use crate::{App, refusal::Refusal, request::Fields};

pub(crate) fn routes() -> Router<App> {
    let style =
        ([(header::CONTENT_TYPE, "text/css"), (header::CACHE_CONTROL, "max-age=300")], include_str!("style.css"));
    Router::new()
        .route(
            "/explorer",
            get(async |State(app): State<App>, query: Fields| or_refusal(find(&app, &query).await, &query)),
        )
        .route("/explorer/", get(Redirect::permanent("/explorer")))
        .route(
            "/explorer/status",
            get(async |State(app): State<App>, query: Fields| or_refusal(status::page(&app).await, &query)),
        )
        .route("/explorer/style.css", get(style))
}

/// A refusal as a page if the request was for one, and else as JSON.
pub(crate) fn refuse(uri: &Uri, refusal: Refusal) -> Response {
    if uri.path().starts_with("/explorer") { refused(refusal).into_response() } else { refusal.into_response() }
}

fn refused(refusal: Refusal) -> Page {
    let next = match refusal.status {
        StatusCode::BAD_REQUEST => "Correct it in the box above.",
        StatusCode::NOT_FOUND => "Search in the box above.",
        _ => "Try again in a moment.",
    };
    Page::missing(refusal.status, "That did not work", &[&refusal.message], next)
}

fn or_refusal(page: Result<Page, Refusal>, query: &Fields) -> Page {
    page.unwrap_or_else(refused).asked(query.get("q").unwrap_or_default())
}

/// The one box tells a DID, an address, a transaction and words apart by their form.
async fn find(app: &App, query: &Fields) -> Result<Page, Refusal> {
    let text = query.get("q").unwrap_or_default().trim();
    let is_did = text.get(..4).is_some_and(|scheme| scheme.eq_ignore_ascii_case("did:"));
    let did =
        is_did.then(|| parse_did_url(text).map(|url| url.did().clone())).transpose().map_err(Refusal::bad_request)?;
    let subject = Subject::parse(did.as_ref().map_or(text, |did| did.as_str()));
    if subject.is_none() && text.len() == 42 && text.starts_with("0x") {
        ddokit_ddo::parse_address(text).map_err(Refusal::bad_request)?;
    }
    let unknown = match subject {
        Some(subject) => match report::status(&app.store, subject).await? {
            Ok(status) => return asset::page(app, &status).await,
            Err(reason) => Some(reason),
        },
        None => None,
    };
    match (did, unknown) {
        (Some(did), unknown) => Ok(identifier::page(app, &did, query.get("version"), unknown).await),
        (None, Some(reason)) => {
            // An address may be an owner's.
            let owned = results::page(app, query).await?;
            Ok(if owned.status.is_success() { owned } else { asset::unknown(&[&reason]) })
        }
        (None, None) => results::page(app, query).await,
    }
}
