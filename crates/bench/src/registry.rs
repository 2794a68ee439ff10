//! Registering and resolving an OEP-7 DID.

use ddokit_testkit::{Contracts, Proxy, Stack};

use crate::{
    binary,
    report::{Report, Target},
};

pub(crate) async fn registering(report: &mut Report) {
    let stack = Stack::start(&binary(), Contracts::Ours).await;
    stack.cli.run("init ddo.json --type oep7").await.ok();
    let registered = stack.cli.json("registry register ddo.json").await;
    let gas = stack.anvil.gas_used(&registered["transactions"][0]).await;
    let keepers = stack
        .anvil
        .node(
            "peer.mjs",
            &["registrationGas", registered["value"].as_str().unwrap()],
        )
        .await
        .as_f64()
        .unwrap();
    report.ratio(
        "Gas for a DID's first registration",
        gas,
        ("keeper-contracts", keepers),
        Target::AtMost(0.5),
    );

    stack.anvil.mine(1000).await;
    let proxy = Proxy::capped(&stack.anvil.url).await;
    stack
        .cli
        .with("ETH_RPC_URL", &proxy.url)
        .json(&format!("resolve {}", registered["did"].as_str().unwrap()))
        .await;
    report.alone(
        "RPC requests to resolve it 1,000 blocks later, behind a 10-block cap",
        proxy.take().len() as f64,
        Target::AtMost(4.0),
    );
}
