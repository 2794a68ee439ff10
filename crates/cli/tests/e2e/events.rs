//! `ddokit events`, and the library's stream behind it.

use std::{
    collections::BTreeSet,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    time::Duration,
};

use alloy_primitives::{Address, B256, U256};
use alloy_sol_types::SolCall;
use ddokit_client::{
    Chain, Factory, StreamExt,
    events::{Events, Notification},
};
use ddokit_testkit::{Cli, Fault, Proxy, Stack, abi::*, did_of, draft};
use serde_json::{Value, json};
use tokio::{
    io::{AsyncBufReadExt, BufReader, Lines},
    process::{Child, ChildStdout},
    time::timeout,
};

use crate::{PUBLISHER, STRANGER, on_both, ours, registry, v3, write_plain};

/// Each line's kind, DID and owner.
async fn events(cli: &Cli, flags: &str) -> Vec<Value> {
    let lines = cli
        .keyless()
        .run(&format!("events --json {flags}"))
        .await
        .lines();
    lines
        .iter()
        .map(|line| json!([line["kind"], line["did"], line["owner"]]))
        .collect()
}

fn event(kind: &str, did: &str, owner: Address) -> Value {
    json!([kind, did, owner.to_string()])
}

async fn transfer(stack: &Stack, nft: Address, from: Address, to: Address) {
    stack
        .anvil
        .send(
            from,
            Some(nft),
            transferFromCall {
                from,
                to,
                tokenId: U256::ONE,
            }
            .abi_encode(),
        )
        .await;
}

struct Follow {
    lines: Lines<BufReader<ChildStdout>>,
    _process: Child,
}

impl Follow {
    fn start(cli: &Cli, flags: &str) -> Self {
        let mut process = cli
            .command(&format!("events --follow --json {flags}"))
            .spawn()
            .unwrap();
        Self {
            lines: BufReader::new(process.stdout.take().unwrap()).lines(),
            _process: process,
        }
    }

    async fn next(&mut self) -> Value {
        let line = timeout(Duration::from_secs(60), self.lines.next_line())
            .await
            .expect("a line");
        serde_json::from_str(&line.unwrap().expect("the command goes on")).unwrap()
    }
}

on_both! {
    async fn events_are_filtered_by_did_kind_block_and_the_owner_of_the_time(stack) {
        let stack = registry::with_registry(stack).await;
        let (first, nft) = stack.publish(&draft("One"), "").await;
        let (second, _) = stack.publish(&draft("Two"), "--plain").await;
        let registered = registry::register(&stack, &registry::document("Old"), "").await;
        let middle = stack.anvil.head().await + 1;
        stack.update(&first, &draft("One again"), "").await;
        transfer(&stack, nft, PUBLISHER, STRANGER).await;
        stack
            .cli
            .as_account(2)
            .json(&format!("state {first} revoked"))
            .await;
        let all = [
            event("MetadataCreated", &first, PUBLISHER),
            event("MetadataCreated", &second, PUBLISHER),
            event("DIDAttributeRegistered", &registered, PUBLISHER),
            event("MetadataUpdated", &first, PUBLISHER),
            event("MetadataState", &first, STRANGER),
        ];

        let capped = Proxy::capped(&stack.anvil.url).await;
        let wants_addresses = Proxy::start(&stack.anvil.url, |request| {
            let is_open =
                request["method"] == "eth_getLogs" && request["params"][0]["address"].is_null();
            if is_open {
                Fault::error(-32701, "Please specify an address in your request")
            } else {
                Fault::None
            }
        })
        .await;
        for url in [&stack.anvil.url, &capped.url, &wants_addresses.url] {
            let cli = stack.cli.with("ETH_RPC_URL", url);
            for (flags, expected) in [
                (String::new(), vec![0, 1, 2, 3, 4]),
                (
                    format!("--did {}", first.to_uppercase().replace("DID:OP", "did:op")),
                    vec![0, 3, 4],
                ),
                (format!("--did {second} --did {registered}"), vec![1, 2]),
                (format!("--owner {STRANGER}"), vec![4]),
                ("--kind registered,MetadataState".to_owned(), vec![2, 4]),
                (format!("--from-block {middle}"), vec![3, 4]),
                (
                    format!("--from-block {middle} --owner {PUBLISHER}"),
                    vec![3],
                ),
                (format!("--to-block {}", middle - 1), vec![0, 1, 2]),
                ("--from-block latest".to_owned(), vec![4]),
            ] {
                let expected: Vec<_> = expected
                    .into_iter()
                    .map(|index| all[index].clone())
                    .collect();
                assert_eq!(events(&cli, &flags).await, expected, "{flags}");
            }
        }
    }

    async fn following_reports_a_reorg_and_then_the_new_chains_events(stack) {
        let (did, nft) = stack.publish(&draft("One"), "").await;
        let mut follow = Follow::start(&stack.cli, "");
        assert_eq!(follow.next().await["did"], did);

        let fork = stack.anvil.head().await + 1;
        let snapshot = stack.anvil.snapshot().await;
        transfer(&stack, nft, PUBLISHER, STRANGER).await;
        let undone = stack
            .anvil
            .send(
                STRANGER,
                Some(nft),
                setMetaDataStateCall { state: 3 }.abi_encode(),
            )
            .await;
        let line = follow.next().await;
        assert_eq!(
            (&line["tx"], &line["owner"]),
            (&undone["transactionHash"], &json!(STRANGER.to_string()))
        );

        stack.anvil.revert(snapshot).await;
        let kept = stack
            .anvil
            .send(
                PUBLISHER,
                Some(nft),
                setMetaDataStateCall { state: 5 }.abi_encode(),
            )
            .await;
        stack.anvil.mine(3).await;
        assert_eq!(
            follow.next().await,
            json!({"kind": "Reorg", "fromBlock": fork})
        );
        let line = follow.next().await;
        assert_eq!(
            (&line["tx"], &line["owner"]),
            (&kept["transactionHash"], &json!(PUBLISHER.to_string()))
        );
        assert_eq!(
            (&line["state"], &line["blockHash"]),
            (&json!(5), &kept["blockHash"])
        );
    }
}

#[tokio::test]
async fn another_factorys_nft_is_left_out() {
    let stack = ours().await;
    let (did, _) = stack.publish(&draft("Ours"), "").await;
    let other = stack.anvil.node("deploy-ocean.mjs", &["v4"]).await["factory"].take();
    let foreign = stack.cli.with("DDOKIT_FACTORY", other.as_str().unwrap());
    foreign.json("publish draft.json --plain").await;

    assert_eq!(events(&foreign, "").await.len(), 1);
    for flags in ["", "--from-block 1"] {
        assert_eq!(
            events(&stack.cli, flags).await,
            [event("MetadataCreated", &did, PUBLISHER)]
        );
    }
}

#[tokio::test]
async fn v3s_events_have_the_minter_as_owner() {
    let (stack, _, [token, _]) = v3::with_v3().await;
    stack.cli.write("one.json", &v3::document(token, "One"));
    let did = stack.cli.json("v3 create one.json").await["did"]
        .as_str()
        .unwrap()
        .to_owned();
    stack.cli.json("v3 update one.json").await;
    stack.publish(&draft("Other"), "").await;
    let expected = [
        event("MetadataCreated", &did, PUBLISHER),
        event("MetadataUpdated", &did, PUBLISHER),
    ];
    assert_eq!(
        events(&stack.cli, &format!("--did {}", did.to_lowercase())).await,
        expected
    );
}

#[tokio::test]
async fn a_query_that_can_have_no_events_is_refused() {
    let stack = ours().await;
    for (flags, words) in [
        ("--did did:web:example.com".to_owned(), "only a did:op"),
        (
            "--from-block 9 --to-block 3".to_owned(),
            "is after --to-block",
        ),
        ("--from-block 99999".to_owned(), "add --follow"),
        ("--kind ordered".to_owned(), "possible values"),
        (
            format!("--follow --factory {STRANGER}"),
            "is not ddokit's AssetFactory",
        ),
    ] {
        stack
            .cli
            .run(&format!("events {flags}"))
            .await
            .fails(2, words);
    }
}

#[tokio::test]
async fn following_outlasts_a_failing_node_and_loses_nothing() {
    let stack = ours().await;
    let (_, nft) = stack.publish(&draft("One"), "").await;
    let is_down = Arc::new(AtomicBool::new(false));
    let switch = is_down.clone();
    let proxy = Proxy::start(&stack.anvil.url, move |_| {
        if switch.load(Ordering::Relaxed) {
            Fault::Text(401, "bad key".to_owned())
        } else {
            Fault::None
        }
    })
    .await;
    let factory = Factory::new(&Chain::connect(&proxy.url).await.unwrap(), stack.factory);
    let mut stream = Events::new()
        .factory(factory)
        .follow()
        .stream()
        .await
        .unwrap();
    std::assert_matches!(stream.next().await, Some(Ok(Notification::Event(_))));

    is_down.store(true, Ordering::Relaxed);
    let missed = write_plain(&stack, nft, b"{}").await["transactionHash"].take();
    assert!(
        stream
            .next()
            .await
            .unwrap()
            .unwrap_err()
            .to_string()
            .contains("401")
    );
    is_down.store(false, Ordering::Relaxed);
    let Some(Ok(Notification::Event(event))) = stream.next().await else {
        panic!("expected an event")
    };
    assert_eq!(json!(event.tx), missed);
}

/// A reader who applies each item in turn ends with the writes that are left on the chain.
#[tokio::test]
async fn after_random_reorgs_the_stream_agrees_with_the_chain() {
    let stack = ours().await;
    let mut random = fastrand::Rng::with_seed(12);
    let (nft, _) = stack.create_nft(PUBLISHER).await;
    let mut follow = Follow::start(&stack.cli, "--poll-interval 0.01");
    let mut owner = PUBLISHER;
    let mut snapshots = Vec::new();
    // The test's own record: each write's transaction, and who owned the NFT then.
    let mut expected: Vec<Value> = Vec::new();
    for step in 0..60u8 {
        match random.u8(..10) {
            0..=1 => snapshots.push((stack.anvil.snapshot().await, owner, expected.len())),
            2..=3 if !snapshots.is_empty() => {
                let (snapshot, owner_then, writes) = snapshots.pop().unwrap();
                stack.anvil.revert(snapshot).await;
                owner = owner_then;
                expected.truncate(writes);
            }
            4 => {
                let buyer = if owner == PUBLISHER {
                    STRANGER
                } else {
                    PUBLISHER
                };
                transfer(&stack, nft, owner, buyer).await;
                owner = buyer;
            }
            5 => stack.anvil.mine(random.u64(1..5)).await,
            _ => {
                let receipt = stack
                    .anvil
                    .send(owner, Some(nft), set_metadata("", 0, &[step], B256::ZERO))
                    .await;
                expected.push(json!([receipt["transactionHash"], owner.to_string()]));
            }
        }
        tokio::time::sleep(Duration::from_millis(random.u64(..40))).await;
    }
    let last = stack
        .anvil
        .send(owner, Some(nft), set_metadata("", 0, b"last", B256::ZERO))
        .await;
    expected.push(json!([last["transactionHash"], owner.to_string()]));

    let mut seen: Vec<Value> = Vec::new();
    let mut dids = BTreeSet::new();
    while seen
        .last()
        .is_none_or(|line| line["tx"] != last["transactionHash"])
    {
        let line = follow.next().await;
        match line["fromBlock"].as_u64() {
            Some(fork) => seen.retain(|line| line["block"].as_u64().unwrap() < fork),
            None => {
                dids.insert(line["did"].as_str().unwrap().to_owned());
                seen.push(line);
            }
        }
    }
    assert_eq!(
        seen.iter()
            .map(|line| json!([line["tx"], line["owner"]]))
            .collect::<Vec<_>>(),
        expected
    );
    assert_eq!(dids, BTreeSet::from([did_of(nft)]));
}

#[tokio::test]
async fn a_reorg_is_reported_even_after_the_node_has_begun_to_demand_addresses() {
    let stack = ours().await;
    let (_, nft) = stack.publish(&draft("One"), "").await;
    let demands_addresses = Arc::new(AtomicBool::new(false));
    let switch = demands_addresses.clone();
    let proxy = Proxy::start(&stack.anvil.url, move |request| {
        let is_open =
            request["method"] == "eth_getLogs" && request["params"][0]["address"].is_null();
        if is_open && switch.load(Ordering::Relaxed) {
            Fault::error(-32701, "Please specify an address in your request")
        } else {
            Fault::None
        }
    })
    .await;
    let fork = stack.anvil.head().await + 1;
    let cli = stack.cli.with("ETH_RPC_URL", &proxy.url);
    let mut follow = Follow::start(&cli, &format!("--from-block {fork}"));
    let write = async |text: &str| {
        write_plain(&stack, nft, text.as_bytes()).await["transactionHash"].take()
    };

    let snapshot = stack.anvil.snapshot().await;
    assert_eq!(write("before").await, follow.next().await["tx"]);
    demands_addresses.store(true, Ordering::Relaxed);
    assert_eq!(write("after").await, follow.next().await["tx"]);

    stack.anvil.revert(snapshot).await;
    let replacement = write("instead").await;
    stack.anvil.mine(3).await;
    assert_eq!(
        follow.next().await,
        json!({"kind": "Reorg", "fromBlock": fork})
    );
    assert_eq!(follow.next().await["tx"], replacement);
}

#[tokio::test]
async fn a_node_that_becomes_another_chains_stops_the_stream_and_the_indexer() {
    let stack = ours().await;
    let snapshot = stack.anvil.snapshot().await;
    let (did, _) = stack.publish(&draft("One"), "").await;
    let served = stack.cached(&did).await;
    let factory = Factory::new(
        &Chain::connect(&stack.anvil.url).await.unwrap(),
        stack.factory,
    );
    let mut stream = Events::new()
        .factory(factory)
        .follow()
        .stream()
        .await
        .unwrap();
    stream.next().await.unwrap().unwrap();

    stack.anvil.rpc("anvil_setChainId", json!([5555])).await;
    stack.anvil.revert(snapshot).await;
    stack.anvil.mine(5).await;
    let words = "now serves chain 5555";
    assert!(
        stream
            .next()
            .await
            .unwrap()
            .unwrap_err()
            .to_string()
            .contains(words)
    );
    ddokit_testkit::eventually("the log", async || {
        stack.server.log().contains(words).then_some(())
    })
    .await;
    assert_eq!(
        stack
            .server
            .cache(&format!("assets/ddo/{did}"))
            .await
            .json(),
        served
    );
}
