//! An S3 bucket as the storage.

use std::{
    fs::File,
    io::{self, Read},
    ops::Range,
    sync::Arc,
    time::Duration,
};

use bytes::Bytes;
use ddokit_fetch::{Fetcher, Hosts, parse_url};
use futures_util::{StreamExt, TryStreamExt, stream::BoxStream};
use object_store::{
    ClientOptions, Error, GetOptions, MultipartUpload, ObjectStore, ObjectStoreExt, RetryConfig,
    aws::{AmazonS3, AmazonS3Builder, AmazonS3ConfigKey},
    client::{HttpClient, HttpConnector},
    path::Path,
    prefix::PrefixStore,
};
use tokio::{sync::Semaphore, time::timeout};

use super::blocking;

const MIN_PART_BYTES: u64 = 8 << 20;
/// S3's limit.
const MAX_PARTS: u64 = 10_000;
/// Each holds one part in memory.
const WRITES_AT_ONCE: usize = 4;
const REQUEST_TIMEOUT: Duration = Duration::from_secs(20);
const PART_TIMEOUT: Duration = Duration::from_secs(300);

#[derive(Clone)]
pub(super) struct Bucket {
    store: Arc<PrefixStore<AmazonS3>>,
    writes: Arc<Semaphore>,
}

/// Gives object_store our own client, whose TLS needs no process-wide setting.
#[derive(Debug)]
struct Connector(HttpClient);

impl HttpConnector for Connector {
    fn connect(&self, _: &ClientOptions) -> Result<HttpClient, Error> {
        Ok(self.0.clone())
    }
}

impl Bucket {
    /// Fails for a bucket that is missing or refuses the keys, and only warns of one that is down.
    pub(super) async fn open(url: &str) -> io::Result<Self> {
        let location = url.trim_start_matches("s3://");
        let (name, prefix) = location.split_once('/').unwrap_or((location, ""));
        if name.is_empty() || name.contains(['@', ':']) {
            return Err(io::Error::other(
                "it must be s3://BUCKET or s3://BUCKET/PREFIX",
            ));
        }
        let builder = AmazonS3Builder::from_env().with_bucket_name(name);
        let endpoint = builder.get_config_value(&AmazonS3ConfigKey::Endpoint);
        let endpoint = parse_url(endpoint.as_deref().unwrap_or("https://s3.amazonaws.com"))
            .map_err(|error| io::Error::other(format!("AWS_ENDPOINT_URL: {error}")))?;
        let client = Fetcher::new(Hosts::Any).client_for(&endpoint).clone();
        let retry = RetryConfig {
            max_retries: 3,
            ..RetryConfig::default()
        };
        let store = builder
            .with_allow_http(true)
            .with_retry(retry)
            .with_http_connector(Connector(HttpClient::new(client)))
            .build()?;
        let store = PrefixStore::new(store, prefix);

        let probe = Path::from("probe");
        match timeout(REQUEST_TIMEOUT, store.put(&probe, "".into())).await {
            Ok(Ok(_)) => drop(timeout(REQUEST_TIMEOUT, store.delete(&probe)).await),
            Ok(Err(Error::NotFound { .. })) => {
                return Err(io::Error::other("there is no such bucket"));
            }
            Ok(Err(Error::PermissionDenied { .. } | Error::Unauthenticated { .. })) => {
                return Err(io::Error::other(
                    "the bucket refuses to be written; check AWS_ACCESS_KEY_ID, \
                     AWS_SECRET_ACCESS_KEY and AWS_REGION",
                ));
            }
            Ok(Err(error)) => tracing::warn!("the storage cannot be written just now: {error}"),
            Err(_) => tracing::warn!("the storage does not answer just now"),
        }
        Ok(Self {
            store: Arc::new(store),
            writes: Arc::new(Semaphore::new(WRITES_AT_ONCE)),
        })
    }

    pub(super) async fn size(&self, name: &str) -> io::Result<u64> {
        let found = timeout(REQUEST_TIMEOUT, self.store.head(&name.into())).await??;
        Ok(found.size)
    }

    pub(super) async fn read(
        &self,
        name: &str,
        range: Range<u64>,
    ) -> io::Result<BoxStream<'static, io::Result<Bytes>>> {
        let options = GetOptions::new().with_range(Some(range));
        let reply = timeout(REQUEST_TIMEOUT, self.store.get_opts(&name.into(), options)).await??;
        Ok(reply.into_stream().map_err(io::Error::from).boxed())
    }

    pub(super) async fn write(&self, name: &str, from: &std::path::Path) -> io::Result<()> {
        let _turn = self.writes.acquire().await;
        let name = Path::from(name);
        let from = from.to_owned();
        let file = Arc::new(blocking(move || File::open(from)).await?);
        let size = file.metadata()?.len();
        if size <= MIN_PART_BYTES {
            let whole = next_part(&file, size).await?;
            timeout(PART_TIMEOUT, self.store.put(&name, whole.into())).await??;
            return Ok(());
        }
        let mut upload = timeout(REQUEST_TIMEOUT, self.store.put_multipart(&name)).await??;
        let outcome = write_parts(&mut *upload, &file, size).await;
        if outcome.is_err() {
            // S3 charges for parts that are left behind.
            drop(timeout(REQUEST_TIMEOUT, upload.abort()).await);
        }
        outcome
    }

    pub(super) async fn remove(&self, name: &str) -> io::Result<()> {
        Ok(timeout(REQUEST_TIMEOUT, self.store.delete(&name.into())).await??)
    }
}

async fn write_parts(
    upload: &mut dyn MultipartUpload,
    file: &Arc<File>,
    size: u64,
) -> io::Result<()> {
    let part_bytes = MIN_PART_BYTES.max(size.div_ceil(MAX_PARTS));
    for _ in 0..size.div_ceil(part_bytes) {
        let part = next_part(file, part_bytes).await?;
        timeout(PART_TIMEOUT, upload.put_part(part.into())).await??;
    }
    timeout(PART_TIMEOUT, upload.complete()).await??;
    Ok(())
}

async fn next_part(file: &Arc<File>, bytes: u64) -> io::Result<Vec<u8>> {
    let file = file.clone();
    blocking(move || {
        let mut part = Vec::with_capacity(bytes as usize);
        file.take(bytes).read_to_end(&mut part).map(|_| part)
    })
    .await
}
