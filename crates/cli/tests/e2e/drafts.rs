use ddokit_testkit::{Cli, FileHost, draft, input};
use serde_json::{Value, json};

use crate::BINARY;

#[tokio::test]
async fn init_writes_a_valid_draft_and_overwrites_nothing() {
    let cli = Cli::new(BINARY);
    for kind in ["dataset", "algorithm"] {
        cli.run(&format!("init {kind}.json --type {kind}"))
            .await
            .ok();
        assert_eq!(
            cli.json(&format!("validate {kind}.json")).await,
            json!({"valid": true, "errors": [], "warnings": []})
        );
    }
    cli.run("init algorithm.json").await.fails(2, "exists");
    assert_eq!(
        cli.run("init --type algorithm").await.ok(),
        std::fs::read_to_string(cli.path("algorithm.json")).unwrap()
    );
}

#[tokio::test]
async fn validate_lists_errors_and_warnings_with_their_paths() {
    let cli = Cli::new(BINARY);
    let mut file = draft("Rain");
    file["version"] = json!("4.2.0");
    file["metadata"]["author"] = json!(null);
    cli.write("a.json", &file);
    cli.run("validate a.json")
        .await
        .fails(2, "$.metadata.author: is required")
        .fails(2, "warning: $.version");

    let report: Value = serde_json::from_str(
        &cli.run("validate a.json --json")
            .await
            .fails(2, "badInput")
            .stdout,
    )
    .unwrap();
    assert_eq!(
        (&report["valid"], &report["errors"][0]["path"]),
        (&json!(false), &json!("$.metadata.author"))
    );
}

#[tokio::test]
async fn a_slip_costs_no_gas_and_strict_makes_a_warning_one() {
    let stack = crate::ours().await;
    let cli = &stack.cli;
    let host = FileHost::start("data").await;
    let (did, _) = stack.publish(&draft("Rain"), "").await;
    let head = stack.anvil.head().await;
    for (name, flags, words) in [
        ("allowed", "", "did you mean \"allow\"?"),
        ("credential", "", "did you mean \"credentials\"?"),
        ("headers-outside", "", "would be public"),
        ("files-in-metadata", "", "would be public"),
        ("empty-name", "", "is empty"),
        ("zone-name", "", "time zone"),
        ("acess", "--strict", "did you mean \"access\"?"),
        ("licence", "--strict", "did you mean \"license\"?"),
    ] {
        cli.write("a.json", &input(&format!("drafts/{name}"), &host.origin));
        for command in ["validate", "publish", &format!("update {did}")] {
            cli.run(&format!("{command} a.json {flags}"))
                .await
                .fails(2, words);
        }
    }
    assert_eq!(stack.anvil.head().await, head);
    cli.run("publish a.json")
        .await
        .warns("did you mean \"license\"?");
}

#[tokio::test]
async fn a_quoted_number_in_the_settings_is_that_number() {
    let cli = Cli::new(BINARY);
    for (settings, words) in [
        (
            "version = \"1\"\nchain_id = \"8996\"\nstart_block = \" 7\"",
            None,
        ),
        ("version = \"2\"", Some("upgrade")),
        ("version = \"one\"", Some("line 1: expected a whole number")),
    ] {
        cli.write("ddokit.toml", &settings);
        let outcome = cli.run("search rain").await;
        match words {
            Some(words) => drop(outcome.fails(2, words)),
            None => assert!(!outcome.stderr.contains("ddokit.toml"), "{outcome:?}"),
        }
    }
}
