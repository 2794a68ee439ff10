//! Credentials, which only their holders may read, and presentations, which anyone may.

use axum::{
    Json,
    extract::State,
    http::{HeaderMap, StatusCode},
};
use ddokit_client::{ErrorKind, Failure};
use ddokit_did::json;
use ddokit_oyd::Credential;
use ddokit_store::{CredentialKind as Kind, Error, Store};
use serde::{Serialize, de::IgnoredAny};
use serde_json::Value;
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::auth;
use crate::{
    App, Shared,
    caller::Caller,
    openapi::{BadGateway, BadRequest, Conflict, NotFound, OverQuota, Routes, Unauthorized},
    refusal::Refusal,
    reply::JsonText,
    request::{Body, Tail},
};

#[derive(ToSchema)]
#[expect(dead_code, reason = "it describes the request")]
struct NewCredential {
    /// A name, or a URL that ends in /credentials/ and the name.
    identifier: String,
    #[schema(value_type = Object)]
    vc: Value,
}

#[derive(ToSchema)]
#[expect(dead_code, reason = "it describes the request")]
struct NewPresentation {
    /// The hash of vp without its own identifier.
    identifier: String,
    #[schema(value_type = Object)]
    vp: Value,
}

#[derive(Serialize, ToSchema)]
struct Pushed {
    /// As it was given.
    identifier: String,
}

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(push_credential))
        .routes(routes!(read_credential))
        .routes(routes!(push_presentation))
        .routes(routes!(read_presentation))
}

/// Store a credential for its holder. Its proof is not checked
#[utoipa::path(
    post,
    path = "/credentials",
    request_body = NewCredential,
    responses(
        (status = 200, description = "It is stored", body = Pushed),
        BadRequest,
        Conflict,
        OverQuota,
    ),
)]
async fn push_credential(
    State(app): State<App>,
    caller: Caller,
    body: Body,
) -> Result<Json<Pushed>, Refusal> {
    push(&app, caller, &body, Kind::Credential, "vc").await
}

/// Store a presentation for anyone to read. Its proof is not checked
#[utoipa::path(
    post,
    path = "/presentations",
    request_body = NewPresentation,
    responses((status = 200, description = "It is stored", body = Pushed), BadRequest, OverQuota),
)]
async fn push_presentation(
    State(app): State<App>,
    caller: Caller,
    body: Body,
) -> Result<Json<Pushed>, Refusal> {
    push(&app, caller, &body, Kind::Presentation, "vp").await
}

async fn push(
    app: &Shared,
    caller: Caller,
    body: &Body,
    kind: Kind,
    member: &str,
) -> Result<Json<Pushed>, Refusal> {
    let request = body.unambiguous()?;
    let missing = |name| Refusal::bad_request(format!("{name} is required"));
    let identifier = request["identifier"].as_str();
    let identifier = identifier.ok_or_else(|| missing("identifier"))?.to_owned();
    let value = request.get(member).ok_or_else(|| missing(member))?;
    let credential = check(kind, &identifier, value)?;
    app.admit_record(caller, body).await?;
    add(&app.store, kind, credential).await?;
    Ok(Json(Pushed { identifier }))
}

/// A credential, for a key that may now sign for its holder
#[utoipa::path(
    get,
    path = "/credentials/{*id}",
    params(
        ("id" = String, Path),
        ("Authorization" = String, Header, description = "Bearer and a token from /oydid/token"),
    ),
    responses(
        (status = 200, description = "As it was pushed", body = Object),
        Unauthorized,
        NotFound,
        BadGateway,
    ),
)]
async fn read_credential(
    State(app): State<App>,
    Tail(id): Tail,
    headers: HeaderMap,
) -> Result<JsonText<String>, Refusal> {
    let key = auth::bearer(&app, &headers).await?;
    // The content is read last, so that no request keeps it while it waits for another repository.
    let holder = app.store.credential_holder(Credential::name_in(&id));
    let holder = holder.await?.ok_or_else(|| unknown(Kind::Credential))?;
    let holder = holder
        .parse()
        .map_err(|_| Error::damaged("credentials", "holder", "a did:oyd"))?;
    let keys = app.oyd.document_keys(&holder).await;
    let keys = keys.map_err(|failure| match failure.kind {
        ErrorKind::Deactivated => Refusal::unauthorized("the holder's DID is revoked"),
        ErrorKind::NotFound => Refusal::unauthorized(
            "the holder's DID is neither here nor at a location that it names; copy it here with \
             `ddokit oyd mirror`",
        ),
        _ => auth::unresolved("the holder's DID", &failure),
    })?;
    if !keys.contains(&key) {
        return Err(Refusal::unauthorized(
            "the token's key is neither the holder's latest document key nor a confirmed delegate's",
        ));
    }
    reply(&app, Kind::Credential, &id).await
}

/// A presentation
#[utoipa::path(
    get,
    path = "/presentations/{*id}",
    params(("id" = String, Path)),
    responses((status = 200, description = "As it was pushed", body = Object), NotFound),
)]
async fn read_presentation(
    State(app): State<App>,
    Tail(id): Tail,
) -> Result<JsonText<String>, Refusal> {
    reply(&app, Kind::Presentation, &id).await
}

async fn reply(app: &Shared, kind: Kind, id: &str) -> Result<JsonText<String>, Refusal> {
    let text = stored_text(&app.store, kind, Credential::name_in(id)).await?;
    text.map(JsonText).ok_or_else(|| unknown(kind))
}

fn unknown(kind: Kind) -> Refusal {
    let reason = format!("this repository does not have that {}", kind.name());
    Refusal::new(StatusCode::NOT_FOUND, reason)
}

fn check(kind: Kind, identifier: &str, value: &Value) -> Result<Credential, Failure> {
    Ok(match kind {
        Kind::Credential => Credential::new(identifier, value)?,
        Kind::Presentation => Credential::presentation(identifier, value)?,
    })
}

/// Adding the same one again does no harm. Nobody proves that a push is theirs, so none replaces
/// another.
async fn add(store: &Store, kind: Kind, credential: Credential) -> Result<(), Failure> {
    let Credential { name, holder, text } = credential;
    let holder = holder.map(|id| id.to_string()).unwrap_or_default();
    let adding = store.add_credential(kind, &name, &holder, text.clone().into());
    // Presentations with one name have one hash.
    if adding.await? || kind == Kind::Presentation {
        return Ok(());
    }
    match stored_text(store, kind, &name).await? {
        Some(stored) if stored == text => Ok(()),
        _ => Err(Failure::new(
            ErrorKind::Conflict,
            "another credential has that identifier, and it is never replaced",
        )),
    }
}

/// Checks one from an export as if it were pushed, and adds it.
pub(crate) async fn restore(
    store: &Store,
    kind: Kind,
    name: &str,
    text: &str,
) -> Result<(), Failure> {
    let value = json::read_verbatim(text.as_bytes());
    let value = value.map_err(|reason| Failure::new(ErrorKind::BadInput, reason))?;
    add(store, kind, check(kind, name, &value)?).await
}

/// Only JSON is stored, so anything else is damage.
pub(crate) async fn stored_text(
    store: &Store,
    kind: Kind,
    name: &str,
) -> Result<Option<String>, Error> {
    let Some(content) = store.credential(kind, name).await? else {
        return Ok(None);
    };
    let text = String::from_utf8(content).ok();
    let text = text.filter(|text| serde_json::from_str::<IgnoredAny>(text).is_ok());
    let damaged = || Error::damaged("credentials", "content", "JSON");
    text.ok_or_else(damaged).map(Some)
}
