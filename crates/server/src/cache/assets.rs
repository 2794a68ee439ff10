//! Looking assets up by DID.

use axum::{Json, extract::State, http::StatusCode};
use ddokit_ddo::cache::{CachedAsset, Lookup};
use ddokit_indexer::report::{self, Found};
use serde::Deserialize;
use serde_json::{Map, Value};
use utoipa::ToSchema;

use crate::{
    App, Shared,
    openapi::{BadRequest, NotFound},
    refusal::Refusal,
    reply::JsonText,
    request::{Body, Fields, Tail, asset_id, did_lookup},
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
    params(
        ("did" = String, Path),
        ("generation" = Option<String>, Query, description = "`all` admits an OEP-7 or v3 DID"),
    ),
    responses(
        (status = 200, description = "The asset", body = CachedAsset),
        BadRequest,
        NotFound,
    ),
)]
pub(super) async fn document(
    State(app): State<App>,
    did: Tail,
    query: Fields,
) -> Result<JsonText<String>, Refusal> {
    let reason = match find(&app, &did, &query).await? {
        Ok(reply) => {
            return Ok(report::raw_reply(&reply)
                .map(drop)
                .map(|()| JsonText(reply))?);
        }
        Err(reason) => reason,
    };
    // Aquarius's words. Without them ocean.py takes the DID for another asset's.
    let message = format!("{reason} (Asset DID {} not found in Elasticsearch.)", did.0);
    Err(Refusal::new(StatusCode::NOT_FOUND, message))
}

/// An asset's metadata
#[utoipa::path(
    get,
    path = "/assets/metadata/{did}",
    params(
        ("did" = String, Path),
        ("generation" = Option<String>, Query, description = "`all` admits an OEP-7 or v3 DID"),
    ),
    responses(
        (status = 200, description = "The document's metadata", body = Object),
        BadRequest,
        NotFound,
    ),
)]
pub(super) async fn metadata(
    State(app): State<App>,
    did: Tail,
    query: Fields,
) -> Result<JsonText<String>, Refusal> {
    let found = find(&app, &did, &query).await?;
    let reply = found.map_err(|reason| Refusal::new(StatusCode::NOT_FOUND, reason))?;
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

/// The reply for a DID, or why there is none.
async fn find(app: &Shared, did: &Tail, query: &Fields) -> Result<Result<String, String>, Refusal> {
    let wants_earlier = super::wants_all_generations(query)?;
    let lookup = did_lookup(&did.0)?;
    if let Lookup::Did(id) = lookup
        && let Some(reply) = app.store.reply(id.0).await?
    {
        return Ok(Ok(reply));
    }
    let status = match report::status(&app.store, lookup).await? {
        Found::Asset(status) => status,
        Found::Nothing { reason } => return Ok(Err(reason)),
    };
    if status.nft.is_some() && matches!(lookup, Lookup::Contract(_)) {
        return Ok(Err(format!(
            "those digits are the address of a contract of {}",
            status.did
        )));
    }
    if let Some(generation) = status.generation {
        if !wants_earlier {
            return Ok(Err(super::not_asked_for(generation)));
        }
        let row_id = report::row_id(&status).unwrap_or_default();
        if let Some(reply) = app.store.reply(row_id).await? {
            return Ok(Ok(reply));
        }
    }
    Ok(Err(format!(
        "the asset is not served: its verdict is \"{}\", because {}",
        status.document.status, status.document.error
    )))
}
