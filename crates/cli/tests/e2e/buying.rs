//! Taking an offer: consent, limits, and paying once.

use std::sync::{Arc, Mutex};

use alloy_primitives::{Address, U256, utils::parse_ether};
use alloy_sol_types::SolCall;
use ddokit_testkit::{ACCOUNTS, Fault, FileHost, Outcome, Proxy, Stack, Stub, abi::*, eventually};
use serde_json::{Value, json};
use tokio::sync::Notify;

use crate::{
    PUBLISHER, STRANGER, balance, costs, events, expire_orders, oceans, on_both, ours,
    paying::{charging, nonce_route, orders},
    priced,
};

/// An asset that costs 2.5 of a token with 6 decimals, of which the stranger has 1,000.
struct Sale {
    did: String,
    money: Address,
    /// In units. Ocean's exchange adds 0.2 %.
    cost: u64,
    host: FileHost,
}

impl Sale {
    async fn start(stack: &Stack, money: &str) -> Self {
        let money = stack.anvil.deploy_money(money, STRANGER).await;
        let host = FileHost::start("data").await;
        let file = priced("Rain", &host, costs("2.5", money));
        let (did, _) = stack.publish(&file, "").await;
        let is_ours = stack.contracts == ddokit_testkit::Contracts::Ours;
        let cost = if is_ours { 2_500_000 } else { 2_505_000 };
        Self {
            did,
            money,
            cost,
            host,
        }
    }

    fn limit(&self) -> String {
        format!("--max-spend {}={}", self.money, self.cost as f64 / 1e6)
    }

    async fn spent(&self, stack: &Stack) -> u64 {
        1_000_000_000 - balance(stack, self.money, STRANGER).await
    }
}

/// Gives a datatoken of Ocean's template 1, which is bought and ordered in two transactions, a price.
async fn on_template_1(stack: &Stack) -> Sale {
    let sale = Sale::start(stack, "Money").await;
    let file = priced("Plain", &sale.host, Value::Null);
    let (did, _) = stack.publish(&file, "").await;
    let price = format!("price {did} {}=2.5", sale.money);
    stack.cli.json(&price).await;
    Sale { did, ..sale }
}

on_both! {
    async fn a_free_asset_takes_one_transaction_and_no_flag(stack) {
        let host = FileHost::start("data").await;
        let (did, _) = stack.publish(&priced("Rain", &host, json!("free")), "").await;
        let buyer = stack.cli.as_account(2);
        for (is_reused, sent) in [(false, 1), (true, 1), (false, 2)] {
            let order = buyer.json(&format!("download {did} -o out")).await;
            assert_eq!(std::fs::read(stack.cli.path("out")).unwrap(), b"data");
            std::fs::remove_file(stack.cli.path("out")).unwrap();
            assert_eq!((&order["reused"], &order["price"]), (&json!(is_reused), &Value::Null));
            assert_eq!(stack.anvil.sent(STRANGER, "latest").await, sent);
            if is_reused {
                expire_orders(&stack).await;
            }
        }
    }

    async fn a_price_is_paid_only_with_consent_and_exactly(stack) {
        let sale = Sale::start(&stack, "Money").await;
        let Sale { did, money, cost, .. } = &sale;
        let buyer = stack.cli.as_account(2);
        let whole = format!("costs {} MONEY", *cost as f64 / 1e6);
        for (flags, words) in [
            (String::new(), "add "),
            ("--pay-fees".to_owned(), "add "),
            (format!("--max-spend {money}=2.499999"), "above --max-spend"),
        ] {
            let refusal = buyer.run(&format!("download {did} -o out {flags}")).await;
            refusal.fails(2, words).fails(2, &whole).fails(2, &sale.limit());
        }
        let poor = stack.cli.as_account(3);
        let order = format!("order {did} --max-spend {money}=500");
        poor.run(&order).await.fails(2, "has only 0 MONEY");
        for (account, _) in &ACCOUNTS[2..] {
            assert_eq!(stack.anvil.sent(*account, "pending").await, 0);
        }

        let bought = buyer.json(&order).await;
        assert_eq!(bought["price"], json!({"token": money.to_string(), "amount": cost.to_string()}));
        assert_eq!(sale.spent(&stack).await, *cost);
        assert_eq!(balance(&stack, *money, PUBLISHER).await, 2_500_000);
        // An approval and the order.
        assert_eq!(stack.anvil.sent(STRANGER, "latest").await, 2);
        let spender = bought["datatoken"].as_str().unwrap().parse().unwrap();
        let left = stack.anvil.call(*money, allowanceCall { owner: STRANGER, spender }).await;
        assert_eq!(left, U256::ZERO);
        assert_eq!(buyer.json(&format!("download {did} -o out")).await["reused"], true);
    }

    async fn nothing_is_sent_for_an_order_that_would_be_useless(stack) {
        let sale = Sale::start(&stack, "Money").await;
        let did = &sale.did;
        let order = async |flags: &str| {
            stack.cli.as_account(2).run(&format!("order {did} {} {flags}", sale.limit())).await
        };
        order("--param year=1").await.fails(2, "year");
        sale.host.state().status = Some(404);
        order("").await.fails(1, "HTTP 404");
        sale.host.state().status = None;

        stack.cli.json(&format!("state {did} ordering-paused")).await;
        order("").await.fails(5, "ordering-paused");
        stack.cli.run(&format!("price {did}")).await.warns("nobody can order");
        stack.cli.json(&format!("state {did} active")).await;
        stack.cli.json(&format!("price {did} none")).await;
        order("").await.fails(1, "set a price");
        stack.cli.json(&format!("price {did} {}=2.5", sale.money)).await;

        let mut asset = stack.resolve(did).await;
        asset["credentials"] = json!({"deny": [{"type": "address", "values": [STRANGER]}]});
        stack.update(did, &asset, "").await;
        order("").await.fails(5, "deny");
        assert_eq!(stack.anvil.sent(STRANGER, "pending").await, 0);
    }

    async fn a_rate_that_is_raised_meanwhile_is_not_paid(stack) {
        let sale = Sale::start(&stack, "Money").await;
        let (_, offer) = events::<NewFixedRate>(&stack).await.remove(0);
        let raise = setRateCall { id: offer.id, rate: parse_ether("2.6").unwrap() };
        // The seller's transaction gets in just before the buyer's second, which is the order.
        let (asked, mut wait) = tokio::sync::mpsc::unbounded_channel();
        let mut sent = 0;
        let proxy = Proxy::start(&stack.anvil.url, move |request| {
            sent += usize::from(request["method"] == "eth_sendRawTransaction");
            if sent != 2 || request["method"] != "eth_sendRawTransaction" {
                return Fault::None;
            }
            asked.send(()).unwrap();
            Fault::None.after_ms(3000)
        })
        .await;
        let buyer = stack.cli.as_account(2).with("ETH_RPC_URL", &proxy.url);
        let order = format!("order {} {}", sale.did, sale.limit());
        let running = buyer.command(&order).spawn().unwrap();
        eventually("the order", async || wait.try_recv().ok()).await;
        stack.anvil.send(PUBLISHER, Some(offer.exchange), raise.abi_encode()).await;
        assert_ne!(Outcome::of(running).await.code, 0);
        assert_eq!((sale.spent(&stack).await, orders(&stack).await), (0, 0));
        buyer.run(&order).await.fails(2, "above --max-spend");
    }

    async fn the_limit_covers_the_price_and_a_fee_in_the_same_token(stack) {
        let sale = Sale::start(&stack, "Money").await;
        let fee = Arc::new(Mutex::new(U256::from(1_000_000)));
        let provider = Stub::start(charging(sale.money, fee).merge(nonce_route("1"))).await;
        let mut asset = stack.resolve(&sale.did).await;
        asset["services"][0]["serviceEndpoint"] = json!(provider.url);
        stack.update(&sale.did, &asset, "").await;
        let buyer = stack.cli.as_account(2);
        let order = async |flags: &str| buyer.run(&format!("order {} {flags}", sale.did)).await;

        let total = sale.cost + 1_000_000;
        let limit = format!("--max-spend {}={}", sale.money, total as f64 / 1e6);
        order(&sale.limit()).await.fails(2, &limit);
        order(&limit).await.ok();
        assert_eq!(sale.spent(&stack).await, total);
        let listed = stack.cli.json(&format!("orders {}", sale.did)).await;
        assert_eq!(listed[0]["fees"][0]["amount"], "1");
    }

    async fn killed_at_each_request_and_run_again_it_pays_once(stack) {
        killed_at_each_request(&stack, &Sale::start(&stack, "Money").await).await;
    }
}

#[tokio::test]
async fn killed_between_buying_and_ordering_it_pays_once() {
    let stack = oceans().await;
    killed_at_each_request(&stack, &on_template_1(&stack).await).await;
}

async fn killed_at_each_request(stack: &Stack, sale: &Sale) {
    let proxy = Proxy::start(&stack.anvil.url, |_| Fault::None).await;
    let buyer = stack.cli.as_account(2);
    let order = format!("order {} {}", sale.did, sale.limit());
    for stop in 0.. {
        let reached = Arc::new(Notify::new());
        proxy.set(crate::resuming::cut_off_at(stop, reached.clone()));
        let command = buyer.with("ETH_RPC_URL", &proxy.url).command(&order);
        let mut process = { command }.spawn().unwrap();
        let finished = tokio::select! {
            status = process.wait() => status.unwrap().success(),
            () = reached.notified() => process.kill().await.is_err(),
        };
        buyer.json(&order).await;
        assert_eq!(sale.spent(stack).await, sale.cost * (stop as u64 + 1));
        assert_eq!(orders(stack).await, stop + 1);
        if finished {
            return assert!(stop > 2);
        }
        expire_orders(stack).await;
    }
}

#[tokio::test]
async fn a_token_like_tether_is_approved_from_zero() {
    let stack = ours().await;
    let sale = Sale::start(&stack, "SilentMoney").await;
    let (spender, _) = events::<NewFixedRate>(&stack).await.remove(0);
    let value = U256::ONE;
    let approve = approveCall { spender, value }.abi_encode();
    stack.anvil.send(STRANGER, Some(sale.money), approve).await;
    let order = format!("order {} {}", sale.did, sale.limit());
    stack.cli.as_account(2).json(&order).await;
    assert_eq!(balance(&stack, sale.money, PUBLISHER).await, 2_500_000);
}

#[tokio::test]
async fn the_takings_that_oceans_exchange_holds_are_shown_and_collected() {
    let stack = oceans().await;
    let sale = on_template_1(&stack).await;
    let did = &sale.did;
    let order = format!("order {did} {}", sale.limit());
    stack.cli.as_account(2).json(&order).await;
    let shown = stack.cli.run(&format!("price {did}")).await;
    assert!(shown.ok().contains("2.5 waits for --collect"), "{shown:?}");
    stack.cli.json(&format!("price {did} --collect")).await;
    assert_eq!(balance(&stack, sale.money, PUBLISHER).await, 2_500_000);
    let listed = stack.cli.json(&format!("orders {did}")).await;
    assert_eq!(listed[0]["price"]["amount"], "2.505");
}
