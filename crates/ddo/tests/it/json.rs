use std::{
    io::Write,
    process::{Command, Stdio},
};

use ddokit_ddo::json::{self, Error};
use proptest::{prelude::*, strategy::ValueTree, test_runner::TestRunner};
use serde_json::{Value, json};

fn any_json() -> impl Strategy<Value = Value> {
    let number = "-?(0|[1-9][0-9]{0,22})(\\.[0-9]{1,20})?([eE][+-]?[0-9]{1,2})?"
        .prop_map(|text| ddokit_did::json::read(text.as_bytes()).unwrap());
    let leaf = prop_oneof![
        Just(Value::Null),
        any::<bool>().prop_map(Value::from),
        number,
        "(?s).{0,8}|[\\x00-\\x20\\x7f\\u2028]{3}".prop_map(Value::from)
    ];
    let key = "[0-9]{1,2}|429496729[3-6]|-1|\\+1|.{0,3}";
    leaf.prop_recursive(3, 24, 6, move |inner| {
        let object = prop::collection::vec((key, inner.clone()), 0..6).prop_map(Value::from_iter);
        prop_oneof![
            prop::collection::vec(inner, 0..4).prop_map(Value::from),
            object
        ]
    })
}

#[test]
fn stringify_writes_what_node_writes() {
    let mut runner = TestRunner::new(crate::seeded());
    let values: Vec<Value> = (0..3000)
        .map(|_| any_json().new_tree(&mut runner).unwrap().current())
        .collect();
    let script =
        "for (const v of JSON.parse(require('fs').readFileSync(0))) console.log(JSON.stringify(v))";
    let mut node = Command::new("node")
        .args(["-e", script])
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    node.stdin
        .take()
        .unwrap()
        .write_all(json::to_string(&json!(values)).as_bytes())
        .unwrap();
    let output = String::from_utf8(node.wait_with_output().unwrap().stdout).unwrap();

    assert_eq!(output.lines().count(), values.len());
    for (value, expected) in values.iter().zip(output.lines()) {
        assert_eq!(json::stringify(value), expected);
    }
}

#[test]
fn canonical_sorts_by_utf16_at_every_level() {
    // The order of RFC 8785, in which an astral character comes before U+FB33.
    let value = json!({"\u{fb33}": 1, "\u{1f600}": {"b": 1e21, "a": 0.000001}, "10": 3, "9": 4});
    assert_eq!(
        json::canonical(&value),
        "{\"10\":3,\"9\":4,\"\u{1f600}\":{\"a\":0.000001,\"b\":1e+21},\"\u{fb33}\":1}"
    );
}

#[test]
fn differences_ignore_spelling_and_see_every_digit() {
    let a = json::parse(br#"{"a": 1.0, "b": [1, 2], "c": 9007199254740993, "d d": 1, "e": -0.50}"#)
        .unwrap();
    let b = json::parse(br#"{"e": -5e-1, "b": [1], "a": 1, "c": 9007199254740992, "f": null}"#)
        .unwrap();
    assert_eq!(
        json::differences(&a, &b),
        ["$.b[1]", "$.c", "$[\"d d\"]", "$.f"]
    );
}

#[test]
fn what_is_no_document_is_refused_without_being_quoted() {
    assert_eq!(json::parse(b"[]"), Err(Error::NotAnObject));
    assert_eq!(
        json::parse(&vec![b' '; (1 << 20) + 1]),
        Err(Error::TooLarge)
    );
    std::assert_matches!(
        json::parse("{\"a\":".repeat(100_000).as_bytes()),
        Err(Error::Syntax(_))
    );
    assert!(
        !json::parse(b"{\"url\": secret}")
            .unwrap_err()
            .to_string()
            .contains("secret")
    );
}

#[test]
fn many_differences_below_a_long_key_stay_small() {
    let [a, b] =
        [0, 1].map(|number| serde_json::json!({"k".repeat(500_000): vec![number; 200_000]}));
    let paths = ddokit_ddo::json::differences(&a, &b);
    assert_eq!(
        (paths.len(), &paths[99]),
        (100, &format!("$.{}[99]", "k".repeat(80)))
    );
}

/// serde_json would parse that member's text as JSON, with a fresh limit on nesting.
#[test]
fn serde_jsons_reserved_name_is_refused_however_it_is_spelled() {
    let nested = format!("{}{}", "[".repeat(126), "]".repeat(126));
    for name in [
        "$serde_json::private::RawValue",
        r"\u0024serde_json::private::Raw\u0056alue",
    ] {
        let text = format!(r#"{{"a": {{"b": {{"{name}" : "{nested}"}}}}}}"#);
        let errors = [
            ddokit_ddo::Ddo::parse(text.as_bytes())
                .unwrap_err()
                .to_string(),
            ddokit_did::json::read(text.as_bytes()).unwrap_err(),
        ];
        assert!(
            errors.iter().all(|error| error.contains("reserved")),
            "{errors:?}"
        );
        ddokit_ddo::Ddo::parse(format!(r#"{{"as a value": "{name}"}}"#).as_bytes()).unwrap();
    }
}
