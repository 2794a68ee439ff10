//! What an earlier release left on disk and on chain, in `tests/released`.

use std::fs;

use axum::Router;
use ddokit_testkit::{Anvil, Cli, draft, root};
use serde_json::Value;

use crate::BINARY;

/// Later releases may add members, and change none.
#[track_caller]
pub(crate) fn assert_contains(actual: &Value, recorded: &Value, path: &str) {
    match recorded {
        Value::Object(members) => {
            members.iter().for_each(|(key, member)| {
                assert_contains(&actual[key], member, &format!("{path}.{key}"))
            });
        }
        Value::Array(items) => {
            assert_eq!(actual.as_array().map(Vec::len), Some(items.len()), "{path}");
            items.iter().enumerate().for_each(|(at, item)| {
                assert_contains(&actual[at], item, &format!("{path}[{at}]"))
            });
        }
        _ => assert_eq!(actual, recorded, "{path}"),
    }
}

#[tokio::test]
async fn the_first_releases_data_and_contracts_go_on_working() {
    let sample = root().join("tests/released/a2e6add");
    let cli = Cli::new(BINARY);
    for file in sample.read_dir().unwrap().map(Result::unwrap) {
        fs::copy(file.path(), cli.path(file.file_name().to_str().unwrap())).unwrap();
    }
    let answers: Value =
        serde_json::from_slice(&fs::read(cli.path("answers.json")).unwrap()).unwrap();
    let did = |name: &str| answers["dids"][name].as_str().unwrap();
    let anvil = Anvil::with(&[
        "--load-state",
        cli.path("anvil-state.json").to_str().unwrap(),
    ])
    .await;
    let cli = cli.with("ETH_RPC_URL", &anvil.url);
    // The documents on chain name these two ports.
    let server = cli
        .as_account(3)
        .serve("serve --allow-private-hosts --listen 127.0.0.1:18030")
        .await;
    let host = tokio::net::TcpListener::bind("127.0.0.1:18031")
        .await
        .unwrap();
    tokio::spawn(async { axum::serve(host, Router::new().fallback(async || "tides")).await });
    server.reaches(&anvil).await;

    for (name, recorded) in answers["cache"].as_object().unwrap() {
        assert_contains(
            &server
                .cache(&format!("assets/ddo/{}", did(name)))
                .await
                .json(),
            recorded,
            name,
        );
    }
    for (name, recorded) in answers["resolve"].as_object().unwrap() {
        assert_contains(
            &cli.json(&format!("resolve {}", did(name))).await,
            recorded,
            name,
        );
    }
    let imported = cli.with("DDOKIT_DATABASE", "imported.db");
    imported.run("import export.jsonl").await.ok();
    for name in ["oyd", "ockam"] {
        assert_contains(
            &imported.json(&format!("resolve {}", did(name))).await,
            &answers["resolve"][name],
            name,
        );
        cli.run(&format!("{name} revoke {}", did(name))).await.ok();
    }

    let buyer = cli
        .as_account(2)
        .json(&format!("download {} --output data", did("encrypted")))
        .await;
    assert_eq!(
        (&buyer["reused"], fs::read(cli.path("data")).unwrap()),
        (&true.into(), b"tides".to_vec())
    );
    // The first release kept no order's consumer, so this comes from reading the chain again.
    let is_listed = async || {
        let orders = crate::cached_prices::orders_of(&server, crate::STRANGER).await;
        (orders[0][0]["orderId"] == buyer["order"]).then_some(())
    };
    ddokit_testkit::eventually("the order", is_listed).await;
    let publisher = cli.as_account(1).with("DDOKIT_PROVIDER", &server.url);
    let again = publisher.json("publish encrypted.json").await;
    assert_eq!(
        (&again["did"], &again["alreadyPublished"]),
        (&did("encrypted").into(), &true.into())
    );
    let mut free = draft("Free");
    free["services"][0]["price"] = "free".into();
    publisher.write("free.json", &free);
    let head = anvil.head().await;
    for command in [
        "publish free.json",
        &format!("price {} free", did("encrypted")),
    ] {
        publisher.run(command).await.fails(2, "ddokit deploy");
    }
    assert_eq!(anvil.head().await, head);
    let shown = publisher.run(&format!("price {}", did("encrypted"))).await;
    assert!(shown.ok().contains("not on offer"));
    let orders = publisher
        .json(&format!("orders {}", did("encrypted")))
        .await;
    assert_eq!(orders[0]["order"], buyer["order"]);

    publisher.write("new.json", &draft("New"));
    let new = publisher.json("publish new.json").await["did"].take();
    server.reaches(&anvil).await;
    assert_eq!(
        server
            .cache(&format!("assets/ddo/{}", new.as_str().unwrap()))
            .await
            .json()["metadata"]["name"],
        "New"
    );
}
