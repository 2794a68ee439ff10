//! The one path by which a chain's cache changes: amend some assets' events, fold them again, and commit.

use std::{
    collections::{BTreeMap, BTreeSet, HashMap},
    sync::Arc,
};

use alloy_primitives::Address;
use ddokit_chain::{AssetEvent, Block, Log};
use ddokit_store::{
    Error, Store,
    cache::{AssetKey, AssetRow, Commit, Cursor, Event, Order, Status, Verdict},
};
use tokio::sync::watch;

use crate::{
    Purgatory, Rules,
    history::{History, encode},
    listing::listing,
};

const ASSETS_AT_ONCE: usize = 500;

pub(crate) struct Writer {
    pub(crate) store: Store,
    pub(crate) cursor: Cursor,
    pub(crate) factories: Vec<Address>,
    pub(crate) rules: Rules,
    pub(crate) purgatory: watch::Receiver<Arc<Purgatory>>,
}

/// One asset's events, of which those from `stored` on are new.
#[derive(Default)]
struct Work {
    events: Vec<Event>,
    stored: usize,
    orders: HashMap<Address, u64>,
    /// Verdicts from providers, by the event's position.
    answers: Vec<(usize, Verdict)>,
}

impl Writer {
    /// Takes in the logs of all blocks up to `end`, and leaves out those of contracts that no factory of ours made.
    pub(crate) async fn advance(&mut self, end: Block, logs: Vec<Log>) -> Result<(), Error> {
        let logs: Vec<_> = logs.into_iter().filter_map(|log| Some((AssetEvent::decode(&log)?, log))).collect();
        let mut known = self.store.assets_of(self.cursor.chain_id, &subjects(&logs)).await?;
        let mut commit = Commit { checkpoint: Some((end.number, end.hash)), ..Commit::default() };
        let first_new = self.cursor.key(self.cursor.next_block, 0);
        let mut new = BTreeMap::<AssetKey, Vec<Event>>::new();

        for (event, log) in logs {
            let (block, log_index, from_factory) =
                (log.block_number, log.log_index, self.factories.contains(&log.address));
            let (asset, born) = match &event {
                AssetEvent::Created { nft, .. } => {
                    (from_factory.then(|| self.cursor.key(block, log_index)), Some(*nft))
                }
                AssetEvent::Datatoken { token, nft, .. } => {
                    (known.get(nft).copied().filter(|_| from_factory), Some(*token))
                }
                _ => (known.get(&log.address).copied(), None),
            };
            let Some(asset) = asset else { continue };
            if let Some(address) = born {
                known.insert(address, asset);
                commit.contracts.push((address, block, asset));
            }
            let events = new.entry(asset).or_default();
            match event {
                AssetEvent::Ordered => commit.orders.push(Order { asset, datatoken: log.address, block, log_index }),
                AssetEvent::Appointed(time) => events
                    .first_mut()
                    .filter(|first| asset >= first_new && first.block == block)
                    .into_iter()
                    .for_each(|first| first.time = time.as_second()),
                _ => events.push(Event {
                    asset,
                    chain_id: self.cursor.chain_id,
                    block,
                    log_index,
                    tx: log.transaction_hash,
                    time: 0,
                    log: encode(&log),
                    verdict: None,
                }),
            }
        }

        let old: Vec<_> = new.keys().copied().filter(|key| *key < first_new).collect();
        let mut work = self.load(&old, u64::MAX).await?;
        new.into_iter().for_each(|(key, events)| work.entry(key).or_default().events.extend(events));
        for order in &commit.orders {
            *work.entry(order.asset).or_default().orders.entry(order.datatoken).or_default() += 1;
        }
        self.commit(commit, work).await
    }

    /// Forgets `block` and all after it.
    pub(crate) async fn rewind(&mut self, block: u64) -> Result<(), Error> {
        let mut survivors = self.store.touched_since(self.cursor.chain_id, block).await?;
        survivors.retain(|key| *key < self.cursor.key(block, 0));
        let work = self.load(&survivors, block).await?;
        self.commit(Commit { rewind_to: Some(block), ..Commit::default() }, work).await
    }

    /// Records what providers answered, for the events that are still there and still waiting.
    pub(crate) async fn answer(&mut self, answers: Vec<(Event, Verdict)>) -> Result<(), Error> {
        let mut work = self
            .load(&Vec::from_iter(answers.iter().map(|(event, _)| event.asset).collect::<BTreeSet<_>>()), u64::MAX)
            .await?;
        for (asked, verdict) in answers {
            let Some(work) = work.get_mut(&asked.asset) else { continue };
            let is_same = |event: &Event| {
                (event.block, event.log_index, &event.log) == (asked.block, asked.log_index, &asked.log)
            };
            let waits =
                |event: &Event| event.verdict.as_ref().is_some_and(|verdict| verdict.status == Status::Awaiting);
            work.answers.extend(
                work.events.iter().position(|event| is_same(event) && waits(event)).map(|position| (position, verdict)),
            );
        }
        self.commit(Commit::default(), work).await
    }

    /// Flags and unflags assets as the purgatory lists now say.
    pub(crate) async fn reflag(&mut self) -> Result<(), Error> {
        let purgatory = self.purgatory.borrow().clone();
        for keys in self
            .store
            .misflagged(&self.cursor, |did, publisher| purgatory.reason(did, publisher))
            .await?
            .chunks(ASSETS_AT_ONCE)
        {
            let work = self.load(keys, u64::MAX).await?;
            self.commit(Commit::default(), work).await?;
        }
        Ok(())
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

    async fn commit(&mut self, mut commit: Commit, work: BTreeMap<AssetKey, Work>) -> Result<(), Error> {
        let (rules, purgatory) = (self.rules.clone(), self.purgatory.borrow().clone());
        let folding = tokio::task::spawn_blocking(move || {
            work.into_values().for_each(|asset| refold(asset, &rules, &purgatory, &mut commit));
            commit
        });
        let commit = folding.await.map_err(|error| Error::Database(format!("folding failed: {error}")))?;
        self.store.commit(&mut self.cursor, commit).await
    }
}

/// The contracts that these logs are about.
fn subjects(logs: &[(AssetEvent, Log)]) -> Vec<Address> {
    let subject = |(event, log): &(AssetEvent, Log)| {
        if let AssetEvent::Datatoken { nft, .. } = event { *nft } else { log.address }
    };
    logs.iter().map(subject).collect::<BTreeSet<_>>().into_iter().collect()
}

fn refold(
    Work { mut events, stored, orders, answers }: Work,
    rules: &Rules,
    purgatory: &Purgatory,
    commit: &mut Commit,
) {
    let Some(mut history) = History::fold(&events) else { return };
    for (position, verdict) in answers {
        history
            .versions
            .iter_mut()
            .filter(|version| version.position == position)
            .for_each(|version| version.verdict = verdict.clone());
    }
    let served = rules.settle(&mut history);
    let listing = listing(&history, served, &orders, purgatory);
    commit.assets.push(AssetRow { key: history.key, did: history.id().0, is_new: stored == 0, listing });

    let (did, mut changed) = (history.id(), vec![false; events.len()]);
    for version in history.versions {
        let event = &mut events[version.position];
        if event.verdict.as_ref().map(|old| old.status) != Some(version.verdict.status)
            && version.verdict.status == Status::Rejected
        {
            tracing::info!(%did, tx = %event.tx, reason = version.verdict.reason, "rejected a document");
        }
        changed[version.position] = event.verdict.replace(version.verdict) != event.verdict;
    }
    commit.events.extend(
        events
            .into_iter()
            .enumerate()
            .filter(|(position, _)| *position >= stored || changed[*position])
            .map(|(_, event)| event),
    );
}
