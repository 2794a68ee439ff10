//! `did:oyd` against OwnYourData's published values, and against changes to a log.
#![allow(clippy::unwrap_used)]

mod logs;
mod numbers;
mod published;
mod resolution;
mod tips;

use ddokit_oyd::{Draft, Id, KeyType, Log, SecretKey, Written};
use serde_json::json;

fn key(password: &str) -> SecretKey {
    SecretKey::from_password(KeyType::Ed25519, password).unwrap()
}

/// Version `n` has the passwords `doc{n}` and `rev{n}`.
fn draft(n: u64) -> Draft {
    Draft::new(
        json!({"n": n, "text": "São Paulo"}),
        key(&format!("doc{n}")),
        key(&format!("rev{n}")),
        n,
    )
}

fn next(log: &Log, n: u64, draft: &Draft) -> Written {
    let chain = log.verify().unwrap();
    draft
        .update(
            &chain,
            &key(&format!("doc{n}")),
            &chain.revocation(&key(&format!("rev{n}"))),
        )
        .unwrap()
}

fn versions(count: u64) -> (Id, Log) {
    let first = draft(1).create().unwrap();
    let mut log = first.change;
    (1..count).for_each(|n| drop(log.admit(next(&log, n, &draft(n + 1)).change).unwrap()));
    (first.id, log)
}
