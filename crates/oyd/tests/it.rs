//! `did:oyd` against OwnYourData's published values, and against changes to a log.
#![allow(clippy::unwrap_used)]

use ddokit_did::Version;
use ddokit_oyd::{Draft, Entry, Error, Generation, Id, KeyType, Log, SecretKey, Tip, Written};
use proptest::prelude::*;
use serde_json::{Value, json};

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

fn did_document(payload: Value) -> Value {
    let written = Draft::new(payload, key("a"), key("b"), 1).create().unwrap();
    let did = written.id.to_string();
    let resolution = written
        .change
        .verify()
        .unwrap()
        .resolve(&did.parse().unwrap(), &Version::Latest)
        .unwrap();
    serde_json::from_str(&resolution.did_document.to_string().replace(&did, "DID")).unwrap()
}

#[test]
fn identifiers_equal_those_of_ownyourdatas_tools() {
    let mut draft = Draft::new(json!({"hello": "world"}), key("pwd1"), key("pwd2"), 1);
    assert_eq!(
        draft.create().unwrap().id.identifier(),
        "zQmXPdCWMy3QaP9ebuSyB5brVob2Kg6dWm4v7wnCgdacFkW"
    );
    draft.generation = Generation::V03;
    assert_eq!(
        draft.create().unwrap().id.identifier(),
        "zQmSVsELyZxBH4LfbgTVzWkgmpTVXEp8wcFTtdZ7dj8o4ed"
    );
    assert_eq!(
        key("pwd1").export(Generation::Current),
        "z1S5YZkcXuoREbwym1CxHN81oMKKztiGcGTUukeQRX1A8fkL"
    );

    // True RFC 8785, where theirs prints a sixteenth digit.
    let draft = Draft::new(json!({"n": 9.3}), key("pwd1"), key("pwd2"), 1);
    assert_eq!(
        draft.create().unwrap().id.identifier(),
        "zQmPcu5fvWyqfZgL2LrSL7wQQUvR7Fyb9KfvPZf9So6Uw6u"
    );
    assert!(draft.has_fragile_numbers());
}

fn example_1() -> Written {
    let [document, revocation] = [
        "f6c1c26a1c0ac9230e974180bc38477d42209aaa9a26966e4da7b980f9784c5a0",
        "f38662ee18dc49019476c81ef0405b3f3b8b6c7356e593a72022574786f772dcd",
    ]
    .map(|seed| seed.parse().unwrap());
    let mut draft = Draft::new(json!({"foo": "bar"}), document, revocation, 1_633_298_265);
    draft.generation = Generation::V03;
    draft.create().unwrap()
}

#[test]
fn the_specifications_first_example_comes_from_its_keys() {
    let written = example_1();
    assert_eq!(
        written.id.identifier(),
        "zQmaV8M4Pazau8WWwsVeyMQWmmckHXr1L2UPtyEjqfy6wXe"
    );
    assert_eq!(
        written.change.entries()[0].hash(Generation::V03),
        "zQmZjEwrZZpRjEnVrykyZweN2nAR2q6Bw5Ct1RVfLuKF9Jw"
    );
    assert_eq!(
        written.revocation.hash(Generation::V03),
        "zQmSNQmMSZixRoDWAorp8FsSmonGn6R2EKhNbEZCZqQEL7J"
    );
}

#[test]
#[ignore = "needs DDOKIT_VECTORS"]
fn every_vector_gives_its_expected_result() {
    let vectors = ddokit_testkit::vectors("oyd", "");
    assert!(vectors.len() >= 20);
    for (name, bytes) in vectors {
        let vector: Value = serde_json::from_slice(&bytes).unwrap();
        let id: Id = vector["did"].as_str().unwrap().parse().unwrap();
        let log = Log::from_repository(vector.clone());
        let expected = &vector["expected"];
        let Ok(chain) = log.verify_for(&id) else {
            assert_eq!(
                expected["state"],
                "error",
                "{name}: {:?}",
                log.verify_for(&id)
            );
            continue;
        };
        assert_eq!(
            expected["state"],
            if chain.is_deactivated() {
                "deactivated"
            } else {
                "active"
            },
            "{name}"
        );
        assert_eq!(
            expected["versions"],
            chain
                .versions()
                .iter()
                .map(|link| link.id.identifier())
                .collect::<Value>()
        );
        assert_eq!(
            expected["serialisation"] == "ordered",
            chain.latest().generation == Generation::V03,
            "{name}"
        );

        // A repository takes it, a step at a time.
        let mut copy = Log::default();
        chain
            .steps()
            .into_iter()
            .for_each(|step| drop(copy.admit(step).unwrap()));
        assert_eq!(
            copy.verify().unwrap().latest().id,
            chain.latest().id,
            "{name}"
        );

        if name == "v03-spec-example1.json" {
            let written = example_1();
            let published = json!({"documents": vector["documents"], "log": vector["log"]});
            assert_eq!(written.change.to_json().to_string(), published.to_string());
            assert_eq!(
                written.revocation.to_json().to_string(),
                vector["privateRevocation"].to_string()
            );
        }
    }
}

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
    assert!(matches!(
        log.clone().admit(other.clone()),
        Err(Error::Fork(_))
    ));
    log.merge(other);
    assert!(matches!(log.verify(), Err(Error::Fork(_))));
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
    assert!(matches!(log.admit(stray.into()), Err(Error::Refused(_))));

    let chain = log.verify().unwrap();
    assert!(matches!(
        draft(2).update(&chain, &key("thief"), &chain.revocation(&key("rev1"))),
        Err(Error::Refused(_))
    ));
    assert!(matches!(
        chain.revoke(&chain.revocation(&key("thief"))),
        Err(Error::Refused(_))
    ));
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
fn a_did_has_no_past_before_its_own_version() {
    let (first, log) = versions(2);
    let chain = log.verify().unwrap();
    let then = Version::Time(jiff::Timestamp::constant(1, 0));
    let resolve = |id: &Id| chain.resolve(&id.to_string().parse().unwrap(), &then);
    assert_eq!(resolve(&first).unwrap().document["doc"]["n"], 1);
    assert_eq!(
        resolve(&chain.latest().id).unwrap_err().kind,
        ddokit_did::ErrorKind::NotFound
    );
}

#[test]
fn a_late_time_before_a_dids_own_version_does_not_delay_it() {
    let mut first = draft(1);
    first.time = 9000;
    let mut log = first.create().unwrap().change;
    let second = next(&log, 1, &draft(2));
    log.admit(second.change).unwrap();
    let then = Version::Time(jiff::Timestamp::constant(2, 0));
    let did = second.id.to_string().parse().unwrap();
    let resolution = log.verify().unwrap().resolve(&did, &then).unwrap();
    assert_eq!(resolution.document["doc"]["n"], 2);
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

#[test]
fn digits_that_the_hash_does_not_cover_are_not_handed_out() {
    let written = Draft::new(json!({"n": 1}), key("a"), key("b"), 1)
        .create()
        .unwrap();
    let altered = written
        .change
        .to_json()
        .to_string()
        .replace(r#""n":1"#, r#""n":1.00000000000000000001"#);
    let log = Log::from_json(ddokit_did::json::read(altered.as_bytes()).unwrap()).unwrap();
    let resolution = log
        .verify()
        .unwrap()
        .resolve(&written.id.to_string().parse().unwrap(), &Version::Latest)
        .unwrap();
    assert_eq!(resolution.document["doc"].to_string(), r#"{"n":1}"#);
}

#[test]
fn digits_beyond_the_sixteen_that_their_tool_hashes_are_not_handed_out() {
    let written = include_str!("../../../tests/inputs/oyd/fraction.json");
    let payload = resolved_payload(&written.replace("0.07", "0.07000000000000001234"));
    assert_eq!(payload.to_string(), r#"{"price":0.07}"#);
}

#[test]
fn the_largest_double_is_read_though_its_sixteen_digits_overflow() {
    let written = include_str!("../../../tests/inputs/oyd/largest-double.json");
    assert_eq!(resolved_payload(written)[0].as_f64(), Some(f64::MAX));
}

/// Of a first version that OwnYourData's tool wrote.
fn resolved_payload(written: &str) -> Value {
    let written: Value = written.parse().unwrap();
    let did = written["did"].as_str().unwrap();
    let log = json!({"documents": {&did[8..]: written["doc"]}, "log": written["log"]});
    let log = Log::from_json(log).unwrap();
    let chain = log.verify().unwrap();
    let resolution = chain.resolve(&did.parse().unwrap(), &Version::Latest);
    resolution.unwrap().document["doc"].take()
}

#[test]
fn a_payload_joins_the_w3c_document_but_cannot_replace_its_id_or_keys() {
    let service = json!({
        "id": "DID#payload",
        "type": "Custom",
        "serviceEndpoint": "DID",
        "payload": {"a": 1},
    });
    let document = did_document(json!({"a": 1, "authentication": ["#key-doc"]}));
    assert_eq!(
        (&document["service"], &document["authentication"]),
        (&json!([service]), &json!(["DID#key-doc"]))
    );

    let own = json!({"id": "#key-doc", "type": "X", "controller": "did:example:1"});
    let services = json!([{"id": "#s", "type": "S", "serviceEndpoint": "https://example.com"}, {"id": "#t", "type": 1}]);
    let document = did_document(json!({
        "@context": [],
        "id": "did:example:1",
        "verificationMethod": [own],
        "service": services,
    }));
    assert_eq!(document["id"], "DID");
    assert_eq!(
        document["verificationMethod"],
        did_document(Value::Null)["verificationMethod"]
    );
    assert_eq!(
        document["service"],
        json!([{"id": "DID#s", "type": "S", "serviceEndpoint": "https://example.com"}])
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
fn a_payload_that_would_be_rounded_is_refused_and_v03_hashes_it_as_written() {
    let payload = br#"{"big":123456789012345678901234567890,"price":1.50}"#;
    let mut draft = Draft::new(
        ddokit_did::json::read_verbatim(payload).unwrap(),
        key("a"),
        key("b"),
        1,
    );
    assert!(
        draft
            .create()
            .err()
            .unwrap()
            .to_string()
            .contains("more digits")
    );

    draft.generation = Generation::V03;
    let stored = ddokit_did::json::to_string(&draft.create().unwrap().change.to_json());
    assert!(
        stored.contains(str::from_utf8(payload).unwrap()),
        "{stored}"
    );
    let verifies = |text: &str| {
        Log::from_json(ddokit_did::json::read_verbatim(text.as_bytes()).unwrap())
            .unwrap()
            .verify()
            .is_ok()
    };
    assert!(verifies(&stored));
    assert!(!verifies(&stored.replace("890,", "891,")));
    assert!(!verifies(&stored.replace("1.50", "1.5")));
}

#[test]
fn a_spelling_that_no_hash_covers_reads_as_a_plain_number() {
    let written = Draft::new(json!({"price": 1.5}), key("a"), key("b"), 1)
        .create()
        .unwrap();
    let respelled = written.change.to_json().to_string().replace("1.5", "1.50");
    let log =
        Log::from_json(ddokit_did::json::read_verbatim(respelled.as_bytes()).unwrap()).unwrap();
    assert_eq!(
        log.verify().unwrap().latest().document["doc"]["price"].as_f64(),
        Some(1.5)
    );
}

fn tip_of(log: &Log) -> Tip {
    let (_, tip) = Log::default().admit_with_tip(log.clone()).unwrap();
    tip.unwrap()
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 400, rng_seed: proptest::test_runner::RngSeed::Fixed(1),
        ..Default::default()
    })]

    #[test]
    fn what_a_tip_admits_the_whole_log_admits(
        steps in prop::collection::vec((0..6u8, any::<prop::sample::Index>(), 0x20u8..0x7f), 1..5),
    ) {
        let (_, mut log) = versions(1);
        let mut earlier = vec![log.clone()];
        let mut tip = tip_of(&log).to_json();
        for (time, (kind, at, byte)) in (10..).zip(steps) {
            let base = if kind == 0 { at.get(&earlier) } else { &log };
            let chain = base.verify().unwrap();
            let n = chain.versions().len() as u64;
            let open = &earlier[n as usize - 1];
            let keys = draft(n + 1);
            let rival = Draft::new(json!(time), keys.document_key, key(&format!("rev{}", n + 1)), time);
            let update = next(open, n, &rival).change;
            let change = match kind {
                1 => Log::from(update.entries()[0].clone()),
                2 | 3 => {
                    let mut bytes = update.to_json().to_string().into_bytes();
                    *at.get_mut(&mut bytes) = byte;
                    Log::from_repository(serde_json::from_slice(&bytes).unwrap_or_default())
                }
                _ => update,
            };
            let was_open = !chain.is_deactivated();
            let by_tip = Tip::from_json(tip.clone()).unwrap().admit(change.clone());
            let by_log = log.admit(change);
            prop_assert!(by_tip.is_some() || kind < 4 || !was_open);
            tip = match by_tip {
                Some((new, tip)) => {
                    prop_assert_eq!(by_log.map(|new| new.to_json()), Ok(new.to_json()));
                    tip.to_json()
                }
                None => tip_of(&log).to_json(),
            };
            if log.verify().unwrap().versions().len() > earlier.len() {
                earlier.push(log.clone());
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

#[test]
fn a_tip_leaves_what_passes_a_limit_to_the_whole_log() {
    let (_, log) = versions(1);
    let change = next(&log, 1, &draft(2)).change;
    let bytes = change.to_json().to_string().len();
    for (index, room) in [10_000 - 1, 40_000 - 3, (64 << 20) - bytes]
        .into_iter()
        .enumerate()
    {
        for extra in [0, 1] {
            let mut tip = tip_of(&log).to_json();
            tip["sizes"][index] = (room + extra).into();
            let admitted = Tip::from_json(tip).unwrap().admit(change.clone());
            assert_eq!(admitted.is_some(), extra == 0, "{index}");
        }
    }
}
