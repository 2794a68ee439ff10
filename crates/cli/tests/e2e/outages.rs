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
        let snapshot = stack.anvil.snapshot().await;
        let first = stack.anvil.head().await + 1;
        let did = orphaned(&stack, "Zanzibar").await;
        let mut transactions = Vec::new();
        for block in first..=stack.anvil.head().await {
            let position = json!([U64::from(block), "0x0"]);
            transactions.push(stack.anvil.rpc("eth_getRawTransactionByBlockNumberAndIndex", position).await);
        }
        stack.anvil.revert(snapshot).await;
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
    let log = stack.server.log();
    assert!(
        log.contains("node 2 serves chain 1") && log.contains("using node 3 of 3"),
        "{log}"
    );

    // The database knows the chain, so the first node to answer does not decide it.
    first.set(|_| Fault::Html);
    second.set(|_| Fault::None);
    stack.restart(&format!("--rpc-url {urls} {QUICKLY}")).await;
    stack.update(&did, &draft("Hail"), "").await;
    is_served(&stack.server, &did, "Hail").await;
}

#[tokio::test]
async fn no_node_of_a_careless_list_gets_the_key_of_the_next() {
    let seen = std::sync::Arc::new(std::sync::Mutex::new(String::new()));
    let paths = seen.clone();
    let record = async move |uri: axum::http::Uri| paths.lock().unwrap().push_str(&uri.to_string());
    let node = ddokit_testkit::Stub::start(axum::Router::new().fallback(record)).await;
    let dead = ddokit_testkit::Stub::dead_url()
        .await
        .replace("http://", "");
    for joint in [",wss://", " http://", ";http://", ",", ", "] {
        let urls = format!("{}/first{joint}{dead}/canary", node.url);
        let cli = ddokit_testkit::Cli::new(crate::BINARY).with("ETH_RPC_URL", urls);
        let outcome = cli.run("events").await;
        assert!(outcome.code != 0 && !outcome.stderr.contains("canary"));
    }
    let seen = seen.lock().unwrap();
    assert!(
        seen.contains("/first") && !seen.contains("canary"),
        "{seen}"
    );
}

#[tokio::test]
async fn a_reindex_loses_nothing_to_a_node_that_is_mute_or_behind() {
    let mut stack = ours().await;
    let (kept, _) = stack.publish(&draft("Old"), "").await;
    let old_head = U64::from(stack.anvil.head().await);
    stack.update(&kept, &draft("Kept"), "").await;
    let (late, _) = stack.publish(&draft("Late"), "").await;
    // Beyond the reach of the second look.
    stack.anvil.mine(1100).await;
    stack.synced().await;
    let behind = move |request: &Value| match request["params"][0].as_str() {
        Some("latest") if request["method"] == "eth_getBlockByNumber" => {
            Fault::with_params(request, json!([old_head, false]))
        }
        _ => Fault::None,
    };
    let proxy = Proxy::start(&stack.anvil.url, behind).await;
    let flags = format!("--rpc-url {} --reindex {QUICKLY}", proxy.url);
    let rival = stack.cli.as_account(3);
    rival
        .run(&format!("serve --listen 127.0.0.1:0 {flags}"))
        .await
        .fails(2, "would lose assets");

    proxy.set(mute);
    stack.restart(&flags).await;
    let still_serves = async || {
        for (did, name) in [(&kept, "Kept"), (&late, "Late")] {
            let asset = stack
                .server
                .cache(&format!("assets/ddo/{did}"))
                .await
                .json();
            assert_eq!(asset["metadata"]["name"], name);
        }
    };
    reports(&stack.server, "gives no logs").await;
    still_serves().await;
    proxy.set(behind);
    reports(&stack.server, "behind").await;
    still_serves().await;
    proxy.set(|_| Fault::None);
    eventually("the end of the reindex", async || {
        still_serves().await;
        let health = stack.server.health().await;
        health["chains"]["8996"]
            .get("reindexing")
            .is_none()
            .then_some(())
    })
    .await;
    still_serves().await;
    assert_eq!(
        stack.status(&format!("did={kept}")).await["servedVersion"],
        2
    );
}

#[tokio::test]
async fn a_start_that_fails_leaves_the_first_releases_database_unmigrated() {
    let cli = ddokit_testkit::Cli::new(crate::BINARY);
    let released = ddokit_testkit::root().join("tests/released/a2e6add/ddokit.db");
    std::fs::copy(&released, cli.path("ddokit.db")).unwrap();
    cli.write("assets.json", &"[]");
    for flags in [
        "--purgatory-assets assets.json --purgatory-accounts none.json",
        "--ipfs-gateway nowhere",
    ] {
        cli.run(&format!("serve --listen 127.0.0.1:0 {flags}"))
            .await
            .fails(2, "cannot be used");
        let bytes = std::fs::read(cli.path("ddokit.db")).unwrap();
        assert!(!bytes.windows(13).any(|name| name == b"asset_changes"));
        assert!(
            cli.path("ddokit.db-wal")
                .metadata()
                .map_or(true, |log| log.len() == 0)
        );
    }
}

#[tokio::test]
async fn a_bloom_with_every_bit_set_proves_no_missing_log() {
    let mut stack = ours().await;
    let fill = |block: &mut Value| {
        if block.get("logsBloom").is_some() {
            block["logsBloom"] = json!(alloy_primitives::Bloom::repeat_byte(0xff));
        }
    };
    let proxy = Proxy::start(&stack.anvil.url, move |_| {
        Fault::Edit(std::sync::Arc::new(fill))
    })
    .await;
    stack
        .restart(&format!("--rpc-url {} --poll-interval 0.01", proxy.url))
        .await;
    // Enough polls for several second looks.
    for _ in 0..60 {
        stack.anvil.mine(1).await;
        stack.synced().await;
    }
    assert!(
        !stack.server.log().contains("logs"),
        "{}",
        stack.server.log()
    );
}
