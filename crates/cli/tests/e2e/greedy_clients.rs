//! One client who tries to take the server's memory, its connections or its node's patience.

use std::{sync::Arc, time::Duration};

use alloy_primitives::{Address, B256, hex, keccak256};
use axum::{Router, body::Body};
use ddokit_chain::Wallet;
use ddokit_fetch::{Fetcher, Hosts, Request};
use ddokit_testkit::{Answer, Cli, Server, Stub, abi::*, draft, eventually, get, post};
use futures_util::stream;
use serde_json::json;
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpStream,
    sync::Semaphore,
    time::timeout,
};

use crate::{BINARY, PUBLISHER, STRANGER, downloads, ours, proxied, roomy};

pub(crate) async fn connect(server: &Server, request: &str) -> TcpStream {
    let mut socket = TcpStream::connect(server.url.trim_start_matches("http://"))
        .await
        .unwrap();
    // The server may close it to make room.
    let _ = socket.write_all(request.as_bytes()).await;
    socket
}

#[tokio::test]
async fn clients_that_never_read_their_pages_or_finish_their_bodies_keep_little() {
    let stack = roomy().await;
    let assets = stack.create_nfts(PUBLISHER, 12).await;
    let updates = assets
        .iter()
        .map(|&(nft, token)| (nft, set_large_metadata(nft, token, "Large", None)));
    stack
        .anvil
        .send_in_one_block(PUBLISHER, updates.collect())
        .await;
    stack.synced().await;

    let head = "POST /api/aquarius/assets/query HTTP/1.1\r\nhost: test\r\ncontent-length:";
    let mut sockets = Vec::new();
    for _ in 0..30 {
        sockets.push(connect(&stack.server, &format!("{head} 12\r\n\r\n{{\"size\": 20}}")).await);
    }
    let unfinished = format!("{head} 2000000\r\n\r\n{}", " ".repeat(1_999_999));
    for _ in 0..150 {
        sockets.push(connect(&stack.server, &unfinished).await);
    }
    // While those bodies still arrive, a search that waits for its turn can be the stillest holder.
    let url = format!("{}/api/aquarius/assets/query", stack.server.url);
    let search = Request::post(&url, "application/json", br#"{"size": 3}"#.to_vec()).unwrap();
    let search = search.max_bytes(8 << 20).timeout(Duration::from_secs(300));
    let fetcher = Fetcher::new(Hosts::Any);
    let ask = async || fetcher.send(search.clone()).await.ok();
    let page = Answer(eventually("a page", ask).await).json();
    assert_eq!(page["hits"]["hits"].as_array().unwrap().len(), 3);
    assert!(
        stack.server.peak_mib() < 200.0,
        "{}",
        stack.server.peak_mib()
    );
}

#[tokio::test]
async fn idle_connections_silence_no_server_whatever_its_limit_on_files() {
    for limit in ["ulimit -Sn 256", "ulimit -n 256"] {
        let server = Cli::new(BINARY).after(limit).serve("serve").await;
        let mut idle = Vec::new();
        for _ in 0..300 {
            idle.push(connect(&server, "").await);
        }
        assert_eq!(server.health().await["status"], "ok", "{}", server.log());
        let is_open = |socket: &TcpStream| socket.try_read(&mut [0]).is_err();
        assert_eq!(idle.iter().all(is_open), limit.contains("-S"));
    }
}

#[tokio::test]
async fn a_bad_signature_costs_the_node_at_most_one_request() {
    let mut stack = ours().await;
    let (did, nft) = stack.publish(&draft("Rain"), "").await;
    let proxy = proxied(&mut stack, "--no-index").await;
    let services = format!("{}/api/services", stack.server.url);
    let signature = hex::encode_prefixed([27; 65]);
    for (signers, most) in [
        ([STRANGER; 20], 3),
        (
            std::array::from_fn(|n| Address::with_last_byte(100 + n as u8)),
            20,
        ),
    ] {
        proxy.take();
        for (number, signer) in signers.into_iter().enumerate() {
            let answer = if number % 2 == 0 {
                get(&format!(
                    "{services}/download?documentId={did}&serviceId=0&fileIndex=0&transferTxId={}&\
                     consumerAddress={signer}&nonce=1&signature={signature}",
                    B256::ZERO
                ))
                .await
            } else {
                let request = json!({
                    "chainId": 8996,
                    "decrypterAddress": signer,
                    "dataNftAddress": nft,
                    "transactionId": B256::ZERO,
                    "nonce": "1",
                    "signature": signature,
                });
                post(&format!("{services}/decrypt"), &request).await
            };
            answer.refused(401, "signature");
        }
        assert!(proxy.take().len() <= most);
    }
}

#[tokio::test]
async fn behind_a_trusted_proxy_each_caller_has_its_own_limit_and_is_logged() {
    for (flags, second_status) in [("--trusted-proxy 127.0.0.0/8", 200), ("", 429)] {
        let server = Cli::new(BINARY)
            .serve(&format!("serve --rate-limit 1 --log-requests {flags}"))
            .await;
        let ask = async |from: &str| {
            let request = Request::get(&format!("{}/health?signature=canary", server.url)).unwrap();
            Answer::to(request.header("x-forwarded-for", from).unwrap())
                .await
                .status()
        };
        let mut statuses = Vec::new();
        for number in 0..11 {
            statuses.push(ask(&format!("203.0.113.{number}, 192.0.2.1")).await);
        }
        assert_eq!(statuses, [vec![200; 10], vec![429]].concat());
        assert_eq!(ask("192.0.2.2").await, second_status);
        let log = server.log();
        assert!(
            log.contains("\"route\":\"/health\"") && !log.contains("canary"),
            "{log}"
        );
        assert_eq!(log.contains("192.0.2.2"), second_status == 200);
    }
}

#[tokio::test]
async fn anonymous_writes_end_at_the_quota_but_revocations_and_buyers_go_on() {
    let mut stack = ours().await;
    let host = ddokit_testkit::FileHost::start("data").await;
    let (did, _) = crate::offer(&stack, &host, |_| {}).await;
    let url = stack.server.url.clone();
    stack.cli.write("payload.json", &json!({"name": "Gauge"}));
    let create = |method: &str| match method {
        "oyd" => format!("oyd create payload.json --location {url}"),
        _ => format!("ockam create --location {url}"),
    };
    let mut dids = Vec::new();
    for method in ["oyd", "ockam"] {
        dids.push((method, stack.cli.json(&create(method)).await["did"].take()));
    }

    stack.restart("--write-quota 0").await;
    for (method, did) in dids {
        stack
            .cli
            .run(&create(method))
            .await
            .fails(1, "--write-quota");
        stack
            .cli
            .json(&format!(
                "{method} revoke {} --location {url}",
                did.as_str().unwrap()
            ))
            .await;
    }
    let newcomer = Wallet::random();
    let signature = hex::encode_prefixed(newcomer.sign_message(keccak256("1").as_slice()));
    let address = newcomer.address();
    let encrypt = format!(
        "{url}/api/services/encrypt?consumerAddress={address}&nonce=1&signature={signature}"
    );
    assert_eq!(post(&encrypt, &json!("x")).await.status(), 201);
    let nonce = async |address| {
        get(&format!("{url}/api/services/nonce?userAddress={address}"))
            .await
            .json()["nonce"]
            .take()
    };
    assert_eq!(nonce(address).await, 0);
    stack
        .cli
        .as_account(2)
        .json(&format!("download {did} -o out"))
        .await;
    assert_ne!(nonce(STRANGER).await, 0);
}

#[tokio::test]
async fn readers_of_a_large_log_and_unfinished_headers_keep_little() {
    // As in the systemd unit. Otherwise each thread that has read the log keeps what it freed.
    let cli = Cli::new(BINARY).with("MALLOC_ARENA_MAX", 2);
    let server = cli.serve("serve --database server.db").await;
    cli.write("payload.json", &json!("x".repeat(1_000_000)));
    let location = format!("--location {}", server.url);
    let mut did = cli
        .json(&format!("oyd create payload.json {location}"))
        .await["did"]
        .take();
    for _ in 0..3 {
        let update = format!(
            "oyd update {} payload.json {location}",
            did.as_str().unwrap()
        );
        did = cli.json(&update).await["did"].take();
    }
    let id: ddokit_client::oyd::Id = did.as_str().unwrap().parse().unwrap();
    let url = format!("{}/log/{}", server.url, id.identifier());
    for answer in futures_util::future::join_all((0..60).map(|_| get(&url))).await {
        assert_eq!(answer.json().as_array().unwrap().len(), 11);
    }
    let unfinished = format!("GET / HTTP/1.1\r\nx: {}", "x".repeat(120_000));
    let mut sockets = Vec::new();
    for _ in 0..900 {
        sockets.push(connect(&server, &unfinished).await);
    }
    assert_eq!(server.health().await["status"], "ok");
    assert!(server.peak_mib() < 200.0, "{}", server.peak_mib());
}

#[tokio::test]
async fn a_download_that_is_not_read_loses_both_its_connections_within_a_minute() {
    // The host's reply holds a permit until the server hangs up on it.
    let replies = Arc::new(Semaphore::new(100));
    let permits = replies.clone();
    let endless = async move || {
        let permit = permits.acquire_owned().await;
        Body::from_stream(stream::repeat_with(move || {
            let _held = &permit;
            Ok::<_, !>(vec![0; 1 << 16])
        }))
    };
    let host = Stub::start(Router::new().fallback(endless)).await;
    let stack = ours().await;
    let mut file = draft("Endless");
    file["services"][0]["files"][0]["url"] = json!(host.url);
    let (did, token) = crate::sell(&stack, &file).await;
    let tx = downloads::order(&stack, token, STRANGER, 0).await;
    let url = downloads::url(&stack, 2, &did, &tx).await;
    let path = url.strip_prefix(&stack.server.url).unwrap();
    let mut socket = connect(&stack.server, &format!("GET {path} HTTP/1.1\r\n\r\n")).await;
    let mut status = [0; 12];
    socket.read_exact(&mut status).await.unwrap();
    assert_eq!(&status, b"HTTP/1.1 200");
    assert!(replies.available_permits() < 100);

    let both_end = async {
        drop(replies.acquire_many(100).await);
        // What was buffered, and then the end or a reset.
        drop(tokio::io::copy(&mut socket, &mut tokio::io::sink()).await);
    };
    timeout(Duration::from_secs(60), both_end).await.unwrap();
}
