//! Searching, with a subset of Elasticsearch's query language.

use axum::{
    extract::State,
    response::{IntoResponse, Response},
};
use ddokit_ddo::cache::{CachedAsset, SearchReply};
use ddokit_indexer::report;
use ddokit_query::{OrderSearch, Search};
use ddokit_store::{
    Error,
    cache::{Hit, Hits, Match},
};
use futures_util::{StreamExt, TryStreamExt, stream};
use serde_json::Value;
use tokio::sync::SemaphorePermit;
use utoipa::ToSchema;

use super::wants_all_generations;
use crate::{
    App, Shared,
    openapi::BadRequest,
    refusal::Refusal,
    reply::JsonText,
    request::{Body, Fields},
};

const MAX_UNSTREAMED_BYTES: u64 = 256 << 10;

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
    /// Reads a whole page. Only a few that are large may be in memory at once, so the permit must be
    /// kept for as long as the hits are.
    pub(crate) async fn search(
        &self,
        search: &Search,
    ) -> Result<(Hits, Option<SemaphorePermit<'_>>), Refusal> {
        let found = self.store.find(search).await?;
        let is_large = found.page_bytes() > MAX_UNSTREAMED_BYTES;
        let permit = if is_large {
            self.large_pages.acquire().await.ok()
        } else {
            None
        };
        Ok((self.store.read_page(found).await?, permit))
    }
}

/// Search with a subset of Elasticsearch's query language
#[utoipa::path(
    post,
    path = "/assets/query",
    params(("generation" = Option<String>, Query, description = "`all` adds OEP-7 and v3 assets")),
    request_body = SearchRequest,
    responses(
        (status = 200, description = "Elasticsearch's reply", body = SearchReply<CachedAsset>),
        BadRequest,
    ),
)]
pub(super) async fn query(
    State(app): State<App>,
    parameters: Fields,
    body: Body,
) -> Result<Response, Refusal> {
    let mut search = Search::parse(&body.fields()?.json).map_err(Refusal::bad_request)?;
    search.includes_earlier |= wants_all_generations(&parameters)?;
    let found = app.store.find(&search).await?;
    let frame = report::elasticsearch_frame(&search, &found);
    send(app, found, frame, report::elasticsearch_hit).await
}

/// The same in ocean-node's form, where `from` is a page's number
///
/// With `"index": "order"` and a term on `consumer`, the hits are that account's orders.
#[utoipa::path(
    post,
    path = "/assets/metadata/query",
    params(("generation" = Option<String>, Query, description = "`all` adds OEP-7 and v3 assets")),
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
pub(super) async fn paged_query(
    State(app): State<App>,
    parameters: Fields,
    body: Body,
) -> Result<Response, Refusal> {
    let request = body.fields()?.json;
    if OrderSearch::is_meant(&request) {
        let search = OrderSearch::parse(&request).map_err(Refusal::bad_request)?;
        return super::orders::page(&app, &search).await;
    }
    let mut search = Search::parse_paged(&request).map_err(Refusal::bad_request)?;
    drop(request);
    search.includes_earlier |= wants_all_generations(&parameters)?;
    search.aggregations.clear();
    let found = app.store.find(&search).await?;
    let frame = if found.page.is_empty() {
        ["[", "]"]
    } else {
        ["[[", "]]"]
    };
    let write = |hit: &Hit| Ok(report::raw_reply(&hit.reply)?.get().to_owned());
    send(app, found, frame.map(str::to_owned), write).await
}

/// Sends the hits between the two parts of `frame`. A large page is read as the client takes it, so
/// one that stops reading holds little.
async fn send(
    app: App,
    found: Hits<Match>,
    [start, end]: [String; 2],
    write: fn(&Hit) -> Result<String, Error>,
) -> Result<Response, Refusal> {
    let portions: Vec<_> = found.portions().map(<[Match]>::to_vec).collect();
    let read = move |portion: Vec<Match>| {
        let store = app.store.clone();
        async move {
            let hits = store.read_hits(&portion).await?;
            Ok::<_, Error>(
                hits.iter()
                    .map(write)
                    .collect::<Result<Vec<_>, _>>()?
                    .join(","),
            )
        }
    };
    let mut is_first = true;
    let hits = stream::iter(portions).then(read).map_ok(move |mut text| {
        if !text.is_empty() && !std::mem::take(&mut is_first) {
            text.insert(0, ',');
        }
        text
    });
    let pieces = stream::iter([Ok(start)])
        .chain(hits)
        .chain(stream::iter([Ok(end)]));
    if found.page_bytes() > MAX_UNSTREAMED_BYTES {
        let pieces = pieces.inspect_err(|error| tracing::error!("{error}"));
        return Ok(JsonText(axum::body::Body::from_stream(pieces)).into_response());
    }
    Ok(JsonText(pieces.try_collect::<String>().await?).into_response())
}
