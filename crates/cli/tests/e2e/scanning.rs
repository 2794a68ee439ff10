//! Old assets on Ocean's contracts, behind a node that gives few blocks a request.

use std::sync::Arc;

use ddokit_testkit::{Anvil, Cli, Contracts, Engine, Fault, Proxy, Stack, draft, span};
use serde_json::{Value, json};
use tokio::io::{AsyncBufReadExt, BufReader};

use crate::BINARY;

const CAP: u64 = 1000;

fn capped(request: &Value) -> Fault {
    Fault::cap(request, CAP, "range exceeds limit of 1000")
}

/// On Hardhat, which mines any number of blocks at once.
async fn start() -> (Stack, Proxy, Cli) {
    let stack = Stack::on_chain(
        BINARY,
        Anvil::hardhat("prague").await,
        Contracts::Ocean,
        Engine::Sqlite,
    )
    .await;
    let proxy = Proxy::start(&stack.anvil.url, capped).await;
    let cli = stack.cli.with("ETH_RPC_URL", &proxy.url);
    (stack, proxy, cli)
}

/// What a command prints, which must be the same as with nothing remembered, and how many requests
/// it took.
async fn answer(cli: &Cli, proxy: &Proxy, command: &str) -> (Value, usize) {
    let fresh = tempfile::tempdir().unwrap();
    let expected = cli
        .with("DDOKIT_HOME", fresh.path().display())
        .json(command)
        .await;
    proxy.take();
    assert_eq!(cli.json(command).await, expected, "{command}");
    (expected, proxy.take().len())
}

#[tokio::test]
async fn what_is_remembered_shortens_a_scan_and_changes_no_answer() {
    let (stack, proxy, cli) = start().await;
    let (did, _) = stack.publish(&draft("One"), "").await;
    let resolve = format!("resolve {did}");
    let resolves_to = async |name: &str| {
        let (asset, requests) = answer(&cli, &proxy, &resolve).await;
        assert_eq!(asset["metadata"]["name"], name);
        requests
    };
    let snapshot = stack.anvil.snapshot().await;
    stack.anvil.mine(60 * CAP).await;
    assert!(resolves_to("One").await > 60);
    assert!(resolves_to("One").await <= 20);

    // A reorg puts a write into blocks that were empty.
    stack.anvil.revert(snapshot).await;
    stack.anvil.mine(30 * CAP).await;
    stack.update(&did, &draft("Two"), "").await;
    stack.anvil.mine(40 * CAP).await;
    resolves_to("Two").await;
    // The mint is out of reach, and stays so when the way to it is known.
    answer(&cli, &proxy, &format!("history {did}")).await;
    assert!(resolves_to("Two").await <= 20);

    stack.update(&did, &draft("Three"), "").await;
    stack.anvil.mine(3 * CAP).await;
    resolves_to("Three").await;
    for file in cli
        .path("home/.local/share/ddokit/scans")
        .read_dir()
        .unwrap()
        .map(|entry| entry.unwrap().path())
    {
        let mut content: Value = serde_json::from_slice(&std::fs::read(&file).unwrap()).unwrap();
        assert_eq!(content["version"], 1);
        content["content"]["empty"] = json!([[100, 1_000_000]]);
        std::fs::write(file, content.to_string()).unwrap();
    }
    resolves_to("Three").await;
}

#[tokio::test]
async fn a_new_chain_with_the_same_id_and_addresses_is_read_afresh() {
    let first = start().await.0;
    let second = start().await.0;
    let (did, _) = first.publish(&draft("One"), "--plain").await;
    first.anvil.mine(20 * CAP).await;
    assert_eq!(second.publish(&draft("One"), "--plain").await.0, did);
    second.anvil.mine(10 * CAP).await;
    second.update(&did, &draft("Two"), "--plain").await;
    second.anvil.mine(20 * CAP).await;

    // One URL that leads to the first chain, and then to the second.
    let target = Arc::new(std::sync::Mutex::new(first.anvil.url.clone()));
    let current = target.clone();
    let switch = ddokit_testkit::Stub::start(axum::Router::new().fallback(
        async move |axum::Json(request): axum::Json<Value>| {
            let url = current.lock().unwrap().clone();
            ddokit_testkit::post(&url, &request).await.0.body
        },
    ))
    .await;
    let proxy = Proxy::start(&switch.url, capped).await;
    let cli = first.cli.with("ETH_RPC_URL", &proxy.url);
    assert_eq!(
        cli.json(&format!("resolve {did}")).await["metadata"]["name"],
        "One"
    );
    *target.lock().unwrap() = second.anvil.url.clone();
    assert_eq!(
        cli.json(&format!("resolve {did}")).await["metadata"]["name"],
        "Two"
    );
}

#[tokio::test]
async fn a_node_that_left_logs_out_spoils_no_later_answer() {
    let (stack, proxy, cli) = start().await;
    let (did, _) = stack.publish(&draft("One"), "").await;
    stack.anvil.mine(5 * CAP).await;
    let tx = stack.update(&did, &draft("Two"), "").await["transactions"][0].take();
    stack.anvil.mine(5 * CAP).await;
    let unless_capped = |fault: Fault| {
        move |request: &Value| match (capped(request), span(request)) {
            (Fault::None, Some(_)) => fault.clone(),
            (refusal, _) => refusal,
        }
    };
    let resolve = format!("resolve {did}");

    let hide = Fault::Edit(Arc::new(move |logs| {
        logs.as_array_mut()
            .unwrap()
            .retain(|log| log["transactionHash"] != tx)
    }));
    let other = Proxy::start(&stack.anvil.url, unless_capped(hide)).await;
    assert_eq!(
        cli.with("ETH_RPC_URL", &other.url).json(&resolve).await["metadata"]["name"],
        "One"
    );
    other.set(capped);
    for flag in ["--rescan", ""] {
        let asset = cli
            .with("ETH_RPC_URL", &other.url)
            .json(&format!("{resolve} {flag}"))
            .await;
        assert_eq!(asset["metadata"]["name"], "Two");
    }
    proxy.set(unless_capped(Fault::Result(json!([]))));
    cli.run(&resolve).await.fails(1, "logs lack a write");
    proxy.set(capped);
    assert_eq!(cli.json(&resolve).await["metadata"]["name"], "Two");
}

#[tokio::test]
async fn a_long_scan_tells_its_progress_and_goes_on_after_a_kill() {
    let (stack, proxy, cli) = start().await;
    let (did, _) = stack.publish(&draft("Rain"), "").await;
    stack.anvil.mine(400 * CAP).await;
    proxy.set(|request| capped(request).after_ms(if span(request).is_some() { 40 } else { 0 }));
    let mut slow = cli
        .command(&format!("resolve {did} --rpc-concurrency 2"))
        .spawn()
        .unwrap();
    let line = BufReader::new(slow.stderr.take().unwrap())
        .lines()
        .next_line()
        .await
        .unwrap()
        .unwrap();
    assert!(
        line.starts_with("reading logs: ")
            && line.contains("%), at most")
            && line.ends_with("s left"),
        "{line}"
    );
    slow.kill().await.unwrap();
    assert_eq!(proxy.take_peak(), 2);

    let oldest_before = proxy
        .take()
        .iter()
        .filter_map(span)
        .map(|span| *span.end())
        .min()
        .unwrap();
    assert_eq!(
        cli.json(&format!("resolve {did}")).await["metadata"]["name"],
        "Rain"
    );
    let reread = proxy
        .take()
        .iter()
        .filter_map(span)
        .filter(|span| *span.end() > oldest_before)
        .count() as u64;
    assert!(
        reread < (400 * CAP - oldest_before) / CAP * 2 / 3,
        "{reread} of the windows above {oldest_before}"
    );
}

#[tokio::test]
async fn a_version_that_is_named_by_its_transaction_needs_no_scan() {
    let (stack, proxy, mut cli) = start().await;
    let (v4, _) = stack.publish(&draft("One"), "").await;
    let v4_tx = stack.update(&v4, &draft("Two"), "").await["transactions"][0].take();
    let v3 = stack.anvil.node("deploy-ocean.mjs", &["v3"]).await;
    let keeper = stack.anvil.node("deploy-ocean.mjs", &["v1"]).await;
    cli = cli.with("DDOKIT_V3_METADATA", v3["metadata"].as_str().unwrap());
    cli = cli.with("DDOKIT_REGISTRY", keeper["registry"].as_str().unwrap());
    cli.write(
        "v3.json",
        &crate::v3::document(
            serde_json::from_value(v3["datatokens"][0].clone()).unwrap(),
            "Two",
        ),
    );
    let in_v3 = cli.json("v3 create v3.json").await;
    let signed = cli.path("signed.json");
    let host = ddokit_testkit::Stub::start(
        axum::Router::new().fallback(async move || std::fs::read(&signed).unwrap()),
    )
    .await;
    cli.write("oep7.json", &crate::registry::document("Two"));
    let registered = cli
        .json(&format!(
            "registry register oep7.json --value {}/a --output signed.json",
            host.url
        ))
        .await;
    stack.anvil.mine(100 * CAP).await;
    stack.update(&v4, &draft("Three"), "").await;

    let named = |written: &Value| {
        (
            written["did"].as_str().unwrap().to_owned(),
            written["transactions"][0].clone(),
        )
    };
    for (did, tx) in [(v4.clone(), v4_tx), named(&in_v3), named(&registered)] {
        proxy.take();
        let outcome = cli
            .run(&format!(
                "resolve {did} --version-id {}",
                tx.as_str().unwrap()
            ))
            .await;
        assert!(
            outcome.ok().contains(r#""name": "Two""#)
                && outcome.stderr.contains("a later version may exist")
        );
        assert!(proxy.take().iter().filter_map(span).count() <= 3, "{did}");
    }
    let foreign = in_v3["transactions"][0].as_str().unwrap();
    cli.run(&format!("resolve {v4} --version-id {foreign}"))
        .await
        .fails(3, "has no version");
    assert!(proxy.take().len() <= 20);
}
