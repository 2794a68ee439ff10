//! Documents and logs. Unlike OwnYourData's repository, this one verifies all that is posted, and
//! deletes nothing.

use std::collections::BTreeMap;

use axum::{
    Json,
    extract::State,
    http::StatusCode,
    response::{IntoResponse, Response},
};
use ddokit_did::{Failure, json::Verbatim};
use ddokit_oyd::{Chain, Entry, Generation, Id, Log, SecretKey};
use serde::Serialize;
use serde_json::{Value, json};
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::cmsm;
use crate::{
    App,
    caller::Caller,
    openapi::{BadRequest, Conflict, Forbidden, Gone, NotFound, PreconditionFailed, Routes, alias},
    refusal::Refusal,
    reply::JsonText,
    request::{Body, Fields, Tail},
};

const REVOKE: u64 = 1;

#[derive(ToSchema)]
struct NewVersion {
    #[schema(value_type = String)]
    did: Id,
    #[schema(rename = "did-document", value_type = Object)]
    document: Value,
    #[schema(value_type = Vec<Object>)]
    logs: Value,
}

#[derive(ToSchema)]
struct NewEntry {
    #[schema(value_type = Object)]
    log: Entry,
}

/// The latest version's private keys.
#[derive(ToSchema)]
struct Secrets {
    #[schema(value_type = String)]
    dockey: SecretKey,
    #[schema(value_type = String)]
    revkey: SecretKey,
}

#[derive(Serialize, ToSchema)]
struct VersionAccepted {
    /// Present if the repository had that version already.
    #[serde(skip_serializing_if = "Option::is_none")]
    message: Option<&'static str>,
}

#[derive(Serialize, ToSchema)]
struct EntryAccepted {
    /// The entry's hash.
    log: String,
}

#[derive(Serialize, ToSchema)]
struct RawDocument<'a> {
    #[schema(value_type = Object)]
    doc: Verbatim<'a>,
    #[schema(value_type = Vec<Object>)]
    log: Verbatim<'a>,
    /// With `all=true`, every version's document. Only ddokit has this; it saves a request for
    /// each.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<Object>)]
    documents: Option<BTreeMap<&'a String, Verbatim<'a>>>,
}

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(create))
        .routes(alias("/did", routes!(create)))
        .routes(routes!(latest, delete))
        .routes(alias("/did/{*id}", routes!(latest)))
        .routes(routes!(exact))
        .routes(routes!(entries, append))
}

impl NewVersion {
    fn read(mut body: Value) -> Result<Self, Refusal> {
        let did = body["did"]
            .as_str()
            .unwrap_or_default()
            .parse()
            .map_err(Refusal::bad_request)?;
        let document = body["did-document"].take();
        let logs = body["logs"].take();
        if !document.is_object() {
            return Err(Refusal::bad_request("did-document is missing"));
        }
        if !(document["key"].is_string() && document["log"].is_string() && logs.get(1).is_some()) {
            let reason = "did-document needs key and log, and logs two entries";
            return Err(Refusal::new(StatusCode::PRECONDITION_FAILED, reason));
        }
        Ok(Self {
            did,
            document,
            logs,
        })
    }
}

impl NewEntry {
    fn read(mut body: Value) -> Result<Self, Refusal> {
        Ok(Self {
            log: Entry::from_json(body["log"].take()).map_err(Refusal::bad_request)?,
        })
    }
}

async fn find(app: &App, id: &Id) -> Result<Log, Refusal> {
    app.repository
        .read(id.identifier())
        .await?
        .ok_or_else(unknown)
}

fn unknown() -> Refusal {
    Refusal::new(
        StatusCode::NOT_FOUND,
        "this repository does not have that DID",
    )
}

fn parse(id: &str) -> Result<Id, Refusal> {
    id.parse()
        .map_err(|error| Refusal::new(StatusCode::NOT_FOUND, error))
}

fn listing(log: &Log) -> Value {
    log.listing().iter().map(Entry::to_json).collect()
}

/// Publish a version
#[utoipa::path(
    post,
    path = "/doc",
    request_body = NewVersion,
    responses(
        (status = 200, description = "It is stored", body = VersionAccepted),
        BadRequest,
        Conflict,
        Gone,
        PreconditionFailed,
    ),
)]
async fn create(
    State(app): State<App>,
    caller: Caller,
    body: Body,
) -> Result<Json<VersionAccepted>, Refusal> {
    let NewVersion {
        did,
        document,
        logs,
    } = NewVersion::read(body.unambiguous()?)?;
    let key = cmsm::key_of(&document);
    let change = json!({"documents": {did.identifier(): document}, "log": logs});
    let change = Log::from_json(change).map_err(Refusal::bad_request)?;
    app.admit_record(caller, &body).await?;
    let is_new = app
        .repository
        .accept(did.identifier(), &change)
        .await
        .map_err(refused)?;
    if is_new && let Some(key) = key {
        cmsm::finish(&app, caller, &key).await;
    }
    Ok(Json(VersionAccepted {
        message: (!is_new).then_some("this repository has that DID already"),
    }))
}

/// Add a REVOKE, DELEGATE or CLONE entry
#[utoipa::path(
    post,
    path = "/log/{*id}",
    params(("id" = String, Path)),
    request_body = NewEntry,
    responses(
        (status = 200, description = "It is stored", body = EntryAccepted),
        BadRequest,
        NotFound,
    ),
)]
async fn append(
    State(app): State<App>,
    caller: Caller,
    Tail(id): Tail,
    body: Body,
) -> Result<Json<EntryAccepted>, Refusal> {
    let id = parse(&id)?;
    let NewEntry { log: entry } = NewEntry::read(body.unambiguous()?)?;
    if !app.repository.has(id.identifier()).await? {
        return Err(unknown());
    }
    // Whoever has lost a key must be able to revoke, and each version can be revoked only once.
    if entry.to_json()["op"] != REVOKE {
        app.admit_record(caller, &body).await?;
    }
    accept_entry(&app, &id, entry).await
}

/// Revoke a DID with its private keys, for OwnYourData's `delete`
///
/// The log stays, or anyone could publish the DID again without its revocation.
#[utoipa::path(
    delete,
    path = "/doc/{*id}",
    params(("id" = String, Path)),
    request_body = Secrets,
    responses(
        (status = 200, description = "It is revoked", body = EntryAccepted),
        BadRequest,
        Forbidden,
        NotFound,
        Gone,
    ),
)]
async fn delete(
    State(app): State<App>,
    Tail(id): Tail,
    body: Body,
) -> Result<Json<EntryAccepted>, Refusal> {
    let id = parse(&id)?;
    let fields = body.fields()?;
    let secrets = Secrets {
        dockey: fields.parse("dockey", "a private key")?,
        revkey: fields.parse("revkey", "a private key")?,
    };
    let log = find(&app, &id).await?;
    let revoke = with_chain(log, id.clone(), move |chain| {
        let revoke = chain.revoke(&chain.revocation(&secrets.revkey)).ok();
        revoke
            .filter(|_| chain.may_update(&secrets.dockey))
            .ok_or_else(|| Refusal::forbidden("those are not the latest version's keys"))
    });
    accept_entry(&app, &id, revoke.await?).await
}

async fn accept_entry(app: &App, id: &Id, entry: Entry) -> Result<Json<EntryAccepted>, Refusal> {
    let hash = entry.hash(Generation::Current);
    app.repository
        .accept(id.identifier(), &entry.into())
        .await
        .map_err(refused)?;
    Ok(Json(EntryAccepted { log: hash }))
}

/// Verifies a log off the runtime, and works on it unless the DID is revoked.
async fn with_chain<T: Send + 'static>(
    log: Log,
    id: Id,
    work: impl FnOnce(&Chain<'_>) -> Result<T, Refusal> + Send + 'static,
) -> Result<T, Refusal> {
    let verify = move || match log.verify_for(&id) {
        Ok(chain) if chain.is_deactivated() => Err(Refusal::new(StatusCode::GONE, "revoked")),
        Ok(chain) => work(&chain),
        Err(ddokit_oyd::Error::NotInChain) => Err(unknown()),
        Err(error) => Err(Refusal::new(StatusCode::INTERNAL_SERVER_ERROR, error)),
    };
    tokio::task::spawn_blocking(verify)
        .await
        .map_err(|error| Refusal::new(StatusCode::INTERNAL_SERVER_ERROR, error))?
}

/// Their API has 400 for a hash or signature that fails.
fn refused(failure: Failure) -> Refusal {
    if failure.kind == ddokit_did::ErrorKind::Unverified {
        Refusal::bad_request(failure)
    } else {
        failure.into()
    }
}

/// The latest version's document
#[utoipa::path(
    get,
    path = "/doc/{*id}",
    params(("id" = String, Path)),
    responses(
        (status = 200, description = "Its doc, key and log", body = Object),
        NotFound,
        Gone,
    ),
)]
async fn latest(State(app): State<App>, Tail(id): Tail) -> Result<JsonText<String>, Refusal> {
    let id = parse(&id)?;
    let log = find(&app, &id).await?;
    with_chain(log, id, |chain| {
        Ok(JsonText::verbatim(chain.latest().document))
    })
    .await
}

/// That version's document and the whole log
#[utoipa::path(
    get,
    path = "/doc_raw/{*id}",
    params(("id" = String, Path), ("all" = Option<String>, Query)),
    responses((status = 200, description = "Both", body = RawDocument), NotFound),
)]
async fn exact(State(app): State<App>, Tail(id): Tail, query: Fields) -> Result<Response, Refusal> {
    let id = parse(&id)?;
    let log = find(&app, &id).await?;
    let all_documents = || {
        log.documents()
            .iter()
            .map(|(id, document)| (id, Verbatim(document)))
            .collect()
    };
    let reply = RawDocument {
        doc: Verbatim(log.documents().get(id.identifier()).ok_or_else(unknown)?),
        log: Verbatim(&listing(&log)),
        documents: (query.get("all") == Some("true")).then(all_documents),
    };
    Ok(Json(reply).into_response())
}

/// The log with that version or entry hash; with /item after a hash, that entry
#[utoipa::path(
    get,
    path = "/log/{*id}",
    params(("id" = String, Path)),
    responses(
        (status = 200, description = "An array, empty if it is unknown; or the one entry"),
        NotFound,
    ),
)]
async fn entries(State(app): State<App>, Tail(name): Tail) -> Result<JsonText<String>, Refusal> {
    let Some(hash) = name.strip_suffix("/item") else {
        let log = match parse(&name) {
            Ok(id) => app.repository.read(id.identifier()).await?,
            Err(_) => None,
        };
        return Ok(JsonText::verbatim(&listing(&log.unwrap_or_default())));
    };
    let id = parse(hash)?;
    let has_that_hash = |entry: &Entry| {
        [Generation::Current, Generation::V03]
            .iter()
            .any(|it| entry.hash(*it) == id.identifier())
    };
    let entry = find(&app, &id)
        .await?
        .listing()
        .into_iter()
        .find(has_that_hash);
    entry
        .map(|entry| JsonText::verbatim(&entry.to_json()))
        .ok_or_else(|| Refusal::new(StatusCode::NOT_FOUND, "no entry has that hash"))
}
