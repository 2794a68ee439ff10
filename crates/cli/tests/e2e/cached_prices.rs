//! Offers and orders in the cache, and the searches of Ocean's market and the Pontus-X portal.

use alloy_primitives::{Address, B256, utils::parse_ether};
use alloy_sol_types::SolEvent;
use ddokit_testkit::{
    CHAIN_ID, Engine, FileHost, Server, Stack, abi::*, draft, eventually, input, on_each_database,
    post,
};
use serde_json::{Value, json};

use crate::{PUBLISHER, STRANGER, costs, events, on_both, ours, priced, stack};

async fn as_market(server: &Server, request: &Value) -> Value {
    let url = format!("{}/api/aquarius/assets/metadata/query", server.url);
    let answer = post(&url, request).await;
    assert_eq!(answer.status(), 200, "{}", answer.text());
    answer.json()
}

/// As the market asks.
pub(crate) async fn orders_of(server: &Server, consumer: Address) -> Value {
    let must_not = json!([
        {"term": {"indexedMetadata.nft.state": 5}},
        {"term": {"indexedMetadata.stats.prices.type": "pool"}},
    ]);
    let query = json!({"bool": {
        "filter": [{"term": {"consumer.keyword": consumer}}, {"terms": {"chainId": [CHAIN_ID]}}],
        "must_not": must_not,
    }});
    let request = json!({"index": "order", "from": 0, "size": 1000, "query": query});
    as_market(server, &request).await
}

async fn names(stack: &Stack, request: &Value) -> Vec<String> {
    stack.synced().await;
    let answer = stack.server.search(request).await;
    assert_eq!(answer.status(), 200, "{}", answer.text());
    let hits = answer.json()["hits"]["hits"].take();
    let name = |hit: &Value| {
        hit["_source"]["metadata"]["name"]
            .as_str()
            .map(String::from)
    };
    hits.as_array().unwrap().iter().filter_map(name).collect()
}

async fn price(stack: &Stack, did: &str) -> Value {
    stack.cached(did).await["stats"]["price"].take()
}

/// Has a stranger's contract log an event.
async fn forge(stack: &Stack, event: impl SolEvent) {
    let log = event.encode_log_data();
    let stores = log.data.chunks(32).enumerate();
    let mut code: String = stores
        .map(|(at, word)| format!("7f{:x}60{:02x}52", B256::from_slice(word), at * 32))
        .collect();
    code.extend(log.topics().iter().rev().map(|it| format!("7f{it:x}")));
    code += &format!("60{:02x}5fa{}00", log.data.len(), log.topics().len());
    let code = alloy_primitives::hex::decode(code).unwrap();
    let receipt = stack.anvil.send(STRANGER, None, code).await;
    assert_eq!(receipt["logs"][0]["topics"], json!(log.topics()));
}

on_both! {
    async fn a_reply_has_both_forms_of_price(stack) {
        let money = stack.anvil.deploy_money("Money", STRANGER).await;
        let host = FileHost::start("data").await;
        let (none, _) = stack.publish(&draft("None"), "").await;
        let (free, _) = stack.publish(&priced("Free", &host, json!("free")), "").await;
        let (sold, _) = stack.publish(&priced("Sold", &host, costs("2", money)), "").await;
        let (_, offer) = events::<NewFixedRate>(&stack).await.remove(0);
        let forms = async |did: &str| {
            let asset = stack.cached(did).await;
            assert_eq!(asset["stats"]["allocated"], 0);
            json!([asset["stats"]["price"], asset["indexedMetadata"]["stats"][0]["prices"]])
        };
        assert_eq!(forms(&none).await, json!([{}, []]));

        let shown = stack.cli.json(&format!("price {free}")).await["services"][0].take();
        let dispenser = json!({
            "type": "dispenser",
            "price": "0",
            "token": shown["datatoken"],
            "contract": shown["offers"][0]["contract"],
        });
        assert_eq!(forms(&free).await, json!([{"value": 0.0}, [dispenser]]));

        let money = money.to_string();
        let exchange = json!({
            "type": "fixedrate",
            "price": "2.0",
            "token": money,
            "contract": offer.exchange.to_string(),
            "exchangeId": offer.id,
            "tokenSymbol": "MONEY",
        });
        let classic = json!({"value": 2.0, "tokenAddress": money, "tokenSymbol": "MONEY"});
        assert_eq!(forms(&sold).await, json!([classic, [exchange]]));
        stack.cli.write("cached.json", &stack.cached(&sold).await);
        stack.cli.json("verify cached.json").await;
    }

    async fn only_the_exchange_that_the_datatoken_named_is_believed(stack) {
        let money = stack.anvil.deploy_money("Money", STRANGER).await;
        let host = FileHost::start("data").await;
        let (did, _) = stack.publish(&priced("Rain", &host, costs("2", money)), "").await;
        let (_, offer) = events::<NewFixedRate>(&stack).await.remove(0);
        let NewFixedRate { id, owner, .. } = offer;
        forge(&stack, NewFixedRate { exchange: STRANGER, ..offer }).await;
        forge(&stack, ExchangeRateChanged { id, owner, rate: parse_ether("9").unwrap() }).await;
        forge(&stack, ExchangeDeactivated { id, owner }).await;
        let asset = stack.cached(&did).await;
        assert_eq!(asset["stats"]["price"]["value"], 2.0);
        assert_eq!(asset["indexedMetadata"]["stats"][0]["prices"].as_array().unwrap().len(), 1);
    }
}

on_each_database! {
    async fn offers_and_orders_follow_a_reorg(engine) {
        let stack = stack(engine).await;
        let money = stack.anvil.deploy_money("Money", STRANGER).await;
        let host = FileHost::start("data").await;
        let (did, _) = stack.publish(&priced("Rain", &host, costs("2", money)), "").await;
        for (change, value) in [
            (format!("{money}=3"), json!(3.0)),
            ("free".to_owned(), json!(0.0)),
            ("none".to_owned(), Value::Null),
        ] {
            let before = stack.anvil.head().await;
            stack.cli.json(&format!("price {did} {change}")).await;
            stack.cli.as_account(2).run(&format!("order {did} --max-spend {money}=4")).await;
            assert_eq!(price(&stack, &did).await["value"], value);
            assert_eq!(orders_of(&stack.server, STRANGER).await == json!([]), value.is_null());

            let depth = stack.anvil.head().await - before;
            stack.anvil.reorg(depth).await;
            stack.anvil.mine(1).await;
            assert_eq!(price(&stack, &did).await["value"], 2.0, "{change}");
            assert_eq!(orders_of(&stack.server, STRANGER).await, json!([]));
        }
    }

    async fn a_database_from_before_prices_gains_them_by_itself(engine) {
        let mut stack = stack(engine).await;
        let money = stack.anvil.deploy_money("Money", STRANGER).await;
        let host = FileHost::start("data").await;
        let (did, _) = stack.publish(&priced("Rain", &host, costs("2", money)), "").await;
        stack.cli.json(&format!("price {did} {money}=3")).await;
        stack.cli.as_account(2).json(&format!("order {did} --max-spend {money}=4")).await;
        let expected = (stack.cached(&did).await, orders_of(&stack.server, STRANGER).await);
        stack.server.kill().await;
        stack.database.execute(&before_prices(engine)).await;

        stack.restart("").await;
        let is_whole = async || {
            let now = (stack.cached(&did).await, orders_of(&stack.server, STRANGER).await);
            (now == expected).then_some(())
        };
        eventually("the price and the order", is_whole).await;
        stack.cli.json(&format!("price {did} {money}=4")).await;
        assert_eq!(price(&stack, &did).await["value"], 4.0);
    }

    async fn the_market_and_the_portal_sort_by_price_and_find_orders(engine) {
        let stack = stack(engine).await;
        let money = stack.anvil.deploy_money("Money", STRANGER).await;
        let host = FileHost::start("data").await;
        let mut assets = Vec::new();
        for (name, price) in [
            ("ten", costs("10", money)),
            ("none", Value::Null),
            ("free", json!("free")),
            ("two", costs("2.5", money)),
        ] {
            assets.push(stack.publish(&priced(name, &host, price), "").await);
        }
        for field in ["stats.price.value", "indexedMetadata.stats.prices.price.keyword"] {
            let sorted = async |order| names(&stack, &json!({"sort": {field: order}})).await;
            assert_eq!(sorted("asc").await, ["free", "two", "ten", "none"]);
            assert_eq!(sorted("desc").await, ["ten", "two", "free", "none"]);
        }
        let within = json!({"range": {"stats.price.value": {"gt": 0, "lte": 2.5}}});
        assert_eq!(names(&stack, &json!({"query": within})).await, ["two"]);
        let kind = json!({"term": {"indexedMetadata.stats.prices.type": "dispenser"}});
        assert_eq!(names(&stack, &json!({"query": kind})).await, ["free"]);
        let page = as_market(&stack.server, &json!({"from": 0, "size": 0})).await;
        assert_eq!(page[0].as_array().unwrap().len(), 4);

        let (did, nft) = &assets[2];
        let order = stack.cli.as_account(2).json(&format!("order {did}")).await;
        stack.synced().await;
        let (_, event) = events::<OrderStarted>(&stack).await.remove(0);
        let expected = json!({
            "orderId": order["order"],
            "type": "startOrder",
            "timestamp": event.time.to::<u64>(),
            "consumer": STRANGER.to_string(),
            "payer": STRANGER.to_string(),
            "datatokenAddress": order["datatoken"],
            "nftAddress": nft.to_string(),
            "did": did,
        });
        assert_eq!(orders_of(&stack.server, STRANGER).await, json!([[expected]]));
        assert_eq!(orders_of(&stack.server, PUBLISHER).await, json!([]));
    }

    async fn the_portals_filters_and_an_nfts_words_find_their_assets(engine) {
        let stack = stack(engine).await;
        let (_, nft) = stack.publish(&input("drafts/search-nft", "https://example.com"), "").await;
        let mut saas = draft("Service");
        saas["metadata"]["additionalInformation"] =
            json!({"saas": {"redirectUrl": "https://example.com"}, "regions": ["EU", "US"]});
        stack.publish(&saas, "").await;
        let algorithm = ddokit_testkit::did_of(STRANGER);
        let mut dataset = draft("Trusting");
        dataset["services"][0]["type"] = json!("compute");
        dataset["services"][0]["compute"] = json!({
            "allowRawAlgorithm": false,
            "allowNetworkAccess": false,
            "publisherTrustedAlgorithmPublishers": [],
            "publisherTrustedAlgorithms":
                [{"did": algorithm, "filesChecksum": "*", "containerSectionChecksum": "*"}],
        });
        stack.publish(&dataset, "").await;

        let mut found = names(&stack, &input("portal-query", "")).await;
        found.sort();
        assert_eq!(found, ["Harbour tides", "Trusting"]);
        let information = "metadata.additionalInformation";
        let trusted = "services.compute.publisherTrustedAlgorithms.did";
        for (query, name) in [
            (json!({"exists": {"field": format!("{information}.saas.redirectUrl")}}), "Service"),
            (json!({"term": {format!("{information}.regions.keyword"): "US"}}), "Service"),
            (json!({"match_phrase": {trusted: {"query": algorithm}}}), "Trusting"),
            (json!({"query_string": {"query": nft.to_string()}}), "Harbour tides"),
            (json!({"query_string": {"query": format!("{nft:#x}")}}), "Harbour tides"),
            (json!({"query_string": {"query": "Estuary"}}), "Harbour tides"),
            (json!({"query_string": {"query": "ESTY"}}), "Harbour tides"),
        ] {
            assert_eq!(names(&stack, &json!({"query": query})).await, [name], "{query}");
        }
    }
}

/// Takes a database back to schema 7, and removes the logs that were not kept then.
fn before_prices(engine: Engine) -> String {
    let topics = [
        NewFixedRate::SIGNATURE_HASH,
        ExchangeCreated::SIGNATURE_HASH,
        ExchangeRateChanged::SIGNATURE_HASH,
    ];
    let topics = topics.map(|topic| match engine {
        Engine::Sqlite => format!("x'{topic:x}'"),
        Engine::Postgres => format!("'\\x{topic:x}'"),
    });
    format!(
        "DELETE FROM events WHERE substr(log, 22, 32) IN ({});
        DROP TABLE offers; DROP TABLE auth_tokens; DROP INDEX orders_by_consumer;
        DROP TABLE uploads; DROP TABLE upload_uses; DROP INDEX orders_by_tx;
        ALTER TABLE orders DROP time; ALTER TABLE orders DROP tx;
        ALTER TABLE orders DROP consumer; ALTER TABLE orders DROP payer;
        ALTER TABLE assets DROP price; ALTER TABLE assets DROP generation; DROP TABLE earlier_assets;
        DROP TABLE credentials; DROP TABLE sessions;
        DELETE FROM schema_versions WHERE version > 7; UPDATE folds SET version = 2",
        topics.join(", ")
    )
}

#[tokio::test]
async fn prices_follow_on_a_node_that_wants_addresses_in_a_filter() {
    let mut stack = ours().await;
    let proxy = crate::proxied(&mut stack, "").await;
    proxy.set(|request| {
        let addresses = request["params"][0]["address"].as_array();
        if addresses.is_some_and(|addresses| !addresses.is_empty()) {
            return ddokit_testkit::Fault::None;
        }
        let refusal = "Please specify an address in your request";
        ddokit_testkit::Fault::error(-32701, refusal).on_logs(request)
    });
    let money = stack.anvil.deploy_money("Money", STRANGER).await;
    let host = FileHost::start("data").await;
    let file = priced("Rain", &host, costs("2", money));
    let (did, _) = stack.publish(&file, "").await;
    assert_eq!(price(&stack, &did).await["value"], 2.0);
    stack.restart(&format!("--rpc-url {}", proxy.url)).await;
    stack.cli.json(&format!("price {did} {money}=3")).await;
    assert_eq!(price(&stack, &did).await["value"], 3.0);
}
