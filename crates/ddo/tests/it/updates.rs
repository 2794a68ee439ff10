//! A draft as the next version of a document.

use ddokit_ddo::{Ddo, Draft};
use serde_json::{Value, json};

use crate::{DID_ON_CHAIN_1, NFT, ddo, slips::completed};

const OTHER: &str = "0x7E5F4552091A69125d5DfCb7b8C2659029395Bdf";

fn addresses(values: &[&str]) -> Value {
    json!([{"type": "address", "values": values}])
}

/// A service whose file is named `file`, with these members besides.
fn service(file: &str, members: Value) -> Value {
    let mut service = json!({
        "type": "access",
        "files": [{"type": "url", "url": format!("https://files.test/{file}")}],
    });
    let members = members.as_object().unwrap().clone();
    service.as_object_mut().unwrap().extend(members);
    service
}

fn draft(services: &[Value], credentials: Value) -> Draft {
    let mut json = ddokit_testkit::draft("Rain");
    json["services"] = json!(services);
    json["credentials"] = credentials;
    Draft::from(ddo(&json))
}

/// The next version, and how it widens access.
fn update(before: &Draft, after: &Draft) -> (Ddo, Vec<String>) {
    let previous = completed(before);
    assert!(after.validate_as_update().is_valid());
    let succession = after.succeeding(&previous).unwrap();
    assert!(succession.draft.validate().is_valid());
    let next = completed(&succession.draft);
    let widenings = next.widenings(&previous, &succession.predecessors);
    (next, widenings)
}

fn restricted() -> Draft {
    let members = json!({
        "type": "compute",
        "timeout": 3600,
        "credentials": {"deny": addresses(&[OTHER])},
        "compute": {
            "allowRawAlgorithm": false,
            "allowNetworkAccess": false,
            "publisherTrustedAlgorithms": [],
        },
    });
    draft(
        &[service("a", members)],
        json!({"allow": addresses(&[NFT, OTHER])}),
    )
}

#[test]
fn whatever_is_left_out_is_kept() {
    let before = completed(&restricted());
    for (members, credentials) in [
        (json!({"type": "compute"}), json!(null)),
        (
            json!({"type": "compute", "timeout": null, "credentials": {}, "compute": {}}),
            json!({}),
        ),
        (
            json!({"type": "compute", "compute": {"allowRawAlgorithm": false}}),
            json!({"allow": null}),
        ),
    ] {
        let (next, widenings) =
            update(&restricted(), &draft(&[service("a", members)], credentials));
        assert_eq!(next.as_json(), before.as_json());
        assert_eq!(widenings, [""; 0]);
    }
}

#[test]
fn each_widening_is_named_and_no_narrowing_is() {
    let pin =
        json!([{"did": DID_ON_CHAIN_1, "filesChecksum": "1", "containerSectionChecksum": "2"}]);
    for (members, credentials, words) in [
        (
            json!({"timeout": 0}),
            json!(null),
            "for ever instead of 3600 seconds",
        ),
        (
            json!({"timeout": 3601}),
            json!(null),
            "for 3601 seconds instead of 3600",
        ),
        (json!({"timeout": 60}), json!(null), ""),
        (json!({}), json!({"allow": []}), "admits anyone"),
        (
            json!({}),
            json!({"allow": addresses(&["*"])}),
            "admits anyone",
        ),
        (json!({}), json!({"allow": addresses(&[NFT])}), ""),
        (
            json!({"credentials": {"deny": []}}),
            json!(null),
            &format!("admits {OTHER}"),
        ),
        (json!({"type": "access"}), json!(null), "can be downloaded"),
        (
            json!({"compute": {"allowRawAlgorithm": true}}),
            json!(null),
            "raw code",
        ),
        (
            json!({"compute": {"allowNetworkAccess": true}}),
            json!(null),
            "network access",
        ),
        (
            json!({"compute": {"publisherTrustedAlgorithms": ["*"]}}),
            json!(null),
            "every published",
        ),
        (
            json!({"compute": {"publisherTrustedAlgorithms": pin}}),
            json!(null),
            DID_ON_CHAIN_1,
        ),
        (
            json!({"compute": {"publisherTrustedAlgorithmPublishers": [NFT]}}),
            json!(null),
            NFT,
        ),
    ] {
        let mut service = service("a", members.clone());
        service["type"] = members.get("type").cloned().unwrap_or(json!("compute"));
        let (_, widenings) = update(&restricted(), &draft(&[service], credentials));
        assert_eq!(
            widenings.len(),
            usize::from(!words.is_empty()),
            "{members} {widenings:?}"
        );
        assert!(widenings.concat().contains(words), "{widenings:?}");
    }

    let replaced = draft(&[service("a", json!({"id": "new"}))], json!(null));
    assert_eq!(
        update(&restricted(), &replaced).1,
        [
            format!("service \"new\" now admits {OTHER}"),
            "service \"new\" can be downloaded, where there was only computing".to_owned(),
            "service \"new\" now honours an order for ever instead of 3600 seconds, expired orders \
             included".to_owned(),
        ]
    );
}

#[test]
fn an_open_sample_hides_no_widening_of_a_service_that_gets_another_id() {
    let rules = json!({"timeout": 60, "credentials": {"allow": addresses(&[NFT])}});
    let before = [service("sample", json!({})), service("premium", rules)];
    let after = ["sample", "premium"].map(|id| service(id, json!({"id": id})));
    let (_, widenings) = update(&draft(&before, json!(null)), &draft(&after, json!(null)));
    for words in ["now admits anyone", "now honours an order for ever"] {
        assert!(
            widenings.concat().contains(&format!("\"premium\" {words}")),
            "{widenings:?}"
        );
    }
}

#[test]
fn a_parameter_that_is_dropped_or_takes_more_values_is_a_widening() {
    let with = |options: &[&str]| {
        let year = json!({
            "name": "year",
            "type": "select",
            "label": "",
            "description": "",
            "required": true,
            "default": "1",
            "options": Vec::from_iter(options.iter().map(|key| json!({*key: key}))),
        });
        let parameters = Vec::from_iter((!options.is_empty()).then_some(year));
        draft(
            &[service("a", json!({"consumerParameters": parameters}))],
            json!(null),
        )
    };
    for (options, count) in [(&["1"][..], 0), (&["1", "3"], 1), (&[], 1)] {
        assert_eq!(
            update(&with(&["1", "2"]), &with(options)).1.len(),
            count,
            "{options:?}"
        );
    }
}

#[test]
fn a_service_without_an_id_takes_anothers_place_only_where_nothing_speaks_against_it() {
    let plain = |file| service(file, json!({}));
    let named = |name: &str| service("a", json!({"name": name}));
    let with_id = |id: &str| service("a", json!({"id": id}));
    for (before, after, expected) in [
        (vec![plain("a")], vec![plain("other")], Ok(vec![Some(0)])),
        (vec![with_id("x")], vec![plain("other")], Ok(vec![Some(0)])),
        (
            vec![plain("a"); 2],
            vec![plain("a"); 2],
            Ok(vec![Some(0), Some(1)]),
        ),
        (
            vec![plain("a")],
            vec![plain("a"), plain("premium")],
            Ok(vec![Some(0), None]),
        ),
        (
            vec![plain("a")],
            vec![plain("premium"), plain("a")],
            Ok(vec![None, Some(0)]),
        ),
        (vec![plain("a")], vec![plain("b"), plain("a")], Err(0)),
        (
            vec![plain("a"), plain("main")],
            vec![plain("main"), plain("premium")],
            Err(1),
        ),
        (vec![plain("a"), plain("main")], vec![plain("main")], Err(0)),
        (vec![named("Sample")], vec![named("Premium")], Err(0)),
        (
            vec![named("One"), named("Two")],
            vec![named("Two"), named("One")],
            Ok(vec![Some(1), Some(0)]),
        ),
        (
            vec![with_id("x")],
            vec![plain("a"), with_id("x")],
            Ok(vec![None, Some(0)]),
        ),
    ] {
        let previous = completed(&draft(&before, json!(null)));
        let succession = draft(&after, json!(null)).succeeding(&previous);
        assert!(
            succession
                .iter()
                .all(|next| next.draft.validate().is_valid())
        );
        assert_eq!(
            succession.map(|next| next.predecessors),
            expected,
            "{after:?}"
        );
    }
}
