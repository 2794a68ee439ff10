//! The one path by which a chain's cache changes: amend some assets' events, fold them again, and commit.

use std::{
    collections::{BTreeMap, BTreeSet, HashMap},
    sync::Arc,
};

use alloy_primitives::{Address, B256};
use ddokit_chain::Log;
use ddokit_store::{
    Error, Store, Worker,
    cache::{AssetKey, Commit, Cursor, Event, Verdict},
};
use tokio::sync::watch;

use crate::{
    Purgatory, Rules,
    fold::{Fold, Work},
    route::{Routed, route, subjects},
};

const ASSETS_AT_ONCE: usize = 100;
/// Small logs can make large replies, as compressed documents do. Past this, blocks are committed one by one.
const MAX_REPLY_BYTES: usize = 16 << 20;

#[derive(Clone)]
pub(crate) struct Writer {
    pub(crate) store: Store,
    pub(crate) cursor: Cursor,
    pub(crate) factories: Vec<Address>,
    pub(crate) rules: Rules,
    pub(crate) worker: Worker,
    pub(crate) purgatory: watch::Receiver<Arc<Purgatory>>,
}

/// The logs of all blocks up to one, with the assets that they create folded already.
pub(crate) struct Batch {
    end: (u64, B256),
    logs: Vec<Log>,
    /// The new assets, and the logs of the old ones. `None` if there was no room.
    folded: Option<(Fold, Vec<Log>)>,
}

impl Writer {
    /// New assets need nothing from the store, so a copy of the writer can do this while the batch before is written.
    pub(crate) async fn prepare(&self, end: (u64, B256), logs: Vec<Log>) -> Result<Batch, Error> {
        let is_one_block = logs.first().map(|log| log.block_number) == logs.last().map(|log| log.block_number);
        let commit = Commit { checkpoint: Some(end), ..Commit::default() };
        let fold = self.fold(commit, if is_one_block { usize::MAX } else { MAX_REPLY_BYTES });
        let (cursor, factories) = (self.cursor.clone(), self.factories.clone());
        self.worker
            .run(move || {
                let mut routed = route(&cursor, &factories, HashMap::new(), &logs);
                let rest = std::mem::take(&mut routed.rest);
                let folded = fold.with_logs(routed, BTreeMap::new()).map(|mut fold| {
                    fold.commit.stage(cursor.chain_id);
                    (fold, rest)
                });
                Batch { end, logs, folded }
            })
            .await
    }

    /// Commits the batch that follows the cursor.
    pub(crate) async fn advance(&mut self, batch: Batch) -> Result<(), Error> {
        let end = batch.end;
        let Some(logs) = self.try_advance(batch).await? else { return Ok(()) };
        let mut blocks = logs.chunk_by(|a, b| a.block_number == b.block_number).peekable();
        while let Some(logs) = blocks.next() {
            let end = if blocks.peek().is_some() { (logs[0].block_number, logs[0].block_hash) } else { end };
            let block = self.prepare(end, logs.to_vec()).await?;
            self.try_advance(block).await?;
        }
        Ok(())
    }

    /// Gives the logs back if they are too much for one commit, which one block's never are.
    async fn try_advance(&mut self, Batch { logs, folded, .. }: Batch) -> Result<Option<Vec<Log>>, Error> {
        let Some((fold, rest)) = folded else { return Ok(Some(logs)) };
        let routed = self.route(&rest).await?;
        let stored = self.load(&Vec::from_iter(routed.events.keys().copied()), u64::MAX).await?;
        let Some(fold) = off_thread(move || fold.with_logs(routed, stored)).await? else { return Ok(Some(logs)) };
        drop(logs);
        self.store.commit(&mut self.cursor, fold.commit).await?;
        if !Arc::ptr_eq(&fold.purgatory, &self.lists()) {
            self.reflag().await?;
        }
        Ok(None)
    }

    /// The first block in which these logs, of blocks that are indexed, have something that the store lacks.
    pub(crate) async fn first_gap(&self, logs: &[Log]) -> Result<Option<u64>, Error> {
        let (Some(first), Some(last)) = (logs.first(), logs.last()) else { return Ok(None) };
        let stored = self.store.places(self.cursor.chain_id, first.block_number..=last.block_number).await?;
        let routed = self.route(logs).await?;
        // What an NFT logs before its factory announces it is never stored.
        let events = routed
            .events
            .values()
            .flatten()
            .filter(|event| self.cursor.key(event.block, event.log_index) >= event.asset);
        let events = events.map(|event| (event.block, event.log_index));
        let places = events.chain(routed.orders.iter().map(|order| (order.block, order.log_index)));
        Ok(places.filter(|place| !stored.contains(place)).map(|(block, _)| block).min())
    }

    /// Forgets `block` and all after it.
    pub(crate) async fn rewind(&mut self, block: u64) -> Result<(), Error> {
        let mut survivors = self.store.touched_since(self.cursor.chain_id, block).await?;
        survivors.retain(|key| *key < self.cursor.key(block, 0));
        let work = self.load(&survivors, block).await?;
        self.refold(Commit { rewind_to: Some(block), ..Commit::default() }, work).await
    }

    /// Records what providers answered, for the events that are still there and still wait for that.
    pub(crate) async fn answer(&mut self, answers: Vec<(Event, Verdict)>) -> Result<(), Error> {
        let assets: BTreeSet<_> = answers.iter().map(|(event, _)| event.asset).collect();
        let mut work = self.load(&Vec::from_iter(assets), u64::MAX).await?;
        for (asked, verdict) in answers {
            let Some(work) = work.get_mut(&asked.asset) else { continue };
            let still_waits = |event: &Event| {
                (event.block, event.log_index, &event.log) == (asked.block, asked.log_index, &asked.log)
                    && event.verdict.as_ref().is_some_and(Verdict::is_queued)
            };
            work.answers.extend(work.events.iter().position(still_waits).map(|position| (position, verdict)));
        }
        self.refold(Commit::default(), work).await
    }

    /// Flags and unflags assets as the purgatory lists now say.
    pub(crate) async fn reflag(&mut self) -> Result<(), Error> {
        let purgatory = self.lists();
        let misflagged = self.store.misflagged(&self.cursor, |did, publisher| purgatory.reason(did, publisher)).await?;
        for keys in misflagged.chunks(ASSETS_AT_ONCE) {
            let work = self.load(keys, u64::MAX).await?;
            self.refold(Commit::default(), work).await?;
        }
        Ok(())
    }

    async fn route(&self, logs: &[Log]) -> Result<Routed, Error> {
        let known = self.store.assets_of(self.cursor.chain_id, &subjects(&self.factories, logs)).await?;
        Ok(route(&self.cursor, &self.factories, known, logs))
    }

    async fn load(&self, keys: &[AssetKey], before: u64) -> Result<BTreeMap<AssetKey, Work>, Error> {
        let mut work = BTreeMap::<_, Work>::new();
        for event in self.store.events(keys).await?.into_iter().filter(|event| event.block < before) {
            let asset = work.entry(event.asset).or_default();
            asset.events.push(event);
            asset.stored += 1;
        }
        for (key, datatoken, count) in self.store.order_counts(keys, before).await? {
            work.entry(key).or_default().orders.insert(datatoken, count);
        }
        Ok(work)
    }

    async fn refold(&mut self, commit: Commit, work: BTreeMap<AssetKey, Work>) -> Result<(), Error> {
        let mut fold = self.fold(commit, usize::MAX);
        let folding = off_thread(move || {
            for asset in work.into_values() {
                fold.add(asset);
            }
            fold.commit
        });
        self.store.commit(&mut self.cursor, folding.await?).await
    }

    fn fold(&self, commit: Commit, room: usize) -> Fold {
        Fold::new(commit, &self.rules, self.lists(), room)
    }

    fn lists(&self) -> Arc<Purgatory> {
        self.purgatory.borrow().clone()
    }
}

async fn off_thread<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> Result<T, Error> {
    tokio::task::spawn_blocking(work).await.map_err(|error| Error::Database(format!("folding failed: {error}")))
}
