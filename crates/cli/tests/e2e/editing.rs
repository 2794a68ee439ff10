//! Corrections that must lose nothing and give nothing away.

use ddokit_testkit::{Cli, Outcome};
use serde_json::json;

use crate::{
    PUBLISHER,
    applying::{each, prepared},
    ours,
};

async fn apply(cli: &Cli, table: &str) -> Outcome {
    cli.write("table.csv", &table);
    cli.run("apply table.csv --json").await
}

async fn publish(cli: &Cli, arguments: &str) -> String {
    let published = cli.json(&format!("publish {arguments}")).await;
    published["did"].as_str().unwrap().to_owned()
}

#[tokio::test]
async fn an_asset_of_several_files_is_renamed_with_or_without_them_and_loses_none_in_silence() {
    let stack = prepared(ours().await).await;
    let cli = &stack.cli;
    let did = publish(cli, "a.csv b.csv --name Rian --price free").await;
    let service = stack.resolve(&did).await["services"].take();
    for (files, name) in [("", "Rain"), ("a.csv b.csv", "Rainfall")] {
        cli.json(&format!("update {did} {files} --name {name}"))
            .await;
        let resolved = stack.resolve(&did).await;
        assert_eq!(resolved["metadata"]["name"], name);
        // With the same ciphertext, the explorer shows no change of the files.
        assert_eq!(resolved["services"], service);
    }
    let download = format!("download {did} -o got/");
    let got = cli.as_account(2).json(&download).await;
    assert_eq!(got["files"], json!(["got/a.csv", "got/b.csv"]));

    for (arguments, words) in [
        ("a.csv --name Rain --strict", "had 2 pinned files"),
        ("a.csv b.csv", "give one draft"),
        ("", "give one draft"),
    ] {
        let outcome = cli.run(&format!("update {did} {arguments}")).await;
        outcome.fails(2, words);
    }
}

#[tokio::test]
async fn the_flag_for_a_transactions_timeout_does_not_pass_for_an_orders() {
    let stack = prepared(ours().await).await;
    let cli = &stack.cli;
    let slip = "a.csv --name Rain --timeout 3600";
    let outcome = cli.run(&format!("publish {slip}")).await;
    outcome.fails(2, "--order-timeout");
    let did = publish(cli, &format!("{slip} --order-timeout forever")).await;
    let outcome = cli.run(&format!("update {did} {slip}")).await;
    outcome.fails(2, "--order-timeout");
}

#[tokio::test]
async fn rows_that_change_their_keys_give_no_buyer_another_rows_data() {
    let stack = prepared(ours().await).await;
    let cli = &stack.cli;
    let first = apply(cli, "key,name,file\n1,Cheap,a.csv\n2,Dear,b.csv").await;
    cli.write("b.csv", &"more");
    for rows in [
        "1,Dear,b.csv\n2,Cheap,a.csv",
        "1,New,c.csv\n2,Cheap,a.csv\n3,Dear,b.csv",
        "1,Dear,b.csv",
        "1,Cheap,a.csv\n2,New,c.csv\n3,Dear,b.csv",
    ] {
        let outcome = apply(cli, &format!("key,name,file\n{rows}")).await;
        outcome.fails(2, "Keep each key with its row");
    }
    assert_eq!(stack.anvil.sent(PUBLISHER, "latest").await, 2);

    // Files that were mixed up can be put right, and a DID says that a change is meant.
    let swapped = apply(cli, "key,name,file\n1,Cheap,b.csv\n2,Dear,a.csv").await;
    assert_eq!(each(&swapped.lines(), "action"), ["update"; 2]);
    let lines = first.lines();
    let did = each(&lines, "did")[0];
    let meant = apply(cli, &format!("key,did,name,file\n1,{did},Dear,a.csv")).await;
    assert_eq!(
        meant.lines()[0]["changes"],
        json!(["name", "description", "files"])
    );
}

#[tokio::test]
async fn files_of_one_name_in_different_folders_are_told_apart() {
    let stack = prepared(ours().await).await;
    let cli = &stack.cli;
    for folder in ["a", "b", "c"] {
        std::fs::create_dir(cli.path(folder)).unwrap();
        cli.write(&format!("{folder}/data.csv"), &folder);
    }
    let header = "key,name,file";
    apply(cli, &format!("{header}\n1,A,a/data.csv\n2,B,b/data.csv"))
        .await
        .ok();
    let sorted = apply(cli, &format!("{header}\n1,B,b/data.csv\n2,A,a/data.csv")).await;
    sorted.fails(2, "Keep each key with its row");
    let other = apply(cli, "name,file\nC,c/data.csv").await;
    assert_eq!(each(&other.lines(), "action"), ["publish", "gone", "gone"]);
}

#[tokio::test]
async fn a_service_that_has_changed_its_position_can_be_downloaded_after_the_next_update() {
    let stack = prepared(ours().await).await;
    let service = |id: &str| json!({"id": id, "type": "access", "files": [format!("{id}.csv")], "price": "free"});
    let mut file = ddokit_testkit::draft("Rain");
    file["services"] = json!([service("a"), service("b")]);
    let (did, _) = stack.publish(&file, "").await;
    let mut resolved = stack.resolve(&did).await;
    resolved["services"].as_array_mut().unwrap().remove(0);
    stack.update(&did, &resolved, "").await;
    file["services"] = json!([service("b")]);
    stack.update(&did, &file, "").await;
    let buyer = stack.cli.as_account(2);
    buyer.json(&format!("download {did} -o got")).await;
    assert_eq!(std::fs::read(buyer.path("got")).unwrap(), b"b");
}

#[tokio::test]
async fn a_name_that_is_corrected_while_its_file_grows_makes_no_twin() {
    let stack = prepared(ours().await).await;
    let cli = &stack.cli;
    let did = apply(cli, "name,file\nRian,a.csv").await.lines()[0]["did"].take();
    cli.write("a.csv", &"more");
    let outcome = apply(cli, "name,file\nRain,a.csv").await;
    let words = format!(
        "the same file paths as your asset {}",
        did.as_str().unwrap()
    );
    outcome.fails(2, &words);
    let keyed = apply(cli, "key,name,file\nRian,Rain,a.csv").await;
    assert_eq!(keyed.lines()[0]["did"], did);
}

#[tokio::test]
async fn an_asset_keeps_the_metadata_that_its_table_has_no_column_for() {
    let mut stack = prepared(ours().await).await;
    let cli = &stack.cli;
    let flags = "--name Rian --description Daily --author Me --license MIT --tags a";
    let did = publish(cli, &format!("a.csv {flags}")).await;
    let metadata = async || {
        let metadata = stack.resolve(&did).await["metadata"].take();
        json!(["name", "description", "author", "license", "tags"].map(|key| &metadata[key]))
    };
    let row = format!("{did},Rain,a.csv");
    apply(cli, &format!("did,name,file\n{row}")).await.ok();
    assert_eq!(
        metadata().await,
        json!(["Rain", "Daily", "Me", "MIT", ["a"]])
    );
    apply(cli, &format!("did,name,file,tags\n{row}")).await.ok();
    assert_eq!(
        metadata().await,
        json!(["Rain", "Daily", "Me", "MIT", null])
    );

    // With its provider gone, what was kept cannot be read.
    let other = cli.serve("serve --storage other --database other.db").await;
    stack.server.kill().await;
    let moving = format!("apply table.csv --provider {}", other.url);
    cli.run(&moving).await.fails(2, "cannot be read");
}

#[tokio::test]
async fn a_name_that_looks_like_a_number_or_a_date_stays_text_in_a_listing() {
    let stack = prepared(ours().await).await;
    let table = "name,file\n007,a.csv\n1E5,a.csv\n2024-01,a.csv\nRain 2024,a.csv";
    apply(&stack.cli, table).await.ok();
    stack.synced().await;
    let listed = stack.cli.run("list --csv").await;
    for cell in [",'007,", ",'1E5,", ",'2024-01,", ",Rain 2024,"] {
        assert!(listed.ok().contains(cell), "{listed:?}");
    }
}
