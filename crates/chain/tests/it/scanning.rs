use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use alloy_primitives::{B256, U256};
use ddokit_chain::{Chain, Connection, Error, Filter, Order};
use ddokit_testkit::{ACCOUNTS, Anvil, Fault, Proxy, span};
use serde_json::{Value, json};

use crate::{LOGGER, chain_with_logger};

const BLOCKS: [u64; 6] = [1, 2, 50, 51, 199, 300];

/// A chain of 300 blocks, in six of which the logger logs the block's number.
async fn history() -> Anvil {
    let anvil = chain_with_logger(&[]).await;
    let mut head = 0;
    for block in BLOCKS {
        anvil.mine(block - head - 1).await;
        anvil
            .send(ACCOUNTS[0].0, Some(LOGGER), B256::from(U256::from(block)))
            .await;
        head = block;
    }
    anvil
}

fn filter() -> Filter {
    Filter {
        addresses: vec![LOGGER],
        topics: Vec::new(),
    }
}

async fn scan(chain: &Chain, order: Order) -> Result<Vec<u64>, Error> {
    let mut scan = chain.scan(filter(), 0..=300, order);
    let mut found = Vec::new();
    while let Some(batch) = scan.next().await? {
        let numbers = batch
            .logs
            .iter()
            .map(|log| U256::from_be_bytes(log.topics[0].0).to::<u64>());
        let at = if order == Order::OldestFirst {
            found.len()
        } else {
            0
        };
        found.splice(at..at, numbers);
    }
    Ok(found)
}

async fn through(
    anvil: &Anvil,
    mut rule: impl FnMut(&Value) -> Fault + Send + 'static,
) -> (Proxy, Chain) {
    let proxy = Proxy::start(&anvil.url, move |request| {
        if span(request).is_some() {
            rule(request)
        } else {
            Fault::None
        }
    })
    .await;
    let chain = Chain::connect(&format!("{}/v3/secret-key", proxy.url))
        .await
        .unwrap();
    proxy.take();
    (proxy, chain)
}

#[tokio::test]
async fn a_cap_is_learned_from_any_words_and_remembered() {
    let anvil = history().await;
    for message in [
        "up to a 10 block range",
        "computer says no",
        "range 300 is over 299",
        "try [0x0, 0x12c]",
    ] {
        let (proxy, chain) = through(&anvil, move |request| Fault::cap(request, 10, message)).await;
        assert_eq!(scan(&chain, Order::OldestFirst).await.unwrap(), BLOCKS);
        let count = proxy.take().len();
        assert!(count <= 48, "{message}: {count}");
        assert_eq!(scan(&chain, Order::NewestFirst).await.unwrap(), BLOCKS);
        let count = proxy.take().len();
        assert!(count <= 36, "{message}: {count} the second time");
    }
}

#[tokio::test]
async fn a_rate_limit_is_waited_out_without_asking_for_less() {
    let mut refusals = [
        Fault::Error(429, -32005, "slow down".into()),
        Fault::error(-32005, "project ID request rate exceeded"),
    ]
    .into_iter();
    let anvil = history().await;
    let (proxy, chain) = through(&anvil, move |_| refusals.next().unwrap_or(Fault::None)).await;
    assert_eq!(scan(&chain, Order::OldestFirst).await.unwrap(), BLOCKS);
    assert_eq!(
        proxy
            .take()
            .iter()
            .map(|request| span(request).unwrap())
            .collect::<Vec<_>>(),
        [0..=300, 0..=300, 0..=300]
    );
}

#[tokio::test]
async fn whichever_request_fails_and_however_no_log_is_lost() {
    let anvil = history().await;
    let misplaced = Fault::Edit(Arc::new(|logs| {
        logs.as_array_mut()
            .unwrap()
            .push(json!({"address": LOGGER}))
    }));
    for fault in [
        Fault::error(-32603, "internal error"),
        Fault::Drop,
        Fault::Html,
        Fault::Result(Value::Null),
        misplaced,
    ] {
        for period in [2, 3, 5] {
            let fault = fault.clone();
            let mut count = 0..;
            let rule = move |request: &Value| {
                if count.next().unwrap() % period == 0 {
                    fault.clone()
                } else {
                    Fault::cap(request, 100, "no")
                }
            };
            let (_proxy, chain) = through(&anvil, rule).await;
            assert_eq!(scan(&chain, Order::OldestFirst).await.unwrap(), BLOCKS);
        }
    }
}

#[tokio::test]
async fn a_node_without_the_method_is_an_error_that_keeps_the_url_secret() {
    let anvil = history().await;
    let (proxy, chain) = through(&anvil, |_| {
        Fault::error(-32005, "limit exceeded for key secret-key")
    })
    .await;
    let message = "limit exceeded for key …".to_owned();
    assert_eq!(
        scan(&chain, Order::OldestFirst).await,
        Err(Error::Rpc {
            method: "eth_getLogs",
            message
        })
    );
    assert!(proxy.take().len() < 20);
    assert!(!format!("{chain:?}").contains("secret"));
}

#[tokio::test]
async fn what_is_left_of_pruned_history_is_read_and_its_edge_is_named() {
    let anvil = history().await;
    let pruned = |request: &Value| {
        if *span(request).unwrap().start() < 100 {
            Fault::error(4444, "pruned history unavailable")
        } else {
            Fault::None
        }
    };
    let (_proxy, chain) = through(&anvil, pruned).await;

    let mut newest_first = chain.scan(filter(), 0..=300, Order::NewestFirst);
    let mut logs = 0;
    let error = loop {
        match newest_first.next().await {
            Ok(batch) => logs += batch.unwrap().logs.len(),
            Err(error) => break error,
        }
    };
    assert_eq!((logs, error), (2, Error::Pruned(99)));
    assert_eq!(
        scan(&chain, Order::OldestFirst).await,
        Err(Error::Pruned(0))
    );
}

async fn with_concurrency(proxy: &Proxy, concurrency: u16) -> Chain {
    let mut connection = Connection::default();
    connection.concurrency = concurrency;
    Chain::connect_with(&proxy.url, connection).await.unwrap()
}

#[tokio::test]
async fn requests_overlap_up_to_the_limit_and_batches_keep_their_order() {
    let anvil = history().await;
    let mut rng = fastrand::Rng::with_seed(1);
    let proxy = Proxy::start(&anvil.url, move |request| {
        Fault::cap(request, 5, "up to 5").after_ms(rng.u64(20..60))
    })
    .await;
    for concurrency in [1, 3, 8] {
        let chain = with_concurrency(&proxy, concurrency).await;
        let (forwards, backwards) = tokio::join!(
            scan(&chain, Order::OldestFirst),
            scan(&chain, Order::NewestFirst)
        );
        assert_eq!(
            (forwards.unwrap(), backwards.unwrap()),
            (BLOCKS.to_vec(), BLOCKS.to_vec())
        );
        assert_eq!(proxy.take_peak(), usize::from(concurrency));
    }
}

#[tokio::test]
async fn under_a_rate_limit_it_backs_off() {
    let anvil = history().await;
    let mut passed = Vec::<Instant>::new();
    let refused = Arc::new(std::sync::atomic::AtomicUsize::new(0));
    let count = refused.clone();
    let proxy = Proxy::start(&anvil.url, move |request| {
        passed.retain(|time| time.elapsed() < Duration::from_millis(200));
        if passed.len() >= 6 {
            count.fetch_add(1, std::sync::atomic::Ordering::Relaxed);
            return Fault::Error(429, -32005, "slow down".into());
        }
        passed.push(Instant::now());
        Fault::cap(request, 3, "up to 3").after_ms(30)
    })
    .await;
    assert_eq!(
        scan(&with_concurrency(&proxy, 32).await, Order::OldestFirst)
            .await
            .unwrap(),
        BLOCKS
    );
    let refused = refused.load(std::sync::atomic::Ordering::Relaxed);
    assert!(refused < 100, "{refused} refusals for 100 windows");
}

#[tokio::test]
async fn an_outage_is_outlasted_and_not_taken_for_a_cap() {
    let anvil = history().await;
    for fault in [
        Fault::Html,
        Fault::Drop,
        Fault::Error(503, -32000, "no backend".into()),
    ] {
        let mut count = 0..;
        let mut since = None::<Instant>;
        let mut is_down = false;
        let proxy = Proxy::start(&anvil.url, move |request| {
            since = since.or((count.next() == Some(10)).then(Instant::now));
            // It ends at a request for logs, or one refusal might be followed by a node that
            // answers.
            if span(request).is_some() {
                is_down = since.is_some_and(|time| time.elapsed() < Duration::from_millis(2500));
            }
            if is_down {
                fault.clone()
            } else {
                Fault::cap(request, 10, "up to 10")
            }
        })
        .await;
        assert_eq!(
            scan(&with_concurrency(&proxy, 4).await, Order::NewestFirst)
                .await
                .unwrap(),
            BLOCKS
        );
        let short = proxy
            .take()
            .iter()
            .filter_map(span)
            .filter(|span| span.clone().count() < 10)
            .count();
        assert!(short <= 1, "{short}");
    }
}

#[tokio::test]
async fn a_gateway_that_fails_on_a_wide_range_is_asked_for_less() {
    let anvil = history().await;
    let too_wide = |request: &Value| {
        if span(request).unwrap().count() > 100 {
            Fault::Html
        } else {
            Fault::None
        }
    };
    let (_proxy, chain) = through(&anvil, too_wide).await;
    assert_eq!(scan(&chain, Order::NewestFirst).await.unwrap(), BLOCKS);
}

#[tokio::test]
async fn under_any_cap_and_random_faults_each_block_is_delivered_once() {
    let anvil = history().await;
    for seed in 0..12 {
        let mut rng = fastrand::Rng::with_seed(seed);
        let cap = rng.u64(4..80);
        let concurrency = rng.u16(1..20);
        let order = if rng.bool() {
            Order::OldestFirst
        } else {
            Order::NewestFirst
        };
        let proxy = Proxy::start(&anvil.url, move |request| match rng.u8(..40) {
            0 => Fault::Drop,
            1 => Fault::Error(429, 429, "slow down".into()),
            2 => Fault::error(-32603, "internal error"),
            _ => Fault::cap(request, cap, "no").after_ms(rng.u64(..5)),
        })
        .await;
        let mut scan = with_concurrency(&proxy, concurrency)
            .await
            .scan(filter(), 0..=300, order);
        let mut blocks = Vec::new();
        let mut logs = 0;
        while let Some(batch) = scan.next().await.unwrap() {
            let at = if order == Order::OldestFirst {
                blocks.len()
            } else {
                0
            };
            blocks.splice(at..at, batch.blocks);
            logs += batch.logs.len();
        }
        assert_eq!(
            (blocks, logs),
            ((0..=300).collect(), BLOCKS.len()),
            "seed {seed}"
        );
    }
}

#[tokio::test]
async fn a_passing_error_of_any_words_neither_ends_a_scan_nor_leaves_it_crawling() {
    let anvil = history().await;
    let faults = [
        (-32005, "limit exceeded"),
        (-32603, "Internal error"),
        (-32000, "oops"),
        (-32000, "range too large"),
    ];
    for (index, (code, words)) in faults.into_iter().enumerate() {
        let mut count = 0..;
        let mut since = None::<Instant>;
        // Words of size do mean to ask for less, down to one block.
        let period = Duration::from_millis(if index == 3 { 300 } else { 2000 });
        let (proxy, chain) = through(&anvil, move |request| {
            since = since.or((count.next() == Some(4)).then(Instant::now));
            let fails = since.is_some_and(|time| time.elapsed() < period);
            if fails {
                Fault::error(code, words)
            } else {
                Fault::cap(request, 10, "up to 10")
            }
        })
        .await;
        assert_eq!(scan(&chain, Order::OldestFirst).await.unwrap(), BLOCKS);
        let count = proxy.take().len();
        assert!(count < 120, "{words}: {count} requests for 31 windows");
    }
}

#[tokio::test]
async fn a_request_that_nobody_polls_keeps_no_other_waiting() {
    let anvil = history().await;
    let proxy = Proxy::start(&anvil.url, |_| Fault::None.after_ms(20)).await;
    let chain = with_concurrency(&proxy, 1).await;
    let mut suspended = std::pin::pin!(chain.head());
    assert!(futures_util::FutureExt::now_or_never(&mut suspended).is_none());
    assert_eq!(
        tokio::time::timeout(Duration::from_secs(20), chain.head())
            .await
            .unwrap()
            .unwrap()
            .number,
        300
    );
}
