//! JSON that takes fifty times its length once it is parsed, wherever a stranger can supply it.

use axum::{Router, body::Bytes};
use ddokit_fetch::Request;
use ddokit_testkit::{Answer, Cli, Server, Stub, abi::*, did_of, get, post, zeros};
use futures_util::future::join_all;
use serde_json::json;

use crate::{BINARY, PUBLISHER, is_served, provider::decrypt, roomy};

/// As in the systemd unit. Otherwise each thread keeps what it has freed.
fn with_two_arenas(cli: &Cli) -> Cli {
    cli.with("MALLOC_ARENA_MAX", 2)
}

#[track_caller]
fn check_memory(server: &Server, what: &str) {
    assert!(server.peak_mib() < 256.0, "{what}: {}", server.peak_mib());
}

#[tokio::test]
async fn a_body_has_250_000_values() {
    let server = Cli::new(BINARY).serve("serve").await;
    let url = format!("{}/doc", server.url);
    for (values, status, words) in [(250_000, 400, "object"), (250_001, 413, "250000 JSON")] {
        // The array is one of them.
        let request = Request::post(&url, "application/json", zeros(values - 1).into());
        Answer::to(request.unwrap()).await.refused(status, words);
    }
}

#[tokio::test]
async fn a_strangers_repository_takes_little_and_an_ordinary_did_still_resolves() {
    let cli = with_two_arenas(&Cli::new(BINARY));
    let server = cli.serve("serve --allow-private-hosts").await;
    let repository = cli.serve("serve --database repository.db").await;
    cli.write("payload.json", &json!({"name": "Gauge"}));
    let create = format!("oyd create payload.json --location {}", repository.url);
    let did = cli.json(&create).await["did"].take();
    let did = did.as_str().unwrap();
    let resolve = async |did: &str| get(&format!("{}/1.0/identifiers/{did}", server.url)).await;
    let port = |url: &str| url.rsplit(':').next().unwrap().to_owned();

    for text in [zeros(2_000_000), json!("x".repeat(60 << 20)).to_string()] {
        let body = Bytes::from(text);
        let greedy = Stub::start(Router::new().fallback(async move || body)).await;
        let there = did.replace(&port(&repository.url), &port(&greedy.url));
        resolve(&there).await.refused(500, "32 MiB of memory");
        let crowd = join_all((0..20).map(|_| resolve(&there)));
        let (refusals, ordinary) = tokio::join!(crowd, resolve(did));
        assert!(refusals.iter().all(|answer| answer.status() == 500));
        assert_eq!(ordinary.status(), 200, "{}", ordinary.text());
    }
    check_memory(&server, "a repository");
}

#[tokio::test]
async fn many_readers_of_a_dense_document_take_little() {
    let mut stack = roomy().await;
    // As on a larger machine, where each request has a thread to parse on.
    stack.cli = with_two_arenas(&stack.cli).with("TOKIO_WORKER_THREADS", 8);
    stack.restart("").await;
    let (nft, token) = stack.create_nft(PUBLISHER).await;
    let call = set_dense_metadata(nft, token, "Dense");
    let write = stack.anvil.send(PUBLISHER, Some(nft), call).await;
    let did = did_of(nft);
    is_served(&stack.server, &did, "Dense").await;
    check_memory(&stack.server, "indexing");

    for route in [
        format!("1.0/identifiers/{did}"),
        format!("explorer?q={did}"),
        format!(
            "explorer?q={did}&version={}",
            write["transactionHash"].as_str().unwrap()
        ),
        "explorer?q=Dense".to_owned(),
        format!("api/aquarius/assets/metadata/{did}"),
        format!("api/services/initialize?documentId={did}&serviceId=0&consumerAddress={PUBLISHER}"),
    ] {
        let url = format!("{}/{route}", stack.server.url);
        for answer in join_all((0..8).map(|_| get(&url))).await {
            assert!(answer.status() < 500, "{}", answer.text());
        }
        check_memory(&stack.server, &route);
    }

    let url = format!("{}/api/aquarius/assets/names", stack.server.url);
    let request = json!({"didList": [did]});
    for answer in join_all((0..8).map(|_| post(&url, &request))).await {
        assert_eq!(answer.json()[&did], "Dense");
    }
    check_memory(&stack.server, "names");
    let request = json!({"transactionId": write["transactionHash"]});
    for answer in join_all((0..8).map(|_| decrypt(&stack, nft, request.clone()))).await {
        assert_eq!(answer.status(), 201);
    }
    check_memory(&stack.server, "decrypt");

    // Its page compares the versions.
    let small = ddokit_testkit::document(nft, token, "Small").to_string();
    crate::write_plain(&stack, nft, small.as_bytes()).await;
    is_served(&stack.server, &did, "Small").await;
    let url = format!("{}/explorer?q={did}", stack.server.url);
    for answer in join_all((0..12).map(|_| get(&url))).await {
        assert_eq!(answer.status(), 200);
    }
    check_memory(&stack.server, "an old version");
}
