//! The cache and other people's providers.

use alloy_primitives::B256;
use alloy_sol_types::SolCall;
use axum::Router;
use ddokit_testkit::{FileHost, Server, Stack, Stub, abi::*, draft, eventually, on_each_database};

use crate::{PUBLISHER, ours, stack};

async fn other_provider(stack: &Stack, account: usize, flags: &str) -> Server {
    stack
        .cli
        .as_account(account)
        .with("DDOKIT_DATABASE", "other.db")
        .serve(&format!("serve --no-index {flags}"))
        .await
}

/// Publishes through another provider while the cache is down, and then stops that provider too.
async fn left_with_a_dead_provider(stack: &mut Stack, name: &str) -> (String, Server) {
    let mut other = other_provider(stack, 2, "").await;
    stack.server.kill().await;
    let (did, _) = stack
        .publish(&draft(name), &format!("--provider {}", other.url))
        .await;
    other.kill().await;
    (did, other)
}

async fn has_verdict(stack: &Stack, did: &str, verdict: &str) {
    eventually(verdict, async || {
        (stack.status(&format!("did={did}")).await["status"] == verdict).then_some(())
    })
    .await;
}

on_each_database! {
    async fn a_provider_that_is_down_or_slow_holds_nothing_up_and_is_retried_after_a_restart(engine) {
        let mut stack = stack(engine).await;
        let (waiting, other) = left_with_a_dead_provider(&mut stack, "Waiting").await;
        let slow = Stub::start(Router::new().fallback(std::future::pending::<()>)).await;
        let (stalled, _) = stack.create_nft(PUBLISHER).await;
        stack
            .anvil
            .send(
                PUBLISHER,
                Some(stalled),
                set_metadata(&slow.url, 2, b"sealed", B256::ZERO),
            )
            .await;
        stack.restart("").await;

        let (later, _) = stack.publish(&draft("Later"), "").await;
        assert_eq!(stack.cached(&later).await["metadata"]["name"], "Later");
        eventually("the reason", async || {
            stack.status(&format!("did={waiting}")).await["error"]
                .as_str()?
                .contains("refused")
                .then_some(())
        })
        .await;
        assert_eq!(
            stack
                .server
                .cache("state/retryQueue")
                .await
                .json()
                .as_array()
                .unwrap()
                .len(),
            2
        );

        stack.restart("").await;
        let _other = other_provider(&stack, 2, &other.same_port()).await;
        let served = async || {
            eventually("the document", async || {
                stack.cached(&waiting).await["metadata"]["name"]
                    .as_str()
                    .map(str::to_owned)
            })
            .await
        };
        assert_eq!(served().await, "Waiting");
        stack.cli.json(&format!("state {waiting} revoked")).await;
        assert_eq!(
            stack.status(&format!("did={waiting}")).await["status"],
            "withheld"
        );
        stack.cli.json(&format!("state {waiting} active")).await;
        assert_eq!(served().await, "Waiting");
    }

    async fn a_provider_that_had_the_wrong_key_for_a_while_is_asked_again(engine) {
        let mut stack = stack(engine).await;
        let (did, mut other) = left_with_a_dead_provider(&mut stack, "Rain").await;
        other = other_provider(&stack, 0, &other.same_port()).await;
        stack.restart("").await;
        has_verdict(&stack, &did, "rejected").await;

        other.kill().await;
        let _other = other_provider(&stack, 2, &other.same_port()).await;
        has_verdict(&stack, &did, "indexed").await;
    }

    async fn a_document_that_its_provider_withheld_for_its_state_comes_back(engine) {
        let stack = stack(engine).await;
        let other = other_provider(&stack, 2, "").await;
        let (did, nft) = stack
            .publish(&draft("Rain"), &format!("--provider {}", other.url))
            .await;
        for (state, verdict) in [
            (0, "indexed"),
            (1, "indexed"),
            (3, "withheld"),
            (1, "awaiting"),
            (4, "indexed"),
            (2, "withheld"),
            (5, "indexed"),
        ] {
            stack
                .anvil
                .send(
                    PUBLISHER,
                    Some(nft),
                    setMetaDataStateCall { state }.abi_encode(),
                )
                .await;
            has_verdict(&stack, &did, verdict).await;
        }
    }
}

#[tokio::test]
async fn a_provider_that_adds_the_chain_later_is_used_then() {
    let mut stack = ours().await;
    let elsewhere = ddokit_testkit::Anvil::with_id(31_337, &[]).await;
    let (did, mut other) = left_with_a_dead_provider(&mut stack, "Rain").await;
    let there = stack
        .cli
        .as_account(0)
        .with("ETH_RPC_URL", &elsewhere.url)
        .with("DDOKIT_CONFIG", "other.toml");
    there.json("deploy").await;
    other = there
        .with("DDOKIT_DATABASE", "other.db")
        .serve(&format!("serve {}", other.same_port()))
        .await;
    stack.restart("").await;
    let reason = async || {
        stack.status(&format!("did={did}")).await["error"]
            .as_str()?
            .contains("not chain 8996")
            .then_some(())
    };
    eventually("the reason", reason).await;

    other.kill().await;
    let _other = other_provider(&stack, 2, &other.same_port()).await;
    has_verdict(&stack, &did, "indexed").await;
}

#[tokio::test]
async fn a_private_decryptor_is_not_asked_unless_that_is_allowed() {
    let mut stack = ours().await;
    let provider = FileHost::start("").await;
    stack.restart_guarded().await;
    let (nft, _) = stack.create_nft(PUBLISHER).await;
    stack
        .anvil
        .send(
            PUBLISHER,
            Some(nft),
            set_metadata(&provider.origin, 2, b"sealed", B256::ZERO),
        )
        .await;
    eventually("the reason", async || {
        stack.status(&format!("nft={nft}")).await["error"]
            .as_str()?
            .contains("private")
            .then_some(())
    })
    .await;
    assert_eq!(provider.state().seen, [""; 0]);

    let (own, _) = stack.publish(&draft("Own"), "").await;
    assert_eq!(stack.cached(&own).await["metadata"]["name"], "Own");
}
