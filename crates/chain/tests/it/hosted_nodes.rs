//! Sending through proxies that answer as hosted nodes are reported to.

use std::{
    assert_matches,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering},
    },
    time::{Duration, Instant},
};

use alloy_primitives::{Address, Bytes, U64, keccak256};
use ddokit_chain::{Call, Error, Fees};
use ddokit_testkit::{Anvil, Fault, Proxy, eventually};
use futures_util::future::try_join_all;
use serde_json::{Value, json};

use crate::{
    chain_with_logger,
    sending::{ME, call, impatient, sender},
};

const SEND: &str = "eth_sendRawTransaction";

/// Treats every request as `fault` says for a while, from just after the first transaction has
/// reached the node.
fn after_sending(
    period: Duration,
    fault: impl Fn(&Value) -> Fault + Send,
) -> impl FnMut(&Value) -> Fault + Send {
    let mut sent_at: Option<Instant> = None;
    move |request| match sent_at {
        Some(time) if time.elapsed() < period => fault(request),
        _ => {
            sent_at = sent_at.or((request["method"] == SEND).then(Instant::now));
            Fault::None
        }
    }
}

fn sent_hash(proxy: &Proxy) -> alloy_primitives::B256 {
    let request = proxy
        .take()
        .into_iter()
        .find(|request| request["method"] == SEND)
        .unwrap();
    keccak256(serde_json::from_value::<Bytes>(request["params"][0].clone()).unwrap())
}

#[tokio::test]
async fn no_failure_of_the_node_ends_the_wait_for_a_sent_transaction() {
    let indexing = Fault::error(-32000, "transaction indexing is in progress");
    let faults = [
        Fault::Html,
        Fault::Drop,
        indexing,
        Fault::Text(403, "no".into()),
        Fault::Result(json!("nonsense")),
    ];
    let cases = faults.map(async |fault| {
        let anvil = chain_with_logger(&[]).await;
        let proxy = Proxy::start(
            &anvil.url,
            after_sending(Duration::from_secs(3), move |_| fault.clone()),
        )
        .await;
        let receipt = sender(&proxy.url, Fees::default())
            .await
            .send(&call(1))
            .await
            .unwrap();
        assert_eq!(
            (receipt.transaction_hash, anvil.sent(ME, "pending").await),
            (sent_hash(&proxy), 1)
        );
    });
    futures_util::future::join_all(cases).await;
}

#[tokio::test]
async fn an_outage_that_outlasts_the_timeout_gives_the_hash() {
    let anvil = chain_with_logger(&[]).await;
    let proxy = Proxy::start(&anvil.url, after_sending(Duration::MAX, |_| Fault::Html)).await;
    let outcome = sender(&proxy.url, impatient(200))
        .await
        .send(&call(1))
        .await;
    assert_eq!(outcome.unwrap_err(), Error::Stuck(sent_hash(&proxy)));
}

#[tokio::test]
async fn a_late_receipt_is_waited_for_and_a_replaced_transaction_is_not() {
    let late = async {
        let anvil = chain_with_logger(&[]).await;
        let hide = |request: &Value| {
            if request["method"] == "eth_getTransactionReceipt" {
                Fault::Result(Value::Null)
            } else {
                Fault::None
            }
        };
        let proxy = Proxy::start(&anvil.url, after_sending(Duration::from_secs(15), hide)).await;
        sender(&proxy.url, Fees::default())
            .await
            .send(&call(1))
            .await
            .unwrap();
    };
    let replaced = async {
        let anvil = chain_with_logger(&["--no-mining"]).await;
        let first = sender(&anvil.url, Fees::default()).await;
        let second = sender(&anvil.url, Fees::default()).await;
        let replace = async {
            eventually("the transaction", async || {
                (anvil.sent(ME, "pending").await == 1).then_some(())
            })
            .await;
            let mine = async {
                let is_empty =
                    |pool: Value| pool.to_string().contains(r#""input":"0x""#).then_some(());
                eventually("its replacement", async || {
                    is_empty(anvil.rpc("txpool_content", json!([])).await)
                })
                .await;
                anvil.mine(1).await;
            };
            tokio::join!(second.cancel_pending(), mine).0.unwrap();
        };
        let call = call(1);
        assert_matches!(
            tokio::join!(first.send(&call), replace).0,
            Err(Error::Replaced(_))
        );
    };
    tokio::join!(late, replaced);
}

#[tokio::test]
async fn what_follows_a_receipt_is_not_read_from_before_its_block() {
    let anvil = Anvil::start().await;
    // The first call stores 1, and only then does a call with data succeed.
    let switch = Address::repeat_byte(0x51);
    anvil
        .rpc(
            "anvil_setCode",
            json!([switch, "0x36600a576001600055005b60005460165760006000fd5b00"]),
        )
        .await;
    // Of two nodes that take turns, one stays at block 0 for two seconds.
    let turn = AtomicU64::new(0);
    let lagging = move |request: &Value| {
        let method = request["method"].as_str().unwrap();
        let params = &request["params"];
        if turn.fetch_add(1, Ordering::Relaxed) % 3 == 1 {
            return Fault::None;
        }
        match (method, params[1].as_str()) {
            ("eth_getBlockByNumber", _) => Fault::with_params(request, json!(["0x0", false])),
            ("eth_call" | "eth_estimateGas", None | Some("latest")) => {
                Fault::with_params(request, json!([params[0], "0x0"]))
            }
            ("eth_call" | "eth_estimateGas", _) => Fault::error(-32000, "header not found"),
            _ => Fault::None,
        }
    };
    let proxy = Proxy::start(&anvil.url, after_sending(Duration::from_secs(2), lagging)).await;
    let sender = sender(&proxy.url, Fees::default()).await;
    let follower = Call::new(switch, [1]);
    assert_matches!(sender.send(&follower).await, Err(Error::Reverted(_)));
    sender.send(&Call::new(switch, [])).await.unwrap();
    sender.send(&follower).await.unwrap();
}

#[tokio::test]
async fn a_batch_keeps_to_the_pools_limit_whatever_its_words() {
    for (limit, words, counts_its_pool) in [
        (
            1,
            "in-flight transaction limit reached for delegated accounts",
            true,
        ),
        (10, "invalid nonce", false),
        (3, "no room", true),
    ] {
        let anvil = chain_with_logger(&["--no-mining"]).await;
        let mined = Arc::new(AtomicU64::new(0));
        let mut taken = std::collections::HashSet::new();
        let seen_mined = mined.clone();
        let proxy = Proxy::start(&anvil.url, move |request| {
            match request["method"].as_str().unwrap() {
                SEND if !taken.contains(&request["params"][0])
                    && taken.len() as u64 >= seen_mined.load(Ordering::SeqCst) + limit =>
                {
                    Fault::error(-32000, words)
                }
                SEND => {
                    taken.insert(request["params"][0].clone());
                    Fault::None
                }
                "eth_getTransactionCount" if !counts_its_pool => {
                    Fault::with_params(request, json!([ME, "latest"]))
                }
                _ => Fault::None,
            }
        })
        .await;
        let sender = sender(&proxy.url, Fees::default()).await;
        let calls: Vec<_> = (0..limit as u8 + 2).map(call).collect();
        let mining = async {
            loop {
                // Longer than a refusal is repeated for.
                tokio::time::sleep(Duration::from_millis(1700)).await;
                mined.store(anvil.sent(ME, "pending").await, Ordering::SeqCst);
                anvil.mine(1).await;
            }
        };
        tokio::select! {
            receipts = try_join_all(calls.iter().map(|call| sender.send(call))) => receipts.unwrap(),
            never = mining => never,
        };
        assert_eq!(anvil.sent(ME, "pending").await, limit + 2, "{words}");
    }
}

#[tokio::test]
async fn a_cap_on_gas_is_no_lack_of_funds() {
    let anvil = chain_with_logger(&[]).await;
    let proxy = Proxy::start(&anvil.url, |_| Fault::None).await;
    let sender = sender(&proxy.url, Fees::default()).await;
    for (method, fault, words) in [
        (
            "eth_estimateGas",
            Fault::error(-32000, "gas required exceeds allowance (50000000)"),
            "(50000000)",
        ),
        (
            "eth_call",
            Fault::error(-32000, "contract creation code storage out of gas"),
            "storage out of gas",
        ),
        (
            "eth_estimateGas",
            Fault::Result(json!(U64::from(31_000_000))),
            "a block holds 30000000",
        ),
    ] {
        proxy.set(move |request| {
            if request["method"] == method {
                fault.clone()
            } else {
                Fault::None
            }
        });
        let error = sender.send(&call(1)).await.unwrap_err();
        assert_matches!(&error, Error::GasCap(message) if message.contains(words),
            "{error}"
        );
    }
    // The margin gives way to the block's limit.
    anvil.rpc("evm_setBlockGasLimit", json!(["0x5dc0"])).await;
    anvil.mine(1).await;
    proxy.set(|_| Fault::None);
    sender.send(&call(1)).await.unwrap();
    assert_eq!(anvil.sent(ME, "pending").await, 1);
}

#[tokio::test]
async fn a_refusal_in_plain_text_is_shown_and_not_waited_out() {
    let anvil = chain_with_logger(&[]).await;
    for status in [400, 403] {
        let refusal = Fault::Text(status, "sending is not in the plan of secret-key".into());
        let proxy = Proxy::start(&anvil.url, move |request| {
            if request["method"] == SEND {
                refusal.clone()
            } else {
                Fault::None
            }
        })
        .await;
        let error = sender(&format!("{}/secret-key", proxy.url), Fees::default())
            .await
            .send(&call(1))
            .await
            .unwrap_err();
        let message = format!("it answered HTTP {status}: sending is not in the plan of …");
        assert_eq!(
            error,
            Error::Rpc {
                method: SEND,
                message
            }
        );
    }
}

#[tokio::test]
async fn a_refusal_of_a_transaction_that_was_mined_does_not_make_a_second() {
    let too_low = Fault::error(-32000, "nonce too low");
    let indexing = Fault::error(-32000, "transaction indexing is in progress");
    let mut cases = Vec::new();
    for lookup in [Fault::Result(Value::Null), indexing] {
        for refusal in [
            too_low.clone(),
            Fault::error(-32000, "upstream request failed"),
            Fault::error(-32000, "replacement transaction underpriced"),
            Fault::Error(429, 429, "slow down".into()),
        ] {
            let lookup = lookup.clone();
            cases.push(async move {
                let anvil = chain_with_logger(&[]).await;
                let mut sent_at: Option<Instant> = None;
                let proxy = Proxy::start(&anvil.url, move |request| {
                    match request["method"].as_str().unwrap() {
                        SEND if sent_at.is_none() => {
                            sent_at = Some(Instant::now());
                            Fault::After(Box::new(refusal.clone()))
                        }
                        "eth_getTransactionReceipt" | "eth_getTransactionByHash"
                            if sent_at
                                .is_some_and(|time| time.elapsed() < Duration::from_secs(3)) =>
                        {
                            lookup.clone()
                        }
                        _ => Fault::None,
                    }
                })
                .await;
                let receipt = sender(&proxy.url, Fees::default())
                    .await
                    .send(&call(1))
                    .await
                    .unwrap();
                assert_eq!(
                    (receipt.transaction_hash, anvil.sent(ME, "pending").await),
                    (sent_hash(&proxy), 1)
                );
            });
        }
    }
    futures_util::future::join_all(cases).await;
}

#[tokio::test]
async fn a_receipt_whose_block_never_comes_is_no_success() {
    let anvil = chain_with_logger(&[]).await;
    let stale = |request: &Value| {
        if request["params"][0] == "latest" {
            Fault::with_params(request, json!(["0x0", false]))
        } else {
            Fault::None
        }
    };
    let proxy = Proxy::start(&anvil.url, stale).await;
    assert_matches!(
        sender(&proxy.url, impatient(300))
            .await
            .send(&call(1))
            .await,
        Err(Error::Stuck(_))
    );
}
