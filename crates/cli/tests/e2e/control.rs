use alloy_primitives::Address;
use alloy_sol_types::SolCall;
use ddokit_testkit::{ACCOUNTS, Stack, abi::*, draft};
use serde_json::{Value, json};

use crate::{PUBLISHER, STRANGER, oceans, on_both};

const FRIEND: Address = ACCOUNTS[0].0;

/// An asset on which the stranger has the datatoken role, and its datatoken.
async fn delegated(stack: &Stack) -> (String, Address) {
    let (did, _) = stack.publish(&draft("Rain"), "").await;
    stack
        .cli
        .json(&format!("roles grant {did} datatoken {STRANGER}"))
        .await;
    let token = stack.resolve(&did).await["datatokens"][0]["address"].take();
    (did, serde_json::from_value(token).unwrap())
}

async fn listed(stack: &Stack, did: &str) -> Vec<Value> {
    serde_json::from_value(stack.cli.json(&format!("roles list {did}")).await).unwrap()
}

#[tokio::test]
async fn revoking_ends_what_a_payment_manager_of_oceans_has_set_up() {
    let stack = oceans().await;
    let (did, token) = delegated(&stack).await;
    let appoint = addPaymentManagerCall { account: FRIEND };
    stack
        .anvil
        .send(STRANGER, Some(token), appoint.abi_encode())
        .await;
    let divert = setPaymentCollectorCall {
        collector: ACCOUNTS[3].0,
    };
    stack
        .anvil
        .send(FRIEND, Some(token), divert.abi_encode())
        .await;
    let list = stack.cli.run(&format!("roles list {did}")).await;
    assert!(list.ok().contains(&format!("payment manager of {token}")));

    stack
        .cli
        .json(&format!("roles revoke {did} datatoken {STRANGER}"))
        .await;
    assert_eq!(
        stack.anvil.call(token, getPaymentCollectorCall {}).await,
        PUBLISHER
    );
    assert_eq!(listed(&stack, &did).await.len(), 1);
}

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
        let token = stack.resolve(&did).await["datatokens"][0]["address"].take();
        assert_eq!(
            owner.keyless().json(&format!("roles list {did}")).await,
            json!([
                {
                    "address": PUBLISHER.to_string(),
                    "owner": true,
                    "roles": ["manager", "metadata", "datatoken"],
                    "minterOf": [token],
                    "collectorOf": [token],
                    "paymentManagerOf": [],
                },
                {
                    "address": STRANGER.to_string(),
                    "owner": false,
                    "roles": ["manager", "metadata"],
                    "minterOf": [],
                    "collectorOf": [],
                    "paymentManagerOf": [],
                },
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

    async fn a_revoked_account_neither_mints_nor_collects_and_nor_do_those_it_chose(stack) {
        let (did, token) = delegated(&stack).await;
        let stranger = stack.cli.as_account(2);
        let mint = format!("mint {did} --to {STRANGER} --amount 2");
        stranger.json(&mint).await;
        let divert = setPaymentCollectorCall { collector: STRANGER };
        stack.anvil.send(STRANGER, Some(token), divert.abi_encode()).await;
        for (by, account) in [(STRANGER, FRIEND), (PUBLISHER, ACCOUNTS[3].0)] {
            stack.anvil.send(by, Some(token), addMinterCall { account }.abi_encode()).await;
        }
        let list = stack.cli.run(&format!("roles list {did} {STRANGER}")).await;
        assert!(list.ok().contains(&format!("minter of {token}; collector of {token}")));

        let revoke = format!("roles revoke {did} datatoken {STRANGER}");
        stack.cli.run(&revoke).await.warns("keeps 2 tokens");
        stranger.run(&mint).await.fails(1, "minter");
        assert_eq!(stack.anvil.call(token, getPaymentCollectorCall {}).await, PUBLISHER);
        for (account, mints) in [(FRIEND, false), (ACCOUNTS[3].0, true), (PUBLISHER, true)] {
            assert_eq!(stack.anvil.call(token, isMinterCall { account }).await, mints);
        }
        assert_eq!(listed(&stack, &did).await.len(), 2);
        assert_eq!(stack.cli.json(&revoke).await["transactions"], json!([]));
    }

    async fn a_manager_or_the_holder_can_revoke_and_a_managers_grants_end_with_it(stack) {
        let (did, token) = delegated(&stack).await;
        let stranger = stack.cli.as_account(2);
        let manager = stack.cli.as_account(0);
        stack.cli.json(&format!("roles grant {did} manager {FRIEND}")).await;
        for (revoker, change) in [
            (&manager, format!("datatoken {STRANGER}")),
            (&stranger, format!("datatoken {STRANGER}")),
            (&stack.cli, format!("manager {FRIEND}")),
        ] {
            manager.json(&format!("roles grant {did} datatoken {STRANGER}")).await;
            stranger.json(&format!("mint {did} --to {STRANGER} --amount 1")).await;
            revoker.json(&format!("roles revoke {did} {change}")).await;
            assert!(!stack.anvil.call(token, isMinterCall { account: STRANGER }).await);
            let others = listed(&stack, &did).await.split_off(1);
            assert!(others.iter().all(|other| other["roles"] == json!(["manager"])));
            assert_eq!(others.is_empty(), change.starts_with("manager"));
        }
    }

    async fn a_transfer_says_what_the_seller_keeps(stack) {
        let mut file = draft("Rain");
        file["datatokens"] = json!([{"cap": 10}]);
        let (did, _) = stack.publish(&file, "").await;
        stack.cli.json(&format!("mint {did} --to {PUBLISHER} --amount 7.5")).await;
        let outcome = stack.cli.run(&format!("transfer {did} {STRANGER} --json")).await;
        let kept = outcome.warns("keeps 7.5 tokens").json()["sellerKeeps"][0].take();
        assert_eq!(kept["balance"], "7500000000000000000");
        // Ocean's datatoken ignores the cap that it is given.
        let is_capped = kept["cap"] == "10000000000000000000";
        assert_eq!(is_capped, stack.cli.path("ddokit.toml").exists());
        assert_eq!(outcome.stderr.contains("leaves 2.5 to mint"), is_capped);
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
