//! The provider's auth tokens. ocean.js gets and uses one in `tests/interop`.

use alloy_primitives::{hex, keccak256};
use ddokit_chain::Wallet;
use ddokit_client::Timestamp;
use ddokit_fetch::Request;
use ddokit_testkit::{ACCOUNTS, Answer, FileHost, Stack, get, on_each_database, post};
use serde_json::{Value, json};

use crate::{PUBLISHER, STRANGER, downloads, offer, ours, stack};

/// Posts `body` to a route under `auth`, signed by that account for `command`.
async fn signed(stack: &Stack, account: u8, route: &str, command: &str, mut body: Value) -> Answer {
    let wallet = Wallet::anvil(account);
    let address = wallet.address();
    let services = format!("{}/api/services", stack.server.url);
    let last = get(&format!("{services}/nonce?userAddress={address}")).await;
    let nonce = last.json()["nonce"].as_u64().unwrap() + 1;
    let hash = keccak256(format!("{address}{nonce}{command}"));
    body["address"] = json!(address.to_string());
    body["nonce"] = json!(nonce.to_string());
    body["signature"] = json!(hex::encode_prefixed(wallet.sign_message(hash.as_slice())));
    post(&format!("{services}/auth/{route}"), &body).await
}

async fn create(stack: &Stack, account: u8, body: Value) -> String {
    let answer = signed(stack, account, "token", "createAuthToken", body).await;
    answer.json()["token"].as_str().unwrap().to_owned()
}

async fn invalidate(stack: &Stack, account: u8, token: &str) -> Answer {
    let body = json!({"token": token});
    let command = "invalidateAuthToken";
    signed(stack, account, "token/invalidate", command, body).await
}

/// The stranger's download, with a token in place of nonce and signature.
async fn download(stack: &Stack, did: &str, tx: &Value, token: &str) -> Answer {
    let url = downloads::url(stack, 2, did, tx).await;
    let request = Request::get(url.split_once("&nonce=").unwrap().0).unwrap();
    Answer::to(request.header("authorization", token).unwrap()).await
}

on_each_database! {
    async fn a_token_counts_for_its_own_address_until_it_is_invalidated(engine) {
        let mut stack = stack(engine).await;
        let host = FileHost::start("data").await;
        let (did, datatoken) = offer(&stack, &host, |_| {}).await;
        let tx = downloads::order(&stack, datatoken, STRANGER, 0).await;
        let token = create(&stack, 2, json!({})).await;
        stack.restart("").await;
        for header in [&token, &token, &format!("Bearer {token}")] {
            assert_eq!(download(&stack, &did, &tx, header).await.text(), "data");
        }

        let others = create(&stack, 1, json!({})).await;
        download(&stack, &did, &tx, &others).await.refused(401, "not that of consumerAddress");
        let (claims, _) = token.rsplit_once('.').unwrap();
        let (_, seal) = others.rsplit_once('.').unwrap();
        download(&stack, &did, &tx, &format!("{claims}.{seal}")).await.refused(401, "unknown");
        stack.cli.json(&format!("mint {did} --to {PUBLISHER} --amount 1")).await;
        let not_ours = stack.cli.json(&format!("order {did}")).await["order"].take();
        download(&stack, &did, &not_ours, &token).await.refused(403, "neither by nor for");

        invalidate(&stack, 1, &token).await.refused(401, "another account's");
        assert_eq!(invalidate(&stack, 2, &token).await.json(), json!({"success": true}));
        download(&stack, &did, &tx, &token).await.refused(401, "invalidated");
        assert!(!stack.server.log().contains(claims));
    }
}

#[tokio::test]
async fn a_token_needs_its_own_signature_expires_and_is_one_of_32() {
    let stack = ours().await;
    let host = FileHost::start("data").await;
    let (did, datatoken) = offer(&stack, &host, |_| {}).await;
    let tx = downloads::order(&stack, datatoken, ACCOUNTS[2].0, 0).await;
    let ask = async |command, body| signed(&stack, 2, "token", command, body).await;
    assert_eq!(ask("download", json!({})).await.status(), 401);
    let in_seconds = json!({"validUntil": Timestamp::now().as_second() + 60});
    let refusal = ask("createAuthToken", in_seconds).await;
    refusal.refused(400, "milliseconds");

    let soon = json!({"validUntil": Timestamp::now().as_millisecond() + 60_000});
    let brief = create(&stack, 2, soon).await;
    assert_eq!(download(&stack, &did, &tx, &brief).await.status(), 200);
    let minute = "UPDATE auth_tokens SET valid_until = valid_until - 60000";
    stack.database.execute(minute).await;
    let refusal = download(&stack, &did, &tx, &brief).await;
    refusal.refused(401, "expired");

    let mut tokens = Vec::new();
    for _ in 0..33 {
        tokens.push(create(&stack, 2, json!({})).await);
    }
    for (token, status) in tokens.iter().zip([401, 200]) {
        assert_eq!(download(&stack, &did, &tx, token).await.status(), status);
    }
}
