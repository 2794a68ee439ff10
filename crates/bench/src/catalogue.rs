//! Applying a catalogue.

use std::time::{Duration, Instant};

use alloy_primitives::U64;
use ddokit_testkit::{ACCOUNTS, Anvil, Contracts, Engine, Fault, FileHost, Proxy, Stack, post};
use serde_json::{Value, json};

use crate::{
    binary, median,
    report::{Report, Target},
};

/// The most unmined transactions that `apply` has, which is what geth's pool guarantees an account.
const POOL_SLOTS: u64 = 16;

/// How a chain mines, and how far away its node is.
#[derive(Clone, Copy)]
struct Setting {
    /// With 0, each transaction is mined at once in a block of its own.
    block_seconds: u64,
    latency_ms: u64,
}

const EACH_SECOND: Setting = Setting {
    block_seconds: 1,
    latency_ms: 0,
};
const AT_ONCE: Setting = Setting {
    block_seconds: 0,
    latency_ms: 0,
};
/// Polygon or OP, through a hosted node.
const HOSTED: Setting = Setting {
    block_seconds: 2,
    latency_ms: 100,
};

/// A new chain with a factory and a server.
struct Network {
    stack: Stack,
    proxy: Option<Proxy>,
}

/// A table that was applied twice.
struct Run {
    first: f64,
    second: f64,
    /// The first time's transactions, in the order of their nonces.
    signed: Vec<Value>,
}

impl Network {
    async fn start(setting: Setting) -> Self {
        // Without a base fee, a peer that fills blocks is not priced out of the next ones.
        let anvil = Anvil::with(&["--hardfork", "prague", "--base-fee", "0"]).await;
        Self::on(anvil, setting).await
    }

    async fn on(anvil: Anvil, setting: Setting) -> Self {
        let stack = Stack::on_chain(&binary(), anvil, Contracts::Ours, Engine::Sqlite).await;
        if setting.block_seconds > 0 {
            let interval = json!([setting.block_seconds]);
            stack.anvil.rpc("evm_setIntervalMining", interval).await;
        }
        let proxy = match setting.latency_ms {
            0 => None,
            ms => Some(Proxy::start(&stack.anvil.url, move |_| Fault::None.after_ms(ms)).await),
        };
        Self { stack, proxy }
    }

    fn url(&self) -> &str {
        let proxy = self.proxy.as_ref();
        proxy.map_or(&self.stack.anvil.url, |proxy| &proxy.url)
    }

    async fn rpc(&self, method: &str, params: Value) -> Value {
        let request = json!({"jsonrpc": "2.0", "id": 1, "method": method, "params": params});
        let mut reply = post(self.url(), &request).await.json();
        assert!(reply["error"].is_null(), "{method}: {reply}");
        reply["result"].take()
    }

    fn write_table(&self, host: &FileHost, rows: usize) {
        let row = |number| format!("Gauge {number},Daily rainfall,{}&{number},free\n", host.url);
        let table: String = (0..rows).map(row).collect();
        let table = format!("name,description,file,price\n{table}");
        self.stack.cli.write("table.csv", &table);
    }

    /// The seconds of an `apply`, and its transactions.
    async fn apply(&self) -> (f64, Vec<Value>) {
        let cli = self.stack.cli.as_account(1).with("ETH_RPC_URL", self.url());
        let start = Instant::now();
        let outcome = cli.run("apply table.csv --json").await;
        let seconds = start.elapsed().as_secs_f64();
        let lines = outcome.lines().into_iter();
        let sent = lines.flat_map(|line| line["transactions"].as_array().unwrap().clone());
        (seconds, sent.collect())
    }

    /// Waits until that many of the publisher's transactions are mined, and says how many are.
    async fn await_mined(&self, wanted: u64) -> u64 {
        let start = Instant::now();
        loop {
            assert!(start.elapsed().as_secs() < 300, "a transaction was dropped");
            let params = json!([ACCOUNTS[1].0, "latest"]);
            let mined = number(self.rpc("eth_getTransactionCount", params).await);
            if mined >= wanted {
                return mined;
            }
            tokio::time::sleep(Duration::from_millis(2)).await;
        }
    }
}

fn number(quantity: Value) -> u64 {
    serde_json::from_value::<U64>(quantity).unwrap().to()
}

async fn apply_twice(setting: Setting, rows: usize) -> Run {
    let host = FileHost::start("data").await;
    let network = Network::start(setting).await;
    network.write_table(&host, rows);
    let (first, transactions) = network.apply().await;
    let (second, none) = network.apply().await;
    assert_eq!([transactions.len(), none.len()], [rows, 0]);

    let anvil = &network.stack.anvil;
    let mut signed = vec![Value::Null; rows];
    for tx in transactions {
        let mut found = anvil.rpc("eth_getTransactionByHash", json!([tx])).await;
        let raw = anvil.rpc("eth_getRawTransactionByHash", json!([tx])).await;
        signed[number(found["nonce"].take()) as usize] = raw;
    }
    Run {
        first,
        second,
        signed,
    }
}

/// The seconds until these are mined on a new chain, with at most `unmined` in its pool.
async fn ready_made(setting: Setting, signed: &[Value], unmined: u64) -> f64 {
    let network = Network::start(setting).await;
    let start = Instant::now();
    let mut mined = 0;
    let mut sent = Vec::new();
    for (nonce, raw) in (0..).zip(signed) {
        if nonce - mined >= unmined {
            mined = network.await_mined(nonce + 1 - unmined).await;
        }
        sent.push(network.rpc("eth_sendRawTransaction", json!([raw])).await);
    }
    network.await_mined(signed.len() as u64).await;
    let seconds = start.elapsed().as_secs_f64();
    let anvil = &network.stack.anvil;
    for tx in sent {
        let receipt = anvil.rpc("eth_getTransactionReceipt", json!([tx])).await;
        assert_eq!(receipt["status"], "0x1");
    }
    seconds
}

/// The middle one of three runs of 100 rows.
async fn hundred(setting: Setting) -> Run {
    let mut runs = Vec::new();
    for _ in 0..3 {
        runs.push(apply_twice(setting, 100).await);
    }
    let middle = median(runs.iter().map(|run| run.first).collect());
    runs.into_iter().find(|run| run.first == middle).unwrap()
}

pub(crate) async fn applying(report: &mut Report) {
    with_a_block_each_second(report).await;
    with_a_block_for_each_transaction(report).await;
    on_hardhat(report).await;
    through_a_hosted_node(report).await;
}

async fn with_a_block_each_second(report: &mut Report) {
    let tenth = hundred(EACH_SECOND).await;
    let run = apply_twice(EACH_SECOND, 1000).await;
    let what = "Seconds to apply 1,000 new rows, with a block each second";
    report.ratio(what, run.first, ("100", tenth.first), Target::AtMost(12.0));
    let seconds = ready_made(EACH_SECOND, &run.signed, POOL_SLOTS).await;
    let peer = ("their transactions, ready-made", seconds);
    report.ratio(what, run.first, peer, Target::AtMost(2.0));
    let seconds = ready_made(EACH_SECOND, &run.signed, u64::MAX).await;
    let peer = ("those, all in the pool at once", seconds);
    report.ratio(what, run.first, peer, Target::None);
    let what = "Seconds to apply them again, with no transaction";
    let peer = ("the first time", run.first);
    report.ratio(what, run.second, peer, Target::AtMost(0.1));
}

/// anvil hashes its whole state for each block, so here the transactions alone take quadratic time.
async fn with_a_block_for_each_transaction(report: &mut Report) {
    let tenth = hundred(AT_ONCE).await;
    let run = apply_twice(AT_ONCE, 1000).await;
    let what = "Seconds to apply 1,000 new rows, with a block for each";
    report.ratio(what, run.first, ("100", tenth.first), Target::None);
    let seconds = ready_made(AT_ONCE, &run.signed, POOL_SLOTS).await;
    let peer = ("their transactions, ready-made", seconds);
    report.ratio(what, run.first, peer, Target::AtMost(2.0));
    let what = "Seconds for those ready-made transactions alone";
    let peer = ("100", ready_made(AT_ONCE, &tenth.signed, POOL_SLOTS).await);
    report.ratio(what, seconds, peer, Target::None);
}

/// Its blocks neither wait nor get slower, so here growth that is `apply`'s own would show.
async fn on_hardhat(report: &mut Report) {
    let host = FileHost::start("data").await;
    let seconds = async |rows: usize| {
        let network = Network::on(Anvil::hardhat("prague").await, AT_ONCE).await;
        network.write_table(&host, rows);
        let (seconds, transactions) = network.apply().await;
        assert_eq!(transactions.len(), rows);
        seconds
    };
    let tenths = vec![seconds(100).await, seconds(100).await, seconds(100).await];
    let what = "Seconds to apply 1,000 new rows, with a block for each on Hardhat";
    let peer = ("100", median(tenths));
    report.ratio(what, seconds(1000).await, peer, Target::AtMost(12.0));
}

async fn through_a_hosted_node(report: &mut Report) {
    let run = apply_twice(HOSTED, 100).await;
    let what = "Seconds to apply 100 new rows, with 2-second blocks and 100 ms a request";
    let seconds = ready_made(HOSTED, &run.signed, POOL_SLOTS).await;
    let peer = ("their transactions, ready-made", seconds);
    report.ratio(what, run.first, peer, Target::None);
}
