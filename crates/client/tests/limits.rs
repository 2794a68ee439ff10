//! The limits on logs, and on what repositories, registries and caches may take.
#![allow(clippy::unwrap_used)]

use std::time::Duration;

use axum::{Json, Router, http::StatusCode, routing::get};
use ddokit_client::{
    Cache, ockam,
    oyd::{Draft, Entry, Error, KeyType, Log, Oyd, SecretKey},
};
use ddokit_testkit::{Stub, ends_after};
use serde_json::{Value, json};

fn draft(n: u64) -> Draft {
    let key = SecretKey::from_password(KeyType::Ed25519, "key").unwrap();
    Draft::new(json!(n), key.clone(), key, n)
}

/// Version `n + 1`. A version is the same whether it starts a log or not.
fn update(n: u64) -> Log {
    let last = draft(n);
    let alone = last.create().unwrap();
    let chain = alone.change.verify().unwrap();
    let written = draft(n + 1).update(&chain, &last.document_key, &alone.revocation);
    written.unwrap().change
}

fn versions(count: u64) -> Log {
    let mut log = draft(1).create().unwrap().change;
    (1..count).for_each(|n| log.extend(update(n)));
    log
}

/// A log of one version, and `count` entries that anyone may post.
fn with_entries(op: u8, doc: &str, count: u64) -> Log {
    let mut log = versions(1);
    for ts in 0..count {
        let entry = json!({"ts": ts, "op": op, "doc": doc, "sig": "z", "previous": []});
        log.extend(Entry::from_json(entry).unwrap().into());
    }
    log
}

#[test]
fn a_did_oyd_has_10_000_versions() {
    let mut log = versions(10_000);
    assert_eq!(log.verify().unwrap().versions().len(), 10_000);
    log.extend(update(10_000));
    assert_eq!(log.verify().err(), Some(Error::TooLong));
}

#[test]
fn a_log_has_40_000_entries_and_a_repository_takes_256_clones_and_delegates() {
    let first = draft(1).create().unwrap();
    let id = first.id.identifier();
    let keys = first.change.documents()[id]["key"].as_str().unwrap();
    let delegate = format!("doc:{}", keys.split_once(':').unwrap().0);
    for extra in [0, 1] {
        let expected = (extra == 1).then_some(Error::TooLong);
        assert_eq!(with_entries(4, id, 39_998 + extra).verify().err(), expected);
        for log in [
            with_entries(4, id, 256 + extra),
            with_entries(5, &delegate, 256 + extra),
        ] {
            assert_eq!(Log::default().admit(log).err(), expected);
        }
    }
}

#[test]
fn a_log_has_64_mib() {
    let with_padding = |bytes: usize| {
        let mut log = versions(1).to_json();
        log["documents"]["zPadding"] = Value::from("x".repeat(bytes));
        Log::from_repository(log)
    };
    let room = (64 << 20) - with_padding(0).to_json().to_string().len();
    let refusal = |bytes| Log::default().admit(with_padding(bytes)).unwrap_err();
    // It passes the check of its size, and fails the next.
    std::assert_matches!(refusal(room), Error::Refused(_));
    assert_eq!(refusal(room + 1), Error::TooLong);
}

#[tokio::test]
async fn a_repository_has_30_seconds_for_a_request_and_5_minutes_for_a_did() {
    let id = draft(1).create().unwrap().id;
    let entries = versions(20).to_json()["log"].take();
    for (pause, seconds) in [(31, 30..31), (27, 300..301)] {
        let slow = async move || {
            tokio::time::sleep(Duration::from_secs(pause)).await;
            StatusCode::NOT_FOUND
        };
        let log = Json(entries.clone());
        let host = Stub::start(Router::new().route("/log/{id}", get(log)).fallback(slow)).await;
        let oyd = Oyd::new().location(&host.url);
        ends_after(seconds, oyd.read(&id)).await.unwrap_err();
    }
}

#[tokio::test]
async fn a_repository_or_registry_may_send_64_mib_and_a_cache_40() {
    let oyd = draft(1).create().unwrap().id;
    let ockam = ockam::Id::of(&ockam::SecretKey::generate(ockam::KeyType::Ed25519), &[]).unwrap();
    let sending = async |bytes: usize| {
        let body = axum::body::Bytes::from(vec![b'x'; bytes]);
        Stub::start(Router::new().fallback(async move || body)).await
    };
    for extra in [0, 1] {
        let host = sending((64 << 20) + extra).await;
        let cache = sending((40 << 20) + extra).await;
        for error in [
            Oyd::new()
                .location(&host.url)
                .read(&oyd)
                .await
                .unwrap_err()
                .to_string(),
            ockam::Ockam::new()
                .location(&host.url)
                .read(&ockam)
                .await
                .unwrap_err()
                .to_string(),
            Cache::new(&cache.url)
                .unwrap()
                .health()
                .await
                .unwrap_err()
                .to_string(),
        ] {
            assert_eq!(error.contains("larger than"), extra == 1, "{error}");
        }
    }
}
