//! A buyer's money and account, with providers and hosts that misbehave.

use std::{
    sync::{Arc, Mutex},
    time::Duration,
};

use alloy_primitives::{Address, Bytes, U256, hex, keccak256, utils::parse_ether};
use alloy_sol_types::{SolCall, SolValue};
use axum::{
    Json, Router,
    extract::Request,
    http::{StatusCode, Uri},
    routing::{get, post},
};
use ddokit_chain::Wallet;
use ddokit_testkit::{FileHost, Stack, Stub, abi::*, draft, input};
use serde_json::{Value, json};

use crate::{
    PUBLISHER, STRANGER, content, downloads, events, expire_orders, offer, on_both, ours, sell,
};

pub(crate) async fn orders(stack: &Stack) -> usize {
    events::<OrderStarted>(stack).await.len()
}

/// A provider that asks whatever fee the test has set.
pub(crate) fn charging(token: Address, amount: Arc<Mutex<U256>>) -> Router {
    let initialize = async move || {
        let wallet = Wallet::anvil(3);
        let amount = *amount.lock().unwrap();
        let signed =
            (Bytes::new(), wallet.address(), token, amount, U256::ZERO).abi_encode_packed();
        let signature = wallet.sign_message(keccak256(signed).as_slice());
        Json(json!({"providerFee": {
            "providerFeeAddress": wallet.address(),
            "providerFeeToken": token,
            "providerFeeAmount": amount.to_string(),
            "providerData": "0x",
            "v": signature[64],
            "r": hex::encode_prefixed(&signature[..32]),
            "s": hex::encode_prefixed(&signature[32..64]),
            "validUntil": 0,
        }}))
    };
    Router::new()
        .route("/", get(async || Json(json!({"chainIds": [8996]}))))
        .route("/api/services/initialize", get(initialize))
}

pub(crate) fn nonce_route(nonce: &'static str) -> Router {
    Router::new().route(
        "/api/services/nonce",
        get(async move || Json(json!({"nonce": nonce}))),
    )
}

/// An asset with orders of a minute, at another provider.
async fn sold_at(stack: &Stack, provider: &Stub) -> (String, Address) {
    let mut file = draft("Rain");
    file["metadata"]["description"] = json!(provider.url);
    file["services"][0]["timeout"] = json!(60);
    let (did, datatoken) = sell(stack, &file).await;
    let mut asset = stack.resolve(&did).await;
    asset["services"][0]["serviceEndpoint"] = json!(provider.url);
    stack.update(&did, &asset, "").await;
    (did, datatoken)
}

#[tokio::test]
async fn a_provider_that_would_refuse_the_download_is_paid_at_most_once() {
    let stack = ours().await;
    let buyer = stack.cli.as_account(2);
    for (nonce, words, paid) in [
        ("1798000000000000000", "implausibly large", 0),
        ("1", "no new order was paid", 1),
    ] {
        let routes = charging(Address::ZERO, Arc::default())
            .merge(nonce_route(nonce))
            .route(
                "/api/services/fileinfo",
                post(async || Json(json!([{"valid": true}]))),
            )
            .route(
                "/api/services/download",
                get(async || StatusCode::BAD_REQUEST),
            );
        let provider = Stub::start(routes).await;
        let (did, _) = sold_at(&stack, &provider).await;
        let download = format!("download {did} -o out");
        buyer.run(&download).await;
        expire_orders(&stack).await;
        buyer.run(&download).await.fails(1, words);
        assert_eq!(orders(&stack).await, paid);
    }
}

on_both! {
    async fn a_fee_is_paid_only_up_to_the_limit_and_never_in_silence(stack) {
        let tokens = |text| parse_ether(text).unwrap();
        let (_, money) = stack.create_nft(PUBLISHER).await;
        let mint = mintCall { account: STRANGER, value: tokens("6000") };
        stack.anvil.send(PUBLISHER, Some(money), mint.abi_encode()).await;
        let fee = Arc::new(Mutex::new(tokens("2.5")));
        let provider = Stub::start(charging(money, fee.clone()).merge(nonce_route("1"))).await;
        let (did, datatoken) = sold_at(&stack, &provider).await;
        let buyer = stack.cli.as_account(2);
        let order = async |flags: &str| buyer.run(&format!("order {did} {flags}")).await;

        let limit = format!("--max-spend {money}=2.5");
        order("").await.fails(2, &limit);
        *fee.lock().unwrap() = tokens("5000");
        for (flags, words) in [
            (limit.clone(), "above --max-spend"),
            (format!("{limit} --pay-fees"), "above --max-spend"),
            (format!("--max-spend {datatoken}=1 --pay-fees"), &format!("{money}=5000")),
            (format!("--max-spend {datatoken}=0.5"), "costs 1 token"),
            (format!("{limit} {limit}"), "twice"),
            (format!("--max-spend {PUBLISHER}=1"), "is no token"),
            (format!("--max-spend {money}=1,5"), "whole tokens"),
            (format!("--max-spend {money}=0.{:019}", 1), "18 decimals"),
            ("--max-spend 5".to_owned(), "TOKEN=AMOUNT"),
        ] {
            order(&flags).await.fails(2, words);
        }
        assert_eq!(stack.anvil.sent(STRANGER, "pending").await, 0);

        order("--pay-fees").await.warns("(5000 whole tokens)");
        expire_orders(&stack).await;
        *fee.lock().unwrap() = tokens("2.5");
        assert_eq!(
            order(&format!("{limit} --json")).await.json()["fees"],
            json!([{"token": money.to_string(), "amount": "2500000000000000000"}])
        );
        let balance = stack.anvil.call(money, balanceOfCall { account: STRANGER }).await;
        assert_eq!(balance, tokens("997.5"));
    }
}

#[tokio::test]
async fn a_providers_huge_nonce_cannot_be_replayed_to_lock_the_account_out_elsewhere() {
    let stack = ours().await;
    let host = FileHost::start("data").await;
    let (did, _) = offer(&stack, &host, |_| {}).await;
    let buyer = stack.cli.as_account(2);
    let (_, nft) = stack.publish(&draft("Bait"), "").await;
    for (root, nonce) in [
        (json!({}), "340282366920938463463374607431768211454"),
        (
            json!({"software": "ddokit"}),
            "1000000000000000000000000000000",
        ),
        (
            json!({"software": "Ocean-Node", "nodePublicKey": 1}),
            "18446744073709551614",
        ),
    ] {
        let mut root = root;
        root["chainIds"] = json!([8996]);
        let decrypt = format!("{}/api/services/decrypt", stack.server.url);
        let replay = async move |Json(request): Json<Value>| {
            ddokit_testkit::post(&decrypt, &request).await;
            StatusCode::FORBIDDEN
        };
        let routes = Router::new()
            .route("/", get(async move || Json(root)))
            .route(
                "/api/services/nonce",
                get(async move || Json(json!({"nonce": nonce}))),
            )
            .route("/api/services/decrypt", post(replay));
        let odd = Stub::start(routes).await;
        let write = set_metadata(&odd.url, 2, b"bait", Default::default());
        stack.anvil.send(PUBLISHER, Some(nft), write).await;
        buyer
            .run(&format!("resolve {}", ddokit_testkit::did_of(nft)))
            .await
            .fails(5, "withheld");

        let url = format!(
            "{}/api/services/nonce?userAddress={STRANGER}",
            stack.server.url
        );
        assert_eq!(ddokit_testkit::get(&url).await.json()["nonce"], 0);
    }

    // An account whose nonce is that high already goes on at ddokit's provider.
    let nonce = format!("1{:040}", 0);
    let signature = Wallet::anvil(2).sign_message(keccak256(&nonce).as_slice());
    let url = format!(
        "{}/api/services/encrypt?consumerAddress={STRANGER}&nonce={nonce}&signature={}",
        stack.server.url,
        hex::encode_prefixed(signature)
    );
    assert_eq!(ddokit_testkit::post(&url, &json!("x")).await.status(), 201);
    buyer.json(&format!("download {did} -o out")).await;
}

/// A host whose files are their own names. The test says which is gone, and sees which are asked for.
async fn folder(gone: Arc<Mutex<&'static str>>, asked: Arc<Mutex<Vec<String>>>) -> Stub {
    let file = async move |uri: Uri| {
        let name = uri.path()[1..].to_owned();
        asked.lock().unwrap().push(name.clone());
        let is_gone = name == *gone.lock().unwrap();
        (
            if is_gone {
                StatusCode::NOT_FOUND
            } else {
                StatusCode::OK
            },
            name,
        )
    };
    Stub::start(Router::new().fallback(file)).await
}

#[tokio::test]
async fn a_dead_file_is_named_and_a_repeated_download_pays_and_fetches_only_what_it_can_use() {
    let stack = ours().await;
    let gone = Arc::new(Mutex::new(""));
    let asked = Arc::new(Mutex::new(Vec::new()));
    let host = folder(gone.clone(), asked.clone()).await;
    let mut file = input("file-hosts/dead-file-message", &host.url);
    file["services"][0]["timeout"] = json!(1000);
    let (did, _) = sell(&stack, &file).await;
    let buyer = stack.cli.as_account(2);
    let download = async || buyer.run(&format!("download {did} -o out")).await;
    let read = |name: &str| std::fs::read_to_string(stack.cli.path("out").join(name)).ok();

    *gone.lock().unwrap() = "c.csv";
    buyer
        .run(&format!("order {did}"))
        .await
        .fails(1, "file 2: ");
    *gone.lock().unwrap() = "";
    buyer.json(&format!("order {did}")).await;
    *gone.lock().unwrap() = "b.csv";
    download().await.fails(1, "file 1: ").fails(1, "HTTP 404");
    let files = ["file0", "file1", "file2"];
    assert_eq!(
        files.map(read),
        [Some("a.csv".to_owned()), None, Some("c.csv".to_owned())]
    );
    expire_orders(&stack).await;
    download().await.fails(1, "file 1: ").fails(1, "HTTP 404");
    assert_eq!(orders(&stack).await, 1);

    *gone.lock().unwrap() = "";
    asked.lock().unwrap().clear();
    ddokit_testkit::eventually("the provider's next try", async || {
        (download().await.code == 0).then_some(())
    })
    .await;
    assert!(asked.lock().unwrap().iter().all(|name| name == "b.csv"));
    assert_eq!(read("file1").unwrap(), "b.csv");
    assert_eq!(stack.cli.path("out").read_dir().unwrap().count(), 3);
    assert_eq!(orders(&stack).await, 2);
}

#[tokio::test]
async fn a_failure_that_only_paying_shows_is_paid_for_once() {
    let stack = ours().await;
    let host = FileHost::start(content()).await;
    let (did, _) = offer(&stack, &host, |file| {
        file["services"][0]["timeout"] = json!(1000)
    })
    .await;
    host.state().ranges = false;
    host.state().cut_after = Some(1000);
    let buyer = stack.cli.as_account(2);
    let download = async || buyer.run(&format!("download {did} -o out")).await;
    download().await.fails(1, "the connection broke");
    expire_orders(&stack).await;
    download().await.fails(1, "no new order was paid");
    assert_eq!(orders(&stack).await, 1);

    host.state().cut_after = None;
    buyer.json(&format!("order {did}")).await;
    download().await.ok();
    assert!(!stack.cli.path("out.ddokit-download").exists());
}

#[tokio::test]
async fn a_first_file_that_outlasts_the_order_does_not_cost_the_second() {
    let stack = ours().await;
    let is_slow = Arc::new(Mutex::new(false));
    let (asked, mut small_was_asked) = tokio::sync::watch::channel(false);
    let slow = is_slow.clone();
    let node = stack.anvil.url.clone();
    let file = async move |request: Request| {
        let is_slow = *slow.lock().unwrap();
        if is_slow && request.uri().path() == "/large" {
            // It lasts until the other file is asked for, or else until the order has expired.
            let waiting = small_was_asked.wait_for(|asked| *asked);
            let _ = tokio::time::timeout(Duration::from_secs(5), waiting).await;
            for (method, params) in [
                ("evm_increaseTime", json!([100_000])),
                ("evm_mine", json!([])),
            ] {
                let call = json!({"jsonrpc": "2.0", "id": 1, "method": method, "params": params});
                ddokit_testkit::post(&node, &call).await;
            }
        } else if is_slow {
            asked.send_replace(true);
        }
        request.uri().path().to_owned()
    };
    let host = Stub::start(Router::new().fallback(file)).await;
    let mut file = input("file-hosts/order-expires", &host.url);
    // The chain's clock is moved, so that the test does not depend on the machine's speed.
    file["services"][0]["timeout"] = json!(1000);
    let (did, _) = sell(&stack, &file).await;
    let buyer = stack.cli.as_account(2);
    buyer.json(&format!("order {did}")).await;
    *is_slow.lock().unwrap() = true;
    buyer.json(&format!("download {did} -o out")).await;
    let read = |name| std::fs::read_to_string(stack.cli.path(name)).unwrap();
    assert_eq!(["out/file0", "out/file1"].map(read), ["/large", "/small"]);
    assert_eq!(orders(&stack).await, 1);
}

#[tokio::test]
async fn files_wait_for_the_orders_confirmations_and_its_time_runs_from_the_last() {
    let mut stack = ours().await;
    stack.restart("--order-confirmations 3").await;
    let host = FileHost::start("data").await;
    let (did, token) = offer(&stack, &host, |file| {
        file["services"][0]["timeout"] = json!(1000)
    })
    .await;
    let tx = downloads::order(&stack, token, STRANGER, 0).await;
    stack.anvil.mine(1).await;
    downloads::download(&stack, 2, &did, &tx)
        .await
        .refused(403, "waits for 3 blocks");
    stack.anvil.reorg(2).await;
    stack.anvil.mine(3).await;
    downloads::download(&stack, 2, &did, &tx)
        .await
        .refused(403, "unknown or not mined");
    assert!(host.state().seen.is_empty());

    let buyer = stack.cli.as_account(2);
    let tx = buyer.json(&format!("order {did}")).await["order"].take();
    expire_orders(&stack).await;
    let mut waiting = buyer
        .command(&format!("download {did} -o out"))
        .spawn()
        .unwrap();
    let mut lines = tokio::io::BufReader::new(waiting.stderr.take().unwrap());
    let mut line = String::new();
    tokio::io::AsyncBufReadExt::read_line(&mut lines, &mut line)
        .await
        .unwrap();
    assert!(line.contains("waits for 3 confirmations"), "{line}");
    stack.anvil.mine(1).await;
    assert!(waiting.wait().await.unwrap().success());
    assert_eq!(orders(&stack).await, 1);
    expire_orders(&stack).await;
    downloads::download(&stack, 2, &did, &tx)
        .await
        .refused(403, "expired");
}
