//! What can be said of files without saying where they are.

use std::time::Duration;

use axum::{Json, extract::State};
use ddokit_ddo::{BadFiles, File};
use futures_util::{StreamExt, stream};
use serde_json::{Map, Value, json};
use sha2::{Digest, Sha256};
use tokio::time::{Instant, timeout_at};

use super::{offer::Offer, upstream};
use crate::{App, Shared, refusal::Refusal, request::Body};

// Anyone may ask, so the work is bounded.
const MAX_CHECKSUM_BYTES: u64 = 256 << 20;
const PATIENCE: Duration = Duration::from_secs(50);
const AT_ONCE: usize = 4;

/// What is asked about each file.
struct Inquiry<'a> {
    app: &'a Shared,
    parameters: Map<String, Value>,
    checksum: bool,
    deadline: Instant,
}

pub(super) async fn fileinfo(State(app): State<App>, body: Body) -> Result<Json<Vec<Value>>, Refusal> {
    let fields = body.fields()?;
    // ocean.py sends 1.
    let checksum = fields.json["checksum"] == true || fields.get("checksum") == Some("1");
    let (files, parameters) = match fields.get("did") {
        Some(did) => {
            let offer = Offer::find(&app, did, fields.text("serviceId")?).await?;
            // ocean.py asks with its parameters before it pays. A checksum for any of them would give small answers away.
            let userdata = Some(&fields.json["userdata"]).filter(|userdata| userdata.is_object() && !checksum);
            let parameters = userdata.map(|userdata| offer.parameters(Some(&userdata.to_string()))).transpose()?;
            (offer.files(&app)?, parameters.unwrap_or_default())
        }
        // Markets check a file so before they publish it.
        None => (vec![Ok(File::from_json(&fields.json).map_err(Refusal::bad_request)?)], Map::new()),
    };
    let inquiry = Inquiry { app: &app, parameters, checksum, deadline: Instant::now() + PATIENCE };
    let infos: Vec<_> = files.into_iter().enumerate().map(|(index, file)| info(&inquiry, index, file)).collect();
    Ok(Json(stream::iter(infos).buffered(AT_ONCE).collect().await))
}

async fn info(inquiry: &Inquiry<'_>, index: usize, file: Result<File, BadFiles>) -> Value {
    let outcome = match &file {
        Ok(file) => timeout_at(inquiry.deadline, inspect(inquiry, file))
            .await
            .unwrap_or(Err(upstream::unreachable(ddokit_fetch::Error::Timeout))),
        Err(problem) => Err(Refusal::bad_request(problem)),
    };
    let mut info = outcome.unwrap_or_else(|refusal| json!({"valid": false, "error": refusal.message}));
    (info["index"], info["type"]) = (index.into(), json!(file.ok().as_ref().map(File::kind)));
    info
}

async fn inspect(inquiry: &Inquiry<'_>, file: &File) -> Result<Value, Refusal> {
    let mut response = inquiry.app.upstream.open(file, &inquiry.parameters, None).await?;
    let mut length = upstream::content_length(&response);
    let mut info = json!({"valid": true, "contentType": upstream::content_type(&response)});
    if inquiry.checksum {
        let (mut hasher, mut read) = (Sha256::new(), 0);
        while let Some(chunk) = response.chunk().await.map_err(upstream::unreachable)? {
            read += chunk.len() as u64;
            if read.max(length.unwrap_or(0)) > MAX_CHECKSUM_BYTES {
                return Err(Refusal::bad_request("a file of more than 256 MiB gets no checksum"));
            }
            hasher.update(&chunk);
        }
        (info["checksum"], info["checksumType"], length) =
            (alloy_primitives::hex::encode(hasher.finalize()).into(), "sha256".into(), Some(read));
    }
    // Text, as Ocean's providers have it.
    info["contentLength"] = length.map(|length| length.to_string()).unwrap_or_default().into();
    Ok(info)
}
