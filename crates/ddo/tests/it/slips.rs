//! Slips in a draft, which must open nothing.

use alloy_primitives::{Address, address};
use ddokit_ddo::{AssetState, Completion, Ddo, Draft, Report};
use ddokit_testkit::{CANARY, draft, input};
use proptest::{prelude::*, sample::Index, test_runner::Config};
use serde_json::{Value, json};

use crate::{ddo, document, error_paths, pointers, seeded, warning_paths};

const FRIEND: Address = address!("0x3C44CdDdB6a900fa2b585dd299e03d12FA4293BC");
const FOE: Address = address!("0x7E5F4552091A69125d5DfCb7b8C2659029395Bdf");

fn validate(json: &Value) -> Report {
    Draft::from(ddo(json)).validate()
}

/// The test draft with one more member, at a JSON pointer.
fn with(pointer: &str, value: Value) -> Value {
    let mut json = draft("Rain");
    let (parent, key) = pointer.rsplit_once('/').unwrap();
    json.pointer_mut(parent).unwrap()[key] = value;
    json
}

pub(crate) fn completed(draft: &Draft) -> Ddo {
    let services: Vec<_> = draft.services().map(|service| service.stand_in()).collect();
    draft.complete(&Completion {
        chain_id: 1,
        nft: Address::ZERO,
        services: &services,
        now: Default::default(),
        previous: None,
    })
}

#[test]
fn the_reported_slips_are_errors_or_get_a_suggestion() {
    for (name, path, words) in [
        (
            "allowed",
            "$.credentials.allowed",
            "did you mean \"allow\"?",
        ),
        (
            "credential",
            "$.credential",
            "did you mean \"credentials\"?",
        ),
        (
            "headers-outside",
            "$.services[0].headers",
            "would be public",
        ),
        ("files-in-metadata", "$.metadata.files", "would be public"),
        ("empty-name", "$.metadata.name", "is empty"),
        ("zone-name", "$.metadata.created", "give an offset"),
    ] {
        let report = validate(&input(&format!("drafts/{name}"), "https://canary.test"));
        let text = report.to_string();
        assert_eq!(error_paths(&report), [path]);
        assert!(text.contains(words), "{text}");
        assert!(
            !text.contains("canary") && !text.contains("SECRET"),
            "{text}"
        );
    }
    for (name, warning) in [
        (
            "acess",
            "$.services[0].type: is not a known type; did you mean \"access\"?",
        ),
        (
            "licence",
            "$.metadata.licence: is not a known member; did you mean \"license\"?",
        ),
    ] {
        let report = validate(&input(&format!("drafts/{name}"), "https://canary.test"));
        let warnings: Vec<_> = report.warnings().map(ToString::to_string).collect();
        assert_eq!(warnings, [warning]);
        assert!(report.is_valid() && !report.strict().is_valid());
    }
}

#[test]
fn slips_of_the_same_kinds_are_errors_too() {
    let list = json!([{"type": "address", "values": [FRIEND]}]);
    let files = json!([{"type": "url", "url": CANARY}]);
    let rules = json!({"allowRawAlgorithm": false, "allowNetworkAccess": false});
    let short = &FOE.to_string().to_lowercase()[..41];
    for (pointer, value) in [
        ("/credentials", json!({"Allow": list})),
        ("/credentials", json!({"members": list})),
        ("/credentials", json!({"allow": list, "match_allow": "All"})),
        (
            "/credentials",
            json!({"deny": [{"type": "address", "values": [short]}]}),
        ),
        (
            "/credentials",
            json!({"deny": [{"type": "address", "values": ["me.eth"]}]}),
        ),
        (
            "/credentials",
            json!({"deny": [{"type": "Address", "values": [FOE]}]}),
        ),
        (
            "/credentials",
            json!({"deny": [{"type": "address", "values": [], "value": FOE}]}),
        ),
        ("/allow", list.clone()),
        ("/whitelist", json!([FRIEND])),
        ("/access", json!({"only": list})),
        ("/timeout", json!(60)),
        ("/metadata/credentials", json!({"allow": list})),
        (
            "/metadata/additionalInformation",
            json!({"credentials": {"allow": list}}),
        ),
        (
            "/metadata/additionalInformation",
            json!({"source": {"parts": files}}),
        ),
        (
            "/metadata/additionalInformation",
            json!({"headers": {"X-Key": "k"}}),
        ),
        (
            "/metadata/additionalInformation",
            json!({"files": [CANARY]}),
        ),
        ("/metadata/name", json!(" \t")),
        ("/metadata/updated", json!("Sat, 31 Jan 2026 09:30:00 EST")),
        (
            "/metadata/updated",
            json!("2026-01-31T09:30:00[Europe/Paris]"),
        ),
        ("/nft", json!({"credentials": {"allow": list}})),
        ("/files", files.clone()),
        ("/services/0/Credentials", json!({"allow": list})),
        ("/services/0/timeOut", json!(60)),
        ("/services/0/ttl", json!(60)),
        ("/services/0/compute", rules.clone()),
        ("/services/0/type", json!("Compute")),
        ("/services/0/type", json!("comptue")),
        ("/services/0/type", json!("compute-to-data")),
        ("/services/0/privacy", rules.clone()),
        ("/services/0/url", json!(CANARY)),
        ("/services/0/downloadUrl", json!(CANARY)),
        ("/services/0/apiKey", json!("canary")),
        ("/services/0/fles", json!([CANARY])),
        ("/services/0/heders", json!({"X-Key": "canary"})),
        ("/services/0/duration", json!(60)),
        ("/services/0/timeout", json!("")),
        ("/services/0/restrictions", json!({"allow": [FRIEND]})),
        ("/allowedAddresses", json!([FRIEND])),
        ("/metadata/name", json!("\u{200b}")),
        ("/metadata/links", json!(["https://me:canary@a.test/"])),
        (
            "/metadata/additionalInformation",
            json!({"files": ["QmQN9hWcqN7chF3qrAL5HpZSkfc9kvjSH7o4LaGVMxs9gu"]}),
        ),
        (
            "/services/0/serviceEndpoint",
            json!("https://me:canary@p.example.com"),
        ),
        (
            "/services/0/files",
            json!("QmQN9hWcqN7chF3qrAL5HpZSkfc9kvjSH7o4LaGVMxs9gu"),
        ),
        (
            "/services/0/files",
            json!(alloy_primitives::hex::encode_prefixed(CANARY.repeat(3))),
        ),
        ("/services/0/files", json!("")),
        ("/services/0/files/0/timeout", json!(60)),
    ] {
        let report = validate(&with(pointer, value.clone()));
        assert!(!report.is_valid(), "{pointer} {value}");
        assert!(!report.to_string().contains("canary"), "{report}");
    }
}

#[test]
fn free_form_members_stay_free_and_a_public_location_gets_a_warning() {
    for (pointer, value) in [
        (
            "/metadata/additionalInformation",
            json!({"headers": ["day", "mm"], "files": 12}),
        ),
        (
            "/metadata/additionalInformation",
            json!({"terms": [{"url": "https://a.test/"}]}),
        ),
        (
            "/metadata/additionalInformation",
            json!({"duration": 3, "licence": "mine", "contract": [FRIEND]}),
        ),
        ("/metadata/expiry", json!("2030")),
        ("/metadata/links", json!([format!("{CANARY}-sample")])),
        (
            "/metadata/created",
            json!("Sat, 31 Jan 2026 09:30:00 +0200 (CEST)"),
        ),
        ("/metadata/created", json!("Sat Jan 31 21:30:00 2026")),
        ("/services/0/type", json!("stream")),
        ("/services/0/files/0/contentType", json!("text/csv")),
    ] {
        assert_eq!(
            validate(&with(pointer, value)),
            Report::default(),
            "{pointer}"
        );
    }
    let report = validate(&with("/metadata/links", json!([CANARY])));
    assert_eq!(warning_paths(&report), ["$.services[0].files[0]"]);
}

#[test]
fn a_document_on_chain_is_read_as_before_but_a_misspelt_compute_service_is_not_downloaded() {
    let mut json = document();
    json["credentials"] = json!({"allowed": [], "deny": [{"type": "address", "values": ["0x1"]}]});
    json["metadata"]["files"] = json!([{"type": "url", "url": CANARY}]);
    json["services"][0]["type"] = json!("Compute");
    json["services"][0]["files"] = json!("QmQN9h");
    let ddo = ddo(&json);
    assert!(ddo.validate().is_valid());
    assert!(ddo.services().unwrap()[0].is_compute());
}

/// A draft in which every rule keeps somebody out.
fn restricted(is_compute: bool, is_on_service: bool) -> Value {
    let entry = |values: Value| json!({"type": "address", "values": values});
    let credentials = json!({
        "allow": [entry(json!([FRIEND, FOE, Address::ZERO])), entry(json!([FRIEND, FOE]))],
        "deny": [entry(json!([FOE]))],
        "match_allow": "all",
    });
    let mut json = with("/metadata/additionalInformation", json!({"rows": 1}));
    json["nft"] = json!({"name": "Rain"});
    json["services"][0]["timeout"] = json!(60);
    if is_on_service {
        json["services"][0]["credentials"] = credentials;
    } else {
        json["credentials"] = credentials;
    }
    if is_compute {
        json["services"][0]["type"] = json!("compute");
        json["services"][0]["compute"] = json!({
            "allowRawAlgorithm": false,
            "allowNetworkAccess": false,
            "publisherTrustedAlgorithms": [],
        });
    }
    json
}

/// Changes one key: drops a letter, changes a letter's case, or moves it to any other object.
fn slip(mut json: Value, member: Index, kind: u8, place: Index) -> Value {
    let is_object = |json: &Value, pointer: &str| json.pointer(pointer).unwrap().is_object();
    let all = pointers(&json);
    let members: Vec<_> = all
        .iter()
        .filter_map(|pointer| pointer.rsplit_once('/'))
        .filter(|(parent, _)| is_object(&json, parent))
        .collect();
    let (parent, key) = *member.get(&members);
    let object = json.pointer_mut(parent).unwrap().as_object_mut().unwrap();
    let value = object.shift_remove(key).unwrap();

    let at = place.index(key.len());
    let (before, rest) = key.split_at(at);
    let (letter, after) = rest.split_at(1);
    let mut targets = pointers(&json);
    targets.push(String::new());
    targets.retain(|pointer| {
        let target = json.pointer(pointer).unwrap();
        target.is_object() && target.get(key).is_none()
    });
    let (parent, key) = match kind {
        0 => (parent, format!("{before}{after}")),
        1 if letter == letter.to_uppercase() => {
            (parent, format!("{before}{}{after}", letter.to_lowercase()))
        }
        1 => (parent, format!("{before}{}{after}", letter.to_uppercase())),
        _ => (place.get(&targets).as_str(), key.to_owned()),
    };
    json.pointer_mut(parent).unwrap()[key] = value;
    json
}

proptest! {
    #![proptest_config(Config { cases: 1000, ..seeded() })]

    #[test]
    fn a_changed_key_is_refused_or_admits_nobody_new(
        is_compute: bool,
        is_on_service: bool,
        member: Index,
        kind in 0..3u8,
        place: Index,
    ) {
        let original = restricted(is_compute, is_on_service);
        prop_assert!(validate(&original).is_valid());
        let json = slip(original, member, kind, place);
        if validate(&json).is_valid() {
            let ddo = completed(&Draft::from(ddo(&json)));
            let service = ddo.services().unwrap()[0];
            for account in [FOE, Address::ZERO, Address::with_last_byte(1)] {
                prop_assert!(ddo.admits(AssetState::ACTIVE, service, account).is_err(), "{json}");
            }
            prop_assert_eq!(service.timeout(), Some(60), "{}", json);
            prop_assert_eq!(service.is_compute(), is_compute, "{}", json);
            let is_open = |rules: ddokit_ddo::model::Compute<'_>| rules.trusted_algorithms().is_none();
            prop_assert!(!service.compute().is_some_and(is_open), "{json}");
            prop_assert!(!ddo.as_json().to_string().contains("canary"), "{json}");
        }
    }
}
