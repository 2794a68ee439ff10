//! Removing the uploads that no asset came to use.

use std::{
    fs, io,
    path::Path,
    time::{Duration, SystemTime},
};

use alloy_primitives::B256;
use ddokit_client::Timestamp;
use ddokit_store::{UploadRow, UploadState};

use super::{Uploads, blocking, storage::unless_missing, storage_failure, uses::is_used};
use crate::{App, Shared, refusal::Refusal};

const MAX_INTERVAL: Duration = Duration::from_secs(3600);

pub(crate) async fn keep_sweeping(app: App) {
    let Some(uploads) = &app.uploads else { return };
    loop {
        tokio::time::sleep(MAX_INTERVAL.min(app.unused_upload_lifetime / 2)).await;
        // A refusal has logged its cause, and the next round tries again.
        drop(sweep(&app, uploads).await);
    }
}

async fn sweep(app: &Shared, uploads: &Uploads) -> Result<(), Refusal> {
    let lifetime = app.unused_upload_lifetime;
    let millis = i64::try_from(lifetime.as_millis()).unwrap_or(i64::MAX);
    let cutoff = Timestamp::now().as_millisecond().saturating_sub(millis);
    let mut after = B256::ZERO;
    loop {
        let stale = app.store.stale_uploads(cutoff, after).await?;
        let Some(last) = stale.last() else { break };
        after = last.id;
        for row in &stale {
            keep_or_remove(app, uploads, row).await?;
        }
    }
    // What a crash or another server has left in the spool.
    let spool = uploads.storage.spool().to_owned();
    let clearing = blocking(move || remove_older(&spool, lifetime.saturating_mul(2)));
    clearing.await.map_err(storage_failure)
}

async fn keep_or_remove(app: &Shared, uploads: &Uploads, row: &UploadRow) -> Result<(), Refusal> {
    let is_whole = row.state == UploadState::Whole;
    if is_whole {
        match is_used(app, row.hash).await {
            Ok(false) => {}
            Ok(true) => return Ok(app.store.keep_upload(row.hash).await?),
            Err(doubt) => {
                tracing::debug!("an upload is kept for now: {doubt}");
                return Ok(());
            }
        }
    }
    let locks = [row.id, row.hash].map(|key| uploads.slot(key).try_lock_owned());
    if locks.iter().any(Result::is_err) || !app.store.forget_upload(row).await? {
        return Ok(());
    }
    let spooled = uploads.storage.spool_of(row.id);
    unless_missing(blocking(move || fs::remove_file(spooled)).await).map_err(storage_failure)?;
    if is_whole && app.store.upload_state(row.hash).await? == UploadState::Partial {
        let removal = uploads.storage.remove(row.hash);
        removal.await.map_err(storage_failure)?;
        tracing::info!(bytes = row.size, "removed an upload that no asset uses");
    }
    Ok(())
}

fn remove_older(spool: &Path, age: Duration) -> io::Result<()> {
    let now = SystemTime::now();
    for entry in fs::read_dir(spool)? {
        let entry = entry?;
        // The operator may have had a folder of this name before.
        let is_ours = entry.file_name().to_string_lossy().parse::<B256>().is_ok();
        let Some(found) = unless_missing(entry.metadata())?.filter(|_| is_ours) else {
            continue;
        };
        if now
            .duration_since(found.modified()?)
            .is_ok_and(|it| it > age)
        {
            unless_missing(fs::remove_file(entry.path()))?;
        }
    }
    Ok(())
}
