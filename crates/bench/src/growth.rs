//! What one publisher can cost the server: ten times the input must take about ten times as long.

use std::time::Instant;

use ddokit_chain::Wallet;
use ddokit_client::ockam;
use ddokit_testkit::{
    ACCOUNTS, Anvil, Cli, Contracts, Database, Engine, Server, Stack, abi::set_large_metadata, get,
    post,
};
use serde_json::{Value, json};

use crate::{
    binary,
    indexing::wait_for,
    median,
    methods::{ockam_record, oyd_log},
    report::{Report, Target},
};

const ROUNDS: usize = 3;

/// Seconds, and the server's peak of resident MiB.
type Cost = (f64, f64);

/// A chain whose last block has 1 MB documents: encrypted versions of one asset, or a plain one for
/// each of many assets.
async fn flooded(assets: usize, versions: usize) -> (Stack, String) {
    let anvil = Anvil::roomy().await;
    let mut stack = Stack::on_chain(&binary(), anvil, Contracts::Ours, Engine::Sqlite).await;
    stack.server.kill().await;
    let encrypt = |bytes: &[u8]| Wallet::anvil(3).encrypt(bytes);
    let nfts = stack.create_nfts(ACCOUNTS[1].0, assets).await;
    let mut calls = Vec::new();
    for &(nft, token) in &nfts {
        let call = match versions {
            1 => set_large_metadata(nft, token, "Large", None),
            _ => set_large_metadata(nft, token, "Large", Some(encrypt)),
        };
        calls.extend(vec![(nft, call); versions]);
    }
    stack.anvil.send_in_one_block(ACCOUNTS[1].0, calls).await;
    (stack, format!("state/ddo?nft={}", nfts[0].0))
}

/// From the start of a server on an empty database until it has answered for the asset's status.
async fn index((stack, status): &(Stack, String)) -> Cost {
    let database = Database::new(Engine::Sqlite);
    let head = stack.anvil.head().await;
    let cli = stack
        .cli
        .as_account(3)
        .with("DDOKIT_DATABASE", &database.location);
    let start = Instant::now();
    let server = cli.serve("serve").await;
    wait_for(&server, head).await;
    assert_eq!(server.cache(status).await.json()["status"], "indexed");
    let seconds = start.elapsed().as_secs_f64();
    // The search index takes memory too.
    assert_eq!(server.search(&json!({"size": 1})).await.status(), 200);
    (seconds, server.peak_mib())
}

async fn write(server: &Server, route: &str, bodies: &[Value]) -> Cost {
    let start = Instant::now();
    for body in bodies {
        let answer = post(&format!("{}{route}", server.url), body).await;
        assert_eq!(answer.status(), 200, "{}", answer.text());
    }
    (start.elapsed().as_secs_f64(), server.peak_mib())
}

async fn write_oyd(versions: u64) -> Cost {
    let (_, log) = oyd_log(versions);
    let body = |step: &ddokit_client::oyd::Log| {
        json!({
            "did": step.named_versions().next().unwrap().to_string(),
            "did-document": step.documents().values().next(),
            "logs": step.to_json()["log"],
        })
    };
    let bodies = Vec::from_iter(log.verify().unwrap().steps().iter().map(body));
    let cli = Cli::new(binary());
    write(&cli.serve("serve").await, "/doc", &bodies).await
}

async fn write_ockam(versions: u64) -> Cost {
    let cli = Cli::new(binary());
    let server = cli.serve("serve").await;
    let about = get(&format!("{}/ockam", server.url)).await.json();
    let record: ockam::Record = ockam_record(versions, about["domain"].as_str().unwrap());
    let claims = Vec::from_iter(record.claims().iter().map(|(claim, _)| claim.clone()));
    write(&server, &format!("/ockam/{}", record.id()), &claims).await
}

async fn compare(
    report: &mut Report,
    (what, tenth): (&str, &str),
    small: impl AsyncFn() -> Cost,
    large: impl AsyncFn() -> Cost,
) {
    let mut smalls = Vec::new();
    let mut larges = Vec::new();
    let mut peak: f64 = 0.0;
    for _ in 0..ROUNDS {
        smalls.push(small().await.0);
        let (seconds, mib) = large().await;
        larges.push(seconds);
        peak = peak.max(mib);
    }
    report.ratio(
        &format!("Seconds to {what}"),
        median(larges),
        (tenth, median(smalls)),
        Target::AtMost(12.0),
    );
    report.alone("Most MiB resident meanwhile", peak, Target::AtMost(150.0));
}

pub(crate) async fn growing(report: &mut Report) {
    for (names, small, large) in [
        (
            ("index 1,000 encrypted 1 MB versions of one asset", "100"),
            (1, 100),
            (1, 1000),
        ),
        (
            ("index a block that gives 500 assets a 1 MB document", "50"),
            (50, 1),
            (500, 1),
        ),
    ] {
        let small = flooded(small.0, small.1).await;
        let large = flooded(large.0, large.1).await;
        compare(
            report,
            names,
            async || index(&small).await,
            async || index(&large).await,
        )
        .await;
    }
    let names = ("write 3,000 versions of a did:oyd", "300");
    compare(
        report,
        names,
        async || write_oyd(300).await,
        async || write_oyd(3000).await,
    )
    .await;
    let names = ("write 3,000 versions of a did:ockam", "300");
    compare(
        report,
        names,
        async || write_ockam(300).await,
        async || write_ockam(3000).await,
    )
    .await;
}
