//! Publishing, resolving and validating a v4 asset.

use std::{
    hint::black_box,
    time::{Duration, Instant},
};

use ddokit_chain::{Chain, NftEvent};
use ddokit_ddo::Ddo;
use ddokit_testkit::{Anvil, Contracts, Proxy, Stack, draft, root};
use serde_json::json;

use crate::{
    binary,
    report::{Report, Target},
};

const PAYLOAD_BYTES: usize = 2048;

pub(crate) async fn publishing(report: &mut Report) {
    let stack = Stack::start(&binary(), Contracts::Ours).await;
    let chain = Chain::connect(&stack.anvil.url).await.unwrap();
    let publish = async |padding: usize| {
        let mut file = draft("Rain");
        file["padding"] = "x".repeat(padding).into();
        file["nft"] = json!({"tokenURI": "https://example.com/nft"});
        stack.cli.write("a.json", &file);
        let tx = serde_json::from_value(
            stack.cli.json("publish a.json").await["transactions"][0].take(),
        )
        .unwrap();
        let receipt = chain.receipt(tx).await.unwrap().unwrap();
        let Some(NftEvent::Write(write)) = receipt.logs.iter().find_map(NftEvent::decode) else {
            panic!("no document")
        };
        (write.data.len(), receipt.gas_used)
    };
    let (unpadded, _) = publish(0).await;
    let (bytes, gas) = publish(PAYLOAD_BYTES - unpadded).await;
    assert_eq!(bytes, PAYLOAD_BYTES);

    let input = json!({"bytes": bytes, "provider": stack.server.url}).to_string();
    let oceans = stack
        .anvil
        .node("peer.mjs", &["publishGas", &input])
        .await
        .as_f64()
        .unwrap();
    report.ratio(
        "Gas to publish a 2 KiB asset with one datatoken",
        gas as f64,
        ("Ocean's contracts", oceans),
        Target::AtMost(0.45),
    );
}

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
