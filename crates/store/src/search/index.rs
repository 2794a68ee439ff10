//! Keeping a process's index in step with the store.
//!
//! Invariant: a snapshot has every change up to its positions, and nothing that the store never had.

use std::{
    ops::RangeInclusive,
    path::PathBuf,
    sync::{
        Arc, PoisonError,
        atomic::{AtomicBool, Ordering},
    },
    time::{Duration, Instant},
};

use tokio::{
    sync::{Mutex, OwnedMutexGuard},
    time::{sleep, timeout},
};

use super::{budget::Lane, builder::Builder, failed, snapshot::Snapshot};
use crate::{
    Error, Store,
    cache::{AssetKey, Position, Positions},
    db::by_size,
};

/// How long a search waits for the index to catch up, before it takes the index as it is.
const MAX_WAIT: Duration = Duration::from_secs(2);
const TICK: Duration = Duration::from_secs(1);
/// While the store keeps changing and nobody searches, the index catches up this often.
const MAX_DELAY: Duration = Duration::from_secs(10);
/// Erasing rewrites much of the index.
const ERASURE_INTERVAL: Duration = Duration::from_secs(30);
const LOAD_BYTES: u64 = 2 << 20;
const KEYS_AT_ONCE: usize = 1000;

pub(crate) struct SearchIndex {
    /// The folder in which it makes its own.
    parent: PathBuf,
    /// `None` until it is first needed, and after a failure.
    builder: Arc<Mutex<Option<Builder>>>,
    snapshot: std::sync::Mutex<Option<Arc<Snapshot>>>,
    /// Whether the last attempt to bring it up to date has failed.
    has_failed: AtomicBool,
    pub(super) quick: Lane,
    pub(super) slow: Lane,
}

impl SearchIndex {
    pub(crate) fn new(parent: PathBuf) -> Self {
        Self {
            parent,
            builder: Arc::default(),
            snapshot: std::sync::Mutex::default(),
            has_failed: AtomicBool::new(false),
            quick: Lane::default(),
            slow: Lane::default(),
        }
    }

    fn snapshot(&self) -> Option<Arc<Snapshot>> {
        self.snapshot
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .clone()
    }
}

#[doc(hidden)]
impl Store {
    /// Whether a search can be answered without waiting for the index to be built.
    pub fn is_searchable(&self) -> bool {
        self.search.snapshot().is_some()
    }

    /// Whether the index could not be brought up to date, as on a full disk.
    pub fn has_search_failed(&self) -> bool {
        self.search.has_failed.load(Ordering::Relaxed)
    }

    /// Builds the index, and keeps it current so that searches seldom wait for it.
    pub async fn keep_searchable(self) -> ! {
        let mut seen = None;
        let mut refreshed_at = Instant::now();
        let mut erased_at = None;
        let mut last_error = None;
        loop {
            let round = async {
                let positions = Some(self.positions().await?);
                // While the indexer catches up, it gets the processor.
                let is_busy =
                    seen.is_some() && positions != seen && refreshed_at.elapsed() < MAX_DELAY;
                seen = positions;
                if !is_busy {
                    self.refresh().await?;
                    refreshed_at = Instant::now();
                }
                if erased_at.is_none_or(|time: Instant| time.elapsed() > ERASURE_INTERVAL)
                    && self.erase_revoked().await?
                {
                    erased_at = Some(Instant::now());
                }
                Ok::<_, Error>(())
            };
            let error = round.await.err().map(|error| error.to_string());
            if let Some(error) = error.as_ref().filter(|_| error != last_error) {
                tracing::warn!("the search index is behind: {error}");
            }
            sleep(if error.is_some() { MAX_DELAY } else { TICK }).await;
            last_error = error;
        }
    }

    pub(super) async fn current_snapshot(&self) -> Result<Arc<Snapshot>, Error> {
        let Some(snapshot) = self.search.snapshot() else {
            return self.refresh().await;
        };
        if snapshot.positions == self.positions().await? {
            return Ok(snapshot);
        }
        timeout(MAX_WAIT, self.refresh())
            .await
            .unwrap_or(Ok(snapshot))
    }

    async fn refresh(&self) -> Result<Arc<Snapshot>, Error> {
        let builder = self.search.builder.clone().lock_owned().await;
        // A task of its own, so that it is not left half done when its caller stops waiting.
        let task = tokio::spawn(self.clone().refresh_locked(builder));
        let outcome = task.await.map_err(failed).and_then(|outcome| outcome);
        self.search
            .has_failed
            .store(outcome.is_err(), Ordering::Relaxed);
        outcome
    }

    async fn refresh_locked(
        self,
        mut slot: OwnedMutexGuard<Option<Builder>>,
    ) -> Result<Arc<Snapshot>, Error> {
        let positions = self.positions().await?;
        let previous = self.search.snapshot().filter(|_| slot.is_some());
        let mut builder = match (slot.take(), &previous) {
            (Some(builder), Some(snapshot)) => {
                if snapshot.positions == positions && !builder.has_merged_since(snapshot)? {
                    *slot = Some(builder);
                    return Ok(snapshot.clone());
                }
                builder
            }
            _ => {
                let parent = self.search.parent.clone();
                blocking(move || Builder::new(&parent)).await?
            }
        };
        let known = previous
            .as_ref()
            .map(|snapshot| snapshot.positions.clone())
            .unwrap_or_default();
        for (slot, _) in known
            .iter()
            .filter(|(slot, _)| !positions.contains_key(slot))
        {
            builder.remove(&AssetKey::of_slot(*slot))?;
        }
        for (&slot, position) in &positions {
            if known.get(&slot) != Some(position) {
                builder = self
                    .catch_up(builder, slot, known.get(&slot).copied())
                    .await?;
            }
        }
        let (builder, snapshot) = blocking(move || finish(builder, previous, positions)).await?;
        *slot = Some(builder);
        *self
            .search
            .snapshot
            .lock()
            .unwrap_or_else(PoisonError::into_inner) = Some(snapshot.clone());
        Ok(snapshot)
    }

    /// Applies a chain's changes since `known`, or loads it all if they are no longer listed.
    async fn catch_up(
        &self,
        mut builder: Builder,
        slot: u64,
        known: Option<Position>,
    ) -> Result<Builder, Error> {
        let all = AssetKey::of_slot(slot);
        let changes = match known {
            Some(known) => self.changes_since(slot, known).await?,
            None => None,
        };
        let (reload_from, keys) = changes.map_or((Some(*all.start()), Vec::new()), |changes| {
            (changes.from, changes.keys)
        });
        for keys in keys.chunks(KEYS_AT_ONCE) {
            let sizes = self.reply_sizes_of(keys).await?;
            builder = self.load(builder, keys.to_vec(), &sizes).await?;
        }
        let Some(from) = reload_from else {
            return Ok(builder);
        };
        let mut range: RangeInclusive<AssetKey> = from..=*all.end();
        if known.is_some() {
            builder.remove(&range)?;
            builder.owes_erasure = true;
        }
        loop {
            let sizes = self.reply_sizes_in(&range).await?;
            let Some((last, _)) = sizes.last() else {
                return Ok(builder);
            };
            range = AssetKey::from_number(last.number() + 1)..=*all.end();
            builder = self.load(builder, Vec::new(), &sizes).await?;
        }
    }

    async fn load(
        &self,
        mut builder: Builder,
        outdated: Vec<AssetKey>,
        sizes: &[(AssetKey, u64)],
    ) -> Result<Builder, Error> {
        builder.remove_each(&outdated);
        let is_update = !outdated.is_empty();
        for portion in by_size(sizes, LOAD_BYTES, |(_, bytes)| *bytes) {
            let assets = self.searchables(portion).await?;
            builder = blocking(move || builder.add(&assets, is_update).map(|()| builder)).await?;
        }
        Ok(builder)
    }

    /// Whether there was anything to erase.
    async fn erase_revoked(&self) -> Result<bool, Error> {
        let merging = match &mut *self.search.builder.lock().await {
            Some(builder) if builder.owes_erasure => {
                builder.owes_erasure = false;
                builder.erase()?
            }
            _ => None,
        };
        let Some(merging) = merging else {
            return Ok(false);
        };
        // It fails if another merge has one of the segments.
        if merging.await.is_err()
            && let Some(builder) = &mut *self.search.builder.lock().await
        {
            builder.owes_erasure = true;
        }
        Ok(true)
    }
}

fn finish(
    mut builder: Builder,
    previous: Option<Arc<Snapshot>>,
    positions: Positions,
) -> Result<(Builder, Arc<Snapshot>), Error> {
    builder.commit()?;
    let snapshot = builder.snapshot(previous.as_deref(), positions)?;
    Ok((builder, Arc::new(snapshot)))
}

async fn blocking<T: Send + 'static>(
    job: impl FnOnce() -> Result<T, Error> + Send + 'static,
) -> Result<T, Error> {
    tokio::task::spawn_blocking(job).await.map_err(failed)?
}
