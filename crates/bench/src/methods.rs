//! Resolving a long `did:oyd` and a long `did:ockam` from a SQLite store.

use std::{hint::black_box, sync::Arc, time::Instant};

use ddokit_client::{Did, Resolver, Version, ockam, oyd};
use ddokit_store::Store;
use ddokit_testkit::{Database, Engine};
use ed25519_dalek::{Signer, SigningKey, Verifier};
use serde_json::json;

use crate::{
    median,
    report::{Report, Target},
};

const ROUNDS: usize = 21;

/// A DID with new keys in each version.
pub(crate) fn oyd_log(versions: u64) -> (oyd::Id, oyd::Log) {
    let draft = |n: u64| {
        let document = oyd::SecretKey::generate(oyd::KeyType::Ed25519);
        let revocation = oyd::SecretKey::generate(oyd::KeyType::Ed25519);
        oyd::Draft::new(
            json!({"version": n, "name": "Weather station"}),
            document,
            revocation,
            n,
        )
    };
    let mut last = draft(1);
    let first = last.create().unwrap();
    let mut log = first.change;
    for n in 2..=versions {
        // A version is the same whether it starts a log or not, so the whole log need not be
        // verified each time.
        let alone = last.create().unwrap();
        let next = draft(n);
        let chain = alone.change.verify().unwrap();
        let written = next.update(&chain, &last.document_key, &alone.revocation);
        // Only these two unsigned links differ.
        let mut change = written.unwrap().change.to_json();
        let hash = |entry: &oyd::Entry| entry.hash(oyd::Generation::Current).into();
        change["log"][0]["previous"][0] = hash(&log.entries()[log.entries().len() - 2]);
        change["log"][1]["previous"][0] =
            hash(&oyd::Entry::from_json(change["log"][0].clone()).unwrap());
        log.extend(oyd::Log::from_json(change).unwrap());
        last = next;
    }
    (first.id, log)
}

pub(crate) fn ockam_record(versions: u64, domain: &str) -> ockam::Record {
    let key = ockam::SecretKey::generate(ockam::KeyType::Ed25519);
    let now = jiff::Timestamp::now();
    let mut record = ockam::Record::new(ockam::Id::of(&key, &[]).unwrap());
    for n in 1..=versions {
        let mut document = record.with_key(record.document().unwrap_or(&json!({})), &key);
        document["version"] = n.into();
        record
            .apply(record.sign(document, &key, domain, now).unwrap(), now)
            .unwrap();
    }
    record
}

/// A stored DID, and the length of what each of its signatures covers.
async fn long_oyd(store: &Store, versions: u64) -> (Did, Vec<usize>) {
    let (id, log) = oyd_log(versions);
    // One record a version, as a store has after that many updates.
    let records = log
        .verify()
        .unwrap()
        .steps()
        .iter()
        .map(|step| step.to_json().to_string().into())
        .collect();
    let append = ddokit_did::Append::new(format!("oyd:{}", id.identifier()), 0, records);
    assert!(ddokit_did::Logs::append(store, append).await.unwrap());
    (
        id.to_string().parse().unwrap(),
        vec![id.identifier().len(); log.entries().len()],
    )
}

async fn long_ockam(store: &Store, versions: u64) -> (Did, Vec<usize>) {
    let record = ockam_record(versions, "bench");
    ockam::Registry::new(Arc::new(store.clone()))
        .restore(&record)
        .await
        .unwrap();
    // The signed text is the claim without its signature, which is 128 hex digits.
    (
        record.id().did().clone(),
        record
            .claims()
            .iter()
            .map(|(claim, _)| claim.to_string().len() - 128)
            .collect(),
    )
}

pub(crate) async fn resolving(report: &mut Report) {
    let database = Database::new(Engine::Sqlite);
    let store = Store::open(&database.location).await.unwrap();
    let resolver = Resolver::new().store(Arc::new(store.clone()));
    let milliseconds = async |did: &Did| {
        let start = Instant::now();
        black_box(resolver.resolve(did, &Version::Latest).await.unwrap());
        start.elapsed().as_secs_f64() * 1e3
    };
    for (method, (short, _), (long, lengths)) in [
        (
            "did:oyd",
            long_oyd(&store, 100).await,
            long_oyd(&store, 1000).await,
        ),
        (
            "did:ockam",
            long_ockam(&store, 100).await,
            long_ockam(&store, 1000).await,
        ),
    ] {
        let key = SigningKey::from_bytes(&[7; 32]);
        let signed: Vec<_> = (lengths
            .iter()
            .map(|length| Vec::from_iter((0..*length).map(|_| fastrand::u8(..)))))
        .map(|message| (key.sign(&message), message))
        .collect();
        let key = key.verifying_key();
        let mut bare = Vec::new();
        let mut hundred = Vec::new();
        let mut thousand = Vec::new();
        for _ in 0..ROUNDS {
            let start = Instant::now();
            signed
                .iter()
                .for_each(|(signature, message)| key.verify(message, signature).unwrap());
            bare.push(start.elapsed().as_secs_f64() * 1e3);
            hundred.push(milliseconds(&short).await);
            thousand.push(milliseconds(&long).await);
        }
        let what = format!("Milliseconds to resolve a {method} of 1,000 versions");
        let ours = median(thousand);
        report.ratio(
            &what,
            ours,
            (
                &format!("its {} bare signature checks", signed.len()),
                median(bare),
            ),
            Target::AtMost(2.0),
        );
        report.ratio(
            &what,
            ours,
            ("100 versions", median(hundred)),
            Target::AtMost(12.0),
        );
    }
}
