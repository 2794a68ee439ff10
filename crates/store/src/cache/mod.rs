//! The metadata cache: raw events, and the assets that an indexer folds them into.

mod assets;
mod changes;
mod commit;
mod cursor;
mod earlier;
mod event_reader;
mod events;
mod folds;
mod key;
mod offers;
mod orders;
mod queue;
mod rereads;
mod searchable;

pub use self::{
    assets::{AssetRow, Listing},
    commit::{Commit, Contract, Rewind, Staged},
    cursor::Cursor,
    earlier::EarlierAsset,
    event_reader::EventReader,
    events::{Event, EventId, Status, Verdict},
    folds::FoldState,
    key::AssetKey,
    offers::Attachment,
    orders::{FoundOrder, Order, OrderCount},
};
pub(crate) use self::{
    assets::{COLUMNS, NO_NUMBER, TERMS},
    changes::{Position, Positions},
    searchable::Searchable,
};
pub use crate::search::{AggregationResult, Bucket, Hit, Hits, Match};

/// Whether this table is derived from the kept events alone.
pub(crate) fn is_rebuilt_by_refold(table: &str) -> bool {
    table == "folds" || cursor::BY_ASSET.contains(&table)
}

/// Whether this table holds what was read from a chain.
pub(crate) fn is_rebuilt_by_reindex(table: &str) -> bool {
    ["cursors", "asset_changes"].contains(&table) || cursor::BY_BLOCK.contains(&table)
}

#[cfg(test)]
mod tests {
    use alloy_primitives::B256;
    use ddokit_testkit::{Database, on_each_database};

    use super::events::IN_TX;
    use crate::{
        Store,
        db::{Dialect, sql},
    };

    on_each_database! {
        async fn a_transaction_is_found_by_its_index(engine) {
            let database = Database::new(engine);
            let db = Store::open(&database.location).await.unwrap().db;
            let (explain, column) = match db.dialect() {
                Dialect::Sqlite => ("EXPLAIN QUERY PLAN", "detail"),
                Dialect::Postgres => ("EXPLAIN", "QUERY PLAN"),
            };
            let by_tx = format!(
                "{explain} SELECT DISTINCT asset FROM events WHERE {IN_TX} ORDER BY 1 LIMIT 100"
            );
            let plan = db.query("", sql!(by_tx, B256::ZERO)).await.unwrap();
            let plan: Vec<String> = plan.column(column).unwrap();
            assert!(plan.concat().contains("events_by_tx"), "{plan:?}");
        }
    }
}
