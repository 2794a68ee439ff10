//! Seeded mutation of valid input for each parser of ours. `DDOKIT_FUZZ` sets the number of rounds.

use std::panic::{AssertUnwindSafe, catch_unwind};

use alloy_primitives::{Address, B256};
use ddokit_ddo::{Draft, envelope};
use ddokit_did::{DidUrl, Metadata, Resolution, Version, json, w3c::Request};
use fastrand::Rng;
use jiff::Timestamp;
use serde_json::{Value, json};

const TOKENS: [&str; 34] = [
    "",
    "%",
    "%4",
    "%00",
    "%ff",
    "#",
    "?",
    "&",
    "=",
    "/",
    "..",
    ":",
    "@",
    "\"",
    "\\",
    "(",
    ")",
    "*",
    "~",
    "^",
    "[",
    "]",
    " OR ",
    " AND ",
    "-",
    "é",
    "🌧",
    "\u{0}",
    "z",
    "0x",
    "did:",
    "1e999",
    "18446744073709551616",
    "9999-12-31T23:59:59Z",
];

fn mutate_bytes(rng: &mut Rng, seed: &[u8]) -> Vec<u8> {
    let mut bytes = seed.to_vec();
    for _ in 0..rng.usize(1..4) {
        let start = rng.usize(..=bytes.len());
        let end = bytes.len().min(start + [0, 1, 8, 1000][rng.usize(..4)]);
        let new = match rng.u8(..4) {
            0 => vec![rng.u8(..)],
            1 => bytes[start..end].repeat(rng.usize(..40)),
            _ => TOKENS[rng.usize(..TOKENS.len())].into(),
        };
        bytes.splice(start..end, new);
    }
    bytes
}

fn mutate_text(rng: &mut Rng, seed: &str) -> String {
    String::from_utf8_lossy_owned(mutate_bytes(rng, seed.as_bytes()))
}

/// Changes one place and stays JSON, so that the input gets past the syntax.
fn mutate_json(rng: &mut Rng, value: &mut Value) {
    let odd = [
        json!(null),
        json!([]),
        json!({}),
        json!(-1),
        json!(0.5),
        json!(u64::MAX),
        json!(true),
        json!([value.clone()]),
    ];
    match value {
        Value::Object(members) if !members.is_empty() && rng.u8(..8) > 0 => {
            let name = members
                .keys()
                .nth(rng.usize(..members.len()))
                .unwrap()
                .clone();
            if rng.u8(..12) == 0 {
                drop(members.shift_remove(&name))
            } else {
                mutate_json(rng, &mut members[&name])
            }
        }
        Value::Array(items) if !items.is_empty() && rng.u8(..8) > 0 => {
            let at = rng.usize(..items.len());
            if rng.u8(..12) == 0 {
                items.push(items[at].clone())
            } else {
                mutate_json(rng, &mut items[at])
            }
        }
        Value::String(text) if rng.bool() => *text = mutate_text(rng, text),
        _ => *value = odd[rng.usize(..odd.len())].clone(),
    }
}

fn mutated(rng: &mut Rng, seed: &Value) -> Value {
    let mut value = seed.clone();
    (0..rng.u8(1..3)).for_each(|_| mutate_json(rng, &mut value));
    value
}

/// `round` says whether its input was accepted. A run that accepts all or nothing has tested
/// little.
fn fuzz(mut round: impl FnMut(&mut Rng) -> bool) {
    let rounds: u64 = std::env::var("DDOKIT_FUZZ").map_or(1500, |rounds| rounds.parse().unwrap());
    let mut run = |seed| {
        catch_unwind(AssertUnwindSafe(|| round(&mut Rng::with_seed(seed))))
            .unwrap_or_else(|_| panic!("seed {seed}"))
    };
    let accepted = (0..rounds).filter(|seed| run(*seed)).count() as u64;
    assert!((1..rounds).contains(&accepted), "{accepted} of {rounds}");
}

#[test]
fn a_did_url_that_parses_prints_as_itself() {
    let document = json!({
        "id": "did:a:1",
        "service": [{"id": "did:a:1#s", "type": "T", "serviceEndpoint": "https://example.com/a"}],
    });
    let seeds = [
        "did:a:1?service=s&relativeRef=%2Fx&versionTime=2020-01-01T00:00:00Z#f",
        "did:oyd:zQmXPdCWMy3QaP9ebuSyB5brVob2Kg6dWm4v7wnCgdacFkW@http://localhost:1/a",
        "did:ockam:us:2PCd14L1pLMpfSfpgKe2HyYZFu2pf",
    ];
    fuzz(|rng| {
        let seed = seeds[rng.usize(..3)];
        let text = mutate_text(rng, seed);
        let accept = mutate_text(rng, "text/uri-list;q=0.5, */*");
        drop(text.parse::<ddokit_ockam::Id>());
        if let Ok(request) = Request::new(&text, &accept, |_| true) {
            request.answer(Ok(Resolution::new(
                Value::Null,
                document.clone(),
                Metadata::default(),
            )));
        }
        if let Ok(id) = text.parse::<ddokit_oyd::Id>() {
            assert_eq!(
                id.to_string()
                    .parse::<ddokit_oyd::Id>()
                    .unwrap()
                    .repository(),
                id.repository(),
                "{text}"
            );
        }
        let Ok(url) = ddokit_client::parse_did_url(&text) else {
            return false;
        };
        assert_eq!(
            url.to_string().parse::<DidUrl>().as_ref(),
            Ok(&url),
            "{text}"
        );
        true
    });
}

#[test]
fn no_envelope_passes_a_wrong_hash() {
    let text = ddokit_testkit::document(Address::ZERO, Address::ZERO, "Rain")
        .to_string()
        .into_bytes();
    let seeds = [
        envelope::compress(&text),
        envelope::compress_legacy(&text),
        text,
    ];
    fuzz(|rng| {
        let seed = &seeds[rng.usize(..3)];
        let flags = envelope::Flags::from_bytes(&[rng.u8(..2)]);
        let bytes = mutate_bytes(rng, seed);
        drop(json::decode(&bytes).map(|text| json::read(text.as_bytes())));
        let Ok(plain) = envelope::decompress(&bytes, flags) else {
            return false;
        };
        assert!(envelope::verify(&plain, flags, B256::ZERO, Address::ZERO, 8996).is_err());
        envelope::verify(&plain, flags, envelope::hash(&plain), Address::ZERO, 8996)
            .map(|ddo| ddo.validate())
            .is_ok()
    });
}

#[test]
fn no_draft_makes_validation_panic() {
    let mut seed = ddokit_testkit::draft("Rain");
    seed["metadata"]["created"] = json!("31 Jan 2026 9:30 PM");
    seed["metadata"]["updated"] = json!("31/01/2026");
    fuzz(|rng| {
        Draft::parse(mutated(rng, &seed).to_string().as_bytes())
            .is_ok_and(|draft| draft.validate().is_valid())
    });
}

#[tokio::test(flavor = "multi_thread")]
async fn every_query_that_parses_runs() {
    let directory = tempfile::tempdir().unwrap();
    let store = ddokit_store::Store::open(directory.path().join("fuzz.db").to_str().unwrap())
        .await
        .unwrap();
    let text = r#"(rain* OR "são paulo") AND -metadata.type:algorithm metadata.name:*fall*"#;
    let seed = json!({
        "query": {
            "bool": {
                "must": [
                    {"query_string": {"query": text, "fields": ["metadata.name^2"]}},
                    {"match": {"metadata.author": "a b"}},
                ],
                "filter": [
                    {"terms": {"chainId": [1, 2]}},
                    {"range": {"event.datetime": {"gte": "2020-01-01"}}},
                ],
                "must_not": {"term": {"purgatory.state": true}},
            },
        },
        "from": 1,
        "size": 5,
        "sort": {"stats.orders": "desc"},
        "aggs": {"tags": {"terms": {"field": "metadata.tags.keyword", "size": 3}}},
    });
    assert!(ddokit_query::Search::parse(&seed).is_ok());
    fuzz(|rng| {
        let request = if rng.bool() {
            mutated(rng, &seed)
        } else {
            ddokit_query::Search::request(&mutate_text(rng, text), [], 0, 5)
        };
        let Ok(search) = ddokit_query::Search::parse(&request) else {
            return false;
        };
        // What parses must be SQL that the database takes.
        let hits = tokio::task::block_in_place(|| {
            tokio::runtime::Handle::current().block_on(store.search(&search))
        });
        assert!(hits.is_ok(), "{request}: {:?}", hits.err());
        true
    });
}

#[test]
fn no_oyd_log_or_payload_causes_a_panic() {
    use ddokit_oyd::{Draft, KeyType, Log, SecretKey};
    let key = SecretKey::from_password(KeyType::Ed25519, "fuzz").unwrap();
    let payload = json!({
        "service": [{"type": "T"}],
        "verificationMethod": [{"id": "#k", "type": "K", "controller": "did:a:1"}],
        "authentication": ["#k"],
    });
    let draft = Draft::new(payload.clone(), key.clone(), key.clone(), 1);
    let first = draft.create().unwrap();
    let mut log = first.change.clone();
    let chain = first.change.verify().unwrap();
    log.extend(
        Draft::new(json!(2), key.clone(), key.clone(), 2)
            .update(&chain, &key, &first.revocation)
            .unwrap()
            .change,
    );
    let seed = log.to_json();
    fuzz(|rng| {
        let log = if rng.bool() {
            Log::from_repository(mutated(rng, &seed))
        } else {
            Draft::new(mutated(rng, &payload), key.clone(), key.clone(), 1)
                .create()
                .map(|it| it.change)
                .unwrap_or_default()
        };
        drop(first.change.clone().admit(log.clone()));
        let Ok(chain) = log.verify() else {
            return false;
        };
        let did = chain.latest().id.to_string().parse().unwrap();
        chain.history();
        chain
            .resolve(&did, &Version::Latest)
            .is_ok_and(|resolution| resolution.did_document["id"] == did.as_str())
    });
}

#[test]
fn no_ockam_claim_or_document_causes_a_panic() {
    use ddokit_ockam::{Id, KeyType, Record, SecretKey};
    let [key, other] = [KeyType::Ed25519, KeyType::Secp256k1].map(SecretKey::generate);
    let empty = Record::new(Id::of(&key, &[]).unwrap());
    let document = empty.with_key(
        &empty.with_key(
            &json!({"service": [{"id": "s", "type": "T", "serviceEndpoint": "a:b"}]}),
            &key,
        ),
        &other,
    );
    let claim = empty
        .sign(document.clone(), &key, "fuzz", Timestamp::UNIX_EPOCH)
        .unwrap();
    fuzz(|rng| {
        let claim = if rng.bool() {
            Ok(mutated(rng, &claim))
        } else {
            empty.sign(mutated(rng, &document), &key, "fuzz", Timestamp::UNIX_EPOCH)
        };
        let mut record = empty.clone();
        claim.is_ok_and(|claim| record.apply(claim, Timestamp::UNIX_EPOCH).is_ok())
            && record.resolve(&Version::Latest).is_ok()
    });
}

#[test]
fn no_changed_presentation_passes_for_the_one_that_was_pushed() {
    use ddokit_oyd::Credential;
    let seed = include_str!("../../../../tests/inputs/oyd/vp-push.json");
    let seed: Value = seed.parse().unwrap();
    let hashed = |mut presentation: Value| {
        presentation["identifier"].take();
        presentation
    };
    fuzz(|rng| {
        let body = mutated(rng, &seed);
        let identifier = body["identifier"].as_str().unwrap_or_default();
        if let Ok(stored) = Credential::new(identifier, &body["vp"]["verifiableCredential"][0]) {
            // An export has only the name, which must lead to the same place.
            assert_eq!(Credential::name_in(&stored.name), stored.name);
        }
        let Ok(stored) = Credential::presentation(identifier, &body["vp"]) else {
            return false;
        };
        assert_eq!(stored.name, seed["identifier"]);
        assert_eq!(
            hashed(stored.text.parse().unwrap()),
            hashed(seed["vp"].clone())
        );
        true
    });
}
