//! A server whose database was changed behind its back.

use ddokit_testkit::{CHAIN_ID, Engine, draft, eventually, get, on_each_database, post};
use serde_json::json;

use crate::stack;

on_each_database! {
    async fn damage_is_reported_with_its_table_until_a_reindex(engine) {
        let mut stack = stack(engine).await;
        let (did, _) = stack.publish(&draft("Rain"), "").await;
        let served = stack.cached(&did).await;
        let cut_short = if engine == Engine::Sqlite {
            "x'00'"
        } else {
            r"'\x00'"
        };
        stack
            .database
            .execute("UPDATE replies SET reply = '{\"id\": '")
            .await;
        stack
            .database
            .execute(&format!("UPDATE events SET log = {cut_short}"))
            .await;

        let url = stack.server.url.clone();
        for route in [
            format!("assets/ddo/{did}"),
            format!("assets/metadata/{did}"),
        ] {
            stack
                .server
                .cache(&route)
                .await
                .refused(503, "table replies is damaged");
        }
        let search = post(&format!("{url}/api/aquarius/assets/query"), &json!({})).await;
        search.refused(503, "table replies is damaged");
        let status = stack.server.cache(&format!("state/ddo?did={did}")).await;
        status.refused(503, "table events is damaged");

        // The indexer stops at the asset's next event, and says why.
        stack.cli.json(&format!("state {did} unlisted")).await;
        eventually("the health report", async || {
            let health = get(&format!("{url}/health")).await.json();
            let error = health["chains"][CHAIN_ID.to_string()]["error"].as_str()?;
            (error.contains("table events is damaged") && error.contains("--reindex")).then_some(())
        })
        .await;

        stack.restart("--reindex").await;
        assert_eq!(stack.cached(&did).await["metadata"], served["metadata"]);
    }
}

#[tokio::test]
async fn a_reindex_also_mends_the_cursor_of_a_chain_that_is_no_longer_followed() {
    let mut stack = crate::ours().await;
    stack.synced().await;
    let other_chain = "INSERT INTO cursors VALUES (5, 1, '', 0, 'far', 0, 0, '', 0, 0, -1)";
    stack.database.execute(other_chain).await;
    let health = format!("{}/health", stack.server.url);
    get(&health).await.refused(503, "table cursors is damaged");

    stack.restart("--reindex").await;
    stack.synced().await;
    assert_eq!(get(&health).await.status(), 200);
}

#[tokio::test]
async fn a_refold_mends_the_derived_tables() {
    let mut stack = crate::ours().await;
    let (did, _) = stack.publish(&draft("Rain"), "").await;
    let served = stack.cached(&did).await;
    stack
        .database
        .execute("UPDATE replies SET reply = '{'; UPDATE assets SET publisher = 7")
        .await;
    let route = format!("assets/ddo/{did}");
    stack.server.cache(&route).await.refused(503, "--refold");

    stack.restart("--refold").await;
    let is_mended = async || (stack.server.cache(&route).await.json() == served).then_some(());
    eventually("the refold", is_mended).await;
    assert_eq!(stack.cli.json("search rain").await["total"], 1);
}

#[tokio::test]
async fn damaged_users_data_is_neither_served_nor_exported() {
    let stack = crate::ours().await;
    let cli = &stack.cli;
    let hosted = crate::registry::register(&stack, &crate::registry::document("Old"), "").await;
    let logged = crate::oyd::write(cli, "create", json!(1)).await;
    let claimed = crate::ockam::create(cli, "").await;
    let url = |path: String| format!("{}{path}", stack.server.url);

    stack
        .database
        .execute("UPDATE hosted_documents SET document = x'00'")
        .await;
    let document = get(&url(format!("{}/{hosted}", ddokit_client::HOSTED_PATH))).await;
    document.refused(503, "table hosted_documents is damaged");
    cli.run("export")
        .await
        .fails(1, "table hosted_documents is damaged");

    stack
        .database
        .execute("UPDATE log_records SET record = x'00'")
        .await;
    for path in [format!("/doc/{logged}"), format!("/ockam/{claimed}")] {
        assert_eq!(get(&url(path)).await.status(), 503);
    }
    assert!(stack.server.log().contains("log_records"));
    cli.run("export").await.fails(1, "log_records");
}
