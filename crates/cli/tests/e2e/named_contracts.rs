//! Contracts that only the provider names.

use alloy_primitives::{Address, hex};
use alloy_sol_types::{SolCall, sol};
use axum::{Json, Router};
use ddokit_testkit::{CHAIN_ID, Cli, Stack, Stub, draft};
use serde_json::json;

use crate::{BINARY, PUBLISHER, STRANGER, ours, registry, v3};

sol! { function describe(bytes32 did); }

/// A command line that has a node, a key and a provider, and no contract.
fn with_only(stack: &Stack, provider: &str) -> Cli {
    Cli::new(BINARY)
        .as_account(2)
        .with("ETH_RPC_URL", &stack.anvil.url)
        .with("DDOKIT_PROVIDER", provider)
}

async fn provider_naming(factory: Address) -> Stub {
    let listed = json!([{"address": factory, "startBlock": 0}]);
    let about = json!({"factories": {CHAIN_ID.to_string(): listed}});
    Stub::start(Router::new().fallback(Json(about))).await
}

/// What the real factory says of an asset, in hex.
async fn description(stack: &Stack, did: &str) -> String {
    let did = did["did:op:".len()..].parse().unwrap();
    let data = hex::encode_prefixed(describeCall { did }.abi_encode());
    let call = json!([{"to": stack.factory, "data": data}, "latest"]);
    stack.anvil.rpc("eth_call", call).await.as_str().unwrap()[2..].to_owned()
}

/// Puts a contract there that gives this reply to every call.
async fn always_reply(stack: &Stack, contract: Address, reply: &str) {
    let code = format!("0x61{:04x}80600c6000396000f3{reply}", reply.len() / 2);
    let params = json!([contract, code]);
    stack.anvil.rpc("anvil_setCode", params).await;
}

#[tokio::test]
async fn a_providers_factory_cannot_answer_for_an_nft_that_is_not_its_own_or_not_the_dids() {
    let stack = ours().await;
    let (did, _) = stack.publish(&draft("Rain"), "--plain").await;
    let (other, _) = stack.publish(&draft("Snow"), "--plain").await;
    let real = description(&stack, &did).await;
    let cases = [
        (
            Address::repeat_byte(7),
            real.replace(&hex::encode(PUBLISHER), &hex::encode(STRANGER)),
        ),
        (stack.factory, description(&stack, &other).await),
    ];
    for (factory, reply) in cases {
        always_reply(&stack, factory, &reply).await;
        let provider = provider_naming(factory).await;
        let cli = with_only(&stack, &provider.url);
        for command in ["resolve --w3c", "resolve", "history", "order"] {
            let outcome = cli.run(&format!("{command} {did}")).await;
            outcome.fails(2, "is not the creator of this DID's NFT");
        }
    }
}

#[tokio::test]
async fn a_providers_registry_and_v3_contract_are_used_only_once_the_user_names_them() {
    let (mut stack, _, [token, _]) = v3::with_v3().await;
    stack.restart("").await;
    stack.cli.write("old.json", &v3::document(token, "Rain"));
    stack.cli.run("v3 create old.json").await.ok();
    let registered = registry::register(&stack, &registry::document("Rain"), "").await;

    let bare = with_only(&stack, &stack.server.url);
    let with_factory = bare.with("DDOKIT_FACTORY", stack.factory);
    let cases = [
        (format!("did:op:{token:x}"), "--v3-metadata"),
        (registered, "--registry"),
    ];
    for (did, flag) in cases {
        for cli in [&bare, &with_factory] {
            let order = cli.run(&format!("order {did}")).await;
            order.fails(2, &format!("ddokit convert {did}"));
            let w3c = cli.run(&format!("resolve {did} --w3c")).await;
            w3c.fails(3, "is not known").fails(3, flag);
            let key = cli.run(&format!("resolve {did}#owner")).await;
            key.fails(3, flag);

            let refused = cli.run(&format!("resolve {did}")).await;
            let (_, address) = refused.fails(3, flag).stderr.split_once(flag).unwrap();
            let resolve = format!("resolve {did} {flag} {}", address.trim());
            assert_eq!(cli.json(&resolve).await, stack.resolve(&did).await);
        }
    }
}
