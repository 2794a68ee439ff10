//! A file as its host sends it, with any content encoding undone.

use std::{io, pin::Pin};

use async_compression::tokio::bufread::{BrotliDecoder, DeflateDecoder, GzipDecoder, ZlibDecoder};
use axum::http::StatusCode;
use ddokit_fetch::{Bytes, Error, Response};
use futures_util::{
    StreamExt, TryStreamExt,
    stream::{self, BoxStream},
};
use tokio::io::{AsyncBufRead, AsyncBufReadExt, AsyncRead, AsyncReadExt};
use tokio_util::io::{ReaderStream, StreamReader};

use crate::refusal::Refusal;

const DECODED_CHUNK_BYTES: usize = 64 << 10;
/// As many as curl undoes.
const MAX_ENCODINGS: usize = 5;
const GZIP_FIRST_BYTE: u8 = 0x1f;
pub(super) const UNKNOWN_TYPE: &str = "application/octet-stream";

type Chunks = BoxStream<'static, Result<Bytes, Error>>;

/// What a host answered. None of it says where the file is, except for `validator`.
pub(super) struct Source {
    /// 200, or for a range also 206 or 416.
    pub(super) status: u16,
    /// The media type alone: its parameters can carry the file's name.
    pub(super) content_type: String,
    /// The length of the body, if it is known.
    pub(super) length: Option<u64>,
    pub(super) content_range: Option<String>,
    /// The host's ETag, or else the file's date.
    pub(super) validator: Option<String>,
    /// An encoding that is left for the client to undo.
    pub(super) encoding: Option<&'static str>,
    /// Whether the headers leave open that the body is a web page, or cannot be decoded.
    pub(super) needs_a_look: bool,
    pub(super) body: Chunks,
}

/// Why a file cannot be fetched.
#[derive(Clone, Debug)]
pub(super) struct Unfetched {
    /// The host's status, if it answered.
    pub(super) status: Option<u16>,
    pub(super) message: String,
    /// Whether it can be, but is not the file that was pinned.
    has_changed: bool,
}

impl Unfetched {
    pub(super) fn because(message: impl ToString) -> Self {
        Self {
            status: None,
            message: message.to_string(),
            has_changed: false,
        }
    }

    pub(super) fn answered(status: u16, message: impl ToString) -> Self {
        Self {
            status: Some(status),
            ..Self::because(message)
        }
    }

    pub(super) fn status(status: u16) -> Self {
        // The reply's body may repeat the URL, so it is left out.
        Self::answered(status, format!("the file's host answers HTTP {status}"))
    }

    pub(super) fn changed() -> Self {
        Self {
            has_changed: true,
            ..Self::because("the file has changed since its publisher pinned it")
        }
    }
}

impl From<Error> for Unfetched {
    fn from(error: Error) -> Self {
        Self::because(format!("the file's host cannot be used: {error}"))
    }
}

impl From<Unfetched> for Refusal {
    fn from(failure: Unfetched) -> Self {
        let status = if failure.has_changed {
            StatusCode::CONFLICT
        } else {
            StatusCode::BAD_GATEWAY
        };
        Self::new(status, failure.message)
    }
}

/// The content encodings that are undone here.
#[derive(Clone, Copy)]
pub(super) enum Encoding {
    Gzip,
    Deflate,
    Brotli,
}

impl Encoding {
    /// Those of a reply, in the order in which they were applied.
    pub(super) fn of(response: &Response) -> Vec<Self> {
        // Object stores also list what is no encoding, such as `aws-chunked` or `UTF-8`.
        let known = encodings(response).filter_map(|name| match name.as_str() {
            "gzip" | "x-gzip" => Some(Self::Gzip),
            "deflate" => Some(Self::Deflate),
            "br" => Some(Self::Brotli),
            _ => None,
        });
        known.collect()
    }
}

impl Source {
    pub(super) async fn new(status: u16, response: Response) -> Result<Self, Error> {
        let header = |name| response.header(name).map(str::to_owned);
        let length = header("content-length").and_then(|length| length.parse().ok());
        let layers = if length == Some(0) {
            Vec::new()
        } else {
            Encoding::of(&response)
        };
        if layers.len() > MAX_ENCODINGS {
            return Err(Error::Undecodable);
        }
        let is_zstd = encodings(&response).any(|name| name == "zstd");
        let mut source = Self {
            status,
            content_type: content_type(&response).to_owned(),
            length: length.filter(|_| layers.is_empty()),
            content_range: header("content-range"),
            validator: header("etag").or(header("last-modified")),
            encoding: is_zstd.then_some("zstd"),
            needs_a_look: !layers.is_empty() || header("content-type").is_none(),
            body: chunks(response),
        };
        for encoding in layers.into_iter().rev() {
            source.body = decoded(source.body, encoding).await?;
        }
        Ok(source)
    }

    /// The next piece of the body, or `None` at its end.
    pub(super) async fn chunk(&mut self) -> Result<Option<Bytes>, Error> {
        self.body.try_next().await
    }
}

fn encodings(response: &Response) -> impl Iterator<Item = String> {
    let listed = response.header("content-encoding").unwrap_or_default();
    listed
        .split(',')
        .map(|name| name.trim().to_ascii_lowercase())
}

fn chunks(response: Response) -> Chunks {
    let next =
        async |mut response: Response| Ok(response.chunk().await?.map(|chunk| (chunk, response)));
    stream::try_unfold(response, next).boxed()
}

/// Decodes a piece at a time, so that memory does not depend on how well the file compresses.
async fn decoded(body: Chunks, encoding: Encoding) -> Result<Chunks, Error> {
    let cause = |error: io::Error| error.downcast().unwrap_or(Error::Undecodable);
    let mut reader = StreamReader::new(body.map_err(io::Error::other));
    let decoder: Pin<Box<dyn AsyncRead + Send>> = match encoding {
        Encoding::Gzip => {
            let chunks = stream::try_unfold(GzipDecoder::new(reader), next_of_gzip);
            return Ok(chunks.map_err(cause).boxed());
        }
        Encoding::Brotli => Box::pin(BrotliDecoder::new(reader)),
        // The standard asks for zlib's header, and browsers also read the data without it.
        Encoding::Deflate => match reader.fill_buf().await.map_err(cause)? {
            [first, ..] if first & 0x0f == 8 => Box::pin(ZlibDecoder::new(reader)),
            _ => Box::pin(DeflateDecoder::new(reader)),
        },
    };
    let chunks = ReaderStream::with_capacity(decoder, DECODED_CHUNK_BYTES);
    Ok(chunks.map_err(cause).boxed())
}

/// A gzip file may have several members, and padding after the last.
async fn next_of_gzip<R: AsyncBufRead + Unpin>(
    mut decoder: GzipDecoder<R>,
) -> io::Result<Option<(Bytes, GzipDecoder<R>)>> {
    let mut chunk = Vec::with_capacity(DECODED_CHUNK_BYTES);
    while decoder.read_buf(&mut chunk).await? == 0 {
        let mut rest = decoder.into_inner();
        if rest.fill_buf().await?.first() != Some(&GZIP_FIRST_BYTE) {
            return Ok(None);
        }
        decoder = GzipDecoder::new(rest);
    }
    Ok(Some((chunk.into(), decoder)))
}

fn content_type(response: &Response) -> &str {
    let kind = response
        .header("content-type")
        .and_then(|value| value.split(';').next())
        .map(str::trim);
    let is_plain = |kind: &&str| {
        kind.len() <= 100
            && kind.matches('/').count() == 1
            && kind
                .bytes()
                .all(|b| b.is_ascii_alphanumeric() || b"/.+-".contains(&b))
    };
    kind.filter(is_plain).unwrap_or(UNKNOWN_TYPE)
}
