use alloy_primitives::{Address, B256};
use ddokit_store::{Error, Store, cache::Commit};
use ddokit_testkit::{Database, Engine, eventually, on_each_database};
use futures_util::future::join_all;

use crate::open;

on_each_database! {
    async fn nonces_compare_as_numbers_and_one_of_a_race_wins(engine) {
        let (store, _database) = open(engine).await;
        let take = async |nonce: &str| {
            store
                .use_nonce(Address::ZERO, &nonce.parse().unwrap())
                .await
                .unwrap()
        };
        assert_eq!(
            join_all((0..10).map(|_| take("9")))
                .await
                .into_iter()
                .filter(|won| *won)
                .count(),
            1
        );
        for (nonce, fresh) in [
            ("10", true),
            ("010.0", false),
            ("10.01", true),
            ("9.99", false),
            (&"9".repeat(78), true),
        ] {
            assert_eq!(take(nonce).await, fresh, "{nonce}");
        }
    }

    async fn a_hosted_document_goes_back_to_an_earlier_checksum(engine) {
        let (store, _database) = open(engine).await;
        let [did, one, two] = [0, 1, 2].map(B256::with_last_byte);
        for (checksum, document) in [(one, b"a"), (two, b"b"), (one, b"c")] {
            store.host(did, checksum, document.to_vec()).await.unwrap();
        }
        assert_eq!(store.hosted(did, None).await.unwrap().unwrap(), b"c");
        assert_eq!(store.hosted(did, Some(two)).await.unwrap().unwrap(), b"b");
        assert_eq!(store.hosted(one, None).await.unwrap(), None);
    }

    async fn one_process_has_a_chain_and_a_stale_one_cannot_write(engine) {
        let (store, database) = open(engine).await;
        let other = Store::open(&database.location).await.unwrap();
        let lock = store.lock_chain(1).await.unwrap().unwrap();
        assert!(
            other.lock_chain(1).await.unwrap().is_none()
                && other.lock_chain(2).await.unwrap().is_some()
        );
        drop(lock);
        eventually("the lock", async || other.lock_chain(1).await.unwrap()).await;

        let mut cursor = store.reset_chain(1, "", 0).await.unwrap();
        let mut stale = cursor.clone();
        let up_to = |block| Commit {
            checkpoints: vec![(block, B256::ZERO)],
            ..Commit::default()
        };
        store.commit(&mut cursor, up_to(5)).await.unwrap();
        assert!(matches!(
            other.commit(&mut stale, up_to(9)).await,
            Err(Error::Overtaken)
        ));
        assert_eq!(store.checkpoints(1, 10).await.unwrap(), [(5, B256::ZERO)]);
    }

    async fn servers_that_start_together_migrate_once(engine) {
        let database = Database::new(engine);
        for store in join_all((0..4).map(|_| Store::open(&database.location))).await {
            assert_eq!(store.unwrap().cursors().await.unwrap(), []);
        }
    }
}

#[tokio::test]
async fn an_older_schema_is_brought_up_whole_and_a_newer_one_is_refused() {
    let database = Database::new(Engine::Sqlite);
    let raw = rusqlite::Connection::open(&database.location).unwrap();
    raw.execute_batch(&format!(
        "CREATE TABLE schema_versions (version BIGINT PRIMARY KEY); INSERT INTO schema_versions \
         VALUES (1);
         CREATE TABLE nonces (address BYTEA PRIMARY KEY, nonce TEXT NOT NULL, rank BYTEA NOT NULL);
         INSERT INTO nonces VALUES (x'{:040}', '7', x'00');",
        0
    ))
    .unwrap();
    let store = Store::open(&database.location).await.unwrap();
    assert_eq!(
        (
            store.nonce(Address::ZERO).await.unwrap().to_string(),
            store.cursors().await.unwrap()
        ),
        ("7".to_owned(), vec![])
    );

    raw.execute_batch("INSERT INTO schema_versions VALUES (99)")
        .unwrap();
    assert!(matches!(
        Store::open(&database.location).await,
        Err(Error::TooNew { found: 99, .. })
    ));
}

#[tokio::test]
async fn a_new_file_is_only_its_owners_and_an_old_one_keeps_its_mode() {
    use std::{fs, os::unix::fs::PermissionsExt};

    let (_store, database) = crate::open(Engine::Sqlite).await;
    let path = &database.location;
    let mode = |end| {
        fs::metadata(format!("{path}{end}"))
            .unwrap()
            .permissions()
            .mode()
            & 0o777
    };
    assert_eq!(["", "-wal"].map(mode), [0o600; 2]);
    fs::set_permissions(path, PermissionsExt::from_mode(0o640)).unwrap();
    Store::open(path).await.unwrap();
    assert_eq!(mode(""), 0o640);
}

#[tokio::test]
async fn a_database_url_is_never_shown() {
    let dead = ddokit_testkit::Stub::dead_url()
        .await
        .replace("http://", "postgres://me:topsecret@");
    for location in [
        &dead,
        "postgres://me:topsecret@[",
        "mysql://me:topsecret@localhost",
    ] {
        assert!(
            !Store::open(location)
                .await
                .err()
                .unwrap()
                .to_string()
                .contains("topsecret")
        );
    }
}
