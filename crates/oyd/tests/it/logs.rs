//! What a log verifies and admits.

use std::assert_matches;

use ddokit_did::Version;
use ddokit_oyd::{Draft, Entry, Error, Generation, Id, KeyType, Log, SecretKey};
use proptest::prelude::*;
use serde_json::{Value, json};

use crate::{draft, key, next, versions};

#[test]
fn every_digest_encoding_and_key_type_reads_back() {
    let digests = [
        "sha2-512",
        "sha3-224",
        "sha3-256",
        "sha3-384",
        "sha3-512",
        "blake2b-16",
        "blake2b-23",
        "blake2b-64",
    ];
    for (digest, encoding) in digests.into_iter().zip(
        ["base16", "base32", "base64", "base58btc"]
            .into_iter()
            .cycle(),
    ) {
        for kind in [KeyType::Ed25519, KeyType::P256] {
            let key = SecretKey::generate(kind)
                .export(Generation::Current)
                .parse::<SecretKey>()
                .unwrap();
            let mut draft = Draft::new(Value::Null, key.clone(), key, 1);
            draft.digest = digest.parse().unwrap();
            draft.encoding = encoding.parse().unwrap();
            draft.location = Some("http://127.0.0.1:8080/a/b".to_owned());
            let written = draft.create().unwrap();
            let did = written.id.to_string().parse().unwrap();
            assert_eq!(Id::try_from(&did).unwrap(), written.id);
            assert!(
                written
                    .change
                    .verify()
                    .unwrap()
                    .resolve(&did, &Version::Latest)
                    .is_ok(),
                "{digest} {encoding}"
            );
        }
    }
}

#[test]
fn a_fork_is_an_error_and_a_repository_refuses_to_make_one() {
    let (_, mut log) = versions(1);
    let [one, other] = [2, 3].map(|n| next(&log, 1, &draft(n)).change);
    log.admit(one).unwrap();
    assert_matches!(log.clone().admit(other.clone()), Err(Error::Fork(_)));
    log.merge(other);
    assert_matches!(log.verify(), Err(Error::Fork(_)));
}

#[test]
fn a_repository_refuses_what_would_break_or_revive_a_did() {
    let (_, mut log) = versions(1);
    assert_eq!(
        log.admit(draft(7).create().unwrap().change),
        Err(Error::Start(2))
    );
    let stray = Entry::from_json(json!({"ts": 1, "op": 0, "doc": "x", "sig": "y", "previous": []}))
        .unwrap();
    assert_matches!(log.admit(stray.into()), Err(Error::Refused(_)));

    let chain = log.verify().unwrap();
    assert_matches!(
        draft(2).update(&chain, &key("thief"), &chain.revocation(&key("rev1"))),
        Err(Error::Refused(_))
    );
    assert_matches!(
        chain.revoke(&chain.revocation(&key("thief"))),
        Err(Error::Refused(_))
    );
    let update = next(&log, 1, &draft(2));
    let revoke = chain.revoke(&chain.revocation(&key("rev1"))).unwrap();
    log.admit(revoke.into()).unwrap();
    assert_eq!(log.admit(update.change.clone()), Err(Error::Revoked));
    // Nor through a copy of the REVOKE with another hash.
    let mut change = update.change.to_json();
    change["log"][0]["previous"]
        .as_array_mut()
        .unwrap()
        .reverse();
    change["log"][1]["previous"][0] = Entry::from_json(change["log"][0].clone())
        .unwrap()
        .hash(Generation::Current)
        .into();
    assert_eq!(
        log.admit(Log::from_json(change).unwrap()),
        Err(Error::Revoked)
    );
    assert!(log.verify().unwrap().is_deactivated());
}

#[test]
fn what_a_repository_takes_it_can_read_back() {
    let (id, mut log) = versions(1);
    let deep = (0..125).fold(json!(1), |inner, _| json!([inner]));
    let entry = Entry::from_json(
        json!({"ts": 1, "op": 4, "doc": id.identifier(), "sig": "z", "previous": [], "x": deep}),
    );
    assert!(
        log.admit(entry.unwrap().into())
            .unwrap_err()
            .to_string()
            .contains("100 levels")
    );
}

#[test]
fn the_unsigned_parts_of_a_create_change_nothing() {
    let (id, log) = versions(1);
    let mut altered = log.to_json();
    altered["log"][0]["sig"] = Value::Null;
    altered["log"][0]["doc"] = format!("{}@elsewhere", id.identifier()).into();
    let mut altered = Log::from_json(altered).unwrap();
    assert_eq!(altered.verify().unwrap().latest().id, id);
    altered.merge(log);
    assert!(
        altered
            .verify()
            .unwrap()
            .resolve(&id.to_string().parse().unwrap(), &Version::Latest)
            .unwrap()
            .notes
            .is_empty()
    );
}

#[test]
fn a_delegate_that_was_never_confirmed_cannot_update() {
    let (_, log) = versions(1);
    let thief = draft(9).create().unwrap().change.to_json();
    let keys = thief["documents"]
        .as_object()
        .unwrap()
        .values()
        .next()
        .unwrap()["key"]
        .as_str()
        .unwrap();
    let mut change = next(&log, 1, &draft(9)).change.to_json();
    // The thief's CREATE signs the same text that an UPDATE would.
    change["log"][1]["sig"] = thief["log"][0]["sig"].clone();
    let delegate = json!({
        "ts": 1,
        "op": 5,
        "doc": format!("doc:{}", keys.split_once(':').unwrap().0),
        "sig": "z",
        "previous": [],
    });
    change["log"].as_array_mut().unwrap().push(delegate);
    let mut forged = log.clone();
    forged.merge(Log::from_json(change).unwrap());
    assert!(
        forged
            .verify()
            .unwrap_err()
            .to_string()
            .contains("not signed by its document key or a confirmed delegate")
    );
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 1500, rng_seed: proptest::test_runner::RngSeed::Fixed(1),
        ..Default::default()
    })]

    /// It may fail, or look as it did at an earlier version, as it would if a repository withheld
    /// an entry.
    #[test]
    fn no_changed_byte_gives_another_document(at in any::<prop::sample::Index>(), byte in 0x20u8..0x7f) {
        static LOG: std::sync::LazyLock<(Id, Log)> = std::sync::LazyLock::new(|| versions(3));
        let (id, log) = &*LOG;
        let mut bytes = log.to_json().to_string().into_bytes();
        let at = at.index(bytes.len());
        bytes[at] = byte;
        let changed = Log::from_repository(serde_json::from_slice(&bytes).unwrap_or_default());
        if let Ok(chain) = changed.verify_for(id) {
            let true_chain = log.verify().unwrap();
            prop_assert!(chain.versions().len() <= 3);
            for (found, written) in chain.versions().iter().zip(true_chain.versions()) {
                prop_assert_eq!((&found.id, found.document), (&written.id, written.document));
            }
        }
    }
}

#[test]
fn a_payload_has_1_mib_and_100_levels_and_a_location_512_bytes() {
    for extra in [0, 1] {
        let mut drafts = [1, 2, 3].map(draft);
        drafts[0].payload = "x".repeat((1 << 20) - 2 + extra).into();
        drafts[1].payload = (0..100 + extra).fold(json!(1), |inner, _| json!([inner]));
        drafts[2].location = Some(format!("{:a<1$}", "example.com/", 512 + extra));
        for draft in drafts {
            let admitted = draft
                .create()
                .and_then(|written| Log::default().admit(written.change));
            assert_eq!(admitted.is_ok(), extra == 0);
        }
    }
}
