//! Look-ups and searches at 100,000 assets.

use std::time::{Duration, Instant};

use alloy_primitives::{Address, U64, U256, keccak256};
use alloy_sol_types::SolEvent;
use ddokit_ddo::envelope::hash;
use ddokit_testkit::{Anvil, Cli, Database, Engine, Fault, Proxy, Server, abi, did_of, span};
use futures_util::future::join_all;
use serde_json::{Value, json};
use tokio::{
    io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader},
    net::TcpStream,
};

use crate::{
    binary,
    indexing::{realistic, wait_for},
    median,
    report::{Report, Target},
};

const ASSETS: u64 = 100_000;
const BLOCKS: u64 = 2000;
/// After the deploy's five transactions.
const FIRST_BLOCK: u64 = 6;
const SEARCH_ROUNDS: usize = 21;
const CONNECTIONS: u64 = 16;
const LOAD_TIME: Duration = Duration::from_secs(3);

fn nft(number: u64) -> Address {
    Address::from_word(keccak256(number.to_le_bytes()))
}

/// anvil would take an hour to make so many, so a proxy makes up their logs, and the server indexes
/// those.
async fn made_up_logs(anvil: &Anvil, factory: Address) -> Proxy {
    anvil.mine(BLOCKS).await;
    let mut hashes = Vec::new();
    for number in 0..FIRST_BLOCK + BLOCKS {
        hashes.push(
            anvil
                .rpc("eth_getBlockByNumber", json!([U64::from(number), false]))
                .await["hash"]
                .take(),
        );
    }
    Proxy::start(&anvil.url, move |request| {
        let Some(blocks) = span(request) else {
            return Fault::None;
        };
        let mut logs = Vec::new();
        for block in blocks.filter(|block| *block >= FIRST_BLOCK) {
            for number in
                (block - FIRST_BLOCK) * ASSETS / BLOCKS..(block - FIRST_BLOCK + 1) * ASSETS / BLOCKS
            {
                let by = nft(ASSETS + number % 1000);
                let token = nft(2 * ASSETS + number);
                let nft = nft(number);
                let text = realistic(nft, token, number);
                let template = factory;
                let name = "Data NFT".to_owned();
                let symbol = "DN-1".to_owned();
                let created = abi::NFTCreated {
                    nft,
                    template,
                    name: name.clone(),
                    owner: by,
                    symbol: symbol.clone(),
                    uri: String::new(),
                    transferable: true,
                    creator: by,
                };
                let minted = abi::TokenCreated {
                    token,
                    template,
                    name,
                    symbol,
                    cap: U256::MAX,
                    nft,
                };
                let time = U256::from(1_700_000_000 + block);
                let hash = hash(&text);
                let written = abi::MetadataCreated {
                    by,
                    state: 0,
                    url: String::new(),
                    flags: [0].into(),
                    data: text.into(),
                    hash,
                    time,
                    number: U256::from(block),
                };
                for (offset, (address, data)) in (0..).zip([
                    (factory, created.encode_log_data()),
                    (factory, minted.encode_log_data()),
                    (nft, written.encode_log_data()),
                ]) {
                    logs.push(json!({
                        "address": address,
                        "topics": data.topics(),
                        "data": data.data,
                        "transactionHash": hash,
                        "blockNumber": U64::from(block),
                        "blockHash": hashes[block as usize],
                        "logIndex": U64::from(number % 1000 * 3 + offset),
                    }));
                }
            }
        }
        Fault::Result(logs.into())
    })
    .await
}

/// Replies a second, over connections that are kept open.
async fn rate(server: &Server, paths: &[String]) -> f64 {
    let start = Instant::now();
    let connection = async |seed: u64| {
        let mut socket = BufReader::new(
            TcpStream::connect(server.url.trim_start_matches("http://"))
                .await
                .unwrap(),
        );
        let mut rng = fastrand::Rng::with_seed(seed);
        let mut count = 0.0;
        let mut line = String::new();
        let mut body = Vec::new();
        while start.elapsed() < LOAD_TIME {
            let path = &paths[rng.usize(..paths.len())];
            let request = format!("GET {path} HTTP/1.1\r\nhost: bench\r\n\r\n");
            socket.write_all(request.as_bytes()).await.unwrap();
            for number in 0.. {
                line.clear();
                socket.read_line(&mut line).await.unwrap();
                assert!(number > 0 || line.starts_with("HTTP/1.1 200"), "{line}");
                match line.strip_prefix("content-length:") {
                    Some(length) => body.resize(length.trim().parse().unwrap(), 0),
                    None if line == "\r\n" => break,
                    None => {}
                }
            }
            socket.read_exact(&mut body).await.unwrap();
            count += 1.0;
        }
        count
    };
    join_all((0..CONNECTIONS).map(connection))
        .await
        .iter()
        .sum::<f64>()
        / start.elapsed().as_secs_f64()
}

fn searches() -> [(&'static str, Value); 7] {
    let text =
        |text: &str| json!({"query": {"query_string": {"query": text, "default_operator": "AND"}}});
    [
        (
            "a DID",
            json!({"query": {"terms": {"_id": [did_of(nft(7))]}}}),
        ),
        ("a rare word", text("word15000x")),
        (
            "two words, each in a tenth of the assets",
            text("word90x word91x"),
        ),
        ("a word in nearly all of them", text("word1x")),
        ("part of a word (`*text*`)", text("*d1500*")),
        (
            "one owner's assets",
            json!({"query": {"term": {"nft.owner": nft(ASSETS)}}}),
        ),
        (
            "the newest of all",
            json!({
                "query": {"term": {"metadata.type": "dataset"}},
                "sort": {"event.block": "desc"},
            }),
        ),
    ]
}

pub(crate) async fn serving(report: &mut Report) {
    let anvil = Anvil::start().await;
    let cli = Cli::new(binary()).as_account(0);
    let factory = serde_json::from_value(
        cli.json(&format!("deploy --rpc-url {}", anvil.url)).await["factory"].take(),
    )
    .unwrap();
    let proxy = made_up_logs(&anvil, factory).await;
    let paths: Vec<_> = (0..ASSETS)
        .map(|number| format!("/api/aquarius/assets/ddo/{}", did_of(nft(number))))
        .collect();

    for (engine, name, target) in [
        (Engine::Sqlite, "SQLite", Target::AtLeast(1.0 / 3.0)),
        (Engine::Postgres, "PostgreSQL", Target::None),
    ] {
        let database = Database::new(engine);
        let cli = cli
            .with("ETH_RPC_URL", &proxy.url)
            .with("DDOKIT_DATABASE", &database.location);
        let start = Instant::now();
        let mut server = cli.serve("serve --poll-interval 3600").await;
        wait_for(&server, FIRST_BLOCK + BLOCKS - 1).await;
        let indexing = start.elapsed().as_secs_f64();
        server.kill().await;

        let start = Instant::now();
        let server = cli.serve("serve --no-index").await;
        let all = server.search(&json!({"size": 0})).await.json();
        assert_eq!(all["hits"]["total"]["value"], ASSETS);
        report.ratio(
            &format!("Seconds from a start until 100,000 assets can be searched, on {name}"),
            start.elapsed().as_secs_f64(),
            ("indexing them", indexing),
            Target::None,
        );
        let mut constant = Vec::new();
        let mut documents = Vec::new();
        for _ in 0..3 {
            constant.push(rate(&server, &["/".to_owned()]).await);
            documents.push(rate(&server, &paths).await);
        }
        report.ratio(
            &format!("`GET /assets/ddo/{{did}}` a second among 100,000 assets, on {name}"),
            median(documents),
            ("`GET /`", median(constant)),
            target,
        );

        time_searches(report, &server, name).await;
    }
}

/// They take turns, because the machine's speed drifts.
async fn time_searches(report: &mut Report, server: &Server, database: &str) {
    let mut times = searches().map(|_| Vec::new());
    for _ in 0..SEARCH_ROUNDS {
        for ((_, search), times) in searches().iter().zip(&mut times) {
            let start = Instant::now();
            let found = server.search(search).await;
            times.push(start.elapsed().as_secs_f64() * 1000.0);
            let total = found.json()["hits"]["total"]["value"].as_u64();
            assert!(total > Some(0), "{}", found.text());
        }
    }
    let [did, others @ ..] = times.map(median);
    for ((what, _), milliseconds) in searches()[1..].iter().zip(others) {
        report.ratio(
            &format!("Milliseconds on {database} to search them for {what}"),
            milliseconds,
            ("a DID", did),
            Target::AtMost(30.0),
        );
    }
    report.alone(
        "Most MiB resident meanwhile",
        server.peak_mib(),
        Target::None,
    );
}
