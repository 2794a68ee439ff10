//! OEP-7 and v3 assets in the cache.

use alloy_primitives::B256;
use alloy_sol_types::{SolCall, sol};
use axum::Router;
use ddokit_testkit::{
    Anvil, Cli, Engine, Stack, Stub, abi::set_metadata, draft, eventually, get, on_each_database,
    post,
};
use serde_json::{Value, json};

use crate::{BINARY, PUBLISHER, STRANGER, on_both, ours, registry, v3};

sol! { function registerAttribute(bytes32 did, bytes32 checksum, string value); }

/// The DID's hit for these words, once it has one.
async fn found(cli: &Cli, words: &str, did: &str) -> Value {
    eventually(words, async || {
        let page = cli.json(&format!("search {words}")).await;
        let mut assets = page["assets"].as_array()?.iter();
        assets.find(|asset| asset["id"] == did).cloned()
    })
    .await
}

/// The status of a DID, once its reason or verdict has these words.
async fn verdict(stack: &Stack, did: &str, words: &str) -> Value {
    stack.synced().await;
    eventually(words, async || {
        let status = stack.cli.json(&format!("status {did}")).await;
        let said = format!("{} {}", status["status"], status["error"]);
        said.contains(words).then_some(status)
    })
    .await
}

async fn total(stack: &Stack, words: &str) -> Value {
    stack.synced().await;
    stack.cli.json(&format!("search {words}")).await["total"].take()
}

async fn write_v3(stack: &Stack, action: &str, document: &Value) -> Value {
    stack.cli.write("v3.json", document);
    stack.cli.json(&format!("v3 {action} v3.json")).await
}

on_each_database! {
    async fn search_status_and_the_explorer_have_all_generations_and_v4_clients_only_theirs(engine) {
        let mut stack = registry::with_registry(crate::stack(engine).await).await;
        let [token, _] = v3::deploy(&mut stack).await.1;
        let (current, _) = stack.publish(&draft("Rain today"), "").await;
        let written = write_v3(&stack, "create", &v3::document(token, "Rain before")).await;
        let old = written["did"].as_str().unwrap();
        let oldest = registry::register(&stack, &registry::document("Rain at first"), "").await;
        // The server learns of the v3 contract only now, after it has indexed those blocks.
        stack.synced().await;
        stack.restart("").await;

        let url = &stack.server.url;
        let bare = Cli::new(BINARY).with("DDOKIT_PROVIDER", url).with("ETH_RPC_URL", &stack.anvil.url);
        for (did, generation, name) in [(old, "v3", "Rain before"), (&oldest, "oep7", "Rain at first")] {
            let hit = found(&bare, "rain", did).await;
            assert_eq!(
                json!([hit["generation"], hit["metadata"]["name"], hit["owner"]]),
                json!([generation, name, PUBLISHER.to_string()])
            );
            assert_eq!(hit["document"], stack.resolve(did).await);
            assert_eq!(total(&stack, &format!("--generation {generation}")).await, 1);
            bare.as_account(2).run(&format!("order {did}")).await.fails(2, "convert");

            let status = verdict(&stack, did, "indexed").await;
            assert_eq!(json!([status["did"], status["generation"], status["servedVersion"]]), json!([did, generation, 1]));
            let tx = status["txId"].as_str().unwrap();
            assert_eq!(bare.json(&format!("status {tx}")).await, status);
            let page = get(&format!("{url}/explorer?q={did}")).await;
            page.refused(200, name);
            page.refused(200, "cannot be ordered");

            let route = format!("assets/ddo/{did}");
            stack.server.cache(&route).await.refused(404, "generation=all");
            stack.server.cache(&format!("state/ddo?did={did}")).await.refused(404, "generation=all");
            assert_eq!(stack.server.cache(&format!("{route}?generation=all")).await.json(), hit);
        }
        assert_eq!(total(&stack, "rain").await, 3);
        assert_eq!(total(&stack, "rain --generation v4").await, 1);
        get(&format!("{url}/explorer?q=rain")).await.refused(200, "3 assets");
        get(&format!("{url}/explorer?generation=v3")).await.refused(200, "1 asset");

        let hits = async |query: Value| {
            let mut reply = stack.server.search(&json!({"query": query})).await.json();
            reply["hits"]["total"]["value"].take()
        };
        assert_eq!(hits(json!({"match_all": {}})).await, 1);
        assert_eq!(hits(json!({"terms": {"id": [old, oldest, current]}})).await, 1);
        assert_eq!(hits(json!({"terms": {"generation": ["v3", "oep7"]}})).await, 2);
        let paged = post(&format!("{url}/api/aquarius/assets/metadata/query"), &json!({})).await;
        assert_eq!(paged.json()[0].as_array().unwrap().len(), 1);
        assert_eq!(stack.cli.json("list").await.as_array().unwrap().len(), 1);

        let before = bare.json("search rain").await;
        for flag in ["--refold", "--reindex"] {
            stack.restart(flag).await;
            eventually(flag, async || {
                let health = stack.server.health().await["chains"]["8996"].take();
                (health["refolding"] != true && health["reindexing"] != true).then_some(())
            }).await;
            assert_eq!(bare.json("search rain").await, before);
        }
    }
}

on_both! {
    async fn a_registered_did_follows_its_updates_its_host_and_its_transfers(stack) {
        let stack = registry::with_registry(stack).await;
        let cli = &stack.cli;
        let did = registry::register(&stack, &registry::document("Rain"), "").await;
        found(cli, "rain", &did).await;
        let mut document = registry::document("Snow");
        for word in ["first", "second"] {
            // The second changes nothing that the checksum covers, so the chain has no word of it.
            document["service"][0]["attributes"]["additionalInformation"] = json!({"description": word});
            cli.write("next.json", &document);
            cli.run(&format!("registry update {did} next.json")).await.ok();
            found(cli, &format!("snow {word}"), &did).await;
        }
        assert_eq!(total(&stack, "rain").await, 0);

        let snapshot = stack.anvil.snapshot().await;
        cli.run(&format!("registry transfer {did} {STRANGER}")).await.ok();
        let other = registry::register(&stack, &registry::document("Hail"), "").await;
        found(cli, "hail", &other).await;
        assert_eq!(found(cli, "snow", &did).await["owner"], STRANGER.to_string());
        let status = verdict(&stack, &did, "indexed").await;
        let history = cli.json(&format!("history {did}")).await;
        let listed = |version: &Value| json!([version["txId"], version["datetime"], version["from"]]);
        let step = |step: &Value| json!([step["tx"], step["time"], step["from"]]);
        assert_eq!([0, 1].map(|at| listed(&status["versions"][at])), [0, 1].map(|at| step(&history[at])));

        stack.anvil.revert(snapshot).await;
        stack.anvil.mine(5).await;
        assert_eq!(total(&stack, "hail").await, 0);
        cli.run(&format!("status {other}")).await.fails(3, "no such asset");
        assert_eq!(found(cli, "snow", &did).await["owner"], PUBLISHER.to_string());
    }
}

#[tokio::test]
async fn a_document_that_is_hosted_elsewhere_gets_the_verdict_that_it_deserves() {
    let mut stack = ours().await;
    let (did, signed, serve) = registry::self_hosted(&stack).await;
    verdict(&stack, &did, "awaiting").await;
    let queue = async |query: &str| {
        stack
            .server
            .cache(&format!("state/retryQueue{query}"))
            .await
            .json()
    };
    assert_eq!(queue("").await, json!([]));
    assert_eq!(queue("?generation=all").await[0]["did"], did);

    let mut tampered = signed.clone();
    tampered["service"][0]["attributes"]["main"]["name"] = json!("Snow");
    serve(&tampered);
    verdict(&stack, &did, "fails verification").await;
    get(&format!("{}/explorer?q={did}", stack.server.url))
        .await
        .refused(404, "fails verification");
    assert_eq!(total(&stack, "").await, 0);

    serve(&signed);
    let status = verdict(&stack, &did, "indexed").await;
    let mut described = signed.clone();
    described["service"][0]["attributes"]["additionalInformation"] = json!({"tags": ["wet"]});
    serve(&described);
    let trigger = format!("{}/api/aquarius/assets/triggerCaching", stack.server.url);
    let request = json!({"transactionId": status["txId"], "chain_id": 8996});
    assert_eq!(post(&trigger, &request).await.status(), 200);
    found(&stack.cli, "--tag wet", &did).await;
    // The last good copy outlasts its host.
    serve(&tampered);
    post(&trigger, &request).await;
    verdict(&stack, &did, "indexed").await;
    found(&stack.cli, "--tag wet", &did).await;
    // The host is asked until it recovers, and the copy is served through a fold meanwhile.
    stack
        .cli
        .json(&format!("registry transfer {did} {STRANGER}"))
        .await;
    stack.synced().await;
    assert_eq!(
        found(&stack.cli, "--tag wet", &did).await["owner"],
        STRANGER.to_string()
    );
    described["service"][0]["attributes"]["additionalInformation"] = json!({"tags": ["damp"]});
    serve(&described);
    found(&stack.cli, "--tag damp", &did).await;

    let provider = stack
        .cli
        .json("registry register --value https://example.com")
        .await;
    verdict(&stack, provider["did"].as_str().unwrap(), "a provider's").await;
    stack
        .restart(&format!("--allow-publisher {STRANGER}"))
        .await;
    verdict(&stack, &did, "not among the publishers").await;
    assert_eq!(total(&stack, "").await, 0);
}

#[tokio::test]
async fn a_move_to_another_host_is_fetched_though_the_checksum_is_the_same() {
    let stack = ours().await;
    let (did, mut signed, serve) = registry::self_hosted(&stack).await;
    serve(&signed);
    found(&stack.cli, "rain", &did).await;
    signed["service"][0]["attributes"]["additionalInformation"] = json!({"tags": ["moved"]});
    let host = Stub::start(Router::new().fallback(async move || signed.to_string())).await;
    let update = format!("registry update {did} --value {}", host.url);
    stack.cli.json(&update).await;
    found(&stack.cli, "--tag moved", &did).await;
}

#[tokio::test]
async fn many_services_with_a_long_url_are_listed_and_converted_in_little_memory() {
    let stack = ours().await;
    let url = format!("https://example.com/{}", "a".repeat(300_000));
    let mut document = registry::document("Rain");
    document["service"][0]["attributes"]["main"]["files"] = json!([{"url": url}]);
    let services = document["service"].as_array_mut().unwrap();
    services.extend(vec![json!({"type": "access"}); 2000]);
    let did = registry::register(&stack, &document, "").await;
    found(&stack.cli, "rain", &did).await;
    assert!(stack.server.peak_mib() < 256.0);
    let converted = stack.cli.run(&format!("convert {did}")).await;
    assert!(converted.ok().len() < 1 << 20);
}

#[tokio::test]
async fn registrations_that_wait_are_queued_by_host_and_hide_no_v4_document() {
    let stack = ours().await;
    let (nft, _) = stack.create_nft(PUBLISHER).await;
    let sealed = set_metadata("http://127.0.0.1:2", 2, b"sealed", B256::ZERO);
    stack.anvil.send(PUBLISHER, Some(nft), sealed).await;
    let provider = format!("did:op:{:064x}", 999);
    let root = get(&stack.server.url).await.json();
    let registry = root["registries"]["8996"][0]
        .as_str()
        .unwrap()
        .parse()
        .unwrap();
    let values = [provider.as_str(), "127.0.0.1:1"]
        .into_iter()
        .chain(["nowhere"; 200]);
    let calls: Vec<_> = (1..)
        .zip(values)
        .map(|(number, value)| {
            let did = B256::with_last_byte(number);
            let call = registerAttributeCall {
                did,
                checksum: did,
                value: value.to_owned(),
            };
            (registry, call.abi_encode())
        })
        .collect();
    let queue = async |query: &str| {
        stack.synced().await;
        let reply = stack
            .server
            .cache(&format!("state/retryQueue{query}"))
            .await
            .json();
        let entries = reply.as_array().unwrap().iter();
        Value::from_iter(entries.map(|entry| entry["provider"].clone()))
    };
    stack
        .anvil
        .send_in_one_block(STRANGER, calls[..2].to_vec())
        .await;
    assert_eq!(
        queue("?generation=all").await,
        json!([provider, "http://127.0.0.1:2", "https://127.0.0.1:1"])
    );
    for calls in calls[2..].chunks(20) {
        stack
            .anvil
            .send_in_one_block(STRANGER, calls.to_vec())
            .await;
    }
    assert_eq!(queue("").await, json!(["http://127.0.0.1:2"]));
}

#[tokio::test]
async fn a_registration_gives_way_to_an_nft_that_comes_later_on_another_chain() {
    let mut stack = ours().await;
    let second = Anvil::with_id(31_337, &[]).await;
    let there = stack
        .cli
        .with("ETH_RPC_URL", &second.url)
        .with("DDOKIT_CONFIG", "second.toml");
    let factory = there.json("deploy").await["factory"].take();
    let settings = std::fs::read_to_string(stack.cli.path("ddokit.toml")).unwrap();
    let chain = format!(
        "[[chains]]\nrpc_url = \"{}\"\nfactory = {factory}\n",
        second.url
    );
    stack
        .cli
        .write("ddokit.toml", &format!("{settings}\n{chain}"));
    stack.restart("").await;
    stack.cli.write("draft.json", &draft("Real"));
    let there = there
        .with("DDOKIT_PROVIDER", &stack.server.url)
        .with("DDOKIT_FACTORY", factory.as_str().unwrap());

    let snapshot = second.snapshot().await;
    let did = there.json("publish draft.json").await["did"].take();
    second.revert(snapshot).await;
    second.mine(5).await;
    stack.server.reaches(&second).await;
    let mut fake = registry::document("Fake");
    fake["id"] = did.clone();
    let registered = registry::register(&stack, &fake, "").await;
    found(&stack.cli, "fake", &registered).await;

    assert_eq!(there.json("publish draft.json").await["did"], did);
    eventually("no hit", async || {
        (total(&stack, "fake").await == 0).then_some(())
    })
    .await;
}

#[tokio::test]
async fn a_guarded_server_asks_no_private_host_and_still_has_what_it_hosts() {
    let mut stack = ours().await;
    stack.restart_guarded().await;
    let (elsewhere, signed, serve) = registry::self_hosted(&stack).await;
    serve(&signed);
    verdict(&stack, &elsewhere, "private hosts are not allowed").await;
    let hosted = registry::register(&stack, &registry::document("Snow"), "").await;
    found(&stack.cli, "snow", &hosted).await;
}

#[tokio::test]
async fn a_v3_write_that_cannot_be_read_leaves_the_last_good_one() {
    let (mut stack, contract, [token, _]) = v3::with_v3().await;
    stack.restart("").await;
    let written = write_v3(&stack, "create", &v3::document(token, "Rain")).await;
    let did = written["did"].as_str().unwrap();
    let invalid = json!({"id": did, "dataToken": token}).to_string();
    let cases = [
        (3, "sealed", "withheld"),
        (1, "not lzma", "fails verification"),
        (0, &invalid, "it is invalid"),
    ];
    for (flags, data, words) in cases {
        let call = v3::updateCall {
            token,
            flags: [flags].into(),
            data: data.as_bytes().to_vec().into(),
        };
        stack
            .anvil
            .send(PUBLISHER, Some(contract), call.abi_encode())
            .await;
        assert_eq!(
            verdict(&stack, &did.to_lowercase(), words).await["servedVersion"],
            1
        );
    }
    let hit = found(&stack.cli, "rainfall", did).await;
    assert_eq!(hit["indexedMetadata"]["newerVersion"]["version"], 4);
    write_v3(&stack, "update", &v3::document(token, "Snow")).await;
    found(&stack.cli, "snow", did).await;

    stack
        .cli
        .write("flagged.json", &json!([{"did": did, "reason": "stolen"}]));
    stack.restart("--purgatory-assets flagged.json").await;
    eventually("the flag", async || {
        (found(&stack.cli, "snow", did).await["purgatory"]["reason"] == "stolen").then_some(())
    })
    .await;
}

#[tokio::test]
async fn registering_an_assets_did_before_or_after_its_nft_adds_no_hit_on_postgres() {
    let stack = crate::stack(Engine::Postgres).await;
    let snapshot = stack.anvil.snapshot().await;
    let (later, _) = stack.publish(&draft("Later"), "").await;
    stack.anvil.revert(snapshot).await;
    stack.anvil.mine(5).await;
    let (earlier, _) = stack.publish(&draft("Earlier"), "").await;
    for did in [&earlier, &later] {
        let mut fake = registry::document("Fake");
        fake["id"] = json!(did);
        registry::register(&stack, &fake, "").await;
    }
    found(&stack.cli, "fake", &later).await;
    assert_eq!(stack.publish(&draft("Later"), "").await.0, later);
    eventually("no hit", async || {
        (total(&stack, "fake").await == 0).then_some(())
    })
    .await;
    for did in [earlier, later] {
        let status = verdict(&stack, &did, "indexed").await;
        assert!(status["nft"].is_string());
        assert!(
            status["others"][0]["error"]
                .as_str()
                .unwrap()
                .contains("data NFT")
        );
    }
}

#[tokio::test]
async fn a_server_with_a_registry_and_no_factory_indexes_it() {
    let stack = ours().await;
    let did = registry::register(&stack, &registry::document("Rain"), "").await;
    let settings = std::fs::read_to_string(stack.cli.path("ddokit.toml")).unwrap();
    let address = settings
        .lines()
        .find(|line| line.starts_with("registry"))
        .unwrap();
    let cli = Cli::new(BINARY).with("ETH_RPC_URL", &stack.anvil.url);
    cli.write("ddokit.toml", &format!("version = 1\n{address}\n"));
    let server = cli.as_account(0).serve("serve --allow-private-hosts").await;
    found(&cli.with("DDOKIT_PROVIDER", &server.url), "rain", &did).await;
}
