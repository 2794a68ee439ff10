use ddokit_testkit::draft;
use serde_json::json;

use crate::{PUBLISHER, STRANGER, on_both};

on_both! {
    async fn each_state_resolves_or_says_why_not(stack) {
        let encrypted = stack.publish(&draft("Encrypted"), "").await.0;
        let plain = stack.publish(&draft("Plain"), "--plain").await.0;
        let states = [
            ("end-of-life", 5, 0),
            ("deprecated", 5, 5),
            ("revoked", 5, 5),
            ("ordering-paused", 0, 0),
            ("unlisted", 0, 0),
            ("active", 0, 0),
        ];
        for (index, (state, encrypted_code, plain_code)) in states.into_iter().enumerate() {
            for (did, code) in [(&encrypted, encrypted_code), (&plain, plain_code)] {
                stack.cli.json(&format!("state {did} {state}")).await;
                let outcome = stack.cli.keyless().run(&format!("resolve {did}")).await;
                if code == 0 {
                    assert_eq!(outcome.json()["nft"]["state"], (index + 1) % 6);
                } else {
                    assert_eq!(outcome.fails(code, state).stdout, "");
                }
            }
        }
        assert_eq!(
            stack.cli.json(&format!("state {plain} 0")).await["transactions"],
            json!([])
        );
        stack
            .cli
            .run(&format!("state {plain} 6"))
            .await
            .fails(2, "0 to 5");
    }

    async fn a_delegate_acts_until_revoked_and_a_refusal_costs_no_gas(stack) {
        let (did, _) = stack.publish(&draft("Rain"), "").await;
        let owner = &stack.cli;
        let stranger = stack.cli.as_account(2);
        stranger
            .run(&format!("state {did} 4"))
            .await
            .fails(1, "lacks the metadata role");
        stranger
            .run(&format!("roles grant {did} metadata {STRANGER}"))
            .await
            .fails(1, "is not a manager");
        stranger
            .run(&format!("roles grant {did} manager {STRANGER}"))
            .await
            .fails(1, "is not the NFT's owner");
        stranger
            .run(&format!("transfer {did} {STRANGER}"))
            .await
            .fails(1, "is not the NFT's owner");
        assert_eq!(stack.anvil.sent(STRANGER, "pending").await, 0);

        owner
            .json(&format!("roles grant {did} manager {STRANGER:#x}"))
            .await;
        stranger
            .json(&format!("roles grant {did} metadata {STRANGER}"))
            .await;
        stranger.json(&format!("state {did} 4")).await;
        assert_eq!(
            owner.keyless().json(&format!("roles list {did}")).await,
            json!([
                {"address": PUBLISHER.to_string(), "owner": true, "roles": ["manager", "metadata", "datatoken"]},
                {"address": STRANGER.to_string(), "owner": false, "roles": ["manager", "metadata"]},
            ])
        );
        owner
            .json(&format!("roles revoke {did} metadata {STRANGER}"))
            .await;
        stranger
            .run(&format!("state {did} 0"))
            .await
            .fails(1, "lacks the metadata role");
    }

    async fn a_transfer_changes_the_owner_and_clears_the_roles(stack) {
        let (did, _) = stack.publish(&draft("Rain"), "").await;
        stack
            .cli
            .run(&format!("transfer {did} {}", stack.factory))
            .await
            .fails(1, "the contract refuses");
        stack.cli.json(&format!("transfer {did} {STRANGER}")).await;

        let asset = stack.resolve(&did).await;
        assert_eq!(
            (&asset["nft"]["owner"], &asset["event"]["from"]),
            (&json!(STRANGER.to_string()), &json!(PUBLISHER.to_string()))
        );
        assert_eq!(
            stack
                .cli
                .json(&format!("roles list {did} {PUBLISHER}"))
                .await[0]["roles"],
            json!([])
        );
        stack
            .cli
            .as_account(2)
            .json(&format!("state {did} 4"))
            .await;
    }
}
