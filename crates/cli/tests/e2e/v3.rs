use alloy_primitives::Address;
use alloy_sol_types::{SolCall, sol};
use ddokit_testkit::{Proxy, Stack, draft, get, post};
use serde_json::{Value, json};

use crate::{PUBLISHER, STRANGER, ours, registry};

sol! { function update(address token, bytes flags, bytes data); }

pub(crate) async fn with_v3() -> (Stack, Address, [Address; 2]) {
    let mut stack = ours().await;
    let (contract, datatokens) = deploy(&mut stack).await;
    (stack, contract, datatokens)
}

/// Ocean's Metadata contract, and two datatokens. The server learns of it when it is restarted.
pub(crate) async fn deploy(stack: &mut Stack) -> (Address, [Address; 2]) {
    let mut deployed = stack.anvil.node("deploy-ocean.mjs", &["v3"]).await;
    let contract = serde_json::from_value(deployed["metadata"].take()).unwrap();
    stack.cli = stack.cli.with("DDOKIT_V3_METADATA", contract);
    (
        contract,
        serde_json::from_value(deployed["datatokens"].take()).unwrap(),
    )
}

pub(crate) fn document(token: Address, name: &str) -> Value {
    json!({
        "dataToken": token,
        "credentials": {"deny": [{"type": "address", "values": [STRANGER]}]},
        "service": [
            {
                "type": "metadata",
                "attributes": {
                    "main": {"type": "dataset", "name": name, "author": "Test", "license": "MIT"},
                    "additionalInformation": {"description": "Daily rainfall"},
                },
            },
            {
                "type": "access",
                "serviceEndpoint": "https://example.com",
                "attributes": {"main": {"cost": "1.0", "timeout": 60}},
            },
        ],
    })
}

#[tokio::test]
async fn a_minter_creates_and_updates_and_one_resolver_reads_all_three_generations() {
    let (stack, _, [token, _]) = with_v3().await;
    let cli = &stack.cli;
    cli.write("one.json", &document(token, "One"));
    cli.run("v3 update one.json").await.fails(3, "not known");
    cli.as_account(2)
        .run("v3 create one.json")
        .await
        .fails(1, "not the datatoken's minter");
    let did = cli.json("v3 create one.json").await["did"]
        .as_str()
        .unwrap()
        .to_owned();
    assert_eq!(did, format!("did:op:{}", &token.to_string()[2..]));
    cli.run("v3 create one.json").await.fails(2, "update it");

    let mut resolved = stack.resolve(&did.to_lowercase()).await;
    cli.write("old.json", &resolved);
    resolved["service"][0]["attributes"]["main"]["name"] = json!("Two");
    cli.write("two.json", &resolved);
    stack.anvil.mine(30).await;
    cli.json("v3 update two.json").await;
    cli.run("verify old.json")
        .await
        .fails(4, "$.service[0].attributes.main.name");

    let proxy = Proxy::capped(&stack.anvil.url).await;
    let capped = cli.with("ETH_RPC_URL", &proxy.url);
    assert_eq!(
        capped.json(&format!("resolve {did}")).await["service"],
        resolved["service"]
    );
    assert_eq!(
        capped.json(&format!("resolve {did} --version-id 1")).await["service"][0]["attributes"]["main"]
            ["name"],
        "One"
    );
    assert_eq!(
        capped.json(&format!("history {did}")).await[1]["action"],
        "updated"
    );

    cli.run("init oep7.json --type oep7").await.ok();
    let registered = cli.json("registry register oep7.json").await["did"]
        .as_str()
        .unwrap()
        .to_owned();
    for did in [registered, stack.publish(&draft("v4"), "").await.0] {
        assert_eq!(capped.json(&format!("resolve {did}")).await["id"], did);
    }
}

#[tokio::test]
async fn an_update_that_gives_no_time_of_creation_does_not_move_it() {
    let (stack, _, [token, _]) = with_v3().await;
    let cli = &stack.cli;
    let mut first = document(token, "One");
    first["created"] = json!("2021-02-03T04:05:06Z");
    cli.write("one.json", &first);
    cli.write("two.json", &document(token, "Two"));
    cli.json("v3 create one.json").await;
    let did = cli.json("v3 update two.json").await["did"].take();
    let resolved = stack.resolve(did.as_str().unwrap()).await;
    assert_eq!(resolved["created"], first["created"]);

    // The old OEP-7 document may be gone, so the time is that of the first registration.
    stack.anvil.rpc("evm_increaseTime", json!([86400])).await;
    let did = registry::register(&stack, &registry::document("One"), "").await;
    cli.write("two.json", &registry::document("Two"));
    stack.anvil.rpc("evm_increaseTime", json!([86400])).await;
    cli.json(&format!("registry update {did} two.json")).await;
    assert_eq!(
        stack.resolve(&did).await["created"],
        cli.json(&format!("history {did}")).await[0]["time"]
    );
}

#[tokio::test]
async fn what_cannot_be_read_or_is_anothers_says_so() {
    let (stack, contract, [token, other]) = with_v3().await;
    let resolve = async |token: Address| stack.cli.run(&format!("resolve did:op:{token:x}")).await;
    resolve(token)
        .await
        .fails(3, "not known to v3 Metadata contract");
    resolve(STRANGER).await.fails(3, "not known");

    let with = |id: Address, named: Address| {
        json!({"id": format!("did:op:{id:x}"), "dataToken": named}).to_string()
    };
    for (flags, data, code, words) in [
        (
            vec![3],
            "sealed".to_owned(),
            5,
            "encrypted to a metadata cache",
        ),
        (vec![1], "not lzma".to_owned(), 4, "LZMA"),
        (vec![0], with(other, token), 4, "its id is not"),
        (vec![0], with(token, other), 4, "its dataToken"),
        (
            vec![],
            with(token, token),
            0,
            "authentic but invalid: $.service",
        ),
    ] {
        stack
            .anvil
            .send(
                PUBLISHER,
                Some(contract),
                updateCall {
                    token,
                    flags: flags.into(),
                    data: data.into_bytes().into(),
                }
                .abi_encode(),
            )
            .await;
        resolve(token).await.fails(code, words);
    }
}

#[tokio::test]
async fn a_converted_document_publishes_once_its_files_are_given() {
    let (stack, _, [token, _]) = with_v3().await;
    stack.cli.write("old.json", &document(token, "Rain"));
    let did = stack.cli.json("v3 create old.json").await["did"].take();
    let outcome = stack
        .cli
        .run(&format!("convert {}", did.as_str().unwrap()))
        .await;
    outcome
        .fails(0, "not carried over: $.service[1].attributes.main.cost")
        .fails(0, "see to $.services[0].files: is required");

    let mut converted = outcome.json();
    converted["services"][0]["files"] = draft("")["services"][0]["files"].take();
    let asset = stack.resolve(&stack.publish(&converted, "").await.0).await;
    assert_eq!(
        (&asset["metadata"]["name"], &asset["services"][0]["timeout"]),
        (&json!("Rain"), &json!(60))
    );
    assert_eq!(asset["credentials"], document(token, "")["credentials"]);
}

#[tokio::test]
async fn a_command_for_v4_says_that_a_did_is_of_an_earlier_generation() {
    let (stack, _, [token, _]) = with_v3().await;
    let cli = &stack.cli;
    cli.write("old.json", &document(token, "Rain"));
    cli.write("new.json", &draft("Rain"));
    cli.run("v3 create old.json").await.ok();
    let registered = registry::register(&stack, &registry::document("Rain"), "").await;
    for (did, generation) in [(format!("did:op:{token:x}"), "v3"), (registered, "OEP-7")] {
        let commands = [
            format!("order {did}"),
            format!("download {did} -o ."),
            format!("mint {did} --to {STRANGER} --amount 1"),
            format!("price {did}"),
            format!("orders {did}"),
            format!("update {did} new.json"),
            format!("state {did} revoked"),
            format!("transfer {did} {STRANGER}"),
            format!("roles list {did}"),
        ];
        for command in commands {
            cli.run(&command)
                .await
                .fails(2, generation)
                .fails(2, "cannot be ordered")
                .fails(2, &format!("ddokit convert {did}"));
        }
        let services = format!("{}/api/services", stack.server.url);
        let query = format!("documentId={did}&serviceId=0&consumerAddress={STRANGER}");
        get(&format!("{services}/initialize?{query}"))
            .await
            .refused(400, "cannot be ordered");
        post(&format!("{services}/fileinfo"), &json!({"did": did}))
            .await
            .refused(400, "cannot be ordered");
    }
    let unknown = format!("order did:op:{}", "1".repeat(64));
    cli.run(&unknown).await.fails(3, "not known");
}
