//! Tests against anvil, directly and through a faulty proxy.
#![allow(clippy::unwrap_used)]

mod hosted_nodes;
mod keys;
mod limits;
mod scanning;
mod sending;

use alloy_primitives::{Address, address};
use ddokit_testkit::Anvil;
use serde_json::json;

/// Logs its calldata's first word as a topic.
const LOGGER: Address = address!("0x00000000000000000000000000000000000010c0");

async fn chain_with_logger(arguments: &[&str]) -> Anvil {
    let anvil = Anvil::with(arguments).await;
    anvil
        .rpc("anvil_setCode", json!([LOGGER, "0x60003560006000a100"]))
        .await;
    anvil
}
