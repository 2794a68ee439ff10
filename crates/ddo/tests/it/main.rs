//! Tests of the document rules.
#![allow(clippy::unwrap_used)]

mod access;
mod cache;
mod drafts;
mod earlier;
mod envelope;
mod identifiers;
mod json;
mod limits;
mod numbers;
mod slips;
mod updates;
mod validation;
mod vectors;

use ddokit_ddo::{Ddo, Report};
use proptest::test_runner::{Config, RngSeed};
use serde_json::{Value, json};

const NFT: &str = "0x5FC8d32690cc91D4c39d9d3abcBD16989F875707";
const DID_ON_CHAIN_1: &str =
    "did:op:68022d0019bf610f983410f195e1a2776b56097cde7fc7966493f3cd8d6e4afc";

fn seeded() -> Config {
    Config {
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Config::default()
    }
}

/// A valid document with every section.
fn document() -> Value {
    json!({
        "@context": ["https://w3id.org/did/v1"],
        "id": DID_ON_CHAIN_1,
        "version": "4.5.0",
        "chainId": 1,
        "nftAddress": NFT,
        "metadata": {
            "created": "2024-01-01T00:00:00Z",
            "updated": "2024-01-02T00:00:00Z",
            "type": "algorithm",
            "name": "Rain",
            "description": "Daily rainfall",
            "author": "Test",
            "license": "CC0-1.0",
            "tags": ["a", "b"],
            "algorithm": {
                "container": {
                    "entrypoint": "run",
                    "image": "python",
                    "tag": "3",
                    "checksum": "sha256:00",
                },
            },
        },
        "services": [
            {
                "id": "0",
                "type": "compute",
                "datatokenAddress": NFT,
                "serviceEndpoint": "https://provider.example.com",
                "files": "0x04",
                "timeout": 60,
                "compute": {
                    "allowRawAlgorithm": false,
                    "allowNetworkAccess": true,
                    "publisherTrustedAlgorithms": [
                        "*",
                        {
                            "did": DID_ON_CHAIN_1,
                            "filesChecksum": "1",
                            "containerSectionChecksum": "2",
                        },
                    ],
                },
                "consumerParameters": [
                    {
                        "name": "n",
                        "type": "text",
                        "label": "N",
                        "required": false,
                        "description": "",
                        "default": "x",
                    },
                ],
            },
        ],
        "credentials": {"allow": [{"type": "address", "values": [NFT]}], "deny": []},
    })
}

fn ddo(json: &Value) -> Ddo {
    Ddo::parse(json.to_string().as_bytes()).unwrap()
}

fn error_paths(report: &Report) -> Vec<&str> {
    report
        .errors()
        .map(|problem| problem.path.as_str())
        .collect()
}

fn warning_paths(report: &Report) -> Vec<&str> {
    report
        .warnings()
        .map(|problem| problem.path.as_str())
        .collect()
}

/// Every JSON pointer into a value.
fn pointers(value: &Value) -> Vec<String> {
    let children: Vec<(String, &Value)> = match value {
        Value::Object(members) => members
            .iter()
            .map(|(key, child)| (key.clone(), child))
            .collect(),
        Value::Array(items) => items
            .iter()
            .enumerate()
            .map(|(index, child)| (index.to_string(), child))
            .collect(),
        _ => Vec::new(),
    };
    let below = |(key, child): (String, &Value)| {
        std::iter::once(String::new())
            .chain(pointers(child))
            .map(move |rest| format!("/{key}{rest}"))
    };
    children.into_iter().flat_map(below).collect()
}
