use alloy_primitives::hex;
use axum::{Json, Router, http::StatusCode, routing::get};
use ddokit_testkit::{CANARY, Fault, Proxy, Stub, draft};
use serde_json::json;

use crate::{MetadataCreated, PUBLISHER, events, on_both, ours};

on_both! {
    async fn an_encrypted_asset_resolves_with_all_that_the_chain_adds(stack) {
        let mut file = draft("Rain");
        file["services"] = json!([file["services"][0], file["services"][0]]);
        file["custom"] = json!({"kept": [1, null]});
        file["nft"] = json!({"name": "Rain NFT", "tokenURI": "ipfs://x", "owner": "forged"});
        stack.cli.write("a.json", &file);
        let published = stack.cli.json("publish a.json").await;
        let asset = stack.resolve(published["did"].as_str().unwrap()).await;

        assert_eq!(
            (&asset["id"], &asset["nftAddress"]),
            (&published["did"], &published["nftAddress"])
        );
        assert_eq!(
            (&asset["metadata"]["description"], &asset["custom"]),
            (&file["metadata"]["description"], &file["custom"])
        );
        let tx = published["transactions"]
            .as_array()
            .unwrap()
            .last()
            .unwrap();
        let block = stack
            .anvil
            .rpc("eth_getBlockByNumber", json!(["latest", false]))
            .await;
        let time = jiff::Timestamp::from_second(
            i64::from_str_radix(&block["timestamp"].as_str().unwrap()[2..], 16).unwrap(),
        )
        .unwrap();
        let number = stack.anvil.head().await;
        assert_eq!(
            asset["event"],
            json!({
                "tx": tx,
                "block": number,
                "from": PUBLISHER.to_string(),
                "contract": asset["nftAddress"],
                "datetime": time,
            })
        );
        let created = &asset["nft"]["created"];
        assert!(created.as_str().unwrap() <= time.to_string().as_str());
        assert_eq!(
            asset["nft"],
            json!({
                "address": asset["nftAddress"],
                "name": "Rain NFT",
                "symbol": "DN-1",
                "owner": PUBLISHER.to_string(),
                "state": 0,
                "created": created,
                "tokenURI": "ipfs://x",
            })
        );
        let token = |index: usize| {
            json!({
                "address": published["datatokens"][index],
                "name": "Datatoken",
                "symbol": format!("DT-{}", index + 1),
                "serviceId": index.to_string(),
            })
        };
        assert_eq!(asset["datatokens"], json!([token(0), token(1)]));

        let (_, event) = events::<MetadataCreated>(&stack).await.remove(0);
        assert_eq!(
            (&event.flags[..], &event.url),
            (&[2][..], &stack.server.url)
        );
        let input = stack
            .anvil
            .rpc("eth_getTransactionByHash", json!([tx]))
            .await
            .to_string();
        assert!(!input.contains(&hex::encode("rainfall")) && !asset.to_string().contains(CANARY));
    }

    async fn every_encoding_resolves_and_none_shows_the_files(stack) {
        for (flags, byte) in [
            ("--plain", 0),
            ("--plain --ocean-node-hash", 0),
            ("--plain --compress", 1),
            ("--compress", 3),
        ] {
            let (did, _) = stack.publish(&draft(flags), flags).await;
            assert_eq!(stack.resolve(&did).await["metadata"]["name"], flags);
            let (_, event) = events::<MetadataCreated>(&stack).await.pop().unwrap();
            assert_eq!(event.flags[..], [byte]);
            assert!(!String::from_utf8_lossy(&event.data).contains("canary"));
        }
    }

    async fn bad_input_costs_no_gas(stack) {
        let cli = &stack.cli;
        let good = draft("Good");
        cli.write("good.json", &good);
        let mut bad = good.clone();
        bad["metadata"]["name"] = json!(null);
        bad["services"][0]["timeout"] = json!("soon");
        cli.write("bad.json", &bad);
        let outcome = cli.run("publish good.json bad.json missing.json").await;
        outcome
            .fails(2, "$.metadata.name: is required")
            .fails(2, "$.services[0].timeout")
            .fails(2, "missing.json");

        for (key, value, words) in [
            ("chainId", json!(137), "for chain 137"),
            ("padding", json!("x".repeat(130_000)), "too large"),
        ] {
            let mut bad = good.clone();
            bad[key] = value;
            cli.write("bad.json", &bad);
            cli.run("publish good.json bad.json")
                .await
                .fails(2, words)
                .fails(2, "bad.json");
        }
        cli.with("DDOKIT_PROVIDER", "")
            .run("publish good.json")
            .await
            .fails(2, "needs a provider");
        cli.run("publish good.json --provider https://me:secret@example.com")
            .await
            .fails(2, "no credentials");
        cli.run(&format!("publish good.json --factory {PUBLISHER}"))
            .await
            .fails(2, "is not ddokit's AssetFactory");
        assert_eq!(stack.anvil.sent(PUBLISHER, "pending").await, 0);
    }

    async fn a_bad_provider_costs_no_gas(stack) {
        let root = |chain: u64| get(async move || Json(json!({"chainIds": [chain]})));
        let stub = Stub::start(
            Router::new()
                .route("/polygon/", root(137))
                .route("/page/", get(async || "<html>"))
                .route("/failing/", root(8996))
                .route(
                    "/failing/api/services/encrypt",
                    axum::routing::post(async || (StatusCode::INTERNAL_SERVER_ERROR, "no key")),
                )
                .route("/lying/", root(8996))
                .route(
                    "/lying/api/services/encrypt",
                    axum::routing::post(async || "0x04"),
                ),
        )
        .await;
        stack.cli.write("a.json", &draft("Rain"));
        for (path, words) in [
            ("polygon", "not chain 8996"),
            ("page//", "a web page"),
            ("failing", "HTTP 500: no key"),
            ("lying", "not a ciphertext"),
        ] {
            stack
                .cli
                .run(&format!("publish a.json --provider {}/{path}", stub.url))
                .await
                .fails(1, words);
        }
        stack
            .cli
            .run(&format!(
                "publish a.json --provider {}",
                Stub::dead_url().await
            ))
            .await
            .fails(1, "refused");
        assert_eq!(stack.anvil.sent(PUBLISHER, "pending").await, 0);
    }

    async fn a_resolved_document_is_not_published_twice(stack) {
        let (did, _) = stack.publish(&draft("Rain"), "").await;
        stack.cli.write("copy.json", &stack.resolve(&did).await);
        stack
            .cli
            .run("publish copy.json")
            .await
            .fails(2, "already published; update it");
    }

    async fn an_asset_without_services_needs_no_provider_when_plain(stack) {
        stack.cli.write(
            "a.json",
            &json!({"version": "4.5.0", "metadata": draft("Rain")["metadata"]}),
        );
        let published = stack
            .cli
            .with("DDOKIT_PROVIDER", "")
            .json("publish a.json --plain")
            .await;
        assert_eq!(
            stack.resolve(published["did"].as_str().unwrap()).await["datatokens"],
            json!([])
        );
    }
}

#[tokio::test]
async fn our_factory_takes_one_transaction() {
    let stack = ours().await;
    let mut file = draft("Rain");
    file["services"] = json!(vec![file["services"][0].clone(); 3]);
    stack.publish(&file, "").await;
    assert_eq!(stack.anvil.sent(PUBLISHER, "pending").await, 1);
}

#[tokio::test]
async fn one_failed_send_does_not_stop_the_other_files() {
    let stack = ours().await;
    let mut sends = 0..;
    let second_fails = move |request: &serde_json::Value| match request["method"]
        == "eth_sendRawTransaction"
        && sends.next() == Some(1)
    {
        true => Fault::error(-32000, "insufficient funds"),
        false => Fault::None,
    };
    let proxy = Proxy::start(&stack.anvil.url, second_fails).await;
    ["a", "b", "c"]
        .iter()
        .for_each(|name| stack.cli.write(name, &draft(name)));

    let outcome = stack
        .cli
        .with("ETH_RPC_URL", &proxy.url)
        .run("publish a b c")
        .await;
    assert_eq!(
        outcome
            .fails(1, "1 of 3 files were not published")
            .stdout
            .lines()
            .count(),
        2
    );
    let again = stack.cli.run("publish a b c").await;
    assert_eq!(again.ok().matches("already published").count(), 2);
    assert_eq!(stack.anvil.sent(PUBLISHER, "pending").await, 3);
}
