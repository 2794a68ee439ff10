use std::sync::{Arc, Mutex};

use alloy_primitives::{Address, B256, hex, keccak256};
use axum::{Router, response::Redirect, routing::get};
use ddokit_chain::Wallet;
use ddokit_testkit::{Proxy, Stack, Stub, draft, post};
use serde_json::{Value, json};

use crate::{PUBLISHER, STRANGER, on_both, ours};

pub(crate) fn document(name: &str) -> Value {
    json!({
        "service": [
            {
                "index": 0,
                "type": "metadata",
                "attributes": {"main": {"name": name}, "curation": {"votes": 1}},
            },
            {
                "index": "1",
                "type": "access",
                "serviceEndpoint": "https://example.com/consume",
                "attributes": {"main": {"timeout": 60}},
            },
        ],
    })
}

/// Our registry with our factory, and keeper-contracts' with Ocean's.
pub(crate) async fn with_registry(mut stack: Stack) -> Stack {
    if !stack.cli.path("ddokit.toml").exists() {
        stack.cli = stack.cli.with(
            "DDOKIT_REGISTRY",
            stack.anvil.node("deploy-ocean.mjs", &["v1"]).await["registry"]
                .as_str()
                .unwrap(),
        );
        stack.restart("").await;
    }
    stack
}

pub(crate) async fn register(stack: &Stack, document: &Value, flags: &str) -> String {
    stack.cli.write("ddo.json", document);
    stack
        .cli
        .json(&format!("registry register ddo.json {flags}"))
        .await["did"]
        .as_str()
        .unwrap()
        .to_owned()
}

/// Registers a document that a stub hosts, and returns the DID, the signed document and a way to
/// change what is served.
pub(crate) async fn self_hosted(stack: &Stack) -> (String, Value, impl Fn(&Value) + use<>) {
    let served = Arc::new(Mutex::new(String::new()));
    let shared = served.clone();
    let host = Stub::start(Router::new().route(
        "/ddo.json",
        get(async move || shared.lock().unwrap().clone()),
    ))
    .await;
    let did = register(
        stack,
        &document("Rain"),
        &format!("--value {}/ddo.json --output signed.json", host.url),
    )
    .await;
    let signed =
        serde_json::from_slice(&std::fs::read(stack.cli.path("signed.json")).unwrap()).unwrap();
    let serve = move |document: &Value| {
        // The host runs for as long as this closure lives.
        let _host = &host;
        *served.lock().unwrap() = document.to_string();
    };
    (did, signed, serve)
}

on_both! {
    async fn a_document_is_registered_hosted_updated_and_resolved_in_each_version(stack) {
        let mut stack = with_registry(stack).await;
        let did = register(&stack, &document("One"), "").await;
        assert_eq!(
            stack.cli.json("registry register ddo.json").await["transactions"],
            json!([])
        );
        let outcome = stack.cli.keyless().run(&format!("resolve {did}")).await;
        assert!(
            outcome
                .stderr
                .contains("OEP-7 dialect, which leaves unprotected")
        );
        let mut resolved = outcome.json();
        assert_eq!(
            (&resolved["service"], &resolved["proof"]["creator"]),
            (&document("One")["service"], &json!(PUBLISHER.to_string()))
        );

        let update = async |document: &Value| {
            stack.cli.write("next.json", document);
            stack
                .cli
                .json(&format!("registry update {did} next.json"))
                .await["transactions"]
                .as_array()
                .unwrap()
                .len()
        };
        resolved["service"][0]["attributes"]["curation"]["votes"] = json!(2);
        assert_eq!(update(&resolved).await, 0);
        resolved["service"][0]["attributes"]["main"]["name"] = json!("Two");
        assert_eq!(update(&resolved).await, 1);
        stack.cli.run("registry register next.json").await.ok();
        stack
            .cli
            .run("registry register ddo.json")
            .await
            .fails(2, "another checksum");

        stack.restart("").await;
        assert_eq!(stack.resolve(&did).await["service"], resolved["service"]);
        let first = stack
            .cli
            .json(&format!("resolve {did} --version-id 1"))
            .await;
        assert_eq!(
            first["service"][0]["attributes"],
            json!({"main": {"name": "One"}, "curation": {"votes": 2}})
        );
        let history = stack.cli.json(&format!("history {did}")).await;
        let steps: Vec<_> = history
            .as_array()
            .unwrap()
            .iter()
            .map(|e| json!([e["action"], e["verdict"]["status"], e["dialect"]]))
            .collect();
        assert_eq!(
            json!(steps),
            json!([
                ["registered", "verified", "OEP-7"],
                ["updated", "verified", "OEP-7"]
            ])
        );
        assert_eq!(history[0]["checksum"], did.replace("did:op:", "0x"));
    }

    async fn a_host_can_change_nothing_that_is_covered(stack) {
        let stack = with_registry(stack).await;
        let (did, signed, serve) = self_hosted(&stack).await;
        let own_proof = json!({
            "creator": STRANGER, "checksum": signed["proof"]["checksum"],
            "signatureValue": hex::encode_prefixed(Wallet::anvil(2).sign_message(did.as_bytes())),
        });
        let [metadata, access] = [0, 1].map(|index| signed["service"][index].clone());
        for (pointer, value, words) in [
            (
                "/service/1/attributes/main/timeout",
                json!(0),
                "service 1 (access) has its attributes.main changed",
            ),
            ("/service", json!([metadata]), "service \"1\" was removed"),
            (
                "/service",
                json!([metadata, access, access]),
                "service 1 (access) is there twice",
            ),
            (
                "/service",
                json!([metadata, access, {"index": 2, "type": "x", "attributes": {"main": {}}}]),
                "service 2 (x) was added",
            ),
            (
                "/proof/checksum/0",
                json!(B256::ZERO),
                "proof.checksum is not",
            ),
            (
                "/proof/signatureValue",
                json!("0x00"),
                "not its creator's signature",
            ),
            ("/proof", own_proof, "never owned or wrote"),
            ("/id", json!(format!("did:op:{:064}", 1)), "its id is not"),
        ] {
            let mut changed = signed.clone();
            *changed.pointer_mut(pointer).unwrap() = value;
            serve(&changed);
            assert_eq!(
                stack
                    .cli
                    .run(&format!("resolve {did}"))
                    .await
                    .fails(4, words)
                    .stdout,
                ""
            );
        }

        let mut changed = signed.clone();
        changed["service"][1]["serviceEndpoint"] = json!("https://elsewhere.example.com");
        serve(&changed);
        assert_eq!(stack.resolve(&did).await, changed);
        stack.cli.run("verify signed.json").await.ok();
    }

    async fn after_a_transfer_only_the_new_owner_writes(stack) {
        let stack = with_registry(stack).await;
        let did = register(&stack, &document("One"), "--random").await;
        assert_ne!(register(&stack, &document("One"), "--random").await, did);
        stack.cli.write("next.json", &document("Two"));
        let stranger = stack.cli.as_account(2);
        stranger
            .run(&format!("registry update {did} next.json"))
            .await
            .fails(1, "neither the DID's owner");
        stranger
            .run(&format!("registry transfer {did} {STRANGER}"))
            .await
            .fails(1, "not the DID's owner");
        assert_eq!(stack.anvil.sent(STRANGER, "pending").await, 0);

        stack
            .cli
            .json(&format!("registry transfer {did} {STRANGER}"))
            .await;
        assert_eq!(
            stack.resolve(&did).await["proof"]["creator"],
            PUBLISHER.to_string()
        );
        stack
            .cli
            .run(&format!("registry update {did} next.json"))
            .await
            .fails(1, "neither the DID's owner");
        stranger
            .json(&format!("registry update {did} next.json"))
            .await;
        assert_eq!(
            stack.resolve(&did).await["proof"]["creator"],
            STRANGER.to_string()
        );
    }

    async fn a_value_may_be_a_base_url_or_a_providers_did(stack) {
        let stack = with_registry(stack).await;
        let provider = async |value: &str| {
            stack
                .cli
                .json(&format!("registry register --value {value}"))
                .await["did"]
                .as_str()
                .unwrap()
                .to_owned()
        };
        let near = provider(&stack.server.url).await;
        let far = provider(&near).await;
        let with_document = register(&stack, &document("A provider's own"), "").await;
        let folder = format!("{}/api/v1/aquarius/assets/ddo/", stack.server.url);
        for value in [
            &stack.server.url,
            &folder,
            &format!("{folder}{{did}}"),
            &near,
            &far,
            &with_document,
        ] {
            let did = register(&stack, &document(value), &format!("--value {value}")).await;
            assert_eq!(
                stack.resolve(&did).await["service"][0]["attributes"]["main"]["name"],
                *value
            );
        }
        stack
            .cli
            .run(&format!("resolve {near}"))
            .await
            .fails(3, "it is a provider's");

        let did = register(&stack, &document("Looping"), &format!("--value {far}")).await;
        stack
            .cli
            .json(&format!("registry update {near} --value {far}"))
            .await;
        stack
            .cli
            .run(&format!("resolve {did}"))
            .await
            .fails(1, "form a loop");
    }
}

#[tokio::test]
async fn each_way_that_a_host_fails_has_its_own_error() {
    let stack = ours().await;
    let router = Router::new()
        .route("/page", get(async || "<!doctype html>"))
        .route("/big", get(async || vec![b' '; (1 << 20) + 1]))
        .route("/loop", get(async || Redirect::temporary("/loop")))
        .route("/text", get(async || "hello"));
    let host = Stub::start(router).await;
    let did = register(&stack, &document("Rain"), "").await;
    let mut nested = stack.server.url.clone();
    for depth in 0..6 {
        if depth == 5 {
            let deepest = register(&stack, &document("Deep"), &format!("--value {nested}")).await;
            stack.resolve(&deepest).await;
        }
        nested = stack
            .cli
            .json(&format!("registry register --value {nested}"))
            .await["did"]
            .as_str()
            .unwrap()
            .to_owned();
    }
    for (value, code, words) in [
        (Stub::dead_url().await, 1, "the connection was refused"),
        (format!("{}/page", host.url), 1, "a web page"),
        (format!("{}/big", host.url), 1, "larger than 1048576 bytes"),
        (
            format!("{}/loop", host.url),
            1,
            "redirects more than 5 times",
        ),
        (format!("{}/text", host.url), 1, "not JSON"),
        (
            format!("{}/none", host.url),
            3,
            "its host has no such document",
        ),
        (did.clone(), 1, "form a loop"),
        (nested, 1, "more than 5 deep"),
        (format!("did:op:{:064}", 1), 1, "is not registered"),
    ] {
        stack
            .cli
            .json(&format!("registry update {did} --value {value}"))
            .await;
        stack
            .cli
            .run(&format!("resolve {did}"))
            .await
            .fails(code, words);
    }
}

#[tokio::test]
async fn a_delegate_writes_until_dismissed_and_its_proof_stays_good() {
    let stack = ours().await;
    let did = register(&stack, &document("One"), "").await;
    stack
        .cli
        .json(&format!("registry delegate {did} {STRANGER}"))
        .await;
    // Only what is unprotected changes, so nothing on chain names the delegate as a writer.
    stack
        .cli
        .as_account(2)
        .json(&format!("registry update {did} ddo.json"))
        .await;
    stack
        .cli
        .json(&format!("registry delegate {did} {STRANGER} --revoke"))
        .await;

    assert_eq!(
        stack.resolve(&did).await["proof"]["creator"],
        STRANGER.to_string()
    );
    stack
        .cli
        .as_account(2)
        .run(&format!("registry update {did} ddo.json"))
        .await
        .fails(1, "nor a delegate");
}

#[tokio::test]
async fn the_server_hosts_only_what_matches_the_chain_and_comes_from_the_owner() {
    let stack = ours().await;
    let did = register(&stack, &document("Rain"), "").await;
    let signed = stack.resolve(&did).await;
    let hand_over =
        async |did: &str, account: u8, nonce: u32, signed_body: &Value, body: &Value| {
            let wallet = Wallet::anvil(account);
            let message = format!(
                "{}{nonce}hostDDO{}",
                wallet.address(),
                ddokit_ddo::envelope::hash(signed_body.to_string().as_bytes())
            );
            let signature =
                hex::encode_prefixed(wallet.sign_message(keccak256(message).as_slice()));
            let query = format!(
                "publisherAddress={}&nonce={nonce}&signature={signature}",
                wallet.address()
            );
            post(
                &format!(
                    "{}/api/v1/aquarius/assets/ddo/{did}?{query}",
                    stack.server.url
                ),
                body,
            )
            .await
        };
    let mut elsewhere = signed.clone();
    let mut in_main = signed.clone();
    let mut unknown = signed.clone();
    elsewhere["service"][1]["serviceEndpoint"] = json!("https://thief.example.com");
    in_main["service"][0]["attributes"]["main"]["name"] = json!("Changed");
    unknown["id"] = json!(format!("did:op:{:064}", 1));

    hand_over(&did, 2, 10, &elsewhere, &elsewhere)
        .await
        .refused(403, "neither the DID's owner");
    hand_over(&did, 1, 10, &signed, &elsewhere)
        .await
        .refused(401, "the signature is not");
    hand_over(&did, 1, 10, &in_main, &in_main)
        .await
        .refused(400, "service 0 (metadata)");
    hand_over(&did, 1, 11, &unknown, &unknown)
        .await
        .refused(400, "id is not");
    hand_over(unknown["id"].as_str().unwrap(), 1, 11, &unknown, &unknown)
        .await
        .refused(404, "register it first");
    assert_eq!(stack.resolve(&did).await, signed);
    assert_eq!(
        hand_over(&did, 1, 11, &elsewhere, &elsewhere)
            .await
            .status(),
        200
    );
    hand_over(&did, 1, 11, &elsewhere, &elsewhere)
        .await
        .refused(401, "nonce");
}

#[tokio::test]
async fn an_nft_wins_over_a_registration_of_its_did_in_four_requests_or_fewer() {
    let stack = ours().await;
    let (asset, _) = stack.publish(&draft("Real"), "").await;
    let mut shadow = document("Shadow");
    shadow["id"] = json!(asset);
    stack.cli.write("shadow.json", &shadow);
    assert!(
        stack
            .cli
            .as_account(2)
            .run("registry register shadow.json")
            .await
            .stderr
            .contains("an NFT has this DID")
    );
    assert_eq!(stack.resolve(&asset).await["metadata"]["name"], "Real");
    stack.cli.json(&format!("state {asset} revoked")).await;
    stack
        .cli
        .run(&format!("resolve {asset}"))
        .await
        .fails(5, "revoked");

    let did = register(&stack, &document("Rain"), "").await;
    stack.anvil.mine(100).await;
    let proxy = Proxy::capped(&stack.anvil.url).await;
    stack
        .cli
        .with("ETH_RPC_URL", &proxy.url)
        .json(&format!("resolve {did}"))
        .await;
    assert_eq!(proxy.take().len(), 4);
}

#[tokio::test]
async fn a_registration_that_cannot_work_costs_no_gas() {
    let stack = ours().await;
    let cli = &stack.cli;
    cli.write("ddo.json", &document("Rain"));
    cli.write("bad.json", &json!({"service": [{"index": 1, "attributes": {"main": {}}}, {"index": "1", "type": "x"}]}));
    cli.run("registry register bad.json")
        .await
        .fails(2, "$.service[0].type")
        .fails(2, "$.service[1].index: repeats");
    cli.run("registry register ddo.json --value file:///tmp/x")
        .await
        .fails(2, "a value is");
    cli.run(&format!(
        "registry register ddo.json --value https://example.com/{} --output o.json",
        "x".repeat(2048)
    ))
    .await
    .fails(1, "at most 2048");
    cli.run("registry register ddo.json --value https://example.com --output ddo.json")
        .await
        .fails(2, "exists");
    cli.with("DDOKIT_PROVIDER", "")
        .run("registry register ddo.json")
        .await
        .fails(2, "needs a place");
    cli.run(&format!(
        "registry register ddo.json --registry {}",
        Address::ZERO
    ))
    .await
    .fails(1, "hosts no documents for registry");
    assert!(!cli.path("o.json").exists());
    assert_eq!(stack.anvil.sent(PUBLISHER, "pending").await, 0);
}
