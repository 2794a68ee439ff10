//! Resolving and validating a v4 asset.

use std::{
    hint::black_box,
    time::{Duration, Instant},
};

use ddokit_ddo::Ddo;
use ddokit_testkit::{Anvil, Contracts, Proxy, Stack, draft, root};

use crate::{
    binary,
    report::{Report, Target},
};

pub(crate) async fn resolving(report: &mut Report) {
    let mut counts = Vec::new();
    for contracts in [Contracts::Ours, Contracts::Ocean] {
        let stack = Stack::start(&binary(), contracts).await;
        let proxy = Proxy::capped(&stack.anvil.url).await;
        let cli = stack.cli.with("ETH_RPC_URL", &proxy.url);
        let (did, _) = stack.publish(&draft("Rain"), "").await;
        for blocks in [100, 2900] {
            stack.anvil.mine(blocks).await;
            cli.keyless().json(&format!("resolve {did}")).await;
            counts.push(proxy.take().len() as f64);
        }
    }
    for (index, age) in ["100", "3,000"].iter().enumerate() {
        let what =
            format!("RPC requests to resolve an asset {age} blocks old, behind a 10-block cap");
        report.ratio(
            &what,
            counts[index],
            ("on Ocean's contracts", counts[index + 2]),
            Target::None,
        );
    }
    report.alone(
        "Most RPC requests to resolve on ddokit's contracts",
        counts[0].max(counts[1]),
        Target::AtMost(4.0),
    );
}

pub(crate) async fn validating(report: &mut Report) {
    let path = root().join("tests/interop/sample.json");
    let theirs = Anvil::start()
        .await
        .node("peer.mjs", &["validationRate", path.to_str().unwrap()])
        .await
        .as_f64()
        .unwrap();
    let bytes = std::fs::read(path).unwrap();
    let start = Instant::now();
    let mut count = 0.0;
    while start.elapsed() < Duration::from_secs(3) {
        assert!(Ddo::parse(black_box(&bytes)).unwrap().validate().is_valid());
        count += 1.0;
    }
    report.ratio(
        "Documents parsed and validated a second",
        count / start.elapsed().as_secs_f64(),
        ("ddo-js", theirs),
        Target::AtLeast(500.0),
    );
}
