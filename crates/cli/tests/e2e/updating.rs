use alloy_primitives::B256;
use ddokit_testkit::{FileHost, draft};
use serde_json::json;

use crate::{
    PUBLISHER, STRANGER, downloads::download, empty_nft, expire_orders, offer, on_both, renamed,
    set_metadata,
};

on_both! {
    async fn what_resolve_printed_goes_back_without_the_added_fields(stack) {
        let (did, _) = stack.publish(&draft("One"), "--plain").await;
        let mut asset = stack.resolve(&did).await;
        assert_eq!(
            stack.update(&did, &asset, "--plain").await["transactions"],
            json!([])
        );

        asset["metadata"]["name"] = json!("Two");
        let tx = stack.update(&did, &asset, "--plain").await["transactions"][0].take();
        let updated = stack.resolve(&did).await;
        assert_eq!(
            (&updated["metadata"]["name"], &updated["event"]["tx"]),
            (&json!("Two"), &tx)
        );
        assert_eq!(
            (&updated["services"], &updated["metadata"]["created"]),
            (&asset["services"], &asset["metadata"]["created"])
        );
        let input = stack
            .anvil
            .rpc("eth_getTransactionByHash", json!([tx]))
            .await
            .to_string();
        let holds = |text: &str| input.contains(&alloy_primitives::hex::encode(text));
        assert!(holds("\"Two\"") && !holds("\"event\"") && !holds("\"nft\""));

        // The same document in another encoding is a change.
        assert_ne!(
            stack.update(&did, &updated, "").await["transactions"],
            json!([])
        );
    }

    async fn a_service_keeps_its_datatoken_and_a_new_one_gets_its_own(stack) {
        let mut file = draft("Rain");
        file["services"][0]["id"] = json!("old");
        let (did, _) = stack.publish(&file, "").await;
        let old = stack.resolve(&did).await["datatokens"][0]["address"].take();

        file["services"] = json!([draft("")["services"][0], file["services"][0]]);
        let updated = stack.update(&did, &file, "").await;
        assert_eq!(updated["datatokens"][1], old);
        assert_eq!(
            stack.resolve(&did).await["datatokens"][0]["address"],
            updated["datatokens"][0]
        );
        assert_ne!(updated["datatokens"][0], old);
    }

    async fn an_update_keeps_the_state_and_repairs_what_is_broken_or_empty(stack) {
        let (did, nft) = empty_nft(&stack, PUBLISHER).await;
        stack.update(&did, &draft("First"), "").await;
        stack
            .anvil
            .send(
                PUBLISHER,
                Some(nft),
                set_metadata("", 0, b"broken", B256::ZERO),
            )
            .await;
        stack.cli.json(&format!("state {did} revoked")).await;

        assert_eq!(
            stack.update(&did, &draft("Repaired"), "").await["transactions"]
                .as_array()
                .unwrap()
                .len(),
            1
        );
        stack
            .cli
            .run(&format!("resolve {did}"))
            .await
            .fails(5, "revoked");
        stack.cli.json(&format!("state {did} active")).await;
        assert_eq!(stack.resolve(&did).await["metadata"]["name"], "Repaired");
    }

    async fn an_order_of_a_retired_sample_does_not_fetch_what_takes_its_position(stack) {
        let host = FileHost::start("data").await;
        let service = |id: &str| {
            let mut file = draft("Rain");
            file["services"][0]["id"] = json!(id);
            file["services"][0]["files"][0]["url"] = json!(host.url);
            file
        };
        let (did, sample) = offer(&stack, &host, |file| *file = service("sample")).await;
        let tx = stack.cli.as_account(2).json(&format!("order {did}")).await["order"].take();
        stack.update(&did, &service("interim"), "").await;
        let mut premium = service("0");
        stack.update(&did, &premium, "").await;
        download(&stack, 2, &did, &tx).await.refused(403, "no order on this service's datatoken");

        premium["services"][0]["datatokenAddress"] = json!(sample);
        stack.cli.write("a.json", &premium);
        let outcome = stack.cli.run(&format!("update {did} a.json")).await;
        outcome.fails(2, "names the datatoken of service \"sample\"");
    }

    async fn a_wrong_update_costs_no_gas(stack) {
        let one = stack.publish(&draft("One"), "").await.0;
        let two = stack.publish(&draft("Two"), "").await.0;
        let cli = &stack.cli;
        let sent = stack.anvil.sent(PUBLISHER, "pending").await;
        let mut asset = renamed(&stack.resolve(&one).await, "Changed");
        cli.write("a.json", &asset);
        cli.run(&format!("update {two} a.json"))
            .await
            .fails(2, "another asset's");
        cli.as_account(2)
            .run(&format!("update {one} a.json"))
            .await
            .fails(1, "lacks the metadata role");
        cli.run(&format!("update did:op:{:064} a.json", 1))
            .await
            .fails(3, "not known");

        asset["services"][0]["datatokenAddress"] =
            stack.resolve(&two).await["datatokens"][0]["address"].take();
        cli.write("a.json", &asset);
        cli.run(&format!("update {one} a.json"))
            .await
            .fails(2, "not a datatoken of this asset");
        assert_eq!(
            (
                stack.anvil.sent(PUBLISHER, "pending").await,
                stack.anvil.sent(STRANGER, "pending").await
            ),
            (sent, 0)
        );
    }
}

#[tokio::test]
async fn an_update_gives_no_service_anothers_datatoken() {
    let stack = crate::ours().await;
    let mut file = draft("Two");
    file["services"] = json!([file["services"][0], file["services"][0]]);
    let (did, _) = stack.publish(&file, "").await;
    let before = stack.resolve(&did).await["services"].take();
    file["services"] = json!([file["services"][1]]);
    stack.cli.write("one.json", &file);
    stack
        .cli
        .run(&format!("update {did} one.json"))
        .await
        .fails(2, "give each service its id");

    file["services"][0]["id"] = "new".into();
    let token = stack.update(&did, &file, "").await["datatokens"][0].take();
    assert!(
        token.is_string()
            && token != before[0]["datatokenAddress"]
            && token != before[1]["datatokenAddress"]
    );
}

#[tokio::test]
async fn an_update_keeps_the_rules_that_it_leaves_out_and_prints_those_that_it_widens() {
    let stack = crate::ours().await;
    let host = FileHost::start("data").await;
    let credentials = json!({"allow": [{"type": "address", "values": [STRANGER]}]});
    let mut file = json!(null);
    let (did, _) = offer(&stack, &host, |restricted| {
        file = restricted.clone();
        restricted["credentials"] = credentials.clone();
        restricted["services"][0]["timeout"] = json!(3600);
    })
    .await;
    let tx = stack.cli.as_account(2).json(&format!("order {did}")).await["order"].take();
    expire_orders(&stack).await;
    let update = async |file: &serde_json::Value, flags: &str| {
        stack.cli.write("a.json", file);
        stack.cli.run(&format!("update {did} a.json {flags}")).await
    };

    update(&file, "--strict").await.ok();
    download(&stack, 2, &did, &tx).await.refused(403, "expired");
    assert_eq!(stack.resolve(&did).await["credentials"], credentials);

    file["credentials"] = json!({"allow": []});
    file["services"][0]["timeout"] = json!(0);
    let head = stack.anvil.head().await;
    update(&file, "--strict")
        .await
        .fails(2, "admits anyone")
        .fails(2, "for ever");
    assert_eq!(stack.anvil.head().await, head);
    let outcome = update(&file, "--plain").await;
    outcome
        .warns("admits anyone")
        .warns("for ever")
        .warns("public for good");
    assert_eq!(download(&stack, 2, &did, &tx).await.text(), "data");
}

#[tokio::test]
async fn moving_away_from_a_provider_that_is_gone_takes_a_draft_that_states_rules_and_tokens() {
    let mut stack = crate::ours().await;
    let host = FileHost::start("data").await;
    let mut file = json!(null);
    let (did, token) = offer(&stack, &host, |published| file = published.clone()).await;
    stack.cli.as_account(2).json(&format!("order {did}")).await;
    stack.server.kill().await;
    let other = stack.cli.as_account(0).with("DDOKIT_DATABASE", "other.db");
    let other = other.serve("serve --allow-private-hosts").await;
    stack.cli = stack.cli.with("DDOKIT_PROVIDER", &other.url);

    stack.cli.write("a.json", &file);
    let outcome = stack.cli.run(&format!("update {did} a.json")).await;
    outcome
        .fails(2, "\"credentials\"")
        .fails(2, &token.to_string());
    file["credentials"] = json!({});
    file["services"][0]["timeout"] = json!(0);
    file["services"][0]["datatokenAddress"] = json!(token);
    stack.update(&did, &file, "").await;
    let download = stack
        .cli
        .as_account(2)
        .json(&format!("download {did} -o out"))
        .await;
    assert_eq!(download["reused"], true);
}

#[tokio::test]
async fn a_service_that_was_sold_is_not_taken_for_another_by_the_length_of_its_url() {
    let stack = crate::ours().await;
    let host = ddokit_testkit::FileHost::start("data").await;
    let offering = |names: &[&str]| {
        let files = |name| json!([{"type": "url", "url": format!("{}&{name}", host.url)}]);
        let services = names
            .iter()
            .map(|name| json!({"type": "access", "files": files(name)}));
        let mut file = draft("Rain");
        file["services"] = services.collect();
        file
    };
    let mut renamed = offering(&["free"]);
    renamed["services"][0]["id"] = json!("other");
    for (before, after, words) in [
        (
            offering(&["free"]),
            offering(&["premium"]),
            "whose buyers get its files",
        ),
        (
            offering(&["free", "paid"]),
            offering(&["paid", "free"]),
            "give each service its id",
        ),
        (
            offering(&["demo"]),
            renamed,
            "its datatokens and orders get nothing",
        ),
    ] {
        let (did, _) = crate::sell(&stack, &before).await;
        stack.cli.write("next.json", &after);
        stack
            .cli
            .run(&format!("update {did} next.json --strict"))
            .await
            .fails(2, words);
    }
    let (did, _) = crate::sell(&stack, &offering(&["2025"])).await;
    stack.cli.write("next.json", &offering(&["2026"]));
    stack
        .cli
        .run(&format!("update {did} next.json"))
        .await
        .warns("whose buyers get its files");
}
