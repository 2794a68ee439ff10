//! Amending any number of assets in bounded memory, and so in as many commits as it takes. Every
//! function here blocks.

use std::collections::{BTreeMap, HashMap};

use alloy_primitives::Address;
use ddokit_store::{
    Error,
    cache::{AssetKey, Cursor, Rewind},
};
use itertools::Itertools;

use crate::{
    fold::{Amendment, Fold},
    stored::{Remembered, Stored, extended},
};

pub(crate) const ASSETS_AT_ONCE: usize = 100;

pub(crate) type Amendments = BTreeMap<AssetKey, Amendment>;

/// Commits whenever its fold is full. Each asset's part is in one commit, and what is left at the
/// end is the caller's to commit.
pub(crate) struct Amender {
    pub(crate) stored: Stored,
    pub(crate) cursor: Cursor,
    pub(crate) fold: Fold,
    pub(crate) remembered: Remembered,
    /// If set, the assets lose their events from this block on.
    pub(crate) rewind_to: Option<u64>,
}

impl Amender {
    pub(crate) fn amend(&mut self, amendments: Amendments) -> Result<(), Error> {
        for group in &amendments.into_iter().chunks(ASSETS_AT_ONCE) {
            self.amend_group(group.collect())?;
        }
        Ok(())
    }

    fn amend_group(&mut self, group: Vec<(AssetKey, Amendment)>) -> Result<(), Error> {
        let store = self.stored.store.clone();
        let before = self.rewind_to.unwrap_or(u64::MAX);
        let keys: Vec<_> = group.iter().map(|(key, _)| *key).collect();
        let mut orders = HashMap::<AssetKey, HashMap<Address, u64>>::new();
        for count in self.stored.wait(store.order_counts(&keys, before))? {
            orders
                .entry(count.asset)
                .or_default()
                .insert(count.datatoken, count.orders);
        }
        let mut known = HashMap::new();
        for (key, amendment) in &group {
            known.extend(
                self.remembered
                    .take(*key, &amendment.added.events)
                    .map(|history| (*key, history)),
            );
        }
        let unknown: Vec<_> = keys
            .into_iter()
            .filter(|key| !known.contains_key(key))
            .collect();
        let mut reader = store.events(&unknown);

        for (key, amendment) in group {
            let new = &amendment.added.events;
            let history = match known.remove(&key) {
                Some(history) => extended(Some(history), new)?,
                None => self.stored.history(&mut reader, key, before, new)?,
            };
            // A reorg has removed it since it was asked about.
            let Some(mut history) = history else { continue };
            let orders = orders.remove(&key).unwrap_or_default();
            self.fold
                .add(&mut history, orders, amendment, &self.stored)?;
            self.remembered.put(history);
            if self.fold.is_full() {
                let mut commit = self.fold.take_commit();
                commit.rewind = self.rewind_to.map(|block| Rewind {
                    block,
                    through: Some(key),
                });
                self.stored.wait(store.commit(&mut self.cursor, commit))?;
            }
        }
        Ok(())
    }
}
