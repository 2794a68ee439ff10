//! What a newcomer need not set up: the README's walk, a kept chain, and the provider's factory.

use std::{fs, process::Stdio};

use ddokit_testkit::{Anvil, Cli, Outcome, Server, draft, eventually, post, root};
use serde_json::json;

use crate::{BINARY, on_both};

fn with_anvil() -> Cli {
    Cli::new(BINARY).with("DDOKIT_ANVIL", Anvil::tool("anvil").display())
}

/// Runs lines in a shell that has `ddokit` on its path.
async fn shell(cli: &Cli, lines: &str) -> Outcome {
    let directory = std::path::Path::new(BINARY).parent().unwrap().display();
    let mut shell = tokio::process::Command::new("bash");
    shell
        .args(["-euo", "pipefail", "-c", lines])
        .current_dir(cli.path(""))
        .env_clear()
        .env("HOME", cli.path("home"))
        .env("PATH", format!("{directory}:/usr/bin:/bin"))
        .stdout(Stdio::piped())
        .stderr(Stdio::piped());
    Outcome::of(shell.spawn().unwrap()).await
}

#[tokio::test]
async fn the_readmes_walk_runs_as_it_is_written() {
    let readme = fs::read_to_string(root().join("README.md")).unwrap();
    let (_, section) = readme.split_once("## Your own data").unwrap();
    let section = section.split("\n## ").next().unwrap();
    let lines = section
        .lines()
        .filter(|line| line.starts_with("ddokit ") || line.starts_with("DID="));
    let commands: Vec<_> = lines.collect();
    assert!(
        commands.len() == 4 && commands[0].starts_with("ddokit dev  "),
        "{commands:?}"
    );

    let cli = with_anvil();
    std::os::unix::fs::symlink(root().join("docs"), cli.path("docs")).unwrap();
    // On free ports, which the other commands learn from ddokit.toml.
    let mut dev = cli.serve("dev --anvil-port 0").await;
    let outcome = shell(&cli, &commands[1..].join("\n")).await;
    assert!(dev.terminate().await);
    outcome.ok();
    let original = fs::read(root().join("docs/example/rain.csv")).unwrap();
    assert_eq!(fs::read(cli.path("rain.csv")).unwrap(), original);
}

#[tokio::test]
async fn dev_keeps_its_chain_assets_and_uploads_only_with_its_flag() {
    let cli = with_anvil();
    let mut dev = cli.serve("dev --keep --anvil-port 0").await;
    let table = root().join("docs/example/catalogue.csv");
    let apply = format!("apply {} --json", table.display());
    let did = cli.run(&apply).await.lines()[0]["did"].take();
    let download = format!("download {} -o got --dev-account 1", did.as_str().unwrap());
    cli.json(&download).await;
    let settings = fs::read_to_string(cli.path("ddokit.toml")).unwrap();
    let node = settings
        .split('"')
        .find(|text| text.starts_with("http") && *text != dev.url)
        .unwrap();
    // More blocks than a reorg may take away.
    post(
        node,
        &json!({"jsonrpc": "2.0", "id": 1, "method": "anvil_mine", "params": [100]}),
    )
    .await;
    cli.json("list").await;
    let restart = async |dev: &mut Server, flag: &str| {
        assert!(dev.terminate().await);
        *dev = cli
            .serve(&format!("dev {flag} --anvil-port 0 {}", dev.same_port()))
            .await;
    };

    restart(&mut dev, "").await;
    assert!(dev.log().contains("--keep goes on"));
    cli.run(&download).await.fails(3, "is not known");
    restart(&mut dev, "--keep").await;
    assert_eq!(cli.json(&download).await["reused"], true);
    assert!(
        cli.run(&apply)
            .await
            .lines()
            .iter()
            .all(|line| line["action"] == "unchanged")
    );
    let is_found =
        async || (cli.json("search rainfall").await["assets"][0]["id"] == did).then_some(());
    eventually("the search", is_found).await;
    cli.json(&format!("state {} unlisted", did.as_str().unwrap()))
        .await;
    assert!(dev.terminate().await);

    cli.write("ddokit-dev/chain.json", &"{");
    let damaged = cli
        .run("dev --keep --anvil-port 0 --listen 127.0.0.1:0")
        .await;
    damaged.fails(2, "delete it to start a new chain");
}

on_both! {
    async fn a_provider_a_node_and_a_key_are_enough(stack) {
        let bare = Cli::new(BINARY).as_account(1).with("ETH_RPC_URL", &stack.anvil.url);
        bare.write("draft.json", &draft("Rain"));
        let provider = format!("--provider {}", stack.server.url);
        let published = bare.json(&format!("publish draft.json {provider}")).await;
        let did = published["did"].as_str().unwrap();
        assert_eq!(bare.json(&format!("resolve {did} {provider}")).await, stack.resolve(did).await);
        bare.json(&format!("price {did} free {provider}")).await;
        bare.run(&format!("state {did} revoked --dev-account 1 {provider}")).await.fails(2, "only for the chain of");

        let elsewhere = Anvil::with_id(77_777, &[]).await;
        let outcome = bare.with("ETH_RPC_URL", &elsewhere.url).run(&format!("publish draft.json {provider}")).await;
        outcome.fails(2, "the provider names none for this chain");

        let mut server = stack.server;
        server.kill().await;
        bare.run(&format!("publish draft.json {provider}")).await.fails(1, "connection was refused");
    }
}
