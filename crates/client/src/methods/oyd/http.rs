//! OwnYourData's repository API, as a client.

use ddokit_did::{Failure, core::escape, json};
use ddokit_oyd::{Id, Log, MAX_LOG_BYTES, MAX_VERSIONS};
use serde_json::{Value, json};

use crate::methods::remote::Remote;

// OwnYourData's repository repeats the whole log with each document.
const MAX_FETCHED_BYTES: usize = 16 * MAX_LOG_BYTES;

/// All that a repository has for a DID, unverified.
pub(super) async fn fetch(remote: &Remote<'_>, id: &Id) -> Result<Option<Log>, Failure> {
    let name = escape(id.identifier());
    let mut log = Log::default();
    // ddokit's repository gives every version's document at once. OwnYourData's ignores `all`.
    if let Some((mut reply @ Value::Object(_), _)) = remote
        .get(&format!("/doc_raw/{name}?all=true"), MAX_LOG_BYTES)
        .await?
    {
        if reply["documents"].is_object() {
            return Ok(Some(Log::from_repository(reply)));
        }
        log = Log::from_repository(json!({
            "documents": {id.identifier(): reply["doc"].take()},
            "log": reply["log"].take(),
        }));
    }
    if let Some((entries, _)) = remote.get(&format!("/log/{name}"), MAX_LOG_BYTES).await? {
        log.merge(Log::from_repository(json!({"log": entries})));
    }

    let versions: Vec<_> = log.named_versions().take(MAX_VERSIONS).collect();
    let mut fetched = 0;
    let mut kept = 0;
    for version in &versions {
        if log.documents().contains_key(version.identifier()) {
            continue;
        }
        let name = escape(version.identifier());
        let held = remote.share.bytes();
        // A v0.3 repository has only `/doc`, and gives the exact version there.
        let found = match remote
            .get(&format!("/doc_raw/{name}"), MAX_LOG_BYTES)
            .await?
        {
            Some((reply, bytes)) => Some((reply["doc"].clone(), bytes)),
            None => remote.get(&format!("/doc/{name}"), MAX_LOG_BYTES).await?,
        };
        let Some((document, bytes)) = found else {
            continue;
        };
        fetched += bytes;
        let text = document.to_string();
        kept += text.len();
        // The rest of the reply is gone.
        remote.hold(held + json::parsed_size(text.as_bytes()))?;
        if fetched > MAX_FETCHED_BYTES || kept > MAX_LOG_BYTES {
            return Err(ddokit_oyd::Error::TooLong.into());
        }
        log.extend(Log::from_repository(
            json!({"documents": {version.identifier(): document}, "log": []}),
        ));
    }
    Ok((!log.is_empty()).then_some(log))
}

/// Publishes one version, or entries for the log of `id`.
pub(super) async fn post(remote: &Remote<'_>, id: &Id, change: &Log) -> Result<(), Failure> {
    if let Some(version) = change.named_versions().next()
        && let Some(document) = change.documents().values().next()
    {
        let body = json!({
            "did": format!("did:oyd:{}", version.raw()),
            "did-document": document,
            "logs": change.to_json()["log"],
        });
        return remote.post("/doc", &body).await;
    }
    for entry in change.entries() {
        remote
            .post(
                &format!("/log/{}", escape(id.identifier())),
                &json!({"log": entry.to_json()}),
            )
            .await?;
    }
    Ok(())
}
