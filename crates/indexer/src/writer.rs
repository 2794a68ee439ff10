//! The one path by which a chain's cache changes: amend some assets' events, fold them again, and
//! commit.

use std::{
    collections::{BTreeMap, BTreeSet, HashMap},
    sync::Arc,
};

use alloy_primitives::Address;
use ddokit_chain::{Checkpoint, Log};
use ddokit_store::{
    Error, Store, Worker,
    cache::{AssetKey, Commit, Cursor, Event, Verdict},
};
use tokio::sync::watch;

use crate::{
    Purgatory, Rules,
    fold::{AssetEvents, FOLD_VERSION, Fold},
    route::{Routed, contracts_to_look_up, route},
};

const ASSETS_AT_ONCE: usize = 100;
/// Small logs can make large replies, as compressed documents do. A batch whose replies are larger
/// than this is committed block by block.
const MAX_REPLY_BYTES: usize = 16 << 20;

/// Changes one chain's cache.
///
/// Invariant: after each commit, the store has the events of exactly the blocks before the cursor,
/// and every asset is the fold of its stored events, or is marked as outdated. So it is safe to
/// stop between any two commits.
#[derive(Clone)]
pub(crate) struct Writer {
    pub(crate) store: Store,
    pub(crate) cursor: Cursor,
    factories: Vec<Address>,
    rules: Rules,
    worker: Worker,
    purgatory: watch::Receiver<Arc<Purgatory>>,
}

/// The logs of the blocks from the cursor up to `end`.
pub(crate) struct Batch {
    end: Checkpoint,
    logs: Vec<Log>,
    /// `None` if the new assets alone are too large for one commit.
    new_assets: Option<NewAssets>,
}

struct NewAssets {
    /// Has the assets that the batch creates.
    fold: Fold,
    /// The batch's other logs, which are about assets in the store.
    other_logs: Vec<Log>,
}

/// What became of an attempt to commit a batch.
enum Attempt {
    Committed,
    TooLarge(Vec<Log>),
}

impl Writer {
    /// The caller must hold the chain's lock. If another version of the fold wrote the chain so
    /// far, its assets are marked as outdated.
    pub(crate) async fn new(
        store: Store,
        cursor: Cursor,
        factories: Vec<Address>,
        rules: Rules,
        purgatory: watch::Receiver<Arc<Purgatory>>,
    ) -> Result<Self, Error> {
        store.begin_fold(&cursor, FOLD_VERSION).await?;
        Ok(Self {
            store,
            cursor,
            factories,
            rules,
            worker: Worker::start("fold")?,
            purgatory,
        })
    }

    /// Folds the assets that these logs create. That needs nothing from the store, so a clone of
    /// the writer can do it while the previous batch is being written.
    pub(crate) async fn prepare(&self, end: Checkpoint, logs: Vec<Log>) -> Result<Batch, Error> {
        let fold = self.new_fold(Commit {
            checkpoint: Some((end.number, end.hash)),
            ..Commit::default()
        });
        let cursor = self.cursor.clone();
        let factories = self.factories.clone();
        let job = move || {
            let mut routed = route(&cursor, &factories, HashMap::new(), &logs);
            let other_logs = std::mem::take(&mut routed.unrouted);
            let fold = fold.with_logs(routed, BTreeMap::new(), max_reply_bytes(&logs))?;
            let new_assets = fold.map(|mut fold| {
                fold.commit.stage(cursor.chain_id);
                NewAssets { fold, other_logs }
            });
            Ok(Batch {
                end,
                logs,
                new_assets,
            })
        };
        self.worker.run(job).await?
    }

    /// Commits the batch that starts at the cursor, and moves the cursor past its end.
    pub(crate) async fn advance(&mut self, batch: Batch) -> Result<(), Error> {
        let batch_end = batch.end;
        let Attempt::TooLarge(logs) = self.try_advance(batch).await? else {
            return Ok(());
        };
        let mut blocks = logs
            .chunk_by(|a, b| a.block_number == b.block_number)
            .peekable();
        while let Some(logs) = blocks.next() {
            let this_block = Checkpoint {
                number: logs[0].block_number,
                hash: logs[0].block_hash,
            };
            let end = if blocks.peek().is_some() {
                this_block
            } else {
                batch_end
            };
            let block = self.prepare(end, logs.to_vec()).await?;
            self.try_advance(block).await?;
        }
        Ok(())
    }

    async fn try_advance(
        &mut self,
        Batch {
            logs, new_assets, ..
        }: Batch,
    ) -> Result<Attempt, Error> {
        let Some(NewAssets { fold, other_logs }) = new_assets else {
            return Ok(Attempt::TooLarge(logs));
        };
        let routed = self.route(&other_logs).await?;
        let stored = self
            .load(&Vec::from_iter(routed.events.keys().copied()))
            .await?;
        let limit = max_reply_bytes(&logs);
        let Some(fold) = off_thread(move || fold.with_logs(routed, stored, limit)).await? else {
            return Ok(Attempt::TooLarge(logs));
        };
        drop(logs);
        self.store.commit(&mut self.cursor, fold.commit).await?;
        // The lists may have changed since the batch was prepared.
        if !Arc::ptr_eq(&fold.purgatory, &self.current_purgatory()) {
            self.apply_purgatory().await?;
        }
        Ok(Attempt::Committed)
    }

    /// Compares logs that were read again with the store, and gives the first block in which the
    /// store lacks one.
    pub(crate) async fn first_gap(&self, logs: &[Log]) -> Result<Option<u64>, Error> {
        let (Some(first), Some(last)) = (logs.first(), logs.last()) else {
            return Ok(None);
        };
        let stored = self
            .store
            .log_positions(self.cursor.chain_id, first.block_number..=last.block_number)
            .await?;
        let routed = self.route(logs).await?;
        // What an NFT logs before its factory announces it is never stored.
        let is_after_creation =
            |event: &&Event| self.cursor.key(event.block, event.log_index) >= event.asset;
        let events = routed.events.values().flatten().filter(is_after_creation);
        let events = events.map(|event| (event.block, event.log_index));
        let orders = routed
            .orders
            .iter()
            .map(|order| (order.block, order.log_index));
        let missing = events
            .chain(orders)
            .filter(|position| !stored.contains(position));
        Ok(missing.map(|(block, _)| block).min())
    }

    /// Forgets `block` and all after it, and moves the cursor back to it.
    pub(crate) async fn rewind(&mut self, block: u64) -> Result<(), Error> {
        // Assets that were created in those blocks go with them. Older ones are folded without
        // them.
        let mut older = self
            .store
            .touched_since(self.cursor.chain_id, block)
            .await?;
        older.retain(|key| *key < self.cursor.key(block, 0));
        let assets = self.load_before(&older, block).await?;
        self.fold_and_commit(
            Commit {
                rewind_to: Some(block),
                ..Commit::default()
            },
            assets,
        )
        .await
    }

    /// Saves the verdicts that providers' answers have led to. An event that a reorg or a change of
    /// state has meanwhile taken out of the queue is left as it is.
    pub(crate) async fn save_answers(
        &mut self,
        answers: Vec<(Event, Verdict)>,
    ) -> Result<(), Error> {
        let keys: BTreeSet<_> = answers.iter().map(|(event, _)| event.asset).collect();
        let mut assets = self.load(&Vec::from_iter(keys)).await?;
        for (asked, verdict) in answers {
            let Some(asset) = assets.get_mut(&asked.asset) else {
                continue;
            };
            let is_still_queued = |event: &Event| {
                (event.block, event.log_index, &event.log)
                    == (asked.block, asked.log_index, &asked.log)
                    && event.verdict.as_ref().is_some_and(Verdict::is_queued)
            };
            if let Some(position) = asset.events.iter().position(is_still_queued) {
                asset.answers.insert(position, verdict);
            }
        }
        self.fold_and_commit(Commit::default(), assets).await
    }

    /// Flags and unflags assets as the purgatory lists now say.
    pub(crate) async fn apply_purgatory(&mut self) -> Result<(), Error> {
        let purgatory = self.current_purgatory();
        let reason = |did: &str, publisher| purgatory.reason(did, publisher).unwrap_or_default();
        let outdated = self
            .store
            .with_outdated_purgatory(&self.cursor, reason)
            .await?;
        for keys in outdated.chunks(ASSETS_AT_ONCE) {
            let assets = self.load(keys).await?;
            self.fold_and_commit(Commit::default(), assets).await?;
        }
        Ok(())
    }

    /// Folds the newest of the assets that another version of the fold made. `false` if none is
    /// left.
    ///
    /// An asset whose events are damaged is logged and stays as it is, so that it holds up no
    /// other.
    pub(crate) async fn refold_some(&mut self) -> Result<bool, Error> {
        let keys = self
            .store
            .outdated_assets(&self.cursor, ASSETS_AT_ONCE as u64)
            .await?;
        let assets = match self.load(&keys).await {
            Err(Error::Damaged { .. }) => self.load_undamaged(&keys).await?,
            loaded => loaded?,
        };
        let refolded_from = Some(keys.last().copied().unwrap_or(AssetKey::MIN));
        let mut fold = self.new_fold(Commit {
            refolded_from,
            ..Commit::default()
        });
        let folding = off_thread(move || {
            for (key, asset) in assets.into_iter().rev() {
                if let Err(error) = fold.add(AssetEvents {
                    is_outdated: true,
                    ..asset
                }) {
                    warn_of_damage(key, &error);
                }
                if fold.reply_bytes > MAX_REPLY_BYTES {
                    fold.commit.refolded_from = Some(key);
                    break;
                }
            }
            Ok(fold.commit)
        });
        self.store.commit(&mut self.cursor, folding.await?).await?;
        Ok(!keys.is_empty())
    }

    async fn load_undamaged(
        &self,
        keys: &[AssetKey],
    ) -> Result<BTreeMap<AssetKey, AssetEvents>, Error> {
        let mut assets = BTreeMap::new();
        for key in keys {
            match self.load(&[*key]).await {
                Err(error @ Error::Damaged { .. }) => warn_of_damage(*key, &error),
                loaded => assets.extend(loaded?),
            }
        }
        Ok(assets)
    }

    async fn route(&self, logs: &[Log]) -> Result<Routed, Error> {
        let contracts = contracts_to_look_up(&self.factories, logs);
        let known = self
            .store
            .assets_of(self.cursor.chain_id, &contracts)
            .await?;
        Ok(route(&self.cursor, &self.factories, known, logs))
    }

    async fn load(&self, keys: &[AssetKey]) -> Result<BTreeMap<AssetKey, AssetEvents>, Error> {
        self.load_before(keys, u64::MAX).await
    }

    async fn load_before(
        &self,
        keys: &[AssetKey],
        block: u64,
    ) -> Result<BTreeMap<AssetKey, AssetEvents>, Error> {
        let mut assets = BTreeMap::<_, AssetEvents>::new();
        for event in self
            .store
            .events(keys)
            .await?
            .into_iter()
            .filter(|event| event.block < block)
        {
            let asset = assets.entry(event.asset).or_default();
            asset.events.push(event);
            asset.stored += 1;
        }
        for count in self.store.order_counts(keys, block).await? {
            assets
                .entry(count.asset)
                .or_default()
                .orders
                .insert(count.datatoken, count.orders);
        }
        Ok(assets)
    }

    async fn fold_and_commit(
        &mut self,
        commit: Commit,
        assets: BTreeMap<AssetKey, AssetEvents>,
    ) -> Result<(), Error> {
        let mut fold = self.new_fold(commit);
        let folding = off_thread(move || {
            assets.into_values().try_for_each(|asset| fold.add(asset))?;
            Ok(fold.commit)
        });
        self.store.commit(&mut self.cursor, folding.await?).await
    }

    fn new_fold(&self, commit: Commit) -> Fold {
        Fold::new(commit, &self.rules, self.current_purgatory())
    }

    fn current_purgatory(&self) -> Arc<Purgatory> {
        self.purgatory.borrow().clone()
    }
}

fn warn_of_damage(key: AssetKey, error: &Error) {
    tracing::warn!("asset {key} cannot be folded again, and stays as it was: {error}");
}

/// One block cannot be split, so it has no limit.
fn max_reply_bytes(logs: &[Log]) -> usize {
    let block_of = |log: &Log| log.block_number;
    let is_one_block = logs.first().map(block_of) == logs.last().map(block_of);
    if is_one_block {
        usize::MAX
    } else {
        MAX_REPLY_BYTES
    }
}

async fn off_thread<T: Send + 'static>(
    job: impl FnOnce() -> Result<T, Error> + Send + 'static,
) -> Result<T, Error> {
    let outcome = tokio::task::spawn_blocking(job).await;
    outcome.map_err(|error| Error::Database(format!("folding failed: {error}")))?
}
