//! Ordering and downloading.

use std::{io::Write, time::Instant};

use ddokit_fetch::{Fetcher, Hosts, Request};
use ddokit_testkit::{ACCOUNTS, Contracts, FileHost, Stack, draft};
use serde_json::json;

use crate::{
    binary, median,
    report::{Report, Target},
};

const GIB: usize = 1 << 30;

/// An asset for the host's file, of which account 2 holds two tokens.
async fn offer(contracts: Contracts, host: &FileHost) -> (Stack, String) {
    let stack = Stack::start(&binary(), contracts).await;
    let mut file = draft("Rain");
    file["services"][0]["files"][0]["url"] = json!(host.url);
    let (did, _) = stack.publish(&file, "").await;
    stack
        .cli
        .json(&format!("mint {did} --to {} --amount 2", ACCOUNTS[2].0))
        .await;
    (stack, did)
}

pub(crate) async fn ordering(report: &mut Report) {
    let host = FileHost::start("data").await;
    let mut gas = Vec::new();
    for contracts in [Contracts::Ours, Contracts::Ocean] {
        let (stack, did) = offer(contracts, &host).await;
        let tx = stack.cli.as_account(2).json(&format!("order {did}")).await["order"].take();
        gas.push(stack.anvil.gas_used(&tx).await);
    }
    report.ratio(
        "Gas for a datatoken's first order, with a provider's signed fee",
        gas[0],
        ("Ocean's contracts", gas[1]),
        Target::AtMost(1.0),
    );

    for (is_free, what, target) in [
        (false, "buy from an exchange and order", Target::AtMost(0.6)),
        (true, "take from a dispenser and order", Target::None),
    ] {
        let ours = buying_gas(Contracts::Ours, &host, is_free).await;
        let oceans = buying_gas(Contracts::Ocean, &host, is_free).await;
        let peer = ("Ocean's template 2", oceans);
        report.ratio(&format!("Gas to {what}"), ours, peer, target);
    }
}

/// An asset's first sale, without the approval before it.
async fn buying_gas(contracts: Contracts, host: &FileHost, is_free: bool) -> f64 {
    let stack = Stack::start(&binary(), contracts).await;
    let money = stack.anvil.deploy_money("Money", ACCOUNTS[2].0).await;
    let mut file = draft("Rain");
    file["services"][0]["files"][0]["url"] = json!(host.url);
    file["services"][0]["price"] = match is_free {
        true => json!("free"),
        false => json!({"amount": "2", "token": money}),
    };
    let (did, _) = stack.publish(&file, "").await;
    let order = format!("order {did} --max-spend {money}=3");
    let tx = stack.cli.as_account(2).json(&order).await["order"].take();
    stack.anvil.gas_used(&tx).await
}

pub(crate) async fn downloading(report: &mut Report) {
    let host = FileHost::start(vec![7; GIB]).await;
    let (stack, did) = offer(Contracts::Ours, &host).await;
    let consumer = stack.cli.as_account(2);
    let path = stack.cli.path("file");
    consumer.json(&format!("order {did}")).await;

    let mut direct = Vec::new();
    let mut relayed = Vec::new();
    let speed = |start: Instant| {
        let seconds = start.elapsed().as_secs_f64();
        assert_eq!(path.metadata().unwrap().len(), GIB as u64);
        std::fs::remove_file(&path).unwrap();
        1024.0 / seconds
    };
    for _ in 0..5 {
        let start = Instant::now();
        let mut file = std::fs::File::create(&path).unwrap();
        let mut response = Fetcher::new(Hosts::Any)
            .open(Request::get(&host.url).unwrap())
            .await
            .unwrap();
        while let Some(chunk) = response.chunk().await.unwrap() {
            file.write_all(&chunk).unwrap();
        }
        direct.push(speed(start));
        drop(file);

        let start = Instant::now();
        consumer
            .json(&format!("download {did} --output file"))
            .await;
        relayed.push(speed(start));
    }
    report.ratio(
        "MiB a second for `ddokit download` of 1 GiB to a file",
        median(relayed),
        ("straight from the host to a file", median(direct)),
        Target::AtLeast(0.7),
    );
    report.alone(
        "Most MiB resident in the server meanwhile",
        stack.server.peak_mib(),
        Target::AtMost(100.0),
    );
}
