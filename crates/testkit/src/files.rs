use std::{
    io,
    sync::{Arc, Mutex, MutexGuard},
    time::Duration,
};

use axum::{
    Router,
    body::{Body, Bytes},
    extract::Request,
    http::Response,
};
use futures_util::{StreamExt, stream};

use crate::Stub;

/// A publisher's host, which serves one file at every path.
pub struct FileHost {
    /// The file's URL. It has the word `canary` in its path and its query.
    pub url: String,
    /// The host's URL.
    pub origin: String,
    state: Arc<Mutex<Hosted>>,
    _server: Stub,
}

/// What a [`FileHost`] serves, and how.
#[derive(Default)]
pub struct Hosted {
    /// The file.
    pub content: Bytes,
    /// Whether it answers `Range: bytes=N-`.
    pub ranges: bool,
    /// After how many bytes each reply breaks off.
    pub cut_after: Option<usize>,
    /// Whether it leaves out the length, and so sends chunks.
    pub chunked: bool,
    /// Whether it leaves out the entity tag.
    pub untagged: bool,
    /// A status to answer with instead, whose body repeats the URL.
    pub status: Option<u16>,
    /// Each request's line and headers.
    pub seen: Vec<String>,
}

impl FileHost {
    /// Serves this content, with ranges.
    pub async fn start(content: impl Into<Bytes>) -> Self {
        let state = Arc::new(Mutex::new(Hosted {
            content: content.into(),
            ranges: true,
            ..Hosted::default()
        }));
        let shared = state.clone();
        let server =
            Stub::start(Router::new().fallback(async move |request: Request| {
                answer(&mut shared.lock().unwrap(), &request)
            }))
            .await;
        Self {
            url: format!("{}/canary.csv?key=canary", server.url),
            origin: server.url.clone(),
            state,
            _server: server,
        }
    }

    /// To change what it does, or see what it was asked.
    pub fn state(&self) -> MutexGuard<'_, Hosted> {
        self.state.lock().unwrap()
    }
}

fn answer(hosted: &mut Hosted, request: &Request) -> Response<Body> {
    hosted.seen.push(format!(
        "{} {} {:?}",
        request.method(),
        request.uri(),
        request.headers()
    ));
    let total = hosted.content.len();
    let tag = alloy_primitives::keccak256(&hosted.content[..hosted.content.len().min(64)]);
    let mut response = Response::builder()
        .header("content-type", "text/csv; name=canary")
        .header("content-disposition", "attachment; filename=../canary.csv");
    if !hosted.untagged {
        response = response.header("etag", format!("\"canary{tag}\""));
    }
    if let Some(status) = hosted.status {
        return response
            .status(status)
            .body(request.uri().to_string().into())
            .unwrap();
    }
    let from = request
        .headers()
        .get("range")
        .filter(|_| hosted.ranges)
        .and_then(|range| {
            range
                .to_str()
                .ok()?
                .strip_prefix("bytes=")?
                .strip_suffix('-')?
                .parse()
                .ok()
        });
    match from {
        Some(from) if from >= total => {
            return response
                .status(416)
                .header("content-range", format!("bytes */{total}"))
                .body(Body::empty())
                .unwrap();
        }
        Some(from) => {
            response = response.status(206).header(
                "content-range",
                format!("bytes {from}-{}/{total}", total - 1),
            )
        }
        None => {}
    }
    let rest = hosted.content.slice(from.unwrap_or(0)..);
    if !hosted.chunked {
        response = response.header("content-length", rest.len());
    }
    let sent = hosted.cut_after.unwrap_or(usize::MAX).min(rest.len());
    // Pause, so that the bytes before the break reach the client.
    let breaking = stream::iter((sent < rest.len()).then_some(())).then(async |()| {
        tokio::time::sleep(Duration::from_millis(50)).await;
        Err(io::Error::other("cut"))
    });
    response
        .body(Body::from_stream(
            stream::iter([Ok(rest.slice(..sent))]).chain(breaking),
        ))
        .unwrap()
}
