//! Old assets on Ocean's bytecode, behind a node that is far away and caps its ranges.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use alloy_primitives::{Bloom, U64};
use ddokit_testkit::{Anvil, Cli, Fault, Proxy, Server, did_of, get, post};
use serde_json::{Value, json};

use crate::{
    binary,
    indexing::{Populated, wait_for},
    median,
    report::{Report, Target},
};

const ASSETS: u64 = 200;
const BLOCKS: u64 = 3_000_000;
const CAP: u64 = 10_000;
const LATENCY_MS: u64 = 100;
const RUNS: usize = 3;
const IDLE_POLLS: usize = 40;

/// Infura's cap, and a busy chain's blooms.
fn hosted(request: &Value) -> Fault {
    let fill = |block: &mut Value| {
        if block.is_object() {
            block["logsBloom"] = json!(Bloom::repeat_byte(0xff));
        }
    };
    let fault = match request["method"].as_str() {
        Some("eth_getBlockByNumber") => Fault::Edit(Arc::new(fill)),
        _ => Fault::cap(request, CAP, "range exceeds limit of 10000"),
    };
    fault.after_ms(LATENCY_MS)
}

pub(crate) async fn reading(report: &mut Report) {
    // Hardhat, because it mines any number of blocks at once.
    let chain = Populated::on(Anvil::hardhat("prague").await, ASSETS, 10, false).await;
    chain.anvil.mine(BLOCKS).await;
    let proxy = Proxy::start(&chain.anvil.url, hosted).await;
    let head = chain.anvil.head().await;
    let nft = chain.factory.create(1);

    let start = Instant::now();
    for first in (0..=head).step_by(CAP as usize) {
        let from = U64::from(first);
        let to = U64::from(head.min(first + CAP - 1));
        let params = json!([{"address": nft, "fromBlock": from, "toBlock": to}]);
        let reply = post(
            &proxy.url,
            &json!({"jsonrpc": "2.0", "id": 1, "method": "eth_getLogs", "params": params}),
        )
        .await;
        assert!(reply.json()["result"].is_array());
    }
    let one_by_one = ("one window after another", start.elapsed().as_secs_f64());

    let mut resolving = Vec::new();
    let mut indexing = Vec::new();
    let mut repeated = 0;
    let mut last_server = None;
    for _ in 0..RUNS {
        drop(last_server.take());
        let cli = Cli::new(binary())
            .with("ETH_RPC_URL", &proxy.url)
            .with("DDOKIT_FACTORY", chain.factory);
        let resolve = format!("resolve {}", did_of(nft));
        let start = Instant::now();
        let asset = cli.json(&resolve).await;
        resolving.push(start.elapsed().as_secs_f64());
        proxy.take();
        assert_eq!(cli.json(&resolve).await, asset);
        repeated = repeated.max(proxy.take().len());

        let start = Instant::now();
        let server = cli.as_account(3).serve("serve").await;
        wait_for(&server, head).await;
        indexing.push(start.elapsed().as_secs_f64());
        let metrics = get(&format!("{}/metrics", server.url)).await.text();
        assert!(
            metrics.contains(&format!("status=\"indexed\"}} {ASSETS}\n")),
            "{metrics}"
        );
        last_server = Some((server, cli));
    }
    let first =
        "Seconds to resolve an asset 3M blocks old on Ocean's contracts, at 100 ms a request";
    report.ratio(
        first,
        median(resolving),
        one_by_one,
        Target::AtMost(1.0 / 6.0),
    );
    report.alone(
        "RPC requests to resolve it again",
        repeated as f64,
        Target::AtMost(20.0),
    );
    report.ratio(
        "Seconds to index those 3M blocks",
        median(indexing),
        one_by_one,
        Target::AtMost(1.0 / 3.0),
    );

    let (server, _directory) = last_server.unwrap();
    let requests = idle_poll(&chain.anvil, &proxy, &server).await;
    report.alone(
        "RPC requests for an idle poll with ten new blocks",
        requests,
        Target::AtMost(6.0),
    );
}

/// The mean number of requests a poll, over enough polls to include the rereading of older blocks.
async fn idle_poll(node: &Anvil, proxy: &Proxy, server: &Server) -> f64 {
    let first = node.head().await;
    let mut polls = 0;
    let frozen_head = json!([U64::from(first), false]);
    proxy.set(move |request| {
        if request["params"][0] == "latest" {
            Fault::with_params(request, frozen_head.clone())
        } else {
            hosted(request)
        }
    });
    tokio::time::sleep(Duration::from_millis(3 * LATENCY_MS)).await;
    node.mine(10 * IDLE_POLLS as u64).await;
    // Each poll now sees ten blocks more.
    proxy.set(move |request| {
        if request["params"][0] != "latest" {
            return hosted(request);
        }
        polls = (polls + 1).min(IDLE_POLLS as u64);
        Fault::with_params(request, json!([U64::from(first + 10 * polls), false]))
            .after_ms(LATENCY_MS)
    });
    proxy.take();
    wait_for(server, node.head().await).await;
    proxy.take().len() as f64 / IDLE_POLLS as f64
}
