use ddokit_chain::{Chain, Error, Filter, Follower, Order};
use ddokit_testkit::{ACCOUNTS, Fault, Proxy, ends_after, span};
use serde_json::json;

use crate::{LOGGER, chain_with_logger};

/// A node that tells its chain, and answers all else with this fault.
async fn node(fault: Fault) -> (Proxy, Chain) {
    let rule = move |request: &serde_json::Value| match request["method"].as_str() {
        Some("eth_chainId") => Fault::Result(json!("0x1")),
        _ => fault.clone(),
    };
    let proxy = Proxy::start("", rule).await;
    let chain = Chain::connect(&proxy.url).await.unwrap();
    (proxy, chain)
}

#[tokio::test]
async fn a_silent_node_and_one_that_is_down_get_30_seconds_and_a_rate_limit_2_minutes() {
    for (fault, seconds) in [
        (Fault::None.after_ms(1_000_000), 30..31),
        (Fault::Text(503, "down".to_owned()), 30..33),
        // The last pause is waited out too.
        (Fault::error(429, "rate limit"), 120..140),
    ] {
        let (_proxy, chain) = node(fault).await;
        ends_after(seconds, chain.head()).await.unwrap_err();
    }
}

#[tokio::test]
async fn a_reply_has_32_mib() {
    for extra in [0, 1] {
        let start = r#"{"jsonrpc": "2.0", "id": 1, "result": null}"#;
        let reply = start.to_owned() + &" ".repeat((32 << 20) - start.len() + extra);
        let (_proxy, chain) = node(Fault::Text(200, reply)).await;
        let too_large = Error::Transport(ddokit_fetch::Error::TooLarge(32 << 20));
        let outcome = chain.receipt(Default::default()).await;
        assert_eq!(outcome.err(), (extra == 1).then_some(too_large));
    }
}

#[tokio::test]
async fn a_crowded_blocks_logs_come_from_its_receipts_of_up_to_32_mib() {
    let anvil = chain_with_logger(&[]).await;
    let receipt = anvil.send(ACCOUNTS[0].0, Some(LOGGER), [1; 32]).await;
    let start = json!({"jsonrpc": "2.0", "id": 1, "result": receipt}).to_string();
    for extra in [0, 1] {
        let reply = start.clone() + &" ".repeat((32 << 20) - start.len() + extra);
        let rule = move |request: &serde_json::Value| match request["method"].as_str() {
            Some("eth_getTransactionReceipt") => Fault::Text(200, reply.clone()),
            _ => Fault::MaxLogs(0).on_logs(request),
        };
        let proxy = Proxy::start(&anvil.url, rule).await;
        let chain = Chain::connect(&proxy.url).await.unwrap();
        let filter = Filter {
            addresses: vec![LOGGER],
            topics: Vec::new(),
        };
        let batch = chain.scan(filter, 1..=1, Order::OldestFirst).next().await;
        assert_eq!(batch.unwrap().unwrap().logs.len(), 1 - extra);
    }
}

#[tokio::test]
async fn each_of_16_replies_that_wait_for_an_earlier_one_has_a_16th_of_32_mib() {
    for extra in [0, 1] {
        let start = r#"{"jsonrpc": "2.0", "id": 1, "result": []}"#;
        let reply = start.to_owned() + &" ".repeat((2 << 20) - start.len() + extra);
        let has_block_300 =
            |request: &serde_json::Value| span(request).is_some_and(|it| it == (300..=300));
        let (proxy, chain) = node(Fault::None).await;
        proxy.set(
            move |request| match Fault::cap(request, 1, "up to a 1 block range") {
                Fault::None if has_block_300(request) => Fault::Text(200, reply.clone()),
                Fault::None => Fault::Result(json!([])),
                refusal => refusal,
            },
        );
        let filter = Filter {
            addresses: vec![LOGGER],
            topics: Vec::new(),
        };
        chain.logs(filter, 1..=310).await.unwrap();
        // One that is too large to wait is asked for again when its turn has come.
        let asked = proxy.take().into_iter().filter(has_block_300).count();
        assert_eq!(asked, 1 + extra);
    }
}

#[tokio::test]
async fn a_follower_takes_6_mib_for_several_blocks_and_more_only_for_one() {
    let anvil = chain_with_logger(&[]).await;
    anvil.mine(7).await;
    for (bytes, spans) in [(6 << 20, vec![8]), ((6 << 20) + 1, vec![8, 2, 1])] {
        let start = r#"{"jsonrpc": "2.0", "id": 1, "result": []}"#;
        let reply = start.to_owned() + &" ".repeat(bytes - start.len());
        let from_block_0 =
            |request: &serde_json::Value| span(request).filter(|blocks| *blocks.start() == 0);
        let rule = move |request: &serde_json::Value| match from_block_0(request) {
            Some(_) => Fault::Text(200, reply.clone()),
            None => Fault::None,
        };
        let proxy = Proxy::start(&anvil.url, rule).await;
        let chain = Chain::connect(&proxy.url).await.unwrap();
        let mut follower = Follower::new(&chain, &[LOGGER], Vec::new());
        let head = follower.block(7).await.unwrap();
        follower.catch_up(0, None, head).next().await.unwrap();
        let asked = proxy.take();
        let asked = asked.iter().filter_map(from_block_0).map(Iterator::count);
        assert_eq!(asked.collect::<Vec<_>>(), spans);
    }
}
