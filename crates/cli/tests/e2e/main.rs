//! The binary as a user runs it, against anvil and other nodes, with our contracts and with
//! Ocean's.
#![allow(clippy::unwrap_used)]

mod access_lists;
mod applying;
mod auth_tokens;
mod buying;
mod cache_api;
mod cached_prices;
mod chaos;
mod compute;
mod consuming;
mod control;
mod damage;
mod dense_json;
mod deploying;
mod downloads;
mod drafts;
mod editing;
mod events;
mod file_hosts;
mod file_types;
mod floods;
mod foundry;
mod fuzz;
mod generations;
mod greedy_clients;
mod hosts;
mod identifiers;
mod indexing;
mod input;
mod limits;
mod locks;
mod model;
mod named_contracts;
mod nodes;
mod ockam;
mod operating;
mod other_chains;
mod outages;
mod oyd;
mod oyd_credentials;
mod oyd_sessions;
mod oyd_tools;
mod past_keys;
mod paying;
mod pins;
mod postgres;
mod provider;
mod publishing;
mod refolding;
mod registry;
mod released;
mod resolving;
mod restrictions;
mod resuming;
mod retrying;
mod scanning;
mod searching;
mod selling;
mod setting_up;
mod sharing;
mod signers;
mod stores;
mod tables;
mod typed_cache;
mod unpaid;
mod updating;
mod uploads;
mod v3;
mod verifying;
mod versions;

use alloy_primitives::Address;
use alloy_sol_types::{SolCall, SolEvent};
use ddokit_testkit::{ACCOUNTS, Contracts, Engine, FileHost, Stack, abi::*, draft};
use serde_json::{Value, json};

const BINARY: &str = env!("CARGO_BIN_EXE_ddokit");
const PUBLISHER: Address = ACCOUNTS[1].0;
const STRANGER: Address = ACCOUNTS[2].0;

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

/// Ocean's contracts on SQLite and ours on PostgreSQL, which covers both of each in half the time.
async fn stack(engine: Engine) -> Stack {
    Stack::on(
        BINARY,
        if engine == Engine::Sqlite {
            Contracts::Ocean
        } else {
            Contracts::Ours
        },
        engine,
    )
    .await
}

/// Ours, on a chain whose blocks hold thousands of transactions.
async fn roomy() -> Stack {
    let anvil = ddokit_testkit::Anvil::roomy().await;
    Stack::on_chain(BINARY, anvil, Contracts::Ours, Engine::Sqlite).await
}

/// Restarts the server behind a proxy for its node. The command line keeps the node itself.
async fn proxied(stack: &mut Stack, flags: &str) -> ddokit_testkit::Proxy {
    let proxy =
        ddokit_testkit::Proxy::start(&stack.anvil.url, |_| ddokit_testkit::Fault::None).await;
    stack
        .restart(&format!("--rpc-url {} {flags}", proxy.url))
        .await;
    proxy
}

/// Waits until the cache serves an asset with that name.
async fn is_served(server: &ddokit_testkit::Server, did: &str, name: &str) {
    ddokit_testkit::eventually(name, async || {
        let asset = server.cache(&format!("assets/ddo/{did}")).await.json();
        (asset["metadata"]["name"] == name).then_some(())
    })
    .await
}

fn content() -> Vec<u8> {
    (0..100_000u32).flat_map(u32::to_le_bytes).collect()
}

/// Publishes an asset for the host's file after `edit` has had its say, and gives the stranger ten
/// tokens.
async fn offer(stack: &Stack, host: &FileHost, edit: impl FnOnce(&mut Value)) -> (String, Address) {
    let mut file = draft("Rain");
    file["services"][0]["files"][0] =
        json!({"type": "url", "url": host.url, "headers": [{"X-Key": "canary"}]});
    edit(&mut file);
    let sold = sell(stack, &file).await;
    host.state().seen.clear();
    sold
}

/// Publishes a draft, and gives the stranger ten tokens.
async fn sell(stack: &Stack, file: &Value) -> (String, Address) {
    let (did, _) = stack.publish(file, "").await;
    let token = stack
        .cli
        .json(&format!("mint {did} --to {STRANGER} --amount 10"))
        .await["datatoken"]
        .take();
    (did, serde_json::from_value(token).unwrap())
}

/// A draft for the host's file at that price, whose orders last 1,000 seconds.
fn priced(name: &str, host: &FileHost, price: Value) -> Value {
    let mut file = draft(name);
    file["services"][0]["files"][0]["url"] = json!(host.url);
    file["services"][0]["timeout"] = json!(1000);
    file["services"][0]["price"] = price;
    file
}

fn costs(amount: &str, token: Address) -> Value {
    json!({"amount": amount, "token": token.to_string()})
}

async fn balance(stack: &Stack, token: Address, account: Address) -> u64 {
    stack
        .anvil
        .call(token, balanceOfCall { account })
        .await
        .to()
}

/// Lets every order that has a timeout expire.
async fn expire_orders(stack: &Stack) {
    stack.anvil.rpc("evm_increaseTime", json!([100_000])).await;
    stack.anvil.mine(1).await;
}

fn utf16(text: &str, unit: fn(u16) -> [u8; 2]) -> Vec<u8> {
    format!("\u{feff}{text}")
        .encode_utf16()
        .flat_map(unit)
        .collect()
}

/// Every such event on the chain, with the contract that logged it.
async fn events<E: SolEvent>(stack: &Stack) -> Vec<(Address, E)> {
    let logs = stack
        .anvil
        .rpc(
            "eth_getLogs",
            json!([{"fromBlock": "0x0", "topics": [E::SIGNATURE_HASH]}]),
        )
        .await;
    let logs: Vec<alloy_primitives::Log> = serde_json::from_value(logs).unwrap();
    logs.iter()
        .map(|log| (log.address, E::decode_log_data(log).unwrap()))
        .collect()
}

/// Writes these bytes as a plain document with their true hash, as any other tool might.
async fn write_plain(stack: &Stack, nft: Address, bytes: &[u8]) -> Value {
    stack
        .anvil
        .send(
            PUBLISHER,
            Some(nft),
            set_metadata("", 0, bytes, ddokit_ddo::envelope::hash(bytes)),
        )
        .await
}

/// An NFT without a document, and its DID.
async fn empty_nft(stack: &Stack, owner: Address) -> (String, Address) {
    let name = "N".to_owned();
    let symbol = "S".to_owned();
    let uri = String::new();
    let none = Address::ZERO;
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
    stack
        .anvil
        .send(PUBLISHER, Some(stack.factory), call.abi_encode())
        .await;
    let nft = events::<NFTCreated>(stack).await.pop().unwrap().1.nft;
    (ddokit_testkit::did_of(nft), nft)
}

/// A resolved document as it is on chain, under another name.
fn renamed(resolved: &Value, name: &str) -> Value {
    let mut document = resolved.clone();
    document
        .as_object_mut()
        .unwrap()
        .retain(|key, _| !["nft", "datatokens", "event"].contains(&key.as_str()));
    document["metadata"]["name"] = name.into();
    document
}
