//! Pinned files: a buyer gets the publisher's bytes, or none.

use std::fs;

use ddokit_testkit::{FileHost, Stack};
use serde_json::json;

use crate::{STRANGER, content, expire_orders, on_both, ours, priced};

async fn pinned(stack: &Stack, host: &FileHost) -> String {
    stack
        .publish(&priced("Rain", host, json!("free")), "--pin")
        .await
        .0
}

fn flipped(mut bytes: Vec<u8>) -> Vec<u8> {
    *bytes.last_mut().unwrap() ^= 1;
    bytes
}

#[track_caller]
fn check_nothing_is_kept(stack: &Stack) {
    assert!(!stack.cli.path("got").exists() && !stack.cli.path("got.part").exists());
}

on_both! {
    async fn a_changed_file_is_refused_before_an_order_and_discarded_after_one(stack) {
        let host = FileHost::start(content()).await;
        let did = pinned(&stack, &host).await;
        let buyer = stack.cli.as_account(2);
        let download = format!("download {did} -o got");
        host.state().content = flipped(content()).into();
        buyer.run(&download).await.fails(4, "has changed since its publisher pinned it");
        assert_eq!(stack.anvil.sent(STRANGER, "latest").await, 0);

        host.state().content = content().into();
        buyer.json(&format!("order {did}")).await;
        for (wrong, is_chunked) in [(flipped(content()), false), (vec![1], false), (content().repeat(2), true), (vec![1], true)] {
            host.state().content = wrong.into();
            host.state().chunked = is_chunked;
            buyer.run(&download).await.fails(4, "its publisher pinned");
            check_nothing_is_kept(&stack);
        }
        // The check covers the bytes of earlier attempts.
        host.state().content = content().into();
        host.state().chunked = false;
        host.state().cut_after = Some(150_000);
        buyer.json(&download).await;
        assert_eq!(fs::read(stack.cli.path("got")).unwrap(), content());
    }
}

#[tokio::test]
async fn the_provider_compares_16_mib_and_of_a_larger_file_the_size_and_nobody_pays_twice() {
    let stack = ours().await;
    let buyer = stack.cli.as_account(2);
    for (size, orders) in [(16 << 20, 0), ((16 << 20) + 1, 1)] {
        let host = FileHost::start(vec![0; size]).await;
        let download = format!("download {} -o got", pinned(&stack, &host).await);
        host.state().content = vec![0; size + 1].into();
        buyer.run(&download).await.fails(4, "has changed");
        host.state().content = flipped(vec![0; size]).into();
        buyer.run(&download).await.fails(4, "pinned");
        check_nothing_is_kept(&stack);
        expire_orders(&stack).await;
        assert_ne!(buyer.run(&download).await.code, 0);
        assert_eq!(stack.anvil.sent(STRANGER, "latest").await, orders);
    }
}

#[tokio::test]
async fn a_provider_that_serves_other_bytes_or_hides_the_salt_is_found_out() {
    use axum::{
        Router,
        body::Bytes,
        http::{Method, Response, Uri},
    };
    use ddokit_fetch::Request;
    use ddokit_testkit::{Answer, Stub};

    let stack = ours().await;
    let host = FileHost::start("right").await;
    for (gives_salt, words) in [
        (true, "its bytes are not"),
        (false, "does not give the salt"),
    ] {
        let server = stack.server.url.clone();
        let pass_on = async move |method: Method, uri: Uri, body: Bytes| {
            let url = format!("{server}{uri}");
            let request = match method {
                Method::GET => Request::get(&url),
                _ => Request::post(&url, "application/json", body.to_vec()),
            };
            let reply = Answer::to(request.unwrap()).await.0;
            let mut response = Response::builder().status(reply.status);
            let mut body = reply.body.clone();
            if let Some(salt) = reply.header("ddokit-pin-salt") {
                body = b"wrong".to_vec();
                if gives_salt {
                    response = response.header("ddokit-pin-salt", salt);
                }
            }
            response.body(axum::body::Body::from(body)).unwrap()
        };
        let liar = Stub::start(Router::new().fallback(pass_on)).await;
        let mut file = priced(words, &host, json!("free"));
        file["services"][0]["serviceEndpoint"] = json!(liar.url);
        let (did, _) = stack.publish(&file, "--pin").await;
        let outcome = stack
            .cli
            .as_account(2)
            .run(&format!("download {did} -o got"))
            .await;
        outcome.fails(4, words);
        check_nothing_is_kept(&stack);
    }
}

#[tokio::test]
async fn a_pin_tells_a_stranger_only_the_size_and_is_not_dropped_in_silence() {
    let stack = ours().await;
    let host = FileHost::start("yes").await;
    let mut dids = Vec::new();
    let mut pins = Vec::new();
    for name in ["One", "Two"] {
        let (did, _) = stack
            .publish(&priced(name, &host, json!("free")), "--pin")
            .await;
        let mut service = stack.resolve(&did).await["services"][0].take();
        pins.push(service["additionalInformation"]["filePins"][0].take());
        dids.push(did);
    }
    assert!(pins[0]["size"] == 3 && pins[0]["digest"] != pins[1]["digest"]);

    let mut file = priced("One", &host, json!("free"));
    assert_eq!(
        stack.update(&dids[0], &file, "--pin").await["transactions"],
        json!([])
    );
    assert_eq!(
        stack.update(&dids[0], &file, "").await["transactions"],
        json!([])
    );
    let unpin = format!("update {} update.json --strict", dids[0]);
    stack
        .cli
        .run(&format!("{unpin} --no-pin"))
        .await
        .fails(2, "can check them no more");

    host.state().status = Some(404);
    stack
        .cli
        .run(&format!("{unpin} --pin"))
        .await
        .fails(2, "HTTP 404");
    file["services"][0]["files"] =
        json!([{"type": "ipfs", "hash": "QmYwAPJzv5CZsnA625s3Xf2nemtYgPpHdWEz79ojWnPbdG"}]);
    stack.cli.write("update.json", &file);
    stack
        .cli
        .run(&format!("{unpin} --pin"))
        .await
        .fails(2, "only a url or a local file");
}
