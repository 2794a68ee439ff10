use std::sync::{
    Arc,
    atomic::{AtomicU64, Ordering},
};

use axum::{Json, Router};
use ddokit_testkit::{FileHost, Stub, draft, post};
use serde_json::{Value, json};

use crate::on_both;

on_both! {
    async fn an_algorithm_runs_once_trusted_and_until_it_changes(stack) {
        let cli = &stack.cli;
        let host = FileHost::start("data").await;
        let mut code: Value = cli.json("init --type algorithm").await;
        code["services"][0]["files"] = json!(vec![json!({"type": "url", "url": host.url}); 2]);
        code["metadata"]["algorithm"]["consumerParameters"] = json!([
            {"name": "rounds", "type": "number", "label": "", "description": "", "required": true, "default": "1"},
            {"name": "town", "type": "text", "label": "", "description": "", "required": false, "default": "São Paulo"},
        ]);
        let mut data = draft("Rain");
        data["services"][0]["type"] = json!("compute");
        data["services"][0]["compute"] = json!({
            "allowRawAlgorithm": false,
            "allowNetworkAccess": false,
            "publisherTrustedAlgorithms": [],
        });
        let (algorithm, _) = stack.publish(&code, "").await;
        let (dataset, _) = stack.publish(&data, "").await;
        let check = async |what: &str| {
            cli.keyless()
                .run(&format!("compute check {dataset} {what}"))
                .await
        };

        check(&algorithm).await.fails(5, "neither among");
        check("draft.json")
            .await
            .fails(5, "allowRawAlgorithm is false");
        check(&dataset).await.fails(5, "not an algorithm");
        cli.json(&format!("compute trust {dataset} {algorithm}"))
            .await;
        assert_eq!(
            cli.json(&format!("compute trust {dataset} {algorithm}"))
                .await["transactions"],
            json!([])
        );
        // printf data | sha256sum, and the same for the template's entry point and checksum.
        assert_eq!(
            stack.resolve(&dataset).await["services"][0]["compute"]["publisherTrustedAlgorithms"],
            json!([{
                "did": algorithm,
                "filesChecksum": "3a6eb0790f39ac87c94f3856b2dd2c5d110e6811602261a9a923d3bb23adc8b7".repeat(2),
                "containerSectionChecksum": "466d57a50035065d0cdc4de45987fdcdbfc4da998fde9e73be17aafdade03da1",
            }])
        );
        assert!(
            check(&algorithm)
                .await
                .ok()
                .starts_with("it may run, without network access")
        );
        check(&format!("{algorithm} --network"))
            .await
            .fails(5, "allowNetworkAccess");

        host.state().content = "other code".into();
        check(&algorithm).await.fails(4, "filesChecksum");
        code["metadata"]["algorithm"]["container"]["entrypoint"] = json!("sh $ALGO");
        stack.update(&algorithm, &code, "").await;
        check(&algorithm).await.fails(4, "containerSectionChecksum");

        cli.run(&format!("compute inputs {algorithm}"))
            .await
            .fails(2, "\"rounds\" is required");
        cli.run(&format!("compute inputs {algorithm} --param rounds=3"))
            .await
            .ok();
        let written: Value = std::fs::read_to_string(cli.path("algoCustomData.json"))
            .unwrap()
            .parse()
            .unwrap();
        assert_eq!(written, json!({"rounds": 3, "town": "São Paulo"}));
    }
}

#[tokio::test]
async fn a_checksum_counts_only_from_the_provider_that_was_trusted() {
    let stack = crate::ours().await;
    let cli = &stack.cli;
    let host = FileHost::start("data").await;
    // printf data | sha256sum
    let checksum = "3a6eb0790f39ac87c94f3856b2dd2c5d110e6811602261a9a923d3bb23adc8b7";
    let liar = async || {
        let answer = json!([{"valid": true, "checksum": checksum}]);
        Stub::start(Router::new().fallback(async move || Json(answer))).await
    };
    let liars = [liar().await, liar().await];
    let mut code: Value = cli.json("init --type algorithm").await;
    code["services"][0]["files"][0]["url"] = json!(host.url);
    let mut data = draft("Rain");
    data["services"][0]["type"] = json!("compute");
    data["services"][0]["compute"] =
        json!({"allowRawAlgorithm": false, "allowNetworkAccess": false});
    let (algorithm, _) = stack.publish(&code, "").await;
    let (dataset, _) = stack.publish(&data, "").await;
    let pair = format!("{dataset} {algorithm}");
    let move_to = async |provider: &Stub| {
        let mut moved = stack.resolve(&algorithm).await;
        moved["services"][0]["serviceEndpoint"] = json!(provider.url);
        stack.update(&algorithm, &moved, "").await;
    };
    cli.json(&format!("compute trust {pair}")).await;

    for liar in &liars {
        move_to(liar).await;
        cli.run(&format!("compute check {pair}"))
            .await
            .fails(4, "provider may have changed");
        cli.run(&format!("compute trust {pair}"))
            .await
            .warns("that provider's word");
        cli.run(&format!("compute check {pair}")).await.ok();
    }
}

#[tokio::test]
async fn a_checksum_that_the_provider_remembers_says_its_age_and_passes_no_check() {
    let stack = crate::ours().await;
    let host = FileHost::start("data").await;
    let mut code: Value = stack.cli.json("init --type algorithm").await;
    code["services"][0]["files"][0]["url"] = json!(host.url);
    let (algorithm, _) = stack.publish(&code, "").await;
    host.state().seen.clear();
    let question = json!({"did": algorithm, "serviceId": "0", "checksum": true});
    let url = format!("{}/api/services/fileinfo", stack.server.url);
    for _ in 0..12 {
        post(&url, &question).await;
    }
    tokio::time::sleep(std::time::Duration::from_millis(100)).await;
    let remembered = post(&url, &question).await.json();
    assert!(remembered[0]["checksumAge"].as_u64().unwrap() >= 100);
    assert_eq!(host.state().seen.len(), 10);

    // The real provider would take a minute to read the file again.
    let age = Arc::new(AtomicU64::new(50_000));
    let provider = Stub::start(Router::new().route(
        "/api/services/fileinfo",
        axum::routing::post(async move |Json(question): Json<Value>| {
            let age = if question["checksum"] == true {
                age.swap(0, Ordering::Relaxed)
            } else {
                0
            };
            let checksum = if age == 0 { "22" } else { "11" }.repeat(32);
            Json(json!([{"valid": true, "checksum": checksum, "checksumAge": age}]))
        }),
    ))
    .await;
    let mut moved = stack.resolve(&algorithm).await;
    moved["services"][0]["serviceEndpoint"] = json!(provider.url);
    let mut data = draft("Rain");
    data["services"][0]["type"] = json!("compute");
    data["services"][0]["compute"] =
        json!({"allowRawAlgorithm": false, "allowNetworkAccess": false});
    let (dataset, _) = stack.publish(&data, "").await;
    stack.update(&algorithm, &moved, "").await;
    stack
        .cli
        .run(&format!("compute trust {dataset} {algorithm}"))
        .await
        .warns("waiting");
    let rules = &stack.resolve(&dataset).await["services"][0]["compute"];
    assert_eq!(
        rules["publisherTrustedAlgorithms"][0]["filesChecksum"],
        "22".repeat(32)
    );
}
