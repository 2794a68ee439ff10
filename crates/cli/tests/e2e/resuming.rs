use std::sync::Arc;

use ddokit_testkit::{Fault, Outcome, Proxy, Stack, draft, eventually};
use serde_json::{Value, json};
use tokio::sync::Notify;

use crate::{MetadataCreated, NFTCreated, PUBLISHER, events, oceans, on_both};

fn two_services(name: &str) -> Value {
    let mut file = draft(name);
    file["services"] = json!([file["services"][0], file["services"][0]]);
    file
}

async fn assert_assets(stack: &Stack, count: usize) {
    assert_eq!(
        (
            events::<NFTCreated>(stack).await.len(),
            events::<MetadataCreated>(stack).await.len()
        ),
        (count, count)
    );
}

/// From the first send on, that request still reaches the node, but its answer never comes back.
pub(crate) fn cut_off_at(stop: usize, reached: Arc<Notify>) -> impl FnMut(&Value) -> Fault {
    let mut count = None::<usize>;
    move |request| {
        count = count
            .map(|count| count + 1)
            .or((request["method"] == "eth_sendRawTransaction").then_some(0));
        if count < Some(stop) {
            return Fault::None;
        }
        reached.notify_one();
        if count == Some(stop) {
            Fault::After(Box::new(Fault::Drop))
        } else {
            Fault::Drop
        }
    }
}

on_both! {
    async fn killed_at_each_request_and_run_again_a_file_is_one_asset(stack) {
        let proxy = Proxy::start(&stack.anvil.url, |_| Fault::None).await;
        for stop in 0.. {
            stack
                .cli
                .write("a.json", &two_services(&format!("Stop {stop}")));
            let reached = Arc::new(Notify::new());
            proxy.set(cut_off_at(stop, reached.clone()));
            let mut process = stack
                .cli
                .with("ETH_RPC_URL", &proxy.url)
                .command("publish a.json")
                .spawn()
                .unwrap();
            let finished = tokio::select! {
                status = process.wait() => status.unwrap().success(),
                () = reached.notified() => process.kill().await.is_err(),
            };

            let published = stack.cli.json("publish a.json").await;
            assert_assets(&stack, stop + 1).await;
            assert_eq!(
                stack.resolve(published["did"].as_str().unwrap()).await["datatokens"]
                    .as_array()
                    .unwrap()
                    .len(),
                2
            );
            if finished {
                assert!(stop > 1 && published["alreadyPublished"] == true);
                break;
            }
        }
    }

    async fn files_go_out_together_and_a_rerun_waits_for_what_is_pending(stack) {
        let names = ["a", "b", "c", "d", "e"];
        names
            .iter()
            .for_each(|name| stack.cli.write(name, &draft(name)));
        stack.anvil.automine(false).await;
        let mut first = stack.cli.command("publish a b c d e").spawn().unwrap();
        eventually("five pending transactions", async || {
            (stack.anvil.sent(PUBLISHER, "pending").await == 5).then_some(())
        })
        .await;
        first.kill().await.unwrap();

        stack
            .cli
            .run("publish a b c d e --timeout 0")
            .await
            .fails(1, "--cancel-pending");
        let second = stack
            .cli
            .command("publish a b c d e --json")
            .spawn()
            .unwrap();
        stack.anvil.rpc("evm_setIntervalMining", json!([1])).await;
        let files: Vec<_> = Outcome::of(second)
            .await
            .lines()
            .iter()
            .map(|line| line["file"].clone())
            .collect();
        assert_eq!(files, names);
        assert_assets(&stack, 5).await;
    }

    async fn the_same_content_is_the_same_asset_however_it_is_laid_out(stack) {
        let file = draft("Rain");
        stack.cli.write("a.json", &file);
        stack.cli.write(
            "b.json",
            &format!(
                "{:#}",
                json!({"services": file["services"], "metadata": file["metadata"]})
            ),
        );
        let lines = stack.cli.run("publish a.json b.json --json").await.lines();

        assert_eq!(
            (&lines[0]["did"], &lines[0]["datatokens"]),
            (&lines[1]["did"], &lines[1]["datatokens"])
        );
        assert_ne!(lines[0]["alreadyPublished"], lines[1]["alreadyPublished"]);
        assert_ne!(
            stack.cli.as_account(2).json("publish a.json").await["did"],
            lines[0]["did"]
        );
        assert_assets(&stack, 2).await;
    }
}

#[tokio::test]
async fn the_journal_is_not_fooled_by_a_chain_that_gave_its_address_to_another_asset() {
    let stack = oceans().await;
    let snapshot = stack.anvil.snapshot().await;
    let (first, _) = stack.publish(&draft("Lost"), "").await;
    stack.anvil.revert(snapshot).await;
    assert_eq!(stack.publish(&draft("Other"), "").await.0, first);

    let (again, _) = stack.publish(&draft("Lost"), "").await;
    assert_eq!(stack.resolve(&again).await["metadata"]["name"], "Lost");
}

#[tokio::test]
async fn a_torn_journal_still_counts_and_a_newer_one_is_refused() {
    let stack = oceans().await;
    let cli = stack
        .cli
        .with("DDOKIT_HOME", stack.cli.path("data").display());
    cli.write("a.json", &draft("Rain"));
    cli.json("publish a.json").await;
    let path = cli
        .path("data/journal")
        .read_dir()
        .unwrap()
        .next()
        .unwrap()
        .unwrap()
        .path();
    let text = std::fs::read_to_string(&path).unwrap();

    std::fs::write(&path, &text[..text.len() - 9]).unwrap();
    assert_eq!(cli.json("publish a.json").await["alreadyPublished"], true);
    std::fs::write(&path, text.replace("journal 1", "journal 2")).unwrap();
    cli.run("publish a.json")
        .await
        .fails(1, "a newer ddokit wrote it");
    assert_assets(&stack, 1).await;
}
