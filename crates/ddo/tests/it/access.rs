use alloy_primitives::{Address, B256, address};
use ddokit_ddo::{Asset, AssetState, Denial, Event, Nft, compute::Algorithm, consumer_parameters};
use serde_json::{Value, json};

use crate::{DID_ON_CHAIN_1, NFT, ddo, document};

const ME: Address = address!("0x7E5F4552091A69125d5DfCb7b8C2659029395Bdf");

fn admits(asset: Value, service: Value) -> Result<(), Denial> {
    let mut json = document();
    json["credentials"] = asset;
    json["services"][0]["credentials"] = service;
    let ddo = ddo(&json);
    ddo.admits(AssetState::ACTIVE, ddo.services().unwrap()[0], ME)
}

#[test]
fn credentials_follow_their_truth_table_on_the_asset_and_on_the_service() {
    let [me, other, all, none] = [
        json!([format!("0x{ME:X}")]),
        json!([NFT]),
        json!(["*"]),
        json!([]),
    ]
    .map(|values| json!({"type": "address", "values": values}));
    let unknown = json!({"type": "accessList", "values": [ME]});
    for (credentials, admitted) in [
        (json!(null), true),
        (json!({"allow": [], "deny": []}), true),
        (json!({"allow": [me]}), true),
        (json!({"allow": [other, me]}), true),
        (json!({"allow": [unknown, me]}), true),
        (json!({"allow": [all], "deny": [other, none]}), true),
        (json!({"allow": [other]}), false),
        (json!({"allow": [none]}), false),
        (json!({"allow": [unknown]}), false),
        (json!({"allow": [other, me], "match_allow": "all"}), false),
        (json!({"allow": [me], "deny": [other, me]}), false),
        (json!({"deny": [all]}), false),
        (json!({"allow": [me], "deny": [unknown]}), false),
        (json!({"allow": other}), false),
        (json!([other]), false),
    ] {
        assert_eq!(
            admits(credentials.clone(), Value::Null).is_ok(),
            admitted,
            "{credentials}"
        );
        assert_eq!(
            admits(json!({"allow": [me]}), credentials.clone()).is_ok(),
            admitted,
            "{credentials}"
        );
    }
    assert_eq!(
        admits(json!({"deny": [me]}), json!({"allow": [me]})),
        Err(Denial::Denied("asset", ME))
    );
}

#[test]
fn parameters_get_their_types_and_defaults_or_every_problem_at_once() {
    let mut json = document();
    json["services"][0]["consumerParameters"] = json!([
        {"name": "town", "type": "text", "required": true, "default": "Nowhere"},
        {"name": "age", "type": "number", "default": "0"},
        {"name": "size", "type": "number", "default": ""},
        {"name": "developer", "type": "boolean", "default": false},
        {"name": "language", "type": "select", "default": "js", "options": [{"js": "JavaScript"}, {"py": "Python"}]},
        {"name": "market", "type": "select", "default": "", "options": "[{\"a\":\"A\"}]"},
    ]);
    let ddo = ddo(&json);
    let declared = ddo.services().unwrap()[0].consumer_parameters().unwrap();
    let check = |given: Value| {
        consumer_parameters(&declared, given.as_object().unwrap())
            .map(Value::Object)
            .map_err(|error| error.to_string())
    };

    assert_eq!(
        check(json!({"town": "São Paulo"})),
        Ok(json!({"town": "São Paulo", "age": 0, "developer": false, "language": "js"}))
    );
    let as_text =
        json!({"town": "", "age": "1.5", "developer": "true", "language": "py", "market": "a"});
    assert_eq!(
        check(as_text),
        Ok(json!({"town": "", "age": 1.5, "developer": true, "language": "py", "market": "a"}))
    );
    // As a web form sends them: fields left blank, and whatever type the field's value has.
    let from_a_form =
        json!({"town": 75001, "age": ".5", "size": "", "developer": "True", "market": ""});
    assert_eq!(
        check(from_a_form),
        Ok(json!({"town": "75001", "age": 0.5, "developer": true, "language": "js"}))
    );
    let expected = [
        r#""key" is not declared"#,
        r#""town" is required"#,
        r#""age" must be a number"#,
        r#""developer" must be true or false"#,
        r#""language" must be one of ["js", "py"]"#,
    ];
    let wrong = json!({"key": 1, "age": "1e999", "developer": 1, "language": "Python"});
    assert_eq!(
        check(wrong),
        Err(expected
            .map(|problem| format!("the parameter {problem}"))
            .join("; "))
    );
}

fn algorithm(writer: Address, owner: Address) -> Asset {
    let contract = NFT.parse().unwrap();
    let name = String::new();
    let nft = Nft {
        address: contract,
        name: name.clone(),
        symbol: name.clone(),
        owner,
        state: AssetState::ACTIVE,
        created: None,
        token_uri: name,
    };
    Asset {
        ddo: ddo(&document()),
        nft,
        datatokens: Vec::new(),
        event: Event {
            tx: B256::ZERO,
            block: 1,
            from: writer,
            contract,
            datetime: Default::default(),
        },
    }
}

fn decide(compute: Value, algorithm: Algorithm<'_>, network: bool) -> (bool, bool) {
    let ddo = ddo(&json!({"services": [{"compute": compute}]}));
    let decision = ddo.services().unwrap()[0]
        .compute()
        .unwrap()
        .decide(algorithm, network);
    (decision.allowed, decision.changed)
}

#[test]
fn algorithms_follow_their_truth_table() {
    // printf runsha256:00 | sha256sum
    let container = "aee517e79f240e7725a18e28577ac412e1c0029e84cffa35755805ee75ca59ce";
    let entry = |files: &str, container: &str| json!([{"did": DID_ON_CHAIN_1, "filesChecksum": files, "containerSectionChecksum": container}]);
    let other = json!([{"did": "did:op:1", "filesChecksum": "*", "containerSectionChecksum": "*"}]);
    let mine = algorithm(ME, Address::ZERO);
    let absent = Value::Null;
    let empty = json!([]);
    for (publishers, algorithms, expected) in [
        (&absent, &absent, (true, false)),
        (&absent, &empty, (false, false)),
        (&empty, &absent, (false, false)),
        (&empty, &empty, (false, false)),
        (&json!([ME]), &empty, (true, false)),
        (&json!(["*"]), &other, (true, false)),
        (&json!([NFT]), &absent, (false, false)),
        (&absent, &other, (false, false)),
        (&empty, &json!(["*"]), (true, false)),
        (&empty, &entry("AB", container), (true, false)),
        (
            &json!([NFT]),
            &entry("*", &format!("0x{container}")),
            (true, false),
        ),
        (&absent, &entry("cd", container), (false, true)),
        (&absent, &entry("ab", "00"), (false, true)),
    ] {
        let compute = json!({
            "publisherTrustedAlgorithmPublishers": publishers,
            "publisherTrustedAlgorithms": algorithms,
        });
        assert_eq!(
            decide(
                compute.clone(),
                Algorithm::Published(&mine, Some("ab")),
                false
            ),
            expected,
            "{compute}"
        );
    }
}

#[test]
fn a_gift_to_a_trusted_publisher_raw_code_and_the_network_each_need_their_own_permission() {
    let gift = algorithm(Address::ZERO, ME);
    assert!(
        !decide(
            json!({"publisherTrustedAlgorithmPublishers": [ME]}),
            Algorithm::Published(&gift, None),
            false
        )
        .0
    );
    for (raw, network, needs) in (0..8).map(|bits| (bits & 1 != 0, bits & 2 != 0, bits & 4 != 0)) {
        let compute = json!({
            "allowRawAlgorithm": raw,
            "allowNetworkAccess": network,
            "publisherTrustedAlgorithms": [],
        });
        assert_eq!(
            decide(compute, Algorithm::Raw, needs).0,
            raw && (network || !needs)
        );
    }
}

#[test]
fn a_service_has_up_to_16_access_lists_and_all_on_its_own_chain() {
    let list = |number: u8, chain: u64| {
        let address = Address::with_last_byte(number);
        json!({"type": "accessList", "chainId": chain, "accessList": address, "values": [address]})
    };
    for (count, chain, is_askable) in [(16, 1, true), (17, 1, false), (1, 2, false)] {
        let mut json = document();
        let deny: Value = (1..=count).map(|number| list(number, chain)).collect();
        json["credentials"] = json!({"deny": deny});
        let ddo = ddo(&json);
        let service = ddo.services().unwrap()[0];
        let asked = ddo.access_lists(service);
        let is_member = |list| asked.contains(&list).then_some(false);
        let verdict = ddo.admits_member(AssetState::ACTIVE, service, ME, &is_member);
        assert_eq!(verdict.is_ok(), is_askable);
        assert_eq!(ddo.has_unaskable_list(service), !is_askable);
    }
}
