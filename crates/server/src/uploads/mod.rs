//! Files that publishers upload.
//!
//! Each file is stored once, under its hash. Only an account that has sent all of its bytes gets
//! its *receipt*, and only a file object with the receipt is served. A receipt is a keyed hash, so
//! serving takes the storage and the provider's key, and no database.

mod bucket;
mod receive;
mod routes;
mod spool;
mod storage;
mod sweep;
mod uses;

use std::{
    collections::HashMap,
    io,
    sync::{Arc, Mutex, PoisonError},
};

use alloy_primitives::{Address, B256};
use axum::http::StatusCode;
use ddokit_chain::Wallet;
use ddokit_ddo::{Content, Upload};
use ddokit_store::UploadRow;
use tokio::task::JoinHandle;

pub use self::storage::Storage;
pub(crate) use self::{
    routes::routes,
    sweep::keep_sweeping,
    uses::{note_encryption, note_sale},
};
use crate::{Config, refusal::Refusal};

/// Beyond this many, the hashes of uploads that are not under way are dropped and computed again.
const MAX_IDLE_SLOTS: usize = 1024;

pub(crate) struct Uploads {
    pub(crate) storage: Storage,
    /// The provider's key, and then its former ones.
    wallets: Vec<Wallet>,
    /// A lock for each upload by its id, and for each stored file by its hash.
    slots: Mutex<HashMap<B256, Arc<tokio::sync::Mutex<Slot>>>>,
}

/// What is kept of an upload between its parts.
#[derive(Default)]
struct Slot {
    hashed: Option<spool::Hashed>,
    writing_back: Option<JoinHandle<io::Result<()>>>,
    /// Why the last part failed, if that was after its request had been answered.
    failure: Option<Refusal>,
}

impl Slot {
    async fn await_write_back(&mut self) -> Result<(), Refusal> {
        let Some(job) = self.writing_back.take() else {
            return Ok(());
        };
        // A spool that has been removed shows by its size.
        let outcome = storage::unless_missing(job.await.unwrap_or_else(|error| Err(error.into())));
        outcome.map(drop).map_err(storage_failure)
    }
}

impl Uploads {
    /// `None` if the server has no storage.
    pub(crate) fn new(config: &Config) -> Option<Self> {
        let wallets = std::iter::once(&config.wallet).chain(&config.former_wallets);
        Some(Self {
            storage: config.storage.clone()?,
            wallets: wallets.cloned().collect(),
            slots: Mutex::default(),
        })
    }

    /// Whether this provider has given that receipt for the file.
    pub(crate) fn is_genuine(&self, upload: &Upload) -> bool {
        // Compared through a hash, so that the time taken tells nothing of the right receipt.
        let blinded = |receipt: B256| self.wallets[0].fingerprint(receipt.as_slice());
        let mut receipts = self.wallets.iter().map(|key| receipt(key, upload.content));
        receipts.any(|receipt| blinded(receipt) == blinded(upload.receipt))
    }

    fn receipt(&self, content: Content) -> B256 {
        receipt(&self.wallets[0], content)
    }

    /// What lets an account send the parts of a file.
    fn ticket(&self, account: Address, Content { size, hash }: Content) -> B256 {
        self.wallets[0].fingerprint(format!("upload ticket {account} {size} {hash}").as_bytes())
    }

    fn slot(&self, key: B256) -> Arc<tokio::sync::Mutex<Slot>> {
        let mut slots = self.slots.lock().unwrap_or_else(PoisonError::into_inner);
        if slots.len() >= MAX_IDLE_SLOTS {
            slots.retain(|_, slot| Arc::strong_count(slot) > 1);
        }
        slots.entry(key).or_default().clone()
    }
}

/// Published assets hold receipts, so this must never change.
fn receipt(wallet: &Wallet, Content { size, hash }: Content) -> B256 {
    wallet.fingerprint(format!("upload receipt 1 {size} {hash}").as_bytes())
}

fn content(row: &UploadRow) -> Content {
    Content {
        size: row.size,
        hash: row.hash,
    }
}

/// The cause goes to the log, since it may name the storage's place.
fn storage_failure(error: io::Error) -> Refusal {
    if error.kind() == io::ErrorKind::StorageFull {
        tracing::error!("the storage is full");
        let reason = "the provider's storage is full";
        return Refusal::new(StatusCode::INSUFFICIENT_STORAGE, reason);
    }
    Refusal::unavailable("storage", &format_args!("the storage failed: {error}"))
}

async fn blocking<T: Send + 'static>(
    job: impl FnOnce() -> io::Result<T> + Send + 'static,
) -> io::Result<T> {
    tokio::task::spawn_blocking(job).await?
}
