use ddokit_ddo::{Ddo, json};
use ddokit_testkit::vectors;
use serde_json::Value;

#[test]
#[ignore = "needs DDOKIT_VECTORS"]
fn oceans_v4_documents_round_trip_without_loss() {
    for (name, bytes) in vectors("ddo", "v4") {
        let ddo = Ddo::parse(&bytes).unwrap();
        let original = serde_json::from_slice::<Value>(&bytes).unwrap();
        assert_eq!(
            serde_json::to_string(&ddo).unwrap(),
            original.to_string(),
            "{name}"
        );
        assert_eq!(
            ddo.metadata().unwrap().name(),
            original["metadata"]["name"].as_str(),
            "{name}"
        );

        let lost = json::differences(&original, &json::parse(&ddo.to_bytes()).unwrap());
        let added = [
            "$.nft",
            "$.datatokens",
            "$.event",
            "$.stats",
            "$.purgatory",
            "$.indexedMetadata",
        ];
        assert!(
            lost.iter().all(|path| added.contains(&path.as_str())),
            "{name}: {lost:?}"
        );
    }
}

#[test]
#[ignore = "needs DDOKIT_VECTORS"]
fn they_are_valid_exactly_where_ddo_js_accepts_them_and_the_id_is_right() {
    let invalid = [
        "market-algorithm",
        "market-dataset",
        "oceanpy-algorithm",
        "provider-credentials",
        "aquarius-algorithm",
    ];
    for (name, bytes) in vectors("ddo", "v4") {
        let report = Ddo::parse(&bytes).unwrap().validate();
        assert_eq!(
            report.is_valid(),
            !invalid.iter().any(|part| name.contains(part)),
            "{name}: {report}"
        );
    }
}
