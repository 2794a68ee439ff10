//! Reading assets' events without holding all of them, since a publisher decides how many there are.

use std::collections::VecDeque;

use super::{AssetKey, Event, EventId, events::COLUMNS};
use crate::{Error, Store, db::Sql};

const ASSETS_A_PAGE: usize = 100;
const EVENTS_A_PAGE: usize = 512;

/// Some assets' events, in the order of their ids.
pub struct EventReader {
    store: Store,
    /// The assets that may have events which are not in `page` yet.
    assets: VecDeque<AssetKey>,
    page: VecDeque<Event>,
    after: Option<EventId>,
}

#[doc(hidden)]
impl Store {
    /// The events of these assets, which must be in ascending order.
    pub fn events(&self, assets: &[AssetKey]) -> EventReader {
        EventReader {
            store: self.clone(),
            assets: assets.iter().copied().collect(),
            page: VecDeque::new(),
            after: None,
        }
    }
}

impl EventReader {
    /// An asset's next event. Those of the assets before it are skipped.
    pub async fn next_of(&mut self, asset: AssetKey) -> Result<Option<Event>, Error> {
        loop {
            match self.page.pop_front_if(|event| event.asset <= asset) {
                Some(event) if event.asset == asset => {
                    return self.store.with_log(event).await.map(Some);
                }
                Some(_) => {}
                None if !self.page.is_empty()
                    || self.assets.front().is_none_or(|next| *next > asset) =>
                {
                    return Ok(None);
                }
                None => self.read_page().await?,
            }
        }
    }

    async fn read_page(&mut self) -> Result<(), Error> {
        let keys: Vec<_> = self.assets.iter().copied().take(ASSETS_A_PAGE).collect();
        let after = self.after.map_or([-1; 3], |id| {
            [id.asset.0, id.block as i64, id.log_index as i64]
        });
        let select = format!(
            "SELECT {COLUMNS} FROM events WHERE asset IN ({{}})
             AND (asset > $1 OR block > $2 OR (block = $2 AND log_index > $3))
             ORDER BY asset, block, log_index LIMIT {EVENTS_A_PAGE}"
        );
        let selects = Sql::in_lists(&select, &after.map(Into::into), &keys);
        let events = self
            .store
            .db
            .query_all("events", selects)
            .await?
            .map(Event::read)?;
        self.after = events.last().map(Event::id).or(self.after);
        let done = match events.last().filter(|_| events.len() == EVENTS_A_PAGE) {
            Some(last) => keys.partition_point(|key| *key < last.asset),
            None => keys.len(),
        };
        self.assets.drain(..done);
        self.page = events.into();
        Ok(())
    }
}
