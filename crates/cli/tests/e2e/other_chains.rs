//! The main job on other EVMs and nodes than anvil's, and behind proxies that answer as public
//! chains do.

use std::process::Stdio;

use alloy_primitives::{Address, U64};
use ddokit_testkit::{
    ACCOUNTS, Anvil, Cli, Contracts, Engine, Fault, FileHost, Outcome, Proxy, Stack, draft, input,
    root,
};
use serde_json::{Value, json};
use tokio::process::Command;

use crate::{BINARY, PUBLISHER, STRANGER, content, deploying::keystore, on_both};

/// geth's and reth's default limit on a simulation.
async fn behind_gas_cap(node: &Anvil) -> Proxy {
    Proxy::start(&node.url, |request| {
        if !["eth_call", "eth_estimateGas"]
            .contains(&request["method"].as_str().unwrap_or_default())
        {
            return Fault::None;
        }
        let mut params = request["params"].clone();
        params[0]["gas"] = json!(U64::from(50_000_000));
        Fault::with_params(request, params)
    })
    .await
}

async fn most_gas_of_a_transaction(node: &Anvil) -> u64 {
    let mut most = 0;
    for number in 1..=node.head().await {
        let block = node
            .rpc("eth_getBlockByNumber", json!([U64::from(number), true]))
            .await;
        for transaction in block["transactions"].as_array().unwrap() {
            most = most.max(
                serde_json::from_value::<U64>(transaction["gas"].clone())
                    .unwrap()
                    .to(),
            );
        }
    }
    most
}

/// Deploys, publishes, resolves, updates, indexes, orders and downloads.
async fn tour(node: &Anvil, rpc_url: &str) {
    let cli = Cli::new(BINARY).with("ETH_RPC_URL", rpc_url);
    cli.as_account(0).json("deploy").await;
    let server = cli.as_account(3).serve("serve --allow-private-hosts").await;
    let cli = cli.as_account(1).with("DDOKIT_PROVIDER", &server.url);
    let host = FileHost::start(content()).await;
    let write = |name: &str| {
        let mut file = draft(name);
        file["services"][0]["files"][0]["url"] = json!(host.url);
        cli.write("a.json", &file);
    };

    write("Rain");
    let did = cli.json("publish a.json").await["did"]
        .as_str()
        .unwrap()
        .to_owned();
    assert_eq!(
        cli.keyless().json(&format!("resolve {did}")).await["metadata"]["name"],
        "Rain"
    );
    write("Snow");
    cli.json(&format!("update {did} a.json")).await;
    server.reaches(node).await;
    assert_eq!(cli.json("search snow").await["assets"][0]["id"], did);

    cli.as_account(2)
        .run(&format!("state {did} revoked"))
        .await
        .fails(1, "lacks the metadata role");
    cli.json(&format!("mint {did} --to {STRANGER} --amount 1"))
        .await;
    assert_eq!(
        cli.as_account(2).json(&format!("order {did}")).await["reused"],
        false
    );
    cli.as_account(2)
        .json(&format!("download {did} --output data"))
        .await;
    assert_eq!(std::fs::read(cli.path("data")).unwrap(), content());
    assert_eq!(node.sent(STRANGER, "latest").await, 1);
}

#[tokio::test]
async fn the_tour_runs_on_amsterdam_behind_a_cap_on_gas() {
    let node = Anvil::hardhat("amsterdam").await;
    tour(&node, &behind_gas_cap(&node).await.url).await;
    // Above EIP-7825's limit, or this was not Amsterdam's price of state.
    assert!((1 << 24..30_000_000).contains(&most_gas_of_a_transaction(&node).await));
}

#[tokio::test]
async fn the_tour_runs_on_ganaches_shanghai() {
    let node = Anvil::ganache("shanghai").await;
    tour(&node, &node.url).await;
}

/// Runs the manual's command for a script, with the keystore of account 1.
async fn forge_script(cli: &Cli, name: &str, rpc_url: &str, factory: &str) -> Outcome {
    let manual = std::fs::read_to_string(root().join("docs/contracts.md")).unwrap();
    let command = manual
        .lines()
        .find_map(|line| Some(&line[line.find(&format!("script script/{name}.s.sol"))?..]));
    let mut forge = Command::new(Anvil::tool("forge"));
    forge.current_dir(root()).args(
        command
            .unwrap()
            .replace("deployer", "me")
            .split_whitespace(),
    );
    forge
        .args(["--json", "--password-file"])
        .arg(cli.path("password"));
    forge
        .env("HOME", cli.path("home"))
        .env("FOUNDRY_BROADCAST", cli.path("broadcast"));
    forge
        .env("SEPOLIA_RPC_URL", rpc_url)
        .env("DDOKIT_FACTORY", factory);
    if let Ok(template) = std::fs::read_to_string(cli.path("template")) {
        forge.env("DDO_TEMPLATE", template);
    }
    Outcome::of(
        forge
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .spawn()
            .unwrap(),
    )
    .await
}

fn returned(outcome: &Outcome, name: &str) -> String {
    let mut lines = outcome
        .ok()
        .lines()
        .filter_map(|line| serde_json::from_str::<Value>(line).ok());
    lines
        .find_map(|line| {
            Some(
                line["returns"][name]["value"]
                    .as_str()?
                    .trim_matches('"')
                    .to_owned(),
            )
        })
        .unwrap()
}

#[tokio::test]
async fn the_manuals_forge_scripts_run_on_amsterdam_and_both_ways_to_deploy_refuse_an_old_evm() {
    let node = Anvil::hardhat("amsterdam").await;
    let cli = Cli::new(BINARY);
    let capped = behind_gas_cap(&node).await;
    keystore(&cli, 1);
    let deployed = forge_script(&cli, "Deploy", &capped.url, "").await;
    let factory = returned(&deployed, "factory");
    let registry = returned(&deployed, "registry");
    let did = returned(
        &forge_script(&cli, "Publish", &capped.url, &factory).await,
        "did",
    );
    assert!(most_gas_of_a_transaction(&node).await < 30_000_000);

    let cli = cli.with("ETH_RPC_URL", &capped.url);
    let outcome = cli.run(&format!("resolve {did} --factory {factory}")).await;
    assert_eq!(
        (&outcome.json()["nft"]["owner"], outcome.stderr.as_str()),
        (&json!(PUBLISHER.to_string()), "")
    );
    cli.run(&format!("resolve did:op:{:064} --registry {registry}", 1))
        .await
        .fails(3, "not known");
    assert_ne!(
        forge_script(&cli, "Publish", &capped.url, &factory)
            .await
            .code,
        0
    );

    for old in [
        Anvil::ganache("istanbul").await,
        Anvil::with(&["--hardfork", "paris"]).await,
    ] {
        cli.as_account(1)
            .run(&format!("deploy --rpc-url {}", old.url))
            .await
            .fails(2, "older than Shanghai");
        let outcome = forge_script(&cli, "Deploy", &old.url, "").await;
        assert!(
            outcome.code != 0 && format!("{outcome:?}").contains("older than Shanghai"),
            "{outcome:?}"
        );
        assert_eq!(old.sent(PUBLISHER, "latest").await, 0);
    }
}

#[tokio::test]
async fn a_batch_on_oceans_factory_needs_no_old_state() {
    let anvil = Anvil::with(&["--prune-history"]).await;
    let stack = Stack::on_chain(BINARY, anvil, Contracts::Ocean, Engine::Sqlite).await;
    let names: Vec<_> = (0..12).map(|number| format!("{number}.json")).collect();
    names
        .iter()
        .for_each(|name| stack.cli.write(name, &draft(name)));
    let published = stack
        .cli
        .run(&format!("publish {} --json", names.join(" ")))
        .await
        .lines();
    for (asset, name) in published.iter().zip(&names) {
        assert_eq!(
            stack.cached(asset["did"].as_str().unwrap()).await["metadata"]["name"],
            **name
        );
    }
    assert_eq!(stack.anvil.sent(PUBLISHER, "pending").await, 24);
}

/// Estimates tell nothing, and `pending` is `latest`. By Oasis's manual, a call is made as the zero
/// address too.
fn sapphire(hides_caller: bool) -> impl FnMut(&Value) -> Fault + Send {
    move |request| {
        let mut params = request["params"].clone();
        match request["method"].as_str().unwrap() {
            "eth_estimateGas" => return Fault::Result(json!(U64::from(2_500_000))),
            "eth_call" if hides_caller => params[0]["from"] = json!(Address::ZERO),
            "eth_getTransactionCount" if params[1] == "pending" => params[1] = json!("latest"),
            _ => {
                return Fault::cap(
                    request,
                    100,
                    "invalid request: max allowed of rounds in logs query is: 100",
                );
            }
        }
        Fault::with_params(request, params)
    }
}

on_both! {
    async fn where_an_estimate_hides_a_revert_a_stranger_pays_nothing_and_the_owner_is_not_refused(stack) {
        for hides_caller in [false, true] {
            let proxy = Proxy::start(&stack.anvil.url, sapphire(hides_caller)).await;
            let owner = stack.cli.with("ETH_RPC_URL", &proxy.url);
            let friend = ACCOUNTS[0].0;
            owner.write("a.json", &draft(&format!("Hidden: {hides_caller}")));
            let did = owner.json("publish a.json").await["did"]
                .as_str()
                .unwrap()
                .to_owned();
            for (command, words) in [
                (format!("state {did} unlisted"), "metadata role"),
                (format!("roles grant {did} metadata {friend}"), "manager"),
                (format!("roles grant {did} manager {friend}"), "owner"),
                (
                    format!("mint {did} --to {friend} --amount 1"),
                    "not a minter",
                ),
                (format!("transfer {did} {friend}"), "owner"),
            ] {
                if command.starts_with("transfer") {
                    owner
                        .run(&format!("transfer {did} {}", stack.factory))
                        .await
                        .fails(1, "the contract refuses");
                    owner
                        .as_account(0)
                        .json(&format!("roles revoke {did} metadata {friend}"))
                        .await;
                }
                owner.as_account(2).run(&command).await.fails(1, words);
                owner.json(&command).await;
            }
        }
        assert_eq!(stack.anvil.sent(STRANGER, "pending").await, 0);
    }
}

#[tokio::test]
async fn an_order_that_the_node_does_not_count_yet_is_not_made_twice() {
    let stack = crate::ours().await;
    let host = FileHost::start(content()).await;
    let (did, _) = crate::offer(&stack, &host, |_| {}).await;
    let proxy = Proxy::start(&stack.anvil.url, sapphire(false)).await;
    let buyer = stack.cli.as_account(2).with("ETH_RPC_URL", &proxy.url);
    stack.anvil.automine(false).await;
    buyer
        .run(&format!("order {did} --timeout 0"))
        .await
        .fails(1, "is not mined yet");

    proxy.take();
    // A lower tip makes it another transaction, and no replacement.
    let again = buyer
        .command(&format!("order {did} --priority-fee 0.5 --json"))
        .spawn()
        .unwrap();
    let has_sent = async || {
        proxy
            .take()
            .iter()
            .find(|request| request["method"] == "eth_sendRawTransaction")
            .map(drop)
    };
    ddokit_testkit::eventually("the second try", has_sent).await;
    stack.anvil.mine(1).await;
    stack.anvil.automine(true).await;
    assert_eq!(Outcome::of(again).await.json()["reused"], true);
    assert_eq!(stack.anvil.sent(STRANGER, "pending").await, 1);
}

#[tokio::test]
async fn a_deploy_whose_largest_step_fits_no_block_spends_nothing() {
    let anvil = Anvil::with(&["--gas-limit", "2900000"]).await;
    Cli::new(BINARY)
        .as_account(1)
        .run(&format!("deploy --rpc-url {}", anvil.url))
        .await
        .fails(1, "needs more gas");
    assert_eq!(anvil.sent(PUBLISHER, "pending").await, 0);
}

#[tokio::test]
async fn an_error_after_a_transaction_names_it() {
    let stack = crate::oceans().await;
    let mut sends = 0;
    let proxy = Proxy::start(&stack.anvil.url, move |request| {
        sends += usize::from(request["method"] == "eth_sendRawTransaction");
        let refuses = sends > 0 && request["method"] == "eth_estimateGas";
        if refuses {
            Fault::Text(403, "quota used up".into())
        } else {
            Fault::None
        }
    })
    .await;
    stack.cli.write("a.json", &draft("Rain"));
    let outcome = stack
        .cli
        .with("ETH_RPC_URL", &proxy.url)
        .run("publish a.json")
        .await;
    let block = stack
        .anvil
        .rpc("eth_getBlockByNumber", json!(["latest", false]))
        .await;
    outcome
        .fails(1, "quota used up")
        .fails(1, block["transactions"][0].as_str().unwrap());
}

#[tokio::test]
async fn pontus_xs_factory_is_known_by_chain_id() {
    let anvil = Anvil::with_id(32457, &[]).await;
    let outcome = Cli::new(BINARY)
        .run(&format!("resolve did:op:{:064} --rpc-url {}", 1, anvil.url))
        .await;
    outcome.fails(2, "0x2C4d542ff791890D9290Eec89C9348A4891A6Fd2");
}

#[tokio::test]
async fn the_forge_script_reverts_on_a_template_with_a_secret_or_an_ignored_rule() {
    let node = Anvil::start().await;
    let cli = Cli::new(BINARY).with("ETH_RPC_URL", &node.url);
    let factory = cli.as_account(0).json("deploy").await["factory"].take();
    keystore(&cli, 1);
    // forge reads only below the project's root.
    let file = tempfile::NamedTempFile::new_in(root().join("cache")).unwrap();
    cli.write("template", &file.path().display());
    let publish = async |template: &Value| {
        std::fs::write(&file, format!("{template:#}")).unwrap();
        forge_script(&cli, "Publish", &node.url, factory.as_str().unwrap()).await
    };

    let clear = input("drafts/forge-template-clear-files", "https://files.test");
    let mut good = clear.clone();
    let list = json!([{"type": "address", "values": [PUBLISHER]}]);
    good["services"][0]["files"] = json!(format!("0x04{}", "ab".repeat(200)));
    good["services"][0]["credentials"] = json!({"deny": list});
    let with = |parent: &str, key: &str, value: Value| {
        let mut template = good.clone();
        template.pointer_mut(parent).unwrap()[key] = value;
        template
    };
    for (template, error) in [
        (clear.clone(), "TemplateHasSecret"),
        (
            with("/services/0", "files", json!("QmQN9hWcqN7chF3qrAL5")),
            "TemplateHasSecret",
        ),
        (
            with("/services/0", "headers", json!({"X-Key": "k"})),
            "TemplateHasSecret",
        ),
        (
            with("/metadata", "parts", clear["services"][0]["files"].clone()),
            "TemplateHasSecret",
        ),
        (
            with("", "credential", json!({"allow": list})),
            "TemplateHasIgnoredRule",
        ),
    ] {
        let outcome = publish(&template).await;
        assert!(
            outcome.code != 0 && format!("{outcome:?}").contains(error),
            "{outcome:?}"
        );
    }
    assert_eq!(node.sent(PUBLISHER, "pending").await, 0);
    assert!(returned(&publish(&good).await, "did").starts_with("did:op:"));
}
