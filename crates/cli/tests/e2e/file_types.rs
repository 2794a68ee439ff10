//! `graphql` and `s3` files.

use axum::{Json, Router, http::HeaderMap, response::Redirect, routing::post};
use ddokit_testkit::{Answer, FileHost, Minio, Outcome, Stack, Stub, draft};
use serde_json::{Value, json};

use crate::{downloads, ours, paying::orders};

pub(crate) async fn give_away(stack: &Stack, edit: impl FnOnce(&mut Value)) -> String {
    let mut file = draft("Rain");
    file["services"][0]["price"] = json!("free");
    edit(&mut file["services"][0]);
    stack.publish(&file, "").await.0
}

pub(crate) async fn download(stack: &Stack, did: &str, flags: &str) -> Outcome {
    let _ = std::fs::remove_file(stack.cli.path("out"));
    let command = format!("download {did} -o out --json {flags}");
    let outcome = stack.cli.as_account(2).run(&command).await;
    let said = format!("{outcome:?} {}", stack.server.log());
    assert!(!said.contains("canary"), "{said}");
    outcome
}

fn saved(stack: &Stack) -> String {
    std::fs::read_to_string(stack.cli.path("out")).unwrap()
}

#[tokio::test]
async fn a_graphql_file_is_the_reply_to_its_query_with_the_buyers_variables() {
    let mut stack = ours().await;
    let elsewhere = FileHost::start("data").await;
    let target = elsewhere.url.clone();
    let echo = async |headers: HeaderMap, Json(body): Json<Value>| {
        Json(json!([headers["x-key"].to_str().unwrap(), body]))
    };
    let routes = Router::new()
        .route("/canary", post(echo))
        .route(
            "/broken",
            post(async || Json(json!({"errors": [{"message": "canary"}]}))),
        )
        .route("/moved", post(async move || Redirect::temporary(&target)));
    let host = Stub::start(routes).await;
    let query = "query($year: Int) { rain(year: $year) }";
    let publish = async |path: &str| {
        give_away(&stack, |service| {
            let url = format!("{}/{path}", host.url);
            service["files"] =
                json!([{"type": "graphql", "url": url, "query": query, "headers": {"X-Key": "k"}}]);
            service["consumerParameters"] = json!([{"name": "year", "type": "number", "label": "Y",
                "description": "Y", "required": false, "default": "2000"}]);
        })
        .await
    };
    let did = publish("canary").await;
    let moved = publish("moved").await;
    download(&stack, &did, "--param year=2024").await.ok();
    assert_eq!(
        saved(&stack).parse::<Value>().unwrap(),
        json!(["k", {"query": query, "variables": {"year": 2024}}])
    );

    let broken = publish("broken").await;
    download(&stack, &broken, "")
        .await
        .fails(1, "errors and no data");
    let strict = async || stack.cli.run("publish draft.json --plain --strict").await;
    strict().await.fails(2, "errors and no data");
    publish("canary").await;
    strict().await.ok();

    // The query is as secret as a header.
    assert_ne!(download(&stack, &moved, "").await.code, 0);
    assert!(elsewhere.state().seen.is_empty());
    stack.restart_guarded().await;
    download(&stack, &did, "").await.fails(1, "private");
    assert_eq!(orders(&stack).await, 1);
}

#[tokio::test]
async fn an_s3_file_comes_from_minio_whole_or_in_part_and_its_keys_stay_secret() {
    let mut stack = ours().await;
    let minio = Minio::start().await;
    let access = json!({
        "endpoint": minio.url,
        "bucket": Minio::BUCKET,
        "objectKey": "canary/São Paulo+50%?#.csv",
        "accessKeyId": Minio::KEY_ID,
        "secretAccessKey": Minio::SECRET,
    });
    let key = "canary/S%C3%A3o%20Paulo%2B50%25%3F%23.csv";
    minio.put(key, "0123456789").await;
    let publish = async |change: Option<(&str, &str)>| {
        let mut access = access.clone();
        change.inspect(|(key, value)| access[key] = json!(value));
        let file = json!({"type": "s3", "s3Access": access});
        give_away(&stack, |service| service["files"] = json!([file])).await
    };
    for (change, words) in [
        (("secretAccessKey", "canary-wrong"), "HTTP 403"),
        (("objectKey", "canary-missing"), "HTTP 404"),
        (("bucket", "canary"), "HTTP 404"),
    ] {
        let did = publish(Some(change)).await;
        download(&stack, &did, "").await.fails(1, words);
    }
    assert_eq!(orders(&stack).await, 0);

    let strict = async || stack.cli.run("publish draft.json --plain --strict").await;
    strict().await.fails(2, "HTTP 404");

    let did = publish(None).await;
    strict().await.ok();
    let tx = download(&stack, &did, "").await.json()["order"].take();
    assert_eq!(saved(&stack), "0123456789");
    let request = downloads::request(&stack, 2, &did, &tx).await;
    let part = Answer::to(request.header("range", "bytes=4-").unwrap()).await;
    assert_eq!((part.status(), &*part.text()), (206, "456789"));
    let info = format!("{}/api/services/fileinfo", stack.server.url);
    let info = ddokit_testkit::post(&info, &json!({"did": did, "serviceId": "0"})).await;
    let info = info.json()[0].take();
    assert_eq!([&info["type"], &info["contentLength"]], ["s3", "10"]);
    assert!(!stack.cached(&did).await.to_string().contains("canary"));

    stack.restart_guarded().await;
    download(&stack, &did, "").await.fails(1, "private");
}
