//! Passing a file on as it arrives, whole or in part, with none of its host's headers.

use std::ops::Range;

use axum::{
    body::Body,
    http::{HeaderMap, HeaderName, StatusCode, header},
    response::Response,
};
use ddokit_client::{SALT_HEADER, SIZE_ONLY_TAG, file_name};
use ddokit_ddo::{File, ServedFile};
use ddokit_fetch::Error;
use futures_util::stream;
use serde_json::{Map, Value};

use super::{range::ByteRange, source::Source};
use crate::{Shared, connections::Relayed, refusal::Refusal};

pub(super) async fn relay(
    app: &Shared,
    ServedFile { file, pin }: &ServedFile,
    parameters: &Map<String, Value>,
    index: usize,
    headers: &HeaderMap,
) -> Result<Response, Refusal> {
    let location = format!("{} {parameters:?}", file.identity());
    let request_header = |name| headers.get(name).and_then(|value| value.to_str().ok());
    let mut range =
        request_header(header::RANGE).and_then(|text| Some((text, ByteRange::parse(text)?)));
    let mut upstream = app
        .upstream
        .open(file, parameters, range.map(|(text, _)| text))
        .await?;
    if range.is_some()
        && request_header(header::IF_RANGE)
            .is_some_and(|old| Some(old) != etag(app, &location, &upstream).as_deref())
    {
        // The file has changed, so the client gets all of it.
        range = None;
        if upstream.status != 200 {
            upstream = app.upstream.open(file, parameters, None).await?;
        }
    }

    let (total, sent) = extent(&upstream).ok_or_else(|| {
        Refusal::new(
            StatusCode::BAD_GATEWAY,
            "the file's host answers with a malformed range",
        )
    })?;
    // A host that ignores ranges is read from the start, and the part is cut out here.
    let part = range.and_then(|(_, asked)| {
        if upstream.status == 200 {
            total.map(|total| asked.within(total))
        } else {
            Some(sent.clone())
        }
    });
    let name = match file {
        File::Upload(upload) => Some(&*upload.name),
        _ => None,
    };
    let mut response = Response::builder()
        .extension(Relayed)
        .header(header::CONTENT_TYPE, &upstream.content_type)
        .header(
            header::CONTENT_DISPOSITION,
            format!(
                "attachment;filename={}",
                file_name::for_a_header(name, index)
            ),
        )
        .header(header::ACCEPT_RANGES, "bytes")
        .header(header::CACHE_CONTROL, "no-store")
        // The file is a stranger's, and this origin also serves the explorer.
        .header(header::CONTENT_SECURITY_POLICY, "sandbox");
    let encoding = upstream.encoding.map(str::to_owned);
    for (name, value) in [
        (header::ETAG, etag(app, &location, &upstream)),
        (header::CONTENT_ENCODING, encoding),
        (
            HeaderName::from_static(file_name::HEADER),
            name.map(file_name::encode),
        ),
        (
            HeaderName::from_static(SALT_HEADER),
            pin.map(|pin| pin.salt.to_string()),
        ),
    ] {
        response = value
            .into_iter()
            .fold(response, |response, value| response.header(&name, value));
    }

    let of = total.map_or("*".to_owned(), |total| total.to_string());
    let (response, wanted) = match part {
        Some(part) if part.is_empty() => (
            response
                .status(StatusCode::RANGE_NOT_SATISFIABLE)
                .header(header::CONTENT_RANGE, format!("bytes */{of}")),
            Some(0..0),
        ),
        Some(part) => (
            response.status(StatusCode::PARTIAL_CONTENT).header(
                header::CONTENT_RANGE,
                format!("bytes {}-{}/{of}", part.start, part.end - 1),
            ),
            Some(part),
        ),
        None => (response, total.map(|total| 0..total)),
    };
    let response = wanted.iter().fold(response, |response, wanted| {
        response.header(header::CONTENT_LENGTH, wanted.end - wanted.start)
    });
    response
        .body(body(upstream, sent.start, wanted))
        .map_err(|_| {
            Refusal::new(
                StatusCode::BAD_GATEWAY,
                "the file's host answers with malformed headers",
            )
        })
}

/// The bytes `wanted` of a reply that starts at `position`. If they do not all come, the body ends
/// in an error, which breaks the connection, so that no client can take a part for the whole.
fn body(upstream: Source, position: u64, wanted: Option<Range<u64>>) -> Body {
    let Range { start, end } = wanted.clone().unwrap_or(0..u64::MAX);
    let is_sized = wanted.is_some();
    Body::from_stream(stream::try_unfold(
        (upstream, position),
        move |(mut upstream, position)| async move {
            if position >= end {
                return Ok(None);
            }
            let chunk = upstream.chunk().await.and_then(|chunk| {
                if chunk.is_none() && is_sized {
                    Err(Error::Broken)
                } else {
                    Ok(chunk)
                }
            });
            let Some(chunk) = chunk.inspect_err(|error| {
                tracing::warn!("a download was cut short by the file's host: {error}")
            })?
            else {
                return Ok::<_, Error>(None);
            };
            let [from, to] = [start, end]
                .map(|edge| edge.saturating_sub(position).min(chunk.len() as u64) as usize);
            Ok(Some((
                chunk.slice(from..to),
                (upstream, position + chunk.len() as u64),
            )))
        },
    ))
}

/// The whole file's size if it is known, and which of its bytes the reply has.
fn extent(upstream: &Source) -> Option<(Option<u64>, Range<u64>)> {
    if upstream.status == 200 {
        return Some((upstream.length, 0..u64::MAX));
    }
    let parts = upstream
        .content_range
        .as_deref()
        .and_then(|range| range.strip_prefix("bytes ")?.split_once('/'));
    let total = parts.and_then(|(_, total)| total.parse().ok());
    if upstream.status == 416 {
        return Some((total, 0..0));
    }
    let (first, last) = parts?.0.split_once('-')?;
    Some((
        total,
        first.parse().ok()?..last.parse::<u64>().ok()?.checked_add(1)?,
    ))
    .filter(|(_, sent)| !sent.is_empty())
}

/// An ETag that changes with the file's location and with its host's ETag. It is a keyed hash,
/// because a gateway's own ETag is the content id, which would give the location away.
fn etag(app: &Shared, location: &str, upstream: &Source) -> Option<String> {
    let validator = upstream.validator.as_deref();
    let (size, _) = extent(upstream)?;
    let prefix = if validator.is_some() {
        ""
    } else {
        size.and(Some(SIZE_ONLY_TAG))?
    };
    Some(format!(
        "\"{prefix}{:x}\"",
        app.wallet
            .fingerprint(format!("etag {location:?} {validator:?} {size:?}").as_bytes())
    ))
}
