//! A database whose assets another version of the fold derived.

use std::sync::{
    Arc,
    atomic::{AtomicBool, Ordering},
};

use ddokit_testkit::{
    CHAIN_ID, Cli, Database, Fault, Proxy, Server, Stack, draft, eventually, on_each_database,
    post, root,
};
use serde_json::{Value, json};

use crate::{BINARY, PUBLISHER, ours, stack};

/// Spoils all that is derived from events, so that only a refold can give the right answers.
const SPOIL: &str = "UPDATE replies SET reply = '{\"id\": \"old\"}';
    DELETE FROM assets; DELETE FROM asset_terms; DELETE FROM asset_text;";

async fn refolded(server: &Server) {
    let is_done = async || {
        server
            .log()
            .contains("all assets are folded again")
            .then_some(())
    };
    eventually("the refold", is_done).await;
}

async fn answers(server: &Server, dids: &[String]) -> Vec<String> {
    let mut answers = Vec::new();
    for did in dids {
        answers.push(server.cache(&format!("assets/ddo/{did}")).await.text());
        answers.push(server.cache(&format!("state/ddo?did={did}")).await.text());
    }
    let search = json!({"query": {"query_string": {"query": "rainfall"}}});
    answers.push(
        post(
            &format!("{}/api/aquarius/assets/query", server.url),
            &search,
        )
        .await
        .text(),
    );
    answers
}

/// A server with no chain and no key.
async fn chainless(database: &Database) -> Server {
    Cli::new(BINARY)
        .with("DDOKIT_DATABASE", &database.location)
        .serve("serve")
        .await
}

/// Assets that are plain, encrypted by a provider that is gone, revoked, and kept out by a list.
async fn various_assets(stack: &mut Stack) -> Vec<String> {
    stack
        .restart(&format!("--allow-publisher {PUBLISHER}"))
        .await;
    let other = stack.cli.as_account(2).with("DDOKIT_DATABASE", "other.db");
    let other = other.serve("serve --no-index").await;
    let (plain, _) = stack.publish(&draft("Plain"), "--plain").await;
    let (foreign, _) = stack
        .publish(&draft("Foreign"), &format!("--provider {}", other.url))
        .await;
    let (revoked, _) = stack.publish(&draft("Revoked"), "").await;
    stack.cli.json(&format!("state {revoked} revoked")).await;
    let excluded = stack
        .cli
        .as_account(2)
        .json("publish draft.json --plain")
        .await["did"]
        .take();
    let is_served =
        async || (stack.cached(&foreign).await["metadata"]["name"] == "Foreign").then_some(());
    eventually("the other provider", is_served).await;
    vec![
        plain,
        foreign,
        revoked,
        excluded.as_str().unwrap().to_owned(),
    ]
}

on_each_database! {
    async fn another_versions_assets_are_folded_again_with_no_node_and_no_provider(engine) {
        let mut stack = stack(engine).await;
        let dids = various_assets(&mut stack).await;
        let expected = answers(&stack.server, &dids).await;
        assert!(!stack.server.log().contains("folding"));
        stack.server.kill().await;

        // From before there were versions, from a later release, and cut short.
        for state in [
            "DELETE FROM folds",
            "UPDATE folds SET version = 99",
            "UPDATE folds SET outdated_below = 72057594037927935",
        ] {
            stack.database.execute(&format!("{SPOIL} {state}")).await;
            let server = chainless(&stack.database).await;
            refolded(&server).await;
            assert_eq!(answers(&server, &dids).await, expected, "{state}");
        }
    }
}

#[tokio::test]
async fn a_followed_chain_is_folded_again_while_its_node_fails_and_only_once() {
    let mut stack = ours().await;
    let dids = various_assets(&mut stack).await;
    let expected = answers(&stack.server, &dids).await;
    stack.server.kill().await;
    stack
        .database
        .execute(&format!("{SPOIL} DELETE FROM folds"))
        .await;

    let is_down = Arc::new(AtomicBool::new(false));
    let switch = is_down.clone();
    let proxy = Proxy::start(&stack.anvil.url, move |_| {
        if switch.load(Ordering::Relaxed) {
            Fault::Text(401, "gone".to_owned())
        } else {
            Fault::None
        }
    })
    .await;
    // The test holds the chain's lock, so that the server starts but cannot fold yet.
    let store = ddokit_store::Store::open(&stack.database.location)
        .await
        .unwrap();
    let lock = store.lock_chain(CHAIN_ID).await.unwrap().unwrap();
    let flags = format!("--allow-publisher {PUBLISHER}");
    stack
        .restart(&format!("{flags} --rpc-url {}", proxy.url))
        .await;
    is_down.store(true, Ordering::Relaxed);
    assert_eq!(
        stack
            .server
            .cache(&format!("assets/ddo/{}", dids[0]))
            .await
            .json()["id"],
        "old"
    );

    drop(lock);
    refolded(&stack.server).await;
    assert_eq!(answers(&stack.server, &dids).await, expected);

    stack.database.execute(SPOIL).await;
    stack.restart(&flags).await;
    let (later, _) = stack.publish(&draft("Later"), "").await;
    assert_eq!(stack.cached(&later).await["metadata"]["name"], "Later");
    assert_eq!(stack.cached(&dids[0]).await["id"], "old");
}

#[tokio::test]
async fn many_assets_take_several_commits_and_a_damaged_one_holds_up_no_other() {
    let mut stack = ours().await;
    let mut dids = Vec::new();
    for number in 0..120 {
        let (nft, token) = stack.create_nft(PUBLISHER).await;
        let document = ddokit_testkit::document(nft, token, &format!("Asset {number}"));
        crate::write_plain(&stack, nft, document.to_string().as_bytes()).await;
        dids.push(ddokit_testkit::did_of(nft));
    }
    stack.synced().await;
    stack.server.kill().await;
    let damage = "UPDATE events SET tx = x'00' WHERE asset = (SELECT MAX(asset) FROM events);
        UPDATE events SET log = x'00' WHERE asset = (SELECT MIN(asset) FROM events);";
    stack
        .database
        .execute(&format!("{SPOIL} {damage} DELETE FROM folds"))
        .await;

    let server = chainless(&stack.database).await;
    refolded(&server).await;
    assert_eq!(server.log().matches("table events is damaged").count(), 2);
    for (number, did) in dids.iter().enumerate() {
        let expected = if number == 0 || number == 119 {
            "old"
        } else {
            did
        };
        assert_eq!(
            server.cache(&format!("assets/ddo/{did}")).await.json()["id"],
            expected
        );
    }
}

#[tokio::test]
async fn health_shows_a_refold_that_is_under_way() {
    let mut stack = ours().await;
    stack.publish(&draft("Rain"), "").await;
    stack.synced().await;
    stack.server.kill().await;
    stack
        .database
        .execute("UPDATE folds SET outdated_below = 72057594037927935")
        .await;
    let route = format!("chains/status/{CHAIN_ID}");

    stack.restart("--no-index").await;
    assert_eq!(stack.server.cache(&route).await.json()["refolding"], true);
    stack.restart("").await;
    refolded(&stack.server).await;
    assert_eq!(
        stack.server.cache(&route).await.json().get("refolding"),
        None
    );
}

#[tokio::test]
async fn the_first_releases_events_fold_to_the_answers_that_it_gave() {
    let sample = root().join("tests/released/a2e6add");
    let database = Database::new(ddokit_testkit::Engine::Sqlite);
    std::fs::copy(sample.join("ddokit.db"), &database.location).unwrap();
    database.execute(SPOIL).await;
    let recorded: Value =
        serde_json::from_slice(&std::fs::read(sample.join("answers.json")).unwrap()).unwrap();

    let server = chainless(&database).await;
    refolded(&server).await;
    for (name, answer) in recorded["cache"].as_object().unwrap() {
        let did = recorded["dids"][name].as_str().unwrap();
        let served = server.cache(&format!("assets/ddo/{did}")).await.json();
        crate::released::assert_contains(&served, answer, name);
    }
}

#[tokio::test]
async fn a_server_without_the_purgatory_list_keeps_another_chains_flags() {
    let mut stack = ours().await;
    let (did, _) = stack.publish(&draft("Rain"), "").await;
    stack
        .cli
        .write("list.json", &json!([{"did": did, "reason": "spam"}]));
    stack.restart("--purgatory-assets list.json").await;
    let is_flagged =
        async || (stack.cached(&did).await["purgatory"]["state"] == true).then_some(());
    eventually("the flag", is_flagged).await;
    stack.server.kill().await;
    stack
        .database
        .execute("UPDATE replies SET reply = '{}'; DELETE FROM folds")
        .await;

    let server = chainless(&stack.database).await;
    refolded(&server).await;
    let asset = server.cache(&format!("assets/ddo/{did}")).await.json();
    assert_eq!(asset["purgatory"], json!({"state": true, "reason": "spam"}));
}
