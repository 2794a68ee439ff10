//! What can be said of files without saying where they are.

use std::time::Duration;

use axum::{Json, extract::State};
use ddokit_ddo::{BadFiles, File};
use ddokit_did::json;
use futures_util::{StreamExt, stream};
use serde::Serialize;
use serde_json::{Map, Value};
use sha2::{Digest, Sha256};
use tokio::time::{Instant, timeout_at};
use utoipa::ToSchema;

use super::{offer::Offer, upstream};
use crate::{
    App, Shared,
    openapi::{BadRequest, Forbidden, NotFound},
    refusal::Refusal,
    request::Body,
};

// Anyone may ask, so the work is bounded.
const MAX_CHECKSUM_BYTES: u64 = 256 << 20;
const TIMEOUT: Duration = Duration::from_secs(50);
const FILES_AT_ONCE: usize = 4;

/// Either a service's `did` and `serviceId`, or one file object with its `type`.
#[derive(ToSchema)]
#[schema(rename_all = "camelCase")]
#[expect(
    dead_code,
    reason = "it describes the request, which clients spell in several ways"
)]
struct FileInfoRequest {
    did: Option<String>,
    service_id: Option<String>,
    checksum: Option<bool>,
    userdata: Option<Value>,
    r#type: Option<String>,
    url: Option<String>,
    hash: Option<String>,
    transaction_id: Option<String>,
}

#[derive(Serialize, ToSchema)]
pub(super) struct FileInfo {
    /// Whether the file can be fetched.
    valid: bool,
    #[serde(flatten)]
    #[schema(value_type = Content)]
    content: Option<Content>,
    /// Why it cannot.
    #[serde(skip_serializing_if = "Option::is_none")]
    error: Option<String>,
    index: usize,
    #[serde(rename = "type")]
    kind: Option<&'static str>,
}

/// What is known about a file that can be fetched.
#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct Content {
    #[schema(required = false)]
    content_type: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    checksum: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    checksum_type: Option<&'static str>,
    /// Text, as Ocean's providers have it. Empty if the host does not say.
    #[schema(required = false)]
    content_length: String,
}

/// What is asked about each file.
struct Question<'a> {
    app: &'a Shared,
    parameters: Map<String, Value>,
    checksum: bool,
    deadline: Instant,
}

/// Size, type and checksum of a service's files, or of a file object
#[utoipa::path(
    post,
    path = "/fileinfo",
    request_body = FileInfoRequest,
    responses(
        (status = 200, description = "An entry for each file", body = Vec<FileInfo>),
        BadRequest,
        Forbidden,
        NotFound,
    ),
)]
pub(super) async fn fileinfo(
    State(app): State<App>,
    body: Body,
) -> Result<Json<Vec<FileInfo>>, Refusal> {
    let fields = body.fields()?;
    // ocean.py sends 1.
    let checksum = fields.json["checksum"] == true || fields.get("checksum") == Some("1");
    let (files, parameters) = match fields.get("did") {
        Some(did) => {
            let offer = Offer::find(&app, did, fields.text("serviceId")?).await?;
            // ocean.py sends its parameters before it pays. They are ignored with a checksum, from
            // which a short answer could be guessed.
            let userdata =
                Some(&fields.json["userdata"]).filter(|userdata| userdata.is_object() && !checksum);
            let parameters = userdata
                .map(|userdata| offer.parameters(Some(&json::to_string(userdata))))
                .transpose()?;
            (offer.files(&app)?, parameters.unwrap_or_default())
        }
        // This is how markets check a file before they publish it.
        None => (
            vec![Ok(
                File::from_json(&fields.json).map_err(Refusal::bad_request)?
            )],
            Map::new(),
        ),
    };
    let question = Question {
        app: &app,
        parameters,
        checksum,
        deadline: Instant::now() + TIMEOUT,
    };
    let infos: Vec<_> = files
        .into_iter()
        .enumerate()
        .map(|(index, file)| info(&question, index, file))
        .collect();
    Ok(Json(
        stream::iter(infos).buffered(FILES_AT_ONCE).collect().await,
    ))
}

async fn info(question: &Question<'_>, index: usize, file: Result<File, BadFiles>) -> FileInfo {
    let outcome = match &file {
        Ok(file) => timeout_at(question.deadline, inspect(question, file))
            .await
            .unwrap_or(Err(upstream::unreachable(ddokit_fetch::Error::Timeout))),
        Err(problem) => Err(Refusal::bad_request(problem)),
    };
    let kind = file.ok().as_ref().map(File::kind);
    match outcome {
        Ok(content) => FileInfo {
            valid: true,
            content: Some(content),
            error: None,
            index,
            kind,
        },
        Err(refusal) => FileInfo {
            valid: false,
            content: None,
            error: Some(refusal.message),
            index,
            kind,
        },
    }
}

async fn inspect(question: &Question<'_>, file: &File) -> Result<Content, Refusal> {
    let mut response = question
        .app
        .upstream
        .open(file, &question.parameters, None)
        .await?;
    let content_type = upstream::content_type(&response).to_owned();
    let mut length = upstream::content_length(&response);
    let mut checksum = None;
    if question.checksum {
        let mut hasher = Sha256::new();
        let mut read = 0;
        while let Some(chunk) = response.chunk().await.map_err(upstream::unreachable)? {
            read += chunk.len() as u64;
            if read.max(length.unwrap_or(0)) > MAX_CHECKSUM_BYTES {
                return Err(Refusal::bad_request(
                    "a file of more than 256 MiB gets no checksum",
                ));
            }
            hasher.update(&chunk);
        }
        checksum = Some(alloy_primitives::hex::encode(hasher.finalize()));
        length = Some(read);
    }
    Ok(Content {
        content_type,
        checksum_type: checksum.is_some().then_some("sha256"),
        checksum,
        content_length: length.map(|length| length.to_string()).unwrap_or_default(),
    })
}
