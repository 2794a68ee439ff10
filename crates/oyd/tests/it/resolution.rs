//! A chain as a resolver's answer.

use ddokit_did::Version;
use ddokit_oyd::{Draft, Id};
use serde_json::{Value, json};

use crate::{draft, key, next, versions};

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
