//! DID Resolution's two dialects, dereferencing, and the JSON reader.
#![allow(clippy::unwrap_used)]

use ddokit_did::{
    ErrorKind, Failure, Metadata, Resolution, json,
    w3c::{Answer, Request},
};
use serde_json::{Value, json};

const DID: &str = "did:example:1";
const NEW: &str = "application/did-resolution";

fn document() -> Value {
    json!({
        "@context": ["https://www.w3.org/ns/did/v1"],
        "id": DID,
        "verificationMethod": [{"id": "did:example:1#key", "type": "K", "controller": DID}],
        "authentication": ["did:example:1#key"],
        "service": [
            {
                "id": "did:example:1#messages",
                "type": "M",
                "serviceEndpoint": "https://example.com/messages/8377464",
            },
            {
                "id": "did:example:1#files",
                "type": "F",
                "serviceEndpoint": "https://example.com/files/",
            },
        ],
    })
}

fn answer_to(target: &str, accept: &str, outcome: Result<Resolution, Failure>) -> Answer {
    Request::new(target, accept, |method| method == "example")
        .map_or_else(|answer| *answer, |request| request.answer(outcome))
}

fn ask(rest: &str, accept: &str) -> Answer {
    answer_to(
        &format!("{DID}{rest}"),
        accept,
        Ok(Resolution::new(
            Value::Null,
            document(),
            Metadata::default(),
        )),
    )
}

#[test]
fn accept_chooses_the_dialect_and_the_form() {
    let old = r#"application/ld+json;profile="https://w3id.org/did-resolution""#;
    for (accept, content_type, is_bare) in [
        ("", old, false),
        ("text/html, */*;q=0.8", old, false),
        (old, old, false),
        (NEW, NEW, false),
        ("*/*, application/did", "application/did", true),
        (
            "application/did;q=0.1, Application/DID+JSON",
            "application/did+json",
            true,
        ),
    ] {
        let answer = ask("", accept);
        assert_eq!(
            (answer.status, answer.content_type),
            (200, content_type),
            "{accept}"
        );
        assert_eq!(
            *if is_bare {
                &answer.body
            } else {
                &answer.body["didDocument"]
            },
            document()
        );
    }
    assert_eq!(ask("", "").body["didResolutionMetadata"], json!({}));
}

#[test]
fn each_error_has_its_status_and_both_its_names() {
    let fails = |kind| Err(Failure::new(kind, "why"));
    for (target, kind, status, old, new) in [
        (
            "did:example",
            ErrorKind::Failed,
            400,
            "invalidDid",
            "INVALID_DID",
        ),
        (
            "did:other:1?versionId=1&versionTime=x",
            ErrorKind::Failed,
            501,
            "methodNotSupported",
            "METHOD_NOT_SUPPORTED",
        ),
        (
            "did:example:1?versionId=1&versionTime=2020-01-01T00:00:00Z",
            ErrorKind::Failed,
            400,
            "invalidOptions",
            "INVALID_OPTIONS",
        ),
        (DID, ErrorKind::NotFound, 404, "notFound", "NOT_FOUND"),
        (
            DID,
            ErrorKind::Unverified,
            500,
            "invalidDidDocument",
            "INVALID_DID_DOCUMENT",
        ),
        (
            DID,
            ErrorKind::Failed,
            500,
            "internalError",
            "INTERNAL_ERROR",
        ),
    ] {
        let [before, now] = ["", NEW].map(|accept| answer_to(target, accept, fails(kind)));
        assert_eq!(
            (
                before.status,
                &before.body["didResolutionMetadata"]["error"]
            ),
            (status, &json!(old))
        );
        assert_eq!(
            now.body["didResolutionMetadata"]["error"]["type"],
            format!("https://www.w3.org/ns/did#{new}")
        );
        assert_eq!(
            (&now.body["didDocument"], &now.body["didDocumentMetadata"]),
            (&Value::Null, &json!({}))
        );
    }
    assert_eq!(
        ask("", "text/html").body["didResolutionMetadata"]["error"],
        "representationNotSupported"
    );
    assert_eq!(
        ask("#a b", "").body["dereferencingMetadata"]["error"],
        "invalidDidUrl"
    );

    let [before, now] =
        ["", NEW].map(|accept| answer_to(DID, accept, fails(ErrorKind::Deactivated)));
    assert_eq!(
        (before.status, &before.body["didDocument"]["id"]),
        (410, &json!(DID))
    );
    assert_eq!(
        now.body,
        json!({
            "didDocument": null,
            "didResolutionMetadata": {},
            "didDocumentMetadata": {"deactivated": true},
        })
    );
}

#[test]
fn a_did_url_selects_a_key_a_service_or_a_place() {
    let key: Value =
        serde_json::from_str(ask("#key", "").body["contentStream"].as_str().unwrap()).unwrap();
    assert_eq!(
        (&key["id"], &key["@context"]),
        (&json!("did:example:1#key"), &document()["@context"])
    );
    assert_eq!(
        ask("?verificationRelationship=authentication#key", NEW).body["content"],
        key
    );
    assert_eq!(
        ask("?verificationRelationship=keyAgreement#key", NEW).status,
        400
    );
    assert_eq!(
        ask("?serviceType=F", "application/did").body["service"],
        json!([document()["service"][1]])
    );

    let place = |rest| ask(rest, "text/uri-list").location.unwrap();
    assert_eq!(
        place("?service=messages&relativeRef=%2Fsome%2Fpath%3Fquery#frag"),
        "https://example.com/some/path?query#frag"
    );
    assert_eq!(
        place("?service=files&relativeRef=a.csv"),
        "https://example.com/files/a.csv"
    );
    for escape in [
        "..%2Fx",
        "%252e%252e%2Fx",
        ".%09.%2Fx",
        "%2F%2Fexample.org",
        "%5C%5Cexample.org",
        "http:x",
    ] {
        assert_eq!(
            ask(
                &format!("?service=files&relativeRef={escape}"),
                "text/uri-list"
            )
            .status,
            400,
            "{escape}"
        );
    }
    for missing in ["#none", "/path", "?service=none", "?other=1"] {
        let answer = ask(missing, "");
        assert_eq!(
            (answer.status, &answer.body["contentStream"]),
            (404, &json!("")),
            "{missing}"
        );
    }
}

#[test]
fn the_reader_names_the_cause_and_the_line() {
    for (text, message) in [
        (
            "{\n\"a\": {\"b\": 1,\n \"\\u0062\": 2}}",
            "line 3: a duplicate key, \"b\"",
        ),
        ("{\n  // why\n}", "line 2: a comment"),
        ("{\"a\": 1\n/* why */}", "line 2: a comment"),
        ("{}\n# end", "line 2: a comment"),
        ("[1,\n2,]", "line 2: a trailing comma"),
        ("{“a”: 1}", "line 1: JSON takes only straight double quotes"),
        ("{\"path\": \"C:\\data\"}", "line 1: a bad escape"),
        (r#"{"$serde_json::private::Number": "1"}"#, "reserved"),
        (" \n", "it is empty"),
    ] {
        let error = json::read(text.as_bytes()).unwrap_err();
        assert!(error.contains(message), "{text}: {error}");
    }
    assert_eq!(
        json::read(br#"{"a\\": ":\":", "b": [{"a": 1}]}"#).unwrap(),
        json!({"a\\": ":\":", "b": [{"a": 1}]})
    );
}

#[test]
fn an_earlier_version_of_a_revoked_did_redirects_nowhere() {
    let document = json!({
        "id": DID,
        "service": [
            {"id": format!("{DID}#s"), "type": "T", "serviceEndpoint": "https://example.com/"},
        ],
    });
    let statuses = [false, true].map(|deactivated| {
        let mut metadata = Metadata::default();
        metadata.deactivated = deactivated;
        let resolution = Resolution::new(Value::Null, document.clone(), metadata);
        answer_to(
            &format!("{DID}?versionId=1&service=s"),
            "text/uri-list",
            Ok(resolution),
        )
        .status
    });
    assert_eq!(statuses, [303, 410]);
}

#[test]
fn a_did_has_2048_bytes_and_a_did_url_8192() {
    for extra in [0, 1] {
        let did = format!("{DID:1<0$}", 2048 + extra);
        let url = format!("{:1<1$}", format!("{DID}#"), 8192 + extra);
        assert_eq!(did.parse::<ddokit_did::Did>().is_ok(), extra == 0);
        assert_eq!(url.parse::<ddokit_did::DidUrl>().is_ok(), extra == 0);
    }
}
