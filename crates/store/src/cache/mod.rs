//! The metadata cache: raw events, and the assets that an indexer folds them into.

mod assets;
mod commit;
mod cursor;
mod events;
mod folds;
mod queue;
mod rereads;
mod search;
mod translate;

pub use self::{
    assets::{AssetRow, Listing},
    commit::{Commit, Contract, Order, Staged},
    cursor::Cursor,
    events::{AssetKey, Event, OrderCount, Status, Verdict},
    folds::FoldState,
    search::{AggregationResult, Bucket, Hit, Hits},
};

/// Whether this table is derived from the kept events alone.
pub(crate) fn is_rebuilt_by_refold(table: &str) -> bool {
    table == "folds" || cursor::BY_ASSET.contains(&table)
}

/// Whether this table holds what was read from a chain.
pub(crate) fn is_rebuilt_by_reindex(table: &str) -> bool {
    table == "cursors" || cursor::BY_BLOCK.contains(&table)
}

#[cfg(test)]
mod tests {
    use alloy_primitives::B256;
    use ddokit_query::{Clause, Field, Scalar};
    use ddokit_testkit::{Database, on_each_database};

    use super::{events::IN_TX, translate::Translation};
    use crate::{
        Store,
        db::{Dialect, sql},
    };

    on_each_database! {
        async fn a_transaction_and_a_did_are_found_by_their_indexes(engine) {
            let database = Database::new(engine);
            let db = Store::open(&database.location).await.unwrap().db;
            let (explain, column) = match db.dialect() {
                Dialect::Sqlite => ("EXPLAIN QUERY PLAN", "detail"),
                Dialect::Postgres => ("EXPLAIN", "QUERY PLAN"),
            };
            let by_tx = format!(
                "{explain} SELECT DISTINCT asset FROM events WHERE {IN_TX} ORDER BY 1 LIMIT 100"
            );
            let did = Clause::OneOf(Field::Did, vec![Scalar::Text("did:op:1".into())]);
            let did = Translation::new(db.dialect(), &did);
            let by_did = format!("{explain} SELECT * FROM assets a WHERE {}", did.condition);
            for (select, index) in [
                (sql!(by_tx, B256::ZERO), "events_by_tx"),
                (did.finish(&by_did), "assets_by_did"),
            ] {
                let plan: Vec<String> = db.query("", select).await.unwrap().column(column).unwrap();
                assert!(plan.concat().contains(index), "{plan:?}");
            }
        }
    }
}
