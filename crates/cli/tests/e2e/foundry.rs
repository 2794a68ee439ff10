//! The settings that a Foundry user has already.

use std::fs;

use axum::{Json, Router, http::HeaderMap, http::StatusCode};
use ddokit_testkit::{ACCOUNTS, Anvil, Cli, Outcome, Stub, post};
use serde_json::Value;

use crate::{
    BINARY,
    deploying::{keystore, plain_draft},
};

async fn run_in(cli: &Cli, directory: &str, arguments: &str) -> Outcome {
    fs::create_dir_all(cli.path(directory)).unwrap();
    Outcome::of(
        cli.command(arguments)
            .current_dir(cli.path(directory))
            .spawn()
            .unwrap(),
    )
    .await
}

#[tokio::test]
async fn an_alias_leads_where_it_leads_cast() {
    let nodes = [
        Anvil::with_id(101, &[]).await,
        Anvil::with_id(102, &[]).await,
    ];
    let [one, two] = [0, 1].map(|index| nodes[index].url.clone());
    let cli = Cli::new(BINARY).as_account(0);
    let cast = Anvil::tool("cast");
    let port = one.rsplit(':').next().unwrap();
    cli.write(
        "foundry.toml",
        &format!(
            r#"[rpc_endpoints]
            plain = "{one}"
            table = {{ endpoint = "{two}", retries = 1 }}
            from_file = "http://127.0.0.1:${{PORT}}"
            from_variable = "${{NODE}}"
            listed = {{ endpoints = ["{one}"] }}
            bare = "localhost:{port}"
            unset = "${{NOWHERE}}""#
        ),
    );
    cli.write(".env", &format!("PORT={port}\nNODE={one}"));
    fs::create_dir_all(cli.path("home/.foundry")).unwrap();
    cli.write(
        "home/.foundry/foundry.toml",
        &format!("[rpc_endpoints]\nglobal = '{two}'\nplain = '{two}'"),
    );
    let cli = cli.with("NODE", &two);

    for alias in [
        "plain",
        "table",
        "listed",
        "bare",
        "from_file",
        "from_variable",
        "global",
        &format!("localhost:{port}"),
    ] {
        let deployed = run_in(&cli, "sub", &format!("deploy --json --rpc-url {alias}"))
            .await
            .json();
        let mut command = std::process::Command::new(&cast);
        command
            .args(["chain-id", "--rpc-url", alias])
            .current_dir(cli.path("sub"));
        let output = command
            .env_clear()
            .env("HOME", cli.path("home"))
            .env("NODE", &two)
            .output()
            .unwrap();
        assert_eq!(
            deployed["chainId"].to_string(),
            String::from_utf8_lossy(&output.stdout).trim(),
            "{alias}"
        );
    }
    assert!(
        fs::read_to_string(cli.path("sub/ddokit.toml"))
            .unwrap()
            .contains(r#"rpc_url = "global""#)
    );
    cli.run("deploy --rpc-url unset")
        .await
        .fails(2, "needs the variable NOWHERE");
    assert!(
        !cli.run("deploy --rpc-url topsecret")
            .await
            .fails(2, "nor an alias")
            .stderr
            .contains("topsecret")
    );
}

#[tokio::test]
async fn headers_reach_the_node_and_no_error_and_loopback_takes_no_proxy() {
    let anvil = Anvil::start().await;
    let url = anvil.url.clone();
    let gateway = Stub::start(Router::new().fallback(
        async move |headers: HeaderMap, Json(request): Json<Value>| {
            let header = |name: &str| {
                headers
                    .get(name)
                    .map_or("", |value| value.to_str().unwrap())
            };
            match (header("authorization"), header("x-team")) {
                ("Bearer right-token", "a:b") => {
                    (StatusCode::OK, post(&url, &request).await.text())
                }
                (given, _) => (StatusCode::UNAUTHORIZED, format!("{given} is unknown")),
            }
        },
    ))
    .await;
    let cli = Cli::new(BINARY)
        .as_account(0)
        .with("ETH_RPC_URL", &gateway.url)
        .with("HTTP_PROXY", Stub::dead_url().await);
    let deploy = async |headers: &str| cli.with("ETH_RPC_HEADERS", headers).run("deploy").await;

    deploy("Authorization: Bearer right-token, X-Team:a:b")
        .await
        .ok();
    for (headers, code, words) in [
        ("Authorization: Bearer topsecret", 1, "HTTP 401"),
        ("topsecret", 2, "ETH_RPC_HEADERS is malformed"),
        ("a name: topsecret", 2, "is malformed"),
    ] {
        assert!(
            !deploy(headers)
                .await
                .fails(code, words)
                .stderr
                .contains("topsecret")
        );
    }
}

#[tokio::test]
async fn the_keystore_variables_name_the_key_unless_ours_do() {
    let anvil = Anvil::start().await;
    let cli = Cli::new(BINARY);
    keystore(&cli, 1);
    cli.write("password", &"pw \n");
    let cli = cli
        .with("ETH_RPC_URL", &anvil.url)
        .with("ETH_PASSWORD", "password");
    let by_name = cli.with("ETH_KEYSTORE_ACCOUNT", "me");
    let by_path = cli.with("ETH_KEYSTORE", "home/.foundry/keystores/me");
    for (cli, account, nonce) in [
        (&by_name, 1, 0),
        (&by_path, 1, 5),
        (&by_name.as_account(2), 2, 0),
    ] {
        assert_eq!(
            cli.json("deploy").await["factory"],
            ACCOUNTS[account].0.create(nonce).to_string()
        );
    }
    by_path
        .with("ETH_KEYSTORE_ACCOUNT", "me")
        .run("deploy")
        .await
        .fails(2, "both set");
    by_path.run("deploy --account me").await.ok();
    cli.with("ETH_KEYSTORE", "home")
        .run("deploy")
        .await
        .fails(2, "is a directory");
}

#[tokio::test]
async fn settings_are_found_from_a_directory_below_and_their_paths_stay_their_own() {
    let anvil = Anvil::start().await;
    let cli = Cli::new(BINARY);
    keystore(&cli, 1);
    let cli = cli.with("ETH_PASSWORD", cli.path("password").display());
    cli.run(&format!(
        "deploy --rpc-url {} --keystore home/.foundry/keystores/me",
        anvil.url
    ))
    .await
    .ok();
    plain_draft(&cli);
    run_in(&cli, "a/b", "publish ../../a.json --plain")
        .await
        .ok();

    let did = run_in(&cli, "a/b", "ockam create --json").await.json()["did"].take();
    cli.run(&format!("resolve {}", did.as_str().unwrap()))
        .await
        .ok();
    run_in(&cli, "a", "deploy --keystore ../home/.foundry/keystores/me")
        .await
        .ok();
    assert!(!cli.path("a/ddokit.toml").exists());
    cli.run("publish a.json --plain").await.ok();
}
