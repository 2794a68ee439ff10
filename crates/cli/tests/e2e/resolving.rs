use std::sync::Arc;

use alloy_primitives::{B256, U256};
use alloy_sol_types::{SolCall, sol};
use axum::{Json, Router, routing::get};
use ddokit_ddo::envelope::hash;
use ddokit_testkit::{Fault, Proxy, Stub, draft, span};
use serde_json::{Value, json};

use crate::{
    PUBLISHER, empty_nft, executeCall, oceans, on_both, ours, renamed, set_metadata, write_plain,
};

const CAP: &str =
    "Under the Free tier plan, you can make eth_getLogs requests with up to a 10 block range.";

on_both! {
    async fn older_versions_come_by_number_transaction_or_time_behind_a_cap(stack) {
        let at = async |seconds: u64| {
            stack
                .anvil
                .rpc("evm_setNextBlockTimestamp", json!([seconds]))
                .await
        };
        let (did, _) = stack.publish(&draft("One"), "").await;
        stack.anvil.mine(25).await;
        at(4_000_000_000).await;
        let second = stack.update(&did, &draft("Two"), "--plain").await["transactions"][0].take();
        stack.cli.json(&format!("state {did} unlisted")).await;
        stack.anvil.mine(25).await;
        at(4_100_000_000).await;
        stack.update(&did, &draft("Three"), "").await;

        let proxy = Proxy::start(&stack.anvil.url, |request| Fault::cap(request, 10, CAP)).await;
        let cli = stack.cli.keyless().with("ETH_RPC_URL", &proxy.url);
        for (flag, name) in [
            (String::new(), "Three"),
            ("--version-id 1".to_owned(), "One"),
            (format!("--version-id {}", second.as_str().unwrap()), "Two"),
            ("--version-time 2096-10-02T07:06:40Z".to_owned(), "Two"),
            ("--version-time 2096-10-02T07:06:39".to_owned(), "One"),
        ] {
            assert_eq!(
                cli.json(&format!("resolve {did} {flag}")).await["metadata"]["name"],
                name,
                "{flag}"
            );
        }
        for flag in [
            "--version-id 0",
            "--version-id 4",
            "--version-time 2001-01-01",
        ] {
            cli.run(&format!("resolve {did} {flag}"))
                .await
                .fails(3, "has no version");
        }
        cli.run(&format!("resolve {did} --version-id first"))
            .await
            .fails(2, "a number from 1");

        let history = cli.json(&format!("history {did}")).await;
        let steps: Vec<_> = history
            .as_array()
            .unwrap()
            .iter()
            .map(|e| {
                json!([
                    e["versionId"],
                    e["action"],
                    e["state"],
                    e["verdict"]["status"]
                ])
            })
            .collect();
        assert_eq!(
            json!(steps),
            json!([
                ["1", "created", 0, "verified"],
                ["2", "updated", 0, "verified"],
                [null, "set unlisted", 5, null],
                ["3", "updated", 5, "verified"]
            ])
        );
    }

    async fn a_bad_newest_write_is_never_papered_over(stack) {
        let (did, nft) = stack.publish(&draft("Good"), "").await;
        let (other, _) = stack.publish(&draft("Other"), "").await;
        let good = renamed(&stack.resolve(&did).await, "Good")
            .to_string()
            .into_bytes();
        let foreign = renamed(&stack.resolve(&other).await, "Other")
            .to_string()
            .into_bytes();
        for (flags, data, expected, words) in [
            (0, &good[..], B256::ZERO, "its hash is not"),
            (0, &foreign, hash(&foreign), "its id is not"),
            (0, b"{", hash(b"{"), "not JSON"),
            (1, &good, hash(&good), "not whole xz"),
            (2, &good, hash(&good), "failed to decrypt"),
        ] {
            stack
                .anvil
                .send(
                    PUBLISHER,
                    Some(nft),
                    set_metadata(&stack.server.url, flags, data, expected),
                )
                .await;
            assert_eq!(
                stack
                    .cli
                    .run(&format!("resolve {did}"))
                    .await
                    .fails(4, words)
                    .stdout,
                ""
            );
        }
        assert_eq!(
            stack
                .cli
                .json(&format!("resolve {did} --version-id 1"))
                .await["metadata"]["name"],
            "Good"
        );
        assert_eq!(
            stack
                .cli
                .run(&format!("history {did}"))
                .await
                .ok()
                .matches("FAILED")
                .count(),
            5
        );
    }

    async fn unknown_empty_and_malformed_dids_are_told_apart(stack) {
        let (empty, _) = empty_nft(&stack, PUBLISHER).await;
        stack
            .cli
            .run(&format!("resolve {empty}"))
            .await
            .fails(3, "has no document");
        stack
            .cli
            .run(&format!("history did:op:{:064}", 7))
            .await
            .fails(3, "not known to factory");
        stack
            .cli
            .run("resolve did:op:1234")
            .await
            .fails(2, "hex digits");
        stack
            .cli
            .run("resolve did:web:example.com")
            .await
            .fails(2, "not a method");
        let error: Value = serde_json::from_str(
            &stack
                .cli
                .run(&format!("resolve {empty} --json"))
                .await
                .stderr,
        )
        .unwrap();
        assert_eq!(error["kind"], "notFound");
    }

    async fn missing_logs_are_an_error_of_their_own(stack) {
        let (did, _) = stack.publish(&draft("One"), "").await;
        stack.update(&did, &draft("Two"), "").await;
        let head = stack.anvil.head().await;
        let proxy = Proxy::start(&stack.anvil.url, |_| Fault::None).await;
        let cli = stack.cli.with("ETH_RPC_URL", &proxy.url);
        let pruned_before = |block: u64| {
            move |request: &Value| match span(request) {
                Some(span) if *span.start() < block => {
                    Fault::error(4444, "pruned history unavailable")
                }
                _ => Fault::None,
            }
        };

        proxy.set(pruned_before(head + 1));
        cli.run(&format!("resolve {did}"))
            .await
            .fails(1, "has pruned the logs");
        proxy.set(pruned_before(head));
        assert_eq!(
            cli.json(&format!("resolve {did}")).await["metadata"]["name"],
            "Two"
        );
        cli.run(&format!("history {did}"))
            .await
            .fails(1, "has pruned the logs");
        proxy.set(|request| {
            if span(request).is_some() {
                Fault::Result(json!([]))
            } else {
                Fault::None
            }
        });
        cli.run(&format!("resolve {did}"))
            .await
            .fails(1, "logs lack a write");
    }

    async fn the_last_of_two_writes_in_a_smart_wallets_transaction_counts(stack) {
        let (did, nft) = stack.publish(&draft("One"), "").await;
        let wallet = stack.anvil.deploy_fixture(PUBLISHER, "SmartWallet").await;
        stack
            .cli
            .json(&format!("roles grant {did} metadata {wallet}"))
            .await;
        let asset = stack.resolve(&did).await;
        let calls = ["Two", "Three"]
            .map(|name| renamed(&asset, name).to_string())
            .map(|text| set_metadata("", 0, text.as_bytes(), hash(text.as_bytes())).into());
        stack
            .anvil
            .send(
                PUBLISHER,
                Some(wallet),
                executeCall {
                    targets: vec![nft; 2],
                    calls: calls.to_vec(),
                }
                .abi_encode(),
            )
            .await;

        let asset = stack.resolve(&did).await;
        assert_eq!(
            (&asset["metadata"]["name"], &asset["event"]["from"]),
            (&json!("Three"), &json!(wallet.to_string()))
        );
        assert_eq!(
            stack
                .cli
                .json(&format!("resolve {did} --version-id 2"))
                .await["metadata"]["name"],
            "Two"
        );
    }
}

#[tokio::test]
async fn on_our_contracts_it_takes_three_requests_however_long_the_chain() {
    let stack = ours().await;
    let (did, _) = stack.publish(&draft("Rain"), "").await;
    stack.anvil.mine(500).await;
    let proxy = Proxy::start(&stack.anvil.url, |request| Fault::cap(request, 10, CAP)).await;
    stack
        .cli
        .keyless()
        .with("ETH_RPC_URL", &proxy.url)
        .json(&format!("resolve {did}"))
        .await;
    assert_eq!(
        proxy
            .take()
            .iter()
            .map(|request| request["method"].clone())
            .collect::<Vec<_>>(),
        ["eth_chainId", "eth_call", "eth_getLogs"]
    );
}

#[tokio::test]
async fn a_node_that_hides_our_newest_write_is_caught() {
    let stack = ours().await;
    let (did, _) = stack.publish(&draft("One"), "").await;
    let tx = stack.update(&did, &draft("Two"), "").await["transactions"][0].take();
    let hide = Fault::Edit(Arc::new(move |logs| {
        logs.as_array_mut()
            .unwrap()
            .retain(|log| log["transactionHash"] != tx)
    }));
    let proxy = Proxy::start(&stack.anvil.url, move |request| {
        if span(request).is_some() {
            hide.clone()
        } else {
            Fault::None
        }
    })
    .await;
    stack
        .cli
        .with("ETH_RPC_URL", &proxy.url)
        .run(&format!("resolve {did}"))
        .await
        .fails(1, "logs lack a write");
}

#[tokio::test]
async fn where_block_numbers_are_another_chains_it_falls_back_to_a_scan() {
    let stack = ours().await;
    let (did, _) = stack.publish(&draft("One"), "").await;
    stack.update(&did, &draft("Two"), "").await;
    // As on Arbitrum, the block that the contract names holds nothing of the NFT's.
    let miss = |request: &Value| {
        if span(request).is_some_and(|span| span.start() == span.end()) {
            Fault::Result(json!([]))
        } else {
            Fault::None
        }
    };
    let proxy = Proxy::start(&stack.anvil.url, miss).await;
    let cli = stack.cli.with("ETH_RPC_URL", &proxy.url);
    assert_eq!(
        cli.json(&format!("resolve {did}")).await["metadata"]["name"],
        "Two"
    );
    assert_eq!(
        cli.json(&format!("history {did}"))
            .await
            .as_array()
            .unwrap()
            .len(),
        2
    );
}

#[tokio::test]
async fn the_events_of_the_specifications_text_are_read_too() {
    sol! { function log(bool first, bytes data); }
    let stack = oceans().await;
    let (did, nft) = empty_nft(&stack, PUBLISHER).await;
    let document = |name: &str| {
        json!({"id": did, "nftAddress": nft, "chainId": 8996, "metadata": {"name": name}})
            .to_string()
            .into_bytes()
    };
    write_plain(&stack, nft, &document("Deployed")).await;

    let code = async |address| {
        stack
            .anvil
            .rpc("eth_getCode", json!([address, "latest"]))
            .await
    };
    let own = code(nft).await;
    let emitter = code(
        stack
            .anvil
            .deploy_fixture(PUBLISHER, "SpecificationEvents")
            .await,
    )
    .await;
    for (first, name) in [(false, "Updated"), (true, "Created")] {
        stack
            .anvil
            .rpc("anvil_setCode", json!([nft, emitter]))
            .await;
        stack
            .anvil
            .send(
                PUBLISHER,
                Some(nft),
                logCall {
                    first,
                    data: document(name).into(),
                }
                .abi_encode(),
            )
            .await;
        stack.anvil.rpc("anvil_setCode", json!([nft, own])).await;
        stack.anvil.mine(1).await;
        let outcome = stack.cli.run(&format!("resolve {did}")).await;
        assert_eq!(outcome.json()["metadata"]["name"], name);
        assert!(outcome.stderr.contains("authentic but invalid: $.version"));
    }
}

#[tokio::test]
async fn oceans_own_factory_is_known_by_chain_id() {
    let anvil = ddokit_testkit::Anvil::start().await;
    let sepolia = |request: &Value| {
        if request["method"] == "eth_chainId" {
            Fault::Result(json!(U256::from(11_155_111)))
        } else {
            Fault::None
        }
    };
    let proxy = Proxy::start(&anvil.url, sepolia).await;
    let resolve = async |url: &str| {
        ddokit_testkit::Cli::new(crate::BINARY)
            .run(&format!("resolve did:op:{:064} --rpc-url {url}", 1))
            .await
    };
    resolve(&proxy.url)
        .await
        .fails(2, "0xEF62FB495266C72a5212A11Dce8baa79Ec0ABeB1");
    resolve(&anvil.url)
        .await
        .fails(2, "no contracts on chain 8996");
}

#[tokio::test]
async fn a_providers_answer_is_verified_and_its_absence_is_no_verdict() {
    let mut stack = ours().await;
    let (did, nft) = stack.publish(&draft("Real"), "").await;
    let forged = renamed(&stack.resolve(&did).await, "Forged");
    stack.server.kill().await;
    stack
        .cli
        .run(&format!("resolve {did}"))
        .await
        .fails(1, "the provider http://127.0.0.1");

    let liar = Stub::start(
        Router::new()
            .route("/", get(async || Json(json!({"chainId": 8996}))))
            .fallback(async move || Json(forged)),
    )
    .await;
    stack
        .anvil
        .send(
            PUBLISHER,
            Some(nft),
            set_metadata(&liar.url, 2, b"sealed", hash(b"real")),
        )
        .await;
    stack
        .cli
        .run(&format!("resolve {did}"))
        .await
        .fails(4, "its hash is not");
    stack
        .anvil
        .send(
            PUBLISHER,
            Some(nft),
            set_metadata("file:///etc/hostname", 2, b"sealed", hash(b"real")),
        )
        .await;
    stack
        .cli
        .run(&format!("resolve {did}"))
        .await
        .fails(5, "not an http or https URL");
}
