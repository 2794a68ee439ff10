use alloy_primitives::{Address, U256};
use ddokit_ddo::{Completion, Ddo, Draft, ServiceValues};
use ddokit_testkit::{CANARY, draft};
use serde_json::{Value, json};

use crate::{DID_ON_CHAIN_1, NFT, ddo, document, error_paths, warning_paths};

fn complete(draft: &Value, previous: Option<&Ddo>) -> Value {
    let draft = Draft::from(ddo(draft));
    let values = |_| ServiceValues {
        datatoken: Address::with_last_byte(1),
        endpoint: "https://p.example.com".into(),
        files: Some("0x04".into()),
    };
    let services: Vec<_> = draft.services().map(values).collect();
    let now = "2026-02-03T04:05:06.789Z".parse().unwrap();
    draft
        .complete(&Completion {
            chain_id: 1,
            nft: NFT.parse().unwrap(),
            services: &services,
            now,
            previous,
        })
        .as_json()
        .clone()
}

#[test]
fn a_template_of_ocean_clis_is_for_any_chain_unless_it_was_given_one() {
    for (chain_id, expected) in [(8996, None), (137, Some(137))] {
        let mut template = ddokit_testkit::draft("Rain");
        template["id"] = "did:op".into();
        template["chainId"] = chain_id.into();
        let draft = Draft::parse(template.to_string().as_bytes()).unwrap();
        assert_eq!(
            (draft.validate().is_valid(), draft.chain_id()),
            (true, expected)
        );
    }
}

#[test]
fn everything_derivable_is_filled_in_and_the_caches_fields_are_dropped() {
    let mut json = draft("Rain");
    json["custom"] = json!({"kept": true});
    json["stats"] = json!({"orders": 4});
    json["indexedMetadata"] = json!({});
    let expected = json!({
        "@context": ["https://w3id.org/did/v1"],
        "id": DID_ON_CHAIN_1,
        "version": "4.1.0",
        "chainId": 1,
        "nftAddress": NFT,
        "metadata": {
            "type": "dataset",
            "name": "Rain",
            "description": json["metadata"]["description"],
            "author": "Test",
            "created": "2026-02-03T04:05:06Z",
            "updated": "2026-02-03T04:05:06Z",
            "license": "No License Specified",
        },
        "services": [
            {
                "id": "0",
                "type": "access",
                "files": "0x04",
                "datatokenAddress": "0x0000000000000000000000000000000000000001",
                "serviceEndpoint": "https://p.example.com",
                "timeout": 0,
            },
        ],
        "custom": {"kept": true},
    });
    assert_eq!(complete(&json, None).to_string(), expected.to_string());
}

#[test]
fn an_update_keeps_created_and_moves_updated_unless_the_user_set_it() {
    let previous = ddo(&document());
    let dates = |json: &Value| {
        ["created", "updated"].map(|key| complete(json, Some(&previous))["metadata"][key].clone())
    };
    assert_eq!(
        dates(&draft("Rain")),
        ["2024-01-01T00:00:00Z", "2026-02-03T04:05:06Z"]
    );
    assert_eq!(
        dates(&document()),
        ["2024-01-01T00:00:00Z", "2026-02-03T04:05:06Z"]
    );
    let mut set = document();
    set["metadata"]["updated"] = json!("2025-05-05");
    assert_eq!(dates(&set), ["2024-01-01T00:00:00Z", "2025-05-05"]);
}

#[test]
fn oceans_placeholders_count_as_left_out_and_a_wrong_id_does_not() {
    let mut json = draft("Rain");
    json["id"] = json!("did:op:");
    json["chainId"] = json!(0);
    json["nftAddress"] = json!(Address::ZERO);
    json["services"][0]["datatokenAddress"] = json!("0x0");
    assert_eq!(Draft::from(ddo(&json)).validate(), Default::default());

    json["id"] = json!(DID_ON_CHAIN_1);
    json["chainId"] = json!(2);
    json["nftAddress"] = json!(NFT);
    assert_eq!(error_paths(&Draft::from(ddo(&json)).validate()), ["$.id"]);
}

#[test]
fn derived_service_ids_avoid_the_given_ones() {
    let ids: Vec<_> = Draft::from(ddo(&json!({"services": [{}, {"id": "0"}, {}]})))
        .services()
        .map(|service| service.id())
        .collect();
    assert_eq!(ids, ["3", "0", "2"]);
}

#[test]
fn files_are_bound_to_their_tokens_in_the_form_that_providers_read() {
    let mut json = draft("Rain");
    json["services"][0]["files"][0]["headers"] =
        json!([{"Authorization": "Bearer 123"}, {"APIKEY": "124"}]);
    let draft = Draft::from(ddo(&json));
    let plaintext = draft
        .services()
        .next()
        .unwrap()
        .files_plaintext(NFT.parse().unwrap(), Address::ZERO)
        .unwrap();
    let file = json!({
        "type": "url",
        "url": CANARY,
        "method": "GET",
        "headers": {"Authorization": "Bearer 123", "APIKEY": "124"},
    });
    assert_eq!(
        serde_json::from_slice::<Value>(&plaintext).unwrap(),
        json!({"nftAddress": NFT, "datatokenAddress": Address::ZERO, "files": [file]})
    );
    assert!(!format!("{draft:?}").contains("canary"));
}

#[test]
fn bad_files_are_refused_without_repeating_their_location() {
    let s3 = |key: &str, value: &str| {
        let mut access = json!({
            "endpoint": "canary.example.com",
            "bucket": "canary",
            "objectKey": "canary",
            "accessKeyId": "canary",
            "secretAccessKey": "canary",
        });
        access[key] = json!(value);
        json!([{"type": "s3", "s3Access": access}])
    };
    for (files, path, words) in [
        (json!(CANARY), "", "not encrypted"),
        (json!([]), "", "at least one"),
        (json!([CANARY]), "[0]", "an object"),
        (json!([{"type": "ftp", "url": CANARY}]), "[0].type", "ftp"),
        (
            json!([{"type": "graphql", "url": CANARY}]),
            "[0].query",
            "required",
        ),
        (s3("bucket", "s3://canary"), "[0].s3Access.bucket", "alone"),
        (
            s3("objectKey", "/canary"),
            "[0].s3Access.objectKey",
            "slash",
        ),
        (
            s3("endpoint", "s3://canary"),
            "[0].s3Access.endpoint",
            "host",
        ),
        (s3("accessKeyId", " "), "[0].s3Access.accessKeyId", "empty"),
        (json!([{"type": CANARY}]), "[0].type", "file type"),
        (
            json!([{"type": "url", "url": CANARY.replace("https", "file")}]),
            "[0].url",
            "http",
        ),
        (
            json!([{"type": "url", "url": CANARY, "headers": {"X": "canary\r\nY: 1"}}]),
            "[0].headers",
            "one-line",
        ),
        (
            json!([{"type": "ipfs", "hash": "../canary"}]),
            "[0].hash",
            "content id",
        ),
    ] {
        let mut json = draft("Rain");
        json["services"][0]["files"] = files;
        let report = Draft::from(ddo(&json)).validate();
        assert_eq!(error_paths(&report), [format!("$.services[0].files{path}")]);
        assert!(
            report.to_string().contains(words) && !report.to_string().contains("canary"),
            "{report}"
        );
    }
}

#[test]
fn a_number_that_publishing_would_change_is_reported() {
    let text = draft("Rain").to_string().replacen(
        '{',
        r#"{"a": 9007199254740993, "b": 1e400, "c": 0.12345678901234567890, "d": [1e21, 1.0, -0],"#,
        1,
    );
    let report = Draft::parse(text.as_bytes()).unwrap().validate();
    assert_eq!(
        (error_paths(&report), warning_paths(&report)),
        (vec!["$.a", "$.b"], vec!["$.c"])
    );
}

#[test]
fn tokens_are_named_by_the_drafts_nft_and_datatokens() {
    let json = json!({
        "services": [{}, {}],
        "nft": {"name": "N", "transferable": false},
        "datatokens": [{"serviceId": "1", "symbol": "S", "cap": "5"}],
    });
    let draft = Draft::from(ddo(&json));
    assert_eq!(
        (draft.nft().name.as_str(), draft.nft().transferable),
        ("N", false)
    );
    let tokens: Vec<_> = draft
        .services()
        .map(|service| (service.token().symbol, service.token().cap))
        .collect();
    assert_eq!(
        tokens,
        [
            ("DT-1".to_owned(), U256::MAX),
            ("S".to_owned(), U256::from(5_000_000_000_000_000_000u64))
        ]
    );
}

#[test]
fn pasted_addresses_and_urls_are_tidied_and_a_wrong_checksum_is_refused() {
    let mut json = draft("Rain");
    json["credentials"] = json!({
        "deny": [{"type": "address", "values": [format!(" {} ", &NFT[2..].to_lowercase())]}],
    });
    json["services"][0]["serviceEndpoint"] = json!(" https://p.example.com\n");
    let whole = complete(&json, None);
    assert_eq!(whole["credentials"]["deny"][0]["values"][0], NFT);
    assert_eq!(
        whole["services"][0]["serviceEndpoint"],
        "https://p.example.com"
    );

    json["credentials"]["deny"][0]["values"][0] = json!(NFT.replacen('F', "f", 1));
    assert_eq!(
        error_paths(&Draft::from(ddo(&json)).validate()),
        ["$.credentials.deny[0].values[0]"]
    );
    // Once it is on chain, its asset must not be lost for that.
    assert!(ddo(&complete(&json, None)).validate().is_valid());
}
