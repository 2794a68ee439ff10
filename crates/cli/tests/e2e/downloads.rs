//! The provider's side: each condition of a download, and an attempt to get past it.

use alloy_primitives::{Address, B256, U256, hex, keccak256};
use alloy_sol_types::SolCall;
use axum::{Router, response::Redirect};
use ddokit_chain::Wallet;
use ddokit_fetch::Request;
use ddokit_testkit::{ACCOUNTS, Answer, FileHost, Stack, Stub, abi::*, get, post};
use serde_json::{Value, json};

use crate::{PUBLISHER, STRANGER, content, offer, on_both, ours, renamed, write_plain};

/// A download request by that account, in the classic form, with the next nonce.
pub(crate) async fn request(stack: &Stack, account: u8, did: &str, tx: &Value) -> Request {
    Request::get(&url(stack, account, did, tx).await).unwrap()
}

pub(crate) async fn url(stack: &Stack, account: u8, did: &str, tx: &Value) -> String {
    let wallet = Wallet::anvil(account);
    let url = &stack.server.url;
    let last = get(&format!(
        "{url}/api/services/nonce?userAddress={}",
        wallet.address()
    ))
    .await
    .json()["nonce"]
        .take();
    let nonce = last.as_u64().unwrap() + 1;
    let signature =
        hex::encode_prefixed(wallet.sign_message(keccak256(format!("{did}{nonce}")).as_slice()));
    let query = format!(
        "documentId={did}&serviceId=0&fileIndex=0&transferTxId={}&consumerAddress={}",
        tx.as_str().unwrap(),
        wallet.address()
    );
    format!("{url}/api/services/download?{query}&nonce={nonce}&signature={signature}")
}

pub(crate) async fn download(stack: &Stack, account: u8, did: &str, tx: &Value) -> Answer {
    Answer::to(request(stack, account, did, tx).await).await
}

pub(crate) async fn order(stack: &Stack, token: Address, consumer: Address, service: u8) -> Value {
    let call = startOrderCall {
        consumer,
        serviceIndex: U256::from(service),
        ..Default::default()
    };
    stack
        .anvil
        .send(STRANGER, Some(token), call.abi_encode())
        .await["transactionHash"]
        .take()
}

on_both! {
    async fn only_the_consumer_or_payer_of_a_real_order_downloads(stack) {
        let host = FileHost::start("data").await;
        let (did, token) = offer(&stack, &host, |_| {}).await;
        let gift = order(&stack, token, ACCOUNTS[0].0, 0).await;
        for account in [0, 2] {
            assert_eq!(download(&stack, account, &did, &gift).await.text(), "data");
        }
        download(&stack, 1, &did, &gift)
            .await
            .refused(403, "neither by nor for this consumer");

        let signed = request(&stack, 2, &did, &gift).await;
        assert_eq!(Answer::to(signed.clone()).await.status(), 200);
        Answer::to(signed).await.refused(401, "nonce must be above");
        Answer::to(
            request(&stack, 1, &did, &gift)
                .await
                .query("consumerAddress", &STRANGER.to_string()),
        )
        .await
        .refused(401, "the signature is not");

        download(&stack, 2, &did, &json!(B256::ZERO))
            .await
            .refused(403, "unknown or not mined");
        download(&stack, 2, &did, &order(&stack, token, STRANGER, 1).await)
            .await
            .refused(403, "for another service");
        // The same log, from a datatoken that the thief can mint at will.
        let (_, own) = stack.create_nft(STRANGER).await;
        stack
            .anvil
            .send(
                STRANGER,
                Some(own),
                mintCall {
                    account: STRANGER,
                    value: U256::from(u64::MAX),
                }
                .abi_encode(),
            )
            .await;
        let forged = order(&stack, own, STRANGER, 0).await;
        download(&stack, 2, &did, &forged)
            .await
            .refused(403, "no order on this service's datatoken");
        for (original, words) in [(&forged, "no order on"), (&gift, "neither by nor for")] {
            let call = reuseOrderCall {
                order: serde_json::from_value(original.clone()).unwrap(),
                ..Default::default()
            };
            let reuse = stack
                .anvil
                .send(PUBLISHER, Some(token), call.abi_encode())
                .await;
            download(&stack, 1, &did, &reuse["transactionHash"])
                .await
                .refused(403, words);
        }
    }

    async fn an_order_holds_to_its_last_second_and_reusing_it_adds_none(stack) {
        let host = FileHost::start("data").await;
        let (did, token) = offer(&stack, &host, |file| {
            file["services"][0]["timeout"] = json!(100)
        })
        .await;
        let at = async |time: u64| {
            stack
                .anvil
                .rpc("evm_setNextBlockTimestamp", json!([4_000_000_000 + time]))
                .await
        };
        at(0).await;
        let tx = order(&stack, token, STRANGER, 0).await;
        at(100).await;
        let call = reuseOrderCall {
            order: serde_json::from_value(tx.clone()).unwrap(),
            ..Default::default()
        };
        let reuse = stack
            .anvil
            .send(STRANGER, Some(token), call.abi_encode())
            .await["transactionHash"]
            .take();
        let initialize = format!(
            "{}/api/services/initialize?documentId={did}&serviceId=0&consumerAddress={STRANGER}&\
             transferTxId={}",
            stack.server.url,
            tx.as_str().unwrap()
        );
        assert_eq!(
            (
                download(&stack, 2, &did, &reuse).await.status(),
                get(&initialize).await.json()
            ),
            (200, json!({"validOrder": tx}))
        );

        at(101).await;
        stack.anvil.mine(1).await;
        for tx in [&tx, &reuse] {
            download(&stack, 2, &did, tx).await.refused(403, "expired");
        }
        assert_eq!(
            get(&initialize).await.json()["datatoken"],
            token.to_string()
        );
    }

    async fn a_change_of_state_or_credentials_counts_at_once_whatever_the_cache_has(mut stack) {
        let host = FileHost::start("data").await;
        let (did, token) = offer(&stack, &host, |_| {}).await;
        let tx = order(&stack, token, STRANGER, 0).await;
        stack.synced().await;
        stack.restart("--no-index").await;
        assert_eq!(download(&stack, 2, &did, &tx).await.status(), 200);
        for (state, words) in [
            (1, "end-of-life"),
            (2, "deprecated"),
            (3, "revoked"),
            (4, "ordering-paused"),
        ] {
            stack.cli.json(&format!("state {did} {state}")).await;
            download(&stack, 2, &did, &tx).await.refused(403, words);
        }
        stack.cli.json(&format!("state {did} unlisted")).await;
        assert_eq!(download(&stack, 2, &did, &tx).await.status(), 200);

        let mut asset = stack.resolve(&did).await;
        asset["services"][0]["credentials"] =
            json!({"allow": [{"type": "address", "values": [PUBLISHER]}]});
        stack.update(&did, &asset, "").await;
        download(&stack, 2, &did, &tx)
            .await
            .refused(403, "not on the service's allow list");
    }

    async fn files_that_were_copied_to_another_asset_or_service_stay_shut(stack) {
        let host = FileHost::start("data").await;
        let (victim, victims_token) = offer(&stack, &host, |_| {}).await;
        let (did, token) = offer(&stack, &host, |file| {
            file["metadata"]["name"] = json!("Thief")
        })
        .await;
        let tx = order(&stack, token, STRANGER, 0).await;
        let mut asset = renamed(&stack.resolve(&did).await, "Thief");
        let nft = serde_json::from_value(asset["nftAddress"].clone()).unwrap();
        asset["services"][0]["files"] = stack.resolve(&victim).await["services"][0]["files"].take();
        for (pointer, value, words) in [
            (
                "/metadata/name",
                json!("Copy"),
                "not encrypted for this NFT",
            ),
            (
                "/services/0/files",
                json!("0x04"),
                "not encrypted by this provider",
            ),
            (
                "/services/0/datatokenAddress",
                json!(victims_token),
                "not one of its NFT's",
            ),
        ] {
            *asset.pointer_mut(pointer).unwrap() = value;
            write_plain(&stack, nft, asset.to_string().as_bytes()).await;
            download(&stack, 2, &did, &tx).await.refused(403, words);
            post(
                &format!("{}/api/services/fileinfo", stack.server.url),
                &json!({"did": did, "serviceId": "0"}),
            )
            .await
            .refused(403, words);
        }
        asset["services"][0]["type"] = json!("compute");
        asset["services"][0]["datatokenAddress"] = json!(token);
        write_plain(&stack, nft, asset.to_string().as_bytes()).await;
        download(&stack, 2, &did, &tx)
            .await
            .refused(400, "a compute service cannot be downloaded");
        assert!(host.state().seen.is_empty());
    }
}

#[tokio::test]
async fn ranges_are_served_whether_or_not_the_host_knows_them() {
    let stack = ours().await;
    let host = FileHost::start(content()).await;
    let (did, token) = offer(&stack, &host, |_| {}).await;
    let tx = order(&stack, token, STRANGER, 0).await;
    for (range, status, span) in [
        ("bytes=399990-", 206, 399_990..400_000),
        ("bytes=70000-70009", 206, 70_000..70_010),
        ("bytes=-5", 206, 399_995..400_000),
        ("bytes=399999-999999", 206, 399_999..400_000),
        ("bytes=400000-", 416, 0..0),
        ("bytes=0-1,5-6", 200, 0..400_000),
    ] {
        let answer = Answer::to(
            request(&stack, 2, &did, &tx)
                .await
                .header("range", range)
                .unwrap(),
        )
        .await;
        assert!(
            answer.status() == status && answer.0.body == content()[span.clone()],
            "{range}"
        );
        assert!(
            status != 206
                || answer.0.header("content-range")
                    == Some(&format!("bytes {}-{}/400000", span.start, span.end - 1))
        );
    }
}

#[tokio::test]
async fn parameters_reach_the_host_escaped_with_their_defaults() {
    let stack = ours().await;
    let host = FileHost::start("data").await;
    let parameter = |name, kind, required| {
        json!({
            "name": name,
            "type": kind,
            "label": "",
            "description": "",
            "required": required,
            "default": "7",
        })
    };
    let (did, token) = offer(&stack, &host, |file| {
        file["services"][0]["consumerParameters"] = json!([
            parameter("town", "text", true),
            parameter("n", "number", false)
        ])
    })
    .await;
    let tx = order(&stack, token, STRANGER, 0).await;
    let with = async |userdata: Value| {
        Answer::to(
            request(&stack, 2, &did, &tx)
                .await
                .query("userdata", &userdata.to_string()),
        )
        .await
    };

    download(&stack, 2, &did, &tx)
        .await
        .refused(400, "is required");
    with(json!({"town": "x", "key": "mine"}))
        .await
        .refused(400, "is not declared");
    with(json!([1])).await.refused(400, "must be a JSON object");
    assert_eq!(with(json!({"town": "São&key=x#\r\n"})).await.status(), 200);
    assert_eq!(
        host.state()
            .seen
            .iter()
            .map(|seen| seen.split(" {").next().unwrap())
            .collect::<Vec<_>>(),
        ["GET /canary.csv?key=canary&town=S%C3%A3o%26key%3Dx%23%0D%0A&n=7"]
    );
}

#[tokio::test]
async fn a_files_location_and_headers_show_nowhere_and_follow_no_redirect_to_another_host() {
    let mut stack = ours().await;
    let host = FileHost::start("data").await;
    stack.cli = stack.cli.with("DDOKIT_LOG", "trace");
    stack.restart("").await;
    let target = host.url.clone();
    let redirector =
        Stub::start(Router::new().fallback(async move || Redirect::temporary(&target))).await;
    let (did, token) = offer(&stack, &host, |file| {
        file["services"][0]["files"][0]["url"] = json!(format!("{}/canary", redirector.url))
    })
    .await;
    let tx = order(&stack, token, STRANGER, 0).await;
    let url = stack.server.url.clone();
    let info = async || {
        post(
            &format!("{url}/api/services/fileinfo"),
            &json!({"did": did, "serviceId": "0", "checksum": true}),
        )
        .await
    };
    assert_eq!(
        info().await.json(),
        json!([{"valid": true, "contentType": "text/csv", "contentLength": "4", "index": 0, "type": "url"}])
    );

    let mut shown = String::new();
    for (status, flags) in [(None, ""), (Some(500), ""), (None, "guarded")] {
        host.state().status = status;
        if flags == "guarded" {
            shown += &stack.server.log();
            stack.restart_guarded().await;
            download(&stack, 2, &did, &tx)
                .await
                .refused(502, "private hosts are not allowed");
        }
        let initialize = get(&format!(
            "{url}/api/services/initialize?documentId={did}&serviceId=0&consumerAddress={STRANGER}"
        ))
        .await;
        for answer in [
            download(&stack, 2, &did, &tx).await,
            info().await,
            initialize,
            get(&format!("{url}/metrics")).await,
        ] {
            shown += &format!(
                "{} {:?}",
                answer.text(),
                ["etag", "content-type", "content-disposition", "location"]
                    .map(|name| answer.0.header(name))
            );
        }
    }
    shown += &stack.server.log();
    assert!(
        shown.contains("answers HTTP 500")
            && !shown.contains("canary")
            && !shown.contains(&host.origin),
        "{shown}"
    );
    assert!(host.state().seen.iter().all(|seen| !seen.contains("x-key")));
}

#[tokio::test]
async fn fileinfo_of_a_did_alone_is_that_of_its_first_service() {
    let stack = ours().await;
    let host = FileHost::start("data").await;
    let (did, _) = offer(&stack, &host, |draft| {
        draft["services"][0]["id"] = json!("first")
    })
    .await;
    let url = format!("{}/api/services/fileinfo", stack.server.url);
    let answer = post(&url, &json!({"did": did})).await.json();
    assert_eq!(answer[0]["contentLength"], "4", "{answer}");
}

#[tokio::test]
async fn fileinfo_gives_a_checksum_for_each_way_to_ask() {
    let stack = ours().await;
    let host = FileHost::start("data").await;
    // From `printf data | sha256sum`.
    let checksum = "3a6eb0790f39ac87c94f3856b2dd2c5d110e6811602261a9a923d3bb23adc8b7";
    for name in ["checksum", "withChecksum"] {
        for value in [json!(true), json!(1), json!("True"), json!(false)] {
            let file = json!({"type": "url", "url": host.url, name: value});
            let url = format!("{}/api/services/fileinfo", stack.server.url);
            let answer = post(&url, &file).await.json();
            assert_eq!(answer[0]["checksum"] == checksum, value != false, "{file}");
        }
    }
}
