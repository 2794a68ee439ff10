//! One publisher who tries to stop the index, or to decide how much memory it takes.

use std::sync::{
    Arc,
    atomic::{AtomicUsize, Ordering},
};

use alloy_primitives::B256;
use alloy_sol_types::{SolCall, SolEvent};
use axum::Router;
use ddokit_chain::Wallet;
use ddokit_ddo::envelope::hash;
use ddokit_testkit::{Fault, Stub, abi::*, did_of, document, draft, eventually, get};
use serde_json::json;

use crate::{PUBLISHER, STRANGER, is_served, proxied, roomy};

const MAX_MIB: f64 = 200.0;

#[tokio::test]
async fn a_strangers_block_full_of_our_topic_stops_nothing() {
    let mut stack = roomy().await;
    let proxy = proxied(&mut stack, "").await;
    proxy.set(|request| Fault::MaxLogs(10_000).on_logs(request));
    stack
        .anvil
        .flood(MetadataCreated::SIGNATURE_HASH, 10_001, 0)
        .await;
    let (did, _) = stack.publish(&draft("After"), "").await;
    is_served(&stack.server, &did, "After").await;

    // Past ddokit's own limit on a reply, and while it catches up.
    stack.server.kill().await;
    stack
        .anvil
        .flood(MetadataCreated::SIGNATURE_HASH, 17, 1_000_000)
        .await;
    stack.cli.json(&format!("state {did} unlisted")).await;
    stack.restart("").await;
    assert_eq!(stack.cached(&did).await["nft"]["state"], 5);
}

#[tokio::test]
async fn an_nft_that_fills_a_block_itself_is_read_whole_and_so_is_its_neighbour() {
    let mut stack = roomy().await;
    let proxy = proxied(&mut stack, "").await;
    proxy.set(|request| Fault::MaxLogs(20).on_logs(request));
    let (noisy, _) = stack.create_nft(PUBLISHER).await;
    let (quiet, token) = stack.create_nft(PUBLISHER).await;
    let text = document(quiet, token, "Quiet").to_string().into_bytes();
    let mut calls = vec![(noisy, setMetaDataStateCall { state: 4 }.abi_encode()); 21];
    calls.push((quiet, set_metadata("", 0, &text, hash(&text))));
    stack.anvil.send_in_one_block(PUBLISHER, calls).await;
    is_served(&stack.server, &did_of(quiet), "Quiet").await;
    let status = stack.status(&format!("nft={noisy}")).await;
    assert_eq!(status["changes"].as_array().unwrap().len(), 21);
}

#[tokio::test]
async fn memory_follows_neither_the_size_of_a_block_nor_the_number_of_versions() {
    let mut stack = roomy().await;
    stack.server.kill().await;
    let assets = stack.create_nfts(PUBLISHER, 100).await;
    let snapshot = stack.anvil.snapshot().await;
    let updates = assets
        .iter()
        .map(|&(nft, token)| (nft, set_large_metadata(nft, token, "Large", None)));
    stack
        .anvil
        .send_in_one_block(PUBLISHER, updates.collect())
        .await;
    let (nft, token) = assets[0];
    let version = set_large_metadata(
        nft,
        token,
        "Sealed",
        Some(|bytes| Wallet::anvil(3).encrypt(bytes)),
    );
    stack
        .anvil
        .send_in_one_block(PUBLISHER, vec![(nft, version); 100])
        .await;

    stack.restart("").await;
    let total = async || {
        stack.server.search(&json!({"size": 0})).await.json()["hits"]["total"]["value"].take()
    };
    is_served(&stack.server, &did_of(assets[99].0), "Large").await;
    is_served(&stack.server, &did_of(nft), "Sealed").await;
    eventually("all assets", async || (total().await == 100).then_some(())).await;
    assert_eq!(
        stack.status(&format!("nft={nft}")).await["servedVersion"],
        101
    );
    let page = get(&format!("{}/explorer?q={}", stack.server.url, did_of(nft))).await;
    assert_eq!(page.status(), 200);

    stack.anvil.revert(snapshot).await;
    stack.anvil.mine(3).await;
    stack.synced().await;
    assert_eq!(total().await, 0);
    assert!(
        stack.server.peak_mib() < MAX_MIB,
        "{}",
        stack.server.peak_mib()
    );
}

#[tokio::test]
async fn only_the_newest_version_is_asked_for_and_another_on_demand() {
    let mut stack = roomy().await;
    stack.server.kill().await;
    let other = stack.cli.as_account(2).with("DDOKIT_DATABASE", "other.db");
    let other = other.serve("serve --no-index").await;
    let (nft, token) = stack.create_nft(PUBLISHER).await;
    let version = |number: usize| {
        let text = document(nft, token, &format!("Version {number}"))
            .to_string()
            .into_bytes();
        (
            nft,
            set_metadata(&other.url, 2, &Wallet::anvil(2).encrypt(&text), hash(&text)),
        )
    };
    stack
        .anvil
        .send_in_one_block(PUBLISHER, (1..=50).map(version).collect())
        .await;
    stack.restart("").await;
    is_served(&stack.server, &did_of(nft), "Version 50").await;

    let oldest = stack.status(&format!("nft={nft}")).await["versions"][0].take();
    assert!(
        oldest["error"].as_str().unwrap().contains("replaced it"),
        "{oldest}"
    );
    let by_tx = format!("txId={}", oldest["txId"].as_str().unwrap());
    eventually("the demand", async || {
        (stack.status(&by_tx).await["status"] == "indexed").then_some(())
    })
    .await;
    let metrics = get(&format!("{}/metrics", other.url)).await.text();
    assert!(
        metrics.contains("route=\"/api/services/decrypt\",status=\"201\"} 2\n"),
        "{metrics}"
    );
}

#[tokio::test]
async fn decryptors_that_hang_hold_up_no_other_publishers_asset() {
    let stack = roomy().await;
    let other = stack.cli.as_account(2).with("DDOKIT_DATABASE", "other.db");
    let other = other.serve("serve --no-index").await;
    let asked = Arc::new(AtomicUsize::new(0));
    let mut decryptors = Vec::new();
    let mut writes = Vec::new();
    for (nft, _) in stack.create_nfts(STRANGER, 128).await {
        let asked = asked.clone();
        let hang = async move || {
            asked.fetch_add(1, Ordering::Relaxed);
            std::future::pending::<()>().await
        };
        let decryptor = Stub::start(Router::new().fallback(hang)).await;
        writes.push((nft, set_metadata(&decryptor.url, 2, b"noise", B256::ZERO)));
        decryptors.push(decryptor);
    }
    stack.anvil.send_in_one_block(STRANGER, writes).await;
    eventually("the first requests", async || {
        (asked.load(Ordering::Relaxed) >= 32).then_some(())
    })
    .await;

    let (did, _) = stack
        .publish(&draft("Honest"), &format!("--provider {}", other.url))
        .await;
    is_served(&stack.server, &did, "Honest").await;
    // It has not waited for any of them to time out.
    let queue = stack.server.cache("state/retryQueue").await.text();
    assert!(
        !queue.contains(&ddokit_fetch::Error::Timeout.to_string()),
        "{queue}"
    );
}
