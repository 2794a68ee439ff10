//! The metadata cache's routes, as Aquarius and ocean-node have them.

mod state;
mod validate;

use axum::{
    Json, Router,
    extract::State,
    http::{StatusCode, header},
    response::IntoResponse,
    routing::{get, post},
};
use ddokit_ddo::AssetId;
use ddokit_indexer::report::{self, Subject};
use ddokit_query::Search;
use ddokit_store::cache::Hits;
use serde_json::{Map, Value};

use crate::{
    App, Shared,
    refusal::Refusal,
    request::{Body, Tail, asset_id},
};

const MAX_NAMES: usize = 1000;

pub(crate) fn routes() -> Router<App> {
    let routes = Router::new()
        .route("/assets/ddo/{did}", get(document))
        .route("/assets/metadata/{did}", get(metadata))
        .route("/assets/names", post(names))
        .route("/assets/query", post(query))
        .route("/assets/metadata/query", post(paged_query))
        .route("/assets/ddo/validate", post(validate::validate))
        .route("/validation/schema", get(validate::schema))
        .route("/assets/triggerCaching", post(state::trigger))
        .route("/state/ddo", get(state::status))
        .route("/state/retryQueue", get(state::retry_queue))
        .route("/chains/list", get(state::chains))
        .route("/chains/status/{id}", get(state::chain));
    Router::new().nest("/api/aquarius", routes)
}

fn json_text(text: String) -> impl IntoResponse {
    ([(header::CONTENT_TYPE, "application/json")], text)
}

impl Shared {
    pub(crate) async fn search(&self, search: &Search) -> Result<Hits, Refusal> {
        // Searches take turns, so that they cannot starve the look-ups.
        let (turn, store, search) = (self.searches.clone().acquire_owned().await, self.store.clone(), search.clone());
        // The database goes on when a client hangs up, so the turn has to last too.
        let task = tokio::spawn(async move {
            let _turn = turn;
            store.search(&search).await
        });
        Ok(task.await.map_err(|_| Refusal::new(StatusCode::INTERNAL_SERVER_ERROR, "the search failed"))??)
    }

    /// An asset's JSON, or why there is none.
    async fn reply(&self, id: AssetId) -> Result<String, Refusal> {
        if let Some(reply) = self.store.reply(id.0).await? {
            return Ok(reply);
        }
        let reason = match report::status(&self.store, Subject::Did(id)).await? {
            Ok(status) => format!(
                "the asset is not served: its verdict is {}, because {}",
                status["status"],
                status["error"].as_str().unwrap_or_default()
            ),
            Err(reason) => reason,
        };
        Err(Refusal::new(StatusCode::NOT_FOUND, reason))
    }
}

async fn document(State(app): State<App>, did: Tail) -> Result<impl IntoResponse, Refusal> {
    app.reply(did.asset_id()?).await.map(json_text).map_err(|mut refusal| {
        // Aquarius's words. Without them ocean.py takes the DID for another asset's.
        if refusal.status == StatusCode::NOT_FOUND {
            refusal.message += &format!(" (Asset DID {} not found in Elasticsearch.)", did.0);
        }
        refusal
    })
}

async fn metadata(State(app): State<App>, did: Tail) -> Result<Json<Value>, Refusal> {
    let metadata = metadata_of(&app.reply(did.asset_id()?).await?);
    metadata.map(Json).ok_or_else(|| {
        Refusal::new(StatusCode::NOT_FOUND, "the asset is deprecated or revoked, so its metadata is erased")
    })
}

fn metadata_of(reply: &str) -> Option<Value> {
    serde_json::from_str::<Value>(reply).ok()?.get_mut("metadata").map(Value::take)
}

async fn names(State(app): State<App>, body: Body) -> Result<Json<Map<String, Value>>, Refusal> {
    let fields = body.fields()?;
    let dids: Option<Vec<&str>> =
        fields.json["didList"].as_array().and_then(|list| list.iter().map(Value::as_str).collect());
    let dids = dids.filter(|dids| (1..=MAX_NAMES).contains(&dids.len()));
    let mut names = Map::new();
    for did in dids.ok_or_else(|| Refusal::bad_request(format!("didList must be an array of 1 to {MAX_NAMES} DIDs")))? {
        let reply = match asset_id(did) {
            Ok(id) => app.store.reply(id.0).await?,
            Err(_) => None,
        };
        names.insert(
            did.to_owned(),
            reply.as_deref().and_then(metadata_of).map_or("".into(), |mut metadata| metadata["name"].take()),
        );
    }
    Ok(Json(names))
}

async fn query(State(app): State<App>, body: Body) -> Result<impl IntoResponse, Refusal> {
    let search = Search::parse(&body.fields()?.json).map_err(Refusal::bad_request)?;
    Ok(json_text(report::elasticsearch_reply(&search, &app.search(&search).await?)))
}

/// ocean-node's form: an array for each index that has hits, and here there is one index.
async fn paged_query(State(app): State<App>, body: Body) -> Result<impl IntoResponse, Refusal> {
    let mut search = Search::parse_paged(&body.fields()?.json).map_err(Refusal::bad_request)?;
    search.aggregations.clear();
    let replies: Vec<_> = app.search(&search).await?.page.into_iter().map(|(_, _, reply)| reply).collect();
    Ok(json_text(if replies.is_empty() { "[]".to_owned() } else { format!("[[{}]]", replies.join(",")) }))
}
