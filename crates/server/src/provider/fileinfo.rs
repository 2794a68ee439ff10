//! What can be said of files without saying where they are.

use axum::{Json, extract::State};
use ddokit_ddo::{BadFiles, ServedFile};
use ddokit_did::json;
use futures_util::{FutureExt, StreamExt, stream};
use serde::Serialize;
use serde_json::Value;
use tokio::time::{Instant, timeout_at};
use utoipa::ToSchema;

use super::{
    offer::Offer,
    probe::{self, Facts, Probe},
};
use crate::{
    App,
    openapi::{BadRequest, Forbidden, NotFound},
    refusal::Refusal,
    request::Body,
};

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
    /// Of a service, only an algorithm's files get one.
    checksum: Option<bool>,
    /// The specification's name for `checksum`.
    with_checksum: Option<bool>,
    /// With false, a service's files are only listed, and no host is asked.
    probe: Option<bool>,
    /// For a service it is checked, and not sent to the file's host.
    userdata: Option<Value>,
    r#type: Option<String>,
    url: Option<String>,
    hash: Option<String>,
    transaction_id: Option<String>,
    query: Option<String>,
    s3_access: Option<Value>,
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
    /// How many milliseconds ago the host was asked for the file that has this checksum.
    #[serde(skip_serializing_if = "Option::is_none")]
    checksum_age: Option<u64>,
    /// Text, as Ocean's providers have it. Empty if the host does not say.
    #[schema(required = false)]
    content_length: String,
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
    // ocean.py sends 1, and the specification writes `withChecksum = True`.
    let checksum = ["checksum", "withChecksum"].into_iter().any(|name| {
        fields.json[name] == true || matches!(fields.get(name), Some("1" | "true" | "True"))
    });
    let deadline = Instant::now() + probe::TIMEOUT;
    let Some(did) = fields.get("did") else {
        // This is how markets check a file before they publish it.
        let file = ServedFile::from_json(&fields.json).map_err(Refusal::bad_request)?;
        let kind = file.file.kind();
        let probe = Probe {
            file,
            parameters: fields.json["userdata"]
                .as_object()
                .cloned()
                .unwrap_or_default(),
            wants_checksum: checksum,
            is_published: false,
        };
        let outcome = probe.run(&app).await.map(Some);
        return Ok(Json(vec![FileInfo::new(
            0,
            Some(kind),
            outcome.map_err(|failure| failure.message),
        )]));
    };

    let offer = Offer::find(&app, did, fields.get("serviceId")).await?;
    // ocean.py sends its parameters before it pays.
    let userdata =
        Some(&fields.json["userdata"]).filter(|userdata| userdata.is_object() && !checksum);
    let chosen = userdata
        .map(|userdata| offer.parameters(Some(&json::to_string(userdata))))
        .transpose()?;
    let inspect = async |file: Result<ServedFile, BadFiles>| {
        let probe = offer.probe(file.map_err(|problem| problem.to_string())?, checksum);
        if fields.json["probe"] == false {
            return Ok(None);
        }
        let outcome = timeout_at(deadline, probe.run(&app)).await;
        match outcome.unwrap_or(Err(ddokit_fetch::Error::Timeout.into())) {
            Ok(facts) => Ok(Some(facts)),
            Err(failure) if offer.may_want_parameters(&failure, chosen.as_ref()) => Ok(None),
            Err(failure) => Err(failure.message),
        }
    };
    let mut infos = Vec::new();
    for (index, file) in offer.files(&app)?.into_iter().enumerate() {
        let kind = file.as_ref().ok().map(|served| served.file.kind());
        infos.push(inspect(file).map(move |outcome| FileInfo::new(index, kind, outcome)));
    }
    Ok(Json(
        stream::iter(infos).buffered(FILES_AT_ONCE).collect().await,
    ))
}

impl FileInfo {
    /// `outcome` has no facts for a file that was not, or could not be, tried.
    fn new(
        index: usize,
        kind: Option<&'static str>,
        outcome: Result<Option<Facts>, String>,
    ) -> Self {
        let content = |facts: Option<Facts>| {
            let Facts {
                content_type,
                length,
                checksum,
            } = facts.unwrap_or_default();
            Content {
                content_type,
                checksum_type: checksum.map(|_| "sha256"),
                checksum: checksum.map(|checksum| alloy_primitives::hex::encode(checksum.sha256)),
                checksum_age: checksum
                    .map(|checksum| checksum.taken_at.elapsed().as_millis() as u64),
                content_length: length.map(|length| length.to_string()).unwrap_or_default(),
            }
        };
        Self {
            valid: outcome.is_ok(),
            error: outcome.as_ref().err().cloned(),
            content: outcome.ok().map(content),
            index,
            kind,
        }
    }
}
