use ddokit_ddo::{
    consumer_parameters,
    envelope::{Flags, compress, decompress},
    json,
};
use serde_json::json;

use crate::{ddo, document};

#[test]
fn a_document_has_1_mib_also_after_decompression_and_127_levels() {
    for extra in [0, 1] {
        let large = format!("{{}}{}", " ".repeat((1 << 20) - 2 + extra));
        let deep = format!(
            "{{\"a\":{}{}}}",
            "[".repeat(126 + extra),
            "]".repeat(126 + extra)
        );
        let packed = compress(large.as_bytes());
        assert_eq!(json::parse(large.as_bytes()).is_ok(), extra == 0);
        assert_eq!(
            decompress(&packed, Flags::from_bytes(&[1])).is_ok(),
            extra == 0
        );
        assert_eq!(json::parse(deep.as_bytes()).is_ok(), extra == 0);
    }
}

#[test]
fn a_consumer_parameter_has_2048_bytes() {
    let ddo = ddo(&document());
    let declared = ddo.services().unwrap()[0].consumer_parameters().unwrap();
    for (length, fits) in [(2048, true), (2049, false)] {
        let given = json!({"n": "x".repeat(length)});
        assert_eq!(
            consumer_parameters(&declared, given.as_object().unwrap()).is_ok(),
            fits
        );
    }
}
