//! Making, changing and ending offers, and the list of orders.

use alloy_primitives::{Address, U256};
use alloy_sol_types::SolCall;
use ddokit_testkit::{ACCOUNTS, Contracts, FileHost, Stack, abi::*, draft, input};
use serde_json::{Value, json};

use crate::{PUBLISHER, STRANGER, balance, costs, events, expire_orders, on_both, ours, priced};

/// The prices of each service's offers that can be taken.
async fn prices(stack: &Stack, did: &str) -> Value {
    let shown = stack.cli.keyless().json(&format!("price {did}")).await;
    let open = |service: &Value| -> Value {
        let offers = service["offers"].as_array().unwrap().iter();
        let open = offers.filter(|offer| offer["obstacle"].is_null());
        open.map(|offer| offer["price"].clone()).collect()
    };
    shown["services"]
        .as_array()
        .unwrap()
        .iter()
        .map(open)
        .collect()
}

async fn sent(stack: &Stack) -> u64 {
    stack.anvil.sent(PUBLISHER, "pending").await
}

on_both! {
    async fn each_service_gets_its_price_and_the_document_has_none(stack) {
        let money = stack.anvil.deploy_money("Money", STRANGER).await;
        let mut file = draft("Rain");
        let service = |price| {
            let mut service = file["services"][0].clone();
            service["price"] = price;
            service
        };
        file["services"] = json!([costs("2.5", money), null, "free"]).as_array().unwrap().iter()
            .cloned().map(service).collect();
        let (did, _) = stack.publish(&file, "").await;
        assert_eq!(prices(&stack, &did).await, json!([[costs("2.5", money)], [], ["free"]]));
        assert!(!stack.resolve(&did).await.to_string().contains("\"price\""));
        let before = sent(&stack).await;
        assert_eq!(before == 1, stack.contracts == Contracts::Ours);
        stack.publish(&file, "").await;
        assert_eq!(sent(&stack).await, before);

        let mut asset = stack.resolve(&did).await;
        asset["services"][1]["price"] = json!("free");
        asset["services"][2]["price"] = costs("7", money);
        stack.cli.write("a.json", &asset);
        let updated = stack.cli.run(&format!("update {did} a.json")).await;
        updated.warns("service \"1\" becomes free").warns("service \"2\" is now: 7 of");
        let expected = json!([[costs("2.5", money)], ["free"], [costs("7", money)]]);
        assert_eq!(prices(&stack, &did).await, expected);
        stack.cli.json(&format!("price {did} none --service 1")).await;
        assert_eq!(prices(&stack, &did).await[1], json!([]));
        assert_eq!(prices(&stack, &did).await[2], expected[2]);
        stack.cli.json(&format!("price {did} none")).await;
        assert_eq!(prices(&stack, &did).await, json!([[], [], []]));
    }

    async fn any_price_follows_any_other_and_is_what_the_buyer_pays(stack) {
        let mut tokens = Vec::new();
        for _ in 0..2 {
            tokens.push(stack.anvil.deploy_money("Money", STRANGER).await);
        }
        let host = FileHost::start("data").await;
        let (did, _) = stack.publish(&priced("Rain", &host, json!("free")), "").await;
        let order = format!("order {did} --max-spend {}=9 --max-spend {}=9", tokens[0], tokens[1]);
        let mut rng = fastrand::Rng::with_seed(15);
        for _ in 0..14 {
            let token = tokens[rng.usize(..2)];
            let amount = rng.u64(1..4);
            let (argument, expected, takings) = match rng.u8(..4) {
                0 => ("none".to_owned(), json!([]), None),
                1 => ("free".to_owned(), json!(["free"]), Some(0)),
                _ => {
                    let price = costs(&amount.to_string(), token);
                    (format!("{token}={amount}"), json!([price]), Some(amount * 1_000_000))
                }
            };
            stack.cli.json(&format!("price {did} {argument}")).await;
            assert_eq!(prices(&stack, &did).await[0], expected);
            let before = sent(&stack).await;
            stack.cli.json(&format!("price {did} {argument}")).await;
            assert_eq!(sent(&stack).await, before);

            let had = balance(&stack, token, PUBLISHER).await;
            let is_ordered = stack.cli.as_account(2).run(&order).await.code == 0;
            let got = balance(&stack, token, PUBLISHER).await - had;
            assert_eq!(is_ordered.then_some(got), takings, "{argument}");
            let cached = stack.cached(&did).await["stats"]["price"]["value"].take();
            assert_eq!(cached.as_f64(), takings.map(|units| units as f64 / 1e6));
            expire_orders(&stack).await;
        }
    }

    async fn an_offer_for_one_account_ends_with_its_role_and_a_new_price_is_for_all(stack) {
        let money = stack.anvil.deploy_money("Money", ACCOUNTS[3].0).await;
        let host = FileHost::start("data").await;
        let (did, _) = stack.publish(&priced("Rain", &host, Value::Null), "").await;
        let order = format!("order {did} --max-spend {money}=2");
        for price in ["free".to_owned(), format!("{money}=1")] {
            let set = async || stack.cli.json(&format!("price {did} {price}")).await;
            set().await;
            stack.cli.json(&format!("roles grant {did} datatoken {STRANGER}")).await;
            let shown = stack.cli.json(&format!("price {did}")).await["services"][0].take();
            let address = |value: &Value| value.as_str().unwrap().parse::<Address>().unwrap();
            let call = match events::<NewFixedRate>(&stack).await.pop() {
                Some((_, offer)) => setAllowedSwapper_1Call { id: offer.id, account: STRANGER }
                    .abi_encode(),
                None => setAllowedSwapper_0Call { token: address(&shown["datatoken"]), account: STRANGER }
                    .abi_encode(),
            };
            stack.anvil.send(STRANGER, Some(address(&shown["offers"][0]["contract"])), call).await;
            stack.cli.as_account(3).run(&order).await.fails(1, &format!("only for {STRANGER}"));

            let revoke = format!("roles revoke {did} datatoken {STRANGER}");
            stack.cli.json(&revoke).await;
            assert_eq!(prices(&stack, &did).await, json!([[]]));
            set().await;
            stack.cli.as_account(3).json(&order).await;
            stack.cli.run(&revoke).await.warns("stays on offer");
            expire_orders(&stack).await;
        }
    }

    async fn a_bad_price_or_a_strangers_is_refused_before_anything_is_sent(stack) {
        let money = stack.anvil.deploy_money("Money", STRANGER).await;
        let (did, _) = stack.publish(&draft("Rain"), "").await;
        let head = stack.anvil.head().await;
        let form = r#"{"amount": "2.5", "token": "0x…"}"#;
        let mut file = input("drafts/price", "https://example.com");
        for (price, words) in [
            (json!(10), form),
            (json!("10"), form),
            (json!({"amount": "10"}), form),
            (json!({"amount": "10", "token": "USDC"}), "the token: "),
            (costs("1,5", money), "whole tokens"),
            (costs("-1", money), "whole tokens"),
            (costs("0", money), "write \"free\""),
            (costs("1", Address::ZERO), "not zero"),
            (costs("1", STRANGER), "is no token"),
            (costs("0.0000001", money), "has 6 decimals"),
        ] {
            file["services"][0]["price"] = price;
            stack.cli.write("a.json", &file);
            stack.cli.run("publish a.json").await.fails(2, words);
        }
        for (price, words) in [
            ("10".to_owned(), "TOKEN=AMOUNT"),
            (format!("{STRANGER}=1"), "is no token"),
            ("free --service 7".to_owned(), "service"),
        ] {
            stack.cli.run(&format!("price {did} {price}")).await.fails(2, words);
        }
        let stranger = stack.cli.as_account(2).run(&format!("price {did} free")).await;
        assert!(stranger.code != 0 && stranger.stderr.contains("role"), "{stranger:?}");
        assert_eq!(stack.anvil.head().await, head);
    }

    async fn after_a_transfer_the_offer_pays_the_new_owner(stack) {
        let money = stack.anvil.deploy_money("Money", STRANGER).await;
        let host = FileHost::start("data").await;
        let file = priced("Rain", &host, costs("1", money));
        let (did, nft) = stack.publish(&file, "").await;
        let heir = ACCOUNTS[0].0;
        let transfer = transferFromCall {
            from: PUBLISHER,
            to: heir,
            tokenId: U256::ONE,
        };
        let transfer = transfer.abi_encode();
        stack.anvil.send(PUBLISHER, Some(nft), transfer).await;
        let order = format!("order {did} --max-spend {money}=2");
        stack.cli.as_account(2).json(&order).await;
        assert_eq!(balance(&stack, money, heir).await, 1_000_000);
        assert_ne!(stack.cli.run(&format!("price {did} free")).await.code, 0);
        let end = format!("price {did} none");
        stack.cli.as_account(0).json(&end).await;
    }

    async fn orders_are_listed_with_who_when_and_how_much(stack) {
        let money = stack.anvil.deploy_money("Money", STRANGER).await;
        let host = FileHost::start("data").await;
        let (did, _) = stack.publish(&priced("Rain", &host, json!("free")), "").await;
        let reader = stack.cli.keyless();
        let list = async |flags: &str| reader.run(&format!("orders {did} {flags}")).await;
        assert_eq!(list("--json").await.json(), json!([]));
        let mut expected = Vec::new();
        for command in [
            format!("price {did} free"),
            format!("price {did} {money}=100"),
            format!("mint {did} --to {STRANGER} --amount 1"),
        ] {
            stack.cli.json(&command).await;
            let order = format!("order {did} --max-spend {money}=101");
            let tx = stack.cli.as_account(2).json(&order).await["order"].take();
            let block = stack.anvil.rpc("eth_getBlockByNumber", json!(["latest", false])).await;
            let second = i64::from_str_radix(&block["timestamp"].as_str().unwrap()[2..], 16);
            let time = ddokit_client::Timestamp::from_second(second.unwrap()).unwrap();
            expected.push((tx.as_str().unwrap().to_owned(), time.to_string()));
            expire_orders(&stack).await;
        }
        let paid = if stack.contracts == Contracts::Ours { "100" } else { "100.2" };
        let json = list("--json").await.json();
        let table = list("").await;
        let csv = list("--csv").await;
        let kinds = [("dispenser", "free"), ("exchange", paid), ("other", "a datatoken")];
        for (at, ((tx, time), (source, words))) in expected.iter().zip(kinds).enumerate() {
            let facts = ["order", "time", "consumer", "source"].map(|key| &json[at][key]);
            assert_eq!(json!(facts), json!([tx, time, STRANGER.to_string(), source]));
            let row = table.ok().lines().nth(at + 1).unwrap();
            assert!(row.starts_with(time) && row.contains(words) && row.ends_with(tx), "{row}");
        }
        assert_eq!(json[1]["price"]["amount"], paid);
        let record = format!("{},{STRANGER},{STRANGER},0,exchange,{paid},MONEY,{money},", expected[1].1);
        assert!(csv.ok().lines().nth(2).unwrap().starts_with(&record), "{csv:?}");
    }
}

#[tokio::test]
async fn a_strange_token_stays_text_in_a_spreadsheet_and_breaks_no_list() {
    let stack = ours().await;
    let money = stack.anvil.deploy_money("Money", STRANGER).await;
    // The short string `=1+1,"x` in the slot of its symbol.
    let symbol = format!("0x{:0<62}0e", "3d312b312c2278");
    let slot = json!([money, "0x0", symbol]);
    stack.anvil.rpc("anvil_setStorageAt", slot).await;
    let host = FileHost::start("data").await;
    let file = priced("Rain", &host, costs("1", money));
    let (did, _) = stack.publish(&file, "").await;
    let order = format!("order {did} --max-spend {money}=1");
    stack.cli.as_account(2).json(&order).await;
    let csv = stack.cli.run(&format!("orders {did} --csv")).await;
    assert!(csv.ok().contains(r#",1,"'=1+1,""x","#), "{csv:?}");

    // A token that halts, as a buyer's own fee token may, costs only its name.
    for code in ["0xfe", "0x5b5f56", "0x01"] {
        stack.anvil.rpc("anvil_setCode", json!([money, code])).await;
        let listed = stack.cli.json(&format!("orders {did}")).await;
        assert_eq!(listed[0]["price"]["units"], "1000000");
    }
}

#[tokio::test]
async fn in_ocean_clis_layout_the_nfts_name_is_used_and_the_price_is_warned_of() {
    let stack = ours().await;
    let file = input("drafts/cli-nft-name", "https://example.com").to_string();
    let file = file.replace("{{PROVIDER}}", &stack.server.url);
    stack.cli.write("a.json", &file);
    let published = stack.cli.run("publish a.json --json").await;
    published.warns("$.indexedMetadata.stats[0].prices[0].price");
    let did = published.json()["did"].take();
    for key in ["pricing", "cost", "Price"] {
        let mut file = draft("Rain");
        file["services"][0][key] = json!("free");
        stack.cli.write("b.json", &file);
        let strict = stack.cli.run("validate b.json --strict").await;
        assert!(strict.code != 0 && format!("{strict:?}").contains(key));
    }
    let nft = stack.resolve(did.as_str().unwrap()).await["nft"].take();
    assert_eq!(
        [&nft["name"], &nft["symbol"]],
        ["Harbour Collection", "HRB"]
    );
}
