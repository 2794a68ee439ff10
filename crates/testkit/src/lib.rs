//! What ddokit's tests and benchmarks stand on: anvil, a faulty RPC proxy, the binary, and
//! fixtures.
//!
//! Everything listens on loopback at a free port, and stops when it is dropped. A failure here is a
//! panic.
#![allow(clippy::unwrap_used)]

pub mod abi;
mod anvil;
mod cli;
#[cfg(feature = "clock")]
mod clock;
mod database;
mod files;
mod http;
mod minio;
mod proxy;
mod relay;
mod reorg;
mod stack;

use std::path::{Path, PathBuf};

use alloy_primitives::Address;
pub use anvil::{ACCOUNTS, Anvil, CHAIN_ID};
pub use cli::{Cli, Outcome, Server, peak_mib};
#[cfg(feature = "clock")]
pub use clock::ends_after;
pub use database::{Database, Engine};
pub use files::{FileHost, Hosted};
pub use http::{Answer, Stub, get, post};
pub use minio::Minio;
pub use proxy::{Fault, Proxy, span};
pub use relay::Relay;
pub use reorg::Snapshot;
use serde_json::{Value, json};
pub use stack::{Contracts, Stack};

/// The repository.
pub fn root() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR"))
        .ancestors()
        .nth(2)
        .unwrap()
        .to_owned()
}

/// The name and content of each file in a folder of other people's documents, under
/// `$DDOKIT_VECTORS`.
pub fn vectors(folder: &str, prefix: &str) -> Vec<(String, Vec<u8>)> {
    let directory = PathBuf::from(
        std::env::var_os("DDOKIT_VECTORS").expect("DDOKIT_VECTORS names the vectors' folder"),
    );
    let files = directory
        .join(folder)
        .read_dir()
        .unwrap()
        .map(|entry| entry.unwrap().path());
    let mut vectors: Vec<_> = files
        .map(|path| {
            (
                path.file_name().unwrap().to_str().unwrap().to_owned(),
                std::fs::read(&path).unwrap(),
            )
        })
        .filter(|(name, _)| name.starts_with(prefix) && name.ends_with(".json"))
        .collect();
    assert!(!vectors.is_empty(), "no vectors start with {prefix}");
    vectors.sort();
    vectors
}

/// A draft from `tests/inputs`, such as `drafts/allowed`, whose files are at that host.
pub fn input(name: &str, host: &str) -> Value {
    let text = std::fs::read_to_string(root().join(format!("tests/inputs/{name}.json"))).unwrap();
    text.replace("{{HOST}}", host).parse().unwrap()
}

/// A file location that must never show in clear anywhere.
pub const CANARY: &str = "https://files.example.com/canary-7f3a9.csv";

/// A valid draft with one service, whose file is [`CANARY`].
pub fn draft(name: &str) -> Value {
    json!({
        "metadata": {
            "type": "dataset",
            "name": name,
            "description": "Daily rainfall ― São Paulo, 東京 🌧",
            "author": "Test",
        },
        "services": [{"type": "access", "files": [{"type": "url", "url": CANARY}]}],
    })
}

/// A whole, valid document for an NFT and its datatoken.
pub fn document(nft: Address, datatoken: Address, name: &str) -> Value {
    json!({
        "@context": ["https://w3id.org/did/v1"],
        "id": did_of(nft),
        "version": "4.1.0",
        "chainId": CHAIN_ID,
        "nftAddress": nft.to_string(),
        "metadata": {
            "type": "dataset",
            "name": name,
            "description": "Daily rainfall",
            "author": "Test",
            "license": "MIT",
        },
        "services": [
            {
                "id": "0",
                "type": "access",
                "datatokenAddress": datatoken.to_string(),
                "serviceEndpoint": "https://example.com",
                "files": "0x04",
                "timeout": 0,
            },
        ],
    })
}

/// A JSON array of this many zeros, which takes far more memory parsed than as text.
pub fn zeros(count: usize) -> String {
    format!("[{}]", vec!["0"; count].join(","))
}

/// An NFT's DID on the test chain.
pub fn did_of(nft: Address) -> String {
    ddokit_ddo::AssetId::of(nft, CHAIN_ID).to_string()
}

/// Waits for something to come about: 30 seconds, or up to 2 minutes if looking takes time.
pub async fn eventually<T>(what: &str, mut probe: impl AsyncFnMut() -> Option<T>) -> T {
    let start = std::time::Instant::now();
    for _ in 0..1500 {
        if let Some(value) = probe().await {
            return value;
        }
        if start.elapsed().as_secs() > 120 {
            break;
        }
        tokio::time::sleep(std::time::Duration::from_millis(20)).await;
    }
    panic!("gave up waiting for {what}");
}
