//! One file's download, resumed whenever the connection breaks.

use std::{path::PathBuf, time::Duration};

use alloy_primitives::{B256, keccak256};
use bytes::Bytes;
use ddokit_chain::AnySigner;
use ddokit_ddo::Pin;
use ddokit_fetch::Response;
use serde_json::json;

use super::{Progress, SIZE_ONLY_TAG, partial::Partial, verify::Expected};
use crate::{
    Error, file_name,
    provider::{FileRequest, Provider},
};

/// The pauses between attempts. They start over whenever an attempt gets further than those before.
const PAUSES: [Duration; 4] = [
    Duration::from_millis(50),
    Duration::from_millis(200),
    Duration::from_millis(800),
    Duration::from_secs(2),
];
pub(super) const RESUMES: &str = "; the same command resumes";
const OVERLAP_BYTES: u64 = 64 << 10;

pub(super) struct Transfer<'a> {
    pub(super) provider: &'a Provider,
    pub(super) signer: &'a AnySigner,
    pub(super) file_request: &'a FileRequest<'a>,
    pub(super) index: usize,
    pub(super) order: B256,
    pub(super) pin: Option<Pin>,
    /// Whether the file may take the name that its publisher gave it.
    pub(super) is_in_directory: bool,
    pub(super) progress: &'a (dyn Fn(Progress) + Sync),
}

/// What a provider says of a file beside its bytes.
struct Described {
    name: Option<String>,
    expected: Option<Expected>,
}

impl Transfer<'_> {
    /// Returns where the file is.
    pub(super) async fn run(&self, partial: Partial) -> Result<PathBuf, Error> {
        let FileRequest {
            did,
            service,
            parameters,
        } = self.file_request;
        let source = format!(
            "ddokit part 1 {}",
            keccak256(json!([did, service, self.index, parameters]).to_string())
        );
        let mut pauses = PAUSES.iter();
        let mut furthest = partial.resumable(&source).map_or(0, |(reached, _)| reached);
        // The error of the last attempt, if that got no further.
        let mut stuck = None;
        loop {
            let error = match self.attempt(&partial, &source).await {
                Ok(described) => {
                    let path = destination(&partial, described).await;
                    return partial.finish(&path).map(|()| path);
                }
                Err(error @ Error::WrongFile(_)) => return partial.restart("", "").and(Err(error)),
                Err(error) if is_refused_by_host(&error) => return Err(error),
                Err(error @ Error::Provider { .. }) => error,
                // The order may expire during the retries, but that is not why the file failed.
                Err(error @ Error::Refused(_)) => return Err(stuck.unwrap_or(error)),
                Err(error) => return Err(error),
            };
            stuck = Some(error.clone());
            if let Some((reached, _)) = partial
                .resumable(&source)
                .filter(|(reached, _)| *reached > furthest)
            {
                pauses = PAUSES.iter();
                furthest = reached;
                stuck = None;
            }
            let pause = pauses.next().ok_or_else(|| error.clone())?;
            tracing::info!("trying file {} again: {error}", self.index);
            tokio::time::sleep(*pause).await;
        }
    }

    async fn attempt(&self, partial: &Partial, source: &str) -> Result<Described, Error> {
        let resume = partial.resumable(source);
        // If the ETag is only the file's size, the file may have changed. So the last bytes on disk
        // are fetched again and compared.
        let overlap = |length: u64, tag: &str| {
            if tag.contains(SIZE_ONLY_TAG) {
                OVERLAP_BYTES.min(length / 2)
            } else {
                0
            }
        };
        let resume_from = resume
            .as_ref()
            .map(|(length, tag)| (length - overlap(*length, tag), tag.as_str()));
        let response = self
            .provider
            .download(
                self.signer,
                self.file_request,
                self.index,
                self.order,
                resume_from,
            )
            .await?;
        let tag = response.header("etag").unwrap_or_default();
        let range = response
            .header("content-range")
            .and_then(|range| range.strip_prefix("bytes ")?.split_once('/'));
        let range = range.map(|(span, total)| {
            (
                span.split('-').next().and_then(|first| first.parse().ok()),
                total.parse().ok(),
            )
        });

        let progress = match (response.status(), resume_from, range) {
            (200, ..) => {
                partial.restart(source, tag)?;
                Progress {
                    index: self.index,
                    done: 0,
                    total: response
                        .header("content-length")
                        .and_then(|length| length.parse().ok()),
                }
            }
            (206, Some((offset, same)), Some((first, total)))
                if first == Some(offset) && tag == same =>
            {
                Progress {
                    index: self.index,
                    done: offset,
                    total,
                }
            }
            _ => {
                partial.restart(source, "")?;
                return Err(self
                    .provider
                    .error("it cannot continue the file from where it broke off"));
            }
        };
        if let Some(encoding) = response.header("content-encoding") {
            tracing::warn!(
                "the file's host sends it compressed with {}, and it is saved so",
                ddokit_fetch::printable(encoding)
            );
        }
        let name = response
            .header(file_name::HEADER)
            .and_then(file_name::decode);
        let expected = self
            .pin
            .map(|pin| Expected::of(pin, &response))
            .transpose()?;
        self.receive(response, partial, progress, expected).await?;
        if let Some(expected) = expected {
            expected.check(partial.path()).await?;
        }
        let name = name.filter(|_| self.is_in_directory);
        Ok(Described { name, expected })
    }

    async fn receive(
        &self,
        mut response: Response,
        partial: &Partial,
        mut progress: Progress,
        expected: Option<Expected>,
    ) -> Result<(), Error> {
        let mut already_on_disk = Bytes::from(partial.tail(progress.done)?);
        let error = loop {
            if let Some(expected) = expected {
                expected.check_size(progress.done, progress.total)?;
            }
            (self.progress)(progress);
            let mut chunk = match response.chunk().await {
                Ok(Some(chunk)) => chunk,
                Ok(None) if progress.total.is_none_or(|total| total == progress.done) => {
                    return Ok(());
                }
                Ok(None) => break ddokit_fetch::Error::Broken,
                Err(error) => break error,
            };
            progress.done += chunk.len() as u64;
            let shared = already_on_disk.len().min(chunk.len());
            if already_on_disk.split_to(shared) != chunk.split_to(shared) {
                partial.restart("", "")?;
                return Err(self
                    .provider
                    .error("the file has changed since the download broke off"));
            }
            // A blocking write: handing each chunk to another thread costs more than writing to the
            // page cache.
            partial.append(&chunk)?;
        };
        Err(self.provider.error(format_args!(
            "{error}, after {} bytes{RESUMES}",
            progress.done
        )))
    }
}

/// A stranger chose the name, so it replaces only a file that has the same bytes.
async fn destination(partial: &Partial, Described { name, expected }: Described) -> PathBuf {
    let Some(name) = name else {
        return partial.target().to_owned();
    };
    for name in file_name::alternatives(&name) {
        let path = partial.target().with_file_name(name);
        let Ok(found) = path.symlink_metadata() else {
            return path;
        };
        if let Some(expected) = expected.filter(|_| found.is_file())
            && expected.check_size(0, Some(found.len())).is_ok()
            && expected.check(&path).await.is_ok()
        {
            return path;
        }
    }
    partial.target().to_owned()
}

/// Whether ddokit's provider reports a status of the file's host that no retry changes.
fn is_refused_by_host(error: &Error) -> bool {
    let Error::Provider { reason, .. } = error else {
        return false;
    };
    [400, 401, 403, 404, 410]
        .iter()
        .any(|status| reason.ends_with(&format!("host answers HTTP {status}")))
}
