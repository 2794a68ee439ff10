//! The cache behind RPC nodes that refuse, lag, or are on another fork.

use std::sync::Arc;

use alloy_primitives::{Address, U256};
use alloy_sol_types::{SolCall, SolEvent};
use ddokit_testkit::{
    Fault, Proxy, Stack, abi::*, draft, eventually, on_each_database, post, span,
};
use serde_json::{Value, json};

use crate::{PUBLISHER, STRANGER, on_both, ours, stack};

/// Starts the server again behind a proxy, on what its database has.
async fn behind(
    stack: &mut Stack,
    flags: &str,
    rule: impl FnMut(&Value) -> Fault + Send + 'static,
) -> Proxy {
    let proxy = Proxy::start(&stack.anvil.url, rule).await;
    let direct = stack.cli.clone();
    stack.cli = direct.with("ETH_RPC_URL", &proxy.url);
    stack.restart(flags).await;
    stack.cli = direct;
    proxy
}

async fn appears(stack: &Stack, did: &str) {
    eventually("the asset", async || {
        stack.cached(did).await.get("metadata").map(drop)
    })
    .await;
}

on_both! {
    async fn a_node_that_wants_addresses_and_only_a_few_is_followed(mut stack) {
        let mut old = Vec::new();
        for name in ["One", "Two", "Three"] {
            old.push(stack.publish(&draft(name), "").await.0);
        }
        stack
            .cli
            .json(&format!("transfer {} {STRANGER}", old[0]))
            .await;
        stack.anvil.mine(100).await;
        let rule = |request: &Value| match request["params"][0]["address"]
            .as_array()
            .map_or(0, Vec::len)
        {
            _ if request["method"] != "eth_getLogs" => Fault::None,
            0 => Fault::error(-32701, "Please specify an address in your request"),
            1..=2 => Fault::None,
            _ => Fault::error(-32602, "exceed max addresses"),
        };
        let _proxy = behind(&mut stack, "--reindex", rule).await;
        assert_eq!(
            stack.cached(&old[0]).await["nft"]["owner"],
            STRANGER.to_string()
        );

        // The second start knows the contracts only from its database.
        let _proxy = behind(&mut stack, "", rule).await;
        stack.update(&old[1], &draft("Renamed"), "").await;
        let (new, _) = stack.publish(&draft("Four"), "").await;
        for (did, name) in [(&old[1], "Renamed"), (&old[2], "Three"), (&new, "Four")] {
            assert_eq!(stack.cached(did).await["metadata"]["name"], name);
        }
    }
}

on_each_database! {
    async fn logs_that_a_node_left_out_are_found_on_a_second_look_or_on_request(engine) {
        let mut stack = stack(engine).await;
        let (old, _) = stack.publish(&draft("Old"), "").await;
        let old_tx = stack.resolve(&old).await["event"]["tx"].take();
        let created = stack.status(&format!("did={old}")).await["nft"].take();
        let logs = stack
            .anvil
            .rpc(
                "eth_getLogs",
                json!([{"fromBlock": "0x0", "address": created}]),
            )
            .await;
        stack.anvil.mine(1100).await;
        let (recent, _) = stack.publish(&draft("Recent"), "").await;
        stack.anvil.mine(100).await;

        let proxy = behind(&mut stack, "--reindex --poll-interval 0.05", |request| {
            if span(request).is_some() {
                Fault::Result(json!([]))
            } else {
                Fault::None
            }
        })
        .await;
        stack.synced().await;
        // The second look finds the gap, and then the node leaves the same logs out once more.
        let block = stack.anvil.head().await - 100;
        let mut reads = 0..;
        proxy.set(move |request| {
            match span(request)
                .filter(|span| span.contains(&block))
                .and_then(|_| reads.next())
            {
                Some(1) => Fault::Result(json!([])),
                _ => Fault::None,
            }
        });
        appears(&stack, &recent).await;

        stack
            .server
            .cache(&format!("assets/ddo/{old}"))
            .await
            .refused(404, "no such asset");
        let url = format!("{}/api/aquarius/assets/triggerCaching", stack.server.url);
        let trigger =
            async |tx: &Value| post(&url, &json!({"transactionId": tx, "chain_id": 8996})).await;
        trigger(&json!(alloy_primitives::B256::ZERO))
            .await
            .refused(404, "not mined");
        assert_eq!(trigger(&logs[0]["transactionHash"]).await.json(), "Queued");
        appears(&stack, &old).await;
        assert_eq!(stack.cached(&old).await["event"]["tx"], old_tx);
    }
}

#[tokio::test]
async fn a_node_on_an_orphaned_fork_is_not_believed() {
    let mut stack = ours().await;
    let (did, nft) = stack.publish(&draft("Rain"), "").await;
    stack.synced().await;
    stack.server.kill().await;
    let set_state = async |state| {
        stack
            .anvil
            .send(
                PUBLISHER,
                Some(nft),
                setMetaDataStateCall { state }.abi_encode(),
            )
            .await
    };
    let snapshot = stack.anvil.snapshot().await;
    let mut orphaned = set_state(3).await["logs"].take();
    orphaned
        .as_array_mut()
        .unwrap()
        .retain(|log| log["topics"].as_array().unwrap().len() == 2);
    stack.anvil.revert(snapshot).await;
    set_state(4).await;
    let forked = stack.anvil.head().await;
    stack.anvil.mine(1).await;

    let is_for_fork =
        move |request: &Value| span(request).is_some_and(|span| span.contains(&forked));
    let mut stale = Some(Fault::Result(orphaned));
    let proxy = behind(&mut stack, "", move |request| {
        stale
            .take_if(|_| is_for_fork(request))
            .unwrap_or(Fault::None)
    })
    .await;
    assert_eq!(stack.cached(&did).await["nft"]["state"], 4);
    assert!(proxy.take().iter().any(is_for_fork));
}

#[tokio::test]
async fn a_strangers_look_alike_log_hides_no_transfer() {
    let mut stack = ours().await;
    let (did, nft) = stack.publish(&draft("Rain"), "").await;
    stack.synced().await;
    stack.server.kill().await;
    stack.cli.json(&format!("transfer {did} {STRANGER}")).await;

    let text = String::new;
    let none = Address::ZERO;
    let forged = NFTCreated {
        nft,
        template: none,
        name: text(),
        owner: none,
        symbol: text(),
        uri: text(),
        transferable: true,
        creator: none,
    }
    .encode_log_data();
    let forge = Fault::Edit(Arc::new(move |logs| {
        let Some(mut log) = logs.get(0).cloned() else {
            return;
        };
        log["address"] = json!(STRANGER);
        log["logIndex"] = json!("0x99");
        log["topics"] = json!(forged.topics());
        log["data"] = json!(forged.data);
        logs.as_array_mut().unwrap().push(log);
    }));
    let is_open =
        |request: &Value| span(request).is_some() && request["params"][0]["address"].is_null();
    let _proxy = behind(&mut stack, "", move |request| {
        if is_open(request) {
            forge.clone()
        } else {
            Fault::None
        }
    })
    .await;
    assert_eq!(
        stack.cached(&did).await["nft"]["owner"],
        STRANGER.to_string()
    );
}

#[tokio::test]
async fn a_failure_before_the_first_block_is_reported() {
    let mut stack = crate::oceans().await;
    let _proxy = behind(&mut stack, "--reindex", |request| {
        if request["method"] == "eth_getBlockByNumber" {
            Fault::Error(401, -32000, "plan expired".into())
        } else {
            Fault::None
        }
    })
    .await;
    let reason = async || {
        stack
            .server
            .cache(&format!("state/ddo?nft={STRANGER}"))
            .await
            .text()
            .contains("plan expired")
            .then_some(())
    };
    eventually("the reason", reason).await;
}

#[tokio::test]
async fn strangers_contracts_and_transfers_are_neither_indexed_nor_downloaded() {
    let mut stack = ours().await;
    let foreign = stack
        .cli
        .as_account(0)
        .with("DDOKIT_CONFIG", "other.toml")
        .json("deploy")
        .await["factory"]
        .take();
    let (outsider, _) = stack
        .publish(
            &draft("Outsider"),
            &format!("--factory {}", foreign.as_str().unwrap()),
        )
        .await;
    let (nft, token) = stack.create_nft(PUBLISHER).await;
    stack
        .anvil
        .send(
            PUBLISHER,
            Some(token),
            mintCall {
                account: STRANGER,
                value: U256::ONE,
            }
            .abi_encode(),
        )
        .await;
    stack
        .anvil
        .send(
            PUBLISHER,
            Some(nft),
            transferFromCall {
                from: PUBLISHER,
                to: STRANGER,
                tokenId: U256::ONE,
            }
            .abi_encode(),
        )
        .await;

    stack.cli.write("none.toml", &"");
    let proxy = Proxy::start(&stack.anvil.url, |_| Fault::None).await;
    stack.cli = stack
        .cli
        .with("ETH_RPC_URL", &proxy.url)
        .with("DDOKIT_DATABASE", "fresh.db")
        .with("DDOKIT_CONFIG", "none.toml");
    stack.restart("").await;
    assert_eq!(
        stack.status(&format!("nft={nft}")).await["changes"][0]["what"],
        format!("transferred to {STRANGER}")
    );
    stack
        .server
        .cache(&format!("assets/ddo/{outsider}"))
        .await
        .refused(404, "indexed from block 1 ");
    for request in proxy
        .take()
        .iter()
        .filter(|request| request["method"] == "eth_getLogs")
    {
        let logs = stack
            .anvil
            .rpc("eth_getLogs", request["params"].clone())
            .await;
        assert!(
            logs.as_array()
                .unwrap()
                .iter()
                .all(|log| log["address"] != json!(token)),
            "{request}"
        );
    }
}

#[tokio::test]
async fn an_idle_poll_costs_the_same_however_many_blocks_are_new() {
    let mut stack = ours().await;
    let full_blooms = |request: &Value| match request["method"].as_str() {
        Some("eth_getBlockByNumber") => Fault::Edit(Arc::new(|block| {
            if block.is_object() {
                block["logsBloom"] = json!(alloy_primitives::Bloom::repeat_byte(0xff));
            }
        })),
        _ => Fault::None,
    };
    let proxy = behind(&mut stack, "--poll-interval 0.1", full_blooms).await;
    stack.synced().await;
    proxy.take();
    for blocks in [1, 2, 10, 1, 10, 200, 10] {
        stack.anvil.mine(blocks).await;
        stack.synced().await;
    }
    let requests = proxy.take();
    let polls = requests.split(|request| request["params"][0] == "latest");
    // The head, five more at most, and now and then the second look at older blocks.
    let mut costs: Vec<_> = polls.map(|poll| poll.len() + 1).collect();
    costs.sort();
    assert!(
        costs[costs.len() - 2] <= 6 && costs[costs.len() - 1] <= 9,
        "{costs:?}"
    );
}

/// Has several blocks appear at once, the last but one with a change of state.
async fn burst(stack: &Stack, proxy: &Proxy, nft: Address, state: u8) -> Value {
    let head = json!([alloy_primitives::U64::from(stack.anvil.head().await), false]);
    proxy.set(move |request| {
        if request["params"][0] == "latest" {
            Fault::with_params(request, head.clone())
        } else {
            Fault::None
        }
    });
    stack.anvil.mine(3).await;
    let receipt = stack
        .anvil
        .send(
            PUBLISHER,
            Some(nft),
            setMetaDataStateCall { state }.abi_encode(),
        )
        .await;
    stack.anvil.mine(1).await;
    receipt
}

#[tokio::test]
async fn among_several_new_blocks_neither_a_lagging_node_nor_another_fork_leaves_a_mark() {
    let mut stack = ours().await;
    let (did, nft) = stack.publish(&draft("Rain"), "").await;
    let proxy = behind(&mut stack, "--poll-interval 0.05", |_| Fault::None).await;
    let becomes = async |state: u8| {
        eventually("the state", async || {
            (stack.cached(&did).await["nft"]["state"] == state).then_some(())
        })
        .await;
    };
    stack.synced().await;

    burst(&stack, &proxy, nft, 4).await;
    let block = stack.anvil.head().await - 1;
    let mut silences = 0..3;
    proxy.set(move |request| {
        match span(request)
            .filter(|span| span.contains(&block))
            .and_then(|_| silences.next())
        {
            Some(_) => Fault::Result(json!([])),
            None => Fault::None,
        }
    });
    becomes(4).await;

    // A node on an orphaned fork gives the logs and then their header, while the head comes from
    // the true chain.
    let snapshot = stack.anvil.snapshot().await;
    let mut orphaned = burst(&stack, &proxy, nft, 5).await;
    let header = stack
        .anvil
        .rpc(
            "eth_getBlockByNumber",
            json!([orphaned["blockNumber"], false]),
        )
        .await;
    orphaned["logs"]
        .as_array_mut()
        .unwrap()
        .retain(|log| log["topics"].as_array().unwrap().len() == 2);
    stack.anvil.revert(snapshot).await;
    stack.anvil.mine(5).await;
    let number = header["number"].clone();
    let block = u64::from_str_radix(&number.as_str().unwrap()[2..], 16).unwrap();
    let mut logs = Some(orphaned["logs"].take());
    let mut header = Some(header);
    proxy.set(move |request| match span(request) {
        Some(span) if span.contains(&block) => logs.take().map_or(Fault::None, Fault::Result),
        None if request["params"][0] == number => header.take().map_or(Fault::None, Fault::Result),
        _ => Fault::None,
    });
    eventually("the orphan to be undone", async || {
        stack.server.log().find("another fork")
    })
    .await;
    becomes(4).await;
}
