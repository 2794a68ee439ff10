//! Looking assets up by DID.

use axum::{Json, extract::State, http::StatusCode};
use ddokit_ddo::{
    AssetId,
    cache::{CachedAsset, Lookup},
};
use ddokit_indexer::report::{self, Found};
use serde::Deserialize;
use serde_json::{Map, Value};
use utoipa::ToSchema;

use crate::{
    App, Shared,
    openapi::{BadRequest, NotFound},
    refusal::Refusal,
    reply::JsonText,
    request::{Body, Tail, asset_id},
};

const MAX_NAMES: usize = 1000;
const MAX_NAMES_BYTES: usize = 4 << 20;

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct NamesRequest {
    did_list: Vec<String>,
}

/// A verified asset; a 404 says why there is none
#[utoipa::path(
    get,
    path = "/assets/ddo/{did}",
    params(("did" = String, Path)),
    responses(
        (status = 200, description = "The asset", body = CachedAsset),
        BadRequest,
        NotFound,
    ),
)]
pub(super) async fn document(
    State(app): State<App>,
    did: Tail,
) -> Result<JsonText<String>, Refusal> {
    let id = did.asset_id()?;
    if let Some(reply) = app.store.reply(id.0).await? {
        report::raw_reply(&reply)?;
        return Ok(JsonText(reply));
    }
    let reason = why_not_served(&app, id).await?;
    // Aquarius's words. Without them ocean.py takes the DID for another asset's.
    let message = format!("{reason} (Asset DID {} not found in Elasticsearch.)", did.0);
    Err(Refusal::new(StatusCode::NOT_FOUND, message))
}

/// An asset's metadata
#[utoipa::path(
    get,
    path = "/assets/metadata/{did}",
    params(("did" = String, Path)),
    responses(
        (status = 200, description = "The document's metadata", body = Object),
        BadRequest,
        NotFound,
    ),
)]
pub(super) async fn metadata(
    State(app): State<App>,
    did: Tail,
) -> Result<JsonText<String>, Refusal> {
    let id = did.asset_id()?;
    let Some(reply) = app.store.reply(id.0).await? else {
        return Err(Refusal::new(
            StatusCode::NOT_FOUND,
            why_not_served(&app, id).await?,
        ));
    };
    let erased = "the asset is deprecated or revoked, so its metadata is erased";
    report::raw_metadata(&reply)?
        .map(|metadata| JsonText(metadata.get().to_owned()))
        .ok_or_else(|| Refusal::new(StatusCode::NOT_FOUND, erased))
}

/// Assets' names
#[utoipa::path(
    post,
    path = "/assets/names",
    request_body = NamesRequest,
    responses(
        (
            status = 200,
            description = "Each DID's name, or empty text",
            body = HashMap<String, String>,
        ),
        BadRequest,
    ),
)]
pub(super) async fn names(
    State(app): State<App>,
    body: Body,
) -> Result<Json<Map<String, Value>>, Refusal> {
    let request = NamesRequest::deserialize(body.fields()?.json).ok();
    let Some(request) = request.filter(|request| (1..=MAX_NAMES).contains(&request.did_list.len()))
    else {
        return Err(Refusal::bad_request(format!(
            "didList must be an array of 1 to {MAX_NAMES} DIDs"
        )));
    };
    let mut names = Map::new();
    let mut bytes = 0;
    for did in request.did_list {
        let reply = match asset_id(&did) {
            Ok(id) => app.store.reply(id.0).await?,
            Err(_) => None,
        };
        let name = reply.as_deref().map(report::name).transpose()?.flatten();
        bytes += name.as_ref().map_or(0, String::len);
        if bytes > MAX_NAMES_BYTES {
            return Err(Refusal::bad_request(
                "the names would be larger than 4 MiB; ask for fewer",
            ));
        }
        names.insert(did, name.unwrap_or_default().into());
        // Reading from SQLite never yields, and a thousand large documents take seconds.
        tokio::task::yield_now().await;
    }
    Ok(Json(names))
}

async fn why_not_served(app: &Shared, id: AssetId) -> Result<String, Refusal> {
    Ok(match report::status(&app.store, Lookup::Did(id)).await? {
        Found::Asset(status) => format!(
            "the asset is not served: its verdict is \"{}\", because {}",
            status.document.status, status.document.error
        ),
        Found::Nothing { reason } => reason,
    })
}
