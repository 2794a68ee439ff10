//! The binary as a user runs it, against anvil, with our contracts and with Ocean's.
#![allow(clippy::unwrap_used)]

mod control;
mod deploying;
mod drafts;
mod provider;
mod publishing;
mod registry;
mod resolving;
mod resuming;
mod updating;
mod v3;
mod verifying;

use alloy_primitives::{Address, B256};
use alloy_sol_types::{SolCall, SolEvent, sol};
use ddokit_testkit::{ACCOUNTS, Contracts, Stack};
use serde_json::{Value, json};

const BINARY: &str = env!("CARGO_BIN_EXE_ddokit");
const PUBLISHER: Address = ACCOUNTS[1].0;
const STRANGER: Address = ACCOUNTS[2].0;

// Declared here from Ocean's ABI, apart from the bindings under test.
sol! {
    struct Proof { address validator; uint8 v; bytes32 r; bytes32 s; }
    function setMetaData(uint8 state, string url, string decryptor, bytes flags, bytes data, bytes32 hash, Proof[] proofs);
    function deployERC721Contract(string name, string symbol, uint256 template, address deployer, address updater, string uri, bool transferable, address owner);
    function execute(address[] targets, bytes[] calls);
    event MetadataCreated(address indexed by, uint8 state, string url, bytes flags, bytes data, bytes32 hash, uint256 time, uint256 number);
    event NFTCreated(address nft, address indexed template, string name, address indexed owner, string symbol, string uri, bool transferable, address indexed creator);
}

/// Runs a case once on each factory.
macro_rules! on_both {
    ($(async fn $name:ident($stack:pat) $body:block)*) => {$(
        mod $name {
            use super::*;

            async fn case($stack: ddokit_testkit::Stack) $body

            #[tokio::test]
            async fn on_our_contracts() {
                case(crate::ours().await).await;
            }

            #[tokio::test]
            async fn on_oceans() {
                case(crate::oceans().await).await;
            }
        }
    )*};
}
use on_both;

async fn ours() -> Stack {
    Stack::start(BINARY, Contracts::Ours).await
}

async fn oceans() -> Stack {
    Stack::start(BINARY, Contracts::Ocean).await
}

/// Every such event on the chain, with the contract that logged it.
async fn events<E: SolEvent>(stack: &Stack) -> Vec<(Address, E)> {
    let logs = stack.anvil.rpc("eth_getLogs", json!([{"fromBlock": "0x0", "topics": [E::SIGNATURE_HASH]}])).await;
    let logs: Vec<alloy_primitives::Log> = serde_json::from_value(logs).unwrap();
    logs.iter().map(|log| (log.address, E::decode_log_data(log).unwrap())).collect()
}

fn set_metadata(url: &str, flags: u8, data: &[u8], hash: B256) -> Vec<u8> {
    setMetaDataCall {
        state: 0,
        url: url.into(),
        decryptor: String::new(),
        flags: [flags].into(),
        data: data.to_vec().into(),
        hash,
        proofs: vec![],
    }
    .abi_encode()
}

/// Writes these bytes as a plain document with their true hash, as any other tool might.
async fn write_plain(stack: &Stack, nft: Address, bytes: &[u8]) -> Value {
    stack.anvil.send(PUBLISHER, Some(nft), set_metadata("", 0, bytes, ddokit_ddo::envelope::hash(bytes))).await
}

/// An NFT without a document, and its DID.
async fn empty_nft(stack: &Stack, owner: Address) -> (String, Address) {
    let (name, symbol, uri, none) = ("N".to_owned(), "S".to_owned(), String::new(), Address::ZERO);
    let call = deployERC721ContractCall {
        name,
        symbol,
        template: alloy_primitives::U256::ONE,
        deployer: none,
        updater: none,
        uri,
        transferable: true,
        owner,
    };
    stack.anvil.send(PUBLISHER, Some(stack.factory), call.abi_encode()).await;
    let nft = events::<NFTCreated>(stack).await.pop().unwrap().1.nft;
    (ddokit_ddo::AssetId::of(nft, ddokit_testkit::CHAIN_ID).to_string(), nft)
}

/// A resolved document as it is on chain, under another name.
fn renamed(resolved: &Value, name: &str) -> Value {
    let mut document = resolved.clone();
    document.as_object_mut().unwrap().retain(|key, _| !["nft", "datatokens", "event"].contains(&key.as_str()));
    document["metadata"]["name"] = name.into();
    document
}
