use ddokit_testkit::{Anvil, Fault, Proxy, draft, eventually, get, on_each_database, post};
use serde_json::{Value, json};

use crate::{ours, stack};

on_each_database! {
    async fn each_of_aquariuss_and_ocean_nodes_routes_answers(engine) {
        let stack = stack(engine).await;
        let (one, _) = stack.publish(&draft("One"), "").await;
        let (two, _) = stack.publish(&draft("Two"), "").await;
        let reply = stack.cached(&one).await;
        let server = &stack.server;
        let send = async |route: &str, body: Value| {
            post(&format!("{}/api/aquarius/{route}", server.url), &body).await
        };

        assert_eq!(
            server.cache(&format!("assets/metadata/{one}")).await.json(),
            reply["metadata"]
        );
        server
            .cache("assets/ddo/did:op:12")
            .await
            .refused(400, "64 hex digits");
        assert_eq!(
            send("assets/names", json!({"didList": [two, "did:op:0"]}))
                .await
                .json(),
            json!({two.clone(): "Two", "did:op:0": ""})
        );
        send("assets/names", json!({"didList": []}))
            .await
            .refused(400, "didList");

        let by_did = json!({
            "query": {"query_string": {"query": one.replace(':', "\\:")}},
            "aggs": {"types": {"terms": {"field": "metadata.type"}}},
        });
        let found = send("assets/query", by_did).await.json();
        assert_eq!(
            (
                &found["hits"]["total"]["value"],
                &found["hits"]["hits"][0]["_source"]
            ),
            (&json!(1), &reply)
        );
        assert_eq!(
            found["aggregations"]["types"]["buckets"],
            json!([{"key": "dataset", "doc_count": 1}])
        );
        let second_page = json!({
            "query": {"bool": {}},
            "from": 2,
            "size": 1,
            "sort": {"indexedMetadata.event.block": "desc"},
            "index": "op_ddo_v4.1.0",
        });
        assert_eq!(
            send("assets/metadata/query", second_page).await.json(),
            json!([[reply]])
        );
        send("assets/query", json!({"query": {"wildcard": {}}}))
            .await
            .refused(400, "query.wildcard");

        assert_eq!(
            send(
                "assets/triggerCaching",
                json!({"transactionId": reply["event"]["tx"], "chain_id": 8996})
            )
            .await
            .json(),
            "Queued"
        );
        assert_eq!(
            server.cache("chains/list").await.json(),
            json!({"8996": true})
        );
        assert_eq!(
            server.cache("chains/status/8996").await.json()["last_block"],
            stack.anvil.head().await
        );
        server.cache("chains/status/1").await.refused(404, "8996");
        let name = async |version: &str| {
            server
                .cache(&format!("validation/schema?version={version}"))
                .await
                .json()["properties"]["metadata"]["properties"]["name"]
                .take()
        };
        assert_eq!(
            [name("4.1.0").await, name("4.5.0").await],
            [
                json!({"type": "string"}),
                json!({"type": "string", "maxLength": 512, "minLength": 4})
            ]
        );
        let invalid = send("assets/ddo/validate", json!({"ddo": draft("No id")})).await;
        assert_eq!(
            (invalid.status(), &invalid.json()["errors"]["id"]),
            (400, &json!("is required"))
        );

        let metrics = get(&format!("{}/metrics", server.url)).await;
        for line in [
            "ddokit_chain_lag_blocks{chain=\"8996\"} 0",
            "ddokit_documents{chain=\"8996\",status=\"indexed\"} 2",
            "route=\"/api/aquarius/assets/names\",status=\"400\"} 1",
        ] {
            assert!(metrics.text().contains(line), "{line}\n{}", metrics.text());
        }
    }
}

#[tokio::test]
async fn one_server_follows_two_chains_and_health_names_the_one_in_trouble() {
    let mut stack = ours().await;
    let second = Anvil::with_id(31_337, &[]).await;
    let there = stack
        .cli
        .with("ETH_RPC_URL", &second.url)
        .with("DDOKIT_CONFIG", "second.toml");
    let factory = there.json("deploy").await["factory"].take();
    let proxy = Proxy::start(&second.url, |_| Fault::None).await;
    let settings = std::fs::read_to_string(stack.cli.path("ddokit.toml")).unwrap();
    stack.cli.write(
        "ddokit.toml",
        &format!("{settings}\n[[chains]]\nrpc_url_env = \"SECOND\"\nfactory = {factory}\n"),
    );
    stack.cli = stack.cli.with("SECOND", format!("{}/topsecret", proxy.url));
    stack.restart("").await;

    stack.publish(&draft("Rain"), "").await;
    there
        .with("DDOKIT_FACTORY", factory.as_str().unwrap())
        .json("publish draft.json")
        .await;
    stack.server.reaches(&second).await;
    stack.synced().await;
    assert_eq!(
        (
            stack.cli.json("search rain").await["total"].take(),
            stack.cli.json("search chainId:31337").await["total"].take()
        ),
        (json!(2), json!(1))
    );

    proxy.set(|_| Fault::Error(401, -32000, "key topsecret has expired".into()));
    let health = eventually("the trouble", async || {
        Some(stack.cli.json("status").await).filter(|health| health["status"] == "degraded")
    })
    .await;
    assert_eq!(health["chains"]["8996"]["error"], Value::Null);
    assert!(
        health["chains"]["31337"]["error"]
            .as_str()
            .unwrap()
            .ends_with("key … has expired")
    );
    assert!(
        !stack.server.log().contains("topsecret")
            && stack
                .server
                .log()
                .lines()
                .all(|line| line.parse::<Value>().is_ok())
    );
}

#[tokio::test]
async fn a_client_past_its_rate_is_told_to_wait_and_any_page_may_call() {
    let mut stack = ours().await;
    stack.restart("--rate-limit 1").await;
    let from_a_page = || {
        ddokit_fetch::Request::get(&stack.server.url)
            .unwrap()
            .header("origin", "https://market.example.com")
            .unwrap()
    };
    let answers =
        futures_util::future::join_all((0..40).map(|_| ddokit_testkit::Answer::to(from_a_page())))
            .await;
    let refused: Vec<_> = answers
        .iter()
        .filter(|answer| answer.status() != 200)
        .collect();
    assert!((1..=30).contains(&refused.len()));
    refused[0].refused(429, "too many requests");
    assert_eq!(
        (
            refused[0].0.header("retry-after"),
            refused[0].0.header("access-control-allow-origin")
        ),
        (Some("1"), Some("https://market.example.com"))
    );
}

#[tokio::test]
async fn each_route_takes_the_methods_that_openapi_lists_and_no_others() {
    let server = ddokit_testkit::Cli::new(crate::BINARY).serve("serve").await;
    let description = get(&format!("{}/openapi.json", server.url)).await.json();
    for (path, operations) in description["paths"].as_object().unwrap() {
        let url = format!("{}{}", server.url, path.replace(['{', '}'], ""));
        for (method, answer) in [
            ("get", get(&url).await),
            ("post", post(&url, &json!({})).await),
        ] {
            let status = answer.status();
            let listed = operations.get(method);
            assert_eq!(listed.is_none(), status == 405, "{method} {path}");
            assert!(
                listed.is_none_or(|operation| operation["responses"]
                    .get(status.to_string())
                    .is_some()),
                "{method} {path}: {status}"
            );
            assert!(!answer.text().contains("no such route"), "{path}");
        }
    }
    // Without a chain it has only a throwaway key.
    post(&format!("{}/api/services/encrypt", server.url), &json!({}))
        .await
        .refused(400, "no chain");
}
