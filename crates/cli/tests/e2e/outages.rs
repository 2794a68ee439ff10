//! A node's bad minute costs no asset.

use std::time::Duration;

use alloy_primitives::U64;
use ddokit_testkit::{
    Anvil, Fault, Proxy, Server, Stack, draft, eventually, get, on_each_database,
};
use serde_json::{Value, json};

use crate::{is_served, ours, proxied, stack};

const QUICKLY: &str = "--poll-interval 0.02";

async fn reports(server: &Server, words: &str) {
    eventually(words, async || {
        let health = server.health().await;
        (health["status"] == "degraded" && health.to_string().contains(words)).then_some(())
    })
    .await
}

async fn is_well(server: &Server) {
    eventually("good health", async || {
        (server.health().await["status"] == "ok").then_some(())
    })
    .await
}

fn mute(request: &Value) -> Fault {
    Fault::Result(json!([])).on_logs(request)
}

/// An asset whose document the cache has, and whose provider is gone.
async fn orphaned(stack: &Stack, name: &str) -> String {
    let other = stack.cli.as_account(2).with("DDOKIT_DATABASE", "other.db");
    let other = other.serve("serve --no-index").await;
    let (did, _) = stack
        .publish(&draft(name), &format!("--provider {}", other.url))
        .await;
    is_served(&stack.server, &did, name).await;
    did
}

#[tokio::test]
async fn an_old_head_is_no_reorg_however_long_it_lasts() {
    let mut stack = ours().await;
    let proxy = proxied(&mut stack, QUICKLY).await;
    let old = U64::from(stack.anvil.head().await);
    stack.synced().await;
    let (did, _) = stack.publish(&draft("Rain"), "").await;
    stack.synced().await;
    proxy.set(move |request| match request["params"][0].as_str() {
        Some("latest") => Fault::with_params(request, json!([old, false])),
        _ => Fault::None,
    });
    tokio::time::sleep(Duration::from_secs(4)).await;
    reports(&stack.server, "behind").await;
    assert_eq!(
        stack
            .server
            .cache(&format!("assets/ddo/{did}"))
            .await
            .status(),
        200
    );
    proxy.set(|_| Fault::None);
    is_well(&stack.server).await;
}

on_each_database! {
    async fn a_document_whose_provider_is_gone_outlasts_a_reorg_a_reindex_and_a_move(engine) {
        let mut stack = stack(engine).await;
        let snapshot = stack.anvil.rpc("evm_snapshot", json!([])).await;
        let first = stack.anvil.head().await + 1;
        let did = orphaned(&stack, "Zanzibar").await;
        let mut transactions = Vec::new();
        for block in first..=stack.anvil.head().await {
            let position = json!([U64::from(block), "0x0"]);
            transactions.push(stack.anvil.rpc("eth_getRawTransactionByBlockNumberAndIndex", position).await);
        }
        stack.anvil.rpc("evm_revert", json!([snapshot])).await;
        stack.anvil.mine(9).await;
        assert!(stack.cached(&did).await["error"].is_string());
        for transaction in transactions {
            stack.anvil.rpc("eth_sendRawTransactionSync", json!([transaction])).await;
        }
        assert_eq!(stack.cached(&did).await["metadata"]["name"], "Zanzibar");
        stack.restart("--reindex").await;
        assert_eq!(stack.cached(&did).await["metadata"]["name"], "Zanzibar");

        stack.cli.json("export backup.jsonl").await;
        let moved = stack.cli.as_account(3).with("DDOKIT_DATABASE", "moved.db");
        moved.json("import backup.jsonl").await;
        is_served(&moved.serve("serve").await, &did, "Zanzibar").await;

        stack.cli.json(&format!("state {did} revoked")).await;
        stack.synced().await;
        stack.cli.json("import backup.jsonl").await;
        assert!(!stack.cli.run("export").await.ok().contains("Zanzibar"));
    }
}

#[tokio::test]
async fn logs_that_a_header_shows_and_the_node_withholds_are_reported_and_then_added() {
    let mut stack = ours().await;
    let proxy = proxied(&mut stack, QUICKLY).await;
    let (old, _) = stack.publish(&draft("Old"), "").await;
    stack.synced().await;
    proxy.set(mute);
    let (new, _) = stack.publish(&draft("New"), "").await;
    stack.update(&old, &draft("Renamed"), "").await;
    reports(&stack.server, "whose header shows").await;
    stack.anvil.mine(1100).await;
    stack.synced().await;
    stack
        .restart(&format!("--rpc-url {} {QUICKLY}", proxy.url))
        .await;
    reports(&stack.server, "whose header shows").await;
    is_served(&stack.server, &old, "Old").await;

    proxy.set(|_| Fault::None);
    is_served(&stack.server, &new, "New").await;
    is_served(&stack.server, &old, "Renamed").await;
    is_well(&stack.server).await;
}

#[tokio::test]
async fn an_update_of_an_nft_whose_creation_was_left_out_starts_a_repair() {
    let mut stack = ours().await;
    stack.server.kill().await;
    let (nft, token) = stack.create_nft(crate::PUBLISHER).await;
    let created = U64::from(stack.anvil.head().await);
    stack.anvil.mine(1100).await;
    let forgetful = move |request: &Value| {
        let forget = move |logs: &mut Value| {
            logs.as_array_mut()
                .unwrap()
                .retain(|log| log["blockNumber"] != json!(created))
        };
        Fault::Edit(std::sync::Arc::new(forget)).on_logs(request)
    };
    let proxy = Proxy::start(&stack.anvil.url, forgetful).await;
    stack
        .restart(&format!("--rpc-url {} {QUICKLY}", proxy.url))
        .await;
    stack.synced().await;
    let text = ddokit_testkit::document(nft, token, "Lost").to_string();
    crate::write_plain(&stack, nft, text.as_bytes()).await;
    reports(&stack.server, &format!("creation of {nft}")).await;

    proxy.set(|_| Fault::None);
    is_served(&stack.server, &ddokit_testkit::did_of(nft), "Lost").await;
    is_well(&stack.server).await;
}

#[tokio::test]
async fn a_reindex_serves_meanwhile_and_a_start_that_fails_changes_nothing() {
    let mut stack = ours().await;
    let (did, _) = stack.publish(&draft("Rain"), "").await;
    stack.synced().await;
    let before = stack.server.health().await["chains"]["8996"]["indexed"].take();
    let rival = stack.cli.as_account(3);
    for flags in [
        stack.server.same_port(),
        "--listen 127.0.0.1:0 --ipfs-gateway nowhere".to_owned(),
    ] {
        stack.server.freeze().await;
        assert_ne!(rival.run(&format!("serve --reindex {flags}")).await.code, 0);
        let health = rival.with("DDOKIT_PROVIDER", "").json("status").await;
        assert_eq!(health["chains"]["8996"]["indexed"], before);
    }

    let stalling = |request: &Value| Fault::error(-32603, "internal error").on_logs(request);
    let proxy = Proxy::start(&stack.anvil.url, stalling).await;
    stack
        .restart(&format!("--rpc-url {} --reindex", proxy.url))
        .await;
    assert_eq!(
        stack.server.health().await["chains"]["8996"]["reindexing"],
        true
    );
    assert_eq!(
        stack
            .server
            .cache(&format!("assets/ddo/{did}"))
            .await
            .status(),
        200
    );
    assert_eq!(stack.cli.json("search rain").await["total"], 1);
    proxy.set(|_| Fault::None);
    assert_eq!(stack.cached(&did).await["metadata"]["name"], "Rain");
    assert_eq!(
        stack.server.health().await["chains"]["8996"].get("reindexing"),
        None
    );
}

#[tokio::test]
async fn the_server_starts_and_serves_while_its_node_is_down() {
    let mut stack = ours().await;
    let (old, _) = stack.publish(&draft("Old"), "").await;
    stack.synced().await;
    let proxy = Proxy::start(&stack.anvil.url, |_| Fault::Drop).await;
    stack.restart(&format!("--rpc-url {}", proxy.url)).await;
    is_served(&stack.server, &old, "Old").await;
    reports(&stack.server, "RPC node").await;
    assert!(stack.server.health().await["chains"]["8996"]["error"].is_string());
    let resolve = format!("{}/1.0/identifiers/{old}", stack.server.url);
    assert!(get(&resolve).await.status() >= 500);

    proxy.set(|_| Fault::None);
    is_well(&stack.server).await;
    let (new, _) = stack.publish(&draft("New"), "").await;
    is_served(&stack.server, &new, "New").await;
}

#[tokio::test]
async fn another_node_takes_over_from_one_that_is_down_mute_or_on_another_chain() {
    let mut stack = ours().await;
    let foreign = Anvil::with_id(1, &[]).await;
    let first = Proxy::start(&stack.anvil.url, |_| Fault::None).await;
    let second = Proxy::start(&stack.anvil.url, |_| Fault::None).await;
    let urls = format!("{},{},{}", first.url, foreign.url, second.url);
    stack.restart(&format!("--rpc-url {urls} {QUICKLY}")).await;
    stack.synced().await;
    assert!(second.take().is_empty());

    first.set(|_| Fault::Html);
    let (did, _) = stack.publish(&draft("Rain"), "").await;
    is_served(&stack.server, &did, "Rain").await;
    first.set(|_| Fault::None);
    second.set(mute);
    stack.update(&did, &draft("Snow"), "").await;
    is_served(&stack.server, &did, "Snow").await;
}
