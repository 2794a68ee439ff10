use alloy_primitives::B256;
use ddokit_testkit::draft;
use serde_json::json;

use crate::{PUBLISHER, STRANGER, empty_nft, on_both, renamed, set_metadata};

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
