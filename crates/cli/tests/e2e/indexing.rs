use alloy_primitives::{Address, B256, U256};
use alloy_sol_types::SolCall;
use axum::Router;
use ddokit_ddo::envelope::hash;
use ddokit_testkit::{
    Stack, Stub, abi::*, did_of, document, draft, eventually, on_each_database, post,
};
use serde_json::{Value, json};

use crate::{PUBLISHER, STRANGER, on_both, ours, stack, write_plain};

async fn search_total(stack: &Stack, text: &str) -> Value {
    stack.cli.json(&format!("search {text}")).await["total"].take()
}

on_both! {
    async fn the_cache_has_what_the_resolver_has_in_both_shapes(stack) {
        let (did, nft) = stack.publish(&draft("Rain"), "").await;
        let token: Address =
            serde_json::from_value(stack.resolve(&did).await["datatokens"][0]["address"].take())
                .unwrap();
        stack
            .anvil
            .send(
                PUBLISHER,
                Some(token),
                mintCall {
                    account: STRANGER,
                    value: U256::from(10).pow(U256::from(19)),
                }
                .abi_encode(),
            )
            .await;
        for _ in 0..2 {
            stack
                .anvil
                .send(
                    STRANGER,
                    Some(token),
                    startOrderCall::default().abi_encode(),
                )
                .await;
        }
        stack
            .anvil
            .send(
                PUBLISHER,
                Some(nft),
                setTokenURICall {
                    tokenId: U256::ONE,
                    uri: "ipfs://new".into(),
                }
                .abi_encode(),
            )
            .await;
        stack.cli.json(&format!("transfer {did} {STRANGER}")).await;

        let mut reply = stack.cached(&did).await;
        let resolved = stack.resolve(&did).await;
        assert_eq!(
            (&resolved["nft"]["owner"], &resolved["nft"]["tokenURI"]),
            (&json!(STRANGER.to_string()), &json!("ipfs://new"))
        );
        stack.cli.write("cached.json", &reply);
        stack.cli.run("verify cached.json").await.ok();
        let [nested, stats, purgatory] = ["indexedMetadata", "stats", "purgatory"]
            .map(|key| reply.as_object_mut().unwrap().shift_remove(key).unwrap());
        assert_eq!(
            (reply, stats, &purgatory),
            (
                resolved.clone(),
                json!({"orders": 2, "allocated": 0, "price": {}}),
                &json!({"state": false})
            )
        );
        let event = &resolved["event"];
        assert_eq!(
            nested,
            json!({
                "nft": resolved["nft"],
                "purgatory": purgatory,
                "event": {
                    "txid": event["tx"],
                    "block": event["block"],
                    "from": event["from"],
                    "contract": event["contract"],
                    "datetime": event["datetime"].as_str().unwrap().replace('Z', ".000Z"),
                },
                "stats": [
                    {
                        "datatokenAddress": token.to_string(),
                        "name": "Datatoken",
                        "symbol": "DT-1",
                        "serviceId": "0",
                        "orders": 2,
                        "prices": [],
                    },
                ],
            })
        );
    }
}

on_each_database! {
    async fn every_document_gets_a_verdict_and_the_last_good_one_is_served(engine) {
        let stack = stack(engine).await;
        let (nft, token) = stack.create_nft(PUBLISHER).await;
        let did = did_of(nft);
        assert_eq!(
            stack.status(&format!("nft={nft:#x}")).await["status"],
            "empty"
        );

        let mut invalid = document(nft, token, "Invalid");
        invalid["metadata"]["author"] = Value::Null;
        let rejected =
            write_plain(&stack, nft, invalid.to_string().as_bytes()).await["transactionHash"]
                .take();
        stack.synced().await;
        stack
            .server
            .cache(&format!("assets/ddo/{did}"))
            .await
            .refused(404, "$.metadata.author: is required");
        write_plain(
            &stack,
            nft,
            document(nft, token, "Good").to_string().as_bytes(),
        )
        .await;
        assert_eq!(
            stack.cached(&did).await["indexedMetadata"].get("newerVersion"),
            None
        );

        stack
            .anvil
            .send(PUBLISHER, Some(nft), set_metadata("", 0, b"{}", B256::ZERO))
            .await;
        let reply = stack.cached(&did).await;
        let newer = &reply["indexedMetadata"]["newerVersion"];
        assert_eq!(
            (&reply["metadata"]["name"], &newer["status"]),
            (&json!("Good"), &json!("rejected"))
        );
        assert_eq!(
            newer["error"],
            "it fails verification: its hash is not the one in the event"
        );

        let by_tx = stack
            .status(&format!("txId={}", rejected.as_str().unwrap()))
            .await;
        assert_eq!(
            (
                &by_tx["did"],
                &by_tx["tx_id"],
                &by_tx["valid"],
                &by_tx["servedVersion"]
            ),
            (&json!(did), &rejected, &json!(false), &json!(2))
        );
        for cli in [stack.cli.clone(), stack.cli.with("DDOKIT_PROVIDER", "")] {
            let outcome = cli.run(&format!("status {did}")).await;
            assert!(
                outcome.ok().contains("version 2 is served")
                    && outcome.ok().contains("$.metadata.author"),
                "{}",
                outcome.stdout
            );
            cli.run(&format!("status {STRANGER}"))
                .await
                .fails(3, "is indexed from block");
            assert_eq!(cli.json("status").await["chains"]["8996"]["lag"], 0);
            assert!(
                cli.run("search good")
                    .await
                    .ok()
                    .contains(&format!("{did}  dataset  Good"))
            );
        }
    }

    async fn several_nfts_and_updates_in_one_transaction_come_out_right(engine) {
        let stack = stack(engine).await;
        let wallet = stack.anvil.deploy_fixture(PUBLISHER, "SmartWallet").await;
        let execute = async |targets: Vec<Address>, calls: Vec<Vec<u8>>| {
            stack
                .anvil
                .send(
                    PUBLISHER,
                    Some(wallet),
                    executeCall {
                        targets,
                        calls: calls.into_iter().map(Into::into).collect(),
                    }
                    .abi_encode(),
                )
                .await
        };
        execute(vec![stack.factory; 2], vec![create_nft(wallet); 2]).await;
        let created: Vec<_> = crate::events::<TokenCreated>(&stack)
            .await
            .into_iter()
            .map(|(_, event)| event)
            .collect();
        let writes = [(0, "First"), (1, "Other"), (0, "Second")].map(|(index, name)| {
            (
                &created[index],
                document(created[index].nft, created[index].token, name).to_string(),
            )
        });
        let calls = writes
            .iter()
            .map(|(_, text)| set_metadata("", 0, text.as_bytes(), hash(text.as_bytes())));
        let receipt = execute(
            writes.iter().map(|(asset, _)| asset.nft).collect(),
            calls.collect(),
        )
        .await;

        assert_eq!(
            stack.cached(&did_of(created[0].nft)).await["metadata"]["name"],
            "Second"
        );
        assert_eq!(
            stack.cached(&did_of(created[1].nft)).await["metadata"]["name"],
            "Other"
        );
        let both = stack
            .status(&format!(
                "txId={}",
                receipt["transactionHash"].as_str().unwrap()
            ))
            .await;
        assert_eq!(
            (&both["version"], &both["others"][0]["did"]),
            (&json!(2), &json!(did_of(created[1].nft)))
        );
    }

    async fn all_36_changes_of_state_come_out_right(engine) {
        let mut stack = stack(engine).await;
        stack.restart("--poll-interval 0.02").await;
        let assets = [
            stack.publish(&draft("Sealed"), "").await,
            stack.publish(&draft("Open"), "--plain").await,
        ];
        for state in (0..6).flat_map(|from| (0..6).flat_map(move |to| [from, to])) {
            for (_, nft) in &assets {
                stack
                    .anvil
                    .send(
                        PUBLISHER,
                        Some(*nft),
                        setMetaDataStateCall { state }.abi_encode(),
                    )
                    .await;
            }
            for ((did, _), name) in assets.iter().zip(["Sealed", "Open"]) {
                let reply = stack.cached(did).await;
                let expected = if matches!(state, 2 | 3) {
                    json!([null, "deprecated", state])
                } else {
                    json!([name, "4.1.0", state])
                };
                assert_eq!(
                    json!([
                        reply["metadata"]["name"],
                        reply["version"],
                        reply["indexedMetadata"]["nft"]["state"]
                    ]),
                    expected
                );
            }
            let found = post(
                &format!("{}/api/aquarius/assets/query", stack.server.url),
                &json!({}),
            )
            .await
            .json();
            assert_eq!(
                found["hits"]["total"]["value"],
                if matches!(state, 2 | 3 | 5) { 0 } else { 2 }
            );
        }
    }

    async fn a_reorg_is_rolled_back_while_running_and_after_a_stop(engine) {
        let mut stack = stack(engine).await;
        let (kept, _) = stack.publish(&draft("Kept"), "").await;
        for (stopped, longer) in [(false, true), (true, true), (false, false)] {
            let snapshot = stack.anvil.snapshot().await;
            let (orphan, _) = stack.publish(&draft("Orphan"), "").await;
            stack.cli.json(&format!("state {kept} revoked")).await;
            assert_eq!(stack.cached(&orphan).await["metadata"]["name"], "Orphan");
            if stopped {
                stack.server.kill().await;
            }
            stack.anvil.revert(snapshot).await;
            // A shorter chain shows that it is another with its first block.
            stack.anvil.mine(if longer { 5 } else { 1 }).await;
            if stopped {
                stack.restart_guarded().await;
            }
            assert_eq!(stack.cached(&kept).await["metadata"]["name"], "Kept");
            stack
                .server
                .cache(&format!("assets/ddo/{orphan}"))
                .await
                .refused(404, "no such asset");
            assert_eq!(search_total(&stack, "orphan").await, 0);
        }
    }

    async fn purgatory_follows_its_lists_and_outlasts_their_loss(engine) {
        let mut stack = stack(engine).await;
        let (listed, _) = stack.publish(&draft("Listed"), "").await;
        let (other, _) = stack.publish(&draft("Other"), "").await;
        let flags = "--purgatory-assets assets.json --purgatory-accounts accounts.json \
                     --purgatory-refresh 0.05";
        stack
            .cli
            .as_account(3)
            .run(&format!("serve {flags}"))
            .await
            .fails(2, "purgatory list of assets cannot be used");
        stack.cli.write(
            "assets.json",
            &json!([{"did": listed.to_uppercase(), "reason": "Copyright"}]),
        );
        stack.cli.write("accounts.json", &json!([]));
        stack.restart(flags).await;
        let becomes = async |stack: &Stack, did: &str, expected: Value| {
            eventually("the flag", async || {
                (stack.cached(did).await["purgatory"] == expected).then_some(())
            })
            .await
        };
        becomes(
            &stack,
            &listed,
            json!({"state": true, "reason": "Copyright"}),
        )
        .await;
        assert_eq!(search_total(&stack, "purgatory.state:false").await, 1);

        stack.cli.write(
            "accounts.json",
            &json!([{"address": PUBLISHER.to_string(), "reason": "Spam"}]),
        );
        becomes(&stack, &other, json!({"state": true, "reason": "Spam"})).await;
        stack.cli.write("accounts.json", &"<html>");
        stack.restart(flags).await;
        let (new, _) = stack.publish(&draft("New"), "").await;
        assert_eq!(stack.cached(&new).await["purgatory"]["reason"], "Spam");
        stack.cli.write("accounts.json", &json!([]));
        becomes(&stack, &other, json!({"state": false})).await;

        let host = Stub::start(
            Router::new().fallback(axum::Json(json!([{"did": other, "reason": "Fraud"}]))),
        )
        .await;
        stack
            .restart(&format!("--purgatory-assets {}/list.json", host.url))
            .await;
        becomes(&stack, &other, json!({"state": true, "reason": "Fraud"})).await;
    }

    async fn allow_lists_keep_documents_out_and_a_proof_from_validate_lets_one_in(engine) {
        let mut stack = stack(engine).await;
        let (nft, token) = stack.create_nft(PUBLISHER).await;
        let text = document(nft, token, "Rain").to_string();
        write_plain(&stack, nft, text.as_bytes()).await;
        let becomes = async |stack: &Stack, words: &str| {
            let error = async || {
                stack.status(&format!("nft={nft}")).await["error"]
                    .as_str()
                    .map(str::to_owned)
            };
            eventually(words, async || {
                error()
                    .await
                    .filter(|error| error.contains(words) && error.is_empty() == words.is_empty())
            })
            .await
        };
        becomes(&stack, "").await;
        stack
            .restart(&format!("--allow-publisher {STRANGER}"))
            .await;
        becomes(&stack, "not among the publishers").await;
        stack
            .anvil
            .send(
                PUBLISHER,
                Some(nft),
                setMetaDataStateCall { state: 3 }.abi_encode(),
            )
            .await;
        stack.synced().await;
        stack
            .server
            .cache(&format!("assets/ddo/{}", did_of(nft)))
            .await
            .refused(404, "not among the publishers");
        stack
            .restart(&format!(
                "--allow-publisher {PUBLISHER} --allow-validator {}",
                ddokit_testkit::ACCOUNTS[3].0
            ))
            .await;
        becomes(&stack, "no proof by one of the validators").await;

        let mut reply = post(
            &format!("{}/api/aquarius/assets/ddo/validate", stack.server.url),
            &text.parse().unwrap(),
        )
        .await
        .json();
        let (validator, v, r, s, hash) = serde_json::from_value(json!([
            reply["publicKey"].take(),
            reply["v"].take(),
            reply["r"][0].take(),
            reply["s"][0].take(),
            reply["hash"].take()
        ]))
        .unwrap();
        let call = setMetaDataCall {
            flags: [0].into(),
            data: text.into_bytes().into(),
            hash,
            proofs: vec![Proof { validator, v, r, s }],
            ..Default::default()
        };
        stack
            .anvil
            .send(PUBLISHER, Some(nft), call.abi_encode())
            .await;
        becomes(&stack, "").await;
    }
}

#[tokio::test]
async fn the_cache_is_no_oracle_for_files_and_keeps_no_revoked_plaintext() {
    let mut stack = ours().await;
    let (did, _) = stack.publish(&draft("Zanzibar"), "").await;
    let files: alloy_primitives::Bytes =
        serde_json::from_value(stack.cached(&did).await["services"][0]["files"].take()).unwrap();
    let (thiefs, _) = stack.create_nft(STRANGER).await;
    for guess in [
        hash(&ddokit_chain::Wallet::anvil(3).decrypt(&files).unwrap()),
        B256::ZERO,
    ] {
        stack
            .anvil
            .send(
                STRANGER,
                Some(thiefs),
                set_metadata(&stack.server.url, 2, &files, guess),
            )
            .await;
    }
    let versions = stack.status(&format!("nft={thiefs}")).await["versions"].take();
    assert_eq!(
        (&versions[0]["status"], &versions[0]["error"]),
        (&json!("rejected"), &versions[1]["error"])
    );

    stack.cli.json(&format!("state {did} revoked")).await;
    // One more commit shows that the one before, with its clean-up, is over.
    stack.synced().await;
    stack.anvil.mine(1).await;
    stack.synced().await;
    stack.server.kill().await;
    for suffix in ["", "-wal"] {
        let bytes =
            std::fs::read(format!("{}{suffix}", stack.database.location)).unwrap_or_default();
        assert!(
            !String::from_utf8_lossy(&bytes)
                .to_lowercase()
                .contains("zanzibar"),
            "{suffix}"
        );
    }
}
