use ddokit_ddo::{Draft, model::Trusted};
use serde_json::{Value, json};

use crate::{NFT, ddo, document, error_paths, pointers, warning_paths};

#[test]
fn a_whole_document_has_no_problems_and_reads_through_its_views() {
    let ddo = ddo(&document());
    assert_eq!(ddo.validate(), Default::default());

    let service = ddo.services().unwrap()[0];
    assert_eq!(
        (service.timeout(), service.datatoken_address()),
        (Some(60), NFT.parse().ok())
    );
    assert_eq!(
        ddo.metadata()
            .unwrap()
            .algorithm()
            .unwrap()
            .container()
            .unwrap()
            .image(),
        Some("python")
    );
    assert_eq!(
        ddo.credentials().unwrap().allow().unwrap()[0]
            .values()
            .unwrap(),
        [NFT]
    );
    assert_eq!(
        service.consumer_parameters().unwrap()[0].default(),
        Some(&json!("x"))
    );
    let trusted = service.compute().unwrap().trusted_algorithms().unwrap();
    std::assert_matches!(trusted[..], [Trusted::Any, Trusted::Algorithm(one)] if one.files_checksum() == Some("1"));
}

#[test]
fn every_problem_is_reported_at_once_with_its_path() {
    let mut json = document();
    json["chainId"] = json!(2);
    json["metadata"]["created"] = json!("yesterday");
    json["metadata"]["name"] = Value::Null;
    json["metadata"]["tags"][1] = json!(7);
    json["metadata"]["algorithm"] = Value::Null;
    json["services"] = json!([json["services"][0], json["services"][0]]);
    json["services"][0]["timeout"] = json!(-1);
    json["services"][1]["compute"] = Value::Null;
    json["services"][1]["datatokenAddress"] = json!(NFT.replace("5FC8", "5FC9"));
    json["services"][1]["serviceEndpoint"] = json!("file:///etc/passwd");
    let expected = "$.metadata.created $.metadata.name $.metadata.tags[1] $.metadata.algorithm \
                    $.services[0].timeout $.services[1].datatokenAddress \
                    $.services[1].serviceEndpoint $.services[1].compute $.services[1].id $.id";
    assert_eq!(
        error_paths(&ddo(&json).validate()),
        expected.split_whitespace().collect::<Vec<_>>()
    );
}

#[test]
fn the_specifications_own_forms_are_valid_with_a_warning() {
    let mut json = document();
    json["metadata"].as_object_mut().unwrap().remove("created");
    json["metadata"]["algorithm"]["consumerParameters"] = json!({});
    json["services"][0]["consumerParameters"][0]["default"] = json!(0);
    json["services"][0]["consumerParameters"][0]["options"] = json!([{"nodejs": "I love NodeJs"}]);
    let report = ddo(&json).validate();
    assert!(report.is_valid(), "{report}");
    let expected = "$.metadata.algorithm.consumerParameters $.metadata.created \
                    $.services[0].consumerParameters[0].default \
                    $.services[0].consumerParameters[0].options[0]";
    assert_eq!(
        warning_paths(&report),
        expected.split_whitespace().collect::<Vec<_>>()
    );
}

#[test]
fn limits_begin_with_the_version_that_brought_them() {
    let errors = |version: &str, name: &str, services: bool| {
        let mut json = document();
        json["version"] = json!(version);
        json["metadata"]["name"] = json!(name);
        if !services {
            json["services"] = json!([]);
        }
        error_paths(&ddo(&json).validate()).join(" ")
    };
    assert_eq!(errors("4.1.0", &"x".repeat(513), true), "");
    assert_eq!(errors("4.3.0", &"x".repeat(513), true), "$.metadata.name");
    assert_eq!(errors("4.3.0", &"🌧".repeat(256), true), "");
    assert_eq!(errors("4.3.0", &"🌧".repeat(257), true), "$.metadata.name");
    assert_eq!(errors("4.3.0", "x", false), "$.services");
    assert_eq!(errors("4.5.0", "x", false), "$.metadata.name");
    for version in ["4.0.0", "4.8.0", "5.0.0", "4.1", "4.+1.0", "deprecated"] {
        assert_eq!(errors(version, "Rain", true), "$.version");
    }
}

#[test]
fn no_value_anywhere_makes_validation_panic_and_a_wrong_type_is_always_an_error() {
    for pointer in pointers(&document()) {
        for wrong in [
            json!(null),
            json!(true),
            json!(1.5),
            json!(""),
            json!([]),
            json!([[]]),
            json!({}),
            json!({"files": [1]}),
        ] {
            let mut json = document();
            let old = std::mem::replace(json.pointer_mut(&pointer).unwrap(), wrong.clone());
            let whole = ddo(&json).validate();
            let draft = Draft::from(ddo(&json)).validate();
            if wrong == 1.5 && !pointer.ends_with("default") {
                assert!(
                    !whole.is_valid() && !draft.is_valid(),
                    "{pointer} was {old}"
                );
            }
        }
    }
}
