//! Hosts as publishers really have them.

use alloy_primitives::hex;
use axum::{
    Router,
    extract::Request,
    http::{HeaderMap, Method, StatusCode, Uri},
    response::{Html, IntoResponse, Redirect},
    routing::{any, get, post},
};
use ddokit_testkit::{FileHost, Stack, Stub, draft, input};
use serde_json::{Value, json};

use crate::{ours, sell};

/// What a buyer gets of a draft's one file.
async fn bought(stack: &Stack, file: &Value, flags: &str) -> String {
    let (did, _) = sell(stack, file).await;
    stack
        .cli
        .as_account(2)
        .json(&format!("download {did} -o out {flags}"))
        .await;
    std::fs::read_to_string(stack.cli.path("out")).unwrap()
}

fn draft_of(file: Value) -> Value {
    let mut draft = draft("Rain");
    draft["services"][0]["files"] = json!([file]);
    draft
}

fn header<'a>(headers: &'a HeaderMap, name: &str) -> &'a str {
    headers
        .get(name)
        .map_or("none", |value| str::from_utf8(value.as_bytes()).unwrap())
}

#[tokio::test]
async fn a_post_has_its_parameters_as_json_and_always_a_length() {
    let stack = ours().await;
    let readings = async |body: axum::Json<Value>| format!("tides at {}", body["station"]);
    let export = async |headers: HeaderMap| match header(&headers, "content-length") {
        "0" => (
            StatusCode::CREATED,
            header(&headers, "content-type").to_owned(),
        ),
        _ => (StatusCode::LENGTH_REQUIRED, String::new()),
    };
    let routes = Router::new()
        .route("/readings", post(readings))
        .route("/export", post(export));
    let host = Stub::start(routes).await;
    let file = input("file-hosts/post-parameters", &host.url);
    assert_eq!(
        bought(&stack, &file, "--param station=B2").await,
        "tides at \"B2\""
    );

    let echo = Stub::start(Router::new().fallback(async |body: String| body)).await;
    let mut form = input("file-hosts/post-parameters", &echo.url);
    form["services"][0]["files"][0]["headers"] =
        json!({"content-type": "application/x-www-form-urlencoded"});
    assert_eq!(
        bought(&stack, &form, "--param station=B2").await,
        "station=B2"
    );

    let mut file = input("file-hosts/post-length", &host.url);
    assert_eq!(bought(&stack, &file, "").await, "none");
    file["services"][0]["files"][0]["headers"] =
        json!({"Content-Length": "17", "Content-Type": "text/plain"});
    assert_eq!(bought(&stack, &file, "").await, "text/plain");
}

#[tokio::test]
async fn redirects_are_followed_as_a_browser_does_and_no_secret_leaves_its_host() {
    let stack = ours().await;
    let echo = async |method: Method, uri: Uri, headers: HeaderMap| {
        let [cookie, key, accept] =
            ["cookie", "x-key", "accept"].map(|name| header(&headers, name));
        format!("{method} {} {cookie} {key} {accept}", uri.path())
    };
    let other = Stub::start(Router::new().fallback(echo)).await;
    let found = |location: String| {
        move || async move {
            let headers = [
                ("location", location.into_bytes()),
                ("set-cookie", b"session=1; HttpOnly".to_vec()),
            ];
            (StatusCode::FOUND, headers)
        }
    };
    let hop = async |uri: Uri| match uri.query().unwrap().parse::<u8>().unwrap() {
        0 => Redirect::temporary("/end"),
        left => Redirect::temporary(&format!("/hop?{}", left - 1)),
    };
    let routes = Router::new()
        .route("/share", any(found("/marées.csv".to_owned())))
        .route("/away", any(found(other.url.clone())))
        .route("/hop", any(hop))
        .fallback(echo);
    let host = Stub::start(routes).await;

    let file = input("file-hosts/redirect-cookie", &host.url);
    assert_eq!(
        bought(&stack, &file, "").await,
        "GET /mar%C3%A9es.csv session=1 none */*"
    );
    for (path, expected) in [
        (
            "share",
            "GET /mar%C3%A9es.csv mine=2; session=1 sécret text/csv",
        ),
        ("away", "GET / none none text/csv"),
        ("hop?9", "POST /end mine=2 sécret text/csv"),
    ] {
        let file = draft_of(json!({
            "type": "url",
            "url": format!("{}/{path}", host.url),
            "method": "POST",
            "headers": {"X-Key": "sécret", "Cookie": "mine=2", "Accept": "text/csv"},
        }));
        assert_eq!(bought(&stack, &file, "").await, expected);
    }
}

#[tokio::test]
async fn an_object_that_is_stored_compressed_arrives_decoded_and_whole() {
    let stack = ours().await;
    // Node's zlib made these of "station,level\n", 50 times.
    const GZIP: &str =
        "1f8b08000000000000032b2e492cc9cccfd3c9492d4bcde12a1ee58df2860c0f009210f9bcbc020000";
    let object = async |uri: Uri| {
        let (encoding, bytes) = uri.path()[1..].split_once('/').unwrap();
        (
            [("content-encoding", encoding.to_owned())],
            hex::decode(bytes).unwrap(),
        )
    };
    let host = Stub::start(Router::new().fallback(object)).await;
    let file = |encoding: &str, bytes: &str| {
        draft_of(json!({"type": "url", "url": format!("{}/{encoding}/{bytes}", host.url)}))
    };
    for (encoding, bytes, lines) in [
        ("gzip", GZIP, 50),
        ("gzip", &format!("{GZIP}000000"), 50),
        (
            "gzip,gzip",
            "1f8b080000000000020393efe6600003666d3d4f9d9367ce5f3ee9a9eb7df6a196dcd3de4f6d3cfc0c93047eeed9c3c4c0000090ef0e3b29000000",
            50,
        ),
        ("aws-chunked,GZIP", &GZIP.repeat(2), 100),
        (
            "deflate",
            "789c2b2e492cc9cccfd3c9492d4bcde12a1ee58df2860c0f0057ea09b0",
            50,
        ),
        (
            "deflate",
            "2b2e492cc9cccfd3c9492d4bcde12a1ee58df2860c0f00",
            50,
        ),
        ("br", "1bbb02f8a51458b290451acb0752b8c569a301", 50),
    ] {
        assert_eq!(
            bought(&stack, &file(encoding, bytes), "").await,
            "station,level\n".repeat(lines)
        );
    }

    let (did, _) = sell(&stack, &file("gzip", &GZIP[..40])).await;
    stack
        .cli
        .as_account(2)
        .run(&format!("download {did} -o cut"))
        .await
        .fails(1, "file 0");
    assert!(!stack.cli.path("cut").exists());

    let (did, _) = sell(&stack, &file("gzip", &"64617461".repeat(9))).await;
    let outcome = stack.cli.as_account(2).run(&format!("order {did}")).await;
    outcome.fails(1, &ddokit_fetch::Error::Undecodable.to_string());
}

#[tokio::test]
async fn a_publishers_own_range_is_the_whole_file() {
    let stack = ours().await;
    let host = FileHost::start("secret, sample").await;
    let file = draft_of(json!({"type": "url", "url": host.url, "headers": {"Range": "bytes=8-"}}));
    let (did, token) = sell(&stack, &file).await;
    let tx = crate::downloads::order(&stack, token, crate::STRANGER, 0).await;
    for (range, expected) in [("bytes=0-", "sample"), ("bytes=3-", "ple")] {
        let request = crate::downloads::request(&stack, 2, &did, &tx).await;
        let answer = ddokit_testkit::Answer::to(request.header("range", range).unwrap()).await;
        assert_eq!(answer.text(), expected);
    }
}

#[tokio::test]
async fn gateways_are_tried_in_turn_and_a_refusal_names_the_flag() {
    let mut stack = ours().await;
    assert!(stack.server.log().contains("--ipfs-gateway"));
    let refusing = Stub::start(Router::new().fallback(async || StatusCode::FORBIDDEN)).await;
    let gateway = Router::new().fallback(async |request: Request| request.uri().to_string());
    let gateway = Stub::start(gateway).await;
    let dead = Stub::dead_url().await;
    let flags = format!("--ipfs-gateway {},{dead}", refusing.url);
    stack
        .restart(&format!("{flags} --ipfs-gateway {}", gateway.url))
        .await;
    assert!(!stack.server.log().contains("--ipfs-gateway"));

    let mut file = input("file-hosts/ipfs-file-name", "");
    let path =
        "bafybeigdyrzt5sfp7udm7hu76uh7y26nf3efuylqabf3oclgtqy55fbzdi/mar%C3%A9es%20%282024%29.csv";
    assert_eq!(bought(&stack, &file, "").await, format!("/ipfs/{path}"));
    file["services"][0]["files"][0]["hash"] = json!(path);
    assert_eq!(bought(&stack, &file, "").await, format!("/ipfs/{path}"));

    stack.restart(&flags).await;
    let (did, _) = sell(&stack, &file).await;
    let outcome = stack
        .cli
        .as_account(2)
        .run(&format!("download {did} -o out"))
        .await;
    outcome.fails(1, "HTTP 403").fails(1, "--ipfs-gateway");
    file["services"][0]["files"][0]["hash"] = json!("Qm1/%2e%2e/%2e%2e/api");
    stack.cli.write("a.json", &file);
    stack
        .cli
        .run("validate a.json")
        .await
        .fails(2, "content id");
}

#[tokio::test]
async fn publish_and_update_warn_of_a_dead_link_and_of_a_viewers_page() {
    let stack = ours().await;
    let page = async || Html("<!doctype html><title>Viewer</title>").into_response();
    let viewer = Stub::start(Router::new().route("/file/d/1AbC/view", get(page))).await;
    let gone = FileHost::start("data").await;
    let (did, _) = stack
        .publish(&input("file-hosts/share-page", &gone.origin), "")
        .await;
    gone.state().status = Some(404);
    stack.cli.write(
        "resolved.json",
        &crate::renamed(&stack.resolve(&did).await, "Renamed"),
    );
    let outcome = stack.cli.run(&format!("update {did} resolved.json")).await;
    outcome
        .warns("files[0] cannot be fetched")
        .warns("HTTP 404");

    for (host, words) in [(&viewer.url, "is a web page"), (&gone.origin, "HTTP 404")] {
        let mut file = input("file-hosts/share-page", host);
        file["metadata"]["name"] = json!(words);
        stack.cli.write("a.json", &file);
        for command in ["publish", &format!("update {did}")] {
            let head = stack.anvil.head().await;
            stack
                .cli
                .run(&format!("{command} a.json --strict"))
                .await
                .fails(2, words);
            assert_eq!(stack.anvil.head().await, head);
            let outcome = stack.cli.run(&format!("{command} a.json")).await;
            assert!(
                !outcome
                    .warns("$.services[0].files[0]")
                    .stderr
                    .contains("1AbC")
            );
        }
    }
}
