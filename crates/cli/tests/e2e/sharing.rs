use ddokit_testkit::{Contracts, Engine, Stack, draft, eventually, on_each_database};

use crate::{BINARY, stack};

on_each_database! {
    async fn one_server_indexes_and_another_takes_over_when_it_dies(engine) {
        let mut stack = stack(engine).await;
        stack.synced().await;
        let second = stack.cli.as_account(3).serve("serve").await;
        let (before, _) = stack.publish(&draft("Before"), "").await;
        let reply = stack.cached(&before).await;
        assert_eq!(
            second.cache(&format!("assets/ddo/{before}")).await.json(),
            reply
        );
        assert!(!second.log().contains("\"indexing\""));

        stack.server.kill().await;
        stack.cli = stack.cli.with("DDOKIT_PROVIDER", &second.url);
        stack.server = second;
        let (after, _) = stack.publish(&draft("After"), "").await;
        assert_eq!(stack.cached(&after).await["metadata"]["name"], "After");
    }
}

#[tokio::test]
async fn the_server_outlasts_a_crash_of_postgres() {
    let stack = Stack::on(BINARY, Contracts::Ours, Engine::Postgres).await;
    stack.publish(&draft("Before"), "").await;
    stack.synced().await;
    stack.database.crash();
    stack.publish(&draft("After"), "").await;
    let both = async || {
        stack
            .cli
            .run("search rainfall")
            .await
            .stdout
            .contains("1 to 2 of 2")
            .then_some(())
    };
    eventually("both assets", both).await;
}

#[tokio::test]
async fn on_postgres_another_server_takes_over_from_one_that_hangs() {
    let mut stack = Stack::on(BINARY, Contracts::Ours, Engine::Postgres).await;
    stack.synced().await;
    let second = stack.cli.as_account(3).serve("serve").await;
    stack.server.freeze().await;
    stack.cli = stack.cli.with("DDOKIT_PROVIDER", &second.url);
    let _frozen = std::mem::replace(&mut stack.server, second);
    let (did, _) = stack.publish(&draft("After"), "").await;
    assert_eq!(stack.cached(&did).await["metadata"]["name"], "After");
}
