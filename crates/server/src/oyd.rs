//! A `did:oyd` repository with OwnYourData's API. Unlike theirs it verifies all that is posted, and deletes nothing.

use axum::{
    Json, Router,
    extract::State,
    http::StatusCode,
    routing::{get, post},
};
use ddokit_did::Failure;
use ddokit_oyd::{Entry, Generation, Id, Log};
use serde_json::{Value, json};

use crate::{
    App,
    refusal::Refusal,
    request::{Body, Fields, Tail},
};

pub(crate) fn routes() -> Router<App> {
    Router::new()
        .route("/doc", post(create))
        .route("/did", post(create))
        .route("/doc/{*id}", get(latest))
        .route("/did/{*id}", get(latest))
        .route("/doc_raw/{*id}", get(exact))
        .route("/log/{*id}", get(entries).post(append))
}

async fn find(app: &App, id: &Id) -> Result<Log, Refusal> {
    app.repository.read(id.identifier()).await?.ok_or_else(unknown)
}

fn unknown() -> Refusal {
    Refusal::new(StatusCode::NOT_FOUND, "this repository does not have that DID")
}

fn parse(id: &str) -> Result<Id, Refusal> {
    id.parse().map_err(|error| Refusal::new(StatusCode::NOT_FOUND, error))
}

fn listing(log: &Log) -> Value {
    log.listing().iter().map(Entry::to_json).collect()
}

async fn create(State(app): State<App>, body: Body) -> Result<Json<Value>, Refusal> {
    let mut body = body.unambiguous()?;
    let id: Id = body["did"].as_str().unwrap_or_default().parse().map_err(Refusal::bad_request)?;
    let (document, logs) = (body["did-document"].take(), body["logs"].take());
    if !document.is_object() {
        return Err(Refusal::bad_request("did-document is missing"));
    }
    if !(document["key"].is_string() && document["log"].is_string() && logs.get(1).is_some()) {
        return Err(Refusal::new(
            StatusCode::PRECONDITION_FAILED,
            "did-document needs key and log, and logs two entries",
        ));
    }
    let change =
        Log::from_json(json!({"documents": {id.identifier(): document}, "log": logs})).map_err(Refusal::bad_request)?;
    let is_new = app.repository.accept(id.identifier(), &change).await.map_err(refused)?;
    Ok(Json(if is_new { json!({}) } else { json!({"message": "this repository has that DID already"}) }))
}

async fn append(State(app): State<App>, Tail(id): Tail, body: Body) -> Result<Json<Value>, Refusal> {
    let (id, entry) = (parse(&id)?, Entry::from_json(body.unambiguous()?["log"].take()).map_err(Refusal::bad_request)?);
    find(&app, &id).await?;
    let hash = entry.hash(Generation::Current);
    app.repository.accept(id.identifier(), &entry.into()).await.map_err(refused)?;
    Ok(Json(json!({"log": hash})))
}

/// Their API has 400 for a hash or signature that fails.
fn refused(failure: Failure) -> Refusal {
    if failure.kind == ddokit_did::ErrorKind::Unverified { Refusal::bad_request(failure) } else { failure.into() }
}

async fn latest(State(app): State<App>, Tail(id): Tail) -> Result<Json<Value>, Refusal> {
    let id = parse(&id)?;
    let log = find(&app, &id).await?;
    let verify = move || match log.verify_for(&id) {
        Ok(chain) if chain.is_deactivated() => Err(Refusal::new(StatusCode::GONE, "revoked")),
        Ok(chain) => Ok(Json(chain.latest().document.clone())),
        Err(ddokit_oyd::Error::NotInChain) => Err(unknown()),
        Err(error) => Err(Refusal::new(StatusCode::INTERNAL_SERVER_ERROR, error)),
    };
    tokio::task::spawn_blocking(verify).await.map_err(|error| Refusal::new(StatusCode::INTERNAL_SERVER_ERROR, error))?
}

async fn exact(State(app): State<App>, Tail(id): Tail, query: Fields) -> Result<Json<Value>, Refusal> {
    let id = parse(&id)?;
    let log = find(&app, &id).await?;
    let mut reply = json!({"doc": log.documents().get(id.identifier()).ok_or_else(unknown)?, "log": listing(&log)});
    // Ours alone: it spares a client a request for each version.
    if query.get("all") == Some("true") {
        reply["documents"] = json!(log.documents());
    }
    Ok(Json(reply))
}

async fn entries(State(app): State<App>, Tail(name): Tail) -> Result<Json<Value>, Refusal> {
    let Some(hash) = name.strip_suffix("/item") else {
        let Ok(id) = parse(&name) else { return Ok(Json(json!([]))) };
        return Ok(Json(listing(&app.repository.read(id.identifier()).await?.unwrap_or_default())));
    };
    let id = parse(hash)?;
    let is_it =
        |entry: &Entry| [Generation::Current, Generation::V03].iter().any(|it| entry.hash(*it) == id.identifier());
    let entry = find(&app, &id).await?.listing().into_iter().find(is_it);
    entry
        .map(|entry| Json(entry.to_json()))
        .ok_or_else(|| Refusal::new(StatusCode::NOT_FOUND, "no entry has that hash"))
}
