//! A provider's routes that take uploads.

use std::{
    fs::File,
    io::{Read, Seek, SeekFrom},
    path::Path,
    time::Duration,
};

use alloy_primitives::B256;
use ddokit_chain::AnySigner;
use ddokit_ddo::Content;
use ddokit_fetch::{Reply, Request};
use serde::Deserialize;
use serde_json::json;

use super::{Provider, error_message, signing::Action};
use crate::{Error, disk::blocking};

const PART_BYTES: u64 = 8 << 20;
/// A proxy in front of the provider may refuse large bodies. The parts are halved down to this.
const MIN_PART_BYTES: u64 = 256 << 10;
/// The provider answers within a minute.
const TIMEOUT: Duration = Duration::from_secs(70);
/// The pauses between attempts. They start over whenever the upload gets further than before.
const PAUSES: [Duration; 5] = [
    Duration::from_millis(50),
    Duration::from_millis(200),
    Duration::from_millis(800),
    Duration::from_secs(2),
    Duration::from_secs(4),
];
const STORING_POLL: Duration = Duration::from_secs(1);

/// How far the upload of one file has got.
#[derive(Clone, Copy, Deserialize)]
pub(crate) struct UploadProgress {
    ticket: B256,
    pub(crate) received: u64,
    pub(crate) receipt: Option<B256>,
}

impl Provider {
    /// Begins or resumes the upload of these files, with one signature.
    pub(crate) async fn begin_uploads(
        &self,
        signer: &AnySigner,
        files: &[Content],
    ) -> Result<Vec<UploadProgress>, Error> {
        let request = |address: &str, nonce: &str, signature: &str| {
            let body = json!({
                "publisherAddress": address,
                "nonce": nonce,
                "signature": signature,
                "files": files,
            });
            let body = body.to_string().into_bytes();
            Ok(Request::post(&self.route("uploads"), "application/json", body)?.timeout(TIMEOUT))
        };
        let reply = self.send_signed(Some(signer), Action::upload(files), request);
        let body = self.body_or_refusal(reply.await?)?;
        let begun: Vec<UploadProgress> = serde_json::from_slice(&body).unwrap_or_default();
        if begun.len() != files.len() {
            return Err(self.error("its reply to uploads does not list the files"));
        }
        Ok(begun)
    }

    /// Sends what is missing of a file, and returns its receipt. `on_progress` gets the bytes that
    /// the provider has.
    pub(crate) async fn finish_upload(
        &self,
        path: &Path,
        size: u64,
        mut upload: UploadProgress,
        on_progress: &(dyn Fn(u64) + Sync),
    ) -> Result<B256, Error> {
        let mut part_bytes = PART_BYTES;
        let mut pauses = PAUSES.iter();
        let mut furthest = upload.received;
        // What an earlier run left there may be damaged.
        let mut may_start_over = upload.received > 0;
        let mut is_in_doubt = false;
        loop {
            on_progress(upload.received.min(size));
            if let Some(receipt) = upload.receipt {
                return Ok(receipt);
            }
            let missing = size.saturating_sub(upload.received);
            let length = if is_in_doubt {
                0
            } else {
                missing.min(part_bytes)
            };
            let part = read_part(path, upload.received, length).await?;
            let error = match self.send_part(upload, part).await {
                Ok(reply) if reply.status == 413 && part_bytes > MIN_PART_BYTES => {
                    part_bytes /= 2;
                    continue;
                }
                Ok(reply) if reply.status == 422 && may_start_over => {
                    may_start_over = false;
                    upload.received = 0;
                    furthest = 0;
                    continue;
                }
                Ok(reply) if reply.status == 422 => return Err(changed(path)),
                Ok(reply) if matches!(reply.status, 400..=404 | 413 | 507) => {
                    return Err(self.error(error_message(&reply)));
                }
                reply => match reply.and_then(|reply| self.read_progress(reply)) {
                    Ok(next) => {
                        // After the provider has lost parts, this is still short of `furthest`.
                        let has_advanced = next.received > upload.received;
                        upload = next;
                        let was_in_doubt = std::mem::take(&mut is_in_doubt);
                        if next.received > furthest {
                            furthest = next.received;
                            pauses = PAUSES.iter();
                        } else if next.receipt.is_none() && next.received == size {
                            tokio::time::sleep(STORING_POLL).await;
                        } else if next.receipt.is_none()
                            && !has_advanced
                            && !was_in_doubt
                            && pauses.next().is_none()
                        {
                            return Err(self.error("it takes no more of the file"));
                        }
                        continue;
                    }
                    Err(error) => error,
                },
            };
            let pause = pauses.next().ok_or_else(|| resumable(error.clone()))?;
            tracing::info!("trying {} again: {error}", path.display());
            tokio::time::sleep(*pause).await;
            is_in_doubt = true;
            // Such a proxy may also just hang up.
            part_bytes = MIN_PART_BYTES.max(if length > 0 {
                part_bytes / 2
            } else {
                part_bytes
            });
        }
    }

    async fn send_part(&self, upload: UploadProgress, part: Vec<u8>) -> Result<Reply, Error> {
        let request = Request::post(
            &self.route("uploads/part"),
            "application/octet-stream",
            part,
        )
        .and_then(|it| it.header("authorization", &format!("Bearer {}", upload.ticket)))
        .map_err(|error| self.error(error))?
        .query("offset", &upload.received.to_string());
        self.send_waiting_out_rate_limits(request.timeout(TIMEOUT))
            .await
    }

    fn read_progress(&self, reply: Reply) -> Result<UploadProgress, Error> {
        serde_json::from_slice(&self.success_body(reply)?)
            .map_err(|_| self.error("its reply to a part does not say how much it has"))
    }
}

async fn read_part(path: &Path, offset: u64, length: u64) -> Result<Vec<u8>, Error> {
    let owned = path.to_owned();
    let reading = blocking(move || {
        let mut file = File::open(owned)?;
        file.seek(SeekFrom::Start(offset))?;
        let mut part = Vec::with_capacity(length as usize);
        file.take(length).read_to_end(&mut part).map(|_| part)
    });
    match reading.await {
        Ok(part) if part.len() as u64 == length => Ok(part),
        Ok(_) => Err(changed(path)),
        Err(error) => Err(Error::File(format!(
            "{} cannot be read: {error}",
            path.display()
        ))),
    }
}

fn changed(path: &Path) -> Error {
    Error::File(format!(
        "{} changed while it was being uploaded; run the command again once it is written",
        path.display()
    ))
}

fn resumable(error: Error) -> Error {
    match error {
        Error::Provider { url, reason } => Error::Provider {
            url,
            reason: format!("{reason}; the same command resumes the upload"),
        },
        other => other,
    }
}

#[cfg(test)]
mod tests {
    use std::sync::{Arc, Mutex};

    use axum::{Json, Router};
    use ddokit_fetch::Hosts;
    use ddokit_testkit::Stub;

    use super::*;
    use crate::provider::Providers;

    const SIZE: u64 = 20;
    const RECEIPT: B256 = B256::with_last_byte(1);

    /// Uploads to a provider that takes one byte of each part, and loses all at the tenth.
    async fn upload_with_losses(losses: u32) -> Result<B256, Error> {
        let state = Arc::new(Mutex::new((0, losses)));
        let part = async move || {
            let (received, losses) = &mut *state.lock().unwrap();
            *received += 1;
            if *received == 10 && *losses > 0 {
                *losses -= 1;
                *received = 0;
            }
            let receipt = (*received == SIZE).then_some(RECEIPT);
            Json(json!({"ticket": B256::ZERO, "received": received, "receipt": receipt}))
        };
        let stub = Stub::start(Router::new().fallback(part)).await;
        let provider = Providers::new(Hosts::Any).at(&stub.url).unwrap();
        let file = tempfile::NamedTempFile::new().unwrap();
        file.as_file().set_len(SIZE).unwrap();
        let begun = UploadProgress {
            ticket: B256::ZERO,
            received: 0,
            receipt: None,
        };
        provider
            .finish_upload(file.path(), SIZE, begun, &|_| {})
            .await
    }

    #[tokio::test]
    async fn an_upload_starts_over_when_the_provider_loses_its_parts_but_not_for_ever() {
        assert_eq!(upload_with_losses(1).await.unwrap(), RECEIPT);
        let failure = upload_with_losses(u32::MAX).await.unwrap_err().to_string();
        assert!(failure.contains("takes no more"), "{failure}");
    }
}
