//! Sending local files to their providers.

use std::{
    collections::{BTreeMap, HashMap, HashSet},
    fmt,
    sync::{
        Mutex, MutexGuard, PoisonError,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
};

use alloy_primitives::{Address, B256};
use ddokit_ddo::{Content, Draft, ServiceDraft, Upload};
use futures_util::{StreamExt, TryStreamExt, stream};
use serde_json::Value;

use super::{Publisher, stage::LocalFile};
use crate::{
    Error,
    provider::{Provider, UploadProgress, signing::MAX_FILES_TO_UPLOAD},
};

/// Each holds one part in memory.
const FILES_AT_ONCE: usize = 4;

/// Gets the bytes that the providers have, and the bytes in all.
pub(super) type OnProgress = Box<dyn Fn(u64, u64) + Send + Sync>;

/// What a publisher has uploaded.
#[derive(Default)]
pub(super) struct Uploads {
    /// By the provider's URL and the file's hash.
    receipts: Mutex<HashMap<(String, B256), B256>>,
    /// The hashes of those that had to be sent.
    sent: Mutex<HashSet<B256>>,
    pub(super) on_progress: Option<OnProgress>,
}

impl Uploads {
    pub(super) fn receipt(&self, provider: &Provider, hash: B256) -> Option<B256> {
        let receipts = self.receipts.lock().unwrap_or_else(PoisonError::into_inner);
        receipts.get(&(provider.url().to_owned(), hash)).copied()
    }

    fn sent(&self) -> MutexGuard<'_, HashSet<B256>> {
        self.sent.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn keep(&self, file: &LocalFile, receipt: B256) {
        let mut receipts = self.receipts.lock().unwrap_or_else(PoisonError::into_inner);
        receipts.insert((file.provider.url().to_owned(), file.content.hash), receipt);
    }
}

/// Shows nothing, since a receipt opens a file.
impl fmt::Debug for Uploads {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Uploads").finish_non_exhaustive()
    }
}

impl Publisher {
    /// Makes sure that each file's provider has it. All are announced before any is sent, so a
    /// quota or a list of publishers refuses at once.
    pub(super) async fn upload(&self, files: Vec<&LocalFile>) -> Result<(), Error> {
        let begun = self.begin_uploads(files).await?;
        let (stored, missing): (Vec<_>, Vec<_>) =
            begun.into_iter().partition(|(_, it)| it.receipt.is_some());
        for (file, upload) in stored {
            self.uploads.keep(file, upload.receipt.unwrap_or_default());
        }
        let total = missing.iter().map(|(file, _)| file.content.size).sum();
        let done = AtomicU64::new(0);
        let mut transfers = Vec::new();
        for (file, upload) in missing {
            transfers.push(self.send_file(file, upload, &done, total));
        }
        let transfers = stream::iter(transfers).buffer_unordered(FILES_AT_ONCE);
        transfers.try_collect().await
    }

    async fn begin_uploads<'a>(
        &self,
        files: Vec<&'a LocalFile>,
    ) -> Result<Vec<(&'a LocalFile, UploadProgress)>, Error> {
        let mut by_provider = BTreeMap::<_, Vec<_>>::new();
        let mut seen = HashSet::new();
        for file in files {
            if seen.insert((file.provider.url(), file.content)) {
                by_provider
                    .entry(file.provider.url())
                    .or_default()
                    .push(file);
            }
        }
        let signer = self.sender.signer();
        let mut begun = Vec::new();
        for files in by_provider.into_values() {
            for files in files.chunks(MAX_FILES_TO_UPLOAD) {
                let contents: Vec<Content> = files.iter().map(|file| file.content).collect();
                let uploads = files[0].provider.begin_uploads(&signer, &contents).await?;
                begun.extend(files.iter().copied().zip(uploads));
            }
        }
        Ok(begun)
    }

    async fn send_file(
        &self,
        file: &LocalFile,
        upload: UploadProgress,
        done: &AtomicU64,
        total: u64,
    ) -> Result<(), Error> {
        let size = file.content.size;
        match upload.received {
            0 => tracing::info!("uploading {}", file.path.display()),
            from => tracing::info!("resuming {} at byte {from}", file.path.display()),
        }
        let own = AtomicU64::new(0);
        let on_progress = |received: u64| {
            // It wraps around if the file has to start over.
            done.fetch_add(received.wrapping_sub(own.swap(received, Relaxed)), Relaxed);
            if let Some(report) = &self.uploads.on_progress {
                report(done.load(Relaxed), total);
            }
        };
        let sending = file
            .provider
            .finish_upload(&file.path, size, upload, &on_progress);
        self.uploads.keep(file, sending.await?);
        self.uploads.sent().insert(file.content.hash);
        Ok(())
    }

    /// For a staged draft whose document is not written again. A provider learns which NFT uses an
    /// upload by encrypting its files, and would remove one that it had lost and was sent anew.
    pub(super) async fn claim_uploads(&self, draft: &Draft, nft: Address) -> Result<(), Error> {
        let was_sent = |file: &Value| {
            Upload::from_json(file).is_some_and(|it| self.uploads.sent().contains(&it.content.hash))
        };
        let has_sent = |service: &ServiceDraft<'_>| service.file_objects().iter().any(was_sent);
        if !draft.services().any(|service| has_sent(&service)) {
            return Ok(());
        }
        let draft = self.with_secrets(draft, nft).await?;
        let services: Vec<_> = draft.services().filter(has_sent).collect();
        for service in services {
            let plaintext = service
                .files_plaintext(nft, Address::ZERO)
                .unwrap_or_default();
            let provider = self.service_provider(service)?;
            let chain_id = self.factory.chain().id();
            provider
                .encrypt(&self.sender.signer(), chain_id, &plaintext)
                .await?;
        }
        Ok(())
    }
}
