//! `apply` with a lock that is old, lost, cut short, or in use by another run.

use std::fs;

use ddokit_testkit::{Cli, Outcome, eventually};
use serde_json::Value;

use crate::{
    PUBLISHER,
    applying::{each, prepared},
    on_both, ours,
};

async fn run(cli: &Cli, rows: &str, flags: &str) -> Outcome {
    cli.write("table.csv", &format!("key,name,file\n{rows}"));
    cli.run(&format!("apply table.csv --json {flags}")).await
}

async fn apply(cli: &Cli, rows: &str, flags: &str) -> Vec<Value> {
    run(cli, rows, flags).await.lines()
}

fn lock(cli: &Cli) -> String {
    fs::read_to_string(cli.path("ddokit.lock")).unwrap_or_default()
}

on_both! {
    async fn an_old_lock_neither_revokes_nor_overwrites_an_asset_that_has_a_new_key(stack) {
        let stack = prepared(stack).await;
        let cli = &stack.cli;
        apply(cli, "old,A,a.csv\nc,C,c.csv", "").await;
        let old = lock(cli);
        apply(cli, "new,A,a.csv\nc,C,c.csv", "").await;
        let sent = stack.anvil.sent(PUBLISHER, "latest").await;

        cli.write("ddokit.lock", &old);
        let lines = apply(cli, "c,C,c.csv", "--revoke-gone").await;
        assert_eq!(each(&lines, "action"), ["unchanged", "gone"]);
        cli.write("ddokit.lock", &old);
        run(cli, "old,B,b.csv", "").await.fails(2, "has an older version");
        let lines = apply(cli, "new,A,a.csv\nold,B,b.csv\nc,C,c.csv", "--dry-run").await;
        assert_eq!(each(&lines, "action"), ["unchanged", "publish", "unchanged"]);
        assert_eq!(stack.anvil.sent(PUBLISHER, "latest").await, sent);
    }
}

#[tokio::test]
async fn a_new_key_stops_at_an_assets_name_and_files_and_warns_of_either() {
    let stack = prepared(ours().await).await;
    let cli = &stack.cli;
    let first = apply(cli, "one,A,a.csv", "").await;
    let did = each(&first, "did")[0];
    let has_same = |shared: &str| format!("the same {shared} as your asset {did}");
    for is_lost in [false, true] {
        if is_lost {
            fs::remove_file(cli.path("ddokit.lock")).unwrap();
            let outcome = run(cli, "two,A,a.csv", "").await;
            outcome.fails(2, &has_same("name and files"));
        }
        for (row, shared) in [("two,A,b.csv", "name"), ("two,B,a.csv", "files")] {
            run(cli, row, "--dry-run").await.warns(&has_same(shared));
        }
    }
    assert_eq!(stack.anvil.sent(PUBLISHER, "latest").await, 1);
}

#[tokio::test]
async fn runs_in_one_folder_take_turns_so_that_each_pays_once_and_the_lock_has_all() {
    let stack = prepared(ours().await).await;
    let cli = &stack.cli;
    cli.write("one.csv", &"name,file\nA,a.csv\nB,b.csv");
    cli.write("two.csv", &"name,file\nC,c.csv");
    stack
        .anvil
        .rpc("evm_setIntervalMining", serde_json::json!([1]))
        .await;
    let commands = ["apply one.csv", "apply one.csv", "apply two.csv"];
    for outcome in futures_util::future::join_all(commands.map(|it| cli.run(it))).await {
        outcome.ok();
    }
    assert_eq!(stack.anvil.sent(PUBLISHER, "latest").await, 3);
    assert_eq!(lock(cli).matches("did:op:").count(), 3);
}

#[tokio::test]
async fn a_run_that_waits_for_a_block_has_saved_what_it_has_published() {
    let stack = prepared(ours().await).await;
    let cli = &stack.cli;
    // One more than are sent at a time.
    let rows: String = (0..17).map(|number| format!("R{number},a.csv\n")).collect();
    cli.write("table.csv", &format!("name,file\n{rows}"));
    stack.anvil.automine(false).await;
    let mut process = cli.command("apply table.csv").spawn().unwrap();
    let has_sent = async || (stack.anvil.sent(PUBLISHER, "pending").await == 16).then_some(());
    eventually("16 transactions", has_sent).await;
    stack.anvil.mine(1).await;
    let has_saved = async || (lock(cli).matches("did:op:").count() == 16).then_some(());
    eventually("16 records", has_saved).await;
    assert!(process.try_wait().unwrap().is_none());
    process.kill().await.unwrap();
}
