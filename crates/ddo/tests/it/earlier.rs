use alloy_primitives::{Address, B256, b256, keccak256};
use ddokit_ddo::{
    AssetId, Draft, Report,
    earlier::{Dialect, Document, Tampering},
};
use ddokit_testkit::vectors;
use serde_json::{Value, json};

use crate::{NFT, error_paths, pointers};

const ID: AssetId = AssetId(B256::repeat_byte(0x11));

fn parse(json: &Value) -> Document {
    Document::parse(json.to_string().as_bytes()).unwrap()
}

fn signed() -> Document {
    let draft = parse(&json!({
        "service": [
            {
                "type": "metadata",
                "attributes": {
                    "main": {
                        "name": "São Paulo rain",
                        "files": [{"url": "u", "index": 0}],
                        "n": 9007199254740993u64,
                    },
                },
            },
            {"type": "a", "index": "10", "attributes": {"main": {}, "free": 1}},
            {"type": "b", "index": 2, "attributes": {"main": {"timeout": 60}}},
            {"type": "authorization", "serviceEndpoint": "https://example.com"},
        ],
    }));
    draft.signed(
        ID,
        Address::ZERO,
        jiff::Timestamp::UNIX_EPOCH,
        <[u8]>::to_vec,
    )
}

#[test]
fn the_checksum_is_that_of_pythons_sorted_json_and_sha3() {
    let document = signed();
    assert_eq!(
        document.as_json()["proof"]["checksum"]["0"],
        "0xd40b0905cb5e16b36dd555d3fa45ff0af847f405efcc157bd984b4f018bf08aa"
    );
    assert_eq!(
        document.integrity_checksum(),
        b256!("0cd2c4a8a5faade35547887ef570cb319414f982cb57ad247caf4c5a14504d60")
    );
    assert_eq!(
        document.proof().unwrap().signature_value().unwrap(),
        alloy_primitives::hex::encode_prefixed(ID.to_string())
    );
}

#[test]
fn every_change_inside_main_is_caught_and_none_outside_it() {
    let document = signed();
    let checksum = signed().integrity_checksum();
    for pointer in pointers(&document.as_json()["service"]) {
        let mut json = document.as_json().clone();
        let value = json["service"].pointer_mut(&pointer).unwrap();
        if value.is_object() || value.is_array() {
            continue;
        }
        *value = json!(9007199254740992u64);
        let covered = pointer.contains("/main/")
            || (pointer.ends_with("/index") && !pointer.starts_with("/3"));
        assert_eq!(
            matches!(
                parse(&json).check_integrity(ID, checksum),
                Err(Tampering::Services(_))
            ),
            covered,
            "{pointer}"
        );
    }
}

#[test]
fn squid_py_09_is_recognised_and_is_blind_to_spaces() {
    // The second pair is from ocean-utils 0.4.2's own function.
    for (name, extra, checksum, id) in [
        (
            "a b",
            "",
            "71a014eff6c947e62ccfc601f85f127548770ba178d95fa18e052816640a58a3",
            b256!("041d2cebcf2087aa4b0a4454cff73eabd97e97ced7e596878a4d325c26aacd3e"),
        ),
        (
            "São 🌧 b",
            r#","x":1.0"#,
            "e925782168cfab08e2bbeb4d80162ad50c7108c5036e786dcc72cc5cb3c506b5",
            b256!("048ea5f8fe2e5a74aaf63abbd7eb9aa502125153448b49a4ca888883335ff59b"),
        ),
    ] {
        let check = |name: &str| {
            let main: Value = serde_json::from_str(&format!(
                r#"{{"name":"{name}","files":[{{"url":"u","index":0}}]{extra}}}"#
            ))
            .unwrap();
            let json = json!({
                "id": AssetId(id).to_string(),
                "proof": {"checksum": {"0": checksum}},
                "service": [{"index": 0, "attributes": {"main": main}}],
            });
            parse(&json)
                .check_integrity(AssetId(id), id)
                .map(|integrity| integrity.dialect)
        };
        assert_eq!(
            (check(name), check(&name.replace(' ', ""))),
            (Ok(Dialect::SquidPy09), Ok(Dialect::SquidPy09))
        );
        assert!(check("other").is_err());
    }
}

#[test]
fn the_two_dialects_that_hash_a_few_fields_are_recognised() {
    let fields = |license: &str| {
        json!({
            "name": "Rain",
            "author": "Test",
            "license": license,
            "files": [{"checksum": "c1"}, {}],
        })
    };
    let check = |service: Value, registered| {
        parse(&json!({"id": ID.to_string(), "service": [service]}))
            .check_integrity(ID, registered)
            .map(|found| found.dialect)
    };
    let python = keccak256("afe3e86e9276b472ed0cd0a7ff0ddba7fbb93e07ee6ff900ffe1421ec0ddb964");
    let javascript = keccak256(format!("c1RainTestMIT{ID}"));

    assert_eq!(
        check(
            json!({"type": "Metadata", "metadata": {"base": fields("MIT")}}),
            python
        ),
        Ok(Dialect::SquidPy06)
    );
    assert_eq!(
        check(
            json!({"type": "metadata", "attributes": {"main": fields("MIT")}}),
            javascript
        ),
        Ok(Dialect::SquidJs)
    );
    assert_eq!(
        check(
            json!({"type": "metadata", "attributes": {"main": fields("GPL")}}),
            javascript
        ),
        Err(Tampering::Checksum)
    );
}

#[test]
fn v3_validation_reports_every_problem() {
    let json = json!({
        "id": "did:op:00",
        "dataToken": NFT,
        "credentials": {"allow": [{}]},
        "service": [
            {
                "type": "metadata",
                "attributes": {
                    "main": {
                        "type": "dataset",
                        "author": "A",
                        "license": "L",
                        "files": [{"url": "https://secret"}],
                    },
                },
            },
            {"type": "access", "attributes": {"main": {"cost": "free", "timeout": -1}}},
            {"type": "compute"},
        ],
    });
    let expected = "$.credentials.allow[0].type $.credentials.allow[0].values $.id \
                    $.service[0].attributes.main.name $.service[1].attributes.main.cost \
                    $.service[1].attributes.main.timeout $.service[2].attributes.main \
                    $.service[0].attributes.main.files[0].url";
    assert_eq!(
        error_paths(&parse(&json).validate_v3()),
        expected.split_whitespace().collect::<Vec<_>>()
    );
}

fn old_asset() -> Value {
    json!({
        "id": ID.to_string(),
        "accessWhiteList": [NFT],
        "service": [
            {
                "index": 0,
                "type": "metadata",
                "attributes": {
                    "main": {
                        "name": "Rain",
                        "author": "A",
                        "dateCreated": "2019-02-08T08:13:49Z",
                        "price": "10",
                        "files": [{"url": "ipfs://Qm1", "index": 0, "encoding": "UTF-8"}],
                    },
                    "additionalInformation": {
                        "description": "Daily",
                        "inLanguage": "en",
                        "links": [{"url": "https://example.com"}],
                        "own": 1,
                    },
                },
            },
            {
                "index": 1,
                "type": "compute",
                "attributes": {
                    "main": {
                        "timeout": 5,
                        "privacy": {"allowNetworkAccess": true, "trustedAlgorithms": ["did:op:1"]},
                    },
                },
            },
            {"index": 2, "type": "provenance"},
        ],
    })
}

#[test]
fn a_conversion_carries_what_v4_can_say_and_lists_the_rest() {
    let conversion = parse(&old_asset()).to_v4().unwrap();
    assert_eq!(
        conversion.draft,
        json!({
            "metadata": {
                "type": "dataset",
                "name": "Rain",
                "description": "Daily",
                "author": "A",
                "contentLanguage": "en",
                "created": "2019-02-08T08:13:49Z",
                "links": ["https://example.com"],
                "additionalInformation": {"own": 1},
            },
            "services": [
                {
                    "type": "compute",
                    "id": "1",
                    "files": [{"type": "ipfs", "hash": "Qm1"}],
                    "timeout": 5,
                    "compute": {
                        "allowRawAlgorithm": false,
                        "allowNetworkAccess": true,
                        "publisherTrustedAlgorithms": [],
                        "publisherTrustedAlgorithmPublishers": [],
                    },
                },
            ],
        })
    );
    let expected = "$.id $.accessWhiteList $.service[0].attributes.main.price \
                    $.service[0].attributes.main.files \
                    $.service[1].attributes.main.privacy.trustedAlgorithms $.service[2]";
    assert_eq!(
        conversion
            .losses
            .iter()
            .map(|loss| &*loss.path)
            .collect::<Vec<_>>(),
        expected.split_whitespace().collect::<Vec<_>>()
    );
}

/// The v3 specification's example closes `credentials` too early, so its `deny` is at the top.
#[test]
fn a_rule_beside_the_credentials_gets_a_warning_and_is_converted() {
    let list = |address: &str| json!([{"type": "address", "values": [address]}]);
    let mut asset = old_asset();
    asset["credentials"] = json!({"allow": list("*")});
    asset["deny"] = list(NFT);
    asset["allow"] = list(NFT);
    let document = parse(&asset);
    let conversion = document.to_v4().unwrap();
    assert_eq!(
        conversion.draft["credentials"],
        json!({"allow": list("*"), "deny": list(NFT)})
    );
    let lost = |path| conversion.losses.iter().find(|loss| loss.path == path);
    assert_eq!(lost("$.deny"), None);
    assert!(
        lost("$.allow")
            .unwrap()
            .reason
            .contains("restricted access")
    );
    assert_eq!(warned(&document.validate_v3()), ["$.allow", "$.deny"]);
}

#[test]
fn a_service_that_the_checksum_leaves_out_gets_a_warning() {
    let document = parse(&json!({
        "service": [
            {"type": "metadata", "metadata": {"main": {"name": "Rain"}}},
            {"type": "access", "attributes": {"main": {}}},
            {"type": "authorization", "serviceEndpoint": "https://example.com"},
        ],
    }));
    assert_eq!(warned(&document.validate_oep7()), ["$.service[0].metadata"]);
}

fn warned(report: &Report) -> Vec<&str> {
    report.warnings().map(|problem| &*problem.path).collect()
}

#[test]
fn no_value_anywhere_makes_the_earlier_rules_panic() {
    for pointer in pointers(&old_asset()) {
        for wrong in [
            json!(null),
            json!(7),
            json!("metadata"),
            json!([1]),
            json!({}),
        ] {
            let mut json = old_asset();
            *json.pointer_mut(&pointer).unwrap() = wrong;
            let document = parse(&json);
            let _ = (
                document.validate_oep7(),
                document.validate_v3(),
                document.to_v4(),
            );
            assert!(document.check_integrity(ID, B256::ZERO).is_err());
        }
    }
}

#[test]
#[ignore = "needs DDOKIT_VECTORS"]
fn oceans_v1_and_v3_documents_round_trip_and_convert() {
    for (name, bytes) in [vectors("ddo", "v1"), vectors("ddo", "v3")].concat() {
        let document = Document::parse(&bytes).unwrap();
        let original = serde_json::from_slice::<Value>(&bytes).unwrap();
        assert_eq!(
            serde_json::to_string(&document).unwrap(),
            original.to_string(),
            "{name}"
        );
        assert_eq!(
            document.services().unwrap().len(),
            original["service"].as_array().unwrap().len(),
            "{name}"
        );

        // The draft may lack only what the old document does. One sample has made-up addresses.
        let report = Draft::parse(document.to_v4().unwrap().draft.to_string().as_bytes())
            .unwrap()
            .validate();
        assert!(
            error_paths(&report)
                .iter()
                .all(|path| path.ends_with(".files")
                    || path.ends_with(".description")
                    || path.contains(".values[")),
            "{name}: {report}"
        );
    }
}

#[test]
fn keys_authentication_and_costs_are_read_in_either_spelling() {
    let json = serde_json::json!({
        "publicKey": [{"id": "#k", "type": "EthereumECDSAKey", "owner": "0xab"}],
        "authentication": [{"type": "RsaSignatureAuthentication2018", "publicKey": "#k"}],
        "service": [
            {"attributes": {"main": {"cost": "1.0"}}},
            {"attributes": {"main": {"cost": 2}}},
        ],
    });
    let document = ddokit_ddo::earlier::Document::parse(json.to_string().as_bytes()).unwrap();
    let key = document.public_keys().unwrap()[0];
    let way = document.authentication().unwrap()[0];
    assert_eq!(
        [key.id(), key.owner(), way.public_key()],
        ["#k", "0xab", "#k"].map(Some)
    );
    assert_eq!(
        Vec::from_iter(
            document
                .services()
                .unwrap()
                .iter()
                .map(|service| service.cost())
        ),
        ["1.0", "2"].map(Some)
    );
}
