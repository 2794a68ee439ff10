//! Taking one part of an upload, and storing the file once it is whole.

use std::{io, mem::take, time::Duration};

use axum::{body::Body, http::StatusCode};
use ddokit_client::Timestamp;
use ddokit_store::{UploadRow, UploadState};
use futures_util::StreamExt;
use tokio::time::{Instant, timeout_at};

use super::{
    Slot, Uploads, blocking, content,
    spool::{Spool, write_back},
    storage_failure,
};
use crate::{Shared, refusal::Refusal};

/// A file takes a block of the disk, however small it is.
const MIN_CHARGE_BYTES: u64 = 4 << 10;
/// This much is written at once, while the next is received.
const WRITE_BYTES: usize = 1 << 20;
const STALL_TIMEOUT: Duration = Duration::from_secs(30);

pub(super) struct Part {
    pub(super) offset: u64,
    pub(super) length: u64,
    pub(super) body: Body,
    /// What has come by then is kept, and the rest is for another request.
    pub(super) deadline: Instant,
}

/// What a file of this size counts for.
pub(super) fn charge(size: u64) -> u64 {
    size.max(MIN_CHARGE_BYTES)
}

pub(super) fn over_quota(app: &Shared) -> Refusal {
    let reason = format!(
        "that would exceed this provider's quota of {} MiB for uploads; its operator can raise it \
         with --storage-quota",
        app.storage_quota >> 20
    );
    Refusal::new(StatusCode::INSUFFICIENT_STORAGE, reason)
}

/// Appends the part if it starts where the spool ends. Returns the bytes that are still missing
/// then; with none, the file is stored.
pub(super) async fn receive(
    app: &Shared,
    uploads: &Uploads,
    row: &UploadRow,
    slot: &mut Slot,
    part: Part,
) -> Result<u64, Refusal> {
    if slot
        .writing_back
        .as_ref()
        .is_some_and(|job| job.is_finished())
    {
        slot.await_write_back().await?;
    }
    let path = uploads.storage.spool_of(row.id);
    let hashed = slot.hashed.take();
    let opening = blocking({
        let path = path.clone();
        move || Spool::open(&path, hashed)
    });
    let mut spool = opening.await.map_err(storage_failure)?;
    let set_charge = async |bytes| {
        let now = Timestamp::now().as_millisecond();
        let charging = app
            .store
            .charge_upload(row.id, charge(bytes), app.storage_quota, now);
        charging.await?.ok_or_else(|| over_quota(app))
    };
    if part.offset == spool.size() && part.length > 0 {
        // Charged first, so that parts which come together cannot all take the last room.
        let end = part.offset + part.length;
        set_charge(end).await?;
        spool = append(spool, part).await.map_err(storage_failure)?;
        if spool.size() < end {
            set_charge(spool.size()).await?;
        }
    }
    if spool.size() < row.size {
        let missing = row.size - spool.size();
        slot.hashed = spool.close().ok();
        let start = || tokio::task::spawn_blocking(move || write_back(&path));
        slot.writing_back.get_or_insert_with(start);
        return Ok(missing);
    }

    slot.await_write_back().await?;
    if spool.content() != content(row) {
        let removal = blocking(move || std::fs::remove_file(path));
        removal.await.map_err(storage_failure)?;
        set_charge(0).await?;
        let reason = "the bytes do not have the hash that was signed, so they were discarded";
        return Err(Refusal::new(StatusCode::UNPROCESSABLE_ENTITY, reason));
    }
    // The spool stays locked until it is stored.
    store(app, uploads, row).await.map(|()| 0)
}

async fn append(spool: Spool, part: Part) -> io::Result<Spool> {
    let mut body = part.body.into_data_stream();
    let mut writing = tokio::spawn(std::future::ready(Ok(spool)));
    let mut pieces = Vec::new();
    let mut bytes = 0;
    loop {
        let limit = part.deadline.min(Instant::now() + STALL_TIMEOUT);
        let piece = timeout_at(limit, body.next()).await;
        let piece = piece.ok().flatten().and_then(Result::ok);
        let is_over = piece.is_none() || Instant::now() >= part.deadline;
        bytes += piece.as_ref().map_or(0, |piece| piece.len());
        pieces.extend(piece);
        if is_over || bytes >= WRITE_BYTES {
            let spool = writing.await??;
            let pieces = take(&mut pieces);
            writing = tokio::task::spawn_blocking(move || spool.append(pieces));
            bytes = 0;
        }
        if is_over {
            return writing.await?;
        }
    }
}

async fn store(app: &Shared, uploads: &Uploads, row: &UploadRow) -> Result<(), Refusal> {
    let lock = uploads.slot(row.hash);
    let _no_sweep = lock.lock().await;
    let storage = &uploads.storage;
    let was_there = storage.size(row.hash).await.map_err(storage_failure)?;
    let state = match app.store.upload_state(row.hash).await? {
        // The database is newer than the file, so nothing tells which assets use it.
        UploadState::Partial if was_there.is_some() => UploadState::Used,
        state => state.max(UploadState::Whole),
    };
    let storing = storage.commit(row.id, row.hash);
    storing.await.map_err(storage_failure)?;
    Ok(app.store.finish_upload(row.id, state).await?)
}
