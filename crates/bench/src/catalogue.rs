//! Applying a catalogue.

use std::time::Instant;

use ddokit_testkit::{Anvil, Contracts, Engine, FileHost, Stack};
use serde_json::{Value, json};

use crate::{
    binary, median,
    report::{Report, Target},
};

/// The seconds of an `apply` of this many rows, and its transactions.
async fn apply(stack: &Stack, host: &FileHost, count: usize) -> (f64, Vec<Value>) {
    let row = |number| format!("Gauge {number},Daily rainfall,{}&{number},free\n", host.url);
    let rows: String = (0..count).map(row).collect();
    stack
        .cli
        .write("table.csv", &format!("name,description,file,price\n{rows}"));
    let start = Instant::now();
    let outcome = stack.cli.run("apply table.csv --json").await;
    let seconds = start.elapsed().as_secs_f64();
    let lines = outcome.lines().into_iter();
    let sent = lines.flat_map(|line| line["transactions"].as_array().unwrap().clone());
    (seconds, sent.collect())
}

/// anvil hashes its whole state for each block, so on it the transactions alone take quadratic
/// time.
async fn on_hardhat(host: &FileHost, count: usize) -> f64 {
    let node = Anvil::hardhat("prague").await;
    let stack = Stack::on_chain(&binary(), node, Contracts::Ours, Engine::Sqlite).await;
    let (seconds, transactions) = apply(&stack, host, count).await;
    assert_eq!(transactions.len(), count);
    seconds
}

/// The seconds of a first `apply`, of a second, and of the first one's transactions on another such
/// stack.
async fn on_anvil(host: &FileHost, count: usize) -> [f64; 3] {
    let stack = Stack::start(&binary(), Contracts::Ours).await;
    let (first, transactions) = apply(&stack, host, count).await;
    let (second, none) = apply(&stack, host, count).await;
    assert_eq!([transactions.len(), none.len()], [count, 0]);

    let mut signed = Vec::new();
    for tx in transactions {
        let found = stack
            .anvil
            .rpc("eth_getTransactionByHash", json!([tx]))
            .await;
        let nonce = u64::from_str_radix(&found["nonce"].as_str().unwrap()[2..], 16).unwrap();
        signed.push((
            nonce,
            stack
                .anvil
                .rpc("eth_getRawTransactionByHash", json!([tx]))
                .await,
        ));
    }
    drop(stack);
    signed.sort_by_key(|(nonce, _)| *nonce);
    [first, second, ready_made(signed).await]
}

async fn ready_made(signed: Vec<(u64, Value)>) -> f64 {
    let stack = Stack::start(&binary(), Contracts::Ours).await;
    let start = Instant::now();
    for (_, raw) in signed {
        let receipt = stack
            .anvil
            .rpc("eth_sendRawTransactionSync", json!([raw]))
            .await;
        assert_eq!(receipt["status"], "0x1");
    }
    start.elapsed().as_secs_f64()
}

pub(crate) async fn applying(report: &mut Report) {
    let host = FileHost::start("data").await;
    let mut tenths = Vec::new();
    for _ in 0..3 {
        tenths.push(on_hardhat(&host, 100).await);
    }
    let what = "Seconds to apply 1,000 new rows, on Hardhat";
    let whole = on_hardhat(&host, 1000).await;
    report.ratio(what, whole, ("100", median(tenths)), Target::AtMost(12.0));

    let mut tenths = Vec::new();
    for _ in 0..3 {
        tenths.push(on_anvil(&host, 100).await);
    }
    let [first, second, ready_made] = on_anvil(&host, 1000).await;
    let tenth = |index: usize| median(tenths.iter().map(|run| run[index]).collect());
    let what = "Seconds to apply them on anvil";
    report.ratio(what, first, ("100", tenth(0)), Target::None);
    let peer = ("their transactions, ready-made", ready_made);
    report.ratio(what, first, peer, Target::AtMost(2.0));
    let what = "Seconds for those ready-made transactions alone";
    report.ratio(what, ready_made, ("100", tenth(2)), Target::None);
    let what = "Seconds to apply the 1,000 again, with no transaction";
    report.ratio(what, second, ("the first time", first), Target::AtMost(0.1));
}
