//! PostgreSQL as it is really run: with failovers, poolers and other encodings.

use ddokit_testkit::{Cli, Contracts, Database, Engine, Relay, Stack, draft};
use futures_util::future::join_all;
use serde_json::json;

use crate::{BINARY, is_served};

async fn started() -> Stack {
    Stack::on(BINARY, Contracts::Ours, Engine::Postgres).await
}

/// Fills the pool with connections.
async fn ask_often(stack: &Stack, did: &str) {
    let route = format!("assets/ddo/{did}");
    for answer in join_all((0..30).map(|_| stack.server.cache(&route))).await {
        assert_eq!(answer.status(), 200, "{}", answer.text());
    }
}

#[tokio::test]
async fn connections_that_the_database_has_closed_cost_no_request() {
    let mut stack = started().await;
    let (did, _) = stack.publish(&draft("Rain"), "").await;
    stack.synced().await;
    stack.restart("--no-index").await;
    for _ in 0..2 {
        ask_often(&stack, &did).await;
        stack.database.close_connections().await;
    }
    stack.cli.write("payload.json", &json!({}));
    stack
        .cli
        .json(&format!(
            "oyd create payload.json --location {}",
            stack.server.url
        ))
        .await;
}

#[tokio::test]
async fn connections_that_go_silent_are_replaced() {
    let mut stack = started().await;
    let relay = Relay::start(stack.database.socket()).await;
    stack.restart(&format!("--database {}", relay.url)).await;
    let (before, _) = stack.publish(&draft("Before"), "").await;
    stack.synced().await;
    ask_often(&stack, &before).await;

    relay.fail_over();
    tokio::time::sleep(std::time::Duration::from_millis(100)).await;
    ask_often(&stack, &before).await;
    let (after, _) = stack.publish(&draft("After"), "").await;
    is_served(&stack.server, &after, "After").await;
}

#[tokio::test]
async fn connections_that_go_silent_on_their_way_back_do_not_use_up_the_pool() {
    let mut stack = started().await;
    let (did, _) = stack.publish(&draft("Rain"), "").await;
    stack.synced().await;
    let relay = Relay::start(stack.database.socket()).await;
    stack
        .restart(&format!("--no-index --database {}", relay.url))
        .await;

    // As many as a server has.
    relay.lose_pings(10);
    ask_often(&stack, &did).await;
    assert_eq!(relay.pings_to_lose(), 0);
}

#[tokio::test]
async fn two_servers_work_behind_pgbouncer_in_session_and_in_transaction_mode() {
    for mode in ["session", "transaction"] {
        let mut stack = started().await;
        let (_pgbouncer, url) = stack.database.behind_pgbouncer(mode).await;
        stack.cli = stack.cli.with("DDOKIT_DATABASE", &url);
        stack.restart("").await;
        let (before, _) = stack.publish(&draft("Before"), "").await;
        stack.synced().await;
        let second = stack.cli.as_account(3).serve("serve").await;
        ask_often(&stack, &before).await;
        assert_eq!(
            second.search(&json!({})).await.json()["hits"]["total"]["value"],
            1
        );
        for log in [stack.server.log(), second.log()] {
            assert!(!log.contains("database"), "{log}");
        }
        assert!(!second.log().contains("\"indexing\""));

        stack.server.kill().await;
        let (after, _) = stack
            .publish(&draft("After"), &format!("--provider {}", second.url))
            .await;
        is_served(&second, &after, "After").await;
    }
}

#[tokio::test]
async fn a_database_that_is_not_utf_8_is_refused_with_the_reason() {
    let database = Database::new(Engine::Postgres);
    database
        .execute("CREATE DATABASE latin ENCODING 'LATIN1' TEMPLATE template0")
        .await;
    let cli = Cli::new(BINARY).with(
        "DDOKIT_DATABASE",
        database.location.replace("/postgres?", "/latin?"),
    );
    cli.run("serve --listen 127.0.0.1:0")
        .await
        .fails(2, "its encoding is LATIN1");
    cli.run("export").await.ok();
}
