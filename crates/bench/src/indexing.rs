//! Catching up with a chain of assets on Ocean's bytecode.

use std::time::{Duration, Instant};

use alloy_primitives::{Address, Bytes};
use ddokit_chain::Wallet;
use ddokit_ddo::envelope::hash;
use ddokit_testkit::{ACCOUNTS, Anvil, Cli, Database, Engine, Server, abi, document, get, post};
use serde_json::{Value, json};

use crate::{
    binary, median,
    report::{Report, Target},
};

const PUBLISHER: Address = ACCOUNTS[1].0;

pub(crate) struct Populated {
    pub(crate) anvil: Anvil,
    pub(crate) factory: Address,
    assets: u64,
}

struct Run {
    seconds: f64,
    requests: f64,
    peak_mib: f64,
}

/// A 2 KiB document of words that are common and words that are rare, as real text has.
pub(crate) fn realistic(nft: Address, token: Address, number: u64) -> Vec<u8> {
    let mut rng = fastrand::Rng::with_seed(number);
    // Zipf's law over 20,000 words.
    let mut words = |count: usize| {
        (0..count)
            .map(|_| format!("word{}x", 20_000f64.powf(rng.f64()) as u32))
            .collect::<Vec<_>>()
    };
    let mut json = document(nft, token, &words(4).join(" "));
    json["metadata"]["description"] = words(80).join(" ").into();
    json["metadata"]["tags"] = words(3).into();
    let bytes_left = 2048 - json.to_string().len();
    json["services"][0]["files"] = format!(
        "0x04{}",
        (0..bytes_left).map(|_| rng.digit(16)).collect::<String>()
    )
    .into();
    json.to_string().into_bytes()
}

impl Populated {
    async fn new(assets: u64, per_block: u64, encrypted: bool) -> Self {
        // Without old states, 20,000 assets fit in memory.
        let anvil = Anvil::with(&[
            "--prune-history",
            "--order",
            "fifo",
            "--gas-limit",
            "1000000000",
        ])
        .await;
        Self::on(anvil, assets, per_block, encrypted).await
    }

    pub(crate) async fn on(anvil: Anvil, assets: u64, per_block: u64, encrypted: bool) -> Self {
        let factory: Address =
            serde_json::from_value(anvil.node("deploy-ocean.mjs", &["v4"]).await["factory"].take())
                .unwrap();
        anvil.automine(false).await;
        let key = Wallet::anvil(3);
        let mut nonce = 0u64;
        for first in (0..assets).step_by(per_block as usize) {
            for number in first..first + per_block {
                let nft = factory.create(number * 2 + 1);
                let token = factory.create(number * 2 + 2);
                let text = realistic(nft, token, number);
                let (flags, data) = if encrypted {
                    (2, key.encrypt(&text))
                } else {
                    (0, text.clone())
                };
                for (to, data) in [
                    (factory, abi::create_nft(PUBLISHER)),
                    (
                        nft,
                        abi::set_metadata("https://example.com", flags, &data, hash(&text)),
                    ),
                ] {
                    let transaction = json!({
                        "from": PUBLISHER,
                        "to": to,
                        "data": Bytes::from(data),
                        "gas": "0x140000",
                        "nonce": format!("{nonce:#x}"),
                    });
                    anvil.rpc("eth_sendTransaction", json!([transaction])).await;
                    nonce += 1;
                }
            }
            anvil.mine(1).await;
        }
        Self {
            anvil,
            factory,
            assets,
        }
    }

    /// From the request to the last byte of the reply, which is not parsed.
    async fn raw_logs_seconds(&self) -> f64 {
        let start = Instant::now();
        let request = json!({
            "jsonrpc": "2.0",
            "id": 1,
            "method": "eth_getLogs",
            "params": [{"fromBlock": "0x0", "toBlock": "latest"}],
        });
        assert!(post(&self.anvil.url, &request).await.0.body.len() as u64 > self.assets * 4096);
        start.elapsed().as_secs_f64()
    }

    /// From the start of the process until all is indexed.
    async fn index(&self, engine: Engine) -> Run {
        let database = Database::new(engine);
        let cli = Cli::new(binary())
            .as_account(3)
            .with("ETH_RPC_URL", &self.anvil.url)
            .with("DDOKIT_FACTORY", self.factory);
        let head = self.anvil.head().await;
        let start = Instant::now();
        let server = cli
            .with("DDOKIT_DATABASE", &database.location)
            .serve("serve")
            .await;
        wait_for(&server, head).await;
        let seconds = start.elapsed().as_secs_f64();

        let metrics = get(&format!("{}/metrics", server.url)).await.text();
        let metric = |name: &str| {
            metrics
                .lines()
                .find_map(|line| line.strip_prefix(name)?.trim().parse::<f64>().ok())
                .unwrap()
        };
        assert_eq!(
            metric("ddokit_documents{chain=\"8996\",status=\"indexed\"}"),
            self.assets as f64
        );
        Run {
            seconds,
            requests: metric("ddokit_rpc_requests_total{chain=\"8996\"}"),
            peak_mib: server.peak_mib(),
        }
    }

    /// The medians of three runs of each, taken in turns.
    async fn measure(&self) -> (Run, f64) {
        let mut runs = Vec::new();
        let mut raw = Vec::new();
        for _ in 0..3 {
            raw.push(self.raw_logs_seconds().await);
            runs.push(self.index(Engine::Sqlite).await);
        }
        runs.sort_by(|a, b| a.seconds.total_cmp(&b.seconds));
        (runs.remove(1), median(raw))
    }
}

pub(crate) async fn wait_for(server: &Server, head: u64) {
    loop {
        let chain: Value =
            get(&format!("{}/health", server.url)).await.json()["chains"]["8996"].take();
        if chain["indexed"] == head {
            return;
        }
        assert!(
            chain["head"].is_null() || chain["error"].is_null(),
            "{chain}"
        );
        tokio::time::sleep(Duration::from_millis(20)).await;
    }
}

pub(crate) async fn catching_up(report: &mut Report) {
    const RAW: &str = "one raw `eth_getLogs`";
    let chain = Populated::new(2000, 10, false).await;
    let (small, raw) = chain.measure().await;
    report.ratio(
        "Seconds to index 2,000 plain 2 KiB assets",
        small.seconds,
        (RAW, raw),
        Target::AtMost(4.0),
    );
    report.alone(
        "RPC requests to index one of them",
        small.requests / 2000.0,
        Target::AtMost(0.1),
    );
    report.ratio(
        "Seconds to index those 2,000 on PostgreSQL",
        chain.index(Engine::Postgres).await.seconds,
        (RAW, raw),
        Target::None,
    );

    // anvil hashes its whole state for each block, so with ten assets a block this chain would take
    // half an hour.
    let tenth = Populated::new(2000, 200, false).await;
    let whole = Populated::new(20_000, 200, false).await;
    let mut tenths = Vec::new();
    let mut runs = Vec::new();
    // Alternate the two, because the machine's speed drifts.
    for _ in 0..7 {
        tenths.push(tenth.index(Engine::Sqlite).await.seconds);
        runs.push(whole.index(Engine::Sqlite).await);
    }
    drop((tenth, whole));
    let seconds = median(runs.iter().map(|run| run.seconds).collect());
    report.ratio(
        "Seconds to index 20,000",
        seconds,
        ("2,000", median(tenths)),
        Target::AtMost(10.0),
    );
    report.alone(
        "Most MiB resident while indexing 20,000",
        runs.iter().map(|run| run.peak_mib).fold(0.0, f64::max),
        Target::AtMost(100.0),
    );

    let (encrypted, raw) = Populated::new(2000, 10, true).await.measure().await;
    report.ratio(
        "Seconds to index 2,000 that are encrypted to the server's key",
        encrypted.seconds,
        (RAW, raw),
        Target::None,
    );
}
