//! The metadata cache: raw events, and the assets that an indexer folds them into.

mod assets;
mod commit;
mod cursor;
mod doubts;
mod events;
mod queue;
mod search;
mod translate;

pub use self::{
    assets::{AssetRow, Listing},
    commit::{Commit, Order, Staged},
    cursor::Cursor,
    events::{AssetKey, Event, Status, Verdict},
    search::{Bucket, Figure, Hits},
};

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
            let (explain, column) = if db.dialect() == Dialect::Sqlite { ("EXPLAIN QUERY PLAN", 3) } else { ("EXPLAIN", 0) };
            let by_did = Translation::new(db.dialect(), &Clause::OneOf(Field::Did, vec![Scalar::Text("did:op:1".into())]));
            for (select, index) in [
                (sql!(format!("{explain} SELECT DISTINCT asset FROM events WHERE {IN_TX} ORDER BY 1 LIMIT 100"), B256::ZERO), "events_by_tx"),
                (by_did.clone().finish(&format!("{explain} SELECT * FROM assets a WHERE {}", by_did.condition)), "assets_by_did"),
            ] {
                let plan: String = db.query(select).await.unwrap().into_iter().map(|mut row| row.text(column)).collect();
                assert!(plan.contains(index), "{plan}");
            }
        }
    }
}
