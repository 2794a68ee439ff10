use alloy_primitives::{Address, B256, Bytes, hex, keccak256};
use alloy_sol_types::SolCall;
use ddokit_chain::Wallet;
use ddokit_ddo::envelope::hash;
use ddokit_testkit::{ACCOUNTS, Answer, CANARY, Stack, draft, get, post};
use futures_util::future::join_all;
use serde_json::{Value, json};

use crate::{
    MetadataCreated, PUBLISHER, STRANGER, empty_nft, events, executeCall, on_both, ours,
    set_metadata,
};

/// A decrypt request, signed as ocean-node does.
fn request(wallet: &Wallet, nonce: &str, nft: Address, mut what: Value) -> Value {
    let signature =
        wallet.sign_message(keccak256(format!("{}{nonce}decryptDDO", wallet.address())).as_slice());
    let rest = json!({
        "decrypterAddress": wallet.address().to_string(),
        "chainId": 8996,
        "dataNftAddress": nft,
        "nonce": nonce,
        "signature": hex::encode_prefixed(signature),
    });
    what.as_object_mut()
        .unwrap()
        .extend(rest.as_object().unwrap().clone());
    what
}

fn sealed(data: &Bytes, hash: B256) -> Value {
    json!({"encryptedDocument": data, "flags": 2, "documentHash": hash})
}

async fn send(stack: &Stack, request: &Value) -> Answer {
    post(
        &format!("{}/api/services/decrypt", stack.server.url),
        request,
    )
    .await
}

pub(crate) async fn decrypt(stack: &Stack, nft: Address, what: Value) -> Answer {
    send(stack, &request(&Wallet::random(), "1", nft, what)).await
}

async fn publish(stack: &Stack) -> (String, Address, MetadataCreated) {
    let (did, nft) = stack.publish(&draft("Rain"), "").await;
    (
        did,
        nft,
        events::<MetadataCreated>(stack).await.pop().unwrap().1,
    )
}

on_both! {
    async fn it_opens_an_nfts_own_document_and_nothing_else(stack) {
        let (did, nft, event) = publish(&stack).await;
        let asset = stack.resolve(&did).await;
        for what in [
            sealed(&event.data, event.hash),
            json!({"transactionId": asset["event"]["tx"]}),
        ] {
            let answer = decrypt(&stack, nft, what).await;
            assert_eq!((answer.status(), hash(&answer.0.body)), (201, event.hash));
        }

        // A right guess at the files' plaintext must look like a wrong one, and like garbage.
        let files: Bytes = asset["services"][0]["files"]
            .as_str()
            .unwrap()
            .parse()
            .unwrap();
        let plaintext = Wallet::anvil(3).decrypt(&files).unwrap();
        assert!(String::from_utf8_lossy(&plaintext).contains(CANARY));
        let garbage = decrypt(
            &stack,
            nft,
            sealed(&Bytes::from_static(b"garbage"), B256::ZERO),
        )
        .await;
        garbage.refused(400, "failed to decrypt");
        for (data, guess) in [
            (&files, hash(&plaintext)),
            (&files, B256::ZERO),
            (&event.data, B256::ZERO),
        ] {
            let answer = decrypt(&stack, nft, sealed(data, guess)).await;
            assert_eq!((answer.status(), answer.text()), (400, garbage.text()));
        }
        assert!(!stack.server.log().contains("canary"));
    }

    async fn a_revoked_document_stays_shut_on_another_nft_too(stack) {
        let (did, nft, event) = publish(&stack).await;
        for (state, status) in [(1, 403), (2, 403), (4, 201), (5, 201), (3, 403)] {
            stack.cli.json(&format!("state {did} {state}")).await;
            assert_eq!(
                decrypt(&stack, nft, sealed(&event.data, event.hash))
                    .await
                    .status(),
                status,
                "state {state}"
            );
        }

        let (_, thiefs) = empty_nft(&stack, STRANGER).await;
        let copied = stack
            .anvil
            .send(
                STRANGER,
                Some(thiefs),
                set_metadata(&event.url, 2, &event.data, event.hash),
            )
            .await;
        for what in [
            sealed(&event.data, event.hash),
            json!({"transactionId": copied["transactionHash"]}),
        ] {
            decrypt(&stack, thiefs, what)
                .await
                .refused(400, "failed to decrypt");
        }
        decrypt(&stack, STRANGER, sealed(&event.data, event.hash))
            .await
            .refused(400, "not an NFT of this provider's factory");
    }
}

#[tokio::test]
async fn of_several_nfts_in_one_transaction_it_opens_the_one_that_was_named() {
    let stack = ours().await;
    let (did, nft, event) = publish(&stack).await;
    let wallet = stack.anvil.deploy_fixture(PUBLISHER, "SmartWallet").await;
    stack
        .cli
        .json(&format!("roles grant {did} metadata {wallet}"))
        .await;
    let (_, other) = empty_nft(&stack, wallet).await;
    let calls = vec![
        set_metadata("", 0, b"{}", hash(b"{}")).into(),
        set_metadata(&event.url, 2, &event.data, event.hash).into(),
    ];
    let receipt = stack
        .anvil
        .send(
            PUBLISHER,
            Some(wallet),
            executeCall {
                targets: vec![other, nft],
                calls,
            }
            .abi_encode(),
        )
        .await;

    assert_eq!(
        decrypt(
            &stack,
            nft,
            json!({"transactionId": receipt["transactionHash"]})
        )
        .await
        .json()["id"],
        did
    );
    decrypt(&stack, nft, json!({"transactionId": B256::ZERO}))
        .await
        .refused(400, "unknown or not mined");
}

#[tokio::test]
async fn a_nonce_is_good_once_at_any_size_and_survives_a_kill() {
    let mut stack = ours().await;
    let (_, nft, event) = publish(&stack).await;
    let wallet = Wallet::random();
    let with = |nonce: &str| request(&wallet, nonce, nft, sealed(&event.data, event.hash));
    let last = async |url: &str| {
        get(&format!(
            "{url}/api/services/nonce?userAddress={:#x}",
            wallet.address()
        ))
        .await
        .json()["nonce"]
            .take()
    };
    assert_eq!(last(&stack.server.url).await, 0);

    let nine = with("9");
    let mut statuses: Vec<_> = join_all((0..8).map(|_| send(&stack, &nine)))
        .await
        .iter()
        .map(Answer::status)
        .collect();
    statuses.sort();
    assert_eq!(statuses, [201, 401, 401, 401, 401, 401, 401, 401]);
    for nonce in [
        "10",
        "1700000000.25",
        "1700000000.3",
        "1700000000000000001",
        "1700000000000000002",
    ] {
        let mut request = with(nonce);
        request["nonce"] = serde_json::from_str(nonce).unwrap();
        assert_eq!(send(&stack, &request).await.status(), 201, "{nonce}");
        let expected = if nonce.len() < 16 {
            request["nonce"].take()
        } else {
            nonce.into()
        };
        assert_eq!(last(&stack.server.url).await, expected);
    }

    stack.restart("").await;
    assert_eq!(last(&stack.server.url).await, "1700000000000000002");
    send(&stack, &with("1700000000000000002"))
        .await
        .refused(401, "must be above 1700000000000000002");
    assert!(stack.server.terminate().await);
}

#[tokio::test]
async fn an_allow_list_admits_only_those_who_prove_to_be_on_it() {
    let mut stack = ours().await;
    let (did, nft, event) = publish(&stack).await;
    stack
        .restart(&format!("--allow-decrypter {STRANGER}"))
        .await;

    stack
        .cli
        .keyless()
        .run(&format!("resolve {did}"))
        .await
        .fails(5, "not among the decrypters");
    for _ in 0..2 {
        stack
            .cli
            .as_account(2)
            .json(&format!("resolve {did}"))
            .await;
    }
    let mut forged = request(
        &Wallet::random(),
        "99",
        nft,
        sealed(&event.data, event.hash),
    );
    forged["decrypterAddress"] = json!(STRANGER);
    send(&stack, &forged)
        .await
        .refused(401, "the signature is not");
    let last = get(&format!(
        "{}/api/services/nonce?userAddress={STRANGER}",
        stack.server.url
    ))
    .await
    .json();
    assert!(last["nonce"].as_u64().unwrap() < 99);
}

#[tokio::test]
async fn a_malformed_request_gets_a_json_error_that_names_the_field() {
    let stack = ours().await;
    let (_, nft, event) = publish(&stack).await;
    for (key, value, words) in [
        ("chainId", json!(1), "not chain 1"),
        ("chainId", json!([]), "chainId is required"),
        ("dataNftAddress", json!("0x1"), "dataNftAddress"),
        ("nonce", json!("1e9"), "a nonce is"),
        ("signature", json!("zz"), "signature must be"),
        ("flags", json!(256), "flags must be"),
        ("documentHash", json!(null), "documentHash is required"),
    ] {
        let mut request = request(&Wallet::random(), "1", nft, sealed(&event.data, event.hash));
        request[key] = value;
        send(&stack, &request).await.refused(400, words);
    }
    let url = &stack.server.url;
    post(
        &format!("{url}/api/services/encrypt?chainId=1"),
        &json!("x"),
    )
    .await
    .refused(400, "not chain 1");
    post(
        &format!("{url}/api/services/encrypt"),
        &json!("x".repeat((2 << 20) + (64 << 10))),
    )
    .await
    .refused(413, "\"error\"");
    get(&format!("{url}/api/services/decrypt"))
        .await
        .refused(405, "\"error\"");
    get(&format!("{url}/nowhere"))
        .await
        .refused(404, "\"error\"");
    assert_eq!(
        get(url).await.json()["providerAddresses"],
        json!({"8996": ACCOUNTS[3].0.to_string()})
    );
    assert_eq!(get(&format!("{url}/health")).await.status(), 200);
}
