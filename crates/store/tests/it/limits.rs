use alloy_primitives::{Address, B256};
use ddokit_query::{Field, Scalar, Search};
use ddokit_store::{
    Error,
    cache::{AssetRow, Commit, Listing},
};
use ddokit_testkit::on_each_database;
use serde_json::json;

use crate::open;

on_each_database! {
    async fn a_database_has_128_chains(engine) {
        let (store, _database) = open(engine).await;
        for chain_id in 1..=128 {
            store.reset_chain(chain_id, "", 0).await.unwrap();
        }
        let refusal = store.reset_chain(129, "", 0).await.unwrap_err();
        assert!(refusal.to_string().contains("128 chains"));
    }

    async fn one_checkpoint_stays_below_the_newest_10_000_blocks(engine) {
        let (store, _database) = open(engine).await;
        let mut cursor = store.reset_chain(1, "", 0).await.unwrap();
        for (block, oldest) in [(1, 1), (2, 1), (10_002, 1), (10_003, 2)] {
            let commit = Commit {
                checkpoints: vec![(block, B256::ZERO)],
                ..Commit::default()
            };
            store.commit(&mut cursor, commit).await.unwrap();
            let kept = store.checkpoints(1, 10).await.unwrap();
            assert_eq!(kept.iter().map(|(block, _)| *block).min(), Some(oldest));
        }
    }

    async fn a_page_has_32_mib(engine) {
        let (store, _database) = open(engine).await;
        let mut cursor = store.reset_chain(1, "", 0).await.unwrap();
        let row = |number: u8| AssetRow {
            key: cursor.key(1, number.into()),
            did: B256::with_last_byte(number),
            is_new: true,
            listing: Some(Listing {
                reply: "1".repeat(if number < 32 { 1 << 20 } else { 1 }),
                publisher: Address::ZERO,
                purgatory_reason: String::new(),
                values: vec![(Field::Orders, Scalar::Number(number.into()))],
                words: String::new(),
            }),
        };
        let commit = Commit {
            assets: (0..33).map(row).collect(),
            ..Commit::default()
        };
        store.commit(&mut cursor, commit).await.unwrap();
        let page = async |size: u8| {
            let request = json!({"size": size, "sort": {"stats.orders": "asc"}});
            store.search(&Search::parse(&request).unwrap()).await
        };
        assert_eq!(page(32).await.unwrap().page.len(), 32);
        std::assert_matches!(page(33).await, Err(Error::Limit(_)));
    }
}
