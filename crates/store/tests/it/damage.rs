//! A row that ddokit did not write is an error that names its table, and never an empty value.

use alloy_primitives::{Address, B256};
use ddokit_did::{Append, Logs};
use ddokit_query::Search;
use ddokit_store::{
    Error, Store,
    cache::{AssetRow, Commit, Contract, Event, Listing, Order, Status, Verdict},
};
use ddokit_testkit::{Database, Engine, on_each_database};
use serde_json::json;

/// Gives each table of the cache one row.
async fn fill_cache(store: &Store) {
    let mut cursor = store.reset_chain(1, "scope", 0).await.unwrap();
    let asset = cursor.key(1, 0);
    let event = Event {
        asset,
        chain_id: 1,
        block: 1,
        log_index: 0,
        tx: B256::ZERO,
        time: 0,
        log: vec![1],
        verdict: Some(Verdict::new(Status::Indexed, "")),
    };
    let listing = Listing {
        reply: "{}".to_owned(),
        publisher: Address::ZERO,
        purgatory_reason: String::new(),
        values: Vec::new(),
        words: String::new(),
    };
    let address = Address::with_last_byte(1);
    let commit = Commit {
        checkpoints: vec![(1, B256::ZERO)],
        contracts: vec![Contract {
            address,
            block: 1,
            asset,
        }],
        events: vec![event],
        orders: vec![Order {
            asset,
            datatoken: address,
            block: 1,
            log_index: 1,
            tx: B256::ZERO,
            consumer: address,
            payer: address,
            time: 0,
            is_counted: false,
        }],
        assets: vec![AssetRow {
            key: asset,
            did: B256::ZERO,
            is_new: true,
            listing: Some(listing),
        }],
        ..Commit::default()
    };
    store.commit(&mut cursor, commit).await.unwrap();
}

async fn read_everything(store: &Store) -> Result<(), Error> {
    let cursor = store.cursors().await?.remove(0);
    let assets = [cursor.key(1, 0)];
    store.checkpoints(1, 9).await?;
    store.contracts(1).await?;
    for asset in &assets {
        store.events(&assets).next_of(*asset).await?;
    }
    store.order_counts(&assets, 9).await?;
    store.reply(B256::ZERO).await?;
    store
        .with_outdated_purgatory(&cursor, |_, _| String::new())
        .await?;
    store.search(&Search::parse(&json!({})).unwrap()).await?;
    store.nonces_after(None).await?;
    store.hosted_after(None).await.map(drop)
}

#[track_caller]
fn assert_names(outcome: Result<(), Error>, table: &str, column: &str, remedy: &str) {
    let message = outcome.expect_err(column).to_string();
    let start = format!("the database's table {table} is damaged: a row's {column} is not ");
    assert!(
        message.starts_with(&start) && message.contains(remedy),
        "{message}"
    );
}

on_each_database! {
    async fn damage_to_the_cache_is_named_and_a_reset_mends_it(engine) {
        let (store, database) = crate::open(engine).await;
        let two_bytes = if engine == Engine::Sqlite {
            "x'ffff'"
        } else {
            r"'\xffff'"
        };
        let mut cases = vec![
            ("cursors", "next_block", "-1"),
            ("cursors", "head", "-1"),
            ("cursors", "slot", "-1"),
            ("checkpoints", "hash", two_bytes),
            ("contracts", "address", two_bytes),
            ("events", "tx", two_bytes),
            ("events", "status", "'approved'"),
            ("events", "attempts", "-3"),
            ("orders", "datatoken", two_bytes),
            ("assets", "publisher", two_bytes),
        ];
        // Only SQLite lets a column hold any type.
        if engine == Engine::Sqlite {
            cases.extend([
                ("cursors", "revision", "'many'"),
                ("cursors", "trouble", "x'00'"),
                ("events", "reason", "x'00'"),
                ("events", "log", "7"),
                ("events", "time", "1.5"),
                ("replies", "reply", "x'7b7d'"),
                ("replies", "reply", "CAST(x'ff' AS TEXT)"),
                ("assets", "did", "x'00'"),
            ]);
        }
        for (table, column, value) in cases {
            fill_cache(&store).await;
            read_everything(&store).await.unwrap();
            database
                .execute(&format!("UPDATE {table} SET {column} = {value}"))
                .await;
            let is_derived = ["replies", "assets"].contains(&table);
            let remedy = if is_derived { "--refold" } else { "--reindex" };
            assert_names(read_everything(&store).await, table, column, remedy);
        }
    }

    async fn a_damaged_nonce_or_hosted_document_is_not_taken_for_none(engine) {
        let (store, database) = crate::open(engine).await;
        store
            .use_nonce(Address::ZERO, &"7".parse().unwrap())
            .await
            .unwrap();
        store
            .host(B256::ZERO, B256::ZERO, b"{}".to_vec())
            .await
            .unwrap();
        database
            .execute("UPDATE nonces SET nonce = ''; UPDATE hosted_documents SET position = -1")
            .await;

        assert_names(
            store.nonce(Address::ZERO).await.map(drop),
            "nonces",
            "nonce",
            "backup",
        );
        let hosted = store.hosted_after(None).await.map(drop);
        assert_names(hosted, "hosted_documents", "position", "backup");
    }
}

#[tokio::test]
async fn a_damaged_log_record_is_not_read_as_an_empty_one() {
    let database = Database::new(Engine::Sqlite);
    let store = Store::open(&database.location).await.unwrap();
    let append = Append::new("key".to_owned(), 0, vec![b"first".to_vec()]);
    assert!(store.append(append).await.unwrap());
    database.execute("UPDATE log_records SET record = 7").await;
    let message = store.read("key").await.unwrap_err().to_string();
    assert!(
        message.contains("table log_records is damaged"),
        "{message}"
    );
}
