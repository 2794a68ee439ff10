//! Numbers, which have more digits than a hash may cover.

use ddokit_did::Version;
use ddokit_oyd::{Draft, Generation, Log};
use serde_json::{Value, json};

use crate::key;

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
    let written = include_str!("../../../../tests/inputs/oyd/fraction.json");
    let payload = resolved_payload(&written.replace("0.07", "0.07000000000000001234"));
    assert_eq!(payload.to_string(), r#"{"price":0.07}"#);
}

#[test]
fn the_largest_double_is_read_though_its_sixteen_digits_overflow() {
    let written = include_str!("../../../../tests/inputs/oyd/largest-double.json");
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
