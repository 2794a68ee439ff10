//! Pages for people. They have no scripts and load nothing but their style sheet, and the templates
//! escape all text.

mod asset;
mod chart;
mod earlier;
mod facets;
mod getting;
mod identifier;
mod layout;
mod markdown;
mod results;
mod status;
mod timeline;

use axum::{
    extract::State,
    http::{StatusCode, Uri, header},
    response::{IntoResponse, Redirect, Response},
};
use ddokit_client::{AssetId, Did, parse_did_url};
use ddokit_ddo::cache::Lookup;
use ddokit_indexer::report::{self, Found};
use utoipa_axum::routes;

use self::layout::Page;
use crate::{App, hosting, openapi::Routes, refusal::Refusal, request::Fields};

pub(crate) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(search_page))
        .routes(routes!(with_slash))
        .routes(routes!(status_page))
        .routes(routes!(style_sheet))
}

/// Search results, or the page of a DID, an address or a transaction
#[utoipa::path(
    get,
    path = "/explorer",
    params(
        ("q" = Option<String>, Query),
        ("owner" = Option<String>, Query),
        ("price" = Option<String>, Query),
        ("type" = Option<String>, Query),
        ("tag" = Option<String>, Query),
        ("chain" = Option<String>, Query),
        ("generation" = Option<String>, Query),
        ("state" = Option<String>, Query),
        ("sort" = Option<String>, Query),
        ("page" = Option<String>, Query),
        ("version" = Option<String>, Query),
    ),
    responses(
        (status = 200, description = "HTML"),
        (status = 400, description = "HTML that says what is wrong with the query"),
        (status = 404, description = "HTML that says why there is nothing"),
        (status = 410, description = "HTML about a revoked DID"),
    ),
)]
async fn search_page(State(app): State<App>, query: Fields) -> Page {
    or_refusal(find(&app, &query).await, &query)
}

/// Leads to /explorer
#[utoipa::path(
    get,
    path = "/explorer/",
    responses(
        (status = 200, description = "HTML, after the redirect"),
        (status = 308, description = "The redirect"),
    ),
)]
async fn with_slash() -> Redirect {
    Redirect::permanent("/explorer")
}

/// Each chain's lag and the retry queue
#[utoipa::path(
    get,
    path = "/explorer/status",
    responses((status = 200, description = "HTML")),
)]
async fn status_page(State(app): State<App>, query: Fields) -> Page {
    or_refusal(status::page(&app).await, &query)
}

/// The style sheet
#[utoipa::path(
    get,
    path = "/explorer/style.css",
    responses((status = 200, description = "CSS")),
)]
async fn style_sheet() -> impl IntoResponse {
    let headers = [
        (header::CONTENT_TYPE, "text/css"),
        (header::CACHE_CONTROL, "max-age=300"),
    ];
    (headers, include_str!("style.css"))
}

/// Whether a request is for a page.
pub(crate) fn is_for_a_page(uri: &Uri) -> bool {
    uri.path().starts_with("/explorer")
}

/// A refusal as a page if the request was for one, and else as JSON.
pub(crate) fn refuse(uri: &Uri, refusal: Refusal) -> Response {
    if is_for_a_page(uri) {
        refused(refusal).into_response()
    } else {
        refusal.into_response()
    }
}

fn refused(refusal: Refusal) -> Page {
    let next = match refusal.status {
        StatusCode::BAD_REQUEST => "Correct it in the box above.",
        StatusCode::NOT_FOUND => "Search in the box above.",
        _ => "Try again in a moment.",
    };
    Page::missing(
        refusal.status,
        "That did not work",
        &[&refusal.message],
        next,
    )
}

fn or_refusal(page: Result<Page, Refusal>, query: &Fields) -> Page {
    page.unwrap_or_else(refused)
        .with_query(query.get("q").unwrap_or_default())
}

/// The page for what was typed in the search box: a DID, an address, a transaction or words.
async fn find(app: &App, query: &Fields) -> Result<Page, Refusal> {
    let text = query.get("q").unwrap_or_default().trim();
    let is_did = text
        .get(..4)
        .is_some_and(|scheme| scheme.eq_ignore_ascii_case("did:"));
    let did = is_did
        .then(|| parse_did_url(text).map(|url| url.did().clone()))
        .transpose()
        .map_err(Refusal::bad_request)?;
    let lookup = Lookup::parse(did.as_ref().map_or(text, |did| did.as_str()));
    if lookup.is_none() && text.len() == 42 && text.starts_with("0x") {
        ddokit_ddo::parse_address(text).map_err(Refusal::bad_request)?;
    }
    let unknown = match lookup {
        Some(lookup) => match report::status(&app.store, lookup).await? {
            Found::Asset(status) if status.generation.is_some() => {
                // A version of it is resolved on request, with its keys.
                let is_resolved = match &did {
                    Some(did) => query.get("version").is_some() || has_nft(app, did).await?,
                    None => false,
                };
                if !is_resolved {
                    return earlier::page(app, &status).await;
                }
                None
            }
            Found::Asset(status) => return asset::page(app, &status).await,
            Found::Nothing { reason } => Some(reason),
        },
        None => None,
    };
    match (did, unknown) {
        (Some(did), unknown) => {
            Ok(identifier::page(app, &did, query.get("version"), unknown).await)
        }
        (None, Some(reason)) => {
            // An address may be an owner's.
            if text.len() == 42 {
                let owned = results::page(app, &Fields::one("owner", text)).await?;
                if owned.status.is_success() {
                    return Ok(owned);
                }
            }
            Ok(asset::unknown(&[&reason]))
        }
        (None, None) => results::page(app, query).await,
    }
}

/// The cache may not have seen the NFT yet.
async fn has_nft(app: &App, did: &Did) -> Result<bool, Refusal> {
    match AssetId::try_from(did) {
        Ok(id) => hosting::is_asset(app, id).await,
        Err(_) => Ok(false),
    }
}
