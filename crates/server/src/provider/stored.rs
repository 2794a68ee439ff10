//! An upload as the source of a download.

use std::{io, time::Duration};

use ddokit_ddo::Upload;
use ddokit_fetch::Error;
use futures_util::{StreamExt, TryStreamExt, stream};

use super::{
    range::ByteRange,
    source::{Source, UNKNOWN_TYPE, Unfetched},
};
use crate::uploads::Uploads;

const STALL_TIMEOUT: Duration = Duration::from_secs(30);

pub(super) async fn open(
    uploads: Option<&Uploads>,
    upload: &Upload,
    range: Option<&str>,
) -> Result<Source, Unfetched> {
    let uploads = uploads.ok_or_else(|| {
        Unfetched::because("the file was uploaded, and the provider runs without --storage")
    })?;
    if !uploads.is_genuine(upload) {
        return Err(Unfetched::because(
            "the file's receipt is not this provider's",
        ));
    }
    let hash = upload.content.hash;
    let size = uploads.storage.size(hash).await.map_err(failed)?;
    let size = size.ok_or_else(|| {
        Unfetched::because(
            "the provider's storage has lost the file; its publisher can send it again with \
             `ddokit update` or `ddokit apply`",
        )
    })?;
    let part = range.and_then(ByteRange::parse).map(|it| it.within(size));
    let (status, content_range) = match &part {
        None => (200, None),
        Some(part) if part.is_empty() => (416, Some(format!("bytes */{size}"))),
        Some(part) => (
            206,
            Some(format!("bytes {}-{}/{size}", part.start, part.end - 1)),
        ),
    };
    let part = part.unwrap_or(0..size);
    let length = part.end.saturating_sub(part.start);
    let chunks = uploads.storage.read(hash, part).await.map_err(failed)?;
    let body = stream::try_unfold(chunks, async |mut chunks| {
        let next = tokio::time::timeout(STALL_TIMEOUT, chunks.try_next()).await;
        let chunk = next
            .map_err(|_| Error::Timeout)?
            .map_err(|_| Error::Broken)?;
        Ok(chunk.map(|chunk| (chunk, chunks)))
    });
    let content_type = mime_guess::from_path(&upload.name).first_raw();
    Ok(Source {
        status,
        content_type: content_type.unwrap_or(UNKNOWN_TYPE).to_owned(),
        length: Some(length),
        content_range,
        validator: Some(hash.to_string()),
        encoding: None,
        needs_a_look: false,
        body: body.boxed(),
    })
}

fn failed(error: io::Error) -> Unfetched {
    tracing::error!("the storage failed: {error}");
    Unfetched::because("the provider cannot read its storage just now")
}
