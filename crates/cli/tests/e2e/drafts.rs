use ddokit_testkit::{Cli, draft};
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
