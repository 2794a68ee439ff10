//! The consumer's commands.

use alloy_primitives::U256;
use alloy_sol_types::SolCall;
use ddokit_testkit::{FileHost, Stack, abi::*, draft};
use serde_json::json;

use crate::{PUBLISHER, STRANGER, content, offer, on_both, ours};

fn listing(stack: &Stack, directory: &str) -> Vec<String> {
    let mut names: Vec<_> = stack
        .cli
        .path(directory)
        .read_dir()
        .unwrap()
        .map(|entry| entry.unwrap().file_name().into_string().unwrap())
        .collect();
    names.sort();
    names
}

on_both! {
    async fn a_second_account_downloads_and_pays_again_only_when_its_order_has_expired(stack) {
        let host = FileHost::start(content()).await;
        let (did, _) = offer(&stack, &host, |file| {
            file["services"][0]["timeout"] = json!(1000)
        })
        .await;
        let consumer = stack.cli.as_account(2);
        let first = consumer
            .json(&format!("download {did} --output rain.csv"))
            .await;
        assert_eq!(
            (
                std::fs::read(stack.cli.path("rain.csv")).unwrap(),
                &first["reused"]
            ),
            (content(), &json!(false))
        );
        assert!(
            host.state()
                .seen
                .last()
                .unwrap()
                .contains("\"x-key\": \"canary\"")
        );

        let again = consumer.json(&format!("order {did}")).await;
        assert_eq!(
            (&again["order"], &again["reused"]),
            (&first["order"], &json!(true))
        );
        stack.anvil.rpc("evm_increaseTime", json!([1001])).await;
        stack.anvil.mine(1).await;
        assert_eq!(
            consumer
                .json(&format!("download {did} --output rain.csv"))
                .await["reused"],
            false
        );
        assert_eq!(stack.cached(&did).await["stats"]["orders"], 2);
    }

    async fn no_token_is_spent_on_what_cannot_be_had(stack) {
        let host = FileHost::start("data").await;
        let parameter = json!({
            "name": "year",
            "type": "number",
            "label": "",
            "description": "",
            "required": false,
            "default": "1",
        });
        let (did, _) = offer(&stack, &host, |file| {
            file["services"][0]["consumerParameters"] = json!([parameter])
        })
        .await;
        let consumer = stack.cli.as_account(2);
        let download = async |flags: &str| consumer.run(&format!("download {did} {flags}")).await;

        download("-o missing/out")
            .await
            .fails(1, "cannot be written");
        download("-o out --param year=soon")
            .await
            .fails(2, "must be a number");
        download("-o out --service 7")
            .await
            .fails(2, "its services are [\"0\"]");
        download("-o out --index 1")
            .await
            .fails(2, "there is no file 1");
        stack
            .cli
            .run(&format!("download {did} -o out"))
            .await
            .fails(1, "holds less than the one token");
        consumer
            .run(&format!("mint {did} --to {STRANGER} --amount 1"))
            .await
            .fails(1, "is not a minter");
        host.state().status = Some(404);
        download("-o out")
            .await
            .fails(1, "the file's host answers HTTP 404");
        host.state().status = None;

        let mut asset = stack.resolve(&did).await;
        asset["credentials"] = json!({"deny": [{"type": "address", "values": [STRANGER]}]});
        stack.update(&did, &asset, "").await;
        download("-o out")
            .await
            .fails(5, "on the asset's deny list");
        stack
            .cli
            .json(&format!("state {did} ordering-paused"))
            .await;
        download("-o out").await.fails(5, "ordering-paused");
        assert_eq!(stack.anvil.sent(STRANGER, "pending").await, 0);
        assert!(
            !listing(&stack, "")
                .iter()
                .any(|name| name.starts_with("out"))
        );
    }

    async fn a_new_owner_mints_and_a_markets_fee_is_paid_only_on_request(stack) {
        let (_, money) = stack.create_nft(PUBLISHER).await;
        stack
            .anvil
            .send(
                PUBLISHER,
                Some(money),
                mintCall {
                    account: STRANGER,
                    value: U256::from(7),
                }
                .abi_encode(),
            )
            .await;
        let mut creation = createNftWithErc20Call::abi_decode(&create_nft(PUBLISHER)).unwrap();
        creation.token.addresses[2] = PUBLISHER;
        creation.token.addresses[3] = money;
        creation.token.uints[1] = U256::from(7);
        stack
            .anvil
            .send(PUBLISHER, Some(stack.factory), creation.abi_encode())
            .await;
        let did = ddokit_testkit::did_of(
            crate::events::<NFTCreated>(&stack)
                .await
                .pop()
                .unwrap()
                .1
                .nft,
        );
        let host = FileHost::start("data").await;
        let mut file = draft("Priced");
        file["services"][0]["files"][0]["url"] = json!(host.url);
        stack.update(&did, &file, "").await;
        stack.cli.json(&format!("transfer {did} {STRANGER}")).await;

        let owner = stack.cli.as_account(2);
        assert_eq!(
            owner
                .json(&format!("mint {did} --to {STRANGER} --amount 1.5"))
                .await["transactions"]
                .as_array()
                .unwrap()
                .len(),
            2
        );
        owner
            .run(&format!("order {did}"))
            .await
            .fails(2, &format!("also costs 7 units of token {money}"));
        assert_eq!(
            owner.json(&format!("order {did} --pay-fees")).await["reused"],
            false
        );
    }
}

#[tokio::test]
async fn a_broken_download_resumes_and_is_never_taken_for_whole() {
    let stack = ours().await;
    let host = FileHost::start(content()).await;
    let (did, _) = offer(&stack, &host, |_| {}).await;
    let download = async |path: &str| {
        stack
            .cli
            .as_account(2)
            .run(&format!("download {did} -o {path}"))
            .await
    };
    let read = |path: &str| std::fs::read(stack.cli.path(path)).unwrap();

    host.state().cut_after = Some(150_000);
    download("pieces").await.ok();
    assert_eq!(read("pieces"), content());
    assert!(host.state().seen.last().unwrap().contains("bytes=300000-"));

    // Without ranges no attempt gets further, with a length or without.
    host.state().ranges = false;
    for (path, chunked) in [("chunked", true), ("sized", false)] {
        host.state().chunked = chunked;
        download(path).await.fails(1, "the connection broke");
        assert!(!stack.cli.path(path).exists());
    }
    std::fs::copy(stack.cli.path("sized.part"), stack.cli.path("changed.part")).unwrap();
    std::fs::copy(
        stack.cli.path("sized.part.tag"),
        stack.cli.path("changed.part.tag"),
    )
    .unwrap();
    *host.state() = ddokit_testkit::Hosted {
        content: content().into(),
        ranges: true,
        ..Default::default()
    };
    download("sized").await.ok();
    assert!(
        read("sized") == content() && host.state().seen.last().unwrap().contains("bytes=150000-")
    );

    host.state().content = vec![7; 400_000].into();
    download("changed").await.ok();
    assert_eq!(read("changed"), vec![7; 400_000]);
    assert!(
        !listing(&stack, "")
            .iter()
            .any(|name| name.starts_with("sized.") || name.starts_with("changed."))
    );
}

#[tokio::test]
async fn a_file_without_a_tag_is_resumed_only_if_it_is_still_the_same() {
    let stack = ours().await;
    let host = FileHost::start(content()).await;
    let (did, _) = offer(&stack, &host, |_| {}).await;
    let download = async || {
        stack
            .cli
            .as_account(2)
            .run(&format!("download {did} -o file"))
            .await
    };
    for (later, is_resumed) in [(content(), true), (vec![7; content().len()], false)] {
        let hosted = |content: Vec<u8>| ddokit_testkit::Hosted {
            content: content.into(),
            untagged: true,
            ..Default::default()
        };
        *host.state() = ddokit_testkit::Hosted {
            cut_after: Some(150_000),
            ..hosted(content())
        };
        download().await.fails(1, "the connection broke");
        *host.state() = ddokit_testkit::Hosted {
            ranges: true,
            ..hosted(later.clone())
        };
        download().await.ok();
        assert!(std::fs::read(stack.cli.path("file")).unwrap() == later);
        assert_eq!(
            host.state().seen.last().unwrap().contains("bytes="),
            is_resumed
        );
    }
}

#[tokio::test]
async fn no_token_is_spent_if_any_file_is_dead() {
    let stack = ours().await;
    let host = FileHost::start("data").await;
    let files = json!([{"type": "url", "url": host.url}, {"type": "url", "url": ddokit_testkit::Stub::dead_url().await}]);
    let (did, _) = offer(&stack, &host, |file| file["services"][0]["files"] = files).await;
    let head = stack.anvil.head().await;
    stack
        .cli
        .as_account(2)
        .run(&format!("download {did} -o files"))
        .await
        .fails(1, "connection was refused");
    assert_eq!(stack.anvil.head().await, head);
}

#[tokio::test]
async fn files_of_each_type_go_into_the_directory_under_names_of_our_own() {
    let mut stack = ours().await;
    let host = FileHost::start("data").await;
    stack
        .restart(&format!(
            "--ipfs-gateway {0}/gate/ipfs/ --arweave-gateway {0}",
            host.origin
        ))
        .await;
    let files = json!([{"type": "url", "url": host.url, "method": "post"}, {"type": "ipfs", "hash": "Qm1/a.csv"}, {"type": "arweave", "transactionId": "t_1"}]);
    let (did, _) = offer(&stack, &host, |file| file["services"][0]["files"] = files).await;
    let consumer = stack.cli.as_account(2);
    consumer.json(&format!("download {did} -o all/here")).await;

    assert_eq!(
        (listing(&stack, "all"), listing(&stack, "all/here")),
        (
            vec!["here".into()],
            ["file0", "file1", "file2"].map(str::to_owned).to_vec()
        )
    );
    let lines: Vec<_> = host
        .state()
        .seen
        .iter()
        .rev()
        .take(3)
        .map(|seen| seen.split(" {").next().unwrap().to_owned())
        .collect();
    assert_eq!(
        lines,
        [
            "GET /t_1",
            "GET /gate/ipfs/Qm1/a.csv",
            "POST /canary.csv?key=canary"
        ]
    );

    std::os::unix::fs::symlink(stack.cli.path("outside"), stack.cli.path("one.part")).unwrap();
    consumer
        .run(&format!("download {did} -o one --index 1"))
        .await
        .fails(1, "not a regular file");
    assert!(!stack.cli.path("outside").exists());
}
