//! From assets' events to the rows that a commit writes. No I/O.

use std::{
    collections::{BTreeMap, HashMap},
    sync::Arc,
};

use alloy_primitives::Address;
use ddokit_store::cache::{AssetKey, AssetRow, Commit, Event, Status, Verdict};

use crate::{Purgatory, Rules, history::History, listing::listing, route::Routed};

/// One asset's events, of which those from `stored` on are new.
#[derive(Default)]
pub(crate) struct Work {
    pub(crate) events: Vec<Event>,
    pub(crate) stored: usize,
    pub(crate) orders: HashMap<Address, u64>,
    /// Verdicts from providers, by the event's position.
    pub(crate) answers: Vec<(usize, Verdict)>,
}

/// A commit in the making.
pub(crate) struct Fold {
    pub(crate) commit: Commit,
    pub(crate) purgatory: Arc<Purgatory>,
    rules: Rules,
    /// How many more bytes of replies it may hold.
    room: usize,
}

impl Fold {
    pub(crate) fn new(commit: Commit, rules: &Rules, purgatory: Arc<Purgatory>, room: usize) -> Self {
        Self { commit, purgatory, rules: rules.clone(), room }
    }

    /// Adds new logs to what is stored of their assets, and folds those. `None` if there is no room.
    pub(crate) fn with_logs(mut self, routed: Routed, mut stored: BTreeMap<AssetKey, Work>) -> Option<Self> {
        for (key, events) in routed.events {
            stored.entry(key).or_default().events.extend(events);
        }
        for order in &routed.orders {
            *stored.entry(order.asset).or_default().orders.entry(order.datatoken).or_default() += 1;
        }
        self.commit.contracts.extend(routed.contracts);
        self.commit.orders.extend(routed.orders);
        for work in stored.into_values() {
            self.room = self.room.checked_sub(self.add(work))?;
        }
        Some(self)
    }

    /// Folds an asset, and gives the size of its reply.
    pub(crate) fn add(&mut self, Work { mut events, stored, orders, answers }: Work) -> usize {
        let Some(mut history) = History::fold(&events) else { return 0 };
        // A provider that refused for the asset's state may answer now.
        let is_reopened = history.reopened.is_some_and(|position| position >= stored);
        for version in &mut history.versions {
            if let Some((_, verdict)) = answers.iter().find(|(position, _)| *position == version.position) {
                version.verdict = verdict.clone();
            }
            if is_reopened && version.verdict.status == Status::Awaiting {
                version.verdict.retry_at = 0;
            }
        }
        let served = self.rules.settle(&mut history);
        let (did, listing) = (history.id(), listing(&history, served, &orders, &self.purgatory));
        let size = listing.as_ref().map_or(0, |listing| listing.reply.len());
        self.commit.assets.push(AssetRow { key: history.key, did: did.0, is_new: stored == 0, listing });

        let mut changed = vec![false; events.len()];
        for version in history.versions {
            let (event, status) = (&mut events[version.position], version.verdict.status);
            if status == Status::Rejected && event.verdict.as_ref().is_none_or(|old| old.status != status) {
                tracing::info!(%did, tx = %event.tx, reason = version.verdict.reason, "rejected a document");
            }
            changed[version.position] = event.verdict.replace(version.verdict) != event.verdict;
        }
        let unsaved = events.into_iter().enumerate().filter(|(position, _)| *position >= stored || changed[*position]);
        self.commit.events.extend(unsaved.map(|(_, event)| event));
        size
    }
}
