//! Random histories with reorgs, among hostile strangers and failing machines, with the server killed
//! now and then.

mod node;
mod troubles;

use std::collections::BTreeSet;

use alloy_primitives::{Address, B256, U256};
use alloy_sol_types::SolCall;
use ddokit_chain::Wallet;
use ddokit_client::{Chain, ErrorKind, Factory, Resolver};
use ddokit_ddo::envelope::hash;
use ddokit_testkit::{
    ACCOUNTS, Contracts, Server, Stack, abi::*, did_of, document, eventually, on_each_database,
    post,
};
use fastrand::Rng;
use serde_json::{Value, json};

use self::troubles::{TROUBLES, Troubles};
use crate::BINARY;

const STEPS: usize = 120;

#[derive(Clone)]
struct Asset {
    nft: Address,
    token: Address,
    owner: Address,
}

/// Sends something to an asset. It may revert, as an order on a paused asset does.
async fn act(stack: &Stack, asset: &mut Asset, rng: &mut Rng, step: usize) {
    let text = document(asset.nft, asset.token, &format!("Version {step}"))
        .to_string()
        .into_bytes();
    let heir = ACCOUNTS[rng.usize(1..3)].0;
    let calls = match rng.u8(..12) {
        0 if step.is_multiple_of(4) => vec![(
            asset.nft,
            set_large_metadata(asset.nft, asset.token, "Large version", None),
        )],
        0..2 => vec![(asset.nft, set_metadata("", 0, &text, hash(&text)))],
        2..5 => vec![(
            asset.nft,
            set_metadata(
                &stack.server.url,
                2,
                &Wallet::anvil(3).encrypt(&text),
                hash(&text),
            ),
        )],
        5 => vec![(asset.nft, set_metadata("", 0, &text, B256::ZERO))],
        6..8 => vec![(
            asset.nft,
            setMetaDataStateCall { state: rng.u8(..6) }.abi_encode(),
        )],
        8 => vec![(
            asset.nft,
            setTokenURICall {
                tokenId: U256::ONE,
                uri: format!("uri {step}"),
            }
            .abi_encode(),
        )],
        9 => vec![(
            asset.nft,
            transferFromCall {
                from: asset.owner,
                to: heir,
                tokenId: U256::ONE,
            }
            .abi_encode(),
        )],
        _ => {
            let minter = addMinterCall {
                account: asset.owner,
            };
            let mint = mintCall {
                account: asset.owner,
                value: U256::from(10).pow(U256::from(18)),
            };
            [
                minter.abi_encode(),
                mint.abi_encode(),
                startOrderCall::default().abi_encode(),
            ]
            .map(|call| (asset.token, call))
            .to_vec()
        }
    };
    let from = asset.owner;
    for (to, data) in calls {
        if data.starts_with(&transferFromCall::SELECTOR) {
            asset.owner = heir;
        }
        stack
            .anvil
            .rpc(
                "eth_sendTransactionSync",
                json!([{"from": from, "to": to, "gas": "0x100000", "data": alloy_primitives::Bytes::from(data)}]),
            )
            .await;
    }
}

/// All that a server says about these NFTs, and what a search finds.
async fn dump(server: &Server, nfts: &BTreeSet<Address>) -> Value {
    let search = json!({
        "query": {"query_string": {"query": "version nft.state:(0 1 2 3 4 5)"}},
        "size": 1000,
    });
    let mut dump = json!({
        "search": post(&format!("{}/api/aquarius/assets/query", server.url), &search).await.json(),
    });
    for nft in nfts {
        for route in [
            format!("assets/ddo/{}", did_of(*nft)),
            format!("state/ddo?nft={nft}"),
        ] {
            let answer = server.cache(&route).await;
            dump[route] = if answer.status() == 200 {
                answer.json()
            } else {
                answer.status().into()
            };
        }
    }
    dump
}

/// Only a chain that gets as far as an abandoned one is sure to show that it is another.
async fn outgrow(stack: &Stack, highest: u64) {
    let head = stack.anvil.head().await;
    stack.anvil.mine(highest.saturating_sub(head) + 1).await;
}

fn check_memory(server: &Server) {
    assert!(server.peak_mib() < 256.0, "{}", server.peak_mib());
}

async fn play(mut stack: Stack, seed: u64) {
    let direct = stack.cli.as_account(3);
    let mut troubles = Troubles::around(&mut stack).await;
    let mut rng = Rng::with_seed(seed);
    // Every history has each of them once, in an order of its own.
    let mut to_come = TROUBLES.to_vec();
    rng.shuffle(&mut to_come);
    let mut assets = Vec::<Asset>::new();
    let mut forks = Vec::new();
    let mut highest = 0;
    let mut ever = BTreeSet::new();
    for step in 0..STEPS {
        match if step == 0 { 0 } else { rng.u8(..100) } {
            0..4 => {
                let flags = if rng.u8(..4) == 0 { "--reindex" } else { "" };
                // A reindex needs a node at its start that is not behind.
                if !flags.is_empty() || step == 0 {
                    outgrow(&stack, highest).await;
                    troubles.mend_nodes();
                }
                check_memory(&stack.server);
                stack
                    .restart(&format!("--poll-interval 0.01 {flags}"))
                    .await;
                troubles.impair_nodes(rng.u64(..));
            }
            4..14 => forks.push((stack.anvil.snapshot().await, assets.clone())),
            14..22 => {
                if let Some((snapshot, before)) = forks.pop() {
                    stack.anvil.revert(snapshot).await;
                    assets = before;
                }
            }
            22..26 => stack.anvil.mine(rng.u64(1..8)).await,
            roll if roll < 40 || assets.is_empty() => {
                let (nft, token) = stack.create_nft(ACCOUNTS[1].0).await;
                assets.push(Asset {
                    nft,
                    token,
                    owner: ACCOUNTS[1].0,
                });
                ever.insert(nft);
            }
            _ => {
                let index = rng.usize(..assets.len());
                act(&stack, &mut assets[index], &mut rng, step).await;
            }
        }
        if step % 10 == 9
            && let Some(trouble) = to_come.pop()
        {
            troubles.cause(&stack, trouble).await;
        }
        highest = highest.max(stack.anvil.head().await);
        tokio::time::sleep(std::time::Duration::from_millis(rng.u64(..60))).await;
    }
    assert!(to_come.is_empty());
    outgrow(&stack, highest).await;

    let clean = direct
        .with("DDOKIT_DATABASE", "clean.db")
        .serve("serve")
        .await;
    clean.reaches(&stack.anvil).await;
    let expected = dump(&clean, &ever).await;
    let mut shown = Vec::new();
    eventually(
        &format!("the stores to be equal, with seed {seed}"),
        async || {
            stack.synced().await;
            let paths = ddokit_ddo::json::differences(&dump(&stack.server, &ever).await, &expected);
            if paths != shown {
                // Seen only if the test fails.
                eprintln!("they differ at {paths:?}\n{}", stack.server.log());
                shown = paths;
            }
            shown.is_empty().then_some(())
        },
    )
    .await;

    check_memory(&stack.server);
    troubles.mend_nodes();
    let resolver = Resolver::new().factory(Factory::new(
        &Chain::connect(&stack.anvil.url).await.unwrap(),
        stack.factory,
    ));
    for nft in ever {
        let mut cached = expected[format!("assets/ddo/{}", did_of(nft))].clone();
        let state = cached["nft"]["state"].as_u64();
        let superseded = cached["indexedMetadata"].get("newerVersion").is_some();
        match resolver
            .asset(&did_of(nft).parse().unwrap())
            .await
            .map_err(|error| error.kind())
        {
            Ok(asset) => {
                cached.as_object_mut().unwrap().retain(|key, _| {
                    !["stats", "purgatory", "indexedMetadata"].contains(&key.as_str())
                });
                assert_eq!(cached, asset.to_json());
            }
            Err(ErrorKind::NotFound) => assert_eq!(cached, 404),
            Err(ErrorKind::Unverified) => assert!(cached == 404 || superseded),
            Err(ErrorKind::Deactivated | ErrorKind::Withheld) => {
                assert!(matches!(state, Some(1..=3)) || cached == 404)
            }
            Err(kind) => panic!("{kind:?}"),
        }
    }
}

on_each_database! {
    async fn the_store_ends_as_a_clean_runs_and_agrees_with_the_resolver(engine) {
        // DDOKIT_SEEDS plays more of them.
        for seed in 0..std::env::var("DDOKIT_SEEDS").map_or(2, |count| count.parse().unwrap()) {
            let contracts = if seed % 2 == 0 {
                Contracts::Ours
            } else {
                Contracts::Ocean
            };
            play(
                Stack::on(BINARY, contracts, engine).await,
                seed * 2 + engine as u64,
            )
            .await;
        }
    }
}
