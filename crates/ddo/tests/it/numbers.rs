//! Numbers that a `Value` cannot hold. `script/test` runs these with serde_json's
//! `arbitrary_precision` and without.

use alloy_primitives::{B256, b256};
use ddokit_ddo::{
    AssetId, Ddo, Draft,
    earlier::{Dialect, Document},
    json,
};
use proptest::prelude::*;

const MAIN: &str =
    r#"{"big":123456789012345678901234567890,"cost":1.50,"long":0.12345678901234567890123}"#;
const NUMBER: &str = "-?(0|[1-9][0-9]{0,30})(\\.[0-9]{1,25})?(e[+-][0-9]{1,3})?";

fn document(main: &str, proof: &str) -> Document {
    let id = AssetId(B256::ZERO);
    let service = format!(r#"{{"index":0,"type":"metadata","attributes":{{"main":{main}}}}}"#);
    Document::parse(
        format!(r#"{{"id":"{id}","service":[{service}],"proof":{{{proof}}}}}"#).as_bytes(),
    )
    .unwrap()
}

// The expected hashes are from Python's hashlib.
#[test]
fn a_checksum_covers_every_digit() {
    let expected = b256!("035f5283c213b303f3c360f90cf07a53bb0591826dd7e3651b089332be0b0c11");
    assert_eq!(document(MAIN, "").integrity_checksum(), expected);
    for altered in [MAIN.replace("890,", "891,"), MAIN.replace("123}", "124}")] {
        assert_ne!(document(&altered, "").integrity_checksum(), expected);
    }
}

#[test]
fn squid_pys_checksum_covers_a_numbers_spelling() {
    let proof =
        r#""checksum":{"0":"5c017fac5c3b33920a19e50c72eba36579383fc1ecd8a7401eafd29f47d07dd2"}"#;
    let registered = b256!("c8d206139b6688422171343adf94d298412291cd4dfca7bfbb03096b68d9bb22");
    let check = |main: &str| document(main, proof).check_integrity(AssetId(B256::ZERO), registered);
    assert_eq!(check(MAIN).unwrap().dialect, Dialect::SquidPy09);
    assert!(check(&MAIN.replace("1.50", "1.5")).is_err());
}

#[test]
fn a_document_reads_as_plain_numbers() {
    let document = document(MAIN, "");
    let service = document.services().unwrap()[0];
    assert_eq!(service.cost(), Some("1.50"));
    assert_eq!(service.main().unwrap()["cost"].as_f64(), Some(1.5));
    assert_eq!(
        service.main().unwrap()["big"].as_f64(),
        Some(1.2345678901234568e29)
    );
    assert_eq!(
        Ddo::parse(br#"{"chainId": 8.996E3}"#).unwrap().chain_id(),
        Some(8996)
    );
    assert_eq!(
        json::parse(br#"{"lat": 52.50}"#).unwrap()["lat"].as_f64(),
        Some(52.5)
    );
}

#[test]
fn a_long_cap_keeps_its_digits() {
    let draft =
        Draft::parse(br#"{"services": [{}], "datatokens": [{"cap": 100000000000000000001}]}"#)
            .unwrap();
    let cap = draft.services().next().unwrap().token().cap;
    assert_eq!(
        cap.to_string(),
        format!("100000000000000000001{}", "0".repeat(18))
    );
}

#[test]
fn a_number_beyond_a_doubles_range_makes_nothing_panic() {
    let ddo = Ddo::parse(br#"{"a": 1e400}"#).unwrap();
    assert!(serde_json::to_value(&ddo).is_ok());
    assert_eq!(ddo.to_bytes(), br#"{"a":null}"#);
}

#[test]
fn an_object_cannot_pass_other_json_off_as_a_number() {
    let forged = br#"{"a": {"$serde_json::private::Number": "1,\"b\":2"}}"#;
    assert!(
        Ddo::parse(forged)
            .ok()
            .is_none_or(|ddo| ddo.to_bytes() != br#"{"a":1,"b":2}"#)
    );
    let refusal =
        ddokit_did::json::read(br#"{"a": {"$serde_json::private::Number": "1"}}"#).unwrap_err();
    assert!(refusal.contains("reserved"), "{refusal}");
}

#[test]
fn a_syntax_error_after_a_long_number_has_its_own_column() {
    let error = Ddo::parse(br#"{"a":1.50,"b":?}"#).unwrap_err().to_string();
    assert!(error.ends_with("line 1 column 15"), "{error}");
}

proptest! {
    #![proptest_config(crate::seeded())]

    #[test]
    fn any_number_comes_back_as_it_was_written(number in NUMBER, text in "[0-9e.\\\\\"-]{0,8}") {
        let text = serde_json::to_string(&text).unwrap();
        let written = format!(r#"{{{text}:[{number},true,{text}],"é":{number}}}"#);
        let ddo = Ddo::parse(written.as_bytes()).unwrap();
        prop_assert_eq!(&json::to_string(ddo.exact()), &written);
        if number.parse::<f64>().unwrap().is_finite() {
            prop_assert_eq!(serde_json::to_string(&ddo).unwrap(), written);
        }
    }

    #[test]
    fn one_more_digit_is_a_difference(number in "[1-9][0-9]{0,30}\\.[0-9]{1,25}") {
        let parse = |tail: &str| json::parse(format!(r#"{{"a":{number}{tail}}}"#).as_bytes()).unwrap();
        prop_assert_eq!(json::differences(&parse(""), &parse("1")), ["$.a"]);
        prop_assert!(json::differences(&parse(""), &parse("0")).is_empty());
    }
}

#[test]
fn a_number_beyond_a_doubles_range_rounds_no_other() {
    let ddo = ddokit_ddo::Ddo::parse(br#"{"huge": 1e999, "long": 100000000000000000001}"#).unwrap();
    assert!(
        serde_json::to_string(&ddo)
            .unwrap()
            .ends_with(r#""long":100000000000000000001}"#)
    );
}
