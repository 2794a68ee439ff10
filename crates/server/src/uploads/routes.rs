//! The two routes by which files are uploaded: one signed request names them, and their bytes
//! follow in parts.

use std::{collections::HashMap, time::Duration};

use alloy_primitives::{B256, keccak256};
use axum::{
    Json,
    extract::State,
    http::{HeaderMap, StatusCode, header},
};
use ddokit_client::{
    Timestamp,
    signing::{Action, MAX_FILES_TO_UPLOAD},
};
use ddokit_ddo::Content;
use ddokit_store::{NONCE_BYTES, UploadRow, UploadState};
use futures_util::{StreamExt, TryStreamExt, stream};
use serde::{Deserialize, Serialize};
use tokio::time::{Instant, timeout_at};
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::{
    Uploads, blocking, content,
    receive::{Part, charge, over_quota, receive},
    storage::unless_missing,
    storage_failure,
};
use crate::{
    App, Shared,
    caller::Caller,
    openapi::{BadRequest, Forbidden, NotFound, OverQuota, Routes, Unauthorized},
    provider::auth::authenticate,
    refusal::Refusal,
    request::{Body, Fields},
};

const MAX_PART_BYTES: u64 = 16 << 20;
/// A part must come within this time, and the reply is due 10 seconds later.
const PART_TIMEOUT: Duration = Duration::from_secs(40);
const STORING_TIMEOUT: Duration = Duration::from_secs(10);
const LOOKUPS_AT_ONCE: usize = 16;

#[derive(ToSchema)]
#[schema(rename_all = "camelCase")]
#[expect(
    dead_code,
    reason = "it describes the request, whose numbers may come as text"
)]
struct UploadRequest {
    publisher_address: String,
    nonce: String,
    signature: String,
    /// Each file's `size`, and its BLAKE3 `hash`.
    #[schema(value_type = Vec<Object>)]
    files: (),
}

/// How far the upload of one file has got.
#[derive(Serialize, ToSchema)]
struct Progress {
    /// For the Authorization header of its parts.
    #[schema(value_type = String)]
    ticket: B256,
    /// The offset of the next part.
    received: u64,
    /// For the file object, once the file is stored.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<String>)]
    receipt: Option<B256>,
}

pub(crate) fn routes() -> Routes {
    Routes::new().routes(routes!(begin)).routes(routes!(part))
}

/// Begin or resume the upload of some files
#[utoipa::path(
    post,
    path = "/api/services/uploads",
    request_body = UploadRequest,
    responses(
        (status = 200, description = "An entry for each file", body = Vec<Progress>),
        BadRequest,
        Unauthorized,
        Forbidden,
        NotFound,
        OverQuota,
    ),
)]
async fn begin(
    State(app): State<App>,
    caller: Caller,
    body: Body,
) -> Result<Json<Vec<Progress>>, Refusal> {
    let uploads = uploads_of(&app)?;
    let fields = body.fields()?;
    let is_usable = |files: &Vec<Content>| {
        (1..=MAX_FILES_TO_UPLOAD).contains(&files.len()) && files.iter().all(|file| file.size > 0)
    };
    let files = Vec::deserialize(&fields.json["files"]).ok();
    let files = files.filter(is_usable).ok_or_else(|| {
        Refusal::bad_request(format!(
            "files must list 1 to {MAX_FILES_TO_UPLOAD} objects, each with a hash and a size above 0"
        ))
    })?;
    let who = "publisherAddress";
    app.check_publisher(fields.address(who)?)?;
    let action = Action::upload(&files);
    let mut signed = authenticate(&app, caller, &app.asset_chains(), &fields, who, action).await?;

    let tickets = files
        .iter()
        .map(|file| uploads.ticket(signed.signer, *file));
    let tickets: Vec<_> = tickets.collect();
    let ids: Vec<_> = tickets.iter().map(keccak256).collect();
    let known = app.store.uploads(&ids).await?;
    let mut rows: HashMap<_, _> = known.iter().map(|row| (row.id, *row)).collect();
    let now = Timestamp::now().as_millisecond();
    for (id, file) in ids.iter().zip(&files) {
        let row = rows.entry(*id).or_insert(UploadRow {
            id: *id,
            hash: file.hash,
            size: file.size,
            charged: 0,
            state: UploadState::Partial,
            touched_at: now,
        });
        row.touched_at = now;
    }
    let all: Vec<_> = rows.values().copied().collect();
    admit(&app, caller, &all, all.len() - known.len()).await?;
    signed.record(&app).await?;
    app.store.begin_uploads(&all).await?;

    let each = tickets.iter().zip(&ids);
    let each = each.map(|(ticket, id)| progress(uploads, *ticket, rows[id]));
    let each = stream::iter(each.collect::<Vec<_>>()).buffered(LOOKUPS_AT_ONCE);
    Ok(Json(each.try_collect().await?))
}

/// Fails unless there is room for all of these, of which `new` are not known yet.
async fn admit(
    app: &Shared,
    caller: Caller,
    rows: &[UploadRow],
    new: usize,
) -> Result<(), Refusal> {
    let missing = rows
        .iter()
        .map(|row| charge(row.size).saturating_sub(row.charged));
    let missing = missing.fold(0, u64::saturating_add);
    if missing > 0 && app.store.upload_usage().await?.saturating_add(missing) > app.storage_quota {
        return Err(over_quota(app));
    }
    if new > 0 {
        app.quota.take_share(caller, new as u64 * NONCE_BYTES)?;
    }
    Ok(())
}

/// Send the next part of a file
///
/// The Authorization header has the ticket. A part that does not start at `received` is ignored, so
/// an empty one asks how far the upload has got.
#[utoipa::path(
    post,
    path = "/api/services/uploads/part",
    params(("offset" = u64, Query)),
    request_body(content = String, content_type = "application/octet-stream"),
    responses(
        (status = 200, description = "How far it has got", body = Progress),
        (status = 422, description = "The whole has another hash, and was discarded"),
        BadRequest,
        Unauthorized,
        NotFound,
        OverQuota,
    ),
)]
async fn part(
    State(app): State<App>,
    query: Fields,
    headers: HeaderMap,
    body: axum::body::Body,
) -> Result<Json<Progress>, Refusal> {
    let deadline = Instant::now() + PART_TIMEOUT;
    let uploads = uploads_of(&app)?;
    let text = |name| headers.get(name).and_then(|value| value.to_str().ok());
    let ticket = text(header::AUTHORIZATION).unwrap_or_default();
    let ticket: B256 = ticket
        .trim_start_matches("Bearer ")
        .parse()
        .unwrap_or_default();
    let row = row_of(&app, ticket).await?;
    let offset: u64 = query.parse("offset", "a whole number")?;
    let length = text(header::CONTENT_LENGTH).and_then(|length| length.parse().ok());
    let length: u64 = length
        .filter(|_| !headers.contains_key(header::TRANSFER_ENCODING))
        .ok_or_else(|| Refusal::bad_request("a part needs a Content-Length"))?;
    if length > MAX_PART_BYTES {
        let reason = "a part has at most 16 MiB";
        return Err(Refusal::new(StatusCode::PAYLOAD_TOO_LARGE, reason));
    }
    if offset.saturating_add(length) > row.size {
        return Err(Refusal::bad_request("the part reaches past the file's end"));
    }

    if let Ok(mut slot) = timeout_at(deadline, uploads.slot(row.id).lock_owned()).await {
        if let Some(failure) = slot.failure.take() {
            return Err(failure);
        }
        let row = row_of(&app, ticket).await?;
        if !is_stored(uploads, &row).await? {
            let part = Part {
                offset,
                length,
                body,
                deadline,
            };
            let app = app.clone();
            let (reply, outcome) = tokio::sync::oneshot::channel();
            // A task of its own, since storing a large file outlasts the request.
            tokio::spawn(async move {
                let Ok(uploads) = uploads_of(&app) else {
                    return;
                };
                let outcome = receive(&app, uploads, &row, &mut slot, part).await;
                slot.failure = reply.send(outcome).err().and_then(Result::err);
            });
            if let Ok(Ok(missing)) = timeout_at(deadline + STORING_TIMEOUT, outcome).await {
                let missing = missing?;
                return Ok(Json(Progress {
                    ticket,
                    received: row.size - missing,
                    receipt: (missing == 0).then(|| uploads.receipt(content(&row))),
                }));
            }
        }
    }
    let row = row_of(&app, ticket).await?;
    Ok(Json(progress(uploads, ticket, row).await?))
}

fn uploads_of(app: &Shared) -> Result<&Uploads, Refusal> {
    app.lasting_wallet()?;
    app.uploads.as_deref().ok_or_else(|| {
        let reason = "this server keeps no files; its operator can give it --storage";
        Refusal::new(StatusCode::NOT_FOUND, reason)
    })
}

async fn row_of(app: &Shared, ticket: B256) -> Result<UploadRow, Refusal> {
    let row = app.store.uploads(&[keccak256(ticket)]).await?.pop();
    row.ok_or_else(|| {
        let reason = "the ticket is unknown or has expired; begin the upload again";
        Refusal::unauthorized(reason)
    })
}

/// The storage is asked too, so that a file which it has lost is sent again. It is not asked for an
/// account that has not sent the file, who must not learn that another has.
async fn is_stored(uploads: &Uploads, row: &UploadRow) -> Result<bool, Refusal> {
    if row.state == UploadState::Partial {
        return Ok(false);
    }
    let size = uploads.storage.size(row.hash).await;
    Ok(size.map_err(storage_failure)? == Some(row.size))
}

async fn progress(uploads: &Uploads, ticket: B256, row: UploadRow) -> Result<Progress, Refusal> {
    if is_stored(uploads, &row).await? {
        return Ok(Progress {
            ticket,
            received: row.size,
            receipt: Some(uploads.receipt(content(&row))),
        });
    }
    let path = uploads.storage.spool_of(row.id);
    let spooled = unless_missing(blocking(move || Ok(path.metadata()?.len())).await);
    Ok(Progress {
        ticket,
        received: spooled.map_err(storage_failure)?.unwrap_or(0),
        receipt: None,
    })
}
