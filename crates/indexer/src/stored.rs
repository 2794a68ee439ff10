//! Reading the store from a thread that folds. Every method here blocks.

use std::collections::BTreeMap;

use alloy_primitives::B256;
use ddokit_ddo::AssetId;
use ddokit_store::{
    Error, Store,
    cache::{AssetKey, Event, EventId, EventReader},
};
use tokio::runtime::Handle;

use crate::{documents::Kept, history::History};

/// An asset with more than this in its logs is worth remembering.
const LONG_LOG_BYTES: usize = 256 << 10;
const MAX_REMEMBERED_ASSETS: usize = 32;
const MAX_REMEMBERED_VERSIONS: usize = 50_000;

#[derive(Clone)]
pub(crate) struct Stored {
    pub(crate) store: Store,
    runtime: Handle,
}

/// The histories of the last assets that had long ones. Otherwise each further event of such an
/// asset would cost as much as all before it.
///
/// Invariant: each is the fold of all its asset's stored events, since only their writer has it.
#[derive(Default)]
pub(crate) struct Remembered {
    /// Each with a number that is higher the later it was used.
    histories: BTreeMap<AssetKey, (u64, History)>,
    uses: u64,
}

impl Stored {
    /// It must be made on the runtime, and used off it.
    pub(crate) fn new(store: &Store) -> Self {
        Self {
            store: store.clone(),
            runtime: Handle::current(),
        }
    }

    pub(crate) fn wait<T>(&self, future: impl Future<Output = T>) -> T {
        self.runtime.block_on(future)
    }

    /// Folds an asset's stored events before a block, together with `new` ones that may lie
    /// anywhere among them. `None` if there are none.
    pub(crate) fn history(
        &self,
        reader: &mut EventReader,
        asset: AssetKey,
        before: u64,
        new: &[Event],
    ) -> Result<Option<History>, Error> {
        let mut new = new.iter().peekable();
        let mut history = None;
        while let Some(stored) = self
            .wait(reader.next_of(asset))?
            .filter(|event| event.block < before)
        {
            while let Some(event) = new.next_if(|event| event.id() < stored.id()) {
                history = Some(History::extended(history, event)?);
            }
            history = Some(History::extended(history, &stored)?);
        }
        extended(history, new)
    }
}

/// An asset's history, for a caller that is on the runtime.
pub(crate) async fn read_history(store: &Store, key: AssetKey) -> Result<Option<History>, Error> {
    let mut reader = store.events(&[key]);
    let mut history = None;
    while let Some(event) = reader.next_of(key).await? {
        history = Some(History::extended(history, &event)?);
    }
    Ok(history)
}

pub(crate) fn extended<'a>(
    history: Option<History>,
    events: impl IntoIterator<Item = &'a Event>,
) -> Result<Option<History>, Error> {
    events.into_iter().try_fold(history, |before, event| {
        History::extended(before, event).map(Some)
    })
}

impl Kept for Stored {
    fn log(&self, event: EventId) -> Result<Vec<u8>, Error> {
        self.wait(self.store.log(event))
    }

    fn plaintext(&self, row_id: B256, hash: B256) -> Result<Option<Vec<u8>>, Error> {
        self.wait(self.store.plaintext(row_id, hash))
    }

    fn has_nft(&self, id: AssetId) -> Result<bool, Error> {
        Ok(!self.wait(self.store.find_by_did(id.0))?.is_empty())
    }
}

impl Remembered {
    /// Takes an asset's history out. It is returned only if all of `new` come after it.
    pub(crate) fn take(&mut self, asset: AssetKey, new: &[Event]) -> Option<History> {
        let (_, history) = self.histories.remove(&asset)?;
        new.first()
            .is_none_or(|event| event.id() > history.last)
            .then_some(history)
    }

    pub(crate) fn put(&mut self, history: History) {
        if history.log_bytes < LONG_LOG_BYTES {
            return;
        }
        self.uses += 1;
        self.histories
            .insert(history.last.asset, (self.uses, history));
        while self.histories.len() > 1 && self.is_overfull() {
            let oldest = self.histories.values().map(|(used, _)| *used).min();
            self.histories.retain(|_, (used, _)| Some(*used) != oldest);
        }
    }

    fn is_overfull(&self) -> bool {
        let versions: usize = self
            .histories
            .values()
            .map(|(_, history)| history.versions.len())
            .sum();
        self.histories.len() > MAX_REMEMBERED_ASSETS || versions > MAX_REMEMBERED_VERSIONS
    }
}
