//! Searching, with a subset of Elasticsearch's query language.

use axum::{
    Json,
    extract::State,
    http::StatusCode,
    response::{IntoResponse, Response},
};
use ddokit_ddo::cache::{CachedAsset, SearchReply};
use ddokit_indexer::report;
use ddokit_query::Search;
use ddokit_store::cache::Hits;
use serde_json::Value;
use utoipa::ToSchema;

use crate::{App, Shared, openapi::BadRequest, refusal::Refusal, request::Body};

/// An Elasticsearch request.
#[derive(ToSchema)]
#[expect(
    dead_code,
    reason = "it describes the request, which `Search::parse` reads"
)]
struct SearchRequest {
    query: Option<Value>,
    from: Option<u64>,
    size: Option<u64>,
    sort: Option<Value>,
    aggs: Option<Value>,
}

impl Shared {
    pub(crate) async fn search(&self, search: &Search) -> Result<Hits, Refusal> {
        // Only a few searches run at once, so that they cannot starve the look-ups.
        let permit = self.searches.clone().acquire_owned().await;
        let store = self.store.clone();
        let search = search.clone();
        // The database goes on when a client hangs up, so a task of its own keeps the permit.
        let task = tokio::spawn(async move {
            let _permit = permit;
            store.search(&search).await
        });
        Ok(task
            .await
            .map_err(|_| Refusal::new(StatusCode::INTERNAL_SERVER_ERROR, "the search failed"))??)
    }
}

/// Search with a subset of Elasticsearch's query language
#[utoipa::path(
    post,
    path = "/assets/query",
    request_body = SearchRequest,
    responses(
        (status = 200, description = "Elasticsearch's reply", body = SearchReply<CachedAsset>),
        BadRequest,
    ),
)]
pub(super) async fn query(State(app): State<App>, body: Body) -> Result<Response, Refusal> {
    let search = Search::parse(&body.fields()?.json).map_err(Refusal::bad_request)?;
    let hits = app.search(&search).await?;
    Ok(Json(report::elasticsearch_reply(&search, &hits)?).into_response())
}

/// The same in ocean-node's form, where `from` is a page's number
#[utoipa::path(
    post,
    path = "/assets/metadata/query",
    request_body = SearchRequest,
    responses(
        (
            status = 200,
            description = "An array for each index that has hits; here there is one index",
            body = Vec<Vec<CachedAsset>>,
        ),
        BadRequest,
    ),
)]
pub(super) async fn paged_query(State(app): State<App>, body: Body) -> Result<Response, Refusal> {
    let mut search = Search::parse_paged(&body.fields()?.json).map_err(Refusal::bad_request)?;
    search.aggregations.clear();
    let hits = app.search(&search).await?;
    let assets = hits.page.iter().map(|hit| report::raw_reply(&hit.reply));
    let assets: Vec<_> = assets.collect::<Result<_, _>>()?;
    let indexes = if assets.is_empty() {
        Vec::new()
    } else {
        vec![assets]
    };
    Ok(Json(indexes).into_response())
}
