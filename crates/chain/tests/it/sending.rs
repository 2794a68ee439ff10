use std::time::Duration;

use alloy_primitives::{Address, B256};
use ddokit_chain::{Call, Chain, Error, Fees, Sender, Wallet};
use ddokit_testkit::{ACCOUNTS, Anvil, Fault, Proxy, eventually};
use futures_util::future::{join_all, try_join_all};
use serde_json::{Value, json};

use crate::{LOGGER, chain_with_logger};

pub(crate) const ME: Address = ACCOUNTS[0].0;

pub(crate) fn call(number: u8) -> Call {
    Call::new(LOGGER, B256::with_last_byte(number))
}

pub(crate) async fn sender(url: &str, fees: Fees) -> Sender {
    Sender::new(&Chain::connect(url).await.unwrap(), Wallet::anvil(0), fees)
}

pub(crate) fn impatient(timeout_ms: u64) -> Fees {
    let mut fees = Fees::default();
    fees.reprice_after = Duration::from_millis(100);
    fees.timeout = Duration::from_millis(timeout_ms);
    fees
}

/// Treats the first sends as `faults` say.
async fn faulty(anvil: &Anvil, faults: Vec<Fault>) -> Proxy {
    let mut faults = faults.into_iter();
    Proxy::start(&anvil.url, move |request| {
        if request["method"] == "eth_sendRawTransaction" {
            faults.next().unwrap_or(Fault::None)
        } else {
            Fault::None
        }
    })
    .await
}

async fn pending_fee(anvil: &Anvil) -> Option<u64> {
    let pool = anvil.rpc("txpool_content", json!([])).await;
    let (_, by_nonce) = pool["pending"].as_object()?.iter().next()?;
    u64::from_str_radix(&by_nonce["0"]["maxFeePerGas"].as_str()?[2..], 16).ok()
}

#[tokio::test]
async fn a_send_that_the_node_refuses_leaves_no_gap() {
    let anvil = chain_with_logger(&[]).await;
    let proxy = faulty(
        &anvil,
        vec![Fault::error(
            -32000,
            "insufficient funds for gas * price + value",
        )],
    )
    .await;
    let sender = sender(&proxy.url, Fees::default()).await;

    assert_eq!(
        sender.send(&call(1)).await.unwrap_err(),
        Error::InsufficientFunds(ME)
    );
    sender.send(&call(2)).await.unwrap();
    assert_eq!(anvil.sent(ME, "latest").await, 1);
}

#[tokio::test]
async fn whatever_happens_to_the_reply_the_transaction_is_mined_once() {
    let after = |fault| Fault::After(Box::new(fault));
    let underpriced = Fault::error(-32000, "replacement transaction underpriced");
    for fault in [
        after(Fault::Drop),
        after(Fault::Html),
        after(underpriced),
        Fault::Drop,
        Fault::Result(json!(B256::ZERO)),
        Fault::error(-32603, "oops"),
    ] {
        let anvil = chain_with_logger(&[]).await;
        let proxy = faulty(&anvil, vec![fault]).await;
        let receipt = sender(&proxy.url, Fees::default())
            .await
            .send(&call(1))
            .await
            .unwrap();
        assert_eq!(
            (receipt.logs.len(), anvil.sent(ME, "pending").await),
            (1, 1)
        );
    }
}

#[tokio::test]
async fn a_node_that_counts_too_few_nonces_is_overtaken() {
    let anvil = chain_with_logger(&[]).await;
    let stale = |request: &Value| {
        if request["params"][1] == "pending" {
            Fault::Result(json!("0x0"))
        } else {
            Fault::None
        }
    };
    let proxy = Proxy::start(&anvil.url, stale).await;
    let sender = sender(&proxy.url, Fees::default()).await;
    for number in 0..3 {
        sender.send(&call(number)).await.unwrap();
    }
    assert_eq!(anvil.sent(ME, "latest").await, 3);
}

#[tokio::test]
async fn two_senders_share_a_key_and_sends_share_a_block() {
    let anvil = chain_with_logger(&["--block-time", "0.5"]).await;
    let senders = [
        sender(&anvil.url, Fees::default()).await,
        sender(&anvil.url, Fees::default()).await,
    ];
    let calls: Vec<_> = (0..12).map(call).collect();
    let receipts = try_join_all(
        calls
            .iter()
            .zip(senders.iter().cycle())
            .map(|(call, sender)| sender.send(call)),
    )
    .await
    .unwrap();

    let topics: Vec<_> = receipts
        .iter()
        .map(|receipt| receipt.logs[0].topics[0][31])
        .collect();
    assert_eq!(topics, (0..12).collect::<Vec<_>>());
    assert!(
        receipts
            .iter()
            .map(|receipt| receipt.block_number)
            .collect::<std::collections::HashSet<_>>()
            .len()
            < 12
    );
}

/// Holds the first send back, so that the others queue behind it, and treats the third as `third`
/// says.
async fn with_a_queue(anvil: &Anvil, third: Fault) -> Proxy {
    faulty(anvil, vec![Fault::None.after_ms(500), Fault::None, third]).await
}

#[tokio::test]
async fn sends_that_queue_behind_one_another_do_not_each_ask_for_a_nonce() {
    let anvil = chain_with_logger(&["--block-time", "0.5"]).await;
    let proxy = with_a_queue(&anvil, Fault::None).await;
    let sender = sender(&proxy.url, Fees::default()).await;
    let calls: Vec<_> = (0..8).map(call).collect();
    let sends = calls.iter().map(|call| sender.send(call));
    try_join_all(sends).await.unwrap();

    let requests = proxy.take();
    let lookups = requests.iter().filter(|it| it["params"][1] == "pending");
    // Two, unless the machine is so slow that an answer expires.
    assert!(lookups.count() <= 5);
    assert_eq!(anvil.sent(ME, "latest").await, 8);
}

#[tokio::test]
async fn a_refused_send_in_a_queue_leaves_no_gap() {
    let anvil = chain_with_logger(&[]).await;
    let proxy = with_a_queue(&anvil, Fault::error(-32000, "insufficient funds")).await;
    let sender = sender(&proxy.url, Fees::default()).await;
    let calls: Vec<_> = (0..8).map(call).collect();
    let outcomes = join_all(calls.iter().map(|call| sender.send(call))).await;

    let mined = outcomes.iter().filter(|outcome| outcome.is_ok()).count();
    assert_eq!((mined, anvil.sent(ME, "latest").await), (7, 7));
}

#[tokio::test]
async fn a_queue_goes_on_when_another_process_takes_its_next_nonce() {
    let anvil = chain_with_logger(&[]).await;
    let late_reply = Fault::Result(json!(B256::ZERO)).after_ms(1000);
    let proxy = with_a_queue(&anvil, Fault::After(Box::new(late_reply))).await;
    let sender = sender(&proxy.url, Fees::default()).await;
    let calls: Vec<_> = (0..8).map(call).collect();
    let other = async {
        let has_three = async || (anvil.sent(ME, "latest").await >= 3).then_some(());
        eventually("three transactions", has_three).await;
        let other = self::sender(&anvil.url, Fees::default()).await;
        other.send(&call(8)).await.unwrap();
    };
    let sends = try_join_all(calls.iter().map(|call| sender.send(call)));
    let (receipts, ()) = tokio::join!(sends, other);

    assert_eq!(receipts.unwrap().len(), 8);
    assert_eq!(anvil.sent(ME, "pending").await, 9);
}

#[tokio::test]
async fn a_stuck_transaction_is_re_priced_until_it_is_mined() {
    let anvil = chain_with_logger(&["--no-mining"]).await;
    let sender = sender(&anvil.url, impatient(30_000)).await;
    let spike = async {
        let first = eventually("the transaction", async || pending_fee(&anvil).await).await;
        anvil
            .rpc(
                "anvil_setNextBlockBaseFeePerGas",
                json!([format!("{:#x}", first * 3)]),
            )
            .await;
        anvil.mine(1).await;
        eventually("a price that is mined", async || {
            let outbids = pending_fee(&anvil).await? > first * 3;
            outbids.then_some(())
        })
        .await;
        anvil.mine(1).await;
    };
    let call = call(1);
    let (receipt, ()) = tokio::join!(sender.send(&call), spike);
    assert_eq!(
        (
            receipt.unwrap().block_number,
            anvil.sent(ME, "pending").await
        ),
        (2, 1)
    );
}

#[tokio::test]
async fn the_ceiling_holds_and_a_later_run_can_cancel_what_is_stuck() {
    let anvil = chain_with_logger(&["--no-mining"]).await;
    let mut fees = impatient(700);
    fees.max_fee = Some(4_000_000_000);
    std::assert_matches!(
        sender(&anvil.url, fees).await.send(&call(1)).await,
        Err(Error::Stuck(_))
    );
    let stuck = pending_fee(&anvil).await.unwrap();
    assert!(stuck <= 4_000_000_000);
    assert_eq!(
        sender(&anvil.url, impatient(50))
            .await
            .send(&call(2))
            .await
            .unwrap_err(),
        Error::Blocked(ME)
    );

    let later = sender(&anvil.url, impatient(30_000)).await;
    let mine = async {
        eventually("the replacement", async || {
            pending_fee(&anvil).await.filter(|fee| *fee > stuck)
        })
        .await;
        anvil.mine(1).await;
    };
    assert_eq!(tokio::join!(later.cancel_pending(), mine).0, Ok(1));
    assert_eq!(
        anvil
            .rpc("eth_getLogs", json!([{"fromBlock": "0x0"}]))
            .await,
        json!([])
    );
}

#[tokio::test]
async fn a_chain_without_a_base_fee_gets_a_legacy_transaction() {
    let anvil = chain_with_logger(&["--hardfork", "berlin"]).await;
    let receipt = sender(&anvil.url, Fees::default())
        .await
        .send(&call(1))
        .await
        .unwrap();
    assert_eq!(
        anvil
            .rpc(
                "eth_getTransactionByHash",
                json!([receipt.transaction_hash])
            )
            .await["type"],
        "0x0"
    );
}

#[tokio::test]
async fn an_empty_account_and_an_unrecorded_transaction_send_nothing() {
    let anvil = chain_with_logger(&[]).await;
    let poor = Sender::new(
        &Chain::connect(&anvil.url).await.unwrap(),
        Wallet::random(),
        Fees::default(),
    );
    assert_eq!(
        poor.send(&call(1)).await.unwrap_err(),
        Error::InsufficientFunds(poor.address())
    );

    let full_disk = |_| Err(std::io::Error::other("disk full"));
    let outcome = sender(&anvil.url, Fees::default())
        .await
        .to_any()
        .send_recorded(&call(1), &full_disk)
        .await;
    assert_eq!(
        (outcome.unwrap_err(), anvil.sent(ME, "pending").await),
        (Error::NotRecorded("disk full".into()), 0)
    );
}
