//! Preparing logs for the writer, and comparing them with the store. Nothing here changes it.

use std::{collections::HashMap, sync::Arc};

use alloy_primitives::{Address, B256};
use ddokit_chain::{Checkpoint, Log, OfferKey};
use ddokit_store::{Error, Store, Worker, cache::Cursor};
use tokio::sync::watch;

use crate::{
    Purgatory, Rules,
    amend::Amendments,
    fold::{Amendment, Fold},
    route::{Known, Routed, contracts_to_look_up, offers_to_look_up, route},
    route_earlier::EarlierLogs,
    scope::Scope,
    stored::{Stored, extended},
};

/// Among this many of a batch's last blocks, those with logs become checkpoints.
const CHECKPOINTS_OF_A_BATCH: usize = 64;

/// The part of a writer that changes nothing, so that a clone can work beside it.
#[derive(Clone)]
pub(crate) struct Reader {
    pub(crate) store: Store,
    pub(crate) cursor: Cursor,
    factories: Vec<Address>,
    /// The registries and v3 Metadata contracts.
    earlier: Vec<Address>,
    rules: Rules,
    worker: Worker,
    purgatory: watch::Receiver<Arc<Purgatory>>,
}

/// The blocks from the cursor up to the last of `checkpoints`.
pub(crate) struct Batch {
    pub(crate) checkpoints: Vec<(u64, B256)>,
    /// Has the assets that the batch creates, unless they are too large for one commit.
    pub(crate) fold: Fold,
    /// The logs that it does not have.
    pub(crate) logs: Vec<Log>,
}

/// How logs that were read again compare with the store.
pub(crate) enum Comparison {
    /// The store lacks these, oldest first. There may be none.
    Missing(Amendments),
    /// From this block on, the store has another fork's.
    Conflict(u64),
}

impl Reader {
    pub(crate) fn new(
        store: Store,
        cursor: Cursor,
        scope: &Scope,
        rules: Rules,
        purgatory: watch::Receiver<Arc<Purgatory>>,
    ) -> Result<Self, Error> {
        Ok(Self {
            store,
            cursor,
            factories: Vec::from_iter(scope.factories.iter().copied()),
            earlier: Vec::from_iter(scope.earlier.iter().copied()),
            rules,
            worker: Worker::start("prepare")?,
            purgatory,
        })
    }

    /// Folds the assets that these logs create. That needs no stored event, so it can be done while
    /// the previous batch is being written.
    pub(crate) async fn prepare(&self, end: Checkpoint, logs: Vec<Log>) -> Result<Batch, Error> {
        let checkpoints = checkpoints(end, &logs);
        let mut fold = self.new_fold(end.number + 1);
        let stored = Stored::new(&self.store);
        let cursor = self.cursor.clone();
        let factories = self.factories.clone();
        let earlier = self.earlier.clone();
        let job = move || {
            let mut routed = route(&cursor, &factories, Known::default(), &logs);
            for added in routed.assets.into_values() {
                if fold.is_full() {
                    fold.take_commit();
                    return Ok(Batch {
                        checkpoints,
                        fold,
                        logs,
                    });
                }
                if let Some(mut history) = extended(None, &added.events)? {
                    let amendment = Amendment {
                        added,
                        ..Amendment::default()
                    };
                    fold.add(&mut history, HashMap::new(), amendment, &stored)?;
                }
            }
            fold.commit.stage(cursor.chain_id);
            // Only the store can tell whether such a log is its DID's first.
            routed.unrouted.extend(
                logs.into_iter()
                    .filter(|log| earlier.contains(&log.address)),
            );
            Ok(Batch {
                checkpoints,
                fold,
                logs: routed.unrouted,
            })
        };
        self.worker.run(job).await?
    }

    /// Compares logs that were read again with the store.
    pub(crate) async fn compare(&self, mut logs: Vec<Log>) -> Result<Comparison, Error> {
        let (Some(first), Some(last)) = (logs.first(), logs.last()) else {
            return Ok(Comparison::Missing(Amendments::new()));
        };
        let blocks = first.block_number..=last.block_number;
        let stored = self
            .store
            .log_positions(self.cursor.chain_id, blocks)
            .await?;
        let stored_as = |log: &Log| stored.get(&(log.block_number, log.log_index)).copied();
        let is_another = |log: &&Log| {
            stored_as(log)
                .flatten()
                .is_some_and(|tx| tx != log.transaction_hash)
        };
        if let Some(log) = logs.iter().find(is_another) {
            return Ok(Comparison::Conflict(log.block_number));
        }
        logs.retain(|log| stored_as(log).flatten().is_none());
        let mut routed = self.route(&logs).await?;
        for order in routed
            .assets
            .values_mut()
            .flat_map(|added| &mut added.orders)
        {
            order.is_counted = stored.contains_key(&(order.block, order.log_index));
        }
        Ok(Comparison::Missing(amendments(routed)))
    }

    /// What these logs add to each asset.
    pub(crate) async fn amendments(&self, logs: &[Log]) -> Result<Amendments, Error> {
        self.route(logs).await.map(amendments)
    }

    async fn route(&self, logs: &[Log]) -> Result<Routed, Error> {
        let chain_id = self.cursor.chain_id;
        let contracts = contracts_to_look_up(&self.factories, logs);
        let mut known = Known {
            contracts: self.store.assets_of(chain_id, &contracts).await?,
            ..Known::default()
        };
        for (contract, ids) in offers_to_look_up(logs) {
            for offer in self.store.attachments(chain_id, contract, &ids).await? {
                known.offers.insert(
                    OfferKey {
                        contract,
                        id: offer.id,
                    },
                    offer,
                );
            }
        }
        let mut routed = route(&self.cursor, &self.factories, known, logs);
        for contract in &self.earlier {
            let logs = EarlierLogs::of(*contract, logs);
            let known = self
                .store
                .earlier_assets(chain_id, *contract, &logs.ids())
                .await?;
            logs.route(&mut routed, &self.cursor, known);
        }
        Ok(routed)
    }

    /// A fold for a commit after which `next_block` is the first that is not indexed.
    pub(crate) fn new_fold(&self, next_block: u64) -> Fold {
        let mut fold = Fold::new(&self.rules, self.current_purgatory());
        fold.is_held = self.cursor.held_until > 0;
        fold.is_current = next_block > self.cursor.head && !fold.is_held;
        fold
    }

    pub(crate) fn current_purgatory(&self) -> Arc<Purgatory> {
        self.purgatory.borrow().clone()
    }
}

fn amendments(routed: Routed) -> Amendments {
    let amendment = |added| Amendment {
        added,
        ..Amendment::default()
    };
    routed
        .assets
        .into_iter()
        .map(|(key, added)| (key, amendment(added)))
        .collect()
}

/// A batch's end, and its last blocks with logs. The more there are, the sooner a shorter chain
/// shows that it is another.
fn checkpoints(end: Checkpoint, logs: &[Log]) -> Vec<(u64, B256)> {
    let mut blocks: Vec<_> = logs
        .iter()
        .map(|log| (log.block_number, log.block_hash))
        .collect();
    blocks
        .retain(|(number, _)| (1..CHECKPOINTS_OF_A_BATCH as u64).contains(&(end.number - number)));
    blocks.dedup_by_key(|(number, _)| *number);
    blocks.push((end.number, end.hash));
    blocks
}
